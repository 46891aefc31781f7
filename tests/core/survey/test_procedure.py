import dataclasses
import json

import numpy as np
import pytest
from pyproj import CRS

from classy_core.errors import Cancelled, InputError
from classy_core.methods.registry import get_method
from classy_core.pipeline.config import RunConfig
from classy_core.pipeline.prepare import prepare
from classy_core.progress import silent
from classy_core.scene.scene import ArrayScene, Grid, Window
from classy_core.survey import signatures as region
from classy_core.survey.design import read_design
from classy_core.survey.procedure import run_survey
from classy_core.survey.segments import Segment, read_segment_pixels
from classy_core.survey.settings import SurveySettings
from classy_core.survey.signatures import inliers, pooled_covers
from classy_core.truth.reading import truth_from_labels

SIDE, LEFT, TOP = 120, 500_000, 4_600_000
GRID = Grid(SIDE, SIDE, (30, 0, LEFT, 0, -30, TOP), CRS("EPSG:32615").to_wkt())
NAMES = {1: "Corn", 2: "Soybeans", 3: "Ponds"}
KMEANS = RunConfig.create("k-means", changes={"n_clusters": 2})


def farmland(noise=1.0, cloud=None):
    """Fields of 8 x 8 pixels; the scene, its ground truth and the true hectares of corn."""
    random = np.random.default_rng(0)
    classes = np.kron(random.choice([1, 2, 3], (15, 15), p=[0.55, 0.43, 0.02]), np.ones((8, 8), int))
    means = np.array([[0, 0], [20, 40], [32, 44], [50, 50]])
    cube = np.moveaxis(means[classes] + random.normal(0, noise, (SIDE, SIDE, 2)), 2, 0)
    truth = truth_from_labels(classes, ArrayScene("farm", cube, grid=GRID), NAMES)
    if cloud:
        cube[(slice(None), *cloud.slices)] = np.nan
    return ArrayScene("farm", cube, grid=GRID), truth, (classes == 1).sum() * 0.09


def corn_of(survey):
    return survey.estimates[0][survey.counts.covers.index("Corn")]


def surveyed(scene, truth, design=None, **changes):
    return run_survey(scene, truth, design or read_design(scene, 24), [KMEANS], SurveySettings(**changes))


def polygons(path, boxes):
    """`boxes` are (row, column, height, width, properties)."""
    features = []
    for row, column, height, width, properties in boxes:
        corners = [(0, 0), (width, 0), (width, height), (0, height), (0, 0)]
        ring = [(LEFT + 30 * (column + x), TOP - 30 * (row + y)) for x, y in corners]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    crs = {"type": "name", "properties": {"name": "EPSG:32615"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    return path


def test_separable_covers_give_the_true_area():
    scene, truth, hectares = farmland()
    survey = surveyed(scene, truth, pool_below=10)
    assert survey.counts.covers[-1] == "Other" and "Pooled as Other: Ponds." in survey.counts.notes
    assert corn_of(survey).regression.value == pytest.approx(hectares, rel=0.002)
    assert survey.qualities[0].correct[0] == 100 and survey.qualities[0].commission[0] == 0


def test_regression_beats_direct_expansion_on_overlapping_covers():
    scene, truth, hectares = farmland(noise=7)
    found = corn_of(surveyed(scene, truth))
    assert abs(found.regression.value - hectares) < 2.5 * found.regression.error
    assert found.relative_efficiency > 3


def test_segments_with_missing_bands_are_classified_as_the_region_is():
    _, truth, hectares = farmland()
    random, is_corn = np.random.default_rng(0), truth.labels.reshape(SIDE, SIDE) == 0
    # Corn varies less, so a band that is taken at its expected value makes any pixel look like corn.
    cube = np.where(is_corn, 0, 5) + random.normal(size=(6, SIDE, SIDE)) * np.where(is_corn, 2, 5)
    cube[random.random(cube.shape) < 0.4] = np.nan
    config = RunConfig.create("k-means", changes={"n_clusters": 1}, sample_size=500)
    features = prepare(ArrayScene("cloudy", cube, grid=GRID), config).feature_scene
    settings = SurveySettings(folds=2, pool_below=10)
    found = corn_of(run_survey(features, truth, read_design(features, 24), [config], settings)).regression
    assert abs(found.value - hectares) < 2.5 * found.error


def test_folds_keep_a_classifier_of_noise_from_looking_good():
    _, truth, _ = farmland()
    random = np.random.default_rng(0)
    # Each field has a colour of its own, which says nothing about its cover.
    cube = np.kron(random.normal(size=(4, 15, 15)), np.ones((8, 8))) + random.normal(0, 0.1, (4, SIDE, SIDE))
    scene, method = ArrayScene("noise", cube, grid=GRID), get_method("k-means")
    own, held_out = (
        run_survey(scene, truth, read_design(scene, 24), [RunConfig.create(method)], settings)
        for settings in (SurveySettings(folds=1), SurveySettings())
    )
    assert corn_of(own).relative_efficiency > 2 and corn_of(held_out).relative_efficiency < 1.3


def test_taking_turns_in_a_large_scene_gives_nearly_the_same_count(monkeypatch):
    scene, truth, _ = farmland(noise=7)
    shared = surveyed(scene, truth).counts.classifications[0].in_strata
    monkeypatch.setattr(region, "_MAX_SHARED_PIXELS", 0)
    monkeypatch.setattr(scene, "blocks", lambda: ArrayScene.blocks(scene, 2000))
    in_turns = surveyed(scene, truth).counts.classifications[0].in_strata
    np.testing.assert_allclose(in_turns, shared, atol=30)
    assert in_turns.sum() == pytest.approx(SIDE**2)


def test_cloud_is_prorated_or_outside_as_asked():
    scene, truth, hectares = farmland(cloud=Window(0, 0, 36, SIDE))
    cloudy, outside = surveyed(scene, truth, nodata="cloud"), surveyed(scene, truth)
    found = corn_of(cloudy)
    assert (cloudy.counts.frame.sizes.item(), cloudy.counts.frame.hidden.item()) == (100, 30)
    assert found.prorated == pytest.approx(0.3 * found.direct.value)
    assert abs(found.regression.value - hectares) < 2.5 * found.regression.error
    assert outside.counts.frame.sizes.item() == 70 and not corn_of(outside).prorated
    assert len(outside.counts.segments) == found.strata[0].line.size < 24


def test_polygons_and_both_kinds_of_table_give_the_same_segments(tmp_path):
    scene, boxes = farmland()[0], [(0, 0, 10, 12), (50, 31, 9, 9), (115, 100, 10, 10), (200, 0, 5, 5)]
    shapes = polygons(tmp_path / "s.geojson", [(*box, {"segment": f"s{i}"}) for i, box in enumerate(boxes)])
    in_pixels, on_map = tmp_path / "pixels.csv", tmp_path / "map.csv"
    np.savetxt(in_pixels, boxes, "%d", ",", header="row,column,height,width", comments="")
    edges = [(LEFT + 30 * c, TOP - 30 * (r + h), LEFT + 30 * (c + w), TOP - 30 * r) for r, c, h, w in boxes]
    np.savetxt(on_map, edges, "%d", ",", header="left,bottom,right,top", comments="")
    for path in (shapes, in_pixels, on_map):
        design = read_design(scene, path)
        starts = [tuple(np.argwhere(s.inside)[0] + s.window[:2]) for s in design.segments]
        assert starts == [box[:2] for box in boxes[:3]]
        assert [segment.inside.sum() for segment in design.segments] == [120, 81, 50]
        assert "cover no pixel" in design.notes[-2] and "Cut at the scene's edge" in design.notes[-1]


def test_strata_bound_the_region_and_a_frame_overrides_their_sizes(tmp_path):
    scene, truth, _ = farmland()
    boxes = [(0, 0, 48, SIDE, {"stratum": "North"}), (48, 0, 48, SIDE, {"stratum": "South"})]
    strata = polygons(tmp_path / "strata.geojson", boxes)
    survey = surveyed(scene, truth, read_design(scene, 24, strata))
    corn = truth.labels.reshape(SIDE, SIDE) == truth.class_names.index("Corn")
    assert survey.counts.frame.sizes.tolist() == [40, 40]
    found = [part.regression.value for part in corn_of(survey).strata]
    np.testing.assert_allclose(found, [corn[:48].sum() * 0.09, corn[48:96].sum() * 0.09], rtol=0.01)
    (tmp_path / "frame.csv").write_text("stratum,population_segments\nsouth,44\nnorth,38\n")
    framed = surveyed(scene, truth, read_design(scene, 24, strata, tmp_path / "frame.csv"))
    assert framed.counts.frame.sizes.tolist() == [38, 44]
    with pytest.raises(InputError, match="strata's polygons"):
        read_design(scene, strata)


def test_mixed_pixels_are_those_beside_another_cover():
    classes = np.array([[1, 1, 1, 2, 2, 2, 0, 0]] * 3)
    scene = ArrayScene("strip", np.zeros((1, 3, 8)))
    segment = Segment("1", Window(1, 0, 1, 6), np.ones((1, 6), bool))
    ground = read_segment_pixels(scene, truth_from_labels(classes, scene), [segment], silent)
    assert (ground.mixed.tolist(), ground.unit) == ([False, False, True, True, False, False], "pixels")


def test_thinned_ground_truth_reports_the_same_areas():
    scene, truth, _ = farmland()
    thinned = dataclasses.replace(truth.subset((truth.positions % 2 == 0).all(axis=1)), stride=2)
    np.testing.assert_array_equal(
        surveyed(scene, thinned).counts.reported, surveyed(scene, truth).counts.reported
    )


def test_small_covers_unlabelled_ground_and_a_class_named_other_are_pooled():
    covers, places = pooled_covers(("Oats", "other", "Rice", "Corn"), np.array([4.9, 20, 5, 60.1, 10]), 5)
    assert (covers, places.tolist()) == (("Corn", "Rice", "Other"), [2, 2, 1, 0, 2])


def test_clipping_finds_an_outlier_that_no_single_band_shows():
    along = np.linspace(-1, 1, 200)
    pixels = np.vstack([np.column_stack([along, along + 0.01 * np.cos(np.arange(200))]), [[0.3, -0.3]]])
    assert np.flatnonzero(~inliers(pixels, 3)).tolist() == [200]


def test_unusable_input_and_cancelling():
    scene, truth, _ = farmland()
    with pytest.raises(InputError, match="needs ground truth"):
        surveyed(scene, truth.subset([]))
    with pytest.raises(InputError, match="pool_below"):
        surveyed(scene, truth.subset(slice(None, None, 97)))
    with pytest.raises(InputError, match="neither labels nor neighbours"):
        run_survey(scene, truth, read_design(scene, 24), [RunConfig.create("igscr")])

    def cancel(fraction, message):
        if fraction > 0.3:
            raise Cancelled

    with pytest.raises(Cancelled):
        run_survey(scene, truth, read_design(scene), [KMEANS], progress=cancel)


@pytest.mark.parametrize("nodata", ["cloud", "outside"])
def test_ground_whose_labels_were_lost_under_cloud_is_unknown_and_not_other(nodata):
    scene, truth, hectares = farmland(cloud=Window(0, 0, 54, SIDE))
    # Reading ground truth for a cloudy scene leaves out what lies on nodata.
    truth = truth_from_labels(truth.labels.reshape(SIDE, SIDE) + 1, scene, NAMES)
    survey = surveyed(scene, truth, read_design(scene, 40), nodata=nodata, pool_below=0)
    assert "Other" not in survey.counts.covers
    assert np.ptp(survey.counts.reported.sum(axis=1)) < 1e-9
    expected = hectares if nodata == "cloud" else truth.counts[0] * 0.09
    for total in (corn_of(survey).direct, corn_of(survey).regression):
        assert abs(total.value - expected) < 2.5 * total.error + 5


def test_a_frame_of_other_ground_than_the_scene_is_prorated_or_refused(tmp_path):
    scene, truth, hectares = farmland()
    frame = tmp_path / "frame.csv"
    frame.write_text("population_segments\n200\n")
    survey = surveyed(scene, truth, read_design(scene, 24, frame=frame))
    found = corn_of(survey).regression
    assert survey.counts.frame.hidden.item() == 100 and "prorated" in survey.counts.notes[-1]
    assert abs(found.value - 2 * hectares) < 2.5 * found.error
    frame.write_text("population_segments\n50\n")
    with pytest.raises(InputError, match="room for about 100"):
        surveyed(scene, truth, read_design(scene, 24, frame=frame))


def test_a_region_that_the_scene_does_not_cover_is_reported(tmp_path):
    scene, truth, _ = farmland()
    boxes = [(0, 0, 2 * SIDE, SIDE, {"stratum": "Near"}), (0, 500, 9, 9, {"stratum": "Far"})]
    strata = polygons(tmp_path / "strata.geojson", boxes)
    assert "beyond the scene" in read_design(scene, 24, strata).notes[-1]
    (tmp_path / "frame.csv").write_text("stratum,population_segments\nnear,200\nfar,1\n")
    survey = surveyed(scene, truth, read_design(scene, 24, strata, tmp_path / "frame.csv"))
    assert any("left out" in note and "far" in note for note in survey.counts.notes)
