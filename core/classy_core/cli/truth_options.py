"""The options for ground truth, for labelling the clusters with it, and for validation."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import click

from classy_core.assess.validation import ValidationSet, read_validation
from classy_core.cli.console import warn
from classy_core.cli.options import option_group
from classy_core.errors import InputError
from classy_core.labelling.rule import AUTOMATIC
from classy_core.labelling.smoothing import MAX_SMOOTHING
from classy_core.notes import guess
from classy_core.pipeline.config import MapConfig
from classy_core.progress import Progress, silent
from classy_core.scene.scene import Scene
from classy_core.truth.editing import group_classes_by_name, with_sampling
from classy_core.truth.ground_truth import GroundTruth, Sampling
from classy_core.truth.reading import labels_a_mapped_row, read_truth, sample_truth, table_truth
from classy_core.truth.strata import with_strata

FILE = click.Path(path_type=Path, readable=False)
SAMPLING = click.Choice(["unknown", "random", "census"])


@dataclass(frozen=True)
class TruthOptions:
    truth: Path | None
    truth_field: str | None
    no_truth: bool
    truth_sampling: Sampling | None
    class_groups: tuple[str, ...]
    truth_layers: tuple[str, ...] = ()
    truth_encoding: str | None = None

    def read(self, scene: Scene, config: MapConfig, progress: Progress = silent) -> GroundTruth | None:
        """From the file, else a table's own labels, else what comes with a sample scene."""
        truth = self._read_ungrouped(scene, progress)
        if truth is None:
            if self.class_groups or self.truth_sampling or config.smoothing or config.rule != AUTOMATIC:
                raise InputError("Options for labelling were given, but no ground truth. Add --truth FILE.")
            return None
        truth = group_classes_by_name(truth, _parse_class_groups(self.class_groups))
        return with_sampling(truth, self.truth_sampling) if self.truth_sampling else truth

    def _read_ungrouped(self, scene: Scene, progress: Progress) -> GroundTruth | None:
        if not self.truth and (self.truth_layers or self.truth_encoding):
            raise InputError("--truth-layer and --truth-encoding say how to read a file. Add --truth FILE.")
        if self.no_truth:
            if self.truth or self.truth_field:
                raise InputError("--no-truth contradicts --truth and --truth-field. Give one or the other.")
            return None
        if self.truth:
            return read_truth(
                self.truth, scene, self.truth_field, progress, self.truth_layers, self.truth_encoding
            )
        if self.truth_field:
            if not scene.is_table:
                raise InputError("--truth-field names a field of the ground truth. Add --truth FILE.")
            return table_truth(scene, self.truth_field)
        return _guessed_labels(scene) if scene.is_table else sample_truth(scene)


def _guessed_labels(table: Scene) -> GroundTruth | None:
    """Nobody asked for them, so labels that cannot be used must not stop the clustering."""
    try:
        truth = table_truth(table)
    except InputError as error:
        warn([f"The table's labels are not used. {error}"])
        return None
    if truth and not labels_a_mapped_row(truth, table):
        remedy = "To use them, give --truth-field and --gaps classify."
        warn([f"The table's labels are not used. Every labelled row lacks a number. {remedy}"])
        return None
    override = "--truth-field names another column, and --no-truth none."
    return truth and truth.with_notes(guess(f"{truth.class_field} is the ground truth.", override))


def _parse_class_groups(texts: tuple[str, ...]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for text in texts:
        name, _, members = text.partition("=")
        if not name.strip() or not members.strip():
            raise InputError(
                f"--group-classes {text!r} is incomplete. Write it as GROUP=CLASS,CLASS or GROUP=*."
            )
        groups.setdefault(name, []).extend(next(csv.reader([members], skipinitialspace=True)))
    return groups


def reading_options(prefix: str) -> tuple[Callable[[Any], Any], ...]:
    """The options that override the guessed layer and code page of a file of labels."""
    return (
        click.option(
            f"--{prefix}-layer",
            f"{prefix}_layers",
            multiple=True,
            metavar="NAME",
            help=f"The layer or sheet of the {prefix} file. Repeat the option to read several.",
        ),
        click.option(
            f"--{prefix}-encoding",
            metavar="NAME",
            help=f"The code page of the {prefix} file, such as cp1250.",
        ),
    )


truth_options = option_group(
    "truth_input",
    TruthOptions,
    click.option(
        "--truth", type=FILE, metavar="FILE", help="Ground truth: a label raster, polygons or points."
    ),
    click.option(
        "--truth-field",
        metavar="NAME",
        help="The attribute that holds the class. Without --truth, it is a column of the input table.",
    ),
    *reading_options("truth"),
    click.option("--no-truth", is_flag=True, help="Ignore a table's own labels, or a sample scene's."),
    click.option(
        "--truth-sampling",
        type=SAMPLING,
        help="How the labelled pixels were chosen. Area intervals need random or census.",
    ),
    click.option(
        "--group-classes",
        "class_groups",
        multiple=True,
        metavar="GROUP=LIST",
        help="Map these classes as one; * stands for all the rest. May be repeated.",
    ),
)


def _parse_smoothing(context: click.Context, option: click.Parameter, text: Any) -> float | str | None:
    is_width = text not in (None, "preserve")
    return click.FloatRange(0, MAX_SMOOTHING).convert(text, option, context) if is_width else text


def _map_config(rule: str, smoothing: float | Literal["preserve"] | None) -> MapConfig:
    return MapConfig(rule=rule, smoothing=smoothing)


map_options = option_group(
    "map_config",
    _map_config,
    click.option(
        "--rule",
        default=AUTOMATIC,
        metavar="NAME",
        help="From clusters to classes: vote, soft, split, student, kernel, blend, student-blend, or a "
        "method's own such as DR. [default: the best by cross-validation]",
    ),
    click.option(
        "--smoothing",
        metavar="PIXELS|preserve",
        callback=_parse_smoothing,
        help=f"Blur the class probabilities over up to {MAX_SMOOTHING:g} pixels, or smooth as for the "
        "groups, which preserves narrow features. [default: the best blur by cross-validation]",
    ),
)


@dataclass(frozen=True)
class ValidationOptions:
    validation: Path | None
    validation_field: str | None
    validation_sampling: Sampling | None
    validation_layers: tuple[str, ...] = ()
    validation_encoding: str | None = None
    validation_strata: Path | None = None
    validation_stratum_field: str | None = None

    def read(self, scene: Scene, truth: GroundTruth | None, progress: Progress) -> ValidationSet | None:
        path, field = self.validation, self.validation_field
        if path is None:
            if any(vars(self).values()):
                raise InputError("Options for validation were given, but no file. Add --validation FILE.")
            return None
        if truth is None:
            raise InputError(f"{path} can only validate a class map. Add --truth FILE to make one.")
        reading = self.validation_layers, self.validation_encoding
        found, other = read_validation(path, scene, field, truth.class_field, progress, *reading)
        if self.validation_strata:
            found = with_strata(
                found, path, other or scene, self.validation_strata, self.validation_stratum_field
            )
        elif self.validation_stratum_field:
            raise InputError("The strata need their sizes. Add --validation-strata FILE, a map or a table.")
        return ValidationSet(
            with_sampling(found, self.validation_sampling or found.sampling),
            other or scene,
            other is not None,
        )


validation_options = option_group(
    "validation_input",
    ValidationOptions,
    click.option(
        "--validation", type=FILE, metavar="FILE", help="Other ground truth, used only to score the map."
    ),
    click.option(
        "--validation-field",
        metavar="NAME",
        help="The attribute of the validation file that holds the class.",
    ),
    *reading_options("validation"),
    click.option("--validation-sampling", type=SAMPLING, help="How the validation pixels were chosen."),
    click.option(
        "--validation-strata",
        type=FILE,
        metavar="FILE",
        help="A map of the sample's strata, or a table of their sizes, if they are not this map's classes.",
    ),
    click.option(
        "--validation-stratum-field", metavar="NAME", help="The attribute that holds each point's stratum."
    ),
)
