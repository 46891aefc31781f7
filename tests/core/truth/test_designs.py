import numpy as np
import pytest

from classy_core.scene.scene import ArrayScene
from classy_core.truth.designs import (
    dot_grid,
    labelled_sample_rows,
    next_unlabelled,
    random_design,
    stratified_design,
)
from classy_core.truth.editing import add_class, label_pixels, with_design
from classy_core.truth.ground_truth import GroundTruth


@pytest.fixture
def segment():
    cube = np.zeros((1, 117, 196), np.float32)
    cube[0, :, 150:] = 1
    cube[0, 0, :20] = 2
    cube[0, 1:5] = np.nan
    return ArrayScene("segment", cube)


def labelled(design, places):
    return label_pixels(
        with_design(add_class(GroundTruth((117, 196)), "a"), design), design.pixels[places], 1
    )


def test_a_lacie_segment_gets_its_209_dots(segment):
    rows, columns = np.divmod(dot_grid(segment).pixels, 196)
    assert (len(rows), set(rows), set(columns)) == (209, set(range(9, 110, 10)), set(range(9, 190, 10)))


def test_no_sample_asks_for_a_pixel_that_is_not_mapped():
    cube = np.zeros((2, 40, 50))
    cube[0, 10:] = np.nan
    for design in (dot_grid, random_design):
        assert design(ArrayScene("cloudy", cube)).pixels.max() < 10 * 50


def test_a_random_sample_is_spread_out_from_its_start_and_avoids_nodata(segment):
    design = random_design(segment, 300, seed=1)
    assert len(set(design.pixels)) == 300 and np.isfinite(segment.read().flat[design.pixels]).all()
    assert np.ptp(design.pixels[:30] // 196) > 80
    assert (design.pixels != random_design(segment, 300, seed=2).pixels).any()


def test_a_stratified_sample_is_proportional_but_reaches_rare_strata(segment):
    design = stratified_design(segment, lambda pixels: pixels[:, 0].astype(int), 100)
    assert np.bincount(design.strata).tolist() == [75, 23, 2]
    assert (segment.read().flat[design.pixels] == design.strata).all()
    assert design.stratum_shares[1] == pytest.approx(46 / 196)


def test_only_a_sample_without_gaps_counts_as_one(segment):
    grid, random = dot_grid(segment), random_design(segment)
    assert len(labelled_sample_rows(labelled(grid, slice(200)))) == 200
    assert labelled_sample_rows(labelled(grid, slice(100))) is None
    assert len(labelled_sample_rows(labelled(random, slice(40)))) == 40
    assert labelled_sample_rows(labelled(random, slice(0, 209, 2))) is None


def test_stepping_skips_labelled_dots(segment):
    truth = labelled(dot_grid(segment), [0, 1, 3, 208])
    assert next_unlabelled(truth) == 2
    assert next_unlabelled(labelled(truth.design, slice(None))) is None
