"""A window on a scene of square fields, and the things that an analyst does in it."""

import numpy as np
import pytest
from PySide6.QtWidgets import QFileDialog, QInputDialog

from classy_core.methods.registry import get_method
from classy_core.pipeline.config import RunConfig
from classy_core.scene.reading import read_scene
from classy_core.truth.reading import truth_from_labels
from tests.gui.views.conftest import user  # noqa: F401  (a fixture)
from tests.made_scenes import fields, write_raster


@pytest.fixture
def covers():
    """Each pixel's cover, 0 to 2, in fields of 12 x 12."""
    return fields()[1]


@pytest.fixture
def open_window(make_window, run_to_end, settle):
    def open_window(scene, method="classy"):
        entry = run_to_end(scene, RunConfig(get_method(method), get_method(method).settings()))
        window = make_window()
        window.state.loader.replace([entry])
        window.show_panel("truth")
        settle()
        return window

    return open_window


@pytest.fixture
def scene(tmp_path):
    write_raster(tmp_path / "fields.tif", fields()[0].astype(np.float32))
    return read_scene(tmp_path / "fields.tif")


@pytest.fixture
def bare(open_window, scene):
    """Clustered, without ground truth."""
    return open_window(scene)


@pytest.fixture
def add_classes(monkeypatch, settle):
    def add_classes(window, *names):
        for name in names:
            monkeypatch.setattr(QInputDialog, "getText", lambda *_, name=name, **__: (name, True))
            window.menus["add_class"].trigger()
        settle()

    return add_classes


@pytest.fixture
def named(bare, add_classes):
    """With three classes, coded 1 to 3, and no labels."""
    add_classes(bare, "wheat", "fallow", "<b>grass</b>")
    return bare


@pytest.fixture
def labelled(bare, scene, covers, settle):
    """With the middle of every field labelled."""
    rows, columns = np.indices(covers.shape) % 12
    codes = (covers + 1) * ((abs(rows - 6) < 2) & (abs(columns - 6) < 2))
    bare.state.truth.set(truth_from_labels(codes, scene, {1: "wheat", 2: "fallow", 3: "<b>grass</b>"}))
    settle()
    return bare


@pytest.fixture
def choose_file(monkeypatch):
    """The answer to the next file dialogs."""

    def choose_file(path):
        for name in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, name, lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))

    return choose_file
