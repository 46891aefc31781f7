"""Colours for groups and clusters: those of their spectra, moved just enough to tell them apart."""

from collections.abc import Mapping
from functools import cache
from typing import Literal

import numpy as np

from classy_core.arrays import Floats
from classy_core.colours import distinct_colour, from_oklab, rgb_to_oklab, to_hex, to_rgb
from classy_core.grouping.neighbours import GroupingSample
from classy_core.grouping.spectra import Appearance
from classy_core.methods.base import Classifier
from classy_core.methods.snapshot import Snapshot

Palette = Literal["spectral", "distinct"]

# These constants are conventions of ours, set by looking at maps. Distances are in Oklab, where 0.02 can just
# be seen. Groups should be so far apart, with normal vision and with deuteranopia.
_APART, _NEIGHBOURS_APART = 0.07, 0.11
# Two groups count fully as neighbours if this share of the smaller one's neighbours lies in the other.
_TOUCHING = 0.03
# The cost of a squared change in lightness, in chroma and in hue, and of a squared lack of distance.
_LIGHTNESS_COST, _CHROMA_COST, _HUE_COST, _CROWDING_COST = 0.3, 1.0, 4.0, 12.0
# The share of its chroma that a colour may lose cheaply.
_FADING = 0.3
_CANDIDATES, _SWEEPS = 600, 4
# The largest offset in lightness, green to red and blue to yellow that a cluster's id gives it.
_CLUSTER_OFFSETS = np.array([0.11, 0.025, 0.04])
# Enough for a mean colour, and few enough to classify at every step that the window draws.
_COLOUR_PIXELS = 5000


def cluster_colours(snapshot: Snapshot, classifier: Classifier, sample: GroupingSample) -> dict[int, str]:
    """Each cluster's colour by its id, where there are no groups, as while a run plays.

    It is the colour of the cluster's spectrum plus a small offset that its id fixes. It does not depend on
    the other clusters' colours, so it changes only as slowly as the cluster does.
    """
    rows, whole = slice(None, None, -(-len(sample.pixels) // _COLOUR_PIXELS)), sample.appearance
    some = Appearance(whole.colours[rows], whole.order[rows], whole.covers[rows, :0])
    natural = some.by_label(classifier.assign(sample.pixels[rows]), len(snapshot.ids)).colours
    # Multiples of these irrational numbers fill a cube evenly, and consecutive ids land far apart.
    spread = np.outer(snapshot.ids, np.sqrt([5, 2, 3]) / [2, 1, 1]) % 1
    return dict(zip(snapshot.ids, from_oklab(natural + (2 * spread - 1) * _CLUSTER_OFFSETS), strict=True))


def distinct_colours(count: int, fixed: Mapping[int, str]) -> list[str]:
    """Colours that mean nothing and are as far apart as can be. Those at the indices of `fixed` are given."""
    colours = dict(fixed)
    for index in range(count):
        if index not in colours:
            colours[index] = distinct_colour(list(colours.values()))
    return [colours[index] for index in range(count)]


def spread_colours(
    natural: Floats, sizes: Floats, contact: Floats | None, fixed: Mapping[int, str]
) -> list[str]:
    """Colours near the (groups, 3) `natural` Oklab colours that can be told apart.

    `contact` is (groups, groups), how often two groups are neighbours. Each group in turn, largest first,
    takes the colour with the least cost: its distance from the natural colour and its crowding of others.
    """
    count = len(natural)
    wanted = np.full((count, count), _APART, np.float32)
    if contact is not None:
        totals = contact.sum(axis=1) + 1e-12
        touching = np.minimum(contact / np.minimum.outer(totals, totals) / _TOUCHING, 1)
        wanted += (_NEIGHBOURS_APART - _APART) * touching
    np.fill_diagonal(wanted, 0)
    rgb, views = _colour_grid()
    # Groups that have no colour yet lie far from every colour.
    chosen, colours = np.full((2, count, 3), 9, np.float32), dict(fixed)
    for index, colour in fixed.items():
        chosen[:, index] = _views(np.array([to_rgb(colour)]))[:, 0]
    options = {}
    for index in np.argsort(-sizes, kind="stable").tolist():
        if index not in fixed:
            # A large group gives way less, because it sets the look of the map.
            change = _change_cost(views[0], natural[index]) * (0.75 + 3 * sizes[index] / sizes.sum())
            nearest = np.argpartition(change, _CANDIDATES)[:_CANDIDATES]
            options[index] = nearest, views[:, nearest], change[nearest]
    for _ in range(_SWEEPS):
        for index, (nearest, seen, change) in options.items():
            squares = (chosen**2).sum(axis=2)[..., None] - 2 * chosen @ seen.transpose(0, 2, 1)
            squares += np.einsum("vca,vca->vc", seen, seen)[:, None]
            lack = np.maximum(wanted[index][:, None] - np.sqrt(np.abs(squares.min(axis=0))), 0)
            best = int((change + _CROWDING_COST * (lack**2).sum(axis=0)).argmin())
            chosen[:, index], colours[index] = seen[:, best], to_hex(rgb[nearest[best]].tolist())
    return [colours[index] for index in range(count)]


def _change_cost(colours: Floats, natural: Floats) -> Floats:
    """(n,) for (n, 3) Oklab colours. A change of hue costs most, because hue carries the meaning."""
    change = colours - natural.astype(np.float32)
    chroma = np.hypot(colours[:, 1], colours[:, 2]) - np.hypot(natural[1], natural[2])
    hue_squared = change[:, 1] ** 2 + change[:, 2] ** 2 - chroma**2
    # Vegetation that has faded to grey no longer reads as vegetation.
    fading = np.minimum(chroma + _FADING * np.hypot(natural[1], natural[2]), 0)
    squares = _LIGHTNESS_COST * change[:, 0] ** 2 + _CHROMA_COST * chroma**2 + _HUE_COST * hue_squared
    return squares + _CROWDING_COST * fading**2


def _views(rgb: Floats) -> Floats:
    """(2, n, 3) Oklab colours, with normal vision and with deuteranopia."""
    return np.array([rgb_to_oklab(rgb), rgb_to_oklab(rgb, deuteranopia=True)], np.float32)


@cache
def _colour_grid() -> tuple[Floats, Floats]:
    """The (n, 3) red, green and blue of the colours to choose from, and their `_views`."""
    rgb = np.rint(np.indices((18, 18, 18)).reshape(3, -1).T * 15.0)
    views = _views(rgb)
    lightness, chroma = views[0, :, 0], np.hypot(views[0, :, 1], views[0, :, 2])
    # Neither so dark or light that it looks like nodata, nor garish.
    calm = (lightness > 0.27) & (lightness < 0.96) & (chroma < 0.18)
    return rgb[calm], views[:, calm]
