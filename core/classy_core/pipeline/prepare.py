"""The first step of the pipeline: draw the sample and fit the features."""

import dataclasses
import logging
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.grouping.neighbours import GroupingSample, sample_for_grouping
from classy_core.methods.base import AnyMethod
from classy_core.methods.imputation import impute
from classy_core.methods.outliers import Fill, find_fill, find_outliers
from classy_core.methods.sample import Sample
from classy_core.models.model import Model
from classy_core.notes import guess
from classy_core.pipeline.config import RunConfig
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.feature_fitting import KEEP_OUTLIERS, fit_features
from classy_core.scene.features import FeatureScene, FeatureSettings, FeatureTransform
from classy_core.scene.sampling import (
    is_slow_to_sample,
    sample_overview,
    sample_pixels,
    sample_tiles,
    values_at,
)
from classy_core.scene.scene import Scene
from classy_core.truth.ground_truth import GroundTruth

_log = logging.getLogger(__name__)

# About one LACIE segment (196 × 117 pixels), the size of scene that CLASSY was made for.
SAMPLE_SIZE = 25_000
# A method that works on patches of neighbouring pixels gets ten times as many, in whole tiles.
TILED_SAMPLE_SIZE = 250_000
# Our conventions for labelled pixels. They join the sample, but must not outnumber the random pixels.
_MAX_LABELLED_SHARE = 0.4
_MIN_PIXELS_PER_CLASS = 100
# A method that only starts from labelled pixels needs few of them.
_SEED_PIXELS = 250


@dataclass(frozen=True, eq=False)
class PreparedScene:
    """A scene with its feature transform and the sample to fit on."""

    scene: Scene
    feature_settings: FeatureSettings
    features: FeatureTransform
    feature_scene: Scene
    sample: Sample
    """Its pixels are in features."""
    observed_pixels: Floats
    """(n, bands) the same pixels as they were read, with NaN for missing bands."""
    sample_size: int | None = None
    """As it was asked for; None is the method's usual size."""
    _grouping_samples: dict[bool, GroupingSample] = dataclasses.field(
        default_factory=dict, init=False, repr=False
    )

    def grouping_sample(self, progress: Progress = silent, neighbours: bool = True) -> GroupingSample:
        """The sample with neighbours of its pixels, which are read once. Without them, nothing is read."""
        if neighbours not in self._grouping_samples:
            self._grouping_samples[neighbours] = sample_for_grouping(
                self.scene, self.feature_scene, self.sample, self.band_pixels, progress, neighbours
            )
        return self._grouping_samples[neighbours]

    @cached_property
    def band_pixels(self) -> Floats:
        """(n, bands) the same pixels, with missing bands completed as they are in the sample."""
        return self.features.completed_bands(self.observed_pixels, self.sample.pixels)


def prepare(
    scene: Scene, config: RunConfig, truth: GroundTruth | None = None, progress: Progress = silent
) -> PreparedScene:
    """Draw the sample and fit the features. A method sees `truth` only if it uses labels."""
    method, seed, sample_size = config.method, config.seed, config.sample_size
    _check_suitable(scene, method, truth)
    scattered_size = SAMPLE_SIZE if method.needs_neighbours else sample_size or SAMPLE_SIZE
    rest = subprogress(progress, 0.5, 1)
    first = subprogress(progress, 0, 0.5) if method.needs_neighbours or method.uses_labels else progress
    settings = config.feature_settings
    # Always from scattered pixels, so that every method clusters the same features.
    drawn, features = sample_and_fit(scene, settings, scattered_size, seed, first)
    masked = _without_fill(scene, features.fill)
    if method.needs_neighbours:
        drawn = sample_tiles(masked, sample_size or TILED_SAMPLE_SIZE, seed, rest, features.gaps_in_force)
    if method.uses_labels and truth is not None and truth.size:
        limit = (
            int(_MAX_LABELLED_SHARE * max(drawn.size, SAMPLE_SIZE)) if method.needs_labels else _SEED_PIXELS
        )
        drawn = _with_labels(drawn, masked, truth.merged, limit, rest)
    _log.info(
        "Sampled %d pixels of %s with seed %d; features: %s", drawn.size, scene.name, seed, features.names
    )
    return _prepared(scene, settings, features, drawn, sample_size)


def sample_and_fit(
    scene: Scene, settings: FeatureSettings, size: int, seed: int = 0, progress: Progress = silent
) -> tuple[Sample, FeatureTransform]:
    """Scattered pixels in the scene's bands, without fill, and the features fitted to them."""
    drawn = sample_pixels(scene, size, seed, progress, settings.gap_rule)
    if not (fill := _find_fill(drawn, scene, settings)):
        return drawn, fit_features(drawn.pixels, scene, settings)
    drawn = sample_pixels(
        _without_fill(scene, fill), size, seed, subprogress(progress, 1, 1), settings.gap_rule
    )
    features = fit_features(drawn.pixels, scene, settings)
    note = guess(f"Taken as an undeclared fill value, and so as nodata: {fill}.", KEEP_OUTLIERS)
    return drawn, dataclasses.replace(features, fill=fill, notes=(*features.notes, note))


def prepare_preview(scene: Scene, feature_settings: FeatureSettings) -> PreparedScene | None:
    """From the overviews, to cluster while `prepare` is at work; None if that will not take long."""
    slow = is_slow_to_sample(scene)
    drawn = sample_overview(scene, SAMPLE_SIZE, gaps=feature_settings.gap_rule) if slow else None
    # Overviews mix an undeclared fill with the pixels beside it.
    if drawn is None or _find_fill(drawn, scene, feature_settings):
        return None
    return _prepared(scene, feature_settings, fit_features(drawn.pixels, scene, feature_settings), drawn)


def prepare_for_model(model: Model, scene: Scene, progress: Progress = silent) -> PreparedScene:
    """Another scene in the model's own features, to look at."""
    masked, rule = _without_fill(scene, model.features.fill), model.features.gaps_in_force
    drawn = sample_overview(masked, SAMPLE_SIZE, model.seed, rule) if is_slow_to_sample(scene) else None
    drawn = drawn or sample_pixels(masked, SAMPLE_SIZE, model.seed, progress, rule)
    return _prepared(scene, FeatureSettings(), model.features, drawn)


def with_positions(prepared: PreparedScene, given: Sample, progress: Progress = silent) -> PreparedScene:
    """With the sample that an earlier `prepare` ended with, of which `given` has the positions and labels."""
    assert given.positions is not None
    values = values_at(_without_fill(prepared.scene, prepared.features.fill), given.positions, progress)
    sample = dataclasses.replace(given, pixels=impute(prepared.features(values), given.seed))
    return dataclasses.replace(prepared, sample=sample, observed_pixels=values)


def _find_fill(drawn: Sample, scene: Scene, settings: FeatureSettings) -> Fill:
    """A nodata value of NaN is the user's way to say that the scene has no fill."""
    declared_none = scene.source and math.isnan(scene.source.nodata or 0)
    return find_fill(drawn.pixels) if settings.exclude_outliers and not declared_none else Fill()


def _without_fill(scene: Scene, fill: Fill) -> Scene:
    bands = FeatureTransform.identity([band.name for band in scene.bands])
    return FeatureScene(scene, dataclasses.replace(bands, fill=fill)) if fill else scene


def _prepared(
    scene: Scene,
    settings: FeatureSettings,
    features: FeatureTransform,
    drawn: Sample,
    size: int | None = None,
) -> PreparedScene:
    """`drawn` is in the bands. Its outliers go, and so do its pixels without features."""
    pixels = features(drawn.pixels)
    kept = np.asarray(np.isfinite(pixels).all(axis=1))
    if not kept.any():
        raise InputError(f"No pixel of {scene.name} has a value in every feature. Choose other features.")
    if settings.exclude_outliers:
        kept[kept] = ~find_outliers(drawn.pixels[kept])
    drawn = drawn.subset(kept)
    # From the kept pixels alone, as in `with_positions`, so that both draw the same values.
    pixels = impute(pixels if kept.all() else features(drawn.pixels), drawn.seed)
    sample = dataclasses.replace(drawn, pixels=pixels, feature_names=features.names)
    return PreparedScene(scene, settings, features, FeatureScene(scene, features), sample, drawn.pixels, size)


def _check_suitable(scene: Scene, method: AnyMethod, truth: GroundTruth | None) -> None:
    if method.needs_neighbours and scene.is_table:
        raise InputError(
            f"{method.title} groups neighbouring pixels, and the rows of {scene.name} have no neighbours. "
            "Choose another method for a table."
        )
    if method.needs_labels and (truth is None or not truth.size):
        raise InputError(
            f"{method.title} learns from labelled pixels, and {scene.name} has none. "
            "Give ground truth (--truth FILE on the command line), or choose another method."
        )


def _with_labels(drawn: Sample, scene: Scene, truth: GroundTruth, limit: int, progress: Progress) -> Sample:
    """`drawn` and about `limit` labelled pixels together, in scan order."""
    assert drawn.positions is not None
    width = scene.grid.width
    chosen = _stratified_choice(truth.labels, limit, drawn.seed)
    added = np.setdiff1d(truth.pixels[chosen], drawn.positions @ [width, 1])
    added_positions = np.column_stack(np.divmod(added, width))
    positions, pixels = drawn.positions, drawn.pixels
    if len(added):
        positions = np.vstack([positions, added_positions])
        pixels = np.vstack([pixels, values_at(scene, added_positions, progress)])
    order = np.argsort(positions @ [width, 1])
    return dataclasses.replace(
        drawn,
        pixels=pixels[order],
        positions=positions[order],
        labels=truth.labels_at(positions[order]),
        class_names=truth.class_names,
    )


def _stratified_choice(labels: Ints, limit: int, seed: int) -> Ints:
    """About `limit` labelled pixels, each class in its proportion, but with a minimum for rare classes."""
    shuffled = np.random.default_rng(seed).permutation(len(labels))
    classes, counts = np.unique(labels, return_counts=True)
    quotas = np.maximum(np.ceil(counts * limit / len(labels)).astype(int), _MIN_PIXELS_PER_CLASS)
    by_class = labels[shuffled]
    return np.concatenate([shuffled[by_class == c][:quota] for c, quota in zip(classes, quotas, strict=True)])
