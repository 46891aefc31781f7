import threading
from dataclasses import astuple

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt, QTimer

from classy_core.display.layers import (
    CONFIDENCE_COLOURS,
    HIGHLIGHT_COLOUR,
    OUTLIER_COLOUR,
    MapMarkers,
    entry_picture,
)
from classy_core.errors import InputError
from classy_core.grouping.mapper import SpatialFilter
from classy_core.methods.registry import get_method
from classy_core.pipeline.config import RunConfig
from classy_core.scene.scene import ArrayScene, Chunk, nearest_indices
from classy_gui.state.interaction import MapLayer, MapTool
from classy_gui.views.map.canvas import MapCanvas
from classy_gui.views.map.layers import LayerRenderer
from classy_gui.views.map.overlays import MapLegend
from classy_gui.views.map.view import MapView

SPOTS = [(15.5, 30.5), (45.5, 30.5), (75.5, 30.5)]


@pytest.fixture
def view(stripes, show):
    view = show(MapView)
    view.opacity.setValue(100)
    return view


def colours(user, view):
    return [user.colour(view.canvas, spot) for spot in SPOTS]


def choose(box, text):
    box.setCurrentIndex(box.findText(text))


def test_the_map_follows_the_step_the_groups_and_the_styles(stripes, view, ids, user, settle):
    styles = stripes.view_state.value.styles
    assert colours(user, view) == [styles[i].colour for i in ids]
    assert user.colour(view.canvas, (2, 2)) == stripes.theme.colours.background
    stripes.groups.set_count(2)
    settle()
    stripes.groups.recolour(stripes.view_state.value.grouping.index_of(ids[2]), "#123456")
    left, middle, right = colours(user, view)
    assert left == middle != right == "#123456"
    stripes.recolour(ids[0], "#654321")
    choose(view.layer, "Clusters")
    assert colours(user, view)[0] == "#654321" != colours(user, view)[1]
    user.click(view.canvas, SPOTS[0])
    assert stripes.selected_ids == (ids[0],)
    stripes.selection.clear()
    stripes.playback.go_to(0)
    assert len(set(colours(user, view))) == 3, "one cluster would only hide the image"


def test_hiding_swiping_and_opacity_all_bare_the_image(stripes, view, ids, user):
    clusters = colours(user, view)
    view.opacity.setValue(0)
    image = colours(user, view)
    assert not set(image) & set(clusters)
    view.opacity.setValue(100)
    view.swipe.click()
    user.drag(view.canvas, [view.canvas.area().center(), (25, 30)])
    stripes.set_hidden([ids[2]], True)
    assert colours(user, view) == [image[0], clusters[1], image[2]]


def test_bands_and_stretch_change_the_image(view, user):
    choose(view.layer, "Image only")
    view.bands.click()
    choose(view.options.combination, "Grey")
    grey = colours(user, view)
    assert all(colour[1:3] == colour[3:5] == colour[5:] for colour in grey)
    choose(view.options.stretch, "Equalise")
    assert colours(user, view)[1] != grey[1]
    choose(view.options.channels[2], "Band 2")
    assert view.options.combination.currentText() == "Custom"
    view.options.close()


def test_confidence_and_outlier_layers(open_run, stripes_cube, show, user):
    open_run(ArrayScene("stripes", stripes_cube))
    stripes_cube[:, 28:33, 43:48] = 90
    view = show(MapView)
    choose(view.layer, "Confidence")
    assert user.count(view.canvas, CONFIDENCE_COLOURS[-1]) > 80_000
    choose(view.layer, "Outliers")
    user.pixels(view)
    view.opacity.setValue(100)
    assert [colour == OUTLIER_COLOUR for colour in colours(user, view)] == [False, True, False]


def test_a_click_outlines_the_selection_on_the_undimmed_image(qtbot, stripes, view, ids, user):
    view.opacity.setValue(0)
    image = colours(user, view)
    view.opacity.setValue(100)
    user.click(view.canvas, SPOTS[1])
    assert stripes.selected_ids == (ids[1],)
    assert [a == b for a, b in zip(image, colours(user, view), strict=True)] == [True, False, True]
    assert user.count(view.canvas, HIGHLIGHT_COLOUR, 40) > 300
    user.click(view.canvas, SPOTS[0], Qt.KeyboardModifier.ControlModifier)
    assert stripes.selected_ids == (ids[1], ids[0])
    user.click(view.canvas, (2, 2))
    assert stripes.selected_ids == ()


def test_the_overlay_flickers_off_and_comes_back(stripes, view, qtbot, user):
    layer = colours(user, view)
    stripes.map.flicker_requested.emit()
    picture = view.canvas.viewport().grab().toImage()
    assert picture.pixelColor(user.on_screen(view.canvas, SPOTS[0]).toPoint()).name() != layer[0]
    qtbot.waitUntil(lambda: view.canvas.shows_overlay)
    assert colours(user, view) == layer


def test_the_map_goes_to_the_largest_patch_and_then_to_the_next(open_run, show, settle):
    cube = np.random.default_rng(0).normal(size=(2, 120, 120))
    cube[:, 80:100, 10:30] += 30
    cube[:, 10:20, 90:100] += 30
    state = open_run(ArrayScene("ponds", cube))
    canvas = show(MapView).canvas
    state.selection.select([state.view_state.value.cluster_of(np.array([30.0, 30]))])
    for centre in ((20, 90), (95, 15), (20, 90)):
        state.selection.patch_requested.emit()
        settle()
        assert canvas.to_data(canvas.area().center()) == pytest.approx(centre)
        assert canvas.magnification > 6


def test_hover_tells_position_values_and_membership(stripes, stripes_cube, view, ids, user):
    stripes.rename(ids[2], "<b>Maize")
    user.hover(view.canvas, SPOTS[2])
    for part in ("Row 30, column 75", "<b>Maize: 100%", f"{stripes_cube[0, 30, 75]:.4g}"):
        assert part in view.canvas.readout
    user.hover(view.canvas, (2.5, 2.5))
    assert "Nodata" in stripes.selection.hover.value.text


@pytest.mark.parametrize("gesture", ["click", "brush", "rectangle", "polygon"])
def test_a_tool_gets_its_gesture_in_scene_coordinates(qtbot, stripes, view, user, gesture):
    path, got = [(10, 20), (50, 20), (50, 40)], []
    stripes.map.tool.set(MapTool("Tool", "Hint", gesture, got.append, radius=2))
    if gesture in ("brush", "rectangle"):
        user.drag(view.canvas, path)
    else:
        for point in path[: 1 if gesture == "click" else 2]:
            user.click(view.canvas, point)
        if gesture == "polygon":
            user.double_click(view.canvas, path[2])
    np.testing.assert_allclose(
        got, [{"click": path[:1], "rectangle": path[::2]}.get(gesture, path)], atol=0.3
    )
    assert stripes.selected_ids == ()
    qtbot.keyClick(view.canvas, Qt.Key.Key_Escape)
    assert stripes.map.tool.value is None


def test_other_features_put_layers_and_marks_on_the_map(stripes, view, user):
    stripes.map.layers.set(
        {"mine": MapLayer("Mine", lambda tile: np.full((*tile.viewport.shape, 4), (9, 8, 7, 255), np.uint8))}
    )
    stripes.map.layer.set("mine")
    stripes.map.set_markers("dots", MapMarkers(np.array(SPOTS[:1]), ("#ff0000",)))
    user.pixels(view)
    view.opacity.setValue(100)
    assert colours(user, view) == ["#ff0000", "#090807", "#090807"]
    stripes.map.layers.set({})
    user.pixels(view)
    assert view.layer.currentText() == "Groups"


def test_dragging_keys_and_centring_move_the_view(qtbot, stripes, view, user):
    canvas, home = view.canvas, view.canvas.extent()
    user.drag(canvas, [(40, 30), (50, 30), (60, 30)])
    assert canvas.extent().left == pytest.approx(home.left - 20, abs=0.5)
    qtbot.keyClick(canvas, Qt.Key.Key_Plus)
    stripes.selection.centre_requested.emit(10, 70)
    assert canvas.to_data(canvas.area().center()) == pytest.approx((70.5, 10.5))
    qtbot.keyClick(canvas, Qt.Key.Key_0)
    assert canvas.extent() == pytest.approx(home)


class Watched(ArrayScene):
    def read(self, window=None, shape=None):
        block = super().read(window, shape)
        self.reads.append((block[0].size, threading.current_thread()))
        return block


def test_a_large_scene_is_read_only_as_seen_and_sharpens(qtbot, open_run, show, user):
    chequers = (np.indices((1500, 1500)).sum(axis=0) % 2 * 20).astype(np.float32)
    scene = Watched(
        "fine", (chequers + np.random.default_rng(0).standard_normal(chequers.shape, np.float32))[None]
    )
    scene.reads = []
    state = open_run(scene)
    scene.reads.clear()
    canvas = show(MapView).canvas
    state.selection.centre_requested.emit(700, 700)
    assert user.colour(canvas, (700.5, 700.5)) != state.theme.colours.background
    qtbot.waitUntil(lambda: canvas.tile.viewport.step == 1)
    canvas.opacity = 1
    first, second, third = (user.colour(canvas, (x + 0.5, 700.5)) for x in (700, 701, 702))
    assert first == third != second
    assert all(size <= 480 * 360 and thread is not threading.main_thread() for size, thread in scene.reads)


def test_a_slow_file_shows_a_preview_until_it_is_decoded(qtbot, monkeypatch, stripes, user, settle):
    scene, decoded = stripes.document.value.scene, threading.Event()
    read = scene.read
    monkeypatch.setattr(scene, "chunk", Chunk(10, 90, seconds=1))
    monkeypatch.setattr(scene, "read", lambda *where: decoded.wait(60) and read(*where))
    canvas = MapCanvas(stripes.tasks)
    qtbot.addWidget(canvas)
    canvas.resize(480, 360)
    with qtbot.waitExposed(canvas):
        canvas.show()
    canvas.shows_scale = False
    canvas.set_document(stripes.document.value)
    canvas.set_renderer(LayerRenderer(stripes.view_state.value))
    try:
        qtbot.waitUntil(lambda: canvas.up_to_date)
        picture = canvas.viewport().grab().toImage()
        assert canvas.features_at(30, 45) is None, "a preview has no values to tell"
    finally:
        decoded.set()
    sketched = [picture.pixelColor(QPointF(*canvas.to_screen(np.array(s))).toPoint()).name() for s in SPOTS]
    settle()
    assert sketched == [user.colour(canvas, spot) for spot in SPOTS]
    assert len(set(sketched)) == 3
    assert user.colour(canvas, (2, 2)) == stripes.theme.colours.background


def test_linked_canvases_share_pan_and_zoom(stripes, show, user):
    first, second = (show(lambda state: MapCanvas(state.tasks)) for _ in range(2))
    for canvas in (first, second):
        canvas.set_document(stripes.document.value)
        canvas.set_renderer(LayerRenderer(stripes.view_state.value))
    first.link(second)
    second.zoom(3, QPointF(50, 50))
    user.drag(first, [QPointF(200, 200), QPointF(150, 180)])
    assert first.extent() == pytest.approx(second.extent())
    assert np.array_equal(user.pixels(first), user.pixels(second))


def test_a_method_offers_its_regions_as_a_layer(open_run, stripes_cube, show, user):
    method = get_method("hisse")
    open_run(ArrayScene("stripes", stripes_cube), RunConfig(method, method.settings()))
    view = show(MapView)
    choose(view.layer, "Image only")
    image = user.pixels(view.canvas)
    view.layer.setCurrentIndex(view.layer.findData("regions"))
    assert (user.pixels(view.canvas) != image).mean() > 0.1


def test_a_table_has_no_map_and_says_so(open_run, stripes_cube, show):
    open_run(ArrayScene("rows", stripes_cube.reshape(3, -1, 1), is_table=True))
    view = show(MapView)
    assert "table has no map" in view.canvas.message
    assert not view.layer.isEnabled()


def test_a_map_at_rest_sets_no_timer(qtbot, view):
    qtbot.waitUntil(lambda: not any(timer.isActive() for timer in view.findChildren(QTimer)))
    assert view.canvas.up_to_date


def test_a_name_in_the_legend_picks_its_cluster(stripes, view, user):
    user.pixels(view)
    user.click(view.canvas, view.canvas.legend_boxes()[0].center())
    assert stripes.selected_ids == view.canvas.legend.clusters[:1]


def test_a_file_that_fails_is_explained_on_the_map(monkeypatch, stripes, show, user):
    def refuse(*_):
        raise InputError("scene.tif ends too soon.")

    monkeypatch.setattr(stripes.document.value.scene, "read", refuse)
    canvas = show(MapView).canvas
    stripes.playback.go_to(0)
    user.hover(canvas, SPOTS[0])
    assert canvas.problem == "scene.tif ends too soon."
    assert user.pixels(canvas)[8:28, 8:120].min() < 100


@pytest.mark.parametrize("size", [(700, 300), (300, 500)])
@pytest.mark.parametrize("names", [["A", "B"], [f"a long class name {i}" for i in range(70)]])
def test_the_legend_never_covers_the_image_however_far_it_is_zoomed(stripes, show, user, size, names):
    canvas = show(MapView, size).canvas
    canvas.legend = MapLegend(tuple(names), ("#fe00fe",) * len(names))
    canvas.zoom(8, canvas.area().center())
    boxes, area = canvas.legend_boxes(), canvas.area()
    assert len(boxes) > 1 and all(canvas.rect().contains(box.toRect()) for box in boxes)
    assert area.width() * area.height() > 0.65 * canvas.width() * canvas.height()
    rows, columns = np.nonzero((user.pixels(canvas) == (254, 0, 254)).all(axis=2))
    assert len(rows) > 100 and ((rows > area.bottom()) | (columns > area.right())).all()


@pytest.mark.parametrize("zoomed", [False, True])
def test_the_default_layer_is_the_smoothed_map_as_exported(qtbot, open_run, show, user, settle, zoomed):
    """Thinned, and zoomed in, the pixels that were read lack the neighbours that smoothing needs."""
    cube = np.random.default_rng(0).normal(size=(2, 400, 400)).astype(np.float32)
    cube[0] += 2.5 * ((np.indices((400, 400)) // 9).sum(axis=0) % 2)
    state = open_run(ArrayScene("speckled", cube), RunConfig.create("k-means", changes={"n_clusters": 2}))
    state.groups.set_count(2)
    state.groups.set_spatial_filter(SpatialFilter(1.0, 12))
    view = show(MapView, (330, 300))
    if zoomed:
        state.selection.centre_requested.emit(200, 200)
    qtbot.waitUntil(lambda: (view.canvas.tile.viewport.step == 1) == zoomed)
    settle()
    view_state, (window, shape) = state.view_state.value, astuple(view.canvas.tile.viewport)
    shown = np.ix_(
        *(
            start + nearest_indices(length, count)
            for start, length, count in zip(window[:2], window[2:], shape, strict=True)
        )
    )
    clusters, exported = (labels[shown] for labels in view_state.group_mapper.classify(cube))
    drawn = view.canvas.rendered_by(view.canvas.tile)[0]
    assert np.array_equal(drawn, entry_picture(exported, view_state.legend()))
    assert (exported != view_state.group_mapper.indices[clusters]).mean() > 0.03
    row, column = np.argwhere(exported != view_state.group_mapper.indices[clusters])[50]
    if zoomed:
        point = (window[1] + column + 0.5, window[0] + row + 0.5)
        assert user.colour(view.canvas, point) == view_state.grouping.colours[exported[row, column]]
        user.click(view.canvas, point)
        assert state.selected_groups == (exported[row, column],)
