import csv
import dataclasses

import numpy as np
import pytest

from classy_core import cluster_scene
from classy_core.cli import main
from classy_core.errors import InputError
from classy_core.grouping.released import released_grouping
from classy_core.labelling.votes import contingency_table
from classy_core.methods.registry import get_method
from classy_core.pipeline.classify import classify
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import prepare
from classy_core.pipeline.result import Result
from classy_core.presets import save_preset
from classy_core.scene.features import FeatureSettings
from classy_core.truth.reading import truth_from_labels
from classy_core.tuning import comparison as comparing
from classy_core.tuning.agreement import DIFFERENT, MATCHED, NESTED, agreement_levels, match_clusters
from classy_core.tuning.comparison import Side, compare
from classy_core.tuning.comparison_report import (
    agreement_summary,
    cross_table,
    differences_table,
    notes,
    scores_table,
)
from tests.made_scenes import ChoppedScene, contents, fields, placed, read_raster, write_raster


def side(scene, name="one", method="k-means", seed=0, features=None, size=None, **changes):
    features = features or FeatureSettings()
    config = RunConfig.create(method, changes=changes, seed=seed, feature_settings=features, sample_size=size)
    prepared = prepare(scene, config)
    return Side(name, classify(prepared, fit(prepared, config)))


@pytest.fixture(scope="module")
def scene():
    return placed(fields()[0])


def test_clusters_are_paired_for_the_most_pixels_and_not_greedily():
    table = np.array([[10, 9, 0], [9, 0, 0], [1, 2, 0]])
    assert match_clusters(table).tolist() == [1, 0, -1]
    nested = np.array([[50, 30, 1], [2, 0, 60]])
    assert agreement_levels(nested, match_clusters(nested)).tolist() == [
        [MATCHED, NESTED, DIFFERENT],
        [DIFFERENT, DIFFERENT, MATCHED],
    ]


def test_pixels_with_missing_bands_are_compared_if_they_are_mapped():
    cube = fields()[0].astype(np.float32)
    cube[0, :10] = np.nan
    for gaps, count in (("classify", 2880), ("auto", 2280)):
        one = side(placed(cube), features=FeatureSettings(gaps=gaps), size=300, n_clusters=3)
        assert compare(one, one).table.sum() == count


def test_the_same_partition_under_other_numbers_agrees_wholly(scene):
    found = compare(side(scene, n_clusters=3), side(scene, "two", "classy", seed=3))
    assert found.kind_shares.tolist() == [1, 0, 0] and "Of 2,880 pixels, 100.0%" in agreement_summary(found)
    entries = [each.entries(scene.read()) for each in found.sides]
    assert (found.cluster_picture(0, entries[0]) == found.cluster_picture(1, entries[1])).all()
    counts = np.array([row[1:] for row in cross_table(found).rows])
    assert np.trace(counts) == counts.sum()
    assert ("Method", "k-means", "CLASSY") in differences_table(found).rows


def test_a_finer_result_differs_only_by_being_finer(scene):
    truth = truth_from_labels(fields()[1] + 1, scene)
    found = compare(
        side(scene, n_clusters=2),
        side(scene, "two", n_clusters=3),
        truth,
        MapConfig(rule="vote", smoothing=0.0),
    )
    assert found.kind_shares[NESTED] > 0.25 and found.kind_shares[DIFFERENT] == 0
    assert len(set(found.colours[1])) == 3 and set(found.colours[0]) < set(found.colours[1])
    assert [row[1:] for row in differences_table(found).rows] == [("2", "3")]
    better = {row[0]: row[-1] for row in scores_table(found).rows}
    assert better["Log likelihood"] == better["Cross-validated accuracy"] == "two"


@pytest.mark.parametrize("method", ["k-means", "igscr"])
def test_a_side_is_as_accurate_as_its_own_run_says(method):
    cube, covers = fields(36, 48, noise=30)
    scene = placed(cube)
    truth = truth_from_labels(covers + 1, scene)
    result = cluster_scene(scene, method=method, seed=2, truth=truth, rule="vote", smoothing=0.0)
    own = Side("own", Result(result.model, scene))
    accuracy = compare(own, own, truth, MapConfig(rule="vote", smoothing=0.0)).scores[0].accuracy
    assert accuracy.overall == result.assess()["accuracy"] < 1


def test_groups_are_compared_as_clusters(scene):
    fine = side(scene, n_clusters=6)
    grouping = released_grouping(fine.model.snapshot, fine.model.styles, 3)
    model = dataclasses.replace(fine.model, grouping=grouping, groups_requested=True)
    found = compare(Side("grouped", Result(model, scene)), side(scene, "two", n_clusters=3))
    assert found.table.shape == (3, 3) and found.kind_shares[MATCHED] == 1


def test_likelihoods_are_held_out_if_they_can_be_and_compared_only_in_the_same_units(scene):
    first = side(scene, size=400, n_clusters=3)
    turned = side(scene, "two", size=400, features=FeatureSettings("pca", 4), n_clusters=2)
    found = compare(first, turned)
    assert found.held_out and found.same_features and not notes(found)
    scaled = compare(first, side(scene, "two", features=FeatureSettings(standardise=True), n_clusters=2))
    assert not scaled.held_out and "features differ" in notes(scaled)[0]
    assert scores_table(scaled).rows[1][-1] == ""


def test_a_large_scene_is_counted_by_blocks_or_on_a_sample(monkeypatch):
    cube = fields(noise=30)[0]
    cube[:, :5] = np.nan
    scene = ChoppedScene(placed(cube), 13, 17)
    monkeypatch.setattr(comparing, "_MAX_SAMPLE", 600)
    sides = side(scene, n_clusters=3), side(scene, "two", n_clusters=4)
    whole, sampled = compare(*sides), compare(*sides, map_tasks=None)
    assert whole.whole and (whole.table == contingency_table(*(s.entries(cube) for s in sides), (3, 4))).all()
    assert "600 sampled pixels" in agreement_summary(sampled)


def test_other_scenes_are_refused(scene):
    with pytest.raises(InputError, match="same pixels"):
        compare(side(scene), side(placed(fields(24, 24)[0])))


def test_the_command_compares_results_on_their_own_scene_and_bands(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster(tmp_path / "scene.tif", fields(noise=25)[0])
    run = ["run", "scene.tif", "--method", "k-means", "-q"]
    assert main([*run, "--set", "n_clusters=3", "--bands", "1,2", "--out", "a"]) == 0
    assert main([*run, "--set", "n_clusters=4", "--out", "=b"]) == 0
    assert main(["compare", "a", "=b/model.json", "--out", "both"]) == 0
    assert "Bands" in capsys.readouterr().out
    first, second = (read_raster(tmp_path / name / "clusters.tif").astype(int) - 1 for name in ("a", "=b"))
    rows = list(csv.reader((tmp_path / "both/cross-table.csv").read_text().splitlines()))
    assert sorted(int(n) for row in rows[1:] for n in row[1:]) == sorted(
        contingency_table(first, second, (3, 4)).flat
    )
    assert (tmp_path / "both/report.html").read_text().count("<img") == 3
    assert ",'=b," in (tmp_path / "both/comparison.csv").read_text()

    before = contents(tmp_path / "a")
    assert main(["compare", "a", "=b", "--out", "a", "--overwrite"]) == 2
    assert contents(tmp_path / "a") == before


def test_the_command_runs_methods_and_presets(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster(tmp_path / "scene.tif", fields()[0])
    method = get_method("k-means")
    save_preset("mine.json", method, method.settings(changes={"n_clusters": 3}))
    assert (
        main(["compare", "mine.json", "k-means:default,n_clusters=3,seed=5", "scene.tif", "-o", "out"]) == 0
    )
    assert "100.0% are in matched clusters" in capsys.readouterr().out
    for words, said in (
        (["classy", "isodata"], "No scene"),
        (["classy", "nothing", "scene.tif"], "neither"),
        (["classy:1066", "isodata", "scene.tif"], "preset"),
        (["classy,seed=-1", "isodata", "scene.tif"], "seed"),
        (["scene.tif", "isodata"], "not a CLASSY model"),
    ):
        assert main(["compare", *words, "-o", "bad"]) == 2
        assert said in capsys.readouterr().err and not (tmp_path / "bad").exists()
