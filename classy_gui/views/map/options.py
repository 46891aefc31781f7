"""The pop-up in which the map's bands, stretch and furniture are chosen."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QCheckBox, QFormLayout, QFrame, QWidget

from classy_core.display.composite import STRETCHES, band_combinations
from classy_gui.views.map.canvas import MapCanvas
from classy_gui.widgets.controls import choice_box, fill


class MapOptions(QFrame):
    def __init__(self, canvas: MapCanvas, parent: QWidget) -> None:
        super().__init__(parent, Qt.WindowType.Popup)
        self.setFrameShape(QFrame.Shape.StyledPanel)
        self._canvas = canvas
        self._combinations: dict[str, tuple[int, ...]] = {}
        self.combination, self.stretch = choice_box("Composite"), choice_box("Stretch")
        self.channels = [choice_box(name) for name in ("Red", "Green", "Blue")]
        self.legend, self.scale_bar = QCheckBox("Legend"), QCheckBox("Scale bar")
        form = QFormLayout(self)
        for box in (self.combination, *self.channels, self.stretch):
            form.addRow(box.accessibleName(), box)
        for switch in (self.legend, self.scale_bar):
            switch.setChecked(True)
            form.addRow("", switch)
        self.combination.currentIndexChanged.connect(self._choose_combination)
        for box in (*self.channels, self.stretch):
            box.currentIndexChanged.connect(self._choose_bands)

    def showEvent(self, event: QShowEvent) -> None:
        self._offer()
        self.adjustSize()

    def _offer(self) -> None:
        canvas = self._canvas
        if canvas.document is None:
            return
        bands = canvas.document.scene.bands
        self._combinations = {**band_combinations(bands), "Grey": canvas.bands[:1] * 3}
        current = next(
            (name for name, chosen in self._combinations.items() if chosen == canvas.bands), "Custom"
        )
        self._combinations.setdefault(current, canvas.bands)
        fill(self.combination, ((name, name) for name in self._combinations), current)
        for box, chosen in zip(self.channels, canvas.bands, strict=True):
            fill(box, ((band.name, index) for index, band in enumerate(bands)), chosen)
        fill(self.stretch, ((name, name) for name in STRETCHES), canvas.stretch)

    def _choose_combination(self) -> None:
        self._canvas.set_composite(self._combinations[self.combination.currentData()], self._canvas.stretch)
        self._offer()

    def _choose_bands(self) -> None:
        self._canvas.set_composite(
            tuple(box.currentData() for box in self.channels), self.stretch.currentData()
        )
        self._offer()
