"""The two configurations: how the clusters are found, and how a map is made from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal, Self

from classy_core.errors import InputError
from classy_core.grouping.groups import Grouping
from classy_core.grouping.mapper import SpatialFilter
from classy_core.labelling.corrections import Correction
from classy_core.methods.base import DEFAULT_PRESET, AnyMethod
from classy_core.methods.registry import DEFAULT_METHOD, get_method
from classy_core.methods.sample import MAX_SAMPLE_SIZE
from classy_core.scene.features import FeatureSettings
from classy_core.scene.scene import Scene
from classy_core.serialization import stored
from classy_core.settings import Setting, Settings
from classy_core.styles import Style

MAX_SEED = 2**32 - 1
MIN_SAMPLE_SIZE = 10
MAX_REFINE_PASSES = 1000
MAX_GROUPS = 10_000


@dataclass(frozen=True)
class RunConfig:
    """Everything that decides the clusters of a scene."""

    method: AnyMethod
    settings: Settings
    preset: str = DEFAULT_PRESET
    """The built-in preset that the settings came from, and that the window resets them to."""
    seed: int = 0
    feature_settings: FeatureSettings = field(default_factory=FeatureSettings)
    sample_size: int | None = None
    """None is the usual size for the method."""
    refine: int = 0
    """The number of EM passes over every pixel of the scene, after the fit on the sample."""

    def __post_init__(self) -> None:
        _validate_integer(self, "seed", 0, MAX_SEED)
        _validate_integer(self, "refine", 0, MAX_REFINE_PASSES)
        if self.sample_size is not None:
            _validate_integer(self, "sample_size", MIN_SAMPLE_SIZE, MAX_SAMPLE_SIZE)

    @classmethod
    def create(
        cls,
        method: AnyMethod | str = DEFAULT_METHOD,
        preset: str = DEFAULT_PRESET,
        changes: Mapping[str, object] | None = None,
        **fields: Any,
    ) -> Self:
        """From a method or its name, a preset and changes to the preset's settings."""
        method = get_method(method) if isinstance(method, str) else method
        return cls(method, method.settings(preset, changes), preset, **fields)


@stored(
    "styles manual_labels rule smoothing patch_labels prorate "
    "grouping palette spatial_filter released_groups corrections",
    groups="group_count",
)
@dataclass(frozen=True)
class MapConfig:
    """Everything that decides the maps, given the clusters and the ground truth."""

    styles: Mapping[int, Style] = field(default_factory=dict)
    """Names and colours that the analyst chose, by cluster id."""
    groups: int | Literal["auto", "default"] | None = None
    """The number of groups; "auto" is the suggested number, and None leaves the clusters ungrouped.

    "default" is for a user who said nothing: a raster gets the suggested groups, a table gets none, and the
    confidence and probabilities describe the clusters.
    """
    manual_labels: Mapping[int, int] = field(default_factory=dict)
    """Class codes that the analyst gave, by cluster id."""
    rule: str = "auto"
    """The rule from clusters to classes; "auto" leaves the choice to cross-validation."""
    smoothing: float | Literal["preserve"] | None = None
    """The width in pixels over which class probabilities are blurred; None leaves it to cross-validation.

    "preserve" smooths the class map as the group map is smoothed, which keeps narrow features.
    """
    patch_labels: Mapping[int, Mapping[int, float]] = field(default_factory=dict)
    """For each labelled patch, by one of its pixels, the share of each class code."""
    prorate: bool = False
    """Whether the area estimate from patches divides the contaminants among the classes."""
    grouping: Grouping | None = None
    """The groups as the analyst edited them. They take the place of `groups`."""
    palette: Literal["spectral", "distinct"] | None = None
    """None is spectral for a raster and distinct for a table."""
    spatial_filter: SpatialFilter = field(default_factory=SpatialFilter)
    released_groups: bool = False
    """Whether clusters are grouped by the rule of version 1 files."""
    corrections: tuple[Correction, ...] = ()
    """Areas in which the analyst gave some clusters another class."""

    def __post_init__(self) -> None:
        if self.groups not in (None, "auto", "default"):
            _validate_integer(self, "groups", 1, MAX_GROUPS)
        if self.smoothing not in (None, "preserve") and not isinstance(self.smoothing, Real):
            raise InputError(f'smoothing must be a width in pixels or "preserve", not {self.smoothing!r}.')
        if self.palette not in (None, "spectral", "distinct"):
            raise InputError(f'palette must be "spectral" or "distinct", not {self.palette!r}.')

    @property
    def requests_groups(self) -> bool:
        """Whether the user asked for groups, as opposed to getting them by default."""
        return self.grouping is not None or self.groups not in (None, "default")

    def makes_groups(self, scene: Scene) -> bool:
        return self.requests_groups or (self.groups == "default" and not scene.is_table)

    def as_released(self) -> Self:
        """With the meaning that it had in a version 1 file."""
        rule = "auto-1" if self.rule == "auto" else self.rule
        return replace(self, rule=rule, released_groups=True, spatial_filter=SpatialFilter(0.0))

    def check_scene(self, scene: Scene) -> None:
        """Refuse now what would otherwise fail after the clustering, or do nothing."""
        spatial = self.spatial_filter
        if not scene.is_table:
            spatial.min_pixels(scene.grid)
        elif spatial.min_area or spatial.strength not in (0, SpatialFilter().strength):
            raise InputError(
                f"{scene.name} is a table, whose rows have no neighbours. "
                "Leave out the smoothing strength and the minimum mapping unit."
            )


def _validate_integer(config: object, name: str, low: int, high: int) -> None:
    value = Setting(name, low, name, "", low, high).validate(getattr(config, name))
    object.__setattr__(config, name, int(value))
