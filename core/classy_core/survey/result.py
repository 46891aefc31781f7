"""A finished survey."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from classy_core.arrays import Floats
from classy_core.assess.validity import Validity
from classy_core.errors import InputError
from classy_core.survey.counts import Counts
from classy_core.survey.estimators import FEWEST_FOR_REGRESSION, Estimate, FTest, estimate, f_test
from classy_core.tables.table import listed


@dataclass(frozen=True, eq=False)
class Quality:
    """How well one method clustered the covers, and classified the segments' pixels."""

    validities: tuple[Validity | None, ...]
    confusion: Floats
    """[reported cover, classified cover]"""

    @property
    def correct(self) -> Floats:
        """(covers,) the percentage of a cover's pixels that were classified as it."""
        return _percent(np.diag(self.confusion), self.confusion.sum(axis=1))

    @property
    def commission(self) -> Floats:
        """(covers,) the percentage of the pixels classified as a cover that were reported as another."""
        return 100 - _percent(np.diag(self.confusion), self.confusion.sum(axis=0))

    @property
    def overall(self) -> float:
        return float(100 * np.trace(self.confusion) / self.confusion.sum())


@dataclass(frozen=True, eq=False)
class Survey:
    counts: Counts
    qualities: tuple[Quality, ...] = ()
    """One for each classification, if it was made here."""

    def __post_init__(self) -> None:
        frame = self.counts.frame
        overfull = self._strata(np.ceil(frame.sizes - 1e-9) < self._sampled)
        if overfull:
            raise InputError(
                f"More segments were sampled than there are in: {overfull}. "
                "Check the frame, and that no segments overlap."
            )

    @cached_property
    def estimates(self) -> tuple[tuple[Estimate, ...], ...]:
        """[classification][cover]"""
        counts = self.counts
        return tuple(
            tuple(estimate(counts, classification, cover) for cover in range(len(counts.covers)))
            for classification in counts.classifications
        )

    @cached_property
    def f_tests(self) -> tuple[FTest | None, ...]:
        """For each cover, the first classification against the second; none without a second."""
        return tuple(map(f_test, *self.estimates[:2])) if len(self.estimates) > 1 else ()

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Where the sample is too thin for the estimators."""
        counts, sampled = self.counts, self._sampled
        visible = np.isfinite(counts.classifications[0].in_segments).all(axis=1)
        clear = np.bincount(counts.strata, visible, len(sampled))
        causes = (
            (sampled == 0, "No segment was sampled, so the whole sample's mean stands in, for: {}."),
            (sampled == 1, "One segment gives no variance, so the whole sample's stands in, for: {}."),
            (
                (sampled > 0) & (clear < FEWEST_FOR_REGRESSION),
                f"A regression needs {FEWEST_FOR_REGRESSION} clear segments, so all is prorated in: {{}}.",
            ),
        )
        return tuple(text.format(names) for where, text in causes if (names := self._strata(where)))

    @property
    def _sampled(self) -> Floats:
        return np.bincount(self.counts.strata, minlength=len(self.counts.frame.strata)).astype(float)

    def _strata(self, where: np.ndarray) -> str:
        return listed([self.counts.frame.strata[i] for i in np.flatnonzero(where)], 12)


def _percent(part: Floats, whole: Floats) -> Floats:
    return np.where(whole > 0, 100 * part / np.maximum(whole, 1), np.nan)
