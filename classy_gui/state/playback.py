"""Moves the playhead at a pace that can be watched, while the worker keeps a little ahead."""

import math
import time
from collections.abc import Sequence

from PySide6.QtCore import QObject, QTimer, Signal

from classy_core.errors import ClassyError
from classy_core.methods.snapshot import Snapshot
from classy_core.run import Checkpoint
from classy_gui.state.observable import Observable
from classy_gui.state.runs import RunEntry, RunList
from classy_gui.worker import RunWorker

SPEEDS = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)

_FRAME_MS = 30
_FAST_FORWARD_FRAME_MS = 120
_ANIMATION_FRAME_MS = 70
_LOOKAHEAD = 24
FULL_SCENE = 4_000_000
_CHANGES = frozenset({"start", "split", "join", "drop", "add", "edit"})


def display_seconds(snapshot: Snapshot) -> float:
    """Seconds on display at normal speed. Early decisions get the most; quiet steps get ever less."""
    quiet = max(0.012, 0.3 / (1 + snapshot.step / 8))
    if any(event.kind in _CHANGES for event in snapshot.events):
        return quiet + 1.2 / math.sqrt(len(snapshot.clusters))
    return quiet + (0.05 if snapshot.events else 0)


def _is_undivided(checkpoints: Sequence[Checkpoint], step: int) -> bool:
    """Whether the step has a single cluster, and a next one to go on to."""
    return len(checkpoints[step].snapshot.clusters) == 1 and step + 1 < len(checkpoints)


class Playback(QObject):
    failed = Signal(str)

    def __init__(self, runs: RunList, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.playing: Observable[bool] = Observable(False, self)
        self.speed: Observable[float] = Observable(1.0, self)
        self._runs = runs
        self._worker = RunWorker()
        self._target: float | None = None
        """A step to reach as fast as possible; None while playing at the chosen pace."""
        self._decision_after: int | None = None
        """If set, the first later step with an event becomes the goal."""
        self.animating = False
        """Whether every step on the way to the goal is shown."""
        self._shown_since = 0.0
        self._pauses = 0
        # Restarted after each frame, so that slow drawing leaves time for input.
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._tick)
        runs.about_to_switch.connect(self.pause)

    @property
    def idle(self) -> bool:
        """Neither playing nor on the way to a step."""
        return not self._timer.isActive()

    def play(self) -> None:
        """Go on from the step on display, or replay a run that is at its end."""
        if (entry := self._runs.current) is not None and entry.at_end:
            self._runs.seek(0)
        self._move_towards(None)

    def pause(self) -> None:
        self._pauses += 1
        self._timer.stop()
        self._worker.follow(None)
        self._target, self.animating = None, False
        self.playing.set(False)

    def toggle(self) -> None:
        if self.playing.value:
            self.pause()
        else:
            self.play()

    def go_to(self, step: int) -> None:
        """Pause on a step of the history."""
        self.pause()
        if entry := self._runs.current:
            self._runs.seek(min(step, entry.reached))

    def animate_to(self, step: int) -> None:
        """Go on to a later step, with a glimpse of each one on the way."""
        self._move_towards(step, animating=True)

    def step_back(self) -> None:
        if entry := self._runs.current:
            self.go_to(entry.step - 1)

    def step_forward(self) -> None:
        if entry := self._runs.current:
            pending = self._target if self._target is not None and math.isfinite(self._target) else entry.step
            self._move_towards(pending + 1)

    def next_decision(self) -> None:
        if entry := self._runs.current:
            self._move_towards(math.inf, decision_after=entry.step)

    def previous_decision(self) -> None:
        if entry := self._runs.current:
            earlier = reversed(entry.history[: entry.step])
            self.go_to(
                next((checkpoint.snapshot.step for checkpoint in earlier if checkpoint.snapshot.events), 0)
            )

    def jump_to_end(self) -> None:
        self._move_towards(math.inf)

    def close(self) -> None:
        self.pause()
        self._worker.close()

    def _move_towards(
        self, target: float | None, decision_after: int | None = None, animating: bool = False
    ) -> None:
        self.animating = animating
        self._target, self._decision_after, self._shown_since = target, decision_after, time.monotonic()
        self._tick()

    def _tick(self) -> None:
        if (entry := self._runs.current) is None:
            return
        computed = len(entry.run.checkpoints) - 1
        furthest = min(computed, entry.step + 1) if self.animating else computed
        if self._decision_after is not None:
            later = entry.run.checkpoints[self._decision_after + 1 :]
            self._target = next((m.snapshot.step for m in later if m.snapshot.events), math.inf)
        pauses = self._pauses
        self._runs.seek(self._paced(entry) if self._target is None else int(min(self._target, furthest)))
        if pauses != self._pauses:
            # Something that the new step set off has paused the run.
            return
        error = self._worker.take_error(entry.run)
        if error or entry.at_end or (self._target is not None and entry.step >= self._target):
            self.pause()
        else:
            ahead = entry.step + _LOOKAHEAD * max(1, self.speed.value)
            self._worker.follow(entry.run, ahead if self._target is None else self._target)
            fast_forward = self._target == math.inf and self._decision_after is None
            self._timer.start(
                _FAST_FORWARD_FRAME_MS
                if fast_forward
                else _ANIMATION_FRAME_MS
                if self.animating
                else _FRAME_MS
            )
            self.playing.set(fast_forward or self._target is None)
        if isinstance(error, ClassyError):
            self.failed.emit(str(error))
        elif error:
            raise error

    def _paced(self, entry: RunEntry) -> int:
        """The step that is due. Quiet steps may be passed over; at normal speed a change never is."""
        now, step, checkpoints, speed = time.monotonic(), entry.step, entry.run.checkpoints, self.speed.value
        grid = entry.document.scene.grid
        # Whoever has waited for a full scene to open should not wait for its first split too.
        while grid.height * grid.width > FULL_SCENE and _is_undivided(checkpoints, step):
            step, self._shown_since = step + 1, now
        while (due := self._shown_since + display_seconds(checkpoints[step].snapshot) / speed) <= now:
            if step + 1 >= len(checkpoints):
                # Waiting for the worker earns no right to hurry afterwards.
                self._shown_since += now - due
                break
            step, self._shown_since = step + 1, due
            if speed <= 1 and any(event.kind in _CHANGES for event in checkpoints[step].snapshot.events):
                self._shown_since = now
        return step
