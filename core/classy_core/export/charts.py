"""Plots laid out as marks, which the page's template writes as SVG."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from classy_core.arrays import Floats
from classy_core.colours import distinct_colour
from classy_core.display.cloud import Extent
from classy_core.methods.explanation import Plot
from classy_core.styles import Styles

# The area inside the axes; the template leaves room around it.
WIDTH, HEIGHT = 440, 330
_TICKS = 6
_LINE, _LETTER = 11, 9


class Mark(NamedTuple):
    name: str
    colour: str
    style: str
    path: str


class Label(NamedTuple):
    text: str
    x: float
    y: float


@dataclass(frozen=True)
class Chart:
    x_label: str
    y_label: str
    x_ticks: Sequence[tuple[float, str]]
    y_ticks: Sequence[tuple[float, str]]
    marks: Sequence[Mark]
    labels: Sequence[Label]
    width: int = WIDTH
    height: int = HEIGHT


def chart_of(plot: Plot, styles: Styles, extent: Extent | None = None, labels: Sequence[Label] = ()) -> Chart:
    """`labels` are placed in the plot's own units."""
    shown = extent or _extent(plot)

    def placed(x: Floats, y: Floats) -> Floats:
        across = (np.asarray(x, float) - shown.left) / (shown.right - shown.left) * WIDTH
        down = (shown.top - np.asarray(y, float)) / (shown.top - shown.bottom) * HEIGHT
        return np.column_stack([across, down]).clip(-1e5, 1e5).round(1)

    marks: list[Mark] = []
    for series in plot.series:
        points = placed(series.x, series.y)
        ground = placed(np.zeros(1), np.zeros(1))[0, 1]
        own = series.cluster is not None and styles[series.cluster].colour
        colour = own or distinct_colour([mark.colour for mark in marks])
        path = _path(points[np.isfinite(points).all(axis=1)], series.style, ground)
        marks.append(Mark(styles.render(series.name), colour, series.style, path))
    across, down = _ticks(shown.left, shown.right), _ticks(shown.bottom, shown.top)
    spots = placed(np.array([label.x for label in labels]), np.array([label.y for label in labels])).tolist()
    return Chart(
        plot.x_label,
        plot.y_label,
        [(x, f"{tick:.8g}") for (x, _), tick in zip(placed(across, across).tolist(), across, strict=True)],
        [(y, f"{tick:.8g}") for (_, y), tick in zip(placed(down, down).tolist(), down, strict=True)],
        marks,
        _apart([Label(label.text, *spot) for label, spot in zip(labels, spots, strict=True)]),
    )


def _apart(labels: Sequence[Label]) -> list[Label]:
    """Without those that would be written over an earlier one."""
    kept: list[Label] = []
    for new in labels:
        if all(
            abs(new.y - old.y) > _LINE or abs(new.x - old.x) > _LETTER * len(new.text + old.text) / 2
            for old in kept
        ):
            kept.append(new)
    return kept


def _path(points: Floats, style: str, ground: float) -> str:
    if style == "bars":
        half = 0.4 * (np.diff(np.sort(points[:, 0])).min() if len(points) > 1 else 40)
        return "".join(f"M{x - half:.1f} {ground}V{y}h{2 * half:.1f}V{ground}z" for x, y in points.tolist())
    if style == "points" or len(points) == 1:
        return "".join(f"M{x} {y}h0" for x, y in points.tolist())
    return "M" + "L".join(f"{x} {y}" for x, y in points.tolist()) if len(points) else ""


def _extent(plot: Plot) -> Extent:
    xs, ys = [series.x for series in plot.series], [series.y for series in plot.series]
    ground = [np.zeros(1) for series in plot.series if series.style == "bars"]
    return Extent(*_span(xs), *_span(ys + ground))


def _span(parts: Sequence[Floats]) -> tuple[float, float]:
    values = np.concatenate([[], *parts])
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    margin = max(0.05 * (high - low), 1e-9 * abs(low)) if high > low else max(1.0, 0.05 * abs(low))
    return low - margin, high + margin


def _ticks(low: float, high: float) -> Floats:
    rough = (high - low) / _TICKS
    unit = 10.0 ** math.floor(math.log10(rough))
    step = unit * next(multiple for multiple in (1, 2, 5, 10, 20) if multiple * unit >= rough)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1, dtype=float) * step
