"""Channels of any number of rasters and tiles, as one scene that is read on demand."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.rasters.channels import Channel, PixelMask
from classy_core.scene.rasters.georeference import Alignment, cropped
from classy_core.scene.rasters.raster import Raster, RawArray
from classy_core.scene.rasters.sparse_reads import SparseReader
from classy_core.scene.scene import Chunk, Grid, Scene, Window, bounding_window, check_window, nearest_indices
from classy_core.scene.threads import raise_if_cancelled, read_in_threads

# With more files than this, each is closed after every read: systems limit how many may be open.
_MAX_OPEN_FILES = 40
# For all the overviews that a scene keeps in memory.
_OVERVIEW_BYTES, _OVERVIEW_SIDE = 48 << 20, 1400
_SELECTION_SIDE = 200
# So many points are read as a window if they fill half of it, which locates them once for all files.
_MIN_DENSE_POINTS = 1000

_Fetch = Callable[[int, SparseReader], tuple[RawArray, Mask | None]]


class Tile(NamedTuple):
    """A channel for each of the scene's bands, and the window of the uncropped grid that they cover."""

    channels: Sequence[Channel]
    extent: Window


class RasterScene(Scene):
    """Most scenes are one tile. Where tiles overlap, each value comes from the first that has it.

    `selection` says which of the channels' masks are the user's own area and mask.
    """

    def __init__(
        self,
        name: str,
        tiles: Sequence[Tile],
        full_grid: Grid,
        window: Window,
        selection: Sequence[PixelMask],
    ) -> None:
        self.name, self.grid = name, cropped(full_grid, window)
        self.tiles, self._full_grid, self._window, self._selection = tiles, full_grid, window, selection
        self.bands = tuple(channel.band for channel in tiles[0].channels)
        channels = [channel for tile in tiles for channel in tile.channels]
        self._dtype = np.float64 if any(channel.needs_double for channel in channels) else np.float32
        pixel_bytes = sum(channel.raster.dtype.itemsize for channel in channels)
        side = min(_OVERVIEW_SIDE, math.isqrt(_OVERVIEW_BYTES // pixel_bytes))
        self._readers = [_TileReader(tile, full_grid, side) for tile in tiles]
        self.rasters = list(dict.fromkeys(r.raster for tile in self._readers for r in tile.readers))
        self.chunk = self._readers[0].chunk(full_grid, window, len(tiles) > 1)
        self.has_overviews = all(channel.raster.has_overviews for channel in channels)

    def with_bands(self, indices: Sequence[int]) -> "RasterScene":
        tiles = [Tile([tile.channels[i] for i in indices], tile.extent) for tile in self.tiles]
        return RasterScene(self.name, tiles, self._full_grid, self._window, self._selection)

    @cached_property
    def selected_share(self) -> float:
        top, left, height, width = self._window
        rows, columns = (nearest_indices(side, min(side, _SELECTION_SIDE)) for side in (height, width))
        kept = np.ones((len(rows), len(columns)), bool)
        for mask in self._selection:
            alignment = Alignment(self._full_grid, mask.raster.grid, mask.raster.name)
            reader = SparseReader(mask.raster, mask.indexes, alignment)
            stored, outside = reader.read_grid(top + rows, left + columns)
            kept &= ~mask.evaluate(dict(zip(mask.indexes, stored, strict=True)), outside)
            mask.raster.close()
        return float(kept.mean())

    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        window = check_window(window, shape, self.grid)
        height, width = shape or (window.height, window.width)
        if not height or not width:
            return np.empty((len(self.bands), height, width), self._dtype)
        rows = self._window.row + window.row + nearest_indices(window.height, height)
        columns = self._window.column + window.column + nearest_indices(window.width, width)
        is_subsampled = height < window.height or width < window.width

        def from_tile(tile: _TileReader, down: Ints, across: Ints) -> Floats:
            out = np.empty((len(self.bands), len(down), len(across)), self._dtype)
            fetch: _Fetch = lambda _, reader: reader.read_grid(down, across, is_subsampled)  # noqa: E731
            return tile.read(out, fetch, is_subsampled, len(self.rasters) > _MAX_OPEN_FILES)

        if len(self._readers) == 1:
            return from_tile(self._readers[0], rows, columns)
        mosaic = np.full((len(self.bands), height, width), np.nan, self._dtype)
        for tile in self._readers:
            top, left, tall, wide = tile.extent
            down = slice(*rows.searchsorted([top, top + tall]))
            across = slice(*columns.searchsorted([left, left + wide]))
            if (part := mosaic[:, down, across]).size:
                np.copyto(part, from_tile(tile, rows[down], columns[across]), where=np.isnan(part))
        return mosaic

    def read_at(self, positions: Ints, progress: Progress = silent) -> Floats:
        if len(positions) > _MIN_DENSE_POINTS:
            span = bounding_window(*positions.T)
            if span.height * span.width <= 2 * len(positions):
                rows, columns = (positions - span[:2]).T
                block = self.read(span).reshape(len(self.bands), -1)
                return np.ascontiguousarray(block.take(rows * span.width + columns, axis=1).T, np.float64)
        positions = positions + np.array(self._window[:2])
        values = np.full((len(positions), len(self.bands)), np.nan)
        for done, tile in enumerate(self._readers):
            offsets = positions - tile.extent[:2]
            inside = np.flatnonzero(((offsets >= 0) & (offsets < tile.extent[2:])).all(axis=1))
            if len(inside):
                stage = subprogress(progress, done / len(self.tiles), (done + 1) / len(self.tiles))
                found, known = self._read_points(tile, positions[inside], stage), values[inside]
                values[inside] = np.where(np.isnan(known), found.T, known)
        return values

    def close(self) -> None:
        for raster in self.rasters:
            raster.close()

    def _read_points(self, tile: "_TileReader", positions: Ints, progress: Progress) -> Floats:
        def fetch(number: int, reader: SparseReader) -> tuple[RawArray, Mask | None]:
            count = len(tile.readers)
            return reader.points(positions, subprogress(progress, number / count, (number + 1) / count))

        out = np.empty((len(self.bands), len(positions)), self._dtype)
        return tile.read(out, fetch, False, len(self.rasters) > _MAX_OPEN_FILES)


class _TileReader:
    """Reads each raster of a tile once, for all its channels and masks."""

    def __init__(self, tile: Tile, grid: Grid, overview_side: int) -> None:
        self.extent = tile.extent
        self._channels: dict[Raster, dict[int, Channel]] = {}
        self._masked_bands: dict[PixelMask, list[int]] = {}
        indexes: dict[Raster, set[int]] = {}
        for band, channel in enumerate(tile.channels):
            self._channels.setdefault(channel.raster, {})[band] = channel
            indexes.setdefault(channel.raster, set()).add(channel.index)
            for mask in dict.fromkeys(channel.masks):
                self._masked_bands.setdefault(mask, []).append(band)
        for mask in self._masked_bands:
            indexes.setdefault(mask.raster, set()).update(mask.indexes)
        self.readers = []
        for raster, needed in indexes.items():
            ordered = sorted(needed, key=lambda index: (index < 0, index))
            alignment = Alignment(grid, raster.grid, raster.name)
            self.readers.append(SparseReader(raster, ordered, alignment, overview_side))

    def read(self, out: Floats, fetch: _Fetch, in_parallel: bool, close_files: bool) -> Floats:
        def fill(number: int) -> list[tuple[list[int], Mask]]:
            raise_if_cancelled()
            reader = self.readers[number]
            stored, outside = fetch(number, reader)
            if close_files:
                reader.raster.close()
            by_index = dict(zip(reader.indexes, stored, strict=True))
            for band, channel in self._channels.get(reader.raster, {}).items():
                channel.convert(by_index[channel.index], out[band])
                if outside is not None:
                    out[band][outside] = np.nan
            own = [
                (mask, bands) for mask, bands in self._masked_bands.items() if mask.raster is reader.raster
            ]
            found = ((bands, mask.evaluate(by_index, outside)) for mask, bands in own)
            return [(bands, masked) for bands, masked in found if masked.any()]

        numbers = range(len(self.readers))
        for masks in read_in_threads(fill, numbers) if in_parallel else list(map(fill, numbers)):
            for bands, masked in masks:
                for target in [out] if len(bands) == len(out) else (out[band] for band in bands):
                    np.copyto(target, np.nan, where=masked)
        return out

    def chunk(self, grid: Grid, window: Window, in_mosaic: bool) -> Chunk:
        """The layout of the raster that gives the grid, at the cost of reading all rasters there."""
        rasters = [reader.raster for reader in self.readers]
        own = next((raster for raster in rasters if raster.grid == grid), rasters[0]).chunk
        covered = self.extent if in_mosaic else grid.whole
        seconds = 0.0
        for reader, raster in zip(self.readers, rasters, strict=True):
            extent = grid.whole if raster.grid == grid else covered
            touched = 1.0
            for ours, theirs, ratio in (
                (min(own.height, window.height), raster.chunk.height, raster.grid.height / extent.height),
                (min(own.width, window.width), raster.chunk.width, raster.grid.width / extent.width),
            ):
                touched *= max(1.0, ours * ratio / theirs)
            seconds += touched * raster.chunk.seconds * len(reader.indexes)
        row, column = window.row - covered.row, window.column - covered.column
        return Chunk(own.height, own.width, row % own.height, column % own.width, seconds)
