"""Files that are whole or absent, and values as versioned JSON that reads back exactly."""

import collections.abc
import dataclasses
import json
import math
import os
import re
import secrets
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from classy_core import __version__
from classy_core.errors import InputError

T = TypeVar("T")

_LARGEST_DOCUMENT = 1 << 30
_NON_FINITE = ("nan", "inf", "-inf")
_SYMPTOMS_OF_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


@contextmanager
def writing(path: str | Path) -> Iterator[None]:
    """Turn the system's refusal to write `path` into a message with the remedy."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} could not be written: {error.strerror or error}. "
            "Check that the folder exists, that you may write there and that the disk has room."
        ) from error


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """A temporary path to write. It becomes `path` only if the block ends well."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".classy-{secrets.token_hex(4)}{target.suffix}")
    try:
        with writing(path):
            # A rename would replace even a file that its owner has protected.
            if target.is_file() and not os.access(target, os.W_OK):
                raise PermissionError("it is read-only")
            yield draft
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            if target.is_file():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: str | Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_document(
    path: str | Path, kind: str, version: int, body: Mapping[str, Any], indent: int | None = 1
) -> None:
    """Write plain values (see `encode`) as a JSON file that says what it is, such as a "model"."""
    document = {"format": f"classy-{kind}", "version": version, **body}
    write_text(path, json.dumps(document, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def reading_document(path: str | Path, kind: str, version: int) -> AbstractContextManager[dict[str, Any]]:
    """`understanding` for a JSON file."""
    return understanding(_parsed(Path(path), kind), path, kind, version)


@contextmanager
def understanding(document: Any, path: str | Path, kind: str, version: int) -> Iterator[dict[str, Any]]:
    """The parsed document, if its version is `version` or older. Failing to make sense of it inside
    the block (a missing key, a wrong type or shape) is reported as damage.
    """
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"classy-{kind}":
        other = isinstance(found, str) and found.startswith("classy-") and found.removeprefix("classy-")
        what = f"a CLASSY {other}, not a {kind}" if other else f"not a CLASSY {kind}"
        raise InputError(f"{path} is {what}. Choose a {kind} file that CLASSY saved.")
    written = document.get("version")
    if type(written) is not int or written < 1:
        raise damaged(path, kind, "it has no version number")
    if written > version:
        raise InputError(
            f"{path} was written by a newer CLASSY (format {written}; this one reads up to {version}). "
            "Upgrade CLASSY to open it."
        )
    try:
        yield document
    except _SYMPTOMS_OF_DAMAGE as error:
        cause = f"the entry {error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".?")
        # A later release may add a method or a setting without changing the format.
        if _release(document.get("written_by")) > _release(__version__):
            raise InputError(
                f"{path} was written by a newer CLASSY, and this one ({__version__}) cannot use it: {cause}. "
                "Upgrade CLASSY to open it."
            ) from error
        raise damaged(path, kind, cause) from error


def _release(text: object) -> list[int]:
    return [int(number) for number in re.findall("[0-9]{1,9}", str(text))[:3]]


def encode(value: Any, kind: Any = None) -> Any:
    """`value` as plain JSON values, guided by its type `kind`; a dataclass needs none.

    Dataclasses, named tuples, tuples, mappings, float and integer arrays, paths and optional values are
    understood. Under `Any`, as in `Snapshot.state`, the types are recorded beside the values.
    """
    kind = _without_none(kind or value.__class__)
    origin = get_origin(kind) or kind
    if value is None:
        return None
    if fields := _fields(kind):
        return {name: encode(getattr(value, name), hint) for name, hint in fields.items()}
    if origin is np.ndarray:
        return _listed(np.asarray(value))
    if origin in (tuple, list, frozenset) and get_args(kind):
        items = sorted(value) if origin is frozenset else value
        return [encode(item, hint) for item, hint in zip(items, _item_types(kind, len(items)), strict=True)]
    if origin in (dict, collections.abc.Mapping) and get_args(kind):
        return {str(key): encode(item, get_args(kind)[1]) for key, item in value.items()}
    if kind is float:
        return float(value) if math.isfinite(value) else str(float(value))
    if kind in (int, bool, str):
        return kind(value)
    return str(value) if isinstance(value, Path) else _tagged(value)


def decode(kind: type[T], plain: Any) -> T:
    """The value that `encode` was given. Unknown entries are ignored; missing ones take their defaults."""
    return _decoded(kind, plain)


def _decoded(kind: Any, plain: Any) -> Any:
    if plain is None and NoneType in get_args(kind):
        return None
    kind = _without_none(kind)
    origin = get_origin(kind) or kind
    if fields := _fields(kind):
        known = _checked(plain, dict).keys() & fields.keys()
        return kind(**{name: _decoded(fields[name], plain[name]) for name in known})
    if origin is np.ndarray:
        dtype = "int64" if "integer" in str(kind) else "bool" if "bool" in str(kind) else "float64"
        return np.array(_checked(plain, list), dtype)
    if origin in (tuple, list, frozenset) and get_args(kind):
        hints = _item_types(kind, len(_checked(plain, list)))
        return origin(_decoded(hint, item) for hint, item in zip(hints, plain, strict=True))
    if origin in (dict, collections.abc.Mapping) and get_args(kind):
        key_type, item_type = get_args(kind)
        return {key_type(key): _decoded(item_type, item) for key, item in _checked(plain, dict).items()}
    if origin is Literal and plain not in get_args(kind):
        raise ValueError(f"{plain!r:.40} is not one of {get_args(kind)}")
    if kind is float:
        return float(plain if plain in _NON_FINITE else _checked(plain, int, float))
    if kind in (int, bool, str):
        return _checked(plain, kind)
    return Path(_checked(plain, str)) if kind is Path else _untagged(plain)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return {"$array": _listed(value.ravel()), "type": value.dtype.name, "shape": list(value.shape)}
    if isinstance(value, np.generic):
        return _tagged(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": [_tagged(item) for item in value]}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        return {"$pairs": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(f"A {type(value).__name__} cannot be stored.")


def _untagged(plain: Any) -> Any:
    match plain:
        case {"$array": list(values), "type": str(name), "shape": list(shape)}:
            if np.dtype(name).kind not in "biuf":
                raise ValueError(f"{name!r:.40} is not a type of number")
            return np.array(values, name).reshape(shape)
        case {"$float": str(text)}:
            return float(text)
        case {"$tuple": list(items)}:
            return tuple(_untagged(item) for item in items)
        case {"$pairs": list(pairs)}:
            return {_untagged(key): _untagged(item) for key, item in pairs}
        case dict():
            return {key: _untagged(item) for key, item in plain.items()}
        case list():
            return [_untagged(item) for item in plain]
    return plain


def _listed(array: Any) -> Any:
    """Nested lists, with text for the numbers that JSON lacks."""
    finite = np.isfinite(array)
    if finite.all():
        return array.tolist()
    mixed = array.astype(object)
    mixed[~finite] = [str(float(value)) for value in array[~finite]]
    return mixed.tolist()


@cache
def _fields(kind: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind) if field.init]
    else:
        names = list(getattr(kind, "_fields", ()))
    hints = get_type_hints(kind) if names else {}
    return {name: hints[name] for name in names}


@cache
def _without_none(kind: Any) -> Any:
    if get_origin(kind) not in (Union, UnionType):
        return kind
    others = [member for member in get_args(kind) if member is not NoneType]
    return others[0] if len(others) == 1 else Any


def _item_types(kind: Any, count: int) -> tuple[Any, ...]:
    hints = get_args(kind)
    return hints if get_origin(kind) is tuple and Ellipsis not in hints else hints[:1] * count


def _checked(plain: Any, *kinds: type) -> Any:
    if type(plain) not in kinds:
        raise TypeError(f"{plain!r:.40} stands where a value of type {kinds[-1].__name__} belongs")
    return plain


def _parsed(path: Path, kind: str) -> Any:
    try:
        with path.open("rb") as file:
            start = file.read(256)
            too_large = os.fstat(file.fileno()).st_size > _LARGEST_DOCUMENT
            if too_large or start.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] not in (b"{", b""):
                return None
            return json.loads(start + file.read())
    except OSError as error:
        raise InputError(
            f"{path} could not be read: {error.strerror or error}. Check the path of the {kind} file."
        ) from error
    except (ValueError, RecursionError) as error:
        raise damaged(path, kind, "it is cut short or is not valid JSON") from error


def damaged(path: str | Path, kind: str, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Restore it from a copy, or save the {kind} again.")
