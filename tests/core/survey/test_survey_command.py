import csv

import pytest

from classy_core.cli import main

FRAME = "population_segments,=<b>corn_pixels\n100,25000\n"
SEGMENTS = "=<b>corn_ha,=<b>corn_pixels\n10,100\n21,200\n29,300\n40,400\n"


@pytest.fixture
def tables(tmp_path):
    (tmp_path / "segments.csv").write_text(SEGMENTS)
    (tmp_path / "frame.csv").write_text(FRAME)
    return ["survey", "--segments", str(tmp_path / "segments.csv"), "--frame", str(tmp_path / "frame.csv")]


def estimates(folder):
    with open(folder / "estimates.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_tables_of_counts_give_a_table_and_a_report_in_which_names_stay_text(tables, tmp_path, capsys):
    assert main([*tables, "--out", str(tmp_path)]) == 0
    (row,) = estimates(tmp_path)
    assert (row["cover"], float(row["regression"])) == ("'=<b>corn", pytest.approx(2500))
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<b>corn" not in report and "&lt;b&gt;corn" in report
    assert 'class="points"' in report and 'class="line"' in report
    assert "2,500" in capsys.readouterr().out
    assert main([*tables, "--out", str(tmp_path)]) == 2
    assert main([*tables, "--out", str(tmp_path), "--overwrite"]) == 0


def test_two_methods_on_a_sample_scene(tmp_path, capsys):
    options = "--method isodata --against k-means --group-classes Wheat=1,2 --set-survey folds=2"
    assert main(["survey", "--sample", "lacie-single", *options.split(), "--out", str(tmp_path)]) == 0
    wheat = [row for row in estimates(tmp_path) if row["cover"] == "Wheat"]
    assert [row["method"] for row in wheat] == ["ISODATA", "k-means"]
    # Two of five equal classes, in 196 x 117 pixels of 57 x 79 m.
    assert float(wheat[0]["regression"]) == pytest.approx(0.4 * 196 * 117 * 0.4503, rel=0.02)
    assert "F test" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "--segments FILE and --frame FILE"),
        ("--method isodata", "--method applies to a scene"),
        ("--sample lacie-single --against classy", "already in use"),
        ("--sample lacie-single --method hisse", "cannot cluster"),
        ("--sample lacie-single --segments lost.gpkg", "lost.gpkg is not a file"),
        ("--sample lacie-single --segments a.csv --draw 9", "either"),
        ("--sample lacie-single --set-survey fold=2", "Did you mean folds"),
    ],
)
def test_bad_input_leaves_a_message_and_no_output(tmp_path, capsys, options, message):
    assert main(["survey", *options.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
