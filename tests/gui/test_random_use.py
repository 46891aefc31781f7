"""Seeded random use of the whole window. CLASSY_RANDOM_ACTIONS=5000 makes it a long one."""

import dataclasses
import os
import random

import numpy as np
from PySide6.QtCore import QPoint, Qt
from PySide6.QtWidgets import QApplication

from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_gui.actions import ACTIONS
from classy_gui.app import collect_garbage
from classy_gui.state.selection import Region

ASKING = {"open", "open_folder", "quit", "save_preset", "load_preset", "rename_run", "about", "shortcuts"}
SLOW = ("sample.", "theme.", "present", "full_screen", "reset_layout", "close")


class User:
    def __init__(self, window, qtbot, seed):
        self.window, self.state, self.qtbot, self.dice = window, window.state, qtbot, random.Random(seed)
        self.keys = [action.key for action in ACTIONS if action.key not in ASKING]

    def act(self):
        if self.state.shown.value is None:
            self.window.menus["new_run" if self.state.document.value else "sample.lacie-single"].trigger()
            return
        deeds = {self.command: 12, self.click: 4, self.retune: 2, self.pick: 2, self.lasso: 1, self.switch: 1}
        self.dice.choices(list(deeds), list(deeds.values()))[0]()

    def command(self):
        weights = [1 if key.startswith(SLOW) else 10 for key in self.keys]
        self.window.menus[self.dice.choices(self.keys, weights)[0]].trigger()

    def click(self):
        panel = self.window.panel(self.dice.choice(["map", "scatter", "tree", "timeline", "log"]))
        point = QPoint(self.dice.randrange(panel.width()), int(panel.height() * self.dice.uniform(0.4, 1)))
        target = panel.childAt(point) or panel
        self.qtbot.mouseClick(target, Qt.MouseButton.LeftButton, pos=target.mapFrom(panel, point))

    def retune(self):
        setting = self.dice.choice(self.state.shown.value.settings.declared())
        if isinstance(setting.default, bool | str):
            value = self.dice.choice(setting.choices or (True, False))
        else:
            value = min(max(setting.default * self.dice.choice([0, 1, 2]), setting.low), setting.high)
        self.state.steering.retune({setting.name: value})

    def pick(self):
        ids = self.state.shown.value.snapshot.ids
        self.state.selection.pick(self.dice.sample(ids, min(2, len(ids))))
        self.state.set_group_count(self.dice.choice([None, 2]))

    def lasso(self):
        rows = np.arange(self.dice.choice([0, 2, 500]))
        self.state.selection.region.set(Region(rows, np.array([[0, 0], [90, 0], [90, 9.0]])))

    def switch(self):
        steering, dice = self.state.steering, self.dice
        if dice.random() < 0.3:
            self.state.runs.choose(dice.choice(self.state.runs.entries))
        elif dice.random() < 0.3:
            steering.start(dataclasses.replace(steering.plan, seed=dice.randrange(3)))
        else:
            steering.start_method(get_method(dice.choice(METHOD_NAMES)), from_clusters=dice.random() < 0.3)


def test_random_use_raises_nothing_and_keeps_the_state_consistent(window, qtbot, settle):
    user, state = User(window, qtbot, int(os.environ.get("CLASSY_RANDOM_SEED", 0))), window.state
    for _ in range(int(os.environ.get("CLASSY_RANDOM_ACTIONS", 200))):
        user.act()
        QApplication.processEvents()
        collect_garbage()
        if window.messages.box:
            window.messages.box.accept()
        if entry := state.runs.current:
            assert entry in state.runs.entries
            assert 0 <= entry.step <= entry.reached < len(entry.run.moments)
            assert state.shown.value.snapshot.step == entry.step
            assert state.shown.value.document is state.document.value is entry.document
    qtbot.waitUntil(lambda: not state.steering.busy and not state.tasks.busy("open"), timeout=60_000)
    state.playback.pause()
    settle()
