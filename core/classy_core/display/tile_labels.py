"""A smoothed map's labels for the tiles on screen: a quick version at once, and then the exported one."""

from collections.abc import Callable
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from classy_core.arrays import Ints
from classy_core.display.viewport import Tile
from classy_core.grouping.mapper import GroupMapper
from classy_core.progress import Progress, silent
from classy_core.scene.scene import Scene, Window, nearest_indices

if TYPE_CHECKING:
    from classy_core.labelling.mapper import ClassMapper

# Beyond these, a view is too large to classify pixel by pixel while the user waits.
_MAX_EXACT_PIXELS = 4_200_000
_MAX_EXACT_VALUES = 50_000_000
_STRIP_VALUES = 2_000_000


class TileLabels:
    """Remembers each tile's labels for as long as the tile lives.

    Smoothing needs each pixel's true neighbours, which a thinned tile lacks, as does the edge of any tile.
    So `quick` labels a tile by itself, and `exact` labels a window of the `scene` as an export would.
    """

    def __init__(
        self, scene: Scene, quick: Callable[[Tile], Ints], exact: Callable[[Window], Ints] | None = None
    ) -> None:
        self._scene, self._quick, self._exact = scene, quick, exact
        self._known: WeakKeyDictionary[Tile, tuple[Ints, bool]] = WeakKeyDictionary()

    def of(self, tile: Tile) -> Ints:
        """(height, width): the best labels that are known."""
        return (self._known.get(tile) or self._known.setdefault(tile, (self._quick(tile), False)))[0]

    def at(self, tile: Tile, row: int, column: int) -> int | None:
        """The label that is drawn at a pixel of the scene; None if the tile has not been labelled there."""
        known, cell = self._known.get(tile), tile.cell(row, column)
        return int(known[0][cell]) if known and cell else None

    def can_refine(self, tile: Tile) -> bool:
        window = tile.viewport.window
        pixels = window.height * window.width
        if self._exact is None or (tile.viewport.step == 1 and window == self._scene.grid.whole):
            return False
        small = pixels <= _MAX_EXACT_PIXELS and pixels * len(tile.bands) <= _MAX_EXACT_VALUES
        return small and not self._known.get(tile, (None, False))[1]

    def refine(self, tile: Tile, progress: Progress = silent) -> None:
        """Label every pixel of the tile's window, in strips, and keep those that the tile shows."""
        assert self._exact is not None
        window, (height, width) = tile.viewport.window, tile.viewport.shape
        rows, columns = nearest_indices(window.height, height), nearest_indices(window.width, width)
        strip, parts = max(_STRIP_VALUES // (window.width * len(tile.bands)), 64), []
        for top in range(0, window.height, strip):
            progress(top / window.height, "Smoothing the map")
            labels = self._exact(
                window._replace(row=window.row + top, height=min(strip, window.height - top))
            )
            parts.append(labels[np.ix_(rows[(rows >= top) & (rows < top + strip)] - top, columns)])
        self._known[tile] = (np.vstack(parts), True)


def group_labels(mapper: GroupMapper, features: Scene) -> TileLabels:
    def exact(window: Window) -> Ints:
        from classy_core.labelling.mapper import with_halo

        outer, inner = with_halo(window, features.grid, mapper.halo)
        return mapper.classify(features.read(outer))[1][inner]

    return TileLabels(
        features,
        lambda tile: mapper.classify(tile.features, tile.viewport.step)[1],
        exact if mapper.halo else None,
    )


def class_labels(mapper: "ClassMapper", features: Scene) -> TileLabels:
    def quick(tile: Tile) -> Ints:
        return mapper.classify(tile.features, tile.viewport.step, window=tile.viewport.window)[0]

    def exact(window: Window) -> Ints:
        return mapper.classify_window(features, window)[0]

    return TileLabels(features, quick, exact if mapper.halo else None)
