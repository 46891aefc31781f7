"""Area per class: counted block by block, and corrected by a sample (Olofsson et al. 2014)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.assess.accuracy import NORMAL_95
from classy_core.errors import InputError
from classy_core.labelling.mapper import ClassMapper
from classy_core.notes import warning
from classy_core.progress import Progress, silent
from classy_core.scene.geometry import pixel_areas
from classy_core.scene.scene import Grid, Scene, Window
from classy_core.tables.table import listed
from classy_core.truth.designs import MIN_POINTS
from classy_core.truth.ground_truth import TruthClass

ACRES_PER_HECTARE = 10_000 / 4046.8564224
# Widens the interval of a sample that also trains the map. The final map differs from those of the folds,
# which the standard error does not know. Set by simulation.
WIDENING = 1.1
_PATCH_SIDE = 48
# A class with fewer errors than this in the sample is allowed some more; a convention of ours.
_MIN_ERRORS = 10
_PSEUDO_ERRORS = 2


@dataclass(frozen=True, eq=False)
class ClassCounts:
    """What a map, or a part of it, holds of each class. Counts of blocks add up."""

    pixels: Ints
    hectares: Floats | None
    """None if the size of a pixel is unknown."""
    unclassified: int = 0
    """Pixels with data but no class."""
    estimated: bool = False
    """Scaled up from patches spread over the scene."""

    def __add__(self, other: "ClassCounts") -> "ClassCounts":
        hectares = None if self.hectares is None or other.hectares is None else self.hectares + other.hectares
        unclassified = self.unclassified + other.unclassified
        return ClassCounts(
            self.pixels + other.pixels, hectares, unclassified, self.estimated or other.estimated
        )

    @property
    def shares(self) -> Floats:
        """Of the classified area."""
        sizes = self.pixels if self.hectares is None else self.hectares
        return sizes / (sizes.sum() or 1)


def count_block(
    labels: Ints, grid: Grid, window: Window, n_classes: int, valid: int | None = None
) -> ClassCounts:
    """Count a window's (height, width) indices; -1 is no class. `valid` is how many pixels have data."""
    bins = np.add(labels, 1, dtype=np.intp).ravel()
    pixels = np.bincount(bins, minlength=n_classes + 1)[1:]
    unclassified = 0 if valid is None else valid - int(pixels.sum())
    areas = pixel_areas(grid, window)
    if areas is None:
        return ClassCounts(pixels, None, unclassified)
    metres = (
        pixels * areas if isinstance(areas, float) else np.bincount(bins, areas.ravel(), n_classes + 1)[1:]
    )
    return ClassCounts(pixels, metres / 10_000, unclassified)


def count_scene(
    mapper: ClassMapper, features: Scene, progress: Progress = silent, most_pixels: int | None = None
) -> ClassCounts:
    """Count the class map. A scene of more than `most_pixels` is estimated from about so many."""
    grid, count = features.grid, len(mapper.rule.classes)
    size = grid.height * grid.width
    windows = (
        list(features.blocks())
        if size <= (most_pixels or size)
        else _sample_windows(grid, most_pixels or size)
    )
    total = count_block(np.full((1, 1), -1), grid, Window(0, 0, 1, 1), count)
    for done, window in enumerate(windows):
        progress(done / len(windows), "Counting the classes")
        labels, confidence = mapper.classify_window(features, window)
        total += count_block(labels, grid, window, count, int(np.isfinite(confidence).sum()))
    scale = size / sum(window.height * window.width for window in windows)
    if scale == 1:
        return total
    hectares = None if total.hectares is None else total.hectares * scale
    return ClassCounts(
        np.rint(total.pixels * scale).astype(np.int64), hectares, round(total.unclassified * scale), True
    )


@dataclass(frozen=True, eq=False)
class StratifiedEstimate:
    shares: Floats
    errors: Floats
    """Standard errors of `shares`."""
    margins: Floats
    """Half the width of each 95% interval."""
    undersampled_share: float
    """The share of the area in strata with fewer than two sample pixels, whose variance is a guess."""


def stratified_estimate(weights: Floats, counts: Ints, guess: Floats | None = None) -> StratifiedEstimate:
    """Class shares from strata's sizes and the [stratum, true class] counts of a probability sample.

    With stratum weights W_h and sample fractions f_hk, p_k = Σ W_h f_hk, and its variance is
    Σ W_h² f_hk (1 - f_hk) / (n_h - 1) (Olofsson et al. 2014).

    An unsampled stratum is taken to hold its row of `guess`, or else what the others hold. There, and where
    one pixel was sampled, the variance is that of one pixel drawn half from there and half from anywhere.
    """
    weights = weights / weights.sum()
    sizes = counts.sum(axis=1, keepdims=True)
    overall = counts.sum(axis=0) / counts.sum()
    fractions = np.where(sizes > 0, counts / np.maximum(sizes, 1), overall if guess is None else guess)
    cautious = (fractions + overall) / 2
    variances = np.where(
        sizes > 1, fractions * (1 - fractions) / np.maximum(sizes - 1, 1), cautious * (1 - cautious)
    )
    sparse = float(weights[sizes[:, 0] < 2].sum())
    variance = weights**2 @ variances
    # With few errors seen, the variance is itself too uncertain: with none it would be zero.
    usual = np.arange(counts.shape[1]) == counts.argmax(axis=1, keepdims=True)
    errors = np.where(usual, sizes - counts, counts).sum(axis=0)
    pixel_share = float((weights**2 / np.maximum(sizes[:, 0], 1))[sizes[:, 0] > 1].sum())
    allowance = _PSEUDO_ERRORS * pixel_share**2 * (errors < _MIN_ERRORS)
    return StratifiedEstimate(
        weights @ fractions, np.sqrt(variance), NORMAL_95 * np.sqrt(variance + allowance), sparse
    )


def expected_margin(points: int, accuracy: float = 0.8) -> float:
    """Half the width of the 95% intervals that a simple random sample should give, as a share.

    It is `WIDENING` z sqrt(p (1 - p) / n + 2 / n²), for a map of accuracy p. That is the margin of the
    accuracy, and an upper bound on the margin of each class's share of the area.
    """
    variance = _error_variance(accuracy) / points + _PSEUDO_ERRORS / points**2
    return WIDENING * NORMAL_95 * math.sqrt(variance)


def points_needed(margin: float, accuracy: float = 0.8) -> int:
    """The smallest random sample whose `expected_margin` is at most `margin`, such as 0.05 for ±5 points."""
    if not 0 < margin < 1:
        raise InputError(f"The margin must be a share between 0 and 1, such as 0.05, not {margin}.")
    target, variance = (margin / WIDENING / NORMAL_95) ** 2, _error_variance(accuracy)
    points = (variance + math.sqrt(variance**2 + 4 * target * _PSEUDO_ERRORS)) / (2 * target)
    return max(math.ceil(points), MIN_POINTS)


def class_warnings(classes: Sequence[TruthClass], counts: ClassCounts) -> list[str]:
    """Warnings on a class map: classes that got no pixel, and most of the scene left without a class."""
    found = []
    if empty := [entry.name for entry, count in zip(classes, counts.pixels, strict=True) if not count]:
        pixel = "hardly any pixel" if counts.estimated else "no pixel"
        found.append(f"The map gives {pixel} to these classes: {listed(empty, 10)}. Check their labels.")
    if counts.unclassified > counts.pixels.sum():
        share = counts.unclassified / (counts.unclassified + counts.pixels.sum())
        found.append(f"{share:.0%} of the scene has no class. Label more clusters or pixels.")
    return list(map(warning, found))


def coverage_warnings(scene: Scene, valid_pixels: float) -> list[str]:
    """A warning if most of a scene has no data, apart from what the user's area and mask leave out."""
    size = float(scene.grid.height * scene.grid.width)
    if 2 * valid_pixels >= size or 2 * valid_pixels >= (size := size * scene.selected_share):
        return []
    unit, part = ("rows", "column") if scene.is_table else ("pixels", "band")
    unit = unit if scene.selected_share == 1 else f"{unit} that the area or mask keeps"
    return [
        warning(
            f"Only {valid_pixels / size:.1%} of the {unit} have data in every {part}, so the rest are not "
            f"mapped. If that is unexpected, check nodata and masks, or leave out {part}s with gaps."
        )
    ]


def _error_variance(accuracy: float) -> float:
    if not 0 <= accuracy <= 1:
        raise InputError(f"The accuracy must be a share from 0 to 1, not {accuracy}.")
    return max(accuracy, 0.5) * (1 - max(accuracy, 0.5))


def _sample_windows(grid: Grid, pixels: int) -> list[Window]:
    """One patch at a random position in each cell of a lattice."""
    width = min(_PATCH_SIDE, grid.width)
    height = min(_PATCH_SIDE**2 // width, grid.height)
    count = max(pixels / (height * width), 1)
    across = int(np.clip(round(math.sqrt(count * grid.width / grid.height)), 1, grid.width // width))
    down = int(np.clip(round(count / across), 1, grid.height // height))
    rng = np.random.default_rng(0)
    return [
        Window(
            i * grid.height // down + int(rng.integers(grid.height // down - height + 1)),
            j * grid.width // across + int(rng.integers(grid.width // across - width + 1)),
            height,
            width,
        )
        for i in range(down)
        for j in range(across)
    ]
