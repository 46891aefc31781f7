"""One name and one colour for each cluster, which it keeps for the whole run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from classy_core.colours import distinct_colour
from classy_core.methods.snapshot import Snapshot
from classy_core.serialization import stored

_MENTION = re.compile(r"\[#(\d+)\]")


@stored("name colour")
@dataclass(frozen=True)
class Style:
    name: str
    colour: str
    """#rrggbb."""


_CANDIDATE = Style("a candidate", "#888888")


@stored("by_id")
@dataclass(frozen=True)
class Styles:
    """Styles by cluster id. A trial's candidates get theirs when they become clusters."""

    by_id: Mapping[int, Style] = field(default_factory=dict)

    def __getitem__(self, cluster_id: int) -> Style:
        return self.by_id.get(cluster_id, _CANDIDATE)

    def including(self, snapshot: Snapshot) -> "Styles":
        """These styles, and new ones for the clusters that `snapshot` introduces."""
        unstyled = [cluster for cluster in snapshot.clusters if cluster.id not in self.by_id]
        if not unstyled:
            return self
        styles = dict(self.by_id)
        for cluster in unstyled:
            taken = [styles[other].colour for other in snapshot.ids if other in styles]
            parent = next((styles[other].colour for other in cluster.parents if other in styles), None)
            styles[cluster.id] = Style(_letters(len(styles)), distinct_colour(taken, related_to=parent))
        return Styles(styles)

    def with_overrides(self, chosen: Mapping[int, Style]) -> "Styles":
        """With the names and colours that the user chose."""
        return Styles({**self.by_id, **chosen})

    def with_shades(self, shades: Mapping[int, str], chosen: Mapping[int, Style]) -> "Styles":
        """As `with_overrides`, but a cluster takes its shade unless the user chose another colour for it."""
        styles = dict(self.with_overrides(chosen).by_id)
        for cluster_id, shade in shades.items():
            if cluster_id in self.by_id and styles[cluster_id].colour == self[cluster_id].colour:
                styles[cluster_id] = Style(styles[cluster_id].name, shade)
        return Styles(styles)

    def render(self, text: str) -> str:
        """Replace each `mention` by the cluster's name."""
        return _MENTION.sub(lambda match: self[int(match[1])].name, text)


def _letters(number: int) -> str:
    """A, B, ... Z, AA, AB: letters, so that no name is mistaken for a map's code."""
    quotient, remainder = divmod(number, 26)
    return (_letters(quotient - 1) if quotient else "") + chr(ord("A") + remainder)
