"""The whole procedure on a scene: train on the segments, classify them and the region, and count."""

from collections.abc import Sequence

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.notes import is_marked
from classy_core.pipeline.config import RunConfig
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.scene import Scene
from classy_core.survey.design import SurveyDesign, frame_on_scene
from classy_core.survey.estimates import (
    ClassificationQuality,
    ClassifiedCounts,
    Survey,
    SurveyCounts,
    sums_by,
)
from classy_core.survey.segments import SegmentPixels, read_segment_pixels
from classy_core.survey.settings import SurveySettings
from classy_core.survey.signatures import (
    OTHER,
    FoldTrainer,
    RegionCounter,
    check_suits_survey,
    inliers,
    method_title,
    pooled_covers,
)
from classy_core.tables.table import listed
from classy_core.text import pluralize
from classy_core.truth.ground_truth import UNLABELLED, GroundTruth


def run_survey(
    scene: Scene,
    truth: GroundTruth,
    design: SurveyDesign,
    configs: Sequence[RunConfig],
    settings: SurveySettings | None = None,
    progress: Progress = silent,
) -> Survey:
    """`scene` has the features for its bands. The first method is tested against the second, if any."""
    for config in configs:
        check_suits_survey(config.method)
    settings, truth = settings or SurveySettings(), truth.merged
    notes = [*filter(is_marked, scene.notes), *design.notes, *truth.notes]
    ground, strata, names = _in_region(scene, truth, design, settings, notes, subprogress(progress, 0, 0.1))
    sizes = np.roll(sums_by(ground.labels + 1, ground.areas, len(truth.classes) + 1), -1)
    covers, cover_of = pooled_covers(truth.class_names, sizes, settings.pool_below)
    notes += _cover_notes(truth, sizes, covers, cover_of)
    # Unknown ground has no area, and so may have no Other to go to.
    reported_as = np.minimum(cover_of[ground.labels], len(covers) - 1)
    reported = ground.summed(reported_as, len(covers), ground.areas)
    usable = _usable(ground, reported_as, covers, settings, notes)
    folds = _stratified_folds(strata, settings.folds, configs[0].seed)[ground.segments]
    training = FoldTrainer(ground, reported_as, usable, folds, len(covers), settings)
    notes.append(training.note)
    ensembles = [
        training.fit(config, subprogress(progress, *(0.1 + 0.5 * j / len(configs) for j in (i, i + 1))))
        for i, config in enumerate(configs)
    ]
    region = RegionCounter(scene, design.strata, tuple(ensembles), len(covers))
    seen, unseen, totals = region.count(subprogress(progress, 0.6, 1))
    frame = frame_on_scene(design, np.bincount(ground.segments), strata, seen, unseen, settings, notes)
    classifications, qualities = [], []
    for config, ensemble, in_strata in zip(configs, ensembles, totals, strict=True):
        classified, surplus = training.held_out(ensemble)
        np.subtract.at(in_strata, strata, surplus)
        in_segments = _in_segments(ground, classified, len(covers), settings)
        classifications.append(ClassifiedCounts(method_title(config), in_segments, in_strata))
        confusion = sums_by(reported_as * len(covers) + classified, ground.visible, len(covers) ** 2)
        qualities.append(ClassificationQuality(ensemble[0].validities(), confusion.reshape(len(covers), -1)))
    counts = SurveyCounts(
        frame, covers, names, strata, reported, ground.unit, tuple(classifications), tuple(notes)
    )
    return Survey(counts, tuple(qualities))


def _in_region(
    scene: Scene,
    truth: GroundTruth,
    design: SurveyDesign,
    settings: SurveySettings,
    notes: list[str],
    progress: Progress,
) -> tuple[SegmentPixels, Ints, tuple[str, ...]]:
    """The ground, stratum and name of each segment that lies mostly in the region and is mostly known."""
    if not truth.size:
        raise InputError("The survey needs ground truth for its segments. Open a file of it, or label them.")
    segments = design.segments
    ground = read_segment_pixels(scene, truth, segments, progress)
    if design.strata:
        strata = np.array([design.strata.of(segment) for segment in segments])
    else:
        has_data = np.bincount(ground.segments, ground.visible) * 2 >= np.bincount(ground.segments)
        strata = np.where(has_data | (settings.nodata == "cloud"), 0, -1)
    unknown = (strata >= 0) & (100 * (1 - ground.known) > max(50, settings.most_hidden))
    for gone, why in ((strata < 0, "lie mostly outside the region"), (unknown, "are mostly hidden")):
        if names := [segments[i].name for i in np.flatnonzero(gone)]:
            notes.append(f"Left out, because they {why}: segments {listed(names)}.")
    strata[unknown] = -1
    kept = [segment for segment, stratum in zip(segments, strata, strict=True) if stratum >= 0]
    if len(kept) < 2:
        raise InputError(
            f"Fewer than two segments can be seen in the region of {scene.name}. A survey needs more."
        )
    if len(kept) < len(segments):
        ground = read_segment_pixels(scene, truth, kept, progress)
    if partly := [kept[i].name for i in np.flatnonzero(ground.known < 1)]:
        notes.append(f"Reported areas are scaled up from what can be seen in segments {listed(partly)}.")
    labelled = np.bincount(ground.segments, ground.labels != UNLABELLED) > 0
    if not labelled.any():
        raise InputError("No ground truth lies inside the segments. Check that both belong to this scene.")
    if not labelled.all():
        blank = [kept[i].name for i in np.flatnonzero(~labelled)]
        notes.append(f"No ground truth at all lies in segments {listed(blank)}; they count as {OTHER}.")
    return ground, strata[strata >= 0], tuple(segment.name for segment in kept)


def _cover_notes(truth: GroundTruth, sizes: Floats, covers: tuple[str, ...], cover_of: Ints) -> list[str]:
    if covers == (OTHER,):
        raise InputError(
            "Every class is too small a part of the segments to be a cover of its own. Label all the ground "
            "in the segments, or lower the setting pool_below."
        )
    if covers[-1] != OTHER:
        return []
    pooled = [name for i, name in enumerate(truth.class_names) if cover_of[i] >= len(covers) - 1]
    notes = [f"Pooled as {OTHER}: {listed(pooled, 20)}."] if pooled else []
    if unlabelled := sizes[-1] / sizes.sum():
        notes.append(f"{unlabelled:.1%} of the segments' area has no label and counts as {OTHER}.")
    return notes


def _usable(
    ground: SegmentPixels,
    reported_as: Ints,
    covers: tuple[str, ...],
    settings: SurveySettings,
    notes: list[str],
) -> Mask:
    """The pixels that may be clustered. A cover of narrow strips keeps its mixed pixels."""
    usable, mixed = np.zeros(len(reported_as), bool), 0
    if not ground.visible.any():
        raise InputError("Every segment lies on nodata. Choose a scene in which they can be seen.")
    for cover, name in enumerate(covers):
        own = ground.visible & (reported_as == cover)
        pure = own & ~ground.mixed if settings.drop_mixed else own
        if not own.any():
            notes.append(f"No pixel of {name} can be seen in the segments, so none is classified as {name}.")
        elif pure.sum() < min(own.sum(), 2 * ground.pixels.shape[1]):
            notes.append(f"{name} has too few pure pixels, so its mixed pixels were clustered too.")
            pure = own
        mixed += int(own.sum() - pure.sum())
        usable[pure] = inliers(np.asarray(ground.pixels[pure], np.float64), settings.clip)
    outlying = int(ground.visible.sum() - usable.sum()) - mixed
    notes.append(f"Left out of the clustering: {mixed:,} mixed and {pluralize(outlying, 'outlying pixel')}.")
    return usable


def _stratified_folds(strata: Ints, folds: int, seed: int) -> Ints:
    """Each segment's fold, at random but evenly within each stratum."""
    order = np.lexsort((np.random.default_rng(seed).random(len(strata)), strata))
    return np.argsort(order) % folds


def _in_segments(ground: SegmentPixels, classified: Ints, count: int, settings: SurveySettings) -> Floats:
    pixels = ground.summed(classified, count, ground.visible)
    visible = (pixels.sum(axis=1) / np.bincount(ground.segments))[:, None]
    return np.where(100 * (1 - visible) <= settings.most_hidden, pixels / np.maximum(visible, 1e-9), np.nan)
