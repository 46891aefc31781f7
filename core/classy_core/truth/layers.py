"""Choosing the layers that hold the ground truth, in a file of several."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np
import shapely

from classy_core.errors import InputError
from classy_core.notes import guess
from classy_core.scene.scene import Grid
from classy_core.scene.source import PIXEL_CRS
from classy_core.scene.vectors import VectorLayer
from classy_core.tables.table import Column, column_from_values, listed, name_key
from classy_core.truth.class_field import holds_several_classes, rank_class_fields
from classy_core.truth.rasterise import to_pixel_coordinates

LAYER_FIELD = "layer"
"""The field that is added when several layers are read together. It holds each feature's layer."""

_STUDY_AREA = re.compile("aoi|areaofinterest|study|boundar|extent|outline|footprint|border|^(roi|mask|clip)$")
_MAX_TESTED_SHAPES = 1000
_VALIDATION = re.compile("valid|test|accuracy")
_OVERRIDE = "To read others, set the layer (--truth-layer)."


@dataclass(frozen=True, eq=False)
class LayerChoice:
    names: tuple[str, ...]
    merged: VectorLayer
    field: str | None = None
    """The field that tells the layers' classes apart, if they are a class each."""
    notes: tuple[str, ...] = ()


def choose_layers(
    layers: Sequence[VectorLayer], names: Sequence[str], field: str | None, grid: Grid, path: Path
) -> LayerChoice:
    """The named layers; or else all that share no class, if there are several; or else the likeliest one."""
    named = [_named(layers, name, path) for name in dict.fromkeys(names)]
    if len(layers) == 1:
        return LayerChoice((), layers[0])
    if named:
        return _together(named, grid)
    placed = {layer: to_pixel_coordinates(layer.shapes, layer.crs, grid) for layer in layers}
    on_scene = {layer: shapes[inside] for layer, (shapes, inside, _) in placed.items() if inside.any()}
    usable = [layer for layer in on_scene if not _is_study_area(layer, on_scene)] or list(on_scene or layers)
    if field and name_key(field) != LAYER_FIELD:
        having = [layer for layer in layers if _column(layer, field)]
        if not having:
            fields = [f"{layer.name}/{c.name}" for layer in layers for c in rank_class_fields(layer.columns)]
            raise InputError(f"{path} has no field {field}. Choose from: {listed(fields, 30)}.")
        usable = [layer for layer in usable if layer in having] or having
    several = [layer for layer in usable if _holds_classes(layer, field)]
    if several and not (field and name_key(field) == LAYER_FIELD):
        several.sort(key=lambda layer: bool(_VALIDATION.search(name_key(layer.name))))
        chosen = _sharing_no_class(several[0], usable, field)
        # Several maps of one place, such as its classes and its clusters, share no class either.
        if any(
            _mostly_inside(on_scene[a], on_scene[b]) for a, b in permutations(on_scene.keys() & chosen, 2)
        ):
            chosen = several[:1]
    else:
        chosen = usable
    choice = _together(chosen, grid)
    others = [layer.name for layer in layers if layer not in chosen]
    text = f"Of the {len(layers)} layers of {path.name}, {listed(choice.names, 8)} "
    text += "were read together" if len(chosen) > 1 else "was read"
    text += f", and not {listed(others)}." if others else "."
    rivals = [
        layer for layer in several if layer not in chosen and not _VALIDATION.search(name_key(layer.name))
    ]
    return dataclasses.replace(choice, notes=(guess(text, _OVERRIDE, doubtful=bool(rivals)),))


def _named(layers: Sequence[VectorLayer], name: str, path: Path) -> VectorLayer:
    for key in (str, name_key):
        if found := [layer for layer in layers if key(layer.name) == key(name)]:
            return found[0]
    names = [layer.name for layer in layers if layer.name]
    remedy = f"Choose from: {listed(names, 30)}." if names else "It has no layers, so name none."
    raise InputError(f"{path} has no layer {name!r} with shapes in it. {remedy}")


def _column(layer: VectorLayer, name: str) -> Column | None:
    return next((column for column in layer.columns if name_key(column.name) == name_key(name)), None)


def _holds_classes(layer: VectorLayer, field: str | None = None) -> bool:
    if field and (column := _column(layer, field)):
        return len(set(column.texts.tolist()) - {""}) > 1
    return any(map(holds_several_classes, rank_class_fields(layer.columns)))


def _may_hold_classes(column: Column) -> bool:
    """For a layer that is read alone: anything but one number for all, or a running number."""
    return (
        holds_several_classes(column)
        or not column.is_numeric
        or 1 < len(set(column.texts)) < len(column.texts)
    )


def _is_study_area(layer: VectorLayer, on_scene: dict[VectorLayer, np.ndarray]) -> bool:
    """Whether it is named so, or is a few polygons that contain most of the other layers' shapes."""
    own = on_scene[layer]
    if _holds_classes(layer) or len(on_scene) == 1:
        return False
    if _STUDY_AREA.search(name_key(layer.name)):
        return True
    others = np.concatenate([shapes for other, shapes in on_scene.items() if other is not layer])
    return _mostly_inside(others, own)


def _mostly_inside(shapes: np.ndarray, containers: np.ndarray) -> bool:
    points = shapely.point_on_surface(shapes[:: len(shapes) // _MAX_TESTED_SHAPES + 1])
    return 2 * len(np.unique(shapely.STRtree(points).query(containers, "contains")[1])) > len(points)


def _sharing_no_class(
    first: VectorLayer, layers: Sequence[VectorLayer], field: str | None
) -> list[VectorLayer]:
    """`first`, with the layers that have its class field, provided that no two of them share a class."""
    name = field or rank_class_fields(first.columns)[0].name
    legends = {layer: set(c.texts.tolist()) - {""} for layer in layers if (c := _column(layer, name))}
    is_disjoint = sum(map(len, legends.values())) == len(set().union(*legends.values()))
    return [layer for layer, legend in legends.items() if legend] if is_disjoint else [first]


def _together(layers: Sequence[VectorLayer], grid: Grid) -> LayerChoice:
    """One layer with the features and fields of all, and with `LAYER_FIELD`."""
    names = tuple(layer.name for layer in layers)
    if len(layers) == 1 and any(map(_may_hold_classes, rank_class_fields(layers[0].columns))):
        return LayerChoice(names, layers[0])
    shapes, crs = np.concatenate([layer.shapes for layer in layers]), layers[0].crs
    if any(layer.crs != crs for layer in layers):
        moved = np.concatenate([to_pixel_coordinates(layer.shapes, layer.crs, grid)[0] for layer in layers])
        shapes, crs = shapely.transform(moved, lambda xy: xy + grid.uncropped[1::-1]), PIXEL_CRS
    sizes = [len(layer.shapes) for layer in layers]
    of_layer = column_from_values(LAYER_FIELD, np.repeat(np.array(names, object), sizes))
    fields = {name_key(c.name): c.name for layer in layers for c in layer.columns}
    columns = [_joined(name, layers) for key, name in fields.items() if key != LAYER_FIELD]
    field = None
    if not any(map(_holds_classes, layers)):
        # Each layer is one class. A field that names it is better than the layer's name.
        whole = (
            column
            for column in rank_class_fields(columns)
            if (column.texts != "").all() and not column.is_numeric
        )
        constant = (c for c in whole if len(set(zip(c.texts, of_layer.texts, strict=True))) == len(layers))
        field = next((column.name for column in constant if holds_several_classes(column)), LAYER_FIELD)
    encoding = next((layer.guessed_encoding for layer in layers if layer.guessed_encoding), "")
    return LayerChoice(names, VectorLayer(shapes, (*columns, of_layer), crs, "", encoding), field)


def _joined(name: str, layers: Sequence[VectorLayer]) -> Column:
    parts = [_column(layer, name) or column_from_values(name, [None] * len(layer.shapes)) for layer in layers]
    return Column(name, np.concatenate([p.texts for p in parts]), np.concatenate([p.numbers for p in parts]))
