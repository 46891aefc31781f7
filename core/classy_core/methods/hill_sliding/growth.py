"""Sliding down a hill: cells join by the clustering function G (eq. 6 and 19-21)."""

import math
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.gaussian.covariance import mean_and_covariance
from classy_core.gaussian.quadratic import LOG_TWO_PI
from classy_core.methods.hill_sliding.cells import UNIFORM_VARIANCE, Cells
from classy_core.methods.snapshot import Cluster

LN_2 = math.log(2)
# Cells are tested in batches, each this much less dense than the last.
_DESCENT = 0.8
_UPDATES_PER_BATCH = 3
_UPDATES_OF_CORE = 10


@dataclass(frozen=True, eq=False)
class Hill:
    members: Mask
    pixels: Floats
    """(cells,) how many of each cell's pixels are the hill's."""
    limit: float
    """max(Gc, ln 2) when the last cell was tested."""


def slide(cells: Cells, core: Mask, free: Mask, factor: float) -> Hill:
    """Grow `core` over the `free` cells, densest first."""
    members, log_counts = core.copy(), np.log(cells.counts)
    pixels = np.where(core, cells.counts, 0.0)
    floor = np.full(cells.centres.shape[1], UNIFORM_VARIANCE)
    level, updates = float(cells.counts[core].max()), _UPDATES_OF_CORE
    while True:
        for _ in range(updates):
            own = np.flatnonzero(pixels > 1e-4)
            mean, covariance = mean_and_covariance(cells.centres[own], floor, pixels[own])
            function = log_counts - _log_expected(cells, pixels.sum(), mean, covariance)
            limit = _limit(function[members], cells.counts[members], factor)
            members |= free & (cells.counts >= level) & (function <= limit)
            # The members alone are a hill with its foot cut off. Other cells lend what it predicts there.
            pixels = cells.counts * np.where(members, 1, np.exp(-np.clip(function, 0, 50)))
        if level <= 1:
            return Hill(members, pixels, limit)
        level, updates = math.floor(level * _DESCENT), _UPDATES_PER_BATCH


def expected_counts(cells: Cells, cluster: Cluster) -> Floats:
    """(cells,) the pixels that a cluster would put in each: N p_i(x) ΔV."""
    covariance = cells.frame.T @ (cluster.covariance + np.diag(cells.grain)) @ cells.frame
    covariance += 2 * UNIFORM_VARIANCE * np.eye(len(covariance))
    mean = (cluster.mean - cells.origin) @ cells.frame
    return np.exp(np.maximum(_log_expected(cells, cluster.share * len(cells.index), mean, covariance), -600))


def _log_expected(cells: Cells, size: float, mean: Floats, covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, UNIFORM_VARIANCE)
    white = (cells.centres - mean) @ (axes / np.sqrt(variances))
    return math.log(size) - (np.einsum("ci,ci->c", white, white) + np.sum(np.log(variances) + LOG_TWO_PI)) / 2


def _limit(function: Floats, counts: Floats, factor: float) -> float:
    mean = function @ counts / counts.sum()
    return max(float(mean + factor * math.sqrt((function - mean) ** 2 @ counts / counts.sum())), LN_2)
