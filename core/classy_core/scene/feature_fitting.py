"""Fits the feature transform to a sample: principal components, the tasselled cap, NDVI and scaling."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from classy_core.arrays import Floats
from classy_core.errors import InputError
from classy_core.methods.outliers import describe_outliers, find_outliers
from classy_core.scene.features import (
    CAP_ROWS,
    MAX_COMPONENTS,
    MIN_COMPONENTS,
    FeatureSettings,
    FeatureTransform,
    with_differences,
)
from classy_core.scene.scene import Band, Scene
from classy_core.scene.spectral import (
    MSS_COUNTS_PER_REFLECTANCE,
    TASSELLED_CAPS,
    choose_tasselled_cap,
    ndvi_bands,
    tasselled_cap_bands,
)

KEEP_OUTLIERS = "To fit every pixel, turn off Exclude outliers (--set-feature exclude_outliers=false)."

# Both thresholds are conventions of ours.
# A band whose standard deviation is so many times the median is taken to be in other units.
_MIXED_UNITS_RATIO = 20.0
# A component with less than this share of the variance is rounding error.
_MIN_VARIANCE_SHARE = 1e-11


def fit_features(pixels: Floats, scene: Scene, settings: FeatureSettings | None = None) -> FeatureTransform:
    """Fit the transform on (n, bands) valid pixels of the scene, which hold NaN for missing bands."""
    settings, pixels, notes = settings or FeatureSettings(), np.asarray(pixels, dtype=float), []
    if settings.exclude_outliers and (outliers := find_outliers(pixels)).any():
        pixels = pixels[~outliers]
        notes.append(f"{describe_outliers(int(outliers.sum()))} {KEEP_OUTLIERS}")
    bands = FeatureTransform.identity([band.name for band in scene.bands]).with_gaps(
        pixels, settings.gap_rule
    )
    transform = _fit_axes(bands.expected_bands(pixels), scene, settings)
    # Normalised differences need a distribution that covers them too.
    gaps = transform.with_gaps(pixels, bands.gaps) if transform.differences else bands
    return replace(
        transform, gaps=gaps.gaps, imputer=gaps.imputer, notes=(*transform.notes, *notes, *bands.notes)
    )


def _fit_axes(pixels: Floats, scene: Scene, settings: FeatureSettings) -> FeatureTransform:
    kind = settings.kind(len(scene.bands))
    transform = FeatureTransform.identity([band.name for band in scene.bands])
    if kind == "pca":
        transform = _principal_components(pixels, transform.inputs, settings, scene.is_table)
    elif kind in CAP_ROWS:
        transform = _tasselled_cap(scene, CAP_ROWS[kind], settings.sensor)
    if kind == "ndvi" or settings.add_ndvi:
        transform = _with_ndvi(transform, scene.bands, settings, alone=kind == "ndvi")
    return _standardised(transform, pixels) if settings.standardise and kind != "pca" else transform


def _linear(
    base: FeatureTransform,
    names: Sequence[str],
    centre: Floats,
    matrix: Floats,
    note: str,
    differences: tuple[tuple[int, int], ...] = (),
) -> FeatureTransform:
    return replace(
        base,
        differences=differences or base.differences,
        names=tuple(names),
        centre=tuple(centre.tolist()),
        matrix=tuple(map(tuple, matrix.tolist())),
        notes=(*base.notes, note),
    )


def _standard_deviations(values: Floats) -> Floats:
    """Standard deviations, with 1 for a column that is constant."""
    return np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)


def _principal_components(
    pixels: Floats, inputs: tuple[str, ...], settings: FeatureSettings, is_table: bool
) -> FeatureTransform:
    """y = Vᵀ (x - mean) / s for (n, bands) pixels. V holds the leading eigenvectors of the covariance of
    x / s, where s is each band's standard deviation if standardised, and otherwise 1."""
    if settings.components > len(inputs):
        raise InputError(
            f"There are {len(inputs)} bands, too few for {settings.components} components. Lower components."
        )
    deviations = _standard_deviations(pixels)
    varying = deviations[np.ptp(pixels, axis=0) > 0]
    mixed_units = len(varying) > 0 and varying.max() > _MIXED_UNITS_RATIO * np.median(varying)
    standardised = settings.standardise or (mixed_units and settings.features == "auto")
    scale = deviations if standardised else np.ones(len(inputs))
    centre = pixels.mean(axis=0)
    scaled = (pixels - centre) / scale
    variances, axes = np.linalg.eigh(scaled.T @ scaled)
    shares = variances[::-1].clip(0) / variances.sum() if variances.sum() > 0 else np.eye(len(inputs))[0]
    above_average = int((shares > 1 / len(inputs)).sum())  # Kaiser's rule
    count = settings.components or min(max(above_average, MIN_COMPONENTS), MAX_COMPONENTS)
    count = min(count, int((shares > _MIN_VARIANCE_SHARE).sum()))
    axes = axes[:, ::-1][:, :count].T
    # Fix each axis's sign, so that it is the same on every machine.
    axes *= np.sign(axes[np.arange(count), np.abs(axes).argmax(axis=1)])[:, None]
    note = (
        f"{len(inputs)} {'standardised ' if standardised else ''}{'columns' if is_table else 'bands'} were "
        f"reduced to {count} principal component{'s' if count > 1 else ''}, "
        f"with {shares[:count].sum():.1%} of the variance."
    )
    if settings.features == "auto" and not settings.components:
        note += " To keep them all, set features to bands."
    names = [f"PC {number}" for number in range(1, count + 1)]
    return _linear(FeatureTransform.identity(inputs), names, centre, axes / scale, note)


def _tasselled_cap(scene: Scene, rows: Sequence[int], sensor: str) -> FeatureTransform:
    bands = scene.bands
    cap = choose_tasselled_cap(bands, sensor)
    dates = tasselled_cap_bands(bands, cap)
    matrix = np.zeros((len(dates), len(rows), len(bands)))
    needs_counts = cap is TASSELLED_CAPS["mss"] and not (
        scene.source and scene.source.has_first_release_rules
    )
    conversion = ""
    for part, date in zip(matrix, dates, strict=True):
        part[:, list(date.bands)] = [cap.rows[row] for row in rows]
        if needs_counts and bands[date.bands[0]].quantity in ("toa", "surface"):
            part[:, list(date.bands)] *= MSS_COUNTS_PER_REFLECTANCE
            conversion = " Reflectance was first converted to the counts of Landsat 1."
    names = [("Brightness", "Greenness", cap.third)[row] + date.suffix for date in dates for row in rows]
    used = ", ".join(bands[index].name for index in dates[0].bands)
    others = f", and likewise for each of the {len(dates)} dates" if len(dates) > 1 else ""
    note = f"The tasselled cap for {cap.title} was applied to {used}{others}.{conversion}"
    identity = FeatureTransform.identity([band.name for band in bands])
    return _linear(identity, names, np.zeros(len(bands)), matrix.reshape(-1, len(bands)), note)


def _with_ndvi(
    transform: FeatureTransform, bands: Sequence[Band], settings: FeatureSettings, alone: bool
) -> FeatureTransform:
    dates = ndvi_bands(bands, settings.red_band, settings.nir_band)
    centre, matrix = transform.centre_and_matrix
    kept = 0 if alone else len(matrix)
    wider = np.zeros((kept + len(dates), len(bands) + len(dates)))
    wider[:kept, : len(bands)], wider[kept:, len(bands) :] = matrix[:kept], np.eye(len(dates))
    near_infrared, red = (bands[index].name for index in dates[0].bands)
    return _linear(
        transform,
        (*transform.names[:kept], *(f"NDVI{date.suffix}" for date in dates)),
        np.pad(centre, (0, len(dates))),
        wider,
        f"NDVI takes {red} as red and {near_infrared} as near infrared.",
        tuple((date.bands[0], date.bands[1]) for date in dates),
    )


def _standardised(transform: FeatureTransform, pixels: Floats) -> FeatureTransform:
    matrix = transform.centre_and_matrix[1] / _standard_deviations(transform(pixels))[:, None]
    centre = with_differences(pixels.T, transform.differences).mean(axis=1)
    note = "Each feature was standardised to mean 0 and variance 1 on the sample."
    return _linear(transform, transform.names, centre, matrix, note)
