"""Plain land covers from a pixel's green, red and infrared values, by customary thresholds.

The thresholds are conventions of ours, checked on the scenes of docs/methods/groups.md. They leave gaps, and
a pixel in a gap has no cover. Values that are not reflectances are judged by ratios and against the scene's
own vegetation, and get fewer names.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.scene.scene import Band
from classy_core.scene.spectral import group_by_date, ndvi_bands

COVERS = (
    "water",
    "shadow",
    "dense vegetation",
    "vegetation",
    "sparse vegetation",
    "bare or built",
    "cloud or snow",
)

# In nanometres.
_GREEN, _SHORT_WAVE = (520, 600), (1550, 1750)
# Reflectances are often stored times this, and those of Sentinel-2 since 2022 with this offset.
_REFLECTANCE_SCALE, _REFLECTANCE_OFFSET = 10_000, 0.1
# The scene has vegetation if its greenest pixels reach this NDVI.
_GREEN_SCENE = 0.3


@dataclass(frozen=True, eq=False)
class Reflectances:
    """(n,) values of one date."""

    red: Floats
    near_infrared: Floats
    green: Floats | None = None
    short_wave: Floats | None = None
    calibrated: bool = False
    """Whether they are reflectances from 0 to 1, and not counts or radiances."""
    guessed: bool = False
    """What the bands or their values mean is a guess. That is good enough for colours, but not for names."""

    @cached_property
    def ndvi(self) -> Floats:
        total = np.abs(self.near_infrared) + np.abs(self.red)
        return (self.near_infrared - self.red) / np.where(total > 0, total, 1)

    @cached_property
    def highest_ndvi(self) -> float:
        return float(np.quantile(self.ndvi, 0.99))

    @property
    def bare_ndvi(self) -> float:
        """That of bare soil."""
        return 0.13 if self.calibrated else 0.04

    @property
    def greenness(self) -> Floats:
        """From 0 for bare soil to 1 for the densest vegetation."""
        densest = 0.85 if self.calibrated else max(self.highest_ndvi, 0.45)
        return np.clip((self.ndvi - self.bare_ndvi) / (densest - self.bare_ndvi), 0, 1)


def reflectances_by_date(bands: Sequence[Band], pixels: Floats) -> list[Reflectances]:
    """From (n, bands) pixels. Empty if the red and near-infrared bands are neither known nor plain to see."""
    dates = group_by_date(bands)
    try:
        pairs = [date.bands for date in ndvi_bands(bands, 0, 0)]
    except InputError:
        known = any(band.wavelength for band in bands)
        guesses = [] if known else [_guessed(pixels[:, date.bands]) for date in dates]
        return [guess for guess in guesses if guess is not None]
    found = []
    for date, (near_infrared, red) in zip(dates, pairs, strict=True):
        chosen = [red, near_infrared, *(_within(bands, date.bands, span) for span in (_GREEN, _SHORT_WAVE))]
        scaling = _calibration(pixels[:, red], pixels[:, near_infrared], bands[red].quantity)
        scale, offset = scaling or (1, 0)
        values = [None if band is None else pixels[:, band] / scale - offset for band in chosen]
        assert values[0] is not None and values[1] is not None
        # Standardised values, decibels and a dead band have no meaningful ratio.
        pair = pixels[:, [red, near_infrared]]
        is_odd = bool((scaling is None and np.quantile(pair, 0.1) < 0) or not pair.any(axis=0).all())
        found.append(Reflectances(values[0], values[1], values[2], values[3], scaling is not None, is_odd))
    return found


def classify_covers(date: Reflectances) -> Ints:
    """(n,) index into `COVERS`, or -1. The first rule that holds wins."""
    rules = _by_reflectance(date) if date.calibrated else _by_ratios(date)
    return np.select(list(rules.values()), [COVERS.index(name) for name in rules], -1)


def _by_reflectance(date: Reflectances) -> dict[str, Mask]:
    red, near_infrared, ndvi = date.red, date.near_infrared, date.ndvi
    green = red if date.green is None else date.green
    short_wave = near_infrared if date.short_wave is None else date.short_wave
    dark = (near_infrared < 0.06) & (short_wave < 0.035)
    turbid = (ndvi < 0) & (near_infrared < 0.15) & (short_wave < 0.6 * green) & (short_wave < 0.06)
    white = (green > 0.3) & (green > 0.92 * red) & (ndvi < 0.25)
    # Leaves and thin cloud are darker in the short-wave infrared than in the near infrared.
    dry = (ndvi < np.where(short_wave > 1.1 * near_infrared, 0.45, 0.3)) & (short_wave > 0.75 * near_infrared)
    return {
        "water": dark | turbid,
        "cloud or snow": white,
        "shadow": (near_infrared < 0.11) & (red < 0.06) & (short_wave < 0.06) & (ndvi < 0.6),
        "dense vegetation": ndvi >= 0.65,
        "vegetation": ndvi >= 0.5,
        "bare or built": dry & (red > 0.07) & (short_wave > 0.1) & (green < 0.3),
        "sparse vegetation": (ndvi >= 0.3) & (near_infrared > 0.12),
    }


def _by_ratios(date: Reflectances) -> dict[str, Mask]:
    ndvi = date.ndvi
    if date.highest_ndvi < _GREEN_SCENE:
        return {"vegetation": ndvi >= _GREEN_SCENE}
    greenest = ndvi >= date.highest_ndvi
    red = date.red / max(float(np.median(date.red[greenest])), 1e-12)
    near_infrared = date.near_infrared / max(float(np.median(date.near_infrared[greenest])), 1e-12)
    return {
        "water": (ndvi < 0.05) & (near_infrared < 0.3),
        "cloud or snow": (ndvi < 0.2) & (red > 4.5) & (near_infrared > 0.9),
        "dense vegetation": ndvi >= 0.6,
        "vegetation": ndvi >= _GREEN_SCENE,
        "bare or built": (ndvi < 0.15) & (red > 1.5) & (red < 3.5) & (near_infrared > 0.45),
    }


def _calibration(red: Floats, near_infrared: Floats, quantity: str | None) -> tuple[float, float] | None:
    """The scale and offset that make reflectances of the values; None if they do not look like any."""
    if quantity is not None:
        return None if quantity == "counts" else (1, 0)
    darkest, brightest = np.quantile(red, 0.002), np.quantile(near_infrared, 0.99)
    for scale in (1, _REFLECTANCE_SCALE):
        if 0.15 < brightest / scale < 1.3 and darkest / scale < 0.15:
            # Vegetation is darker than the offset in the red, unless the offset is still in the values.
            ratio = np.quantile(near_infrared / np.maximum(red, 0.01 * scale), 0.99)
            return scale, _REFLECTANCE_OFFSET if darkest / scale > _REFLECTANCE_OFFSET and ratio > 2.2 else 0
    return None


def _within(bands: Sequence[Band], among: Sequence[int], span: tuple[float, float]) -> int | None:
    inside = [index for index in among if span[0] <= (bands[index].wavelength or 0) <= span[1]]
    return inside[len(inside) // 2] if inside else None


def _guessed(pixels: Floats) -> Reflectances | None:
    """For four or more unknown bands in order of wavelength: the rise from red to near infrared, if any.

    The near infrared is the brightest band. The red is the earlier band that varies most against it.
    """
    low, high = np.quantile(pixels, [0.01, 0.99], axis=0)
    if pixels.shape[1] < 4 or low.min() < -0.01 * high.max() or not high.max() > 0:
        return None
    near_infrared = int(high.argmax())
    if near_infrared < 2:
        return None
    logs = np.log(np.maximum(pixels[:, : near_infrared + 1], 0.01 * high.max()))
    red = int((logs[:, :-1] - logs[:, -1:]).std(axis=0).argmax())
    guess = Reflectances(pixels[:, red], pixels[:, near_infrared], guessed=True)
    return guess if guess.highest_ndvi >= _GREEN_SCENE else None
