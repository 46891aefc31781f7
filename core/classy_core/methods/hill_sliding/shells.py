"""Where a hill's core ends: the first change in the slope of its shell densities (eq. 13-18)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.methods.hill_sliding.cells import Cells

_MOST_SHELLS = 40
# A mean and a standard deviation of fewer slopes say nothing.
_FEWEST_SLOPES = 3


@dataclass(frozen=True, eq=False)
class Shells:
    """Shells one cell thick round a mode, out to the first that is empty."""

    squared_radii: Floats
    log_densities: Floats
    """ln of the pixels per cell; against r² it is a straight line for a round normal cluster."""
    slopes: Floats
    """From each shell to the next."""
    critical: Floats
    """min(θc, 0) for each slope."""
    inside: int
    """How many shells make the core."""

    @property
    def threshold(self) -> float:
        """The squared radius of the core."""
        return (self.inside - 0.5) ** 2


def shells_round(cells: Cells, mode: int, factor: float, depth: float) -> Shells:
    volumes, squared_radii = _lattice(cells.centres.shape[1])
    rings = np.rint(np.sqrt(np.minimum(_squared_distances(cells, mode), _MOST_SHELLS**2))).astype(np.intp)
    populations = np.bincount(rings, cells.counts, _MOST_SHELLS + 1)[:_MOST_SHELLS]
    count = int(np.append(populations, 0).argmin())
    log_densities = np.log(populations[:count] / volumes[:count])
    slopes = np.diff(log_densities) / np.diff(squared_radii[:count])
    critical = np.zeros_like(slopes)
    for i in range(_FEWEST_SLOPES, len(slopes)):
        critical[i] = min(slopes[:i].mean() + factor * slopes[:i].std(ddof=1), 0)
    inside = 1 + int(
        np.append((slopes >= critical) | (log_densities[0] - log_densities[1:] > depth), True).argmax()
    )
    return Shells(squared_radii[:count], log_densities, slopes, critical, inside)


def within(cells: Cells, mode: int, threshold: float) -> Mask:
    return _squared_distances(cells, mode) <= threshold


def _squared_distances(cells: Cells, mode: int) -> Floats:
    return ((cells.centres - cells.centres[mode]) ** 2).sum(axis=1)


@cache
def _lattice(axes: int) -> tuple[Floats, Floats]:
    """The cells in each shell and their mean r². Counting them is exact where r^(d-2) Δr² is not."""
    size = _MOST_SHELLS**2
    line, counts = np.bincount(np.arange(1 - _MOST_SHELLS, _MOST_SHELLS) ** 2, minlength=size), np.ones(1)
    for _ in range(axes):
        counts = np.convolve(counts, line)[:size]
    rings = np.rint(np.sqrt(np.arange(size))).astype(np.intp)
    volumes = np.bincount(rings, counts)[:_MOST_SHELLS].astype(float)
    return volumes, np.bincount(rings, counts * np.arange(size))[:_MOST_SHELLS] / volumes
