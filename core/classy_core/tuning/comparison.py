"""Two results on one scene: where their maps agree, how their settings differ and how they score."""

import dataclasses
import math
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.assess.accuracy import Accuracy, cluster_accuracy, cross_validated_accuracy
from classy_core.assess.validity import Validity, validity
from classy_core.display.composite import Picture
from classy_core.display.layers import cluster_index_map
from classy_core.display.legend import Legend
from classy_core.errors import InputError
from classy_core.labelling.labelled_pixels import read_labelled
from classy_core.labelling.votes import contingency_table
from classy_core.models.model import Model
from classy_core.notes import Notes, sort_notes
from classy_core.pipeline.classify import label_clusters
from classy_core.pipeline.config import MapConfig
from classy_core.pipeline.result import Result
from classy_core.progress import Progress, silent, subprogress
from classy_core.replay.recipe import manual_steps
from classy_core.scene.features import FeatureScene
from classy_core.scene.sampling import sample_pixels, values_at
from classy_core.scene.scene import Scene, Window
from classy_core.scene.threads import raise_if_cancelled
from classy_core.tasks import PicklableScene, TaskMap, thread_map
from classy_core.text import pluralize
from classy_core.truth.ground_truth import GroundTruth
from classy_core.tuning.agreement import agreement_levels, colourize, match_clusters, matched_colours
from classy_core.tuning.sweep_data import EVALUATION_SEED

# By `agreement.MATCHED`, `NESTED` and `DIFFERENT`.
AGREEMENT_NAMES = ("Same cluster", "Finer or coarser", "Different")
AGREEMENT_COLOURS = ("#c9ced6", "#f0b429", "#b3123c")

_MAX_SAMPLE, _MAX_VALUES = 200_000, 6_000_000
_MAX_SCORED = 25_000
_MIN_HELD_OUT = 500


@dataclass(frozen=True, eq=False)
class Side:
    """A named result. Its groups, if they were asked for, are compared as its clusters."""

    name: str
    result: Result

    @property
    def model(self) -> Model:
        return self.result.model

    @property
    def scene(self) -> Scene:
        return self.result.scene

    @property
    def history(self) -> str:
        """What its settings do not tell, such as manual steps."""
        if (run := self.result.run) is None:
            return ""
        manual = len(manual_steps(run.checkpoints))
        facts = (
            pluralize(manual, "manual step") if manual else "",
            "" if run.finished else f"at step {run.latest.snapshot.step}",
        )
        return ", ".join(filter(None, facts))

    @cached_property
    def legend(self) -> Legend:
        model = self.model
        return Legend.of(model.snapshot, model.styles, model.grouping if model.groups_requested else None)

    def entries(self, bands: Floats) -> Ints:
        """For a (bands, height, width) block, each pixel's index in the legend; -1 for nodata."""
        return _entries(self.model, self.legend.entry_index, bands)


@dataclass(frozen=True, eq=False)
class Scores:
    likelihood: float
    validity: Validity
    cluster_accuracy: Accuracy | None
    """Cross-validated, of the clusters alone."""
    accuracy: Accuracy | None


@dataclass(frozen=True, eq=False)
class Comparison:
    sides: tuple[Side, Side]
    table: Ints
    """Pixels by [the first's cluster, the second's]."""
    whole: bool
    """Whether the table counts every pixel, or a sample."""
    scores: tuple[Scores, Scores]
    held_out: bool
    """Whether neither fit saw the pixels of the likelihoods."""
    same_features: bool
    input_notes: Notes
    """On the scene and the ground truth."""

    @cached_property
    def partners(self) -> Ints:
        return match_clusters(self.table)

    @cached_property
    def kinds(self) -> Ints:
        return agreement_levels(self.table, self.partners)

    @property
    def kind_shares(self) -> Floats:
        return np.bincount(self.kinds.ravel(), self.table.ravel(), len(AGREEMENT_NAMES)) / self.table.sum()

    @cached_property
    def colours(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Of each side's clusters; the second's are matched to the first's."""
        own = tuple(entry.colour for entry in self.sides[0].legend.entries)
        return own, matched_colours(self.table, self.partners, own)

    def cluster_picture(self, side: int, entries: Ints) -> Picture:
        return colourize(entries, self.colours[side])

    def disagreement_picture(self, first: Ints, second: Ints) -> Picture:
        kinds = np.where((first < 0) | (second < 0), -1, self.kinds[first, second])
        return colourize(kinds, AGREEMENT_COLOURS)


def compare(
    first: Side,
    second: Side,
    truth: GroundTruth | None = None,
    config: MapConfig | None = None,
    progress: Progress = silent,
    map_tasks: TaskMap | None = thread_map,
) -> Comparison:
    """Without `map_tasks` a large scene's table is counted on a sample, which is quick."""
    sides = (first, second)
    if first.scene.grid != second.scene.grid:
        raise InputError(f"{first.name} and {second.name} do not cover the same pixels. Give one scene.")
    positions, bands, whole = _sample_both(sides, subprogress(progress, 0, 0.15))
    entries = [side.entries(own.T[:, None])[0] for side, own in zip(sides, bands, strict=True)]
    usable = np.flatnonzero((entries[0] >= 0) & (entries[1] >= 0))
    if not len(usable):
        raise InputError(f"No pixel is valid for both {first.name} and {second.name}. Check their masks.")
    shape = (len(first.legend.entries), len(second.legend.entries))
    table = contingency_table(entries[0], entries[1], shape)
    if map_tasks and not whole:
        table, whole = _whole_table(sides, subprogress(progress, 0.15, 0.7), map_tasks), True

    unseen = usable[_unseen(sides, positions[usable])]
    held_out = len(unseen) >= _MIN_HELD_OUT
    scored = unseen if held_out else usable
    scored = scored[:: math.ceil(len(scored) / _MAX_SCORED)]
    features = [side.model.features(own[scored]) for side, own in zip(sides, bands, strict=True)]
    scores = [
        Scores(
            float(side.model.snapshot.mixture.log_likelihoods(features[index]).mean()),
            validity(features[0], entries[index][scored].astype(np.intp), shape[index]),
            *_accuracies(
                side,
                truth,
                config or MapConfig(),
                subprogress(progress, 0.7 + index * 0.15, 0.85 + index * 0.15),
            ),
        )
        for index, side in enumerate(sides)
    ]
    own_notes = (note for side in sides for note in (*side.scene.notes, *side.model.features.notes))
    notes = sort_notes([*own_notes, *(truth.notes if truth else ())])
    return Comparison(sides, table, whole, (scores[0], scores[1]), held_out, _same_units(*features), notes)


def _sample_both(sides: tuple[Side, Side], progress: Progress) -> tuple[Ints, list[Floats], bool]:
    """Pixels' positions, their values as each side reads them, and whether they are all that there are."""
    first, second = (side.scene for side in sides)
    size = min(_MAX_SAMPLE, _MAX_VALUES // max(len(first.bands), len(second.bands)))
    gaps = sides[0].model.features.gaps_in_force
    sample = sample_pixels(first, size, EVALUATION_SEED, subprogress(progress, 0, 0.5), gaps)
    assert sample.positions is not None
    rest = subprogress(progress, 0.5, 1)
    other = sample.pixels if second is first else values_at(second, sample.positions, rest)
    return sample.positions, [sample.pixels, other], sample.size == sample.population


def _unseen(sides: tuple[Side, Side], positions: Ints) -> Ints:
    width = sides[0].scene.grid.width
    seen = [
        run.sample.positions @ [width, 1]
        for side in sides
        if (run := side.result.run) and run.sample.positions is not None
    ]
    known = len(seen) == len(sides)
    return np.flatnonzero(~np.isin(positions @ [width, 1], np.concatenate(seen)) if known else [])


def _same_units(first: Floats, second: Floats) -> bool:
    """Whether one is the other shifted and turned, as are two seeds' principal components, nearly."""
    if first.shape != second.shape:
        return False
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    scale = np.where(second.std(axis=0) > 0, second.std(axis=0), 1)
    matrix = np.linalg.lstsq(first, second)[0]
    close = np.abs((first @ matrix - second) / scale).mean() < 0.02
    return bool(np.allclose(first, second) or (close and abs(np.linalg.slogdet(matrix)[1]) < 0.01))


def _accuracies(
    side: Side, truth: GroundTruth | None, config: MapConfig, progress: Progress
) -> tuple[Accuracy | None, Accuracy | None]:
    if truth is None or not truth.size:
        return None, None
    model = side.model
    labelled = read_labelled(truth, FeatureScene(side.scene, model.features), subprogress(progress, 0, 0.3))
    labelling = label_clusters(model, labelled, config, progress=subprogress(progress, 0.3, 1))
    return cluster_accuracy(labelling), cross_validated_accuracy(labelling)


_Mapper = tuple[PicklableScene, Model, Ints]


def _whole_table(sides: tuple[Side, Side], progress: Progress, map_tasks: TaskMap) -> Ints:
    scenes = {id(side.scene): PicklableScene(side.scene) for side in sides}
    first, second = (
        (scenes[id(side.scene)], dataclasses.replace(side.model, class_rule=None), side.legend.entry_index)
        for side in sides
    )
    pixels = min(1 << 19, _MAX_VALUES // max(len(side.scene.bands) for side in sides))
    task, windows = partial(_block_table, first, second), list(sides[0].scene.blocks(pixels))
    with closing(map_tasks(task, windows, progress, "Comparing the maps")) as tables:
        return sum(tables, np.zeros([len(side.legend.entries) for side in sides], np.int64))


def _block_table(first: _Mapper, second: _Mapper, window: Window) -> Ints:
    bands = first[0].scene.read(window)
    ours = _entries(*first[1:], bands)
    raise_if_cancelled()
    theirs = _entries(*second[1:], bands if second[0] is first[0] else second[0].scene.read(window))
    return contingency_table(ours, theirs, (first[2].max() + 1, second[2].max() + 1))


def _entries(model: Model, entry_of_place: Ints, bands: Floats) -> Ints:
    labels = cluster_index_map(model.classifier, model.features.transform_block(bands))
    return np.append(entry_of_place, -1).astype(np.int16).take(labels)
