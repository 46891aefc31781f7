"""`classy simulate`: a LACIE segment with known classes, as files."""

from pathlib import Path

import click
import numpy as np
import rasterio

from classy_core.cli.options import output_options
from classy_core.export.folder import staged_folder
from classy_core.export.geotiff import GeoTiffWriter, writing_rasters
from classy_core.export.plan import Category, OutputLayer
from classy_core.scene.rasters.georeference import profile_of
from classy_core.scene.scene import Grid
from classy_core.scene.simulation import MAX_DATES, TABLE_X, TABLE_XI, Segment, simulate_segment
from classy_core.tables import write_csv
from classy_core.truth.ground_truth import TruthClass, new_class

_STATISTICS = {"X": TABLE_X, "XI": TABLE_XI}


@click.command("simulate")
@click.option(
    "--table",
    type=click.Choice(list(_STATISTICS), case_sensitive=False),
    default="X",
    show_default=True,
    help="The table of the 1978 paper: X has five classes in four bands, XI seven in one band on four dates.",
)
@click.option(
    "--mixed",
    type=click.FloatRange(0, 1),
    default=0.0,
    show_default=True,
    help="The share of pixels on field boundaries that are mixed with the next field.",
)
@click.option(
    "--dates",
    type=click.IntRange(1, MAX_DATES),
    default=1,
    show_default=True,
    help="Stack this many acquisitions. After the first, each class's mean drifts at random.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The seed for the fields and pixels."
)
@output_options
def command(table: str, mixed: float, dates: int, seed: int, out: Path, overwrite: bool) -> None:
    """Write a simulated LACIE segment with its ground truth.

    The folder receives scene.tif, truth.tif (every pixel's class), dots.csv (the 209 dots) and
    classes.csv (the statistics that the pixels were drawn from).
    """
    segment = simulate_segment(_STATISTICS[table], seed, mixed, dates)
    grid = _local_grid(segment.scene.grid)
    with staged_folder(out, overwrite) as folder, writing_rasters():
        _write_scene(folder / "scene.tif", segment, grid)
        _write_truth(folder / "truth.tif", segment, grid)
        _write_dots(folder / "dots.csv", segment)
        _write_statistics(folder / "classes.csv", segment)
    click.echo(f"Wrote scene.tif, truth.tif, dots.csv and classes.csv in {out}")


def _local_grid(grid: Grid) -> Grid:
    """Metres from the segment's corner, so that areas can be measured though the segment is nowhere."""
    assert grid.pixel_metres
    width, height = grid.pixel_metres
    crs = 'LOCAL_CS["Simulated segment",UNIT["metre",1]]'
    return Grid(grid.height, grid.width, (width, 0.0, 0.0, 0.0, -height, height * grid.height), crs)


def _write_scene(path: Path, segment: Segment, grid: Grid) -> None:
    bands = segment.scene.bands
    with rasterio.open(
        path, "w", "GTiff", count=len(bands), dtype="uint8", photometric="minisblack", **profile_of(grid)
    ) as file:
        file.write(segment.scene.read().astype(np.uint8))
        file.descriptions = tuple(band.name for band in bands)
        for index, band in enumerate(bands, 1):
            if band.wavelength:
                file.update_tags(index, wavelength=band.wavelength, wavelength_units="Nanometers")


def _write_truth(path: Path, segment: Segment, grid: Grid) -> None:
    classes: list[TruthClass] = []
    for name in segment.class_names:
        classes.append(new_class(name, classes))
    categories = tuple(Category(code, entry.name, entry.colour) for code, entry in enumerate(classes, 1))
    layer = OutputLayer("truth", "Ground truth", ("class",), categories)
    with GeoTiffWriter(path, layer, grid, by_rows=True) as writer:
        writer.write(grid.whole, segment.classes[None])


def _write_dots(path: Path, segment: Segment) -> None:
    rows = [
        (row, column, segment.class_names[segment.classes[row, column] - 1])
        for row, column in segment.dots.tolist()
    ]
    write_csv(path, ("row", "column", "class"), rows)


def _write_statistics(path: Path, segment: Segment) -> None:
    statistics = segment.statistics
    bands = [band.name for band in statistics.bands]
    shares = np.bincount(segment.classes.ravel())[1:] / segment.classes.size
    rows = [
        (name, round(shares[i], 5), band, round(statistics.means[i, j], 4), *statistics.covariances[i, j])
        for i, name in enumerate(statistics.names)
        for j, band in enumerate(bands)
    ]
    write_csv(path, ("class", "share", "band", "mean", *(f"covariance with {band}" for band in bands)), rows)
