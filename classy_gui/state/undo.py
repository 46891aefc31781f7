"""The undo stack, fed with pairs of functions."""

from collections.abc import Callable, Hashable
from typing import TypeVar

from PySide6.QtGui import QUndoCommand, QUndoStack

from classy_gui.state.cell import Cell

T = TypeVar("T")


class Undo(QUndoStack):
    def record(
        self, text: str, do: Callable[[], None], undo: Callable[[], None], merge: Hashable | None = None
    ) -> None:
        """Call `do` now. Consecutive commands with one `merge` key, such as a slider's, undo as one."""
        self.push(_Command(text, do, undo, merge))

    def change(self, text: str, cell: Cell[T], value: T, merge: Hashable | None = None) -> None:
        before = cell.value
        if value is not before and value != before:
            self.record(text, lambda: cell.set(value), lambda: cell.set(before), merge)


class _Command(QUndoCommand):
    def __init__(
        self, text: str, do: Callable[[], None], undo: Callable[[], None], merge: Hashable | None
    ) -> None:
        super().__init__(text)
        self._do, self._undo, self._merge = do, undo, merge

    def redo(self) -> None:
        self._do()

    def undo(self) -> None:
        self._undo()

    def id(self) -> int:
        return -1 if self._merge is None else 1

    def mergeWith(self, other: QUndoCommand) -> bool:
        if not isinstance(other, _Command) or other._merge != self._merge:
            return False
        self._do = other._do
        return True
