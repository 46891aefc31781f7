"""Work off the GUI thread: the run worker and background tasks. Nothing here touches a widget."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, Signal

from classy_core.errors import Cancelled, ClassyError
from classy_core.progress import Progress
from classy_core.run import Run

T = TypeVar("T")

_TASK_THREADS = 8
_NICENESS = 10
_log = logging.getLogger(__name__)


def yield_to_the_window() -> None:
    """Lower this thread's priority, and with it that of the threads that it starts, such as a decoder's.

    Linux otherwise shares the cores equally, and a dozen busy threads leave the window a tenth of them.
    On other systems this call would lower the whole process.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            os.nice(_NICENESS)


class RunWorker:
    """Advances one run up to a given step. It never signals: a timer reads the run's growing history."""

    def __init__(self) -> None:
        self._wake = threading.Condition()
        self._run: Run | None = None
        self._until = 0.0
        self._failure: tuple[Run, Exception] | None = None
        self._closed = False
        self._thread = threading.Thread(target=self._work, name="classy-run", daemon=True)
        self._thread.start()

    def follow(self, run: Run | None, until: float = 0) -> None:
        with self._wake:
            self._run, self._until = run, until
            self._wake.notify()

    def take_error(self, run: Run) -> Exception | None:
        """What a step of `run` raised, once. Another run's failure is stale and is dropped."""
        with self._wake:
            failure, self._failure = self._failure, None
            if failure and failure[0] is self._run:
                self._run = None
            self._wake.notify()
        return failure[1] if failure and failure[0] is run else None

    def close(self) -> None:
        with self._wake:
            self._closed = True
            self._wake.notify()
        self._thread.join()

    def _work(self) -> None:
        yield_to_the_window()
        while run := self._next():
            self._advance(run)
            # Or the run and its sample would stay in memory for as long as the thread waits.
            del run

    def _advance(self, run: Run) -> None:
        try:
            run.advance()
        except Exception as error:
            with self._wake:
                self._failure = (run, error)

    def _next(self) -> Run | None:
        with self._wake:
            while not self._closed:
                if self._run and self._is_behind(self._run):
                    return self._run
                self._wake.wait()
        return None

    def _is_behind(self, run: Run) -> bool:
        return not self._failure and not run.finished and len(run.checkpoints) <= self._until


@dataclass(eq=False)
class Task:
    key: Hashable
    work: Callable[[Progress], Any]
    done: Callable[[Any], object] | None
    failed: Callable[[ClassyError], object] | None = None
    title: str = ""
    fraction: float = 0.0
    message: str = ""
    cancelled: bool = False
    result: Any = None
    error: Exception | None = None

    def report(self, fraction: float, message: str) -> None:
        if self.cancelled:
            raise Cancelled
        self.fraction, self.message = fraction, message


class TaskRunner(QObject):
    """Plain functions on a pool of threads. Their results arrive on the GUI thread."""

    changed = Signal()
    """A task with a title began or ended."""
    failed = Signal(str)
    _ended = Signal(int)

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._pool = ThreadPoolExecutor(
            _TASK_THREADS, thread_name_prefix="classy-task", initializer=yield_to_the_window
        )
        # Only the GUI thread drops a task, because its closures may hold the last reference to a Qt object.
        self._started: dict[int, Task] = {}
        self._waiting: dict[Hashable, Task] = {}
        self._numbers = count()
        self._closed = False
        self._ended.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def with_progress(self) -> list[Task]:
        return [task for task in self._started.values() if task.title and not task.cancelled]

    @property
    def idle(self) -> bool:
        return not self._started

    def busy(self, key: Hashable) -> bool:
        return any(task.key == key and not task.cancelled for task in self._started.values())

    def run(
        self,
        key: Hashable,
        work: Callable[[Progress], T],
        done: Callable[[T], object] | None = None,
        title: str = "",
        failed: Callable[[ClassyError], object] | None = None,
    ) -> None:
        """Start `work` and cancel any older task with this key, whose result is then dropped.

        With a `title` the status bar shows progress and Cancel. A `ClassyError` goes to `failed`, by
        default to a dialog; any other exception is raised again on the GUI thread.
        """
        self.cancel(key)
        self._start(Task(key, work, done, failed, title))

    def latest(
        self,
        key: Hashable,
        work: Callable[[], T],
        done: Callable[[T], object],
        failed: Callable[[ClassyError], object] | None = None,
    ) -> None:
        """For drawing: the task under way finishes and is delivered, then only the newest request follows."""
        task = Task(key, lambda _: work(), done, failed)
        if self.busy(key):
            self._waiting[key] = task
        else:
            self._start(task)

    def cancel(self, key: Hashable) -> None:
        self._waiting.pop(key, None)
        for task in list(self._started.values()):
            if task.key == key and not task.cancelled:
                task.cancelled = True
                if task.title:
                    self.changed.emit()

    def close(self) -> None:
        self._closed = True
        self._waiting.clear()
        for task in self._started.values():
            task.cancelled = True
        self._pool.shutdown(cancel_futures=True)
        self._started.clear()

    def _start(self, task: Task) -> None:
        if self._closed:
            return
        number = next(self._numbers)
        self._started[number] = task
        self._pool.submit(self._execute, number)
        if task.title:
            self.changed.emit()

    def _execute(self, number: int) -> None:
        task, started = self._started[number], time.monotonic()
        try:
            task.report(0.0, "")
            task.result = task.work(task.report)
        except Exception as error:
            task.error = error
        ending = type(task.error).__name__ if task.error else "done"
        level = logging.INFO if task.title else logging.DEBUG
        _log.log(level, "%s: %s after %.2f s", task.title or task.key, ending, time.monotonic() - started)
        del task
        self._ended.emit(number)

    def _deliver(self, number: int) -> None:
        task = self._started.pop(number, None)
        if task is None or task.cancelled:
            return
        if task.key in self._waiting:
            self._start(self._waiting.pop(task.key))
        if task.title:
            self.changed.emit()
        if task.error is None:
            if task.done:
                task.done(task.result)
        elif not isinstance(task.error, ClassyError):
            raise task.error
        elif task.failed:
            task.failed(task.error)
        elif not isinstance(task.error, Cancelled):
            self.failed.emit(str(task.error))
