"""A tuner: sweeps two thresholds, compares the best run with ISODATA, and repeats it as a command."""

import shlex

import numpy as np
import pytest
import rasterio
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFileDialog

from classy_core import load_model
from classy_core.cli import main
from classy_core.serialization import encode
from tests.made_scenes import fields, write_raster

LEFT = Qt.MouseButton.LeftButton


@pytest.mark.usefixtures("short_pauses")
def test_a_tuner_finds_the_best_run_and_repeats_it(make_window, qtbot, settle, monkeypatch, tmp_path, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SHELL", "/bin/sh")
    path = write_raster(tmp_path / "my scene.tif", fields()[0])
    window = make_window()
    state = window.state
    monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))

    def command(key):
        window.menus[key].trigger()
        settle()

    def click(widget, **where):
        assert widget.isVisible() and widget.isEnabled()
        qtbot.mouseClick(widget, LEFT, **where)
        settle()

    command("open")
    command("sweep")
    sweep = window.panel("sweep")
    for row, (name, values) in enumerate([("max_clusters", "1, 2, 6"), ("prior_strength", "1.5, 2")]):
        sweep.form.names[row].setCurrentIndex(sweep.form.names[row].findData(name))
        sweep.form.values[row].selectAll()
        qtbot.keyClicks(sweep.form.values[row], values)
    sweep.form.seeds.setValue(1)
    click(sweep.form.button)
    assert (sweep.grid.rowCount(), sweep.grid.columnCount()) == (2, 3)
    assert "Best mean: max_clusters=6" in sweep.status.text()

    # The scene has three covers, so only the highest ceiling leaves room for them.
    best = sweep.grid.model().index(int("prior_strength=2" in sweep.status.text()), 2)
    click(sweep.grid.viewport(), pos=sweep.grid.visualRect(best).center())
    view_state = state.view_state.value
    assert len(state.runs.entries) == 2 and len(view_state.snapshot.ids) == 3

    command("compare")
    compare = window.panel("compare")
    next(action for action in compare.others.menu().actions() if action.text() == "ISODATA").trigger()
    settle()
    ours, theirs = (side.model for side in compare.comparison.sides)
    assert encode(ours.snapshot) == encode(view_state.snapshot) and theirs.method.name == "isodata"

    command("copy_command")
    program, *words = shlex.split(QApplication.clipboard().text())
    assert program == "classy" and "max_clusters=6" in words and main(words) == 0
    assert encode(load_model(words[-1]).snapshot) == encode(view_state.snapshot)
    with rasterio.open(f"{words[-1]}/clusters.tif") as file:
        assert np.array_equal(
            file.read(1).ravel() - 1, view_state.classifier.assign(view_state.sample.pixels)
        )

    capsys.readouterr()
    assert main(["compare", words[-1], "isodata", "--out", "compared"]) == 0
    assert compare.verdict.text().split("%")[0] in capsys.readouterr().out
