"""Names for the array types in signatures, and the check on arrays that users hand in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from classy_core.errors import InputError, InputTypeError

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

# The fourth power of a value must still be a number.
_MAX_VALUE = 1e70
# Conventions of ours, for telling the band axis of a cube from the other two.
_FEW_BANDS, _CLEAR_RATIO = 16, 3


def check_pixels(
    values: ArrayLike, bands: int | None = None, names: Sequence[str] = (), owner: str = "the model"
) -> Floats:
    """float64 (pixels, bands), from that shape or from (rows, columns, bands). Missing values are NaN.

    A data frame's columns are put in the order of `names`. Some messages have the words that
    scikit-learn's checks look for.
    """
    try:
        if hasattr(values, "toarray"):
            raise TypeError("sparse input is not supported, so call its toarray() first")
        given: NDArray[Any] = np.ma.asarray(values)
        if given.dtype == object and hasattr(values, "isna"):  # pandas has a missing value of its own.
            given = np.where(np.asarray(values.isna()), np.nan, given)
        if given.dtype.kind == "c":
            raise ValueError("Complex data not supported")
        pixels = np.ma.filled(given.astype(np.float64, copy=False), np.nan)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"The pixels must be an array of real numbers: {error}.") from error
    if pixels.ndim not in (2, 3) or not pixels.size:
        hint = " Reshape your data: X.reshape(-1, 1) for one band." * (pixels.ndim == 1)
        if pixels.ndim == 2 and not pixels.shape[1]:
            hint = f" It has 0 feature(s) (shape={pixels.shape}) while a minimum of 1 is required."
        raise InputError(f"Expected an array of (pixels, bands), not of {pixels.shape}.{hint}")
    if (columns := column_names(values)) and names and columns != tuple(names):
        pixels = pixels[:, _matched_columns(columns, names, owner)]
    if pixels.ndim == 3 and bands in (None, len(pixels)) and _is_bands_first(pixels, bands):
        raise InputError(
            f"This array of {pixels.shape} seems to have its bands first, as scene.read() and rasterio give "
            "them. Give np.moveaxis(X, 0, -1), or scene.pixels(). If its bands are last, give "
            f"X.reshape(-1, {pixels.shape[-1]})."
        )
    if bands and pixels.shape[-1] != bands:
        raise InputError(
            f"X has {pixels.shape[-1]} features, but {owner} is expecting {bands} features as input. "
            f"Give one row for each pixel, with its {bands} bands."
        )
    if np.fmin.reduce(pixels, axis=None) <= -_MAX_VALUE or np.fmax.reduce(pixels, axis=None) >= _MAX_VALUE:
        raise InputError("Some pixels hold infinity or a huge fill value. Set those values to NaN.")
    return np.asarray(pixels).reshape(-1, pixels.shape[-1])


def check_array(values: object, name: str) -> NDArray[Any]:
    """An array of any type, which keeps its mask if it has one."""
    try:
        return values if isinstance(values, np.ma.MaskedArray) else np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array: {error}") from error


def column_names(values: object) -> tuple[str, ...]:
    """Those of a data frame whose columns all have names; otherwise none."""
    names = tuple(getattr(values, "columns", ()))
    return names if all(isinstance(name, str) for name in names) else ()


def _matched_columns(columns: Sequence[str], names: Sequence[str], owner: str) -> list[int]:
    if sorted(columns) != sorted(names) or len(set(names)) < len(names):
        raise InputError(
            f"The columns are {', '.join(columns)}, but {owner} was fitted on {', '.join(names)}. "
            "Give those columns, or a plain array with the bands in that order."
        )
    return [columns.index(name) for name in names]


def _is_bands_first(cube: Floats, bands: int | None) -> bool:
    """The mean changes far more from one band to the next than from one row or column to the next."""
    first, middle, last = cube.shape
    if bands:
        return last != bands or (first > 1 and _is_bands_first(cube, None))
    if last < 8 or last <= min(first, _FEW_BANDS):
        return False
    known = np.where(np.abs(cube) < _MAX_VALUE, cube, 0)
    profiles = (known.mean(axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    steps = [np.median(np.abs(np.diff(means))) if len(means) > 1 else 0 for means in profiles]
    if steps[2] > _CLEAR_RATIO * max(steps[:2]):
        return False
    is_thin = first <= _FEW_BANDS < last and 2 * first <= min(middle, last)
    return is_thin or bool(steps[0] > _CLEAR_RATIO * max(steps[1:]))
