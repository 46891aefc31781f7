"""Channels from named arrays with dimensions and attributes, as HDF5, Zarr and xarray hold them."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from classy_core.errors import InputError
from classy_core.notes import guess
from classy_core.scene.rasters.array_raster import ArrayRaster, Layout, Variable, guess_layout
from classy_core.scene.rasters.channels import BandSet, Channel, chosen_variables, representable
from classy_core.scene.rasters.georeference import safe_wkt
from classy_core.scene.rasters.metadata import band_from_name, cf_date_of, finite_number
from classy_core.scene.rasters.nodata import examine, probe
from classy_core.scene.rasters.quality import (
    COORDINATES,
    is_mask_name,
    kind_by_metadata,
    measurement_variables,
)
from classy_core.scene.rasters.raster import MAX_BANDS, MAX_SIDE, RawArray
from classy_core.scene.scene import Band, Grid
from classy_core.scene.source import Source

Variables = Mapping[str, Variable]
"""By their paths, with / between groups."""

_ROWS = re.compile(r"(n|num)?_?(y|lat|latitude|row|line|northing|downtrack|height|along_?track)s?(_?dim.*)?")
_COLUMNS = re.compile(
    r"(n|num)?_?(x|lon|longitude|col|column|sample|easting|crosstrack|width|across_?track)s?(_?dim.*)?"
)
_BANDS = re.compile(r".*(band|wave|spectr|channel|time|date|variable|layer).*|wl|wvl")
_WAVELENGTHS = re.compile(r"(.*_)?(wave_?lengths?|wvl|wl|lambda|band_?cent(er|re)s?)(_(nm|um|cent\w+))?")
_NODATA_KEYS = ("_fillvalue", "missing_value", "data_ignore_value", "nodata", "fillvalue")
_CRS_KEYS = ("crs_wkt", "spatial_ref", "proj:wkt2", "proj:code", "proj:epsg", "_crs", "crs", "epsg")
# Conventions of ours. A saturated count of 65535 is a reflectance of 6.6.
_MAX_COUNT_SCALE, _MAX_REFLECTANCE = 1e-3, 10


def image_names(variables: Variables) -> list[str]:
    """The variables that can be read as bands."""
    return [
        name
        for name, variable in variables.items()
        if variable.dtype.kind in "buif"
        and len(variable.shape) >= 2
        and not re.search("(bnds|bounds)$", name)
    ]


def default_variables(variables: Variables, prefer_reflectance: bool = False) -> list[str]:
    """The measurements that have the grid and the number of dimensions which hold the most values."""
    images = image_names(variables)
    data = [
        n for n in images if not COORDINATES.fullmatch(_leaf(n)) and not kind_by_metadata(variables[n].attrs)
    ]
    data = measurement_variables(data, prefer_reflectance) or images
    keys, sizes = {}, Counter[object]()
    for name in data:
        shape, layout = variables[name].shape, stated_layout(name, variables)
        keys[name] = (
            (len(shape), *(shape[axis or 0] for axis in (layout.rows, layout.columns))) if layout else shape
        )
        sizes[keys[name]] += math.prod(shape)
    return [name for name in data if keys[name] == sizes.most_common(1)[0][0]]


def read_variables(
    title: str, variables: Variables, source: Source, default: Sequence[str], north_up: bool
) -> BandSet:
    """`north_up` turns the rows over if y grows from the first row to the last."""
    images = image_names(variables)
    if not images:
        raise InputError(f"{title} holds no variable with rows and columns. Check that it is the right one.")
    chosen, notes = chosen_variables(title, images, default, source.variables)
    # Cloud and saturation masks are opened too, after the bands, so that they can be applied.
    masks = [name for name in images if name not in chosen and is_mask_name(_leaf(name))]
    channels: list[Channel] = []
    band_axis = None
    for name in (*chosen, *masks):
        variable, layout = variables[name], _layout(name, variables, source.band_axis, name in chosen)
        grid = _grid(name, variables, layout)
        flip = north_up and grid.transform is not None and grid.transform[4] > 0 and not grid.transform[1]
        raster = ArrayRaster(title, variable, layout, flip)
        raster.grid = _flipped(grid) if flip else grid
        bands = _bands(name, variables, layout, add_name=len(chosen) + len(masks) > 1)
        own = [_channel(raster, index, band, variable.attrs) for index, band in enumerate(bands, 1)]
        probed = probe(raster, raster.count)
        own, guesses = examine(own, probed, source.nodata is None and name in chosen)
        if _is_already_scaled(own, probed.values):
            text = f"It states a scale of {own[0].scale:g}, which is not applied: the values seem scaled."
            guesses.append(guess(text, "If that is wrong, set the scale and offset (--scale, --offset)."))
            own = [replace(channel, scale=1.0, offset=0.0) for channel in own]
        channels += own
        if name in chosen:
            if len(variable.shape) == 3 or len(images) == 1:
                band_axis = band_axis or layout.choice(len(variable.shape))
            notes += [f"{title}: {note}" for note in (layout.note, *guesses, *_scale_notes(own)) if note]
    present = tuple(images) if len(images) > 1 or source.variables else ()
    return BandSet(title, tuple(channels), tuple(notes), (), present, chosen if present else (), band_axis)


def stated_layout(name: str, variables: Variables) -> Layout | None:
    """From the names of the dimensions, the length of a wavelength vector, or the shape of other layers."""
    variable = variables[name]
    shape, dims = variable.shape, [dim.strip().lower() for dim in variable.dims]
    rows, columns, bands = (
        [axis for axis, dim in enumerate(dims) if pattern.fullmatch(dim)]
        for pattern in (_ROWS, _COLUMNS, _BANDS)
    )
    if len(rows) == len(columns) == 1:
        return Layout(rows[0], columns[0])
    others = [axis for axis in range(len(shape)) if axis not in bands]
    if bands and len(others) in (1, 2):
        return Layout(others[0], others[1] if len(others) == 2 else None)
    if len(shape) != 3:
        return None
    images = {other.shape for other in variables.values() if len(other.shape) == 2}
    by_wavelengths = [axis for axis in range(3) if _wavelengths(name, variables, shape[axis]) is not None]
    by_images = [axis for axis in range(3) if shape[:axis] + shape[axis + 1 :] in images]
    for found in (by_wavelengths, by_images):
        if len(found) == 1:
            return Layout.with_bands_on(("first", "middle", "last")[found[0]], 3)
    return None


def coordinate(name: str, variables: Variables, axis: int) -> Variable | None:
    """The variable that is named after one of a variable's dimensions."""
    variable = variables[name]
    if axis >= len(variable.dims) or variable.shape[axis] > MAX_SIDE:
        return None
    found = _nearest(variable.dims[axis], name, variables)
    return found if found and found.shape == (variable.shape[axis],) else None


def _layout(name: str, variables: Variables, choice: str | None, is_chosen: bool) -> Layout:
    variable = variables[name]
    ndim = len(variable.shape)
    if choice and is_chosen and ndim <= 3:
        return Layout.with_bands_on(choice, ndim)
    if layout := stated_layout(name, variables):
        # With coordinates on its rows, there is nothing to guess.
        is_certain = ndim != 3 or coordinate(name, variables, layout.rows) or variable.dims[1:] == ("y", "x")
        return layout if is_certain else layout.as_guess(variable, _leaf(name) or "The array")
    if ndim == 2 and len(image_names(variables)) > 1:
        return Layout(0, 1)
    if ndim > 3:
        raise InputError(
            f"{name or 'The array'} has {ndim} dimensions, and none are named y and x. Name them, or save it "
            "as rows × columns × bands."
        )
    return guess_layout(variable, _leaf(name) or "The array")


def _leaf(name: str) -> str:
    return name.rpartition("/")[2]


def _nearest(wanted: str, name: str, variables: Variables) -> Variable | None:
    """The variable called `wanted` in the group of `name`, or else in the groups above it."""
    groups = name.split("/")[:-1]
    paths = ("/".join([*groups[:depth], wanted]) for depth in range(len(groups), -1, -1))
    return next((variables[path] for path in paths if path in variables), None)


def _wavelengths(name: str, variables: Variables, count: int) -> RawArray | None:
    """In nanometres, from an attribute or a vector of that length. 0 marks a band that is not in use."""
    if count > MAX_BANDS:
        return None
    stated = [value for key, value in variables[name].attrs.items() if _WAVELENGTHS.fullmatch(key.lower())]
    vectors = [
        v for n, v in variables.items() if v.shape == (count,) and _WAVELENGTHS.fullmatch(_leaf(n).lower())
    ]
    for values in map(np.ravel, (*stated, *(vector.read() for vector in vectors))):
        if len(values) == count and values.dtype.kind in "uif" and np.isfinite(values).all():
            return values.astype(float) * (1000 if values.max() < 30 else 1)
    return None


def _bands(name: str, variables: Variables, layout: Layout, add_name: bool) -> list[Band]:
    variable, leaf = variables[name], _leaf(name)
    if re.fullmatch(r"band_\d+", leaf) and isinstance(variable.attrs.get("long_name"), str):
        leaf = variable.attrs["long_name"]
    axes = layout.band_axes(len(variable.shape))
    # A band axis of length 1 with a mere number on it, as rioxarray gives, adds nothing to a name.
    along_axes = [_axis_bands(name, variables, axis) for axis in axes]
    along_axes = [bands for bands in along_axes if len(bands) > 1 or not bands[0].name.startswith("Band ")]
    has_only_dates = all(bands[0].date for bands in along_axes)
    if leaf and (add_name or has_only_dates):
        own = _wavelengths(name, variables, 1) if has_only_dates else None
        band = band_from_name(leaf) if has_only_dates else Band(leaf)
        along_axes.insert(0, [band if own is None else replace(band, wavelength=float(own[0]))])
    return [_combined(parts) for parts in itertools.product(*along_axes)]


def _axis_bands(name: str, variables: Variables, axis: int) -> list[Band]:
    variable = variables[name]
    count, stated = variable.shape[axis], coordinate(name, variables, axis)
    values: RawArray = stated.read() if stated else np.arange(count)
    if values.dtype.kind == "M":
        return [Band(date, date=date) for date in np.datetime_as_string(values, "D").tolist()]
    dates = [cf_date_of(value, stated.attrs) for value in values.tolist()] if stated else [None]
    if all(dates):
        return [Band(str(date), date=date) for date in dates]
    listed = (variable.attrs.get(key) for key in ("long_name", "band_names"))
    texts = values.tolist() if values.dtype.kind in "OSUT" else None
    texts = texts or next(
        (t for t in listed if isinstance(t, list | tuple) and len(t) == count), [None] * count
    )
    texts = [text.decode(errors="replace") if isinstance(text, bytes) else text for text in texts]
    sensor = "MSI" if "B8A" in texts else None
    bands = [band_from_name(str(text or f"Band {i}"), sensor) for i, text in enumerate(texts, 1)]
    if (wavelengths := _wavelengths(name, variables, count)) is not None:
        return [replace(band, wavelength=w) for band, w in zip(bands, wavelengths.tolist(), strict=True)]
    return bands


def _combined(parts: Sequence[Band]) -> Band:
    """One band from its variable's name and its position on each axis of bands."""
    spectral = next((part for part in parts if part.wavelength is not None or part.code), Band(""))
    date = next((part.date for part in parts if part.date), None)
    return replace(spectral, name=" ".join(part.name for part in parts) or "Band 1", date=date)


def _channel(raster: ArrayRaster, index: int, band: Band, attrs: Mapping[str, Any]) -> Channel:
    lowered = {key.lower(): value for key, value in attrs.items()}

    def number(*keys: str) -> float | None:
        values = next((np.ravel(lowered[key]) for key in keys if lowered.get(key) is not None), ())
        return (
            finite_number(str(values[index - 1 if len(values) == raster.count else 0]))
            if len(values)
            else None
        )

    scale, offset = number("scales", "scale_factor") or 1.0, number("offsets", "add_offset") or 0.0
    # The CF conventions multiply by scale_factor. NEON's Scale_Factor and ENVI's factor divide.
    if "Scale_Factor" in attrs and scale > 1:
        scale = 1 / scale
    scale /= number("reflectance_scale_factor") or 1.0
    fills = representable(raster.dtype, *map(number, _NODATA_KEYS))
    windows = [
        np.ravel(value) for key, value in lowered.items() if re.fullmatch(r"band_window_\d_nanometers", key)
    ]
    reason = kind_by_metadata(attrs)
    if band.wavelength == 0:
        band, reason = replace(band, wavelength=None), "not in use"
    elif band.wavelength and any(len(w) == 2 and w[0] <= band.wavelength <= w[1] for w in windows):
        reason = "water absorption"
    is_named = not band.name.startswith("Band ") or band.wavelength is not None
    return Channel(raster, index, band, scale, offset, fills, skip_reason=reason, is_named=is_named)


def _is_already_scaled(channels: Sequence[Channel], stored: RawArray) -> bool:
    """xarray keeps attributes through arithmetic, so reflectance can still carry the scale of its counts."""
    if stored.dtype.kind != "f" or not all(0 < channel.scale <= _MAX_COUNT_SCALE for channel in channels):
        return False
    values = stored[np.isfinite(stored) & ~np.isin(stored, channels[0].nodata)]
    return bool((values % 1).any() and np.abs(values).max() < _MAX_REFLECTANCE)


def _scale_notes(channels: Sequence[Channel]) -> list[str]:
    scale, offset = channels[0].scale, channels[0].offset
    return [f"it states scale {scale:g} and offset {offset:g}."] if (scale, offset) != (1, 0) else []


def _grid(name: str, variables: Variables, layout: Layout) -> Grid:
    variable = variables[name]
    if layout.columns is None:
        return Grid(variable.shape[layout.rows], 1)
    height, width = variable.shape[layout.rows], variable.shape[layout.columns]
    mappings = (str(variable.attrs.get("grid_mapping", "spatial_ref")), "spatial_ref", "crs")
    holders = [variable, *filter(None, (_nearest(wanted, name, variables) for wanted in mappings))]
    attrs = {key.lower(): value for holder in holders[::-1] for key, value in holder.attrs.items()}
    crs = next(filter(None, (_as_wkt(attrs.get(key)) for key in _CRS_KEYS)), None)
    terms = [finite_number(text) for text in str(attrs.get("geotransform", "")).split()]
    c, a, b, f, d, e = (term or 0.0 for term in terms) if len(terms) == 6 else [0.0] * 6
    stated = (a, b, c, d, e, f) if a * e != b * d else None
    # Coordinates come first, because slicing an array leaves the stated transform out of date.
    x = _regular_axis(coordinate(name, variables, layout.columns), a)
    y = _regular_axis(coordinate(name, variables, layout.rows), e)
    transform = (x[1], 0.0, x[0], 0.0, y[1], y[0]) if x and y and not (b or d) else stated
    if transform and stated and np.allclose(transform, stated, rtol=0, atol=abs(a) * 1e-7):
        transform = stated  # It has no rounding error.
    if x is None or y is None:
        transform = None if coordinate(name, variables, layout.rows) and not (b or d) else transform
    if transform is None or (not crs and transform[:2] + transform[3:5] == (1, 0, 0, 1)):
        return Grid(height, width)
    is_in_degrees = bool(variable.dims) and variable.dims[layout.rows].lower().startswith("lat")
    return Grid(height, width, transform, crs or (safe_wkt("EPSG:4326") if is_in_degrees else None))


def _regular_axis(centres: Variable | None, stated_step: float) -> tuple[float, float] | None:
    """The first pixel's outer edge and the step, if the pixels are evenly spaced."""
    if centres is None or centres.dtype.kind not in "uif":
        return None
    values = centres.read().astype(float)
    step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else stated_step
    slack = max(
        abs(step) / 100,
        2 * float(np.spacing(np.abs(values).max().astype(np.result_type(centres.dtype, "f4")))),
    )
    is_even = step and np.abs(values - values[0] - step * np.arange(len(values))).max() <= slack
    return (float(values[0] - step / 2), float(step)) if is_even else None


def _flipped(grid: Grid) -> Grid:
    assert grid.transform
    a, b, c, d, e, f = grid.transform
    return replace(grid, transform=(a, b, c, d, -e, f + e * grid.height))


def _as_wkt(stated: Any) -> str | None:
    text = (
        "" if stated is None else str(stated.get("wkt", "") if isinstance(stated, dict) else stated).strip()
    )
    return safe_wkt(f"EPSG:{text}" if text.isdecimal() else text) if text else None
