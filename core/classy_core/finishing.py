"""From a finished run to a model with its labels and the evidence for it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from classy_core.assess.labelling import fit_labelling
from classy_core.assess.reference import Reference
from classy_core.export.evidence import Evidence
from classy_core.job import Prepared, grouping_of, model_of
from classy_core.models.model import Model
from classy_core.models.refinement import refine
from classy_core.progress import Progress, part_of, silent
from classy_core.run import Run
from classy_core.styles import Style
from classy_core.tasks.task_map import TaskMap, in_threads
from classy_core.truth.ground_truth import GroundTruth
from classy_core.truth.labelled import read_labelled
from classy_core.truth.manual import inherited_labels
from classy_core.truth.mapper import ClassMapper
from classy_core.truth.rule import AUTOMATIC


@dataclass(frozen=True, eq=False)
class Finishing:
    """What the analyst made of the clusters once they were found."""

    styles: Mapping[int, Style] = field(default_factory=dict)
    group_count: int | None = None
    manual_labels: Mapping[int, int] = field(default_factory=dict)
    """Class code by cluster id."""
    rule: str = AUTOMATIC
    smoothing: float | None = None


def finished_model(
    prepared: Prepared,
    run: Run,
    finishing: Finishing,
    truth: GroundTruth | None = None,
    reference: Reference | None = None,
    groups: int | Literal["auto"] | None = None,
    passes: int = 0,
    progress: Progress = silent,
    map_tasks: TaskMap = in_threads,
) -> tuple[Model, Evidence]:
    """Refine by so many whole `passes`, group, label from `truth`, and score on `reference`."""
    model = model_of(prepared, run.method, run.latest, run.latest.styles.overridden(finishing.styles))
    history = [moment.snapshot for moment in run.moments]
    if passes:
        model = refine(model, prepared.scene, passes, part_of(progress, 0, 0.8), map_tasks)
        history.append(model.snapshot)
        progress = part_of(progress, 0.8, 1)
    if groups := groups or finishing.group_count:
        grouping = grouping_of(model.snapshot, None if groups == "auto" else groups)
        model = dataclasses.replace(model, grouping=grouping)
    if truth is None:
        return model, Evidence(prepared.sample, history)
    labelling = fit_labelling(
        read_labelled(truth, prepared.feature_scene, part_of(progress, 0, 0.3)),
        model.method,
        model.snapshot,
        manual=inherited_labels(finishing.manual_labels, history),
        rule=finishing.rule,
        smoothing=finishing.smoothing,
        seed=model.seed,
        progress=part_of(progress, 0.3, 0.9),
        method_classes=model.sample_classes or None,
    )
    mapper = ClassMapper(labelling.rule, model.method, model.snapshot)
    scoring = part_of(progress, 0.9, 1)
    accuracy = reference.score(mapper, prepared.features, truth, scoring) if reference else None
    evidence = Evidence(prepared.sample, history, labelling, accuracy)
    return dataclasses.replace(model, class_rule=labelling.rule), evidence
