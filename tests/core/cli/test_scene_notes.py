import numpy as np
import pytest

from classy_core.cli import main
from tests.made_scenes import fields, write_raster


@pytest.mark.parametrize(
    "words",
    [
        "survey --truth truth.tif --draw 8 --method k-means --set-survey folds=1",
        "sweep --method k-means --vary n_clusters=3,4 --seeds 1",
        "compare k-means k-means,seed=1",
    ],
)
def test_every_command_names_what_was_guessed_about_the_scene(tmp_path, monkeypatch, capsys, words):
    monkeypatch.chdir(tmp_path)
    cube, covers = fields(36, 48)
    cube = np.concatenate([cube, covers[None] > 0]).astype(np.float32)
    cube[1, 20:24] = -5_555_555
    write_raster(tmp_path / "scene.tif", cube)
    write_raster(tmp_path / "truth.tif", (covers + 1).astype(np.uint8))
    assert main([*words.split(), "scene.tif", "--out", "out"]) == 0
    for text in (capsys.readouterr().err, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "looks like a mask" in text and "undeclared fill value" in text
