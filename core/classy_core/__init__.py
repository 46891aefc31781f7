"""Clustering of multispectral scenes with CLASSY and its companion methods."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from classy_core.api import apply_model, cluster_scene, read_truth
    from classy_core.errors import ClassyError
    from classy_core.estimators import Cigscr, Classy, HillSliding, Hisse, Igscr, Isocls, Isodata, KMeans
    from classy_core.models.model import load_model
    from classy_core.scene.reading import read_scene

__version__ = "1.0.0"

__all__ = [
    "Cigscr",
    "Classy",
    "ClassyError",
    "HillSliding",
    "Hisse",
    "Igscr",
    "Isocls",
    "Isodata",
    "KMeans",
    "apply_model",
    "cluster_scene",
    "load_model",
    "read_scene",
    "read_truth",
]

# Names load on first use, so that the window and the command line start fast.
_HOMES = {
    "ClassyError": "errors",
    "load_model": "models.model",
    "read_scene": "scene.reading",
    **dict.fromkeys(("apply_model", "cluster_scene", "read_truth"), "api"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'estimators')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
