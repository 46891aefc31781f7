"""A comparison as CSV files and a page."""

from collections.abc import Sequence
from pathlib import Path

from classy_core.export.folder import staged_folder
from classy_core.export.page import Figure, Page, PageTable, Section, Swatch, write_page
from classy_core.export.report import REPORT_FILE
from classy_core.progress import Progress, part_of, silent
from classy_core.tables import write_csv
from classy_core.tuning.agreement import adjusted_rand
from classy_core.tuning.comparison import KIND_COLOURS, KIND_NAMES, Comparison
from classy_core.tuning.comparison_tables import (
    cross_order,
    cross_table,
    differences_table,
    notes,
    scores_table,
    verdict,
)
from classy_core.tuning.material import overview_of

SCORES_FILE, CROSS_TABLE_FILE = "comparison.csv", "cross-table.csv"
FILES = (SCORES_FILE, CROSS_TABLE_FILE, REPORT_FILE)

_MAP_SIDE = 700
_MOST_MAP_VALUES = 12_000_000


def write_comparison(
    comparison: Comparison,
    folder: str | Path,
    overwrite: bool = False,
    command: str = "",
    inputs: Sequence[str | Path] = (),
    progress: Progress = silent,
) -> None:
    scores, cross = scores_table(comparison), cross_table(comparison)
    with staged_folder(folder, overwrite, inputs) as stage:
        differences = [(*row, "") for row in differences_table(comparison).rows]
        numbers = [
            (row[0], *(str(cell).replace(",", "") for cell in row[1:3]), row[3]) for row in scores.rows
        ]
        write_csv(stage / SCORES_FILE, scores.header, [*numbers, *differences])
        write_csv(stage / CROSS_TABLE_FILE, cross.header, cross.rows)
        write_page(stage / REPORT_FILE, _page(comparison, command, progress))


def _page(comparison: Comparison, command: str, progress: Progress) -> Page:
    first, second = comparison.sides
    scores, differences = scores_table(comparison), differences_table(comparison)
    facts = [(name, f"{share:.1%}") for name, share in zip(KIND_NAMES, comparison.kind_shares, strict=True)]
    maps = [] if first.scene.is_table else _maps(comparison, progress)
    return Page(
        f"{first.name} against {second.name}",
        f"Compared on {first.scene.name}",
        [*facts, ("Adjusted Rand index", f"{adjusted_rand(comparison.table):.3f}")],
        sections=[
            Section("Agreement", [verdict(comparison)], maps),
            Section("Scores", notes=notes(comparison), tables=[PageTable("", scores.header, scores.rows)]),
            Section(
                differences.title,
                [] if differences.rows else ["None."],
                tables=[PageTable("", differences.header, differences.rows)] if differences.rows else [],
                code=command,
            ),
            Section("Cross-table", ["Matched clusters lie on the diagonal."], tables=[_crossed(comparison)]),
        ],
    )


def _maps(comparison: Comparison, progress: Progress) -> list[Figure]:
    first, second = (side.scene for side in comparison.sides)
    longest = min(_MAP_SIDE, int((_MOST_MAP_VALUES / max(len(first.bands), len(second.bands))) ** 0.5))
    ours = overview_of(first, longest, part_of(progress, 0, 0.5))
    theirs = ours if second is first else overview_of(second, longest, part_of(progress, 0.5, 1))
    entries = [side.entries(bands) for side, bands in zip(comparison.sides, (ours, theirs), strict=True)]
    figures = [
        Figure(
            side.name + (", in the colours of the clusters that it matches." if place else "."),
            comparison.cluster_picture(place, entries[place]),
            key=[Swatch(side.legend.entries[i].name, comparison.colours[place][i]) for i in order],
        )
        for place, (side, order) in enumerate(zip(comparison.sides, cross_order(comparison), strict=True))
    ]
    key = list(map(Swatch, KIND_NAMES, KIND_COLOURS))
    return [*figures, Figure("Where they disagree.", comparison.disagreement_picture(*entries), key=key)]


def _crossed(comparison: Comparison) -> PageTable:
    table, colours = cross_table(comparison), comparison.colours[0]
    pairs = zip(cross_order(comparison)[0], table.rows, strict=True)
    return PageTable(
        table.title, table.header, [(Swatch(str(row[0]), colours[i]), *row[1:]) for i, row in pairs]
    )
