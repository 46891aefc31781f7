"""A self-contained HTML page made of plain values. All text is escaped, so any name may go in."""

import base64
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from numbers import Real
from pathlib import Path

from classy_core import __version__
from classy_core.display.composite import Picture
from classy_core.export.charts import Chart
from classy_core.storage import write_text

_NUMBER = re.compile(r"[-−+±]?[\d,.]+(e[-+]\d+)?%?")


@dataclass(frozen=True)
class Swatch:
    """A name with its colour, in a key or as a table's cell."""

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
    folded: bool = False


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    tables: Sequence[PageTable] = ()
    notes: Sequence[str] = ()
    code: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str = ""
    facts: Sequence[tuple[str, str]] = ()
    """The headline figures, as (label, value)."""
    warnings: Sequence[str] = ()
    sections: Sequence[Section] = ()


def write_page(path: Path, page: Page) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(png=_png, columns=_columns)
    environment.tests.update(swatch=lambda cell: isinstance(cell, Swatch))
    write_text(path, environment.get_template("page.html").render(page=page, version=__version__))


def _columns(table: PageTable) -> list[tuple[list[str | Swatch], bool]]:
    """Each column's cells as shown, and whether they are mostly numbers, which are set flush right."""
    columns = []
    for cells in zip_longest(*table.rows):
        decimals = _decimals(
            [float(cell) for cell in cells if isinstance(cell, Real) and math.isfinite(cell)]
        )
        shown = [cell if isinstance(cell, Swatch) else _text(cell, decimals) for cell in cells]
        numbers = sum(isinstance(cell, str) and bool(_NUMBER.fullmatch(cell)) for cell in shown)
        columns.append((shown, 2 * numbers > sum(map(bool, shown))))
    return columns or [([], False)] * len(table.header)


def _decimals(numbers: Sequence[float]) -> int | None:
    """How many decimals numbers have that were rounded already."""
    short = all(abs(number) < 1e12 for number in numbers)
    return next(
        (n for n in range(4) if short and all(round(number, n) == number for number in numbers)), None
    )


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
    Image.fromarray(picture).save(buffer, "PNG", compress_level=1 if picture.size > 1_000_000 else 6)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
