"""The result for a table: every row of the input, in its order, with what was found for it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from classy_core.export.blocks import Arrays
from classy_core.export.plan import CLASSES, CLUSTERS, CONFIDENCE, GROUPS, PROBABILITIES, Plan
from classy_core.progress import Progress
from classy_core.scene.table_scene import TableScene
from classy_core.tables.table import TEXT, Column
from classy_core.tables.writing import write_csv

_ROWS_AT_ONCE = 5000
_SINGULAR = {CLUSTERS: "cluster", GROUPS: "group", CLASSES: "class", PROBABILITIES: "probability"}


def write_rows(path: Path, plan: Plan, layers: Arrays, progress: Progress) -> None:
    """`layers` holds each layer as (bands, rows)."""
    columns = [("row", np.arange(1, plan.scene.grid.height + 1)), *_found_columns(plan, layers)]
    ours = {name for name, _ in columns}
    for name, cells in _input_columns(plan):
        columns.append((f"input_{name}" if name.lower() in ours else name, cells))
    write_csv(path, [name for name, _ in columns], _rows([cells for _, cells in columns], progress))


def _found_columns(plan: Plan, layers: Arrays) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, values in layers.items():
        layer, (kind, *rule) = plan.layers[name], name.split("-")
        heading = "_".join([_SINGULAR.get(kind, kind), *rule])
        if layer.categories:
            names = np.full(max(layer.categories).code + 1, "", object)
            names[layer.codes[:-1]] = [category.name for category in layer.categories]
            yield from ((heading, values[0]), (f"{heading}_name", names[values[0]]))
        else:
            headings = [heading] if name == CONFIDENCE else [f"{heading}_{band}" for band in layer.bands]
            yield from zip(headings, values.astype(np.float64).round(4), strict=True)


def _input_columns(plan: Plan) -> list[tuple[str, NDArray[Any]]]:
    scene = plan.scene
    if isinstance(scene, TableScene):
        return [(column.name, _plain(column)) for column in scene.table.columns]
    return [(band.name, cells) for band, cells in zip(scene.bands, scene.read()[:, :, 0], strict=True)]


def _plain(column: Column) -> NDArray[Any]:
    """The cells as they were, but numbers with a decimal point, whatever the input used."""
    foreign = np.isfinite(column.numbers) & (np.strings.find(column.texts, ",") >= 0)
    if not (column.is_numeric and foreign.any()):
        return column.texts
    return np.where(foreign, column.numbers.astype(TEXT), column.texts)


def _rows(columns: list[NDArray[Any]], progress: Progress) -> Iterator[tuple[object, ...]]:
    count = len(columns[0])
    for start in range(0, count, _ROWS_AT_ONCE):
        progress(start / count, "Writing the rows")
        yield from zip(*(cells[start : start + _ROWS_AT_ONCE].tolist() for cells in columns), strict=True)
