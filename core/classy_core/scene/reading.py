"""`read_scene`, through which scripts, the command line and the window open every scene."""

import operator
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from classy_core.errors import InputError, check_types
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.fingerprints import FileWatch
from classy_core.scene.scene import Offer, Scene
from classy_core.scene.source import BAND_AXES, Area, Source, area_in_file, existing_path, polygons_of

PathLike = str | os.PathLike[str]


def read_scene(
    path: Any = (),
    *,
    sample: str | None = None,
    bands: Sequence[int | str] | None = None,
    variables: Sequence[str] | None = None,
    columns: Sequence[int | str] | None = None,
    area: Area | Sequence[float] | PathLike | None = None,
    mask_clouds: bool = False,
    nodata: float | None = None,
    mask: PathLike | None = None,
    invert_mask: bool = False,
    mask_values: Sequence[float] | None = None,
    scale: float | None = None,
    offset: float | None = None,
    band_axis: str | int | None = None,
    encoding: str | None = None,
    progress: Progress = silent,
) -> Scene:
    """Open a raster, a satellite product, a folder, a table or an array. Pixels are read on demand.

    Parameters
    ----------
    path : path, list of paths, array, or xarray DataArray or Dataset
        Several files are stacked into one scene, or joined if they are adjacent tiles. A chunked array is
        read lazily. An array is not copied, so do not change it while the scene is in use.
    sample : {"indian-pines", "lacie-single", "lacie-multidate"}, optional
        A sample scene to open instead of a path.
    bands : list of str or int, optional
        Names, codes such as "B8A", roles such as "red", dates, or positions from 1 in `scene.offer.bands`.
    variables : list of str, optional
        Variables of a NetCDF, HDF5, Zarr or MATLAB file or a Dataset, or the sheet of a workbook.
    columns : list of str or int, optional
        Columns of a table, by name or by position from 1.
    area : (left, bottom, right, top), path or shape, optional
        The area of interest: bounds or a shapely polygon in the scene's coordinates, or a file of polygons.
    mask_clouds : bool, default False
        Treat what the product marks as cloud or cloud shadow as nodata.
    nodata : float, optional
        A stored value to treat as nodata too. Any value, NaN included, turns off the guessing of fill.
    mask : path, optional
        A raster or a file of polygons. Pixels are kept where the raster is not 0, or inside the polygons.
    invert_mask : bool, default False
        Leave those pixels out instead.
    mask_values : list of float, optional
        The values of the mask raster that count, in place of all but 0.
    scale, offset : float, optional
        Values are stored × scale + offset, whatever the file says.
    band_axis : {"first", "middle", "last", "none"} or int, optional
        The axis of an array that holds the bands. "none" reads a matrix as one band.
    encoding : str, optional
        The text encoding of a table, such as "cp1250".
    progress : callable, optional
        Called with the fraction done and a message.

    Returns
    -------
    Scene
        Its `notes` say what was left out, masked or assumed.

    Raises
    ------
    ClassyError
        If a file is missing, damaged or not a scene, or an option does not fit it.

    Examples
    --------
    >>> read_scene(sample="indian-pines", bands=[3, 4, 5]).pixels().shape
    (21025, 3)
    """
    is_array = _is_array(path)
    paths: list[Any] = [] if is_array else list(path) if _is_list(path) else [path]
    check_types(str | None, sample=sample, encoding=encoding)
    check_types(str | os.PathLike | None, mask=mask)
    check_types(Callable, progress=progress)
    if is_array and (sample or columns or encoding):
        raise InputError("sample, columns and encoding do not apply to an array. Leave them out.")
    if paths and sample:
        raise InputError(f"Both {paths[0]} and the sample {sample} were given. Give one or the other.")
    source = Source(
        tuple(map(existing_path, paths)),
        sample=sample,
        bands=_as_tuple(bands),
        variables=_as_tuple(variables),
        columns=_as_tuple(columns),
        area=None if area is None else as_area(area),
        mask_clouds=bool(mask_clouds),
        nodata=_as_number("nodata", nodata),
        mask=None if mask is None else existing_path(mask),
        invert_mask=bool(invert_mask),
        mask_values=None if mask_values is None else _as_numbers(mask_values),
        scale=_as_number("scale", scale),
        offset=_as_number("offset", offset),
        band_axis=_as_band_axis(band_axis),
        encoding=encoding,
    )
    if is_array:
        from classy_core.scene.rasters.in_memory import read_array

        return read_array(path, source, progress)
    return open_source(source, progress)


def open_source(source: Source, progress: Progress = silent) -> Scene:
    """The scene that `source` describes, as it was when the source was taken from it."""
    if source.sample:
        scene = _open_sample(source)
    elif source.paths:
        source = replace(source, paths=tuple(map(existing_path, source.paths)))
        scene = _open_tables(source, progress) or _open_rasters(source, progress)
    else:
        raise InputError("No file was given. Name a raster, a product's folder or a table.")
    scene.source = source
    if not scene.is_table:
        scene.watch = FileWatch(scene.files)
    return scene


def as_area(area: Any) -> Area:
    """From four bounds, a file of polygons, or any shape with a `__geo_interface__`."""
    if isinstance(area, Area):
        return area
    if isinstance(area, str | os.PathLike):
        return area_in_file(Path(existing_path(area)))
    if hasattr(area, "__geo_interface__"):
        return Area(polygons_of(area.__geo_interface__))
    try:
        left, bottom, right, top = map(float, area)
    except (TypeError, ValueError) as error:
        raise InputError(
            "The area of interest is not understood. Give left, bottom, right and top, or a file of polygons."
        ) from error
    return Area.rectangle(left, bottom, right, top)


def _is_array(value: Any) -> bool:
    """Of xarray, NumPy or Dask. An array of text is a list of paths."""
    has_numbers = hasattr(value, "ndim") and getattr(getattr(value, "dtype", None), "kind", "O") not in "OSUT"
    return hasattr(value, "coords") or (has_numbers and not hasattr(value, "iloc"))


def _is_list(value: Any) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes) and not hasattr(value, "columns")
    )


def _as_tuple(items: Any) -> tuple[Any, ...] | None:
    if items is None:
        return None
    try:
        listed = items if isinstance(items, Iterable) and not isinstance(items, str) else [items]
        return tuple(str(item) if isinstance(item, str) else operator.index(item) for item in listed) or None
    except TypeError as error:
        raise InputError(f"{items!r} is not a list of names or whole numbers.") from error


def _as_number(name: str, value: Any) -> float | None:
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a number, not {value!r}.") from error


def _as_numbers(values: Any) -> tuple[float, ...] | None:
    items = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    return tuple(_as_number("Each of mask_values", item) or 0.0 for item in items) or None


def _as_band_axis(axis: Any) -> Any:
    """Axis 0, 1 and 2 (or -1) by their names."""
    return BAND_AXES[int(axis) % 3] if isinstance(axis, Integral) and -3 <= int(axis) < 3 else axis


def _open_sample(source: Source) -> Scene:
    from classy_core.scene.samples import load_sample

    scene = load_sample(source.sample or "").scene
    _check_applicable(source, scene.name, band_axis=False, encoding=False)
    options = (source.bands, source.area, source.nodata, source.mask, source.scale, source.offset)
    if all(option is None for option in options) and not source.mask_clouds:
        scene.offer = Offer(scene.bands, scaling=(1.0, 0.0))
        return scene
    from classy_core.scene.rasters.in_memory import restack

    return restack(scene, source)


def _open_tables(source: Source, progress: Progress) -> Scene | None:
    from classy_core.tables import is_table_file

    tables = [path for path in source.paths if is_table_file(path) and not path.upper().endswith("_MTL.TXT")]
    if not tables or (len(tables) < len(source.paths) and all(map(_accompanies_product, tables))):
        return None
    if len(tables) < len(source.paths):
        raise InputError(
            f"{tables[0]} is a table and cannot be stacked with rasters. Open it alone, or as ground truth."
        )
    if source.area:
        raise InputError(f"{tables[0]} is a table, which has no map to cut. Leave out the area of interest.")
    _check_applicable(source, tables[0], mask=False, scale=False, offset=False, band_axis=False)
    from classy_core.scene.table_scene import read_table_scene
    from classy_core.tables.text import is_central_european

    sheet = source.variables[0] if source.variables else None
    encoding = source.encoding
    # The first release took Central European text for Western, and stored work has those column names.
    if source.has_first_release_rules and not encoding and is_central_european(Path(tables[0])):
        encoding = "cp1252"
    return read_table_scene(tables, source.columns or source.bands, source.nodata, sheet, progress, encoding)


def _check_applicable(source: Source, name: str, **applies: bool) -> None:
    """An option that would have no effect is refused, so that nobody believes that it was used."""
    for option, is_applicable in applies.items():
        if not is_applicable and getattr(source, option) is not None:
            words = option.replace("_", " ")
            raise InputError(f"The {words} option does not apply to {name}. Leave it out.")


def _accompanies_product(path: str) -> bool:
    return path.upper().endswith(("_ANG.TXT", "_MD5.TXT", "_GCP.TXT", "_VER.TXT"))


def _open_rasters(source: Source, progress: Progress) -> Scene:
    from classy_core.scene.rasters.discovery import find_band_sets
    from classy_core.scene.rasters.stacking import stack

    if source.columns:
        raise InputError(f"{source.paths[0]} is a raster, which has no columns to choose. Choose bands.")
    band_sets, notes = find_band_sets(source, subprogress(progress, 0, 0.9))
    if source.variables and not any(band_set.variables for band_set in band_sets):
        raise InputError(f"{source.paths[0]} has no variables to choose from. Choose bands.")
    is_array = any(band_set.band_axis for band_set in band_sets)
    _check_applicable(source, source.paths[0], band_axis=is_array, encoding=False)
    progress(0.9, "Aligning the bands")
    first = Path(source.paths[0])
    if len(source.paths) > 1 and sum(not band_set.is_extra for band_set in band_sets) > 1:
        name = f"{first.name} and {len(source.paths) - 1} more"
    else:
        name = first.name if len(source.paths) == 1 and not _is_metadata(first) else band_sets[0].name
    return stack(name, band_sets, source, notes, subprogress(progress, 0.9, 1))


def _is_metadata(path: Path) -> bool:
    return path.is_file() and (
        path.suffix.lower() in (".txt", ".xml", ".json", ".safe") or path.name[0] == "."
    )
