import numpy as np
import pytest
from numpy.testing import assert_array_equal

from classy_core.errors import Cancelled, InputError
from classy_core.scene.reading import read_scene
from classy_core.scene.sampling import (
    is_slow_to_sample,
    sample_overview,
    sample_pixels,
    sample_tiles,
    values_at,
)
from classy_core.scene.scene import Band, Chunk, Grid, Scene


class Formula(Scene):
    """A full scene whose values are each pixel's row and column; it counts the chunks asked of it."""

    def __init__(self, valid, chunk, side=8192):
        self.name, self.grid, self.chunk, self.valid = "formula", Grid(side, side), chunk, valid
        self.bands, self.touched = (Band("row"), Band("column")), set()

    def read(self, window=None, shape=None):
        where = np.mgrid[window.slices].astype(np.float32)
        return np.where(self.valid(*where), where, np.nan)

    def read_at(self, positions, progress=None):
        self.touched.update(map(tuple, np.unique(positions // self.chunk[:2], axis=0)))
        return np.where(self.valid(*positions.T)[:, None], positions, np.nan)


TILE, STRIP = Chunk(512, 512, seconds=0.02), Chunk(1, 8192, seconds=0.001)


def test_a_sample_is_seeded_in_scan_order_and_blind_to_the_layout(write, cube):
    cube[0, :10] = 0
    strips = read_scene(write("a.tif", cube, nodata=0))
    tiles = read_scene(write("b.tif", cube, nodata=0, tiled=True, blockxsize=16, blockysize=16))
    sample = sample_pixels(strips, 300, seed=4)
    assert (sample.size, sample.population, sample.seed) == (300, 1500, 4)
    assert (np.diff(sample.positions @ (50, 1)) > 0).all()
    assert_array_equal(sample.pixels, cube[:, *sample.positions.T].T)
    assert_array_equal(sample_pixels(tiles, 300, seed=4).positions, sample.positions)
    assert not np.array_equal(sample_pixels(strips, 300, seed=5).positions, sample.positions)


@pytest.mark.parametrize("chunk", [TILE, STRIP])
@pytest.mark.parametrize("seed", range(3))
def test_a_full_scene_is_sampled_evenly_from_a_part_of_its_chunks(chunk, seed):
    scene = Formula(lambda rows, columns: columns >= 2048, chunk)
    sample = sample_pixels(scene, seed=seed)
    assert sample.size == len(np.unique(sample.positions @ (8192, 1))) == 25_000
    assert_array_equal(sample.pixels, sample.positions)
    assert len(scene.touched) * chunk.height * chunk.width < 8192**2 / 3
    assert sample.population == pytest.approx(0.75 * 8192**2, rel=0.05)
    shares = np.bincount(sample.positions // 2048 @ (4, 1)).reshape(4, 4)[:, 1:] * 12 / 25_000
    assert 0.55 < shares.min() <= shares.max() < 1.45


@pytest.mark.parametrize("island", [5, 600])
def test_an_island_of_data_is_found(island):
    scene = Formula(lambda rows, columns: (rows // island == 3) & (columns // island == 4), TILE, side=3072)
    sample = sample_pixels(scene, 2000)
    assert sample.size == min(island**2, 2000)
    assert sample.population == pytest.approx(island**2, rel=0.1)


def test_slow_chunks_are_fewer_but_a_larger_sample_takes_more():
    counts = []
    for size, has_overviews in ((25_000, False), (25_000, True), (50_000, True)):
        scene = Formula(lambda rows, columns: rows >= 0, Chunk(1024, 1024, seconds=0.6))
        scene.has_overviews = has_overviews
        assert sample_pixels(scene, size).size == size
        assert is_slow_to_sample(scene) == has_overviews
        counts.append(len(scene.touched))
    assert counts == [12, 24, 48]


def test_the_overview_of_a_jpeg_2000_file_gives_a_sample_from_everywhere(write):
    ramps = np.indices((1200, 1400), np.uint16) + 1
    ramps[:, :, :700] = 0
    scene = read_scene(write("a.jp2", ramps, blockxsize=512, blockysize=512), nodata=0)
    sample = sample_overview(scene, 2000)
    assert scene.has_overviews and sample.size == 2000
    assert sample.population == pytest.approx(1200 * 700, rel=0.02)
    assert np.median(np.abs(sample.pixels - sample.positions)) < 4
    assert len(np.unique(sample.positions // (300, 350), axis=0)) >= 8


def test_a_large_scene_of_nodata_is_explained():
    with pytest.raises(InputError, match="formula: no pixel has data"):
        sample_pixels(Formula(lambda rows, columns: rows < 0, TILE, side=3072))


def test_tiles_are_whole_spread_and_on_data(write, cube):
    sample = sample_tiles(Formula(lambda rows, columns: columns >= 4096, TILE), 100_000)
    corners, counts = np.unique(sample.positions // 64, axis=0, return_counts=True)
    assert set(counts) == {64 * 64} and 100_000 <= sample.size < 105_000
    assert len(np.unique(corners // 32, axis=0)) == 8
    assert sample_tiles(read_scene(write("a.tif", cube))).size == 2000


def test_values_at_positions_in_any_order(write, cube):
    scene = read_scene(write("a.tif", cube))
    values = values_at(scene, [(39, 49), (-1, 0), (2, 3), (40, 0), (2, 3)])
    assert_array_equal(values[[0, 2, 4]], [cube[:, 39, 49], cube[:, 2, 3], cube[:, 2, 3]])
    assert np.isnan(values[[1, 3]]).all()
    assert values_at(scene, []).shape == (0, 4)


def test_sampling_can_be_cancelled(write, cube):
    def cancel(fraction, message):
        raise Cancelled

    with pytest.raises(Cancelled):
        sample_pixels(read_scene(write("a.tif", cube)), progress=cancel)
