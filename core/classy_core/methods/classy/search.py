"""Where the search stands between steps, apart from the tree."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from classy_core.methods.classy.tree import Kind, Tree

# A question that was settled is asked again once a cluster's share has changed by this fraction.
_CHANGED = 0.15


@dataclass
class Search:
    """Lists and dicts in here are replaced, never changed, because earlier snapshots share them."""

    phase: Literal["sequential", "passes", "polish"]
    pixels_read: int = 0
    """By the search, since the run started or was resumed."""
    rounds: int = 0
    reviews: int = 0
    quiet_passes: int = 0
    """Whole passes since the clusters last changed in number."""
    polish_passes: int = 0
    streak: int = 0
    """Passes for which the likelihood has risen; momentum builds with it."""
    log_likelihoods: list[float] = field(default_factory=list)
    """Per pixel, after the last few whole passes."""
    settled: dict[str, list[float]] = field(default_factory=dict)
    """For a cluster that was kept whole or a pair that was kept apart, their shares at the time."""
    jittered: bool = True
    """False once polishing has gone over to the pixels as they are."""
    at_ceiling: bool = False
    """A split had the evidence but no room."""
    cut_short: bool = False
    """The limit on passes or rounds ended the search."""

    def settle(self, tree: Tree, ids: list[int], kind: Kind) -> None:
        """Remember that these nodes are not to be split, or not to be joined."""
        self.settled = {**self.settled, _key(ids, kind): tree.nodes.shares[tree.rows(sorted(ids))].tolist()}

    def is_settled(self, tree: Tree, ids: list[int], kind: Kind, unless_changed: bool) -> bool:
        then = self.settled.get(_key(ids, kind))
        if then is None or not unless_changed:
            return then is not None
        return bool(np.abs(np.log(tree.nodes.shares[tree.rows(sorted(ids))] / then)).max() < _CHANGED)

    def forget_the_departed(self, tree: Tree) -> None:
        living = {"split", "join", *map(str, tree.nodes.ids.tolist())}
        self.settled = {key: shares for key, shares in self.settled.items() if living.issuperset(key.split())}


def _key(ids: list[int], kind: Kind) -> str:
    return " ".join([kind, *map(str, sorted(ids))])
