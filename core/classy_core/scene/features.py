"""From bands to the features that are clustered: the settings, and the transform that a model stores."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.gaussian.imputer import Imputer
from classy_core.gaussian.missing import FeatureUncertainty
from classy_core.methods.outliers import Fill
from classy_core.progress import Progress, silent
from classy_core.scene.sampling import MIN_BANDS_PERCENT, GapRule
from classy_core.scene.scene import Band, Scene, Window
from classy_core.scene.spectral import (
    TASSELLED_CAPS,
)
from classy_core.serialization import decode, encode, stored
from classy_core.settings import Settings, setting
from classy_core.tables.table import listed

FEATURE_KINDS = {
    "auto": "Automatic",
    "bands": "Bands as they are",
    "pca": "Principal components",
    "tasselled-cap": "Tasselled cap",
    "brightness-greenness": "Brightness and greenness",
    "greenness": "Greenness",
    "ndvi": "NDVI",
}
GAP_CHOICES = {"auto": "Automatic", "classify": "Classify the pixel", "nodata": "Leave as nodata"}
MAX_UNREDUCED_BANDS = 16

_NO_GAPS = GapRule("nodata")
CAP_ROWS = {"tasselled-cap": (0, 1, 2), "brightness-greenness": (0, 1), "greenness": (1,)}
# The limits on automatic components are a convention of ours.
MIN_COMPONENTS, MAX_COMPONENTS = 4, 12


@dataclass(frozen=True)
class FeatureSettings(Settings):
    features: str = setting(
        "auto",
        "Features",
        f"What is clustered. Automatic keeps up to {MAX_UNREDUCED_BANDS} bands as they are and reduces more "
        "to principal components. The tasselled cap and NDVI are stacked date by date.",
        choices=tuple(FEATURE_KINDS),
        primary=True,
    )
    components: int = setting(
        0,
        "Components",
        "How many principal components to keep. 0 keeps those with more variance than the average band, "
        f"but at least {MIN_COMPONENTS} and at most {MAX_COMPONENTS}.",
        low=0,
        high=64,
    )
    standardise: bool = setting(
        False,
        "Standardise",
        "Give each feature mean 0 and variance 1. With principal components, do so to the bands first.",
    )
    add_ndvi: bool = setting(False, "Add NDVI", "Add each date's NDVI to the other features.")
    sensor: str = setting(
        "auto",
        "Sensor",
        "Whose tasselled cap coefficients to use. Automatic goes by the scene's metadata and wavelengths.",
        choices=("auto", *TASSELLED_CAPS),
    )
    red_band: int = setting(
        0,
        "Red band",
        "For NDVI: its position within a date. 0 finds it by wavelength or name.",
        low=0,
        high=5000,
    )
    nir_band: int = setting(
        0,
        "Near-infrared band",
        "For NDVI: its position within a date. 0 finds it by wavelength or name.",
        low=0,
        high=5000,
    )
    gaps: str = setting(
        "auto",
        "Missing bands",
        "Whether a pixel that lacks some bands, as under a cloud on one date, is classified on the others. "
        "Automatic does so if fewer than half of the pixels have every band.",
        choices=tuple(GAP_CHOICES),
        released="nodata",
    )
    min_bands: int = setting(
        MIN_BANDS_PERCENT,
        "Minimum bands (%)",
        "A pixel with missing bands is classified only if it has at least this percentage of the bands.",
        low=1,
        high=100,
    )
    exclude_outliers: bool = setting(
        True,
        "Exclude outliers",
        "Take undeclared fill values as nodata, and leave pixels far beyond all others out of the fit.",
        released=False,
    )

    @property
    def gap_rule(self) -> GapRule:
        return GapRule(self.gaps, self.min_bands)

    def in_use(self, n_bands: int, has_gaps: bool = False) -> tuple[str, ...]:
        """The names of the settings that have an effect, given the others."""
        kind = self.kind(n_bands)
        return (
            "features",
            *(("components",) if kind == "pca" else ("sensor",) if kind in CAP_ROWS else ()),
            "standardise",
            *(() if kind == "ndvi" else ("add_ndvi",)),
            *(("red_band", "nir_band") if kind == "ndvi" or self.add_ndvi else ()),
            *(("gaps",) if n_bands > 1 else ()),
            *(("min_bands",) if n_bands > 1 and (has_gaps or self.gaps == "classify") else ()),
            "exclude_outliers",
        )

    def kind(self, n_bands: int) -> str:
        """`features`, with "auto" resolved."""
        if self.features != "auto":
            return self.features
        return "pca" if n_bands > MAX_UNREDUCED_BANDS or self.components else "bands"


@stored("inputs names differences centre matrix notes fill gaps imputer")
@dataclass(frozen=True)
class FeatureTransform:
    """features = matrix (x - centre), where x is the bands followed by their normalised differences."""

    inputs: tuple[str, ...]
    names: tuple[str, ...]
    differences: tuple[tuple[int, int], ...] = ()
    """The bands a and b of each (a - b) / (|a| + |b|)."""
    centre: tuple[float, ...] = ()
    matrix: tuple[tuple[float, ...], ...] = ()
    """Empty if the features are the bands."""
    notes: tuple[str, ...] = ()
    fill: Fill = field(default_factory=Fill)
    """Values that are nodata, although the scene does not say so."""
    gaps: GapRule = _NO_GAPS
    """What was asked for, which another scene follows too."""
    imputer: Imputer | None = None
    """The distribution of x, if pixels with missing bands are classified."""

    def __post_init__(self) -> None:
        width = len(self.inputs) + len(self.differences)
        if self.is_identity:
            fits = self.names == self.inputs and not self.differences
        else:
            widths = {len(self.centre), *map(len, self.matrix)}
            fits = len(self.matrix) == len(self.names) and widths == {width}
        known = all(0 <= band < len(self.inputs) for pair in self.differences for band in pair)
        fits &= self.imputer is None or self.imputer.is_valid(width)
        if not (fits and known and all(np.isfinite(array).all() for array in (self.centre, self.matrix))):
            raise InputError("The feature transform does not match its bands. Fit the model again.")

    @classmethod
    def identity(cls, band_names: Sequence[str]) -> Self:
        return cls(tuple(band_names), tuple(band_names))

    @property
    def is_identity(self) -> bool:
        return not self.matrix

    @property
    def gaps_in_force(self) -> GapRule:
        """The rule that samples just the pixels that have features."""
        return self.gaps._replace(choice="nodata" if self.imputer is None else "classify")

    def has_same_axes(self, other: "FeatureTransform") -> bool:
        """Whether both give the same features for a complete pixel."""
        names = ("inputs", "names", "differences", "centre", "matrix")
        return all(getattr(self, name) == getattr(other, name) for name in names)

    def __call__(self, pixels: Floats) -> Floats:
        """(n, bands) to (n, features)."""
        return self.transform_block(pixels.T).T

    def transform_block(self, block: Floats) -> Floats:
        """(bands, ...) to (features, ...). float32 stays float32, and nodata stays NaN.

        With an `imputer`, a pixel that has enough bands gets its expected features, as `IncompletePixels`.
        """
        if len(block) != len(self.inputs):
            raise InputError(
                f"The features are made from {len(self.inputs)} bands, and this scene has {len(block)}. "
                f"Choose the bands that match: {', '.join(self.inputs[:20])}."
            )
        block = self.fill.as_nodata(block)
        if self.imputer is not None and not np.isfinite(block).all():
            features = self._uncertainty.features(self._extended(block.reshape(len(block), -1).T))
            return features.T.reshape(len(self.names), *block.shape[1:])
        if self.is_identity:
            return block
        kind = np.result_type(block.dtype, np.float32)
        centre, matrix = (array.astype(kind) for array in self.centre_and_matrix)
        with np.errstate(invalid="ignore", over="ignore"):
            values = with_differences(
                block.reshape(len(block), -1).astype(kind, copy=False), self.differences
            )
            features = matrix @ (values - centre[:, None] if centre.any() else values)
        return features.reshape(len(features), *block.shape[1:])

    def expected_bands(self, pixels: Floats) -> Floats:
        """(n, bands) pixels with the conditional expectation of each missing value."""
        if self.imputer is None:
            return pixels
        return self.imputer.expectation(self._extended(pixels))[:, : len(self.inputs)]

    def completed_bands(self, pixels: Floats, features: Floats) -> Floats:
        """(n, bands) pixels with missing values that agree with their drawn (n, features) features."""
        if self.imputer is None:
            return pixels
        return self._uncertainty.bands(self._extended(pixels), features)[:, : len(self.inputs)]

    def with_gaps(self, pixels: Floats, rule: GapRule, reference: Floats | None = None) -> Self:
        """With an imputer for the sample's (n, bands) pixels, if they have gaps or the rule asks for one.

        It is fitted on those pixels, unless `reference` gives others.
        """
        missing = np.isnan(pixels)
        if rule.choice != "classify" and not missing.any():
            return replace(self, gaps=rule)
        if reference is None and len(empty := np.flatnonzero(missing.all(axis=0))):
            raise InputError(
                f"No pixel of the sample has a value in {listed([self.inputs[band] for band in empty], 8)}. "
                "Choose the other bands (--bands)."
            )
        min_bands = rule.min_bands(len(self.inputs))
        note = (
            f"In the sample, {missing.any(axis=1).mean():.0%} of the pixels lack some bands, and "
            f"{missing.mean():.0%} of the values are missing. A pixel is classified on the bands that it "
            f"has, if it has at least {min_bands} of the {len(self.inputs)}. To leave such pixels as nodata, "
            "change Missing bands (--gaps nodata)."
        )
        fitted = pixels if reference is None else reference
        imputer = Imputer.fit(with_differences(fitted.T, self.differences).T, min_bands)
        return replace(self, gaps=rule, imputer=imputer, notes=(*self.notes, note))

    def to_dict(self) -> dict[str, Any]:
        return dict(encode(self))

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> Self:
        return decode(cls, dict(plain))

    def _extended(self, pixels: Floats) -> Floats:
        """(n, bands) pixels as x. Differences do not count towards the bands that a pixel needs."""
        if not self.differences or self.imputer is None:
            return pixels
        sufficient = np.isfinite(pixels).sum(axis=1) >= self.imputer.min_bands
        with np.errstate(invalid="ignore"):
            return np.where(sufficient, with_differences(pixels.T, self.differences), np.nan).T

    @cached_property
    def _uncertainty(self) -> FeatureUncertainty:
        assert self.imputer is not None
        return FeatureUncertainty(self.imputer, *self.centre_and_matrix)

    @cached_property
    def centre_and_matrix(self) -> tuple[Floats, Floats]:
        """As arrays, of the identity too."""
        if self.is_identity:
            return np.zeros(len(self.inputs)), np.eye(len(self.inputs))
        return np.array(self.centre, dtype=float), np.array(self.matrix, dtype=float)


class FeatureScene(Scene):
    """A scene whose bands are another scene's features."""

    def __init__(self, scene: Scene, transform: FeatureTransform) -> None:
        transform(np.empty((0, len(scene.bands))))  # Refuse the wrong number of bands now, not at first read.
        self.scene, self.transform = scene, transform
        self.name, self.grid, self.is_table = scene.name, scene.grid, scene.is_table
        self.source, self.files, self.chunk = scene.source, scene.files, scene.chunk
        self.has_overviews = scene.has_overviews
        self.bands = scene.bands if transform.is_identity else tuple(map(Band, transform.names))
        self.notes = (*scene.notes, *transform.notes)

    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        return self.transform.transform_block(self.scene.read(window, shape))

    def read_at(self, positions: Ints, progress: Progress = silent) -> Floats:
        return self.transform(self.scene.read_at(positions, progress))

    def blocks(self, pixels: int = 1 << 20) -> Iterator[Window]:
        return self.scene.blocks(pixels)

    def close(self) -> None:
        self.scene.close()


def with_differences(values: Floats, differences: Sequence[tuple[int, int]]) -> Floats:
    """(bands, n) values, with a row (a - b) / (|a| + |b|) added for each pair of bands."""
    if not differences:
        return values
    first, second = (values[list(bands)] for bands in zip(*differences, strict=True))
    # Absolute values keep the slightly negative reflectances of dark water within -1 to 1.
    total = np.abs(first) + np.abs(second)
    return np.vstack([values, (first - second) / np.where(total == 0, 1, total)])
