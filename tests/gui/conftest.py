"""Fixtures for window tests. pytest-qt fails a test whose slots raise; a failure leaves a screenshot."""

import gc
import re
import tempfile
from functools import partial
from pathlib import Path

import pytest
from PySide6.QtCore import QEvent, QSettings
from PySide6.QtWidgets import QApplication

from classy_core.pipeline.config import RunConfig
from classy_core.progress import silent
from classy_core.scene.samples import load_sample
from classy_gui import worker
from classy_gui.app import create_window
from classy_gui.state import groups, playback
from classy_gui.state.app_state import AppState
from classy_gui.state.run_controller import start_entry

PATIENCE_MS = 60_000


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    try:
        return (yield)
    except (Exception, pytest.fail.Exception):
        for number, widget in enumerate(w for w in QApplication.topLevelWidgets() if w.isVisible()):
            name = re.sub(r"\W+", "-", item.name)
            path = Path(tempfile.mkdtemp(prefix="classy-failure-")) / f"{name}-{number}.png"
            widget.grab().save(str(path))
            item.add_report_section("call", "screenshot", str(path))
        raise


@pytest.fixture(autouse=True)
def _collect_on_the_gui_thread(qapp):
    """As in the application: a worker that collected could destroy Qt objects."""
    gc.disable()
    yield
    qapp.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect(1)
    gc.enable()


@pytest.fixture(autouse=True)
def _usual_priority(monkeypatch):
    """Beside other tests, background work of a lower priority would hardly get a turn."""
    monkeypatch.setattr(worker, "_NICENESS", 0)


@pytest.fixture
def short_pauses(monkeypatch):
    """Runs play step by step as usual, but the pauses that are meant for the eye take a tenth as long."""
    usual = playback.display_seconds
    monkeypatch.setattr(playback, "display_seconds", lambda snapshot: usual(snapshot) / 10)
    monkeypatch.setattr(playback, "_ANIMATION_FRAME_MS", 7)
    monkeypatch.setattr(groups, "_REST_MS", 30)


@pytest.fixture
def qtbot(qtbot):
    """With more patience than pytest-qt's five seconds, which a busy machine can use up."""
    for name in ("waitUntil", "waitSignal", "waitActive", "waitExposed"):
        setattr(qtbot, name, partial(getattr(qtbot, name), timeout=PATIENCE_MS))
    return qtbot


@pytest.fixture(scope="session")
def run_to_end():
    """Makes a finished run, with the playhead at its end. The same pixels are fitted only once."""
    histories = {}

    def run_to_end(scene, config=None):
        entry = start_entry(scene, config or RunConfig.create(), None, silent)
        run, sample = entry.run, entry.run.sample
        pixels = (sample.pixels.tobytes(), sample.positions.tobytes(), sample.seed)
        key = (run.method.name, run.latest.settings, *pixels)
        run.checkpoints[:] = histories.get(key, run.checkpoints)
        entry.step = entry.reached = run.finish().snapshot.step
        histories[key] = tuple(run.checkpoints)
        return entry

    return run_to_end


@pytest.fixture(scope="session")
def _finished_entry():
    entry = start_entry(load_sample("lacie-single").scene, RunConfig.create(), None, silent)
    entry.run.finish()
    return entry


@pytest.fixture
def finished_entry(_finished_entry):
    """CLASSY's run on a simulated segment (four bands, five classes), with the playhead at its end."""
    last = len(_finished_entry.run.checkpoints) - 1
    run = _finished_entry.run.branch(last)
    return type(_finished_entry)("Run 1: CLASSY", _finished_entry.document, run, step=last, reached=last)


@pytest.fixture
def states():
    """Every state and window that `settle` waits for."""
    return []


@pytest.fixture
def settle(qtbot, states):
    """Call it to wait until nothing is playing and no background task is left."""

    def quiet():
        QApplication.processEvents()
        return all(state.idle for state in states)

    return lambda: qtbot.waitUntil(lambda: quiet() and quiet())


@pytest.fixture
def empty_state(qapp, states):
    state = AppState()
    state.theme.apply()
    states.append(state)
    yield state
    state.close()
    state.deleteLater()


@pytest.fixture
def state(empty_state, finished_entry, settle):
    """A state without a window, with a finished run on display."""
    empty_state.loader.replace([finished_entry])
    settle()
    return empty_state


@pytest.fixture
def make_window(qtbot, tmp_path, states):
    """Makes empty windows of 1366 x 768 that share one private store of preferences.

    Only with `asks` does one wait for an answer before it discards unsaved work.
    """
    windows = []

    def make(asks=False):
        settings = QSettings(str(tmp_path / "preferences.ini"), QSettings.Format.IniFormat)
        first = not settings.contains("geometry")
        window = create_window(settings)
        if not asks:
            window.state.loader.guards.clear()
        windows.append(window)
        states.append(window)
        window.showNormal()
        window.resize(1366, 768)
        if first:
            window.layouts.reset()
        with qtbot.waitActive(window):
            window.activateWindow()
        return window

    yield make
    for window in windows:
        window.state.loader.guards.clear()
        window.close()
        window.deleteLater()


@pytest.fixture
def window(make_window, finished_entry, settle):
    """The whole window, with a finished run on display. Use `window.state`, not the `state` fixture."""
    window = make_window()
    window.state.loader.replace([finished_entry])
    settle()
    return window
