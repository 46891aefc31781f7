"""The Data panel's choice of features. Each change starts a new run."""

from PySide6.QtCore import QSignalBlocker, QTimer
from PySide6.QtWidgets import QCheckBox, QComboBox, QFormLayout, QSpinBox, QWidget

from classy_core.scene.features import KINDS, FeatureSettings
from classy_core.scene.spectral import CAPS
from classy_core.settings import Setting, Value
from classy_core.tables.table import listed
from classy_gui.state.app_state import AppState
from classy_gui.theme import plain_tip
from classy_gui.widgets.controls import WheelGuard, narrow
from classy_gui.widgets.text import breakable, flowing_label, heading

_SETTLING_MS = 350
_TITLES = {**KINDS, **{key: cap.title for key, cap in CAPS.items()}}

Field = QCheckBox | QComboBox | QSpinBox


class FeatureChoices(QWidget):
    """A choice that the scene cannot meet stays in the form, so that the user can add what it lacks."""

    def __init__(self, state: AppState) -> None:
        super().__init__()
        self._state, self._settings = state, FeatureSettings()
        self._settling = QTimer(self, singleShot=True, interval=_SETTLING_MS)
        self._settling.timeout.connect(self._apply)
        self._form = QFormLayout(self, verticalSpacing=4)
        self._form.setContentsMargins(0, 4, 0, 0)
        self.fields = {setting.name: self._add(setting) for setting in FeatureSettings.declared()}
        self.outcome = flowing_label(muted=True)
        self._form.addRow(self.outcome)
        state.document.changed.connect(self._follow)
        self._follow()

    def _add(self, setting: Setting) -> Field:
        field: Field
        if isinstance(setting.default, bool):
            field = QCheckBox(setting.label)
            field.clicked.connect(lambda ticked: self._choose(setting.name, ticked))
            self._form.addRow(field)
        else:
            field = self._choice_box(setting) if setting.choices else self._number_box(setting)
            narrow(field)
            WheelGuard(field)
            self._form.addRow(heading(setting.label) if setting.primary else setting.label, field)
        field.setAccessibleName(setting.label)
        field.setToolTip(plain_tip(setting.help))
        return field

    def _choice_box(self, setting: Setting) -> QComboBox:
        box = QComboBox()
        for choice in setting.choices:
            box.addItem(_TITLES[choice], choice)
        box.view().setMinimumWidth(box.view().sizeHintForColumn(0) + 24)
        box.activated.connect(lambda index: self._choose(setting.name, setting.choices[index]))
        return box

    def _number_box(self, setting: Setting) -> QSpinBox:
        box = QSpinBox(maximum=int(setting.high))
        box.setSpecialValueText("Automatic")
        box.setKeyboardTracking(False)
        box.valueChanged.connect(lambda value: self._choose(setting.name, value))
        return box

    def _choose(self, name: str, value: Value) -> None:
        self._settings = self._settings.changed({name: value})
        self._present()
        if isinstance(self.fields[name], QSpinBox):
            self._settling.start()
        else:
            self._apply()

    def _apply(self) -> None:
        self._settling.stop()
        document = self._state.document.value
        if document and self._settings != document.feature_settings:
            self._state.opening.refeature(self._settings)

    def _follow(self) -> None:
        self._settling.stop()
        if document := self._state.document.value:
            self._settings = document.feature_settings
            self._present()

    def _present(self) -> None:
        if (document := self._state.document.value) is None:
            return
        in_use = self._settings.in_use(len(document.scene.bands))
        for name, field in self.fields.items():
            self._form.setRowVisible(field, name in in_use)
            _write(field, getattr(self._settings, name))
        features = document.features
        clustered = "the bands as they are" if features.is_identity else listed(features.names, 8)
        self.outcome.setText(breakable("\n".join([f"Clustered: {clustered}.", *features.notes])))


def _write(field: Field, value: Value) -> None:
    with QSignalBlocker(field):
        if isinstance(field, QCheckBox):
            field.setChecked(bool(value))
        elif isinstance(field, QComboBox):
            field.setCurrentIndex(field.findData(value))
        else:
            field.setValue(int(value))
