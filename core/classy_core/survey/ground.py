"""The pixels of the sampled segments, with what was found on the ground there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.progress import Progress
from classy_core.scene.scene import Scene
from classy_core.survey.counts import sums_by
from classy_core.survey.segments import Segment
from classy_core.truth.geometry import pixel_areas
from classy_core.truth.ground_truth import UNLABELLED, GroundTruth

_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))


@dataclass(frozen=True, eq=False)
class Ground:
    """One entry for each pixel of each segment."""

    pixels: Floats
    """(n, features); NaN for nodata."""
    segments: Ints
    labels: Ints
    """Index into the ground truth's classes, or `UNLABELLED`."""
    mixed: Mask
    areas: Floats
    """In `unit`. The known pixels of a segment stand for its unknown ones too, which have 0."""
    unit: str
    known: Floats
    """(segments,) the share that can be seen or has a label. Ground truth loses its labels on nodata."""

    @cached_property
    def visible(self) -> Mask:
        return np.asarray(np.isfinite(self.pixels).all(axis=1))

    def summed(self, covers: Ints, count: int, weights: Floats | Mask) -> Floats:
        """(segments, count) the weights of the pixels, by segment and cover."""
        size = (int(self.segments.max()) + 1) * count
        return sums_by(self.segments * count + covers, weights, size).reshape(-1, count)


def read_ground(scene: Scene, truth: GroundTruth, segments: Sequence[Segment], progress: Progress) -> Ground:
    pixels, positions, metres = [], [], []
    for done, segment in enumerate(segments):
        progress(done / len(segments), "Reading the segments")
        pixels.append(scene.read(segment.window)[:, segment.inside].T)
        positions.append(np.argwhere(segment.inside) + segment.window[:2])
        areas = pixel_areas(scene.grid, segment.window)
        if areas is not None:
            metres.append(np.broadcast_to(areas, segment.inside.shape)[segment.inside])
    places = np.vstack(positions)
    owners = np.repeat(np.arange(len(segments)), [len(part) for part in pixels])
    labels = _labels_at(truth, places)
    mixed = _beside_another(truth, places, labels)
    sizes = np.concatenate(metres) / 10_000 if metres else np.ones(len(places))
    values = np.vstack(pixels)
    is_known = np.isfinite(values).all(axis=1) | (labels != UNLABELLED)
    known = sums_by(owners, sizes * is_known) / sums_by(owners, sizes)
    sizes = np.divide(sizes, known[owners], out=np.zeros(len(sizes)), where=is_known)
    return Ground(values, owners, labels, mixed, sizes, "ha" if metres else "pixels", known)


def _labels_at(truth: GroundTruth, positions: Ints) -> Ints:
    """Thinned ground truth speaks for the pixels between those that it kept."""
    inside = np.clip(positions, 0, np.subtract(truth.shape, 1))
    return truth.labels_at(inside // truth.stride * truth.stride)


def _beside_another(truth: GroundTruth, positions: Ints, labels: Ints) -> Mask:
    """Unlabelled ground counts as another cover inside the segments; outside them it is unknown."""
    keys = np.array([truth.shape[1] + 2, 1])
    mixed = np.zeros(len(labels), bool)
    for side in _SIDES:
        theirs = _labels_at(truth, positions + side)
        known = (theirs != UNLABELLED) | np.isin((positions + side) @ keys, positions @ keys)
        mixed |= known & (theirs != labels)
    return mixed
