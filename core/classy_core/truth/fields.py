"""Fields: labelled pixels that lie together, and so are not independent of each other."""

from collections.abc import Sequence

import numpy as np

from classy_core.arrays import Ints
from classy_core.truth.ground_truth import find


def shifted(pixels: Ints, shape: tuple[int, int], down: Ints | int, right: Ints | int) -> Ints:
    """The pixels so many rows and columns away, or -1 off the grid."""
    rows, columns = np.divmod(pixels, shape[1])
    rows, columns = rows + down, columns + right
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    return np.where(inside, rows * shape[1] + columns, -1)


def squares_around(pixels: Ints, shape: tuple[int, int], reach: int) -> Ints:
    """(n, side, side) the pixels within so many rows and columns, or -1 off the grid."""
    offsets = np.arange(-reach, reach + 1)
    return shifted(pixels[:, None, None], shape, offsets[:, None], offsets)


def connected_fields(
    pixels: Ints, labels: Ints, shape: tuple[int, int], steps: Sequence[tuple[int, int]] = ((0, 1), (1, 0))
) -> Ints:
    """Number the patches of ascending pixels that share a label and a side, or are one of `steps` apart."""
    if shape[1] == 1 or not len(pixels):
        return np.arange(len(pixels))
    starts, ends = [], []
    for down, right in steps:
        places = find(pixels, shifted(pixels, shape, down, right))
        linked = np.flatnonzero((places >= 0) & (labels[places] == labels))
        starts.append(linked)
        ends.append(places[linked])
    return _components(len(pixels), np.concatenate(starts), np.concatenate(ends))


def _components(count: int, starts: Ints, ends: Ints) -> Ints:
    """Each node's lowest linked node. SciPy's graphs would do, but importing them delays the first map."""
    roots = np.arange(count)
    while len(starts):
        np.minimum.at(roots, np.maximum(starts, ends), np.minimum(starts, ends))
        while not np.array_equal(jumped := roots[roots], roots):
            roots = jumped
        apart = roots[starts] != roots[ends]
        starts, ends = roots[starts[apart]], roots[ends[apart]]
    return roots
