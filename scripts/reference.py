"""Write the pages of docs/ that follow from the code: `make docs`. A test fails when they are stale."""

import inspect
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import click

import classy_core
from classy_core.api import Result
from classy_core.cli import COMMANDS, group
from classy_core.estimators import Estimator
from classy_core.methods.registry import METHOD_NAMES, get_method
from classy_core.models.model import Model
from classy_core.scene.features import FeatureSettings
from classy_core.scene.scene import Band, Scene
from classy_core.settings import Setting, Settings, Value
from classy_core.survey.settings import SurveySettings
from classy_core.truth.ground_truth import GroundTruth

DOCS = Path(__file__).resolve().parents[1] / "docs"
_PUBLIC_SURFACE = DOCS.parent / "tests" / "fixtures" / "public-surface.json"
# What the public functions return, by the names that the public surface lists their members under.
_RETURNED = {"scene": Scene, "band": Band, "truth": GroundTruth, "result": Result, "model": Model}
_GENERATED = "<!-- Written by scripts/reference.py; change the code, then run `make docs`. -->"
# Options that several commands take are listed once, under these topics. The rest stay with their commands.
_OPTION_TOPICS = {
    "Input": "sample bands variables area area-crs mask-clouds nodata mask invert-mask mask-values "
    "scale offset band-axis encoding",
    "Features": "features set-feature gaps",
    "Method": "method preset set seed sample-size",
    "Ground truth": "truth truth-field truth-layer truth-encoding no-truth truth-sampling "
    "group-classes rule smoothing",
    "Output": "out overwrite confidence probabilities polygons polygon-maps",
    "General": "scheduler quiet verbose help",
}

Entry = tuple[str, str, str]
"""The name, type and description of a parameter or attribute."""


def pages() -> dict[str, str]:
    return {
        name: re.sub(r"\n{3,}", "\n\n", "\n".join([_GENERATED, *lines])).rstrip() + "\n"
        for name, lines in {
            "settings.md": _settings_page(),
            "commands.md": _commands_page(),
            "api.md": _api_page(),
        }.items()
    }


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Without its empty columns, and nothing if there are no rows."""
    kept = [index for index in range(len(titles)) if any(row[index] for row in rows)]
    if kept:
        for row in (titles, ["---"] * len(titles), *rows):
            yield "| " + " | ".join(row[index].replace("|", "\\|") for index in kept) + " |"
        yield ""


def _link(heading: str) -> str:
    return f"[{heading}](#{re.sub(r'[^a-z0-9_ -]', '', heading.lower()).replace(' ', '-')})"


def _code_list(names: Iterable[str]) -> str:
    return " and ".join(", ".join(f"`{name}`" for name in names).rsplit(", ", 1))


def _settings_page() -> Iterator[str]:
    methods = [get_method(name) for name in METHOD_NAMES]
    titles = [*(method.title for method in methods), "Features", "Crop-area survey"]
    yield "# Settings\n"
    yield "Give a setting as `--set NAME=VALUE`, or as a keyword of an estimator. The window shows it under"
    yield "the label in bold. A preset's cell is empty if it has the default value. Paper is the value that"
    yield "the method's paper prints. The allowed values are in brackets, with decimals if they need not be"
    yield "whole numbers.\n"
    yield " · ".join(map(_link, titles)) + "\n"
    explained: dict[tuple[str, str], str] = {}
    for method in methods:
        yield f"## {method.title}\n"
        yield from _settings_tables(method.title, method.presets, explained)
    yield "## Features\n\nGive these with `--set-feature`.\n"
    yield from _settings_tables("Features", {"default": FeatureSettings()}, explained)
    yield "## Crop-area survey\n\nGive these with `--set-survey`.\n"
    yield from _settings_tables("Crop-area survey", {"default": SurveySettings()}, explained)


def _settings_tables(
    title: str, presets: Mapping[str, Settings], explained: dict[tuple[str, str], str]
) -> Iterator[str]:
    """A long list gets a table for each group. `explained` remembers where each help text was first given."""
    default, *others = presets.values()
    declared = default.declared()
    tables: dict[str, list[list[str]]] = {}
    for setting in declared:
        first = explained.setdefault((setting.name, setting.help), title)
        meaning = setting.help if first == title else f"See {_link(first)}."
        value = _value(default, setting.name)
        values = [_value(preset, setting.name) for preset in others]
        tables.setdefault(setting.group if len(declared) > 20 else "", []).append(
            [
                f"`{setting.name}`",
                f"**{setting.label}.** {meaning}{_allowed(setting)}",
                value,
                *("" if each == value else each for each in values),
                _shown(setting.paper),
            ]
        )
    for group_title, rows in tables.items():
        if group_title:
            yield f"### {group_title}\n"
        names = (f"`{name}`" for name in list(presets)[1:])
        yield from _table(["Setting", "Meaning", "Default", *names, "Paper"], rows)


def _value(settings: Settings, name: str) -> str:
    return "unused" if name in settings.unused() else _shown(getattr(settings, name))


def _shown(value: Value | None) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _allowed(setting: Setting) -> str:
    if isinstance(setting.default, bool):
        return ""
    if isinstance(setting.default, str):
        return f" [{', '.join(setting.choices)}]"
    kind = type(setting.default)
    return f" [{kind(setting.low)}–{kind(setting.high)}]"


def _commands_page() -> Iterator[str]:
    root = click.Context(group, info_name="classy", **group.context_settings)
    contexts = {}
    for name in COMMANDS:
        command = group.get_command(root, name)
        assert command is not None
        contexts[name] = click.Context(command, root, name)
    options = {name: _options(context) for name, context in contexts.items()}
    # Commands share an option only if they describe it alike. `run` has them all.
    topics = {
        topic: [options["run"][flag] for flag in flags.split()] for topic, flags in _OPTION_TOPICS.items()
    }
    takers = {
        row: [name for name, own in options.items() if row in own.values()]
        for rows in topics.values()
        for row in rows
    }
    yield "# Commands\n"
    yield "Each command lists its own options, and links to those that it shares with others. `--help` prints"
    yield "all the options of one command. [Work without the window](scripting.md) has examples.\n"
    yield " · ".join(_link(f"classy {name}") for name in COMMANDS) + "\n"
    for name, context in contexts.items():
        usage = " ".join(context.command.collect_usage_pieces(context))
        description = inspect.cleandoc(context.command.help or "")
        yield f"## classy {name}\n\n```text\nclassy {name} {usage}\n```\n"
        yield re.sub(r"(?m)^Try: (.*)", r"Try `\1`.", description) + "\n"
        yield from _table(["Option", "Meaning"], [row for row in options[name].values() if row not in takers])
        shared = (topic for topic, rows in topics.items() if any(name in takers[row] for row in rows))
        yield f"Shared options: {', '.join(map(_link, shared))}.\n"
    for topic, rows in topics.items():
        yield f"## {topic}\n"
        by_commands: dict[str, list[tuple[str, str]]] = {}
        for row in rows:
            by_commands.setdefault(_commands(takers[row]), []).append(row)
        for commands, own in by_commands.items():
            yield f"For {commands}:\n"
            yield from _table(["Option", "Meaning"], own)


def _commands(names: Sequence[str]) -> str:
    others = [name for name in COMMANDS if name not in names]
    if len(others) > 2:
        return _code_list(names)
    return f"all commands except {_code_list(others)}" if others else "all commands"


def _options(context: click.Context) -> dict[str, tuple[str, str]]:
    """A table row for each option, by its long name."""
    rows = {}
    for option in context.command.get_params(context):
        if isinstance(option, click.Option) and (record := option.get_help_record(context)):
            usage, text = record
            # A list of choices is too wide for the first column.
            if found := re.fullmatch(r"(.*) \[(.*)\]", usage):
                usage, text = f"{found[1]} NAME", f"{text} [choices: {found[2].replace('|', ', ')}]"
            text = " ".join(text.split()).replace("] [", "; ")
            text = text.replace("<=x<=", " to ").replace("x>=", "at least ")
            text = re.sub(r"--\w[\w-]*", r"`\g<0>`", text)
            rows[max(option.opts, key=len).lstrip("-")] = (f"`{usage}`", text)
    return rows


def _api_page() -> Iterator[str]:
    public = {name: getattr(classy_core, name) for name in ("Classy", *classy_core.__all__)}
    functions = {name: value for name, value in public.items() if inspect.isfunction(value)}
    members: dict[str, list[str]] = {}
    for entry in sorted(json.loads(_PUBLIC_SURFACE.read_text())):
        if found := re.fullmatch(r"(\w+)\.(\w+)\(\)", entry):
            members.setdefault(found[1], []).append(found[2])
    titles = [*functions, *(kind.__name__ for kind in _RETURNED.values()), "Estimators", "ClassyError"]
    yield "# Python reference\n"
    yield "Look up the public names of `classy_core` here."
    yield "[Work without the window](scripting.md#use-python) has examples.\n"
    yield " · ".join(map(_link, titles)) + "\n"
    for name, function in functions.items():
        yield from _documented(f"## {name}", function)
    for name, kind in _RETURNED.items():
        yield from _documented(f"## {kind.__name__}", kind)
        yield from _methods([(f"{name}.", getattr(kind, member)) for member in members.get(name, ())])
    estimators = {name: kind for name, kind in public.items() if Estimator in getattr(kind, "__mro__", ())}
    yield from _estimators(estimators, members)
    yield from _documented("## ClassyError", classy_core.ClassyError)


def _estimators(estimators: Mapping[str, type], members: Mapping[str, list[str]]) -> Iterator[str]:
    """What all estimators share, and then what only some have. The first has nothing of its own."""
    settings = {setting.name for name in METHOD_NAMES for setting in get_method(name).settings().declared()}
    owners: dict[str, list[str]] = {}
    entries: dict[str, Entry] = {}
    methods: dict[Callable[..., object], list[str]] = {}
    for name, kind in estimators.items():
        for entry in (*_entries(kind, "Parameters"), *_entries(kind, "Attributes")):
            if entry[0] not in settings:
                entries.setdefault(entry[0], entry)
                owners.setdefault(entry[0], []).append(name)
        for member in members[name]:
            methods.setdefault(getattr(kind, member), []).append(name)
    yield f"## Estimators\n\nThere is an estimator for each method: {_code_list(estimators)}."
    yield "Each takes its method's [settings](settings.md) as keyword arguments, and has these members.\n"
    rows = []
    for name, kind_text, text in entries.values():
        only = "" if len(owners[name]) == len(estimators) else f" Only for {_code_list(owners[name])}."
        # The choices of a preset differ between the methods.
        rows.append((name, "str" if name == "preset" else kind_text, text + only))
    yield from _entry_table("Argument or attribute", rows)
    first = next(iter(estimators))
    yield from _methods(
        [(f"{'estimator' if first in names else '/'.join(names)}.", each) for each, names in methods.items()]
    )


def _methods(methods: Sequence[tuple[str, Callable[..., object]]]) -> Iterator[str]:
    """Each method, with a prefix to its name. Parameters that several of them have are given first."""
    parameters = [entry for _, method in methods for entry in _entries(method, "Parameters")]
    uses = Counter(name for name, _, _ in parameters)
    shared: dict[str, Entry] = {}
    for entry, count in Counter(parameters).most_common():
        undescribed = any(name == entry[0] and not text for name, _, text in parameters)
        if entry[2] and uses[entry[0]] > 1 and (count > 1 or undescribed):
            shared.setdefault(entry[0], entry)
    if shared:
        yield "The methods below share these parameters:\n"
        yield from _entry_list(shared.values())
    for prefix, method in methods:
        yield from _documented(f"### `{prefix}{method.__name__}{_signature(method)}`", method, shared)


def _signature(method: Callable[..., object]) -> str:
    """With its defaults, but without `self` and the annotations."""
    _, *parameters = inspect.signature(method).parameters.values()
    text = str(inspect.Signature([each.replace(annotation=each.empty) for each in parameters]))
    return re.sub(r"<function .*?>", "...", text)


def _documented(heading: str, value: object, shared: Mapping[str, Entry] | None = None) -> Iterator[str]:
    """A NumPy-style docstring as Markdown, without its examples. A method leaves out `shared` parameters."""
    sections = _sections(value)
    yield f"{heading}\n\n{sections['']}\n"
    parameters = _entries(value, "Parameters")
    if shared is None:
        yield from _entry_table("Parameter", parameters)
        yield from _entry_table("Attribute", _entries(value, "Attributes"))
    else:
        yield from _entry_list(
            e for e in parameters if e[0] not in shared or e[2] not in ("", shared[e[0]][2])
        )
    for title in ("Returns", "Yields"):
        for head, kind, text in _entries(value, title):
            yield f"{title} `{kind or head}`. {text}".rstrip() + "\n"
    for head, _, text in _entries(value, "Raises"):
        yield f"Raises `{head}` {text[:1].lower()}{text[1:]}\n"
    if "Notes" in sections:
        yield sections["Notes"] + "\n"


def _sections(value: object) -> dict[str, str]:
    parts = re.split(r"(?m)^(\w[\w ]*)\n-+\n", (inspect.getdoc(value) or "").replace("``", "`"))
    return {title: text.strip() for title, text in zip(["", *parts[1::2]], parts[::2], strict=True)}


def _entries(value: object, section: str) -> list[Entry]:
    found = re.findall(r"(?m)^(\S.*?)(?: : (.*))?$((?:\n(?: .*|$))*)", _sections(value).get(section, ""))
    return [(name, kind, " ".join(text.split())) for name, kind, text in found]


def _entry_list(entries: Iterable[Entry]) -> Iterator[str]:
    """Without the defaults, which a method's heading gives."""
    for name, kind, text in entries:
        kind = re.sub(r", (optional|default.*)", "", kind)
        yield f"- `{name}`{f' ({kind})' if kind else ''}: {text}"
    yield ""


def _entry_table(title: str, entries: Sequence[Entry]) -> Iterator[str]:
    return _table([title, "Type", "Meaning"], [(f"`{name}`", *rest) for name, *rest in entries])


if __name__ == "__main__":
    for name, text in pages().items():
        (DOCS / name).write_text(text, encoding="utf-8")
