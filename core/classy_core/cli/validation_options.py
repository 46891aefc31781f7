"""The options that bring in a second set of ground truth, to score the map with."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import click

from classy_core.assess.accuracy import Accuracy
from classy_core.assess.validation import validate
from classy_core.cli.options import bundle
from classy_core.cli.truth_options import FILE, SAMPLING
from classy_core.errors import InputError
from classy_core.job import Prepared
from classy_core.progress import Progress
from classy_core.scene.features import FeatureScene
from classy_core.scene.reading import open_source
from classy_core.scene.scene import Scene
from classy_core.truth.editing import with_sampling
from classy_core.truth.ground_truth import GroundTruth, Sampling
from classy_core.truth.mapper import ClassMapper
from classy_core.truth.reading import read_truth, table_truth


@dataclass(frozen=True, eq=False)
class Reference:
    truth: GroundTruth
    scene: Scene
    """The one that was clustered, or another table of samples."""

    def score(
        self, mapper: ClassMapper, prepared: Prepared, training: GroundTruth, progress: Progress
    ) -> Accuracy:
        if self.scene is not prepared.scene:
            # Its rows are other samples, though they have the same numbers as the training rows.
            training = training.keeping([])
        return validate(mapper, FeatureScene(self.scene, prepared.features), self.truth, training, progress)


@dataclass(frozen=True)
class ValidationChoice:
    validation: Path | None
    validation_field: str | None
    validation_sampling: Sampling | None

    def read(self, scene: Scene, truth: GroundTruth | None, progress: Progress) -> Reference | None:
        path, field = self.validation, self.validation_field
        if path is None:
            if field or self.validation_sampling:
                raise InputError("Options for validation were given, but no file. Add --validation FILE.")
            return None
        if truth is None:
            raise InputError(f"{path} can only validate a class map. Add --truth FILE to make one.")
        other = _other_samples(path, scene)

        def labels(name: str | None) -> GroundTruth:
            found = read_truth(path, scene, name, progress) if other is None else table_truth(other, name)
            if found is None:
                raise InputError(f"No column of {path} looks like classes. Name one with --validation-field.")
            return found

        found = labels(field)
        if not field and truth.class_field in set(found.candidate_fields) - {found.class_field}:
            found = labels(truth.class_field)
        # Labels that cover another table are no census of this one.
        sampling = self.validation_sampling or (found.sampling if other is None else "unknown")
        return Reference(with_sampling(found, sampling), other or scene)


def _other_samples(path: Path, scene: Scene) -> Scene | None:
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


validation_options = bundle(
    "validation_choice",
    ValidationChoice,
    click.option(
        "--validation", type=FILE, metavar="FILE", help="Other ground truth, used only to score the map."
    ),
    click.option("--validation-field", metavar="NAME", help="Its field of classes."),
    click.option("--validation-sampling", type=SAMPLING, help="How its pixels were chosen."),
)
