"""How a panel draws on the map and takes its clicks, without either knowing the other."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from PySide6.QtCore import QObject

from classy_core.arrays import Floats
from classy_core.display.viewport import Tile
from classy_gui.state.cell import Cell


@dataclass(frozen=True, eq=False)
class Layer:
    """A picture that the map offers in its choice of layers, in place of the clusters."""

    title: str
    paint: Callable[[Tile], NDArray[np.uint8]]
    """(height, width, 4) RGBA for the pixels on screen. Called off the GUI thread."""
    legend: tuple[tuple[str, str], ...] = ()
    """(name, #rrggbb) pairs."""
    ramp: tuple[str, str] | None = None
    """Instead of a legend: the words at the ends of the confidence layer's ramp of colours."""


@dataclass(frozen=True, eq=False)
class Marks:
    """Dots and outlines above every layer. Points are (column, row); a pixel's centre is at +0.5."""

    points: Floats | None = None
    point_colours: tuple[str, ...] = ()
    outlines: tuple[Floats, ...] = ()
    outline_colours: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class MapTool:
    """While it is active, the left button makes this gesture on the map."""

    name: str
    hint: str
    gesture: Literal["click", "brush", "polygon", "rectangle"]
    finish: Callable[[Floats], None]
    """Takes (n, 2) points as (column, row): the click, the stroke, the vertices or two corners."""
    radius: float = 0.0
    """Of the brush, in scene pixels."""


class MapHooks(QObject):
    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.layers: Cell[Mapping[str, Layer]] = Cell({}, self)
        self.marks: Cell[Mapping[str, Marks]] = Cell({}, self)
        self.layer: Cell[str] = Cell("clusters", self)
        """The key of the layer on view: one of the map's own, or of `layers`."""
        self.tool: Cell[MapTool | None] = Cell(None, self)

    def set_marks(self, key: str, marks: Marks | None) -> None:
        self.marks.set({k: v for k, v in {**self.marks.value, key: marks}.items() if v is not None})
