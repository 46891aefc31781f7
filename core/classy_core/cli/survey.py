"""`classy survey`: crop areas from sampled segments, by regression on classified pixels."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import click
from click.core import ParameterSource

from classy_core.cli.console import aligned, note, quiet_option, stage, warn
from classy_core.cli.options import (
    assignments,
    option_group,
    optional_scene_options,
    output_options,
    run_options,
)
from classy_core.cli.truth_options import FILE, TruthOptions, reading_options
from classy_core.errors import InputError
from classy_core.export.folder import check_folder
from classy_core.methods.base import DEFAULT_PRESET, Table
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.prepare import prepare
from classy_core.progress import Progress, subprogress
from classy_core.scene.reading import open_source
from classy_core.scene.scene import Scene
from classy_core.scene.source import Source
from classy_core.survey.count_tables import read_counts
from classy_core.survey.design import DRAWN_SEGMENTS, read_design
from classy_core.survey.estimates import Survey
from classy_core.survey.procedure import run_survey
from classy_core.survey.report import FILES, REPORT_FILE, estimates_table, f_table, write_survey
from classy_core.survey.settings import SurveySettings
from classy_core.survey.signatures import check_suits_survey

_WITHOUT_A_SCENE = ("out", "overwrite", "segments", "frame", "stratum_field", "quiet")


@dataclass(frozen=True)
class _Request:
    segments: Path | None
    draw: int | None
    strata: Path | None
    frame: Path | None
    stratum_field: str | None
    truth: Path | None
    truth_field: str | None
    truth_layers: tuple[str, ...]
    truth_encoding: str | None
    class_groups: tuple[str, ...]
    against: str | None
    survey_changes: tuple[str, ...]

    @property
    def files(self) -> list[Path]:
        return [path for path in (self.segments, self.strata, self.frame, self.truth) if path]


_survey_options = option_group(
    "request",
    _Request,
    click.option(
        "--segments",
        type=FILE,
        metavar="FILE",
        help="The sampled segments: polygons or a table of rectangles; without INPUT, a table of counts.",
    ),
    click.option(
        "--draw",
        type=click.IntRange(2, 10_000),
        metavar="N",
        help=f"Draw this many segments at random instead. [default for a sample scene: {DRAWN_SEGMENTS}]",
    ),
    click.option("--strata", type=FILE, metavar="FILE", help="Polygons that divide the region into strata."),
    click.option("--frame", type=FILE, metavar="FILE", help="A table of how many segments each stratum has."),
    click.option(
        "--stratum-field", metavar="NAME", help="The column that names the strata. [default: stratum]"
    ),
    click.option("--truth", type=FILE, metavar="FILE", help="The covers found in the segments."),
    click.option("--truth-field", metavar="NAME", help="The attribute that holds the cover."),
    *reading_options("truth"),
    click.option(
        "--group-classes",
        "class_groups",
        multiple=True,
        metavar="GROUP=LIST",
        help="Take these classes as one cover. May be repeated.",
    ),
    click.option(
        "--against", metavar="METHOD[:PRESET]", help="A second method for the F test, such as classy:nass."
    ),
    click.option(
        "--set-survey",
        "survey_changes",
        multiple=True,
        metavar="NAME=VALUE",
        help=f"A setting of the procedure: {', '.join(each.name for each in SurveySettings.declared())}.",
    ),
)


@click.command("survey")
@output_options
@_survey_options
@optional_scene_options
@run_options
@quiet_option
def command(
    out: Path,
    overwrite: bool,
    request: _Request,
    source: Source | None,
    config: RunConfig,
    quiet: bool,
) -> None:
    """Estimate crop areas from sampled segments, as NASS does.

    With a scene, each cover in the segments is clustered and the whole region classified. Without one,
    --segments and --frame are tables of pixels that were classified elsewhere.
    """
    inputs: list[str | Path] = [*request.files]
    check_folder(out, overwrite, FILES, inputs)
    if source is None:
        subject, survey = _from_tables(request)
    else:
        with (
            stage("Surveying", quiet) as progress,
            open_source(source, subprogress(progress, 0, 0.05)) as scene,
        ):
            subject, inputs = scene.name, [*inputs, *scene.input_files]
            survey = _from_scene(scene, request, config, subprogress(progress, 0.05, 1))
            scene.watch.check()
    write_survey(survey, subject, out, overwrite, inputs)
    note(survey.counts.notes, quiet)
    warn(survey.warnings)
    for table in (estimates_table(survey), f_table(survey)):
        if table.rows:
            click.echo(_as_text(table))
    click.echo(f"Results are in {out.absolute()}; start with {REPORT_FILE}.")


def _from_tables(request: _Request) -> tuple[str, Survey]:
    context = click.get_current_context()
    for parameter in context.command.params:
        given = context.get_parameter_source(parameter.name or "") is ParameterSource.COMMANDLINE
        if given and isinstance(parameter, click.Option) and parameter.name not in _WITHOUT_A_SCENE:
            raise InputError(
                f"{parameter.opts[0]} applies to a scene, and none was given. Name one as INPUT."
            )
    if not (request.segments and request.frame):
        raise InputError(
            "Without a scene, a survey needs tables of counts: give --segments FILE and --frame FILE. "
            "Or try --sample indian-pines."
        )
    return request.segments.name, Survey(read_counts(request.segments, request.frame, request.stratum_field))


def _from_scene(scene: Scene, request: _Request, config: RunConfig, progress: Progress) -> Survey:
    is_sample = bool(scene.source and scene.source.sample)
    if bool(request.segments) == bool(request.draw) and (request.segments or not is_sample):
        raise InputError("Give either --segments FILE or, if ground truth covers the whole scene, --draw N.")
    settings = SurveySettings().changed(assignments(request.survey_changes, "--set-survey"))
    configs = _configs(config, request.against)
    segments = request.segments or request.draw or DRAWN_SEGMENTS
    design = read_design(scene, segments, request.strata, request.frame, request.stratum_field, config.seed)
    reading = request.truth_layers, request.truth_encoding
    chosen = TruthOptions(request.truth, request.truth_field, False, None, request.class_groups, *reading)
    truth = chosen.read(scene, MapConfig(), subprogress(progress, 0, 0.1))
    if truth is None:
        raise InputError(f"Nothing says which covers lie in the segments of {scene.name}. Add --truth FILE.")
    prepared = prepare(
        scene, dataclasses.replace(config, sample_size=None), progress=subprogress(progress, 0.1, 0.2)
    )
    rest = subprogress(progress, 0.2, 1)
    return run_survey(prepared.feature_scene, truth, design, configs, settings, rest)


def _configs(first: RunConfig, against: str | None) -> list[RunConfig]:
    check_suits_survey(first.method)
    if against is None:
        return [first]
    name, _, preset = against.partition(":")
    other = RunConfig.create(name.strip().lower(), preset.strip() or DEFAULT_PRESET)
    second = dataclasses.replace(first, method=other.method, settings=other.settings)
    if second == first:
        raise InputError(
            f"--against {against} is the method already in use. Name another, or another preset."
        )
    return [first, second]


def _as_text(table: Table) -> str:
    left = [index for index, name in enumerate(table.header) if name in ("Cover", "Method")]
    return "\n".join([table.title, *aligned([table.header, *table.rows], left), ""])
