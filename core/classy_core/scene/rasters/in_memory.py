"""Scenes from objects in memory: xarray's DataArray and Dataset, plain arrays, and other scenes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from classy_core.errors import InputError
from classy_core.progress import Progress
from classy_core.scene.rasters.array_raster import ArrayRaster, Layout, Variable
from classy_core.scene.rasters.channels import BandSet, Channel
from classy_core.scene.rasters.labels import LabelRaster, flag_names
from classy_core.scene.rasters.stacking import stack
from classy_core.scene.rasters.variables import coordinate, default_variables, read_variables, stated_layout
from classy_core.scene.scene import Scene
from classy_core.scene.source import Source


def read_array(data: Any, source: Source, progress: Progress) -> Scene:
    """xarray is never imported: its objects are known by their members."""
    if hasattr(data, "coords"):
        variables, names = _xarray_variables(data)
    else:
        variables, names = {"": _plain_variable(data)}, [""]
    default = default_variables({name: variables[name] for name in names})
    title = str(getattr(data, "name", None) or "") if hasattr(data, "dims") and len(names) == 1 else ""
    band_set = read_variables(title or "Array", variables, source, default, north_up=False)
    if source.variables and not hasattr(data, "data_vars"):
        raise InputError("An array has no variables to choose from. Choose bands.")
    scene = stack(band_set.name, [band_set], source, progress=progress)
    first = (band_set.chosen_variables or default)[0]
    if (layout := stated_layout(first, variables)) and layout.columns is not None and not source.band_axis:
        axes = (layout.rows, layout.columns)
        found = [coordinate(first, variables, axis) for axis in axes]
        if (
            variables[first].dims
            and tuple(variables[first].shape[a] for a in axes) == scene.grid.uncropped[2:]
        ):
            names = [variables[first].dims[axis] for axis in axes]
            scene.coordinates = {
                n: None if v is None else v.read() for n, v in zip(names, found, strict=True)
            }
    return scene


def labels_in(data: Any) -> LabelRaster | None:
    """The codes of a DataArray with its georeferencing and nodata; None unless it is one map with y and x."""
    if hasattr(data, "data_vars") or data.dtype.kind not in "buif":
        return None
    variables, (name,) = _xarray_variables(data)
    if not ((layout := stated_layout(name, variables)) and layout.columns is not None):
        return None
    source = Source(nodata=math.nan)
    first, *others = read_variables("The array of labels", variables, source, [name], north_up=False).channels
    return None if others else LabelRaster(first.raster, first.nodata, names=flag_names(data.attrs))


def restack(scene: Scene, source: Source) -> Scene:
    """A scene in memory, with bands, an area and masks chosen from it as from a file."""
    raster = ArrayRaster(scene.name, Variable.of(scene.read()), Layout(1, 2))
    raster.grid = scene.grid
    channels = tuple(Channel(raster, index, band) for index, band in enumerate(scene.bands, 1))
    return stack(scene.name, [BandSet(scene.name, channels, scene.notes)], source)


def _xarray_variables(data: Any) -> tuple[dict[str, Variable], list[str]]:
    """All variables, coordinates included; and the names of those that hold data."""
    is_dataset = hasattr(data, "data_vars")
    arrays = dict(data.data_vars) if is_dataset else {data.name if isinstance(data.name, str) else "": data}
    variables = {str(name): Variable.of(c.variable, c.dims, dict(c.attrs)) for name, c in data.coords.items()}
    variables = {name: variable for name, variable in variables.items() if len(variable.shape) < 2}
    for name, array in arrays.items():
        mapping = {key: array.encoding[key] for key in ("grid_mapping",) if key in array.encoding}
        attrs = {str(key): value for key, value in (dict(data.attrs) | mapping | array.attrs).items()}
        variables[str(name)] = Variable.of(array.variable, array.dims, attrs)
    return variables, list(map(str, arrays))


def _plain_variable(array: Any) -> Variable:
    while array.ndim > 3 and 1 in array.shape:
        array = array.squeeze(array.shape.index(1))
    if array.ndim not in (1, 2, 3) or array.dtype.kind not in "buif":
        raise InputError(
            f"The array has {array.ndim} dimensions and holds {array.dtype.name} values. Give real numbers "
            "as rows × columns × bands."
        )
    variable = Variable.of(array[:, None] if array.ndim == 1 else array)
    if isinstance(array, np.ma.MaskedArray):
        return replace(variable, dtype=np.result_type(array.dtype, np.float32))
    return variable
