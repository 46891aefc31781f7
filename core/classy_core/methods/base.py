"""What every clustering method provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.methods.explanation import Explanation, Regions
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster, Snapshot
from classy_core.settings import Settings

S = TypeVar("S", bound=Settings)

DEFAULT_PRESET = "default"


class Classifier(Protocol):
    """The rule that puts any pixel into a snapshot's clusters. Safe to call from several threads."""

    def assign(self, pixels: Floats) -> Ints:
        """(n,) place in `Snapshot.clusters` for finite (n, features) pixels."""

    def memberships(self, pixels: Floats) -> Floats:
        """(n, clusters), rows summing to 1."""


class Method(ABC, Generic[S]):
    """A stateless step function. The same snapshot, sample and settings give the same next snapshot."""

    name: ClassVar[str]
    title: ClassVar[str]
    summary: ClassVar[str]
    presets: Mapping[str, S]
    """Named settings; `DEFAULT_PRESET` comes first."""
    needs_labels: ClassVar[bool] = False
    seeds_on_labels: ClassVar[bool] = False
    """It starts from labelled pixels if there are any, without looking at their classes."""
    needs_neighbours: ClassVar[bool] = False
    """The sample must consist of whole tiles of the scene, with positions."""

    @property
    def takes_labels(self) -> bool:
        return self.needs_labels or self.seeds_on_labels

    @abstractmethod
    def start(self, sample: Sample, settings: S, initial: tuple[Cluster, ...] = ()) -> Snapshot:
        """Step 0, from `initial` if another run's clusters are given."""

    @abstractmethod
    def step(self, snapshot: Snapshot, sample: Sample, settings: S) -> Snapshot:
        """One short piece of work. Settings may differ from the previous step's."""

    def resume(self, snapshot: Snapshot, sample: Sample, settings: S) -> Snapshot:
        """Make `state` fit again after the analyst changed clusters or settings, so that `step` can go on."""
        return snapshot

    def classifier(self, snapshot: Snapshot) -> Classifier:
        return snapshot.mixture

    def explain(self, snapshot: Snapshot, sample: Sample, settings: S, cluster_id: int | None) -> Explanation:
        """The method's own account of one cluster, or of the whole result for None."""
        return Explanation()

    def regions(self, snapshot: Snapshot, sample: Sample, settings: S) -> Regions | None:
        return None

    def class_rules(self, snapshot: Snapshot) -> Mapping[str, Classifier]:
        """A semi-supervised method's class maps by name, best first.

        Each classifies into the sample's classes instead of clusters; -1 and a zero row are unclassified.
        """
        return {}

    def settings(self, preset: str = DEFAULT_PRESET, changes: Mapping[str, object] | None = None) -> S:
        if str(preset) not in self.presets:
            raise InputError(
                f"{self.title} has no preset named {preset!r}. Choose from: {', '.join(self.presets)}."
            )
        return self.presets[str(preset)].changed(changes or {})


AnyMethod = Method[Any]
