"""What a method shows beyond its clusters, as plain values that any front end can draw."""

from dataclasses import dataclass
from typing import Literal

from classy_core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    x: Floats
    y: Floats
    style: Literal["line", "dashed", "bars", "points"] = "line"
    cluster: int | None = None
    """Draw it in this cluster's colour."""


@dataclass(frozen=True)
class Plot:
    title: str
    x_label: str
    y_label: str
    series: tuple[Series, ...]


@dataclass(frozen=True)
class Table:
    title: str
    header: tuple[str, ...]
    rows: tuple[tuple[str | float, ...], ...]


@dataclass(frozen=True)
class Explanation:
    """Any text in here may refer to clusters through `mention`."""

    sentence: str = ""
    plots: tuple[Plot, ...] = ()
    tables: tuple[Table, ...] = ()


@dataclass(frozen=True, eq=False)
class Regions:
    """Groups of neighbouring sample pixels that a method treats as one, such as HISSE's patches."""

    name: str
    index: Ints
    """(n,) the region of each sample pixel; -1 for none."""
    to_label: tuple[tuple[int, int], ...] = ()
    """(cluster id, region) pairs that the method asks the analyst to label, in order."""
