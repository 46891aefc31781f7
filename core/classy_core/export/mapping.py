"""The one pass over the scene: every layer goes to its file, and counts and a preview remain."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats
from classy_core.assess.area import Tally
from classy_core.errors import InputError
from classy_core.export.blocks import Arrays, Block
from classy_core.export.plan import CLUSTERS, Plan
from classy_core.export.rows import write_rows
from classy_core.export.seams import classified_blocks
from classy_core.export.windows import thin
from classy_core.progress import Progress, part_of
from classy_core.scene.scene import Window, valid_pixels
from classy_core.tasks.task_map import TaskMap

_MOST_SHOWN_PIXELS = 60_000


@dataclass(frozen=True, eq=False)
class Mapped:
    plan: Plan
    tallies: dict[str, Tally]
    """Of each map, over the whole scene."""
    preview_bands: Floats
    """(bands, height, width) of every `plan.preview_step`th row and column."""
    previews: Arrays
    """(height, width) of each layer that has one band, thinned alike."""

    @property
    def valid_pixels(self) -> int:
        return int(self.tallies[CLUSTERS].pixels.sum())

    @cached_property
    def shown_pixels(self) -> Floats:
        """(n, features) from all over the scene; none if the preview missed every valid pixel."""
        bands, _ = valid_pixels(self.preview_bands)
        chosen = np.random.default_rng(0).choice(len(bands), min(len(bands), _MOST_SHOWN_PIXELS), False)
        features = self.plan.model.features(bands[chosen].astype(np.float64))
        return features[np.isfinite(features).all(axis=1)]


def write_layers(plan: Plan, folder: Path, progress: Progress, map_tasks: TaskMap) -> Mapped:
    scene, step, windows = plan.scene, plan.preview_step, plan.windows()
    shape = (-(-scene.grid.height // step), -(-scene.grid.width // step))
    preview_bands = np.empty((len(scene.bands), *shape))
    previews = {name: np.empty(shape, one.dtype) for name, one in plan.layers.items() if len(one.bands) == 1}
    tallies: dict[str, Tally] = {}
    share = 0.2 if scene.is_table else 1
    sink = (
        _table(plan, folder, part_of(progress, share, 1))
        if scene.is_table
        else _rasters(plan, folder, windows)
    )
    blocks = classified_blocks(plan, windows, part_of(progress, 0, share), map_tasks)
    with sink as write, closing(blocks):
        for block in blocks:
            write(block)
            tallies = {name: tallies[name] + own if tallies else own for name, own in block.tallies.items()}
            window = block.window
            place = Window(-(-window.row // step), -(-window.column // step), *block.thinned_bands.shape[1:])
            preview_bands[:, *place.slices] = block.thinned_bands
            for name, preview in previews.items():
                preview[place.slices] = thin(block.layers[name], window, step)[0]
    mapped = Mapped(plan, tallies, preview_bands, previews)
    if not mapped.valid_pixels:
        raise InputError(
            f"{scene.name} has no valid pixel: all are nodata. Check its nodata value and the area."
        )
    return mapped


@contextmanager
def _rasters(plan: Plan, folder: Path, windows: Sequence[Window]) -> Iterator[Callable[[Block], None]]:
    from classy_core.export.geotiff import LayerWriter, writing_rasters

    grid = plan.scene.grid
    by_rows = all(window.width == grid.width for window in windows)
    with writing_rasters(), ExitStack() as stack:
        writers = {
            name: stack.enter_context(closing(LayerWriter(folder / f"{name}.tif", layer, grid, by_rows)))
            for name, layer in plan.layers.items()
        }

        def write(block: Block) -> None:
            for name, writer in writers.items():
                writer.write(block.window, block.layers[name])

        yield write
        for writer in writers.values():
            writer.finish()


@contextmanager
def _table(plan: Plan, folder: Path, progress: Progress) -> Iterator[Callable[[Block], None]]:
    blocks: list[Block] = []
    yield blocks.append
    columns: dict[str, NDArray[Any]] = {
        name: np.concatenate([block.layers[name][:, :, 0] for block in blocks], axis=1)
        for name in plan.layers
    }
    write_rows(folder / f"{CLUSTERS}.csv", plan, columns, progress)
