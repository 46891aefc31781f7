"""Recognising layers that are not measurements, and decoding the cloud masks of known products.

A layer is known by its file's name, its band's name, its metadata or its values. Names are compared as
lower-case words between underscores: "SummaryQA 2020" is "_summary_qa_2020_".
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from classy_core.arrays import Mask
from classy_core.notes import guess
from classy_core.scene.rasters.channels import BandSet, Channel, PixelMask, any_bit, one_of
from classy_core.scene.rasters.raster import RawArray
from classy_core.scene.source import Source
from classy_core.tables.table import listed

# Scene classes of Sentinel-2: cloud shadow, cloud of medium and of high probability, thin cirrus.
SCL_CLOUDS = (3, 8, 9, 10)
# Landsat Collection 2: dilated cloud, cirrus, cloud, shadow. Collection 1, Level 2: shadow, cloud.
# Level 1: cloud, and the upper bit of the shadow's confidence.
LANDSAT_CLOUD_BITS = {"QA_PIXEL": 0b11110, "PIXEL_QA": 0b101000, "BQA": 0b1_0001_0000}


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(f"(?<=_)({pattern})(?=_)")


def is_saturated(bit: int, bands: list[RawArray]) -> Mask:
    """Landsat's saturation layers have 12 bits. Larger values are fill."""
    if not bands[0].any():
        return np.zeros(bands[0].shape, bool)
    return any_bit(1 << bit, bands) & (bands[0] < 1 << 12)


def _modis_state_is_cloudy(bands: list[RawArray]) -> Mask:
    """Bits 0 and 1 are 1 for cloudy, 2 for mixed and 3 for "not set, assumed clear". Bit 2 is shadow."""
    return (any_bit(1, bands) ^ any_bit(2, bands)) | any_bit(4, bands)


_CLOUD_RULES: dict[re.Pattern[str], Callable[[list[RawArray]], Mask]] = {
    _words("scl"): partial(one_of, SCL_CLOUDS),
    _words("qa_?60"): partial(any_bit, 0b11 << 10),  # Opaque cloud, cirrus.
    _words("msk_classi_(opaque|cirrus)"): partial(any_bit, 1),
    **{_words(name.lower()): partial(any_bit, bits) for name, bits in LANDSAT_CLOUD_BITS.items()},
    _words("fmask"): partial(any_bit, 0b1110),  # HLS 2.0: cloud, next to cloud or shadow, shadow.
    _words("pixel_reliability|summary_qa"): partial(one_of, (3,)),  # MODIS MOD13: cloudy.
    _words("(sur_refl_)?state_(1km|500m|250m|qa)(_1)?"): _modis_state_is_cloudy,
    _words("udm2"): partial(any_bit, 1),
}
_UDM2_CLOUD_BANDS = (3, 4, 5, 6)  # Shadow, light haze, heavy haze, cloud.
_VIIRS_CLOUD_RANKS = (7, 9)  # The pixel reliability of VNP13 has other codes: shadow, cloud.
_SATURATION = _words("qa_radsat")
_KINDS = {
    "cloud mask": _words(
        r"c?fmask|udm2?|scl|cld|clm|clp|snw|cldprb|snwprb|msk|cs_cdf|(?<=^_)(cs|probability)(?=_$)"
        r"|cloud_?(mask|prob[a-z]*|score|flags?|cover|shadow)"
    ),
    "quality": _words(
        r"qa\d*|bqa|qc|qai|quality|reliability|flags?|radsat|uncertainty|err_matrix|data_?mask"
        r"|state_(1km|500m|250m)"
    ),
    "angle": _words(
        r"[sv][az]a|[sv]zen|ra[az]|zenith|azimuth|angle"
        r"|(sun|solar|view|sensor)_?(zen|zenith|azi?|azimuth|elevation)"
    ),
    "ancillary": _words(
        r"aot|wvp|atmos_opacity|day_of_(the_)?year|st_(atran|cdist|drad|emis|emsd|trad|urad)|num_observations"
    ),
    "preview": _words(r"tci|pvi|thumb(nail)?|preview|browse|quick_?look|visual"),
}
COORDINATES = re.compile(r"(.*_)?(lat|lon|latitude|longitude|bnds|bounds)|[xy]c?", re.IGNORECASE)
_METADATA_GROUP = re.compile(
    r"(metadata|ancillary|geolocation|geometr|navigation|quality)[^/]*/", re.IGNORECASE
)
# These words also occur in the names of measurements, so they count only for a layer of few values.
_AMBIGUOUS = {"mask": _words(r"mask|clouds?"), "transparency": _words("alpha")}
# The commonest values of QA_PIXEL: clear land and water of OLI, and of TM and ETM+.
_CLEAR_QA_PIXEL = {21824, 21952, 5440, 5504}
# Conventions of ours: so few values are codes; up to the second number, only if they form patches.
_FEW_CODES, _MAX_CODES = 12, 40


class _Layer(NamedTuple):
    """A mask, and what stands before and after the layer's word in its name: the product and the date."""

    mask: PixelMask
    prefix: str
    suffix: str
    date: str | None

    def belongs_to(self, label: str) -> bool:
        return label.startswith(self.prefix) and label.endswith(self.suffix)


@lru_cache(maxsize=1 << 14)
def as_words(*names: str) -> str:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", "_".join(names))
    return "_" + "".join(f"{word}_" for word in re.findall(r"[^\W_]+", text.lower()))


def kind_by_name(name: str) -> str | None:
    """What a file, band or variable of this name holds, if it is surely not a measurement."""
    label = as_words(name)
    return next((kind for kind, pattern in _KINDS.items() if pattern.search(label)), None)


def kind_by_metadata(tags: Mapping[str, object]) -> str | None:
    """The same from a band's attributes, as the CF conventions and NASA's products write them."""
    tags = {key.lower(): value for key, value in tags.items()}
    units = str(tags.get("units", "")).lower().replace("_", " ")
    if {"flag_values", "flag_masks", "flag_meanings"} & tags.keys() or units in ("bit field", "bit index"):
        return "quality"
    title = as_words(str(tags.get("standard_name", "")), str(tags.get("long_name", "")))
    return "angle" if units.startswith("deg") and _KINDS["angle"].search(title) else None


def measurement_variables(names: Sequence[str], prefer_reflectance: bool) -> list[str]:
    """A file's variables without the known layers; if preferred, only reflectance or else radiance."""
    names = [name for name in names if not kind_by_name(name.rpartition("/")[2])]
    names = [name for name in names if not _METADATA_GROUP.search(name)] or names
    for quantity in ("refl", "radiance") if prefer_reflectance else ():
        if found := [name for name in names if quantity in name.rpartition("/")[2].lower()]:
            return found
    return names


def is_mask_name(name: str) -> bool:
    """Whether it is a cloud or saturation mask that can be decoded."""
    return any(pattern.search(as_words(name)) for pattern in (*_CLOUD_RULES, _SATURATION))


def is_cloud_mask_of(name: str, others: Sequence[str]) -> bool:
    """Whether a file's name is that of a cloud mask, and otherwise matches one of the other names."""
    label = as_words(name)
    for match in filter(None, (pattern.search(label) for pattern in _CLOUD_RULES)):
        prefix, suffix = label[: match.start()], label[match.end() :]
        if prefix + suffix != "__":
            return any(o.startswith(prefix) and o.endswith(suffix) for o in map(as_words, others))
    return False


def cloud_masks_in(band_set: BandSet) -> list[PixelMask]:
    return [layer.mask for layer in _cloud_layers(band_set)]


def with_quality_layers(band_sets: Sequence[BandSet], source: Source) -> list[BandSet]:
    """Mark the channels that are not measurements, and give the others their cloud and saturation masks."""
    names = [as_words(band_set.name) for band_set in band_sets if not band_set.is_extra]
    # A word in every file's name, such as QC for Québec, says nothing about any of them.
    common = set(names[0].split("_")).intersection(*(name.split("_") for name in names))
    marked = [_marked_by_name(band_set, set() if band_set.is_extra else common) for band_set in band_sets]
    measurements = [c for band_set in marked for c in band_set.channels if not c.skip_reason]
    if sum(not channel.content or channel.content.levels is None for channel in measurements) >= 2:
        marked = [_marked_by_content(band_set, measurements, source) for band_set in marked]
    clouds = [layer for band_set in marked for layer in _cloud_layers(band_set)]
    saturation = [layer for band_set in marked for layer in _saturation_layers(band_set)]
    is_one_date = len({channel.band.date for channel in measurements}) == 1
    return [_with_masks(band_set, clouds, saturation, is_one_date) for band_set in marked]


def class_code_warnings(channels: Sequence[Channel], override: str) -> list[str]:
    """A warning on the unnamed bands that hold a few whole numbers, among bands that hold many values."""
    contents = [channel.content for channel in channels if channel.content]
    if 2 * sum(content.levels is None for content in contents) < len(contents):
        return []
    names = listed([channel.band.name for channel in channels if _looks_like_codes(channel)], 4)
    text = f"{names}: only a few whole numbers occur, as in a class map or a mask, but they are clustered."
    return [guess(text, override, doubtful=True)] if names else []


def _looks_like_codes(channel: Channel) -> bool:
    levels = _levels(channel)
    if channel.is_named or not channel.content or len(levels) < 2 or not channel.content.is_whole:
        return False
    # A thermal or blue band may have few values too, but they are consecutive and far from 0.
    is_narrow_band = levels[0] > 20 and np.median(np.diff(levels)) == 1
    return not is_narrow_band and len(levels) <= (_MAX_CODES if channel.content.is_patchy else _FEW_CODES)


def _levels(channel: Channel) -> tuple[float, ...]:
    return (channel.content and channel.content.levels) or ()


def _kind(label: str, channels: Sequence[Channel]) -> str | None:
    has_few_values = all(channel.content and channel.content.levels is not None for channel in channels)
    kinds = _KINDS | (_AMBIGUOUS if has_few_values else {})
    return next((kind for kind, pattern in kinds.items() if pattern.search(label)), None)


def _marked_by_name(band_set: BandSet, common_words: set[str]) -> BandSet:
    channels = band_set.channels
    if not channels[0].content:  # The readers of products know their own bands.
        return band_set
    label = as_words(*(word for word in as_words(band_set.name).split("_") if word not in common_words))
    of_file = _kind(label, channels)
    # The name of a file with several bands may only mention a mask that is among them or was applied.
    is_stack = len(channels) > 1 and sum(not _levels(channel) for channel in channels) > 1
    if is_stack and of_file not in ("angle", "preview") and not band_set.is_extra:
        of_file = None
    if band_set.is_extra:
        of_file = of_file or "quality"
    reasons = (c.skip_reason or of_file or _kind(as_words(c.band.name), [c]) for c in channels)
    marked = (replace(channel, skip_reason=reason) for channel, reason in zip(channels, reasons, strict=True))
    return replace(band_set, channels=tuple(marked))


def _marked_by_content(band_set: BandSet, measurements: Sequence[Channel], source: Source) -> BandSet:
    def marked(channel: Channel) -> Channel:
        kind = None if channel.skip_reason else "preview" if is_preview else _layer_by_content(channel)
        if kind == "mask" and len(band_set.channels) == 1:  # A file of its own may be meant as a feature.
            return channel
        return (
            replace(channel, skip_reason=f"looks like a {kind}", skip_is_doubtful=True) if kind else channel
        )

    # An 8-bit colour picture that lies in a folder beside the bands that it was made from.
    is_picture = [channel.band.name for channel in band_set.channels] == ["Red", "Green", "Blue"]
    raster = band_set.channels[0].raster
    deep_bands = sum(channel.raster.dtype.itemsize > 1 for channel in measurements)
    is_named = bool(set(raster.files) & set(source.paths))
    is_preview = is_picture and raster.dtype.itemsize == 1 and deep_bands >= 3 and not is_named
    return replace(band_set, channels=tuple(map(marked, band_set.channels)))


def _layer_by_content(channel: Channel) -> str | None:
    """For an unnamed band: "QA_PIXEL layer", "QA60 layer" or "mask"."""
    levels = set(_levels(channel))
    if channel.is_named or not channel.content or not levels:
        return None
    if levels & _CLEAR_QA_PIXEL and len(levels) <= _MAX_CODES and channel.content.is_whole:
        return "QA_PIXEL layer"
    if levels <= {0, 1024, 2048} and any(levels):
        return "QA60 layer"
    return "mask" if any(levels in ({0, opaque}, {opaque}) for opaque in (1, 255, 65535)) else None


def _labels(band_set: BandSet, channel: Channel) -> tuple[str, str]:
    return as_words(band_set.name), as_words(band_set.name, channel.band.name)


def _named_layers(band_set: BandSet, pattern: re.Pattern[str]) -> Iterator[tuple[Channel, str, str]]:
    """Each channel whose name or file has the word, with the text before and after it."""
    for channel in band_set.channels:
        file_label, label = _labels(band_set, channel)
        by_band = pattern.search(label, len(file_label) - 1)
        by_file = pattern.search(file_label)
        # Scaled or averaged, as in some composites, its bits mean nothing.
        if not channel.content or not channel.content.is_whole:
            continue
        if by_file and len(band_set.channels) == 1:
            yield channel, file_label[: by_file.start()], file_label[by_file.end() :]
        elif match := by_band or (by_file if _levels(channel) and not channel.is_named else None):
            yield channel, label[: match.start()], label[match.end() :]
        elif channel.skip_is_doubtful and pattern.search(as_words(channel.skip_reason or "")):
            yield channel, file_label, "_"


def _cloud_layers(band_set: BandSet) -> Iterator[_Layer]:
    label, first = as_words(band_set.name), band_set.channels[0]
    for pattern, rule in _CLOUD_RULES.items():
        if pattern.search("_udm2_"):
            if (match := pattern.search(label)) and first.raster.count >= max(_UDM2_CLOUD_BANDS):
                mask = PixelMask(first.raster, _UDM2_CLOUD_BANDS, rule)
                yield _Layer(mask, label[: match.start()], label[match.end() :], first.band.date)
            continue
        layers = list(_named_layers(band_set, pattern))
        for channel, prefix, suffix in layers:
            # Other programs' Fmask holds the classes 0 to 5, with meanings that differ between them.
            is_hls = "_hls" in label or any(5 < level < 255 for level in _levels(channel))
            if pattern.search("_fmask_") and not is_hls:
                continue
            # The ranks of MODIS end at 4, so higher ones tell VIIRS in a file of any name.
            is_viirs = pattern.search("_pixel_reliability_") and (
                re.search(r"_(vnp|vj\d)13|_viirs", label)
                or any(4 < rank < 12 for each, *_ in layers for rank in _levels(each))
            )
            own = partial(one_of, _VIIRS_CLOUD_RANKS) if is_viirs else rule
            title = channel.band.name if len(band_set.channels) > 1 else ""
            yield _Layer(
                PixelMask(channel.raster, (channel.index,), own, title), prefix, suffix, channel.band.date
            )


def _saturation_layers(band_set: BandSet) -> Iterator[_Layer]:
    for channel, prefix, suffix in _named_layers(band_set, _SATURATION):
        yield _Layer(PixelMask(channel.raster, (channel.index,), partial(any_bit, 0)), prefix, suffix, None)


def _with_masks(
    band_set: BandSet, clouds: Sequence[_Layer], saturation: Sequence[_Layer], is_one_date: bool
) -> BandSet:
    def masked(channel: Channel) -> Channel:
        if channel.skip_reason or not channel.content:
            return channel
        labels, date = _labels(band_set, channel), channel.band.date
        own = _best_matches(clouds, labels)
        if not own:  # Without a match of names, a mask counts if it is the only one of that date.
            same_date = [x for x in clouds if (date and x.date == date) or (is_one_date and not x.date)]
            own = [same_date[0].mask] if len(same_date) == 1 else []
        number = re.search(r"_b0?([1-7])_", as_words(channel.band.name))
        rule = partial(is_saturated, int(number[1]) - 1) if number else None
        saturated = [replace(mask, is_masked=rule) for mask in _best_matches(saturation, labels) if rule]
        return replace(channel, clouds=tuple(own), masks=(*channel.masks, *saturated))

    return replace(band_set, channels=tuple(map(masked, band_set.channels)))


def _best_matches(layers: Sequence[_Layer], labels: Sequence[str]) -> list[PixelMask]:
    """The masks whose names match most closely: SCL_1 goes with B2_1, although SCL matches too."""
    matching = [layer for layer in layers if any(map(layer.belongs_to, labels))]
    longest = max((len(layer.prefix + layer.suffix) for layer in matching), default=0)
    return [layer.mask for layer in matching if len(layer.prefix + layer.suffix) == longest]
