"""Probing a raster's pixels for what its header does not say: fill values, borders and false alpha."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from classy_core.arrays import Mask
from classy_core.notes import guess
from classy_core.scene.rasters.channels import (
    MAX_VALUE,
    Channel,
    Content,
    PixelMask,
    all_equal,
    representable,
)
from classy_core.scene.rasters.raster import GdalRaster, Raster, RawArray
from classy_core.scene.scene import Window
from classy_core.scene.threads import read_in_threads

# The thresholds in this module are conventions of ours; docs/reading.md outlines the rules.
_MAX_PROBED_VALUES = 1 << 22
_PATCH_SIDE, _OVERVIEW_SIDE = 48, 340
_MAX_LEVELS = 48
# Customary fill values: the limits of integer types, runs of nines, and those of MODIS and climate models.
_LOW_FILLS = (-(2**63), -(2**31), 1 - 2**31, -999999, -99999, -32768, -32767, -28672, -9999, -3000, -999, -99)
_HIGH_FILLS = (9999, 32767, 65535, 99999, 2**31 - 1, 2**32 - 1, 1e15, 1e20)


@dataclass(frozen=True)
class Probe:
    """All pixels of a small raster; of a large one, patches at the corners, the edges and the centre."""

    values: RawArray
    """(bands, n)."""
    on_edge: Mask
    at_corner: Mask
    is_whole: bool


def probe(raster: Raster, count: int) -> Probe:
    height, width = raster.grid.height, raster.grid.width
    is_whole = height * width * count <= _MAX_PROBED_VALUES and not raster.is_lazy
    windows = [raster.grid.whole]
    if not is_whole:
        tall, wide = min(_PATCH_SIDE, height, 8 * raster.chunk.height), min(_PATCH_SIDE, width)
        anchors = (0, 1, 2) if raster.chunk.seconds * count < 0.05 else (0, 2)
        windows = [
            Window((height - tall) * down // 2, (width - wide) * across // 2, tall, wide)
            for down in anchors
            for across in anchors
        ]
        if raster.is_lazy:
            windows = [windows[0], Window((height - tall) // 2, (width - wide) // 2, tall, wide)]
    blocks = read_in_threads(partial(raster.read_one, range(1, count + 1)), windows)
    first_or_last_row = [np.isin(np.arange(w.height) + w.row, (0, height - 1))[:, None] for w in windows]
    first_or_last_column = [np.isin(np.arange(w.width) + w.column, (0, width - 1)) for w in windows]
    ends = list(zip(first_or_last_row, first_or_last_column, strict=True))
    return Probe(
        np.concatenate([block.reshape(count, -1) for block in blocks], axis=1),
        np.concatenate([(rows | columns).ravel() for rows, columns in ends]),
        np.concatenate([(rows & columns).ravel() for rows, columns in ends]),
        is_whole,
    )


def looks_like_alpha(values: RawArray) -> bool:
    """GDAL tags the fourth band of any 8-bit TIFF as alpha unless told not to, near infrared included."""
    # Zeros say nothing: a border or dark water has them in an image too.
    shown = values[values != 0]
    if not len(shown):
        return True
    opaque = shown == shown.max()
    if shown.max() in (255, 65535):
        return bool(opaque.mean() > 0.5)
    return bool(opaque.all() and len(shown) < len(values))


def holds_digital_numbers(raster: GdalRaster) -> bool:
    """Whether a product's band has its own numbers still. A GIS that clips it may save them as floats."""
    if raster.dtype.kind != "f":
        return True
    values = probe(raster, 1).values
    raster.close()
    values = values[(values > 0) & (values < MAX_VALUE) & (values != raster.nodata)]
    return bool((values > 1).any() and (values % 1 == 0).all())


def examine(channels: list[Channel], probed: Probe, guess_fill: bool) -> tuple[list[Channel], list[str]]:
    """The channels of one raster with their content, and with the fill found in them as nodata; and notes."""
    channels, found = _with_untagged_fill(channels, probed) if guess_fill else (channels, [])
    channels = [replace(c, content=_content(probed.values[c.index - 1], c.nodata)) for c in channels]
    override = "To keep them, set nodata to nan (--nodata)."
    return channels, [guess(f"{text}, though the file does not say so.", override) for text in found]


def spread_values(raster: Raster) -> RawArray:
    """Positive stored values of the first band from all over it, away from any fill of 0."""
    from scipy.ndimage import binary_erosion

    height, width = raster.grid.height, raster.grid.width
    if height * width <= _MAX_PROBED_VALUES // 4:
        values = raster.read_one([1], raster.grid.whole)
    elif raster.has_overviews:
        step = max(height, width) // _OVERVIEW_SIDE
        values = raster.read_overview([1], raster.grid.whole, (-(-height // step), -(-width // step)))
        # Averaging blends the fill into the pixels beside it.
        values = values[:, binary_erosion(values[0] > 0, iterations=4, border_value=1)]
    else:
        tall, wide = min(_PATCH_SIDE, height), min(_PATCH_SIDE, width)
        tenths = range(1, 10, 2)
        corners = [((height - tall) * i // 10, (width - wide) * j // 10) for i in tenths for j in tenths]
        values = np.stack(raster.read([1], [Window(*corner, tall, wide) for corner in corners]))
    raster.close()
    return values[(values > 0) & (values < MAX_VALUE)]


def _content(values: RawArray, nodata: tuple[float, ...]) -> Content:
    is_valid = np.abs(values) < MAX_VALUE if values.dtype.kind == "f" else np.ones(len(values), bool)
    for fill in nodata:
        is_valid &= values != values.dtype.type(fill)
    values = values if is_valid.all() else values[is_valid]
    # A few hundred values show quickly that most bands have many levels.
    if len(levels := np.unique(values[:: len(values) // 500 + 1])) > _MAX_LEVELS:
        return Content(True, None, _are_whole(levels))
    levels = np.unique(values)
    is_patchy = 3 * int(np.count_nonzero(values[1:] != values[:-1])) < len(values)
    few = tuple(levels.tolist()) if len(levels) <= _MAX_LEVELS else None
    return Content(len(levels) > 0, few, _are_whole(levels), is_patchy)


def _are_whole(values: RawArray) -> bool:
    return values.dtype.kind != "f" or not (values % 1).any()


def _with_untagged_fill(channels: list[Channel], probed: Probe) -> tuple[list[Channel], list[str]]:
    found: dict[float, None] = {}
    result = []
    for channel in channels:
        values = probed.values[channel.index - 1]
        fills = _outlying_fills(values, channel.nodata, probed.is_whole)
        found.update(dict.fromkeys(fill for fill in fills if (values == fill).any()))
        result.append(replace(channel, nodata=channel.nodata + fills))
    notes = [f"Values of {fill:.10g} lie far from all others and are taken as nodata" for fill in found]
    if not any(channel.nodata or channel.masks for channel in channels):
        indexes = tuple(channel.index for channel in channels)
        border = _border_fill(probed.values[np.subtract(indexes, 1)], probed)
        if border is not None:
            mask = PixelMask(channels[0].raster, indexes, partial(all_equal, border))
            result = [replace(channel, masks=(mask,)) for channel in result]
            notes.append(f"Pixels that are {border} in every band are taken as fill")
    return result, notes


def _outlying_fills(values: RawArray, tagged: tuple[float, ...], is_whole: bool) -> tuple[float, ...]:
    """The customary fill values that stand well apart from the band's data."""
    usual = [fill for fill in representable(values.dtype, *_LOW_FILLS, *_HIGH_FILLS) if fill not in tagged]
    if not usual:
        return ()
    if values.dtype.kind == "f":
        values = values[np.abs(values) < MAX_VALUE]
    if not len(values):
        return ()
    lowest, highest = float(values.min()), float(values.max())
    present = [fill for fill in usual if lowest <= fill <= highest and (values == fill).any()]
    rest = values[~np.isin(values, np.array([*present, *tagged], values.dtype))]
    if not len(rest):
        return tuple(present)
    low, high = float(rest.min()), float(rest.max())
    # The patches of a large file can miss a hole, so its negative fills count even unseen.
    candidates = present if is_whole else [fill for fill in usual if fill in present or fill <= -9999]
    span = high - low
    return tuple(fill for fill in candidates if fill < low - span / 4 or fill > high + span / 2)


def _border_fill(values: RawArray, probed: Probe) -> int | None:
    """0, or 255 in bytes, where all bands have it along the edge and it is not just the data's dark end."""
    for fill, least in ((0, 0.02), (255, 0.5)) if values.dtype == np.uint8 else ((0, 0.02),):
        filled = all_equal(fill, list(values))
        if filled.sum() < 8:
            continue
        at_edge = filled[probed.on_edge].mean() >= least
        if filled.all():
            return None if probed.is_whole and fill else fill
        levels, counts = np.unique(values[0, ~filled], return_counts=True)
        if len(levels) < 12 and len(values) < 4:  # A drawing or a map of classes, in which 0 is a colour.
            continue
        if _is_clipped(values, filled, fill):
            continue
        stands_out = filled.sum() > 5 * counts[np.nanargmin(np.abs(levels.astype(float) - fill))]
        if len(values) < 3:
            if at_edge and stands_out and filled[probed.at_corner].any():
                return fill
        elif at_edge or (fill == 0 and values.dtype.itemsize > 1 and stands_out):
            return fill
    return None


def _is_clipped(values: RawArray, filled: Mask, fill: int) -> bool:
    """Fill is solid. Water or snow at the end of the range is speckled with pixels that nearly reach it."""
    lone = np.flatnonzero(filled[:-2] & ~filled[1:-1] & filled[2:]) + 1
    if len(lone) < max(8, 0.02 * filled.sum()):
        return False
    distances = np.nan_to_num(np.abs(values[:3].astype(float) - fill)).max(axis=0)
    return bool(np.median(distances[lone]) < np.quantile(distances[~filled], 0.75) / 4)
