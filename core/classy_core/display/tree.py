"""Two trees over the clusters, laid out without crossings: the run's splits, and the hierarchy of groups."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from classy_core.arrays import Ints
from classy_core.methods.snapshot import Cluster, Snapshot, Trial

NodeKind = Literal["cluster", "ancestor", "joined", "dropped", "group", "candidate"]

# A branch that has ended takes this much of the width of a cluster.
_ENDED_WIDTH = 0.5


@dataclass(frozen=True)
class TreeNode:
    id: int
    """A cluster's id. The inner nodes of the hierarchy of groups count down from -1."""
    kind: NodeKind
    parent: int | None
    end: float
    """Where its line ends on the axis: at a step, or a number of groups. Infinite for a current cluster.
    For a candidate, it is the depth of its trial, from 1."""
    share: float
    clusters: tuple[int, ...] = ()
    """The current clusters in its branch; for a candidate, those that its trial would replace."""
    start: float = 0.0
    """Where its line starts, if it has no parent."""
    joined_into: int | None = None
    folded: bool = False
    x: float = 0.0
    """In widths of a cluster, from the left edge."""


def split_tree(snapshots: Sequence[Snapshot]) -> list[TreeNode]:
    """Every cluster of the run so far, parents first.

    A join continues the line of its largest parent. The others end, so that the result is a tree.
    """
    starts: dict[int, int] = {}
    parents: dict[int, int] = {}
    joined_into: dict[int, int] = {}
    last_seen: dict[int, tuple[int, float]] = {}
    for snapshot in snapshots:
        for cluster in snapshot.clusters:
            if cluster.id not in starts:
                starts[cluster.id] = snapshot.step
                known = sorted(last_seen.keys() & cluster.parents, key=lambda i: (-last_seen[i][1], i))
                parents.update((cluster.id, largest) for largest in known[:1])
                joined_into.update(dict.fromkeys(known[1:], cluster.id))
        last_seen.update({cluster.id: (snapshot.step, cluster.share) for cluster in snapshot.clusters})
    # A parent that lived on beside its child, as hill sliding's remainder does, makes no fork.
    parents = {i: parent for i, parent in parents.items() if last_seen[parent][0] < starts[i]}
    current, with_children = set(snapshots[-1].ids), set(parents.values())
    below: dict[int, tuple[int, ...]] = {i: (i,) * (i in current) for i in starts}
    for i, parent in reversed(parents.items()):
        below[parent] = below[i] + below[parent]

    def node(i: int) -> TreeNode:
        step, share = last_seen[i]
        ended: NodeKind = "ancestor" if i in with_children else "joined" if i in joined_into else "dropped"
        kind: NodeKind = "cluster" if i in current else ended
        end = math.inf if i in current else step + 1
        return TreeNode(i, kind, parents.get(i), end, share, below[i], starts[i], joined_into.get(i))

    return list(map(node, starts))


def group_tree(snapshot: Snapshot, levels: Sequence[Ints]) -> list[TreeNode]:
    """The dendrogram of nested `levels`, which give each cluster's group for 1, 2, 3 and more groups."""
    shares = dict(zip(snapshot.ids, snapshot.mixture.weights.tolist(), strict=True))
    nodes: list[TreeNode] = []

    def add(indices: list[int], parent: int | None, level: int) -> None:
        ids = tuple(snapshot.ids[index] for index in indices)
        if len(ids) == 1:
            nodes.append(TreeNode(ids[0], "cluster", parent, math.inf, shares[ids[0]], ids, start=1))
            return
        while len(parts := {int(levels[level][index]) for index in indices}) == 1:
            level += 1
        number = -1 - len(nodes)
        nodes.append(
            TreeNode(number, "group", parent, level + 0.5, sum(map(shares.__getitem__, ids)), ids, 1)
        )
        for part in sorted(parts):
            add([index for index in indices if levels[level][index] == part], number, level)

    add(list(range(len(snapshot.ids))), None, 0)
    return nodes


def lay_out_tree(
    nodes: Sequence[TreeNode], folded: Collection[int] = (), with_ended: bool = True
) -> tuple[dict[int, TreeNode], float]:
    """The nodes in view with their `x`, by id and from left to right among the leaves, and the total width.

    A `folded` node hides its branch. Without `with_ended`, branches with no current cluster are left out.
    """
    children: dict[int | None, list[TreeNode]] = {}
    for node in nodes:
        if node.clusters or (with_ended and (node.parent, node.joined_into) != (None, None)):
            children.setdefault(node.parent, []).append(node)
    placed: dict[int, TreeNode] = {}
    width = 0.0
    # Children before their parents, without recursion: a long run can make a deep chain of joins.
    stack = [(node, False) for node in reversed(children.get(None, []))]
    while stack:
        node, visited = stack.pop()
        below = children.get(node.id, [])
        if not below or node.id in folded:
            own = 1.0 if node.clusters else _ENDED_WIDTH
            placed[node.id] = replace(node, x=width + own / 2, folded=bool(below))
            width += own
        elif visited:
            xs = [placed[child.id].x for child in [c for c in below if c.clusters] or below]
            placed[node.id] = replace(node, x=(xs[0] + xs[-1]) / 2)
        else:
            stack += [(node, True), *((child, False) for child in reversed(below))]
    return placed, width


def trial_nodes(placed: dict[int, TreeNode], trials: Sequence[Trial]) -> Iterator[TreeNode]:
    """The candidates of every trial whose clusters are in view, to hang below them."""
    known, pending = dict(placed), list(trials)
    while ready := [trial for trial in pending if all(i in known for i in trial.replaces)]:
        for trial in ready:
            pending.remove(trial)
            above = [known[i] for i in trial.replaces]
            depth = 1 + max(node.end if node.kind == "candidate" else 0 for node in above)
            # A split into many hangs lower, as wide as its clusters, clear of their other trials.
            many = len(trial.candidates) > 3
            left, right = min(node.x for node in above), max(node.x for node in above)
            centre = (left + right) / 2 if many else sum(node.x for node in above) / len(above)
            width = right - left + 1 if many else 1 / 2 ** (depth - 1)
            ordered = sorted(trial.candidates, key=lambda each: known.get(_first_parent(each), above[0]).x)
            for index, each in enumerate(ordered):
                x = centre + ((index + 0.5) / len(ordered) - 0.5) * width
                parents = [known.get(_first_parent(each), above[0])] if many else above
                clusters = tuple(i for node in parents for i in node.clusters)
                if each.id not in known:
                    known[each.id] = TreeNode(
                        each.id, "candidate", parents[0].id, depth + many, each.share, clusters, x=x
                    )
                    yield known[each.id]


def _first_parent(cluster: Cluster) -> int:
    return cluster.parents[0] if cluster.parents else -1


def crosses_a_line(placed: dict[int, TreeNode], node: TreeNode, other: TreeNode) -> bool:
    """Whether a level link from the end of `node` to the line of `other` would cross a third."""
    low, high = sorted((node.x, other.x))
    return any(
        low < each.x < high
        and (each.start if each.parent is None else placed[each.parent].end) <= node.end
        and (each.folded or node.end <= each.end)
        for each in placed.values()
    )
