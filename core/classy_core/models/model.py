"""The model: what a run found, in a form that can be saved and applied to other scenes."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from classy_core.arrays import Floats, Ints, check_pixels, column_names
from classy_core.errors import InputError, check_types
from classy_core.gaussian.missing import on_valid_pixels
from classy_core.grouping.groups import Grouping
from classy_core.grouping.mapper import GroupMapper, SpatialFilter
from classy_core.grouping.released import grouping_from_leaders
from classy_core.labelling.mapper import ClassMapper
from classy_core.labelling.rule import ClassRule, FittedClusters
from classy_core.methods.base import AnyMethod, Classifier
from classy_core.methods.registry import get_method
from classy_core.methods.snapshot import Snapshot
from classy_core.scene.features import FeatureTransform
from classy_core.scene.scene import Band, Scene
from classy_core.scene.source import Source
from classy_core.serialization import decode, encode, stored
from classy_core.settings import Settings
from classy_core.storage import reading_document, write_document
from classy_core.styles import Style, Styles
from classy_core.version import __version__

MODEL_FILE = "model.json"
_VERSION = 2


@stored("offset matrix residual")
@dataclass(frozen=True, eq=False)
class InverseTransform:
    """The bands as a linear function of the features, so that clusters can be reported in the scene's units.

    It is exact for rescaled bands, and the least-squares estimate where the features keep less.
    """

    offset: Floats
    """(bands,)"""
    matrix: Floats
    """(bands, features)"""
    residual: Floats
    """(bands,) the variance that the features leave unexplained."""

    @classmethod
    def fit(cls, features: Floats, bands: Floats) -> Self:
        centre, band_centre = features.mean(axis=0), bands.mean(axis=0)
        scale = np.where(features.std(axis=0) > 0, features.std(axis=0), 1)
        matrix = np.linalg.lstsq((features - centre) / scale, bands - band_centre)[0].T / scale
        offset = band_centre - matrix @ centre
        residual = (bands - features @ matrix.T - offset).var(axis=0)
        return cls(offset, matrix, residual + 1e-9 * np.where(bands.var(axis=0) > 0, bands.var(axis=0), 1))


@dataclass(frozen=True, eq=False)
class Model:
    """Fitted clusters, with their groups and class rule, for any scene that has the same bands.

    Get one from `load_model`, or as the `model` of a result.

    Attributes
    ----------
    n_components_ : int
        The number of clusters.
    weights_ : ndarray of shape (n_components,)
        The mixing proportions.
    means_ : ndarray of shape (n_components, n_bands)
        The means, in the units of the scene.
    covariances_ : ndarray of shape (n_components, n_bands, n_bands)
        The covariances. If the features keep less than the bands, as principal components do, the means and
        covariances are least-squares estimates.
    """

    method: AnyMethod
    settings: Settings
    seed: int
    bands: tuple[Band, ...]
    features: FeatureTransform
    snapshot: Snapshot
    """Its clusters are in the units of the features."""
    styles: Styles
    grouping: Grouping | None = None
    groups_requested: bool = False
    """Whether the user asked for the groups. Only then do confidence and probabilities describe them."""
    spatial_filter: SpatialFilter = field(default_factory=SpatialFilter)
    class_rule: ClassRule | None = None
    inverse_transform: InverseTransform | None = None
    """None if the features are the bands."""
    source: Source | None = None
    """How the scene was read, without its paths and its area."""
    offered_bands: int = 0
    """How many bands that scene had to choose from."""
    sample_size: int = 0
    sample_classes: tuple[str, ...] = ()
    """The classes that a semi-supervised method was shown, which its own class maps refer to."""

    @cached_property
    def classifier(self) -> Classifier:
        return self.method.classifier(self.snapshot)

    def group_mapper(self, scene: Scene) -> GroupMapper | None:
        if self.grouping is None:
            return None
        groups = self.grouping.indices(self.snapshot.ids)
        return GroupMapper(self.classifier, self.snapshot.mixture, groups, *self._filter_on(scene))

    def class_mapper(self, scene: Scene) -> ClassMapper | None:
        if self.class_rule is None:
            return None
        groups = self.grouping.indices(self.snapshot.ids) if self.grouping else None
        return ClassMapper(self.class_rule, self.method, self.snapshot, *self._filter_on(scene), groups)

    @property
    def n_components_(self) -> int:
        return len(self.snapshot.clusters)

    @property
    def n_features_in_(self) -> int:
        return len(self.bands)

    @property
    def weights_(self) -> Floats:
        return self.snapshot.mixture.weights.copy()

    @property
    def means_(self) -> Floats:
        means, inverse = self.snapshot.mixture.means, self.inverse_transform
        return means.copy() if inverse is None else means @ inverse.matrix.T + inverse.offset

    @property
    def covariances_(self) -> Floats:
        covariances, inverse = self.snapshot.mixture.covariances, self.inverse_transform
        if inverse is None:
            return covariances.copy()
        return inverse.matrix @ covariances @ inverse.matrix.T + np.diag(inverse.residual)

    def predict(self, X: ArrayLike) -> Ints:
        """Assign each pixel to a cluster.

        Parameters
        ----------
        X : array-like of shape (n_pixels, n_bands)
            Pixels in the bands and units of the scene. The model applies its features itself.

        Returns
        -------
        ndarray of shape (n_pixels,)
            Clusters count from 0. The code in clusters.tif is one more. A pixel that would be nodata there
            gets -1. NaN is allowed if the model was fitted with missing bands.
        """
        return on_valid_pixels(self.classifier.assign, self._transform(X), -1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Compute each pixel's membership in each cluster.

        Parameters
        ----------
        X : array-like of shape (n_pixels, n_bands)
            Pixels in the bands and units of the scene. The model applies its features itself.

        Returns
        -------
        ndarray of shape (n_pixels, n_components)
            Each row adds up to 1.
        """
        return on_valid_pixels(self.classifier.memberships, self._transform(X), 0)

    def score(self, X: ArrayLike, y: object = None) -> float:
        """Compute the mean log likelihood of the pixels' features.

        Parameters
        ----------
        X : array-like of shape (n_pixels, n_bands)
            Pixels in the bands and units of the scene. The model applies its features itself.
        y : ignored
            Accepted as in scikit-learn.

        Returns
        -------
        float
        """
        return float(
            np.nanmean(on_valid_pixels(self.snapshot.mixture.log_likelihoods, self._transform(X), np.nan))
        )

    def save(self, path: str | Path) -> None:
        """Write the model as a JSON file, which `load_model` and `classy apply` read.

        Parameters
        ----------
        path : str or Path
            The file. An existing one is replaced.
        """
        check_types(str | os.PathLike, path=path)
        write_document(path, "model", _VERSION, {"written_by": f"CLASSY {__version__}", **self.to_dict()})

    def to_dict(self) -> dict[str, Any]:
        return {
            "method": self.method.name,
            "settings": self.settings.to_dict(),
            "seed": int(self.seed),
            "sample_size": self.sample_size,
            "bands": encode(self.bands, tuple[Band, ...]),
            "offered_bands": self.offered_bands,
            "source": self.source and self.source.to_json(),
            "features": self.features.to_dict(),
            "band_view": encode(self.inverse_transform),
            "snapshot": encode(self.snapshot),
            "styles": encode(self.styles),
            "groups": encode(self.grouping),
            "groups_requested": self.groups_requested,
            "spatial_filter": encode(self.spatial_filter),
            "sample_classes": list(self.sample_classes),
            "class_rule": self.class_rule and self.class_rule.to_dict(),
        }

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Model":
        """The inverse of `to_dict`. Call it inside `reading_document`, which explains what it raises."""
        method = get_method(plain["method"])
        model = cls(
            method=method,
            settings=method.settings().from_stored(plain["settings"], ignore_unknown=True),
            seed=decode(int, plain["seed"]),
            bands=decode(tuple[Band, ...], plain["bands"]),
            features=FeatureTransform.from_dict(plain["features"]),
            snapshot=decode(Snapshot, plain["snapshot"]),
            styles=decode(Styles, plain["styles"]),
            class_rule=None if plain["class_rule"] is None else ClassRule.from_dict(plain["class_rule"]),
            inverse_transform=None
            if plain["band_view"] is None
            else decode(InverseTransform, plain["band_view"]),
            source=None if plain["source"] is None else Source.from_json(plain["source"]),
            offered_bands=decode(int, plain["offered_bands"]),
            sample_size=decode(int, plain["sample_size"]),
            sample_classes=decode(tuple[str, ...], plain["sample_classes"]),
        )
        _check_consistent(model)
        return _with_groups(model, plain)

    def _filter_on(self, scene: Scene) -> tuple[float, int]:
        """The smoothing strength and the smallest patch. The rows of a table have no neighbours."""
        return (
            (0.0, 0)
            if scene.is_table
            else (self.spatial_filter.strength, self.spatial_filter.min_pixels(scene.grid))
        )

    def _transform(self, X: ArrayLike) -> Floats:
        # A data frame's columns count by name if they are the bands' names, and otherwise by position.
        names = [band.name for band in self.bands]
        is_named = not set(column_names(X)).isdisjoint(names)
        pixels = check_pixels(X, len(names), names if is_named else ())
        if self.features.imputer is None and np.isnan(pixels).any():
            raise InputError(
                "Some pixels hold NaN, and the model was fitted without missing bands. Leave them out, as "
                'scene.pixels() does, or fit it with gaps="classify".'
            )
        return self.features(pixels)


def load_model(path: str | Path) -> Model:
    """Read a saved model.

    Parameters
    ----------
    path : str or Path
        A model file, or the output folder that holds model.json.

    Returns
    -------
    Model

    Raises
    ------
    ClassyError
        If the file is missing, damaged or from a newer release.

    Examples
    --------
    >>> import classy_core as classy
    >>> scene = classy.read_scene(sample="lacie-single")
    >>> classy.cluster_scene(scene, method="k-means").model.save("model.json")
    >>> classy.load_model("model.json").n_components_
    10
    """
    check_types(str | os.PathLike, path=path)
    file = Path(path) / MODEL_FILE if Path(path).is_dir() else path
    with reading_document(file, "model", _VERSION) as plain:
        return Model.from_dict(plain)


def check_snapshot(snapshot: Snapshot, n_features: int) -> None:
    """`ValueError` if a stored snapshot's clusters are no mixture of so many features."""
    mixture, k, d = snapshot.mixture, len(set(snapshot.ids)), n_features
    if mixture.means.shape != (k, d) or mixture.covariances.shape != (k, d, d):
        raise ValueError("its clusters do not fit its features")
    if not all(np.isfinite(values).all() for values in (mixture.weights, mixture.means, mixture.covariances)):
        raise ValueError("a cluster holds a value that is not a number")
    if mixture.weights.min() < 0 or abs(mixture.weights.sum() - 1) > 1e-3:
        raise ValueError("its clusters' shares do not add up to 1")
    if not _positive_definite(mixture.covariances):
        raise ValueError("a covariance is not positive definite")


def check_colours(styles: Iterable[Style]) -> None:
    if not all(re.fullmatch("#[0-9a-fA-F]{6}", style.colour) for style in styles):
        raise ValueError("a colour is not written as #rrggbb")


def _with_groups(model: Model, plain: Mapping[str, Any]) -> Model:
    snapshot = model.snapshot
    if "spatial_filter" in plain:
        grouping = None if plain["groups"] is None else decode(Grouping, plain["groups"])
        requested, spatial = (
            decode(bool, plain["groups_requested"]),
            decode(SpatialFilter, plain["spatial_filter"]),
        )
    else:
        # Version 1 stores the largest cluster of each cluster's group, and its maps are not smoothed.
        leaders = decode(dict[int, int], plain["grouping"])
        if not {*leaders, *leaders.values()} <= set(snapshot.ids):
            raise ValueError("a group names a cluster that is not there")
        grouping = grouping_from_leaders(snapshot, model.styles, leaders) if leaders else None
        requested, spatial = bool(leaders), SpatialFilter(0.0)
    if grouping is not None:
        grouping.check(snapshot.ids)
    return replace(model, grouping=grouping, groups_requested=requested, spatial_filter=spatial)


def _check_consistent(model: Model) -> None:
    """Find damage now, when it can be named, instead of halfway through an export."""
    check_snapshot(model.snapshot, len(model.features.names))
    mixture, k = model.snapshot.mixture, model.n_components_
    fits = len(model.features.inputs) == len(model.bands) and model.means_.shape == (k, len(model.bands))
    if not (fits and np.isfinite(model.means_).all() and np.isfinite(model.covariances_).all()):
        raise ValueError("its features do not fit its bands")
    rule = model.class_rule
    check_colours(model.styles.by_id.values())
    memberships = model.classifier.memberships(mixture.means)
    if memberships.shape != (k, k):
        raise ValueError("the method's state does not fit its clusters")
    if rule is not None:
        rule.check_clusters(FittedClusters.of(model.method, model.snapshot))


def _positive_definite(covariances: Floats) -> bool:
    variances = np.einsum("kii->ki", covariances)
    if variances.min() <= 0:
        return False
    scale = np.sqrt(variances)
    return bool(np.linalg.eigvalsh(covariances / (scale[:, :, None] * scale[:, None, :])).min() > -1e-9)
