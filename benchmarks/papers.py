"""The papers' experiments, our figures beside the printed ones. papers.md discusses them.

The scenes that stand in for the lost originals come with CLASSY, apart from two that are used if
CLASSY_TEST_DATA names the folder that holds them.
"""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from classy_core.arrays import Floats, Ints
from classy_core.gaussian.covariance import variance_floor
from classy_core.methods.base import Classifier
from classy_core.methods.cigscr.association import association_test
from classy_core.methods.partition import mixture_from_labels
from classy_core.methods.registry import get_method
from classy_core.methods.sample import Sample
from classy_core.methods.semi_supervised import SoftClassRule
from classy_core.methods.snapshot import Snapshot
from classy_core.parallel import single_threaded_blas
from classy_core.pipeline.config import RunConfig
from classy_core.run import Run
from classy_core.scene.geometry import pixel_areas
from classy_core.scene.reading import read_scene
from classy_core.scene.samples import load_sample
from classy_core.scene.scene import Scene
from classy_core.scene.simulation import TABLE_X, TABLE_XI, ClassStatistics, Segment, simulate_segment
from classy_core.survey.count_tables import read_counts
from classy_core.survey.design import read_design
from classy_core.survey.estimates import Estimate, FTest, Survey
from classy_core.survey.procedure import run_survey
from classy_core.survey.report import estimates_table
from classy_core.survey.settings import SurveySettings
from classy_core.survey.signatures import method_title
from classy_core.truth.editing import group_classes
from classy_core.truth.ground_truth import GroundTruth
from classy_core.truth.reading import read_truth, truth_from_labels

# Clusters, PCC and the error in the wheat proportion: pass 2 of Tables VII and VIII, and Table IX.
_PASS_2 = {
    "Maximum likelihood": ("", "0.986", ""),
    "ISOCLS": ("40", "0.971", "0.014"),
    "CLASSY (1978)": ("5", "0.986", "0.014"),
}
_MULTIPASS = {"ISOCLS": ("40", "0.981", ""), "CLASSY (1978)": ("7", "1.000", "")}
# The means and variances that CLASSY found, in the order of the generating classes.
_FOUND_X = (
    (20.56, 20.67, 27.45, 28.26, 1.21, 2.87, 1.84, 3.50),
    (18.76, 17.13, 26.36, 27.97, 1.08, 1.54, 1.46, 3.51),
    (22.97, 25.45, 25.27, 23.50, 2.00, 3.59, 2.92, 2.22),
    (20.71, 20.54, 23.18, 22.52, 1.15, 4.10, 1.40, 1.24),
    (22.40, 24.43, 24.18, 22.77, 0.96, 1.17, 1.41, 1.68),
)
_FOUND_XI = (
    (26.84, 20.27, 17.22, 17.02, 1.27, 1.21, 2.32, 3.49),
    (25.90, 18.76, 16.88, 17.97, 1.22, 1.23, 0.85, 1.80),
    (28.40, 22.71, 22.56, 17.44, 2.30, 1.81, 5.33, 3.58),
    (28.40, 22.71, 22.56, 17.44, 1.63, 0.79, 2.54, 1.23),
    (25.82, 21.20, 20.35, 20.72, 2.69, 1.39, 1.71, 2.43),
    (24.68, 22.45, 23.21, 21.67, 0.75, 0.72, 1.06, 0.75),
    (24.34, 22.25, 22.70, 28.63, 1.31, 0.86, 1.01, 1.35),
)
# Table 1 for Iowa: clusters, C.H., B/W, P.B., R², R.E., percent correct and commission.
_NASS = {
    ("Corn", "ISODATA"): (16, 7355.5, 2.75, 0.324, 0.915, 10.83, 85.03, 20.80),
    ("Corn", "CLASSY (nass)"): (17, 1341.1, 1.71, 0.203, 0.851, 6.18, 82.62, 25.45),
    ("Soybeans", "ISODATA"): (11, 9819.3, 3.00, 0.415, 0.908, 9.99, 82.93, 20.23),
    ("Soybeans", "CLASSY (nass)"): (15, 2888.2, 1.89, 0.274, 0.927, 12.64, 76.60, 17.53),
}
_NASS_FORMATS = (".0f", ",.0f", ".2f", ".3f", ".3f", ".1f", ".1f", ".1f")
_NASS_F = {"Corn": "0.570", "Soybeans": "1.266"}
# Tables 1 and 2 of 2009: IGSCR, CIGSCR and clustering by the decision rule, then stacked.
_GUIDED = {
    10: (75.49, 88.74, 72.26, 75.39, 83.63, 72.26),
    15: (74.56, 80.50, 73.72, 74.56, 76.96, 72.99),
    20: (89.57, 79.87, 76.54, 88.95, 75.60, 76.85),
    25: (84.25, 81.44, 77.58, 83.94, 78.52, 76.75),
}
_TRAINING_SPACING = 3


@dataclass(frozen=True, eq=False)
class StandIn:
    name: str
    scene: Scene
    truth: GroundTruth
    covers: tuple[str, ...]
    """Those whose area is estimated."""
    segments: int
    forest: str
    """The class that is mapped against the rest in the experiment of 2009."""


def main(quick: bool = False) -> None:
    folder = Path(os.environ.get("CLASSY_TEST_DATA", "missing"))
    stand_ins = list(_stand_ins(folder))
    with single_threaded_blas():
        _lacie("Tables VII, VIII and X: one pass", TABLE_X, _PASS_2, _FOUND_X, 1 if quick else 5)
        _lacie("Tables IX and XI: four passes", TABLE_XI, _MULTIPASS, _FOUND_XI, 1 if quick else 5)
        for stand_in in stand_ins:
            _nass(stand_in, 1 if quick else 10)
        for stand_in in stand_ins:
            for balanced in (True,) if quick else (True, False):
                _guided(stand_in, balanced, (10,) if quick else tuple(_GUIDED), 1 if quick else 2)
    iowa = folder / "bhf-iowa-1978"
    if iowa.is_dir():
        table = estimates_table(Survey(read_counts(iowa / "segments.csv", iowa / "county_means.csv")))
        print_table(
            "Iowa, 1978: 37 segments of Battese, Harter and Fuller, in hectares", table.header, table.rows
        )
    if not iowa.is_dir() or len(stand_ins) < 2:
        print("Slovenia and Iowa need CLASSY_TEST_DATA, and were left out where it lacks them.")


def _stand_ins(folder: Path) -> Iterator[StandIn]:
    pines = load_sample("indian-pines")
    truth = truth_from_labels(pines.classes, pines.scene, dict(enumerate(pines.class_names, 1)))
    for cover in ("Corn", "Soybeans"):
        codes = [entry.code for entry in truth.classes if entry.name.startswith(cover[:4])]
        truth = group_classes(truth, codes, cover)
    yield StandIn("Indian Pines", pines.scene, truth.merged, ("Corn", "Soybeans"), 26, "Woods")
    slovenia = folder / "slovenia-sentinel2"
    if slovenia.is_dir():
        # Green, red, near and short-wave infrared on two dates, as in Arkansas.
        dates = [slovenia / "s2_2015-07-11.tif", slovenia / "s2_2015-09-09.tif"]
        scene = read_scene(dates, bands=(3, 4, 8, 12, 16, 17, 21, 25))
        truth = read_truth(slovenia / "lulc.gpkg", scene, "LULC_NAME")
        yield StandIn("Slovenia", scene, truth, ("forest", "grassland"), 22, "forest")


def _fit(name: str, preset: str, sample: Sample, **changes: object) -> Snapshot:
    method = get_method(name)
    return Run.start(method, sample, method.settings(preset, changes)).finish().snapshot


def _majority(clusters: Ints, labels: Ints, count: int) -> Ints:
    """Each cluster's label, 0 or 1, by vote; 0 for a tie."""
    return (2 * np.bincount(clusters, labels, count) > np.bincount(clusters, minlength=count)).astype(int)


def _lacie(
    title: str,
    statistics: ClassStatistics,
    printed: dict[str, tuple[str, str, str]],
    found: Sequence[Sequence[float]],
    seeds: int,
) -> None:
    scores: dict[str, list[tuple[float, ...]]] = {}
    errors: dict[str, list[Floats]] = {}
    for seed in range(seeds):
        segment = simulate_segment(statistics, seed)
        pixels, classes = segment.pixels, segment.classes.ravel().astype(int) - 1
        dots = np.ravel_multi_index(tuple(segment.dots.T), segment.classes.shape)
        labels = np.where(np.isin(np.arange(len(classes)), dots), classes, -1)
        sample = Sample(pixels, seed, labels=labels, class_names=segment.class_names)
        count = len(statistics.names)
        known = mixture_from_labels(pixels, classes, count, variance_floor(pixels))
        scores.setdefault("Maximum likelihood", []).append(_wheat_scores(segment, dots, known, count))
        for name, preset in (("isocls", "default"), ("classy", "1978"), ("classy", "default")):
            method, snapshot = get_method(name), _fit(name, preset, sample)
            key = method_title(RunConfig.create(method, preset))
            rule, count = method.classifier(snapshot), len(snapshot.clusters)
            scores.setdefault(key, []).append(_wheat_scores(segment, dots, rule, count))
            if name == "classy":
                errors.setdefault(key, []).append(_matched_errors(snapshot, statistics))
    rows = []
    for name, values in scores.items():
        count, pcc, unseen, off = np.mean(values, axis=0)
        ours = map(_beside, (f"{count:.1f}", f"{pcc:.3f}", f"{off:.3f}"), printed.get(name, ("",) * 3))
        rows.append((name, *ours, f"{unseen:.3f}"))
    header = ("Method", "Clusters", "PCC on the dots", "Error in wheat proportion", "Accuracy off the dots")
    print_table(f"{title}; mean of {seeds} segments (printed)", header, rows)
    means, variances = np.hsplit(np.array(found), 2)
    columns = {"Printed": _errors(means, variances, statistics)}
    columns |= {name: np.median(values, axis=0) for name, values in errors.items()}
    print_table(
        f"Largest error in a class's mean / in its variances; median of {seeds} segments",
        ("Class", *columns),
        [
            (name, *("{:.2f} / {:.2f}".format(*column[i]) for column in columns.values()))
            for i, name in enumerate(statistics.names)
        ],
    )


def _wheat_scores(segment: Segment, dots: Ints, rule: Classifier, count: int) -> tuple[float, ...]:
    """Clusters, eq. 29, the accuracy on all other pixels, and the size of eq. 30's error."""
    wheat = np.array([name.startswith("Wheat") for name in segment.class_names])[segment.classes.ravel() - 1]
    clusters = rule.assign(segment.pixels)
    mapped = _majority(clusters[dots], wheat[dots], count)[clusters]
    right = mapped == wheat
    return count, right[dots].mean(), np.delete(right, dots).mean(), abs(mapped[dots].mean() - wheat.mean())


def _matched_errors(snapshot: Snapshot, statistics: ClassStatistics) -> Floats:
    """Each class has a cluster of its own where there are enough, and otherwise the nearest."""
    mixture = snapshot.mixture
    distances = np.linalg.norm(statistics.means[:, None] - mixture.means, axis=2)
    places = distances.argmin(axis=1)
    classes, clusters = linear_sum_assignment(distances)
    places[classes] = clusters
    return _errors(mixture.means[places], np.einsum("kii->ki", mixture.covariances)[places], statistics)


def _errors(means: Floats, variances: Floats, statistics: ClassStatistics) -> Floats:
    misses = (means - statistics.means, variances - np.einsum("kii->ki", statistics.covariances))
    return np.column_stack([np.abs(miss).max(axis=1) for miss in misses])


def _nass(stand_in: StandIn, draws: int) -> None:
    scene, truth = stand_in.scene, stand_in.truth

    def configs(seed: int) -> list[RunConfig]:
        return [RunConfig.create("isodata", seed=seed), RunConfig.create("classy", "nass", seed=seed)]

    designs = [read_design(scene, stand_in.segments, seed=seed) for seed in range(draws)]
    as_printed, folded = (
        [
            run_survey(scene, truth, design, configs(seed)[:count], settings)
            for seed, design in enumerate(designs)
        ]
        for count, settings in ((2, SurveySettings(folds=1)), (1, SurveySettings()))
    )
    hectares = truth.counts * np.mean(pixel_areas(scene.grid, scene.grid.whole) or 0) / 10_000
    measures, areas = [], []
    for cover in stand_in.covers:
        places = {
            i: one.counts.covers.index(cover) for i, one in enumerate(folded) if cover in one.counts.covers
        }
        for method, clustering in enumerate(configs(0)):
            found = [_nass_measures(as_printed[i], method, place) for i, place in places.items()]
            medians = np.ma.median(np.ma.masked_invalid(found), axis=0).filled(np.nan)
            printed = map(format, _NASS.get((cover, method_title(clustering)), ()), _NASS_FORMATS)
            ours = (_beside(text, next(printed, "")) for text in map(format, medians, _NASS_FORMATS))
            measures.append((cover, method_title(clustering), *ours))
        tests = [test for i, place in places.items() if (test := as_printed[i].f_tests[place])]
        estimates = [
            [by_cover[place] for by_cover in (*as_printed[i].estimates, *folded[i].estimates)]
            for i, place in places.items()
        ]
        areas.append(
            (cover, *_wins(tests, cover), *_misses(estimates, hectares[truth.class_names.index(cover)]))
        )
    title = f"NASS procedure on {stand_in.name}; median of {draws} draws of {stand_in.segments} segments"
    header = ("Cover", "Method", "Clusters", "C.H.", "B/W", "P.B.", "R²", "R.E.", "Correct %", "Commission %")
    print_table(f"{title} (printed, for Iowa)" if stand_in.covers[0] in _NASS_F else title, header, measures)
    print_table(
        "The F test, then the root-mean-square error against the true area, with the draws within 2 SE of it",
        ("Cover", "F", "Wins at 10%: ISODATA, CLASSY", "Direct", "ISODATA", "CLASSY", "ISODATA, 5 folds"),
        areas,
    )


def _nass_measures(survey: Survey, method: int, cover: int) -> tuple[float, ...]:
    quality, estimate = survey.qualities[method], survey.estimates[method][cover]
    found = quality.validities[cover]
    assert found is not None
    indices = (len(found.counts), found.calinski_harabasz, found.between_within, found.point_biserial)
    fit = (estimate.r_squared, estimate.relative_efficiency)
    return (*indices, *fit, quality.correct[cover], quality.commission[cover])


def _wins(tests: Sequence[FTest], cover: str) -> tuple[str, str]:
    levels = np.array([test.p_value for test in tests])
    statistic = _beside(f"{np.median([test.statistic for test in tests]):.3f}", _NASS_F.get(cover, ""))
    return statistic, f"{(levels < 0.1).sum()}, {(levels > 0.9).sum()}"


def _misses(estimates: Sequence[Sequence[Estimate]], true: float) -> list[str]:
    """For direct expansion, and then each regression estimate."""
    totals = [(row[0].direct, *(estimate.regression for estimate in row)) for row in estimates]
    misses = np.array([[total.value - true for total in row] for row in totals])
    covered = np.abs(misses) <= 2 * np.array([[total.error for total in row] for row in totals])
    errors = np.sqrt(np.mean(misses**2, axis=0)) / true
    return [
        f"{error:.1%}, {hits}/{len(totals)}" for error, hits in zip(errors, covered.sum(axis=0), strict=True)
    ]


def _guided(stand_in: StandIn, balanced: bool, starts: Sequence[int], seeds: int) -> None:
    truth, target = stand_in.truth, stand_in.forest
    pixels = stand_in.scene.pixels().astype(float)
    reference = np.full(len(pixels), -1)
    reference[truth.pixels] = truth.labels == truth.class_names.index(target)
    on_grid = truth.pixels[(truth.positions % _TRAINING_SPACING == 0).all(axis=1)]
    known = _balanced(reference, len(on_grid)) if balanced else on_grid
    labels = np.where(np.isin(np.arange(len(pixels)), known), reference, -1)
    scores: dict[int, list[list[float]]] = {start: [] for start in starts}
    for start, seed in product(starts, range(seeds)):
        sample = Sample(pixels, seed, labels=labels, class_names=("Other", target))
        held_out = (reference >= 0) & (labels < 0)
        scores[start].append([100 * np.mean((m == reference)[held_out]) for m in _guided_maps(sample, start)])
    ours = np.array([np.mean(values, axis=0) for values in scores.values()])
    printed = np.array([_GUIDED[start] for start in starts])
    lines = zip(
        (*starts, "Range"), (*ours, np.ptp(ours, axis=0)), (*printed, np.ptp(printed, axis=0)), strict=True
    )
    print_table(
        f"{target.capitalize()} against the rest on {stand_in.name}, from {len(known):,} labels "
        f"{'in equal classes' if balanced else 'on a grid'}; accuracy in %, mean of {seeds} seeds (printed)",
        ("Starting clusters", "IGSCR DR", "CIGSCR DR", "Plain DR", "IGSCR IS+", "CIGSCR IS", "Plain IS"),
        [(name, *(f"{a:.1f} ({b:.1f})" for a, b in zip(*pair, strict=True))) for name, *pair in lines],
    )


def _balanced(reference: Ints, count: int) -> Ints:
    random = np.random.default_rng(0)
    return np.concatenate([random.permutation(np.flatnonzero(reference == c))[: count // 2] for c in (0, 1)])


def _guided_maps(sample: Sample, start: int) -> list[Ints]:
    """In the order of `_GUIDED`.

    Plain clustering is the paper's: CIGSCR's first soft clustering, with no test and no further cluster.
    Each cluster takes the class that has the highest mean weight in it.
    """
    assert sample.labels is not None
    hard, soft = (
        get_method(name).class_rules(_fit(name, "2009", sample, n_clusters=start))
        for name in ("igscr", "cigscr")
    )
    plain = _fit("cigscr", "2009", sample, n_clusters=start, max_clusters=start)
    weights, known = get_method("cigscr").classifier(plain), sample.labels >= 0
    classes = association_test(weights.memberships(sample.pixels[known]), sample.labels[known], 2).leading
    equal_priors = replace(plain.mixture, weights=np.full(len(classes), 1 / len(classes)))
    plain_dr, plain_is = (SoftClassRule(clusters, classes, 2) for clusters in (equal_priors, weights))
    rules = (hard["DR"], soft["DR"], plain_dr, hard["IS+"], soft["IS"], plain_is)
    return [rule.assign(sample.pixels) for rule in rules]


def _beside(ours: str, printed: str) -> str:
    return f"{ours} ({printed})" if printed else ours


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = ("| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows))
    print(f"**{title}**", "", *lines, "", sep="\n", flush=True)


if __name__ == "__main__":
    main(quick="--quick" in sys.argv)
