"""A survey's design on a scene: its segments, strata and area frame, read from polygons or tables."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.scene.scene import Grid, Scene, Window
from classy_core.scene.source import PIXEL_CRS, VECTOR_SUFFIXES
from classy_core.scene.vectors import read_layers
from classy_core.survey.count_tables import (
    STRATUM_NAMES,
    amounts,
    read_frame,
    segment_names,
    stratum_column,
    stratum_key,
)
from classy_core.survey.estimates import WHOLE_REGION, AreaFrame
from classy_core.survey.segments import Segment, Strata, draw_segments, rasterise_window
from classy_core.survey.settings import SurveySettings
from classy_core.tables import Table, is_table_file, read_table
from classy_core.tables.table import listed, listed_lines
from classy_core.text import pluralize
from classy_core.truth.class_field import choose_class_field
from classy_core.truth.rasterise import to_pixel_coordinates

DRAWN_SEGMENTS = 30

# The segments' pixels are held in memory.
_MAX_PIXELS = 4_000_000
_PIXEL_BOX = (
    ("row", "first row"),
    ("column", "col", "first column"),
    ("height", "rows"),
    ("width", "columns"),
)
_MAP_BOX = (
    ("left", "xmin", "west"),
    ("bottom", "ymin", "south"),
    ("right", "xmax", "east"),
    ("top", "ymax", "north"),
)


@dataclass(frozen=True, eq=False)
class SurveyDesign:
    segments: tuple[Segment, ...]
    strata: Strata | None = None
    frame: AreaFrame | None = None
    """Gives each stratum's number of segments. Without it, that is its area over its segments' mean area."""
    notes: tuple[str, ...] = ()


def read_design(
    scene: Scene,
    segments: Path | int = DRAWN_SEGMENTS,
    strata: Path | None = None,
    frame: Path | None = None,
    stratum_field: str | None = None,
    seed: int = 0,
) -> SurveyDesign:
    """`segments` is a file, or how many to draw at random."""
    if scene.is_table:
        raise InputError(f"{scene.name} is a table, and segments need a map. Open a raster.")
    notes: list[str] = []
    if isinstance(segments, int):
        chosen = draw_segments(scene.grid, segments, seed)
        side = chosen[0].window.width
        notes.append(f"{pluralize(len(chosen), 'segment')} of {side} × {side} pixels were drawn at random.")
    else:
        attributes, shapes, inside = _polygons(segments, scene, notes)
        named = attributes.find(*filter(None, (stratum_field, *STRATUM_NAMES)))
        if strata is None and named and len(set(named.texts.tolist())) > 1:
            raise InputError(
                f"{segments} puts the segments in strata, but nothing says where those lie in the scene. "
                "Give the strata's polygons too."
            )
        chosen = _segments(attributes, shapes, inside, scene.grid, notes)
    divided = _strata(strata, scene, stratum_field, notes) if strata else None
    sizes = read_frame(read_table(frame), strata is not None, stratum_field)[0] if frame else None
    return SurveyDesign(chosen, divided, sizes, tuple(notes))


def _polygons(path: Path, scene: Scene, notes: list[str]) -> tuple[Table, Any, Mask]:
    """The attributes, the shapes in (column, row), and which of them reach the scene."""
    if not path.is_file():
        raise InputError(f"{path} is not a file on this computer. Check its path.")
    if path.suffix.lower() in VECTOR_SUFFIXES:
        layers = [layer for layer in read_layers(path) if (shapely.get_dimensions(layer.shapes) == 2).any()]
        if not layers:
            raise InputError(f"{path} holds no polygons. Choose a file with the outlines.")
        layer = layers[0]
        notes += [f"{path.name}: of its layers, {layer.name} was read."] * (len(layers) > 1)
        table = Table(path, layer.columns, np.arange(1, len(layer.shapes) + 1), True)
        shapes, crs = layer.shapes, layer.crs
    elif is_table_file(path):
        table = read_table(path)
        shapes, crs = _rectangles(table)
    else:
        raise InputError(
            f"{path} is neither polygons nor a table. Use GeoPackage, Shapefile, GeoJSON or CSV."
        )
    is_polygon = shapely.get_dimensions(shapes) == 2
    shapes, inside, assumed = to_pixel_coordinates(np.where(is_polygon, shapes, None), crs, scene.grid)
    if not inside.any():
        raise InputError(f"{path} lies wholly outside {scene.name}. Check its coordinates and their CRS.")
    notes += [f"{path.name}: {note}" for note in (*table.notes, assumed) if note]
    return table, shapes, inside


def _rectangles(table: Table) -> tuple[Any, str | None]:
    in_pixel, on_map = ([c for names in box if (c := table.find(*names))] for box in (_PIXEL_BOX, _MAP_BOX))
    if len(in_pixel) == 4:
        row, column, height, width = (amounts(table, found) for found in in_pixel)
        return shapely.box(column, row, column + width, row + height), PIXEL_CRS
    if len(on_map) < 4:
        raise InputError(
            f"{table.path} does not say where its segments lie. Give the columns row, column, height and "
            "width in pixels, or left, bottom, right and top. A table of classified pixels needs no scene."
        )
    edges = np.array([found.numbers for found in on_map])
    if (blank := np.isnan(edges).any(axis=0)).any():
        raise InputError(
            f"{table.path}, {listed_lines(table.lines[blank])}: an edge is not a number. Give all four."
        )
    return shapely.box(*edges), None


def _segments(table: Table, shapes: Any, inside: Mask, grid: Grid, notes: list[str]) -> tuple[Segment, ...]:
    names, segments, missed, cut, room = segment_names(table), [], [], [], _MAX_PIXELS
    for i, name in enumerate(names):
        window = _window(shapes[i], grid) if inside[i] else Window(0, 0, 0, 0)
        room -= window.height * window.width
        if room < 0:
            raise InputError(
                f"The segments of {table.path} span over {_MAX_PIXELS:,} pixels. Give only the sampled ones."
            )
        mask = (
            rasterise_window(shapes[i : i + 1], np.zeros(1, int), window) == 0
            if min(window[2:])
            else np.zeros(0, bool)
        )
        if not mask.any():
            missed.append(name)
            continue
        segments.append(Segment(name, window, mask, shapes[i]))
        cut += [name] * bool(_overhangs(shapes[i], grid))
    if missed:
        notes.append(f"Left out, because they cover no pixel of the scene: segments {listed(missed)}.")
    if cut:
        notes.append(f"Cut at the scene's edge: segments {listed(cut)}.")
    if len(segments) < 2:
        raise InputError(f"{table.path} has fewer than two segments in the scene. A survey needs more.")
    return tuple(segments)


def _overhangs(shapes: Any, grid: Grid) -> Mask:
    """Whether each shape reaches more than a pixel beyond the scene."""
    left, top, right, bottom = shapely.bounds(shapes).T
    return (left < -1) | (top < -1) | (right > grid.width + 1) | (bottom > grid.height + 1)


def _window(shape: Any, grid: Grid) -> Window:
    left, top, right, bottom = np.clip(shape.bounds, 0, (grid.width, grid.height) * 2)
    row, column = math.floor(top), math.floor(left)
    return Window(row, column, math.ceil(bottom) - row, math.ceil(right) - column)


def _strata(path: Path, scene: Scene, field: str | None, notes: list[str]) -> Strata:
    table, shapes, inside = _polygons(path, scene, notes)
    column = stratum_column(table, field)
    if column is None:
        column = choose_class_field(table.columns, None, str(path)).column
        notes.append(f"{path.name}: the strata are named by {column.name}.")
    if _overhangs(shapes, scene.grid).any():
        notes.append(f"{path.name} reaches beyond the scene. Only a frame can add the ground there.")
    texts = [text or "Unnamed" for text in column.texts[inside].tolist()]
    names = dict(sorted({stratum_key(text): text for text in texts}.items()))
    indices = {key: i for i, key in enumerate(names)}
    return Strata(
        tuple(names.values()), shapes[inside], np.array([indices[stratum_key(text)] for text in texts])
    )


# A frame describes other ground than the scene's if their numbers of segments differ by more than this
# fraction, plus so many standard errors of the sampled segments' mean size. A convention of ours.
_FRAME_TOLERANCE, _FRAME_STANDARD_ERRORS = 0.1, 3


def frame_on_scene(
    design: SurveyDesign,
    segment_pixels: Ints,
    strata: Ints,
    seen: Floats,
    unseen: Floats,
    settings: SurveySettings,
    notes: list[str],
) -> AreaFrame:
    """`segment_pixels` and `strata` are by sampled segment; `seen` and `unseen` are pixels by stratum."""
    names = design.strata.names if design.strata else (WHOLE_REGION,)
    if not design.strata and settings.nodata == "outside" and unseen.any():
        notes.append(
            f"{unseen.sum() / (seen + unseen).sum():.1%} of the scene has no data and is taken to lie "
            "outside the region. If it is cloud, set nodata to cloud to prorate it."
        )
        unseen = np.zeros(1)
    own = [segment_pixels[strata == stratum] for stratum in range(len(names))]
    usual = np.array([(part if len(part) else segment_pixels).mean() for part in own])
    room, hidden_share = (seen + unseen) / usual, unseen / np.maximum(seen + unseen, 1)
    if design.frame is None:
        return AreaFrame(names, room, room * hidden_share)
    sizes = _given_sizes(design.frame, names, notes)
    tolerance = np.array([_tolerance(part, segment_pixels) for part in own])
    if (short := np.flatnonzero(room / tolerance > sizes)).size:
        first = short[0]
        raise InputError(
            f"The frame gives {names[first]} {sizes[first]:,.0f} segments, but the scene has room for about "
            f"{room[first]:,.0f} there, and all their pixels would be counted. Give strata that outline the "
            "frame's ground, or leave the frame out."
        )
    beyond = sizes / tolerance > room
    if beyond.any():
        notes.append(
            "The frame has more segments than the scene has room for, so the rest are prorated like cloud "
            f"in: {listed([names[i] for i in np.flatnonzero(beyond)])}."
        )
    return AreaFrame(names, sizes, np.where(beyond, sizes - seen / usual, sizes * hidden_share))


def _given_sizes(frame: AreaFrame, names: tuple[str, ...], notes: list[str]) -> Floats:
    given = dict(zip(map(stratum_key, frame.strata), frame.sizes, strict=True))
    if missing := [name for name in names if stratum_key(name) not in given]:
        raise InputError(f"The frame has no row for the strata {listed(missing)}. Add them.")
    keys = [stratum_key(name) for name in names]
    if absent := [name for name in frame.strata if stratum_key(name) not in keys]:
        notes.append(f"Strata of the frame with no ground in the scene are left out: {listed(absent)}.")
    return np.array([given[key] for key in keys])


def _tolerance(own: Ints, all_sizes: Ints) -> float:
    """As a factor. Without a sampled segment, nothing says how large a stratum's segments are."""
    if not len(own):
        return np.inf
    sizes = own if len(own) > 2 else all_sizes
    return (
        1
        + _FRAME_TOLERANCE
        + _FRAME_STANDARD_ERRORS * float(sizes.std(ddof=1) / sizes.mean() / np.sqrt(len(own)))
    )
