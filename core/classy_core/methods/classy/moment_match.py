"""Two subclusters with their parent's covariance, skewness and kurtosis (eq. 21 to 23).

Everything is in the parent's standard frame, where the paper's norms are plain sums of squares.
"""

from typing import NamedTuple

import numpy as np

from classy_core.arrays import Floats

# The start keeps this share of the parent's variance along the cut within each subcluster.
_WITHIN = 0.36


class Pairs(NamedTuple):
    """n pairs of subclusters."""

    shares: Floats
    """(n, 2), summing to 1."""
    means: Floats
    """(n, 2, d)"""
    covariances: Floats
    """(n, 2, d, d)"""


class _Guess(NamedTuple):
    """The free parameters, in a form that keeps shares in range and covariances positive."""

    logit: Floats
    gap: Floats
    roots: Floats


def cut_across(directions: Floats) -> Pairs:
    """Equal halves either side of the mean along unit `directions`, with the parent's covariance."""
    offsets = np.sqrt(1 - _WITHIN) * directions
    covariances = np.eye(directions.shape[1]) - offsets[:, :, None] * offsets[:, None, :]
    halves = np.full((len(directions), 2), 0.5)
    return Pairs(halves, np.stack([offsets, -offsets], axis=1), np.stack([covariances] * 2, axis=1))


def match_moments(
    start: Pairs, skewness: Floats, kurtosis: Floats, alphas: tuple[float, float, float], steps: int
) -> tuple[Pairs, Floats]:
    """Steepest descent on eq. 23, with a step length for each pair; the pairs and their mismatch."""
    logit = np.log(start.shares[:, 0] / start.shares[:, 1])
    guess = _Guess(logit, start.means[:, 0] - start.means[:, 1], np.linalg.cholesky(start.covariances))
    loss, slope = _mismatch(guess, skewness, kurtosis, alphas)
    lengths = np.full(len(loss), 0.2)
    for _ in range(steps):
        steepness = np.sqrt(sum((part.reshape(len(loss), -1) ** 2).sum(axis=1) for part in slope))
        rates = lengths / np.maximum(steepness, 1e-12)
        tried = _Guess(*(value - _each(rates, part) * part for value, part in zip(guess, slope, strict=True)))
        new_loss, new_slope = _mismatch(tried, skewness, kurtosis, alphas)
        better = new_loss < loss
        guess, slope = _where(better, tried, guess), _where(better, new_slope, slope)
        loss, lengths = (
            np.where(better, new_loss, loss),
            np.minimum(lengths * np.where(better, 1.3, 0.4), 0.5),
        )
    return _pairs(guess), loss


def _pairs(guess: _Guess) -> Pairs:
    first = 1 / (1 + np.exp(-guess.logit))
    shares = np.column_stack([first, 1 - first])
    means = np.column_stack([1 - first, -first])[:, :, None] * guess.gap[:, None, :]
    floor = 1e-4 * np.eye(guess.gap.shape[1])
    return Pairs(shares, means, guess.roots @ guess.roots.swapaxes(2, 3) + floor)


def _own_moments(pairs: Pairs) -> tuple[Floats, Floats, Floats, Floats]:
    """E|x|², E x xᵀ, E x|x|² and E x xᵀ|x|² of each subcluster."""
    means, covariances = pairs.means, pairs.covariances
    outer = means[..., :, None] * means[..., None, :]
    second = covariances + outer
    size = np.einsum("nkii->nk", second)
    third = size[..., None] * means + 2 * np.einsum("nkij,nkj->nki", covariances, means)
    fourth = size[..., None, None] * second + 2 * (second @ second - outer @ outer)
    return size, second, third, fourth


def _mismatch(
    guess: _Guess, skewness: Floats, kurtosis: Floats, alphas: tuple[float, float, float]
) -> tuple[Floats, _Guess]:
    """Eq. 23 and its gradient."""
    pairs = _pairs(guess)
    shares, means, covariances = pairs
    size, second, third, fourth = _own_moments(pairs)
    eye = np.eye(means.shape[2])
    error2 = np.einsum("nk,nkij->nij", shares, second) - eye
    error3 = np.einsum("nk,nki->ni", shares, third) - skewness
    error4 = np.einsum("nk,nkij->nij", shares, fourth) - kurtosis
    loss = alphas[0] * (error2**2).sum((1, 2)) + alphas[1] * (error4**2).sum((1, 2))
    loss += alphas[2] * (error3**2).sum(1)

    pull2, pull4, pull3 = (
        2 * alphas[0] * error2[:, None],
        2 * alphas[1] * error4[:, None],
        2 * alphas[2] * error3,
    )
    by_size = np.einsum("ni,nki->nk", pull3, means) + (pull4 * second).sum((2, 3))
    by_second = pull2 + _each(by_size, second) * eye + _each(size, second) * pull4
    by_second += 2 * (pull4 @ second + second @ pull4)
    crossed = pull3[:, None, :, None] * means[:, :, None, :]
    by_covariance = by_second + crossed + crossed.swapaxes(2, 3)
    pulled = np.einsum("nij,nkj->nki", pull4[:, 0], means)
    by_mean = 2 * np.einsum("nkij,nkj->nki", by_second, means) + size[..., None] * pull3[:, None]
    by_mean += 2 * np.einsum("nkij,nj->nki", covariances, pull3)
    by_mean -= 4 * ((pulled * means).sum(2)[..., None] * means + (means**2).sum(2)[..., None] * pulled)
    by_mean *= shares[..., None]
    by_share = (pull2 * second + pull4 * fourth).sum((2, 3)) + np.einsum("ni,nki->nk", pull3, third)
    by_first = by_share[:, 0] - by_share[:, 1] - np.einsum("nki,ni->n", by_mean, guess.gap)
    return loss, _Guess(
        by_first * shares.prod(axis=1),
        shares[:, 1:] * by_mean[:, 0] - shares[:, :1] * by_mean[:, 1],
        2 * _each(shares, second) * by_covariance @ guess.roots,
    )


def _each(factors: np.ndarray, like: Floats) -> np.ndarray:
    """`factors` with axes added, so that it lines up with the leading axes of `like`."""
    return factors.reshape(factors.shape + (1,) * (like.ndim - factors.ndim))


def _where(choice: np.ndarray, chosen: _Guess, other: _Guess) -> _Guess:
    return _Guess(*(np.where(_each(choice, a), a, b) for a, b in zip(chosen, other, strict=True)))
