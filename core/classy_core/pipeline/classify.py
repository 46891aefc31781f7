"""The third step of the pipeline: group the clusters, label them and make the result."""

import dataclasses
import logging
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

from classy_core.assess.patches import patch_estimate
from classy_core.assess.validation import ValidationSet, classes_at
from classy_core.errors import Cancelled, InputError
from classy_core.grouping.groups import Grouping
from classy_core.grouping.hierarchy import Hierarchy, build_hierarchy
from classy_core.grouping.released import released_grouping
from classy_core.labelling.corrections import applicable
from classy_core.labelling.fitting import Labelling, fit_labelling
from classy_core.labelling.labelled_pixels import MAX_COUNTED, LabelledPixels, read_labelled
from classy_core.labelling.votes import inherited_labels
from classy_core.methods.base import AnyMethod
from classy_core.methods.snapshot import Snapshot
from classy_core.models.model import InverseTransform, Model
from classy_core.notes import warning
from classy_core.pipeline.config import MapConfig
from classy_core.pipeline.prepare import PreparedScene
from classy_core.pipeline.result import Result
from classy_core.progress import Progress, silent, subprogress
from classy_core.run import Run
from classy_core.styles import Styles
from classy_core.text import pluralize
from classy_core.truth.ground_truth import GroundTruth

_log = logging.getLogger(__name__)
_CORRECTED = (
    "The class map was corrected by hand in {areas}. The recipe and the workspace hold the corrections; "
    "the model does not, because they belong to this scene."
)


def classify(
    prepared: PreparedScene,
    run: Run,
    config: MapConfig | None = None,
    truth: GroundTruth | None = None,
    validation: ValidationSet | None = None,
    progress: Progress = silent,
    previous: Result | None = None,
) -> Result:
    """The result of the run's latest step; for an earlier step, give `run.branch(step)`.

    It has classes if `truth` has labelled pixels, or if the analyst labelled clusters or patches.
    `previous` is an earlier result on this scene, whose labelled pixels need not be read again.
    """
    config = config or MapConfig()
    model = _build_model(prepared, run, config, subprogress(progress, 0, 1 if truth is None else 0.1))
    inputs = (*(truth.files if truth else ()), *(validation.truth.files if validation else ()))
    result = Result(model, prepared.scene, run, inputs=inputs)
    if truth is None:
        return result
    patches = patch_estimate(run, config.patch_labels, truth, config.prorate)
    by_patches = patches.cluster_classes if patches else {}
    manual = {i: code for i, code in by_patches.items() if i not in config.manual_labels}
    manual |= inherited_labels(config.manual_labels, run.snapshots)
    corrections = applicable(config.corrections, run.snapshots, truth)
    if not (truth.size or corrections or manual.keys() & model.snapshot.ids):
        return result
    labelled = previous.labelling.labelled if previous and previous.labelling else None
    if labelled is None or labelled.original is not truth or labelled.features is not prepared.feature_scene:
        labelled = read_labelled(truth, prepared.feature_scene, subprogress(progress, 0.1, 0.3), labelled)
    notes = _unmapped_label_notes(labelled, has_others=bool(manual or corrections))
    labelling = label_clusters(model, labelled, config, manual, subprogress(progress, 0.3, 0.9))
    _log.info("Fitted the class rule %s, with smoothing %g", labelling.rule.name, labelling.rule.smoothing)
    model = dataclasses.replace(model, class_rule=labelling.rule)
    if corrections:
        notes.append(_CORRECTED.format(areas=pluralize(len(corrections), "area")))
    labelling = dataclasses.replace(labelling, notes=(*labelling.notes, *notes))
    result = dataclasses.replace(
        result, model=model, labelling=labelling, patch_estimate=patches, corrections=corrections
    )
    result = _score_final_map(result, prepared)
    if validation is None:
        return result
    assert result.mapper is not None
    accuracy = validation.score(result.mapper, prepared.features, truth, subprogress(progress, 0.9, 1))
    return dataclasses.replace(result, validation=accuracy)


def _unmapped_label_notes(labelled: LabelledPixels, has_others: bool) -> list[str]:
    """Ground truth keeps a label where any band has data, because only the features say if that is enough."""
    truth = labelled.original
    share = 1 - labelled.truth.size / min(truth.size, MAX_COUNTED) if truth.size else 0
    remedy = (
        "To use them, classify pixels with missing bands (--gaps classify), or leave out the bands with gaps."
    )
    if share == 1 and truth.source and not has_others:
        raise InputError(f"Every label of {truth.source} lies on a pixel that lacks some bands. {remedy}")
    text = (
        f"Left out as lacking some bands: {pluralize(round(share * truth.size), 'labelled pixel')}. {remedy}"
    )
    return [warning(text) if share > 0.5 else text] if share else []


@contextmanager
def reading_ahead(prepared: PreparedScene, config: MapConfig) -> Iterator[None]:
    """While the block fits the clusters on one core, read the pixels that their groups need on the others."""
    abandoned = threading.Event()

    def check(_fraction: float, _message: str) -> None:
        if abandoned.is_set():
            raise Cancelled

    with ThreadPoolExecutor(1, "classy-ahead") as pool:
        try:
            # A failed read is left to `classify`, which tries again and reports the error.
            tasks = (
                [pool.submit(prepared.grouping_sample, check)] if config.makes_groups(prepared.scene) else []
            )
            yield
            wait(tasks)
        finally:
            abandoned.set()


def label_clusters(
    model: Model,
    labelled: LabelledPixels,
    config: MapConfig,
    manual: Mapping[int, int] | None = None,
    progress: Progress = silent,
) -> Labelling:
    """Fit and cross-validate the class rule. `manual` holds class codes, by cluster id, that override it."""
    return fit_labelling(
        labelled,
        model.method,
        model.snapshot,
        manual,
        config.rule,
        config.smoothing,
        model.seed,
        progress,
        model.sample_classes or None,
    )


def hierarchy_of(
    prepared: PreparedScene,
    method: AnyMethod,
    snapshot: Snapshot,
    progress: Progress = silent,
    neighbours: bool = True,
) -> Hierarchy:
    return build_hierarchy(
        snapshot, method.classifier(snapshot), prepared.grouping_sample(progress, neighbours)
    )


def select_groups(hierarchy: Hierarchy, config: MapConfig, styles: Styles) -> Grouping | None:
    """The groups that `config` asks for. `styles` are those of the hierarchy's snapshot."""
    if config.grouping is not None:
        return hierarchy.adopt(config.grouping)
    if config.groups is None:
        return None
    count = config.groups if isinstance(config.groups, int) else None
    if config.released_groups:
        return released_grouping(hierarchy.snapshot, styles.with_overrides(config.styles), count)
    return hierarchy.cut(count, config.palette)


def cluster_styles(
    styles: Styles, grouping: Grouping | None, config: MapConfig, is_table: bool = False
) -> Styles:
    """In the spectral palette, clusters are shades of their group. The analyst's choices come last."""
    if (
        grouping
        and grouping.numbered
        and (config.palette or ("distinct" if is_table else "spectral")) == "spectral"
    ):
        return styles.with_shades(grouping.shades, config.styles)
    return styles.with_overrides(config.styles)


def _score_final_map(result: Result, prepared: PreparedScene) -> Result:
    """Cross-validation knows the blur, but not the other smoothing, the sieve or corrected areas."""
    labelling, mapper = result.labelling, result.mapper
    if labelling is None or mapper is None or labelling.held_out is None:
        return result
    if mapper.halo == mapper.rule.halo and not mapper.corrections:
        return result
    if mapper.rule.is_manual:
        # No labelled pixel trained this map, so all of them can score it as it is.
        positions = labelling.labelled.scored_truth.positions
        labelling = dataclasses.replace(
            labelling, held_out=classes_at(mapper, prepared.feature_scene, positions)[0]
        )
    else:
        note = (
            "Cross-validation scores the map before the detail-preserving smoothing, the minimum mapping "
            "unit and any corrected areas. A validation file scores the final map."
        )
        labelling = dataclasses.replace(labelling, notes=(*labelling.notes, note))
    return dataclasses.replace(result, labelling=labelling)


def _build_model(prepared: PreparedScene, run: Run, config: MapConfig, progress: Progress) -> Model:
    scene, sample = prepared.scene, prepared.sample
    method, checkpoint = run.method, run.latest
    grouping = None
    if config.makes_groups(scene):
        hierarchy = hierarchy_of(prepared, method, checkpoint.snapshot, progress)
        grouping = select_groups(hierarchy, config, checkpoint.styles)
        _log.info("Gathered %d clusters into %d groups", hierarchy.size, len(grouping or ()))
    inverse = (
        None if prepared.features.is_identity else InverseTransform.fit(sample.pixels, prepared.band_pixels)
    )
    return Model(
        method=method,
        settings=checkpoint.settings,
        seed=sample.seed,
        bands=scene.bands,
        features=prepared.features,
        snapshot=checkpoint.snapshot,
        styles=cluster_styles(checkpoint.styles, grouping, config, scene.is_table),
        grouping=grouping,
        groups_requested=config.requests_groups,
        spatial_filter=config.spatial_filter,
        inverse_transform=inverse,
        source=scene.source and scene.source.without_location(),
        offered_bands=len(scene.offer.bands or scene.bands),
        sample_size=sample.size,
        sample_classes=sample.class_names if method.needs_labels else (),
    )
