"""The docked panels: where each goes, and how they are shown, hidden and sized."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from PySide6.QtCore import QByteArray, QObject, QSize, Qt, QTimer, Signal
from PySide6.QtGui import QFontMetrics, QPalette
from PySide6.QtWidgets import (
    QApplication,
    QDockWidget,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMainWindow,
    QScrollArea,
    QTabBar,
    QTabWidget,
    QToolButton,
    QWidget,
)

from classy_gui.frame.lazy import BuildQueue, LazyWidget
from classy_gui.theme import icon
from classy_gui.widgets.text import set_bold

Area = Literal["left", "right", "top right", "bottom"]

_SIDES = {
    "left": Qt.DockWidgetArea.LeftDockWidgetArea,
    "top right": Qt.DockWidgetArea.RightDockWidgetArea,
    "right": Qt.DockWidgetArea.RightDockWidgetArea,
    "bottom": Qt.DockWidgetArea.BottomDockWidgetArea,
}
_SMALL_HEIGHT = 768


def _line_height() -> int:
    """From the application, because a window learns of a new font only in the next turn of the event loop."""
    return QFontMetrics(QApplication.font()).height()


class _Title(QWidget):
    """A slim title bar. Dragging it moves the panel, and a double click floats it."""

    def __init__(self, dock: QDockWidget, show_help: Callable[[], object]) -> None:
        super().__init__(dock)
        self._name = QLabel(dock.windowTitle(), indent=6)
        set_bold(self._name)
        self._name.setForegroundRole(QPalette.ColorRole.PlaceholderText)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(0)
        row.addWidget(self._name, 1)
        for picture, name, tip, action in (
            ("help-circle-outline", "Help on", "Open the manual at this panel (F1).", show_help),
            ("close", "Close", "Close this panel. View ▸ Panels brings it back.", dock.close),
        ):
            button = QToolButton(autoRaise=True)
            button.setIcon(icon(picture))
            button.setIconSize(QSize(12, 12))
            button.setToolTip(tip)
            button.setAccessibleName(f"{name} {dock.windowTitle()}")
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            button.clicked.connect(action)
            row.addWidget(button)

    def fold(self, folded: bool) -> None:
        for part in self.findChildren(QWidget):
            part.setHidden(folded)


@dataclass(frozen=True)
class _Panel:
    dock: QDockWidget
    title: _Title
    holder: LazyWidget
    area: Area


class Docks(QObject):
    changed = Signal()
    """A panel was opened, closed, moved or brought to the front."""
    help_requested = Signal(str)
    """With the panel's key."""

    def __init__(self, window: QMainWindow, builder: BuildQueue) -> None:
        super().__init__(window)
        self._window, self._builder = window, builder
        self._panels: dict[str, _Panel] = {}
        self._lines: Mapping[Area, float] = {}
        self._changing = QTimer(self, singleShot=True, interval=0)
        self._changing.timeout.connect(self._update_titles)
        self._changing.timeout.connect(self.changed)
        option = QMainWindow.DockOption
        window.setDockOptions(option.AllowNestedDocks | option.AllowTabbedDocks | option.GroupedDragging)
        window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)

    def __contains__(self, key: str) -> bool:
        return key in self._panels

    def __getitem__(self, key: str) -> QDockWidget:
        return self._panels[key].dock

    def add(self, key: str, title: str, build: Callable[[], QWidget], area: Area) -> None:
        """It starts closed."""
        dock, holder = QDockWidget(title, self._window), LazyWidget(build, self._builder)
        dock.setObjectName(key)
        # A panel that is too large scrolls; it never pushes the window beyond the screen.
        scroller = QScrollArea(widgetResizable=True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        scroller.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        scroller.setWidget(holder)
        dock.setWidget(scroller)
        self._panels[key] = panel = _Panel(
            dock, _Title(dock, lambda: self.help_requested.emit(key)), holder, area
        )
        dock.setTitleBarWidget(panel.title)
        panel.title.fold(area == "bottom")
        dock.visibilityChanged.connect(lambda _: self._changing.start())
        dock.topLevelChanged.connect(lambda _: self._changing.start())
        self._put(panel)
        dock.hide()

    def content(self, key: str) -> QWidget:
        return self._panels[key].holder.content

    def key_at(self, widget: QWidget | None) -> str | None:
        holding = (key for key, panel in self._panels.items() if widget and panel.dock.isAncestorOf(widget))
        return next(holding, None)

    def in_front(self) -> list[str]:
        return list(filter(self.is_in_front, self._panels))

    def is_in_front(self, key: str) -> bool:
        """Whether the panel can be seen. One behind another's tab is parked outside the window."""
        dock = self[key]
        return dock.isVisible() and (dock.isFloating() or self._window.rect().intersects(dock.geometry()))

    def show_panel(self, key: str) -> None:
        """The first panel on its side of the window gets that side's usual size."""
        dock, side = self[key], self._window.dockWidgetArea
        alone = all(p.dock.isHidden() for p in self._panels.values() if side(p.dock) == side(dock))
        opening = dock.isHidden()
        dock.show()
        dock.raise_()
        if alone and not dock.isFloating():
            self.resize([key])
        if opening:
            self._share_height([other for other in self.in_front() if other != key] + [key])

    def show_only(self, keys: Sequence[str]) -> None:
        for key, panel in self._panels.items():
            panel.dock.setVisible(key in keys)
        for key in reversed(keys):
            self[key].raise_()

    def set_sizes(self, lines: Mapping[Area, float]) -> None:
        """The usual widths of the sides and height of the bottom, in lines of text."""
        self._lines = lines

    def resize(self, keys: Sequence[str]) -> None:
        """Give these panels the usual size of their side. Side panels leave most of the room to the views."""
        # Panels grow with the window, but more slowly than the views.
        unit = _line_height() * max(1.0, self._window.height() / _SMALL_HEIGHT) ** 0.6
        for panel in (self._panels[key] for key in keys):
            size = round(self._lines["right" if panel.area == "top right" else panel.area] * unit)
            if panel.area == "bottom":
                self._window.resizeDocks([panel.dock], [size], Qt.Orientation.Vertical)
            else:
                size = min(size, self._window.width() * 3 // 8)
                self._window.resizeDocks([panel.dock], [size], Qt.Orientation.Horizontal)

    def restore(self, layout: QByteArray, version: int) -> bool:
        self._hide_tab_bars()
        return self._window.restoreState(layout, version)

    def reset(self, keys: Sequence[str]) -> None:
        """Every panel in its first place, with these open, and the first of them on each side in front."""
        self._hide_tab_bars()
        for corner in (Qt.Corner.BottomLeftCorner, Qt.Corner.BottomRightCorner):
            self._window.setCorner(corner, Qt.DockWidgetArea.BottomDockWidgetArea)
        for panel in self._panels.values():
            panel.dock.setFloating(False)
            self._window.removeDockWidget(panel.dock)
        for panel in self._panels.values():
            self._put(panel)
        self.show_only(keys)
        self.resize(keys)
        self._share_height(keys)

    def _share_height(self, keys: Sequence[str]) -> None:
        """Qt would give the last of these the least height that it can. Tabs of one stack ignore this."""
        side = self._window.dockWidgetArea
        stacked = [self[key] for key in keys if side(self[key]) == side(self[keys[-1]]) != _SIDES["bottom"]]
        if len(stacked) > 1:
            self._window.resizeDocks(
                stacked, [self._window.height() // 2] * len(stacked), Qt.Orientation.Vertical
            )

    def _put(self, panel: _Panel) -> None:
        first = next(other for other in self._panels.values() if other.area == panel.area)
        if first is panel:
            self._window.addDockWidget(_SIDES[panel.area], panel.dock)
        else:
            self._window.tabifyDockWidget(first.dock, panel.dock)

    def _hide_tab_bars(self) -> None:
        """Qt leaves an old arrangement's tabs on show, behind the new ones. It shows again those it needs."""
        for bar in self._window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
            bar.hide()

    def _update_titles(self) -> None:
        """A tab already names its panel, and the playback bar needs no name: a title would waste a line."""
        for panel in self._panels.values():
            tabbed = any(not other.isHidden() for other in self._window.tabifiedDockWidgets(panel.dock))
            panel.title.fold((tabbed or panel.area == "bottom") and not panel.dock.isFloating())
