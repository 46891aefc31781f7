"""Probability samples for the analyst to label: LACIE's dot grid, random and stratified."""

import math
from collections.abc import Callable

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.progress import Progress, silent
from classy_core.scene.sampling import GapRule, sample_pixels
from classy_core.scene.scene import Scene
from classy_core.truth.ground_truth import GroundTruth, SampleDesign, index_in

LACIE_DOTS = 209
MIN_POINTS, MAX_POINTS = 10, 4000
# Skipping more than a few dots, as too hard to tell, would bias the sample. A convention of ours.
_MIN_RESPONSE_RATE = 0.9
_POOL_SIZE = 100_000


def dot_grid(scene: Scene, progress: Progress = silent) -> SampleDesign:
    """A lattice over the pixels that have every feature. A LACIE segment gets its 209 dots, 10 apart."""
    height, width = scene.grid.height, scene.grid.width
    if scene.is_table:
        raise InputError("A table has no grid to put dots on. Draw a random sample instead.")
    spacing = max(int(math.sqrt(height * width / LACIE_DOTS)), max(height, width) // MAX_POINTS + 1)
    rows, columns = (np.arange(spacing - 1 if n >= spacing else n // 2, n, spacing) for n in (height, width))
    positions = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
    positions = positions[np.isfinite(scene.read_at(positions, progress)).all(axis=1)]
    if not len(positions):
        raise InputError("Every dot falls on nodata. Draw a random sample instead.")
    return SampleDesign("dot grid", positions @ (width, 1), np.zeros(len(positions), np.int64), np.ones(1))


def random_design(
    scene: Scene, size: int = LACIE_DOTS, seed: int = 0, progress: Progress = silent
) -> SampleDesign:
    """In random order, so that it is a random sample wherever the analyst stops."""
    pixels, _ = _pool(scene, size, seed, progress)
    return SampleDesign("random", pixels[:size], np.zeros(len(pixels[:size]), np.int64), np.ones(1))


def stratified_design(
    features: Scene,
    stratify: Callable[[Floats], Ints],
    size: int = LACIE_DOTS,
    seed: int = 0,
    progress: Progress = silent,
) -> SampleDesign:
    """`stratify` numbers the strata of (n, features) pixels; a classifier's `assign` makes them the clusters.

    Every stratum gets two pixels first, as far as `size` allows, and the rest go in proportion to area.
    """
    pixels, spectra = _pool(features, size, seed, progress)
    _, strata, counts = np.unique(stratify(spectra), return_inverse=True, return_counts=True)
    ranks = np.empty(len(strata))
    ranks[np.argsort(strata, kind="stable")] = np.arange(len(strata)) - np.repeat(
        np.cumsum(counts) - counts, counts
    )
    priority = np.where(ranks < 2, ranks - 2 - counts[strata] / len(strata), (ranks + 0.5) / counts[strata])
    chosen = np.argsort(priority, kind="stable")[:size]
    return SampleDesign("stratified", pixels[chosen], strata[chosen], counts / len(strata))


def next_unlabelled(truth: GroundTruth) -> int | None:
    """The index in the design of the first pixel without a label; None when all have one."""
    if truth.design is None:
        return None
    waiting = np.flatnonzero(truth.labels_of(truth.design.pixels) < 0)
    return int(waiting[0]) if len(waiting) else None


def labelled_sample_rows(truth: GroundTruth) -> Ints | None:
    """The rows of `truth` that are a probability sample under its design; None if too much was skipped."""
    if truth.design is None:
        return None
    rows = index_in(truth.pixels, truth.design.pixels)
    asked = np.arange(1, len(rows) + 1)
    complete = np.flatnonzero((np.cumsum(rows >= 0) >= _MIN_RESPONSE_RATE * asked) & (rows >= 0))
    if truth.design.kind != "dot grid":
        rows = rows[: complete[-1] + 1 if len(complete) else 0]
    given = rows[rows >= 0]
    return given if len(given) >= max(_MIN_RESPONSE_RATE * len(rows), MIN_POINTS) else None


def _pool(scene: Scene, size: int, seed: int, progress: Progress) -> tuple[Ints, Floats]:
    """The pixels that have every feature, in random order, and their values."""
    if not 2 <= size <= MAX_POINTS:
        raise InputError(f"A sample to label has from 2 to {MAX_POINTS:,} pixels, not {size:,}.")
    sample = sample_pixels(scene, _POOL_SIZE, seed, progress, GapRule("nodata"))
    assert sample.positions is not None
    order = np.random.default_rng([seed, 1]).permutation(sample.size)
    return sample.positions[order].astype(np.int64) @ (scene.grid.width, 1), sample.pixels[order]
