"""From labelled pixels and a snapshot to a class rule, chosen and scored by cross-validation."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.labelling.cross_validation import (
    CandidateScore,
    CrossValidation,
    EvaluationPixels,
    RuleFitter,
    field_folds,
)
from classy_core.labelling.labelled_pixels import LabelledPixels
from classy_core.labelling.rule import (
    AUTOMATIC,
    BLEND,
    KERNEL,
    RELEASED_AUTOMATIC,
    SOFT,
    SPLIT,
    STUDENT,
    STUDENT_BLEND,
    STUDENT_RULES,
    VOTE,
    ClassRule,
    FittedClusters,
    rule_titles,
)
from classy_core.labelling.smoothing import MAX_SMOOTHING, SMOOTHING_WIDTHS
from classy_core.labelling.votes import ManualLabels, VoteTable
from classy_core.methods.base import AnyMethod
from classy_core.methods.snapshot import Snapshot
from classy_core.progress import Progress, silent, subprogress
from classy_core.tables.table import listed
from classy_core.truth.ground_truth import GroundTruth

# With nothing to tell candidates apart, the earlier one is taken.
_CANDIDATES = {
    AUTOMATIC: (STUDENT_BLEND, STUDENT),
    RELEASED_AUTOMATIC: (BLEND, KERNEL, SPLIT, SOFT, VOTE),
}
_BATCH_SIZE = 1000


@dataclass(frozen=True, eq=False)
class Labelling:
    rule: ClassRule
    votes: VoteTable
    scores: tuple[CandidateScore, ...]
    """The candidates, best first; none if there are too few fields to cross-validate."""
    held_out: Ints | None
    """(scored,) each scored pixel's class on a map fitted without its fold; None with a single fold."""
    fields_cut: bool
    """Whether some field lies in several folds."""
    labelled: LabelledPixels
    clustering: FittedClusters
    notes: tuple[str, ...]
    seed: int

    def fitted_classes(self) -> Ints:
        """(scored,) each scored pixel's class on the final map."""
        count = len(self.labelled.scored)
        chunks = np.array_split(np.arange(count), count // _BATCH_SIZE + 1)
        width = self.rule.smoothing
        return np.concatenate(
            [EvaluationPixels.at(self.labelled, self.clustering, c, width).classes(self.rule) for c in chunks]
        )


def fit_labelling(
    labelled: LabelledPixels,
    method: AnyMethod,
    snapshot: Snapshot,
    manual: ManualLabels | None = None,
    rule: str = AUTOMATIC,
    smoothing: float | Literal["preserve"] | None = None,
    seed: int = 0,
    progress: Progress = silent,
    method_classes: Sequence[str] | None = None,
) -> Labelling:
    """Fit the named rule and smoothing, choosing by cross-validation what is left open.

    `method_classes` are the `Sample.class_names` of a semi-supervised run; they matter once the classes
    have been edited since it began.
    """
    truth, clustering = labelled.truth, FittedClusters.of(method, snapshot)
    if not truth.classes:
        raise InputError("There are no classes yet. Add a class, or open a file of ground truth.")
    if rule not in (titles := rule_titles(method, snapshot)):
        raise InputError(f"There is no labelling rule named {rule!r}. Choose from: {', '.join(titles)}.")
    given = _manual_indices(labelled.original, snapshot, manual or {})
    method_table = _method_table(labelled.original, clustering, method_classes)
    names = _candidate_rules(rule, clustering, truth, method_table)
    # A map that is made by naming clusters is smoothed like the group map, unless a blur was asked for.
    preserve = smoothing == "preserve" or (smoothing is None and (not truth.size or bool((given >= 0).all())))
    smoothing = None if isinstance(smoothing, str) else smoothing
    widths = (0.0,) if preserve else _candidate_widths(smoothing, labelled)

    folds, cut = field_folds(truth, seed)
    fitter = RuleFitter(
        labelled, clustering, names, folds, given, method_table, smooths_manual=smoothing is not None
    )
    validation = CrossValidation(labelled, clustering, fitter, widths, seed)
    held_out = validation.held_out_classes(subprogress(progress, 0, 0.9)) if validation.possible else None
    scores = validation.scores() if validation.possible else ()
    name, width = (scores[0].rule, scores[0].smoothing) if scores else (names[0], widths[0])
    fitted = dataclasses.replace(
        fitter.fit()[name], smoothing=width, preserves_detail=preserve, sharpens=name in STUDENT_RULES
    )
    votes = fitter.votes()
    notes = _notes(labelled, method, votes, validation.possible, cut)
    return Labelling(fitted, votes, scores, held_out, bool(len(cut)), labelled, clustering, notes, seed)


def _candidate_rules(
    rule: str, clustering: FittedClusters, truth: GroundTruth, method_table: Floats | None
) -> tuple[str, ...]:
    if rule in clustering.class_rules:
        if method_table is None:
            raise InputError(
                f"The classes have changed since the rule {rule} was fitted. Run the method again."
            )
        return (rule,)
    if not truth.size:
        return (VOTE,)
    if rule not in _CANDIDATES:
        return (rule,)
    # A method's own rules have seen every label, so ours could not compete with them fairly.
    return _CANDIDATES[rule] if method_table is None else tuple(clustering.class_rules)


def _candidate_widths(smoothing: float | None, labelled: LabelledPixels) -> tuple[float, ...]:
    if smoothing is not None and not 0 <= smoothing <= MAX_SMOOTHING:
        raise InputError(f"Smoothing must be from 0 to {MAX_SMOOTHING:g} pixels, not {smoothing:g}.")
    if labelled.features.is_table:
        return (0.0,)
    return SMOOTHING_WIDTHS if smoothing is None else (float(smoothing),)


def _manual_indices(truth: GroundTruth, snapshot: Snapshot, manual: ManualLabels) -> Ints:
    """A label whose class has been removed no longer counts."""
    index = dict(zip((entry.code for entry in truth.classes), truth.merged_index, strict=True))
    return np.array([index.get(manual.get(cluster_id, 0), -1) for cluster_id in snapshot.ids], np.int64)


def _method_table(
    truth: GroundTruth, clustering: FittedClusters, names: Sequence[str] | None
) -> Floats | None:
    """Which of today's classes each of a semi-supervised method's is; None if one has gone."""
    if not clustering.class_rules:
        return None
    merged = truth.merged.class_names
    index = dict(zip((*truth.class_names, *merged), (*truth.merged_index, *range(len(merged))), strict=True))
    names = merged if names is None else names
    own = next(iter(clustering.class_rules.values())).memberships(clustering.snapshot.mixture.means)
    if own.shape[1] != len(names) or not all(name in index for name in names):
        return None
    return np.eye(len(merged))[[index[name] for name in names]]


def _notes(
    labelled: LabelledPixels, method: AnyMethod, votes: VoteTable, validated: bool, cut: Ints
) -> tuple[str, ...]:
    truth, scored, notes = labelled.truth, labelled.scored, []
    if len({*np.flatnonzero(truth.counts), *votes.manual[votes.manual >= 0]}) == 1:
        notes += truth.one_class_warning()
    if truth.size and not validated:
        notes.append("Accuracy needs labels in at least two separate fields.")
    if validated and (votes.manual >= 0).all() and not method.needs_labels:
        return (*notes, "If the labelled pixels guided the naming of the clusters, the accuracy is too high.")
    if validated and method.needs_labels:
        notes.append(
            f"{method.title} used all the labels to find its clusters, so the cross-validated accuracy is "
            "too high. Only a validation file gives an unbiased accuracy."
        )
    if validated and len(cut):
        notes.append(
            "Where nearly all of a class lies in one field, that field was cut into strips to cross-validate "
            "it, which makes the accuracy too high. Label a second field of: "
            f"{listed([truth.class_names[i] for i in cut], 8)}."
        )
    if truth.size and (empty := int((votes.winners < 0).sum())):
        notes.append(
            f"Clusters without a label take the classes of similar clusters: {empty} of {len(votes.counts)}."
        )
    if validated and (votes.manual >= 0).any():
        notes.append(
            "Manual cluster labels apply in every fold. If the ground truth guided them, the "
            "accuracy is too high."
        )
    if validated and len(scored) < truth.size:
        notes.append(f"Cross-validation scored {len(scored):,} of the labelled pixels, drawn at random.")
    return tuple(notes)
