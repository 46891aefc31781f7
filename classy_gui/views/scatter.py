"""The scatter plot: the sample in a plane of feature space, with each cluster's ellipse and name."""

from functools import partial

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QColor, QImage, QPainter, QPen
from PySide6.QtWidgets import QMenu

from classy_core.arrays import Floats
from classy_core.display.composite import short_band_names
from classy_core.display.lasso import Lasso
from classy_core.display.legend import LegendEntry
from classy_core.display.projections import Projection, default_axes
from classy_core.display.scatter import PlaneChoice, ScatterFrame, ScatterRenderer, ScatterRequest
from classy_core.display.viewport import Extent
from classy_core.methods.sample import Sample
from classy_gui.state.app_state import AppState
from classy_gui.state.interaction import Hover
from classy_gui.state.view_state import ViewState
from classy_gui.widgets.colouring import class_colour_button, selection_legend
from classy_gui.widgets.controls import combo_box, set_items
from classy_gui.widgets.drawing import (
    CENTRED,
    chip_rect,
    draw_chip,
    draw_outline,
    draw_target,
    short_names,
    small_font,
    to_qimage,
    to_qpolygon,
    with_alpha,
)
from classy_gui.widgets.plots import Canvas
from classy_gui.widgets.view import NO_RUN, CanvasView, hover_on_sample

# Beyond this many curves, a matrix shows only those of the selected clusters.
_MAX_CURVES = 160
# With more clusters than this, names and lines are lighter, to leave the points in view.
_MANY_CLUSTERS = 14
_KINDS = {
    "pair": "Two axes",
    "separating": "Discriminant plane",
    "matrix": "Scatter matrix",
    "components": "Principal component matrix",
}
_MAX_COMPONENTS = 10
# A larger sample is drawn from this many of its points while things move, and whole once they rest.
_DRAFT_POINTS = 120_000
_DEBOUNCE_MS = 150
_CLICK_TOLERANCE = 8


class ScatterCanvas(Canvas):
    def __init__(self) -> None:
        super().__init__()
        self.frame: ScatterFrame | None = None
        self.lasso: Lasso | None = None
        self.target: Floats | None = None
        """The features of a pixel to point out."""
        self.shows_ellipses = True
        self._image: QImage | None = None
        self._curves: list[tuple[LegendEntry, list[Floats]]] = []
        self._trials: list[tuple[bool, Floats]] = []
        """Each with whether it concerns a selected cluster."""
        self._chips: list[tuple[QRectF, LegendEntry]] = []

    def show_frame(self, frame: ScatterFrame | None) -> None:
        before, self.frame = self.frame, frame
        if frame is not None:
            cloud = frame.cloud
            self._image = None if frame.picture is None else to_qimage(frame.picture)
            self._trace(frame)
            # Setting the axes again, even as they are, makes pyqtgraph lay them out and draw them afresh.
            if before is None or before.cloud is not cloud:
                self.show_axes(not cloud.panels)
                self.box.setAspectLocked(cloud.equal_aspect)
                names = ("", "") if cloud.panels else (*cloud.projections[0].names, "Density")
                self.set_titles(*names[:2])
            if self.zoomed_to_fit and not (before and (before.cloud, before.extent) == (cloud, frame.extent)):
                self.zoom_to_fit()
        self.redraw()

    def full_extent(self) -> Extent | None:
        if self.frame is None:
            return None
        if not self.frame.cloud.panels:
            return self.frame.extent if self.frame.request.extent is None else self.frame.cloud.extent
        side, line = self.frame.cloud.extent.right, self.fontMetrics().height() + 2
        left, bottom = (
            side * line / max(room - line, 1) for room in (self.area().width(), self.area().height())
        )
        return Extent(-left, side * 1.01, -bottom, side * 1.01)

    def projection_at(self, x: float, y: float) -> Projection | None:
        if self.frame is None:
            return None
        cloud, panel = self.frame.cloud, (int(np.floor(x)), int(np.floor(y)))
        if not cloud.panels:
            return cloud.projections[0]
        return cloud.projections[cloud.panels.index(panel)] if panel in cloud.panels else None

    def name_at(self, x: float, y: float) -> LegendEntry | None:
        point = QPointF(*self.to_screen(np.array([x, y])))
        return next((entry for box, entry in self._chips if box.contains(point)), None)

    def paint_data(self, painter: QPainter) -> None:
        self._chips = []
        if (frame := self.frame) is None:
            return
        painter.setFont(small_font(painter.font(), 0.8, bold=True))
        if self._image is None:
            self._paint_points(painter, frame)
        else:
            painter.drawImage(self.screen_rect(frame.extent), self._image)
        if self.shows_ellipses:
            self._paint_curves(painter, frame.highlighted is not None, 0.6 if frame.cloud.panels else 1.0)
        if frame.cloud.panels:
            self._paint_panels(painter, frame)
        elif self.shows_ellipses:
            self._paint_names(painter, len(frame.cloud.projections[0].axes) == 1)
        for projection in frame.cloud.projections:
            self._paint_markers(painter, projection)

    def _trace(self, frame: ScatterFrame) -> None:
        cloud, snapshot = frame.cloud, frame.request.snapshot
        entries = [entry for entry in frame.request.legend.entries if not entry.hidden]
        if cloud.panels and len(entries) * len(cloud.panels) > _MAX_CURVES:
            entries = [entry for entry in entries if entry.selected]
        self._curves = [(each, cloud.outlines(each.share, each.mean, each.covariance)) for each in entries]
        absent = set(snapshot.ids).difference(*(entry.ids for entry in entries))
        selected = {cluster_id for entry in entries if entry.selected for cluster_id in entry.ids}
        self._trials = [
            (not selected.isdisjoint(trial.replaces), curve)
            for trial in snapshot.trials
            if absent.isdisjoint(trial.replaces)
            for candidate in trial.candidates
            for curve in cloud.outlines(candidate.share, candidate.mean, candidate.covariance)
        ]

    def _paint_points(self, painter: QPainter, frame: ScatterFrame) -> None:
        points, legend = self.to_screen(frame.cloud.positions), frame.request.legend
        entries = legend.entry_index[frame.labels]
        highlighted = np.ones(len(entries), bool) if frame.highlighted is None else frame.highlighted
        width = (3 if frame.cloud.panels else 5 if len(entries) < 600 else 3.5) * self.line_scale
        for chosen, opacity in ((~highlighted, 0.15), (highlighted, 0.8)):
            for index, entry in enumerate(legend.entries):
                if not entry.hidden and (mine := chosen & (entries == index)).any():
                    painter.setPen(QPen(with_alpha(entry.colour, opacity), width, c=Qt.PenCapStyle.RoundCap))
                    painter.drawPoints(to_qpolygon(points[:, mine]))

    def _paint_curves(self, painter: QPainter, any_selected: bool, weight: float) -> None:
        ink, dark = self.palette().text().color(), self.palette().base().color().lightness() < 128
        crowded, scale = len(self._curves) > _MANY_CLUSTERS, weight * self.line_scale
        usual = with_alpha(ink, 0.15 if any_selected else 0.35 if crowded else 0.8)
        for selected, curve in self._trials:
            width = (1.5 if selected else 1.0) * self.line_scale
            painter.setPen(QPen(ink if selected else usual, width, Qt.PenStyle.DashLine))
            painter.drawPolyline(to_qpolygon(self.to_screen(curve)))
        for entry, curves in sorted(self._curves, key=lambda pair: pair[0].selected):
            # A shade apart from the cluster's own points, which would swallow it.
            colour = QColor(entry.colour).lighter(135) if dark else QColor(entry.colour).darker(150)
            pen = (
                QPen(with_alpha(colour, 0.3), 1.0)
                if any_selected
                else QPen(colour, 1.0 if crowded else max(1.0, 1.5 * scale))
            )
            painter.setPen(QPen(ink, 2.4 * scale) if entry.selected else pen)
            for curve in curves:
                painter.drawPolyline(to_qpolygon(self.to_screen(curve)))

    def _paint_names(self, painter: QPainter, on_peaks: bool) -> None:
        """The selected and the large come first; a name that would cover or repeat another is left out."""
        crowded = len(self._curves) > _MANY_CLUSTERS
        painter.setFont(small_font(self.font(), 0.68 if crowded else 0.8, bold=not crowded))
        any_selected = self.lasso is not None or any(entry.selected for entry, _ in self._curves)
        named: set[str] = set()
        taken: list[QRectF] = []
        for entry, (curve,) in sorted(self._curves, key=lambda pair: (not pair[0].selected, -pair[0].share)):
            if entry.name in named and not entry.selected:
                continue
            points, name = self.to_screen(curve), entry.short_name
            anchor = points[:, points[1].argmin()] if on_peaks else points[:, :-1].mean(axis=1)
            for point in [anchor] if crowded and not entry.selected else [anchor, *points[:, 6:-1:12].T]:
                box = chip_rect(painter, QPointF(*point.tolist()), name)
                if not any(map(box.adjusted(-2, -2, 2, 2).intersects, taken)):
                    self._chips.append((box, entry))
                    named.add(entry.name)
                    taken.append(box)
                    painter.setOpacity(0.45 if any_selected and not entry.selected else 1.0)
                    ring = self.palette().text().color() if entry.selected else None
                    draw_chip(painter, box, name, entry.colour, ring)
                    break
        painter.setOpacity(1.0)

    def _paint_panels(self, painter: QPainter, frame: ScatterFrame) -> None:
        painter.setFont(small_font(self.font(), 0.8))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        metrics = painter.fontMetrics()
        names = list(dict.fromkeys(name for each in frame.cloud.projections for name in each.names))
        short = dict(zip(names, short_names(names), strict=True))
        for (x, y), projection in zip(frame.cloud.panels, frame.cloud.projections, strict=True):
            panel = self.screen_rect(Extent(x, x + 1, y, y + 1))
            painter.setPen(self.palette().mid().color())
            painter.drawRect(panel)
            painter.setPen(self.palette().placeholderText().color())
            sides = ((y, panel.width(), 0, 0), (x, panel.height(), -90, -metrics.height()))
            for name, (offset, length, angle, shift) in zip(projection.names, sides, strict=True):
                if offset == 0:
                    painter.save()
                    painter.translate(panel.bottomLeft())
                    painter.rotate(angle)
                    text = metrics.elidedText(short[name], Qt.TextElideMode.ElideMiddle, int(length))
                    painter.drawText(QRectF(0, shift, length, metrics.height()), CENTRED, text)
                    painter.restore()

    def _paint_markers(self, painter: QPainter, projection: Projection) -> None:
        if len(projection.axes) == 1:
            return
        lasso = self.lasso
        drawn_here = (
            lasso is not None and lasso.axes is not None and np.array_equal(lasso.axes.T, projection.axes)
        )
        if lasso is not None and drawn_here and np.array_equal(np.asarray(lasso.offset), projection.offset):
            draw_outline(painter, to_qpolygon(self.to_screen(lasso.outline.T)), dashed=True)
        if self.target is not None and len(self.target) == projection.axes.shape[1] and not self.underMouse():
            draw_target(painter, QPointF(*self.to_screen(projection.project(self.target[None]))[:, 0]))


class ScatterView(CanvasView):
    canvas: ScatterCanvas

    def __init__(self, state: AppState) -> None:
        super().__init__(state, "Scatter plot", ScatterCanvas())
        self.kind, self.x_axis, self.y_axis = map(combo_box, ("Plane", "Horizontal axis", "Vertical axis"))
        set_items(self.kind, ((title, kind) for kind, title in _KINDS.items()), "pair")
        self._tools = [self.kind, self.x_axis, self.y_axis, self.lasso, self.fit, self.export_button()]
        self.by_class = class_colour_button(self)
        self.lay_out([*self._tools[:3], None, self.by_class, *self._tools[3:]], self.canvas)
        self._sample: Sample | None = None
        self._names: tuple[str, ...] = ()
        self._renderers: list[ScatterRenderer] = []
        """One for drafts and, for a large sample, one for all its points."""
        self._stride = 1
        self._request: ScatterRequest | None = None
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._complete)
        for box in (self.kind, self.x_axis, self.y_axis):
            box.currentIndexChanged.connect(self._change_plane)
        # Zooming to fit passes through `show_extent`, so the view is judged once it has settled.
        self.canvas.view_changed.connect(self._redraw_if_moved, Qt.ConnectionType.QueuedConnection)
        self.canvas.hovered.connect(self._hover)
        self.canvas.clicked.connect(self._click)
        self.canvas.drawn.connect(self._enclose)

    def refresh(self) -> None:
        view_state = self.state.view_state.value
        canvas = self.canvas
        lasso = self.state.selection.region.value
        canvas.set_message("" if view_state else f"No clusters yet.\n{NO_RUN}")
        if (view_state.sample if view_state else None) is not self._sample:
            self._set_sample(view_state)
        for tool in self._tools:
            tool.setEnabled(view_state is not None)
        self.kind.setVisible(len(self._names) != 1)
        for box in (self.x_axis, self.y_axis):
            box.setVisible(len(self._names) > 1 and self.kind.currentData() == "pair")
        if view_state is None:
            return
        canvas.lasso, canvas.line_scale = lasso, self.state.theme.scale
        selected = self.state.selected_ids
        request = self._request = ScatterRequest(
            view_state.snapshot,
            view_state.classifier,
            self.state.labels.class_legend(selected) or selection_legend(view_state, selected),
            PlaneChoice(self.kind.currentData(), (self.x_axis.currentData(), self.y_axis.currentData())),
            self._size(),
            None if canvas.zoomed_to_fit else canvas.extent(),
            lasso.rows if lasso else None,
            lasso.pixels if lasso else None,
        )
        renderer = self._renderers[0]
        self._debounce.stop()
        self.state.tasks.latest((id(self), "draft"), lambda: renderer.frame(request), self._show_draft)

    def follow_document(self) -> None:
        super().follow_document()
        self._set_sample(None)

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

    def _set_sample(self, view_state: ViewState | None) -> None:
        for job in ("draft", "complete"):
            self.state.tasks.cancel((id(self), job))
        self._sample, self._request = view_state.sample if view_state else None, None
        self.canvas.show_frame(None)
        self.canvas.zoomed_to_fit = True
        if view_state is None:
            self._renderers = []
            return
        pixels, bands = view_state.sample.pixels, view_state.document.feature_scene.bands
        names = tuple(short_band_names([band.name for band in bands]))
        strides = dict.fromkeys([-(-len(pixels) // _DRAFT_POINTS), 1])
        self._renderers = [ScatterRenderer(pixels, names, stride) for stride in strides]
        if names != self._names:
            self._names = names
            choices = [*names, *(f"Component {i + 1}" for i in range(min(len(names), _MAX_COMPONENTS)))]
            defaults = (*default_axes(pixels, bands), 0)
            for box, chosen in zip((self.x_axis, self.y_axis), defaults, strict=False):
                set_items(box, ((name, index) for index, name in enumerate(choices)), chosen)

    def _size(self) -> tuple[float, float]:
        area, resolution = self.canvas.area(), self.devicePixelRatioF() / self.state.theme.scale
        return area.height() * resolution, area.width() * resolution

    def _show_draft(self, frame: ScatterFrame) -> None:
        if self._request and frame.request.plane == self._request.plane:
            self._stride = self._renderers[0].stride
            self.canvas.show_frame(frame)
            if self._stride > 1 and frame.request is self._request:
                self._debounce.start()

    def _complete(self) -> None:
        if (draft := self.canvas.frame) is not None:
            work = partial(self._renderers[-1].frame, draft.request, draft.cloud)
            self.state.tasks.latest((id(self), "complete"), work, self._show_complete)

    def _show_complete(self, frame: ScatterFrame) -> None:
        if frame.request is self._request:
            self._stride = 1
            self.canvas.show_frame(frame)

    def _change_plane(self) -> None:
        self.canvas.zoomed_to_fit = True
        self.invalidate()

    def _redraw_if_moved(self) -> None:
        extent = None if self.canvas.zoomed_to_fit else self.canvas.extent()
        if self._request and (self._request.extent, self._request.size) != (extent, self._size()):
            self.invalidate()

    def _tolerance(self) -> tuple[float, float]:
        width, height = self.canvas.box.viewPixelSize()
        return _CLICK_TOLERANCE * width, _CLICK_TOLERANCE * height

    def _hover(self, x: float, y: float) -> None:
        view_state = self.state.view_state.value
        frame = self.canvas.frame
        tolerance = self._tolerance()
        stride = self._stride

        def describe() -> Hover | None:
            row = frame.cloud.nearest(x, y, tolerance) if frame else None
            if view_state is None or row is None:
                return None
            return hover_on_sample(view_state, row * stride)

        self.update_hover(describe if view_state and view_state.sample is self._sample else None)

    def _click(self, x: float, y: float, extend: bool) -> None:
        view_state, frame = self.state.view_state.value, self.canvas.frame
        if view_state is None or frame is None or view_state.sample is not self._sample:
            return
        if entry := self.canvas.name_at(x, y):
            self.select(entry.ids[0], extend)
        elif (row := frame.cloud.nearest(x, y, self._tolerance())) is None:
            self.select(None, extend)
        else:
            self.select(view_state.cluster_of(view_state.sample.pixels[row * self._stride]), extend)

    def use_double_click(self, x: float, y: float) -> bool:
        """In the matrix of plots, it opens one of them."""
        projection = self.canvas.projection_at(x, y)
        if projection is not None and self.canvas.frame and self.canvas.frame.cloud.panels:
            for box, name in zip((self.x_axis, self.y_axis), projection.names, strict=True):
                box.setCurrentIndex(box.findText(name))
            self.kind.setCurrentIndex(self.kind.findData("pair"))
            return True
        return False

    def _enclose(self, gesture: str, outline: Floats) -> None:
        if projection := self.canvas.projection_at(*outline.mean(axis=0)):
            self.select_region(lambda sample: Lasso.in_plane(sample, projection, outline))
