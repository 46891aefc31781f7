"""Why a cluster is as it is, from the decisions that a run has recorded."""

from collections.abc import Sequence
from dataclasses import dataclass

from classy_core.methods.snapshot import Check, Event, Snapshot, Trial, mention

_BIRTHS = ("start", "split", "join", "add", "edit")


@dataclass(frozen=True)
class Reason:
    step: int
    event: Event


@dataclass(frozen=True)
class Account:
    """Titles refer to clusters through `mention`."""

    reasons: tuple[Reason, ...]
    """The latest decision that concerns the cluster and, if that was another, the one that made it."""
    gauges: tuple[tuple[str, tuple[Check, ...]], ...]
    """Checks under a title."""


def account_of(snapshots: Sequence[Snapshot], cluster_id: int | None) -> Account:
    """At the last of a run's snapshots so far, of a cluster that may be gone; for None, of the whole run."""
    concerning = [
        Reason(snapshot.step, event)
        for snapshot in snapshots
        for event in snapshot.events
        if (event.kind != "finish" if cluster_id is None else cluster_id in event.clusters)
    ]
    reasons, now = concerning[-1:], snapshots[-1]
    if cluster_id is None and now.finished:
        # Whichever decision happened to come last says nothing about the result.
        return Account((), ())
    gauges = []
    if cluster_id is not None and (cluster := now.cluster(cluster_id)):
        reasons += [reason for reason in concerning[:-1] if reason.event.kind in _BIRTHS][:1]
        gauges.append(("Its latest tests", cluster.checks))
        gauges += [(_title(trial), trial.checks) for trial in now.trials if cluster_id in trial.replaces]
    if reasons and reasons[0].event.checks not in [checks for _, checks in gauges]:
        gauges.append((f"The decision at step {reasons[0].step}", reasons[0].event.checks))
    return Account(tuple(reasons), tuple((title, checks) for title, checks in gauges if checks))


def gauge_position(check: Check) -> float:
    """From 0 to 1, with the threshold in the middle; statistics of any size fit."""
    excess = check.statistic - check.threshold
    if excess != excess or abs(excess) == float("inf"):
        return 0.5 + 0.5 * ((excess > 0) - (excess < 0))
    if check.threshold > 0 and check.statistic >= 0:
        return check.statistic / (check.statistic + check.threshold)
    return 0.5 + 0.5 * excess / (abs(excess) + (abs(check.threshold) or 1.0))


def _title(trial: Trial) -> str:
    if trial.kind == "split":
        return f"On trial: a split into {len(trial.candidates)}"
    return "On trial: joining " + " and ".join(map(mention, trial.replaces))
