"""The public functions for whole scenes: what `classy run` and `classy apply` do, for scripts."""

import dataclasses
import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Literal, get_args

from numpy.typing import ArrayLike, NDArray

from classy_core.arrays import check_array
from classy_core.assess.area import count_scene
from classy_core.assess.assessment import assess
from classy_core.assess.presentation import assessment_summary
from classy_core.assess.validation import ValidationSet
from classy_core.errors import InputError, check_types
from classy_core.export.folder import SUMMARY_FILE
from classy_core.export.in_memory import layer_arrays, layer_dataset
from classy_core.export.plan import ExportPlan
from classy_core.export.results import Products, write_results
from classy_core.grouping.mapper import SpatialFilter
from classy_core.labelling.rule import AUTOMATIC
from classy_core.methods.base import DEFAULT_PRESET
from classy_core.methods.registry import DEFAULT_METHOD
from classy_core.models.matching import adapt_to_gaps, check_bands, open_for_model, with_gap_choice
from classy_core.models.model import Model
from classy_core.notes import sort_notes
from classy_core.parallel import single_threaded_blas
from classy_core.pipeline import result as pipeline
from classy_core.pipeline.classify import classify, reading_ahead
from classy_core.pipeline.config import MapConfig, RunConfig
from classy_core.pipeline.fit import fit
from classy_core.pipeline.prepare import prepare
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.features import FeatureScene, FeatureSettings
from classy_core.scene.scene import Scene
from classy_core.tasks import PicklableScene
from classy_core.truth import editing, reading
from classy_core.truth.ground_truth import GroundTruth, Sampling
from classy_core.truth.strata import Strata, with_strata


class Result(pipeline.Result):
    """A model on a scene, as `cluster_scene` and `apply_model` return it.

    Attributes
    ----------
    model : Model
        The clusters, their groups and the class rule.
    """

    def assess(self, *, progress: Progress = silent) -> dict[str, Any]:
        """Estimate the accuracy of the class map and the area of each class. It classifies every pixel.

        Parameters
        ----------
        progress : callable, optional
            Called with the fraction done and a few words.

        Returns
        -------
        dict
            The same entries as under "assessment" in summary.json.

        Raises
        ------
        ClassyError
            If the result was made without ground truth.
        """
        check_types(Callable, progress=progress)
        if self.labelling is None or self.mapper is None:
            raise InputError(
                "There are no classes to assess. Give cluster_scene ground truth, or write the result."
            )
        with single_threaded_blas():
            counts = count_scene(self.mapper, FeatureScene(self.scene, self.model.features), progress, None)
        self.scene.watch.check()
        report = assessment_summary(assess(self.labelling, counts, self.validation))
        return {**report, "notes": [self.model.styles.render(note) for note in report["notes"]]}

    def write(
        self,
        folder: str | Path,
        *,
        overwrite: bool = False,
        confidence: bool = False,
        probabilities: bool = False,
        polygons: bool | Sequence[str] = False,
        progress: Progress = silent,
    ) -> dict[str, Any]:
        """Write the maps, the model, the tables and the report. After an error, nothing is written.

        Parameters
        ----------
        folder : str or Path
            The output folder. It is created if it does not exist.
        overwrite : bool, default=False
            Replace an earlier result in that folder.
        confidence : bool, default=False
            Write confidence.tif even when there are no classes.
        probabilities : bool, default=False
            Write probabilities.tif, with a band for each class, or for each cluster.
        polygons : bool or list of str, default=False
            Also write the maps as polygons, in a GeoPackage: all of them, or those that are listed among
            "classes", "groups" and "clusters".
        progress : callable, optional
            Called with the fraction done and a few words. An exception that it raises stops the call.

        Returns
        -------
        dict
            The contents of summary.json.

        Raises
        ------
        ClassyError
            If the folder cannot be written, or holds a result and `overwrite` is false.
        """
        check_types(str | os.PathLike, folder=folder)
        check_types(Callable, progress=progress)
        products = Products(confidence=confidence, probabilities=probabilities, polygons=polygons)
        with single_threaded_blas():
            write_results(self, folder, products, overwrite, progress)
        return json.loads(Path(folder, SUMMARY_FILE).read_text("utf-8"))

    def to_arrays(
        self, *, confidence: bool = False, probabilities: bool = False, progress: Progress = silent
    ) -> dict[str, NDArray[Any]]:
        """Classify every pixel, and return the maps that `write` would write, in memory.

        Parameters
        ----------
        confidence : bool, default=False
            Include "confidence" even when there are no classes.
        probabilities : bool, default=False
            Include "probabilities", of shape (classes or clusters, rows, columns).
        progress : callable, optional
            Called with the fraction done and a few words.

        Returns
        -------
        dict of ndarray
            "clusters", and "groups" and "classes" if the model has them, as codes of shape (rows, columns)
            with 0 for nodata. Confidence and probabilities have NaN there. A table has no axis of columns.
        """
        with single_threaded_blas():
            return layer_arrays(self._export_plan(confidence, probabilities), progress)

    def to_xarray(
        self, *, confidence: bool = False, probabilities: bool = False, progress: Progress = silent
    ) -> Any:
        """Return the maps of `to_arrays` with their coordinates, CRS and names.

        Parameters
        ----------
        confidence, probabilities, progress
            As in `to_arrays`.

        Returns
        -------
        xarray.Dataset
            A scene that came from xarray gives its own dimensions and coordinates back. Each map has the
            attributes `flag_values` and `names`.

        Raises
        ------
        ClassyError
            If xarray is not installed.
        """
        with single_threaded_blas():
            return layer_dataset(self._export_plan(confidence, probabilities), progress)

    def _export_plan(self, confidence: bool, probabilities: bool) -> ExportPlan:
        return ExportPlan(self.model, PicklableScene(self.scene), Products(confidence, probabilities))


def read_truth(
    source: str | os.PathLike[str] | ArrayLike | None,
    scene: Scene,
    *,
    field: str | None = None,
    layer: str | Sequence[str] | None = None,
    encoding: str | None = None,
    sampling: Sampling | None = None,
    strata: Strata | None = None,
    stratum_field: str | None = None,
    groups: Mapping[str, Iterable[str | int]] | None = None,
) -> GroundTruth:
    """Read ground truth onto the grid of a scene.

    Parameters
    ----------
    source : str, Path, array-like or None
        A file; an array of shape (rows, columns) of class codes, with 0 for none; a label for each row of
        a table; or None for the labels that a table or a sample scene has itself. What a masked array masks
        has no label. An xarray DataArray is placed by its coordinates, and its nodata has no label.
    scene : Scene
        The scene that the labels belong to.
    field : str, optional
        The attribute or column that holds the class. It is guessed by default.
    layer : str or list of str, optional
        The layer to read, or several to read together; of a workbook, the sheet. It is guessed by default.
    encoding : str, optional
        The code page of the file's text, such as "cp1250". It is guessed if the file does not state it.
    sampling : {"unknown", "random", "census"}, optional
        How the labelled pixels were chosen. Area intervals are valid only for the last two.
    strata : str, Path or dict, optional
        For a validation sample that was stratified on something else than the map to be scored: a map of
        the strata, a table of their sizes, or their sizes by name, in any one unit.
    stratum_field : str, optional
        The attribute or column that holds each point's stratum. A map of the strata needs none.
    groups : dict, optional
        Classes to map as one, by name or code, such as ``{"wheat": ["Wheat 1", "Wheat 2"], "other": "*"}``.

    Returns
    -------
    GroundTruth
        Its `notes` name what was guessed. A doubtful guess is also issued as a Python warning.

    Raises
    ------
    ClassyError
        If the labels cannot be read, or do not lie on the scene.

    Examples
    --------
    >>> import classy_core as classy
    >>> scene = classy.read_scene(sample="indian-pines")
    >>> len(classy.read_truth(None, scene).class_names)
    16
    """
    _check_inputs(scene, None, None)
    check_types(str | None, field=field, encoding=encoding, stratum_field=stratum_field, sampling=sampling)
    check_types(Mapping | None, groups=groups)
    check_types(Mapping | str | os.PathLike | None, strata=strata)
    check_types(str | list | tuple | None, layer=layer)
    file = Path(source) if isinstance(source, str | os.PathLike) else None
    if file is None and (layer or encoding):
        raise InputError("layer and encoding say how to read a file. Leave them out for other labels.")
    if source is None:
        truth = reading.table_truth(scene, field) or reading.sample_truth(scene)
        if truth is None:
            raise InputError(f"{scene.name} has no labels of its own. Name a file of ground truth.")
    elif file:
        layers = [layer] if isinstance(layer, str) else list(map(str, layer or ()))
        truth = reading.read_truth(file, scene, field, silent, layers, encoding)
    else:
        truth = reading.truth_from_xarray(source, scene) if hasattr(source, "coords") else None
        truth = truth or reading.truth_from_labels(check_array(source, "The labels"), scene)
    if strata is not None:
        truth = with_strata(truth, file, scene, strata, stratum_field)
    elif stratum_field:
        raise InputError("The strata need their sizes. Give strata too.")
    _issue_warnings(truth.notes)
    if sampling is not None and sampling not in get_args(Sampling):
        raise InputError(f"sampling must be one of {', '.join(get_args(Sampling))}, not {sampling!r}.")
    grouped = editing.group_classes_by_name(truth, groups or {})
    return editing.with_sampling(grouped, sampling or truth.sampling)


def cluster_scene(
    scene: Scene,
    *,
    method: str = DEFAULT_METHOD,
    preset: str = DEFAULT_PRESET,
    settings: Mapping[str, object] | None = None,
    features: str = "auto",
    feature_settings: Mapping[str, object] | None = None,
    gaps: str = "auto",
    seed: int = 0,
    sample_size: int | None = None,
    start_from: Model | None = None,
    refine: int = 0,
    groups: int | Literal["auto", "none"] | None = None,
    smoothing_strength: float | None = None,
    min_mapping_unit: int | str | None = None,
    palette: Literal["spectral", "distinct"] | None = None,
    truth: GroundTruth | None = None,
    rule: str = AUTOMATIC,
    smoothing: float | Literal["preserve"] | None = None,
    validation: GroundTruth | None = None,
    progress: Progress = silent,
) -> Result:
    """Sample a scene, cluster the sample, group the clusters and, with ground truth, label them.

    It gives the same result as `classy run` with the same options.

    Parameters
    ----------
    scene : Scene
        From `read_scene`.
    method : str, default="classy"
        The clustering method, such as "isodata" or "k-means".
    preset : str, default="default"
        A named set of the method's settings, such as "1978".
    settings : dict, optional
        Changes to the preset, by the name of the setting.
    features : str, default="auto"
        What is clustered, such as "bands", "pca" or "ndvi".
    feature_settings : dict, optional
        Other settings of the features, such as ``{"components": 5}``.
    gaps : {"auto", "classify", "nodata"}, default="auto"
        Whether a pixel that lacks some bands is classified on the others. "auto" does so if fewer than
        half of the pixels have every band.
    seed : int, default=0
        The same seed gives the same result.
    sample_size : int, optional
        The number of pixels to fit on: 25,000 unless the method needs whole tiles.
    start_from : Model, optional
        A model whose clusters are the starting point.
    refine : int, default=0
        The number of EM passes over every pixel, after the fit on the sample.
    groups : int, "auto" or "none", optional
        The number of groups to gather the clusters into. By default a raster gets the suggested number, and
        a table gets none. Confidence and probabilities describe the groups only if they are asked for here.
    smoothing_strength : float, default=1
        How strongly the group map is smoothed, from 0 to 3. A pixel that is sure of its group keeps it.
    min_mapping_unit : int or str, optional
        Smaller patches are removed from the group and class maps: pixels, or hectares as in "0.5ha".
    palette : {"spectral", "distinct"}, optional
        Colours from the spectra, or as different as possible. The default is spectral for a raster.
    truth : GroundTruth, optional
        From `read_truth`. It gives the result classes.
    rule : str, default="auto"
        The rule from clusters to classes. By default it is chosen by cross-validation.
    smoothing : float or "preserve", optional
        The width, in pixels, over which class probabilities are blurred. By default it is chosen by
        cross-validation. "preserve" smooths the class map like the group map, which keeps narrow features.
    validation : GroundTruth, optional
        Other ground truth, used only to score the class map.
    progress : callable, optional
        Called with the fraction done and a few words. An exception that it raises stops the call.

    Returns
    -------
    Result

    Raises
    ------
    ClassyError
        If an argument is out of range, or the method cannot be used on the scene.

    Examples
    --------
    >>> import classy_core as classy
    >>> result = classy.cluster_scene(classy.read_scene(sample="lacie-single"))
    >>> result.model.n_components_
    5
    """
    _check_inputs(scene, truth, validation)
    check_types(str, method=method, features=features, rule=rule)
    check_types(str | Real | None, groups=groups, smoothing=smoothing)
    check_types(Mapping | None, settings=settings, feature_settings=feature_settings)
    check_types(Callable, progress=progress)
    _issue_warnings(scene.notes)
    if truth is None and (validation, rule, smoothing) != (None, AUTOMATIC, None):
        raise InputError("rule, smoothing and validation concern a class map. Give truth too, to make one.")
    if start_from is not None:
        _check_model(start_from)
    config = RunConfig.create(
        method,
        preset,
        settings,
        seed=seed,
        feature_settings=FeatureSettings(features, gaps=gaps).changed(feature_settings or {}),
        sample_size=sample_size,
        refine=refine,
    )
    map_config = MapConfig(
        groups="default" if groups is None else None if groups == "none" else groups,
        rule=rule,
        smoothing=smoothing,
        palette=palette,
        spatial_filter=SpatialFilter.parse(smoothing_strength, min_mapping_unit),
    )
    map_config.check_scene(scene)
    validation_set = None if validation is None else ValidationSet(validation, scene)
    with single_threaded_blas():
        prepared = prepare(scene, config, truth, subprogress(progress, 0, 0.3))
        with reading_ahead(prepared, map_config):
            run = fit(prepared, config, start_from, subprogress(progress, 0.3, 0.7))
        result = classify(prepared, run, map_config, truth, validation_set, subprogress(progress, 0.7, 1))
    scene.watch.check()
    return Result(**{field.name: getattr(result, field.name) for field in dataclasses.fields(result)})


def apply_model(model: Model, scene: Scene, *, gaps: str | None = None) -> Result:
    """Use a model on another scene, which is read with the model's choice of bands.

    Parameters
    ----------
    model : Model
        From `load_model`, or a result's `model`.
    scene : Scene
        From `read_scene`.
    gaps : {"auto", "classify", "nodata"}, optional
        As in `cluster_scene`. By default, the choice that the model was fitted with.

    Returns
    -------
    Result
        Its `write` method classifies the scene.

    Raises
    ------
    ClassyError
        If the scene does not have the model's bands.

    Examples
    --------
    >>> import classy_core as classy
    >>> scene = classy.read_scene(sample="lacie-single")
    >>> model = classy.cluster_scene(scene, method="k-means").model
    >>> classy.apply_model(model, scene).model is model
    True
    """
    _check_inputs(scene, None, None)
    _check_model(model)
    if scene.source is None:
        check_bands(model, scene)
    else:
        scene = open_for_model(model, scene.source)
        _issue_warnings(scene.notes)
    return Result(adapt_to_gaps(with_gap_choice(model, gaps), scene), scene)


def _check_inputs(scene: Scene, truth: GroundTruth | None, validation: GroundTruth | None) -> None:
    if not isinstance(scene, Scene):
        raise InputError(
            "Give a scene from read_scene, which also takes arrays, or use an estimator such as Classy."
        )
    for labels in (truth, validation):
        if labels is not None and getattr(labels, "shape", None) != scene.grid.whole[2:]:
            raise InputError(f"The ground truth is not on the grid of {scene.name}. Read it with read_truth.")


def _issue_warnings(notes: Iterable[str]) -> None:
    for text in sort_notes(notes).warnings:
        warnings.warn(text, UserWarning, stacklevel=3)


def _check_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"Give a model from load_model or a result's model, not a {type(model).__name__}.")
