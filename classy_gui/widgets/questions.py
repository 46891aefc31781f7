"""What the user is asked about workspaces."""

from collections.abc import Callable, Mapping

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QMessageBox, QWidget

Role, Button = QMessageBox.ButtonRole, QMessageBox.StandardButton


def ask_to_save(parent: QWidget, name: str) -> QMessageBox.StandardButton:
    """Save, Discard or Cancel. It waits, because whatever would discard the work needs the answer."""
    box = _box(parent, f"Save the changes to {name}?\n\nIf you do not, they will be lost.")
    box.setStandardButtons(Button.Save | Button.Discard | Button.Cancel)
    box.button(Button.Discard).setText("&Don’t save")
    box.setDefaultButton(Button.Save)
    return Button(box.exec())


def ask_to_replace(parent: QWidget, reason: str) -> bool:
    box = _box(parent, f"{reason} Replace it?")
    box.setStandardButtons(Button.Yes | Button.No)
    box.setDefaultButton(Button.No)
    return box.exec() == Button.Yes


def offer(
    parent: QWidget, text: str, choices: Mapping[str, Callable[[], object]], refusal: str = "Cancel"
) -> None:
    """Does not wait. The first choice is the default; Esc takes the one named `refusal`, if any."""
    box = _box(parent, text)
    buttons = {
        name: box.addButton(name, Role.RejectRole if name == refusal else Role.AcceptRole)
        for name in dict.fromkeys([*choices, refusal])
    }
    box.setDefaultButton(buttons[next(iter(choices))])
    box.setEscapeButton(buttons[refusal])

    def answered() -> None:
        name = next((name for name, button in buttons.items() if button is box.clickedButton()), refusal)
        if name in choices:
            choices[name]()

    box.finished.connect(answered)
    box.open()


def _box(parent: QWidget, text: str) -> QMessageBox:
    box = QMessageBox(QMessageBox.Icon.Question, "CLASSY", text, Button.NoButton, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.finished.connect(box.deleteLater)
    return box
