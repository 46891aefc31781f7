"""Accuracy on a second set of ground truth, which had no part in the map."""

import dataclasses

import numpy as np

from classy_core.arrays import Ints, Mask
from classy_core.assess.accuracy import Accuracy
from classy_core.errors import InputError
from classy_core.progress import Progress, silent
from classy_core.scene.scene import Chunk, Scene, group_by_chunk
from classy_core.truth.ground_truth import GroundTruth, TruthClass, new_class
from classy_core.truth.labelled import check_fit
from classy_core.truth.mapper import ClassMapper


def validate(
    mapper: ClassMapper,
    features: Scene,
    reference: GroundTruth,
    training: GroundTruth | None = None,
    progress: Progress = silent,
) -> Accuracy:
    """Score the map against `reference`, leaving out pixels that are in the `training` truth too.

    Classes are matched by name. Those that the map does not know follow the map's own in the result.
    """
    check_fit(reference, features)
    source = reference.source or "the validation truth"
    notes = []
    classes, index = _matched(mapper.rule.classes, reference, training, source)
    if strangers := [entry.name for entry in classes[len(mapper.rule.classes) :]]:
        notes.append(
            f"{source} has classes that the map lacks, so they count as wrong: {', '.join(strangers)}."
        )
    truth = dataclasses.replace(reference, classes=classes, labels=index[reference.labels])
    if training is not None and (shared := training.labels_of(truth.pixels) >= 0).any():
        if shared.all():
            raise InputError(f"Every pixel of {source} also trained the map. Validate with other pixels.")
        notes.append(f"Pixels of {source} that also trained the map were left out: {int(shared.sum()):,}.")
        truth = truth.keeping(~shared)
        if shared.mean() > 0.05:
            truth = dataclasses.replace(truth, sampling="unknown")
    mapped, valid = classes_at(mapper, features, truth.positions, progress)
    if not valid.any():
        raise InputError(f"No pixel of {source} lies on data. Check that it belongs to {features.name}.")
    return Accuracy("validation file", truth.keeping(valid).noting(*notes), mapped[valid])


def classes_at(
    mapper: ClassMapper, features: Scene, positions: Ints, progress: Progress = silent
) -> tuple[Ints, Mask]:
    """The map's class at (n, 2) rows and columns, and whether there is data."""
    mapped, valid = np.empty(len(positions), np.intp), np.empty(len(positions), bool)
    groups = list(group_by_chunk(positions, Chunk(65_536, 1) if features.is_table else Chunk(128, 128)))
    for done, (members, window) in enumerate(groups):
        progress(done / len(groups), "Validating")
        labels, confidence = mapper.classify_window(features, window)
        rows, columns = (positions[members] - window[:2]).T
        mapped[members], valid[members] = labels[rows, columns], np.isfinite(confidence[rows, columns])
    return mapped, valid


def _matched(
    mapped: tuple[TruthClass, ...], reference: GroundTruth, training: GroundTruth | None, source: str
) -> tuple[tuple[TruthClass, ...], Ints]:
    """All classes, and the place among them of each of the reference's."""
    places = {entry.name.casefold(): place for place, entry in enumerate(mapped)}
    for entry in training.classes if training else ():
        if (place := places.get((entry.group or entry.name).casefold())) is not None:
            places.setdefault(entry.name.casefold(), place)
    classes, index = list(mapped), []
    for entry in reference.classes:
        place = places.get(entry.name.casefold(), len(classes))
        if place == len(classes):
            classes.append(new_class(entry.name, classes))
        index.append(place)
    if min(index, default=len(mapped)) >= len(mapped):
        raise InputError(
            f"{source} has none of the map's classes ({', '.join(entry.name for entry in mapped[:8])}). "
            "Choose its class field, or name the classes alike."
        )
    return tuple(classes), np.array(index)
