"""Completes a sample that has missing values, so that every method can cluster it.

With expected values alone, the pixels that lack the same bands would lie in a plane, and a method would find
those planes. So a normal mixture is fitted to the values that are there. Each pixel then gets its conditional
expectation under one component, plus a random draw of the variation that is left.
"""

import numpy as np

from classy_core.arrays import Floats
from classy_core.gaussian.covariance import pooled_moments, variance_floor
from classy_core.gaussian.distances import bhattacharyya
from classy_core.gaussian.em import e_step, m_step
from classy_core.gaussian.missing import IncompletePixels, is_incomplete
from classy_core.gaussian.mixture import Mixture
from classy_core.gaussian.quadratic import argmax_rows, term_count
from classy_core.methods.partition import kmeans_plus_plus, lloyd, mixture_from_labels

# These constants are our own, chosen on simulated mixtures with a third of their values missing.
_MAX_COMPONENTS = 32
_PIXELS_PER_PARAMETER = 2
_FIT_PIXELS = 6000
# Each round draws the missing values, takes some EM iterations on the completed pixels, and joins components.
_ROUNDS, _ITERATIONS_PER_ROUND = 5, 3
_FINAL_ITERATIONS = 2
# No component is thinner than this part of the average component's variances.
_MIN_VARIANCE_RATIO = 1e-3
# Standardised variances along an exact relation: of the complete pixels, and of all after the draw.
_EXACT, _NEARLY_EXACT = 1e-11, 0.01
# The stream of random numbers, apart from those of a run's steps.
_STREAM = (1 << 20, 16)


def impute(pixels: Floats, seed: int) -> Floats:
    """(n, features) float64 pixels as a plain array, with a random draw for what each lacks."""
    if not (is_incomplete(pixels) and len(pixels)):
        return np.ascontiguousarray(pixels, np.float64)
    random = np.random.default_rng([seed, *_STREAM])
    mixture = _fit_mixture(pixels[random.permutation(len(pixels))[:_FIT_PIXELS]], random)
    return _keep_exact_relations(draw_missing(mixture, pixels, random), np.array(pixels, np.float64))


def draw_missing(mixture: Mixture, pixels: IncompletePixels, random: np.random.Generator) -> Floats:
    """(n, features) drawn from the mixture, given the bands that each pixel has."""
    result = np.array(pixels, np.float64, order="C")
    for conditional in pixels.conditionals(mixture.means, mixture.covariances, with_roots=True):
        batch, roots = conditional.batch, conditional.roots
        assert roots is not None
        densities = mixture.log_densities(result[batch.rows]).T + conditional.log_ratios
        # The largest after adding Gumbel noise is a draw from the posterior probabilities.
        chosen = argmax_rows(densities + random.gumbel(size=densities.shape))
        residuals = conditional.residuals[np.arange(len(chosen)), chosen]
        residuals += random.standard_normal(residuals.shape)
        result[batch.rows] -= np.einsum("nr,nrd->nd", residuals, roots[batch.patterns, chosen])
    return result


def _keep_exact_relations(drawn: Floats, expected: Floats) -> Floats:
    """Take the noise of the draw out of features that are constant or that repeat others.

    Otherwise it would set the completed pixels apart from the complete ones, as clusters of their own.
    """
    complete, varying = (drawn == expected).all(axis=1), np.ptp(expected, axis=0) > 0
    drawn[:, ~varying] = expected[:, ~varying]
    if varying.any() and complete.sum() > 2 * varying.sum():
        values, scale = drawn[:, varying], drawn[:, varying].std(axis=0)
        offsets = (values - values[complete].mean(axis=0)) / scale
        variances, axes = np.linalg.eigh(offsets[complete].T @ offsets[complete] / complete.sum())
        axes = axes[:, (variances < _EXACT) & (((offsets @ axes) ** 2).mean(axis=0) < _NEARLY_EXACT)]
        drawn[:, varying] = values - offsets @ axes @ axes.T * scale
    return drawn


def _fit_mixture(pixels: IncompletePixels, random: np.random.Generator) -> Mixture:
    """From k-means on a first draw, by rounds that settle the count, and then by EM with missing values."""
    expected = np.array(pixels, np.float64)
    (n, d), floor = expected.shape, variance_floor(expected)
    completed = draw_missing(mixture_from_labels(expected, np.zeros(n, int), 1, floor), pixels, random)
    count = int(np.clip(n // (_PIXELS_PER_PARAMETER * term_count(d)), 1, _MAX_COMPONENTS))
    standardised = np.asfortranarray(completed / np.sqrt(completed.var(axis=0) + floor))
    labels = lloyd(standardised, kmeans_plus_plus(standardised, count, random)).labels
    labels = np.unique(labels, return_inverse=True)[1]
    mixture = mixture_from_labels(completed, labels, labels.max() + 1, floor)
    floor = floor + _MIN_VARIANCE_RATIO * np.einsum("k,kii->i", mixture.weights, mixture.covariances)
    for number in range(_ROUNDS):
        completed, joined = draw_missing(mixture, pixels, random) if number else completed, mixture
        while True:
            for _ in range(_ITERATIONS_PER_ROUND):
                joined = m_step(joined, e_step(joined, completed), floor)
            mixture, joined = joined, _join_needless(joined, completed)
            if len(joined) == len(mixture):
                break
    for _ in range(_FINAL_ITERATIONS):
        mixture = m_step(mixture, e_step(mixture, pixels), floor)
    return mixture


def _join_needless(mixture: Mixture, pixels: Floats) -> Mixture:
    """Join pairs of neighbours where that improves the BIC.

    A needless component would be drawn into the missing values, and a method would then find it there.
    """
    (n, d), k = pixels.shape, len(mixture)
    if k == 1:
        return mixture
    pairs = np.column_stack(
        [np.arange(k), (bhattacharyya(mixture) + np.diag(np.full(k, np.inf))).argmin(axis=1)]
    )
    parts = mixture.weights[pairs], mixture.means[pairs], mixture.covariances[pairs]
    unions = Mixture(parts[0].sum(axis=1), *pooled_moments(*parts))
    others = np.maximum(1 - mixture.memberships(pixels)[:, pairs].sum(axis=2), 1e-12)
    relative = unions.log_densities(pixels) - mixture.log_likelihoods(pixels)[:, None]
    losses = -np.logaddexp(np.log(others), relative).sum(axis=0)
    alone, chosen = np.ones(k, bool), []
    for index in np.argsort(losses, kind="stable"):
        if losses[index] < term_count(d) * np.log(n) / 2 and alone[pairs[index]].all():
            alone[pairs[index]] = False
            chosen.append(index)
    return Mixture(
        np.concatenate([mixture.weights[alone], unions.weights[chosen]]),
        np.concatenate([mixture.means[alone], unions.means[chosen]]),
        np.concatenate([mixture.covariances[alone], unions.covariances[chosen]]),
    )
