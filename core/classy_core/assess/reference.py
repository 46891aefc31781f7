"""Reading a validation file: more ground truth for the scene, or a second table of samples."""

import dataclasses
from pathlib import Path

from classy_core.assess.accuracy import Accuracy
from classy_core.assess.validation import validate
from classy_core.errors import InputError
from classy_core.progress import Progress, silent
from classy_core.scene.features import FeatureScene, FeatureTransform
from classy_core.scene.reading import open_source
from classy_core.scene.scene import Scene
from classy_core.truth.editing import with_sampling
from classy_core.truth.ground_truth import GroundTruth
from classy_core.truth.mapper import ClassMapper
from classy_core.truth.reading import read_truth, table_truth


@dataclasses.dataclass(frozen=True, eq=False)
class Reference:
    truth: GroundTruth
    scene: Scene
    separate: bool = False
    """The scene is another table of samples, not the one that was clustered."""

    def score(
        self, mapper: ClassMapper, features: FeatureTransform, training: GroundTruth, progress: Progress
    ) -> Accuracy:
        if self.separate:
            # Its rows are other samples, though they have the same numbers as the training rows.
            training = training.keeping([])
        return validate(mapper, FeatureScene(self.scene, features), self.truth, training, progress)


def read_reference(
    path: Path, scene: Scene, field: str | None, training_field: str, progress: Progress = silent
) -> tuple[GroundTruth, Scene | None]:
    """The labels, and the file's own rows if it has them. By default the field is that of the training."""
    other = other_samples(path, scene)

    def labels(name: str | None) -> GroundTruth:
        found = read_truth(path, scene, name, progress) if other is None else table_truth(other, name)
        if found is None:
            raise InputError(
                f"No column of {path} looks like classes. Call one class, or name it with --validation-field."
            )
        return found

    found = labels(field)
    if not field and training_field in set(found.candidate_fields) - {found.class_field}:
        found = labels(training_field)
    # Labels that cover another table are no census of this one.
    return (found, None) if other is None else (with_sampling(found, "unknown"), other)


def other_samples(path: Path, scene: Scene) -> Scene | None:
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
