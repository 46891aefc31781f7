"""One observable value."""

from typing import Generic, TypeVar

from PySide6.QtCore import QObject, Signal

T = TypeVar("T")


class Cell(QObject, Generic[T]):
    """Holds an immutable value, and signals only when it becomes a different one."""

    changed = Signal()

    def __init__(self, value: T, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._value = value

    @property
    def value(self) -> T:
        return self._value

    def set(self, value: T) -> None:
        if value is not self._value and value != self._value:
            self._value = value
            self.changed.emit()
