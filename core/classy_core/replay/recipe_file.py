"""Writes and reads recipe files."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from classy_core.methods.registry import get_method
from classy_core.methods.snapshot import Snapshot
from classy_core.models.model import check_colours, check_snapshot
from classy_core.pipeline.config import MapConfig
from classy_core.replay.recipe import LabelledSample, ManualStep, Recipe, SavedClusters, run_config
from classy_core.scene.features import FeatureSettings
from classy_core.scene.source import Source, relinked
from classy_core.serialization import decode, encode
from classy_core.storage import reading_document, write_document
from classy_core.truth.ground_truth import GroundTruth
from classy_core.version import __version__

_KIND, _VERSION = "recipe", 2


def save_recipe(path: str | Path, recipe: Recipe) -> None:
    body = {
        "written_by": f"CLASSY {__version__}",
        "source": recipe.source.to_json(),
        "features": recipe.config.feature_settings.to_dict(),
        "method": recipe.config.method.name,
        "settings": recipe.config.settings.to_dict(),
        "seed": int(recipe.config.seed),
        "sample_size": recipe.config.sample_size,
        "fingerprint": recipe.fingerprint,
        "steps": encode(recipe.steps, tuple[ManualStep, ...]),
        "finishing": encode(recipe.map_config),
        "shares": list(recipe.shares),
        "start": encode(recipe.start),
        "guidance": encode(recipe.labelled_sample),
        "truth": encode(recipe.truth),
    }
    body |= {"digest": _digest(body), "clusters": encode(recipe.saved)}
    write_document(path, _KIND, _VERSION, body, indent=None)


def load_recipe(path: str | Path, inputs: Sequence[str] = ()) -> Recipe:
    """`inputs` say where the scene is now. Without them, a moved file is looked for beside the recipe."""
    with reading_document(path, _KIND, _VERSION) as plain:
        method, source = get_method(plain["method"]), Source.from_json(plain["source"])
        map_config = decode(MapConfig, plain["finishing"])
        recipe = Recipe(
            source=source,
            config=run_config(
                method,
                method.settings().from_stored(plain["settings"]),
                decode(int, plain["seed"]),
                FeatureSettings.from_stored(plain["features"]),
                _optional(int, plain["sample_size"]),
            ),
            fingerprint=decode(str, plain["fingerprint"]),
            labelled_sample=_optional(LabelledSample, plain["guidance"]),
            start=_optional(Snapshot, plain["start"]),
            steps=decode(tuple[ManualStep, ...], plain["steps"]),
            shares=decode(tuple[float, ...], plain["shares"]),
            map_config=map_config.as_released() if plain["version"] == 1 else map_config,
            truth=_truth(plain["truth"]),
            saved=_optional(SavedClusters, plain["clusters"])
            if plain.get("digest") == _digest(plain)
            else None,
        )
        _check_consistent(recipe)
    return dataclasses.replace(recipe, source=relinked(source, path, inputs))


def _digest(plain: Mapping[str, Any]) -> str:
    """A hash of what decides the clusters. Someone who edits these entries wants a new result."""
    keys = ("features", "method", "settings", "seed", "sample_size", "steps", "start", "guidance")
    return hashlib.sha256(json.dumps([plain[key] for key in keys], sort_keys=True).encode()).hexdigest()[:16]


def _optional(kind: type, plain: Any) -> Any:
    return None if plain is None else decode(kind, plain)


def _truth(plain: Any) -> GroundTruth | None:
    """`decode` passes over entries that it does not know, and `from_dict` checks the rest."""
    return None if plain is None else GroundTruth.from_dict(decode(GroundTruth, plain).to_dict())


def _check_consistent(recipe: Recipe) -> None:
    for step in recipe.steps:
        recipe.config.settings.changed(step.changes)
    shares = (share for label in recipe.map_config.patch_labels.values() for share in label.values())
    if not all(0 < share < np.inf for share in shares):
        raise ValueError("a share of a patch's label is out of range")
    check_colours(recipe.map_config.styles.values())
    if not recipe.config.method.uses_labels if recipe.labelled_sample else recipe.config.method.needs_labels:
        raise ValueError("its labels do not fit its method")
    if (labelled := recipe.labelled_sample) and not (
        labelled.pixels.ndim == 1
        and labelled.labels.shape == labelled.pixels.shape
        and -1 <= labelled.labels.min() <= labelled.labels.max() < len(labelled.class_names)
    ):
        raise ValueError("its labels do not fit its sample")
    if saved := recipe.saved:
        if not 0 <= len(saved.snapshots) - len(recipe.steps) <= 1 or min(s.step for s in saved.snapshots) < 0:
            raise ValueError("its saved clusters do not fit its steps")
        check_colours(saved.styles.by_id.values())
        for snapshot in saved.snapshots:
            check_snapshot(snapshot, snapshot.mixture.means.shape[1])
    if recipe.map_config.grouping:
        grouping = recipe.map_config.grouping
        grouping.check([i for group in grouping.groups for i in group.clusters])
    if recipe.start and recipe.start.step:
        raise ValueError("its start is not step 0")
    if recipe.start:
        check_snapshot(recipe.start, recipe.start.mixture.means.shape[1])
