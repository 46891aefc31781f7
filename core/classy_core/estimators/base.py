"""What the estimators share: parameters, fitting and predicting, by scikit-learn's conventions."""

import dataclasses
import inspect
import sys
import textwrap
from collections.abc import Iterator
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from classy_core.arrays import Floats, Ints, check_array, check_pixels, column_names
from classy_core.errors import InputError, NotFittedError
from classy_core.gaussian.covariance import pooled_moments
from classy_core.gaussian.imputer import Imputer
from classy_core.gaussian.missing import FeatureUncertainty, on_valid_pixels
from classy_core.grouping.merging import merge_by_overlap
from classy_core.methods.base import DEFAULT_PRESET, AnyMethod, Classifier
from classy_core.methods.imputation import impute
from classy_core.methods.outliers import Fill, describe_outliers, find_fill, find_outliers
from classy_core.methods.registry import get_method
from classy_core.methods.sample import Sample
from classy_core.methods.snapshot import Cluster, Snapshot
from classy_core.parallel import single_threaded_blas
from classy_core.run import Run
from classy_core.scene.sampling import GapRule

_OWN_PARAMETERS = ("preset", "random_state", "start_from", "exclude_outliers")

# An array beyond both is taken to be transposed; a convention of ours. Field spectra have 2,151 bands.
_MAX_BANDS, _MAX_BANDS_PER_PIXEL = 1000, 200

_KEEP_OUTLIERS = "To fit every pixel, set exclude_outliers=False."

_SHARED_PARAMETERS = """\
random_state : int, numpy.random.Generator or None, default 0
    The seed. None draws a new one at each fit.
start_from : fitted estimator or loaded model, optional
    Its clusters are the starting point.
exclude_outliers : bool, default True
    Leave undeclared fill values, and pixels far beyond all others, out of the fit. `warnings_` names them."""

_ATTRIBUTES = """\
Attributes
----------
n_components_ : int
    The number of clusters.
weights_ : ndarray of shape (clusters,)
    The mixing proportions, which sum to 1.
means_ : ndarray of shape (clusters, bands)
    The clusters' means, in the units of `X`.
covariances_ : ndarray of shape (clusters, bands, bands)
    The clusters' covariances.
labels_ : ndarray of shape (pixels,)
    The cluster of each fitted pixel, from 0.
n_features_in_ : int
    The number of bands.
feature_names_in_ : ndarray of shape (bands,)
    The column names, if `X` was a data frame. Later data frames are matched to them by name.
n_iter_ : int
    The number of steps that the run took.
stop_reason_ : str
    Why the run ended.
warnings_ : tuple of str
    What you should know about the result."""

_CLASSES_ATTRIBUTE = """
classes_ : ndarray of shape (classes,)
    The classes in `y`, sorted."""


class Estimator:
    """The base of the estimators. A subclass names its method, whose settings become its parameters."""

    _method: ClassVar[AnyMethod]
    _attributes: ClassVar[str] = _ATTRIBUTES
    __signature__: ClassVar[inspect.Signature]

    def __init_subclass__(cls, method: str | None = None) -> None:
        """Write the method's settings into the docstring and the signature, so that `help` shows them all."""
        if method is not None:
            cls._method = get_method(method)
            summary, heading, examples = inspect.cleandoc(cls.__doc__ or "").partition("Examples\n")
            parameters = "\n".join(_parameter_lines(cls._method))
            cls.__doc__ = f"{summary}{parameters}\n\n{cls._attributes}\n\n{heading}{examples}"
            own = inspect.signature(Estimator.__init__).parameters
            settings = (
                inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
                for name in cls._setting_names()
            )
            cls.__signature__ = inspect.Signature([*(own[name] for name in _OWN_PARAMETERS), *settings])

    def __init__(
        self,
        *,
        preset: str = DEFAULT_PRESET,
        random_state: Any = 0,
        start_from: Any = None,
        exclude_outliers: bool = True,
        **settings: Any,
    ) -> None:
        self.preset, self.random_state, self.start_from = preset, random_state, start_from
        self.exclude_outliers = exclude_outliers
        vars(self).update(dict.fromkeys(self._setting_names()))
        self.set_params(**settings)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the estimator's parameters.

        Parameters
        ----------
        deep : bool, default True
            Not used; scikit-learn passes it.

        Returns
        -------
        dict
            Each parameter by name. A setting that follows the preset is None.
        """
        return {name: getattr(self, name) for name in (*_OWN_PARAMETERS, *self._setting_names())}

    def set_params(self, **params: Any) -> Self:
        """Change parameters. Their values are checked by the next `fit`.

        Parameters
        ----------
        **params
            New values by name.

        Returns
        -------
        self

        Raises
        ------
        ClassyError
            If there is no parameter of such a name. The message suggests the nearest.
        """
        self._method.settings(
            changes={name: v for name, v in params.items() if name not in self.get_params()}
        )
        vars(self).update(params)
        return self

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Cluster the pixels.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)
            Pixel values, with NaN or a mask where one is missing. They are fitted in the bands as they are.
        y : None
            Not used; scikit-learn passes it.

        Returns
        -------
        self

        Raises
        ------
        ClassyError
            If `X` or a parameter is not valid.
        """
        return self._fit(X)

    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None) -> Ints:
        """Fit the pixels, then predict them.

        Parameters
        ----------
        X, y : array-like
            As in `fit`.

        Returns
        -------
        ndarray of shape (pixels,)
            As from `predict`.
        """
        return self.fit(X, y).predict(X)

    def predict(self, X: ArrayLike) -> Ints:
        """Assign each pixel to a cluster, by the method's own rule.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)

        Returns
        -------
        ndarray of shape (pixels,)
            Cluster indices, from 0. A cluster's code in a map is its index plus 1. A pixel with missing
            values is assigned on the bands that it has, or gets -1 if they are under 8% of all.
        """
        return on_valid_pixels(self._classifier().assign, self._pixels(X), -1)

    def predict_proba(self, X: ArrayLike) -> Floats:
        """Give each pixel's membership of each cluster.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)

        Returns
        -------
        ndarray of shape (pixels, clusters)
            Rows sum to 1, or are zeros where `predict` gives -1. A nearest-centre method gives only 0 and 1.
        """
        return _probabilities(self._classifier(), self._pixels(X))

    def score_samples(self, X: ArrayLike) -> Floats:
        """Give each pixel's log likelihood under the clusters' normal mixture.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)

        Returns
        -------
        ndarray of shape (pixels,)
            The natural logarithm of the density on the bands that the pixel has, in the units of `X`;
            NaN where `predict` gives -1.
        """
        return on_valid_pixels(self._fitted().mixture.log_likelihoods, self._pixels(X), np.nan)

    def score(self, X: ArrayLike, y: ArrayLike | None = None) -> float:
        """Give the mean log likelihood per pixel.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)
        y : None
            Not used; scikit-learn passes it.

        Returns
        -------
        float
            The mean of `score_samples`. Higher is better.
        """
        return float(np.nanmean(self.score_samples(X)))

    def groups(self, count: int | None = None) -> Ints:
        """Merge the clusters into fewer groups, by their overlap and the distance between them.

        Parameters
        ----------
        count : int, optional
            The number of groups. By default, merging stops at the first dip in density or large distance.

        Returns
        -------
        ndarray of shape (clusters,)
            Each cluster's group, from 0. `groups()[predict(X)]` gives each pixel's group.
        """
        if count is not None and (not isinstance(count, Integral) or count < 1):
            raise InputError(f"count must be a whole number from 1, or None, not {count!r}.")
        return merge_by_overlap(self._fitted().mixture).groups(count)

    def __repr__(self) -> str:
        defaults = type(self)().get_params()
        texts = {name: repr(value) for name, value in self.get_params().items()}
        chosen = (f"{name}={text}" for name, text in texts.items() if text != repr(defaults[name]))
        return f"{type(self).__name__}({', '.join(chosen)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags  # only scikit-learn calls this

        inputs = InputTags(allow_nan=True)
        if self._method.needs_labels:
            return Tags("classifier", TargetTags(True), classifier_tags=ClassifierTags(), input_tags=inputs)
        return Tags("clusterer", TargetTags(False), input_tags=inputs)

    def __sklearn_clone__(self) -> Self:
        """The default would clone `start_from` too, and so lose its clusters."""
        return type(self)(**self.get_params())

    def _fit(self, X: ArrayLike, **known: Any) -> Self:
        method, pixels, names = self._method, check_pixels(X), column_names(X)
        shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
        if pixels.shape[1] > max(_MAX_BANDS, _MAX_BANDS_PER_PIXEL * len(pixels)):
            raise InputError(f"X of shape {pixels.shape} seems to have a row for each band. Give X.T.")
        if len(shape) == 3 and known.get("positions") is None:
            known["positions"] = np.indices(shape[:2]).reshape(2, -1).T
        changes = {name: getattr(self, name) for name in self._setting_names()}
        settings = method.settings(self.preset, {name: v for name, v in changes.items() if v is not None})
        with single_threaded_blas():
            sample, notes = self._sample(Sample(pixels, self._seed(), **known))
            run = Run.start(method, sample, settings, self._start(pixels, names))
            self._snapshot = snapshot = run.finish().snapshot
        vars(self).pop("feature_names_in_", None)
        self._column_numbers = () if names else tuple(getattr(X, "columns", ()))
        if names:
            self.feature_names_in_ = np.array(names, object)
        self.n_features_in_, self.n_components_ = pixels.shape[1], len(snapshot.clusters)
        self.weights_, self.means_ = snapshot.mixture.weights.copy(), snapshot.mixture.means.copy()
        self.covariances_ = snapshot.mixture.covariances.copy()
        self.labels_ = Estimator.predict(self, pixels)
        self.n_iter_, self.stop_reason_ = snapshot.step, snapshot.stop_reason
        self.warnings_ = (*map(run.latest.styles.render, snapshot.warnings), *notes)
        return self

    def _sample(self, given: Sample) -> tuple[Sample, list[str]]:
        """Without fill and outliers, and with missing values drawn; and a warning for each of those."""
        self._fill = find_fill(given.pixels) if self.exclude_outliers else Fill()
        pixels, notes = self._fill.as_nodata(given.pixels.T).T, []
        if self._fill:
            notes.append(f"Taken as a fill value and not fitted: {self._fill}. {_KEEP_OUTLIERS}")
        min_bands = GapRule().min_bands(given.dimensions)
        kept = np.isfinite(pixels).sum(axis=1) >= min_bands
        if kept.any() and self.exclude_outliers and (outliers := find_outliers(pixels[kept])).any():
            kept[kept] = ~outliers
            notes.append(f"{describe_outliers(int(outliers.sum()))} {_KEEP_OUTLIERS}")
        sample = dataclasses.replace(given, pixels=pixels).subset(kept)
        missing = np.isnan(sample.pixels)
        if missing.all(axis=0).any():
            empty = np.flatnonzero(missing.all(axis=0)).tolist()
            raise InputError(f"The bands {empty}, counted from 0, hold only NaN. Leave them out.")
        if missing.any():
            notes.append(
                f"{missing.mean():.1%} of the values are missing, and were estimated from the others."
            )
            expected = _on_own_bands(Imputer.fit(sample.pixels, min_bands), sample.pixels)
            sample = dataclasses.replace(sample, pixels=impute(expected, sample.seed))
        return sample, notes

    def _start(self, pixels: Floats, names: tuple[str, ...]) -> tuple[Cluster, ...]:
        other = self.start_from
        if other is None:
            return ()
        if np.shape(getattr(other, "means_", ()))[1:] != pixels.shape[1:]:
            raise InputError(f"start_from must be a fitted estimator or model of {pixels.shape[1]} bands.")
        if names and (theirs := tuple(getattr(other, "feature_names_in_", names))) != names:
            raise InputError(
                f"start_from was fitted on the columns {', '.join(theirs)}. Give them in that order."
            )
        parts = zip(other.weights_, other.means_, other.covariances_, strict=True)
        return tuple(Cluster(number, *part) for number, part in enumerate(parts, 1))

    def _seed(self) -> int:
        state = self.random_state
        if isinstance(state, Integral) and int(state) >= 0:
            return int(state)
        if state is None or isinstance(state, np.random.Generator | np.random.RandomState):
            return int.from_bytes((state or np.random.default_rng()).bytes(4))
        raise InputError(f"random_state must be a whole number from 0, a generator or None, not {state!r}.")

    def _fitted(self) -> Snapshot:
        if not hasattr(self, "_snapshot"):
            raise _not_fitted_error()(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._snapshot

    def _classifier(self) -> Classifier:
        return self._method.classifier(self._fitted())

    def _pixels(self, X: ArrayLike) -> Floats:
        mixture, names = self._fitted().mixture, tuple(getattr(self, "feature_names_in_", ()))
        pixels = check_pixels(X, self.n_features_in_, names, type(self).__name__)
        # Columns that have numbers for names count only where they are the fitted ones in another order.
        ours, theirs = self._column_numbers, tuple(getattr(X, "columns", ()))
        if ours != theirs and set(ours) == set(theirs) and len(set(ours)) == len(ours):
            pixels = pixels[:, [theirs.index(number) for number in ours]]
        min_bands = GapRule().min_bands(self.n_features_in_)
        if self._fill:
            # A pixel that is all fill keeps its values, so that only missing values can give -1.
            masked = self._fill.as_nodata(pixels.T).T
            pixels = np.where(np.isfinite(masked).sum(axis=1, keepdims=True) >= min_bands, masked, pixels)
        if not np.isnan(pixels).any():
            return pixels
        moments = pooled_moments(mixture.weights, mixture.means, mixture.covariances)
        return _on_own_bands(Imputer(*moments, min_bands), pixels)

    @classmethod
    def _setting_names(cls) -> list[str]:
        return [declared.name for declared in cls._method.settings().declared()]


def _not_fitted_error() -> type[NotFittedError]:
    """Ours, and also scikit-learn's in a program that has imported it."""
    if (exceptions := sys.modules.get("sklearn.exceptions")) is None:
        return NotFittedError
    members = {
        "__reduce__": lambda error: (NotFittedError, error.args),
        "__module__": NotFittedError.__module__,
    }
    return type(NotFittedError.__name__, (NotFittedError, exceptions.NotFittedError), members)


def _is_unlabelled(label: object) -> bool:
    """A masked value comes as None. pandas has a missing value of its own, which cannot be compared."""
    return label is None or str(label) in ("-1", "-1.0", "<NA>") or bool(label != label)


def _probabilities(classifier: Classifier, pixels: Floats) -> Floats:
    """In double precision, and without the rounding that takes a sum of memberships beyond 1."""
    memberships = np.maximum(on_valid_pixels(classifier.memberships, pixels, 0), 0, dtype=np.float64)
    totals = memberships.sum(axis=1, keepdims=True)
    return memberships / np.where(totals > 0, totals, 1)


def _on_own_bands(imputer: Imputer, pixels: Floats) -> Floats:
    bands = pixels.shape[1]
    return FeatureUncertainty(imputer, np.zeros(bands), np.eye(bands)).features(pixels)


def _parameter_lines(method: AnyMethod) -> Iterator[str]:
    yield "Parameters\n----------"
    yield f"preset : {{{', '.join(map(repr, method.presets))}}}, default {DEFAULT_PRESET!r}"
    yield "    A named set of values for the settings. A setting left at None has the preset's value."
    yield _SHARED_PARAMETERS
    for declared in method.settings().declared():
        kind = f"{{{', '.join(map(repr, declared.choices))}}}" if declared.choices else None
        values = {name: getattr(settings, declared.name) for name, settings in method.presets.items()}
        default = values.pop(DEFAULT_PRESET)
        others = "".join(f"; {value!r} in {name!r}" for name, value in values.items() if value != default)
        allowed = f" It is {declared.describe_range()}." * (type(default) in (int, float))
        yield f"{declared.name} : {kind or type(default).__name__}, optional"
        text = f"{declared.label}. {declared.help}{allowed} Preset value: {default!r}{others}."
        yield textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    ")


class SemiSupervisedEstimator(Estimator):
    """An estimator that is fitted with labels and predicts classes; `labels_` still holds the clusters."""

    _attributes = _ATTRIBUTES + _CLASSES_ATTRIBUTE

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Cluster the pixels, guided by the labels that some of them have.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)
        y : array-like of shape (pixels,) or (rows, columns)
            Each pixel's class, as a number or text. -1, NaN, None and a masked value mean unlabelled.

        Returns
        -------
        self

        Raises
        ------
        ClassyError
            If `X` or a parameter is not valid, or no pixel is labelled.
        """
        given, image = check_array([] if y is None else y, "y"), tuple(getattr(X, "shape", ()))[:-1]
        if given.ndim == len(image) == 2 and given.shape not in (image, (given.size, 1)):
            raise InputError(
                f"y has the shape {given.shape}, but X has {image} pixels. Give y in that shape."
            )
        given = given.ravel()
        labelled = np.array([not _is_unlabelled(label) for label in given.tolist()], bool)
        if len(given) != len(check_pixels(X)) or not labelled.any():
            raise InputError(
                f"{type(self).__name__} needs y, and y should be a 1d array or an image, with a class for "
                "each pixel or -1 for unlabelled."
            )
        labels = np.full(len(given), -1)
        try:
            classes, labels[labelled] = np.unique(np.ma.getdata(given)[labelled], return_inverse=True)
        except TypeError as error:
            raise InputError("The classes in y must be all numbers or all text.") from error
        if classes.dtype.kind == "f" and (
            np.isinf(classes).any() or ((classes % 1).any() and 2 * len(classes) > max(labelled.sum(), 10))
        ):
            raise InputError("y holds continuous or infinite values. Give a class for each pixel.")
        self._fit(X, labels=labels, class_names=tuple(map(str, classes)))
        self.classes_ = classes
        return self

    def predict(self, X: ArrayLike, rule: str | None = None) -> Any:
        """Assign each pixel to a class.

        Parameters
        ----------
        X : array-like of shape (pixels, bands) or (rows, columns, bands)
        rule : str, optional
            One of the method's rules, such as "DR". By default the best for this fit.

        Returns
        -------
        ndarray of shape (pixels,)
            Values of `classes_`, or -1 where the rule leaves a pixel unclassified.
        """
        indices = on_valid_pixels(self._rule(rule).assign, self._pixels(X), -1)
        if indices.min() >= 0:
            return self.classes_[indices]
        numeric = self.classes_.dtype.kind in "iuf"
        return np.append(self.classes_ if numeric else self.classes_.astype(object), -1)[indices]

    def predict_proba(self, X: ArrayLike, rule: str | None = None) -> Floats:
        """Give each pixel's probability of each class.

        Parameters
        ----------
        X, rule
            As in `predict`.

        Returns
        -------
        ndarray of shape (pixels, classes)
            Columns are in the order of `classes_`. An unclassified pixel has a row of zeros.
        """
        return _probabilities(self._rule(rule), self._pixels(X))

    def _rule(self, name: str | None) -> Classifier:
        rules = self._method.class_rules(self._fitted())
        if name is not None and not (isinstance(name, str) and name in rules):
            raise InputError(f"There is no rule named {name!r}. Choose from: {', '.join(rules)}.")
        return rules[name or next(iter(rules))]
