"""A raster of class codes, with the names and colours that its file gives them."""

import math
import os
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.scene.rasters import cubes
from classy_core.scene.rasters.archives import VirtualPath
from classy_core.scene.rasters.array_raster import ArrayRaster, Layout
from classy_core.scene.rasters.channels import Channel, chosen_variables, representable
from classy_core.scene.rasters.gdal import Dataset, as_vrt
from classy_core.scene.rasters.georeference import Alignment
from classy_core.scene.rasters.metadata import parse_xml
from classy_core.scene.rasters.netcdf import georeference_netcdf
from classy_core.scene.rasters.opening import data_file, open_checked, raster_from
from classy_core.scene.rasters.raster import Raster
from classy_core.scene.rasters.single_files import has_own_mask, subdatasets_of
from classy_core.scene.rasters.sparse_reads import SparseReader
from classy_core.scene.scene import Band, Grid, Window, nearest_indices
from classy_core.scene.source import BAND_AXES, existing_path
from classy_core.tables.table import Column, column_from_values, name_key

# GDAL's numbers for the use of an attribute table's column.
_COLUMN_USES = {"2": "classname", "5": "value", "6": "red", "7": "green", "8": "blue"}
_NAME_WORDS = (
    "classname",
    "class|label|cover|crop|legend|categor",
    "name|type|descr",
    "^(?!.*(colou?r|hex|rgb))",
)


class LabelRaster:
    def __init__(
        self,
        raster: Raster,
        nodata: Sequence[float | None] = (),
        is_masked: bool = False,
        names: dict[int, str] | None = None,
        colours: dict[int, str] | None = None,
        guessed_encoding: str = "",
    ) -> None:
        self.guessed_encoding = guessed_encoding
        self.variables: tuple[str, ...] = ()
        """Of a file with several maps: the one that is read, and then the others."""
        self.grid, self.files = raster.grid, raster.files
        self.names, self.colours = names or {}, colours or {}
        self._channel = Channel(raster, 1, Band("Class"), nodata=representable(raster.dtype, *nodata))
        self._indexes = (1, -1) if is_masked else (1,)
        self._readers: dict[Grid, SparseReader] = {}

    def read(
        self, window: Window | None = None, shape: tuple[int, int] | None = None, onto: Grid | None = None
    ) -> Floats:
        """(height, width) stored codes, NaN for nodata; with `onto`, of a window of that grid."""
        grid = onto or self.grid
        window = window or grid.whole
        height, width = shape or (window.height, window.width)
        rows = window.row + nearest_indices(window.height, height)
        columns = window.column + nearest_indices(window.width, width)
        stored, outside = self._reader(grid).read_grid(rows, columns)
        codes = np.empty((height, width))
        self._channel.convert(stored[0], codes)
        if len(stored) > 1:
            codes[stored[1] == 0] = np.nan
        if outside is not None:
            codes[outside] = np.nan
        return codes

    def overlaps(self, grid: Grid) -> bool:
        return Alignment(grid, self.grid, self._channel.raster.name).overlap() is not None

    def notes_for(self, grid: Grid) -> list[str]:
        """What was done or assumed to read it onto that grid."""
        own, name = self.grid, self._channel.raster.name
        notes = []
        if bool(own.transform) != bool(grid.transform) or (own.transform and bool(own.crs) != bool(grid.crs)):
            notes.append("Only one of the two is fully georeferenced; they were assumed to cover one area.")
        if not (own.transform and grid.transform):
            return notes
        back = Alignment(own, grid, name)
        if not back.is_identical:
            done = "reprojected" if back.is_reprojected else "aligned"
            notes.append(f"The labels were {done} by nearest neighbour to the scene's grid.")
        if back.overlap() != own.whole:
            notes.append("Left out: the part of the raster that lies outside the scene.")
        return notes

    def close(self) -> None:
        self._channel.raster.close()

    def _reader(self, grid: Grid) -> SparseReader:
        if grid not in self._readers:
            raster = self._channel.raster
            alignment = Alignment(grid, raster.grid, raster.name)
            if alignment.overlap() is None:
                raise InputError(
                    f"{raster.name} does not overlap the scene. Check that it is the right file, and its CRS."
                )
            self._readers[grid] = SparseReader(raster, self._indexes, alignment)
        return self._readers[grid]


def open_labels(
    file: str | os.PathLike[str], variable: str | None = None, encoding: str | None = None
) -> LabelRaster:
    """`encoding` is the code page of an Esri attribute table beside it."""
    path = data_file(VirtualPath(Path(existing_path(file))))
    wanted = [variable] if variable else None
    if path.suffix in cubes.SUFFIXES:
        arrays, present, _ = cubes.arrays_in(path, wanted, _label_array)
        ((name, array),) = arrays.items()
        band_axis = "none" if len(array.shape) == 2 else BAND_AXES[np.argmin(array.shape)]
        raster = ArrayRaster(path.name, array, Layout.with_bands_on(band_axis, len(array.shape)))
        _check_one_band(path, raster.count)
        raster.files = (str(path),)
        return _with_variables(LabelRaster(raster), name, present)
    with open_checked(path) as (dataset, _):
        if dataset.count:
            return _from_dataset(path, dataset, None, encoding)
        subdatasets = subdatasets_of(path, dataset)
    (name,), _ = chosen_variables(path, list(subdatasets), [max(subdatasets, key=_is_label_name)], wanted)
    with open_checked(path, subdatasets[name]) as (dataset, _):
        return _with_variables(_from_dataset(path, dataset, subdatasets[name], encoding), name, subdatasets)


def _with_variables(raster: LabelRaster, chosen: str, present: Collection[str]) -> LabelRaster:
    raster.variables = tuple(dict.fromkeys((chosen, *present))) if len(present) > 1 else ()
    return raster


def flag_names(attributes: Mapping[str, Any]) -> dict[int, str]:
    """The names of codes, by the CF conventions."""
    values = " ".join(map(str, np.ravel(attributes.get("flag_values", ""))))
    codes = (int(code) for code in re.findall(r"(?<![.\d])-?\d+", values))
    return dict(zip(codes, str(attributes.get("flag_meanings", "")).split(), strict=False))


def _label_array(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    return [max(shapes, key=lambda n: (len(shapes[n]) == 2, _is_label_name(n), math.prod(shapes[n])))]


def _is_label_name(name: str) -> bool:
    return bool(re.search("gt|truth|label|class|cover", name, re.IGNORECASE))


def _check_one_band(path: VirtualPath, count: int) -> None:
    if count != 1:
        raise InputError(
            f"{path} has {count} bands, but labels are one band of class codes. Save that band alone."
        )


def _from_dataset(
    path: VirtualPath, dataset: Dataset, variable: str | None, encoding: str | None
) -> LabelRaster:
    _check_one_band(path, sum(kind.name != "alpha" for kind in dataset.colorinterp))
    raster = raster_from(path, dataset, variable)
    georeference_netcdf(path, raster, dataset)
    band = parse_xml(as_vrt(dataset), path).find("VRTRasterBand")
    assert band is not None
    names = {code: entry.text or "" for code, entry in enumerate(band.findall("CategoryNames/Category"))}
    tags = dataset.tags(1)
    names |= flag_names(tags)
    # A map of ours that has lost its sidecar.
    names |= {int(key[6:]): name for key, name in tags.items() if re.fullmatch(r"CLASS_[0-9]{1,5}", key)}
    columns, guessed = _gdal_attribute_table(band), ""
    if sidecar := _esri_attribute_file(path):
        from classy_core.scene.vectors import read_dbase

        table = read_dbase(sidecar, encoding)
        columns, guessed = table.columns, table.guessed_encoding
    table_names, table_colours = _names_and_colours(columns)
    names = {code: name.strip() for code, name in (table_names | names).items() if name.strip()}
    palette = dataset.colormap(1) if dataset.colorinterp[0].name == "palette" else {}
    # A 16-bit GeoTIFF has 65,536 entries, of which those that were never set are black.
    padding = (0, 0, 0, 255) if len(palette) > 256 else None
    colours = table_colours | {code: _hex(entry[:3]) for code, entry in palette.items() if entry != padding}
    is_masked = has_own_mask(dataset.mask_flag_enums[0]) or dataset.count > 1
    return LabelRaster(raster, [dataset.nodata], is_masked, names, colours, guessed)


def _gdal_attribute_table(band: Element) -> tuple[Column, ...]:
    fields = band.findall("GDALRasterAttributeTable/FieldDefn")
    rows = [[cell.text for cell in row] for row in band.findall("GDALRasterAttributeTable/Row")]
    names = [_COLUMN_USES.get(field.findtext("Usage", ""), field.findtext("Name", "")) for field in fields]
    return tuple(map(column_from_values, names, zip(*rows, strict=False)))


def _esri_attribute_file(path: VirtualPath) -> Path | None:
    beside = (Path(f"{path.disk_path}{suffix}") for suffix in (".vat.dbf", ".VAT.DBF"))
    return next((file for file in beside if file.is_file()), None)


def _names_and_colours(columns: Sequence[Column]) -> tuple[dict[int, str], dict[int, str]]:
    """By code, from a raster attribute table. Without a column of values, the rows count from 0."""
    if not columns:
        return {}, {}
    by_name = {name_key(column.name): column for column in columns}
    codes = by_name["value"].numbers if "value" in by_name else np.arange(len(columns[0].texts))
    rows = {int(codes[row]): row for row in np.flatnonzero(np.isfinite(codes))}
    texts = [key for key, column in by_name.items() if not column.is_numeric and (column.texts != "").any()]
    best = next((key for words in _NAME_WORDS for key in texts if re.search(words, key)), None)
    names = {code: str(by_name[best].texts[row]) for code, row in rows.items()} if best else {}
    if not {"red", "green", "blue"} <= by_name.keys():
        return names, {}
    channels = np.nan_to_num(np.column_stack([by_name[key].numbers for key in ("red", "green", "blue")]))
    # Esri and ERDAS may give colours from 0 to 1.
    channels *= 255 if channels.max(initial=0) <= 1 else 1
    return names, {code: _hex(channels[row]) for code, row in rows.items()}


def _hex(channels: Sequence[float | None]) -> str:
    return "#" + "".join(f"{min(max(round(channel or 0), 0), 255):02x}" for channel in channels)
