"""Views of feature space on a plane, and the outlines of clusters in them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats
from classy_core.display.composite import COLOUR_INFRARED, band_combinations
from classy_core.gaussian.covariance import mean_and_covariance, pooled_moments, variance_floor
from classy_core.gaussian.mixture import Mixture
from classy_core.scene.scene import Band

# Ellipses are drawn this many standard deviations out; they hold 86% of a normal cluster.
ELLIPSE_RADIUS = 2.0
_OUTLINE_POINTS = 49
_ANGLES = np.linspace(0, 2 * np.pi, _OUTLINE_POINTS)
_CIRCLE = ELLIPSE_RADIUS * np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_MAX_PIXELS = 20_000
# Our own conventions. They only choose the axes that are shown first.
_WEAK_CORRELATION, _STRONG_CORRELATION = 0.25, 0.5


@dataclass(frozen=True, eq=False)
class Projection:
    """Position = pixel @ axes.T + offset. One-feature data have a single axis."""

    axes: Floats
    """(2, features), or (1, 1)."""
    offset: Floats
    names: tuple[str, ...]

    def project(self, pixels: Floats) -> Floats:
        """(axes, n) positions of (n, features) pixels."""
        return self.axes @ pixels.T + self.offset[:, None]

    def outline(self, share: float, mean: Floats, covariance: Floats) -> Floats:
        """(2, points): a cluster's ellipse or, with one axis, its density curve."""
        centre, spread = self.project(mean[None]), self.axes @ covariance @ self.axes.T
        if len(self.axes) == 1:
            steps, deviation = np.linspace(-3.5, 3.5, _OUTLINE_POINTS), np.sqrt(spread[0, 0])
            heights = share * np.exp(-(steps**2) / 2) / (deviation * np.sqrt(2 * np.pi))
            return np.array([centre[0] + deviation * steps, heights])
        # The Cholesky factor by hand: it must survive both axes being the same feature.
        across = max(np.sqrt(spread[0, 0]), 1e-150)
        slant = spread[0, 1] / across
        root = np.array([[across, 0], [slant, np.sqrt(max(spread[1, 1] - slant**2, 0))]])
        return centre + root @ _CIRCLE


def feature_axes(names: Sequence[str]) -> Projection:
    """Every feature as an axis, to `select_axes` from."""
    return Projection(np.eye(len(names)), np.zeros(len(names)), tuple(names))


def principal_axes(pixels: Floats) -> Projection:
    """The principal components, largest first, to `select_axes` from."""
    pixels = pixels[:: max(1, len(pixels) // _MAX_PIXELS)]
    mean, covariance = mean_and_covariance(pixels, variance_floor(pixels))
    axes = _signed(np.linalg.eigh(covariance)[1].T[::-1])
    return Projection(axes, -axes @ mean, tuple(f"Component {i + 1}" for i in range(len(axes))))


def select_axes(candidates: Sequence[Projection], indices: Sequence[int]) -> Projection:
    """The axes at these indices, counting through all `candidates` in turn."""
    names = [name for candidate in candidates for name in candidate.names]
    axes = np.concatenate([candidate.axes for candidate in candidates])
    offsets = np.concatenate([candidate.offset for candidate in candidates])
    return Projection(axes[list(indices)], offsets[list(indices)], tuple(names[i] for i in indices))


def discriminant_plane(mixture: Mixture, like: Projection | None = None) -> Projection:
    """Fisher's discriminant plane, in within-cluster standard deviations.

    The (2, d) axes are the leading solutions of B a = λ W a with aᵀ W a = 1, for the (d, d) between-cluster
    and within-cluster covariances B and W. Where the means span less than a plane, W supplies the rest. The
    axes are rotated to resemble `like` (orthogonal Procrustes), so that the plot does not flip between steps.
    """
    mean, total = pooled_moments(mixture.weights, mixture.means, mixture.covariances)
    scale = np.sqrt(np.diag(total))
    units = np.outer(scale, scale)
    total = total / units
    within = np.einsum("k,kij->ij", mixture.weights / mixture.weights.sum(), mixture.covariances) / units
    variances, directions = np.linalg.eigh(within)
    whiten = directions / np.sqrt(np.maximum(variances, 1e-6))
    tie_break = 1e-4 * np.diag(variances / variances.max())
    found = np.linalg.eigh(whiten.T @ (total - within) @ whiten + tie_break)[1]
    axes = _signed((whiten @ found[:, ::-1][:, :2]).T)
    if like is not None:
        left, _, right = np.linalg.svd((like.axes * scale) @ total @ axes.T)
        axes = left @ right @ axes
    axes = axes / scale
    return Projection(axes, -axes @ mean, ("Discriminant 1", "Discriminant 2")[: len(axes)])


def default_axes(pixels: Floats, bands: Sequence[Band] = ()) -> tuple[int, ...]:
    """Red and near infrared, or else the most correlated feature and the one least correlated with it."""
    if infrared := band_combinations(bands).get(COLOUR_INFRARED):
        return infrared[1], infrared[0]
    if pixels.shape[1] <= 2:
        return tuple(range(pixels.shape[1]))
    pixels = pixels[:: max(1, len(pixels) // 4000)]
    covariance = mean_and_covariance(pixels, variance_floor(pixels))[1]
    deviations = np.sqrt(np.diag(covariance))
    correlations = np.abs(covariance / np.outer(deviations, deviations))
    constant = np.ptp(pixels, axis=0) == 0
    if np.triu(correlations, 1).max() < _WEAK_CORRELATION and not constant[:2].any():
        # Such as principal components, which come in order of interest.
        return 0, 1
    first = int((correlations.sum(axis=1) - constant).argmax())
    # A band that is like no other, such as cirrus on a clear day, is noise.
    lone = (correlations - np.eye(len(correlations))).max(axis=1) < _STRONG_CORRELATION
    penalties = 2 * constant + 2 * (np.arange(len(lone)) == first) + lone
    return first, int((correlations[first] + penalties).argmin())


def _signed(axes: Floats) -> Floats:
    """Eigenvectors have no sign of their own; make each one's largest loading positive."""
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
