"""Keeps a copy of unsaved work up to date, and removes it once there is nothing to lose."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, QTimer

from classy_core.errors import ClassyError, InputError
from classy_gui.extensions.workspace.changes import Changes, Version
from classy_gui.extensions.workspace.recovery import Locker

if TYPE_CHECKING:
    from classy_gui.window import MainWindow

_TASK = "autosave"
_SHORTEST_MS, _LONGEST_MS = 2000, 10_000
# A large workspace is written less often, so that writing takes about a tenth of the time.
_REST_PER_WRITE = 10


class Autosave(QObject):
    def __init__(self, window: "MainWindow", changes: Changes) -> None:
        super().__init__(window)
        self.root = Path(window.store.fileName()).parent / "recovery"
        self._window, self._tasks, self._changes = window, window.state.tasks, changes
        self._locker: Locker | None = None
        self._kept: Version | None = None
        self._warned = False
        self._timer = QTimer(self, singleShot=True, interval=_SHORTEST_MS)
        self._timer.timeout.connect(self._keep)
        changes.noticed.connect(self._follow)
        window.state.opening.opened.connect(self._forget)
        window.closed.connect(self._close)

    def adopt(self, locker: Locker) -> None:
        """Carry on with the copy that the open work was recovered from, so that it is never without one."""
        self._forget()
        self._locker, self._kept = locker, self._changes.version

    def _follow(self) -> None:
        if not self._changes.unsaved:
            self._timer.stop()
            self._forget()
        elif not self._timer.isActive():
            self._timer.start()

    def _keep(self) -> None:
        if self._tasks.busy(_TASK):
            self._timer.start()
        elif self._changes.version != self._kept:
            try:
                self._locker = self._locker or Locker.new(self.root)
            except InputError as error:
                self._warn(error)
            else:
                self._write(self._locker)

    def _write(self, locker: Locker) -> None:
        from classy_core.workspace.saving import save_workspace
        from classy_gui.extensions.workspace.contents import gather

        workspace = gather(self._window, self._window.workspace_path.value)
        path, version, started = (
            locker.path_for(self._window.work_name),
            self._changes.version,
            time.monotonic(),
        )

        def ended(error: ClassyError | None) -> None:
            if locker is not self._locker:
                locker.destroy()
            elif error:
                self._warn(error)
            else:
                self._kept, self._warned = version, False
                rest = int(1000 * _REST_PER_WRITE * (time.monotonic() - started))
                self._timer.setInterval(min(max(rest, _SHORTEST_MS), _LONGEST_MS))

        self._tasks.run(
            _TASK, lambda progress: save_workspace(path, workspace, progress), ended, failed=ended
        )

    def _warn(self, error: ClassyError) -> None:
        if not self._warned:
            self._warned = True
            self._window.state.failed.emit(
                f"No copy of your unsaved work can be kept against a crash, so save it yourself. {error}"
            )

    def _forget(self) -> None:
        if self._locker:
            self._locker.destroy()
        self._locker = self._kept = None

    def _close(self) -> None:
        self._timer.stop()
        self._forget()
