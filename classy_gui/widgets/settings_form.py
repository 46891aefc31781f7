"""A form for any declared settings."""

from collections.abc import Callable, Sequence
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtWidgets import QToolButton, QVBoxLayout, QWidget

from classy_core.settings import Setting, Settings
from classy_gui.theme import icon
from classy_gui.widgets.setting_editor import SettingEditor


class SettingsForm(QWidget):
    """Editors for declared settings: the primary ones, then the others by group under Advanced."""

    edited = Signal(str, object)

    def __init__(self, settings: Sequence[Setting]) -> None:
        super().__init__()
        self.editors: dict[str, SettingEditor] = {}
        self._values: tuple[Settings, Settings] | None = None
        self.groups: dict[str, _Fold] = {}
        box = _column(self)
        self._add_editors(box, [setting for setting in settings if setting.primary])
        others = [setting for setting in settings if not setting.primary]
        self.advanced = _Fold("Advanced", partial(self._add_groups, others))
        box.addWidget(self.advanced)
        self.advanced.setVisible(bool(others))

    def present(self, settings: Settings, baseline: Settings) -> None:
        self._values = settings, baseline
        for name, editor in self.editors.items():
            editor.present(getattr(settings, name), getattr(baseline, name))

    def _add_groups(self, settings: Sequence[Setting], box: QVBoxLayout) -> None:
        names = dict.fromkeys(setting.group for setting in settings)
        if len(names) == 1:
            self._add_editors(box, settings)
            return
        box.setSpacing(0)
        box.setContentsMargins(6, 0, 0, 0)
        for name in names:
            members = [setting for setting in settings if setting.group == name]
            self.groups[name] = _Fold(name, partial(self._add_editors, settings=members))
            box.addWidget(self.groups[name])

    def _add_editors(self, box: QVBoxLayout, settings: Sequence[Setting]) -> None:
        for setting in settings:
            self.editors[setting.name] = editor = SettingEditor(setting)
            editor.edited.connect(self.edited)
            box.addWidget(editor)
        if self._values:
            self.present(*self._values)


class _Fold(QWidget):
    """A heading that opens. What lies under it is built the first time."""

    def __init__(self, title: str, fill: Callable[[QVBoxLayout], None]) -> None:
        super().__init__()
        self._fill, self._body = fill, QWidget()
        self._body.hide()
        self.heading = QToolButton(autoRaise=True)
        self.heading.setText(title.replace("&", "&&"))
        self.heading.setCheckable(True)
        self.heading.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.heading.setIcon(icon("chevron-right"))
        self.heading.clicked.connect(self.set_open)
        box = _column(self)
        box.setSpacing(4)
        box.addWidget(self.heading)
        box.addWidget(self._body)

    def set_open(self, opened: bool) -> None:
        if opened and self._body.layout() is None:
            box = _column(self._body)
            box.setContentsMargins(0, 0, 0, 8)
            self._fill(box)
        self.heading.setChecked(opened)
        self.heading.setIcon(icon("chevron-down" if opened else "chevron-right"))
        self._body.setVisible(opened)


def _column(widget: QWidget) -> QVBoxLayout:
    box = QVBoxLayout(widget)
    box.setContentsMargins(0, 0, 0, 0)
    box.setSpacing(8)
    return box
