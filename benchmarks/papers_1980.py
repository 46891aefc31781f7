"""The experiments of HISSE (Peters and Kampe) and hill-sliding (Park and others). See papers.md."""

from itertools import product

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.methods import finished
from benchmarks.papers import print_table
from classy_core.arrays import Floats, Ints, Mask
from classy_core.assess.patches import estimate_from_patches
from classy_core.gaussian.compactness import objective, partition_index
from classy_core.gaussian.covariance import variance_floor
from classy_core.methods.hill_sliding.constraints import measure_clusters
from classy_core.methods.hill_sliding.histogram import histogram_of
from classy_core.methods.hill_sliding.settings import PRESETS
from classy_core.methods.partition import NearestCentre, mixture_from_labels
from classy_core.methods.sample import Sample
from classy_core.parallel import single_threaded_blas
from classy_core.run import Run
from classy_core.scene.samples import load_sample
from classy_core.scene.simulation import TABLE_X, TABLE_XI, simulate_segment

# Segment 1618: the share of pure pixels, patches, clusters, iterations and the share of boundary pixels
# rejected; then the error in the small-grains area by HISSE, without thresholding, and by counting.
_HISSE_PRINTED = (
    7500 / 22_790,
    310,
    13,
    19,
    5575 / 15_290,
    *(np.array([15_288, 19_230, 20_336]) / 15_465 - 1),
)
_HISSE_FORMATS = (".0%", ".0f", ".0f", ".0f", ".0%", "+.1%", "+.1%", "+.1%")
# The ranges of the paper's 200 pixels in MSS bands 4 and 5, from its Fig. 6.
_LOW, _HIGH = np.array([17, 6]), np.array([38, 52])
_WINDOW = 10


def main(quick: bool = False) -> None:
    with single_threaded_blas():
        _hisse(range(1 if quick else 5))
        _hill_sliding_sample(range(2 if quick else 20))
        _hill_sliding_purity(range(10, 11 if quick else 15))


def _hisse(seeds: range) -> None:
    rows = [("Printed: small grains in segment 1618", *map(format, _HISSE_PRINTED, _HISSE_FORMATS))]
    for mixed in (0.0, 0.5, 1.0):
        measures = []
        for segment in (simulate_segment(TABLE_XI, seed, mixed) for seed in seeds):
            grains = np.array([name.startswith(("Wheat", "Barley")) for name in segment.class_names])
            sample = Sample(segment.pixels, positions=np.argwhere(segment.classes))
            measures.append(_hisse_measures(sample, grains[segment.classes.ravel() - 1]))
        name = f"Small grains in Table XI, {mixed:.0%} of the boundary pixels mixed"
        rows.append((name, *map(format, np.median(measures, axis=0), _HISSE_FORMATS)))
    pines = load_sample("indian-pines")
    sample = Sample(pines.scene.pixels().astype(float), positions=np.argwhere(pines.classes >= 0))
    for crop in ("Corn", "Soy"):
        wanted = np.array([False, *(name.startswith(crop) for name in pines.class_names)])
        found = _hisse_measures(sample, wanted[pines.classes.ravel()])
        rows.append((f"{crop} in Indian Pines", *map(format, found, _HISSE_FORMATS)))
    header = ("Cover", "Pure pixels", "Patches", "Clusters", "Iterations", "Boundary pixels rejected")
    print_table(
        f"HISSE's error in the area of one cover; median of {len(seeds)} simulated segments",
        (*header, "HISSE", "Without thresholding", "Count of the k-means map"),
        rows,
    )


def _hisse_measures(sample: Sample, is_cover: Mask) -> tuple[float, ...]:
    """In the order of `_HISSE_PRINTED`. Every estimate sees the truth in three patches of each cluster."""
    run, lenient = finished("hisse", sample), finished("hisse", sample, rejection=0)
    snapshot, (patches, labels) = run.latest.snapshot, _patch_labels(run, is_cover)
    areas = []
    for each in (run, lenient):
        rejected = each.latest.snapshot.state["contaminants"]
        estimate = estimate_from_patches(each.latest.snapshot, _patch_labels(each, is_cover)[1], rejected)
        areas.append(estimate.classes.get(1, 0.0) if estimate else 0.0)
    # AMOEBA's map is that of k-means on the patches, before the mixture is fitted.
    before = next(each.snapshot for each in run.checkpoints if each.snapshot.state["stage"] == "fit")
    shares = [np.mean([s[1] for i, s in labels if i == cluster] or [0]) for cluster in before.ids]
    areas.append(float(np.array(shares)[NearestCentre(before.mixture.means).assign(sample.pixels)].mean()))
    pure, errors = float(np.mean(patches >= 0)), np.array(areas) / is_cover.mean() - 1
    counts = patches.max() + 1, len(snapshot.ids), snapshot.state["iterations"]
    return pure, *counts, snapshot.state["contaminants"] / (1 - pure), *errors


def _patch_labels(run: Run, is_cover: Mask) -> tuple[Ints, list[tuple[int, dict[int, float]]]]:
    regions = run.method.regions(run.latest.snapshot, run.sample, run.latest.settings)
    assert regions is not None
    shares = [
        (cluster, float(is_cover[regions.index == patch].mean())) for cluster, patch in regions.to_label
    ]
    return regions.index, [(cluster, {0: 1 - share, 1: share}) for cluster, share in shares]


def _hill_sliding_sample(seeds: range) -> None:
    """Two windows of 10 × 10 pixels in green and red, stretched to the paper's range of counts."""
    cube, measures = load_sample("indian-pines").scene.read()[1:3], []
    for seed in seeds:
        corners = np.random.default_rng(seed).integers(0, cube.shape[1] - _WINDOW, (2, 2))
        pixels = np.vstack([cube[:, r : r + _WINDOW, c : c + _WINDOW].reshape(2, -1).T for r, c in corners])
        counts = np.rint(_LOW + (pixels - pixels.min(axis=0)) / np.ptp(pixels, axis=0) * (_HIGH - _LOW))
        measures.append(_hill_sliding_measures(Sample(counts, seed)))
    names = ["Occupied cells", "Initial clusters", "Final clusters", "Objective F", "Partition index"]
    names.append("Agreement (ARI) when both factors vary")
    printed = ("111", "15", "11", "4.17", "0.146", "similar")
    low, middle, high = np.quantile(measures, (0.25, 0.5, 0.75), axis=0)
    print_table(
        f"Hill-sliding's 1980 preset on 200 pixels; {len(seeds)} pairs of windows",
        ("Measure", "Printed", "Median", "Quartiles"),
        [
            (name, paper, f"{b:.3g}", f"{a:.3g} to {c:.3g}")
            for name, paper, a, b, c in zip(names, printed, low, middle, high, strict=True)
        ],
    )


def _hill_sliding_measures(sample: Sample) -> tuple[float, ...]:
    settings = PRESETS["1980"].to_dict()
    run = finished("hill-sliding", sample, **settings)
    snapshot = run.latest.snapshot
    initial = next(each.snapshot for each in run.checkpoints if each.snapshot.state["stage"] == "constrain")
    found = measure_clusters(initial, sample, PRESETS["1980"])
    parts, agreements = (initial.mixture.covariances, found.pixels, found.total), []
    for slope, growth in product((2, 3.5), (0.5, 2)):
        other = finished(
            "hill-sliding", sample, **settings | {"slope_factor": slope, "growth_factor": growth}
        )
        maps = (each.mixture.assign(sample.pixels) for each in (snapshot, other.latest.snapshot))
        agreements.append(adjusted_rand_score(*maps))
    counts = len(histogram_of(sample, PRESETS["1980"]).counts), len(initial.ids), len(snapshot.ids)
    return *counts, objective(*parts), partition_index(*parts), float(np.mean(agreements))


def _hill_sliding_purity(seeds: range) -> None:
    """The seeds are not those on which the default was chosen."""
    variants: dict[str, dict[str, object]] = {
        "Default": {},
        "Without splitting": {"split_scattered": False},
        "Without soft assignment": {"soft_assignment": False},
        "1980 preset": dict(PRESETS["1980"].to_dict()),
    }
    cells: dict[str, list[str]] = {name: [] for name in ("Maximum likelihood", *variants)}
    for table in (TABLE_X, TABLE_XI):
        scores: dict[str, list[Floats]] = {name: [] for name in cells}
        for seed in seeds:
            segment = simulate_segment(table, seed)
            sample, classes = Sample(segment.pixels, seed), segment.classes.ravel().astype(int) - 1
            known = mixture_from_labels(
                sample.pixels, classes, len(table.names), variance_floor(sample.pixels)
            )
            fits = {
                n: finished("hill-sliding", sample, **v).latest.snapshot.mixture for n, v in variants.items()
            }
            for name, mixture in {"Maximum likelihood": known, **fits}.items():
                counts = np.zeros((len(mixture), len(table.names)))
                np.add.at(counts, (mixture.assign(sample.pixels), classes), 1)
                scores[name].append(np.array([counts.max(axis=1).sum() / sample.size, len(mixture)]))
        for name, values in scores.items():
            cells[name].append("{:.2f} ({:.1f})".format(*np.mean(values, axis=0)))
    print_table(
        f"Hill-sliding's purity, with its number of clusters; mean of {len(seeds)} simulated segments",
        ("Settings", "Table X, 5 classes", "Table XI, 7 classes"),
        [(name, *row) for name, row in cells.items()],
    )


if __name__ == "__main__":
    main()
