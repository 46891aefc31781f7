"""What each reader returns: channels (stored bands with their scaling and masks), and band selection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.errors import InputError
from classy_core.notes import guess
from classy_core.scene.rasters.metadata import band_code
from classy_core.scene.rasters.raster import Raster, RawArray
from classy_core.scene.scene import Band
from classy_core.tables.table import listed

# No measurement is this large, but the usual fills of float files (3.4e38, 9.97e36) and infinities are.
MAX_VALUE = 1e30


@dataclass(frozen=True)
class PixelMask:
    """A rule that makes pixels nodata: a mask, an alpha band, cloud flags, a border, an area."""

    raster: Raster
    indexes: tuple[int, ...]
    is_masked: Callable[[list[RawArray]], Mask]
    title: str = ""
    masks_outside: bool | None = None
    """Whether pixels beyond the raster are masked. None extends its edge."""

    @property
    def name(self) -> str:
        return self.title or self.raster.name

    def evaluate(self, bands: Mapping[int, RawArray], outside: Mask | None) -> Mask:
        masked = self.is_masked([bands[index] for index in self.indexes])
        if outside is None or self.masks_outside is None:
            return masked
        return np.where(outside, self.masks_outside, masked)


class Content(NamedTuple):
    """What a channel's stored values were like where they were probed."""

    has_data: bool
    levels: tuple[float, ...] | None
    """The distinct values in ascending order; None if there are many."""
    is_whole: bool
    """Whether they are whole numbers, as flags and codes are."""
    is_patchy: bool = False
    """Whether most pixels equal the one before."""


@dataclass(frozen=True)
class Channel:
    """One stored band of a raster: value = stored × scale + offset."""

    raster: Raster
    index: int
    band: Band
    scale: float = 1.0
    offset: float = 0.0
    nodata: tuple[float, ...] = ()
    """As stored, before scale and offset."""
    masks: tuple[PixelMask, ...] = ()
    clouds: tuple[PixelMask, ...] = ()
    """Masks that apply only if the user asks."""
    skip_reason: str | None = None
    """Why it is not used unless it is asked for."""
    skip_is_doubtful: bool = False
    content: Content | None = None
    """None for the bands of a known product, which are not probed."""
    is_named: bool = True
    dark_value: float = 0.0
    """The value of a pixel that reflects nothing."""

    @property
    def is_reflectance(self) -> bool:
        """Whether the product says so, or the scaling is that of counts of reflectance."""
        return self.band.quantity in ("toa", "surface") or (0 < self.scale <= 1e-4 and -1 < self.offset < 0)

    @property
    def needs_double(self) -> bool:
        kind = self.raster.dtype
        return kind.itemsize > (4 if kind.kind == "f" else 2) or abs(self.offset) > abs(self.scale) * 2**17

    def convert(self, stored: RawArray, out: Floats) -> None:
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
        if is_float and not -MAX_VALUE < low <= high < MAX_VALUE:
            np.copyto(out, np.nan, where=np.abs(stored) >= MAX_VALUE)
        for value in self.nodata:
            if not (value < low or value > high):
                np.copyto(out, np.nan, where=stored == stored.dtype.type(value))


class OffsetGuess(NamedTuple):
    """Whether Sentinel-2 counts have 1000 added."""

    is_added: bool
    reason: str
    doubtful: bool
    origin: object = None
    """Equal for the products that probably come from one provider and period."""


@dataclass(frozen=True)
class BandSet:
    """The channels of one file or product."""

    name: str
    channels: tuple[Channel, ...]
    notes: tuple[str, ...] = ()
    files: tuple[str, ...] = ()
    """Beyond the rasters' own."""
    variables: tuple[str, ...] = ()
    chosen_variables: tuple[str, ...] = ()
    band_axis: str | None = None
    is_extra: bool = False
    """Whether it is a quality file that was found beside the bands, and not asked for."""
    is_offered: bool = True
    offset_guess: OffsetGuess | None = None


def representable(dtype: np.dtype[Any], *values: float | None) -> tuple[float, ...]:
    """Those of the values that the type can hold, as it would hold them."""
    given = [value for value in values if value is not None and abs(value) < MAX_VALUE]
    if dtype.kind == "f":
        return tuple(dict.fromkeys(float(dtype.type(value)) for value in given))
    limits = np.iinfo(dtype)
    return tuple(dict.fromkeys(int(v) for v in given if v == int(v) and limits.min <= int(v) <= limits.max))


def all_equal(value: float, bands: list[RawArray]) -> Mask:
    hidden = bands[0] == value
    for band in bands[1:]:
        if not hidden.any():
            break
        hidden &= band == value
    return hidden


def any_bit(bits: int, bands: list[RawArray]) -> Mask:
    with np.errstate(invalid="ignore"):  # Flags that were saved as floats may hold NaN.
        words = (band if band.dtype == np.uint16 else band.astype(np.int32) for band in bands)
        return np.logical_or.reduce([word & bits != 0 for word in words])


def one_of(codes: tuple[int, ...], bands: list[RawArray]) -> Mask:
    return np.isin(bands[0], codes)


def is_zero(bands: list[RawArray]) -> Mask:
    return bands[0] == 0


def choose_bands(scene_name: str, available: Sequence[Band], wanted: Sequence[int | str]) -> list[int]:
    """Indices in the order asked for. A code such as B4, or a word such as red, picks it on every date."""
    chosen: list[int] = []
    for item in wanted:
        found = _matches(available, item)
        if not found:
            names = listed([band.name for band in available], 16)
            remedy = f"Give a number from 1 to {len(available)}, or a name: {names}."
            raise InputError(f"{scene_name} has no band {item}. {remedy}")
        chosen += found
    return list(dict.fromkeys(chosen))


def _matches(available: Sequence[Band], item: int | str) -> list[int]:
    if isinstance(item, int):
        return [item - 1] if 1 <= item <= len(available) else []
    text = item.strip().casefold()
    code = band_code(text)
    for matches in (
        lambda band: band.name == item,
        lambda band: band.name.casefold() == text,
        lambda band: code is not None and band.code == code,
        lambda b: b.date == text or (not text.isdecimal() and b.name.casefold().endswith(" " + text)),
    ):
        if found := [index for index, band in enumerate(available) if matches(band)]:
            return found
    return _matches(available, int(text)) if text.isdecimal() and len(text) < 10 else []


def chosen_variables(
    file: object, present: Sequence[str], default: Sequence[str], wanted: Sequence[str] | None
) -> tuple[tuple[str, ...], list[str]]:
    """The variables to read, and a note if the reader left some out."""
    if not wanted:
        others = [name for name in present if name not in default]
        text = f"Variables left out: {listed([name.rpartition('/')[2] for name in others], 8)}."
        note = guess(text, "To choose otherwise, select the variables (--variables).")
        return tuple(default), [note] if others else []
    folded = {name.casefold(): name for name in present}
    for name in wanted:
        if name.casefold() not in folded:
            raise InputError(f"{file} has no variable {name}. Choose from: {listed(present, 40)}.")
    return tuple(dict.fromkeys(name if name in present else folded[name.casefold()] for name in wanted)), []
