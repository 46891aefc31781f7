"""`classy-gui`: reads the command line, prepares the process and opens the window."""

import argparse
import builtins
import ctypes
import gc
import io
import logging
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from classy_core.version import __version__
from classy_gui.system_libraries import startup_problem

if TYPE_CHECKING:
    from PySide6.QtCore import QSettings

    from classy_gui.window import MainWindow

FIRST_SAMPLE = "indian-pines"

# Each call into Qt may hand the interpreter to a worker; by default it would come back only after 5 ms.
_SWITCH_SECONDS = 0.0005
_COLLECTION_MS = 400
_M_ARENA_MAX, _HEAPS = -8, 2
_LOG_BYTES, _OLDER_LOGS = 1_000_000, 2
_LOG_FORMAT = "%(asctime)s %(levelname)s %(process)d %(name)s: %(message)s"


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    window = launch(arguments)
    from PySide6.QtWidgets import QApplication

    code = QApplication.exec()
    window.state.close()
    sys.exit(code)


def launch(arguments: Sequence[str] | None = None) -> "MainWindow":
    """Everything up to the event loop."""
    # Windows starts a GUI script without a console, and argparse fails if it cannot print.
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()
    options = _parser().parse_args(arguments)
    if problem := startup_problem():
        print(problem, file=sys.stderr)
        sys.exit(2)
    _limit_heaps()
    gc.disable()
    # Before any thread starts, because one thread's `catch_warnings` can undo a filter that another adds.
    warnings.filterwarnings("ignore", "Dataset has no geotransform")
    sys.setswitchinterval(_SWITCH_SECONDS)

    from classy_core.parallel import limit_accelerate, single_threaded_blas, start_blas_with_one_thread

    limit_accelerate()
    start_blas_with_one_thread()
    single_threaded_blas()

    from PySide6.QtCore import QSettings, QStandardPaths, QTimer
    from PySide6.QtWidgets import QApplication

    _skip_feature_search()
    application = QApplication.instance() or QApplication(["classy-gui"])
    application.setApplicationName("CLASSY")
    application.setApplicationVersion(__version__)
    data_folder = QStandardPaths.writableLocation(QStandardPaths.StandardLocation.GenericDataLocation)
    log_file = start_logging(Path(data_folder, "classy", "window.log"), options.verbose)
    window = create_window(
        QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "classy", "window")
    )
    window.messages.log_file = log_file
    sys.excepthook = window.messages.unexpected
    signal.signal(signal.SIGINT, lambda *_: QTimer.singleShot(0, window.close))
    if options.inputs:
        window.files.open_paths(options.inputs, options.truth)
    elif options.sample or options.truth or not window.files.recent:
        window.files.open_sample(options.sample or FIRST_SAMPLE, options.truth)
    window.show()
    gc.freeze()
    collector = QTimer(window, interval=_COLLECTION_MS)
    collector.timeout.connect(collect_garbage)
    collector.start()
    return window


def create_window(settings: "QSettings") -> "MainWindow":
    """The main window with all its actions and extensions, and nothing open."""
    from classy_gui.actions import ACTIONS
    from classy_gui.extensions import EXTENSIONS
    from classy_gui.window import MainWindow

    return MainWindow(settings, ACTIONS, [import_module(name).install for name in EXTENSIONS])


def start_logging(path: Path, verbose: bool) -> Path | None:
    """Log to a rotating file and to the terminal. Returns `path`, or None if it cannot be written."""
    handlers: list[logging.Handler] = [logging.StreamHandler()]
    handlers[0].setLevel(logging.DEBUG if verbose else logging.ERROR)
    written = None
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        handlers.append(RotatingFileHandler(path, "a", _LOG_BYTES, _OLDER_LOGS, "utf-8", errors="replace"))
        written = path
    for logger in map(logging.getLogger, ("classy_core", "classy_gui")):
        logger.setLevel(logging.DEBUG if verbose else logging.INFO)
        for handler in handlers:
            handler.setFormatter(logging.Formatter(_LOG_FORMAT))
            logger.addHandler(handler)
    logging.getLogger(__name__).info("CLASSY %s on %s, Python %s", __version__, sys.platform, sys.version)
    return written


def collect_garbage() -> None:
    """Python's own schedule, kept on the GUI thread: a worker that collected could destroy Qt objects."""
    due = [count > limit for count, limit in zip(gc.get_count(), gc.get_threshold(), strict=True)]
    if due[0]:
        gc.collect(2 if due[2] else 1 if due[1] else 0)


def _limit_heaps() -> None:
    """glibc gives every thread a heap that keeps what was freed: 150 MB more on a full scene."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        library.mallopt(_M_ARENA_MAX, _HEAPS)


def _skip_feature_search() -> None:
    """PySide reads the source of every module that is imported after it, to look for its `__feature__`.

    Nothing here uses that, and the search takes a tenth of the start.
    """
    builtins.__import__ = getattr(builtins, "__orig_import__", builtins.__import__)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="classy-gui",
        description="Cluster a scene in a window. "
        "With no input, it offers recent work, or at first opens a sample scene.",
    )
    what = parser.add_mutually_exclusive_group()
    what.add_argument(
        "inputs",
        nargs="*",
        default=[],
        type=Path,
        metavar="INPUT",
        help="rasters, a product, a table or a workspace",
    )
    what.add_argument("--sample", metavar="NAME", help=f"a sample scene, such as {FIRST_SAMPLE}")
    parser.add_argument("--truth", type=Path, metavar="FILE", help="ground truth for the scene")
    parser.add_argument("--verbose", action="store_true", help="log in detail, also to the terminal")
    parser.add_argument("--version", action="version", version=f"CLASSY {__version__}")
    return parser
