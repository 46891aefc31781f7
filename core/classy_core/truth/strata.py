"""The strata of a validation sample that was drawn elsewhere, such as on an older map (Stehman 2014)."""

import dataclasses
import math
import os
import re
from collections.abc import Mapping
from contextlib import closing
from numbers import Real
from pathlib import Path

import numpy as np

from classy_core.arrays import Ints
from classy_core.errors import InputError
from classy_core.notes import guess, warning
from classy_core.progress import silent
from classy_core.scene.scene import Scene, Window
from classy_core.scene.source import VECTOR_SUFFIXES
from classy_core.tables import is_table_file, read_table
from classy_core.tables.table import Column, listed, name_key
from classy_core.text import pluralize
from classy_core.truth.class_field import is_map_field
from classy_core.truth.designs import MIN_POINTS
from classy_core.truth.ground_truth import GroundTruth, SampleDesign
from classy_core.truth.label_rasters import truth_from_codes
from classy_core.truth.reading import read_truth, validated

Strata = str | os.PathLike[str] | Mapping[str | int, float]
"""A map of the strata, a table of their sizes, or their sizes by name."""

_MAX_POINTS = 20_000
_SIZE_WORDS = re.compile(
    "size|area|pixel|count(?!r?y)|weight|share|proportion|hectare|^ha$|acre|km|^[nw][hi]?$"
)
# A table of a design often gives the number of points in each stratum beside its size.
_SAMPLE_WORDS = re.compile("sampl|point|alloc")
_KEEP_ONE_COLUMN = "To use another, keep only that column of sizes."
_OWN_NOTES = ("(--validation-stratum-field)", "no point in these strata", _KEEP_ONE_COLUMN)
_TOTALS = ("total", "totals", "sum")


def with_strata(
    truth: GroundTruth, file: Path | None, scene: Scene, strata: Strata, field: str | None = None
) -> GroundTruth:
    """`truth`, which was read from `file`, as a stratified sample.

    Each point's stratum is in its `field`. Without one it is taken from the map of the strata or, if only
    their sizes are given, from the field that looks like strata.
    """
    source = truth.source or "The validation sample"
    if not MIN_POINTS <= truth.size <= _MAX_POINTS:
        raise InputError(
            f"{source} labels {pluralize(truth.size, 'pixel')}, but a stratified sample must be from "
            f"{MIN_POINTS} to {_MAX_POINTS:,} single points."
        )
    notes, names = list[str](), None
    if isinstance(strata, Mapping):
        sizes = {_key(name): size for name, size in strata.items()}
    elif not Path(strata).is_file():
        raise InputError(f"{strata} is not a file on this computer. Check the path of the strata.")
    elif is_table_file(Path(strata)):
        sizes, notes = _table_sizes(Path(strata), truth.size)
    else:
        sizes, names = _map_sizes(Path(strata), scene, truth)
    if names is None or field:
        if not (chosen := field or next(iter(_stratum_fields(truth)), None)) or file is None:
            raise InputError(
                f"Nothing says which stratum each point of {source} is in. Name that field "
                "(--validation-stratum-field), or give a map of the strata."
            )
        by_field = read_truth(file, scene, chosen, silent, truth.layers, truth.encoding or None)
        names = _names_at(by_field, truth.pixels, sizes)
        if not field:
            override = "To use another, set the stratum field (--validation-stratum-field)."
            notes.append(guess(f"The strata of {source} were taken to be in the field {chosen}.", override))
    origin = "" if isinstance(strata, Mapping) else os.path.abspath(strata)
    design = _design(truth.pixels, names, sizes, source)
    design = dataclasses.replace(design, strata_file=origin, stratum_field=field or "")
    if unsampled := [name for name in sizes if sizes[name] and name not in set(names)]:
        notes.append(
            warning(f"{source} has no point in these strata, so they are guessed: {listed(unsampled)}.")
        )
    files = (*truth.files, origin) if origin else truth.files
    return dataclasses.replace(without_strata(truth), design=design, files=files).with_notes(*notes)


def without_strata(truth: GroundTruth) -> GroundTruth:
    notes = tuple(note for note in truth.notes if not any(words in note for words in _OWN_NOTES))
    return dataclasses.replace(truth, design=None, notes=notes)


def strata_guess(truth: GroundTruth) -> list[str]:
    """For a random sample without strata: a note if its file has a field that looks like them."""
    return [
        guess(
            f"{truth.source} was taken as a simple random sample, or as stratified on this map's classes.",
            f"If it was stratified on its field {field}, give those strata (--validation-strata).",
            doubtful="strat" in field.casefold(),
        )
        for field in _stratum_fields(truth)[:1]
    ]


def _stratum_fields(truth: GroundTruth) -> list[str]:
    fields = [name for name in truth.candidate_fields if is_map_field(name) and name != truth.class_field]
    return sorted(fields, key=lambda name: "strat" not in name.casefold())


def _key(name: object) -> str:
    """The same for 3, 3.0 and "3", and for names that differ in case or spacing."""
    return re.sub(r"^(-?\d+)\.0*$", r"\1", " ".join(str(name).casefold().split()))


def _table_sizes(path: Path, points: int) -> tuple[dict[str, float], list[str]]:
    """Each stratum's size, and a note if several columns could hold it."""
    table = read_table(path)
    named = [c for c in table.columns if c.is_numeric and _SIZE_WORDS.search(name_key(c.name))]
    # A bare n may be either. The points add up to the sample's size, and to twice that with a row of totals.
    named.sort(
        key=lambda c: (_counts_points(c), np.nansum(c.numbers) in (points, 2 * points), len(c.name) < 3)
    )
    sizes = next((column for column in (*named, *table.columns[1:2]) if column.is_numeric), None)
    others = [column for column in table.columns if column is not sizes]
    if sizes is None or not others or (not named and len(table.columns) > 2):
        raise InputError(f"{path} does not give the sizes of strata. Give it two columns, stratum and size.")
    names = next((column for column in others if "strat" in name_key(column.name)), others[0])
    found: dict[str, float] = {}
    for name, size in zip(map(_key, names.texts), sizes.numbers.tolist(), strict=True):
        if name not in _TOTALS:
            found[name] = found.get(name, 0) + size
    text = f"The sizes of the strata were taken from the column {sizes.name} of {path.name}"
    if _counts_points(sizes):
        remedy = "If it does, give their areas instead."
        return found, [warning(f"{text}, which seems to count the sample's points. {remedy}")]
    rivals = [column.name for column in named[1:]]
    return found, [guess(f"{text}, not from {listed(rivals)}.", _KEEP_ONE_COLUMN)] if rivals else []


def _counts_points(column: Column) -> bool:
    return bool(_SAMPLE_WORDS.search(name_key(column.name)))


def _map_sizes(path: Path, scene: Scene, truth: GroundTruth) -> tuple[dict[str, float], list[str]]:
    """The size of each stratum on the scene's valid pixels, and each point's stratum."""
    if path.suffix.lower() in VECTOR_SUFFIXES:
        strata = read_truth(path, scene)
        rows, columns = (truth.positions // strata.stride * strata.stride).T
        sizes = dict(zip(map(_key, strata.class_names), strata.counts.tolist(), strict=True))
        return sizes, _names_at(strata, rows * truth.shape[1] + columns, sizes)
    from classy_core.scene.rasters.labels import open_labels

    with closing(open_labels(path)) as raster:
        # A large map is counted on a lattice, but each point's own pixel is read.
        codes = [raster.read(Window(r, c, 1, 1), onto=scene.grid).item() for r, c in truth.positions.tolist()]
        strata = truth_from_codes(
            lambda window: raster.read(window, onto=scene.grid),
            scene.grid,
            0 in codes,
            {},
            {},
            str(path),
            silent,
        )
    strata = validated(strata, scene, str(path), silent)
    names = ["" if math.isnan(code) else _key(code) for code in codes]
    return dict(zip(strata.class_names, strata.counts.tolist(), strict=True)), names


def _names_at(strata: GroundTruth, pixels: Ints, sizes: Mapping[str, float]) -> list[str]:
    """Each pixel's stratum, by its name or by its code, whichever `sizes` uses; empty where there is none."""
    codes = {code: str(given) for given, code in strata.file_codes}
    keys = [_key(entry.name) for entry in strata.classes]
    keys = [
        key if key in sizes else codes.get(entry.code, key)
        for key, entry in zip(keys, strata.classes, strict=True)
    ]
    return [[*keys, ""][label] for label in strata.labels_of(pixels)]


def _design(pixels: Ints, names: list[str], sizes: Mapping[str, float], source: str) -> SampleDesign:
    for name, size in sizes.items():
        if not (isinstance(size, Real) and 0 <= size < math.inf):
            raise InputError(f"The size of the stratum {name} is {size!r}. Give a number of zero or more.")
    if outside := names.count(""):
        raise InputError(f"{source} has {pluralize(outside, 'point')} in no stratum. Check the strata.")
    if missing := sorted(name for name in set(names) if not sizes.get(name)):
        raise InputError(
            f"{source} has points in strata without a size: {listed(missing)}. "
            f"The strata that were given are: {listed(list(sizes), 20)}."
        )
    index, shares = {name: i for i, name in enumerate(sizes)}, np.array(list(sizes.values()), float)
    return SampleDesign(
        "stratified", pixels, np.array([index[name] for name in names]), shares / shares.sum()
    )
