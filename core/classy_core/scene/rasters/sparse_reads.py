"""Reading chosen rows, columns or pixels of a raster while decoding as little as possible."""

import threading
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from classy_core.arrays import Ints, Mask
from classy_core.progress import Progress, silent
from classy_core.scene.rasters.georeference import Alignment
from classy_core.scene.rasters.raster import Raster, RawArray
from classy_core.scene.scene import Chunk, Window, bounding_window, group_by_chunk
from classy_core.scene.threads import read_in_threads

# A raster of fewer values is quick to subsample without overviews, so it is read exactly.
_SMALL_VALUES = 1 << 22
_PIECE_VALUES = 1 << 22
_TASK_SECONDS = 0.02


class SparseReader:
    """Reads some bands of one raster at pixels of the scene's grid.

    Each method returns the stored values and the mask of pixels that the raster does not cover, if any.
    `side` limits the overview that is kept in memory for a file that has none.
    """

    def __init__(self, raster: Raster, indexes: Sequence[int], alignment: Alignment, side: int = 1) -> None:
        self.raster, self.indexes, self._alignment = raster, list(indexes), alignment
        self._overview_side = side
        self._overview = _MemoryOverview(raster, len(self.indexes), side)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseReader, (self.raster, self.indexes, self._alignment, self._overview_side)

    def read_grid(self, rows: Ints, columns: Ints, overviews: bool = False) -> tuple[RawArray, Mask | None]:
        """The pixels at evenly spaced rows and columns; with `overviews`, perhaps from an overview."""
        if not self._alignment.is_separable:
            down, across = self._alignment.at(rows[:, None], columns)
            values, outside = self._read_points(down.ravel(), across.ravel(), silent)
            return values.reshape(-1, *down.shape), None if outside is None else outside.reshape(down.shape)
        rows, columns = self._alignment.along_axes(rows, columns)
        down, across = rows.clip(0, self.raster.grid.height - 1), columns.clip(0, self.raster.grid.width - 1)
        outside = None
        if (down != rows).any() or (across != columns).any():
            outside = (down != rows)[:, None] | (across != columns)
        return self._read_inside(down, across, overviews), outside

    def points(self, positions: Ints, progress: Progress = silent) -> tuple[RawArray, Mask | None]:
        return self._read_points(*self._alignment.at(*positions.T), progress)

    def _read_exact(self, rows: Ints, columns: Ints) -> RawArray:
        """The raster's own rows and columns, which must not descend, piece by piece."""
        chunk = self.raster.chunk
        out = np.empty((len(self.indexes), len(rows), len(columns)), self.raster.dtype)
        across = max(1, _PIECE_VALUES // (len(self.indexes) * chunk.height * chunk.width))
        pieces = [
            (down, along)
            for down in _runs(rows // chunk.height)
            for along in _runs(columns // (chunk.width * across))
        ]

        def fill(batch: Sequence[tuple[slice, slice]]) -> None:
            windows = [bounding_window(rows[down], columns[along]) for down, along in batch]
            for values, window, (down, along) in zip(
                self.raster.read(self.indexes, windows), windows, batch, strict=True
            ):
                out[:, down, along] = _take(values, rows[down] - window.row, columns[along] - window.column)

        read_in_threads(fill, self._batches(pieces, min(across, -(-self.raster.grid.width // chunk.width))))
        return out

    def _read_inside(self, rows: Ints, columns: Ints, overviews: bool) -> RawArray:
        window, grid = bounding_window(rows, columns), self.raster.grid
        is_dense = window.height * window.width <= 2 * len(rows) * len(columns)
        if is_dense or grid.height * grid.width * len(self.indexes) <= _SMALL_VALUES:
            values = self.raster.read_one(self.indexes, window)
            return _take(values, rows - window.row, columns - window.column)
        down, row_order = np.unique(rows, return_inverse=True)
        across, column_order = np.unique(columns, return_inverse=True)
        if overviews and self.raster.has_overviews:
            shape = len(down), len(across)
            values = self.raster.read_overview(self.indexes, self._source_window(down, across), shape)
        elif overviews and self._overview.is_fine_enough(down, across):
            values = self._overview.take(down, across, self._read_exact)
        else:
            values = self._read_exact(down, across)
        return _take(values, row_order, column_order)

    def _source_window(self, rows: Ints, columns: Ints) -> Window:
        """The window of which these are the subsampled pixels' centres."""
        bounds = []
        for centres, length in ((rows, self.raster.grid.height), (columns, self.raster.grid.width)):
            half = int(centres[-1] - centres[0]) // max(len(centres) - 1, 1) // 2
            bounds.append(np.array([max(centres[0] - half, 0), min(centres[-1] + half, length - 1)]))
        return bounding_window(*bounds)

    def _read_points(self, rows: Ints, columns: Ints, progress: Progress) -> tuple[RawArray, Mask | None]:
        grid = self.raster.grid
        outside = (rows < 0) | (rows >= grid.height) | (columns < 0) | (columns >= grid.width)
        inside = np.flatnonzero(~outside)
        out = np.zeros((len(self.indexes), len(rows)), self.raster.dtype)
        chunk = self.raster.chunk
        if len(inside):
            span = bounding_window(rows[inside], columns[inside])
            if span.height * span.width <= max(4 * len(inside), _SMALL_VALUES // 4 // len(self.indexes)):
                chunk = Chunk(grid.height, grid.width)

        def fill(batch: Sequence[tuple[Ints, Window]]) -> None:
            blocks = self.raster.read(self.indexes, [window for _, window in batch])
            for values, (members, window) in zip(blocks, batch, strict=True):
                slots = inside[members]
                flat = (rows[slots] - window.row) * window.width + columns[slots] - window.column
                out[:, slots] = values.reshape(len(values), -1).take(flat, axis=1)

        groups = list(group_by_chunk(np.stack([rows[inside], columns[inside]]).T, chunk))
        read_in_threads(fill, self._batches(groups, 1), progress)
        return out, outside if outside.any() else None

    def _batches(self, pieces: list[Any], chunks_each: int) -> list[list[Any]]:
        seconds = self.raster.chunk.seconds * len(self.indexes) * chunks_each
        count = max(1, int(_TASK_SECONDS / seconds))
        return [pieces[first : first + count] for first in range(0, len(pieces), count)]


class _MemoryOverview:
    """Every nth pixel of a file that has no overviews, kept in memory as its parts come into view."""

    def __init__(self, raster: Raster, bands: int, side: int) -> None:
        self._bands, self._dtype, size = bands, raster.dtype, raster.grid.whole[2:]
        self._step = -(-max(size) // side)
        self._rows, self._columns = (np.arange(0, length, self._step) for length in size)
        # It fills by cells of whole chunks, so that none is decoded twice.
        self._row_cells = self._rows // (raster.chunk.height * max(1, 256 // raster.chunk.height))
        self._column_cells = self._columns // (raster.chunk.width * max(1, 256 // raster.chunk.width))
        self._known = np.zeros((self._row_cells[-1] + 1, self._column_cells[-1] + 1), bool)
        self._values: RawArray | None = None
        self._lock = threading.Lock()

    def is_fine_enough(self, rows: Ints, columns: Ints) -> bool:
        """Whether it is as fine as these rows and columns."""
        return self._step > 1 and all(np.ptp(a) >= self._step * (len(a) - 1) for a in (rows, columns))

    def take(self, rows: Ints, columns: Ints, read: Callable[[Ints, Ints], RawArray]) -> RawArray:
        rows = np.minimum((rows + self._step // 2) // self._step, len(self._rows) - 1)
        columns = np.minimum((columns + self._step // 2) // self._step, len(self._columns) - 1)
        cells = bounding_window(self._row_cells[rows], self._column_cells[columns])
        with self._lock:
            if self._values is None:
                self._values = np.zeros((self._bands, len(self._rows), len(self._columns)), self._dtype)
            missing = np.argwhere(~self._known[cells.slices]) + cells[:2]
            if len(missing):
                box = bounding_window(*missing.T)
                down = slice(*self._row_cells.searchsorted([box.row, box.row + box.height]))
                across = slice(*self._column_cells.searchsorted([box.column, box.column + box.width]))
                if down.start < down.stop and across.start < across.stop:
                    self._values[:, down, across] = read(self._rows[down], self._columns[across])
                self._known[box.slices] = True
            return _take(self._values, rows, columns).copy()


def _runs(keys: Ints) -> list[slice]:
    edges = [0, *(np.flatnonzero(np.diff(keys)) + 1).tolist(), len(keys)]
    return [slice(start, end) for start, end in pairwise(edges)]


def _take(values: RawArray, rows: Ints, columns: Ints) -> RawArray:
    """Without a copy where all are taken, and with the slow axis done on the smaller array."""
    steps = [(1, rows), (2, columns)]
    for axis, index in steps if len(rows) < values.shape[1] else steps[::-1]:
        if len(index) != values.shape[axis] or (np.diff(index) != 1).any():
            values = values.take(index, axis=axis)
    return values
