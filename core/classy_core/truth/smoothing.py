"""Gaussian smoothing of class probabilities over a pixel's neighbours."""

import math

import numpy as np

from classy_core.arrays import Floats

# Standard deviations in pixels that cross-validation chooses among.
WIDTHS = (0.0, 0.7, 1.2, 2.0)
WIDEST = WIDTHS[-1]


def halo_of(width: float) -> int:
    """How many pixels away the farthest neighbour is."""
    return math.ceil(2 * width)


def taps(width: float) -> Floats:
    """Weights from `-halo_of(width)` to `halo_of(width)`, with 1 in the middle."""
    offsets = np.arange(-halo_of(width), halo_of(width) + 1)
    return np.exp(-0.5 * (offsets / max(width, 0.05)) ** 2)


def smooth(layers: Floats, width: float) -> None:
    """Replace each of (classes, height, width) by weighted sums, with zeros beyond the edge.

    Every pixel's sum is taken in the same order, so tiles with a halo agree to the last bit.
    """
    halo = halo_of(width)
    if not halo:
        return
    weights = taps(width)[halo + 1 :].astype(layers.dtype)
    height, columns = layers.shape[1:]
    line = columns + halo
    # In one flat buffer, with zeros between the rows, both directions are sums of long contiguous slices.
    padded = np.zeros((height + 2 * halo) * line, layers.dtype)
    start, stop = halo * line, (halo + height) * line
    body = padded[start:stop].reshape(height, line)
    total, pair = np.empty((2, height * line), layers.dtype)
    for layer in layers:
        body[:, :columns] = layer
        for step in (1, line):
            total[:] = padded[start:stop]
            for distance, weight in enumerate(weights, 1):
                shift = distance * step
                np.add(padded[start - shift : stop - shift], padded[start + shift : stop + shift], out=pair)
                pair *= weight
                total += pair
            (body if step == 1 else layer)[:, :columns] = total.reshape(height, line)[:, :columns]
