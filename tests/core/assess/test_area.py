import numpy as np
import pyproj
import pytest

from classy_core.assess.area import count_block, stratified_estimate
from classy_core.scene.geometry import pixel_areas
from classy_core.scene.scene import ControlPoint, Grid, Window

COUNTS = np.array([(66, 0, 5, 4), (0, 55, 8, 12), (1, 0, 153, 11), (2, 1, 9, 313)])
MAPPED = np.array([200_000, 150_000, 3_200_000, 6_450_000])


def hectares(grid):
    return count_block(np.zeros((grid.height, grid.width), int), grid, grid.whole, 1).hectares[0]


def test_the_worked_example_of_olofsson():
    estimate, total = stratified_estimate(MAPPED, COUNTS), MAPPED.sum() * 0.09
    assert estimate.shares * total == pytest.approx([21_157.8, 11_686.2, 285_769.9, 581_386.2], abs=0.06)
    assert estimate.errors * total == pytest.approx([3141.7, 1916.2, 7913.2, 8307.0], abs=0.06)
    assert estimate.margins == pytest.approx(1.96 * estimate.errors, rel=1e-4)
    hits = np.column_stack([COUNTS.sum(axis=1) - np.diag(COUNTS), np.diag(COUNTS)])
    assert stratified_estimate(MAPPED, hits).shares[1] == pytest.approx(0.9465, abs=5e-5)


@pytest.mark.parametrize(("accuracy", "highest"), [(0.7, 0.965), (0.85, 0.965), (0.98, 1)])
def test_intervals_cover_the_truth(accuracy, highest):
    rng, weights = np.random.default_rng(0), np.array([0.5, 0.3, 0.2])
    fractions = np.where(np.eye(3), accuracy, (1 - accuracy) / 2)
    estimates = [stratified_estimate(weights, rng.multinomial([100, 60, 49], fractions)) for _ in range(1500)]
    coverage = np.mean([np.abs(e.shares - weights @ fractions) <= e.margins for e in estimates], axis=0)
    assert (coverage > 0.93).all() and (coverage <= highest).all()


def test_strata_with_one_pixel_or_none_widen_the_interval():
    counts = np.array([(30, 2, 0), (0, 1, 0), (0, 0, 0)])
    estimate = stratified_estimate(np.array([0.8, 0.1, 0.1]), counts, np.eye(3))
    assert estimate.shares == pytest.approx([0.75, 0.15, 0.1])
    assert estimate.undersampled_share == pytest.approx(0.2) and estimate.errors[2] >= 0.05


@pytest.mark.parametrize(
    ("grid", "expected"),
    [
        (Grid(10, 10, (30, 0, 500_000, 0, -30, 5e6), "EPSG:32633"), 9),
        (Grid(10, 10, (24, 18, 500_000, 18, -24, 5e6), "EPSG:32633"), 9),
        (Grid(10, 10, (100, 0, 1e6, 0, -100, 2e5), "EPSG:2263"), 9.290341),
        (Grid(10, 10, (2, 0, 0, 0, -2, 0), 'LOCAL_CS["site",UNIT["metre",1]]'), 0.04),
        (Grid(10, 10, (30, 0, 0, 0, -30, -1e6), "+proj=sinu +R=6371007"), 9),
        (Grid(10, 10, pixel_metres=(57, 79)), 45.03),
        (
            Grid(
                10,
                10,
                None,
                "EPSG:32633",
                tuple(ControlPoint(r, c, 5e5 + 30 * c, -30 * r) for r in (0, 9) for c in (0, 9)),
            ),
            9,
        ),
    ],
    ids=["UTM", "rotated", "feet", "local", "custom", "no CRS", "control points"],
)
def test_area_on_flat_grids(grid, expected):
    assert hectares(grid) == pytest.approx(expected)


def test_area_in_degrees_and_in_web_mercator_is_the_area_on_the_ground():
    world = Grid(720, 360, (1, 0, -180, 0, -0.25, 90), "EPSG:4326")
    assert hectares(world) == pytest.approx(51_006_562_172, rel=1e-4)
    for grid in (
        Grid(300, 200, (1e-3, 0, 20, 0, -1e-3, 61), "EPSG:4326"),
        Grid(300, 200, (100, 0, 2e6, 0, -100, 8e6), "EPSG:3857"),
    ):
        a, _, c, _, e, f = grid.transform
        corners = c + a * np.array([0, 200, 200, 0]), f + e * np.array([0, 0, 300, 300])
        degrees = pyproj.Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(*corners)
        on_ground = abs(pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*degrees)[0])
        assert hectares(grid) == pytest.approx(on_ground / 1e4, rel=1e-4)


@pytest.mark.parametrize("easting", [-900_000, 55_000, 62_000, 500_000, 930_000, 1_100_000])
@pytest.mark.parametrize(("code", "northing"), [(32614, 4e6), (32760, 9.9e6), (32661, 2e6)])
def test_a_utm_zone_has_the_same_areas_with_or_without_its_code(code, northing, easting):
    crs, transform = pyproj.CRS(code), (30, 0, easting, 0, -30, northing)
    named = [Grid(40, 50, transform, crs.to_wkt(version)) for version in ("WKT1_GDAL", "WKT2_2019")]
    expected = hectares(Grid(40, 50, transform, f"EPSG:{code}"))
    assert [hectares(grid) for grid in named] == pytest.approx([expected] * 2, rel=1e-9)


def test_an_unknown_pixel_size_gives_no_area():
    for grid in (Grid(5, 5), Grid(5, 5, (1, 0, 0, 0, -1, 0)), Grid(5, 5, (1, 0, 0, 0, -1, 0), "nonsense")):
        assert pixel_areas(grid, grid.whole) is None


def test_blocks_add_up_and_an_absent_class_is_zero():
    grid = Grid(60, 40, (0.5, 0, 0, 0, -0.5, 70), "EPSG:4326")
    labels = np.random.default_rng(0).integers(-1, 2, (60, 40))
    whole = count_block(labels, grid, grid.whole, 3)
    top, bottom = (
        count_block(labels[w.slices], grid, w, 3) for w in (Window(0, 0, 7, 40), Window(7, 0, 53, 40))
    )
    assert (top + bottom).hectares == pytest.approx(whole.hectares)
    assert (top + bottom).pixels.tolist() == [(labels == 0).sum(), (labels == 1).sum(), 0]
