"""The options that bring in a second set of ground truth, to score the map with."""

from dataclasses import dataclass
from pathlib import Path

import click

from classy_core.assess.accuracy import Accuracy
from classy_core.assess.reference import read_reference
from classy_core.assess.validation import validate
from classy_core.cli.options import bundle
from classy_core.cli.truth_options import FILE, SAMPLING
from classy_core.errors import InputError
from classy_core.job import Prepared
from classy_core.progress import Progress
from classy_core.scene.features import FeatureScene
from classy_core.scene.scene import Scene
from classy_core.truth.editing import with_sampling
from classy_core.truth.ground_truth import GroundTruth, Sampling
from classy_core.truth.mapper import ClassMapper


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
        found, other = read_reference(path, scene, field, truth.class_field, progress)
        return Reference(with_sampling(found, self.validation_sampling or found.sampling), other or scene)


validation_options = bundle(
    "validation_choice",
    ValidationChoice,
    click.option(
        "--validation", type=FILE, metavar="FILE", help="Other ground truth, used only to score the map."
    ),
    click.option("--validation-field", metavar="NAME", help="Its field of classes."),
    click.option("--validation-sampling", type=SAMPLING, help="How its pixels were chosen."),
)
