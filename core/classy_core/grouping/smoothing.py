"""Smoothing of a label map under which a pixel that is sure of its label keeps it.

It is a Potts model solved by a few parallel rounds of iterated conditional modes (Besag 1986). In each round
a pixel takes the label g with the highest

    ln p(g | pixel) + strength × 10 × (weighted share of g in its 5 x 5 window),

among the labels that are at least 1 / 100^strength as probable as its best. Scores are single bytes, which
is fast, and makes blocks with a halo agree exactly with the whole scene.
"""

import math

import numpy as np
from numpy.typing import NDArray

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.gaussian.quadratic import argmax_rows

Bytes = NDArray[np.uint8]

DEFAULT_STRENGTH = 1.0
MAX_STRENGTH = 3.0

# The window's weights are (1, 2, 3, 2, 1) in each direction, and each is one step of score: 81 in all.
_RADIUS = 2
# These three hold at strength 1, and were chosen on the development scenes of docs/methods/groups.md.
_STEPS_PER_NAT = 8
_SURE_ODDS = 100
_ROUNDS = 3
# The most steps that a rare label gets back. With more, lone pixels of rare labels would survive as speckle.
_MAX_REFUND = 26
# The score of a pixel's best label before any votes. The votes can neither overflow it nor lift 0 above it.
_BEST = 128
_SURE_STEPS = math.ceil(_STEPS_PER_NAT * math.log(_SURE_ODDS))
# No score or deficit reaches it, so a pixel that is compared with it casts no vote.
_NO_VOTE = 255
# A batch of labels stays in the cache, yet each pass over it is long enough for threads to overlap.
_BATCH_BYTES = 1_200_000
_TINY = 1e-30


def check_strength(strength: float) -> None:
    if not 0 <= strength <= MAX_STRENGTH:
        raise InputError(f"The smoothing strength must be from 0 to {MAX_STRENGTH:g}, not {strength:g}.")


def smoothing_halo(strength: float) -> int:
    """How many pixels away the farthest pixel is that can change a label."""
    return _RADIUS * _rounds(strength)


def sure_log_odds(strength: float) -> float:
    """A pixel rules out a label if its log odds against that label are above this."""
    return strength * math.log(_SURE_ODDS)


def smooth_labels(probabilities: Floats, valid: Mask, strength: float = DEFAULT_STRENGTH) -> Ints:
    """(height, width) labels from (labels, height, width) probabilities; -1 where not `valid`."""
    check_strength(strength)
    if not strength:
        return np.where(valid, probabilities.argmax(axis=0), -1)
    deficits = _NO_VOTE - 1 - _byte_scores(np.log(np.fmax(probabilities, _TINY, dtype=np.float32)), strength)
    return smooth_deficits(deficits, valid, strength)


def write_deficits(log_densities: Floats, possible: Bytes, strength: float, out: Bytes) -> None:
    """By how many steps of score each label is behind the pixel's best possible label.

    All are (labels, n), and `possible` is 1 or 0.
    """
    # Leaving out labels is cheap on bytes. Only where the best label is left out must the floats be masked.
    scores = _byte_scores(log_densities, strength)
    scores *= possible
    if len(again := np.flatnonzero(scores.max(axis=0) < _NO_VOTE - 1)):
        masked = np.where(possible[:, again], log_densities[:, again], -np.inf)
        scores[:, again] = _byte_scores(masked, strength)
    np.subtract(_NO_VOTE - 1, scores, out=out)


def _byte_scores(log_densities: Floats, strength: float) -> Bytes:
    """The best of each column has the score just below `_NO_VOTE`. The others are rounded down."""
    with np.errstate(over="ignore", invalid="ignore"):
        scores = log_densities - log_densities.max(axis=0)
        scores *= _steps_per_nat(strength)
        scores += _NO_VOTE - 1
        return np.clip(scores, 0, _NO_VOTE - 1, out=scores).astype(np.uint8)


def smooth_deficits(deficits: Bytes, valid: Mask, strength: float, shares: Floats | None = None) -> Ints:
    """(height, width) labels from the (labels, height, width) deficits; -1 where not `valid`.

    `shares` are the labels' prior probabilities, if the deficits include them. The neighbours are a prior
    too, so a rare label would be held back twice. Its log prior odds are given back to it, up to a limit.
    """
    count, height, width = deficits.shape
    best = np.full(count, _BEST, np.uint8)
    if shares is not None:
        refunds = _STEPS_PER_NAT * np.log(shares.max() / np.maximum(shares, _TINY))
        best += np.minimum(refunds, _MAX_REFUND).astype(np.uint8)
    # In a flat buffer with a margin, the sums in both directions are sums of long contiguous slices.
    shape = (height + 2 * _RADIUS + 1, width + _RADIUS)
    inside = np.s_[..., _RADIUS + 1 : _RADIUS + 1 + height, :width]
    padded = np.full((count, *shape), _SURE_STEPS, np.uint8)
    padded[inside] = deficits
    silent = np.full(shape, _NO_VOTE, np.uint8)
    silent[inside] *= ~valid
    scores = _with_votes(padded.reshape(count, -1), best, silent.ravel(), shape[1], _rounds(strength))
    labels = argmax_rows(scores).reshape(shape)[inside]
    return labels if valid.all() else np.where(valid, labels, -1)


def _rounds(strength: float) -> int:
    return math.ceil(_ROUNDS * strength)


def _steps_per_nat(strength: float) -> np.float32:
    return np.float32(min(_STEPS_PER_NAT / strength, 1e30))


def _with_votes(deficits: Bytes, best: Bytes, silent: Bytes, line: int, rounds: int) -> Bytes:
    """Turn the (labels, n) deficits of rows of `line` pixels into the scores after the last round.

    `best` is each label's score at no deficit. `silent` is `_NO_VOTE` where a pixel has no vote, and else 0.
    """
    (count, size), margin = deficits.shape, _RADIUS * (line + 1)
    own = best[:, None] - deficits
    own *= (deficits < _SURE_STEPS).view(np.uint8)
    batch = max(_BATCH_BYTES // size, 1)
    # Two more bytes, so that the last pixel has a whole window.
    first, second = np.zeros((2, min(batch, count) * size + _RADIUS), np.uint8)
    scores = deficits
    for done in range(rounds):
        winning = np.maximum(scores.max(axis=0), silent) if done else silent
        for start in range(0, count, batch):
            layers = scores[start : start + batch]
            votes, spare = first[: layers.size + _RADIUS], second
            np.equal(layers, winning, out=votes[:-_RADIUS].view(bool).reshape(layers.shape))
            votes[-_RADIUS:] = 0
            for shift in (1, 1, line, line):
                total = np.add(votes[: -2 * shift], votes[shift:-shift], out=spare[: len(votes) - 2 * shift])
                total += votes[2 * shift :]
                votes, spare = total, votes
            span = slice(margin, margin + len(votes))
            np.add(own[start : start + batch].ravel()[span], votes, out=layers.ravel()[span])
    return scores
