"""A sample's scatter plot, frame after frame, repeating no work that an earlier frame has done."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.display import projections
from classy_core.display.cloud import (
    MOST_MATRIX_FEATURES,
    Cloud,
    Extent,
    cells_of,
    density_picture,
    dithered,
    matrix_cloud,
    projected_cloud,
)
from classy_core.display.composite import Picture
from classy_core.display.legend import Legend
from classy_core.display.projections import Projection, choose
from classy_core.methods.base import Classifier
from classy_core.methods.snapshot import Snapshot

T = TypeVar("T")

# So few points are drawn one by one instead.
_FEW_POINTS = 2500


@dataclass(frozen=True)
class Plane:
    kind: Literal["pair", "separating", "matrix", "components"] = "pair"
    axes: tuple[int, ...] = (0, 1)
    """Of a pair: features, then principal components, counted on."""


@dataclass(frozen=True, eq=False)
class Request:
    snapshot: Snapshot
    classifier: Classifier
    legend: Legend
    plane: Plane
    size: tuple[float, float]
    """Height and width on screen."""
    extent: Extent | None = None
    """None for the whole cloud."""
    lassoed: Ints | None = None
    """Rows of the sample."""
    guests: Floats | None = None
    """(n, features) more lassoed pixels, which are not in the sample."""


@dataclass(frozen=True, eq=False)
class Frame:
    request: Request
    cloud: Cloud
    extent: Extent
    places: Ints
    """(points,) each point's cluster."""
    raised: Mask | None
    """(points,) those that are selected, if any are."""
    picture: Picture | None


class Plotter:
    """Shows every `stride`th pixel. For one thread at a time."""

    def __init__(self, pixels: Floats, names: tuple[str, ...], stride: int = 1) -> None:
        self.stride = stride
        self._all, self._pixels, self._names = pixels, pixels[::stride], names
        self._kept: dict[str, tuple[Hashable, Any]] = {}
        self._separating: Projection | None = None

    def frame(self, request: Request, like: Cloud | None = None) -> Frame:
        """`like` is another plotter's cloud for the same request, whose plane is then used as it is."""
        moving = (request.snapshot, request.legend.entry_of_place.tobytes(), like)
        plane = (request.plane, moving if request.plane.kind == "separating" else None)
        cloud = self._keep("cloud", plane, lambda: self._cloud(request, like))
        assigned = self._keep("places", request.snapshot, lambda: request.classifier.assign(self._pixels))
        places = assigned[cloud.rows] if cloud.tiles else assigned
        extent, raised = request.extent or (like or cloud).extent, self._raised(request, cloud, places)
        if len(places) <= _FEW_POINTS and request.guests is None:
            return Frame(request, cloud, extent, places, raised, None)
        return Frame(
            request, cloud, extent, places, raised, self._picture(request, cloud, extent, places, raised)
        )

    def _picture(
        self, request: Request, cloud: Cloud, extent: Extent, places: Ints, raised: Mask | None
    ) -> Picture:
        # Zooming in leaves fewer points in view, which may then be larger.
        in_view = len(places) * min(1.0, _area(extent) / _area(cloud.extent))
        grain = float(np.clip(np.sqrt(request.size[0] * request.size[1] / max(in_view, 1)) * 0.85, 1, 3.5))
        shape = (max(1, round(request.size[0] / grain)), max(1, round(request.size[1] / grain)))
        cells = self._keep("cells", (cloud, extent, shape), lambda: cells_of(cloud.positions, extent, shape))
        if request.guests is not None and raised is not None and len(self._names) > 1:
            guests = np.hstack([projection.of(request.guests) for projection in cloud.projections])
            theirs = np.tile(request.classifier.assign(request.guests), len(cloud.projections))
            cells, places = np.append(cells, cells_of(guests, extent, shape)), np.append(places, theirs)
            raised = np.append(raised, np.ones(len(theirs), bool))
        return density_picture(cells, shape, places, request.legend.colours(), raised)

    def _raised(self, request: Request, cloud: Cloud, places: Ints) -> Mask | None:
        if request.lassoed is None and not request.legend.any_selected:
            return None
        raised = np.isin(np.arange(len(request.snapshot.clusters)), request.legend.selected_places())[places]
        if request.lassoed is not None:
            lassoed = np.zeros(len(self._all), bool)
            lassoed[request.lassoed] = True
            raised |= lassoed[:: self.stride][cloud.rows]
        return raised

    def _cloud(self, request: Request, like: Cloud | None) -> Cloud:
        kind, count = request.plane.kind, len(self._names)
        features = projections.feature_axes(self._names)
        if count == 1:
            return projected_cloud(self._dithered, features)
        if kind == "separating":
            found = (
                like.projections[0]
                if like
                else projections.best_separating(request.legend.mixture, self._separating)
            )
            self._separating = found
            return projected_cloud(self._dithered, found)
        if kind == "matrix":
            spread = np.unique(np.linspace(0, count - 1, MOST_MATRIX_FEATURES).round().astype(int))
            return matrix_cloud(self._dithered, choose([features], spread.tolist()))
        if kind == "components":
            return matrix_cloud(self._dithered, choose([self._components], range(min(count, 4))))
        return projected_cloud(self._dithered, choose([features, self._components], request.plane.axes))

    @cached_property
    def _dithered(self) -> Floats:
        return dithered(self._pixels)

    @cached_property
    def _components(self) -> Projection:
        return projections.principal_axes(self._all)

    def _keep(self, name: str, key: Hashable, build: Callable[[], T]) -> T:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = (key, build())
        return self._kept[name][1]


def _area(extent: Extent) -> float:
    return abs((extent.right - extent.left) * (extent.top - extent.bottom))
