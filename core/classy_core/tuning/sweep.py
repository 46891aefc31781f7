"""One method, run with every combination of one or two settings' values, over several seeds."""

import dataclasses
import math
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from classy_core.assess.accuracy import cluster_accuracy, cross_validated_accuracy
from classy_core.display.layers import cluster_index_map
from classy_core.errors import InputError
from classy_core.grouping.palette import cluster_colours
from classy_core.methods.sample import Sample
from classy_core.notes import sort_notes
from classy_core.pipeline.classify import classify, label_clusters
from classy_core.pipeline.config import MAX_SEED, MapConfig, RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import PreparedScene, prepare
from classy_core.progress import Progress, silent, subprogress
from classy_core.run import Run
from classy_core.scene.scene import Scene
from classy_core.scene.threads import raise_if_cancelled
from classy_core.tasks import TaskMap, thread_map
from classy_core.truth.ground_truth import GroundTruth
from classy_core.tuning.axes import Axis
from classy_core.tuning.sweep_data import SweepData, SweepReader
from classy_core.tuning.sweep_result import GridPoint, RunMetrics, SweepResult

MAX_SEEDS = 20
MAX_RUNS = 2000

_READING_SHARE = 0.05


@dataclass(frozen=True)
class Sweep:
    config: RunConfig
    """It holds the first seed, and the values of the settings that are not varied."""
    map_config: MapConfig
    axes: tuple[Axis, ...]
    seed_count: int = 3

    def __post_init__(self) -> None:
        names = [axis.setting.name for axis in self.axes]
        if len(names) not in (1, 2) or len(set(names)) < len(names):
            raise InputError("A sweep varies one setting, or two different ones.")
        if not 0 < self.seed_count <= MAX_SEEDS:
            raise InputError(f"A sweep takes from 1 to {MAX_SEEDS} seeds.")
        if len(self.points) > MAX_RUNS:
            raise InputError(
                f"That is {len(self.points):,} runs, and a sweep makes at most {MAX_RUNS:,}. "
                "Give fewer values or seeds."
            )

    @property
    def seeds(self) -> tuple[int, ...]:
        return tuple((self.config.seed + offset) % (MAX_SEED + 1) for offset in range(self.seed_count))

    @property
    def points(self) -> list[GridPoint]:
        """Seed by seed, so that the whole picture is there early and then firms up."""
        cells = [cell[::-1] for cell in product(*(range(len(axis.values)) for axis in self.axes[::-1]))]
        return [GridPoint(cell, seed) for seed in self.seeds for cell in cells]

    def config_at(self, point: GridPoint) -> RunConfig:
        pairs = zip(self.axes, point.cell, strict=True)
        settings = self.config.settings.changed(
            {axis.setting.name: axis.values[index] for axis, index in pairs}
        )
        return dataclasses.replace(self.config, settings=settings, seed=point.seed)


def run_sweep(
    sweep: Sweep,
    scene: Scene,
    truth: GroundTruth | None = None,
    progress: Progress = silent,
    map_tasks: TaskMap = thread_map,
    watch: Callable[[SweepResult], object] | None = None,
) -> SweepResult:
    """Each run is the one that `classy run` makes with its settings and seed.

    `watch` is given the result so far after every run.
    """
    data_by_seed = _read_data(sweep, scene, truth, subprogress(progress, 0, _READING_SHARE))
    refitted = any(data.reduced for data in data_by_seed.values())
    features = data_by_seed[sweep.seeds[0]].prepared.features
    input_notes = sort_notes([*scene.notes, *features.notes, *(truth.notes if truth else ())])
    result = SweepResult(
        scene.name, scene.is_table, sweep.axes, sweep.seeds, refitted, sweep.map_config.rule, input_notes
    )
    points = sweep.points

    def counting(fraction: float, _: str) -> None:
        done = _READING_SHARE + (1 - _READING_SHARE) * fraction
        progress(done, f"{result.done} of {len(points)} runs done")

    with closing(map_tasks(partial(_measure_run, sweep, data_by_seed), points, counting, "")) as outcomes:
        for point, outcome in zip(points, outcomes, strict=True):
            result = result.including(point, outcome)
            if watch:
                watch(result)
    if not result.outcomes:
        raise InputError(f"No run of the sweep could be made. {result.problems[points[0]]}")
    return result


def _read_data(
    sweep: Sweep, scene: Scene, truth: GroundTruth | None, progress: Progress
) -> dict[int, SweepData]:
    shares = np.linspace(0, 1, len(sweep.seeds) + 2)
    gaps = sweep.config.feature_settings.gap_rule
    reader, data_by_seed = SweepReader(scene, truth, gaps, subprogress(progress, 0, shares[1])), {}
    for number, seed in enumerate(sweep.seeds, 1):
        stretch = subprogress(progress, shares[number], shares[number + 1])
        prepared = prepare(scene, dataclasses.replace(sweep.config, seed=seed), truth, stretch)
        data_by_seed[seed] = reader.read(
            prepared, sweep.config.method.needs_neighbours, subprogress(stretch, 1, 1)
        )
    return data_by_seed


def _measure_run(sweep: Sweep, data_by_seed: Mapping[int, SweepData], point: GridPoint) -> RunMetrics | str:
    """Or why the run could not be made: one combination that a method refuses should not end the rest."""
    method, data = sweep.config.method, data_by_seed[point.seed]
    prepared, accuracy, alone = data.prepared, None, None
    try:
        config, began = sweep.config_at(point), time.perf_counter()
        run = _fit(prepared, prepared.sample, config)
        seconds, result = time.perf_counter() - began, run.latest
        judged = _fit(prepared, data.reduced, config).latest if data.reduced else result
        if data.labelled:
            model = classify(prepared, run).model
            labelling = label_clusters(model, data.labelled, sweep.map_config, progress=_check_cancelled)
            accuracy, alone = cross_validated_accuracy(labelling), cluster_accuracy(labelling)
    except InputError as error:
        return str(error)
    snapshot, held_out = result.snapshot, data.held_out
    likelihood = judged.snapshot.mixture.log_likelihoods(held_out).mean() if len(held_out) else math.nan
    styles = result.styles
    if not prepared.scene.is_table:
        sample = prepared.grouping_sample(neighbours=False)
        styles = styles.with_shades(cluster_colours(snapshot, method.classifier(snapshot), sample), {})
    return RunMetrics(
        clusters=len(snapshot.clusters),
        likelihood=float(likelihood),
        cluster_accuracy=alone.overall if alone else math.nan,
        accuracy=accuracy.overall if accuracy else math.nan,
        basis=accuracy.basis if accuracy else None,
        seconds=seconds,
        evaluation_labels=cluster_index_map(method.classifier(judged.snapshot), data.evaluation.T[:, None])[
            0
        ],
        thumbnail=cluster_index_map(method.classifier(snapshot), data.thumbnail),
        colours=tuple(styles[cluster_id].colour for cluster_id in snapshot.ids),
        warnings=tuple(map(result.styles.render, snapshot.warnings)),
    )


def _fit(prepared: PreparedScene, sample: Sample, config: RunConfig) -> Run:
    # On a copy of the sample, so that no run is timed with what another one cached.
    fresh = dataclasses.replace(prepared, sample=dataclasses.replace(sample))
    return fit(fresh, config, progress=_check_cancelled)


def _check_cancelled(fraction: float, message: str) -> None:
    raise_if_cancelled()
