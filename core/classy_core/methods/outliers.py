"""Finds the pixels that are not measurements, so that no method or feature is fitted to them.

A fill value is a customary number that stands for "no data" without being declared. An outlier is a pixel
that lies far beyond all others. Either would take a cluster for itself, or stretch one across the rest.
"""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.serialization import stored
from classy_core.text import pluralize

# All these limits are our own; docs/reading.md outlines them. A band's range leaves out its tails.
_RANGE_PIXELS = 4000
_TAIL = 0.01
# So few pixels are outliers however small the sample, since they cannot make a cluster.
_FEW_PIXELS = 3
# Pixels so many ranges beyond a band's range are outliers, if there is at most that share of them.
_OUTLIER_RULES = ((10, 0.001), (1e3, _TAIL))
# Up to a tenth of the pixels may lie beyond the 10-90% range, and then they must lie this far.
_WIDE_TAIL, _ABSURD_RANGES = 0.1, 1e5
# A repeated value is fill if it lies so many ranges from all other values of a band.
_CUSTOMARY_FILL_GAP, _ANY_FILL_GAP = 0.5, 1e3
# A pixel that has one value in every band needs smaller gaps, for a customary value and for any other,
# but must be this many times as frequent as any other pixel.
_CUSTOMARY_PIXEL_GAP, _ANY_PIXEL_GAP, _FILL_PIXEL_RATIO = 0.05, 3, 5
# With fewer different values than these, a band is a code and an image is a drawing.
_MIN_LEVELS, _MIN_COLOURS = 6, 50
# The digits of customary fill values, at any power of ten, because scenes are often scaled.
_FILL_DIGITS = ("999", "9999", "99999", "999999", "28672", "32767", "32768", "65535")
_SMALL_FILLS = (-1.0, 0.0, 255.0)
_MAX_FILLS = 3


@stored("in_any_band in_every_band")
@dataclass(frozen=True)
class Fill:
    """Undeclared fill values."""

    in_any_band: tuple[float, ...] = ()
    """Each is nodata wherever it occurs."""
    in_every_band: tuple[float, ...] = ()
    """Each is nodata in a pixel that has no other value."""

    def __bool__(self) -> bool:
        return bool(self.in_any_band or self.in_every_band)

    def __str__(self) -> str:
        parts = [f"{value:.7g}" for value in self.in_any_band]
        return " and ".join(parts + [f"{value:.7g} in every band" for value in self.in_every_band])

    def as_nodata(self, block: Floats) -> Floats:
        """The (bands, ...) block with NaN for the fill; a copy unless there are no fill values."""
        with np.errstate(over="ignore"):
            for value in self.in_any_band:
                block = np.where(block == value, np.nan, block)
            for value in self.in_every_band:
                block = np.where((block == value).all(axis=0), np.nan, block)
        return block


def find_fill(pixels: Floats) -> Fill:
    """The fill values in (n, bands) pixels, which may hold NaN. Any share of them may be fill."""
    values = pixels[~find_outliers(pixels, few_only=True)]
    values = values[:: -(-len(values) // (5 * _RANGE_PIXELS))]
    found: dict[float, None] = {}
    for band in values.T:
        found |= dict.fromkeys(_band_fills(band[np.isfinite(band)]))
    values = Fill(tuple(found)).as_nodata(values.T).T
    uniform = values[(values == values[:, :1]).all(axis=1), 0]
    levels, counts = np.unique(uniform, return_counts=True)
    # Only the most frequent can pass, and a band of whole numbers would have hundreds to test.
    frequent = np.argsort(-counts, kind="stable")[:_MAX_FILLS]
    candidates = levels[frequent[counts[frequent] > _FEW_PIXELS]].tolist()
    others = Fill(in_every_band=tuple(candidates)).as_nodata(values.T).T
    others = others[np.isfinite(others).all(axis=1)]
    counted = zip(candidates, counts[frequent].tolist(), strict=False)
    return Fill(
        tuple(found), tuple(value for value, count in counted if _is_fill_pixel(value, count, others))
    )


def find_outliers(pixels: Floats, few_only: bool = False) -> Mask:
    """(n,) the outliers among (n, bands) pixels, which may hold NaN. They are fewer than half."""
    ordered = np.sort(pixels[:: -(-len(pixels) // _RANGE_PIXELS)], axis=0)
    counts, bands = np.isfinite(ordered).sum(axis=0), np.arange(pixels.shape[1])

    def ranges_beyond(tail: float) -> Floats:
        skipped = np.maximum(tail * counts, np.minimum(_FEW_PIXELS, counts // 10)).astype(int)
        low, high = ordered[skipped, bands], ordered[counts - 1 - skipped, bands]
        # A band that is constant but for its tails is measured against the widest band.
        width = np.where(high > low, high - low, np.fmax.reduce(high - low) or np.inf)
        return np.fmax.reduce(np.maximum(low - pixels, pixels - high) / width, axis=1)

    outliers = np.zeros(len(pixels), bool) if few_only else ranges_beyond(_WIDE_TAIL) > _ABSURD_RANGES
    distances = ranges_beyond(_TAIL)
    for ranges, share in reversed(_OUTLIER_RULES):
        far = (distances > ranges) & ~outliers
        if far.sum() <= max(share * len(pixels), _FEW_PIXELS):
            outliers |= far
    return outliers if outliers.mean() < 0.5 else np.zeros(len(pixels), bool)


def describe_outliers(count: int) -> str:
    return f"Outliers far beyond all other values are classified but not fitted: {pluralize(count, 'pixel')}."


def _is_customary(value: float) -> bool:
    digits = f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")
    return digits in _FILL_DIGITS or value == -99


def _band_fills(band: Floats) -> list[float]:
    """The repeated values at the ends of one band that lie far from all its other values."""
    levels, counts = np.unique(band, return_counts=True)
    fills: list[float] = []
    if len(levels) < _MIN_LEVELS + 2:
        return fills
    # The range is that of the distinct values, so that it is the data's even where most pixels are fill.
    skipped = max(int(_TAIL * len(levels)), 2)
    width = levels[-1 - skipped] - levels[skipped]
    for end, neighbour in ((0, 1), (1, 2), (-1, -2), (-2, -3)):
        value = float(levels[end])
        needed = _CUSTOMARY_FILL_GAP if _is_customary(value) else _ANY_FILL_GAP
        if counts[end] > _FEW_PIXELS and abs(value - levels[neighbour]) > needed * width:
            fills.append(value)
    return fills


def _is_fill_pixel(value: float, count: int, others: Floats) -> bool:
    """Whether `count` pixels with `value` in every band stand apart, unlike the clipped end of the data."""
    colours, counts = np.unique(others, axis=0, return_counts=True)
    if len(colours) < _MIN_COLOURS or count < _FILL_PIXEL_RATIO * counts.max():
        return False
    widths = np.ptp(np.quantile(others, (_TAIL, 1 - _TAIL), axis=0), axis=0)
    gap = _CUSTOMARY_PIXEL_GAP if value in _SMALL_FILLS or _is_customary(value) else _ANY_PIXEL_GAP
    return bool((np.abs(colours - value) > gap * widths).any(axis=1).all())
