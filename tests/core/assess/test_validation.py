import dataclasses
import json

import numpy as np
import pytest

import classy_core as classy
from classy_core.assess.accuracy import Accuracy, cluster_accuracy, cross_validated_accuracy
from classy_core.assess.area import expected_margin, points_needed, stratified_estimate
from classy_core.assess.validation import validate
from classy_core.cli import main
from classy_core.labelling.votes import contingency_table
from classy_core.methods.snapshot import Cluster, Snapshot
from classy_core.truth.ground_truth import GroundTruth, SampleDesign, TruthClass
from classy_core.truth.strata import with_strata
from tests.core.labelling.test_labelling import CODES, FULL, SCENE, assessed, correct, dots, fitted, mapper_of
from tests.made_scenes import fields, write_raster


def test_the_worked_example_of_stehman_2014():
    mapped, labels = (
        np.array([ord(letter) - ord("A") for letter in text.replace(" ", "")])
        for text in (
            "AAAAAAABBB ABBBBBBBBB BBCCCCCCBB DDDDDDDDDD",
            "AAAAACBABC ABBBBBAABB CCCCCDDBBA DDDDDDDCCB",
        )
    )
    pixels = np.arange(40)
    design = SampleDesign("stratified", pixels, pixels // 10, np.array([0.4, 0.3, 0.2, 0.1]))
    classes = tuple(TruthClass(name, code, "#000000") for code, name in enumerate("ABCD", 1))
    truth = GroundTruth((40, 1), classes, pixels, labels, pixels, design=design)
    accuracy = Accuracy("validation file", truth, mapped)
    areas = stratified_estimate(design.stratum_shares, contingency_table(design.strata, labels, (4, 4)))
    assert (*areas.shares[::2], *areas.errors[::2]) == pytest.approx((0.35, 0.2, 0.082, 0.064), abs=5e-4)
    found = accuracy.overall, 1 - accuracy.commission[1], accuracy.producers_accuracy[1]
    assert found == pytest.approx((0.63, 0.574, 0.794), abs=5e-4)
    assert [errors[1] for errors in accuracy.standard_errors()] == pytest.approx((0.115, 0.125), abs=2e-3)


def test_a_random_sample_may_fall_on_training_fields():
    # Training covers a third of the scene, and most of it is water, so the rest is unlike the whole.
    training = FULL.subset((FULL.labels == 2) & (FULL.positions[:, 0] < 50) | (FULL.positions[:, 0] < 5))
    labelling = fitted(dataclasses.replace(training, sampling="unknown"), rule="vote", smoothing=0)
    found = []
    for seed in range(20):
        accuracy = validate(mapper_of(labelling), SCENE, dots(200, seed), labelling.labelled.original)
        assessment = assessed(labelling, accuracy)
        assert assessment.probability_sample
        found.append([*(area.stratified for area in assessment.areas), assessment.weighted_accuracy])
    assert np.mean(found, axis=0) == pytest.approx([*FULL.counts / FULL.size, correct(labelling)], abs=0.015)


def test_a_sample_stratified_on_something_else_is_weighted(tmp_path):
    labelling = fitted(dots(60, sampling="unknown"), rule="vote", smoothing=0)
    # Few pixels of the map's errors would be drawn: most points lie in the stratum of water.
    strata = np.where(CODES == 3, 5, 0).astype(np.uint8)
    write_raster(tmp_path / "old.tif", strata, transform=None, crs=None)
    rng = np.random.default_rng(0)
    rows = [
        rng.choice(np.flatnonzero((FULL.labels == 2) == wet), n, False) for wet, n in ((1, 500), (0, 150))
    ]
    sample = dataclasses.replace(FULL.subset(np.sort(np.concatenate(rows))), sampling="unknown")
    accuracy = validate(mapper_of(labelling), SCENE, with_strata(sample, None, SCENE, tmp_path / "old.tif"))
    low, high = accuracy.interval
    assert low < correct(labelling) < high < np.mean(accuracy.mapped == accuracy.truth.labels)
    assert assessed(labelling, accuracy).areas[2].stratified == pytest.approx(FULL.counts[2] / FULL.size)


def test_the_clusters_alone_score_as_the_vote_and_one_cluster_no_better_than_chance():
    labelling, vote = fitted(dots()), fitted(dots(), rule="vote", smoothing=0)
    np.testing.assert_array_equal(cluster_accuracy(labelling).mapped, cross_validated_accuracy(vote).mapped)
    single = fitted(dots(), snapshot=Snapshot((Cluster(1, 1.0, np.array([1, 4.0]), np.diag([2, 30.0])),), 2))
    assert cluster_accuracy(single).overall < 0.45 < 0.9 < cross_validated_accuracy(single).overall


def test_a_manual_label_has_its_own_purity_and_title():
    labelling = fitted(dots(), manual={2: 1}, rule="vote", smoothing=0)
    assert labelling.votes.purity[1] == 0
    assert labelling.rule.title == "Manual labels for 1 of 2 clusters; for the others, majority vote"
    assert fitted(FULL.subset([]), manual={1: 1, 2: 3}).rule.title == "Manual labels for 2 of 2 clusters"


@pytest.mark.parametrize(("margin", "accuracy"), [(0.05, 0.8), (0.02, 0.95), (0.1, 0.3), (0.05, 1)])
def test_the_points_needed_give_the_margin(margin, accuracy):
    count = points_needed(margin, accuracy)
    assert expected_margin(count, accuracy) <= margin < expected_margin(count - 1, accuracy)
    # The worst case for areas: two classes, with every error between them.
    confusion = np.array([[accuracy, 1 - accuracy], [1 - accuracy, accuracy]]) / 2
    draws = np.random.default_rng(0).multinomial(count, confusion.ravel(), 100).reshape(-1, 2, 2)
    assert np.mean([stratified_estimate(np.ones(2), draw).margins[0] for draw in draws]) < margin


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run quietly on a scene of three covers; give the summary, the messages and the report."""
    monkeypatch.chdir(tmp_path)
    write_raster(tmp_path / "scene.tif", fields()[0])

    def run(arguments):
        assert main(f"run scene.tif --method k-means -q --out out --overwrite {arguments}".split()) == 0
        summary, report = (
            (tmp_path / "out" / name).read_text("utf-8") for name in ("summary.json", "report.html")
        )
        return json.loads(summary), capsys.readouterr().err, report

    return run


def write_points(name, header, describe, step=5):
    covers = fields()[1]
    rows = [
        f"{r},{c},{describe(covers[r, c], r)}" for r in range(step - 4, 48, step) for c in range(r % 3, 48, 7)
    ]
    with open(name, "w", encoding="utf-8") as file:
        file.write("\n".join([f"row,column,{header}", *rows]))


def test_guesses_are_named_and_codes_match_names(run):
    write_points("train.csv", "code,class", lambda cover, _: f"{cover},{'zyx'[cover]}")
    write_points("check.csv", "class,reference", lambda cover, row: f"{(cover + row) % 3},{cover}", 6)
    summary, printed, report = run("--truth train.csv --validation check.csv")
    assert summary["assessment"]["accuracy"] > 0.95 and not printed
    assert summary["assessment"]["validation"]["class_field"] == "reference"
    assert "--validation-field" in summary["guesses"][-1] and "in the field reference, not in class" in report


def test_codes_do_not_match_names_that_have_none(run, capsys):
    write_points("train.csv", "class", lambda cover, _: "zyx"[cover])
    write_points("check.csv", "class", lambda cover, _: cover + 1, 6)
    with pytest.raises(AssertionError):
        run("--truth train.csv --validation check.csv")
    assert "none of the map's classes" in capsys.readouterr().err


def test_strata_from_a_table_of_sizes(run, tmp_path):
    write_points("train.csv", "class", lambda cover, _: cover + 1)
    write_points(
        "check.csv", "stratum,class", lambda c, row: f"{'ab'[row > 20]},{c + 1 if row > 20 else 1}", 6
    )
    (tmp_path / "sizes.csv").write_text("Stratum,Area (ha)\nA,1\nB,99\nTotal,100\n")
    arguments = "--truth train.csv --validation check.csv"
    summary, printed, _ = run(f"{arguments} --validation-sampling random")
    assert summary["assessment"]["accuracy"] < 0.85 and "--validation-strata" in printed
    assessment = run(f"{arguments} --validation-strata sizes.csv")[0]["assessment"]
    assert assessment["probability_sample"] and assessment["accuracy"] > 0.95
    scene = classy.read_scene("scene.tif")
    with pytest.raises(classy.ClassyError, match="without a size: b"):
        classy.read_truth("check.csv", scene, strata={"a": 1})
    for other in ("n", "Sample size", "County"):
        (tmp_path / "sizes.csv").write_text(f"Stratum,{other},Area\nA,30,1\nB,31,99\n")
        design = classy.read_truth("check.csv", scene, strata="sizes.csv").design
        assert design.stratum_shares == pytest.approx([0.01, 0.99])


def test_implausible_results_are_warnings_that_quiet_does_not_hide(run, tmp_path):
    write_points("one.csv", "class", lambda *_: "wheat")
    write_points("rare.csv", "class", lambda cover, row: "oats" if (cover, row) == (0, 1) else cover)
    cube = fields()[0].astype(np.float32)
    cube[:, 15:] = np.nan
    for arguments, words in (
        ("--truth one.csv", "only one class, wheat"),
        ("--truth rare.csv --rule vote --set n_clusters=3", "no pixel to these classes: oats"),
        ("", "Only 31.2% of the pixels"),
    ):
        if not arguments:
            write_raster(tmp_path / "scene.tif", cube)
        summary, printed, report = run(arguments)
        assert printed.count(words) == 1 and words in " ".join(summary["warnings"]) and words in report


def test_training_data_that_cover_the_scene_can_be_validated_but_not_by_themselves(run, tmp_path):
    write_raster(tmp_path / "all.tif", (fields()[1] + 1).astype(np.uint8))
    write_points("check.csv", "class", lambda cover, _: cover + 1)
    assessment = run("--truth all.tif --validation check.csv")[0]["assessment"]
    assert assessment["accuracy"] > 0.95 and "scored like the others" in " ".join(assessment["notes"])
    with pytest.raises(AssertionError):
        run("--truth all.tif --validation all.tif")


def test_a_map_that_was_named_by_hand_is_not_called_cross_validated():
    assessment = assessed(fitted(dots(), manual={1: 1, 2: 3}))
    assert assessment.accuracy.basis == "labels not used by the map" and assessment.on_own_labels is None
    assert assessment.probability_sample and "fitted without it" not in " ".join(assessment.notes)
