"""The main window, which puts the views, panels and bars together, and the actions that extend it."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal, get_args

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, Signal
from PySide6.QtGui import QAction, QCloseEvent, QCursor, QDragEnterEvent, QDropEvent, QIcon, QKeySequence
from PySide6.QtWidgets import QApplication, QInputDialog, QMainWindow, QWidget

from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_gui.frame.bars import CaptionBar, SideBar, StatusBar, ToolBar
from classy_gui.frame.central import CentralWidget
from classy_gui.frame.docks import Area, Docks
from classy_gui.frame.files import Files, dropped_paths
from classy_gui.frame.layouts import PREVIOUS, LayoutManager
from classy_gui.frame.lazy import BuildQueue, lazy_import
from classy_gui.frame.menus import Menus
from classy_gui.frame.messages import Messages
from classy_gui.frame.start_page import StartPage
from classy_gui.panels.group_bar import GroupBar
from classy_gui.panels.playback_bar import PlaybackBar
from classy_gui.panels.thresholds import ThresholdsPanel
from classy_gui.state.app_state import AppState
from classy_gui.state.observable import Observable
from classy_gui.theme import Mode, icon, native_key_names, tooltip_text
from classy_gui.views.timeline import Timeline
from classy_gui.widgets.controls import swatch

CLUSTER_ACTIONS = ("split", "join", "delete", "freeze", "seed", "recluster")
PLAYBACK_ACTIONS = ("rewind", "step_back", "play", "step", "next_decision", "end", "stop")

_MOVE_MENU = "Clusters/&Move to group"
_FIRST_SIZE = QSize(1600, 940)
# The panels that have a button in the side bar: icon and shortcut.
_MAIN_PANELS = {
    "thresholds": ("tune-vertical", "T"),
    "data": ("layers-outline", ""),
    "clusters": ("table", ""),
    "inspector": ("magnify", "I"),
}


@dataclass(frozen=True)
class Action:
    key: str
    menu: str
    """Such as "File" or "File/Export"."""
    text: str
    run: Callable[["MainWindow"], object]
    shortcut: str = ""
    """Alternatives are separated by "; "."""
    icon: str = ""
    tip: str = ""
    enabled: Callable[[AppState], object] | None = None
    checked: Callable[[AppState], object] | None = None
    section: int = 50
    """A menu lists its sections in rising order, with a line between them."""


class MainWindow(QMainWindow):
    closed = Signal()
    """For good, and after all background work has ended."""

    def __init__(
        self,
        settings: QSettings,
        actions: Iterable[Action],
        extensions: Iterable[Callable[["MainWindow"], None]],
    ) -> None:
        super().__init__()
        self.settings = settings
        self.state = state = AppState(self)
        self.workspace_path: Observable[Path | None] = Observable(None, self)
        state.theme.mode = next(
            (mode for mode in get_args(Mode) if mode == settings.value("theme")), "system"
        )
        state.theme.apply()
        self.setWindowIcon(QIcon(str(Path(__file__).with_name("icon.svg"))))
        self.setAcceptDrops(True)
        self._builder = BuildQueue(self)
        self._home_layouts: dict[str, str] = {}
        self.menus, self.docks = Menus(self), Docks(self, self._builder)
        self.messages, self.files = Messages(self, state, self.menus), Files(self, state, settings)
        self._add_menus(actions)
        self.group_bar = GroupBar(state)
        self.centre = CentralWidget(state, self._builder, self._start_page, self.group_bar)
        self.setCentralWidget(self.centre)
        self.layouts = LayoutManager(self, state, settings, self.docks, self.centre)
        self._add_panels()
        self._add_bars()
        for install in extensions:
            install(self)
        self._follow_state()
        self._restore_geometry()
        self.layouts.start()
        self.centre.setFocus()

    @property
    def idle(self) -> bool:
        """Whether every panel in sight is built and the state is at rest."""
        return self._builder.idle and self.state.idle

    @property
    def work_name(self) -> str:
        """That of the workspace, or else of the scene."""
        path, document = self.workspace_path.value, self.state.document.value
        return path.name if path else document.scene.name if document else ""

    def add_actions(self, actions: Iterable[Action]) -> None:
        for action in actions:
            made = QAction(action.text, self, checkable=action.checked is not None)
            keys = [QKeySequence(key) for key in action.shortcut.split("; ") if key]
            if action.shortcut == "Del" and sys.platform == "darwin":
                # A Mac laptop's delete key is Backspace to Qt.
                keys.insert(0, QKeySequence("Backspace"))
            made.setShortcuts(keys)
            if action.icon:
                made.setIcon(icon(action.icon))
            first_key = f" ({keys[0].toString(QKeySequence.SequenceFormat.NativeText)})" if keys else ""
            made.setToolTip(tooltip_text(f"{made.iconText()}{first_key}\n{action.tip}".strip()))
            made.setStatusTip(native_key_names(action.tip))
            made.triggered.connect(partial(self._run_action, action))
            self.menus.add(
                action.key, action.menu, made, action.section, partial(self._update_action, action)
            )

    def add_panel(
        self,
        key: str,
        title: str,
        factory: Callable[[AppState], QWidget],
        area: Area | Literal["centre", "below"] = "right",
        visible: bool = True,
        layout: str = "",
    ) -> None:
        """A tab in that area, which is built when it is first seen. "below" is beside the tree.

        One with a `layout` is seen in that layout, and showing it switches to it. A docked panel without
        one starts closed. Each docked panel has an entry in View ▸ Panels.
        """
        build = partial(factory, self.state)
        self._home_layouts[key] = layout
        if area == "centre" or area == "below":
            self.centre.add(key, title, build, area == "centre", visible, layout)
            return
        self.docks.add(key, title, build, area)
        if layout and visible:
            docks = self.layouts.all[layout].docks
            # In front of the window's own panels, and behind those that were added before.
            docks.insert(sum(bool(self._home_layouts[other]) for other in docks), key)
        picture, shortcut = _MAIN_PANELS.get(key, ("format-list-bulleted" if key == "log" else "", ""))
        toggle, is_open = partial(self._toggle_panel, key), lambda _: self.docks.is_in_front(key)
        tip = "Show or hide this panel."
        self.add_actions(
            [Action(f"panel.{key}", "View/&Panels", title, toggle, shortcut, picture, tip, None, is_open, 10)]
        )

    def panel(self, key: str) -> QWidget:
        """A panel, or the "map", "scatter", "tree" or "spectra"."""
        return self.docks.content(key) if key in self.docks else self.centre.views[key].content

    def show_panel(self, key: str) -> QWidget:
        if self.state.maximised.value != key:
            self.layouts.leave_maximised()
        if self._home_layouts.get(key) and not (key in self.docks and self.docks[key].isVisible()):
            self.layouts.switch(self._home_layouts[key])
        (self.docks if key in self.docks else self.centre).show_panel(key)
        self.panel(key).show()
        return self.panel(key)

    def maximise_view(self) -> None:
        """The view under the pointer, or else the one with the keyboard focus, or else the main one."""
        widgets = (QApplication.widgetAt(QCursor.pos()), QApplication.focusWidget())
        in_views = (widget for widget in widgets if self.centre.key_at(widget) or self.docks.key_at(widget))
        self.layouts.toggle_maximised(next(in_views, None))

    def toggle_full_screen(self) -> None:
        self.setWindowState(self.windowState() ^ Qt.WindowState.WindowFullScreen)

    def ask_run_name(self) -> None:
        if entry := self.state.runs.current:
            name, accepted = QInputDialog.getText(self, "Rename run", "Name", text=entry.name)
            if accepted and name.strip():
                self.state.runs.rename(entry, name.strip())

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if dropped_paths(event.mimeData()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        self.files.open_paths(dropped_paths(event.mimeData()))
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()

    def closeEvent(self, event: QCloseEvent) -> None:
        if not self.state.loader.confirm_quit():
            event.ignore()
            return
        self.state.theme.set_presenting(False)
        self.layouts.remember()
        self.settings.setValue("theme", self.state.theme.mode)
        self.settings.setValue("geometry", self.saveGeometry())
        self.settings.sync()
        self.state.close()
        self.closed.emit()

    def _run_action(self, action: Action, _checked: bool = False) -> None:
        action.run(self)

    def _update_action(self, action: Action) -> None:
        if action.enabled:
            self.menus[action.key].setEnabled(bool(action.enabled(self.state)))
        if action.checked:
            self.menus[action.key].setChecked(bool(action.checked(self.state)))

    def _add_menus(self, actions: Iterable[Action]) -> None:
        self.add_actions(actions)
        move = self.menus.menu(_MOVE_MENU, 5)
        move.setIcon(icon("folder-move-outline"))
        move.aboutToShow.connect(self._list_groups)
        for source in (self.state.view_state, self.state.selection.clusters):
            source.changed.connect(lambda: move.setEnabled(bool(self.state.selected_groups)))
        move.setEnabled(False)
        for_groups = self.menus["split_group"], self.menus["join_groups"], move.menuAction()
        self.state.cluster_actions.extend((*for_groups, *(self.menus[key] for key in CLUSTER_ACTIONS)))
        recent = self.menus.menu("File/Open &recent", 10)
        recent.aboutToShow.connect(lambda: self.files.fill_recent(recent))
        self.menus.menu("Run/New run from these &clusters", 30).aboutToShow.connect(self._list_methods)

    def _list_groups(self) -> None:
        state, menu = self.state, self.menus.menu(_MOVE_MENU)
        view_state, ids = state.view_state.value, state.selected_ids
        menu.clear()
        if not (view_state and view_state.grouping and ids):
            return
        colours = view_state.grouping.colours
        for index, (name, colour) in enumerate(zip(view_state.group_names, colours, strict=True)):
            action = menu.addAction(
                swatch(colour), name.replace("&", "&&"), partial(state.groups.move, ids, index)
            )
            action.setEnabled(state.selected_groups != (index,))
        menu.addSeparator()
        menu.addAction("A new group", partial(state.groups.move, ids, None))

    def _list_methods(self) -> None:
        menu = self.menus.menu("Run/New run from these &clusters")
        menu.clear()
        for method in map(get_method, METHOD_NAMES):
            start = partial(self.state.run_controller.start_method, method, from_clusters=True)
            menu.addAction(method.title, start).setEnabled(self.state.runs.current is not None)

    def _add_panels(self) -> None:
        state, menus = self.state, self.menus
        presets = [menus[key] for key in ("new_run", "save_preset", "load_preset")]
        buttons = [menus[key] for key in PLAYBACK_ACTIONS]
        clusters = lazy_import("classy_gui.panels.clusters.ClusterPanel")

        def playback_bar(_: AppState) -> PlaybackBar:
            return PlaybackBar(state, buttons, Timeline(state), menus["panel.log"])

        self.add_panel("thresholds", "Thresholds", lambda _: ThresholdsPanel(state, presets), "left")
        self.add_panel("data", "Data", lazy_import("classy_gui.panels.data.panel.DataPanel"), "left")
        self.add_panel("clusters", "Clusters", clusters, "top right")
        self.add_panel("inspector", "Inspector", lazy_import("classy_gui.panels.inspector.Inspector"))
        self.add_panel("log", "Decision log", lazy_import("classy_gui.panels.log.DecisionLog"))
        self.add_panel("timeline", "Timeline", playback_bar, "bottom")

    def _add_bars(self) -> None:
        state, menus = self.state, self.menus
        names = [name for name in self.layouts.all if name != PREVIOUS]
        self.add_actions(self._layout_action(name, f"Ctrl+{number}") for number, name in enumerate(names, 1))
        if self.layouts.has_previous:
            self.add_actions([self._layout_action(PREVIOUS, "")])
        layouts = [menus[f"layout.{name}"] for name in names]
        self.side_bar = SideBar(state, layouts, [menus[f"panel.{key}"] for key in _MAIN_PANELS])
        steps = [menus[key] for key in ("step_back", "play", "step")]
        self.caption = CaptionBar(state, steps, menus["present"])
        self.toolbar, self.status = ToolBar(state, menus), StatusBar(state)
        self.addToolBar(self.toolbar)
        self.addToolBar(Qt.ToolBarArea.LeftToolBarArea, self.side_bar)
        self.addToolBar(Qt.ToolBarArea.BottomToolBarArea, self.caption)
        self.setStatusBar(self.status)
        self.layouts.bars, self.layouts.caption = (self.toolbar, self.side_bar, self.group_bar), self.caption

    def _layout_action(self, name: str, shortcut: str) -> Action:
        layout = self.layouts.all[name]
        return Action(
            f"layout.{name}",
            "View",
            layout.title,
            lambda window: window.layouts.switch(name),
            shortcut,
            layout.icon,
            layout.tip,
            checked=lambda state: state.layout.value == name,
            section=5,
        )

    def _start_page(self) -> QWidget:
        samples = [key for key in self.menus.actions if key.startswith("sample.")]
        keys = ("open", "open_folder", "open_workspace", *samples, "lessons")
        return StartPage([self.menus[key] for key in keys if key in self.menus.actions], self.files)

    def _toggle_panel(self, key: str, _: "MainWindow") -> None:
        if self.docks.is_in_front(key) and not self.state.maximised.value:
            self.docks[key].close()
        else:
            self.layouts.leave_maximised()
            self.show_panel(key)

    def _follow_state(self) -> None:
        state, selection = self.state, self.state.selection
        work = (state.view_state, state.document, state.truth, selection.clusters, selection.region)
        for source in (*work, state.map.tool, state.layout, state.maximised, state.theme, self.docks):
            source.changed.connect(self.menus.refresh)
        state.runs.list_changed.connect(self.menus.refresh)
        state.undo.indexChanged.connect(self._update_undo_text)
        state.playback.playing.changed.connect(self._update_play_action)
        state.document.changed.connect(self._update_title)
        self.workspace_path.changed.connect(self._update_title)
        state.failed.connect(self.messages.problem)
        self._update_title()

    def _update_undo_text(self) -> None:
        self.menus["undo"].setText(f"&Undo {self.state.undo.undoText().replace('&', '&&')}".strip())
        self.menus["redo"].setText(f"&Redo {self.state.undo.redoText().replace('&', '&&')}".strip())
        self.menus.refresh()

    def _update_play_action(self) -> None:
        playing = self.state.playback.playing.value
        self.menus["play"].setText("&Pause" if playing else "&Play")
        self.menus["play"].setIcon(icon("pause" if playing else "play"))

    def _update_title(self) -> None:
        name = self.work_name.replace("[*]", "[*][*]")
        self.setWindowTitle(f"{name}[*] – CLASSY" if name else "CLASSY[*]")

    def _restore_geometry(self) -> None:
        geometry = self.settings.value("geometry")
        if not (isinstance(geometry, QByteArray) and self.restoreGeometry(geometry)):
            self.resize(_FIRST_SIZE.boundedTo(self.screen().availableSize()))
            if self.size() != _FIRST_SIZE:
                self.setWindowState(Qt.WindowState.WindowMaximized)
