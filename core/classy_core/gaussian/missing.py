"""Densities of normal mixtures for pixels that lack some of their bands.

The `Imputer` gives each missing value its conditional expectation, and so gives each pixel
its expected features ŷ. The true features are ŷ + L w, where w is standard normal and L depends only on which
bands are missing. Integrating over w gives a cluster's density on the bands that the pixel has. That is exact
if the features are the bands; otherwise it assumes that the features are all that tells clusters apart.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.gaussian.imputer import Batch, Imputer, Patterns
from classy_core.gaussian.quadratic import LOG_TWO_PI


class Conditional(NamedTuple):
    """The features of a batch's pixels, given their bands and each of k components in turn.

    They are normal, with the mean ŷ - Jᵀ v and the covariance Jᵀ J.
    """

    batch: Batch
    residuals: Floats
    """(rows, k, r) v."""
    log_factors: Floats
    """(patterns, k) the part of `log_ratios` that depends only on the pattern."""
    roots: Floats | None
    """(patterns, k, r, features) J."""

    @property
    def explained(self) -> Floats:
        """(k, rows) |v|², the part of ŷ's squared Mahalanobis distance that the missing bands account for."""
        return np.einsum("nkr,nkr->kn", self.residuals, self.residuals)

    @property
    def log_ratios(self) -> Floats:
        """(k, rows) the log density on the pixel's bands, less that at ŷ."""
        return self.explained / 2 + self.log_factors.T[:, self.batch.patterns]


class FeatureUncertainty:
    """What missing bands leave unknown about the features y = matrix (x - centre)."""

    def __init__(self, imputer: Imputer, centre: Floats, matrix: Floats) -> None:
        self.imputer, self._origin, self._matrix = imputer, centre, matrix
        self._centre = matrix @ (imputer.mean - centre)
        covariance = matrix @ imputer.covariance @ matrix.T
        scale = np.sqrt(np.diag(covariance))
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        self._whiten = (axes / np.sqrt(np.maximum(variances, 1e-12))).T / scale
        self._unwhiten = np.linalg.inv(self._whiten)
        self._loadings = self._whiten @ matrix * imputer.scale
        self._are_bands = np.array_equal(matrix, np.eye(len(centre))) and not centre.any()

    def features(self, pixels: Floats) -> Floats:
        """(n, features) `IncompletePixels` from (n, bands) pixels. One with too few bands is all NaN."""
        patterns = Patterns.of(~np.isfinite(pixels))
        expected = self.imputer.expectation(pixels, patterns)
        if not self._are_bands:
            with np.errstate(invalid="ignore", over="ignore"):
                expected = ((expected - self._origin) @ self._matrix.T).astype(expected.dtype)
        return IncompletePixels.of(expected, patterns, self) if patterns.missing.any() else expected

    def bands(self, pixels: Floats, features: Floats) -> Floats:
        """The expectation of (n, bands) pixels, moved along the regression on the features to have these."""
        expected = self.imputer.expectation(pixels)
        white = (features - (expected - self._origin) @ self._matrix.T) @ self._whiten.T
        return expected + white @ self._whiten @ self._matrix @ self.imputer.covariance

    def conditionals(
        self, pixels: Floats, patterns: Patterns, means: Floats, covariances: Floats, with_roots: bool
    ) -> Iterator[Conditional]:
        """For (n, d) expected features, and components with (k, d) means and (k, d, d) covariances.

        In coordinates where all pixels together are standard normal, a component has the mean μ and the
        precision P. Then H = I + Lᵀ (P - I) L = R Rᵀ, v = R⁻¹ Lᵀ (P (ŷ - μ) - ŷ) and J = R⁻¹ Lᵀ.
        """
        k, d = means.shape
        precisions = np.linalg.inv(self._whiten @ covariances @ self._whiten.T)
        pulled = precisions @ ((means - self._centre) @ self._whiten.T)[:, :, None]
        gradients = (
            np.concatenate([precisions - np.eye(d), -pulled], axis=2).transpose(1, 0, 2).reshape(d, -1)
        )
        for batch in self.imputer.batches(patterns, k * (d if with_roots else 1), 3 * k * d):
            loadings = batch.loadings(self._loadings.T)
            p, r, _ = loadings.shape
            slopes = (loadings.reshape(-1, d) @ gradients).reshape(p, r * k, d + 1)
            parts = [slopes[:, :, :d] @ loadings.mT, slopes, *[np.repeat(loadings, k, axis=1)] * with_roots]
            # The few rows and columns come first, so that each operation runs over all patterns at once.
            system = np.concatenate(
                [part.reshape(p, r, k, -1).transpose(1, 3, 0, 2) for part in parts], axis=1
            )
            system[range(r), range(r)] += 1
            log_factors = -_solve_in_place(system) + self._log_volumes(batch)[:, None]
            solved = system[:, r:].transpose(2, 3, 0, 1)
            white = np.ones((len(batch.rows), d + 1))
            white[:, :d] = (pixels[batch.rows] - self._centre) @ self._whiten.T
            residuals = batch.times(solved[..., : d + 1].reshape(p, k * r, -1), white).reshape(-1, k, r)
            roots = solved[..., d + 1 :] @ self._unwhiten.T if with_roots else None
            yield Conditional(batch, residuals, log_factors, roots)

    def variances(self, patterns: Patterns, axes: Floats) -> Floats:
        """(n,) the conditional variances along the columns of (features, a) `axes`, summed: |axesᵀ L|²."""
        result, loadings = np.zeros(len(patterns.of_pixel)), (self._matrix * self.imputer.scale).T @ axes
        for batch in self.imputer.batches(patterns, per_pattern=axes.shape[1]):
            result[batch.rows] = (batch.loadings(loadings) ** 2).sum(axis=(1, 2))[batch.patterns]
        return result

    def _log_volumes(self, batch: Batch) -> Floats:
        """(patterns,) what makes a density that of the observed bands alone. All components share it."""
        if not self._are_bands:
            return np.zeros(len(batch.bands))
        units = (np.log(self.imputer.scale[batch.bands]) + LOG_TWO_PI / 2).sum(axis=1)
        return units - np.linalg.slogdet(batch.precisions)[1] / 2


def _solve_in_place(system: Floats) -> Floats:
    """Turn (r, r + c, ...) [H | B] into [Rᵀ | R⁻¹ B], where H = R Rᵀ; return ln det R."""
    log_determinants = np.zeros(system.shape[2:])
    for i, row in enumerate(system):
        pivots = np.sqrt(np.maximum(row[i], 1e-12))
        log_determinants += np.log(pivots)
        row[i:] /= pivots
        for j in range(i + 1, len(system)):
            system[j, j:] -= row[j] * row[j:]
    return log_determinants


class IncompletePixels(np.ndarray):
    """Expected features that remember which bands were missing, as a masked array remembers its mask.

    A mixture integrates over what is missing. All other code sees finite features, and needs no change.
    Indexing, `reshape`, `astype` and `.T` keep the record; anything else gives the expected features alone.
    """

    uncertainty: FeatureUncertainty | None = None
    _missing: Mask
    _index: Ints

    @classmethod
    def of(cls, features: Floats, patterns: Patterns, uncertainty: FeatureUncertainty) -> Floats:
        """From (n, features) expected features."""
        result = features.view(cls)
        result.uncertainty, result._missing = uncertainty, patterns.missing
        result._index = np.broadcast_to(patterns.of_pixel.astype(np.int32)[:, None], features.shape)
        return result

    def conditionals(
        self, means: Floats, covariances: Floats, with_roots: bool = False
    ) -> Iterator[Conditional]:
        """`FeatureUncertainty.conditionals` of (n, features) pixels. Complete pixels are in no batch."""
        assert self.uncertainty is not None
        patterns = Patterns(self._missing, self._index[:, 0])
        return self.uncertainty.conditionals(np.asarray(self), patterns, means, covariances, with_roots)

    def variances(self, axes: Floats) -> Floats:
        """`FeatureUncertainty.variances` of (n, features) pixels."""
        assert self.uncertainty is not None
        return self.uncertainty.variances(Patterns(self._missing, self._index[:, 0]), axes)

    def known_dimensions(self) -> Floats:
        """(n,) how many of the features a pixel's bands determine; a fraction if the features mix bands."""
        assert self.uncertainty is not None
        return self.shape[1] - self.variances(self.uncertainty._whiten.T)

    def __getitem__(self, key: Any) -> Any:
        return self._with_record(lambda array: array[key])

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self._with_record(lambda array: array.reshape(*shape, **options))

    def astype(self, *dtype: Any, **options: Any) -> Any:
        return _with_attributes(np.asarray(self).astype(*dtype, **options), vars(self))

    @property
    def T(self) -> Any:
        return self._with_record(np.transpose)

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_attributes, (np.asarray(self), vars(self))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def _with_record(self, rearrange: Callable[[Any], Any]) -> Any:
        result = rearrange(np.asarray(self))
        if self.uncertainty is None or not isinstance(result, np.ndarray):
            return result
        return _with_attributes(result, vars(self) | {"_index": rearrange(self._index)})


def _with_attributes(values: Floats, attributes: dict[str, Any]) -> Floats:
    result = values.view(IncompletePixels)
    vars(result).update(attributes)
    return result


def is_incomplete(pixels: Floats) -> TypeGuard[IncompletePixels]:
    return isinstance(pixels, IncompletePixels) and pixels.uncertainty is not None


def compress_pixels(columns: Floats, kept: Mask) -> Floats:
    """The `kept` ones of (features, n) pixels, with their record of missing bands."""
    if kept.all():
        return columns
    return columns[:, kept] if is_incomplete(columns) else np.compress(kept, columns, axis=1)


def concatenate_pixels(parts: Sequence[Floats], axis: int = 0) -> Floats:
    """`np.concatenate` of one transform's features, with their record of missing bands."""
    values, recorded = (
        np.concatenate([np.asarray(part) for part in parts], axis),
        list(filter(is_incomplete, parts)),
    )
    if not recorded:
        return values
    complete = np.zeros_like(recorded[0]._missing[:1])
    tables = [part._missing if is_incomplete(part) else complete for part in parts]
    merged, starts = Patterns.of(np.concatenate(tables)), np.cumsum([0, *map(len, tables)])
    indices = [
        merged.of_pixel[start + (part._index if is_incomplete(part) else np.zeros(part.shape, int))]
        for start, part in zip(starts, parts, strict=False)
    ]
    record = {"_missing": merged.missing, "_index": np.concatenate(indices, axis, dtype=np.int32)}
    return _with_attributes(values, vars(recorded[0]) | record)


def on_valid_pixels(function: Callable[[Floats], Any], pixels: Floats, nodata: float) -> Any:
    """`function` of those (n, features) pixels that are finite, with `nodata` in the rows of the others."""
    valid = np.asarray(np.isfinite(pixels).all(axis=1))
    found = function(compress_pixels(pixels.T, valid).T if valid.any() else np.zeros((1, pixels.shape[1])))
    if valid.all():
        return found
    result = np.full((len(pixels), *found.shape[1:]), nodata, found.dtype)
    result[valid] = found[: valid.sum()]
    return result
