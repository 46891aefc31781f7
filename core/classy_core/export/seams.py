"""Smoothing across blocks without reading any pixel twice.

To read a block with its halo is to decode the eight compressed tiles around it too. So each task classifies
only the inside of its block and hands back the rim, and the seams are classified from the rims.
"""

from collections.abc import Generator, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from classy_core.arrays import Floats
from classy_core.export.blocks import Block, classify_block
from classy_core.export.plan import Plan
from classy_core.export.windows import cut, overlap
from classy_core.progress import Progress
from classy_core.scene.scene import Window
from classy_core.tasks.task_map import TaskMap

# Until its seam arrives, a row of output tiles waits in memory for every band that is written.
_MOST_WAITING_BANDS = 24
_MESSAGE = "Writing the maps"

Patch = tuple[Window, Floats]


def classified_blocks(
    plan: Plan, windows: Sequence[Window], progress: Progress, map_tasks: TaskMap
) -> Generator[Block, None, None]:
    """Blocks that cover the scene once. `windows` are a lattice, row by row."""
    if not _stitching_pays(plan):
        yield from map_tasks(partial(classify_block, plan), windows, progress, _MESSAGE)
        return
    rims: list[Patch] = []
    with closing(map_tasks(partial(_classify_inside, plan), windows, progress, _MESSAGE)) as results:
        for window, (inside, rim) in zip(windows, results, strict=True):
            reach = window.row - 2 * plan.halo
            rims = [(place, values) for place, values in rims if place.row + place.height > reach] + rim
            yield from inside
            for seam in _parts(plan, window)[1]:
                yield classify_block(plan, seam, partial(_pasted, rims))


def _stitching_pays(plan: Plan) -> bool:
    chunk, bands = plan.scene.chunk, sum(len(layer.bands) for layer in plan.layers.values())
    return chunk is not None and 0 < 2 * plan.halo < chunk.height and bands <= _MOST_WAITING_BANDS


def _classify_inside(plan: Plan, window: Window) -> tuple[list[Block], list[Patch]]:
    bands = plan.scene.read(window)
    inside = [classify_block(plan, part, partial(cut, bands, window)) for part in _parts(plan, window)[0]]
    row, column, height, width = window
    rows, columns = min(2 * plan.halo, height), min(2 * plan.halo, width)
    rim = [Window(top, column, rows, width) for top in (row, row + height - rows)]
    rim += [Window(row, left, height, columns) for left in (column, column + width - columns)]
    return inside, [(side, cut(bands, window, side).copy()) for side in rim]


def _parts(plan: Plan, window: Window) -> tuple[list[Window], list[Window]]:
    """The inside of a block, and the seams above and to its left, which need only earlier blocks."""
    grid = plan.scene.grid
    top, below_seam, bottom = _stops(window.row, window.height, grid.height, plan.halo)
    left, past_seam, right = _stops(window.column, window.width, grid.width, plan.halo)
    inside = Window(below_seam, past_seam, bottom - below_seam, right - past_seam)
    above = Window(top, left, below_seam - top, right - left)
    beside = Window(below_seam, left, bottom - below_seam, past_seam - left)
    return _not_empty(inside), _not_empty(above, beside)


def _stops(start: int, length: int, side: int, halo: int) -> tuple[int, int, int]:
    """Along one axis: where the seam begins, where the inside begins, and where it ends."""
    end = side if start + length == side else max(start + length - halo, 0)
    return max(start - halo, 0), min(start + halo, end) if start else 0, end


def _not_empty(*windows: Window) -> list[Window]:
    return [window for window in windows if window.height > 0 and window.width > 0]


def _pasted(patches: Sequence[Patch], window: Window) -> Floats:
    model = patches[0][1]
    result = np.full((len(model), window.height, window.width), np.nan, model.dtype)
    for place, values in patches:
        for common in _not_empty(overlap(place, window)):
            cut(result, window, common)[:] = cut(values, place, common)
    return result
