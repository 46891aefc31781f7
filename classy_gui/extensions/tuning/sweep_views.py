"""A sweep's results: a heat map whose cells hold the maps, and a curve for each measure."""

import html
import math
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QModelIndex, QPersistentModelIndex, QRectF, QSizeF, Qt, Signal
from PySide6.QtGui import QColor, QKeyEvent, QPainter, QPalette, QPen, QResizeEvent
from PySide6.QtWidgets import (
    QGridLayout,
    QLabel,
    QSizePolicy,
    QStyledItemDelegate,
    QStyleOptionViewItem,
    QTableWidget,
    QTableWidgetItem,
    QWidget,
)

from classy_core.colours import distinct_colour
from classy_core.tuning.axes import Axis
from classy_core.tuning.sweep_result import METRICS, GridPoint, Metric, RunMetrics, SweepResult, heat_levels
from classy_gui.theme import Theme, tooltip_text
from classy_gui.widgets.drawing import CENTRED, small_font, text_colour_on, to_qimage, with_alpha
from classy_gui.widgets.plots import ThemedPlot
from classy_gui.widgets.text import rich_label

_SMALLEST_LINES = 4
_CAPTION_LINES = 4.4


class _Tile(NamedTuple):
    point: GridPoint
    outcome: RunMetrics | None
    caption: str
    heat: float
    best: bool


class SweepGrid(QTableWidget):
    """Columns are the first setting's values. Rows are the second's, or else the seeds."""

    chosen = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.tiles: dict[tuple[int, int], _Tile] = {}
        self.setAccessibleName("Runs of the sweep")
        self.setItemDelegate(_TilePainter(self))
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setSelectionMode(self.SelectionMode.SingleSelection)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setCornerButtonEnabled(False)
        self.viewport().setCursor(Qt.CursorShape.PointingHandCursor)
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setSectionsClickable(False)
            header.setSectionResizeMode(header.ResizeMode.Stretch)
        self.cellClicked.connect(self._choose)

    def populate(self, result: SweepResult, measure: Metric, seed: int) -> None:
        """With two settings a cell has the mean over the seeds, and the map of `seed`."""
        across, down = result.axes[0], result.axes[1:]
        values = (result.means(measure) if down else result.values(measure).filled(np.nan)).T
        names = down[0].texts if down else [f"Seed {each}" for each in result.seeds]
        self.setRowCount(len(names))
        self.setColumnCount(len(across.values))
        self.setVerticalHeaderLabels(_titled(down[0], "\n") if down else names)
        self.setHorizontalHeaderLabels(_titled(across, ": " if len(across.values) < 5 else "\n"))
        heat, best, self.tiles = heat_levels(values), result.best(measure), {}
        for row, column in np.ndindex(values.shape):
            point = GridPoint((column, row), seed) if down else GridPoint((column,), result.seeds[row])
            outcome, is_best = result.outcomes.get(point), point.cell == best
            caption = "refused" if point in result.problems else measure.text(float(values[row, column]))
            self.tiles[row, column] = _Tile(point, outcome, caption, float(heat[row, column]), is_best)
            item = QTableWidgetItem(caption)
            item.setToolTip(tooltip_text(_account(result, point)))
            self.setItem(row, column, item)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self._choose(self.currentRow(), self.currentColumn())
        else:
            super().keyPressEvent(event)

    def resizeEvent(self, event: QResizeEvent) -> None:
        for header in (self.horizontalHeader(), self.verticalHeader()):
            header.setMinimumSectionSize(_SMALLEST_LINES * self.fontMetrics().height())
        super().resizeEvent(event)

    def _choose(self, row: int, column: int) -> None:
        if (tile := self.tiles.get((row, column))) and tile.outcome:
            self.chosen.emit(tile.point)


class _TilePainter(QStyledItemDelegate):
    def __init__(self, grid: SweepGrid) -> None:
        super().__init__(grid)
        self._grid = grid

    def paint(
        self, painter: QPainter, option: QStyleOptionViewItem, index: QModelIndex | QPersistentModelIndex
    ) -> None:
        grid = self._grid
        if (tile := grid.tiles.get((index.row(), index.column()))) is None:
            return
        box, line = QRectF(grid.visualRect(index)).adjusted(1, 1, -1, -1), grid.fontMetrics().height()
        ground = _heated(grid.palette(), tile.heat)
        painter.save()
        painter.fillRect(box, ground)
        # In a wide cell the figure stands beside the map, which leaves the map the whole height.
        beside = box.width() > box.height() + _CAPTION_LINES * line
        room = box.adjusted(3, 3, -_CAPTION_LINES * line if beside else -3, -3 if beside else -line)
        words = box.adjusted(room.width(), 0, 0, 0) if beside else box.adjusted(0, box.height() - line, 0, 0)
        if tile.outcome:
            image, target = to_qimage(tile.outcome.picture), QRectF(room)
            target.setSize(QSizeF(image.size()).scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio))
            target.moveCenter(room.center())
            # The rim parts blue water from a blue cell.
            painter.fillRect(target.adjusted(-1, -1, 1, 1), grid.palette().base())
            painter.drawImage(target, image)
        painter.setPen(text_colour_on(ground))
        painter.setFont(small_font(grid.font(), 0.9, tile.best))
        painter.drawText(words, CENTRED, f"★ {tile.caption}" if tile.best else tile.caption)
        if index == grid.currentIndex():
            painter.setPen(QPen(grid.palette().text(), 2))
            painter.drawRect(box.adjusted(1, 1, -1, -1))
        painter.restore()


def _titled(axis: Axis, between: str) -> list[str]:
    return [f"{axis.setting.label}{between}{axis.texts[0]}", *axis.texts[1:]]


def _heated(palette: QPalette, level: float) -> QColor:
    """One hue, because a ramp of many would compete with the maps."""
    if math.isnan(level):
        return palette.window().color()
    cold, hot = (np.array(brush.color().getRgb()) for brush in (palette.base(), palette.highlight()))
    return QColor(*np.rint(cold + (0.08 + 0.92 * level) * (hot - cold)).astype(int).tolist())


def _account(result: SweepResult, point: GridPoint) -> str:
    title = f"{result.title(point.cell)}, seed {point.seed}"
    if (outcome := result.outcomes.get(point)) is None:
        return f"{title}\n{result.problems.get(point, 'Not run yet.')}"
    values = [(measure, getattr(outcome, measure.name)) for measure in result.measures]
    lines = [f"{measure.label}: {measure.text(value)}" for measure, value in values if math.isfinite(value)]
    return "\n".join([title, *lines, *outcome.warnings, "Click to open this run."])


class SweepCurves(QWidget):
    """A line through the means for each value of the second setting, and a dot for each run."""

    chosen = Signal(object)

    def __init__(self, theme: Theme) -> None:
        super().__init__()
        self._theme = theme
        self.plots = {measure: ThemedPlot() for measure in METRICS}
        self._titles = {measure: QLabel(measure.axis_title) for measure in METRICS}
        self._key = rich_label()
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        for column, measure in enumerate(METRICS):
            title = self._titles[measure]
            title.setAlignment(Qt.AlignmentFlag.AlignCenter)
            title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
            title.setToolTip(tooltip_text(measure.help))
            self.plots[measure].setAccessibleName(measure.label)
            grid.addWidget(title, 0, column)
            grid.addWidget(self.plots[measure], 1, column)
        grid.addWidget(self._key, 2, 0, 1, -1)
        grid.setRowStretch(1, 1)
        self._grid = grid

    def populate(self, result: SweepResult) -> None:
        colours, down = [self._theme.colours.accent], result.axes[1:]
        for _ in down[0].values[1:] if down else ():
            colours.append(distinct_colour(colours))
        available = result.measures
        for column, (measure, plot) in enumerate(self.plots.items()):
            visible = measure in available
            self._grid.setColumnStretch(column, int(visible))
            self._titles[measure].setFont(small_font(self.font(), 0.9, bold=True))
            self._titles[measure].setVisible(visible)
            plot.setVisible(visible)
            plot.clear()
            if visible:
                self._draw(plot, result, measure, colours)
        self._key.setVisible(bool(down))
        if down:
            keys = (
                f'<span style="color: {colour}">━●</span>&nbsp;{html.escape(text)}'
                for colour, text in zip(colours, down[0].texts, strict=True)
            )
            self._key.setText(f"{html.escape(down[0].setting.label)}: &nbsp; {' &nbsp; '.join(keys)}")

    def _draw(self, plot: ThemedPlot, result: SweepResult, measure: Metric, colours: list[str]) -> None:
        across, scale = result.axes[0], measure.scale
        means = scale * result.means(measure).reshape(len(across.values), -1)
        for line, colour in zip(means.T, colours, strict=True):
            known, pen = np.flatnonzero(np.isfinite(line)), pg.mkPen(colour, width=2 * self._theme.scale)
            plot.addItem(pg.PlotCurveItem(known, line[known], pen=pen, antialias=True))
        spots = [
            {
                "pos": (point.cell[0], scale * getattr(outcome, measure.name)),
                "brush": with_alpha(colours[point.cell[1] if point.cell[1:] else 0], 0.6),
                "data": number,
            }
            for number, (point, outcome) in enumerate(result.outcomes.items())
            if np.isfinite(getattr(outcome, measure.name))
        ]
        points: list[GridPoint] = list(result.outcomes)
        dots = pg.ScatterPlotItem(spots, size=7 * self._theme.scale, pen=None)
        dots.sigClicked.connect(lambda _, hit, __: self.chosen.emit(points[hit[0].data()]))
        plot.addItem(dots)
        last = len(across.values) - 1
        named = sorted({0, last // 2, last})
        plot.getAxis("bottom").setTicks([[(index, across.texts[index]) for index in named]])
        plot.getAxis("bottom").setStyle(hideOverlappingLabels=False)
        plot.setXRange(-0.15 * last - 0.2, 1.15 * last + 0.2, padding=0)
