"""How good a map comes from 209 labelled pixels, and how far its accuracy and areas can be trusted.

Each scene is scored with the constants that the other scenes chose, on draws that the choice did not use.
"""

import dataclasses
import time
import timeit
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np
from sklearn.cluster import KMeans
from sklearn.ensemble import RandomForestClassifier

from benchmarks.labelled_scenes import METHOD, Clustered, clustered_scenes
from classy_core.arrays import Floats, Ints
from classy_core.assess.accuracy import cross_validated_accuracy
from classy_core.assess.area import ClassCounts
from classy_core.assess.assessment import assess
from classy_core.grouping.mapper import GroupMapper
from classy_core.labelling import rule as class_rules
from classy_core.labelling import self_training, subclusters
from classy_core.labelling.active_learning import label_next
from classy_core.labelling.fitting import Labelling, fit_labelling
from classy_core.labelling.labelled_pixels import LabelledPixels, neighbourhoods_at, read_labelled
from classy_core.labelling.mapper import ClassMapper
from classy_core.labelling.rule import (
    BLEND,
    KERNEL,
    SOFT,
    SPLIT,
    STUDENT,
    STUDENT_BLEND,
    VOTE,
    ClassRule,
    FittedClusters,
    PixelBatch,
)
from classy_core.labelling.smoothing import MAX_SMOOTHING, SMOOTHING_WIDTHS, Neighbourhoods
from classy_core.labelling.training import training_set
from classy_core.labelling.votes import VoteTable, contingency_table
from classy_core.methods.sample import Sample
from classy_core.parallel import single_threaded_blas
from classy_core.pipeline.classify import hierarchy_of
from classy_core.scene.scene import ArrayScene, valid_pixels
from classy_core.truth.designs import LACIE_DOTS
from classy_core.truth.ground_truth import GroundTruth, index_in

Row = dict[str, Any]
Setting = tuple[float, ...]

_PROPOSED_AT_ONCE = 20
# The first value of each turns that part of the design off.
_CONSTANTS = (
    (subclusters, "BALANCE_POWER", (1.0, 0.75, 0.5)),
    (self_training, "UNLABELLED_WEIGHT", (0.0, 1.0, 4.0)),
    (class_rules, "SHARPENING_POWER", (1, 2)),
)
_CHOOSING, _SCORING = 1, 2
_FORESTS = ("Smoothed forest", "Forest with neighbours")


@contextmanager
def constants(setting: Setting) -> Iterator[None]:
    with ExitStack() as stack:
        for (module, name, _), value in zip(_CONSTANTS, setting, strict=True):
            stack.enter_context(patch.object(module, name, value))
        yield


class Contest:
    """One scene, with what every draw of labels needs of it."""

    def __init__(self, clustered: Clustered) -> None:
        self.name, self.truth, self.snapshot = clustered.name, clustered.truth, clustered.snapshot
        prepared, pixels = clustered.prepared, clustered.truth.pixels
        self.features = ArrayScene(self.name, prepared.feature_scene.read(), is_table=prepared.scene.is_table)
        self.around = neighbourhoods_at(self.features, pixels, MAX_SMOOTHING)
        self.bands = neighbourhoods_at(prepared.scene, pixels, MAX_SMOOTHING)
        self.own = self.around.spectra[self.around.centres]
        k_means = KMeans(len(self.snapshot.clusters), n_init=1, random_state=0).fit(prepared.sample.pixels)
        self.k_means = k_means.predict(self.own)
        self.hierarchy = hierarchy_of(prepared, METHOD, self.snapshot)

    @property
    def has_fields(self) -> bool:
        return not self.features.is_table and len(set(self.truth.fields)) > 2 * len(self.truth.classes)

    def generators(self, purpose: int, draws: int) -> list[np.random.Generator]:
        """Independent between scenes and between purposes."""
        return [np.random.default_rng([purpose, self.truth.size, draw]) for draw in range(draws)]

    def dots(self, rows: Ints, fields: bool = False) -> GroundTruth:
        """Those rows of the truth; unless they keep their fields, as a random sample of dots."""
        kept = self.truth.subset(np.sort(rows))
        if fields:
            return dataclasses.replace(kept, sampling="unknown")
        return dataclasses.replace(kept, fields=np.arange(kept.size), sampling="random")

    def labelling(self, truth: GroundTruth, **choice: Any) -> Labelling:
        return fit_labelling(read_labelled(truth, self.features), METHOD, self.snapshot, **choice)

    def by_rule(self, rule: ClassRule) -> Ints:
        spectra = PixelBatch(self.around.spectra.astype(np.float32), FittedClusters.of(METHOD, self.snapshot))
        return self.around.smoothed(rule.probabilities(spectra), rule.smoothing).argmax(axis=1)

    def by_k_means(self, train: Ints) -> Ints:
        shape = len(self.snapshot.clusters), len(self.truth.classes)
        counts = contingency_table(self.k_means[train], self.truth.labels[train], shape)
        winners = VoteTable(self.snapshot.ids, counts, np.full(shape[0], -1)).winners
        return np.where(winners < 0, counts.sum(axis=0).argmax(), winners)[self.k_means]

    def by_forest(self, train: Ints) -> list[Ints]:
        """On all the scene's bands."""
        spectra = self.bands.spectra[self.bands.centres[train]]
        return _forest_maps(100, spectra, self.truth.labels[train], None, self.bands)

    def by_forest_with_neighbours(self, labelled: LabelledPixels) -> list[Ints]:
        """On the features and the neighbours that CLASSY uses."""
        training = training_set(labelled, self.snapshot.mixture)
        labels = labelled.truth.labels[training.rows]
        return _forest_maps(50, training.spectra, labels, training.weights, self.around)

    def proposals(self, sample: Sample, labelling: Labelling | None, count: int) -> Ints:
        """The rows of the truth that Label next asks for."""
        labelled = labelling.labelled if labelling else read_labelled(self.truth.subset([]), self.features)
        rule = labelling.rule if labelling else None
        found = label_next(labelled, METHOD, self.snapshot, sample, rule, count, hierarchy=self.hierarchy)
        return index_in(
            self.truth.pixels, np.array([(e.row * self.truth.shape[1] + e.column) for e in found])
        )

    def by_naming(self, count: int) -> Ints:
        """Each of that many groups is named after the commonest true class in it."""
        groups = self.hierarchy.cut(count).indices(self.snapshot.ids)
        mapper = GroupMapper(METHOD.classifier(self.snapshot), self.snapshot.mixture, groups)
        found = mapper.classify(self.features.read(), 2 if self.features.is_table else 1)[1].flat[
            self.truth.pixels
        ]
        counts = contingency_table(found, self.truth.labels, (groups.max() + 1, len(self.truth.classes)))
        return counts.argmax(axis=1)[found]

    def scorer(self, unseen: Ints) -> Callable[[Ints], float]:
        test = np.setdiff1d(np.arange(self.truth.size), unseen)
        return lambda mapped: float(np.mean(mapped[test] == self.truth.labels[test]))


def _forest_maps(
    trees: int, spectra: Floats, labels: Ints, weights: Floats | None, around: Neighbourhoods
) -> list[Ints]:
    """At each of `SMOOTHING_WIDTHS`, with its classes' shares as they are and balanced as CLASSY's are."""
    forest = RandomForestClassifier(trees, random_state=0).fit(spectra, labels, weights)
    votes, shares = forest.predict_proba(around.spectra), np.bincount(labels, weights)[forest.classes_]
    return [
        forest.classes_[(around.smoothed(votes, width) * shares ** (power - 1)).argmax(axis=1)]
        for power, width in product(_CONSTANTS[0][2], SMOOTHING_WIDTHS)
    ]


@dataclasses.dataclass(frozen=True)
class Draw:
    train: Ints
    """Rows of the truth."""
    dots: GroundTruth
    score: Callable[[Ints], float]


def random_pixels(contest: Contest, rng: np.random.Generator) -> Draw:
    train = rng.choice(contest.truth.size, LACIE_DOTS, replace=False)
    return Draw(train, contest.dots(train), contest.scorer(train))


def unseen_fields(contest: Contest, rng: np.random.Generator) -> Draw:
    """Labels come from half of each class's fields, and the other fields are scored."""
    truth = contest.truth
    by_class = [
        rng.permutation(np.unique(truth.fields[truth.labels == i])) for i in range(len(truth.classes))
    ]
    seen = np.flatnonzero(np.isin(truth.fields, np.concatenate([f[: (len(f) + 1) // 2] for f in by_class])))
    train = rng.choice(seen, min(LACIE_DOTS, len(seen)), replace=False)
    return Draw(train, contest.dots(train, fields=True), contest.scorer(seen))


def against_forests(contest: Contest, draw: Draw) -> Row:
    score, start = draw.score, time.process_time()
    labelling = contest.labelling(draw.dots)
    seconds = time.process_time() - start
    forest = [score(mapped) for mapped in contest.by_forest(draw.train)]
    return {
        "k-means, vote": score(contest.by_k_means(draw.train)),
        "Forest": forest[0],
        "Smoothed forest": forest,
        "Forest with neighbours": list(map(score, contest.by_forest_with_neighbours(labelling.labelled))),
        "CLASSY, vote": score(contest.by_rule(contest.labelling(draw.dots, rule=VOTE, smoothing=0).rule)),
        "CLASSY": score(contest.by_rule(labelling.rule)),
        "Its cross-validation": (held_out := cross_validated_accuracy(labelling)) and held_out.overall,
        "CPU seconds": seconds,
    }


def choose_constants(contests: Sequence[Contest], draws: int) -> dict[str, Setting]:
    """For each scene, the setting that is most accurate on the others. Both kinds of draw count equally."""
    settings = list(product(*(values for _, _, values in _CONSTANTS)))
    accuracies = np.full((len(contests), 2, len(settings)), np.nan)
    for contest, by_kind in zip(contests, accuracies, strict=True):
        for kind, drawn in enumerate((random_pixels, unseen_fields)[: 1 + contest.has_fields]):
            chosen = [drawn(contest, rng) for rng in contest.generators(_CHOOSING, draws)]
            for index, setting in enumerate(settings):
                with constants(setting):
                    scores = [d.score(contest.by_rule(contest.labelling(d.dots).rule)) for d in chosen]
                by_kind[kind, index] = np.mean(scores)

    def best(scenes: Floats) -> Setting:
        return settings[np.nanmean(scenes, axis=0).mean(axis=0).argmax()]

    choices = {c.name: best(np.delete(accuracies, i, axis=0)) for i, c in enumerate(contests)}
    print(f"\n### Constants chosen among {len(settings)} settings, {draws} draws\n")
    print(f"| Scene left out | {' | '.join(name for _, name, _ in _CONSTANTS)} |\n|---|--:|--:|--:|")
    for name, setting in {**choices, "None": best(accuracies), "In use": constants_in_use()}.items():
        print(f"| {name} | {' | '.join(f'{value:g}' for value in setting)} |", flush=True)
    return choices


def constants_in_use() -> Setting:
    return tuple(getattr(module, name) for module, name, _ in _CONSTANTS)


def known_pixels(contest: Contest, rng: np.random.Generator) -> Sample:
    """Proposals are confined to pixels whose class is known. A random half of them makes the draws differ."""
    rows = np.flatnonzero(rng.random(contest.truth.size) < 0.5)
    return Sample(contest.own[rows], positions=contest.truth.positions[rows])


def proposed_pixels(contest: Contest, rng: np.random.Generator) -> Row:
    """Both start from the same five pixels."""
    order, sample = rng.permutation(contest.truth.size), known_pixels(contest, rng)
    row: Row = {}
    train = order[:5]
    labelling = contest.labelling(contest.dots(train))
    for goal in (65, LACIE_DOTS):
        while len(train) < goal:
            count = min(_PROPOSED_AT_ONCE, goal - len(train))
            train = np.append(train, contest.proposals(sample, labelling, count))
            labelling = contest.labelling(dataclasses.replace(contest.dots(train), sampling="unknown"))
        score = contest.scorer(np.append(train, order[:goal]))
        row[f"{goal} random"] = score(contest.by_rule(contest.labelling(contest.dots(order[:goal])).rule))
        row[f"{goal} proposed"] = score(contest.by_rule(labelling.rule))
    return row


def few_answers(contest: Contest, rng: np.random.Generator) -> Row:
    """An answer names a group or labels a pixel. The forest's pixels are random, and get their neighbours."""
    order, sample = rng.permutation(contest.truth.size), known_pixels(contest, rng)
    row: Row = {}
    train, labelling = np.empty(0, np.intp), None
    for goal in (10, 20, 50):
        while labelling is None or len(train) < goal:
            train = np.append(train, contest.proposals(sample, labelling, 5))
            labelling = contest.labelling(dataclasses.replace(contest.dots(train), sampling="unknown"))
        score = contest.scorer(np.append(train, order[:goal]))
        random = read_labelled(contest.dots(order[:goal]), contest.features)
        row[f"{goal}: forest"] = list(map(score, contest.by_forest_with_neighbours(random)))
        row[f"{goal}: Label next"] = score(contest.by_rule(labelling.rule))
        row[f"{goal}: naming"] = score(contest.by_naming(goal))
    return row


def area_intervals(contest: Contest, rng: np.random.Generator) -> Row:
    """The dots also train the map. The scene is cut to its labelled pixels, whose true shares are known."""
    truth = contest.truth
    labelling = contest.labelling(contest.dots(rng.choice(truth.size, LACIE_DOTS, replace=False)))
    counts = np.bincount(contest.by_rule(labelling.rule), minlength=len(truth.classes))
    areas = assess(labelling, ClassCounts(counts, None)).areas
    true = truth.counts / truth.size
    large = [(area, share) for area, share in zip(areas, true, strict=True) if share >= 0.05]
    return {
        "Error of the count": np.mean([abs(area.counted - share) for area, share in large]),
        "Error of the estimate": np.mean([abs((area.stratified or 0) - share) for area, share in large]),
        "Interval covers": np.mean(
            [bool(a.interval and a.interval[0] <= s <= a.interval[1]) for a, s in large]
        ),
    }


def print_mapping_speed(contest: Contest, repeats: int) -> None:
    """Beside the map of clusters alone, on the scene repeated to about a million pixels."""
    block = np.tile(contest.features.read(), (1, 7, 7))
    dots = contest.dots(np.random.default_rng(0).choice(contest.truth.size, LACIE_DOTS, replace=False))

    def seconds(classify: Callable[[Floats], object]) -> float:
        times = timeit.repeat(lambda: classify(block), timer=time.process_time, repeat=repeats, number=1)
        return min(times) * 1e6 / block[0].size

    clusters = seconds(lambda values: contest.snapshot.mixture.assign(valid_pixels(values)[0]))
    print(f"\n### CPU seconds to map a million pixels of {contest.name} (clusters alone: {clusters:.2f})\n")
    print(f"| Rule | Unsmoothed | Smoothed over {MAX_SMOOTHING:g} pixels |\n|---|--:|--:|")
    for name in (VOTE, SOFT, SPLIT, STUDENT, KERNEL, BLEND, STUDENT_BLEND):
        rules = (contest.labelling(dots, rule=name, smoothing=width).rule for width in (0, MAX_SMOOTHING))
        times = (seconds(ClassMapper(rule, METHOD, contest.snapshot).classify) for rule in rules)
        print(f"| {name} | {' | '.join(f'{value:.2f}' for value in times)} |")


def repeated(experiment: Callable[[Contest, np.random.Generator], Row], contest: Contest, draws: int) -> Row:
    """Each figure's value in each draw. Of the forest's variants, the best on the test pixels is kept."""
    rows = [experiment(contest, rng) for rng in contest.generators(_SCORING, draws)]
    columns = {name: np.array([row[name] for row in rows], float).reshape(draws, -1) for name in rows[0]}
    return {name: values[:, values.mean(axis=0).argmax()] for name, values in columns.items()}


def print_table(title: str, rows: Mapping[str, Row]) -> None:
    header: Sequence[str] = list(next(iter(rows.values())))
    means = np.array([[values.mean() for values in row.values()] for row in rows.values()])
    print(f"\n### {title}\n\n| Scene | {' | '.join(header)} |\n|---|{'--:|' * len(header)}")
    for name, values in [*zip(rows, means, strict=True), ("Mean", means.mean(axis=0))]:
        print(f"| {name} | {' | '.join(f'{value:.3f}' for value in values)} |", flush=True)


def print_leads(rows: Sequence[Row]) -> None:
    """CLASSY's mean lead, with standard errors of the paired differences."""
    peers = {name: [row[name] for row in rows] for name in _FORESTS}
    peers["The better of these on each scene"] = [
        max((row[name] for name in _FORESTS), key=lambda scores: scores.mean()) for row in rows
    ]
    print("\n| Peer | Its mean | CLASSY's lead | SE over draws | SE over scenes |\n|---|--:|--:|--:|--:|")
    for name, scores in peers.items():
        leads = np.array([row["CLASSY"] for row in rows]) - scores
        over_draws = np.sqrt(leads.var(axis=1, ddof=1).mean() / leads.size)
        over_scenes = leads.mean(axis=1).std(ddof=1) / np.sqrt(len(leads))
        figures = np.mean(scores), leads.mean(), over_draws, over_scenes
        print(f"| {name} | {' | '.join(f'{value:.4f}' for value in figures)} |", flush=True)


def main(quick: bool = False) -> None:
    with single_threaded_blas():
        contests = [Contest(clustered) for clustered in clustered_scenes(only_bundled=quick)]
        if len(contests) == 1:
            print("Only the bundled scene is used, with the constants in use, so nothing is held out.")
            print("The full run takes the other scenes from CLASSY_TEST_DATA.")
        settings = choose_constants(contests, 5) if len(contests) > 1 else {}
        with_fields = [contest for contest in contests if contest.has_fields]
        for title, experiment, chosen, draws in (
            (
                "Accuracy from 209 random pixels",
                lambda c, r: against_forests(c, random_pixels(c, r)),
                contests,
                20,
            ),
            (
                "Accuracy on unseen fields",
                lambda c, r: against_forests(c, unseen_fields(c, r)),
                with_fields,
                30,
            ),
            ("Accuracy after 10, 20 and 50 answers", few_answers, contests, 10),
            ("Label next against random labels", proposed_pixels, contests, 3),
            ("Area shares of classes above 5%, from the same 209 dots", area_intervals, contests, 20),
        ):
            draws, rows = 1 if quick else draws, {}
            for contest in chosen:
                with constants(settings.get(contest.name, constants_in_use())):
                    rows[contest.name] = repeated(experiment, contest, draws)
            print_table(f"{title}, {draws} draws", rows)
            if settings and "CLASSY" in rows[chosen[0].name]:
                print_leads(list(rows.values()))
        print_mapping_speed(contests[0], 1 if quick else 3)


if __name__ == "__main__":
    main()
