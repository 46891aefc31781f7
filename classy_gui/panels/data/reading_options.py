"""The Data panel's fields that override the reader: nodata, units, band axis, encoding and mask values."""

from typing import Any

from PySide6.QtCore import QRegularExpression, Signal
from PySide6.QtGui import QRegularExpressionValidator
from PySide6.QtWidgets import QComboBox, QFormLayout, QLabel, QLineEdit, QWidget

from classy_core.errors import InputError
from classy_core.scene.scene import Scene
from classy_core.scene.source import BAND_AXES, Source, parse_mask_values
from classy_gui.theme import tooltip_text
from classy_gui.widgets.code_pages import CODE_PAGES
from classy_gui.widgets.controls import WheelFilter, combo_box, hbox, make_shrinkable, set_items

_NUMBER = r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d{1,2})?"
_NOT_ZERO = r"(?=[^eE]*[1-9])"
_AXIS_TITLES = dict(zip(BAND_AXES, ("First", "Middle", "Last", "None: one band"), strict=True))


class ReadingOptions(QWidget):
    """Shows the fields that apply to the scene. An empty field leaves the choice to the reader."""

    edited = Signal()
    entered = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._source = Source()
        formula = "Values are stored × scale + offset. Leave it empty to use the file's."
        nodata_tip = "A stored value that marks missing pixels. nan turns guessing off."
        self.nodata = self._line_edit("Nodata value", f"|nan|{_NUMBER}", nodata_tip, "--nodata")
        self.scale = self._line_edit("Scale", f"|{_NOT_ZERO}{_NUMBER}", formula, "--scale")
        self.offset = self._line_edit("Offset", f"|{_NUMBER}", formula, "--offset")
        values_tip = "The values of the mask raster that count, such as 4,5,10-12."
        self.mask_values = self._line_edit("Mask values", r"[-\d., ]*", values_tip, "--mask-values")
        self.mask_values.setPlaceholderText("All but 0")
        self.band_axis = self._combo_box("Band axis", "The axis that holds the bands.", "--band-axis")
        self.encoding = self._combo_box("Encoding", "The code page of the table's text.", "--encoding")
        self._units = hbox(self.scale, QLabel("Offset"), self.offset)
        self._form = QFormLayout(self, verticalSpacing=4)
        self._form.setContentsMargins(0, 0, 0, 0)
        self._form.addRow("Nodata", self.nodata)
        self._form.addRow("Scale", self._units)
        self._form.addRow("Band axis", self.band_axis)
        self._form.addRow("Encoding", self.encoding)
        self._form.addRow("Mask values", self.mask_values)
        for field in (self.scale, self.offset):
            self._units.setStretchFactor(field, 1)

    def populate(self, scene: Scene) -> None:
        self._source = source = scene.source or Source()
        offer = scene.offer
        for name in ("nodata", "scale", "offset"):
            getattr(self, name).setText(_number_text(getattr(source, name)))
        for field, own in zip((self.scale, self.offset), offer.scaling or (None, None), strict=True):
            field.setPlaceholderText("Automatic" if own is None else f"{own:g}")
        self.mask_values.setText(self._mask_values_text())
        _fill(self.band_axis, _AXIS_TITLES, source.band_axis, offer.band_axis)
        _fill(self.encoding, CODE_PAGES, source.encoding, offer.encoding)
        self._form.setRowVisible(self._units, not scene.is_table)
        self._form.setRowVisible(self.band_axis, offer.band_axis is not None)
        self._form.setRowVisible(self.encoding, offer.encoding is not None)
        self._form.setRowVisible(self.mask_values, source.has_raster_mask)

    def changes(self) -> dict[str, Any] | None:
        """The fields of the source that differ from what is shown; None while a field is not valid."""
        changes: dict[str, Any] = {}
        for name in ("nodata", "scale", "offset"):
            field = getattr(self, name)
            if not field.hasAcceptableInput():
                return None
            if (text := field.text()) != _number_text(getattr(self._source, name)):
                changes[name] = float(text.replace(",", ".")) if text else None
        if (text := self.mask_values.text().strip()) != self._mask_values_text():
            try:
                changes["mask_values"] = parse_mask_values(text) if text else None
            except InputError:
                return None
        if (axis := self.band_axis.currentData() or None) != self._source.band_axis:
            # The bands and the grid become others, so what was chosen among them no longer holds.
            changes |= {"band_axis": axis, "bands": None, "area": None}
        if (encoding := self.encoding.currentData() or None) != self._source.encoding:
            changes |= {"encoding": encoding, "bands": None, "columns": None}
        return changes

    def _mask_values_text(self) -> str:
        return ",".join(map(_number_text, self._source.mask_values or ()))

    def _line_edit(self, name: str, pattern: str, tip: str, flag: str) -> QLineEdit:
        field = QLineEdit(placeholderText="Automatic")
        field.setAccessibleName(name)
        field.setValidator(QRegularExpressionValidator(QRegularExpression(pattern), self))
        field.setToolTip(tooltip_text(f"{tip}\nCommand line: {flag}"))
        field.textEdited.connect(self.edited)
        field.returnPressed.connect(self.entered)
        make_shrinkable(field)
        return field

    def _combo_box(self, name: str, tip: str, flag: str) -> QComboBox:
        box = combo_box(name)
        box.setToolTip(tooltip_text(f"{tip}\nCommand line: {flag}"))
        box.activated.connect(self.edited)
        make_shrinkable(box)
        WheelFilter(box)
        return box


def _fill(box: QComboBox, titles: dict[str, str], chosen: str | None, used: str | None) -> None:
    automatic = f"Automatic: {titles.get(used, used)}" if used and not chosen else "Automatic"
    choices = {"": automatic} | titles | ({chosen: titles.get(chosen, chosen)} if chosen else {})
    set_items(box, ((title, key) for key, title in choices.items()), chosen or "")


def _number_text(value: float | None) -> str:
    return "" if value is None else repr(float(value)).removesuffix(".0")
