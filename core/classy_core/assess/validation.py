"""Reading a validation file, and scoring a map on it. It may be a second table of samples."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from classy_core.arrays import Ints, Mask
from classy_core.assess.accuracy import Accuracy
from classy_core.errors import InputError
from classy_core.labelling.labelled_pixels import check_same_grid
from classy_core.labelling.mapper import ClassMapper
from classy_core.notes import guess, warning
from classy_core.progress import Progress, silent
from classy_core.scene.features import FeatureScene, FeatureTransform
from classy_core.scene.reading import open_source
from classy_core.scene.scene import Chunk, Scene, group_by_chunk
from classy_core.tables.table import listed
from classy_core.text import pluralize
from classy_core.truth.class_field import FIELD_OVERRIDE, is_map_field, is_reference_field
from classy_core.truth.editing import with_sampling
from classy_core.truth.ground_truth import GroundTruth, TruthClass, new_class
from classy_core.truth.reading import read_truth, table_truth
from classy_core.truth.strata import strata_guess

# Shares of a sample below this are put down to chance; a convention of ours.
_NOTABLE_SHARE = 0.05


def validate(
    mapper: ClassMapper,
    features: Scene,
    reference: GroundTruth,
    training: GroundTruth | None = None,
    progress: Progress = silent,
) -> Accuracy:
    """Score the map against `reference`, leaving out pixels that are in the `training` truth too.

    Classes are matched by name, or else by the codes in the two files. Those that the map does not know
    follow the map's own in the result.
    """
    check_same_grid(reference, features)
    source = reference.source or "the validation truth"
    notes = [_for_validation(note, source) for note in reference.notes]
    classes, index = _match_classes(mapper.rule.classes, reference, training, source)
    if unknown := [entry.name for entry in classes[len(mapper.rule.classes) :]]:
        notes.append(
            warning(
                f"{source} has classes that the map lacks, so they count as wrong: {listed(unknown, 10)}."
            )
        )
    truth = dataclasses.replace(reference, classes=classes, labels=index[reference.labels], notes=())
    # The strata of the training pixels are not known, so a sample with strata of its own stays whole.
    is_stratified = truth.design is not None and truth.design.kind == "stratified"
    keeps_shared = is_stratified
    if training is not None and (shared := training.labels_of(truth.pixels) >= 0).any():
        # No sample can avoid training data that cover the scene.
        keeps_shared |= training.sampling == "census" and truth.sampling != "census" and training.stride == 1
        if shared.all() and not (keeps_shared and truth.size < training.size / 2):
            raise InputError(f"Every pixel of {source} also trained the map. Validate with other pixels.")
        notes += _overlap_notes(truth, training, shared, keeps_shared)
        truth = truth if keeps_shared else truth.subset(~shared)
    if truth.sampling == "random" and not is_stratified:
        notes += strata_guess(truth)
    mapped, valid = classes_at(mapper, features, truth.positions, progress)
    if not valid.any():
        raise InputError(f"No pixel of {source} lies on data. Check that it belongs to {features.name}.")
    if not valid.all():
        notes.append(f"Left out of {source} as not mapped: {pluralize(int((~valid).sum()), 'pixel')}.")
    excludes_training = training is not None and training.size > 0 and not keeps_shared
    return Accuracy(
        "validation file", truth.subset(valid).with_notes(*notes), mapped[valid], excludes_training
    )


def _for_validation(note: str, source: str) -> str:
    """A reader's note, so that it is not taken for one on the training data."""
    note = note.replace("(--truth-", "(--validation-")
    return note if source in note else f"Validation: {note}"


def _overlap_notes(truth: GroundTruth, training: GroundTruth, shared: Mask, are_kept: bool) -> list[str]:
    source, count = truth.source or "the validation truth", int(shared.sum())
    if are_kept:
        note = f"Pixels of {source} that also trained the map are scored like the others: {count:,}."
        bias = " That makes the accuracy too high, unless they lie on training fields by chance."
        by_chance = training.size * training.stride**2 / math.prod(training.shape)
        return [warning(note + bias) if shared.mean() > 3 * by_chance + _NOTABLE_SHARE else note]
    notes = [f"Pixels of {source} that also trained the map were left out: {count:,}."]
    differing = np.count_nonzero(training.merged.labels_of(truth.pixels[shared]) != truth.labels[shared])
    if differing > max(2, 2 * _NOTABLE_SHARE * count):
        text = f"{source} and the training data disagree on {differing:,} of {count:,} shared pixels."
        notes.append(warning(f"{text} Check the class field and the codes of both."))
    return notes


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


def _match_classes(
    mapped: tuple[TruthClass, ...], reference: GroundTruth, training: GroundTruth | None, source: str
) -> tuple[tuple[TruthClass, ...], Ints]:
    """All classes, and the index among them of each of the reference's."""
    by_name = {entry.name.casefold(): found for found, entry in enumerate(mapped)}
    for entry in training.classes if training else ():
        if (found := by_name.get((entry.group or entry.name).casefold())) is not None:
            by_name.setdefault(entry.name.casefold(), found)
    # A class that one file names only by its code is the class that the other file gives that code.
    by_code = {}
    for code, entry in _by_file_code(training).items() if training else ():
        by_code[code] = by_name.get(entry.name.casefold()), entry.name == str(code)
    codes = {entry: code for code, entry in _by_file_code(reference).items()}
    classes, index = list(mapped), []
    for entry in reference.classes:
        found = by_name.get(entry.name.casefold())
        if found is None and entry in codes and codes[entry] in by_code:
            same_code, is_unnamed = by_code[codes[entry]]
            found = same_code if is_unnamed or entry.name == str(codes[entry]) else None
        if found is None:
            found = len(classes)
            classes.append(new_class(entry.name, classes))
        index.append(found)
    if min(index, default=len(mapped)) >= len(mapped):
        raise InputError(
            f"{source} has none of the map's classes ({', '.join(entry.name for entry in mapped[:8])}). "
            "Choose its class field, or name the classes alike."
        )
    return tuple(classes), np.array(index)


def _by_file_code(truth: GroundTruth) -> dict[int, TruthClass]:
    classes = {entry.code: entry for entry in truth.classes}
    return {given: classes[code] for given, code in truth.file_codes if code in classes}


@dataclasses.dataclass(frozen=True, eq=False)
class ValidationSet:
    truth: GroundTruth
    scene: Scene
    separate: bool = False
    """The scene is another table of samples, not the one that was clustered."""

    def score(
        self, mapper: ClassMapper, features: FeatureTransform, training: GroundTruth, progress: Progress
    ) -> Accuracy:
        if self.separate:
            # Its rows are other samples, though they have the same numbers as the training rows.
            training = training.subset([])
        return validate(mapper, FeatureScene(self.scene, features), self.truth, training, progress)


def read_validation(
    path: Path,
    scene: Scene,
    field: str | None,
    training_field: str,
    progress: Progress = silent,
    layers: Sequence[str] = (),
    encoding: str | None = None,
) -> tuple[GroundTruth, Scene | None]:
    """The labels, and the file's own rows if it has them.

    By default the field is one named like a reference column, or else that of the training data.
    """
    other = separate_table(path, scene)

    def labels(name: str | None) -> GroundTruth:
        found = (
            read_truth(path, scene, name, progress, layers, encoding)
            if other is None
            else table_truth(other, name)
        )
        if found is None:
            raise InputError(
                f"No column of {path} looks like classes. Call one class, or name it with --validation-field."
            )
        return found

    found = labels(field)
    others = set(found.candidate_fields) - {found.class_field}
    if (
        not field
        and training_field in others
        and not (is_reference_field(found.class_field) or is_map_field(training_field))
    ):
        text = f"The classes of {path.name} were taken to be in {training_field}, as for training."
        found = labels(training_field).with_notes(guess(text, FIELD_OVERRIDE))
    # Labels that cover another table are no census of this one.
    return (found, None) if other is None else (with_sampling(found, "unknown"), other)


def separate_table(path: Path, scene: Scene) -> Scene | None:
    """The file as a table of its own, if it has the columns that the scene was clustered on."""
    if (
        not scene.is_table
        or scene.source is None
        or any(path.resolve() == Path(p).resolve() for p in scene.files)
    ):
        return None
    names = tuple(band.name for band in scene.bands)
    try:
        other = open_source(dataclasses.replace(scene.source, paths=(str(path),), bands=names, columns=None))
    except InputError:
        return None
    return other if other.is_table else None
