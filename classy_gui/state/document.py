"""The open scene and the features that are clustered."""

from dataclasses import dataclass

from classy_core.scene.scene import Scene


@dataclass(frozen=True, eq=False)
class Document:
    scene: Scene
    """The bands as read."""
    feature_scene: Scene
    """The same grid with features for bands: what a snapshot classifies."""
