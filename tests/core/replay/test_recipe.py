import dataclasses
import json
import os
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from classy_core.cli import main
from classy_core.errors import InputError
from classy_core.methods.edits import Edit
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.models.model import load_model
from classy_core.pipeline.classify import classify
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.fit import start
from classy_core.pipeline.prepare import prepare
from classy_core.replay.command_line import NeedsRecipe, detect_shell, run_arguments, shell_join
from classy_core.replay.recipe import make_recipe
from classy_core.replay.recipe_file import load_recipe, save_recipe
from classy_core.run import Run
from classy_core.scene.features import FeatureSettings
from classy_core.scene.reading import read_scene
from classy_core.scene.source import Area
from classy_core.serialization import encode
from classy_core.styles import Style
from classy_core.truth.editing import erase_pixels, group_classes, with_sampling
from classy_core.truth.reading import read_truth, table_truth
from tests.made_scenes import fields, read_raster, write_raster

FIXTURE = Path(__file__).parents[2] / "fixtures" / "recipe-1.json"
KMEANS = get_method("k-means")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube, covers = fields(noise=8)
    scene = write_raster(tmp_path / "it's a $cene.tif", cube, ("blue", "a, b", "7", "near infrared"))
    return scene, write_raster(tmp_path / "truth.tif", (covers + 1).astype(np.uint8))


def finished(prepared, method=KMEANS, initial=(), preset="default", **changes):
    run = Run.start(method, prepared.sample, method.settings(preset, changes), initial)
    run.finish()
    return run


def history(run):
    return [encode(checkpoint.snapshot) for checkpoint in run.checkpoints]


@pytest.mark.parametrize("name", METHOD_NAMES)
def test_a_replay_repeats_every_step_of_every_method(name, files, tmp_path):
    scene, method = read_scene(files[0]), get_method(name)
    truth = read_truth(files[1], scene)
    prepared = prepare(
        scene, RunConfig.create(method, seed=5, feature_settings=FeatureSettings("pca", 3)), truth
    )
    given = classify(prepared, finished(prepared, n_clusters=4)).model
    run = start(prepared, RunConfig.create(method), given)
    run.advance()
    run.edit(Edit("seed", pixels=tuple(range(40))))
    run.advance()
    setting = "n_clusters" if name in ("k-means", "isocls", "igscr") else "max_clusters"
    run.retune(run.latest.settings.changed({setting: 6}))
    run.finish()
    run.edit(Edit("split", (max(run.latest.snapshot.clusters, key=lambda c: c.share).id,)))
    run.stop()
    edited = erase_pixels(truth, truth.pixels[:100])
    save_recipe("recipe.json", make_recipe(prepared, method, run.checkpoints, truth=edited))

    recipe = load_recipe("recipe.json")
    again = recipe.replay(recipe.prepare(read_scene(files[0])))
    assert history(again) == history(run) and not recipe.warnings(again)
    assert np.array_equal(recipe.truth.pixels, edited.pixels)


def test_the_command_replays_names_groups_and_manual_labels(files, tmp_path, capsys):
    scene = read_scene(files[0])
    prepared, truth = prepare(scene, RunConfig.create(KMEANS)), read_truth(files[1], scene)
    run = finished(prepared, n_clusters=3)
    parent = run.latest.snapshot.ids[0]
    run.edit(Edit("split", (parent,)))
    run.stop()
    kept = next(i for i in run.latest.snapshot.ids if i in run.checkpoints[-3].snapshot.ids)
    labels = dict.fromkeys(run.checkpoints[-3].snapshot.ids, 2)
    finishing = MapConfig({kept: Style("Water", "#0000ff")}, 2, labels, "vote", 0.0)
    save_recipe("recipe.json", make_recipe(prepared, KMEANS, run.checkpoints, finishing, truth))
    assert main(["run", "--recipe", "recipe.json", "--out", "out"]) == 0
    model = load_model("out")
    assert encode(model.snapshot) == encode(run.latest.snapshot) and model.styles[kept].name == "Water"
    assert len(np.unique(read_raster("out/groups.tif"))) == 2
    assert (read_raster("out/classes.tif") == 2).all()
    assert main(["compare", "recipe.json", "out", "--out", "same"]) == 0
    assert "100.0% are in matched" in capsys.readouterr().out


def test_the_scene_may_move_but_not_change(files, tmp_path, capsys):
    prepared = prepare(read_scene(files[0]), RunConfig.create(KMEANS))
    (tmp_path / "moved").mkdir()
    save_recipe("moved/recipe.json", make_recipe(prepared, KMEANS, finished(prepared).checkpoints))
    prepared.scene.close()
    moved = shutil.move(files[0], tmp_path / "moved")
    replay = ["run", "--recipe", "moved/recipe.json", "--overwrite", "--out", "out"]
    assert main(replay) == 0
    shutil.move(moved, "renamed.tif")
    assert main(replay) == 2 and main([*replay, "renamed.tif"]) == 0
    write_raster(tmp_path / "other.tif", fields(seed=1)[0])
    assert main([*replay, "other.tif"]) == 2 and "same scene" in capsys.readouterr().err
    assert main([*replay, "renamed.tif", "--seed", "0"]) == 2 and "--seed" in capsys.readouterr().err


@pytest.mark.parametrize("share", ["//server/images/", "\\\\server\\images\\"])
def test_a_stored_network_path_is_never_touched(files, tmp_path, monkeypatch, capsys, share):
    def guarded(path, *arguments, stat=os.stat, **options):
        assert "server" not in str(path)
        return stat(path, *arguments, **options)

    prepared = prepare(read_scene(files[0], mask=files[1]), RunConfig.create(KMEANS))
    recipe = make_recipe(prepared, KMEANS, finished(prepared, n_clusters=3).checkpoints)
    source = dataclasses.replace(recipe.source, paths=(share + files[0].name,), mask=share + files[1].name)
    (tmp_path / "sent").mkdir()
    for path in ("recipe.json", "sent/recipe.json"):
        save_recipe(path, dataclasses.replace(recipe, source=source))
    monkeypatch.setattr(os, "stat", guarded)
    assert load_recipe("recipe.json").source == recipe.source
    replay = ["run", "--recipe", "sent/recipe.json", "--out", "out"]
    assert main(replay) == 2 and "never contacts another computer" in capsys.readouterr().err
    assert main([*replay, str(files[0])]) == 0
    summary = json.loads(Path("out/summary.json").read_text()) | {"source": source.to_json()}
    Path("out/summary.json").write_text(json.dumps(summary))
    assert main(["compare", "out", "isodata", "--out", "both"]) == 2
    assert "never contacts another computer" in capsys.readouterr().err


def test_the_first_version_still_replays(tmp_path, capsys):
    assert main(["run", "--recipe", str(FIXTURE), "--out", str(tmp_path)]) == 0
    assert "replay did not end" not in capsys.readouterr().err
    model = load_model(tmp_path)
    assert model.weights_ == pytest.approx(json.loads(FIXTURE.read_text())["shares"])
    assert "Wheat" in [model.styles[i].name for i in model.snapshot.ids]
    finishing = load_recipe(FIXTURE).map_config
    assert (finishing.patch_labels, finishing.prorate) == ({40: {1: 3, 2: 1}}, True)


@pytest.mark.parametrize(
    "damage",
    [
        {"version": 99},
        {"seed": -1},
        {"finishing": {"patch_labels": {"40": {"1": -1}}}},
        {"method": "igscr"},
        {"steps": [{"after": 1}]},
        {"steps": [{"after": 999, "clusters": [0]}]},
        {"steps": [{"after": 0, "clusters": [0], "changes": {"nothing": 1}}]},
        {"finishing": {"group_count": 0}},
        {"finishing": {"styles": {"1": {"name": "a", "colour": "red"}}}},
        {"start": {"clusters": [], "next_id": 0}},
        {"start": {"clusters": [{"id": 0, "share": 1, "mean": [0], "covariance": [[1]]}], "next_id": 1}},
        {"truth": {"shape": [1]}},
        {"source": {}},
    ],
)
def test_a_damaged_recipe_is_refused(damage, tmp_path):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | damage))
    assert main(["run", "--recipe", str(tmp_path / "bad.json"), "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()


def test_a_replay_that_ends_elsewhere_says_so(tmp_path, capsys):
    (tmp_path / "other.json").write_text(json.dumps(json.loads(FIXTURE.read_text()) | {"shares": [1.0]}))
    assert main(["run", "--recipe", str(tmp_path / "other.json"), "--out", str(tmp_path / "out")]) == 0
    assert "replay did not end" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "preset"), [("classy", "nass"), ("igscr", "default")])
def test_the_command_line_repeats_the_run(name, preset, files):
    area = Area.polygon([(2, 40), (2, 1), (55.5, 1), (55.5, 40)], "pixels")
    scene = read_scene(files[0], bands=["near infrared", "a, b", "7"], area=area, nodata=-1)
    truth = with_sampling(group_classes(read_truth(files[1], scene), [1, 3], "odd, ones"), "census")
    method = get_method(name)
    prepared = prepare(
        scene, RunConfig.create(method, seed=9, feature_settings=FeatureSettings("pca", 2, True)), truth
    )
    changes = {"jitter": 1 / 3} if name == "classy" else {"n_clusters": 4}
    run = finished(prepared, method, preset=preset, **changes)
    recipe = make_recipe(
        prepared, method, run.checkpoints, MapConfig(groups=2, rule="soft", smoothing=0.5), truth
    )
    line = shell_join(run_arguments(recipe, scene, files[1]), "posix")
    assert "--bands 'near infrared,2,3' --area 2,1,55.5,40 --area-crs pixels" in line
    assert line.count("--set ") == 1

    words = shlex.split(line)
    assert main(words[1:]) == 0
    model = load_model(words[-1])
    assert encode(model.snapshot) == encode(run.latest.snapshot) and len(model.grouping) == 2
    assert [entry.name for entry in model.class_rule.classes] == list(truth.merged.class_names)
    assert (model.class_rule.name, model.class_rule.smoothing) == ("soft", 0.5)


def test_a_table_names_its_columns_and_labels(tmp_path):
    rows = [f"{n % 7},{n % 5},{n % 3},{n % 11},{'ab'[n % 2]}" for n in range(60)]
    (tmp_path / "rows.csv").write_text("\n".join(["w,x1,y1,z,class", *rows]))
    scene = read_scene(tmp_path / "rows.csv", columns=[1, 2, 3])
    prepared = prepare(scene, RunConfig.create(KMEANS))
    recipe = make_recipe(prepared, KMEANS, finished(prepared).checkpoints, truth=table_truth(scene))
    line = " ".join(run_arguments(recipe, scene)[3:])
    assert line == "--bands 1-3 --method k-means --seed 0 --truth-field class --out rows-result"


def test_what_options_cannot_say_needs_a_recipe(files):
    scene = read_scene(files[0])
    prepared, truth = prepare(scene, RunConfig.create(KMEANS)), read_truth(files[1], scene)
    run = finished(prepared)
    plain = make_recipe(prepared, KMEANS, run.checkpoints)
    started = finished(prepared, initial=run.latest.snapshot.clusters)
    run.retune(run.latest.settings.changed({"n_clusters": 4}))
    triangle = dataclasses.replace(plain.source, area=Area.polygon([(0, 0), (9, 0), (0, 9)], "pixels"))
    for recipe, said in (
        (make_recipe(prepared, KMEANS, run.checkpoints), "changed on the way"),
        (make_recipe(prepared, KMEANS, started.checkpoints), "other clusters"),
        (dataclasses.replace(plain, truth=erase_pixels(truth, truth.pixels[:1])), "edited"),
        (dataclasses.replace(plain, source=triangle), "rectangle"),
        (dataclasses.replace(plain, map_config=MapConfig(manual_labels={0: 1})), "labelled by hand"),
    ):
        with pytest.raises(NeedsRecipe, match=said):
            run_arguments(recipe, scene, files[1])
    scene.source = None
    with pytest.raises(InputError, match="only in memory"):
        make_recipe(prepared, KMEANS, run.checkpoints)


@pytest.mark.skipif(not shutil.which("sh"), reason="There is no POSIX shell")
@given(st.lists(st.text("ab '\"\\$*!é;\n", max_size=6), min_size=1, max_size=4))
def test_a_real_shell_gets_the_words_back(words):
    line = shell_join(["printf", "%s|", *words], "posix")
    assert subprocess.run(["sh", "-c", line], capture_output=True).stdout.decode() == "|".join(words) + "|"


def test_quoting_for_the_other_shells():
    words = ["classy", "--bands", "1,2", "C:\\it's 5%\\", "D:\\a.tif"]
    assert shell_join(words, "powershell") == "classy --bands '1,2' 'C:\\it''s 5%\\' D:\\a.tif"
    assert shell_join(words, "cmd") == 'classy --bands "1,2" "C:\\it\'s 5"^%"\\\\" D:\\a.tif'
    assert shell_join(words[2:4], "fish") == "1,2 'C:\\\\it\\'s 5%\\\\'"
    systems = [({}, "posix"), ({"SHELL": "/bin/fish"}, "posix"), ({}, "nt"), ({"PROMPT": "$P$G"}, "nt")]
    assert [detect_shell(*system) for system in systems] == ["posix", "fish", "powershell", "cmd"]


def test_what_a_later_release_adds_is_passed_over_or_blamed_on_it(files, tmp_path):
    prepared = prepare(read_scene(files[0]), RunConfig.create(KMEANS))
    truth, path = read_truth(files[1], prepared.scene), tmp_path / "recipe.json"
    save_recipe(path, make_recipe(prepared, KMEANS, finished(prepared).checkpoints, truth=truth))
    stored = json.loads(path.read_text()) | {"written_by": "CLASSY 999.0.0"}
    for part in (stored, stored["source"], stored["finishing"], stored["truth"], *stored["truth"]["classes"]):
        part["added later"] = 1
    path.write_text(json.dumps(stored))
    assert encode(load_recipe(path).truth) == encode(truth)
    path.write_text(json.dumps(stored | {"method": "added later"}))
    with pytest.raises(InputError, match=r"newer CLASSY.*added later.*Upgrade"):
        load_recipe(path)


@pytest.mark.parametrize("with_steps", [False, True])
def test_a_recipe_gives_its_map_after_the_search_has_changed(with_steps, files, monkeypatch, capsys):
    prepared = prepare(read_scene(files[0]), RunConfig.create(KMEANS))
    run, truth = finished(prepared, n_clusters=4), read_truth(files[1], prepared.scene)
    config = MapConfig(groups=2, manual_labels={run.latest.snapshot.ids[0]: 2})
    if with_steps:
        run.edit(Edit("split", run.latest.snapshot.ids[:1]))
        run.finish()
    save_recipe("recipe.json", make_recipe(prepared, KMEANS, run.checkpoints, config, truth))
    assert main(["run", "--recipe", "recipe.json", "--out", "before"]) == 0
    assert "saved clusters" not in capsys.readouterr().err

    start = KMEANS.start
    monkeypatch.setattr(
        KMEANS, "start", lambda sample, settings, *_: start(sample, settings.changed({"n_clusters": 7}))
    )
    assert main(["run", "--recipe", "recipe.json", "--out", "after"]) == 0
    assert "saved clusters were used" in capsys.readouterr().err
    for name in ("clusters.tif", "groups.tif", "classes.tif"):
        assert np.array_equal(read_raster(f"before/{name}"), read_raster(f"after/{name}"))


def test_a_recipe_whose_settings_were_edited_runs_with_them(files):
    prepared = prepare(read_scene(files[0]), RunConfig.create(KMEANS))
    save_recipe("recipe.json", make_recipe(prepared, KMEANS, finished(prepared, n_clusters=4).checkpoints))
    file = Path("recipe.json")
    file.write_text(file.read_text().replace('"n_clusters": 4', '"n_clusters": 2'))
    assert main(["run", "--recipe", "recipe.json", "--out", "out"]) == 0
    assert load_model("out").n_components_ == 2
