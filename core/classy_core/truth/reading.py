"""Ground truth from any supported file, placed on a scene's grid."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from classy_core.arrays import Mask
from classy_core.errors import InputError
from classy_core.notes import guess, sort_notes, warning
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.sampling import GapRule
from classy_core.scene.scene import Grid, Scene
from classy_core.scene.source import VECTOR_SUFFIXES
from classy_core.tables import Column, Table, is_table_file, read_table
from classy_core.tables.table import column_from_values, listed
from classy_core.text import pluralize
from classy_core.truth.class_field import (
    FIELD_OVERRIDE,
    choose_class_field,
    classes_from_column,
    encoding_note,
    rank_class_fields,
)
from classy_core.truth.ground_truth import GroundTruth, Sampling, connected_fields
from classy_core.truth.label_rasters import truth_from_codes, zero_is_a_class

if TYPE_CHECKING:
    from classy_core.scene.rasters.labels import LabelRaster

_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")
_FIELD_ID_COLUMNS = (
    "field_id",
    "plot_id",
    "parcel_id",
    "polygon_id",
    "segment_id",
    "field",
    "plot",
    "parcel",
)
_OVERVIEW_SIDE = 1024


def read_truth(
    path: str | Path,
    scene: Scene,
    field: str | None = None,
    progress: Progress = silent,
    layers: Sequence[str] = (),
    encoding: str | None = None,
) -> GroundTruth:
    """`field` names the attribute, column or variable that holds the classes.

    It is guessed by default, as are the `layers` of a file of several, and the code page of its text.
    """
    path = Path(path)
    if path.suffix.lower() in _SHAPEFILE_PARTS:
        path = path.with_suffix(".SHP" if path.suffix.isupper() else ".shp")
    if not path.is_file():
        raise InputError(f"{path} is not a file on this computer. Check the path of the ground truth.")
    reading = subprogress(progress, 0, 0.6)
    if path.suffix.lower() in VECTOR_SUFFIXES:
        from classy_core.truth.shapes import truth_from_vector_file

        truth = truth_from_vector_file(path, scene, field, layers, encoding, reading)
    elif is_table_file(path):
        truth = _from_table_file(path, scene, field, layers, encoding, reading)
    elif layers:
        raise InputError(f"{path} is a raster, and has no layers. Name its variable as the class field.")
    else:
        truth = _from_raster(path, scene, field, encoding, reading)
    files = os.path.abspath(path), *truth.files
    truth = dataclasses.replace(truth, source=path.name, encoding=encoding or truth.encoding, files=files)
    return validated(truth, scene, str(path), subprogress(progress, 0.6, 1))


def truth_from_labels(
    values: Any,
    scene: Scene,
    names: Mapping[int, str] | None = None,
    colours: Mapping[int, str] | None = None,
    source: str = "",
) -> GroundTruth:
    """From a (height, width) array of codes with 0 for none, or a `Column` or list of labels.

    What a masked array masks has no label.
    """
    title = source or "The array of labels"
    if np.ndim(values) == 3 and len(values) == 1:
        values = values[0]
    if np.ma.is_masked(values):
        is_number = values.dtype.kind in "biuf"
        values = (
            np.where(values.mask, np.nan, values.data)
            if is_number
            else np.where(values.mask, None, values.data)
        )
    if isinstance(values, Column) or np.ndim(values) == 1:
        column = values if isinstance(values, Column) else column_from_values("label", values)
        truth = _from_list(column, (), scene, title)
    else:
        truth = _from_array(np.asarray(values), scene, names or {}, colours or {}, title)
    return validated(dataclasses.replace(truth, source=source), scene, title, silent)


def truth_from_xarray(data: Any, scene: Scene) -> GroundTruth | None:
    """A DataArray is placed by its dimensions and coordinates. None if they do not put it on the scene."""
    from classy_core.scene.rasters.in_memory import labels_in

    raster, title = None if scene.is_table else labels_in(data), "The array of labels"
    if raster is None or not raster.overlaps(scene.grid):
        return None
    return validated(_from_label_raster(raster, scene.grid, title, silent), scene, title, silent)


def sample_truth(scene: Scene) -> GroundTruth | None:
    """The ground truth that comes with a sample scene, on the scene's grid; None for any other scene."""
    from classy_core.scene.samples import load_sample

    if scene.source is None or not scene.source.sample:
        return None
    sample = load_sample(scene.source.sample)
    top, left = scene.grid.uncropped[:2]
    codes = sample.classes[top : top + scene.grid.height, left : left + scene.grid.width]
    names = {0: "unlabelled", **dict(enumerate(sample.class_names, 1))}
    return truth_from_labels(codes, scene, names, source=scene.name) if codes.any() else None


def labels_a_mapped_row(truth: GroundTruth, table: Scene) -> bool:
    """Whether any labelled row is classified under the default rule for missing values."""
    has_data = np.isfinite(table.read()[:, :, 0])
    complete = np.asarray(has_data.all(axis=0))
    return bool(complete[truth.pixels].any() or GapRule().applies(complete.sum(), has_data.any(axis=0).sum()))


def table_truth(scene: Scene, field: str | None = None) -> GroundTruth | None:
    """The labels that a table of samples holds itself; None if it is no table or seems to have none."""
    from classy_core.scene.table_scene import TableScene

    if not isinstance(scene, TableScene):
        return None
    column = scene.table.column(field) if field else scene.label_column
    if column is None:
        return None
    unused = [other for other in scene.table.columns if scene.roles[other.name] != "band"]
    candidates = tuple(dict.fromkeys(other.name for other in (column, *rank_class_fields(unused))))
    truth = _from_list(column, unused, scene, scene.name)
    return validated(dataclasses.replace(truth, candidate_fields=candidates), scene, scene.name, silent)


def _from_raster(
    path: Path, scene: Scene, variable: str | None, encoding: str | None, progress: Progress
) -> GroundTruth:
    from classy_core.scene.rasters.labels import open_labels

    with closing(open_labels(path, variable, encoding)) as raster:
        if scene.is_table:
            if min(raster.grid.height, raster.grid.width) > 1:
                raise InputError(
                    f"{path} is a map, and {scene.name} a table. Give a list with a label a row."
                )
            return _from_list(column_from_values("label", raster.read()), (), scene, str(path))
        truth = _from_label_raster(raster, scene.grid, str(path), progress)
        on_encoding = encoding_note(raster.guessed_encoding, truth.classes, str(path))
        truth = dataclasses.replace(truth, encoding=raster.guessed_encoding, files=raster.files)
        if raster.variables:
            chosen, *others = raster.variables
            truth = dataclasses.replace(truth, class_field=chosen, candidate_fields=raster.variables)
            text = f"The classes of {path.name} were taken from the variable {chosen}, not {listed(others)}."
            truth = truth if variable else truth.with_notes(guess(text, FIELD_OVERRIDE))
        return truth.with_notes(*filter(None, [on_encoding]))


def _from_label_raster(raster: "LabelRaster", grid: Grid, source: str, progress: Progress) -> GroundTruth:
    height, width = (min(side, _OVERVIEW_SIDE) for side in (raster.grid.height, raster.grid.width))
    keep_zero = zero_is_a_class(raster.read(shape=(height, width)), raster.names)
    read = partial(raster.read, onto=grid)
    truth = truth_from_codes(read, grid, keep_zero, raster.names, raster.colours, source, progress)
    return truth.with_notes(*raster.notes_for(grid))


def _from_array(
    codes: Any, scene: Scene, names: Mapping[int, str], colours: Mapping[int, str], source: str
) -> GroundTruth:
    grid = scene.grid
    if codes.shape != (grid.height, grid.width) or codes.dtype.kind not in "biuf":
        raise InputError(
            f"{source} must hold {grid.height} × {grid.width} codes, one for each pixel of {scene.name}."
        )
    keep_zero = zero_is_a_class(codes, names)
    return truth_from_codes(
        lambda window: codes[window.slices], grid, keep_zero, names, colours, source, silent
    )


def _from_table_file(
    path: Path,
    scene: Scene,
    field: str | None,
    sheets: Sequence[str],
    encoding: str | None,
    progress: Progress,
) -> GroundTruth:
    """The sheets of a workbook are its layers."""
    if len(sheets) > 1:
        raise InputError(f"Only one sheet of {path} can be read. Name one as the layer.")
    table = read_table(path, sheets[0] if sheets else None, progress, encoding)
    table = dataclasses.replace(
        table, notes=tuple(n.replace("(--encoding)", "(--truth-encoding)") for n in table.notes)
    )
    if sheets and not table.sheets:
        raise InputError(f"{path} is a single table, and has no layers. Name none.")
    truth = _from_table(table, scene, field)
    if len(table.sheets) > 1:
        return dataclasses.replace(truth, layers=table.sheets[:1], candidate_layers=table.sheets)
    return truth


def _from_table(table: Table, scene: Scene, field: str | None) -> GroundTruth:
    from classy_core.truth.point_tables import no_positions_error, table_points
    from classy_core.truth.shapes import truth_from_layer

    source, grid = str(table.path), scene.grid
    if field is not None:
        field = table.column(field).name
    if not scene.is_table:
        if found := table_points(table, grid):
            try:
                truth = truth_from_layer(found[0], scene, field, source, silent, table.lines)
            except InputError as error:
                # A wrong code page spoils degree signs and the names of columns.
                raise InputError(" ".join([str(error), *sort_notes(table.notes).warnings])) from error
            return truth.with_notes(*found[1], *table.notes)
        if (table.n_rows, len(table.columns)) == (grid.height, grid.width):
            codes = np.column_stack([column.numbers for column in table.columns])
            return _from_array(codes, scene, {}, {}, source)
        if table.n_rows != grid.height * grid.width:
            raise no_positions_error(table)
    # Without names to go by, the last column usually holds the labels.
    columns = table.columns if table.has_header else table.columns[::-1]
    choice = choose_class_field(columns, field, source)
    truth = _from_list(choice.column, table.columns, scene, source)
    return dataclasses.replace(truth, candidate_fields=choice.candidates).with_notes(
        *choice.notes, *table.notes
    )


def _from_list(column: Column, others: Sequence[Column], scene: Scene, source: str) -> GroundTruth:
    """One label for each pixel in scan order; -1 is none, as in scikit-learn."""
    shape = scene.grid.height, scene.grid.width
    if len(column.texts) != shape[0] * shape[1]:
        raise InputError(
            f"{source} has {pluralize(len(column.texts), 'label')}, but {scene.name} has "
            f"{pluralize(shape[0] * shape[1], 'row' if scene.is_table else 'pixel')}. "
            "Give one label for each, in order, with NA where there is none: empty rows are skipped."
        )
    # Among -1 and 1 alone, -1 is the other class.
    blank = (column.numbers == -1) & ~np.isin(column.numbers, (-1, 1)).all()
    filled = Column(column.name, np.where(blank, "", column.texts), np.where(blank, np.nan, column.numbers))
    named = classes_from_column(filled, source, others)
    pixels = np.flatnonzero(named.labels >= 0)
    labels, notes = named.labels[pixels], list(named.notes)
    fields = connected_fields(pixels, labels, shape)
    table = Table(Path(source), tuple(other for other in others if other.name != column.name), pixels, True)
    if numbers := table.find(*_FIELD_ID_COLUMNS):
        field_numbers: dict[object, int] = {}
        keys = zip(numbers.texts[pixels].tolist(), pixels.tolist(), strict=True)
        fields = np.array(
            [field_numbers.setdefault(text or row, len(field_numbers)) for text, row in keys], np.int64
        )
        notes.append(f"Rows with the same {numbers.name} are one field in cross-validation.")
    if missing := len(named.labels) - len(pixels):
        notes.append(
            f"Without a label: {pluralize(missing, 'row')} ({listed(np.flatnonzero(named.labels < 0) + 1)})."
        )
    return GroundTruth(
        shape,
        named.classes,
        pixels,
        labels,
        fields,
        source=source,
        class_field=column.name,
        notes=tuple(notes),
        file_codes=named.file_codes,
    )


# Labels on this share of the valid pixels count as a census; a convention of ours.
_CENSUS_SHARE = 0.95
_VALUES_AT_ONCE = 4_000_000
_COVERAGE_OVERVIEW_SIDE = 200


def validated(truth: GroundTruth, scene: Scene, source: str, progress: Progress) -> GroundTruth:
    """Without the labels on nodata, and with the kind of sampling if it can be recognised."""
    if not truth.size:
        raise InputError(
            " ".join([f"{source} labels no pixel of {scene.name}.", *truth.notes, "Check the file."])
        )
    valid = _on_data(truth, scene, progress)
    if not valid.any():
        raise InputError(f"Every label of {source} lies on nodata. Check that it belongs to {scene.name}.")
    kept, notes = truth.subset(valid), []
    if truth.stride > 1:
        notes.append(f"So many pixels are labelled that only one row and column in {truth.stride} is kept.")
    if not valid.all():
        lost = len(np.unique(truth.fields)) - len(np.unique(kept.fields))
        whole = f", among them {pluralize(lost, 'whole field')}" if lost and not scene.is_table else ""
        notes.append(f"Left out as on nodata: {pluralize(int((~valid).sum()), 'labelled pixel')}{whole}.")
    if absent := [entry.name for entry, count in zip(kept.classes, kept.counts, strict=True) if not count]:
        notes.append(
            warning(f"Classes of {Path(source).name} with no pixel on the scene: {listed(absent, 10)}.")
        )
    notes += kept.one_class_warning()
    sampling: Sampling = "unknown"
    if _is_census(kept, scene):
        sampling = "census"
    elif not scene.is_table and _is_dot_grid(truth):
        sampling = "random"
        notes.append("The points are a regular grid over the scene, and are taken as a probability sample.")
    return dataclasses.replace(kept, sampling=sampling).with_notes(*notes)


def _on_data(truth: GroundTruth, scene: Scene, progress: Progress) -> Mask:
    parts = np.array_split(truth.positions, truth.size * len(scene.bands) // _VALUES_AT_ONCE + 1)
    steps = [subprogress(progress, i / len(parts), (i + 1) / len(parts)) for i in range(len(parts))]
    return np.concatenate(
        [np.isfinite(scene.read_at(*pair)).any(axis=1) for pair in zip(parts, steps, strict=True)]
    )


def _is_census(truth: GroundTruth, scene: Scene) -> bool:
    height, width = truth.shape
    share = truth.size * truth.stride**2 / (height * width)
    if not 0.1 < share < _CENSUS_SHARE:
        return share >= _CENSUS_SHARE
    overview = scene.read(
        shape=(
            min(height, _COVERAGE_OVERVIEW_SIDE**2 // min(width, _COVERAGE_OVERVIEW_SIDE)),
            min(width, _COVERAGE_OVERVIEW_SIDE),
        )
    )
    return bool(share >= _CENSUS_SHARE * np.isfinite(overview).any(axis=0).mean())


def _is_dot_grid(truth: GroundTruth) -> bool:
    """Whether the pixels nearly fill an even lattice that reaches every edge."""
    crossings = 1
    for along, side in zip(truth.positions.T, truth.shape, strict=True):
        lines = np.unique(along)
        gaps = np.diff(lines)
        if (
            len(lines) < 3
            or gaps.min() < 2
            or np.ptp(gaps) > 1
            or max(lines[0], side - 1 - lines[-1]) > gaps.max()
        ):
            return False
        crossings *= len(lines)
    return truth.size >= 0.9 * crossings
