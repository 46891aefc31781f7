"""Chi-square thresholds. Loading SciPy for them would be a quarter of the window's start-up time."""

import math
from functools import lru_cache


@lru_cache(maxsize=1024)
def chi_square_threshold(freedom: int, level: float) -> float:
    """The value that a chi-square variable exceeds with probability `level`."""
    low, high = 0.0, 2.0 * freedom + 200.0
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (middle, high) if _upper_tail(freedom, middle / 2) > level else (low, middle)
    return low


def _upper_tail(freedom: int, half: float) -> float:
    """The finite series for whole degrees of freedom (Abramowitz and Stegun 1964, section 26.4)."""
    odd = freedom % 2
    powers = (i + odd / 2 for i in range(freedom // 2))
    series = sum(math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return series + odd * math.erfc(math.sqrt(half))
