"""A scene of three plain stripes, and ways to point at views and look at them."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtGui import QColor, QImage, QMouseEvent
from PySide6.QtWidgets import QApplication

from classy_core.pipeline.config import MapConfig
from classy_core.scene.scene import ArrayScene, Grid

LEFT, NO_KEY = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
MEANS = np.array([[10.0, 10, 10], [18, 10, 10], [40, 40, 25]])


@pytest.fixture
def stripes_cube():
    """60 x 90: columns 0-29, 30-59 and 60-89 are one class each. The top left corner is nodata."""
    cube = np.random.default_rng(0).normal(size=(3, 60, 90)) + MEANS.T.repeat(30, axis=1)[:, None]
    cube[:, :6, :6] = np.nan
    return cube


@pytest.fixture
def open_run(empty_state, run_to_end, settle):
    def open_run(scene, config=None):
        entry = run_to_end(scene, config)
        entry.map_config = MapConfig(palette="distinct")
        empty_state.loader.replace([entry])
        settle()
        return empty_state

    return open_run


@pytest.fixture
def stripes(open_run, stripes_cube):
    """The state, with a finished run on the stripes."""
    return open_run(ArrayScene("stripes", stripes_cube, grid=Grid(60, 90, pixel_metres=(20, 20))))


@pytest.fixture
def ids(stripes):
    """The cluster of each stripe, from the left."""
    snapshot = stripes.view_state.value.snapshot
    assert len(snapshot.clusters) == 3
    return [snapshot.ids[place] for place in snapshot.mixture.assign(MEANS)]


@pytest.fixture
def show(qtbot, empty_state, settle):
    def show(view_type, size=(480, 360)):
        view = view_type(empty_state)
        qtbot.addWidget(view)
        view.resize(*size)
        with qtbot.waitExposed(view):
            view.show()
        settle()
        return view

    return show


class User:
    """Positions on a canvas are in its data coordinates. Every action waits for its consequences."""

    def __init__(self, settle):
        self._settle = settle

    def click(self, canvas, point, modifier=NO_KEY):
        self.drag(canvas, [point], modifier)

    def double_click(self, canvas, point):
        self.click(canvas, point)
        self._send(canvas, QMouseEvent.Type.MouseButtonDblClick, point, LEFT)
        self._send(canvas, QMouseEvent.Type.MouseButtonRelease, point, LEFT)
        self._settle()

    def drag(self, canvas, points, modifier=NO_KEY):
        points = [self.on_screen(canvas, point) for point in points]
        self._send(canvas, QMouseEvent.Type.MouseButtonPress, points[0], LEFT, modifier)
        for point in points[1:]:
            self._send(canvas, QMouseEvent.Type.MouseMove, point, Qt.MouseButton.NoButton, modifier)
        self._send(canvas, QMouseEvent.Type.MouseButtonRelease, points[-1], LEFT, modifier)
        self._settle()

    def lasso(self, canvas, left, right, low, high):
        corners = [(left, low), (right, low), (right, high), (left, high)]
        self.drag(canvas, corners, Qt.KeyboardModifier.ShiftModifier)

    def hover(self, canvas, point):
        self._send(canvas, QMouseEvent.Type.MouseMove, point, Qt.MouseButton.NoButton)
        self._settle()

    def pixels(self, widget):
        """(height, width, 3) as rendered."""
        self._settle()
        image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
        return np.array(image.constBits()).reshape(image.height(), image.width(), 4)[..., :3].astype(np.int16)

    def colour(self, canvas, point):
        pixels, position = self.pixels(canvas), self.on_screen(canvas, point).toPoint()
        return QColor(*pixels[position.y(), position.x()].tolist()).name()

    def count(self, widget, colour, tolerance=12):
        """How many rendered pixels have about this colour."""
        channels = zip(np.moveaxis(self.pixels(widget), 2, 0), QColor(colour).getRgb(), strict=False)
        return int(np.all([abs(channel - value) <= tolerance for channel, value in channels], axis=0).sum())

    def on_screen(self, canvas, point):
        return point if isinstance(point, QPointF) else QPointF(*canvas.to_screen(np.array(point, float)))

    def _send(self, canvas, kind, point, button, modifier=NO_KEY):
        position, target = self.on_screen(canvas, point), canvas.viewport()
        event = QMouseEvent(kind, position, target.mapToGlobal(position), button, button, modifier)
        QApplication.sendEvent(target, event)


@pytest.fixture
def user(settle):
    return User(settle)
