"""The area of each cluster and group as it is mapped, which is what an export counts.

A cluster's fitted share of the mixture is another quantity: where clusters overlap, the larger one gets more
pixels than its share.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.grouping.mapper import GroupMapper
from classy_core.methods.sample import Sample
from classy_core.scene.geometry import pixel_areas
from classy_core.scene.scene import Scene, Window

# Our conventions, which keep a count to about half a second and an estimate to a few milliseconds.
_MAX_COUNTED_PIXELS, _MAX_COUNTED_VALUES, _MAX_SAMPLE_PIXELS = 1_100_000, 12_000_000, 50_000


@dataclass(frozen=True, eq=False)
class MappedAreas:
    unit: str
    """Hectares if the size of a pixel is known; otherwise pixels or rows."""
    total: float
    clusters: Mapping[int, float]
    """By cluster id."""
    groups: Mapping[frozenset[int], float]
    """In the smoothed map, by the ids of their clusters. Empty if the areas are estimated."""
    counted: bool = False
    """Whether every pixel was counted. Otherwise the areas are estimated from the sample."""

    def share(self, ids: Sequence[int], fitted: float, as_group: bool) -> float:
        """Of these clusters together. `fitted` stands in for clusters that are newer than the areas."""
        if as_group and frozenset(ids) in self.groups:
            return self.groups[frozenset(ids)] / self.total
        return sum(self.clusters[i] for i in ids) / self.total if self.clusters.keys() >= {*ids} else fitted

    def size(self, share: float) -> float:
        return share * self.total if self.unit == "hectares" else round(share * self.total)


def valid_area(scene: Scene, sample: Sample) -> MappedAreas:
    """The area of all valid pixels, taken to be the size of the middle one, with no cluster's area yet."""
    pixels, grid = int(sample.population or sample.size), scene.grid
    each = None if scene.is_table else pixel_areas(grid, Window(grid.height // 2, grid.width // 2, 1, 1))
    if each is None or not np.any(each):
        return MappedAreas("rows" if scene.is_table else "pixels", pixels, {}, {})
    return MappedAreas("hectares", pixels * float(np.mean(each)) / 10_000, {}, {})


def mapped_areas(
    scene: Scene, features: Scene, sample: Sample, ids: Sequence[int], mapper: GroupMapper, count: bool
) -> MappedAreas:
    """With `count`, a scene that is small enough is mapped and counted. Otherwise the sample is."""
    whole, grid = valid_area(scene, sample), scene.grid
    pixels = grid.height * grid.width
    if count and pixels <= min(_MAX_COUNTED_PIXELS, _MAX_COUNTED_VALUES / len(scene.bands)):
        # The labelling code that comes with it is not needed for the window's first map.
        from classy_core.assess.area import count_block

        counts = [
            count_block(labels, grid, grid.whole, len(ids)) for labels in mapper.classify(features.read())
        ]
        clusters, groups = (c.pixels if c.hectares is None else c.hectares for c in counts)
        members = [frozenset(np.compress(mapper.indices == i, ids).tolist()) for i in range(len(ids))]
        by_group = {group: float(size) for group, size in zip(members, groups, strict=True) if group}
        if clusters.any():
            return MappedAreas(whole.unit, float(clusters.sum()), _by_id(ids, clusters), by_group, True)
    drawn = sample.pixels
    if sample.labels is not None and (sample.labels < 0).any():
        # Labelled pixels are added to a sample, and are not typical of the scene.
        drawn = drawn[sample.labels < 0]
    labels = mapper.classifier.assign(drawn[:: -(-len(drawn) // _MAX_SAMPLE_PIXELS)])
    sizes = np.bincount(labels, minlength=len(ids)) * (whole.total / len(labels))
    return MappedAreas(whole.unit, whole.total, _by_id(ids, sizes), {})


def _by_id(ids: Sequence[int], sizes: Floats | Ints) -> dict[int, float]:
    return dict(zip(ids, sizes.tolist(), strict=True))
