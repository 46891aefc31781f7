"""Edits of ground truth. Each returns a new value, so undo is keeping the old one.

Classes are named by their code. Points and vertices are (row, column) in pixels, where the pixel in
row 3 spans 3.0 to 4.0.
"""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise, product
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from classy_core.arrays import Ints
from classy_core.errors import InputError
from classy_core.tables.table import listed
from classy_core.truth.ground_truth import (
    MAX_CLASSES,
    GroundTruth,
    SampleDesign,
    Sampling,
    index_in,
    new_class,
    shifted,
)

MAX_DRAWN_PIXELS = 4_000_000


def add_class(truth: GroundTruth, name: str, colour: str | None = None) -> GroundTruth:
    """The new class comes last."""
    if len(truth.classes) >= MAX_CLASSES:
        raise InputError(f"There can be at most {MAX_CLASSES} classes. Remove one first.")
    entry = new_class(_unused_name(truth, name), truth.classes, colour=colour and colour.lower())
    return dataclasses.replace(truth, classes=(*truth.classes, entry))


def rename_class(truth: GroundTruth, code: int, name: str) -> GroundTruth:
    return _with_class_changes(truth, [code], name=_unused_name(truth, name, code))


def recolour_class(truth: GroundTruth, code: int, colour: str) -> GroundTruth:
    return _with_class_changes(truth, [code], colour=colour.lower())


def remove_class(truth: GroundTruth, code: int) -> GroundTruth:
    """Its labels go with it."""
    index = truth.index_of(code)
    kept = with_sampling(truth, "unknown").subset(truth.labels != index)
    classes = truth.classes[:index] + truth.classes[index + 1 :]
    file_codes = tuple(pair for pair in truth.file_codes if pair[1] != code)
    labels = kept.labels - (kept.labels > index)
    return dataclasses.replace(kept, classes=classes, labels=labels, file_codes=file_codes)


def group_classes(truth: GroundTruth, codes: Collection[int], name: str) -> GroundTruth:
    """Map these classes as one called `name`; an empty name takes them out of their groups."""
    return _with_class_changes(truth, codes, group=name.strip())


def group_classes_by_name(truth: GroundTruth, groups: Mapping[str, Iterable[str | int]]) -> GroundTruth:
    """Groups of classes given by name, in any letter case, or by code; "*" is all that are in no other."""
    codes = {str(entry.code): entry.code for entry in truth.classes}
    codes |= {entry.name.casefold(): entry.code for entry in truth.classes}
    codes |= {entry.name: entry.code for entry in truth.classes}
    listings = {
        str(name): [str(word).strip() for word in (words if _is_list(words) else [words])]
        for name, words in groups.items()
    }
    for name, words in sorted(listings.items(), key=lambda listing: listing[1] == ["*"]):
        if words == ["*"]:
            chosen = [entry.code for entry in truth.classes if not entry.group]
        else:
            chosen = [codes.get(word) or codes.get(word.casefold(), 0) for word in words]
        if 0 in chosen:
            raise InputError(
                f"There is no class named {words[chosen.index(0)]!r}. "
                f"Choose from: {listed(truth.class_names, 30)}."
            )
        truth = group_classes(truth, chosen, name)
    return truth


def _is_list(words: object) -> TypeGuard[Iterable[object]]:
    return isinstance(words, Iterable) and not isinstance(words, str)


def one_versus_rest(truth: GroundTruth, code: int) -> GroundTruth:
    """Two classes, as in the paper's wheat against other."""
    rest = "not other" if truth.classes[truth.index_of(code)].name == "other" else "other"
    others = [entry.code for entry in truth.classes if entry.code != code]
    return group_classes(group_classes(truth, [code], ""), others, rest)


def with_design(truth: GroundTruth, design: SampleDesign | None) -> GroundTruth:
    return dataclasses.replace(truth, design=design)


def with_sampling(truth: GroundTruth, sampling: Sampling) -> GroundTruth:
    """With the user's statement of how the labelled pixels were sampled."""
    return dataclasses.replace(truth, sampling=sampling)


def label_pixels(truth: GroundTruth, pixels: ArrayLike, code: int) -> GroundTruth:
    """Label pixels (row × width + column) as one field, which takes in touching fields of its class.

    Strokes side by side are thus never on both sides of a cross-validation.
    """
    index = truth.index_of(code)
    new = np.unique(np.asarray(pixels, np.int64))
    new = new[(new >= 0) & (new < truth.shape[0] * truth.shape[1])]
    if not len(new):
        return truth
    number = int(truth.fields.max(initial=-1)) + 1
    # The rows of a table do not touch.
    reach = (-1, 0, 1) if truth.shape[1] > 1 else (0,)
    around = (index_in(truth.pixels, shifted(new, truth.shape, *step)) for step in product(reach, reach))
    touched = np.concatenate([indices[indices >= 0] for indices in around])
    joined = truth.fields[touched[truth.labels[touched] == index]]
    fields = np.where(np.isin(truth.fields, joined), number, truth.fields)
    # Pixels picked by hand spoil a random sample; a census stays one.
    sampling: Sampling = "census" if truth.sampling == "census" else "unknown"
    kept = dataclasses.replace(truth, fields=fields, sampling=sampling).subset(
        index_in(new, truth.pixels) < 0
    )
    indices = np.searchsorted(kept.pixels, new)
    return dataclasses.replace(
        kept,
        pixels=np.insert(kept.pixels, indices, new),
        labels=np.insert(kept.labels, indices, index),
        fields=np.insert(kept.fields, indices, number),
    )


def erase_pixels(truth: GroundTruth, pixels: ArrayLike) -> GroundTruth:
    erased = np.isin(truth.pixels, np.asarray(pixels, np.int64))
    return with_sampling(truth, "unknown").subset(~erased) if erased.any() else truth


def dot(shape: tuple[int, int], row: float, column: float) -> Ints:
    """The pixel under a point; none if it is off the grid."""
    inside = 0 <= row < shape[0] and 0 <= column < shape[1]
    return np.array([int(row) * shape[1] + int(column)] if inside else [], np.int64)


def brush(shape: tuple[int, int], path: ArrayLike, radius: float) -> Ints:
    """The pixels under a path's points and those whose centre is within `radius` of the path."""
    points = np.asarray(path, float).reshape(-1, 2)
    found = [np.empty(0, np.int64), *(dot(shape, *point) for point in points)]
    radius = max(radius, 0.5)
    for start, end in pairwise([*points, *points[-1:]]):
        # Short pieces keep the boxes around a long diagonal small.
        pieces = int(min(np.abs(end - start).max() / (4 * radius + 32), max(shape))) + 1
        for a, b in pairwise(np.linspace(start, end, pieces + 1)):
            rows, columns = _pixels_in_box(shape, np.minimum(a, b) - radius, np.maximum(a, b) + radius)
            offsets, along = np.column_stack([rows, columns]) + 0.5 - a, b - a
            nearest = np.clip(offsets @ along / max(along @ along, 1e-12), 0, 1)[:, None] * along
            found.append((rows * shape[1] + columns)[np.hypot(*(offsets - nearest).T) <= radius])
    return np.unique(np.concatenate(found))


def polygon(shape: tuple[int, int], vertices: ArrayLike) -> Ints:
    """The pixels whose centre is inside the outline."""
    import shapely

    points = np.asarray(vertices, float).reshape(-1, 2)
    if len(points) < 3:
        return np.empty(0, np.int64)
    rows, columns = _pixels_in_box(shape, points.min(axis=0), points.max(axis=0))
    inside = shapely.contains_xy(shapely.Polygon(points), rows + 0.5, columns + 0.5)
    return (rows * shape[1] + columns)[inside]


def _pixels_in_box(shape: tuple[int, int], low: ArrayLike, high: ArrayLike) -> tuple[Ints, Ints]:
    top, left = np.clip(np.floor(low), 0, shape).astype(np.int64)
    bottom, right = np.clip(np.ceil(high), 0, shape).astype(np.int64)
    if (bottom - top) * (right - left) > MAX_DRAWN_PIXELS:
        raise InputError(f"One shape may span at most {MAX_DRAWN_PIXELS:,} pixels. Draw smaller fields.")
    rows, columns = np.mgrid[top:bottom, left:right]
    return rows.ravel(), columns.ravel()


def _with_class_changes(truth: GroundTruth, codes: Collection[int], **changes: str) -> GroundTruth:
    chosen = {truth.index_of(code) for code in codes}
    classes = tuple(
        type(entry)(**{**vars(entry), **changes}) if index in chosen else entry
        for index, entry in enumerate(truth.classes)
    )
    return dataclasses.replace(truth, classes=classes)


def _unused_name(truth: GroundTruth, name: str, own_code: int | None = None) -> str:
    name = name.strip()
    if not name:
        raise InputError("A class needs a name. Type one.")
    if any(entry.name.casefold() == name.casefold() and entry.code != own_code for entry in truth.classes):
        raise InputError(f"There is already a class named {name!r}. Choose another name, or group the two.")
    return name
