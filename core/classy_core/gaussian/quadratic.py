"""Normal densities as one matrix product over the quadratic terms of the pixels.

The terms of a pixel x are 1, each x_i, and each x_i x_j with i <= j. A log density is linear in them,
and so are the sums that the M step needs.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from classy_core.arrays import Floats, Ints

# exp() below this would give float32 denormals, which slow every later product a hundredfold.
LOWEST_EXPONENT = -60.0
# OpenBLAS multiplies tiles up to this size without first copying them, which is twice as fast.
_TILE_SUMS, _TILE_PIXELS = 1200, 800
# Over five float32 values OpenBLAS reads stale memory. The sum is right, but NumPy may warn of it as invalid.
SHORTEST_FLOAT32_SUM = 6
LOG_TWO_PI = float(np.log(2 * np.pi))


def term_count(dimensions: int) -> int:
    return (dimensions + 1) * (dimensions + 2) // 2


def quadratic_terms(columns: Floats, dtype: DTypeLike, out: Floats | None = None) -> Floats:
    """(terms, n) from (d, n) pixels."""
    d, n = columns.shape
    terms = np.empty((term_count(d), n), dtype) if out is None else out
    terms[0] = 1
    terms[1 : d + 1] = columns
    row = d + 1
    for i in range(1, d + 1):
        np.multiply(terms[i], terms[i : d + 1], out=terms[row : row + d + 1 - i])
        row += d + 1 - i
    return terms


def mahalanobis_coefficients(means: Floats, precisions: Floats) -> Floats:
    """(k, terms) that give each squared Mahalanobis distance."""
    k, d = means.shape
    rows, columns, multiplicity = _upper(d)
    linear = np.einsum("kij,kj->ki", precisions, means)
    coefficients = np.empty((k, term_count(d)))
    coefficients[:, 0] = np.einsum("ki,ki->k", linear, means)
    coefficients[:, 1 : d + 1] = -2 * linear
    coefficients[:, d + 1 :] = precisions[:, rows, columns] * multiplicity
    return coefficients


def density_coefficients(weights: Floats, means: Floats, covariances: Floats) -> Floats:
    """(k, terms) that give each ln(weight × density)."""
    coefficients = -0.5 * mahalanobis_coefficients(means, np.linalg.inv(covariances))
    coefficients[:, 0] += log_peaks(weights, covariances)
    return coefficients


def log_peaks(weights: Floats, covariances: Floats) -> Floats:
    """ln(weight × density) at each mean."""
    log_volumes = np.linalg.slogdet(covariances)[1] + covariances.shape[-1] * LOG_TWO_PI
    return np.log(np.maximum(weights, 1e-300)) - 0.5 * log_volumes


def weighted_sums(weights: Floats, terms: Floats) -> Floats:
    """`weights @ terms.T` in float64, (k, terms), by tiles."""
    (k, n), count = weights.shape, len(terms)
    whole = n - n % _TILE_PIXELS if 8 * count <= _TILE_SUMS else 0
    sums = (weights[:, whole:] @ terms[:, whole:].T).astype(np.float64)
    if whole:
        tiles = terms[:, :whole].reshape(count, -1, _TILE_PIXELS).transpose(1, 2, 0)
        stacked = weights[:, :whole].reshape(k, -1, _TILE_PIXELS).transpose(1, 0, 2)
        rows = _TILE_SUMS // count
        for first in range(0, k, rows):
            sums[first : first + rows] += (stacked[:, first : first + rows] @ tiles).sum(axis=0)
    return sums


def unpack_sums(sums: Floats, dimensions: int) -> tuple[Floats, Floats, Floats]:
    """Weighted sums of terms, (k, terms), as the sums of 1 (k,), x (k, d) and x xᵀ (k, d, d)."""
    return sums[:, 0], sums[:, 1 : dimensions + 1], sums[:, _square(dimensions)]


def to_posteriors(log_densities: Floats) -> Floats:
    """Turn (k, n) log densities into memberships in place, and return each pixel's log likelihood."""
    highest = log_densities.max(axis=0)
    log_densities -= highest
    np.clip(log_densities, LOWEST_EXPONENT, 0, out=log_densities)
    np.exp(log_densities, out=log_densities)
    totals = log_densities.sum(axis=0)
    log_densities *= 1 / totals
    return highest + np.log(totals)


def argmax_rows(scores: NDArray[Any], highest: NDArray[Any] | None = None) -> Ints:
    """`argmax(axis=0)` of (k, n), which NumPy would compute through a slow transposed copy.

    `highest` is `scores.max(axis=0)`, if that is known.
    """
    k = len(scores)
    ranks = (scores == (scores.max(axis=0) if highest is None else highest)).view(np.uint8)
    if k < 256:
        ranks *= np.arange(k, 0, -1, dtype=np.uint8)[:, None]
    else:
        ranks = ranks * np.arange(k, 0, -1, dtype=np.int32)[:, None]
    # A column of NaN has no highest score, and gets the last row.
    return (k - ranks.max(axis=0, initial=1)).astype(np.intp)


@cache
def _upper(d: int) -> tuple[Ints, Ints, Floats]:
    rows, columns = np.triu_indices(d)
    return rows, columns, np.where(rows == columns, 1.0, 2.0)


@cache
def _square(d: int) -> Ints:
    """(d, d) indices of x_i x_j among the terms."""
    rows, columns, _ = _upper(d)
    indices = np.empty((d, d), np.intp)
    indices[rows, columns] = indices[columns, rows] = d + 1 + np.arange(len(rows))
    return indices
