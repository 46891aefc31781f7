"""Blocked evaluation of a mixture, by the fastest path that keeps its digits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from classy_core.arrays import Floats
from classy_core.gaussian.covariance import pooled_moments
from classy_core.gaussian.missing import IncompletePixels, is_incomplete
from classy_core.gaussian.quadratic import density_coefficients, log_peaks, quadratic_terms, term_count

# Terms and densities of a block: small enough for the cache, large enough to keep threads busy.
_BLOCK_VALUES = 500_000
_MARGINAL_VALUES = 2_000_000
# Largest rounding error allowed in a log density near its cluster.
_FAST_ERROR = 2e-3
_EXACT_ERROR = 1e-7
# Far beyond any cluster, yet its square fits in float32.
_FARTHEST = 1e12


class DensityEvaluator:
    """A mixture prepared for evaluation, in the units in which the whole of it has unit covariance.

    Components after the first `own` are evaluated in the same product, but choose neither the units nor the
    precision. The first ones therefore get the densities that they would get alone.
    """

    def __init__(self, weights: Floats, means: Floats, covariances: Floats, own: int | None = None) -> None:
        k, d = means[:own].shape
        self.peaks = log_peaks(weights, covariances)
        self.centre, spread = pooled_moments(np.ones(k), means[:k], covariances[:k])
        scale = np.sqrt(np.diag(spread))
        variances, axes = np.linalg.eigh(spread / np.outer(scale, scale))
        roots = np.sqrt(np.maximum(variances, 1e-10))
        self.whiten = (axes / roots).T / scale
        self.unwhiten = axes * roots * scale[:, None]
        self._means, self._covariances = means, covariances
        self._inverse_roots = _inverse_roots(covariances)
        white_means = (means - self.centre) @ self.whiten.T
        white_covariances = self.whiten @ covariances @ self.whiten.T
        self._coefficients = density_coefficients(weights, white_means, white_covariances)
        self._coefficients[:, 0] += self.peaks - log_peaks(weights, white_covariances)
        self._cancellation = cancellation(self._coefficients[:k], white_means[:k], white_covariances[:k])
        # Whitening itself loses digits when bands nearly duplicate each other.
        self._cancellation += 1 / roots.min()
        self._expansion_is_faster = term_count(d) < 8 * k * d
        self.block_size = int(np.clip(_BLOCK_VALUES // (term_count(d) + len(means)), 512, 16384))

    def term_type(self, exact: bool) -> type[np.floating[Any]] | None:
        """The float type in which the expansion is accurate enough; None for direct evaluation."""
        if not self._expansion_is_faster:
            return None
        if not exact and self._cancellation * np.finfo(np.float32).eps < _FAST_ERROR:
            return np.float32
        return np.float64 if self._cancellation * np.finfo(np.float64).eps < _EXACT_ERROR else None

    def log_density_blocks(self, pixels: Floats, exact: bool) -> Iterator[tuple[slice, Floats]]:
        """Each block's rows and its (k, n) ln(weight × density), which the caller may overwrite."""
        dtype = self.term_type(exact)
        if is_incomplete(pixels):
            yield from self._marginal_blocks(pixels)
        elif dtype is None:
            for rows in self._slices(len(pixels)):
                yield rows, self._directly(pixels[rows])
        else:
            for rows, _, densities in self.expanded_blocks(pixels, dtype):
                yield rows, densities

    def expanded_blocks(
        self, pixels: Floats, dtype: type[np.floating[Any]]
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Each block's rows, whitened terms and log densities, in buffers that the next block reuses."""
        d = pixels.shape[1]
        coefficients, whiten = self._coefficients.astype(dtype), self.whiten
        # Subtracting a centre that the pixels' own type holds is exact; the rest is subtracted later.
        single = dtype is np.float32 and pixels.dtype == np.float32 and np.abs(whiten).max() < _FARTHEST
        centre: Floats = self.centre.astype(np.float32) if single else self.centre
        shift = (whiten @ (self.centre - centre)).astype(centre.dtype)[:, None]
        whiten = whiten.astype(centre.dtype)
        terms: Floats = np.empty((0, 0))
        densities = centred = terms
        for rows in self._slices(len(pixels)):
            block = pixels[rows].T
            if terms.shape[1] != block.shape[1]:
                centred = np.empty(block.shape, centre.dtype)
                terms = np.empty((term_count(d), block.shape[1]), dtype)
                densities = np.empty((len(coefficients), block.shape[1]), dtype)
            with np.errstate(over="ignore", invalid="ignore"):
                white = whiten @ np.subtract(block, centre[:, None], out=centred)
                white -= shift
            if not (white.min() > -_FARTHEST and white.max() < _FARTHEST):
                white = np.clip(np.nan_to_num(white, nan=_FARTHEST), -_FARTHEST, _FARTHEST)
            quadratic_terms(white, dtype, terms)
            yield rows, terms, np.matmul(coefficients, terms, out=densities)

    def _marginal_blocks(self, pixels: IncompletePixels) -> Iterator[tuple[slice, Floats]]:
        """The densities on the bands that each pixel has. Large blocks let many pixels share a pattern."""
        size = max(_MARGINAL_VALUES // len(self.peaks), 1)
        for start in range(0, len(pixels), size):
            part = pixels[start : start + size]
            densities = np.empty((len(self.peaks), len(part)))
            for rows, block in self.log_density_blocks(np.asarray(part), exact=True):
                densities[:, rows] = block
            for conditional in part.conditionals(self._means, self._covariances):
                densities[:, conditional.batch.rows] += conditional.log_ratios
            yield slice(start, start + size), densities

    def _directly(self, block: Floats) -> Floats:
        result = np.empty((len(self.peaks), len(block)))
        with np.errstate(over="ignore", invalid="ignore"):
            for row, mean, root in zip(result, self._means, self._inverse_roots, strict=True):
                white = (block - mean) @ root.T
                np.einsum("ni,ni->n", white, white, out=row)
        return self.peaks[:, None] - 0.5 * np.fmin(result, 1e300)

    def _slices(self, count: int) -> Iterator[slice]:
        return (slice(start, start + self.block_size) for start in range(0, count, self.block_size))


def cancellation(coefficients: Floats, means: Floats, covariances: Floats) -> float:
    """The size of the terms that cancel in a log density near its cluster; rounding error scales with it."""
    reach = np.abs(means) + np.sqrt(np.einsum("kii->ki", covariances))
    return float(np.einsum("kt,tk->k", np.abs(coefficients), quadratic_terms(reach.T, np.float64)).max())


def _inverse_roots(covariances: Floats) -> Floats:
    """R with Rᵀ R = Σ⁻¹, found through correlations so that units do not matter."""
    scale = np.sqrt(np.einsum("kii->ki", covariances))
    variances, axes = np.linalg.eigh(covariances / (scale[:, :, None] * scale[:, None, :]))
    return (axes / np.sqrt(np.maximum(variances, 1e-15))[:, None, :]).transpose(0, 2, 1) / scale[:, None, :]
