"""Opening, sampling and reading full scenes in the layouts that people have, against rasterio alone."""

import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
from rasterio.transform import Affine

from classy_core.parallel import map_in_threads
from classy_core.scene.reading import read_scene
from classy_core.scene.sampling import sample_pixels
from classy_core.scene.scene import Window

_STRIP = 512
_DEFLATE: dict[str, Any] = {"compress": "deflate", "zlevel": 1, "predictor": 2}
_TILES: dict[str, Any] = {"tiled": True, "blockxsize": 512, "blockysize": 512, **_DEFLATE}
_VIEW = (700, 700)


def write_scene(path: Path, side: int, bands: int, metres: int = 30, **layout: Any) -> Path:
    """Square fields of 12 covers with noise, and a slanted margin of fill."""
    random = np.random.default_rng(0)
    means = random.integers(7500, 20000, (bands, 12), dtype=np.uint16)
    noise = random.normal(200, 50, (bands, _STRIP, side)).clip(0).astype(np.uint16)
    grid = {"crs": "EPSG:32633", "transform": Affine(metres, 0, 399960, 0, -metres, 5100000)}
    with rasterio.open(
        path, "w", "GTiff", side, side, bands, dtype="uint16", nodata=0, **grid, **layout
    ) as file:
        for row in range(0, side, _STRIP):
            height = min(_STRIP, side - row)
            covers = random.integers(12, size=(_STRIP // 32, side // 32 + 1)).repeat(32, 0).repeat(32, 1)
            strip = means[:, covers[:height, :side]] + noise[:, :height]
            strip *= np.arange(side) >= (side - row - np.arange(height)[:, None]) // 6
            file.write(strip, window=((row, row + height), (0, side)))
    return path


def _landsat_product(folder: Path, side: int) -> Path:
    """As the USGS delivers it: a tiled, compressed file with overviews for each band."""
    folder.mkdir()
    first = write_scene(folder / "band", side, 1, **{**_TILES, "blockxsize": 256, "blockysize": 256})
    with rasterio.open(first, "r+") as file:
        file.build_overviews([2, 4, 8, 16, 32])
    for band in (1, 2, 3, 4, 5, 7):
        shutil.copy(first, folder / f"LT05_L2SP_190028_20100711_20200823_02_T1_SR_B{band}.TIF")
    first.unlink()
    return folder


def _sentinel_product(folder: Path, side: int) -> Path:
    """As ESA delivers it: lossless JPEG 2000 at 10 m and 20 m."""
    folder.mkdir()
    for metres, tile, codes in ((10, 1024, "02 03 04 08"), (20, 640, "05 06 07 8A 11 12")):
        plain = write_scene(folder / "plain", side * 10 // metres, 1, metres)
        first, *others = (folder / f"T33TVL_20200711T100031_B{code}.jp2" for code in codes.split())
        options = {"quality": 100, "reversible": True, "blockxsize": tile, "blockysize": tile}
        with rasterio.Env(GDAL_PAM_ENABLED=False):
            rasterio.shutil.copy(plain, first, driver="JP2OpenJPEG", **options)
        plain.unlink()
        for other in others:
            shutil.copy(first, other)
    return folder


def layouts(quick: bool) -> dict[str, Callable[[Path], Path]]:
    landsat, sentinel = (1950, 2048) if quick else (7800, 10980)
    return {
        "Landsat, strips, uncompressed": partial(write_scene, side=landsat, bands=6),
        "Landsat, strips, deflate": partial(write_scene, side=landsat, bands=6, **_DEFLATE),
        "Landsat, product with overviews": partial(_landsat_product, side=landsat),
        "Sentinel-2, tiles, deflate": partial(write_scene, side=sentinel, bands=10, metres=10, **_TILES),
        "Sentinel-2, JPEG 2000 product": partial(_sentinel_product, side=sentinel),
    }


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _by_rasterio(files: list[str], windows: list[Window], side: int) -> None:
    """What a script would do for the same values: masked reads, as float32 with NaN."""
    for name in files:
        with rasterio.open(name) as file:
            for window in windows:
                part = rasterio.windows.Window(*(window[i] * file.width / side for i in (1, 0, 3, 2)))
                values = file.read(window=part, out_shape=(file.count, *window[2:]), masked=True)
                values.astype(np.float32).filled(np.nan)


def measure(path: Path) -> list[str]:
    start = time.perf_counter()
    with read_scene(path) as scene:
        sample = sample_pixels(scene)
        first = time.perf_counter() - start
        side = scene.grid.width
        assert sample.positions is not None
        reached = len(np.unique(sample.positions * 8 // side, axis=0))
        near = Window(side // 2, side // 3, *_VIEW)
        views = [_seconds(partial(scene.read, window, _VIEW)) for window in (None, None, near)]
        blocks = list(scene.blocks())
        blocks = blocks[len(blocks) // 2 :][:12]
        scene.close()
        ours = _seconds(lambda: map_in_threads(lambda block: scene.read(block).shape, blocks))
    theirs = _seconds(partial(_by_rasterio, list(scene.files), blocks, side))
    rate = sum(block.height * block.width for block in blocks) / ours / 1e6
    times = [f"{seconds * 1000:.0f}" for seconds in views]
    return [f"{first:.2f}", f"{reached} of 64", *times, f"{rate:.1f}", f"{theirs / ours:.1f}"]


def main(quick: bool = False) -> None:
    print(
        "| Scene | Open and sample (s) | Squares sampled | First whole view (ms) | Again (ms) "
        "| Close-up (ms) | Blocks (Mpixel/s) | Times rasterio's masked read |"
    )
    print("|---" * 8 + "|")
    for name, write in layouts(quick).items():
        with tempfile.TemporaryDirectory() as folder:
            print("|", " | ".join([name, *measure(write(Path(folder) / "scene"))]), "|", flush=True)


if __name__ == "__main__":
    main()
