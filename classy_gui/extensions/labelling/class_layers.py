"""Puts the class map, its probabilities and the labels on the map."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from PySide6.QtCore import QObject

from classy_core.display import classes as pictures
from classy_core.display.composite import Picture
from classy_core.display.tile_labels import class_labels
from classy_core.display.viewport import Tile
from classy_core.scene.scene import Scene
from classy_core.truth.ground_truth import GroundTruth, TruthClass
from classy_gui.state.app_state import AppState
from classy_gui.state.interaction import MapLayer
from classy_gui.views.map.layers import GROUPS

if TYPE_CHECKING:
    from classy_core.labelling.mapper import ClassMapper

CLASS_MAP, CONFIDENCE, PROBABILITY, LABELS = "classes", "class confidence", "probability", "labels"
_COMPUTED_LAYERS = (CLASS_MAP, CONFIDENCE, PROBABILITY)


class ClassLayers(QObject):
    def __init__(self, state: AppState) -> None:
        super().__init__(state)
        self._state = state
        self._layered: tuple[object, ...] = (None, None, None)
        self._marked: GroundTruth | None = None
        state.labels.changed.connect(self._follow)
        state.map.layer.changed.connect(self._follow)

    def _follow(self) -> None:
        state, labels = self._state, self._state.labels
        if state.map.layer.value in _COMPUTED_LAYERS:
            labels.ask()
        truth, outcome, document = state.truth.value, labels.outcome.value, state.document.value
        # The map paints again whenever a layer is replaced, so those out of sight are left as they are.
        mapper = outcome.mapper if outcome and state.map.layer.value in _COMPUTED_LAYERS else None
        if (truth, mapper, labels.chosen.value) != self._layered:
            self._layered = (truth, mapper, labels.chosen.value)
            layers = (
                _layers(truth, mapper, document.feature_scene, labels.chosen.value)
                if document and truth and truth.classes
                else {}
            )
            others = {k: v for k, v in state.map.layers.value.items() if k not in (*_COMPUTED_LAYERS, LABELS)}
            gone = state.map.layer.value in state.map.layers.value.keys() - {*others, *layers}
            state.map.layers.set({**others, **layers})
            if gone:
                state.map.layer.set(GROUPS)
        self._mark(truth if truth and labels.marked.value and truth.shape[1] > 1 else None)

    def _mark(self, truth: GroundTruth | None) -> None:
        if truth is self._marked:
            return
        self._marked = truth
        if truth is None or not truth.size:
            self._state.tasks.cancel(LABELS)
            self._state.map.set_markers(LABELS, None)
        else:
            self._state.tasks.latest(
                LABELS, partial(pictures.truth_markers, truth), partial(self._state.map.set_markers, LABELS)
            )


def class_layer(mapper: "ClassMapper", features: Scene) -> MapLayer:
    labels, classes = class_labels(mapper, features), mapper.rule.classes
    return MapLayer(
        "Classes",
        lambda tile: pictures.class_picture(labels.of(tile), classes),
        _legend(classes),
        labels=labels,
    )


def _legend(classes: Sequence[TruthClass]) -> tuple[tuple[str, str], ...]:
    return tuple((entry.name, entry.colour) for entry in classes)


def _layers(
    truth: GroundTruth, mapper: "ClassMapper | None", features: Scene, chosen: int | None
) -> dict[str, MapLayer]:
    classes = mapper.rule.classes if mapper else truth.merged.classes
    entry = next((entry for entry in truth.classes if entry.code == chosen), truth.classes[0])
    name, names = entry.group or entry.name, [entry.name for entry in classes]
    probability = _blank
    if mapper and name in names:
        probability = partial(pictures.probability_picture, mapper, names.index(name))
    return {
        CLASS_MAP: class_layer(mapper, features) if mapper else MapLayer("Classes", _blank, _legend(classes)),
        CONFIDENCE: MapLayer(
            "Class confidence",
            partial(pictures.class_confidence_picture, mapper) if mapper else _blank,
            ramp=("0%", "100%"),
        ),
        PROBABILITY: MapLayer(f"Probability of {name}", probability, ramp=("0%", "100%")),
        LABELS: MapLayer(
            "Labelled pixels",
            lambda tile: pictures.truth_picture(truth, tile.viewport),
            _legend(truth.classes),
        ),
    }


def _blank(tile: Tile) -> Picture:
    return np.zeros((*tile.viewport.shape, 4), np.uint8)
