"""One step of each phase: a batch of the sequential phase, a whole pass, or a little polishing."""

import numpy as np

from classy_core.arrays import Mask
from classy_core.methods.classy.hypotheses import measure_normality, open_trials
from classy_core.methods.classy.tally import Tally, take_tally
from classy_core.methods.classy.update import update_on_batch, update_on_pass
from classy_core.methods.classy.verdicts import Court

_POLISH_PASSES_PER_STEP = 5
# Many clusters make a pass dear, and mostly tile a continuum on which their exact places matter little.
_FEW_CLUSTERS, _LEAST_POLISH = 5, 0.07
_MOST_MOMENTUM = 0.9
_SEARCH_MOMENTUM = 0.7
# Joins are tried, and old questions reopened, only after the clusters have had these passes to settle.
_QUIET_PASSES = 4
_MOST_REVIEWS = 3
_CALM_GAIN = 5e-5


def sequential_step(court: Court, random: np.random.Generator) -> None:
    """Update on the next batch, and test the clusters whose weight has passed their threshold."""
    tree, frame, search, settings = court.tree, court.frame, court.search, court.settings
    start = search.pixels_read % frame.working
    size = max(
        settings.weight_threshold / 8,
        settings.batch_growth * max(search.pixels_read, settings.weight_threshold),
    )
    tally = take_tally(tree, frame, start, min(start + int(size), frame.working), _tested_count(court))
    _accumulate(court, tally)
    update_on_batch(tree, tally, settings.fast_shares)
    nodes = tree.nodes
    due = (nodes.weights >= nodes.thresholds) & (np.arange(len(nodes)) < _tested_count(court))
    if due.any():
        # Candidates forget in step with the clusters that they would replace.
        aged = due.copy()
        for trial in tree.trials.values():
            aged[tree.owned(trial.id)] |= due[tree.rows(trial.replaces)].any()
        nodes.weights[aged] *= 1 - settings.forgetting
        nodes.thresholds[due] *= settings.threshold_growth
        _test(court, due, random)
    nodes, k = tree.nodes, tree.cluster_count
    outgrown = (nodes.thresholds[:k] > nodes.shares[:k] * frame.working).all()
    if (
        outgrown
        or search.pixels_read >= min(settings.sequential_passes, settings.max_passes - 1) * frame.working
    ):
        search.phase, search.settled = "passes", {}
        court.log.note(f"After {search.pixels_read:,} pixels, clusters are updated only after whole passes.")


def whole_pass_step(court: Court, random: np.random.Generator) -> None:
    tree, frame, search, settings = court.tree, court.frame, court.search, court.settings
    tree.nodes.moment_weights[:], tree.nodes.moment_sums[:] = 0, 0
    for trial in tree.trials.values():
        trial.gain = trial.difference = trial.difference_weight = 0.0
    # With foresight, trials run in rounds, and clusters are tested only between them.
    tested = 0 if settings.foresight and tree.trials else _tested_count(court)
    tally = take_tally(tree, frame, 0, frame.working, tested)
    _accumulate(court, tally)
    due = np.arange(len(tree.nodes)) < tested
    ids, moments = tree.ids(range(tested)), measure_normality(court, due)
    change = update_on_pass(tree, tally, settings.fast_shares, min(_momentum(court, tally), _SEARCH_MOMENTUM))
    search.quiet_passes += 1
    last_pass = search.pixels_read >= settings.max_passes * frame.working
    closing = last_pass or search.rounds + 1 >= settings.max_rounds
    if change > settings.settled_change and settings.settled_change < 1 and not closing:
        return
    search.rounds += 1
    closing &= last_pass or change <= settings.settled_change
    court.decide(np.ones(len(tree.nodes), bool), closing)
    review = bool(tested) and _calm(court)
    search.reviews += review
    # On real scenes there is always one more marginal change to be found.
    enough = review and settings.foresight and search.reviews > _MOST_REVIEWS
    if tested and not closing and not enough:
        open_trials(court, ids, moments, review, random)
    if closing or (review and not tree.trials and search.quiet_passes):
        search.phase, search.cut_short = "polish", closing
        search.log_likelihoods, search.streak = [], 0
        tree.nodes.previous[:] = np.nan


def polish_step(court: Court) -> bool:
    """Iterate over the whole sample without changing the number of clusters; True once that is done."""
    tree, frame, search, settings = court.tree, court.frame, court.search, court.settings
    most = settings.polish_passes * np.clip((_FEW_CLUSTERS / tree.cluster_count) ** 2, _LEAST_POLISH, 1)
    for _ in range(_POLISH_PASSES_PER_STEP):
        if search.polish_passes >= most:
            return True
        if search.jittered and not search.polish_passes and frame.clear_of_the_grid(tree.nodes.covariances):
            # Jitter costs accuracy, and clusters this wide no longer need it.
            tree.nodes.covariances, search.jittered = frame.without_jitter(tree.nodes.covariances), False
        tally = take_tally(tree, frame if search.jittered else frame.plain, 0, frame.size)
        update_on_pass(tree, tally, settings.fast_shares, _momentum(court, tally))
        search.polish_passes += 1
        collapsing = not search.jittered and frame.near_collapse(tree.nodes.covariances)
        if collapsing or _recent_gain(court) < settings.tolerance:
            return True
    return False


def _tested_count(court: Court) -> int:
    """Candidates are tested too only if they may have trials of their own."""
    return len(court.tree.nodes) if court.settings.trial_depth > 1 else court.tree.cluster_count


def _accumulate(court: Court, tally: Tally) -> None:
    nodes = court.tree.nodes
    court.search.pixels_read += tally.pixels
    nodes.moment_sums += tally.moment_sums
    nodes.moment_weights += np.where(tally.moment_sums[:, 0] > 0, tally.sums[:, 0], 0)
    for trial, gain, (difference, weight) in zip(
        court.tree.trials.values(), tally.gains.tolist(), tally.differences.T.tolist(), strict=True
    ):
        trial.gain += gain if trial.kind == "split" else -gain
        trial.difference += difference
        trial.difference_weight += weight


def _test(court: Court, due: Mask, random: np.random.Generator) -> None:
    ids, moments = court.tree.nodes.ids[due].tolist(), measure_normality(court, due)
    court.decide(due, closing=False)
    # Few pixels settle nothing for good: the next test has more.
    open_trials(court, ids, moments, review=False, random=random)
    court.search.settled = {}


def _momentum(court: Court, tally: Tally) -> float:
    """It builds while the likelihood rises, and starts again after an overshoot."""
    search, now = court.search, tally.log_likelihood / tally.pixels
    rising = not search.log_likelihoods or now >= search.log_likelihoods[-1]
    search.streak = search.streak + 1 if rising else 0
    search.log_likelihoods = [*search.log_likelihoods[-3:], now]
    return min(search.streak / (search.streak + 2), _MOST_MOMENTUM) if court.settings.momentum else 0.0


def _recent_gain(court: Court) -> float:
    """The largest change in log likelihood per pixel over the last three passes."""
    recent = court.search.log_likelihoods
    return float(np.abs(np.diff(recent)).max()) if len(recent) > 3 else np.inf


def _calm(court: Court) -> bool:
    if not court.settings.foresight:
        return True
    quiet = court.search.quiet_passes
    settled = _recent_gain(court) < _CALM_GAIN * court.tree.cluster_count
    return quiet >= _QUIET_PASSES and (settled or quiet >= 4 * _QUIET_PASSES)
