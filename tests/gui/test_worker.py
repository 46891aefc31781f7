import os
import sys
import threading

import pytest

from classy_core.errors import InputError
from classy_core.scene.threads import read_in_threads
from classy_gui import worker


@pytest.fixture
def tasks(empty_state):
    return empty_state.tasks


def endless(progress):
    while True:
        progress(0.5, "half way")
        threading.Event().wait(0.001)


def test_work_runs_elsewhere_and_its_result_arrives_on_the_gui_thread(tasks, settle):
    seen = []
    tasks.run("a", lambda _: threading.get_ident(), lambda ident: seen.extend([ident, threading.get_ident()]))
    settle()
    assert seen[0] != seen[1] == threading.get_ident()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux gives each thread a niceness")
def test_work_and_the_threads_that_it_starts_yield_to_the_window(tasks, settle, monkeypatch):
    monkeypatch.setattr(worker, "_NICENESS", 1)
    seen, own = [], os.nice(0)
    tasks.run("a", lambda _: read_in_threads(os.nice, [0, 0]), seen.extend)
    settle()
    assert seen == [min(own + 1, 19)] * 2 and os.nice(0) == own


def test_a_newer_task_cancels_the_older_and_a_stale_result_is_dropped(tasks, settle):
    seen, started, gate = [], threading.Event(), threading.Event()
    tasks.run("a", lambda _: (started.set(), gate.wait()), seen.append)
    started.wait()
    tasks.run("a", endless, seen.append)
    tasks.run("a", lambda _: "newest", seen.append)
    gate.set()
    settle()
    assert seen == ["newest"]


def test_drawing_delivers_the_one_under_way_and_then_only_the_newest(tasks, settle):
    seen = []
    for number in range(5):
        tasks.latest("a", lambda number=number: number, seen.append)
    settle()
    assert seen == [0, 4]


def test_bad_input_becomes_a_message_and_a_fault_is_raised_on_the_gui_thread(empty_state, qtbot, settle):
    def refuse(_):
        raise InputError("No such band.")

    with qtbot.waitSignal(empty_state.failed, timeout=60_000) as caught:
        empty_state.tasks.run("a", refuse)
    assert caught.args == ["No such band."]
    with qtbot.captureExceptions() as raised:
        empty_state.tasks.run("a", lambda _: 1 / 0)
        settle()
    assert [kind for kind, *_ in raised] == [ZeroDivisionError]


def test_closing_cancels_and_joins_every_thread(state):
    state.tasks.run("a", endless)
    state.run_controller.start()
    state.close()
    assert not [t for t in threading.enumerate() if t.name.startswith(("classy-task", "classy-run"))]
