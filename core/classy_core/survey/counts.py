"""What a survey and a classification say about an area frame: all that the estimators need."""

from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask

WHOLE_REGION = "Whole region"
"""The name of the only stratum of a region that has none."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The region, as strata that are divided into segments. Numbers of segments may be fractional."""

    strata: tuple[str, ...]
    sizes: Floats
    """(strata,) how many segments each has."""
    hidden: Floats
    """(strata,) how many of those lie under cloud."""


@dataclass(frozen=True, eq=False)
class Classification:
    """The pixels that one method gave to each cover."""

    name: str
    in_segments: Floats
    """(segments, covers); NaN for a segment under cloud."""
    in_strata: Floats
    """(strata, covers), over the ground that is not hidden."""


@dataclass(frozen=True, eq=False)
class Counts:
    frame: Frame
    covers: tuple[str, ...]
    segments: tuple[str, ...]
    """The names of the sampled segments."""
    strata: Ints
    """(segments,) index into `frame.strata`."""
    reported: Floats
    """(segments, covers) the area found on the ground."""
    unit: str
    """Of `reported`: ha, acres or pixels."""
    classifications: tuple[Classification, ...]
    notes: tuple[str, ...] = ()
    """What was left out or assumed, a sentence each."""


def sums_by(labels: Ints, weights: Floats | Mask, count: int = 0) -> Floats:
    """The sum of the weights for each label from 0; at least `count` of them."""
    return np.bincount(labels, weights, count).astype(np.float64)
