"""Fields: labelled pixels that lie together, and so are not independent of each other."""

from collections.abc import Iterator

import numpy as np

from classy_core.arrays import Ints
from classy_core.truth.ground_truth import find

_SIDES = ((0, 1), (1, 0))
_AROUND = tuple((row, column) for row in (-1, 0, 1) for column in (-1, 0, 1))


def shifted(pixels: Ints, shape: tuple[int, int], down: Ints | int, right: Ints | int) -> Ints:
    """The pixels so many rows and columns away, or -1 off the grid."""
    rows, columns = np.divmod(pixels, shape[1])
    rows, columns = rows + down, columns + right
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    return np.where(inside, rows * shape[1] + columns, -1)


def neighbours_of(pixels: Ints, among: Ints, shape: tuple[int, int]) -> Iterator[Ints]:
    """For each step to a touching pixel or none, its place in `among`, or -1. A table's rows do not touch."""
    for down, right in _AROUND if shape[1] > 1 else ((0, 0),):
        yield find(among, shifted(pixels, shape, down, right))


def connected_fields(pixels: Ints, labels: Ints, shape: tuple[int, int], stride: int = 1) -> Ints:
    """Number the patches of ascending pixels that share a side and a label."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if shape[1] == 1 or not len(pixels):
        return np.arange(len(pixels))
    starts, ends = [], []
    for down, right in _SIDES:
        places = find(pixels, shifted(pixels, shape, down * stride, right * stride))
        linked = np.flatnonzero((places >= 0) & (labels[places] == labels))
        starts.append(linked)
        ends.append(places[linked])
    links = np.concatenate(starts), np.concatenate(ends)
    graph = coo_array((np.ones(len(links[0]), np.int8), links), shape=(len(pixels),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)
