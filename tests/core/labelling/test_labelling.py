import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.special import softmax

from classy_core.assess.accuracy import cross_validated_accuracy, training_accuracy
from classy_core.assess.area import count_block, count_scene
from classy_core.assess.assessment import assess
from classy_core.assess.presentation import assessment_summary, assessment_tables, confusion_table
from classy_core.assess.validation import validate
from classy_core.errors import InputError
from classy_core.gaussian.imputer import Imputer
from classy_core.gaussian.missing import FeatureUncertainty
from classy_core.gaussian.mixture import Mixture
from classy_core.labelling import labelled_pixels, self_training
from classy_core.labelling import mapper as mapping
from classy_core.labelling.active_learning import label_next
from classy_core.labelling.cross_validation import RuleFitter, field_folds
from classy_core.labelling.fitting import fit_labelling
from classy_core.labelling.labelled_pixels import read_labelled
from classy_core.labelling.mapper import ClassMapper
from classy_core.labelling.rule import ClassRule, FittedClusters, PixelBatch, rule_titles
from classy_core.labelling.subclusters import Subclusters
from classy_core.labelling.training import training_set
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.methods.snapshot import Cluster, Snapshot
from classy_core.pipeline.classify import hierarchy_of
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.prepare import prepare
from classy_core.run import Run
from classy_core.scene.reading import open_source
from classy_core.scene.sampling import sample_pixels
from classy_core.scene.scene import ArrayScene, Grid, Window
from classy_core.scene.simulation import random_mixture
from classy_core.scene.source import Source
from classy_core.truth import editing
from classy_core.truth.designs import dot_grid, stratified_design
from classy_core.truth.reading import sample_truth, truth_from_labels

CLASSY = get_method("classy")
RULES = ("vote", "soft", "split", "student", "kernel", "blend", "student-blend")
NAMES = {1: "wheat", 2: "oats", 3: "water"}
MEANS = np.array([(0, 0), (2.5, 0), (0, 12)])
# Wheat and oats share the first cluster.
SNAPSHOT = Snapshot(
    (Cluster(1, 2 / 3, np.array([1.25, 0]), np.diag([2.6, 1])), Cluster(2, 1 / 3, MEANS[2] * 1.0, np.eye(2))),
    3,
)
CODES = np.kron((np.indices((6, 6)).sum(axis=0) % 3) + 1, np.ones((10, 10), int))


def noisy_scene(codes=CODES, seed=0):
    cube = (MEANS[codes - 1] + np.random.default_rng(seed).normal(size=(*codes.shape, 2))).transpose(2, 0, 1)
    cube[:, 20:23, 5:40] = np.nan
    return ArrayScene("fields", cube.astype(np.float32), grid=Grid(*codes.shape, pixel_metres=(30, 30)))


SCENE = noisy_scene()
FULL = truth_from_labels(CODES, SCENE, NAMES)


def dots(count=90, seed=0, truth=FULL, sampling="random"):
    rows = np.sort(np.random.default_rng(seed).choice(truth.size, count, replace=False))
    return dataclasses.replace(truth.subset(rows), fields=np.arange(count), sampling=sampling)


def fitted(truth, scene=SCENE, snapshot=SNAPSHOT, **choice):
    return fit_labelling(read_labelled(truth, scene), CLASSY, snapshot, **choice)


def mapper_of(labelling):
    return ClassMapper(labelling.rule, CLASSY, labelling.clustering.snapshot)


def correct(labelling, scene=SCENE, truth=FULL):
    return np.mean(mapper_of(labelling).classify(scene.read())[0].flat[truth.pixels] == truth.labels)


def assessed(labelling, validation=None):
    return assess(labelling, count_scene(mapper_of(labelling), labelling.labelled.features), validation)


def test_splitting_and_smoothing_each_improve_on_the_vote_and_the_default_finds_them():
    vote, split, default = (
        fitted(dots(), **c) for c in ({"rule": "vote"}, {"rule": "split", "smoothing": 0}, {})
    )
    assert correct(vote) < 0.7 < 0.9 < correct(split) < 0.97 < correct(default)
    assert default.votes.flags == ("mixed", "")
    assert 0.9 < cross_validated_accuracy(default).overall <= correct(default) + 0.02


def test_a_scene_without_fields_is_neither_smoothed_nor_borrowed_from():
    codes = np.random.default_rng(1).integers(1, 4, CODES.shape)
    scene = noisy_scene(codes)
    labelling = fitted(dots(truth=truth_from_labels(codes, scene)), scene)
    assert labelling.rule.smoothing == 0
    assert len(training_set(labelling.labelled, SNAPSHOT.mixture).rows) == 90
    assert len(training_set(read_labelled(dots(), SCENE), SNAPSHOT.mixture).rows) > 1500


@pytest.mark.parametrize("rule", RULES)
def test_maps_have_no_seams_survive_storage_and_agree_with_the_scores(rule, monkeypatch):
    labelling = fitted(dots(), rule=rule, smoothing=2)
    whole = mapper_of(labelling).probabilities(SCENE.read())
    assert (np.isnan(whole[0]) == np.isnan(SCENE.read()[0])).all()
    assert whole.sum(axis=0).flat[FULL.pixels] == pytest.approx(1, abs=1e-5)
    own = training_accuracy(labelling)
    assert (whole.argmax(axis=0).flat[own.truth.pixels] == own.mapped).all()

    monkeypatch.setattr(mapping, "_MAX_TILE_PIXELS", 200)
    mapper = ClassMapper(
        ClassRule.from_dict(json.loads(json.dumps(labelling.rule.to_dict()))), CLASSY, SNAPSHOT
    )
    for window in (Window(0, 0, 21, 60), Window(21, 7, 39, 20)):
        labels, confidence = mapper.classify_window(SCENE, window)
        np.testing.assert_allclose(confidence, whole.max(axis=0)[window.slices], atol=1e-5)
        assert ((labels < 0) == np.isnan(confidence)).all()


def test_a_stored_rule_still_maps_and_a_damaged_one_is_refused():
    stored = json.loads((Path(__file__).parents[2] / "fixtures" / "class_rule-1.json").read_text())
    mapper = ClassMapper(ClassRule.from_dict(stored), CLASSY, SNAPSHOT)
    assert np.mean(mapper.classify(SCENE.read())[0].flat[FULL.pixels] == FULL.labels) > 0.95
    assert (mapper.classify(np.full((2, 3, 3), np.nan, np.float32))[0] == -1).all()
    assert np.isfinite(mapper.probabilities(np.full((2, 3, 3), 3e38, np.float32))).all()
    for damage in ({"smoothing": 1e9}, {"table": [[1.0]]}, {"manual": [7, 7]}):
        with pytest.raises(InputError):
            ClassRule.from_dict(stored | damage)
    with pytest.raises(InputError, match="other clusters"):
        ClassMapper(mapper.rule, CLASSY, Snapshot(SNAPSHOT.clusters[:1], 3))


@pytest.mark.parametrize("rule", ["auto", *RULES])
def test_a_manual_label_overrides_every_rule(rule):
    labels = mapper_of(fitted(dots(), manual={2: 1}, rule=rule)).classify(SCENE.read())[0]
    assert (labels.flat[FULL.pixels[FULL.labels == 2]] == 0).all()


def test_manual_labels_alone_leave_the_other_clusters_unclassified():
    assessment = assessed(fitted(FULL.subset([]), manual={2: 3, 1: 99}))
    assert [area.pixels for area in assessment.areas] == [0, 0, FULL.counts[2]]
    assert assessment.accuracy is None and "without a class" in " ".join(assessment.notes)


def test_labels_that_mean_nothing_score_as_chance_whatever_was_tried():
    """Each field has a spectrum of its own, which a rule can learn by heart."""
    rng, found = np.random.default_rng(0), []
    fields = np.kron(np.arange(36).reshape(6, 6), np.ones((5, 5), int))
    for _ in range(6):
        cube = rng.normal(size=(2, 36))[:, fields] * 4 + rng.normal(size=(2, 30, 30)) / 10
        scene = ArrayScene("fields", cube)
        truth = truth_from_labels((rng.permutation(36) % 2 + 1)[fields], scene)
        means = cube[:, ::5, ::5].reshape(2, -1).T
        snapshot = Snapshot(
            tuple(Cluster(i, 1 / 36, mean, np.eye(2) / 50) for i, mean in enumerate(means)), 36
        )
        labelling = fitted(dataclasses.replace(truth, fields=fields.ravel()), scene, snapshot)
        found.append(
            (
                cross_validated_accuracy(labelling).overall,
                labelling.votes.pcc,
                max(s.accuracy for s in labelling.scores),
            )
        )
    honest, on_own_labels, best_tried = np.mean(found, axis=0)
    assert honest < 0.55 and honest < best_tried and on_own_labels > 0.9


def test_folds_keep_fields_whole_unless_a_class_has_only_one():
    folds, cut = field_folds(FULL, 0)
    assert not len(cut) and len(set(zip(FULL.fields, folds, strict=True))) == len(set(FULL.fields))
    one_each = FULL.subset((FULL.positions < (10, 30)).all(axis=1))
    labelling = fitted(one_each)
    assert (
        cross_validated_accuracy(labelling).basis == "cross-validation within fields"
        and cross_validated_accuracy(labelling).overall > 0.9
    )
    assert "second field of: wheat, oats, water" in " ".join(labelling.notes)
    close = dataclasses.replace(FULL.subset([0, 2, 4]), fields=np.arange(3), sampling="unknown")
    assert len(set(field_folds(close, 0)[0])) == 1


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_the_first_few_labels_already_give_a_map_and_a_report(count):
    assessment = assessed(fitted(dots(count)))
    assert sum(area.pixels for area in assessment.areas) == FULL.size
    assert (assessment.accuracy is None) == (count == 1)
    assert json.dumps(assessment_summary(assessment), allow_nan=False)
    assert all(len(row) == len(table.header) for table in assessment_tables(assessment) for row in table.rows)


def test_areas_three_ways_with_a_class_that_is_not_on_the_map():
    truth = editing.with_sampling(editing.add_class(dots(200), "rye"), "random")
    assessment = assessed(fitted(truth, rule="vote"))
    assert assessment.hectares == pytest.approx(FULL.size * 0.09)
    assert assessment.acres == pytest.approx(assessment.hectares * 2.4710538)
    assert assessment.probability_sample and sum(area.pixels == 0 for area in assessment.areas) == 2
    for area, share in zip(assessment.areas, [*FULL.counts / FULL.size, 0], strict=True):
        assert area.interval[0] <= share <= area.interval[1]
    soft = assessed(fitted(truth, rule="soft"))
    assert [area.mixture for area in soft.areas] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 0], abs=0.07)


def test_only_a_probability_sample_is_trusted():
    chosen = assessed(fitted(dots(sampling="unknown")))
    assert not chosen.probability_sample and "not a probability sample" in " ".join(chosen.notes)
    for design in (
        dot_grid(SCENE),
        stratified_design(SCENE, lambda pixels: (pixels[:, 1] > 6).astype(int), 90),
    ):
        truth = editing.with_design(FULL.subset([]), design)
        for label, entry in enumerate(FULL.classes):
            truth = editing.label_pixels(
                truth, design.pixels[FULL.labels_of(design.pixels) == label], entry.code
            )
        # A field drawn by hand helps the map but must stay out of the estimate.
        truth = editing.label_pixels(
            truth, editing.polygon(truth.shape, [(0, 0), (0, 10), (10, 10), (10, 0)]), 1
        )
        assessment = assessed(fitted(editing.with_sampling(truth, "unknown")))
        assert assessment.probability_sample
        assert assessment.areas[0].stratified == pytest.approx(1 / 3, abs=0.08)
    census = assessed(fitted(FULL))
    assert [area.stratified for area in census.areas] == pytest.approx(FULL.counts / FULL.size)


def test_intervals_from_dots_that_also_trained_the_map_cover_the_truth():
    covered = []
    for seed in range(40):
        areas = assessed(fitted(dots(150, seed), rule="split", smoothing=0)).areas
        covered += [
            a.interval[0] <= share <= a.interval[1]
            for a, share in zip(areas, FULL.counts / FULL.size, strict=True)
        ]
    assert np.mean(covered) >= 0.93


def test_a_validation_file_is_matched_by_name_and_never_scores_training_pixels():
    training = editing.one_versus_rest(dots(), 1)
    labelling = fitted(training)
    codes = 4 - CODES
    codes[0] = 9
    reference = truth_from_labels(codes, SCENE, {3: "WHEAT", 2: "oats", 1: "water", 9: "road"})
    accuracy = validate(mapper_of(labelling), SCENE, reference, training)
    assert (accuracy.size, accuracy.truth.class_names) == (FULL.size - 90, ("wheat", "other", "road"))
    assert accuracy.producers_accuracy[:2].min() > 0.93 and accuracy.producers_accuracy[2] == 0
    road = assessed(labelling, accuracy).areas[2]
    assert (road.pixels, road.stratified) == (0, pytest.approx(60 / FULL.size, abs=0.002))
    with pytest.raises(InputError, match="also trained"):
        validate(mapper_of(labelling), SCENE, training, training)
    with pytest.raises(InputError, match="none of the map's classes"):
        validate(mapper_of(labelling), SCENE, truth_from_labels(CODES, SCENE, dict(enumerate("xyz", 1))))


def test_a_large_scene_can_be_tallied_from_patches():
    scene = noisy_scene(np.tile(CODES, (6, 6)))
    mapper = mapper_of(fitted(dots(), rule="split"))
    exact = count_block(mapper.classify(scene.read())[0], scene.grid, scene.grid.whole, 3)
    rough = count_scene(mapper, scene, most_pixels=30_000)
    assert rough.estimated and rough.hectares == pytest.approx(exact.hectares, rel=0.05)


def test_work_on_very_many_labels_is_capped_and_an_edit_reads_only_what_is_new(monkeypatch):
    monkeypatch.setattr(labelled_pixels, "MAX_COUNTED", 900)
    monkeypatch.setattr(labelled_pixels, "MAX_SCORED", 600)
    labelling = fitted(FULL)
    assert (labelling.votes.counts.sum(), cross_validated_accuracy(labelling).size) == (900, 600) and correct(
        labelling
    ) > 0.97
    scene, asked = noisy_scene(), []
    first, read_at = read_labelled(dots(5), scene), scene.read_at
    scene.read_at = lambda positions, progress: asked.append(len(positions)) or read_at(positions)
    second = read_labelled(editing.label_pixels(first.original, [1830], 1), scene, previous=first)
    assert sum(asked) <= 81 and (second.spectra == read_at(second.truth.positions)).all()


def test_a_table_has_no_neighbours_and_no_area():
    table = ArrayScene("table", SCENE.read().reshape(2, -1, 1), is_table=True)
    labelling = fitted(truth_from_labels(CODES.ravel(), table), table, smoothing=2)
    assessment = assessed(labelling)
    assert (labelling.rule.halo, assessment.hectares) == (0, None) and assessment.accuracy.overall > 0.9


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_every_method_and_each_of_its_rules(name):
    method, truth = get_method(name), dots(300)
    prepared = prepare(SCENE, RunConfig.create(method), truth)
    snapshot = Run.start(method, prepared.sample, method.settings()).finish().snapshot
    known = read_labelled(truth, prepared.feature_scene)
    for rule in rule_titles(method, snapshot):
        labelling = fit_labelling(known, method, snapshot, rule=rule)
        tally = count_scene(ClassMapper(labelling.rule, method, snapshot), prepared.feature_scene)
        assert tally.pixels.sum() + tally.unclassified == FULL.size
        assert cross_validated_accuracy(labelling).overall > (0.85 if rule == "auto" else 0.3)
        assert (
            cross_validated_accuracy(labelling).basis == "labels seen by the clusters"
        ) == method.needs_labels
        assert assess(labelling, tally).probability_sample != method.needs_labels


def test_label_next_visits_each_cluster_and_then_the_boundary():
    sample = sample_pixels(SCENE)
    first = label_next(read_labelled(FULL.subset([]), SCENE), CLASSY, SNAPSHOT, sample, count=2)
    assert [CODES[each.row, each.column] == 3 for each in first] == [False, True]
    labelling = fitted(dots())
    asked = labelling.labelled, CLASSY, SNAPSHOT, sample, labelling.rule
    found = label_next(*asked, count=10)
    positions = np.array([(each.row, each.column) for each in found])
    assert len(np.unique(positions, axis=0)) == 10 and (dots().labels_at(positions) < 0).all()
    assert np.abs(SCENE.read_at(positions) - (1.25, 0)).mean(axis=0)[0] < 0.6
    assert all("oats" in each.reason and "wheat" in each.reason for each in found)
    assert label_next(*asked, skip=[(found[0].row, found[0].column)])[0] != found[0]


def test_indian_pines_from_209_labels():
    scene = open_source(Source(sample="indian-pines"))
    truth = sample_truth(scene)
    snapshot = Run.start(CLASSY, sample_pixels(scene), CLASSY.settings()).finish().snapshot
    assert (
        np.mean([correct(fitted(dots(209, seed, truth), scene, snapshot), scene, truth) for seed in range(3)])
        > 0.8
    )


def guided(rule="auto"):
    """IGSCR's labelling from a stratified sample."""
    method, design = get_method("igscr"), stratified_design(SCENE, lambda x: (x[:, 1] > 6).astype(int), 300)
    truth = dataclasses.replace(FULL.subset(np.isin(FULL.pixels, design.pixels)), sampling="unknown")
    truth = dataclasses.replace(truth, design=design, fields=np.arange(truth.size))
    sample = prepare(SCENE, RunConfig.create(method), truth).sample
    snapshot = Run.start(method, sample, method.settings("2009", {"n_clusters": 2})).finish().snapshot
    labelling = fit_labelling(read_labelled(truth, SCENE), method, snapshot, rule=rule, smoothing=0)
    mapper = ClassMapper(labelling.rule, method, snapshot)
    return labelling, mapper, count_scene(mapper, SCENE)


def test_accuracy_on_labels_that_were_seen_is_marked_wherever_it_appears():
    labelling, mapper, tally = guided()
    assessment = assess(labelling, tally)
    assert assessment_summary(assessment)["accuracy_basis"] == "labels seen by the clusters"
    marked = {
        table.title.split(" (")[0]
        for table in assessment_tables(assessment)
        if "saw the labels" in table.title
    }
    assert marked == {"Accuracy by class", "Rules tried, best first"}
    assert "saw the labels" in confusion_table(assessment.accuracy).header[0]
    chosen_by_eye = validate(mapper, SCENE, dots(sampling="unknown"), labelling.labelled.original)
    assert assess(labelling, tally, chosen_by_eye).weighted_accuracy is None
    assert assessed(fitted(FULL, rule="vote", smoothing=0)).weighted_accuracy is None


def test_a_stratified_sample_gives_areas_of_the_classified_ground_only():
    labelling, _, tally = guided("IS")
    assessment = assess(labelling, tally)
    assert tally.unclassified > FULL.size / 2
    assert assessment.areas[2].stratified * assessment.hectares == pytest.approx(1200 * 0.09, rel=0.1)


def test_heavy_tailed_components_are_student_t_densities():
    rule = fitted(dots(), rule="student", smoothing=0).rule
    parts, pixels = rule.subclusters, np.random.default_rng(0).normal(size=(200, 2)) * 20
    components = zip(parts.mixture.means, parts.mixture.covariances, strict=True)
    densities = np.array(
        [stats.multivariate_t(m, c, parts.degrees_of_freedom).pdf(pixels) for m, c in components]
    )
    assert parts.balance_power < 1
    for found, power in zip(parts.probabilities(pixels, 3), (1, parts.balance_power), strict=True):
        sums = (densities.T * parts.mixture.weights**power) @ np.eye(3)[parts.classes]
        np.testing.assert_allclose(found, sums / sums.sum(axis=1, keepdims=True), atol=1e-3)


@pytest.mark.parametrize(("bands", "freedom"), [(1, 2), (3, 2), (4, 2), (6, 2), (25, 2), (2, 0.7), (2, 4000)])
def test_student_t_densities_hold_for_any_power_and_far_pixels(bands, freedom):
    random = np.random.default_rng(bands)
    means, scales = random.normal(size=(4, bands)), np.array([0.05, 1, 2, 30])[:, None, None] * np.eye(bands)
    parts = Subclusters(Mixture(np.array([0.01, 0.2, 0.3, 0.49]), means, scales), np.arange(4), freedom)
    pixels = random.normal(size=(300, bands)) * np.geomspace(0.1, 1e4, 300)[:, None]
    logs = [stats.multivariate_t(m, c, freedom).logpdf(pixels) for m, c in zip(means, scales, strict=True)]
    expected = softmax(np.transpose(logs) + np.log(parts.mixture.weights), axis=1)
    np.testing.assert_allclose(parts.probabilities(pixels, 4)[0], expected, atol=2e-3)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_heavy_tailed_components_are_marginal_densities_where_bands_are_missing(unit):
    known, random = random_mixture(3, 4, separation=3, size=60), np.random.default_rng(0)
    mixture = Mixture(known.weights, unit * known.means, unit**2 * known.covariances)
    pixels = np.where(random.random((60, 4)) < (0, 0.4, 0.4, 0.4), np.nan, unit * known.pixels)
    components = list(zip(mixture.weights, mixture.means, mixture.covariances, strict=True))
    densities = np.array(
        [
            [w * stats.multivariate_t(m[has], c[has][:, has], 2).pdf(x[has]) for w, m, c in components]
            for x, has in zip(pixels, np.isfinite(pixels), strict=True)
        ]
    )
    features = FeatureUncertainty(Imputer.fit(pixels), np.zeros(4), np.eye(4)).features(pixels)
    found = Subclusters(mixture, np.arange(3), 2.0).probabilities(features, 3)[0]
    np.testing.assert_allclose(found, densities / densities.sum(axis=1, keepdims=True), atol=1e-3)


def scene_of_clusters(means, shares, variances, side=40, seed=0):
    """A table of pixels, the cluster of each, and the true clusters as a snapshot."""
    random, means = np.random.default_rng(seed), np.array(means, float)
    members = random.choice(len(means), (side * side, 1), p=shares)
    cube = means[members] + random.normal(size=(*members.shape, means.shape[1])) * np.sqrt(variances)
    clusters = (Cluster(i + 1, s, means[i], np.diag(variances) * 1.0) for i, s in enumerate(shares))
    scene = ArrayScene("table", cube.transpose(2, 0, 1).astype(np.float32), is_table=True)
    return scene, members, Snapshot(tuple(clusters), 3)


def test_self_training_carries_a_label_along_its_cluster(monkeypatch):
    # Two long clusters side by side are labelled at opposite ends, which tilts the boundary across both.
    scene, members, snapshot = scene_of_clusters([(0, 0), (0, 4)], (0.5, 0.5), (25, 1))
    truth, along = truth_from_labels(members + 1, scene), scene.read()[0].ravel()
    ends = np.flatnonzero(np.abs(along - np.where(truth.labels, 4, -4)) < 1)[:20]
    labels = dataclasses.replace(truth.subset(ends), fields=np.arange(20))

    def kernel_alone():
        rule = dataclasses.replace(
            fitted(labels, scene, snapshot, rule="student-blend").rule, subclusters=None
        )
        return np.mean(ClassMapper(rule, CLASSY, snapshot).classify(scene.read())[0] == members)

    self_trained = kernel_alone()
    monkeypatch.setattr(self_training, "UNLABELLED_WEIGHT", 0)
    assert 1 - self_trained < 0.8 * (1 - kernel_alone())


@pytest.mark.parametrize("rule", ["student", "student-blend"])
def test_the_labels_of_a_held_out_fold_do_not_reach_its_rule(rule):
    truth, pixels = dots(), SCENE.read()[:, :20].reshape(2, -1).T
    folds, found = np.arange(truth.size) % 5, []
    for labels in (truth.labels, np.where(folds == 0, (truth.labels + 1) % 3, truth.labels)):
        labelled = read_labelled(dataclasses.replace(truth, labels=labels), SCENE)
        clustering = FittedClusters.of(CLASSY, SNAPSHOT)
        fitter = RuleFitter(labelled, clustering, [rule], folds, np.full(2, -1), None, False)
        found.append(fitter.fit([0])[rule].probabilities(PixelBatch(pixels, clustering)))
    np.testing.assert_allclose(*found, atol=0.01)


def test_smoothing_spares_a_road_that_has_one_label():
    codes = np.where(np.indices((60, 60))[1] < 30, 1, 2)
    codes[40] = 3
    scene = noisy_scene(codes)
    truth = truth_from_labels(codes, scene, NAMES)
    rows = np.random.default_rng(0).choice(np.flatnonzero(truth.labels < 2), 20, replace=False)
    rows = np.sort(np.append(rows, np.flatnonzero(truth.labels == 2)[10]))
    labelling = fitted(dataclasses.replace(truth.subset(rows), fields=np.arange(21)), scene)
    assert {score.erased > 0 for score in labelling.scores if score.smoothing == 2} == {True}
    assert np.mean(mapper_of(labelling).classify(scene.read())[0][40] == 2) > 0.8


def test_few_labels_in_many_features_do_as_well_as_the_vote():
    means = np.eye(3, 30) * 4
    scene, members, snapshot = scene_of_clusters(means, (0.6, 0.3, 0.1), np.ones(30))
    truth = truth_from_labels(members + 1, scene)
    default, vote = (
        correct(fitted(dots(60, truth=truth), scene, snapshot, rule=rule), scene, truth)
        for rule in ("auto", "vote")
    )
    assert default > vote - 0.02


@pytest.mark.parametrize("given", [True, False])
def test_label_next_covers_the_groups_before_their_clusters(given):
    # The three largest clusters are one cover.
    means = [(0, 0), (1, 0), (2, 0), (0, 15), (15, 15)]
    scene, members, snapshot = scene_of_clusters(means, (0.3, 0.25, 0.25, 0.12, 0.08), (1, 1))
    truth, sample = truth_from_labels(np.maximum(members - 1, 1), scene), sample_pixels(scene)
    hierarchy = hierarchy_of(prepare(scene, RunConfig.create(CLASSY)), CLASSY, snapshot) if given else None
    rows = []
    for _ in range(3):
        labelled = read_labelled(truth.subset(sorted(rows)), scene)
        rule = fit_labelling(labelled, CLASSY, snapshot).rule if rows else None
        rows += [
            each.row for each in label_next(labelled, CLASSY, snapshot, sample, rule, hierarchy=hierarchy)
        ]
    assert truth.labels[rows].tolist() == [0, 1, 2]


def test_version_1_files_choose_among_the_rules_that_they_had():
    rule = MapConfig().as_released().rule
    assert {score.rule for score in fitted(dots(), rule=rule).scores} == set(RULES) - {
        "student",
        "student-blend",
    }
