from unittest.mock import patch

import numpy as np
import pytest

from classy_core import read_scene
from classy_core.scene import cache
from classy_core.scene.rasters.raster import GdalRaster
from classy_core.scene.scene import ArrayScene, Window
from tests.made_scenes import write_raster


def test_windows_are_read_once_while_there_is_room(monkeypatch):
    cube = np.arange(200.0).reshape(2, 10, 10)
    inner, windows = ArrayScene("cube", cube), [Window(0, 0, 2, 2), Window(5, 5, 2, 2)]
    monkeypatch.setattr(cache, "_MAX_WINDOW_BYTES", 100)
    scene = cache.CachedScene(inner)
    with patch.object(inner, "read", wraps=inner.read) as read:
        for window in windows * 2:
            assert (scene.read(window) == cube[:, *window.slices]).all()
    assert [call.args[0] for call in read.call_args_list] == [*windows, windows[1]]


@pytest.mark.parametrize("room", [0, 2, 100])
def test_kept_chunks_are_decoded_once_and_change_no_value(room, tmp_path, monkeypatch):
    cube = np.random.default_rng(0).integers(1, 999, (2, 300, 600), np.uint16)
    write_raster(tmp_path / "scene.tif", cube, tiled=True, compress="deflate", blockxsize=256, blockysize=256)
    monkeypatch.setattr(cache, "_MAX_KEPT_BYTES", room * 2 * 256 * 256 * 2)
    positions = np.array([[0, 0], [299, 599], [255, 256], [256, 255]])
    with read_scene(tmp_path / "scene.tif") as scene:
        cache.KEPT_CHUNKS.start()
        try:
            assert (scene.read(Window(250, 10, 20, 500)) == cube[:, 250:270, 10:510]).all()
            assert (scene.read() == cube).all()
            with patch.object(GdalRaster, "_read", autospec=True, side_effect=GdalRaster._read) as decode:
                assert (scene.read_at(positions) == cube[:, *positions.T].T).all()
            assert decode.called == (room < 100)
        finally:
            cache.KEPT_CHUNKS.stop()
