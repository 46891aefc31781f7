"""`classy run`: cluster a scene, label the clusters if there is ground truth, and write the results."""

import dataclasses
from pathlib import Path
from typing import Literal

import click
from click.core import ParameterSource

from classy_core.assess.accuracy import cross_validated_accuracy
from classy_core.assess.presentation import BASIS_TITLES, CLUSTERS_ALONE
from classy_core.cli.console import note, quiet_option, stage, warn
from classy_core.cli.options import (
    option_group,
    optional_scene_options,
    output_options,
    required,
    run_options,
    scheduler_option,
)
from classy_core.cli.output import command_line, named_files, print_summary, product_options
from classy_core.cli.truth_options import (
    FILE,
    TruthOptions,
    ValidationOptions,
    map_options,
    truth_options,
    validation_options,
)
from classy_core.errors import InputError
from classy_core.export.results import Products, check_output, write_results
from classy_core.grouping.mapper import SpatialFilter
from classy_core.grouping.smoothing import DEFAULT_STRENGTH, MAX_STRENGTH
from classy_core.models.model import load_model
from classy_core.pipeline.classify import classify, reading_ahead
from classy_core.pipeline.config import MAX_REFINE_PASSES, MapConfig, RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import prepare
from classy_core.progress import subprogress
from classy_core.replay.recipe import Recipe
from classy_core.replay.recipe_file import load_recipe
from classy_core.scene.cache import KEPT_CHUNKS
from classy_core.scene.reading import open_source
from classy_core.scene.source import Source
from classy_core.tasks import TaskMap


def _parse_groups(_context: click.Context, _option: click.Parameter, text: str | None) -> int | str | None:
    if text is None or text in ("auto", "none"):
        return text
    if not (text.isdecimal() and int(text)):
        raise InputError(f"--groups must be a whole number from 1, auto or none, not {text!r}.")
    return int(text)


_filter_options = option_group(
    "spatial_filter",
    SpatialFilter.parse,
    click.option(
        "--smoothing-strength",
        "strength",
        type=click.FloatRange(0, MAX_STRENGTH),
        metavar="X",
        help=f"How strongly the group map is smoothed; 0 is not at all. [default: {DEFAULT_STRENGTH:g}]",
    ),
    click.option(
        "--min-mapping-unit",
        "min_unit",
        metavar="PIXELS|Xha",
        help="Remove smaller patches from the group and class maps, as in 9 or 0.5ha.",
    ),
)

# These only concern what is done with the result.
_ALLOWED_WITH_RECIPE = (
    *("--recipe", "--out", "--overwrite", "--quiet", "--verbose", "--scheduler", "--refine", "--groups"),
    *("--confidence", "--probabilities", "--polygons", "--validation"),
)

_recipe_option = click.option(
    "--recipe",
    "recipe_file",
    type=FILE,
    metavar="FILE",
    help="Replay a recipe that the window saved. INPUT is needed only if the scene has moved.",
)


def _load_recipe(path: Path, source: Source | None) -> Recipe:
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if given and isinstance(option, click.Option) and not option.opts[0].startswith(_ALLOWED_WITH_RECIPE):
            raise InputError(f"{path} already says what {option.opts[0]} would. Leave that option out.")
    return load_recipe(path, source.paths if source else ())


@click.command("run")
@output_options
@optional_scene_options
@_recipe_option
@run_options
@click.option(
    "--start-from", type=FILE, metavar="MODEL", help="Begin with the clusters of any method's model."
)
@click.option(
    "--refine",
    type=click.IntRange(0, MAX_REFINE_PASSES),
    default=0,
    metavar="N",
    help="Refine the model with N passes over every pixel.",
)
@click.option(
    "--groups",
    metavar="N|auto|none",
    callback=_parse_groups,
    help="The number of groups to gather the clusters into. [default: auto for a raster, none for a table]",
)
@_filter_options
@click.option(
    "--palette",
    type=click.Choice(["spectral", "distinct"]),
    help="Colours from the spectra, or as different as possible. [default: spectral for a raster]",
)
@truth_options
@map_options
@validation_options
@product_options
@scheduler_option
@quiet_option
def command(
    out: Path,
    overwrite: bool,
    source: Source | None,
    recipe_file: Path | None,
    config: RunConfig,
    start_from: Path | None,
    refine: int,
    groups: int | Literal["auto", "none"] | None,
    spatial_filter: SpatialFilter,
    palette: Literal["spectral", "distinct"] | None,
    truth_input: TruthOptions,
    map_config: MapConfig,
    validation_input: ValidationOptions,
    products: Products,
    map_tasks: TaskMap,
    quiet: bool,
) -> None:
    """Cluster a scene, and write maps, a model and a report.

    INPUT is a raster, one file per band or date, a Landsat or Sentinel-2 product, or a table.
    """
    recipe = _load_recipe(recipe_file, source) if recipe_file else None
    if recipe:
        source, config, map_config = recipe.source, recipe.config, recipe.map_config
    else:
        map_config = dataclasses.replace(
            map_config, groups="default", spatial_filter=spatial_filter, palette=palette
        )
    source, config = required(source), dataclasses.replace(config, refine=refine)
    if groups:
        map_config = dataclasses.replace(
            map_config, groups=None if groups == "none" else groups, grouping=None
        )
    recipe = recipe and dataclasses.replace(recipe, config=config)
    KEPT_CHUNKS.start()
    click.get_current_context().call_on_close(KEPT_CHUNKS.stop)
    with stage("Reading", quiet) as progress, open_source(source, subprogress(progress, 0, 0.2)) as scene:
        initial = load_model(start_from) if start_from else None
        # A result may take the place of the one that it started from, which stays until the new one is whole.
        inputs = [file for file in named_files() if file is not start_from]
        map_config.check_scene(scene)
        check_output(scene, out, products, overwrite, inputs)
        truth = (
            recipe.truth if recipe else truth_input.read(scene, map_config, subprogress(progress, 0.2, 0.3))
        )
        validation = validation_input.read(scene, truth, subprogress(progress, 0.3, 0.4))
        sampling = subprogress(progress, 0.4, 1)
        prepared = recipe.prepare(scene, sampling) if recipe else prepare(scene, config, truth, sampling)
    note([*prepared.feature_scene.notes, *(truth.notes if truth else ())], quiet)
    with scene:
        with (
            stage("Replaying" if recipe else "Clustering", quiet) as progress,
            reading_ahead(prepared, map_config),
        ):
            if recipe:
                run = recipe.replay(prepared, progress, map_tasks)
            else:
                run = fit(prepared, config, initial, progress, map_tasks)
        warn(recipe.warnings(run) if recipe else ())
        with stage("Classifying", quiet) as progress:
            result = classify(prepared, run, map_config, truth, validation, progress)
        result = dataclasses.replace(result.with_inputs(*inputs), command=command_line())
        with stage("Writing", quiet) as progress:
            summary = write_results(result, out, products, overwrite, progress, map_tasks)
    note(result.run_notes, quiet)
    if result.labelling is not None:
        note(map(result.model.styles.render, summary["assessment"]["notes"]), quiet)
    if scored := result.validation or (result.labelling and cross_validated_accuracy(result.labelling)):
        click.echo(f"{BASIS_TITLES[scored.basis]}: {scored.overall:.1%} correct.")
        if (alone := summary["assessment"]["clusters_alone"]) is not None:
            click.echo(f"{CLUSTERS_ALONE}: {alone:.1%} correct.")
    print_summary(out, summary)
