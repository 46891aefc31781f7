import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from classy_core import load_model, read_scene
from classy_core.api import cluster_scene
from classy_core.cli import main
from classy_core.methods.registry import get_method
from classy_core.presets import save_preset
from tests.made_scenes import contents, fields, read_raster, write_raster

BANDS = ("green", "red", "nir", "swir")


@pytest.fixture(autouse=True)
def covers(tmp_path, monkeypatch):
    """Work in a folder with scene.tif, and ground truth for its upper and its lower half."""
    monkeypatch.chdir(tmp_path)
    cube, covers = fields()
    upper = np.arange(48)[:, None] < 24
    write_raster(tmp_path / "scene.tif", cube, BANDS)
    write_raster(tmp_path / "truth.tif", ((covers + 1) * upper).astype(np.uint8))
    write_raster(tmp_path / "check.tif", ((covers + 1) * ~upper).astype(np.uint8))
    return covers


def classy(line, out="out"):
    assert main([*line.split(), "--out", out]) == 0
    with open(f"{out}/summary.json", encoding="utf-8") as file:
        return json.load(file)


def test_run_gives_what_python_gives_and_repeats_exactly(tmp_path, capsys):
    summary = classy("run scene.tif")
    first = contents(tmp_path / "out")
    assert (summary["n_clusters"], summary["n_valid_pixels"]) == (3, 48 * 60)
    assert {"groups.tif", "clusters.tif", "model.json", "summary.json", "report.html"} <= first.keys()
    assert load_model("out").to_dict() == cluster_scene(read_scene("scene.tif")).model.to_dict()
    assert "Clustering" in capsys.readouterr().err
    classy("run scene.tif --method k-means --seed 4 --overwrite")
    classy("run scene.tif --overwrite --quiet")
    again = contents(tmp_path / "out")
    assert [name for name in first if first[name] != again[name]] == ["report.html"], "it shows the command"


def test_ground_truth_gives_classes_scored_on_the_validation_file(covers, capsys):
    summary = classy("run scene.tif --truth truth.tif --validation check.tif --validation-sampling random")
    assert sorted(summary["classes"].values()) == [1, 2, 3]
    assert np.array_equal(read_raster("out/classes.tif"), covers + 1)
    assert "On the validation file: 100.0% correct" in capsys.readouterr().out


def test_classes_can_be_grouped(covers):
    codes = classy("run scene.tif --truth truth.tif --group-classes other=* --group-classes wheat=2")[
        "classes"
    ]
    assert np.array_equal(
        read_raster("out/classes.tif"), np.where(covers == 1, codes["wheat"], codes["other"])
    )


def test_groups_are_a_coarser_map_of_the_clusters():
    summary = classy("run scene.tif --groups 2 --refine 1 --probabilities --confidence")
    group_of = np.array([0, *(entry["group"] for entry in summary["clusters"])])
    assert np.array_equal(read_raster("out/groups.tif"), group_of[read_raster("out/clusters.tif")])
    assert np.array_equal(
        read_raster("out/probabilities.tif").argmax(axis=0) + 1, read_raster("out/groups.tif")
    )
    assert read_raster("out/confidence.tif").min() > 0.5


@pytest.mark.parametrize(("method", "rules"), [("igscr", ["is", "dr", "is-plus"]), ("cigscr", ["is", "dr"])])
def test_semi_supervised_methods_write_their_own_maps(covers, method, rules):
    classy(f"run scene.tif --method {method} --truth truth.tif --probabilities")
    for rule in rules:
        assert (read_raster(f"out/classes-{rule}.tif") == covers + 1).mean() > 0.9
        assert (read_raster(f"out/probabilities-{rule}.tif").argmax(axis=0) == covers).mean() > 0.9


def test_a_run_can_start_from_another_methods_model():
    classy("run scene.tif", "first")
    assert classy("run scene.tif --method k-means --start-from first")["n_clusters"] == 3


def test_a_preset_file_brings_its_method_and_yields_to_set():
    method = get_method("k-means")
    save_preset("mine.json", method, method.settings(changes={"n_clusters": 5}))
    assert classy("run scene.tif --preset mine.json")["n_clusters"] == 5
    assert classy("run scene.tif --preset mine.json --set n_clusters=2", "other")["n_clusters"] == 2


def test_the_sample_scene_comes_with_its_ground_truth():
    assert len(classy("run --sample lacie-single --method k-means --rule vote")["classes"]) == 5
    assert "classes" not in classy("run --sample lacie-single --method k-means --no-truth", "plain")


def test_a_table_keeps_every_row_in_order(tmp_path):
    cube, covers = fields(12, 36)
    names = np.array(["oats", "=rye", "hay"])[covers.ravel()]
    lines = [
        f"{a:.2f};{b:.2f};{name}".replace(".", ",")
        for a, b, name in zip(*cube[2:].reshape(2, -1), names, strict=True)
    ]
    lines[5] = "12,5;;oats"
    (tmp_path / "rows.csv").write_text("\n".join(["nir;swir;class", *lines]))
    summary = classy("run rows.csv --truth-field class")
    rows = list(csv.DictReader((tmp_path / "out" / "clusters.csv").read_text().splitlines()))
    assert (len(rows), summary["n_valid_pixels"]) == (432, 431)
    gap = rows.pop(5)
    assert (gap["row"], gap["cluster"], gap["confidence"], gap["nir"]) == ("6", "0", "", "12.5")
    assert all(row["class_name"] == row["input_class"] for row in rows)
    assert {row["class_name"] for row in rows} == {"oats", "'=rye", "hay"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run", "No input"),
        ("run missing.tif", "missing.tif"),
        ("run scene.tif --sample indian-pines", "one or the other"),
        ("run scene.tif --bands 1,9", "9"),
        ("run scene.tif --bands 1,,2", "empty entry"),
        ("run scene.tif --area 1,2,3", "four numbers"),
        ("run scene.tif --method magic", "magic"),
        ("run scene.tif --preset 1979", "Choose from"),
        ("run scene.tif --set max_clusters", "NAME=VALUE"),
        ("run scene.tif --set max_cluster=3", "Did you mean"),
        ("run scene.tif --seed -1", "--seed"),
        ("run scene.tif --groups few", "--groups"),
        ("run scene.tif --method igscr", "--truth"),
        ("run scene.tif --method k-means --refine 2", "Refinement"),
        ("run scene.tif --validation check.tif", "Add --truth"),
        ("run scene.tif --smoothing 1", "Add --truth"),
        ("run scene.tif --truth missing.gpkg", "missing.gpkg"),
        ("run scene.tif --truth truth.tif --rule guess", "guess"),
        ("run scene.tif --truth truth.tif --group-classes a=rice", "rice"),
        ("run scene.tif --start-from scene.tif", "not a CLASSY model"),
        ("apply missing.json scene.tif", "missing.json"),
    ],
)
def test_bad_input_gives_code_2_one_message_and_no_output(tmp_path, capsys, line, words):
    assert main([*line.split(), "--out", "out"]) == 2
    (message,) = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Error")]
    assert words in message
    assert not (tmp_path / "out").exists()


def test_a_table_is_validated_on_another_table(tmp_path, capsys):
    for name, height, wrong in (("train", 24, 0), ("test", 10, 90)):
        cube, covers = fields(height, 36, seed=height)
        classes = np.array(["oats", "rye", "hay"])[(covers.ravel() + (np.arange(covers.size) < wrong)) % 3]
        rows = [f"{a},{b},{c}" for a, b, c in zip(*cube[2:].reshape(2, -1), classes, strict=True)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["nir,swir,crop", *rows]))
    assert classy("run train.csv --validation test.csv")["n_valid_pixels"] == 24 * 36
    assert "On the validation file: 75.0% correct" in capsys.readouterr().out


@pytest.mark.parametrize("header", ["", "nir swir class"])
def test_a_tables_own_labels_are_its_ground_truth(tmp_path, capsys, header):
    cube, covers = fields(12, 36)
    rows = np.column_stack([*np.rint(cube[2:]).reshape(2, -1), covers.ravel() + 1])
    np.savetxt(tmp_path / "rows.trn", rows, "%d", header=header, comments="")
    assert len(classy("run rows.trn")["classes"]) == 3
    assert "is the ground truth" in capsys.readouterr().err
    assert "classes" not in classy("run rows.trn --no-truth", "plain")


@pytest.mark.parametrize("nir", ["", "3"])
def test_guessed_labels_that_cannot_be_used_do_not_stop_the_run(tmp_path, capsys, nir):
    rows = [f"{a},{b}," for a, b in fields(12, 36)[0][2:].reshape(2, -1).T]
    (tmp_path / "rows.csv").write_text("\n".join(["nir,swir,class", *rows, f"{nir},,oats", f"{nir},,rye"]))
    assert "classes" not in classy("run rows.csv")
    assert "labels are not used" in capsys.readouterr().err
    assert main(["run", "rows.csv", "--truth-field", "class", "--out", "asked"]) == 2


def test_labels_on_pixels_that_are_not_mapped_are_counted(tmp_path, capsys, covers):
    cube = fields()[0].astype(np.float32)
    cube[0, :10] = np.nan
    write_raster(tmp_path / "cloudy.tif", cube)
    write_raster(tmp_path / "covers.tif", (covers + 1).astype(np.uint8))
    classy("run cloudy.tif --truth covers.tif --method k-means --rule vote --smoothing 0")
    assert "Left out as lacking some bands: 600 labelled pixels" in capsys.readouterr().err


def test_isocls_seeds_on_ground_truth_pixels(tmp_path, covers):
    marked = np.zeros_like(covers, bool)
    marked[2::6, 3::10] = True
    write_raster(tmp_path / "dots.tif", ((covers + 1) * marked).astype(np.uint8))
    dots = fields()[0][:, marked].T
    for truth, expected in (("--truth dots.tif", True), ("", False)):
        classy(f"run scene.tif --method isocls --sample-size 500 --overwrite {truth}")
        seeds = load_model("out").classifier.centres
        assert len(seeds) == 40
        assert np.isclose(seeds[:, None], dots).all(axis=2).any(axis=1).all() == expected


def test_the_output_never_replaces_an_input(tmp_path, capsys):
    (tmp_path / "truth.tif").rename(tmp_path / "classes.tif")
    before = contents(tmp_path)
    assert main(["run", "scene.tif", "--truth", "classes.tif", "--out", ".", "--overwrite"]) == 2
    assert "one of the inputs" in capsys.readouterr().err
    assert main(["run", "scene.tif", "--out", "scene.tif/out"]) == 2
    assert contents(tmp_path) == before


def test_apply_repeats_bands_features_and_labels(tmp_path, covers):
    classy("run scene.tif --truth truth.tif --bands 1,3-4 --set-feature components=2", "first")
    write_raster(tmp_path / "reversed.tif", fields(seed=9)[0][::-1], BANDS[::-1])
    write_raster(tmp_path / "unnamed.tif", fields(seed=9)[0])
    for name in ("reversed", "unnamed"):
        assert classy(f"apply first/model.json {name}.tif", name)["warnings"] == []
        assert np.array_equal(read_raster(f"{name}/classes.tif"), covers + 1)
    classy("apply first scene.tif")
    assert contents(tmp_path / "out")["clusters.tif"] == contents(tmp_path / "first")["clusters.tif"]


def test_apply_refuses_other_bands_and_warns_of_other_units(tmp_path, capsys):
    classy("run scene.tif", "first")
    write_raster(tmp_path / "three.tif", fields()[0][:3])
    write_raster(tmp_path / "others.tif", fields()[0], ("slope", "aspect", "height", "rain"))
    write_raster(tmp_path / "scaled.tif", fields()[0] / 255)
    for line in ("three.tif", "others.tif", "scene.tif three.tif --each"):
        assert main(["apply", "first", *line.split(), "--out", "out"]) == 2
        assert "green, red, nir, swir" in capsys.readouterr().err
        assert not (tmp_path / "out").exists()
    classy("apply first others.tif --bands 1-4", "paired")
    classy("apply first scaled.tif")
    assert "Warning: 100% of the pixels fit no cluster" in capsys.readouterr().err


def test_apply_to_each_scene_writes_a_folder_for_each(tmp_path):
    classy("run scene.tif", "first")
    write_raster(tmp_path / "2021" / "scene.tif", fields(20, 30)[0])
    assert main(["apply", "first", "scene.tif", "2021/scene.tif", "--each", "--out", "out"]) == 0
    assert [read_raster(f"out/{n}-scene/clusters.tif").shape for n in (1, 2)] == [(48, 60), (20, 30)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_while_writing_leaves_nothing(tmp_path, stop):
    classy("run scene.tif", "first")
    write_raster(tmp_path / "large.tif", fields(700, 700, noise=40)[0])
    command = [
        sys.executable,
        "-m",
        "classy_core.cli",
        "apply",
        "first",
        "large.tif",
        "--polygons",
        "-o",
        "out",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=hear_interrupts) as process:
        # By then all is imported; an interrupt inside an import can be lost or come out as another error.
        while process.poll() is None and not list(tmp_path.glob("out/*/new/polygons.gpkg")):
            time.sleep(0.01)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    assert not (tmp_path / "out").exists()


def hear_interrupts():
    """A shell makes its background jobs, and so their children, deaf to Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_apply_does_not_mistake_bands_that_come_in_another_order(tmp_path, capsys):
    cube = fields(12, 36)[0]
    for year in (2019, 2020):
        for name, band in zip(("red", "nir"), cube[1:], strict=False):
            write_raster(tmp_path / f"{year}_{name}.tif", band)
    classy("run 2019_red.tif 2019_nir.tif", "files")
    assert classy("apply files 2020_red.tif 2020_nir.tif", "next")["warnings"] == []
    assert main(["apply", "files", "2020_nir.tif", "2020_red.tif", "--out", "out"]) == 2
    assert "is named '2020_nir'" in capsys.readouterr().err

    rows = cube.reshape(4, -1).T
    np.savetxt("one.csv", rows, "%.2f", ",", header="b1,b2,b3,b4", comments="")
    np.savetxt("two.csv", rows[:, ::-1], "%.2f", ",", header="b4,b3,b2,b1", comments="")
    assert classy("run one.csv", "table")["clusters"] == classy("apply table two.csv")["clusters"]


def test_polygons_that_are_in_the_way_are_found_before_any_work(tmp_path, capsys):
    (tmp_path / "polygons.gpkg").write_text("mine")
    assert main(["run", "scene.tif", "--polygons", "--out", "."]) == 2
    told = capsys.readouterr().err
    assert "already holds polygons.gpkg" in told and "Clustering" not in told


def test_verbose_logs_each_decision_and_only_for_that_command(tmp_path, capsys):
    words = ["run", "--sample", "lacie-single", "--no-truth", "--overwrite", "-q", "--out", str(tmp_path)]
    assert main([*words, "--verbose"]) == 0
    log = capsys.readouterr().err
    assert "Sampled" in log and "was split into" in log
    assert main(words) == 0 and "Sampled" not in capsys.readouterr().err
