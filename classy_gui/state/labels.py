"""The user's classes, labels and labelling options, and the class map and accuracy that follow from them."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QObject, Signal

from classy_core.arrays import Floats
from classy_core.display.legend import Legend
from classy_core.errors import InputError
from classy_core.labelling.corrections import Correction
from classy_core.pipeline.config import MapConfig
from classy_core.styles import Style
from classy_core.truth.editing import add_class
from classy_core.truth.ground_truth import GroundTruth, TruthClass
from classy_gui.state.document import TruthFiles
from classy_gui.state.observable import Observable
from classy_gui.state.runs import RunEntry
from classy_gui.state.shared import SharedState

if TYPE_CHECKING:
    from classy_gui.state.outcome import LabellingRequest, Outcome

_TASK = "labelling"
_NO_CLASS = Style("no class", "#9a9fa6")


# The fields of a `MapConfig` that hold for every run on the scene.
SCENE_OPTIONS = ("rule", "smoothing", "patch_labels", "prorate")


class LabelController(QObject):
    """The ground truth itself is `AppState.truth`, and manual labels are part of a run's `map_config`."""

    changed = Signal()
    """The outcome changed, or something that it depends on."""

    def __init__(self, state: SharedState) -> None:
        super().__init__(state)
        self._state = state
        self.options = Observable(MapConfig(), self)
        """Only its `SCENE_OPTIONS` count."""
        self.files = Observable(TruthFiles(), self)
        self.marked = Observable(False, self)
        """Whether the labels are drawn on the map."""
        self.by_class = Observable(False, self)
        """Whether the tree and the scatter plot are coloured by class."""
        self.validation: Observable[GroundTruth | None] = Observable(None, self)
        self.outcome: Observable[Outcome | None] = Observable(None, self)
        """The latest, which lags while a newer one is worked out. It is only kept up by `ask`."""
        self.chosen: Observable[int | None] = Observable(None, self)
        """The code of the class that the tools give."""
        self._asked: LabellingRequest | None = None
        self._entry: RunEntry | None = None
        state.document.changed.connect(self._forget)
        state.runs.list_changed.connect(self._follow_run)
        state.truth.changed.connect(self._follow_truth)
        own = (self.options, self.files, self.marked, self.validation, self.outcome, self.chosen)
        for observable in (state.truth, state.view_state, *own):
            observable.changed.connect(self.changed)

    @property
    def truth(self) -> GroundTruth:
        """That of the open scene; an empty one if it has none."""
        truth, document = self._state.truth.value, self._state.document.value
        grid = document.scene.grid if document else None
        return truth or GroundTruth((grid.height, grid.width) if grid else (0, 0))

    @property
    def request(self) -> "LabellingRequest | None":
        """What an outcome is worked out from, for the step on display; None without a run or a class."""
        view_state, truth = self._state.view_state.value, self._state.truth.value
        if view_state is None or truth is None or not truth.classes:
            return None
        from classy_gui.state.outcome import LabellingRequest

        # Colours do not change the classes. Groups do only where they were named by hand, and are smoothed.
        config = dataclasses.replace(view_state.config_on_display, styles={}, palette=None)
        if not (config.manual_labels or config.corrections):
            config = dataclasses.replace(config, groups=None, grouping=None)
        config = self.map_config(config)
        step = (view_state.document, view_state.run, view_state.checkpoint)
        return LabellingRequest(*step, config, truth, self.validation.value, self.files.value)

    @property
    def up_to_date(self) -> bool:
        outcome = self.outcome.value
        return (outcome.request if outcome else None) == self.request

    def ask(self) -> None:
        """Bring `outcome` up to date in the background. Whatever shows it calls this on `changed`."""
        request, before = self.request, self.outcome.value
        if request is None:
            self._forget()
        elif request != self._asked:
            from classy_gui.state.outcome import outcome_of

            self._asked = request
            self._state.tasks.latest(_TASK, partial(outcome_of, request, before), self.outcome.set)

    def map_config(self, of_run: MapConfig) -> MapConfig:
        """A run's config, completed with the scene's options."""
        return dataclasses.replace(
            of_run, **{name: getattr(self.options.value, name) for name in SCENE_OPTIONS}
        )

    def cluster_classes(self) -> dict[int, TruthClass]:
        """The class of each cluster on display that has one: by its name, or else by the latest outcome."""
        outcome, found = self.outcome.value, {}
        if outcome and outcome.result and outcome.result.labelling and self.truth.size:
            rule, ids = outcome.result.labelling.rule, outcome.request.checkpoint.snapshot.ids
            found = {i: rule.classes[k] for i, k in zip(ids, rule.cluster_classes, strict=True) if k >= 0}
        merged, indices = self.truth.merged.classes, self.truth.merged_index
        return found | {
            i: merged[indices[self.truth.index_of(c.code)]] for i, c in self.manual_classes().items()
        }

    def manual_classes(self) -> dict[int, TruthClass]:
        """The class that the analyst gave to each cluster on display, or to the one that it came from."""
        view_state, by_code = self._state.view_state.value, {each.code: each for each in self.truth.classes}
        codes = view_state.manual_codes if view_state else {}
        return {i: by_code[code] for i, code in codes.items() if code in by_code}

    def class_legend(self, selected: Iterable[int] = ()) -> Legend | None:
        """An entry for each cluster, with its class's name and colour. None unless `by_class` is on."""
        view_state = self._state.view_state.value
        if view_state is None or not self.by_class.value or not self.truth.classes:
            return None
        self.ask()
        classes = self.cluster_classes()
        styles = {
            i: Style(classes[i].name, classes[i].colour) if i in classes else _NO_CLASS
            for i in view_state.snapshot.ids
        }
        return Legend.of(
            view_state.snapshot,
            view_state.styles.with_overrides(styles),
            None,
            view_state.hidden,
            set(selected),
        )

    def reset(self, options: MapConfig | None = None, validation: GroundTruth | None = None) -> None:
        """Start afresh, as when another scene or a workspace opens. Not undoable."""
        self._state.tasks.cancel("validation")
        self.options.set(MapConfig(**{name: getattr(options, name) for name in SCENE_OPTIONS if options}))
        self.files.set(TruthFiles())
        self.marked.set(False)
        self.validation.set(validation)

    def choose(self, text: str, **changes: Any) -> None:
        """Change some of the `options`, undoably."""
        self._state.undo.change(text, self.options, dataclasses.replace(self.options.value, **changes))

    def edit(self, text: str, change: Callable[[GroundTruth], GroundTruth]) -> bool:
        """Make one of `truth.editing`'s changes, undoably. False if it was refused or changed nothing."""
        before = self.truth
        try:
            after = change(before)
        except InputError as error:
            self._state.failed.emit(str(error))
            return False
        if after is not before:
            self._state.undo.change(text, self._state.truth, after)
        return after is not before

    def named_classes(self) -> list[TruthClass]:
        """The classes that the analyst has given to a cluster of any run, or to a patch."""
        codes = {
            code for entry in self._state.runs.entries for code in entry.map_config.manual_labels.values()
        }
        codes.update(each.code for entry in self._state.runs.entries for each in entry.map_config.corrections)
        codes.update(*self.options.value.patch_labels.values())
        return [entry for entry in self.truth.classes if entry.code in codes]

    def with_named_classes(self, truth: GroundTruth) -> GroundTruth:
        """With those of `named_classes` that it lacks, so that `replace_truth` loses no name."""
        for entry in self.named_classes():
            if entry.name.casefold() not in (name.casefold() for name in truth.class_names):
                truth = add_class(truth, entry.name, entry.colour)
        return truth

    def replace_truth(
        self, text: str, truth: GroundTruth | None, keep_names: bool = True, **files: Any
    ) -> None:
        """Labels of clusters and patches pass to the class of the same name, if there is one."""
        state, classes = self._state, truth.classes if truth and keep_names else ()
        by_name = {entry.name.casefold(): entry.code for entry in classes}
        codes = {0: 0} | {
            c.code: by_name[key] for c in self.truth.classes if (key := c.name.casefold()) in by_name
        }
        # Names that differ only in letter case must each keep their own class.
        codes |= {c.code: new.code for c in self.truth.classes for new in classes if new.name == c.name}
        patches = {
            pixel: kept
            for pixel, shares in self.options.value.patch_labels.items()
            if (kept := {codes[code]: share for code, share in shares.items() if code in codes})
        }
        old = {entry: entry.map_config for entry in state.runs.entries}
        new = {entry: _with_codes(was, codes) for entry, was in old.items()}
        state.undo.beginMacro(text)
        state.undo.record(text, partial(self._set_map_configs, new), partial(self._set_map_configs, old))
        state.undo.change(text, state.truth, truth)
        self.choose(text, patch_labels=patches)
        state.undo.change(text, self.files, dataclasses.replace(self.files.value, **files))
        state.undo.endMacro()

    def replace_validation(self, text: str, validation: GroundTruth | None, **files: Any) -> None:
        undo = self._state.undo
        undo.beginMacro(text)
        undo.change(text, self.validation, validation)
        undo.change(text, self.files, dataclasses.replace(self.files.value, **files))
        undo.endMacro()

    def label_clusters(self, ids: Iterable[int], code: int) -> None:
        """Give whole clusters a class, whatever the vote; 0 hands them back to it."""
        if view_state := self._state.view_state.value:
            manual = {**view_state.map_config.manual_labels, **dict.fromkeys(ids, code)}
            text = "Label cluster" if code else "Label cluster by vote"
            self._state.runs.configure(text, manual_labels=manual)

    def name_clusters(self, ids: Iterable[int], name: str, outline: Floats | None = None) -> bool:
        """Give clusters the class of this name, which is made if it is new. False if that is refused.

        With an (n, 2) `outline` on the map, only their pixels inside it get the class.
        """
        state, ids, truth = self._state, tuple(ids), self.truth
        if (view_state := state.view_state.value) is None or not ids:
            return False
        # A name in the same letter case comes before one in another.
        known = sorted(
            (c for c in truth.classes if c.name.casefold() == name.casefold()), key=lambda c: c.name != name
        )
        try:
            truth = truth if known else add_class(truth, name)
        except InputError as error:
            state.failed.emit(str(error))
            return False
        code, text = (
            (known or truth.classes[-1:])[0].code,
            "Name clusters" if outline is None else "Correct area",
        )
        state.undo.beginMacro(text)
        state.undo.change(text, state.truth, truth)
        if outline is None:
            self.label_clusters(ids, code)
        else:
            correction = Correction(tuple((round(x, 2), round(y, 2)) for x, y in outline.tolist()), ids, code)
            state.runs.configure(text, corrections=(*view_state.map_config.corrections, correction))
        state.undo.endMacro()
        return True

    def _set_map_configs(self, configs: Mapping[RunEntry, MapConfig]) -> None:
        for entry, map_config in configs.items():
            entry.map_config = map_config
        self._state.runs.moved.emit()

    def _follow_run(self) -> None:
        if self._state.runs.current is not self._entry:
            self._entry = self._state.runs.current
            self._forget()
            self.changed.emit()

    def _follow_truth(self) -> None:
        codes = [entry.code for entry in self.truth.classes]
        if self.chosen.value not in codes:
            self.chosen.set(codes[0] if codes else None)

    def _forget(self) -> None:
        self._state.tasks.cancel(_TASK)
        self._asked = None
        self.outcome.set(None)


def _with_codes(config: MapConfig, codes: Mapping[int, int]) -> MapConfig:
    """With new class codes for the old ones. Labels and corrections of any other class are dropped."""
    return dataclasses.replace(
        config,
        manual_labels={i: codes[code] for i, code in config.manual_labels.items() if code in codes},
        corrections=tuple(
            dataclasses.replace(c, code=codes[c.code]) for c in config.corrections if c.code in codes
        ),
    )
