"""The pixels that a sweep needs, read once. Its runs then touch no file, wherever they are made."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.display.composite import fitted_shape
from classy_core.display.viewport import Viewport, read_progressively
from classy_core.labelling.labelled_pixels import LabelledPixels, hash_uniform, read_labelled
from classy_core.methods.outliers import find_outliers
from classy_core.methods.sample import Sample
from classy_core.pipeline.prepare import PreparedScene
from classy_core.progress import Progress
from classy_core.scene.features import FeatureScene, FeatureTransform
from classy_core.scene.sampling import GapRule, sample_pixels
from classy_core.scene.scene import ArrayScene, Scene
from classy_core.truth.ground_truth import GroundTruth

HOLDOUT_SHARE = 0.15
THUMBNAIL_SIDE = 145

_EVALUATION_SIZE = 10_000
# A seed that no run can have, so that the evaluation pixels are drawn apart from every sample.
EVALUATION_SEED = 2**32
_MIN_HELD_OUT = 2000
_HOLDOUT_BLOCK = 12
_SCATTER_SIDE = 64


@dataclass(frozen=True, eq=False)
class SweepData:
    """For all runs with one seed, in that seed's features."""

    prepared: PreparedScene
    """Its scene has no pixels, so that no open file travels to a worker."""
    reduced: Sample | None
    """If the sample leaves too little of the scene unseen: the sample without `held_out`, and without as
    many again by the seed's choice, so that seeds differ in their pixels as they do on a large scene.
    """
    held_out: Floats
    evaluation: Floats
    """The same pixels for every seed, on which maps are compared. A row is NaN if it has no features."""
    thumbnail: Floats
    """(features, height, width)"""
    labelled: LabelledPixels | None


class SweepReader:
    """Makes each seed's data, sharing what seeds have in common."""

    def __init__(self, scene: Scene, truth: GroundTruth | None, gaps: GapRule, progress: Progress) -> None:
        self._truth = truth if truth and truth.size else None
        self._evaluation = sample_pixels(scene, _EVALUATION_SIZE, EVALUATION_SEED, progress, gaps)
        self._thumbnail = (
            _scatter(self._evaluation.pixels)
            if scene.is_table
            else read_thumbnail(scene, THUMBNAIL_SIDE, progress)
        )
        self._labelled: dict[FeatureTransform, LabelledPixels] = {}

    def read(self, prepared: PreparedScene, needs_neighbours: bool, progress: Progress) -> SweepData:
        sample, width = prepared.sample, prepared.scene.grid.width
        assert sample.positions is not None and self._evaluation.positions is not None
        evaluation = prepared.features(self._evaluation.pixels)
        seen = np.isin(self._evaluation.positions @ [width, 1], sample.positions @ [width, 1])
        usable = ~seen & np.isfinite(evaluation).all(axis=1)
        if prepared.feature_settings.exclude_outliers and usable.any():
            usable[usable] = ~find_outliers(np.asarray(evaluation[usable]))
        held_out, reduced = evaluation[usable], None
        if len(held_out) < min(_MIN_HELD_OUT, HOLDOUT_SHARE * sample.size):
            # Every seed is scored on the same pixels, or their choice would drown the seeds' differences.
            cells = sample.positions // (_HOLDOUT_BLOCK if needs_neighbours else 1)
            scored, dropped = _holdout_mask(cells, 0), _holdout_mask(cells, sample.seed + 1)
            held_out, reduced = sample.pixels[scored], _without(sample, scored | dropped)
        scene = prepared.scene
        outline = ArrayScene(scene.name, np.empty((0, 0, 0)), scene.bands, scene.grid, scene.is_table)
        detached = dataclasses.replace(
            prepared, scene=outline, feature_scene=FeatureScene(outline, prepared.features)
        )
        thumbnail = prepared.features.transform_block(self._thumbnail)
        return SweepData(
            detached, reduced, held_out, evaluation, thumbnail, self._labels(prepared, detached, progress)
        )

    def _labels(
        self, prepared: PreparedScene, detached: PreparedScene, progress: Progress
    ) -> LabelledPixels | None:
        if self._truth and prepared.features not in self._labelled:
            labelled = read_labelled(self._truth, prepared.feature_scene, progress)
            self._labelled[prepared.features] = dataclasses.replace(labelled, features=detached.feature_scene)
        return self._labelled.get(prepared.features)


def _holdout_mask(cells: Ints, seed: int) -> Mask:
    """A share of the (n, 2) cells; pixels in one cell stay together, and some always remain."""
    keys = hash_uniform((cells[:, 0].astype(np.int64) << 32) + cells[:, 1], seed)
    ranks = np.unique(keys, return_inverse=True)[1]
    return ranks < round(HOLDOUT_SHARE * (ranks.max() + 1))


def _without(sample: Sample, held: Mask) -> Sample:
    assert sample.positions is not None
    labels = None if sample.labels is None else sample.labels[~held]
    return dataclasses.replace(
        sample, pixels=sample.pixels[~held], positions=sample.positions[~held], labels=labels
    )


def read_thumbnail(scene: Scene, longest_side: int, progress: Progress) -> Floats:
    """(bands, height, width) of the whole scene, thinned."""
    whole = scene.grid.whole
    for tile in read_progressively(scene, scene, Viewport(whole, fitted_shape(whole, longest_side))):
        progress(tile.viewport.window.height / whole.height, "Reading an overview")
    return tile.bands


def _scatter(pixels: Floats) -> Floats:
    """A table has no map, so its rows are laid out on their first two principal components."""
    deviations = np.nanstd(pixels, axis=0)
    scaled = np.nan_to_num((pixels - np.nanmean(pixels, axis=0)) / np.where(deviations > 0, deviations, 1))
    plane = scaled @ np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1][:, :2]
    if plane.shape[1] == 1:
        plane = np.column_stack([plane, hash_uniform(np.arange(len(plane)))])
    spread = (plane - plane.min(axis=0)) / np.where(np.ptp(plane, axis=0) > 0, np.ptp(plane, axis=0), 1)
    columns, rows = np.rint(spread * (_SCATTER_SIDE - 1)).astype(int).T
    block = np.full((pixels.shape[1], _SCATTER_SIDE, _SCATTER_SIDE), np.nan)
    block[:, _SCATTER_SIDE - 1 - rows, columns] = pixels.T
    return block
