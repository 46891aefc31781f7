import json

import numpy as np
import pytest

from classy_core.cli import main
from classy_core.scene.reading import read_scene
from classy_core.scene.simulation import TABLE_XI, simulate_segment
from classy_core.tables import read_table
from classy_core.truth.reading import read_truth


@pytest.fixture
def classy(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(line.split()) == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return call


def test_simulated_files_read_back_as_the_segment(classy, tmp_path):
    classy("simulate --table xi --seed 4 --mixed 0.5 --out sim")
    segment, scene = simulate_segment(TABLE_XI, 4, 0.5), read_scene("sim/scene.tif")
    np.testing.assert_array_equal(scene.read(), segment.scene.read())
    for name, size in (("truth.tif", 196 * 117), ("dots.csv", 209)):
        truth = read_truth(tmp_path / "sim" / name, scene)
        expected = np.array(segment.class_names)[segment.classes.ravel()[truth.pixels] - 1]
        assert np.array(truth.class_names)[truth.labels].tolist() == expected.tolist()
        assert len(expected) == size
    np.testing.assert_allclose(read_table("sim/classes.csv").column("mean").numbers, TABLE_XI.means.ravel())
    assert "--overwrite" in classy("simulate --out sim", 2)


def test_simulated_dates_give_a_greenness_stack(classy):
    classy("simulate --dates 3 --out sim")
    record = json.loads(classy("info sim/scene.tif --features greenness --json"))
    assert len(record["features"]) == 3 and record["n_valid_pixels"] == 196 * 117
    assert record["facts"]["Pixel"] == "57 × 79 m"


def test_info_tells_what_became_of_each_column_and_row(classy, tmp_path):
    (tmp_path / "t.csv").write_text("Title\nid;red;nir;crop\n1;1,5;7;a\n2;;8;b\n3;2,5;9;a\n")
    printed = classy("info t.csv")
    assert all(words in printed for words in ("3 rows, 2 columns used", "decimal commas", "line 4", "label"))
    record = json.loads(classy("info t.csv --json"))
    assert [band["used"] for band in record["bands"]] == [False, True, True, False]
    assert (record["kind"], record["n_valid_pixels"], record["bands"][1]["mean"]) == ("table", 2, 2.0)


def test_info_shows_the_reduction_of_many_bands(classy):
    np.savetxt("wide.txt", np.random.default_rng(0).normal(size=(200, 80)))
    printed = classy("info wide.txt")
    assert "80 columns were reduced" in printed and "65 more" in printed


def test_info_describes_a_model_and_apply_repeats_its_features(classy, tmp_path):
    classy("run --sample lacie-single --features brightness-greenness --sample-size 2000 --out a -q")
    record = json.loads(classy("info a/model.json --json"))
    assert record["features"] == ["Brightness", "Greenness"]
    assert sum(cluster["share"] for cluster in record["clusters"]) == pytest.approx(1)
    assert "Kauth" in classy("info a")
    classy("simulate --out sim")
    classy("apply a/model.json sim/scene.tif --out b -q")
    np.testing.assert_array_equal(read_scene("a/clusters.tif").read(), read_scene("b/clusters.tif").read())
    assert "not a model" in classy("info a/summary.json", 2)


def test_info_refuses_a_missing_file(classy):
    assert "nothing.csv" in classy("info nothing.csv", 2)
