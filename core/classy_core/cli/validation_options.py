"""The options that bring in a second set of ground truth, to score the map with."""

from dataclasses import dataclass
from pathlib import Path

import click

from classy_core.assess.reference import Reference, read_reference
from classy_core.cli.options import bundle
from classy_core.cli.truth_options import FILE, SAMPLING
from classy_core.errors import InputError
from classy_core.progress import Progress
from classy_core.scene.scene import Scene
from classy_core.truth.editing import with_sampling
from classy_core.truth.ground_truth import GroundTruth, Sampling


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
        return Reference(
            with_sampling(found, self.validation_sampling or found.sampling),
            other or scene,
            other is not None,
        )


validation_options = bundle(
    "validation_choice",
    ValidationChoice,
    click.option(
        "--validation", type=FILE, metavar="FILE", help="Other ground truth, used only to score the map."
    ),
    click.option("--validation-field", metavar="NAME", help="Its field of classes."),
    click.option("--validation-sampling", type=SAMPLING, help="How its pixels were chosen."),
)
