"""The sample scenes that come with CLASSY. They load in milliseconds and need no raster library."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from classy_core.arrays import Ints
from classy_core.errors import InputError
from classy_core.scene.scene import ArrayScene, Band, Grid
from classy_core.scene.simulation import TABLE_X, TABLE_XI, ClassStatistics, simulate_segment


@dataclass(frozen=True)
class SampleInfo:
    key: str
    title: str
    description: str


@dataclass(frozen=True, eq=False)
class SampleScene:
    scene: ArrayScene
    classes: Ints
    """(height, width); 0 is unlabelled and code i + 1 is `class_names[i]`."""
    class_names: tuple[str, ...]
    credit: str
    dots: Ints | None = None
    """(n, 2) row and column of the pixels that a LACIE analyst would have labelled."""


SAMPLE_SCENES = {
    info.key: info
    for info in (
        SampleInfo("indian-pines", "Indian Pines", "Farmland in Indiana, June 1992: six bands, 16 classes"),
        SampleInfo("lacie-single", "LACIE segment, one date", "Simulated: four MSS bands, five classes"),
        SampleInfo(
            "lacie-multidate", "LACIE segment, four dates", "Simulated: one band a date, seven classes"
        ),
    )
}


def asset_path(name: str) -> Path:
    """A file of `assets`, which lies inside the package in a wheel and at the root of a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "assets"
    return (folder if folder.is_dir() else package.parents[1] / "assets") / name


def load_sample(key: str) -> SampleScene:
    if key not in SAMPLE_SCENES:
        raise InputError(f"There is no sample scene named {key!r}. Choose from: {', '.join(SAMPLE_SCENES)}.")
    if key == "indian-pines":
        sample = _indian_pines()
    else:
        sample = _segment(TABLE_X, "X") if key == "lacie-single" else _segment(TABLE_XI, "XI")
    sample.scene.name = SAMPLE_SCENES[key].title
    sample.scene.notes = (sample.credit,)
    return sample


def _indian_pines() -> SampleScene:
    with np.load(asset_path("indian_pines.npz")) as stored:
        cube, classes = stored["cube"].astype(np.float32), stored["classes"]
        bands = tuple(map(Band, stored["band_names"].tolist(), stored["wavelengths"].tolist()))
        class_names = tuple(stored["class_names"].tolist())
    scene = ArrayScene("", cube, bands, Grid(cube.shape[1], cube.shape[2], pixel_metres=(20.0, 20.0)))
    credit = (
        "AVIRIS data and ground truth by Baumgardner, Biehl and Landgrebe (2015), doi:10.4231/R7RX991C, "
        "CC BY 3.0; averaged to six Thematic Mapper bands."
    )
    return SampleScene(scene, classes, class_names, credit)


def _segment(statistics: ClassStatistics, table: str) -> SampleScene:
    segment = simulate_segment(statistics)
    credit = f"Simulated from the class statistics in Table {table} of Lennington and Rassbach (1978)."
    return SampleScene(segment.scene, segment.classes, segment.class_names, credit, segment.dots)
