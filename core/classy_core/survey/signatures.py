"""The survey's classifier: each cover is clustered on its own, once a fold, and the region is counted."""

from dataclasses import dataclass, replace

import numpy as np

from classy_core.arrays import Floats, Ints, Mask
from classy_core.assess.validity import Validity, snapshot_validity
from classy_core.errors import InputError
from classy_core.gaussian.covariance import mean_and_covariance, variance_floor
from classy_core.gaussian.mixture import Mixture
from classy_core.labelling.training import whitening_matrix, within_covariance
from classy_core.methods.base import DEFAULT_PRESET, AnyMethod
from classy_core.methods.imputation import impute
from classy_core.methods.sample import Sample
from classy_core.pipeline.config import RunConfig
from classy_core.pipeline.fit import fit_sample
from classy_core.pipeline.prepare import SAMPLE_SIZE
from classy_core.progress import Progress, subprogress
from classy_core.run import Run
from classy_core.scene.scene import Scene, Window, valid_pixels
from classy_core.survey.estimates import sums_by
from classy_core.survey.segments import SegmentPixels, Strata
from classy_core.survey.settings import SurveySettings
from classy_core.tasks import thread_map

OTHER = "Other"

# No cluster is thinner than this share of the segments' variance, or a saturated band would decide alone.
_MIN_VARIANCE_SHARE = 1e-4


def method_title(config: RunConfig) -> str:
    """The method's title, with its preset unless that is the default."""
    presets = config.method.presets
    preset = next((name for name in presets if presets[name] == config.settings), "own settings")
    return config.method.title if preset == DEFAULT_PRESET else f"{config.method.title} ({preset})"


def suits_survey(method: AnyMethod) -> bool:
    return not (method.needs_labels or method.needs_neighbours)


def check_suits_survey(method: AnyMethod) -> None:
    if not suits_survey(method):
        raise InputError(
            f"{method.title} cannot cluster the pixels of one cover on their own. "
            "Choose a method that needs neither labels nor neighbours, such as isodata or classy."
        )


@dataclass(frozen=True, eq=False)
class Signatures:
    """The clusters of all covers, weighted by their prior probabilities."""

    mixture: Mixture
    covers: Ints
    """(clusters,) the cover that each belongs to."""
    runs: tuple[Run | None, ...]
    """Each cover's own clustering; None for a cover that has no pixel to cluster."""

    def validities(self) -> tuple[Validity | None, ...]:
        return tuple(
            snapshot_validity(run.method, run.latest.snapshot, run.sample) if run else None
            for run in self.runs
        )

    def classify(self, pixels: Floats) -> Ints:
        """(n,) the cover of the most probable cluster."""
        return self.covers[self.mixture.assign(pixels)]


def pooled_covers(names: tuple[str, ...], sizes: Floats, below: float) -> tuple[tuple[str, ...], Ints]:
    """The covers, largest first and `OTHER` last, and the cover of each class.

    `sizes` has one more entry than `names`, for unlabelled ground, so the label -1 finds its cover too.
    """
    own = (sizes > 0) & (sizes >= below / 100 * sizes.sum())
    own &= [*(name.casefold() != OTHER.casefold() for name in names), False]
    kept = [int(i) for i in np.argsort(-sizes, kind="stable") if own[i]]
    covers = np.full(len(sizes), len(kept))
    covers[kept] = np.arange(len(kept))
    return (*(names[i] for i in kept), *((OTHER,) if sizes[~own].any() else ())), covers


def inliers(pixels: Floats, limit: float) -> Mask:
    """The pixels within `limit` standard deviations on every principal component."""
    if len(pixels) <= pixels.shape[1] + 1:
        return np.ones(len(pixels), bool)
    mean, covariance = mean_and_covariance(pixels, variance_floor(pixels))
    inside = np.abs((pixels - mean) @ whitening_matrix(covariance)).max(axis=1) <= limit
    return inside if inside.any() else ~inside


def fit_signatures(
    by_cover: tuple[Floats, ...],
    priors: Floats,
    config: RunConfig,
    survey: SurveySettings,
    progress: Progress,
) -> Signatures:
    """`by_cover` holds each cover's pixels, of which at most the configured sample size are clustered."""
    everything, seed = np.vstack(by_cover), config.seed
    floor = np.diag(_MIN_VARIANCE_SHARE * everything.var(axis=0) + variance_floor(everything))
    parts: list[tuple[Floats, Floats, Floats, Ints]] = []
    runs: list[Run | None] = [None] * len(by_cover)
    for cover, pixels in enumerate(by_cover):
        if not len(pixels):
            continue
        drawn = np.random.default_rng(seed).permutation(len(pixels))[: config.sample_size or SAMPLE_SIZE]
        sample = Sample(pixels[np.sort(drawn)], seed)
        step = subprogress(progress, cover / len(by_cover), (cover + 1) / len(by_cover))
        runs[cover] = run = fit_sample(sample, _capped(config, sample, survey), step)
        found = run.latest.snapshot.mixture
        covariances = _shrunk_covariances(found, sample.size) + floor
        parts.append((found.weights * priors[cover], found.means, covariances, np.full(len(found), cover)))
    weights, means, covariances, covers = map(np.concatenate, zip(*parts, strict=True))
    return Signatures(Mixture(weights / weights.sum(), means, covariances), covers, tuple(runs))


def _capped(config: RunConfig, sample: Sample, survey: SurveySettings) -> RunConfig:
    """Lower the method's numbers of clusters to what the cover's pixels can support."""
    limit, settings = max(1, sample.size // (survey.pixels_per_feature * sample.dimensions)), config.settings
    counts = [entry for entry in settings.declared() if entry.name in ("n_clusters", "max_clusters")]
    changes = {entry.name: max(entry.low, min(limit, getattr(settings, entry.name))) for entry in counts}
    return replace(config, settings=settings.changed(changes))


def _shrunk_covariances(mixture: Mixture, size: int) -> Floats:
    """Each covariance as if it had also seen d + 2 pixels of its cover's average cluster."""
    extra = mixture.means.shape[1] + 2
    borrowed = (extra / (mixture.weights * size + extra))[:, None, None]
    return mixture.covariances + borrowed * (within_covariance(mixture) - mixture.covariances)


Ensemble = tuple[Signatures, ...]
"""The signatures that were fitted without each fold in turn; a single set was fitted on all."""


@dataclass(frozen=True, eq=False)
class FoldTrainer:
    """The arrays have an entry for each pixel of `segment_pixels`."""

    segment_pixels: SegmentPixels
    covers: Ints
    usable: Mask
    folds: Ints
    cover_count: int
    settings: SurveySettings

    @property
    def fold_count(self) -> int:
        """1 if leaving a fold out would leave nothing to cluster."""
        return int(self.folds.max()) + 1 if np.ptp(self.folds[self.usable]) else 1

    @property
    def note(self) -> str:
        if self.fold_count == 1:
            return (
                "The segments were classified by clusters of their own pixels. That makes R² too high and "
                "standard errors too small, and can bias the estimates. More folds avoid it."
            )
        return f"Each of {self.fold_count} folds of the segments was classified by clusters from the others."

    def fit(self, config: RunConfig, progress: Progress) -> Ensemble:
        count, ensemble = self.fold_count, []
        # From all segments: a prior without the fold would be lowest just where the fold has most.
        priors = sums_by(self.covers, self.segment_pixels.areas, self.cover_count)
        for fold in range(count):
            seen = (self.folds != fold) | (count == 1)
            pixels, covers = self.segment_pixels.pixels[seen & self.usable], self.covers[seen & self.usable]
            by_cover = tuple(
                impute(pixels[covers == cover], config.seed) for cover in range(self.cover_count)
            )
            part = subprogress(progress, fold / count, (fold + 1) / count)
            ensemble.append(fit_signatures(by_cover, priors, config, self.settings, part))
        return tuple(ensemble)

    def held_out(self, ensemble: Ensemble) -> tuple[Ints, Floats]:
        """Each pixel's cover by its own fold's signatures, and (segments, covers) a surplus of pixels.

        The count of the region applies every fold's signatures to the segments too. The surplus is
        what that count has there beyond the held-out one.
        """
        segment_pixels, visible = self.segment_pixels, self.segment_pixels.visible
        predictions = np.zeros((len(ensemble), len(visible)), np.int16)
        for row, signatures in zip(predictions, ensemble, strict=True):
            row[visible] = signatures.classify(segment_pixels.pixels[visible])
        own = predictions[self.folds % len(ensemble), np.arange(len(visible))]
        average = np.mean(
            [segment_pixels.summed(row, self.cover_count, visible) for row in predictions], axis=0
        )
        return own, average - segment_pixels.summed(own, self.cover_count, visible)


# In a larger scene the folds' signatures take turns at the pixels, so the pass costs the same as with one
# fold. At a million pixels, that adds a standard error of at most 0.05% of them.
_MAX_SHARED_PIXELS = 1_000_000


@dataclass(frozen=True, eq=False)
class RegionCounter:
    scene: Scene
    strata: Strata | None
    ensembles: tuple[Ensemble, ...]
    cover_count: int

    def count(self, progress: Progress) -> tuple[Floats, Floats, Floats]:
        """(strata,) pixels with data and without, and (ensembles, strata, covers) their mean counts."""
        blocks = thread_map(self._block, list(self.scene.blocks()), progress, "Classifying the region")
        total = np.sum(list(blocks), axis=0)
        return total[0, :, :-1].sum(axis=1), total[0, :, -1], total[:, :, :-1]

    def _block(self, window: Window) -> Floats:
        """(ensembles, strata, covers + 1), with nodata last."""
        strata = self.strata.at(window) if self.strata else np.zeros(window[2:], np.int16)
        rows = 1 + (len(self.strata.names) if self.strata else 1)
        result = np.zeros((len(self.ensembles), rows, self.cover_count + 1))
        if (strata >= 0).any():
            pixels, valid = valid_pixels(self.scene.read(window))
            offsets = (strata[valid].astype(np.intp) + 1) * (self.cover_count + 1)
            for table, ensemble in zip(result, self.ensembles, strict=True):
                table += self._count(ensemble, pixels, offsets, table.size).reshape(table.shape)
            result[:, :, -1] = np.bincount(strata[~valid] + 1, minlength=rows)
        return result[:, 1:]

    def _count(self, ensemble: Ensemble, pixels: Floats, offsets: Ints, size: int) -> Floats:
        turns = len(ensemble) if self.scene.grid.height * self.scene.grid.width > _MAX_SHARED_PIXELS else 1
        total = np.zeros(size)
        for fold, signatures in enumerate(ensemble):
            own = slice(fold % turns, None, turns)
            total += np.bincount(offsets[own] + signatures.classify(pixels[own]), minlength=size)
        return total * (turns / len(ensemble))
