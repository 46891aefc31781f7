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
        last = self.command(self.index() - 1) if self.canUndo() and not self.canRedo() else None
        # Not by Qt's mergeWith: PySide never frees a merged command, nor the run that it refers to.
        if merge is not None and isinstance(last, _Command) and last.merge == merge and not self.isClean():
            last.do = do
            do()
        else:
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
        self.do, self._undo, self.merge = do, undo, merge

    def redo(self) -> None:
        self.do()

    def undo(self) -> None:
        self._undo()
