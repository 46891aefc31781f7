"""The Data panel's choice of what to read: bands, columns, variables, masks, area and more dates."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from PySide6.QtCore import QSignalBlocker, Qt, Signal
from PySide6.QtWidgets import (
    QCheckBox,
    QFileDialog,
    QHBoxLayout,
    QHeaderView,
    QMenu,
    QPushButton,
    QToolButton,
    QTreeWidget,
    QTreeWidgetItem,
    QVBoxLayout,
    QWidget,
)

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.scene.description import selectable_bands
from classy_core.scene.geometry import to_map
from classy_core.scene.reading import as_area
from classy_core.scene.scene import Scene
from classy_core.scene.source import PIXEL_CRS, Area, Source
from classy_gui.panels.data.reading_options import ReadingOptions
from classy_gui.state.app_state import AppState
from classy_gui.state.interaction import MapTool
from classy_gui.theme import icon, tooltip_text
from classy_gui.widgets.controls import flat_button, hbox, make_shrinkable
from classy_gui.widgets.text import heading

_ROWS_IN_VIEW = 7


class CheckItem(NamedTuple):
    name: str
    checked: bool
    remark: str = ""


class CheckList(QWidget):
    """Names to tick under a heading. Ticking one of several selected rows ticks them all."""

    edited = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._title, self._only_one = "", False
        self.heading = heading()
        self.all = flat_button("All")
        self.none = flat_button("None")
        self.all.clicked.connect(lambda: self._set_checked(self._items(), True))
        self.none.clicked.connect(lambda: self._set_checked(self._items(), False))
        self.list = QTreeWidget(columnCount=2)
        self.list.setHeaderHidden(True)
        self.list.setRootIsDecorated(False)
        self.list.setUniformRowHeights(True)
        self.list.setSelectionMode(QTreeWidget.SelectionMode.ExtendedSelection)
        self.list.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        self.list.header().setStretchLastSection(False)
        self.list.header().setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.list.header().setSectionResizeMode(1, QHeaderView.ResizeMode.ResizeToContents)
        self.list.itemChanged.connect(self._spread)
        make_shrinkable(self.list)
        top = QHBoxLayout()
        top.addWidget(self.heading, 1)
        top.addWidget(self.all)
        top.addWidget(self.none)
        box = QVBoxLayout(self)
        box.setContentsMargins(0, 0, 0, 0)
        box.setSpacing(1)
        box.addLayout(top)
        box.addWidget(self.list)

    @property
    def checked(self) -> tuple[int, ...]:
        return tuple(i for i, item in enumerate(self._items()) if item.checkState(0) == Qt.CheckState.Checked)

    def populate(self, title: str, choices: Sequence[CheckItem], only_one: bool = False) -> None:
        self._title, self._only_one = title, only_one
        with QSignalBlocker(self.list):
            self.list.clear()
            for choice in choices:
                item = QTreeWidgetItem(self.list, [choice.name, choice.remark])
                item.setToolTip(0, tooltip_text(choice.name))
                item.setTextAlignment(1, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
                item.setCheckState(0, Qt.CheckState.Checked if choice.checked else Qt.CheckState.Unchecked)
        rows = min(len(choices), _ROWS_IN_VIEW)
        self.list.setFixedHeight(rows * max(self.list.sizeHintForRow(0), 0) + 2 * self.list.frameWidth())
        self.list.setAccessibleName(title)
        self.all.setVisible(not only_one)
        self.none.setVisible(not only_one)
        self.setVisible(bool(choices))
        self._count()

    def _items(self) -> list[QTreeWidgetItem]:
        root = self.list.invisibleRootItem()
        return [item for i in range(root.childCount()) if (item := root.child(i)) is not None]

    def _spread(self, item: QTreeWidgetItem) -> None:
        if self._only_one:
            self._set_checked([other for other in self._items() if other is not item], False)
            self._set_checked([item], True)
        else:
            others = self.list.selectedItems() if item.isSelected() else []
            self._set_checked(others, item.checkState(0) == Qt.CheckState.Checked)

    def _set_checked(self, items: Sequence[QTreeWidgetItem], checked: bool) -> None:
        with QSignalBlocker(self.list):
            for item in items:
                item.setCheckState(0, Qt.CheckState.Checked if checked else Qt.CheckState.Unchecked)
        self._count()
        self.edited.emit()

    def _count(self) -> None:
        count = "" if self._only_one else f" ({len(self.checked)} of {self.list.topLevelItemCount()})"
        self.heading.setText(self._title + count)


_HINTS = {
    "rectangle": "Drag a rectangle round the area of interest. Esc cancels.",
    "polygon": "Click the corners of the area of interest, and double-click the last. Esc cancels.",
}
_MASK_TIP = "A raster marks the pixels that are not 0, and polygons those inside them.\nCommand line: --mask"
_MASK_FILTERS = "Rasters and polygons (*.tif *.tiff *.img *.jp2 *.gpkg *.shp *.geojson *.kml);;All files (*)"
_VECTOR_FILTERS = "Polygons (*.gpkg *.shp *.geojson *.json *.kml *.zip);;All files (*)"


class SourceForm(QWidget):
    """Ticks and masks wait for Apply, because each reading starts a run."""

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state = state
        self._scene: Scene | None = None
        self._initially_checked: tuple[tuple[int, ...], ...] = ((), ())
        self.variables, self.bands = CheckList(), CheckList()
        self.clouds = QCheckBox("Mask clouds")
        self.clouds.setToolTip(tooltip_text("Leave out the pixels that the product's own cloud mask flags."))
        self.options = ReadingOptions()
        self.apply, self.revert = QPushButton("Apply"), QPushButton("Revert")
        self.area, self.add = _menu_button("Area", "crop"), _menu_button("Add a date", "calendar-plus")
        self.rectangle = self.area.menu().addAction("Draw a rectangle", lambda: self._draw("rectangle"))
        self.polygon = self.area.menu().addAction("Draw a polygon", lambda: self._draw("polygon"))
        self.area_file = self.area.menu().addAction("From a file…", self._ask_area)
        self.whole = self.area.menu().addAction("Whole scene", lambda: self._reopen(area=None))
        self.mask_button = _menu_button("Mask", "checkerboard")
        masks = self.mask_button.menu()
        self.keep_marked = masks.addAction("Keep what a file marks…", lambda: self._ask_mask(invert=False))
        masks.addAction("Leave out what a file marks…", lambda: self._ask_mask(invert=True))
        self.invert_mask = masks.addAction("Invert the mask", self._invert_mask)
        self.no_mask = masks.addAction("No mask", lambda: self._set_mask(None, invert=False))
        self.add_files = self.add.menu().addAction("Files…", self._ask_files)
        self.add_folder = self.add.menu().addAction("Product folder…", self._ask_folder)
        self._arrange()
        for signal in (self.variables.edited, self.bands.edited, self.clouds.clicked, self.options.edited):
            signal.connect(self._offer_apply)
        self.options.entered.connect(self.apply.click)
        self.apply.clicked.connect(lambda: self._reopen(**self._changes()))
        self.revert.clicked.connect(self._present)
        state.document.changed.connect(self._follow)
        self._follow()

    def _arrange(self) -> None:
        box = QVBoxLayout(self)
        box.setContentsMargins(0, 0, 0, 0)
        box.setSpacing(4)
        box.addWidget(self.variables)
        box.addWidget(self.bands)
        box.addWidget(self.options)
        box.addWidget(self.clouds)
        box.addLayout(hbox(self.apply, self.revert))
        box.addLayout(hbox(self.area, self.mask_button, None))
        box.addLayout(hbox(self.add, None))

    def _follow(self) -> None:
        document = self._state.document.value
        scene = document.scene if document else None
        if scene is not self._scene:
            self._scene = scene
            self._present()

    def _present(self) -> None:
        if (scene := self._scene) is None:
            return
        offer, source, is_table = scene.offer, scene.source or Source(), scene.is_table
        variables = [CheckItem(name, name in offer.chosen_variables) for name in offer.variables]
        self.variables.populate(
            "Sheet" if is_table else "Variables", variables if len(variables) > 1 else [], is_table
        )
        bands = [CheckItem(band.name, used, remark) for band, used, remark in selectable_bands(scene)]
        self.bands.populate("Columns" if is_table else "Bands", bands)
        self._initially_checked = self.variables.checked, self.bands.checked
        self.clouds.setVisible(offer.has_cloud_mask)
        self.clouds.setChecked(source.mask_clouds)
        self.options.populate(scene)
        self.area.setVisible(not is_table)
        self.area.setText("Area (cut)" if source.area else "Area")
        self.whole.setEnabled(source.area is not None)
        self.mask_button.setVisible(not is_table)
        self.mask_button.setText("Mask (on)" if source.mask else "Mask")
        self.mask_button.setToolTip(tooltip_text(source.mask or _MASK_TIP))
        for action in (self.invert_mask, self.no_mask):
            action.setEnabled(source.mask is not None)
        self.add.setText("Add rows" if is_table else "Add a date")
        self.add.setIcon(icon("table-row-plus-after" if is_table else "calendar-plus"))
        self.add.setVisible(bool(source.paths))
        self.add_folder.setVisible(not is_table)
        self.setEnabled(scene.source is not None)
        self._offer_apply()

    def _changes(self) -> dict[str, Any]:
        """The fields of the scene's source that the form would change."""
        assert self._scene
        scene, source = self._scene, self._scene.source or Source()
        changes: dict[str, Any] = {}
        if self.variables.checked != self._initially_checked[0]:
            variables = tuple(scene.offer.variables[i] for i in self.variables.checked)
            changes |= {"variables": variables, "bands": None, "columns": None}
        elif self.bands.checked != self._initially_checked[1]:
            offered = scene.offer.bands or scene.bands
            names = tuple(offered[i].name for i in self.bands.checked)
            changes |= {"bands": None, "columns": names} if scene.is_table else {"bands": names}
        if self.clouds.isChecked() != source.mask_clouds:
            changes["mask_clouds"] = self.clouds.isChecked()
        return changes | (self.options.changes() or {})

    def _offer_apply(self) -> None:
        changes, is_valid = self._changes(), self.options.changes() is not None
        self.bands.setEnabled("variables" not in changes)
        self.apply.setEnabled(bool(changes) and () not in changes.values() and is_valid)
        self.apply.setVisible(bool(changes) or not is_valid)
        self.revert.setVisible(bool(changes) or not is_valid)

    def _reopen(self, **changes: Any) -> None:
        if self._scene and self._scene.source:
            self._state.loader.open(replace(self._scene.source, **changes))

    def _draw(self, gesture: Literal["rectangle", "polygon"]) -> None:
        self._state.map.tool.set(MapTool("area", _HINTS[gesture], gesture, self._cut))

    def _cut(self, points: Floats) -> None:
        assert self._scene
        grid = self._scene.grid
        self._state.map.tool.set(None)
        if len(points) == 2:
            (left, top), (right, bottom) = points
            points = np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
        try:
            if grid.transform:
                area = Area.polygon(zip(*to_map(grid, *points.T), strict=True))
            else:
                area = Area.polygon(points + grid.uncropped[1::-1], PIXEL_CRS)
        except InputError as error:
            self._state.failed.emit(str(error))
        else:
            self._reopen(area=area)

    def _ask_area(self) -> None:
        if path := QFileDialog.getOpenFileName(self, "Area of interest", self._folder(), _VECTOR_FILTERS)[0]:
            self._state.tasks.run(
                "open", lambda _: as_area(path), lambda area: self._reopen(area=area), "Reading the area"
            )

    def _ask_mask(self, invert: bool) -> None:
        if path := QFileDialog.getOpenFileName(self, "Mask", self._folder(), _MASK_FILTERS)[0]:
            self._set_mask(os.path.abspath(path), invert)

    def _set_mask(self, path: str | None, invert: bool) -> None:
        self._reopen(mask=path, invert_mask=invert, mask_values=None)

    def _invert_mask(self) -> None:
        if self._scene and self._scene.source:
            self._reopen(invert_mask=not self._scene.source.invert_mask)

    def _ask_files(self) -> None:
        self._add(QFileDialog.getOpenFileNames(self, self.add.text(), self._folder())[0])

    def _ask_folder(self) -> None:
        if folder := QFileDialog.getExistingDirectory(self, self.add.text(), self._folder()):
            self._add([folder])

    def _add(self, paths: Sequence[str]) -> None:
        scene = self._scene
        if paths and scene and scene.source:
            # Names change when dates are stacked, but a code such as B4 picks that band of every date.
            codes = tuple(dict.fromkeys(band.code for band in scene.bands))
            keeps_choice = scene.source.bands and None not in codes
            bands = scene.source.bands if scene.is_table else codes if keeps_choice else None
            self._reopen(paths=(*scene.source.paths, *map(os.path.abspath, paths)), bands=bands)

    def _folder(self) -> str:
        source = self._scene.source if self._scene else None
        return os.path.dirname(source.paths[-1]) if source and source.paths else ""


def _menu_button(text: str, picture: str) -> QToolButton:
    button = flat_button(text, picture)
    button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    button.setMenu(QMenu(button))
    return button
