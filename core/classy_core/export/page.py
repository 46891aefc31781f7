"""A self-contained HTML page made of plain values. All text is escaped, so any name may go in."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path

from classy_core import __version__
from classy_core.display.composite import Picture
from classy_core.export.charts import Chart
from classy_core.storage import write_text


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
    environment.filters.update(png=_png, shown=shown)
    environment.tests.update(swatch=lambda cell: isinstance(cell, Swatch), figures=_holds_figures)
    write_text(path, environment.get_template("page.html").render(page=page, version=__version__))


def shown(cell: object) -> str:
    """A value as a reader wants it: thousands apart, and about four digits."""
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, Integral):
        return f"{int(cell):,}"
    if isinstance(cell, Real):
        number = float(cell)
        return f"{number:,.0f}" if 1000 <= abs(number) < 1e12 else f"{number:.4g}".replace("nan", "")
    return "" if cell is None else str(cell)


def _holds_figures(column: Sequence[object]) -> bool:
    """Whether a column is mostly numbers, which are set flush right."""
    texts = [text for cell in column if (text := shown(cell))]
    return 2 * sum(text.lstrip("-−+±")[:1].isdigit() and len(text) < 24 for text in texts) > len(texts)


def _png(picture: Picture) -> str:
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, "PNG", compress_level=1 if picture.size > 1_000_000 else 6)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
