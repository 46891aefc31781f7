"""Ground truth from polygons, lines and points with attributes."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from classy_core.arrays import Ints, Mask
from classy_core.errors import InputError
from classy_core.notes import warning
from classy_core.progress import Progress
from classy_core.scene.geometry import is_georeferenced, to_map
from classy_core.scene.scene import Scene
from classy_core.scene.source import PIXEL_CRS
from classy_core.scene.vectors import VectorLayer, read_layers
from classy_core.tables.table import listed, listed_lines
from classy_core.text import pluralize
from classy_core.truth.class_field import choose_class_field, classes_from_column, encoding_note
from classy_core.truth.ground_truth import GroundTruth
from classy_core.truth.layers import choose_layers
from classy_core.truth.rasterise import rasterise_shapes, to_pixel_coordinates, without_collapsed

# With fewer readable positions than this, the notation is at fault and not a row; a convention of ours.
_MIN_READABLE = 0.9


def truth_from_vector_file(
    path: Path,
    scene: Scene,
    field: str | None,
    names: Sequence[str],
    encoding: str | None,
    progress: Progress,
) -> GroundTruth:
    """`names` are the layers to read; by default they are guessed. "layer/field" names a layer too."""
    if scene.is_table:
        raise InputError(f"{path} holds shapes, but {scene.name} is a table. Give a list with a label a row.")
    layers = [layer for layer in read_layers(path, encoding) if len(layer.shapes)]
    if not layers:
        raise InputError(f"{path} holds no shapes. Choose a file with labelled polygons or points.")
    for layer in layers:
        prefix = f"{layer.name}/".casefold()
        if field and field.casefold().startswith(prefix) and not names:
            names, field = [layer.name], field[len(prefix) :]
    choice = choose_layers(layers, names, field, scene.grid, path)
    truth = truth_from_layer(choice.merged, scene, field or choice.field, str(path), progress)
    if len(layers) == 1:
        return truth
    candidates = tuple(layer.name for layer in layers)
    notes = (*choice.notes, *truth.notes)
    return dataclasses.replace(truth, layers=choice.names, candidate_layers=candidates, notes=notes)


def truth_from_layer(
    layer: VectorLayer,
    scene: Scene,
    field: str | None,
    source: str,
    progress: Progress,
    lines: Ints | None = None,
) -> GroundTruth:
    """`lines` are a table's line numbers, by which notes name the rows that were left out."""
    choice = choose_class_field(layer.columns, field, source)
    column = choice.column
    named = classes_from_column(column, source, layer.columns)
    has_shape = np.isfinite(shapely.bounds(layer.shapes)).all(axis=1)
    given = without_collapsed(np.where(has_shape, layer.shapes, None))
    collapsed = has_shape & shapely.is_missing(given)
    if collapsed.any() and (collapsed == has_shape).all():
        raise InputError(f"Every shape of {source} has collapsed to no area or length. Draw them again.")
    if not has_shape.any():
        raise InputError(
            f"{source} has no readable position. Give coordinates as numbers, or as angles like 40°38′50″N."
        )
    shapes, inside, assumed = _on_grid(given, layer, scene, source)
    used = inside & (named.labels >= 0)
    rasterised = rasterise_shapes(shapes[used], named.labels[used], scene.grid, progress)

    def left_out(which: Mask, why: str) -> str:
        rows = np.flatnonzero(which)
        where = f"number {listed(rows + 1)}" if lines is None else listed_lines(lines[rows])
        noun = "feature" if lines is None else "point"
        return (
            f"Left out {why}: {len(rows):,} of {pluralize(len(which), noun)} ({where})." if len(rows) else ""
        )

    unreadable = left_out(~has_shape, "without a readable position")
    notes = (
        *choice.notes,
        encoding_note(layer.guessed_encoding, named.classes, source),
        assumed,
        *named.notes,
        warning(unreadable) if has_shape.mean() < _MIN_READABLE else unreadable,
        left_out(collapsed, "as collapsed to no area or length"),
        left_out(has_shape & ~collapsed & ~inside, "as outside the scene"),
        left_out(inside & (named.labels < 0), f"without a value in {column.name}"),
        f"Left out as in conflict: {pluralize(rasterised.conflicts, 'pixel')} given different classes."
        * bool(rasterised.conflicts),
        f"Shapes that cover no pixel's centre label the pixel they lie in: {rasterised.tiny:,}."
        * bool(rasterised.tiny),
    )
    return GroundTruth(
        (scene.grid.height, scene.grid.width),
        named.classes,
        rasterised.pixels,
        rasterised.labels,
        rasterised.fields,
        stride=rasterised.stride,
        class_field=column.name,
        candidate_fields=choice.candidates,
        notes=tuple(filter(None, notes)),
        encoding=layer.guessed_encoding,
        file_codes=named.file_codes,
    )


def _on_grid(shapes: Any, layer: VectorLayer, scene: Scene, source: str) -> tuple[Any, Mask, str]:
    """`to_pixel_coordinates`, with x and y swapped if only that puts most of the shapes on the scene."""
    moved, inside, assumed = to_pixel_coordinates(shapes, layer.crs, scene.grid)
    if inside.any():
        return moved, inside, assumed
    if layer.crs != PIXEL_CRS and is_georeferenced(scene.grid):
        swapped = shapely.transform(shapes, lambda xy: xy[:, ::-1])
        moved, inside, assumed = to_pixel_coordinates(swapped, layer.crs, scene.grid)
        if 2 * inside.sum() > np.count_nonzero(~shapely.is_missing(shapes)):
            text = (
                f"{Path(source).name} lies on the scene only with x and y (longitude and latitude) swapped, "
                f"so it was read that way. {assumed}"
            )
            return moved, inside, warning(text.strip())
    raise _outside_error(layer, scene, source)


def _outside_error(layer: VectorLayer, scene: Scene, source: str) -> InputError:
    grid = scene.grid
    columns, rows = np.array([0.0, grid.width]), np.array([0.0, grid.height])
    x, y = columns + grid.uncropped[1], rows + grid.uncropped[0]
    remedy = "The scene has no georeferencing: give rows and columns, or a label raster of its size."
    if layer.crs == PIXEL_CRS:
        remedy = "Check that rows and columns are not swapped, and that the file belongs to this scene."
    elif is_georeferenced(grid):
        x, y = to_map(grid, columns, rows)
        remedy = "Check its CRS, and that it belongs to this scene."
    left, low, right, high = shapely.total_bounds(layer.shapes)
    return InputError(
        f"{source} lies wholly outside {scene.name}. It spans x {left:.8g} to {right:.8g} and y {low:.8g} to "
        f"{high:.8g}; the scene spans x {x.min():.8g} to {x.max():.8g} and y {y.min():.8g} to {y.max():.8g}. "
        f"{remedy}"
    )
