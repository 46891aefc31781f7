"""A scene to pan and zoom. Only the visible part is read and rendered, off the GUI thread."""

from collections.abc import Iterable

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, QTimer, Signal
from PySide6.QtGui import QMouseEvent, QPainter, QRegion, QResizeEvent
from PySide6.QtWidgets import QToolButton

from classy_core.arrays import Floats
from classy_core.display.composite import STRETCHES, Composite, default_bands
from classy_core.display.layers import MapMarkers
from classy_core.display.viewport import Extent, Tile, Viewport, pixel_width_metres
from classy_core.scene.scene import Window
from classy_gui.state.document import Document
from classy_gui.views.map.overlays import (
    LegendLayout,
    MapLegend,
    draw_lasso,
    draw_legend,
    draw_marks,
    draw_scale_bar,
    draw_swipe,
    lay_out_legend,
)
from classy_gui.views.map.render_cache import RenderCache, TileRenderer
from classy_gui.widgets.controls import tool_button
from classy_gui.widgets.drawing import draw_readout, draw_target, to_qpolygon
from classy_gui.widgets.plots import Canvas
from classy_gui.worker import TaskRunner

_DEBOUNCE_MS = 50
_SWIPE_TOLERANCE = 8
_PIXEL_MAGNIFICATION = 6
_FLICKER_MS = 400
# A patch is shown with this many times its own width around it, to be seen in context.
_PATCH_CONTEXT = 1.6
_MAX_PATCH_MAGNIFICATION = 14


class MapCanvas(Canvas):
    """x is the column and y the row. A coarse overview fills in until the visible window has been read."""

    composite_changed = Signal()

    # pyqtgraph resizes the widget while it is being built.
    _legend: MapLegend | None = None

    def __init__(self, tasks: TaskRunner) -> None:
        super().__init__()
        self.show_axes(False)
        self.box.setAspectLocked(True)
        self.box.invertY(True)
        self.document: Document | None = None
        self.bands: tuple[int, ...] = ()
        self.stretch = STRETCHES[0]
        self.opacity = 1.0
        self.swipe: float | None = None
        """The share of the width, from the left, in which the bare image shows."""
        self.shows_overlay = True
        self.shows_scale = True
        self.marks: Iterable[MapMarkers] = ()
        self.lasso: Floats | None = None
        self.target: tuple[int, int] | None = None
        self._tasks = tasks
        self._cache = RenderCache(tasks, self)
        self._cache.changed.connect(self._cache_changed)
        self._legend_layout: LegendLayout | None = None
        self._flicker = QTimer(self, singleShot=True, interval=_FLICKER_MS)
        self._flicker.timeout.connect(self._end_flicker_phase)
        self._metres: tuple[float | None] | None = None
        self._swiping = False
        self._linked: list[MapCanvas] = []
        self._following = False
        self._debounce = QTimer(self, singleShot=True, interval=_DEBOUNCE_MS)
        self._debounce.timeout.connect(self._read_detail)
        self.view_changed.connect(self._view_moved)

    @property
    def legend(self) -> MapLegend | None:
        return self._legend

    @legend.setter
    def legend(self, legend: MapLegend | None) -> None:
        self._legend = legend
        self._fit_legend()

    @property
    def overview(self) -> Tile | None:
        """The whole scene, at the finest resolution that has been read."""
        whole = self.document.scene.grid.whole if self.document else None
        return next((tile for tile in self._cache.read_tiles if tile.viewport.window == whole), None)

    @property
    def tile(self) -> Tile | None:
        """The finest pixels on display."""
        return next((rendered.tile for rendered in self._cache.finest_first), None)

    @property
    def rendered_by(self) -> TileRenderer | None:
        """The renderer whose picture of the finest pixels is on display."""
        return next((rendered.renderer for rendered in self._cache.finest_first), None)

    @property
    def up_to_date(self) -> bool:
        return self.tile is not None and self.rendered_by is self._cache.renderer

    @property
    def problem(self) -> str:
        """Why a part of the map is missing, such as a file that ends too soon."""
        return next(iter(self._cache.problems.values()), "")

    @property
    def magnification(self) -> float:
        extent = self.extent()
        return max(self.area().width(), 1) / (extent.right - extent.left)

    def set_document(self, document: Document | None) -> None:
        """Nothing shows until `set_renderer` has been called too."""
        if document is self.document:
            return
        before, self.document, self._metres = self.document, document, None
        self._tasks.cancel((id(self), "scale"))
        if document and (before is None or before.scene.bands != document.scene.bands):
            self.bands = default_bands(document.scene.bands)
        self._cache.open(document, self._composite())
        self._legend_layout = None
        self._fit_legend()
        if document and (before is None or before.scene.grid != document.scene.grid):
            self.zoom_to_fit()

    def set_renderer(self, renderer: TileRenderer | None) -> None:
        self._cache.render_with(renderer)

    def set_composite(self, bands: tuple[int, ...], stretch: str) -> None:
        self.bands, self.stretch = bands, stretch
        self._cache.render_with(self._cache.renderer, self._composite())
        self.composite_changed.emit()

    def show_swipe(self, on: bool) -> None:
        self.swipe = 0.5 if on else None
        self.redraw()

    def link(self, other: "MapCanvas") -> None:
        """Pan and zoom together from now on."""
        self._linked.append(other)
        other._linked.append(self)
        self._view_moved()

    def centre_on(self, row: int, column: int) -> None:
        """Zooms in too, if single pixels cannot be made out."""
        self._set_view(column + 0.5, row + 0.5, max(self.magnification, _PIXEL_MAGNIFICATION))

    def zoom_to(self, window: Window) -> None:
        """Show a part of the scene with its surroundings, but never less of the scene than fits."""
        area, whole = self.area(), self.document.scene.grid.whole if self.document else window
        near, far = (min(area.width() / w.width, area.height() / w.height) for w in (window, whole))
        magnification = max(min(near / _PATCH_CONTEXT, _MAX_PATCH_MAGNIFICATION), far)
        if magnification == far:
            self.zoom_to_fit()
        else:
            self._set_view(window.column + window.width / 2, window.row + window.height / 2, magnification)

    def flicker(self) -> None:
        """Show the bare image for a moment."""
        if not self._flicker.isActive():
            self.shows_overlay = False
            self._flicker.start()
            self.redraw()

    def pixel_at(self, x: float, y: float) -> tuple[int, int] | None:
        grid = self.document.scene.grid if self.document else None
        on_map = self.area().contains(QPointF(*self.to_screen(np.array([x, y]))))
        return (int(y), int(x)) if grid and on_map and 0 <= y < grid.height and 0 <= x < grid.width else None

    def legend_cluster_at(self, x: float, y: float) -> int | None:
        """The cluster whose name in the legend is there."""
        point = QPointF(*self.to_screen(np.array([x, y])))
        clusters = self.legend.clusters if self.legend else ()
        return next(
            (i for i, box in zip(clusters, self.legend_boxes(), strict=False) if box.contains(point)), None
        )

    def features_at(self, row: int, column: int) -> Floats | None:
        """Those of the pixel as it is drawn; None for nodata."""
        for tile in self._cache.read_tiles:
            if cell := tile.cell(row, column):
                features = tile.features[:, cell[0], cell[1]]
                return features if np.isfinite(features).all() else None
        return None

    def full_extent(self) -> Extent | None:
        return _extent_of(self.document.scene.grid.whole) if self.document else None

    def legend_boxes(self) -> list[QRectF]:
        """Where each name of the legend is in the widget."""
        if (layout := self._legend_layout) is None:
            return []
        corner = self.area().topRight() if layout.beside else self.area().bottomLeft()
        return [box.translated(corner) for box in layout.boxes]

    def zoom(self, notches: float, about: QPointF) -> None:
        whole = self.full_extent()
        too_far = whole and self.magnification * max(whole) < 60
        if not (too_far if notches < 0 else self.magnification > 200):
            super().zoom(notches, about)

    def paint_data(self, painter: QPainter) -> None:
        self._paint_tiles(painter)
        for marks in self.marks if self.shows_overlay else ():
            draw_marks(painter, marks, self.to_screen, self.area())
        if self.lasso is not None and self.shows_overlay:
            draw_lasso(painter, to_qpolygon(self.to_screen(self.lasso.T)))
        if self.target is not None and not self.underMouse():
            draw_target(painter, QPointF(*self.to_screen(np.array(self.target[::-1]) + 0.5)))
        if (divider := self._divider_x()) is not None:
            draw_swipe(painter, self.area(), divider)
        if self.shows_scale and self._metres is not None:
            draw_scale_bar(painter, self.area(), self.magnification, self._metres[0], self.palette())
        if self.problem:
            painter.setFont(self.font())
            draw_readout(painter, self.area(), self.area().bottomLeft(), self.problem, self.palette())
        if self._legend is not None:
            painter.setClipping(False)
            painter.setFont(self.font())
            draw_legend(painter, self._legend, self.legend_boxes(), self.palette())
            painter.setClipRect(self.area())

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        super().resizeEvent(event)
        if self._legend is not None:
            self._legend_layout = None
            self._fit_legend()

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._swiping = event.button() == Qt.MouseButton.LeftButton and self._on_divider(event)
        if not self._swiping and (self.gesture is None or self.area().contains(event.position())):
            super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if self._swiping:
            self.swipe = float(np.clip(event.position().x() / self.area().width(), 0.01, 0.99))
            self.redraw()
            return
        usual = Qt.CursorShape.CrossCursor if self.gesture else Qt.CursorShape.ArrowCursor
        self.viewport().setCursor(Qt.CursorShape.SplitHCursor if self._on_divider(event) else usual)
        super().mouseMoveEvent(event)

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        self._swiping = False
        super().mouseReleaseEvent(event)

    def _fit_legend(self) -> None:
        """Its margin only grows until the next resize, so that the map does not jump as a run plays."""
        layout = None
        if self._legend is not None and self.document is not None:
            grid = self.document.scene.grid
            layout = lay_out_legend(self._legend, self.font(), self.size(), grid.width / grid.height)
            if (old := self._legend_layout) and old.beside == layout.beside and layout.boxes:
                layout = LegendLayout(old.beside, max(old.thickness, layout.thickness), layout.boxes)
        self._legend_layout = layout
        right, below = (
            (layout.thickness * layout.beside, layout.thickness * (not layout.beside)) if layout else (0, 0)
        )
        grid_layout = self.getPlotItem().layout
        if grid_layout.getContentsMargins() != (0, 0, right, below):
            grid_layout.setContentsMargins(0, 0, right, below)
            grid_layout.activate()
        self.redraw()

    def _end_flicker_phase(self) -> None:
        # The pause with the overlay back is what makes a held key flicker at an even rate.
        if not self.shows_overlay:
            self.shows_overlay = True
            self._flicker.start()
            self.redraw()

    def _divider_x(self) -> float | None:
        return None if self.swipe is None else self.area().left() + self.swipe * self.area().width()

    def _on_divider(self, event: QMouseEvent) -> bool:
        divider = self._divider_x()
        return divider is not None and abs(event.position().x() - divider) <= _SWIPE_TOLERANCE

    def _paint_tiles(self, painter: QPainter) -> None:
        free = QRegion(self.area().toAlignedRect())
        for rendered in self._cache.finest_first:
            target = self.screen_rect(_extent_of(rendered.tile.viewport.window))
            layer, highlight = rendered.layer, rendered.highlight
            painter.save()
            painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
            painter.setClipRegion(free)
            painter.drawImage(target, rendered.image)
            if (divider := self._divider_x()) is not None:
                covered = QRectF(QPointF(divider, 0), self.area().bottomRight())
                painter.setClipRect(covered, Qt.ClipOperation.IntersectClip)
            for image, opacity in ((layer, self.opacity), (highlight, 1.0)):
                if image is not None and self.shows_overlay:
                    # Outlines may be averaged; a layer may not, which would invent colours.
                    smooth = image is highlight and target.width() < 2 * image.width()
                    painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform, smooth)
                    painter.setOpacity(opacity)
                    painter.drawImage(target, image)
            painter.restore()
            free -= QRegion(target.intersected(self.area()).toRect())

    def _set_view(self, x: float, y: float, magnification: float) -> None:
        across, down = (
            max(side, 1) / 2 / magnification for side in (self.area().width(), self.area().height())
        )
        self.show_extent(Extent(x - across, x + across, y + down, y - down))

    def _view_moved(self) -> None:
        self._debounce.start()
        for other in () if self._following else self._linked:
            other._following = True
            if self.zoomed_to_fit:
                other.zoom_to_fit()
            else:
                other._set_view(*self.to_data(self.area().center()), self.magnification)
            other._following = False

    def _composite(self) -> Composite | None:
        """Stretched to the sample, so that colours change neither with the view nor as a file is decoded."""
        if self.document is None:
            return None
        return Composite.fitted(self.document.prepared.band_pixels.T[:, None], self.bands, self.stretch)

    def _read_detail(self) -> None:
        if self.document:
            resolution = self.magnification * self.devicePixelRatioF()
            self._cache.request_viewport(Viewport.visible(self.document.scene, self.extent(), resolution))

    def _cache_changed(self) -> None:
        self.redraw()
        if self.document is None or self.tile is None:
            return
        if not self._debounce.isActive():
            self._debounce.start()
        # Only now, because loading the projection library must not delay the first picture.
        if self._metres is None and not self._tasks.busy(key := (id(self), "scale")):
            grid = self.document.scene.grid
            self._tasks.latest(key, lambda: pixel_width_metres(grid), self._set_scale)

    def _set_scale(self, metres: float | None) -> None:
        self._metres = (metres,)
        self.redraw()


def _extent_of(window: Window) -> Extent:
    return Extent(window.column, window.column + window.width, window.row + window.height, window.row)


def swipe_button(canvas: MapCanvas) -> QToolButton:
    tip = "Swipe\nDrag the divider between the image and the layer."
    return tool_button("compare", tip, lambda: canvas.show_swipe(canvas.swipe is None), checkable=True)
