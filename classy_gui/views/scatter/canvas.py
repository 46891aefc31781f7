"""Paints a scatter plot's frame: points, ellipses with names, trials and the lasso."""

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QImage, QPainter, QPen

from classy_core.arrays import Floats
from classy_core.display.cloud import Extent
from classy_core.display.lasso import Region
from classy_core.display.legend import Entry
from classy_core.display.projections import Projection
from classy_core.display.scatter import Frame
from classy_gui.widgets.canvas import Canvas
from classy_gui.widgets.drawing import (
    CENTRED,
    chip_rect,
    draw_chip,
    draw_outline,
    draw_target,
    faded,
    image_of,
    polygon_of,
    short_names,
    small_font,
)

# Beyond so many curves, a matrix shows only those of the selected clusters.
_MOST_CURVES = 160
# With more clusters than this, names and lines are lighter, to leave the points in view.
_CROWD = 14


class ScatterCanvas(Canvas):
    def __init__(self) -> None:
        super().__init__()
        self.frame: Frame | None = None
        self.lasso: Region | None = None
        self.target: Floats | None = None
        """The features of a pixel to point out."""
        self.shows_ellipses = True
        self._image: QImage | None = None
        self._curves: list[tuple[Entry, list[Floats]]] = []
        self._trials: list[tuple[bool, Floats]] = []
        """Each with whether it concerns a selected cluster."""
        self._chips: list[tuple[QRectF, Entry]] = []

    def show_frame(self, frame: Frame | None) -> None:
        self.frame = frame
        if frame is not None:
            cloud = frame.cloud
            self._image = None if frame.picture is None else image_of(frame.picture)
            self._trace(frame)
            self.show_axes(not cloud.tiles)
            self.box.setAspectLocked(cloud.keeps_shape)
            self.set_titles(*(("", "") if cloud.tiles else (*cloud.projections[0].names, "Density")[:2]))
            if self.at_home:
                self.go_home()
        self.redraw()

    def home(self) -> Extent | None:
        if self.frame is None:
            return None
        if not self.frame.cloud.tiles:
            return self.frame.extent if self.frame.request.extent is None else self.frame.cloud.extent
        side, line = self.frame.cloud.extent.right, self.fontMetrics().height() + 2
        left, bottom = (
            side * line / max(room - line, 1) for room in (self.area().width(), self.area().height())
        )
        return Extent(-left, side * 1.01, -bottom, side * 1.01)

    def projection_at(self, x: float, y: float) -> Projection | None:
        if self.frame is None:
            return None
        cloud, tile = self.frame.cloud, (int(np.floor(x)), int(np.floor(y)))
        if not cloud.tiles:
            return cloud.projections[0]
        return cloud.projections[cloud.tiles.index(tile)] if tile in cloud.tiles else None

    def name_at(self, x: float, y: float) -> Entry | None:
        point = QPointF(*self.to_screen(np.array([x, y])))
        return next((entry for box, entry in self._chips if box.contains(point)), None)

    def paint_plane(self, painter: QPainter) -> None:
        self._chips = []
        if (frame := self.frame) is None:
            return
        painter.setFont(small_font(painter.font(), 0.8, bold=True))
        if self._image is None:
            self._paint_points(painter, frame)
        else:
            painter.drawImage(self.screen_rect(frame.extent), self._image)
        if self.shows_ellipses:
            self._paint_curves(painter, frame.raised is not None, 0.6 if frame.cloud.tiles else 1.0)
        if frame.cloud.tiles:
            self._paint_tiles(painter, frame)
        elif self.shows_ellipses:
            self._paint_names(painter, len(frame.cloud.projections[0].axes) == 1)
        for projection in frame.cloud.projections:
            self._paint_pointers(painter, projection)

    def _trace(self, frame: Frame) -> None:
        cloud, snapshot = frame.cloud, frame.request.snapshot
        entries = [entry for entry in frame.request.legend.entries if not entry.hidden]
        if cloud.tiles and len(entries) * len(cloud.tiles) > _MOST_CURVES:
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

    def _paint_points(self, painter: QPainter, frame: Frame) -> None:
        points, legend = self.to_screen(frame.cloud.positions), frame.request.legend
        entries = legend.entry_of_place[frame.places]
        raised = np.ones(len(entries), bool) if frame.raised is None else frame.raised
        width = (3 if frame.cloud.tiles else 5 if len(entries) < 600 else 3.5) * self.line_scale
        for chosen, opacity in ((~raised, 0.15), (raised, 0.8)):
            for place, entry in enumerate(legend.entries):
                if not entry.hidden and (mine := chosen & (entries == place)).any():
                    painter.setPen(QPen(faded(entry.colour, opacity), width, c=Qt.PenCapStyle.RoundCap))
                    painter.drawPoints(polygon_of(points[:, mine]))

    def _paint_curves(self, painter: QPainter, any_selected: bool, weight: float) -> None:
        ink, dark = self.palette().text().color(), self.palette().base().color().lightness() < 128
        crowded, scale = len(self._curves) > _CROWD, weight * self.line_scale
        usual = faded(ink, 0.15 if any_selected else 0.35 if crowded else 0.8)
        for selected, curve in self._trials:
            width = (1.5 if selected else 1.0) * self.line_scale
            painter.setPen(QPen(ink if selected else usual, width, Qt.PenStyle.DashLine))
            painter.drawPolyline(polygon_of(self.to_screen(curve)))
        for entry, curves in sorted(self._curves, key=lambda pair: pair[0].selected):
            # A shade apart from the cluster's own points, which would swallow it.
            colour = QColor(entry.colour).lighter(135) if dark else QColor(entry.colour).darker(150)
            pen = (
                QPen(faded(colour, 0.3), 1.0)
                if any_selected
                else QPen(colour, 1.0 if crowded else max(1.0, 1.5 * scale))
            )
            painter.setPen(QPen(ink, 2.4 * scale) if entry.selected else pen)
            for curve in curves:
                painter.drawPolyline(polygon_of(self.to_screen(curve)))

    def _paint_names(self, painter: QPainter, on_peaks: bool) -> None:
        """The selected and the large come first; a name that would cover another is left out."""
        crowded = len(self._curves) > _CROWD
        painter.setFont(small_font(self.font(), 0.68 if crowded else 0.8, bold=not crowded))
        any_selected = self.lasso is not None or any(entry.selected for entry, _ in self._curves)
        for entry, (curve,) in sorted(self._curves, key=lambda pair: (not pair[0].selected, -pair[0].share)):
            points = self.to_screen(curve)
            anchor = points[:, points[1].argmin()] if on_peaks else points[:, :-1].mean(axis=1)
            painter.setOpacity(0.45 if any_selected and not entry.selected else 1.0)
            for place in [anchor] if crowded and not entry.selected else [anchor, *points[:, 6:-1:12].T]:
                box = chip_rect(painter, QPointF(*place), entry.name)
                if not any(box.adjusted(-2, -2, 2, 2).intersects(other) for other, _ in self._chips):
                    self._chips.append((box, entry))
                    ring = self.palette().text().color() if entry.selected else None
                    draw_chip(painter, box, entry.name, entry.colour, ring)
                    break
        painter.setOpacity(1.0)

    def _paint_tiles(self, painter: QPainter, frame: Frame) -> None:
        painter.setFont(small_font(self.font(), 0.8))
        painter.setBrush(Qt.BrushStyle.NoBrush)
        metrics = painter.fontMetrics()
        names = list(dict.fromkeys(name for each in frame.cloud.projections for name in each.names))
        short = dict(zip(names, short_names(names), strict=True))
        for (x, y), projection in zip(frame.cloud.tiles, frame.cloud.projections, strict=True):
            tile = self.screen_rect(Extent(x, x + 1, y, y + 1))
            painter.setPen(self.palette().mid().color())
            painter.drawRect(tile)
            painter.setPen(self.palette().placeholderText().color())
            sides = ((y, tile.width(), 0, 0), (x, tile.height(), -90, -metrics.height()))
            for name, (place, length, angle, shift) in zip(projection.names, sides, strict=True):
                if place == 0:
                    painter.save()
                    painter.translate(tile.bottomLeft())
                    painter.rotate(angle)
                    text = metrics.elidedText(short[name], Qt.TextElideMode.ElideMiddle, int(length))
                    painter.drawText(QRectF(0, shift, length, metrics.height()), CENTRED, text)
                    painter.restore()

    def _paint_pointers(self, painter: QPainter, projection: Projection) -> None:
        if len(projection.axes) == 1:
            return
        lasso = self.lasso
        drawn_here = (
            lasso is not None and lasso.axes is not None and np.array_equal(lasso.axes.T, projection.axes)
        )
        if lasso is not None and drawn_here and np.array_equal(np.asarray(lasso.offset), projection.offset):
            draw_outline(painter, polygon_of(self.to_screen(lasso.outline.T)), dashed=True)
        if self.target is not None and len(self.target) == projection.axes.shape[1] and not self.underMouse():
            draw_target(painter, QPointF(*self.to_screen(projection.of(self.target[None]))[:, 0]))
