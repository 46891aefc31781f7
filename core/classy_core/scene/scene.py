"""A scene: bands on a grid, read piece by piece."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError, InputTypeError, check_types
from classy_core.gaussian.missing import compress_pixels
from classy_core.progress import Progress, silent
from classy_core.scene.fingerprints import FileWatch
from classy_core.scene.source import Source
from classy_core.serialization import stored


class Window(NamedTuple):
    """A rectangle of pixels inside the scene."""

    row: int
    column: int
    height: int
    width: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.row, self.row + self.height), slice(self.column, self.column + self.width)


class Chunk(NamedTuple):
    """The pieces in which a file must be decoded."""

    height: int
    width: int
    row: int = 0
    column: int = 0
    """How far inside its chunk the scene's first pixel lies."""
    seconds: float = 0.0
    """Roughly what one costs to read; a figure from the format, never a measurement, so that runs repeat."""


@stored("name wavelength date sensor code quantity sun_elevation")
@dataclass(frozen=True)
class Band:
    """One band of a scene. What the file does not say is None.

    Attributes
    ----------
    name : str
        Unique within the scene.
    wavelength : float or None
        The band's centre, in nanometres.
    date : str or None
        The date of acquisition, such as "2015-07-11".
    sensor, code : str or None
        "MSS", "TM", "ETM+", "OLI" or "MSI" (Sentinel-2), and that sensor's name for the band, such as "B4".
    quantity : str or None
        "counts" for digital numbers, or "toa" or "surface" for top-of-atmosphere or surface reflectance.
    sun_elevation : float or None
        In degrees, if the values still depend on it, as those of Landsat Level 1 do.
    """

    name: str
    wavelength: float | None = None
    date: str | None = None
    sensor: str | None = None
    code: str | None = None
    quantity: str | None = None
    sun_elevation: float | None = None


@stored("bands variables chosen_variables has_cloud_mask band_axis scaling encoding")
@dataclass(frozen=True)
class Offer:
    """What can be selected when the scene is opened again."""

    bands: tuple[Band, ...] = ()
    """Those left out too. `Source.bands` takes their names, or their positions from 1."""
    variables: tuple[str, ...] = ()
    chosen_variables: tuple[str, ...] = ()
    has_cloud_mask: bool = False
    band_axis: str | None = None
    """The axis that was taken for the bands, if the scene is an array."""
    scaling: tuple[float, float] | None = None
    """The reader's own scale and offset, if they are the same for all bands."""
    encoding: str | None = None
    """Of a table that is a text file."""


@stored("row column x y z")
class ControlPoint(NamedTuple):
    row: float
    column: float
    x: float
    y: float
    z: float = 0.0


@stored("height width transform crs control_points pixel_metres", cropped_from="cut_from")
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
    cropped_from: tuple[int, int, int, int] | None = None
    """If it is part of a larger grid: its first row and column there, and that grid's height and width."""

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def uncropped(self) -> tuple[int, int, int, int]:
        """`cropped_from`, of a whole grid too. Files count rows and columns in the uncropped grid."""
        return self.cropped_from or (0, 0, self.height, self.width)


class Scene(ABC):
    """A raster, or a table as a scene one column wide, from `read_scene`. A `with` block closes it.

    Attributes
    ----------
    name : str
        The name of the file or product.
    bands : tuple of Band
        The bands in use, in the order in which they are read.
    notes : tuple of str
        What was masked, left out or assumed, one sentence each.
    """

    name: str
    grid: Grid
    bands: tuple[Band, ...]
    is_table: bool = False
    notes: tuple[str, ...] = ()
    source: Source | None = None
    """None if the scene was made in memory."""
    files: tuple[str, ...] = ()
    """Every file on disk that the pixels depend on, sidecars included."""
    watch: FileWatch = FileWatch()
    """Tells whether the files have changed since opening. A table is in memory, and needs none."""
    offer: Offer = Offer()
    coordinates: dict[str, NDArray[Any] | None] | None = None
    """From xarray: the names of the row and column dimensions, with their uncropped coordinates."""
    chunk: Chunk | None = None
    """None if the scene is in memory."""
    has_overviews: bool = False
    """Whether a subsampled read is cheap, however slow the chunks are."""

    @property
    def input_files(self) -> tuple[str, ...]:
        """`files`, and the file of the area of interest."""
        return (*self.files, *(self.source.area.files if self.source and self.source.area else ()))

    @cached_property
    def selected_share(self) -> float:
        """About what share of the grid the user's area and mask keep; 0 if that is no longer known."""
        return 0.0 if self.source and (self.source.area or self.source.mask) else 1.0

    @abstractmethod
    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        """Read a window of the scene. Several threads may read at once.

        Parameters
        ----------
        window : Window, optional
            One of `blocks()`. By default, the whole scene.
        shape : (height, width), optional
            Subsample to this size by nearest neighbour, for display. A large file uses its overviews.

        Returns
        -------
        ndarray of shape (bands, height, width)
            Physical values with NaN for nodata, float32 unless that would lose digits. Do not modify it.
        """

    def blocks(self, pixels: int = 1 << 20) -> Iterator[Window]:
        """Cover the scene once with windows, in an order that reads fast.

        Parameters
        ----------
        pixels : int, default 1048576
            The approximate size of a window.

        Returns
        -------
        iterator of Window
            Named tuples (row, column, height, width), to pass to `read`.
        """
        check_types(Real, pixels=pixels)
        pixels, chunk = int(pixels), self.chunk or Chunk(1, self.grid.width)
        if chunk.height * chunk.width > 4 * pixels:
            chunk = Chunk(1, chunk.width, column=chunk.column)
        count = max(1, pixels // (chunk.height * chunk.width))
        across = min(count, -(-(self.grid.width + chunk.column) // chunk.width))
        rows = split_axis(self.grid.height, chunk.height * (count // across), chunk.row)
        columns = split_axis(self.grid.width, chunk.width * across, chunk.column)
        return (Window(row, column, height, width) for row, height in rows for column, width in columns)

    def read_at(self, positions: Ints, progress: Progress = silent) -> Floats:
        """(n, bands) at (n, 2) rows and columns inside the scene; NaN for nodata."""
        values = np.empty((len(positions), len(self.bands)))
        groups = list(group_by_chunk(positions, self.chunk or Chunk(256, 1024)))
        for done, (members, window) in enumerate(groups):
            progress(done / len(groups), "Reading pixels")
            rows, columns = (positions[members] - window[:2]).T
            values[members] = self.read(window)[:, rows, columns].T
        return values

    def pixels(self) -> Floats:
        """Read every valid pixel into memory, in scan order.

        Returns
        -------
        ndarray of shape (pixels, bands)
        """
        return np.ascontiguousarray(valid_pixels(self.read())[0])

    def close(self) -> None:  # noqa: B027  (a scene in memory holds nothing)
        """Close the open files. A later read opens them again."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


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
        block = self._cube[(slice(None), *check_window(window, shape, self.grid).slices)]
        if shape is None:
            return block
        rows, columns = map(nearest_indices, block.shape[1:], shape)
        return block[:, rows[:, None], columns]

    def read_at(self, positions: Ints, progress: Progress = silent) -> Floats:
        return self._cube[:, positions[:, 0], positions[:, 1]].T.astype(np.float64)


def check_window(window: Any, shape: Any, grid: Grid) -> Window:
    """The window that the arguments of `Scene.read` mean."""
    for name, value, parts in (("window", window, Window._fields), ("shape", shape, Window._fields[2:])):
        if value is None:
            continue
        has_parts = isinstance(value, tuple | list | np.ndarray) and len(value) == len(parts)
        if not (has_parts and all(isinstance(part, Integral) for part in value)):
            raise InputTypeError(f"{name} must be the whole numbers ({', '.join(parts)}), not {value!r:.60}.")
        if min(value[-2:]) < 0:
            raise InputError(f"{name} must not have a negative height or width, as {value!r} does.")
    return grid.whole if window is None else Window(*window)


def split_axis(length: int, step: int, offset: int = 0) -> list[tuple[int, int]]:
    """Start and size of the pieces of an axis that is cut every `step`, beginning `offset` before it."""
    starts = [0, *range(step - offset % step, length, step)]
    return [(start, end - start) for start, end in zip(starts, [*starts[1:], length], strict=True)]


def nearest_indices(length: int, count: int) -> Ints:
    """The indices that nearest neighbour picks when `length` pixels are shown as `count`."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def group_by_chunk(positions: Ints, chunk: Chunk) -> Iterator[tuple[Ints, Window]]:
    """For each chunk that holds some of the positions: their indices, and the window around them."""
    if not len(positions):
        return
    rows, columns = np.ascontiguousarray(positions.T, np.int64)
    down, across = (rows + chunk.row) // chunk.height, (columns + chunk.column) // chunk.width
    keys = (down - down.min()) * (np.ptp(across) + 1) + (across - across.min())
    # NumPy sorts short integers by radix, which is several times faster.
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
        yield members, bounding_window(rows[members], columns[members])


def bounding_window(rows: Ints, columns: Ints) -> Window:
    top, left = int(rows.min()), int(columns.min())
    return Window(top, left, int(rows.max()) - top + 1, int(columns.max()) - left + 1)


def valid_pixels(block: Floats) -> tuple[Floats, Mask]:
    """The (n, bands) pixels of a block that are finite in every band, and their (height, width) mask."""
    flat = block.reshape(len(block), -1)
    valid = np.asarray(np.isfinite(flat).all(axis=0))
    return compress_pixels(flat, valid).T, valid.reshape(block.shape[1:])


def on_grid(values: NDArray[Any], valid: Mask, fill: float) -> NDArray[Any]:
    """(..., height, width) from (..., n) values of the valid pixels: the inverse of `valid_pixels`."""
    if values.shape[-1] == valid.size:
        return values.reshape(*values.shape[:-1], *valid.shape)
    result = np.full((*values.shape[:-1], *valid.shape), fill, values.dtype)
    for layer, row in zip(result.reshape(-1, *valid.shape), np.atleast_2d(values), strict=True):
        layer[valid] = row
    return result
