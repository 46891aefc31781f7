"""Every method by name. A module listed here defines `METHOD` and then appears everywhere."""

from importlib import import_module

from classy_core.errors import InputError
from classy_core.methods.base import AnyMethod

DEFAULT_METHOD = "classy"

_MODULES = {
    "classy": "classy.method",
    "isodata": "isodata",
    "isocls": "isocls",
    "k-means": "kmeans",
    "hill-sliding": "hill_sliding.method",
    "igscr": "igscr",
    "cigscr": "cigscr",
    "hisse": "hisse.method",
}

METHOD_NAMES = tuple(_MODULES)


def get_method(name: str) -> AnyMethod:
    if name not in _MODULES:
        raise InputError(f"There is no method named {name!r}. Choose from: {', '.join(METHOD_NAMES)}.")
    return import_module(f"classy_core.methods.{_MODULES[name]}").METHOD
