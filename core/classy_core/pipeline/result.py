"""The result of the pipeline: a model on a scene, with its labelling and its provenance."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

from classy_core.assess.accuracy import Accuracy
from classy_core.assess.area import ClassCounts
from classy_core.assess.patches import PatchEstimate
from classy_core.labelling.corrections import Correction
from classy_core.labelling.fitting import Labelling
from classy_core.labelling.mapper import ClassMapper
from classy_core.methods.base import Table
from classy_core.models.model import Model
from classy_core.run import Run
from classy_core.scene.scene import Scene


@dataclass(frozen=True, eq=False)
class Result:
    """What the exports, comparisons and reports take. A saved model on a new scene has only the first two."""

    model: Model
    scene: Scene
    run: Run | None = None
    """The run that gave the model, up to the model's own step."""
    labelling: Labelling | None = None
    """The fit of the model's class rule, with its cross-validated accuracy."""
    validation: Accuracy | None = None
    """The accuracy on separate ground truth."""
    patch_estimate: PatchEstimate | None = None
    """The area estimate from the patches that the analyst labelled."""
    corrections: tuple[Correction, ...] = ()
    """Those of the class map on this scene, which are no part of the model."""
    command: str = ""
    """The command line that repeats the result."""
    inputs: Sequence[str | Path] = ()
    """The files that it was made from besides the scene's, such as the ground truth. See `input_files`."""
    save_recipe: Callable[[Path], None] | None = None
    """Writes the recipe that `command` replays, where options cannot express the run."""
    notes: Sequence[str] = ()
    """Notes and warnings on how it was made that only the front end knows."""

    @property
    def input_files(self) -> tuple[str | Path, ...]:
        """Every file that the result was made from. No output may replace one."""
        return (*self.scene.input_files, *self.inputs)

    def with_inputs(self, *files: str | Path | None) -> Self:
        return dataclasses.replace(self, inputs=(*self.inputs, *filter(None, files)))

    @cached_property
    def mapper(self) -> ClassMapper | None:
        mapper = self.model.class_mapper(self.scene)
        return mapper and dataclasses.replace(mapper, corrections=self.corrections)

    @property
    def run_notes(self) -> list[str]:
        """Those of the method's warnings that the groups make harmless."""
        snapshot = self.model.snapshot
        return [w for w in snapshot.warnings if w == snapshot.ceiling_warning] if self.model.grouping else []

    def patch_table(self, counts: ClassCounts) -> Table | None:
        """The areas from the labelled patches, given the counts of any map of the scene."""
        rule, estimate = self.model.class_rule, self.patch_estimate
        return estimate.table(rule.classes, counts) if estimate and rule else None
