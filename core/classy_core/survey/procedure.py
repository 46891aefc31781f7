"""The whole procedure on a scene: train on the segments, classify them and the region, and count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.errors import InputError
from classy_core.progress import Progress, part_of, silent
from classy_core.scene.scene import Scene, Window, valid_pixels
from classy_core.survey.counts import WHOLE_REGION, Classification, Counts, Frame
from classy_core.survey.design import Design
from classy_core.survey.ground import Ground, read_ground
from classy_core.survey.result import Quality, Survey
from classy_core.survey.segments import Strata
from classy_core.survey.settings import SurveySettings
from classy_core.survey.signatures import (
    OTHER,
    Clustering,
    Signatures,
    clipped,
    fit_signatures,
    pooled_covers,
)
from classy_core.tables.table import listed, name_key
from classy_core.tasks import in_threads
from classy_core.truth.ground_truth import UNLABELLED, GroundTruth
from classy_core.words import counted


def run_survey(
    scene: Scene,
    truth: GroundTruth,
    design: Design,
    clusterings: Sequence[Clustering],
    settings: SurveySettings | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Survey:
    """`scene` has the features for its bands. The first clustering is tested against the second, if any."""
    settings, truth, notes = settings or SurveySettings(), truth.merged, [*design.notes, *truth.notes]
    ground, strata, names = _in_region(scene, truth, design, settings, notes, part_of(progress, 0, 0.1))
    sizes = np.roll(np.bincount(ground.labels + 1, ground.areas, len(truth.classes) + 1), -1)
    covers, cover_of = pooled_covers(truth.class_names, sizes, settings.pool_below)
    notes += _cover_notes(truth, sizes, covers, cover_of)
    reported_as = cover_of[ground.labels]
    reported = ground.summed(reported_as, len(covers), ground.areas)
    packed = _packed(ground, reported_as, covers, settings, notes)
    fitted = []
    for i, clustering in enumerate(clusterings):
        part = part_of(progress, *(0.1 + 0.4 * j / len(clusterings) for j in (i, i + 1)))
        fitted.append(fit_signatures(packed, reported.sum(axis=0), clustering, settings, seed, part))
    region = _RegionCounter(scene, design.strata, tuple(fitted), len(covers))
    seen, unseen, totals = region.count(part_of(progress, 0.5, 1))
    frame = _frame(design, ground, strata, seen, unseen, settings, notes)
    classifications, qualities = [], []
    for clustering, signatures, in_strata in zip(clusterings, fitted, totals, strict=True):
        classified = np.zeros(len(reported_as), np.intp)
        classified[ground.visible] = signatures.classify(ground.pixels[ground.visible])
        in_segments = _in_segments(ground, classified, len(covers), settings)
        classifications.append(Classification(clustering.name, in_segments, in_strata))
        confusion = np.bincount(reported_as * len(covers) + classified, ground.visible, len(covers) ** 2)
        qualities.append(Quality(signatures.validities, confusion.reshape(len(covers), -1)))
    counts = Counts(frame, covers, names, strata, reported, ground.unit, tuple(classifications), tuple(notes))
    return Survey(counts, tuple(qualities))


def _in_region(
    scene: Scene,
    truth: GroundTruth,
    design: Design,
    settings: SurveySettings,
    notes: list[str],
    progress: Progress,
) -> tuple[Ground, Ints, tuple[str, ...]]:
    """The ground, stratum and name of each segment that lies mostly in the region."""
    if not truth.size:
        raise InputError("The survey needs ground truth for its segments. Open a file of it, or label them.")
    segments = design.segments
    ground = read_ground(scene, truth, segments, progress)
    if design.strata:
        strata = np.array([design.strata.of(segment) for segment in segments])
    else:
        has_data = np.bincount(ground.segments, ground.visible) * 2 >= np.bincount(ground.segments)
        strata = np.where(has_data | (settings.nodata == "cloud"), 0, -1)
    kept = [segment for segment, stratum in zip(segments, strata, strict=True) if stratum >= 0]
    if len(kept) < 2:
        raise InputError(f"Fewer than two segments lie in the region of {scene.name}. A survey needs more.")
    if len(kept) < len(segments):
        outside = [segments[i].name for i in np.flatnonzero(strata < 0)]
        notes.append(f"Left out, because they lie mostly outside the region: segments {listed(outside)}.")
        ground = read_ground(scene, truth, kept, progress)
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
    pooled = [
        name for name, cover in zip(truth.class_names, cover_of, strict=False) if cover >= len(covers) - 1
    ]
    notes = [f"Pooled as {OTHER}: {listed(pooled, 20)}."] if pooled else []
    if sizes[-1]:
        notes.append(
            f"{sizes[-1] / sizes.sum():.1%} of the segments' area has no label and counts as {OTHER}."
        )
    return notes


def _packed(
    ground: Ground, reported_as: Ints, covers: tuple[str, ...], settings: SurveySettings, notes: list[str]
) -> tuple[Floats, ...]:
    """Each cover's pixels for clustering. A cover of narrow strips keeps its mixed pixels."""
    visible, packed, mixed = ground.visible, [], 0
    if not visible.any():
        raise InputError("Every segment lies on nodata. Choose a scene in which they can be seen.")
    for cover, name in enumerate(covers):
        own: Mask = visible & (reported_as == cover)
        pure = own & ~ground.mixed if settings.drop_mixed else own
        if not own.any():
            notes.append(f"No pixel of {name} can be seen in the segments, so none is classified as {name}.")
        elif pure.sum() < min(own.sum(), 2 * ground.pixels.shape[1]):
            notes.append(f"{name} has too few pure pixels, so its mixed pixels were clustered too.")
            pure = own
        mixed += int(own.sum() - pure.sum())
        packed.append(clipped(ground.pixels[pure].astype(np.float64), settings.clip))
    used = sum(map(len, packed))
    notes.append(
        f"{counted(used, 'pixel')} trained the classifier; {mixed:,} mixed and "
        f"{int(visible.sum()) - mixed - used:,} outlying ones did not. It is scored on the same segments, "
        "which flatters R² and the standard errors when they are few or small."
    )
    return tuple(packed)


def _in_segments(ground: Ground, classified: Ints, count: int, settings: SurveySettings) -> Floats:
    pixels = ground.summed(classified, count, ground.visible)
    visible = (pixels.sum(axis=1) / np.bincount(ground.segments))[:, None]
    return np.where(100 * (1 - visible) <= settings.most_hidden, pixels / np.maximum(visible, 1e-9), np.nan)


@dataclass(frozen=True, eq=False)
class _RegionCounter:
    scene: Scene
    strata: Strata | None
    signatures: tuple[Signatures, ...]
    covers: int

    def count(self, progress: Progress) -> tuple[Floats, Floats, Floats]:
        """(strata,) pixels with data and without, and (classifications, strata, covers) pixels."""
        blocks = in_threads(self._block, list(self.scene.blocks()), progress, "Classifying the region")
        total = np.sum(list(blocks), axis=0, dtype=np.float64)
        return total[0, :, :-1].sum(axis=1), total[0, :, -1], total[:, :, :-1]

    def _block(self, window: Window) -> Ints:
        """(classifications, strata, covers + 1), with nodata last."""
        strata = self.strata.at(window) if self.strata else np.zeros(window[2:], np.int16)
        count = len(self.strata.names) if self.strata else 1
        result = np.zeros((len(self.signatures), count + 1, self.covers + 1), np.int64)
        if (strata >= 0).any():
            pixels, valid = valid_pixels(self.scene.read(window))
            first = (strata[valid].astype(np.intp) + 1) * (self.covers + 1)
            for table, signatures in zip(result, self.signatures, strict=True):
                table.flat = np.bincount(first + signatures.classify(pixels), minlength=table.size)
            result[:, :, -1] = np.bincount(strata[~valid] + 1, minlength=count + 1)
        return result[:, 1:]


def _frame(
    design: Design,
    ground: Ground,
    strata: Ints,
    seen: Floats,
    unseen: Floats,
    settings: SurveySettings,
    notes: list[str],
) -> Frame:
    names = design.strata.names if design.strata else (WHOLE_REGION,)
    if not design.strata and settings.nodata == "outside" and unseen.any():
        notes.append(
            f"{unseen.sum() / (seen + unseen).sum():.1%} of the scene has no data and is taken to lie "
            "outside the region. If it is cloud, set nodata to cloud to prorate it."
        )
        unseen = np.zeros(1)
    pixels, segment_pixels = seen + unseen, np.bincount(ground.segments)
    if design.frame:
        given = dict(zip(map(name_key, design.frame.strata), design.frame.sizes, strict=True))
        missing = [name for name in names if name_key(name) not in given]
        if missing:
            raise InputError(f"The frame has no row for the strata {listed(missing)}. Add them.")
        sizes = np.array([given[name_key(name)] for name in names])
    else:
        own = (segment_pixels[strata == stratum] for stratum in range(len(names)))
        sizes = pixels / np.array([(part if len(part) else segment_pixels).mean() for part in own])
    return Frame(names, sizes, sizes * unseen / np.maximum(pixels, 1))
