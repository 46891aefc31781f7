"""Simulated data: LACIE segments (Lennington and Rassbach 1978, Tables X and XI) and random mixtures.

The paper's segment has ten classes, but Table X prints only five and Table XI seven. Mixed pixels and
further dates are our additions.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.scene.scene import ArrayScene, Band, Grid

HEIGHT, WIDTH = 117, 196
MAX_DATES = 12
MAX_CLUSTERS = 100
MAX_BANDS = 64

_PIXEL_METRES = (57.0, 79.0)
_DOT_SPACING = 10
_STRIPS = 6
# How many random positions are tried for each cluster mean.
_CANDIDATES = 200
# The standard deviation, in counts, of a class mean's change from one invented date to the next.
_DRIFT = 2.0


@dataclass(frozen=True, eq=False)
class ClassStatistics:
    """The normal distributions that the pixels are drawn from, before rounding."""

    names: tuple[str, ...]
    bands: tuple[Band, ...]
    means: Floats
    """(classes, bands)"""
    covariances: Floats
    """(classes, bands, bands)"""


def _symmetric(*upper_triangles: list[float]) -> Floats:
    matrices = np.zeros((len(upper_triangles), 4, 4))
    rows, columns = np.triu_indices(4)
    matrices[:, rows, columns] = matrices[:, columns, rows] = upper_triangles
    return matrices


TABLE_X = ClassStatistics(
    ("Wheat 1", "Wheat 2", "Barley 1", "Grass 1", "Stubble 1"),
    (Band("MSS 4", 550.0), Band("MSS 5", 650.0), Band("MSS 6", 750.0), Band("MSS 7", 950.0)),
    np.array(
        [
            [20.36, 20.19, 27.29, 28.14],
            [18.55, 17.02, 26.35, 28.00],
            [23.30, 25.80, 25.98, 24.19],
            [20.83, 20.86, 23.37, 22.50],
            [21.90, 23.64, 24.22, 23.12],
        ]
    ),
    _symmetric(
        [0.91, 1.21, 0.34, -0.01, 3.24, 0.24, -0.65, 1.77, 1.75, 3.15],
        [0.82, 0.69, -0.01, -0.47, 1.11, -0.48, -1.19, 1.23, 1.41, 3.25],
        [1.55, 1.74, 1.22, 0.96, 3.16, 1.52, 1.12, 1.65, 0.91, 1.19],
        [1.31, 2.07, 0.54, 0.11, 4.70, 0.91, -0.29, 1.10, 0.70, 1.23],
        # The table prints 0.62 above the diagonal and 0.64 below it.
        [0.97, 0.63, 0.77, 0.69, 1.12, 0.70, 0.66, 1.51, 1.40, 2.31],
    ),
)

TABLE_XI = ClassStatistics(
    ("Wheat 1", "Wheat 2", "Barley 1", "Barley 2", "Grass 1", "Fallow 1", "Stubble 2"),
    tuple(Band(f"MSS 4, pass {number}") for number in range(1, 5)),
    np.array(
        [
            [26.93, 20.36, 17.39, 17.27],
            [25.79, 18.55, 16.85, 18.12],
            [28.41, 23.30, 22.01, 17.01],
            # The third mean is lost in the scan; 22.56 is the paper's estimate of it.
            [28.23, 22.78, 22.56, 17.34],
            [25.67, 20.83, 20.10, 20.60],
            [24.59, 22.48, 23.22, 21.56],
            [24.33, 22.21, 22.69, 28.63],
        ]
    ),
    # The table gives variances only.
    np.array(
        [
            np.diag([1.06, 0.91, 2.15, 3.30]),
            np.diag([1.03, 0.82, 0.47, 1.76]),
            np.diag([2.16, 4.86, 4.15, 4.47]),
            np.diag([1.33, 0.77, 1.88, 1.61]),
            np.diag([1.81, 1.31, 1.80, 1.62]),
            np.diag([0.67, 0.52, 0.90, 0.66]),
            np.diag([1.17, 0.67, 0.74, 1.04]),
        ]
    ),
)


@dataclass(frozen=True, eq=False)
class Segment:
    scene: ArrayScene
    classes: Ints
    """(height, width); code i + 1 is `class_names[i]`."""
    fields: Ints
    """(height, width), numbered from 1."""
    dots: Ints
    """(209, 2) row and column, counted from 0, of every tenth pixel of every tenth line."""
    mixed: Mask
    """(height, width): the pixels that hold some of the neighbouring field."""
    statistics: ClassStatistics
    """Of all the dates together."""

    @property
    def class_names(self) -> tuple[str, ...]:
        return self.statistics.names

    @property
    def pixels(self) -> Floats:
        """(height x width, bands), float64, in scan order."""
        return self.scene.read().reshape(len(self.scene.bands), -1).T.astype(float)


def simulate_segment(
    statistics: ClassStatistics = TABLE_X, seed: int = 0, mixed: float = 0.0, dates: int = 1
) -> Segment:
    """Rectangular fields with equal class shares, filled with independent draws and rounded to counts.

    `mixed` is the share of the pixels on a boundary between fields that take up to half of their value
    from the field across it. Dates after the first are invented: each class's mean drifts at random.
    """
    if not (0 <= mixed <= 1 and 1 <= dates <= MAX_DATES and seed >= 0):
        raise InputError(
            f"A segment needs a mixed share from 0 to 1, 1 to {MAX_DATES} dates and a seed of 0 or more."
        )
    layout, drift, noise, blend = np.random.default_rng(seed).spawn(4)
    fields, classes = _fields(len(statistics.names), layout)
    statistics = _over_dates(statistics, dates, drift)
    values = _draw_pixels(statistics, classes, noise)
    neighbours, on_boundary = _across_boundaries(fields, classes)
    is_mixed = on_boundary & (blend.random(fields.shape) < mixed)
    taken = blend.uniform(0, 0.5, (is_mixed.sum(), 1))
    values[is_mixed] += taken * (_draw_pixels(statistics, neighbours[is_mixed], blend) - values[is_mixed])
    cube = np.ascontiguousarray(np.moveaxis(values.round().clip(0), 2, 0), dtype=np.float32)
    grid = Grid(HEIGHT, WIDTH, pixel_metres=_PIXEL_METRES)
    scene = ArrayScene("Simulated LACIE segment", cube, statistics.bands, grid)
    dots = np.mgrid[_DOT_SPACING - 1 : HEIGHT : _DOT_SPACING, _DOT_SPACING - 1 : WIDTH : _DOT_SPACING]
    return Segment(scene, (classes + 1).astype(np.uint8), fields, dots.reshape(2, -1).T, is_mixed, statistics)


def _fields(n_classes: int, random: np.random.Generator) -> tuple[Ints, Ints]:
    """Strips across the segment, each shared equally between the classes, in two fields a class."""
    fields, classes = np.zeros((2, HEIGHT, WIDTH), dtype=np.int16)
    edges = np.linspace(0, HEIGHT, _STRIPS + 1).round().astype(int)
    edges[1:-1] += random.integers(-3, 4, _STRIPS - 1)
    for strip, (top, bottom) in enumerate(pairwise(edges)):
        totals = np.roll(np.diff(np.linspace(0, WIDTH, n_classes + 1).round().astype(int)), strip)
        left = (totals * random.uniform(0.35, 0.65, n_classes)).round().astype(int)
        first, second = random.permutation(n_classes), random.permutation(n_classes)
        if first[-1] == second[0]:
            second = second[::-1]
        widths = np.concatenate([left[first], (totals - left)[second]])
        classes[top:bottom] = np.repeat(np.concatenate([first, second]), widths)
        fields[top:bottom] = np.repeat(np.arange(len(widths)), widths) + strip * len(widths) + 1
    return fields, classes


def _over_dates(statistics: ClassStatistics, dates: int, random: np.random.Generator) -> ClassStatistics:
    if dates == 1:
        return statistics
    steps = random.normal(0, _DRIFT, (dates, *statistics.means.shape))
    steps[0] = 0
    bands = tuple(
        Band(f"{band.name} (date {date})", band.wavelength, date=f"date {date}")
        for date in range(1, dates + 1)
        for band in statistics.bands
    )
    means = np.hstack(list(statistics.means + steps.cumsum(axis=0)))
    covariances = np.array([np.kron(np.eye(dates), covariance) for covariance in statistics.covariances])
    return ClassStatistics(statistics.names, bands, means, covariances)


def _draw_pixels(statistics: ClassStatistics, classes: Ints, random: np.random.Generator) -> Floats:
    values = random.standard_normal((*classes.shape, len(statistics.bands)))
    for index, root in enumerate(np.linalg.cholesky(statistics.covariances)):
        values[classes == index] = values[classes == index] @ root.T + statistics.means[index]
    return values


def _across_boundaries(fields: Ints, classes: Ints) -> tuple[Ints, Mask]:
    """The class of the field next to each pixel, and which pixels touch another field."""
    neighbours, on_boundary = classes.copy(), np.zeros(fields.shape, dtype=bool)
    padded_fields, padded_classes = np.pad(fields, 1, mode="edge"), np.pad(classes, 1, mode="edge")
    for row, column in ((0, 1), (2, 1), (1, 0), (1, 2)):
        shifted = np.s_[row : row + HEIGHT, column : column + WIDTH]
        differs = padded_fields[shifted] != fields
        neighbours[differs] = padded_classes[shifted][differs]
        on_boundary |= differs
    return neighbours, on_boundary


@dataclass(frozen=True, eq=False)
class RandomMixture:
    pixels: Floats
    """(size, bands), in random order."""
    labels: Ints
    """(size,) the cluster that each pixel was drawn from, counted from 0."""
    weights: Floats
    means: Floats
    covariances: Floats


def random_mixture(
    clusters: int, bands: int, separation: float = 3.0, size: int = 10_000, seed: int = 0
) -> RandomMixture:
    """Draw from clusters whose closest pair is exactly `separation` apart (see `min_separation`).

    Shares differ by up to four times. Each cluster has its own orientation, and standard deviations
    from 0.5 to 1.5 along its axes.
    """
    if not (1 <= clusters <= MAX_CLUSTERS and 1 <= bands <= MAX_BANDS):
        raise InputError(f"A mixture needs 1 to {MAX_CLUSTERS} clusters and 1 to {MAX_BANDS} bands.")
    if not (0 < separation < np.inf and size >= 1 and seed >= 0):
        raise InputError("A mixture needs a separation and a size above 0, and a seed of 0 or more.")
    random = np.random.default_rng([seed, clusters, bands])
    weights = random.uniform(1, 4, clusters)
    weights /= weights.sum()
    rotations = np.linalg.qr(random.standard_normal((clusters, bands, bands))).Q
    roots = rotations * random.uniform(0.5, 1.5, (clusters, 1, bands))
    covariances = roots @ roots.transpose(0, 2, 1)
    means = _spread_points(clusters, bands, random)
    if clusters > 1:
        means *= separation / min_separation(means, covariances)
    labels = random.choice(clusters, size, p=weights)
    pixels = random.standard_normal((size, bands))
    for cluster in range(clusters):
        pixels[labels == cluster] = pixels[labels == cluster] @ roots[cluster].T + means[cluster]
    return RandomMixture(pixels, labels, weights, means, covariances)


def min_separation(means: Floats, covariances: Floats) -> float:
    """The least Mahalanobis distance sqrt(dᵀ ((Σᵢ + Σⱼ) / 2)⁻¹ d), d = μᵢ - μⱼ, among (k, bands) means."""
    first, second = np.triu_indices(len(means), 1)
    gaps = means[first] - means[second]
    solved = np.linalg.solve((covariances[first] + covariances[second]) / 2, gaps[..., None])[..., 0]
    return float(np.sqrt((gaps * solved).sum(axis=1).min(initial=np.inf)))


def _spread_points(count: int, bands: int, random: np.random.Generator) -> Floats:
    """Random points, none very near another.

    Scaling up one accidentally close pair would push all the others far apart and make the mixture easy.
    """
    points = random.uniform(-1, 1, (1, bands))
    for _ in range(count - 1):
        candidates = random.uniform(-1, 1, (_CANDIDATES, bands))
        clearance = np.linalg.norm(candidates[:, None] - points, axis=2).min(axis=1)
        points = np.vstack([points, candidates[np.argsort(clearance)[3 * _CANDIDATES // 4]]])
    return points
