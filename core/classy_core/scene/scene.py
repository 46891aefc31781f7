"""A scene: bands on a grid, read piece by piece."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from classy_core.arrays import Floats, Mask


class Window(NamedTuple):
    """A rectangle of pixels inside the scene."""

    row: int
    column: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.column, self.column + self.width)


@dataclass(frozen=True)
class Band:
    name: str
    wavelength: float | None = None
    """Centre, in nanometres."""


class ControlPoint(NamedTuple):
    row: float
    column: float
    x: float
    y: float
    z: float = 0.0


@dataclass(frozen=True)
class Grid:
    """Where the pixels are, as plain values."""

    height: int
    width: int
    transform: tuple[float, float, float, float, float, float] | None = None
    """(a, b, c, d, e, f): x = a column + b row + c, y = d column + e row + f, at a pixel's corner."""
    crs: str | None = None
    """WKT, of the transform or of the control points."""
    control_points: tuple[ControlPoint, ...] = ()
    pixel_metres: tuple[float, float] | None = None
    """Width and height of a pixel, where they are known without a CRS."""

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.height, self.width)


class Scene(ABC):
    """A raster, or a table as a scene one column wide. `read` may be called from several threads."""

    name: str
    grid: Grid
    bands: tuple[Band, ...]
    is_table: bool = False
    notes: tuple[str, ...] = ()
    """What was masked, left out or assumed, a sentence each."""

    @abstractmethod
    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        """(bands, height, width) in physical units, NaN for nodata; the caller must not change it.

        With `shape`, the window is thinned to that size by nearest neighbour. The type is float32
        unless that would lose digits.
        """

    def blocks(self, pixels: int = 1 << 20) -> Iterator[Window]:
        """Windows of about so many pixels that cover the scene once, in an order that reads fast."""
        rows = max(1, pixels // self.grid.width)
        for row in range(0, self.grid.height, rows):
            yield Window(row, 0, min(rows, self.grid.height - row), self.grid.width)


class ArrayScene(Scene):
    """A scene held in memory."""

    def __init__(
        self,
        name: str,
        cube: Floats,
        bands: tuple[Band, ...] = (),
        grid: Grid | None = None,
        is_table: bool = False,
    ) -> None:
        self.name, self._cube, self.is_table = name, cube, is_table
        self.bands = bands or tuple(Band(f"Band {i + 1}") for i in range(len(cube)))
        self.grid = grid or Grid(cube.shape[1], cube.shape[2])

    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        block = self._cube[(slice(None), *(window or self.grid.whole).slices)]
        if shape is None:
            return block
        rows, columns = (
            ((np.arange(n) + 0.5) * m / n).astype(int) for n, m in zip(shape, block.shape[1:], strict=True)
        )
        return block[:, rows[:, None], columns]


def valid_pixels(block: Floats) -> tuple[Floats, Mask]:
    """The (n, bands) pixels of a block that are finite in every band, and the (height, width) mask of them."""
    valid = np.isfinite(block).all(axis=0)
    flat = block.reshape(len(block), -1)
    return (flat if valid.all() else np.compress(valid.ravel(), flat, axis=1)).T, valid
