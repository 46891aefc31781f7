"""How many segments each stratum has on a scene, and how many of them cannot be seen."""

import numpy as np

from classy_core.arrays import Floats, Ints
from classy_core.errors import InputError
from classy_core.survey.columns import stratum_key
from classy_core.survey.counts import WHOLE_REGION, Frame
from classy_core.survey.design import Design
from classy_core.survey.settings import SurveySettings
from classy_core.tables.table import listed

# A frame describes other ground than the scene's if their numbers of segments differ by more than this
# fraction, plus so many standard errors of the sampled segments' mean size.
_LEEWAY, _ERRORS = 0.1, 3


def frame_on_scene(
    design: Design,
    segment_pixels: Ints,
    strata: Ints,
    seen: Floats,
    unseen: Floats,
    settings: SurveySettings,
    notes: list[str],
) -> Frame:
    """`segment_pixels` and `strata` are by sampled segment; `seen` and `unseen` are pixels by stratum."""
    names = design.strata.names if design.strata else (WHOLE_REGION,)
    if not design.strata and settings.nodata == "outside" and unseen.any():
        notes.append(
            f"{unseen.sum() / (seen + unseen).sum():.1%} of the scene has no data and is taken to lie "
            "outside the region. If it is cloud, set nodata to cloud to prorate it."
        )
        unseen = np.zeros(1)
    own = [segment_pixels[strata == stratum] for stratum in range(len(names))]
    usual = np.array([(part if len(part) else segment_pixels).mean() for part in own])
    room, hidden_share = (seen + unseen) / usual, unseen / np.maximum(seen + unseen, 1)
    if design.frame is None:
        return Frame(names, room, room * hidden_share)
    sizes = _given_sizes(design.frame, names, notes)
    leeway = np.array([_leeway(part, segment_pixels) for part in own])
    if (short := np.flatnonzero(room / leeway > sizes)).size:
        first = short[0]
        raise InputError(
            f"The frame gives {names[first]} {sizes[first]:,.0f} segments, but the scene has room for about "
            f"{room[first]:,.0f} there, and all their pixels would be counted. Give strata that outline the "
            "frame's ground, or leave the frame out."
        )
    beyond = sizes / leeway > room
    if beyond.any():
        notes.append(
            "The frame has more segments than the scene has room for, so the rest are prorated like cloud "
            f"in: {listed([names[i] for i in np.flatnonzero(beyond)])}."
        )
    return Frame(names, sizes, np.where(beyond, sizes - seen / usual, sizes * hidden_share))


def _given_sizes(frame: Frame, names: tuple[str, ...], notes: list[str]) -> Floats:
    given = dict(zip(map(stratum_key, frame.strata), frame.sizes, strict=True))
    if missing := [name for name in names if stratum_key(name) not in given]:
        raise InputError(f"The frame has no row for the strata {listed(missing)}. Add them.")
    keys = [stratum_key(name) for name in names]
    if absent := [name for name in frame.strata if stratum_key(name) not in keys]:
        notes.append(f"Strata of the frame with no ground in the scene are left out: {listed(absent)}.")
    return np.array([given[key] for key in keys])


def _leeway(own: Ints, everyone: Ints) -> float:
    """As a factor. Without a sampled segment, nothing says how large a stratum's segments are."""
    if not len(own):
        return np.inf
    sizes = own if len(own) > 2 else everyone
    return 1 + _LEEWAY + _ERRORS * float(sizes.std(ddof=1) / sizes.mean() / np.sqrt(len(own)))
