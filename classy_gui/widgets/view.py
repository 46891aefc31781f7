"""Base classes of the linked views: lazy redrawing, selection, context menus, hover and the lasso."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from PySide6.QtCore import QPoint, QRect, Qt, QTimer
from PySide6.QtGui import QPaintEvent, QShowEvent
from PySide6.QtWidgets import QBoxLayout, QMenu, QToolButton, QWidget

from classy_core.arrays import Floats
from classy_core.display.lasso import Lasso
from classy_core.display.viewport import coordinates_text
from classy_core.methods.sample import Sample
from classy_core.scene.scene import Scene, Window
from classy_gui.state.app_state import AppState
from classy_gui.state.document import Document
from classy_gui.state.interaction import Hover
from classy_gui.state.view_state import ViewState
from classy_gui.theme import icon
from classy_gui.widgets.controls import tool_button
from classy_gui.widgets.drawing import format_number, short_names
from classy_gui.widgets.image_export import ask_export_view
from classy_gui.widgets.plots import Canvas

NO_RUN = "Open a scene or choose a sample scene, then press Play."


class View(QWidget):
    """Subclasses implement `refresh`, and set `picture` to the widget that an export shows."""

    def __init__(self, state: AppState, title: str) -> None:
        super().__init__()
        self.state = state
        self.picture: QWidget = self
        self.setAccessibleName(title)
        self._dirty = True
        self._timer = QTimer(self, singleShot=True)
        self._timer.timeout.connect(self._refresh_if_dirty)
        self._followed: tuple[object, ...] | None = None
        state.view_state.changed.connect(self._follow_view_state)
        state.loader.opened.connect(self._release, Qt.ConnectionType.QueuedConnection)
        for source in (state.document, state.selection.clusters, state.theme):
            source.changed.connect(self.invalidate)

    def refresh(self) -> None:
        raise NotImplementedError

    def invalidate(self) -> None:
        """Many changes in one turn of the event loop cost one refresh, and none while out of sight."""
        self._dirty = True
        if self.is_on_screen():
            self._timer.start()

    def is_on_screen(self) -> bool:
        # A dock behind another's tab counts as visible, but is parked outside the window.
        window = self.window()
        return self.isVisible() and window.rect().intersects(QRect(self.mapTo(window, QPoint()), self.size()))

    def select(self, cluster_id: int | None, extend: bool, whole_group: bool = True) -> None:
        """Select a cluster, by default with the rest of its group; None is a click on nothing."""
        view_state, selection = self.state.view_state.value, self.state.selection
        legend = view_state and (view_state.legend() if whole_group else view_state.cluster_legend())
        entry = legend.entry_with(cluster_id) if legend and cluster_id is not None else None
        if not extend:
            selection.region.set(None)
        selection.select(reversed(entry.ids) if entry else (), extend)

    def export(self) -> None:
        ask_export_view(self.state, self.picture, self.accessibleName())

    def context_menu(self) -> QMenu:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addActions(self.state.cluster_actions)
        menu.addSeparator()
        menu.addAction("Export picture…", self.export)
        return menu

    def show_context_menu(self, position: QPoint) -> None:
        self.context_menu().popup(position)

    def export_button(self) -> QToolButton:
        return tool_button("image-outline", "Export as PNG or SVG", self.export)

    def lay_out(self, tools: Iterable[QWidget | None], body: QWidget, beside: bool = False) -> None:
        """Tools in a row above the body or, for a low pane, in a column beside it. None is a gap."""
        ways = QBoxLayout.Direction
        bar = QBoxLayout(ways.TopToBottom if beside else ways.LeftToRight)
        bar.setContentsMargins(2, 2, 2, 2)
        bar.setSpacing(2)
        for tool in tools:
            bar.addStretch() if tool is None else bar.addWidget(tool)
        tip = "Maximise or restore this view (X)\nOr double-click it."
        self.maximise = tool_button("arrow-expand", tip, lambda: self.state.maximise_requested.emit(self))
        bar.insertWidget(0 if beside else -1, self.maximise)
        self.state.maximised.changed.connect(self._show_maximised)
        layout = QBoxLayout(ways.RightToLeft if beside else ways.TopToBottom, self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addLayout(bar)
        layout.addWidget(body, 1)

    def showEvent(self, event: QShowEvent) -> None:
        self._timer.start()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._dirty:
            self._timer.start()

    def _show_maximised(self) -> None:
        self.maximise.setIcon(icon("arrow-collapse" if self.state.maximised.value else "arrow-expand"))

    def _follow_view_state(self) -> None:
        """The hierarchy arrives after its step, and changes no picture unless clusters are grouped."""
        view_state = self.state.view_state.value
        drawn = (
            (
                view_state.run,
                view_state.checkpoint,
                view_state.map_config,
                view_state.hidden,
                view_state.groups,
                view_state.class_names,
            )
            if view_state
            else ()
        )
        if drawn != self._followed:
            self._followed = drawn
            self.invalidate()

    def _release(self) -> None:
        """A view out of sight must not keep the scene that was open before, with its files and memory."""
        if not self.is_on_screen():
            self.refresh()

    def _refresh_if_dirty(self) -> None:
        if self._dirty and self.is_on_screen():
            self._dirty = False
            self.refresh()


_SEPARATOR = "  ·  "
_MAX_BANDS = 8
_MAX_MEMBERSHIPS = 3


class CanvasView(View):
    """A view around a canvas, which shares its pointer and its lasso with the other views."""

    def __init__(self, state: AppState, title: str, canvas: Canvas) -> None:
        super().__init__(state, title)
        self.canvas = self.picture = canvas
        canvas.setAccessibleName(title)
        self.lasso = tool_button("lasso", "Lasso\nOr drag with Shift held.", self._arm_lasso, checkable=True)
        self.fit = tool_button("fit-to-screen-outline", "Show everything (0)", canvas.zoom_to_fit)
        state.document.changed.connect(self.follow_document)
        state.selection.region.changed.connect(self.invalidate)
        state.selection.hover.changed.connect(self.follow_hover)
        canvas.menu_requested.connect(self.show_context_menu)
        canvas.escaped.connect(self._disarm_lasso)
        self._selected_before: tuple[int, ...] = ()
        # Before the subclass's own slot selects something.
        canvas.clicked.connect(self._note_selection)
        canvas.double_clicked.connect(self._double_click)
        canvas.left.connect(self.update_hover)

    def update_hover(self, describe: Callable[[], Hover | None] | None = None) -> None:
        """Find out in the background what is under the pointer; None when it is on nothing."""
        hover, key = self.state.selection.hover, "hover"
        if describe is None:
            self.state.tasks.cancel(key)
            hover.set(None)
        else:
            self.state.tasks.latest(key, describe, hover.set, lambda _: hover.set(None))

    def follow_document(self) -> None:
        """At once, unlike `refresh`: input that comes in between must not act on the scene before."""
        self.canvas.release()
        self.update_hover(None)

    def follow_hover(self) -> None:
        hover = self.state.selection.hover.value
        self.canvas.set_readout(hover.text.replace(_SEPARATOR, "\n") if hover else "")

    def select_region(self, find: Callable[[Sample], Lasso]) -> None:
        """Select the region that `find` works out, in the background, for the sample on display."""
        state, view_state = self.state, self.state.view_state.value

        def take(region: Lasso) -> None:
            if view_state and state.view_state.value and view_state.sample is state.view_state.value.sample:
                state.selection.clusters.set(())
                state.selection.region.set(region)
                state.status_message.emit(
                    f"The lasso holds {len(region.rows):,} of the sample's {view_state.sample.size:,} pixels."
                )

        self._disarm_lasso()
        if view_state:
            state.tasks.latest("lasso", partial(find, view_state.sample), take)

    def use_double_click(self, x: float, y: float) -> bool:
        """Whether the view has a use of its own for a double click there."""
        return False

    def _note_selection(self) -> None:
        self._selected_before = self.state.selection.clusters.value

    def _double_click(self, x: float, y: float) -> None:
        if not self.use_double_click(x, y):
            # Its first click was not meant to select.
            self.state.selection.clusters.set(self._selected_before)
            self.state.maximise_requested.emit(self)

    def _arm_lasso(self) -> None:
        self.canvas.set_gesture("lasso" if self.lasso.isChecked() else None)

    def _disarm_lasso(self) -> None:
        self.lasso.setChecked(False)


def hover_at(document: Document, view_state: ViewState | None, row: int, column: int) -> Hover:
    window, scene = Window(row, column, 1, 1), document.scene
    bands = scene.read(window)[:, 0, 0]
    features = document.feature_scene.read(window)[:, 0, 0]
    where = _location_text(scene, row, column)
    if not np.isfinite(features).all():
        return Hover(_SEPARATOR.join([where, "Nodata"]), (row, column))
    parts, cluster = [where, _values([band.name for band in scene.bands], bands)], None
    if view_state:
        memberships, cluster = _memberships(view_state, features)
        parts.insert(1, memberships)
    return Hover(_SEPARATOR.join(parts), (row, column), tuple(features), cluster, tuple(bands))


def hover_on_sample(view_state: ViewState, sample_row: int) -> Hover:
    if view_state.sample.positions is not None:
        row, column = view_state.sample.positions[sample_row].tolist()
        return hover_at(view_state.document, view_state, row, column)
    features = view_state.sample.pixels[sample_row]
    memberships, cluster = _memberships(view_state, features)
    values = _values([band.name for band in view_state.document.feature_scene.bands], features)
    return Hover(_SEPARATOR.join([memberships, values]), None, tuple(features), cluster)


def _location_text(scene: Scene, row: int, column: int) -> str:
    if scene.is_table:
        return f"Row {row + 1}"
    coordinates = coordinates_text(scene.grid, row, column)
    # As a table of points would give them.
    top, left = scene.grid.uncropped[:2]
    return f"Row {row + top}, column {column + left}" + (f" ({coordinates})" if coordinates else "")


def _values(names: list[str], values: Floats) -> str:
    listed = [
        f"{name}: {format_number(value, 4)}"
        for name, value in zip(short_names(names)[:_MAX_BANDS], values, strict=False)
    ]
    rest = f" and {len(names) - _MAX_BANDS} more" if len(names) > _MAX_BANDS else ""
    return ", ".join(each.replace(" ", "\N{NO-BREAK SPACE}") for each in listed) + rest


def _memberships(view_state: ViewState, features: Floats) -> tuple[str, int]:
    legend, pixel = view_state.legend(), features[None].astype(np.float64)
    shares = legend.pooled_memberships(view_state.classifier.memberships(pixel))[0]
    likely = [entry for entry in np.argsort(-shares)[:_MAX_MEMBERSHIPS] if shares[entry] >= 0.005]
    kind = "group" if view_state.grouping else "cluster"
    text = ", ".join(f"{kind} {legend.entries[entry].name}: {shares[entry]:.0%}" for entry in likely)
    return text[:1].upper() + text[1:], view_state.cluster_of(pixel[0])
