"""`classy run --recipe`: a file that stands for the options of scene, features, method and ground truth."""

import dataclasses
from pathlib import Path

import click
from click.core import ParameterSource

from classy_core.cli.truth_options import FILE
from classy_core.errors import InputError
from classy_core.replay.recipe import Recipe, load_recipe
from classy_core.scene.source import Source

# These only concern what is done with the result.
_BESIDE_A_RECIPE = (
    *("--recipe", "--out", "--overwrite", "--quiet", "--scheduler", "--refine", "--groups"),
    *("--confidence", "--probabilities", "--polygons", "--validation"),
)

recipe_option = click.option(
    "--recipe",
    "recipe_file",
    type=FILE,
    metavar="FILE",
    help="Replay a recipe that the window saved. INPUT is needed only if the scene has moved.",
)


def chosen_recipe(path: Path, source: Source | None) -> Recipe:
    context = click.get_current_context()
    for option in context.command.params:
        given = context.get_parameter_source(option.name or "") is ParameterSource.COMMANDLINE
        if given and isinstance(option, click.Option) and not option.opts[0].startswith(_BESIDE_A_RECIPE):
            raise InputError(f"{path} already says what {option.opts[0]} would. Leave that option out.")
    recipe = load_recipe(path)
    if source is None:
        return recipe
    return dataclasses.replace(
        recipe, source=dataclasses.replace(recipe.source, paths=source.paths, sample=None)
    )
