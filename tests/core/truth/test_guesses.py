"""Files in which a reader has to guess: the right value, a note that names the guess, and its override."""

import json

import numpy as np
import pyogrio
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import classy_core as classy
from classy_core.errors import InputError
from classy_core.notes import sort_notes
from classy_core.tables.table import column_from_values
from classy_core.truth.class_field import choose_class_field
from classy_core.truth.point_tables import _angles
from classy_core.truth.reading import read_truth
from tests.core.truth.test_reading import in_degrees, on_map, scene_on, write_raster, write_shapes

pytestmark = pytest.mark.filterwarnings("ignore:.*(crs|Layer name).*")

SCENE = scene_on()
BOXES = [on_map(shapely.box(2 + 8 * i, 2, 7 + 8 * i, 8)) for i in range(6)]
NAMES = ["water", "forest", "crop"] * 2
CODES = [1, 2, 3] * 2
WRONG = [1, 2, 2, 1, 3, 3]


def codes_by_name(truth):
    return {entry.name: entry.code for entry in truth.classes}


def chosen(**columns):
    choice = choose_class_field([column_from_values(*item) for item in columns.items()], None, "t")
    return choice.column.name, sort_notes(choice.notes)


@pytest.mark.parametrize(
    ("mapped", "reference"),
    [("Classified", "GrndTruth"), ("map_class", "ref"), ("class", "reference"), ("predicted", "actual"),
     ("classification", "landcover"), ("RASTERVALU", "field_obs"), ("stratum", "label"), ("class", "y_true")],
)  # fmt: skip
def test_a_reference_column_is_preferred_to_a_maps(mapped, reference):
    name, notes = chosen(**{mapped: WRONG, reference: CODES})
    assert name == reference and mapped in notes.guesses[0] and not notes.warnings


def test_a_parcel_reference_is_no_reference_column():
    assert chosen(ref=[11, 12, 13, 14, 15, 16], crop=NAMES)[0] == "crop"


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"Classified": WRONG, "GrndTruth": [-1] * 6}, "a map's classes"),
        ({"crop_2020": NAMES, "crop_2021": [*NAMES[:0:-1], "crop"]}, "as likely"),
        ({"name": [f"plot {i}" for i in range(30)]}, "30 different values"),
    ],
)
def test_a_doubtful_field_is_a_warning(columns, reason):
    [text] = chosen(**columns)[1].warnings
    assert reason in text and "--truth-field" in text


def test_too_many_classes_are_counted():
    with pytest.raises(InputError, match="600 different values in the field class"):
        chosen(**{"class": [f"c{i}" for i in range(600)], "district": ["a", "b"] * 300})


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("MC_ID", "MC_info"),
        ("Class", "Type"),
        ("id", "name"),
        ("Classvalue", "Classname"),
        ("gridcode", "lu"),
    ],
)
def test_codes_and_names_are_both_kept(tmp_path, code, name):
    path = write_shapes(tmp_path / "t.gpkg", BOXES, **{"year": [2020] * 6, code: CODES, name: NAMES})
    truth = read_truth(path, SCENE)
    assert codes_by_name(truth) == {"water": 1, "forest": 2, "crop": 3}
    assert read_truth(path, SCENE, truth.class_field).classes == truth.classes


def test_an_esri_attribute_table_names_and_colours_a_raster(tmp_path):
    path = write_raster(tmp_path / "t.tif", np.repeat([[7], [3]], 1000).reshape(40, 50).astype(np.uint8))
    values = {"Value": [3, 7], "COLOR": ["a", "b"], "Class_name": ["soil", "łąka"], "Red": [1.0, 0]}
    values |= {"Green": [0, 1.0], "Blue": [0.0, 0]}
    arrays = [np.array(v, object if isinstance(v[0], str) else None) for v in values.values()]
    pyogrio.raw.write(tmp_path / "t.tif.vat.dbf", None, arrays, list(values), driver="ESRI Shapefile")
    assert [(c.code, c.name, c.colour) for c in read_truth(path, SCENE).classes] == [
        (3, "soil", "#ff0000"),
        (7, "łąka", "#00ff00"),
    ]


@pytest.mark.parametrize("area", ["study_area", "district"])
@pytest.mark.parametrize("attribute", ["class", "id", "name"])
def test_a_layer_for_each_class_is_read_without_the_study_area(tmp_path, area, attribute):
    path = write_shapes(tmp_path / "t.gpkg", [on_map(shapely.box(0, 0, 50, 40))], layer=area, name=["here"])
    for i, name in enumerate(NAMES[:3]):
        values = {"class": [name] * 2, "id": [1, 2], "name": [f"site {i}", f"site {i + 3}"]}[attribute]
        shapes = BOXES[i::3] if i else [in_degrees(shapely.box(x, 2, x + 5, 8)) for x in (2, 26)]
        write_shapes(path, shapes, "EPSG:32633" if i else "EPSG:4326", name, **{attribute: values})
    truth = read_truth(path, SCENE)
    assert (truth.class_names, truth.counts.tolist()) == (("crop", "forest", "water"), [60] * 3)
    assert f"and not {area}" in sort_notes(truth.notes).guesses[0]
    assert read_truth(path, SCENE, truth.class_field, layers=truth.layers).classes == truth.classes
    assert read_truth(path, SCENE, layers=["water", "crop"]).class_names == ("crop", "water")


def test_of_layers_with_the_same_classes_one_is_read(tmp_path):
    path = write_shapes(tmp_path / "t.gpkg", BOXES[:3], layer="validation", crop=NAMES[:3])
    write_shapes(path, BOXES[3:], layer="fields", crop=NAMES[:3])
    truth = read_truth(path, SCENE)
    assert truth.layers == ("fields",) and not sort_notes(truth.notes).warnings
    write_shapes(path, BOXES[3:], layer="fields_2019", crop=NAMES[:3])
    assert "--truth-layer" in sort_notes(read_truth(path, SCENE).notes).warnings[0]
    with pytest.raises(InputError, match="Choose from: validation, fields"):
        read_truth(path, SCENE, layers=["roads"])


@pytest.mark.parametrize("suffix", [".shp", ".geojson"])
def test_a_guessed_code_page_is_a_warning_and_can_be_set(tmp_path, suffix):
    path = write_shapes(tmp_path / f"t{suffix}", BOXES[:2], "EPSG:32633", crop=["AAAA", "Las"])
    text = path.with_suffix(".dbf") if suffix == ".shp" else path
    text.write_bytes(text.read_bytes().replace(b"AAAA", "Řepa".encode("cp852")))
    path.with_suffix(".cpg").unlink(missing_ok=True)
    with pytest.warns(UserWarning, match="code page"):
        classy.read_truth(path, SCENE)
    truth = classy.read_truth(path, SCENE, encoding="852")
    assert truth.class_names == ("Las", "Řepa") and not truth.notes
    with pytest.raises(InputError, match="no code page named"):
        classy.read_truth(path, SCENE, encoding="zip")


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599), st.sampled_from("EW"))
def test_every_spelling_of_an_angle(degrees, minutes, tenths, letter):
    seconds, sign = tenths / 10, -1 if letter == "W" else 1
    value = degrees + minutes / 60 + seconds / 3600
    texts = [
        f"{degrees}°{minutes}′{seconds}″{letter}",
        f"{degrees}º {minutes:02}' {seconds}'' {letter}",
        f"{letter} {degrees} {minutes} {seconds}".replace(".", ","),
        f"{degrees}d{minutes}m{seconds}s{letter}",
        f"{'-' * (sign < 0)}{degrees}:{minutes}:{seconds}",
        f"{letter}{degrees}°{minutes + seconds / 60:.7f}'",
        f"{value:.8f}{letter.lower()}",
        f"{sign * value:.8f}°".replace("-", "−"),
    ]
    assert _angles(column_from_values("lon", texts))[0] == pytest.approx(sign * value, abs=1e-7)


def test_what_is_no_angle_is_no_position():
    texts = ["40°61'N", "40.5°30'N", "-40°N", "N40°S", "north", "40°30'15\"X", "4038"[:2] + "°" * 2]
    assert np.isnan(_angles(column_from_values("lat", texts))[0]).all()
    assert _angles(column_from_values("lat", ["33 30 0 S", "33d30m0s"]))[0].tolist() == [-33.5, 33.5]


def test_points_are_found_however_their_coordinates_are_given(tmp_path):
    points = [(in_degrees(shapely.Point(x + 0.5, 4.5)), name) for x, name in ((3, "a"), (9, "b"))]
    lines = {
        "letters.csv": ["lon,lat,class", *(f"{p.y}°N,{p.x}°E,{name}" for p, name in points)],
        "swapped.csv": ["lon,lat,class", *(f"{p.y},{p.x},{name}" for p, name in points)],
        "t.gpx": [
            '<gpx xmlns="http://www.topografix.com/GPX/1/1">',
            *(f'<wpt lat="{p.y}" lon="{p.x}"><name>0{p.x}</name><type>{n}</type></wpt>' for p, n in points),
            "<trk><name>walk</name></trk></gpx>",
        ],
    }
    for name, content in lines.items():
        (tmp_path / name).write_text("\n".join(content), "utf-8")
        truth = read_truth(tmp_path / name, SCENE)
        assert (truth.class_names, truth.positions.tolist()) == (("a", "b"), [[4, 3], [4, 9]])
        assert ["swapped" in text for text in sort_notes(truth.notes).warnings] == [True] * ("swap" in name)


def test_unclosed_rings_are_closed_and_collapsed_ones_left_out(tmp_path):
    a, b = (list(in_degrees(shapely.box(x, 2, x + 5, 8)).exterior.coords) for x in (2, 20))
    geometries = [
        {"type": "Polygon", "coordinates": [a[:-1], [a[0]] * 4]},
        {"type": "MultiPolygon", "coordinates": [[b], [[a[0]] * 4]]},
        {"type": "Polygon", "coordinates": [[b[0], b[1]]]},
        {"type": "LineString", "coordinates": [b[0], b[0]]},
    ]
    features = [{"geometry": g, "properties": {"class": c}} for g, c in zip(geometries, "abaa", strict=True)]
    (tmp_path / "t.geojson").write_text(json.dumps({"features": features}))
    truth = read_truth(tmp_path / "t.geojson", SCENE)
    assert truth.counts.tolist() == [30, 30] and "collapsed to no area or length: 2 of 4" in truth.notes[0]


def test_masked_pixels_have_no_label():
    codes = np.repeat([[1], [2], [255], [2]], 500).reshape(40, 50).astype(np.uint8)
    for values in (codes, codes[None], codes.ravel()):
        truth = classy.read_truth(np.ma.masked_equal(values, 255), SCENE)
        assert (truth.class_names, truth.counts.tolist()) == (("1", "2"), [500, 950])


def test_an_id_that_repeats_is_a_class_code(tmp_path):
    path = write_shapes(tmp_path / "t.gpkg", [on_map(shapely.box(0, 0, 50, 40))], layer="aoi", id=[1])
    write_shapes(path, BOXES, layer="fields", id=CODES)
    assert read_truth(path, SCENE).class_names == ("1", "2", "3")
    for code, name in enumerate(("water", "soil"), 7):
        path = write_shapes(tmp_path / "u.gpkg", BOXES[code - 7 :: 3], layer=name, id=[code] * 2)
    assert codes_by_name(read_truth(path, SCENE)) == {"water": 7, "soil": 8}


def test_a_slip_between_names_and_codes_is_a_warning(tmp_path):
    path = write_shapes(
        tmp_path / "t.gpkg", BOXES, crop_code=CODES, crop=[*NAMES[:4], "ｆｏｒｅｓｔ.", "crop"]
    )
    assert codes_by_name(read_truth(path, SCENE)) == {"water": 1, "forest": 2, "crop": 3}
    path = write_shapes(tmp_path / "u.gpkg", BOXES, crop_code=CODES, crop=[*NAMES[:4], "forrest", "crop"])
    assert "forrest with 2" in " ".join(sort_notes(read_truth(path, SCENE, "crop").notes).warnings)


def test_of_several_maps_of_one_place_the_first_is_read(tmp_path):
    path = write_shapes(tmp_path / "t.gpkg", BOXES, layer="classes", name=NAMES)
    write_shapes(path, BOXES, layer="clusters", name=list("ABCABC"))
    assert read_truth(path, SCENE).layers == ("classes",)


@pytest.mark.parametrize("option", ["mask", "area"])
def test_the_layer_that_is_taken_for_a_mask_or_an_area_is_named(tmp_path, option):
    for layer, shapes in (("lakes", BOXES[:1]), ("towns", BOXES[1:])):
        path = write_shapes(tmp_path / "places.gpkg", shapes, layer=layer, id=[1] * len(shapes))
    raster = write_raster(tmp_path / "scene.tif", np.random.default_rng(0).normal(size=(40, 50)))
    notes = sort_notes(classy.read_scene(raster, **{option: path}).notes)
    assert "only the first, lakes, is used" in notes.warnings[0]


@pytest.mark.parametrize("option", ["mask", "area"])
def test_a_mask_or_an_area_may_span_the_world_and_hold_collapsed_polygons(tmp_path, option):
    raster = write_raster(tmp_path / "scene.tif", np.random.default_rng(0).normal(size=(40, 50)))
    lake = in_degrees(shapely.box(10, 10, 20, 30))
    land = shapely.Polygon(shapely.box(-170, -80, 170, 80).exterior, [lake.exterior])
    speck = shapely.Polygon([lake.centroid.coords[0]] * 4)
    path = write_shapes(tmp_path / "land.gpkg", [land, speck], "EPSG:4326", id=[1, 2])
    assert len(classy.read_scene(raster, **{option: path}).pixels()) == 2000 - 200
    ocean = shapely.Polygon(land.exterior, [lake.buffer(1).exterior])
    with pytest.raises(InputError, match=r"lies outside|does not overlap"):
        classy.read_scene(
            raster, **{option: write_shapes(tmp_path / "sea.gpkg", [ocean], "EPSG:4326", id=[1])}
        )


def test_the_variable_that_is_taken_for_the_labels_is_named(tmp_path):
    codes = np.arange(2000).reshape(40, 50) % 3 + 1
    savemat(path := tmp_path / "split.mat", {"test_gt": codes, "train_gt": codes + 3})
    guessed, chosen = (read_truth(path, scene_on(), field) for field in (None, "train_gt"))
    assert "the variable test_gt, not train_gt" in sort_notes(guessed.notes).guesses[0]
    assert (chosen.class_field, chosen.class_names) == ("train_gt", ("4", "5", "6"))
    assert not sort_notes(chosen.notes).guesses
