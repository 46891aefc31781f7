"""Moves the playhead at a pace that can be watched, while the worker keeps a little ahead."""

import math
import time

from PySide6.QtCore import QObject, QTimer, Signal

from classy_core.errors import ClassyError
from classy_core.methods.snapshot import Snapshot
from classy_gui.state.cell import Cell
from classy_gui.state.runs import RunEntry, Runs
from classy_gui.worker import RunWorker

SPEEDS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)

_FRAME_MS = 30
_RUSHING_FRAME_MS = 120
_LOOKAHEAD = 24
_CHANGES = frozenset({"start", "split", "join", "drop", "add", "edit"})


def dwell(snapshot: Snapshot) -> float:
    """Seconds on display at normal speed. Early decisions get the most; quiet steps get ever less."""
    quiet = max(0.012, 0.14 / (1 + snapshot.step / 8))
    if any(event.kind in _CHANGES for event in snapshot.events):
        return quiet + 0.6 / math.sqrt(len(snapshot.clusters))
    return quiet + (0.05 if snapshot.events else 0)


class Playback(QObject):
    failed = Signal(str)

    def __init__(self, runs: Runs, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.playing: Cell[bool] = Cell(False, self)
        self.speed: Cell[float] = Cell(1.0, self)
        self._runs = runs
        self._worker = RunWorker()
        self._goal: float | None = None
        """A step to reach as fast as possible; None while playing at the chosen pace."""
        self._shown_since = 0.0
        # Restarted after each frame, so that slow drawing leaves time for input.
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._tick)
        runs.diverted.connect(self.pause)

    def play(self) -> None:
        """Go on from the moment on display, or replay a run that is at its end."""
        if (entry := self._runs.current) is not None and entry.at_end:
            self._runs.seek(0)
        self._head_for(None)

    def pause(self) -> None:
        self._timer.stop()
        self._worker.follow(None)
        self._goal = None
        self.playing.set(False)

    def toggle(self) -> None:
        if self.playing.value:
            self.pause()
        else:
            self.play()

    def go_to(self, step: int) -> None:
        """Pause on a moment of the history."""
        self.pause()
        if entry := self._runs.current:
            self._runs.seek(min(step, entry.reached))

    def step_back(self) -> None:
        if entry := self._runs.current:
            self.go_to(entry.step - 1)

    def step_forward(self) -> None:
        if entry := self._runs.current:
            pending = self._goal if self._goal is not None and math.isfinite(self._goal) else entry.step
            self._head_for(pending + 1)

    def jump_to_end(self) -> None:
        self._head_for(math.inf)

    def close(self) -> None:
        self.pause()
        self._worker.close()

    def _head_for(self, goal: float | None) -> None:
        self._goal, self._shown_since = goal, time.monotonic()
        self._tick()

    def _tick(self) -> None:
        if (entry := self._runs.current) is None:
            return
        self._runs.seek(self._paced(entry) if self._goal is None else self._rushed(entry, self._goal))
        error = self._worker.take_error(entry.run)
        if error or entry.at_end or (self._goal is not None and entry.step >= self._goal):
            self.pause()
        else:
            ahead = entry.step + _LOOKAHEAD * max(1, self.speed.value)
            self._worker.follow(entry.run, ahead if self._goal is None else self._goal)
            self._timer.start(_RUSHING_FRAME_MS if self._goal == math.inf else _FRAME_MS)
            self.playing.set(self._goal in (None, math.inf))
        if isinstance(error, ClassyError):
            self.failed.emit(str(error))
        elif error:
            raise error

    @staticmethod
    def _rushed(entry: RunEntry, goal: float) -> int:
        return int(min(goal, len(entry.run.moments) - 1))

    def _paced(self, entry: RunEntry) -> int:
        """The step that is due. Quiet steps may be passed over; at normal speed a change never is."""
        now, step, moments, speed = time.monotonic(), entry.step, entry.run.moments, self.speed.value
        while (due := self._shown_since + dwell(moments[step].snapshot) / speed) <= now:
            if step + 1 >= len(moments):
                # Waiting for the worker earns no right to hurry afterwards.
                self._shown_since += now - due
                break
            step, self._shown_since = step + 1, due
            if speed <= 1 and any(event.kind in _CHANGES for event in moments[step].snapshot.events):
                self._shown_since = now
        return step
