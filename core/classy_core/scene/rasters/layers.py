"""What the readers of formats and products hand over: bands, and how to turn stored numbers into values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.scene.rasters.raster import Raster, Stored
from classy_core.scene.scene import Band

# No measurement is this large, but the usual fills of float files (3.4e38, 9.97e36) and infinities are.
HUGE = 1e30


@dataclass(frozen=True)
class Screen:
    """A rule that makes whole pixels nodata: a mask, an alpha band, cloud flags, a border, an area."""

    raster: Raster
    indexes: tuple[int, ...]
    hides: Callable[[list[Stored]], Mask]


@dataclass(frozen=True)
class Layer:
    raster: Raster
    index: int
    band: Band
    scale: float = 1.0
    offset: float = 0.0
    nodata: tuple[float, ...] = ()
    """As stored, before scale and offset."""
    screens: tuple[Screen, ...] = ()
    clouds: Screen | None = None
    left_out: str | None = None
    """Why it is not used unless it is asked for."""

    @property
    def needs_double(self) -> bool:
        kind = self.raster.dtype
        return kind.itemsize > (4 if kind.kind == "f" else 2) or abs(self.offset) > abs(self.scale) * 2**17

    def convert(self, stored: Stored, out: Floats) -> None:
        """Write physical values, and NaN for nodata, in as few passes as the values at hand allow."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.offset:
                np.add(stored, self.offset / self.scale, out=out, dtype=out.dtype)
                out *= self.scale
            elif self.scale != 1:
                np.multiply(stored, self.scale, out=out, dtype=out.dtype)
            else:
                np.copyto(out, stored)
        is_float = stored.dtype.kind == "f"
        if not (self.nodata or is_float) or not stored.size:
            return
        low, high = float(stored.min()), float(stored.max())
        if is_float and not -HUGE < low <= high < HUGE:
            np.copyto(out, np.nan, where=np.abs(stored) >= HUGE)
        for value in self.nodata:
            if not (value < low or value > high):
                np.copyto(out, np.nan, where=stored == stored.dtype.type(value))


@dataclass(frozen=True)
class Bundle:
    """The layers of one file or product."""

    name: str
    layers: tuple[Layer, ...]
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    """Beyond the rasters' own."""
    variables: tuple[str, ...] = ()
    chosen_variables: tuple[str, ...] = ()


def storable(dtype: np.dtype[Any], *values: float | None) -> tuple[float, ...]:
    """Those of the values that the type can hold, as it would hold them."""
    given = [value for value in values if value is not None and abs(value) < HUGE]
    if dtype.kind == "f":
        return tuple(dict.fromkeys(float(dtype.type(value)) for value in given))
    limits = np.iinfo(dtype)
    return tuple(dict.fromkeys(int(v) for v in given if v == int(v) and limits.min <= int(v) <= limits.max))


def all_equal(value: float, bands: list[Stored]) -> Mask:
    hidden = bands[0] == value
    for band in bands[1:]:
        if not hidden.any():
            break
        hidden &= band == value
    return hidden


def any_bit(bits: int, bands: list[Stored]) -> Mask:
    return np.logical_or.reduce([band.astype(np.int32) & bits != 0 for band in bands])


def one_of(codes: tuple[int, ...], bands: list[Stored]) -> Mask:
    return np.isin(bands[0], codes)


def is_zero(bands: list[Stored]) -> Mask:
    return bands[0] == 0
