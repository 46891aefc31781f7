"""Arithmetic on windows and on the (bands, height, width) arrays that fill them."""

from typing import Any

from numpy.typing import NDArray

from classy_core.scene.scene import Window


def overlap(one: Window, other: Window) -> Window:
    """Its height or width is not positive if they share no pixel."""
    top, left = max(one.row, other.row), max(one.column, other.column)
    bottom = min(one.row + one.height, other.row + other.height)
    right = min(one.column + one.width, other.column + other.width)
    return Window(top, left, bottom - top, right - left)


def cut(values: NDArray[Any], place: Window, part: Window) -> NDArray[Any]:
    """A view of `part`, from the values that fill `place`."""
    return values[:, *part._replace(row=part.row - place.row, column=part.column - place.column).slices]


def thin(values: NDArray[Any], place: Window, step: int) -> NDArray[Any]:
    """What the values hold of every `step`th row and column of the scene."""
    return values[:, -place.row % step :: step, -place.column % step :: step]
