"""Stacking files into one scene: naming and selecting the bands, masking, and choosing the grid."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from classy_core.errors import InputError
from classy_core.notes import guess, warning
from classy_core.progress import Progress, silent
from classy_core.scene.rasters.channels import (
    BandSet,
    Channel,
    PixelMask,
    choose_bands,
    is_zero,
    representable,
)
from classy_core.scene.rasters.checks import check_pixels
from classy_core.scene.rasters.georeference import Alignment, intersection
from classy_core.scene.rasters.mask_file import read_mask
from classy_core.scene.rasters.polygons import PolygonRaster, near_grid
from classy_core.scene.rasters.quality import class_code_warnings, with_quality_layers
from classy_core.scene.rasters.raster import Raster, check_size, finest_raster
from classy_core.scene.rasters.raster_scene import RasterScene, Tile
from classy_core.scene.rasters.tiles import group_tiles, mosaic_grid
from classy_core.scene.rasters.units import common_scaling, with_units
from classy_core.scene.scene import Grid, Offer, Scene, Window
from classy_core.scene.source import Area, Source
from classy_core.tables.table import listed

_SELECT_BANDS = "To choose otherwise, select the bands (--bands)."


def stack(
    name: str,
    band_sets: Sequence[BandSet],
    source: Source,
    file_notes: Sequence[str] = (),
    progress: Progress = silent,
) -> Scene:
    band_sets = _with_mask_as_extra(band_sets, source.mask)
    groups, notes = group_tiles(band_sets, source)
    available = [_available(group, source) for group in groups]
    selected = _select_bands(name, available, source)
    channels = [_prepared([own[index] for index in selected], source, notes) for own in available]
    scene = _assemble(name, channels, source, notes)
    kept, pixel_notes = check_pixels(scene, source, progress)
    offered = list(available[0])
    if len(kept) < len(selected):
        for index in set(selected) - {selected[position] for position in kept}:
            offered[index] = replace(offered[index], skip_reason="no data")
        selected, scene = [selected[position] for position in kept], scene.with_bands(kept)
    used_sets = [band_set for band_set in band_sets if not band_set.is_extra]
    lists = [raster.files for raster in scene.rasters] + [band_set.files for band_set in used_sets]
    scene.files = tuple(dict.fromkeys(file for files in lists for file in files))
    scene.offer = Offer(
        tuple(channel.band for channel in offered),
        tuple(dict.fromkeys(variable for band_set in used_sets for variable in band_set.variables)),
        tuple(dict.fromkeys(variable for band_set in used_sets for variable in band_set.chosen_variables)),
        has_cloud_mask=any(channel.clouds for channel in offered),
        band_axis=next((band_set.band_axis for band_set in used_sets if band_set.band_axis), None),
        scaling=common_scaling([offered[index] for index in selected]),
    )
    if not source.bands:
        skipped = [offered[index] for index in sorted(set(range(len(offered))) - set(selected))]
        notes[:0] = _skipped_notes(skipped) + class_code_warnings(scene.tiles[0].channels, _SELECT_BANDS)
    if len(dates := sorted({band.date for band in scene.bands if band.date})) > 1:
        notes.append(f"{len(dates)} dates are stacked, from {dates[0]} to {dates[-1]}.")
    notes += _grid_notes(scene.grid) + pixel_notes
    clustered = {channel.raster for tile in scene.tiles for channel in tile.channels}
    noted = [
        band_set for band_set in band_sets if clustered & {channel.raster for channel in band_set.channels}
    ]
    own = _merge_notes(note for band_set in noted for note in band_set.notes)
    scene.notes = tuple(dict.fromkeys((*own, *file_notes, *notes)))
    return scene


def _with_mask_as_extra(band_sets: Sequence[BandSet], mask: str | None) -> Sequence[BandSet]:
    """The user's mask often lies in the folder of the bands. One of many values may be a band too."""

    def marked(band_set: BandSet) -> BandSet:
        first, *others = band_set.channels
        if others or mask not in first.raster.files or not (first.content and first.content.levels):
            return band_set
        return replace(band_set, channels=(replace(first, skip_reason="used as the mask"),), is_extra=True)

    changed = list(map(marked, band_sets))
    return band_sets if all(band_set.is_extra for band_set in changed) else changed


def _available(band_sets: Sequence[BandSet], source: Source) -> list[Channel]:
    """Every channel that can be selected, with a unique band name. Those of extra files come last."""
    if not source.has_first_release_rules:
        band_sets = with_quality_layers(band_sets, source)
    main = [band_set for band_set in band_sets if not band_set.is_extra]
    extras = [band_set for band_set in band_sets if band_set.is_extra and band_set.is_offered]
    names = _band_names(main)
    counts = Counter(names)
    names = [f"{name} ({number})" if counts[name] > 1 else name for number, name in enumerate(names, 1)]
    for band_set in extras:
        names += (
            [f"{band_set.name} {c.band.name}" for c in band_set.channels]
            if band_set.channels[1:]
            else [band_set.name]
        )
    channels = [channel for band_set in (*main, *extras) for channel in band_set.channels]
    return [replace(c, band=replace(c.band, name=name)) for c, name in zip(channels, names, strict=True)]


def _band_names(band_sets: Sequence[BandSet]) -> list[str]:
    """A name that does not tell the files apart gets the file's date or name."""
    names = [channel.band.name for band_set in band_sets for channel in band_set.channels]
    if len(band_sets) == 1:
        return names
    dates = [band_set.channels[0].band.date for band_set in band_sets]
    by_date = all(dates) and len(set(dates)) == len(dates)
    clash = len(set(names)) < len(names)
    names = []
    for band_set, date in zip(band_sets, dates, strict=True):
        label = str(date) if by_date else band_set.name
        for band in (channel.band for channel in band_set.channels):
            labelled = label if len(band_set.channels) == 1 and not band.code else f"{label} {band.name}"
            names.append(labelled if clash or band.name.startswith("Band ") else band.name)
    return names


def _select_bands(name: str, available: Sequence[Sequence[Channel]], source: Source) -> list[int]:
    """Indices among the channels of each tile."""
    channels = available[0][: min(map(len, available))]
    usual = [index for index, channel in enumerate(channels) if not channel.skip_reason]
    if not source.bands:
        return usual or list(range(len(channels)))
    chosen = choose_bands(name, [channel.band for channel in channels], source.bands)
    if source.has_first_release_rules:
        return chosen
    # A date stands for its measurements, not for its quality layers.
    others = [item for item in source.bands if item not in {channel.band.date for channel in channels}]
    wanted = {*usual, *choose_bands(name, [channel.band for channel in channels], others)}
    return [index for index in chosen if index in wanted or not channels[index].content] or chosen


def _skipped_notes(skipped: Sequence[Channel]) -> list[str]:
    """One note for the bands that are left out with certainty, and one for those in doubt."""
    notes = []
    for doubtful in (False, True):
        reasons: dict[str | None, list[str]] = {}
        for channel in skipped:
            if channel.skip_is_doubtful == doubtful:
                reasons.setdefault(channel.skip_reason, []).append(channel.band.name)
        parts = []
        for reason, names in reasons.items():
            shown = listed(names, 1 if len(names[0]) > 24 else 6)
            parts.append(shown if not reason or reason in shown else f"{shown} ({reason})")
        if parts:
            notes.append(guess(f"Bands left out: {'; '.join(parts)}.", _SELECT_BANDS, doubtful))
    return notes


def _prepared(channels: list[Channel], source: Source, notes: list[str]) -> list[Channel]:
    """With the user's nodata value and units, and the cloud masks if they are asked for."""
    if source.nodata is not None and not math.isnan(source.nodata):
        fill = source.nodata
        channels = [replace(c, nodata=c.nodata + representable(c.raster.dtype, fill)) for c in channels]
        notes.append(f"{fill:.10g} is nodata, as asked.")
    channels = with_units(channels, source, notes)
    names = list(dict.fromkeys(mask.name for channel in channels for mask in channel.clouds))
    if not source.mask_clouds:
        notes += ["A cloud mask is available and not applied."] if names else []
        return channels
    notes += [f"Clouds are masked by {listed(names, 3)}."] if names else []
    if unmasked := [channel.band.name for channel in channels if not channel.clouds]:
        which = f" for {listed(unmasked, 4)}" if names else ""
        remedy = "Add the product's quality layer, or give a mask file (--mask)."
        notes.append(warning(f"No known cloud mask was found{which}, so those clouds remain. {remedy}"))
    return [replace(channel, masks=channel.masks + channel.clouds) for channel in channels]


def _assemble(name: str, channels: Sequence[list[Channel]], source: Source, notes: list[str]) -> RasterScene:
    """`channels` has a list for each tile."""
    rasters = [list(dict.fromkeys(channel.raster for channel in own)) for own in channels]
    references = [finest_raster(own) for own in rasters]
    grid = mosaic_grid([reference.grid for reference in references])
    check_size(name, grid.height, grid.width, len(channels[0]))
    extents = [_common_window(*tile, grid, notes) for tile in zip(rasters, references, strict=True)]
    window = extents[0] if len(extents) == 1 else grid.whole
    masks = []
    if source.area:
        area = source.area if source.has_first_release_rules else near_grid(source.area, grid)
        outline, window = _crop(name, area, grid, window, notes)
        notes += source.area.notes
        masks += [] if outline.is_rectangle else [PixelMask(outline, (1,), is_zero)]
    if source.mask:
        masks.append(read_mask(source, grid, window, notes))
    tiles = [
        Tile([replace(channel, masks=(*channel.masks, *masks)) for channel in own], extent)
        for own, extent in zip(channels, extents, strict=True)
    ]
    return RasterScene(name, tiles, grid, window, masks)


def _common_window(rasters: list[Raster], reference: Raster, grid: Grid, notes: list[str]) -> Window:
    """The part of the grid that all the rasters of one tile cover."""
    window = covered = Alignment(grid, reference.grid, reference.name).overlap() or grid.whole
    changes: dict[str, list[str]] = {}
    for raster in rasters:
        overlap = Alignment(grid, raster.grid, raster.name).overlap()
        shared = overlap and intersection(window, overlap)
        if shared is None:
            raise InputError(
                f"{raster.name} does not overlap {reference.name if overlap is None else 'the other files'}, "
                "so they cannot be bands of one scene. Open them one at a time, or check their CRSs. Files "
                "are joined as tiles only if they are adjacent and have the same bands, dates, CRS and "
                "pixel size."
            )
        window = shared
        alignment = Alignment(reference.grid, raster.grid, raster.name)
        if not alignment.is_identical:
            change = "Reprojected" if alignment.is_reprojected else "Aligned"
            changes.setdefault(f"{change} by nearest neighbour to the grid", []).append(raster.name)
        unreferenced = (grid.crs and not raster.grid.crs) or (grid.transform and not raster.grid.transform)
        if unreferenced and raster.files != reference.files:
            changes.setdefault("Not fully georeferenced, so assumed to cover the area", []).append(
                raster.name
            )
    notes += [f"{change} of {reference.name}: {listed(names, 3)}." for change, names in changes.items()]
    if window != covered:
        note = f"The files differ in extent; the {window.width} × {window.height} shared pixels are used."
        is_sliver = 4 * window.height * window.width < covered.height * covered.width
        notes.append(warning(f"{note} Tiles are joined only if their bands match.") if is_sliver else note)
    return window


def _crop(
    name: str, area: Area | None, grid: Grid, window: Window, notes: list[str]
) -> tuple[PolygonRaster, Window]:
    outline = PolygonRaster(area, grid, name) if area else None
    extent = outline.extent() if outline else None
    if not (outline and extent and (shared := intersection(window, extent))):
        raise InputError(f"The area of interest lies outside {name}. Check its coordinates and their CRS.")
    notes.append(
        f"Cropped to the area of interest: {shared.width} × {shared.height} pixels from row {shared.row}, "
        f"column {shared.column}."
    )
    return outline, shared


def _grid_notes(grid: Grid) -> list[str]:
    if grid.control_points:
        return [f"Georeferenced by {len(grid.control_points)} control points, which exported maps keep."]
    if not grid.transform:
        return ["There are no map coordinates, so positions are rows and columns."]
    return [] if grid.crs else ["There are map coordinates but no CRS."]


def _merge_notes(notes: Iterable[str]) -> list[str]:
    """One sentence for what holds for several files."""
    subjects: dict[str, dict[str, None]] = {}
    for note in notes:
        subject, _, text = note.partition(": ")
        subjects.setdefault(text, {})[subject] = None
    return [
        f"{listed(list(names), 2)}: {text}" if text else " ".join(names) for text, names in subjects.items()
    ]
