"""A pyqtgraph plot without its menus and buttons, in the application's colours."""

import html

import pyqtgraph as pg
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QSizePolicy

from classy_gui.widgets.drawing import faded, small_font


class PlainPlot(pg.PlotWidget):
    _built = False

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        plot = self.getPlotItem()
        plot.hideButtons()
        plot.setMouseEnabled(False, False)
        plot.layout.setContentsMargins(2, 6, 8, 2)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self._titles = ("", "")
        for axis in self._axes():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(maxTickLevel=1, tickLength=3)
        self._built = True
        self._dress()

    def set_titles(self, across: str, up: str) -> None:
        """Name the axes, in plain text."""
        if (across, up) != self._titles:
            self._titles = (across, up)
            self._dress()

    def show_axes(self, shown: bool) -> None:
        plot = self.getPlotItem()
        plot.showAxis("bottom", shown)
        plot.showAxis("left", shown)
        plot.layout.setContentsMargins(*((2, 6, 8, 2) if shown else (0, 0, 0, 0)))

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        if self._built and event.type() in (QEvent.Type.PaletteChange, QEvent.Type.FontChange):
            self._dress()

    def _axes(self) -> list[pg.AxisItem]:
        return [self.getPlotItem().getAxis(side) for side in ("bottom", "left")]

    def _dress(self) -> None:
        muted, font = self.palette().placeholderText().color(), small_font(self.font())
        self.setBackground(self.palette().base().color())
        for axis, title in zip(self._axes(), self._titles, strict=True):
            axis.setPen(faded(muted, 0.6))
            axis.setTextPen(muted)
            axis.setTickFont(font)
            axis.label.setFont(font)
            axis.setLabel(html.escape(title), color=muted.name())
