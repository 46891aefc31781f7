"""Options that commands share. Each decorator adds several, and hands the command one checked value."""

import functools
import inspect
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from classy_core.errors import InputError
from classy_core.methods.base import DEFAULT_PRESET
from classy_core.methods.registry import DEFAULT_METHOD, METHOD_NAMES, get_method
from classy_core.methods.sample import MAX_SAMPLE_SIZE
from classy_core.pipeline.config import MAX_SEED, MIN_SAMPLE_SIZE, RunConfig
from classy_core.presets import load_preset, nearest_preset
from classy_core.scene.features import FEATURE_KINDS, GAP_CHOICES, FeatureSettings
from classy_core.scene.samples import SAMPLE_SCENES
from classy_core.scene.source import BAND_AXES, Area, Source, existing_path, parse_mask_values
from classy_core.tasks.dask_map import open_task_map

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

_MAX_RANGE_LENGTH = 10_000


def option_group(name: str, build: Command, *options: Decorator) -> Decorator:
    """Options whose values go to `build`, by its parameters' names. The command gets the result as `name`."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_value(*arguments: Any, **values: Any) -> Any:
            own = {key: values.pop(key) for key in inspect.signature(build).parameters}
            return command(*arguments, **values, **{name: build(**own)})

        decorated: Command = with_value
        for option in reversed(options):
            decorated = option(decorated)
        return decorated

    return decorate


def assignments(texts: Sequence[str], option: str) -> dict[str, str]:
    """From NAME=VALUE; a hyphen in a name stands for an underscore."""
    pairs = [text.partition("=") for text in texts]
    for name, equals, _ in pairs:
        if not equals:
            raise InputError(f"{option} {name} gives no value. Write it as {option} NAME=VALUE.")
    return {name.strip().replace("-", "_"): value for name, _, value in pairs}


def _parse_list(text: str | None, option: str) -> tuple[int | str, ...] | None:
    """Names, numbers and ranges such as 17-20, with commas between."""
    if text is None:
        return None
    items: list[int | str] = []
    for word in map(str.strip, text.split(",")):
        first, _, last = word.partition("-")
        if not word:
            raise InputError(f"{option} {text!r} has an empty entry. Write it as in {option} 1,2,4-6.")
        if first.isdecimal() and last.isdecimal() and 0 <= int(last) - int(first) < _MAX_RANGE_LENGTH:
            items += range(int(first), int(last) + 1)
        else:
            items.append(int(word) if word.isdecimal() else word)
    return tuple(items)


def _area(area: str | None, area_crs: str | None) -> Area | None:
    if area is None:
        if area_crs:
            raise InputError("--area-crs describes --area, which is missing. Give --area too.")
        return None
    try:
        left, bottom, right, top = map(float, area.split(","))
    except ValueError:
        from classy_core.scene.reading import as_area

        if area_crs or not os.path.exists(area):
            raise InputError(
                f"--area {area} is not four numbers{'' if area_crs else ', and no such file exists'}. "
                "Give LEFT,BOTTOM,RIGHT,TOP, or a polygon file without --area-crs."
            ) from None
        return as_area(area)
    return Area.rectangle(left, bottom, right, top, area_crs)


def _source(
    inputs: tuple[str, ...],
    sample: str | None,
    bands: str | None,
    variables: str | None,
    area: str | None,
    area_crs: str | None,
    mask_clouds: bool,
    nodata: float | None,
    mask: str | None,
    invert_mask: bool,
    mask_values: str | None,
    scale: float | None,
    offset: float | None,
    band_axis: str | None,
    encoding: str | None,
) -> Source | None:
    if inputs and sample:
        raise InputError(f"Both {inputs[0]} and --sample {sample} were given. Give one or the other.")
    if not inputs and not sample:
        return None
    return Source(
        paths=tuple(map(os.path.abspath, inputs)),
        sample=sample,
        bands=_parse_list(bands, "--bands"),
        variables=None if variables is None else tuple(map(str.strip, variables.split(","))),
        area=_area(area, area_crs),
        mask_clouds=mask_clouds,
        nodata=nodata,
        mask=None if mask is None else existing_path(mask),
        invert_mask=invert_mask,
        mask_values=None if mask_values is None else parse_mask_values(mask_values),
        scale=scale,
        offset=offset,
        band_axis=band_axis,
        encoding=encoding,
    )


@functools.wraps(_source)
def _required_source(**values: Any) -> Source:
    return required(_source(**values))


def required(source: Source | None) -> Source:
    if source is None:
        raise InputError("No input was given. Name a scene or a table, or try --sample indian-pines.")
    return source


def _feature_settings(features: str, feature_changes: tuple[str, ...], gaps: str | None) -> FeatureSettings:
    return FeatureSettings(features, gaps=gaps or "auto").changed(
        assignments(feature_changes, "--set-feature")
    )


def _run_config(
    features: str,
    feature_changes: tuple[str, ...],
    gaps: str | None,
    method: str | None,
    preset: str,
    changes: tuple[str, ...],
    seed: int,
    sample_size: int | None,
) -> RunConfig:
    chosen = get_method(method or DEFAULT_METHOD)
    if preset not in chosen.presets and (os.path.exists(preset) or preset.endswith(".json")):
        chosen, settings = load_preset(preset)
        if method not in (None, chosen.name):
            raise InputError(
                f"{preset} holds settings of {chosen.name}, not of {method}. Leave --method out."
            )
        preset = nearest_preset(chosen, settings)
    else:
        settings = chosen.settings(preset)
    settings = settings.changed(assignments(changes, "--set"))
    return RunConfig(
        chosen, settings, preset, seed, _feature_settings(features, feature_changes, gaps), sample_size
    )


def _default_method_config(
    features: str, feature_changes: tuple[str, ...], gaps: str | None, seed: int, sample_size: int | None
) -> RunConfig:
    return _run_config(features, feature_changes, gaps, None, DEFAULT_PRESET, (), seed, sample_size)


_SCENE_OPTIONS = (
    click.argument("inputs", nargs=-1, metavar="INPUT..."),
    click.option(
        "--sample", type=click.Choice(list(SAMPLE_SCENES)), help="A sample scene, in place of INPUT."
    ),
    click.option(
        "--bands", metavar="LIST", help="Bands, or a table's columns, by number or name: 1,2,4-6 or B2,B8A."
    ),
    click.option(
        "--variables", metavar="LIST", help="Variables of a NetCDF, HDF5, Zarr or .mat file, or a sheet."
    ),
    click.option(
        "--area", metavar="BOX|FILE", help="Keep only this area: LEFT,BOTTOM,RIGHT,TOP, or a polygon file."
    ),
    click.option(
        "--area-crs",
        metavar="CRS",
        help="The CRS of the box, such as EPSG:4326, or 'pixels'. [default: the scene's]",
    ),
    click.option("--mask-clouds", is_flag=True, help="Leave out what the product's own mask calls cloud."),
    click.option(
        "--nodata", type=float, metavar="VALUE", help="A fill value that the file does not declare."
    ),
    click.option(
        "--mask", metavar="FILE", help="Keep only where this raster is not 0, or inside these polygons."
    ),
    click.option("--invert-mask", is_flag=True, help="Leave those pixels out instead."),
    click.option("--mask-values", metavar="LIST", help="The mask's values that count, such as 4,5,10-12."),
    click.option(
        "--scale", type=float, metavar="X", help="Values are stored × scale + offset. [default: the file's]"
    ),
    click.option(
        "--offset",
        type=float,
        metavar="X",
        help="The offset, such as -0.1. It is added after scaling. [default: the file's]",
    ),
    click.option(
        "--band-axis", type=click.Choice(BAND_AXES), help="The axis of an array that holds the bands."
    ),
    click.option("--encoding", metavar="NAME", help="The code page of a table, such as cp1250."),
)

scene_options = option_group("source", _required_source, *_SCENE_OPTIONS)
optional_scene_options = option_group("source", _source, *_SCENE_OPTIONS)

gaps_option = click.option(
    "--gaps",
    type=click.Choice(list(GAP_CHOICES)),
    help="Whether a pixel that lacks some bands is classified on the others, or is nodata. "
    "By default, it is classified if fewer than half of the pixels have every band.",
)

_FEATURE_OPTIONS = (
    click.option(
        "--features",
        type=click.Choice(list(FEATURE_KINDS)),
        default="auto",
        show_default=True,
        help="What is clustered.",
    ),
    click.option(
        "--set-feature",
        "feature_changes",
        multiple=True,
        metavar="NAME=VALUE",
        help="A setting of the features: "
        + ", ".join(each.name for each in FeatureSettings.declared()[1:])
        + ".",
    ),
    gaps_option,
)

_METHOD_OPTIONS = (
    click.option(
        "--method",
        type=click.Choice(METHOD_NAMES, case_sensitive=False),
        help=f"The clustering method. [default: {DEFAULT_METHOD}]",
    ),
    click.option(
        "--preset",
        default=DEFAULT_PRESET,
        metavar="NAME|FILE",
        help="One of the method's presets, such as 1978 or nass, or a saved preset file.",
    ),
    click.option(
        "--set", "changes", multiple=True, metavar="NAME=VALUE", help="Change a setting; may be repeated."
    ),
)

_SAMPLE_OPTIONS = (
    click.option(
        "--seed",
        type=click.IntRange(0, MAX_SEED),
        default=0,
        metavar="N",
        show_default=True,
        help="The same seed gives the same result.",
    ),
    click.option(
        "--sample-size",
        type=click.IntRange(MIN_SAMPLE_SIZE, MAX_SAMPLE_SIZE),
        metavar="N",
        help="The number of pixels to fit on. [default: 25,000, or 250,000 for HISSE]",
    ),
)

feature_options = option_group("feature_settings", _feature_settings, *_FEATURE_OPTIONS)
run_options = option_group("config", _run_config, *_FEATURE_OPTIONS, *_METHOD_OPTIONS, *_SAMPLE_OPTIONS)
# For a command whose arguments name the methods.
sample_options = option_group("config", _default_method_config, *_FEATURE_OPTIONS, *_SAMPLE_OPTIONS)


def output_options(command: Command) -> Command:
    folder = click.Path(path_type=Path, readable=False)
    out = click.option(
        "--out", "-o", required=True, type=folder, metavar="DIR", help="The folder to write in."
    )
    overwrite = click.option("--overwrite", is_flag=True, help="Replace an earlier result in that folder.")
    return out(overwrite(command))


def scheduler_option(command: Command) -> Command:
    """The command gets `map_tasks`, connected before it starts so that a wrong address costs no work."""

    @click.option(
        "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster there. [default: this machine]"
    )
    @functools.wraps(command)
    def connected(*arguments: Any, scheduler: str | None, **values: Any) -> Any:
        with open_task_map(scheduler) as map_tasks:
            return command(*arguments, map_tasks=map_tasks, **values)

    return connected
