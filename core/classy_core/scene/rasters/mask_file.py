"""The user's mask: a raster or a file of polygons that says which pixels to keep."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from classy_core.arrays import Mask
from classy_core.errors import InputError
from classy_core.notes import guess
from classy_core.scene.rasters.archives import VirtualPath
from classy_core.scene.rasters.channels import Channel, PixelMask
from classy_core.scene.rasters.discovery import read_raster
from classy_core.scene.rasters.georeference import Alignment, intersection
from classy_core.scene.rasters.polygons import PolygonRaster, near_grid
from classy_core.scene.rasters.quality import cloud_masks_in
from classy_core.scene.rasters.raster import RawArray
from classy_core.scene.scene import Band, Grid, Window
from classy_core.scene.source import Source, area_in_file, existing_path
from classy_core.tables.table import listed


def read_mask(source: Source, grid: Grid, window: Window, notes: list[str]) -> PixelMask:
    """Keeps the pixels that the file marks or, with `invert_mask`, the others."""
    path = Path(existing_path(source.mask or ""))
    invert, values = source.invert_mask, source.mask_values
    override = "To swap what is kept and left out, invert the mask (--invert-mask)."
    no_overlap = InputError(f"The mask {path.name} does not overlap the scene. Check the file and its CRS.")
    if not source.has_raster_mask:
        if values:
            raise InputError(f"{path} holds polygons, which have no mask values. Leave the values out.")
        area = area_in_file(path)
        if (near := near_grid(area, grid)) is None:
            raise no_overlap
        polygons = PolygonRaster(near, grid, path.name)
        notes += area.notes
        parts = (path.with_suffix(suffix) for suffix in (".shx", ".dbf", ".prj") if path.suffix == ".shp")
        polygons.files = (str(path), *(str(part) for part in parts if part.is_file()))
        channel, extent, marked = Channel(polygons, 1, Band("Mask")), polygons.extent(), "inside its polygons"
    else:
        band_set = read_raster(VirtualPath(path), Source(nodata=math.nan))
        channel = band_set.channels[0]
        extent = Alignment(grid, channel.raster.grid, path.name).overlap()
        marked = (
            f"where it is {listed([f'{value:g}' for value in values], 8)}" if values else "where it is not 0"
        )
        if extent and not values and len(clouds := cloud_masks_in(band_set)) == 1:
            text = (
                f"{path.name} is read as a product's cloud mask, and the clouds that it flags are left out."
            )
            notes.append(guess(text, "To keep certain values instead, list them (--mask-values)."))
            return replace(clouds[0], masks_outside=False)
        if len(band_set.channels) > 1:
            text = f"{path.name} has {len(band_set.channels)} bands, and the first is used as the mask."
            notes.append(guess(text, "To use another, save it as a file of its own.", doubtful=True))
    if not (extent and intersection(window, extent)):
        raise no_overlap
    notes.append(
        f"The mask {path.name} {'leaves out' if invert else 'keeps'} the pixels {marked}. {override}"
    )
    is_masked = partial(_is_masked, channel.nodata, values, invert)
    return PixelMask(channel.raster, (channel.index,), is_masked, masks_outside=not invert)


def _is_masked(
    nodata: tuple[float, ...], values: tuple[float, ...] | None, invert: bool, bands: list[RawArray]
) -> Mask:
    stored = bands[0]
    marked = (
        np.isin(stored, values) if values else (stored != 0) & np.isfinite(stored) & ~np.isin(stored, nodata)
    )
    return marked if invert else ~marked
