"""`classy compare`: compare two results, recipes or methods on one scene."""

import dataclasses
import json
import os
from contextlib import ExitStack, suppress
from pathlib import Path

import click

from classy_core.cli.console import note, print_table, quiet_option, stage, warn
from classy_core.cli.options import (
    assignments,
    optional_scene_options,
    output_options,
    sample_options,
    scheduler_option,
)
from classy_core.cli.output import command_line, named_files
from classy_core.cli.truth_options import TruthOptions, map_options, truth_options
from classy_core.errors import InputError
from classy_core.export.folder import SUMMARY_FILE, check_folder
from classy_core.export.report import REPORT_FILE
from classy_core.methods.base import DEFAULT_PRESET
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.models.matching import adapt_to_gaps, open_for_model
from classy_core.models.model import MODEL_FILE, Model, load_model
from classy_core.pipeline.classify import classify
from classy_core.pipeline.config import MAX_SEED, MapConfig, RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import prepare
from classy_core.pipeline.result import Result
from classy_core.presets import load_preset
from classy_core.progress import Progress, subprogress
from classy_core.replay.recipe import Recipe
from classy_core.replay.recipe_file import load_recipe
from classy_core.scene.reading import open_source
from classy_core.scene.scene import Scene
from classy_core.scene.source import Source, relinked
from classy_core.tasks import TaskMap
from classy_core.truth.ground_truth import GroundTruth
from classy_core.tuning.comparison import Side, compare
from classy_core.tuning.comparison_report import (
    FILES,
    agreement_summary,
    differences_table,
    notes,
    scores_table,
    write_comparison,
)

_Candidate = Model | Recipe | RunConfig


@click.command("compare")
@click.argument("first")
@click.argument("second")
@output_options
@optional_scene_options
@sample_options
@truth_options
@map_options
@scheduler_option
@quiet_option
def command(
    first: str,
    second: str,
    out: Path,
    overwrite: bool,
    source: Source | None,
    config: RunConfig,
    truth_input: TruthOptions,
    map_config: MapConfig,
    map_tasks: TaskMap,
    quiet: bool,
) -> None:
    """Compare two results or methods: maps, cross-table, settings and scores.

    FIRST and SECOND are each a result's folder, a model, a recipe, a preset file, or a method to run now,
    as METHOD[:PRESET][,NAME=VALUE]... Without INPUT, the scene is the one that a result or recipe names.

    Try: classy compare classy isodata,n_clusters=5 --sample lacie-single --out comparison
    """
    words = (first, second)
    candidates = [_parse_candidate(word, config, source) for word in words]
    source = source or _named_source(words, candidates)
    with ExitStack() as files:
        with stage("Reading", quiet) as progress:
            scenes = _scenes(candidates, source, files, subprogress(progress, 0, 0.7))
            given = [_file_of(word) for word in words if os.path.exists(word)]
            inputs = [*scenes[0].input_files, *given, *named_files()]
            check_folder(out, overwrite, FILES, inputs)
            truth = truth_input.read(scenes[0], map_config, subprogress(progress, 0.7, 1))
        note([*scenes[0].notes, *(truth.notes if truth else ())], quiet)
        sides = []
        for name, candidate, scene in zip(_names(words), candidates, scenes, strict=True):
            with stage("Clustering", quiet or isinstance(candidate, Model)) as progress:
                sides.append(Side(name, _result(candidate, scene, truth, progress)))
        with stage("Comparing", quiet) as progress:
            comparison = compare(
                sides[0], sides[1], truth, map_config, subprogress(progress, 0, 0.8), map_tasks
            )
            scenes[0].watch.check()
            write_comparison(
                comparison, out, overwrite, command_line(), inputs, subprogress(progress, 0.8, 1)
            )
    note([*comparison.input_notes.guesses, *notes(comparison)], quiet)
    for table in (differences_table(comparison), scores_table(comparison)):
        if table.rows:
            print_table(table.header, table.rows)
    click.echo(agreement_summary(comparison))
    click.echo(f"Results are in {out.absolute()}; start with {REPORT_FILE}.")


def _file_of(word: str) -> Path:
    return Path(word, MODEL_FILE) if os.path.isdir(word) else Path(word)


def _parse_candidate(word: str, config: RunConfig, source: Source | None) -> _Candidate:
    head, *changes = word.split(",")
    name, _, preset = head.partition(":")
    if name.lower() in METHOD_NAMES and not os.path.isfile(_file_of(word)):
        method, values = get_method(name.lower()), assignments(changes, f"{head},")
        own = values.pop("seed", str(config.seed))
        if not (own.isdecimal() and len(own) < 11 and int(own) <= MAX_SEED):
            raise InputError(f"The seed in {word} must be a whole number from 0 to {MAX_SEED}.")
        return dataclasses.replace(
            config, method=method, settings=method.settings(preset or DEFAULT_PRESET, values), seed=int(own)
        )
    if not os.path.exists(word):
        raise InputError(
            f"{word} is neither a file, a folder nor a method. Give a result's folder, a model, a recipe, "
            f"a preset file or one of: {', '.join(METHOD_NAMES)}."
        )
    kind = _peek_json(_file_of(word)).get("format")
    if kind == "classy-preset":
        method, settings = load_preset(word)
        return dataclasses.replace(config, method=method, settings=settings)
    if kind == "classy-recipe":
        return load_recipe(word, source.paths if source else ())
    return load_model(word)


def _peek_json(path: Path) -> dict[str, object]:
    """A look into a JSON file. Whoever reads it properly will say what is wrong with it."""
    with suppress(OSError, ValueError, RecursionError), path.open("rb") as file:
        if file.read(64).lstrip().startswith(b"{"):
            return json.loads(path.read_bytes())
    return {}


def _named_source(words: tuple[str, str], candidates: list[_Candidate]) -> Source:
    """Where the first result that tells was made; each model then makes its own choice of bands."""
    for word, candidate in zip(words, candidates, strict=True):
        if isinstance(candidate, Recipe):
            return candidate.source.only_location()
        if isinstance(candidate, Model):
            stored = _peek_json(_file_of(word).with_name(SUMMARY_FILE)).get("source")
            named = Source.from_json(stored) if stored else candidate.source
            if named and (named.paths or named.sample):
                named = relinked(named, _file_of(word))
                both_models = all(isinstance(each, Model) for each in candidates)
                return named.only_location() if both_models else named
    raise InputError("No scene was given to compare them on. Add INPUT, or try --sample indian-pines.")


def _scenes(
    candidates: list[_Candidate], source: Source, files: ExitStack, progress: Progress
) -> list[Scene]:
    """One scene for both, if they read it alike."""
    scenes: list[Scene] = []
    for candidate in candidates:
        if isinstance(candidate, Recipe):
            scene = open_source(dataclasses.replace(candidate.source, paths=source.paths), progress)
        elif isinstance(candidate, Model):
            scene = open_for_model(candidate, source, progress)
        else:
            scene = open_source(source, progress)
        files.enter_context(scene)
        scenes.append(scenes[0] if scenes and scenes[0].source == scene.source else scene)
    return scenes


def _names(words: tuple[str, str]) -> list[str]:
    """As short as still tells them apart."""
    paths = [Path(word).absolute() if os.path.exists(word) else Path(word) for word in words]
    short = [(path.parent if path.name == MODEL_FILE else path).name for path in paths]
    for names in (short, list(words)):
        if names[0] != names[1]:
            return names
    return [f"{short[0]} (1)", f"{short[1]} (2)"]


def _result(candidate: _Candidate, scene: Scene, truth: GroundTruth | None, progress: Progress) -> Result:
    if isinstance(candidate, Model):
        return Result(adapt_to_gaps(candidate, scene), scene)
    sampling, fitting = subprogress(progress, 0, 0.2), subprogress(progress, 0.2, 1)
    if isinstance(candidate, Recipe):
        prepared = candidate.prepare(scene, sampling)
        run = candidate.replay(prepared, fitting)
        warn(candidate.warnings(run))
        return classify(prepared, run, candidate.map_config)
    prepared = prepare(scene, candidate, truth, sampling)
    return classify(prepared, fit(prepared, candidate, progress=fitting))
