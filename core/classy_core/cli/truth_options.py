"""The options that bring in ground truth and say how clusters are labelled with it."""

import csv
from dataclasses import dataclass
from pathlib import Path

import click

from classy_core.cli.console import warn
from classy_core.cli.options import bundle
from classy_core.errors import InputError
from classy_core.progress import Progress, silent
from classy_core.scene.scene import Scene
from classy_core.tables.table import listed
from classy_core.truth.editing import group_classes, with_sampling
from classy_core.truth.ground_truth import GroundTruth, Sampling
from classy_core.truth.reading import read_truth, sample_truth, table_truth
from classy_core.truth.rule import AUTOMATIC
from classy_core.truth.smoothing import WIDEST

FILE = click.Path(path_type=Path, readable=False)
SAMPLING = click.Choice(["unknown", "random", "census"])

_THE_REST = "*"


@dataclass(frozen=True)
class TruthChoice:
    truth: Path | None
    truth_field: str | None
    no_truth: bool
    truth_sampling: Sampling | None
    class_groups: tuple[str, ...]
    rule: str
    smoothing: float | None

    def read(self, scene: Scene, progress: Progress = silent) -> GroundTruth | None:
        """From the file, else a table's own labels, else what comes with a sample scene."""
        truth = self._as_given(scene, progress)
        if truth is None:
            if self.class_groups or self.truth_sampling or self.smoothing or self.rule != AUTOMATIC:
                raise InputError("Options for labelling were given, but no ground truth. Add --truth FILE.")
            return None
        for text in sorted(self.class_groups, key=lambda text: text.endswith(f"={_THE_REST}")):
            truth = _grouped(truth, text)
        return with_sampling(truth, self.truth_sampling) if self.truth_sampling else truth

    def _as_given(self, scene: Scene, progress: Progress) -> GroundTruth | None:
        if self.no_truth:
            if self.truth or self.truth_field:
                raise InputError("--no-truth contradicts --truth and --truth-field. Give one or the other.")
            return None
        if self.truth:
            return read_truth(self.truth, scene, self.truth_field, progress)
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
    return truth and truth.noting(
        f"{truth.class_field} is the ground truth. --truth-field names another column, and --no-truth none."
    )


def _grouped(truth: GroundTruth, text: str) -> GroundTruth:
    name, _, members = text.partition("=")
    if not name.strip() or not members.strip():
        raise InputError(f"--group-classes {text!r} is incomplete. Write it as GROUP=CLASS,CLASS or GROUP=*.")
    if members == _THE_REST:
        return group_classes(truth, [entry.code for entry in truth.classes if not entry.group], name)
    codes = {str(entry.code): entry.code for entry in truth.classes}
    codes |= {entry.name.casefold(): entry.code for entry in truth.classes}
    codes |= {entry.name: entry.code for entry in truth.classes}
    chosen = []
    for word in map(str.strip, next(csv.reader([members], skipinitialspace=True))):
        if (code := codes.get(word) or codes.get(word.casefold())) is None:
            raise InputError(
                f"There is no class named {word!r}. Choose from: {listed(truth.class_names, 30)}."
            )
        chosen.append(code)
    return group_classes(truth, chosen, name)


truth_options = bundle(
    "truth_choice",
    TruthChoice,
    click.option(
        "--truth", type=FILE, metavar="FILE", help="Ground truth: a label raster, polygons or points."
    ),
    click.option(
        "--truth-field",
        metavar="NAME",
        help="Its field of classes; without --truth, a column of the input table.",
    ),
    click.option("--no-truth", is_flag=True, help="Ignore a table's own labels, or a sample scene's."),
    click.option(
        "--truth-sampling", type=SAMPLING, help="How its pixels were chosen, which decides if intervals hold."
    ),
    click.option(
        "--group-classes",
        "class_groups",
        multiple=True,
        metavar="GROUP=LIST",
        help="Map these classes as one; * stands for all the rest. May be repeated.",
    ),
    click.option(
        "--rule",
        default=AUTOMATIC,
        metavar="NAME",
        help="From clusters to classes: vote, soft, split, kernel, blend, or a method's own such as DR. "
        "[default: the best by cross-validation]",
    ),
    click.option(
        "--smoothing",
        type=click.FloatRange(0, WIDEST),
        metavar="PIXELS",
        help="Spatial smoothing of the class probabilities; by default the best by cross-validation.",
    ),
)
