"""How soon the map of a full scene and a scatter plot of a million points answer a pan, a zoom or a scrub."""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from PySide6.QtCore import QPointF
from PySide6.QtWidgets import QApplication
from rasterio.transform import from_origin

from classy_core.job import prepare
from classy_core.parallel import single_threaded_blas
from classy_core.run import Run
from classy_core.scene.reading import read_scene
from classy_core.scene.samples import load_sample
from classy_core.scene.scene import Scene
from classy_gui.state.app_state import AppState
from classy_gui.state.document import Document, Plan
from classy_gui.state.runs import RunEntry
from classy_gui.views.canvas import Canvas
from classy_gui.views.map_view import MapView
from classy_gui.views.scatter_view import ScatterView

_SIZE = (620, 560)
_TILE = 512
# Longer than any view waits before it sharpens its picture.
_QUIET_SECONDS = 0.25


def main(quick: bool = False) -> None:
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    application = QApplication.instance() or QApplication([])
    side, points, repeats = (1200, 150_000, 2) if quick else (7800, 1_000_000, 10)
    print(
        f"| View at {_SIZE[0]} x {_SIZE[1]} | Action | First picture, ms | Sharp, ms | Sharp, longest, ms |"
    )
    print("|---|---|---|---|---|")
    with (
        single_threaded_blas(),
        tempfile.TemporaryDirectory() as folder,
        read_scene(_write_scene(Path(folder) / "scene.tif", side)) as scene,
    ):
        state = _finished(scene, points)
        _measure(state, MapView(state), f"Map, {side:,} x {side:,} x 6, no overviews", repeats)
        _measure(state, ScatterView(state), f"Scatter plot, {points:,} points", repeats)
        state.close()
    application.processEvents()


def _write_scene(path: Path, side: int) -> Path:
    """Indian Pines over and over, with noise, as a tiled and compressed GeoTIFF."""
    cube, random = load_sample("indian-pines").scene.read(), np.random.default_rng(0)
    layout = {"tiled": True, "blockxsize": _TILE, "blockysize": _TILE, "compress": "deflate", "zlevel": 1}
    place = {"crs": "EPSG:32616", "transform": from_origin(400_000, 4_500_000, 30, 30)}
    with rasterio.open(path, "w", "GTiff", side, side, len(cube), dtype="uint16", **layout, **place) as file:
        for _, window in file.block_windows():
            rows, columns = (np.arange(*span) // 4 % cube.shape[1] for span in window.toranges())
            block = cube[:, rows[:, None], columns].astype(np.uint16)
            file.write(block + random.integers(0, 16, block.shape, np.uint16), window=window)
    return path


def _finished(scene: Scene, points: int) -> AppState:
    """A run that was fitted on the usual sample, shown with one of so many points."""
    plan, state = Plan.default(), AppState()
    run = Run.start(plan.method, prepare(scene, plan.method).sample, plan.settings)
    run.finish()
    large, last = prepare(scene, plan.method, sample_size=points), len(run.moments) - 1
    shown = Run(plan.method, large.sample, run.moments)
    state.opening.replace([RunEntry("Run", Document(large), shown, step=last, reached=last)])
    return state


def _measure(state: AppState, view: MapView | ScatterView, title: str, repeats: int) -> None:
    canvas, entry = view.canvas, state.runs.current
    assert entry is not None
    view.resize(*_SIZE)
    opening = _times(state, canvas, view.show, lambda: _drawn(view) is not None)
    _print_row(title, "Open", [opening])
    _print_row("", "Scrub", [_scrub(state, view, entry.reached - back - 1) for back in range(repeats)])
    actions: dict[str, Callable[[], None]] = {
        "Zoom in": lambda: canvas.zoom(1, canvas.area().center()),
        "Pan": lambda: canvas.pan(QPointF(60, 40)),
    }
    for name, act in actions.items():
        _print_row("", name, [_times(state, canvas, act, lambda: True) for _ in range(repeats)])
    view.close()
    state.playback.go_to(entry.reached)


def _scrub(state: AppState, view: MapView | ScatterView, step: int) -> tuple[float, float]:
    before = _drawn(view)
    return _times(state, view.canvas, lambda: state.playback.go_to(step), lambda: _drawn(view) is not before)


def _drawn(view: MapView | ScatterView) -> object:
    """Something that changes whenever the view has a new picture of the clusters."""
    return view.canvas.painted_by if isinstance(view, MapView) else view.canvas.frame


def _times(
    state: AppState, canvas: Canvas, act: Callable[[], object], answered: Callable[[], bool]
) -> tuple[float, float]:
    """Seconds until the first paint with an answer, and until the last piece of background work ended."""
    started = time.perf_counter()
    act()
    while not answered():
        _turn()
    canvas.viewport().repaint()
    first = busy = time.perf_counter()
    while time.perf_counter() - busy < _QUIET_SECONDS:
        was_idle = state.tasks.idle
        _turn()
        busy = busy if was_idle and state.tasks.idle else time.perf_counter()
    return first - started, busy - started


def _turn() -> None:
    QApplication.processEvents()
    time.sleep(0.001)


def _print_row(title: str, action: str, times: list[tuple[float, float]]) -> None:
    first, sharp = zip(*times, strict=True)
    figures = (statistics.median(first), statistics.median(sharp), max(sharp))
    print(f"| {title} | {action} | " + " | ".join(f"{1000 * value:.0f}" for value in figures) + " |")


if __name__ == "__main__":
    main()
