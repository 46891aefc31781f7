"""The analyst's hand: changes to the clusters of any method's snapshot."""

from dataclasses import dataclass
from typing import Literal

from classy_core.methods.base import AnyMethod
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Snapshot
from classy_core.settings import Settings

EditKind = Literal["split", "join", "delete", "freeze", "unfreeze", "seed", "recluster"]


@dataclass(frozen=True)
class Edit:
    kind: EditKind
    clusters: tuple[int, ...] = ()
    """Cluster ids: two or more to join, one or more otherwise."""
    pixels: tuple[int, ...] = ()
    """Rows of the sample, to seed a cluster from or to recluster as a region."""


def apply_edit(
    edit: Edit, method: AnyMethod, snapshot: Snapshot, sample: Sample, settings: Settings
) -> Snapshot:
    """The next snapshot, with the edit made; `InputError` if it cannot be made."""
    raise NotImplementedError
