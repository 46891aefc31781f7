"""Loads a workspace: validates the whole file, and then relinks its scenes."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.methods.base import AnyMethod
from classy_core.methods.edits import Edit
from classy_core.methods.registry import get_method
from classy_core.methods.sample import MAX_SAMPLE_SIZE, Sample
from classy_core.methods.snapshot import Snapshot
from classy_core.models.model import check_colours, check_snapshot
from classy_core.pipeline.config import MapConfig
from classy_core.pipeline.prepare import PreparedScene
from classy_core.progress import Progress, silent, subprogress
from classy_core.run import Checkpoint, Run
from classy_core.scene.features import FeatureScene, FeatureSettings, FeatureTransform
from classy_core.scene.scene import ArrayScene, Scene
from classy_core.scene.source import Source, is_network_path
from classy_core.serialization import decode
from classy_core.styles import Styles
from classy_core.truth.ground_truth import MAX_PIXELS, GroundTruth
from classy_core.workspace.archive import Archive, open_archive
from classy_core.workspace.contents import RunDetails, SavedRun, Workspace
from classy_core.workspace.relinking import FileLocation, LinkedScene, SceneLink, SceneRecord, relink_scene

T = TypeVar("T")

# For each entry of a covariance matrix: "0.0," in each of 1,000 clusters.
_DIAGONAL_BYTES = 4000


@dataclass(frozen=True, eq=False)
class _SavedSample:
    """A sample as it was stored, before its scene is opened."""

    scene: int
    feature_settings: FeatureSettings
    features: FeatureTransform
    sample: Sample
    observed_pixels: Floats
    sample_size: int | None
    outdated: bool

    def on(self, scene: Scene) -> PreparedScene:
        features = self.feature_settings, self.features, FeatureScene(scene, self.features)
        return PreparedScene(scene, *features, self.sample, self.observed_pixels, self.sample_size)


def load_workspace(
    path: str | Path,
    scene_at: str | Path | None = None,
    folders: Sequence[str | Path] = (),
    progress: Progress = silent,
) -> Workspace:
    """Raises `SceneNotFound` if the scene is not at its old path, nor nearby, nor in one of `folders`.

    `scene_at` says where the scene is now: its file, one of its files, or its folder.
    """
    with open_archive(path) as (index, archive):
        records = [decode(SceneRecord, entry) for entry in index["scenes"]]
        samples = [_read_sample(i, entry, archive, records) for i, entry in enumerate(index["samples"])]
        links = [_scene_link(i, each, records[i], archive, samples) for i, each in enumerate(index["scenes"])]
        run_samples = [_item(samples, entry["sample"]) for entry in index["runs"]]
        reading = subprogress(progress, 0, 0.6)
        runs = list(_read_runs(archive, index["runs"], [each.sample for each in run_samples], reading))
        current = None if index["current"] is None else _item(range(len(runs)), index["current"])
        on_display = samples[0]
        truth, validation = (_read_truth(index[role], role, archive) for role in ("truth", "validation"))
        if truth and any(truth.shape != record.grid.whole[2:] for record in records):
            raise ValueError("its labels do not fit its scene")
        files = decode(dict[str, FileLocation], index["files"])
        choices = dict(index["choices"].items())

    base, hint = Path(os.path.abspath(path)).parent, Path(os.path.abspath(scene_at)) if scene_at else None
    searched, rest = [Path(folder) for folder in folders], subprogress(progress, 0.6, 1)
    linked = [s if isinstance(s, LinkedScene) else relink_scene(s, base, hint, searched, rest) for s in links]
    prepared = {each: each.on(linked[each.scene].scene) for each in samples}
    scene_dirs = [Path(file).parent for each in linked for file in each.scene.files[:1]]
    if validation and (design := validation.design) and design.strata_file:
        strata_file = FileLocation.of([design.strata_file], base).relink(base, scene_dirs)
        validation = dataclasses.replace(
            validation, design=dataclasses.replace(design, strata_file=strata_file)
        )
    return Workspace(
        prepared[on_display],
        tuple(SavedRun(prepared[stored], *run) for stored, run in zip(run_samples, runs, strict=True)),
        current,
        truth,
        validation,
        {role: location.relink(base, scene_dirs) for role, location in files.items()},
        choices,
        frozenset(prepared[each] for each in samples if each.outdated or linked[each.scene].change),
        tuple({f"The scene had moved, and was found at {s.moved_to}." for s in linked if s.moved_to}),
        tuple(_change_warning(each) for each in linked if each.change)[:1],
    )


def _change_warning(linked: LinkedScene) -> str:
    return (
        f"{linked.scene.name} has changed since the workspace was saved: {linked.change}.\n\n"
        "The runs and labels are kept, and the runs continue with the pixels that they sampled. Maps and "
        "exports use the changed scene. To cluster the changed scene, start a new run."
    )


def _item(items: Sequence[T], index: Any) -> T:
    if decode(int, index) not in range(len(items)):
        raise ValueError("it refers to a scene, sample or run that it does not hold")
    return items[index]


def _scene_link(
    number: int, entry: Any, record: SceneRecord, archive: Archive, samples: Sequence[_SavedSample]
) -> LinkedScene | SceneLink:
    source = None if entry["source"] is None else Source.from_json(entry["source"])
    if record.location:
        link = SceneLink(record, record.location, source or Source(), np.empty((0, 2), int), np.empty((0, 0)))
        for each in samples:
            if each.scene == number and not each.outdated and each.sample.positions is not None:
                return dataclasses.replace(link, positions=each.sample.positions, pixels=each.observed_pixels)
        return link
    kind = np.float32 if entry["type"] == "float32" else np.float64
    shape = (len(record.bands), record.grid.height, record.grid.width)
    cube = archive.array(f"scenes/{number}/pixels.npy.gz", kind, shape)
    if cube.shape != shape or not cube.size:
        raise ValueError("a scene's pixels do not fit its grid")
    scene = ArrayScene(record.name, cube, record.bands, record.grid, record.is_table)
    scene.notes, scene.offer = record.notes, record.offer
    # Without a source it cannot be read again, and so a mask on a server is never contacted.
    is_local = source is not None and not is_network_path(source.mask or "")
    scene.source = dataclasses.replace(source, paths=()) if source and is_local else None
    return LinkedScene(scene)


def _read_sample(number: int, entry: Any, archive: Archive, records: Sequence[SceneRecord]) -> _SavedSample:
    def part(name: str, dtype: Any, *columns: int) -> Any:
        return archive.array(f"samples/{number}/{name}.npy.gz", dtype, (pixel_count, *columns))

    record, features = _item(records, entry["scene"]), FeatureTransform.from_dict(entry["features"])
    pixel_count = min(record.grid.height * record.grid.width, MAX_SAMPLE_SIZE + MAX_PIXELS)
    bands = part("bands", np.float64, len(record.bands))
    sample = Sample(
        bands
        if features.is_identity and not features.imputer
        else part("features", np.float64, len(features.names)),
        decode(int, entry["seed"]),
        part("positions", np.int64, 2) if entry["has_positions"] else None,
        part("labels", np.int64) if entry["has_labels"] else None,
        decode(tuple[str, ...], entry["class_names"]),
        features.names,
        None if entry["population"] is None else decode(int, entry["population"]),
    )
    settings = FeatureSettings.from_stored(entry["feature_settings"], ignore_unknown=True)
    size = None if entry.get("sample_size") is None else decode(int, entry["sample_size"])
    outdated = decode(bool, entry["outdated"])
    stored = _SavedSample(entry["scene"], settings, features, sample, bands, size, outdated)
    _check_sample(stored, record)
    return stored


def _check_sample(stored: _SavedSample, record: SceneRecord) -> None:
    sample, size, bands = stored.sample, stored.sample.size, len(record.bands)
    shapes = (sample.dimensions, stored.observed_pixels.shape, len(stored.features.inputs))
    if stored.sample_size is not None and not 0 < stored.sample_size <= MAX_SAMPLE_SIZE:
        raise ValueError("a sample's size is out of range")
    if not size or shapes != (len(stored.features.names), (size, bands), bands):
        raise ValueError("a sample does not fit its scene")
    bands_finite = np.isfinite(stored.features.expected_bands(stored.observed_pixels)).all()
    if not (np.isfinite(sample.pixels).all() and bands_finite) or sample.seed < 0:
        raise ValueError("a sample holds an impossible value")
    positions, labels, limits = sample.positions, sample.labels, (record.grid.height, record.grid.width)
    if positions is not None and (positions.shape != (size, 2) or not _in_range(positions, 0, limits)):
        raise ValueError("a sample lies outside its scene")
    if labels is not None and (len(labels) != size or not _in_range(labels, -1, len(sample.class_names))):
        raise ValueError("a sample's label has no class")


def _in_range(values: Ints, low: int, end: int | tuple[int, int]) -> bool:
    return bool(((values >= low) & (values < end)).all())


def _read_truth(entry: Any, folder: str, archive: Archive) -> GroundTruth | None:
    if entry is None:
        return None
    names, (height, width) = ("pixels", "labels", "fields"), decode(tuple[int, int], entry["shape"])
    arrays = {name: archive.array(f"{folder}/{name}.npy.gz", np.int64, (height * width,)) for name in names}
    return GroundTruth.from_dict(decode(GroundTruth, entry).to_dict() | arrays)


def _read_runs(
    archive: Archive, entries: Sequence[Mapping[str, Any]], samples: Sequence[Sample], progress: Progress
) -> Iterator[tuple[Run, RunDetails]]:
    """Branches share their common checkpoints, as they did before saving."""
    count = len({number for entry in entries for number in entry["moments"]})
    read: dict[tuple[int, str, Sample], Checkpoint] = {}
    for index, (entry, sample) in enumerate(zip(entries, samples, strict=True)):
        method, details = get_method(entry["method"]), _run_details(entry)
        checkpoints: list[Checkpoint] = []
        for number in decode(tuple[int, ...], entry["moments"]):
            if (key := (number, method.name, sample)) not in read:
                progress(min(len(read) / count, 1), "History")
                document = archive.json(f"moments/{number}.json.gz", _DIAGONAL_BYTES * sample.dimensions**2)
                read[key] = _checkpoint(document, method, sample, checkpoints[-1] if checkpoints else None)
            checkpoints.append(read[key])
        _check_run(checkpoints, details, index)
        if details.preset not in method.presets:
            raise ValueError(f"{method.title} has no preset named {details.preset!r:.40}")
        yield Run(method, sample, checkpoints), details


def _run_details(entry: Mapping[str, Any]) -> RunDetails:
    details = decode(RunDetails, entry)
    if "map_config" in entry:
        return details
    # Version 1 kept these three beside the run's name.
    released = {key: entry[key] for key in ("styles", "group_count") if key in entry}
    config = decode(MapConfig, released | {"manual_labels": entry.get("manual", {})})
    return dataclasses.replace(details, map_config=config.as_released())


def _checkpoint(document: Any, method: AnyMethod, sample: Sample, previous: Checkpoint | None) -> Checkpoint:
    values, styles = (previous.settings.to_dict(), previous.styles) if previous else ({}, Styles())
    snapshot, new = decode(Snapshot, document["snapshot"]), decode(Styles, document["styles"]).by_id
    check_snapshot(snapshot, sample.dimensions)
    check_colours(new.values())
    settings = method.settings().from_stored(values | document["settings"], ignore_unknown=True)
    edit = None if document["edit"] is None else decode(Edit, document["edit"])
    return Checkpoint(snapshot, settings, styles.with_overrides(new) if new else styles, edit)


def _check_run(checkpoints: Sequence[Checkpoint], details: RunDetails, index: int) -> None:
    steps = range(len(checkpoints))
    if [checkpoint.snapshot.step for checkpoint in checkpoints] != list(steps):
        raise ValueError("a run's steps are out of order")
    if details.step not in steps or details.branched_at not in steps:
        raise ValueError("a run refers to a step that it does not have")
    if details.parent is not None and details.parent not in range(index):
        raise ValueError("a run branches from one that is not there")
    if grouping := details.map_config.grouping:
        grouping.check(list(grouping.leaders))
    check_colours(details.map_config.styles.values())
