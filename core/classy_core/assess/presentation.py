"""An assessment as tables for people and as plain values for scripts."""

import math
from typing import Any

from classy_core.assess.accuracy import Accuracy
from classy_core.assess.area import ACRES_PER_HECTARE
from classy_core.assess.assessment import Assessment, ClassArea
from classy_core.labelling.rule import rule_title
from classy_core.methods.base import Table
from classy_core.methods.snapshot import mention
from classy_core.notes import sort_notes
from classy_core.truth.ground_truth import GroundTruth

TableCell = str | float

BASIS_TITLES = {
    "cross-validation": "Cross-validated by field",
    "cross-validation within fields": "Cross-validated, with some fields cut into strips",
    "own labels": "This map, scored on its own labels",
    "labels not used by the map": "On the labelled pixels, which did not train the map",
    "validation file": "On the validation file",
    "labels seen by the clusters": "Cross-validated, but the clusters saw the labels",
}
CLUSTERS_ALONE = "The clusters alone, cross-validated"
# Points of accuracy between own and held-out labels that a reader will want explained.
_WIDE_GAP = 0.1


def explain_accuracy_gap(assessment: Assessment) -> str:
    """Why the accuracy to quote lies far below that on the map's own labels; empty if it does not."""
    held_out, own = assessment.accuracy, assessment.on_own_labels
    if held_out is None or own is None or own.overall - held_out.overall < _WIDE_GAP:
        return ""
    return (
        f"A class looks different from field to field. On a new field expect nearer {held_out.overall:.0%} "
        f"than {own.overall:.0%}, and possibly less. Label more fields, or group similar classes."
    )


def assessment_tables(assessment: Assessment) -> tuple[Table, ...]:
    """Those that have rows. Numbers stay numbers, rounded; what is unknown is an empty text."""
    accuracy = assessment.accuracy
    tables = [
        accuracy_table(assessment),
        *([class_table(accuracy), confusion_table(accuracy)] if accuracy else []),
        *(area_table(assessment, unit) for unit in area_units(assessment)),
        vote_table(assessment),
        score_table(assessment),
    ]
    return tuple(table for table in tables if table.rows)


def accuracy_table(assessment: Assessment) -> Table:
    rows: list[tuple[TableCell, ...]] = [
        (BASIS_TITLES[a.basis], _percent(a.overall), *map(_percent, a.interval), _rounded(a.kappa, 3), a.size)
        for a in (assessment.validated, assessment.cross_validated)
        if a
    ]
    is_weighted = assessment.validated is not None and assessment.validated.strata is not None
    if assessment.probability_sample and assessment.weighted_accuracy is not None and not is_weighted:
        rows.append(
            ("Weighted by the strata's areas", _percent(assessment.weighted_accuracy), "", "", "", "")
        )
    if alone := assessment.clusters_alone:
        limits = map(_percent, alone.interval)
        title = _marked(CLUSTERS_ALONE, alone)
        rows.append((title, _percent(alone.overall), *limits, _rounded(alone.kappa, 3), alone.size))
    if own := assessment.on_own_labels:
        rows.append(
            (BASIS_TITLES[own.basis], _percent(own.overall), "", "", _rounded(own.kappa, 3), own.size)
        )
    if (pcc := assessment.votes.pcc) is not None:
        title = "PCC of the vote (eq. 29), scored on its own labels"
        rows.append((title, _percent(pcc), "", "", "", int(assessment.votes.counts.sum())))
    return Table("Accuracy", ("Measure", "Correct %", "95% from", "95% to", "Kappa", "Pixels"), tuple(rows))


def class_table(accuracy: Accuracy) -> Table:
    truth = accuracy.truth
    errors = accuracy.standard_errors() or ()
    measures = accuracy.producers_accuracy, accuracy.omission, accuracy.commission, *errors
    columns = truth.class_names, truth.counts.tolist(), *measures
    rows = tuple((name, count, *map(_percent, shares)) for name, count, *shares in zip(*columns, strict=True))
    header = ("Class", "Pixels", "Correct %", "Omission %", "Commission %")
    if errors:
        return Table(
            "Accuracy by class, weighted by the strata", (*header, "Omission SE", "Commission SE"), rows
        )
    return Table(_marked("Accuracy by class", accuracy), header, rows)


def confusion_table(accuracy: Accuracy) -> Table:
    names, counts = accuracy.truth.class_names, accuracy.confusion.tolist()
    header = names
    if accuracy.unclassified.any():
        header = (*names, "Unclassified")
        counts = [[*row, missed] for row, missed in zip(counts, accuracy.unclassified.tolist(), strict=True)]
    rows = tuple((name, *row) for name, row in zip(names, counts, strict=True))
    return Table("Confusion matrix", (_marked("True class \\ mapped as", accuracy), *header), rows)


def area_units(assessment: Assessment) -> tuple[str, ...]:
    return ("per cent",) if assessment.hectares is None else ("hectares", "acres", "per cent")


def area_advice(assessment: Assessment) -> str:
    """Which of the estimates of area to quote."""
    if assessment.area_to_quote == "stratified":
        return "Quote the stratified estimate with its 95% interval: it corrects for the map's errors."
    return (
        "Quote the area by count, as the mapped area. It includes the map's errors, which only a probability "
        "sample can correct."
    )


def area_table(assessment: Assessment, unit: str) -> Table:
    """`unit` is one of `area_units`."""
    total = {"hectares": assessment.hectares, "acres": assessment.acres}.get(unit) or 100
    digits = max(1, 3 - math.floor(math.log10(total))) if unit != "per cent" else 2
    count, stratified = "By count", "Stratified (quote this)"
    if assessment.area_to_quote == "by_count":
        count, stratified = "By count (quote this)", "Stratified (no probability sample)"
    header: tuple[str, ...] = ("Class", "Pixels", count, "By mixture", stratified, "95% from", "95% to")
    rows: list[tuple[Any, ...]] = []
    for area in assessment.areas:
        shares = (area.counted, area.mixture, area.stratified, *(area.interval or (None, None)))
        rows.append(
            (area.name, area.pixels, *(_rounded(share and share * total, digits) for share in shares))
        )
    if all(area.stratified is None for area in assessment.areas):
        header, rows = header[:4], [row[:4] for row in rows]
    if unit == "per cent" and assessment.votes.counts.any():
        header = (*header, "Eq. 30, on its own labels")
        voted = [*map(_percent, assessment.votes.proportions), *[""] * len(rows)]
        rows = [(*row, share) for row, share in zip(rows, voted, strict=False)]
    return Table(f"Area in {unit}" if unit != "per cent" else "Shares in per cent", header, tuple(rows))


def vote_table(assessment: Assessment) -> Table:
    votes, names = assessment.votes, [entry.name for entry in assessment.classes]
    columns = votes.cluster_ids, votes.winners, votes.purity, votes.flags, votes.counts.tolist()
    rows = tuple(
        (mention(cluster_id), names[winner] if winner >= 0 else "", _percent(purity), flag, *counts)
        for cluster_id, winner, purity, flag, counts in zip(*columns, strict=True)
    )
    return Table("Labels by cluster", ("Cluster", "Class", "Purity %", "Flag", *names), rows)


def score_table(assessment: Assessment) -> Table:
    rows = tuple(
        (rule_title(score.rule), score.smoothing, _percent(score.accuracy), _rounded(score.loss, 3))
        for score in (assessment.scores if len(assessment.scores) > 1 else ())
    )
    title = _marked("Rules tried, best first", assessment.cross_validated)
    return Table(title, ("Rule", "Smoothing, pixels", "Correct %", "Brier score"), rows)


def assessment_summary(assessment: Assessment) -> dict[str, Any]:
    votes, names = assessment.votes, [entry.name for entry in assessment.classes]
    notes = sort_notes(assessment.notes)
    return {
        "ground_truth": _source_summary(assessment.training),
        "rule": assessment.rule_title,
        "accuracy": assessment.accuracy and assessment.accuracy.overall,
        "accuracy_basis": assessment.accuracy and assessment.accuracy.basis,
        "cross_validation": assessment.cross_validated and _accuracy_summary(assessment.cross_validated),
        "validation": assessment.validated and _accuracy_summary(assessment.validated),
        "clusters_alone": assessment.clusters_alone and assessment.clusters_alone.overall,
        "on_own_labels": {
            "accuracy": assessment.on_own_labels and assessment.on_own_labels.overall,
            "pcc": votes.pcc,
            "proportions": dict(zip(names, votes.proportions.tolist(), strict=True)),
        },
        "probability_sample": assessment.probability_sample,
        "weighted_accuracy": assessment.weighted_accuracy if assessment.probability_sample else None,
        "hectares": assessment.hectares,
        "area_to_quote": assessment.area_to_quote,
        "areas": {area.name: _area_summary(area, assessment.hectares) for area in assessment.areas},
        "warnings": notes.warnings,
        "notes": [*notes.guesses, *notes.routine],
    }


def _source_summary(truth: GroundTruth) -> dict[str, Any]:
    return {
        "source": truth.source or None,
        "class_field": truth.class_field or None,
        "layers": list(truth.layers),
        "encoding": truth.encoding or None,
    }


def _accuracy_summary(accuracy: Accuracy) -> dict[str, Any]:
    errors = zip(("correct_se", "commission_se"), accuracy.standard_errors() or (), strict=False)
    return {
        **(_source_summary(accuracy.truth) if accuracy.basis == "validation file" else {}),
        "basis": accuracy.basis,
        "n_pixels": accuracy.size,
        "n_fields": accuracy.field_count,
        "overall": accuracy.overall,
        "interval": list(accuracy.interval),
        "kappa": _finite(accuracy.kappa),
        "classes": list(accuracy.truth.class_names),
        "confusion": accuracy.confusion.tolist(),
        "unclassified": accuracy.unclassified.tolist(),
        "correct": [_finite(share) for share in accuracy.producers_accuracy],
        "commission": [_finite(share) for share in accuracy.commission],
        **{key: list(map(_finite, values)) for key, values in errors},
    }


def _area_summary(area: ClassArea, hectares: float | None) -> dict[str, Any]:
    def scaled(total: float) -> dict[str, Any]:
        return {
            "by_count": area.counted * total,
            "by_mixture": area.mixture * total,
            "stratified": area.stratified and area.stratified * total,
            "standard_error": area.error and area.error * total,
            "interval": area.interval and [end * total for end in area.interval],
        }

    return {
        "pixels": area.pixels,
        "share": scaled(1),
        "hectares": None if hectares is None else scaled(hectares),
        "acres": None if hectares is None else scaled(hectares * ACRES_PER_HECTARE),
    }


def _marked(text: str, accuracy: Accuracy | None) -> str:
    """A table is read, copied and exported apart from the notes, so it carries the warning itself."""
    return f"{text} (the clusters saw the labels)" if accuracy and accuracy.is_optimistic else text


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _rounded(value: float | None, digits: int) -> TableCell:
    return "" if value is None or not math.isfinite(value) else round(float(value), digits)


def _percent(share: float | None) -> TableCell:
    return _rounded(share and 100 * share, 1)
