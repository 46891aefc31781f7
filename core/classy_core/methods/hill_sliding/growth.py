"""Sliding down a hill: cells join by the clustering function G (eq. 6 and 19-21)."""

import math
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.covariance import mean_and_covariance
from classy_core.gaussian.quadratic import LOG_TWO_PI
from classy_core.methods.hill_sliding.cells import UNIFORM_VARIANCE, Cells
from classy_core.methods.snapshot import Cluster

LN_2 = math.log(2)
# Cells are tested in batches, each this much less dense than the last.
_DESCENT = 0.8
_UPDATES_PER_BATCH = 3
_UPDATES_OF_CORE = 10
# In standard deviations of a count. Without it, hills of a small sample stall and leave false ones.
_ALLOWANCE = 0.5
_LOWEST_EXPONENT = -600


@dataclass(frozen=True, eq=False)
class Hill:
    members: Mask
    pixels: Floats
    """(cells,) how many of each cell's pixels are the hill's."""
    limit: float
    """max(Gc, ln 2) when the last cell was tested."""


def slide(cells: Cells, core: Mask, free: Mask, factor: float) -> Hill:
    """Grow `core` over the `free` cells, densest first."""
    members = core.copy()
    pixels = np.where(core, cells.counts, 0.0)
    floor = np.full(cells.centres.shape[1], UNIFORM_VARIANCE)
    level, updates = float(cells.counts[core].max()), _UPDATES_OF_CORE
    while True:
        for _ in range(updates):
            own = np.flatnonzero(pixels > 1e-4)
            mean, covariance = mean_and_covariance(cells.centres[own], floor, pixels[own])
            expected = _expected(cells, pixels.sum(), mean, covariance)
            function = np.log(cells.counts / expected)
            limit = _limit(function[members], cells.counts[members], factor)
            members |= free & (cells.counts >= level) & passes(cells, expected, limit)
            # The members alone are a hill with its foot cut off. Other cells lend what it predicts there.
            pixels = np.where(members, cells.counts, np.minimum(cells.counts, expected))
        if level <= 1:
            return Hill(members, pixels, limit)
        level, updates = math.floor(level * _DESCENT), _UPDATES_PER_BATCH


def passes(cells: Cells, expected: Floats, limit: float) -> Mask:
    """Eq. 21, with room for the chance variation of a small count."""
    return np.log(cells.counts / (expected + _ALLOWANCE * np.sqrt(expected))) <= limit


def expected_counts(cells: Cells, cluster: Cluster) -> Floats:
    """(cells,) the pixels that a cluster would put in each: N p_i(x) ΔV."""
    covariance = cells.frame.T @ (cluster.covariance + np.diag(cells.grain)) @ cells.frame
    covariance += 2 * UNIFORM_VARIANCE * np.eye(len(covariance))
    mean = (cluster.mean - cells.origin) @ cells.frame
    return _expected(cells, cluster.share * len(cells.index), mean, covariance)


def _expected(cells: Cells, size: float, mean: Floats, covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, UNIFORM_VARIANCE)
    white = (cells.centres - mean) @ (axes / np.sqrt(variances))
    exponents = -(np.einsum("ci,ci->c", white, white) + np.sum(np.log(variances) + LOG_TWO_PI)) / 2
    return size * np.exp(np.maximum(exponents, _LOWEST_EXPONENT))


def _limit(function: Floats, counts: Ints, factor: float) -> float:
    mean = function @ counts / counts.sum()
    return max(float(mean + factor * math.sqrt((function - mean) ** 2 @ counts / counts.sum())), LN_2)
