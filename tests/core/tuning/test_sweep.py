import csv
import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from classy_core.assess.accuracy import cluster_accuracy, cross_validated_accuracy
from classy_core.cli import main
from classy_core.errors import Cancelled, InputError
from classy_core.labelling.fitting import fit_labelling
from classy_core.labelling.labelled_pixels import read_labelled
from classy_core.labelling.votes import contingency_table
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.prepare import prepare
from classy_core.progress import silent
from classy_core.run import Run
from classy_core.scene.sampling import GapRule
from classy_core.scene.scene import ArrayScene
from classy_core.truth.reading import truth_from_labels
from classy_core.tuning import sweep as sweeping
from classy_core.tuning.agreement import adjusted_rand, mutual_information
from classy_core.tuning.axes import parse_axis
from classy_core.tuning.sweep import Sweep, run_sweep
from classy_core.tuning.sweep_data import SweepReader
from classy_core.tuning.sweep_report import write_sweep
from classy_core.tuning.sweep_result import METRICS, GridPoint
from tests.made_scenes import contents, fields, placed, write_raster

KMEANS = get_method("k-means")
CLUSTERS, LIKELIHOOD, STABILITY, ACCURACY, SECONDS, CLUSTER_ACCURACY = METRICS


def sweep_of(method=KMEANS, seeds=(0, 1), sample_size=None, **values):
    axes = tuple(parse_axis(method.settings(), name, text) for name, text in values.items())
    config = RunConfig.create(method, seed=seeds[0], sample_size=sample_size)
    return Sweep(config, MapConfig(rule="vote", smoothing=0.0), axes, len(seeds))


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("max_clusters", "4, 8 16,8", (4, 8, 16)),
        ("max_clusters", "2:10:3,20", (2, 6, 10, 20)),
        ("detail", "100:10000:3", (100, 1000, 10000)),
        ("prior_strength", "0:1:5", (0, 0.25, 0.5, 0.75, 1)),
        ("scramble", "", (False, True)),
    ],
)
def test_values_are_listed_or_ranged(name, text, values):
    assert parse_axis(get_method("classy").settings(), name, text).values == values


@pytest.mark.parametrize("text", ["0", "2.5", "1:5", "1:5:1", "1:5:x", "1:999:3", "1:200:50,201:250:9"])
def test_bad_values_are_refused(text):
    with pytest.raises(InputError, match="n_clusters"):
        parse_axis(KMEANS.settings(), "n_clusters", text)


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_every_setting_has_suggested_values_that_read_back(name):
    method = get_method(name)
    for settings in method.presets.values():
        for setting in settings.declared():
            axis = parse_axis(settings, setting.name)
            assert len(axis.values) > 1 and getattr(settings, setting.name) in axis.values
            assert parse_axis(settings, setting.name, ",".join(axis.texts)) == axis


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), min_size=1, max_size=40))
def test_agreement_is_scikit_learns(pairs):
    first, second = np.array(pairs).T
    table = contingency_table(first, second, (4, 5))
    assert adjusted_rand(table) == pytest.approx(adjusted_rand_score(first, second))
    assert mutual_information(table) == pytest.approx(normalized_mutual_info_score(first, second), abs=1e-9)


def test_the_measures_find_the_true_number_of_clusters():
    cube, covers = fields()
    scene = placed(cube)
    result = run_sweep(sweep_of(n_clusters="2,3,9"), scene, truth_from_labels(covers + 1, scene))
    assert result.means(CLUSTERS).tolist() == [2, 3, 9]
    assert result.best(LIKELIHOOD) == (1,)
    assert result.means(STABILITY)[1] == 1 > result.means(STABILITY)[2]
    assert result.means(ACCURACY)[0] < 0.8 and result.means(ACCURACY)[1] == 1
    assert (result.means(SECONDS) > 0).all()
    one, other = (result.outcomes[GridPoint((1,), seed)].picture for seed in (0, 1))
    assert one.shape == (48, 60, 4) and (one == other).all()


def test_each_run_is_the_one_that_its_settings_and_seed_give_alone():
    cube, covers = fields(noise=25)
    scene = placed(cube)
    truth = truth_from_labels(covers + 1, scene)
    outcome = run_sweep(sweep_of(seeds=(7,), n_clusters="5"), scene, truth).outcomes[GridPoint((0,), 7)]
    prepared = prepare(scene, RunConfig.create(KMEANS, seed=7))
    alone = Run.start(KMEANS, prepared.sample, KMEANS.settings(changes={"n_clusters": 5})).finish().snapshot
    assert (outcome.thumbnail.ravel() == KMEANS.classifier(alone).assign(scene.pixels())).all()
    labelling = fit_labelling(read_labelled(truth, scene), KMEANS, alone, rule="vote", smoothing=0.0, seed=7)
    assert outcome.accuracy == cross_validated_accuracy(labelling).overall
    assert outcome.cluster_accuracy == cluster_accuracy(labelling).overall


@pytest.mark.parametrize(
    ("size", "tiles", "refits"), [(None, False, True), (None, True, True), (500, False, False)]
)
def test_no_held_out_pixel_was_fitted_on(size, tiles, refits):
    scene = placed(fields()[0])
    data = SweepReader(scene, None, GapRule(), silent).read(
        prepare(scene, RunConfig.create(KMEANS, sample_size=size)), tiles, silent
    )
    fitted = (data.reduced or data.prepared.sample).pixels
    assert (data.reduced is not None) == refits and len(data.held_out) > 400
    assert not set(map(tuple, fitted)) & set(map(tuple, data.held_out))


@pytest.mark.parametrize("name", ["classy", "igscr", "hisse"])
def test_methods_that_need_labels_or_neighbours_are_swept_too(name):
    cube, covers = fields()
    scene, method = placed(cube), get_method(name)
    sweep = sweep_of(method, (0,), **{"n_clusters" if name == "igscr" else "max_clusters": "6"})
    outcome = run_sweep(sweep, scene, truth_from_labels(covers + 1, scene)).outcomes[GridPoint((0,), 0)]
    assert np.isfinite(outcome.likelihood) and outcome.accuracy > 0.9


@pytest.mark.parametrize("shape", [(4, 300, 1), (1, 40, 1), (2, 2, 1)])
def test_small_tables_are_swept_and_reported(shape, tmp_path):
    table = ArrayScene("<b>rows", np.random.default_rng(0).normal(size=shape), is_table=True)
    sweep = sweep_of(n_clusters="1,2")
    write_sweep(sweep, run_sweep(sweep, table), tmp_path)
    assert "&lt;b&gt;rows" in (tmp_path / "report.html").read_text()


def test_a_refused_combination_does_not_end_the_others(monkeypatch, tmp_path):
    fit = sweeping._fit

    def picky(prepared, sample, config):
        if config.settings.n_clusters == 2:
            raise InputError("Not two.")
        return fit(prepared, sample, config)

    monkeypatch.setattr(sweeping, "_fit", picky)
    scene, sweep = placed(fields()[0]), sweep_of(n_clusters="2,3")
    result = run_sweep(sweep, scene)
    assert len(result.outcomes) == 2 and "Not two." in result.warnings[0]
    write_sweep(sweep, result, tmp_path)
    assert "Not two." in (tmp_path / "sweep.csv").read_text()
    with pytest.raises(InputError, match="Not two"):
        run_sweep(sweep_of(n_clusters="2"), scene)


def test_cancelling_keeps_what_was_watched():
    seen = []

    def progress(fraction, message):
        if len(seen) == 2:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_sweep(sweep_of(n_clusters="2:9:8"), placed(fields()[0]), progress=progress, watch=seen.append)
    assert [result.done for result in seen] == [1, 2]


def test_a_sweep_has_limits():
    sweep = sweep_of(n_clusters="1:50:50")
    for change in ({"axes": ()}, {"axes": sweep.axes * 2}, {"seed_count": 0}, {"seed_count": 21}):
        with pytest.raises(InputError):
            dataclasses.replace(sweep, **change)


def test_the_command_prints_a_table_and_writes_a_report(tmp_path, capsys):
    scene, out = write_raster(tmp_path / "scene.tif", fields()[0]), tmp_path / "out"
    words = ["sweep", str(scene), "--method", "k-means", "--seeds", "2", "--seed", "4", "--out", str(out)]
    assert main([*words, "--vary", "n-clusters=2,3", "--vary", "start=spread,random"]) == 0
    assert "Best held-out likelihood: n_clusters=3" in capsys.readouterr().out
    rows = list(csv.DictReader((out / "sweep.csv").read_text().splitlines()))
    assert len(rows) == 8 and {row["seed"] for row in rows} == {"4", "5"}
    assert all(row["clusters"] == row["n_clusters"] and not row["accuracy"] for row in rows)
    assert (out / "report.html").read_text().count("<image") == 5

    before = contents(out)
    for extra, said in (
        (["--vary", "n_clusters"], "--overwrite"),
        ([], "--vary"),
        (["--vary", "n_cluster"], "mean"),
    ):
        assert main([*words, *extra]) == 2
        assert said in capsys.readouterr().err
    assert contents(out) == before


def test_the_table_says_when_the_clusters_saw_the_labels(tmp_path):
    cube, covers = fields(36, 36)
    scene, sweep = placed(cube), sweep_of(get_method("igscr"), (0,), n_clusters="4")
    write_sweep(sweep, run_sweep(sweep, scene, truth_from_labels(covers + 1, scene)), tmp_path)
    (row,) = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert "saw the labels" in row["remarks"]
