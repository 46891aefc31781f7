"""Photograph the window for the README and the docs: `python scripts/screenshots.py [FOLDER]`."""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import QSettings
from PySide6.QtWidgets import QApplication

from classy_gui.app import launch
from classy_gui.window import MainWindow

_SIZE = (1366, 768)
_CLUSTERS_SHOWN = 12


def main(folder: Path) -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as preferences:
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, preferences)
        window = launch([])
        window.showNormal()
        window.resize(*_SIZE)
        window.reset_layout()
        state = window.state
        _wait(lambda: state.shown.value is not None)
        state.playback.jump_to_end()
        _wait(lambda: state.playback.idle)
        _photograph(window, folder / "window.png")

        entry = state.runs.current
        assert entry is not None
        snapshots = [moment.snapshot for moment in entry.history]
        busy = next(s for s in snapshots if len(s.clusters) >= _CLUSTERS_SHOWN and s.trials)
        state.playback.go_to(busy.step)
        state.selection.pick(busy.trials[0].replaces[:1])
        state.theme.set_mode("dark")
        _photograph(window, folder / "window-dark.png")

        state.theme.set_mode("light")
        state.selection.clear()
        state.playback.go_to(entry.reached)
        window.show_panel("truth")
        for action in ("class_map", "label_next"):
            window.menus[action].trigger()
        _photograph(window, folder / "labelling.png")

        state.theme.set_mode("light")
        state.theme.set_presenting(True)
        for key in ("lesson.split", "next_card"):
            window.menus[key].trigger()
            _wait(lambda: window.idle)
        _photograph(window, folder / "lesson.png")
        window.close()


def _wait(condition: Callable[[], bool]) -> None:
    while not condition():
        QApplication.processEvents()
        time.sleep(0.001)


def _photograph(window: MainWindow, path: Path) -> None:
    # Views sharpen shortly after they come to rest, so the quiet has to last.
    quiet_since = time.monotonic()

    def rested() -> bool:
        nonlocal quiet_since
        if not window.idle:
            quiet_since = time.monotonic()
        return time.monotonic() - quiet_since > 0.6

    _wait(rested)
    window.grab().save(str(path))
    print(path)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1] / "docs" / "images")
