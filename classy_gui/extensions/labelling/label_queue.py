"""The queue of pixels or patches to label: from a sample, from active learning, or from HISSE."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from PySide6.QtCore import QObject, Signal

from classy_core.arrays import Ints
from classy_core.assess.patches import LabellingPatch, Shares, labelling_patches
from classy_core.labelling.active_learning import Suggestion, label_next
from classy_core.labelling.labelled_pixels import read_labelled
from classy_core.methods.snapshot import mention
from classy_core.progress import Progress
from classy_core.truth import editing
from classy_core.truth.designs import next_unlabelled
from classy_core.truth.ground_truth import GroundTruth, SampleDesign
from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import LabellingRequest, Outcome, outcome_of
from classy_gui.state.view_state import ViewState

QueueSource = Literal["sample", "suggestions", "patches"]

_TASK = "label queue"
_SAMPLE_NAMES = {"dot grid": "Dot", "random": "Random pixel", "stratified": "Stratified pixel"}


@dataclass(frozen=True, eq=False)
class QueueItem:
    pixels: Ints
    """Row × width + column, the middle one first."""
    caption: str
    """It may `mention` a cluster."""
    patch: LabellingPatch | None = None


class LabelQueue(QObject):
    moved = Signal()

    def __init__(self, state: AppState, parent: QObject) -> None:
        super().__init__(parent)
        self._state, self._labels = state, state.labels
        self.source: QueueSource = "suggestions"
        self.items: list[QueueItem] = []
        self.position = 0
        self._visited: list[int] = []
        self._made_from: object = None
        state.loader.opened.connect(self._clear)

    @property
    def item(self) -> QueueItem | None:
        return self.items[self.position] if self.position < len(self.items) else None

    @property
    def busy(self) -> bool:
        return self._state.tasks.busy(_TASK)

    def shares(self, item: QueueItem) -> Shares:
        """The item's label, by class code."""
        if item.patch:
            return item.patch.shares(self._labels.options.value.patch_labels)
        truth = self._labels.truth
        index = int(truth.labels_of(item.pixels)[0])
        return {truth.classes[index].code: 1} if index >= 0 else {}

    def unlabelled(self) -> list[int]:
        """The positions of the items without a label."""
        if self.source == "patches" or not self.items:
            return [position for position, item in enumerate(self.items) if not self.shares(item)]
        pixels = np.concatenate([item.pixels for item in self.items])
        return np.flatnonzero(self._labels.truth.labels_of(pixels) < 0).tolist()

    def begin(self, source: QueueSource) -> None:
        if source != self.source or source != "suggestions":
            self._clear()
        self.source = source
        if source == "suggestions":
            self._suggest()
        self.update_items()

    def update_items(self) -> None:
        """List the items again if the sample or the clusters have changed."""
        design, view_state = self._labels.truth.design, self._state.view_state.value
        if self.source == "sample" and design is not self._made_from:
            self._made_from, self._visited = design, []
            self.items = _sample_items(design) if design else []
            self._go(next_unlabelled(self._labels.truth) or 0)
        elif self.source == "patches" and view_state and view_state.checkpoint is not self._made_from:
            self._made_from = view_state.checkpoint
            self._state.tasks.latest(_TASK, partial(_patch_items, view_state), self._set_patches)

    def label(self, shares: Shares) -> None:
        """Label this item and go to the next without a label. Empty shares erase its label instead."""
        if (item := self.item) is None:
            return
        if item.patch:
            changed = item.patch.labelled(self._labels.options.value.patch_labels, shares)
            self._labels.choose("Label patch", patch_labels=changed)
        elif shares:
            [code] = shares
            self._labels.edit("Label pixel", lambda truth: editing.label_pixels(truth, item.pixels, code))
        else:
            self._labels.edit("Erase label", lambda truth: editing.erase_pixels(truth, item.pixels))
        if shares and self.source == "suggestions":
            self._suggest()
        elif shares and (unlabelled := self.unlabelled()):
            self._visited.append(self.position)
            self._go(next((position for position in unlabelled if position > self.position), unlabelled[0]))

    def forward(self) -> None:
        if self.source == "suggestions" and self.position + 1 >= len(self.items):
            self._suggest()
        elif self.items:
            self._visited.append(self.position)
            self._go((self.position + 1) % len(self.items))

    def back(self) -> None:
        if self.source == "suggestions":
            self._state.tasks.cancel(_TASK)
            self._go(max(self.position - 1, 0))
        elif self.items:
            self._go(self._visited.pop() if self._visited else (self.position - 1) % len(self.items))

    def _go(self, position: int) -> None:
        self.position = position
        self.moved.emit()

    def _clear(self) -> None:
        self._state.tasks.cancel(_TASK)
        self.items, self._visited, self._made_from = [], [], None
        self._go(0)

    def _suggest(self) -> None:
        labels, view_state = self._labels, self._state.view_state.value
        if view_state is None or self.busy:
            return
        width = labels.truth.shape[1]
        seen = [divmod(int(item.pixels[0]), width) for item in self.items]
        work = partial(_suggestions, view_state, labels.truth, labels.request, labels.outcome.value, seen)

        def take(found: list[Suggestion]) -> None:
            self.items += [QueueItem(np.array([s.row * width + s.column]), s.reason) for s in found]
            self.moved.emit()

        self._state.tasks.run(_TASK, work, take)
        # Past the last item until the next is found, so that a quick key cannot label the wrong pixel.
        self._go(len(self.items))

    def _set_patches(self, items: list[QueueItem]) -> None:
        here = self.item.pixels[0] if self.item else None
        self.items, self._visited = items, []
        same = [position for position, item in enumerate(items) if item.pixels[0] == here]
        self._go((same or self.unlabelled() or [0])[0])


def _sample_items(design: SampleDesign) -> list[QueueItem]:
    name, count = _SAMPLE_NAMES[design.kind], len(design.pixels)
    return [QueueItem(design.pixels[i : i + 1], f"{name} {i + 1:,} of {count:,}.") for i in range(count)]


def _patch_items(view_state: ViewState) -> list[QueueItem]:
    regions = view_state.method.regions(view_state.snapshot, view_state.sample, view_state.settings)
    patches = labelling_patches(regions, view_state.sample, view_state.document.scene.grid.width)
    return [
        QueueItem(
            p.pixels, f"Patch {i} of {len(patches)}: {len(p.pixels):,} pixels of {mention(p.cluster)}.", p
        )
        for i, p in enumerate(patches, 1)
    ]


def _suggestions(
    view_state: ViewState,
    truth: GroundTruth,
    request: LabellingRequest | None,
    before: Outcome | None,
    seen: list[tuple[int, int]],
    progress: Progress,
) -> list[Suggestion]:
    result = outcome_of(request, before, progress).result if request else None
    labelling = result.labelling if result else None
    labelled = labelling.labelled if labelling else read_labelled(truth, view_state.document.feature_scene)
    rule = labelling.rule if labelling else None
    return label_next(
        labelled,
        view_state.method,
        view_state.snapshot,
        view_state.sample,
        rule,
        skip=seen,
        hierarchy=view_state.hierarchy,
    )
