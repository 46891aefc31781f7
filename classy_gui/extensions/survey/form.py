"""The choices of a crop-area survey."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QComboBox, QFileDialog, QFormLayout, QHBoxLayout, QLineEdit, QSpinBox, QWidget

from classy_core.errors import InputError
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.pipeline.config import RunConfig
from classy_core.scene.source import VECTOR_SUFFIXES
from classy_core.survey.design import DRAWN_SEGMENTS
from classy_core.survey.settings import SurveySettings
from classy_core.survey.signatures import check_suits_survey, method_title, suits_survey
from classy_gui.theme import tooltip_text
from classy_gui.widgets.controls import tool_button
from classy_gui.widgets.settings_form import SettingsForm

_TABLES = "*.csv *.tsv *.txt *.xlsx"
_SHAPES = " ".join(f"*{suffix}" for suffix in VECTOR_SUFFIXES)
_AS_IN_WINDOW = "As in the Thresholds panel"


class FileField(QWidget):
    """A path that is typed or chosen. Empty means none."""

    def __init__(self, name: str, patterns: str, tip: str) -> None:
        super().__init__()
        self._name, self._filters = name, f"{name} ({patterns});;All files (*)"
        self.edit = QLineEdit(clearButtonEnabled=True)
        self.edit.setAccessibleName(name)
        self.edit.setToolTip(tooltip_text(tip))
        self.button = tool_button("folder-open-outline", f"Choose the {name.lower()}", self._ask)
        self.setFocusProxy(self.edit)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(2)
        row.addWidget(self.edit)
        row.addWidget(self.button)

    @property
    def path(self) -> Path | None:
        text = self.edit.text().strip().strip('"')
        return Path(text) if text else None

    def _ask(self) -> None:
        if path := QFileDialog.getOpenFileName(self, self._name, self.edit.text(), self._filters)[0]:
            self.edit.setText(path)


class SurveyForm(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.settings = SurveySettings()
        self._offered = [
            RunConfig(method, settings)
            for method in map(get_method, METHOD_NAMES)
            if suits_survey(method)
            for settings in method.presets.values()
        ]
        self._make_fields()
        self._form = form = QFormLayout(self)
        form.setContentsMargins(0, 0, 8, 0)
        form.addRow("&Pixels from", self.source)
        form.addRow("Se&gments", self.segments)
        form.addRow("&Draw", self.drawn)
        form.addRow("S&trata", self.strata)
        form.addRow("&Frame", self.frame)
        form.addRow("Stratum fie&ld", self.stratum_field)
        form.addRow("&Method", self.method)
        form.addRow("&Against", self.against)
        form.addRow(self.procedure)
        for box in (self.source, self.method, self.against):
            box.currentIndexChanged.connect(self._adapt)
        for edit in (self.segments.edit, self.strata.edit, self.frame.edit, self.stratum_field):
            edit.textChanged.connect(self._adapt)
        self.drawn.valueChanged.connect(self._adapt)
        self.procedure.edited.connect(self._retune)
        self._adapt()

    @property
    def uses_scene(self) -> bool:
        return self.source.currentIndex() == 0

    def clusterings(self, config: RunConfig) -> list[RunConfig]:
        """The method, and the one that it is tested against if that differs."""
        indices = [box.currentData() for box in (self.method, self.against) if box.currentData() is not None]
        chosen = [self._offered[i] if i >= 0 else config for i in indices]
        chosen = [RunConfig(each.method, each.settings, seed=config.seed) for each in chosen]
        for each in chosen:
            check_suits_survey(each.method)
        if chosen[1:] == chosen[:1]:
            raise InputError("Method and Against are the same. Choose another, or Nothing, for Against.")
        return chosen

    def _make_fields(self) -> None:
        self.source = QComboBox()
        self.source.setToolTip("Classify the scene here, or use pixels that were counted elsewhere.")
        self.source.addItems(["The open scene", "Tables of counts"])
        self.segments = FileField(
            "Segments",
            f"{_SHAPES} {_TABLES}",
            "On a scene: polygons, or a table of rectangles. As counts: a table with columns such as "
            "corn_ha and corn_pixels.",
        )
        self.drawn = QSpinBox(minimum=2, maximum=10_000, value=DRAWN_SEGMENTS, suffix=" segments")
        self.drawn.setToolTip("Drawn at random, which needs ground truth for the whole scene.")
        self.strata = FileField("Strata", _SHAPES, "Polygons that divide the region into strata.")
        self.strata.edit.setPlaceholderText("None")
        self.frame = FileField(
            "Frame",
            _TABLES,
            "A table with population_segments for each stratum; as counts, with its classified pixels too.",
        )
        self.stratum_field = QLineEdit(placeholderText="stratum")
        self.stratum_field.setToolTip("The column that names the strata.")
        self.method = QComboBox()
        self.method.setToolTip("Clusters each cover on its own.")
        self.against = QComboBox()
        self.against.setToolTip("A second method, for the F test.")
        self.against.addItem("Nothing")
        for box, first in ((self.method, "ISODATA"), (self.against, "CLASSY (nass)")):
            for index, clustering in enumerate(self._offered):
                box.addItem(method_title(clustering), index)
            box.addItem(_AS_IN_WINDOW, -1)
            box.setCurrentText(first)
        self.procedure = SettingsForm(SurveySettings.declared())
        self.procedure.populate(self.settings, SurveySettings())

    def _retune(self, name: str, value: object) -> None:
        self.settings = self.settings.changed({name: value})
        self.procedure.populate(self.settings, SurveySettings())
        self.changed.emit()

    def _adapt(self) -> None:
        on_scene = self.uses_scene
        for field in (self.strata, self.method, self.against, self.procedure):
            self._form.setRowVisible(field, on_scene)
        self._form.setRowVisible(self.drawn, on_scene and self.segments.path is None)
        self.segments.edit.setPlaceholderText("Drawn at random" if on_scene else "Required")
        self.frame.edit.setPlaceholderText("From the scene's area" if on_scene else "Required")
        self.changed.emit()
