"""Rasters: raw values on their own grid, read through GDAL, and the limits on their size."""

import os
import uuid
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray

from classy_core.errors import InputError
from classy_core.scene.cache import KEPT_CHUNKS, cached_chunk
from classy_core.scene.rasters.archives import VirtualPath, header_of
from classy_core.scene.rasters.gdal import Dataset, gdal_env, open_dataset
from classy_core.scene.rasters.georeference import grid_of, needs_reprojection
from classy_core.scene.scene import Chunk, Grid, Window, split_axis

RawArray = NDArray[Any]

# Limits on input, far above real use. They are checked against headers, before anything is allocated.
MAX_SIDE, MAX_PIXELS, MAX_BANDS = 1_000_000, 10_000_000_000, 4096
MAX_CHUNK_BYTES = 1 << 30

# Rough costs of a read and of decoding. They decide how many chunks of a large scene are sampled.
_CALL_SECONDS = 2e-4
_SECONDS_PER_BYTE = {"none": 1e-9, "deflate": 3.5e-9, "zstd": 2.5e-9, "jpeg2000": 5e-8}
_OTHER_SECONDS_PER_BYTE = 7e-9
# Smaller chunks take longer to read one by one than to decode again.
_MIN_KEPT_PIXELS = 1 << 16


class Raster(ABC):
    """Bands count from 1. Index -n is the mask of band n: 0 where it has no data."""

    name: str
    grid: Grid
    count: int = 1
    dtype: np.dtype[Any]
    chunk: Chunk
    """Its `seconds` are for one band."""
    files: tuple[str, ...] = ()
    has_overviews: bool = False
    is_lazy: bool = False
    """Whether reading computes the values, so that even a small raster is not read whole on opening."""

    @abstractmethod
    def read(self, indexes: Sequence[int], windows: Sequence[Window]) -> list[RawArray]:
        """(indexes, height, width) for each window. Several threads may read at once."""

    def read_overview(self, indexes: Sequence[int], window: Window, shape: tuple[int, int]) -> RawArray:
        """Only for a raster that `has_overviews`."""
        raise NotImplementedError

    def read_one(self, indexes: Sequence[int], window: Window) -> RawArray:
        return self.read(indexes, [window])[0]

    def close(self) -> None:  # noqa: B027  (most kinds hold nothing)
        """Close the open files. A later read opens them again."""


class GdalRaster(Raster):
    """A dataset serves one thread at a time, so each reader borrows a handle of its own."""

    def __init__(self, path: VirtualPath, dataset: Dataset, variable: str | None = None) -> None:
        self.name = path.name
        self._path, self._variable = path, variable
        self._idle: deque[tuple[int, Dataset]] = deque()
        check_size(str(path), dataset.height, dataset.width, dataset.count)
        if any("complex" in kind for kind in dataset.dtypes):
            raise InputError(f"{path} holds complex numbers. Convert them to amplitude or intensity first.")
        self.count, self._dtypes = dataset.count, dataset.dtypes
        self.nodata, self.scaling = dataset.nodata, (dataset.scales[0], dataset.offsets[0])
        self.dtype = np.result_type(*set(dataset.dtypes))
        self.grid = grid_of(dataset)
        self.chunk = _chunk_of(path, dataset, self.dtype.itemsize)
        self._shares_chunks = dataset.driver.startswith("JP2") and self.chunk[:2] != dataset.shape
        is_compressed = "COMPRESSION" in dataset.tags(ns="IMAGE_STRUCTURE") or dataset.driver.startswith(
            "JP2"
        )
        self._is_worth_keeping = is_compressed and self.chunk.height * self.chunk.width >= _MIN_KEPT_PIXELS
        self._is_tiff = dataset.driver == "GTiff"
        self._identity = uuid.uuid4()
        self.has_overviews = bool(dataset.overviews(1))
        on_disk = [os.path.abspath(file) for file in dataset.files if os.path.isfile(file)]
        if dataset.driver in ("ENVI", "EHdr") and (header := header_of(path)):
            on_disk.append(str(header.disk_path))
        self.files = tuple(dict.fromkeys([str(path.disk_path), *on_disk]))

    def read(self, indexes: Sequence[int], windows: Sequence[Window]) -> list[RawArray]:
        with self.borrow_dataset() as dataset:
            if self._shares_chunks or (self._is_worth_keeping and KEPT_CHUNKS.is_started):
                return [self._by_chunks(dataset, tuple(indexes), window) for window in windows]
            return [self._read(dataset, indexes, window, window[2:]) for window in windows]

    def read_overview(self, indexes: Sequence[int], window: Window, shape: tuple[int, int]) -> RawArray:
        with self.borrow_dataset() as dataset:
            return self._read(dataset, indexes, window, shape)

    def close(self) -> None:
        while (dataset := self._take_idle()) is not None:
            dataset.close()

    @contextmanager
    def borrow_dataset(self) -> Iterator[Dataset]:
        with gdal_env(self._path):
            dataset = self._take_idle() or self._reopen()
            try:
                yield dataset
            except BaseException:
                dataset.close()
                raise
            self._idle.append((os.getpid(), dataset))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_idle": deque()}

    def _take_idle(self) -> Dataset | None:
        while True:
            try:
                process, dataset = self._idle.pop()
            except IndexError:
                return None
            if process == os.getpid():  # A handle inherited by a fork shares its file position.
                return dataset

    def _reopen(self) -> Dataset:
        # The grid is known. Looking up its CRS again would take most of the time of opening a TIFF.
        with rasterio.Env(**({"GDAL_GEOREF_SOURCES": "PAM"} if self._is_tiff else {})):
            dataset = open_dataset(self._path, self._variable)
        if dataset.shape != (self.grid.height, self.grid.width) or dataset.dtypes != self._dtypes:
            dataset.close()
            raise InputError(f"{self._path} has changed since it was opened. Open it again.")
        return dataset

    def _by_chunks(self, dataset: Dataset, indexes: tuple[int, ...], window: Window) -> RawArray:
        out = np.empty((len(indexes), window.height, window.width), self.dtype)
        rows = split_axis(window.height, self.chunk.height, window.row)
        columns = split_axis(window.width, self.chunk.width, window.column)
        for (row, height), (column, width) in product(rows, columns):
            part = Window(window.row + row, window.column + column, height, width)
            out[:, row : row + height, column : column + width] = self._in_chunk(dataset, indexes, part)
        return out

    def _in_chunk(self, dataset: Dataset, indexes: tuple[int, ...], part: Window) -> RawArray:
        """A shared chunk of which only a part is taken is cached for the window that takes the rest."""
        tall, wide = self.chunk[:2]
        down, across = part.row % tall, part.column % wide
        top, left = part.row - down, part.column - across
        whole = Window(top, left, min(tall, self.grid.height - top), min(wide, self.grid.width - left))
        key, decode = (
            (self._identity, indexes, whole),
            partial(self._read, dataset, indexes, whole, whole[2:]),
        )
        values = KEPT_CHUNKS.get(key, len(indexes) * whole.height * whole.width * self.dtype.itemsize, decode)
        if values is None and self._shares_chunks and part != whole:
            values = cached_chunk(key, decode)
        if values is None:
            return self._read(dataset, indexes, part, part[2:])
        return values[:, down : down + part.height, across : across + part.width]

    def _read(
        self, dataset: Dataset, indexes: Sequence[int], window: Window, shape: tuple[int, int]
    ) -> RawArray:
        out = np.empty((len(indexes), *shape), self.dtype)
        bounds = (window.row, window.row + window.height), (window.column, window.column + window.width)
        together = sum(index > 0 for index in indexes) if len(set(self._dtypes)) == 1 else 0
        if together:  # Masks come last, and one call decodes an interleaved chunk once for all its bands.
            dataset.read(list(indexes[:together]), window=bounds, out=out[:together])
        for slot, index in enumerate(indexes[together:], together):
            if index > 0:
                out[slot] = dataset.read(index, window=bounds, out_shape=shape)
            else:
                out[slot] = dataset.read_masks(-index, window=bounds, out_shape=shape) > 0
        return out


def finest_raster(rasters: Sequence[Raster]) -> Raster:
    """Of those in the first CRS; the first of them, unless another is clearly finer."""
    located = [raster for raster in rasters if raster.grid.transform] or rasters
    best = next((raster for raster in located if raster.grid.crs), located[0])
    for raster in located:
        crs = raster.grid.crs
        comparable = crs == best.grid.crs or (crs and not needs_reprojection(crs, best.grid.crs))
        if comparable and _pixel_area(raster.grid) < 0.98 * _pixel_area(best.grid):
            best = raster
    return best


def _pixel_area(grid: Grid) -> float:
    a, b, _, d, e, _ = grid.transform or (1, 0, 0, 0, 1, 0)
    return abs(a * e - b * d)


def _chunk_of(path: VirtualPath, dataset: Dataset, itemsize: int) -> Chunk:
    height, width = dataset.block_shapes[0]
    structure = dataset.tags(ns="IMAGE_STRUCTURE")
    together = dataset.count if structure.get("INTERLEAVE") == "PIXEL" else 1
    if height * width * itemsize * together > MAX_CHUNK_BYTES:
        raise InputError(
            f"{path} is stored in pieces of over {MAX_CHUNK_BYTES >> 30} GB, which must be unpacked whole. "
            "Rewrite it in tiles (gdal_translate -co TILED=YES)."
        )
    codec = "jpeg2000" if dataset.driver.startswith("JP2") else structure.get("COMPRESSION", "none").lower()
    rate = _SECONDS_PER_BYTE.get(codec, _OTHER_SECONDS_PER_BYTE)
    if dataset.driver == "VRT":
        # Its own blocks say nothing of its sources', for which this is the usual tile.
        height, width, rate = 512, 512, _OTHER_SECONDS_PER_BYTE
    height, width = min(height, dataset.height), min(width, dataset.width)
    return Chunk(height, width, seconds=_CALL_SECONDS / dataset.count + height * width * itemsize * rate)


def check_size(name: str, height: int, width: int, bands: int) -> None:
    if min(height, width, bands) < 1:
        raise InputError(f"{name} holds no pixels. Check that it is the right file.")
    if max(height, width) > MAX_SIDE or height * width > MAX_PIXELS:
        raise InputError(
            f"{name} declares {width:,} × {height:,} pixels; the limit is {MAX_SIDE:,} a side and "
            f"{MAX_PIXELS:,} in all. If its header is right, cut it into smaller scenes."
        )
    if bands > MAX_BANDS:
        raise InputError(f"{name} has {bands:,} bands; the limit is {MAX_BANDS:,}. Use fewer bands.")
