"""Renders a self-contained HTML page with SVG charts. All text is escaped, so any name is safe."""

import base64
import io
import math
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from classy_core.arrays import Floats
from classy_core.colours import distinct_colour
from classy_core.display.composite import Picture
from classy_core.display.viewport import Extent
from classy_core.methods.base import Plot
from classy_core.parallel import thread_count
from classy_core.storage import write_text
from classy_core.styles import Styles
from classy_core.version import __version__

# The area inside the axes; the template leaves room around it.
WIDTH, HEIGHT = 440, 330
_TICKS = 6
_LINE_HEIGHT, _LETTER_WIDTH = 11, 9
_NUMBER = re.compile(r"[-−+±]?[\d,.]+(e[-+]\d+)?%?( ± [\d,.]+)?")


class Mark(NamedTuple):
    name: str
    colour: str
    style: str
    path: str


class Annotation(NamedTuple):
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
    labels: Sequence[Annotation]
    width: int = WIDTH
    height: int = HEIGHT


def layout_chart(
    plot: Plot, styles: Styles, extent: Extent | None = None, labels: Sequence[Annotation] = ()
) -> Chart:
    """`labels` are placed in the plot's own units."""
    limits = extent or _extent(plot)

    def to_svg(x: Floats | float, y: Floats | float) -> Floats:
        across = (np.asarray(x, float) - limits.left) / (limits.right - limits.left) * WIDTH
        down = (limits.top - np.asarray(y, float)) / (limits.top - limits.bottom) * HEIGHT
        return np.column_stack([across, down]).clip(-1e5, 1e5).round(1)

    marks: list[Mark] = []
    for series in plot.series:
        points = to_svg(series.x, series.y)
        own = series.cluster is not None and styles[series.cluster].colour
        colour = own or distinct_colour([mark.colour for mark in marks])
        path = _path(points[np.isfinite(points).all(axis=1)], series.style, to_svg(0, 0)[0, 1])
        marks.append(Mark(styles.render(series.name), colour, series.style, path))
    across, down = _ticks(limits.left, limits.right), _ticks(limits.bottom, limits.top)
    anchored = [Annotation(text, *to_svg(x, y)[0].tolist()) for text, x, y in labels]
    return Chart(
        plot.x_label,
        plot.y_label,
        [(x, f"{tick:.8g}") for (x, _), tick in zip(to_svg(across, across).tolist(), across, strict=True)],
        [(y, f"{tick:.8g}") for (_, y), tick in zip(to_svg(down, down).tolist(), down, strict=True)],
        marks,
        _without_overlaps(anchored),
    )


def _without_overlaps(labels: Sequence[Annotation]) -> list[Annotation]:
    """Drop each label that would overlap an earlier one."""
    kept: list[Annotation] = []
    for new in labels:
        same_line = (old for old in kept if abs(new.y - old.y) <= _LINE_HEIGHT)
        if all(abs(new.x - old.x) > _LETTER_WIDTH * len(new.text + old.text) / 2 for old in same_line):
            kept.append(new)
    return kept


def _path(points: Floats, style: str, zero: float) -> str:
    if style == "bars":
        half = 0.4 * (np.diff(np.sort(points[:, 0])).min() if len(points) > 1 else 40)
        return "".join(f"M{x - half:.1f} {zero}V{y}h{2 * half:.1f}V{zero}z" for x, y in points.tolist())
    if style == "points" or len(points) == 1:
        return "".join(f"M{x} {y}h0" for x, y in points.tolist())
    return "M" + "L".join(f"{x} {y}" for x, y in points.tolist()) if len(points) else ""


def _extent(plot: Plot) -> Extent:
    xs, ys = [series.x for series in plot.series], [series.y for series in plot.series]
    baseline = [np.zeros(1) for series in plot.series if series.style == "bars"]
    return Extent(*_span(xs), *_span(ys + baseline))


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


@dataclass(frozen=True)
class Swatch:
    """A name with its colour, in a legend or as a table's cell."""

    name: str
    colour: str


@dataclass(frozen=True, eq=False)
class Figure:
    """A picture, a chart, or a chart drawn over a picture."""

    caption: str
    picture: Picture | None = None
    chart: Chart | None = None
    key: Sequence[Swatch] = ()
    wide: bool = False
    """A chart that takes the page's width, up to its own."""


@dataclass(frozen=True)
class PageTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    """Numbers are rounded for reading; None is an empty cell."""
    collapsed: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[PageTable] = ()
    notes: Sequence[str] = ()
    code: str = ""


@dataclass(frozen=True)
class Overview:
    """What opens a page: one sentence, above pictures and their legend in a row."""

    sentence: str
    figures: Sequence[Figure]
    legend: PageTable


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    facts: Sequence[tuple[str, str]] = ()
    """The headline figures, as (label, value)."""
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()
    overview: Overview | None = None


def write_page(path: Path, page: Page) -> None:
    figures = [figure for part in (page.overview, *page.sections) if part for figure in part.figures]
    pictures = {id(figure.picture): figure.picture for figure in figures if figure.picture is not None}
    # The pictures are compressed while the template is compiled.
    with ThreadPoolExecutor(thread_count()) as pool:
        encoded = {key: pool.submit(_png, picture) for key, picture in pictures.items()}
        template = _template()
    text = template.render(page=page, version=__version__, png=lambda picture: encoded[id(picture)].result())
    write_text(path, text)


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(columns=_columns)
    environment.tests.update(swatch=lambda cell: isinstance(cell, Swatch))
    return environment.get_template("page.html")


def _columns(table: PageTable) -> list[tuple[list[str | Swatch], bool]]:
    """Each column's cells as shown, and whether they are mostly numbers, which are aligned right."""
    columns = []
    for cells in zip_longest(*table.rows):
        decimals = _decimals(cells)
        texts = [cell if isinstance(cell, Swatch) else _text(cell, decimals) for cell in cells]
        numbers = sum(isinstance(cell, str) and bool(_NUMBER.fullmatch(cell)) for cell in texts)
        columns.append((texts, 2 * numbers > sum(map(bool, texts))))
    return columns or [([], False)] * len(table.header)


def _decimals(cells: Sequence[object]) -> int | None:
    """The number of decimals, if the numbers were already rounded."""
    numbers = [float(cell) for cell in cells if isinstance(cell, Real) and math.isfinite(cell)]
    return next((n for n in range(4) if all(abs(x) < 1e12 and round(x, n) == x for x in numbers)), None)


def _text(cell: object, decimals: int | None) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if not isinstance(cell, Real):
        return "" if cell is None else str(cell)
    number = float(cell)
    if math.isnan(number):
        return ""
    if decimals is None and not 1000 <= abs(number) < 1e12:
        return f"{number:.4g}"
    return f"{number:,.{decimals or 0}f}"


def _png(picture: Picture) -> str:
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "PNG", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
