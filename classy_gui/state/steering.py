"""Starts runs and changes their course: new settings, the analyst's edits, stopping."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

from classy_core.methods.edits import Edit
from classy_core.methods.snapshot import Event
from classy_core.progress import Progress
from classy_core.run import Moment, Run
from classy_core.settings import Settings

if TYPE_CHECKING:
    from classy_gui.state.app_state import AppState


class Steering:
    def __init__(self, state: "AppState") -> None:
        self._state = state

    def edit(self, edit: Edit) -> None:
        self._change(edit.kind.capitalize(), lambda run: run.edit(edit))

    def _change(self, text: str, change: Callable[[Run], object]) -> None:
        state = self._state
        if (entry := state.runs.current) is None:
            return
        run, branch = entry.run.branch(entry.step), entry.step < entry.reached
        state.tasks.run(
            "steer", lambda _: change(run), lambda _: state.runs.carry_on(text, entry, run, branch, entry.preset)
        )
