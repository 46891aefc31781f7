"""Direct expansion, the regression estimator with proration, and the F test between two regressions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Mask
from classy_core.survey.counts import Classification, Counts

# The regression estimator's variance has n - 3 below the line.
FEWEST_FOR_REGRESSION = 4


@dataclass(frozen=True)
class Total:
    """An estimated area. Those of separate strata add up."""

    value: float
    variance: float

    @property
    def error(self) -> float:
        return math.sqrt(self.variance)


@dataclass(frozen=True)
class Line:
    """The least-squares line of reported area on classified pixels."""

    size: int
    slope: float
    intercept: float
    residual_squares: float
    total_squares: float

    @property
    def r_squared(self) -> float:
        return _explained((self,))


@dataclass(frozen=True)
class StratumEstimate:
    sampled: int
    direct: Total
    regression: Total
    """Including what was prorated."""
    prorated: float
    line: Line | None
    """None where no line can be fitted; the whole stratum is then prorated."""


@dataclass(frozen=True)
class Estimate:
    """One cover's area by one classification."""

    strata: tuple[StratumEstimate, ...]

    @property
    def direct(self) -> Total:
        return _sum(stratum.direct for stratum in self.strata)

    @property
    def regression(self) -> Total:
        return _sum(stratum.regression for stratum in self.strata)

    @property
    def prorated(self) -> float:
        return sum(stratum.prorated for stratum in self.strata)

    @property
    def r_squared(self) -> float:
        """The share of the variation within strata that their lines explain; NaN without any."""
        return _explained(tuple(stratum.line for stratum in self.strata if stratum.line))

    @property
    def relative_efficiency(self) -> float:
        """The variance of direct expansion over that of the regression estimate; NaN if that is exact."""
        variance = self.regression.variance
        return self.direct.variance / variance if variance > 1e-12 * self.direct.variance else math.nan


@dataclass(frozen=True)
class FTest:
    """Whether the first classification leaves smaller residuals than the second."""

    statistic: float
    freedom: int
    """Of the numerator, and also of the denominator."""
    p_value: float


def estimate(counts: Counts, classification: Classification, cover: int) -> Estimate:
    reported, classified = counts.reported[:, cover], classification.in_segments[:, cover]
    frame = counts.frame
    return Estimate(
        tuple(
            _in_stratum(
                reported,
                classified,
                counts.strata == stratum,
                float(frame.sizes[stratum]),
                float(frame.hidden[stratum]),
                float(classification.in_strata[stratum, cover]),
            )
            for stratum in range(len(frame.strata))
        )
    )


def fitted_line(classified: Floats, reported: Floats) -> Line | None:
    """None for too few segments, or if all have the same number of pixels."""
    if len(classified) < FEWEST_FOR_REGRESSION or np.ptp(classified) == 0:
        return None
    x, y = classified - classified.mean(), reported - reported.mean()
    slope = float(x @ y / (x @ x))
    intercept = float(reported.mean() - slope * classified.mean())
    residuals = y - slope * x
    return Line(len(x), slope, intercept, float(residuals @ residuals), float(y @ y))


def f_test(first: Estimate, second: Estimate) -> FTest | None:
    """Over the strata where both have a line; None if there is none, or the second fits exactly."""
    from scipy.special import fdtr

    pairs = [(a.line, b.line) for a, b in zip(first.strata, second.strata, strict=True) if a.line and b.line]
    below = sum(b.residual_squares for _, b in pairs)
    if below <= 1e-12 * sum(b.total_squares for _, b in pairs):
        return None
    statistic = sum(a.residual_squares for a, _ in pairs) / below
    freedom = sum(a.size - 2 for a, _ in pairs)
    return FTest(statistic, freedom, float(fdtr(freedom, freedom, statistic)))


def _in_stratum(
    reported: Floats, classified: Floats, own: Mask, size: float, hidden: float, pixels: float
) -> StratumEstimate:
    """A stratum with too few segments borrows the variance, and with none the mean, of the whole sample."""
    n = int(own.sum())
    mean = float(reported[own].mean() if n else reported.mean())
    spread = float((reported[own] if n > 1 else reported).var(ddof=1))
    of_mean = spread * (max(1 - n / size, 0) / n if n else 1 + 1 / len(reported))
    direct = Total(size * mean, size**2 * of_mean)
    seen, clear = own & np.isfinite(classified), size - hidden
    line = fitted_line(classified[seen], reported[seen]) if clear > 0 else None
    if line is None:
        return StratumEstimate(n, direct, direct, direct.value, None)
    unsampled = max(1 - line.size / clear, 0)
    # Cochran's (1977) variance, with the factor 1 + 1/(n - 3) for the slope's own error.
    of_line = clear**2 * unsampled * line.residual_squares / (line.size * (line.size - 3))
    # The hidden segments differ from the stratum's mean too, as a random sample of them would.
    of_proration = hidden**2 * of_mean + spread * hidden * clear / size
    shared = 2 * clear * hidden * unsampled * line.residual_squares / (line.size - 2) / n
    value = clear * line.intercept + line.slope * pixels + hidden * mean
    return StratumEstimate(n, direct, Total(value, of_line + of_proration + shared), hidden * mean, line)


def _sum(totals: Iterable[Total]) -> Total:
    values, variances = zip(*((total.value, total.variance) for total in totals), strict=True)
    return Total(sum(values), sum(variances))


def _explained(lines: tuple[Line, ...]) -> float:
    total = sum(line.total_squares for line in lines)
    return 1 - sum(line.residual_squares for line in lines) / total if total > 0 else math.nan
