"""Opening a scene: the one way in for scripts, the command line and the window."""

import os
from collections.abc import Sequence

import numpy as np

from classy_core.progress import Progress, silent
from classy_core.scene.scene import ArrayScene, Grid, Scene
from classy_core.scene.source import Area, Source

PathLike = str | os.PathLike[str]


def read_scene(
    path: PathLike | Sequence[PathLike],
    *,
    bands: Sequence[int | str] | None = None,
    variables: Sequence[str] | None = None,
    columns: Sequence[int | str] | None = None,
    area: Area | Sequence[float] | PathLike | None = None,
    mask_clouds: bool = False,
    nodata: float | None = None,
    progress: Progress = silent,
) -> Scene:
    paths = [path] if isinstance(path, str | os.PathLike) else path
    return open_source(Source(tuple(os.path.abspath(p) for p in paths)), progress)


def open_source(source: Source, progress: Progress = silent) -> Scene:
    import rasterio

    if source.sample:
        from classy_core.scene.samples import open_sample

        scene = open_sample(source.sample)
    else:
        with rasterio.open(source.paths[0]) as file:
            cube = file.read(masked=True).astype(np.float32).filled(np.nan)
            grid = Grid(*file.shape, file.transform[:6], file.crs.to_wkt() if file.crs else None)
        scene = ArrayScene(os.path.basename(source.paths[0]), cube, grid=grid)
    scene.source, scene.files = source, source.paths
    return scene
