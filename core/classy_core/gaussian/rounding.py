"""The step to which a band's values were rounded."""

import numpy as np

from classy_core.arrays import Floats

_MOST_PIXELS = 20_000
_FEW_COLOURS = 16


def rounding_steps(pixels: Floats) -> Floats:
    """(d,) the usual gap between a band's distinct values; 0 where they are continuous or constant.

    Gaps, unlike a test for whole numbers, also find the step of scaled and of stretched counts.
    """
    pixels = pixels[:: -(-len(pixels) // _MOST_PIXELS)]
    levels = [np.unique(band) for band in pixels.T]
    most_levels = max(map(len, levels))
    if most_levels <= _FEW_COLOURS and _flat_colours(pixels, levels):
        return np.zeros(len(levels))
    return np.array(
        [
            np.quantile(np.diff(values), 0.25, method="lower") if 1 < len(values) <= 0.8 * len(pixels) else 0
            for values in levels
        ],
        float,
    )


def _flat_colours(pixels: Floats, levels: list[Floats]) -> bool:
    """Whether the few values are separate colours, as in a drawing, rather than rounded noise."""
    colours = len(np.unique(pixels, axis=0))
    varying = sum(len(values) > 1 for values in levels)
    return colours <= 2 or (varying > 1 and colours <= max(map(len, levels)) + 1)
