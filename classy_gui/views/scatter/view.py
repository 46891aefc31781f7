"""The scatter plot: the sample in a plane of feature space, by cluster."""

import numpy as np
from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QMenu

from classy_core.arrays import Floats
from classy_core.display.lasso import Region
from classy_core.display.projections import telling_pair
from classy_core.display.scatter import Frame, Plane, Plotter, Request
from classy_core.methods.sample import Sample
from classy_gui.state.app_state import AppState
from classy_gui.state.selection import Hover
from classy_gui.state.shown import Shown
from classy_gui.views.scatter.canvas import ScatterCanvas
from classy_gui.widgets.controls import choice_box, fill
from classy_gui.widgets.pointing import PointedView, hover_on_sample
from classy_gui.widgets.view import NO_RUN

_KINDS = {
    "pair": "Two axes",
    "separating": "Best separating",
    "matrix": "Matrix of pairs",
    "components": "Matrix of components",
}
_MOST_COMPONENTS = 10
# A larger sample is drawn from so many of its points while things move, and whole once they rest.
_DRAFT_POINTS = 120_000
_REST_MS = 150
_REACH = 8


class ScatterView(PointedView):
    canvas: ScatterCanvas

    def __init__(self, state: AppState) -> None:
        super().__init__(state, "Scatter plot", ScatterCanvas())
        self.kind, self.across, self.up = map(choice_box, ("Plane", "Horizontal axis", "Vertical axis"))
        fill(self.kind, ((title, kind) for kind, title in _KINDS.items()), "pair")
        self._tools = [self.kind, self.across, self.up, self.lasso, self.fit, self.export_button()]
        self.arrange([*self._tools[:3], None, *self._tools[3:]], self.canvas)
        self._sample: Sample | None = None
        self._names: tuple[str, ...] = ()
        self._plotters: list[Plotter] = []
        """The quick one and, for a large sample, the complete one."""
        self._stride = 1
        self._asked: Request | None = None
        self._rested = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rested.timeout.connect(self._complete)
        for box in (self.kind, self.across, self.up):
            box.currentIndexChanged.connect(self._change_plane)
        self.canvas.view_changed.connect(self._follow_view)
        self.canvas.hovered.connect(self._hover)
        self.canvas.clicked.connect(self._click)
        self.canvas.double_clicked.connect(self._open_tile)
        self.canvas.drawn.connect(self._enclose)

    def refresh(self) -> None:
        shown, canvas, lasso = self.state.shown.value, self.canvas, self.state.selection.region.value
        canvas.set_message("" if shown else f"No clusters yet.\n{NO_RUN}")
        if (shown.sample if shown else None) is not self._sample:
            self._adopt(shown)
        for tool in self._tools:
            tool.setEnabled(shown is not None)
        self.kind.setVisible(len(self._names) != 1)
        for box in (self.across, self.up):
            box.setVisible(len(self._names) > 1 and self.kind.currentData() == "pair")
        if shown is None:
            return
        canvas.lasso, canvas.line_scale = lasso, self.state.theme.scale
        request = self._asked = Request(
            shown.snapshot,
            shown.classifier,
            shown.legend(self.state.picked),
            Plane(self.kind.currentData(), (self.across.currentData(), self.up.currentData())),
            self._size(),
            None if canvas.at_home else canvas.extent(),
            lasso.rows if lasso else None,
            lasso.pixels if lasso else None,
        )
        plotter = self._plotters[0]
        self._rested.stop()
        self.state.tasks.latest((id(self), "draft"), lambda: plotter.frame(request), self._take_draft)

    def follow_document(self) -> None:
        super().follow_document()
        self._adopt(None)

    def follow_hover(self) -> None:
        hover = self.state.selection.hover.value
        self.canvas.target = np.array(hover.features) if hover and hover.features else None
        super().follow_hover()

    def context_menu(self) -> QMenu:
        menu = super().context_menu()
        action = menu.addAction("Ellipses and names", self._toggle_ellipses)
        action.setCheckable(True)
        action.setChecked(self.canvas.shows_ellipses)
        return menu

    def _toggle_ellipses(self) -> None:
        self.canvas.shows_ellipses = not self.canvas.shows_ellipses
        self.canvas.redraw()

    def _adopt(self, shown: Shown | None) -> None:
        for job in ("draft", "complete"):
            self.state.tasks.cancel((id(self), job))
        self._sample, self._asked = shown.sample if shown else None, None
        self.canvas.show_frame(None)
        self.canvas.at_home = True
        if shown is None:
            self._plotters = []
            return
        pixels, names = shown.sample.pixels, tuple(band.name for band in shown.document.feature_scene.bands)
        strides = dict.fromkeys([-(-len(pixels) // _DRAFT_POINTS), 1])
        self._plotters = [Plotter(pixels, names, stride) for stride in strides]
        if names != self._names:
            self._names = names
            choices = [*names, *(f"Component {i + 1}" for i in range(min(len(names), _MOST_COMPONENTS)))]
            for box, chosen in zip(
                (self.across, self.up),
                (*telling_pair(pixels, shown.document.feature_scene.bands), 0),
                strict=False,
            ):
                fill(box, ((name, index) for index, name in enumerate(choices)), chosen)

    def _size(self) -> tuple[float, float]:
        area, fineness = self.canvas.area(), self.devicePixelRatioF() / self.state.theme.scale
        return area.height() * fineness, area.width() * fineness

    def _take_draft(self, frame: Frame) -> None:
        if self._asked and frame.request.plane == self._asked.plane:
            self._stride = self._plotters[0].stride
            self.canvas.show_frame(frame)
            if self._stride > 1 and frame.request is self._asked:
                self._rested.start()

    def _complete(self) -> None:
        if (draft := self.canvas.frame) is not None:
            plotter, key = self._plotters[-1], (id(self), "complete")
            self.state.tasks.latest(
                key, lambda: plotter.frame(draft.request, draft.cloud), self._take_complete
            )

    def _take_complete(self, frame: Frame) -> None:
        if frame.request is self._asked:
            self._stride = 1
            self.canvas.show_frame(frame)

    def _change_plane(self) -> None:
        self.canvas.at_home = True
        self.invalidate()

    def _follow_view(self) -> None:
        # Going home passes through `show_extent`, so the view is judged once it has settled.
        QTimer.singleShot(0, self, self._redraw_if_moved)

    def _redraw_if_moved(self) -> None:
        extent = None if self.canvas.at_home else self.canvas.extent()
        if self._asked and (self._asked.extent, self._asked.size) != (extent, self._size()):
            self.invalidate()

    def _reach(self) -> tuple[float, float]:
        (left, right, bottom, top), area = self.canvas.extent(), self.canvas.area()
        return _REACH * (right - left) / max(area.width(), 1), _REACH * (top - bottom) / max(area.height(), 1)

    def _hover(self, x: float, y: float) -> None:
        shown, frame, reach, stride = self.state.shown.value, self.canvas.frame, self._reach(), self._stride

        def describe() -> Hover | None:
            row = frame.cloud.nearest(x, y, reach) if frame else None
            if shown is None or row is None:
                return None
            return hover_on_sample(shown, row * stride)

        self.point(describe if shown and shown.sample is self._sample else None)

    def _click(self, x: float, y: float, extend: bool) -> None:
        shown, frame = self.state.shown.value, self.canvas.frame
        if shown is None or frame is None or shown.sample is not self._sample:
            return
        if entry := self.canvas.name_at(x, y):
            self.pick(entry.ids[0], extend)
        elif (row := frame.cloud.nearest(x, y, self._reach())) is None:
            self.pick(None, extend)
        else:
            self.pick(shown.cluster_of(shown.sample.pixels[row * self._stride]), extend)

    def _open_tile(self, x: float, y: float) -> None:
        projection = self.canvas.projection_at(x, y)
        if projection is not None and self.canvas.frame and self.canvas.frame.cloud.tiles:
            for box, name in zip((self.across, self.up), projection.names, strict=True):
                box.setCurrentIndex(box.findText(name))
            self.kind.setCurrentIndex(self.kind.findData("pair"))

    def _enclose(self, gesture: str, outline: Floats) -> None:
        if projection := self.canvas.projection_at(*outline.mean(axis=0)):
            self.enclose(lambda sample: Region.in_plane(sample, projection, outline))
