"""Some pixels with their neighbours: enough to work out the smoothed map at just those pixels."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.truth.smoothing import taps


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    spectra: Floats
    """(pool, features), finite. Squares that overlap share their pixels."""
    squares: Ints
    """(n, side, side) row of `spectra` around each pixel; -1 on nodata and off the grid."""
    _smoothers: dict[float, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def halo(self) -> int:
        return self.squares.shape[1] // 2

    @property
    def centres(self) -> Ints:
        return self.squares[:, self.halo, self.halo]

    def within(self, halo: int) -> Ints:
        """The middle of `squares`."""
        inner = slice(max(self.halo - halo, 0), self.halo + halo + 1)
        return self.squares[:, inner, inner]

    def subset(self, rows: Ints, halo: int | None = None) -> "Neighbourhoods":
        squares = self.within(self.halo if halo is None else halo)[rows]
        used = np.zeros(len(self.spectra) + 1, bool)
        used[squares] = True
        renumbered = np.append(np.cumsum(used[:-1]) - 1, -1)
        return Neighbourhoods(self.spectra[used[:-1]], renumbered[squares])

    def smoothed(self, values: Floats, width: float) -> Floats:
        """(n, columns) weighted sums of (pool, columns) values, as `smoothing.smooth` takes them."""
        if not (width and self.halo):
            return values[self.centres]
        if width not in self._smoothers:
            self._smoothers[width] = self._smoother(width)
        return self._smoothers[width] @ values

    def _smoother(self, width: float) -> Any:
        from scipy.sparse import csr_array

        weights = np.outer(taps(width), taps(width)).astype(np.float32)
        squares = self.within(len(weights) // 2)
        present = squares >= 0
        starts = np.append(0, np.cumsum(present.sum(axis=(1, 2))))
        entries = np.broadcast_to(weights, squares.shape)[present]
        return csr_array((entries, squares[present], starts), shape=(len(squares), len(self.spectra)))
