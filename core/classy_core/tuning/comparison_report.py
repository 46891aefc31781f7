"""A comparison as CSV files and a page."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from classy_core.assess.presentation import BASIS_TITLES
from classy_core.assess.validity import VALIDITY_INDICES
from classy_core.display.legend import name_sort_key
from classy_core.export.folder import staged_folder
from classy_core.export.page import Figure, Page, PageTable, Section, Swatch, write_page
from classy_core.export.report import REPORT_FILE
from classy_core.methods.base import Table
from classy_core.notes import sort_notes
from classy_core.presets import nearest_preset
from classy_core.progress import Progress, silent, subprogress
from classy_core.tables import write_csv
from classy_core.tables.table import listed
from classy_core.tuning.agreement import adjusted_rand, mutual_information
from classy_core.tuning.axes import value_text
from classy_core.tuning.comparison import AGREEMENT_COLOURS, AGREEMENT_NAMES, Comparison, Side
from classy_core.tuning.sweep_data import read_thumbnail

SCORES_FILE, CROSS_TABLE_FILE = "comparison.csv", "cross-table.csv"
FILES = (SCORES_FILE, CROSS_TABLE_FILE, REPORT_FILE)

_MAP_SIDE = 700
_MAX_MAP_VALUES = 12_000_000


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
    facts = [
        (name, f"{share:.1%}") for name, share in zip(AGREEMENT_NAMES, comparison.kind_shares, strict=True)
    ]
    maps = [] if first.scene.is_table else _maps(comparison, progress)
    return Page(
        f"{first.name} against {second.name}",
        f"Compared on {first.scene.name}",
        [*facts, ("Adjusted Rand index", f"{adjusted_rand(comparison.table):.3f}")],
        comparison.input_notes.warnings,
        sections=[
            Section("Agreement", [agreement_summary(comparison)], maps),
            Section(
                "Scores",
                notes=[*comparison.input_notes.guesses, *notes(comparison)],
                tables=[PageTable("", scores.header, scores.rows)],
            ),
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
    longest = min(_MAP_SIDE, int((_MAX_MAP_VALUES / max(len(first.bands), len(second.bands))) ** 0.5))
    ours = read_thumbnail(first, longest, subprogress(progress, 0, 0.5))
    theirs = ours if second is first else read_thumbnail(second, longest, subprogress(progress, 0.5, 1))
    entries = [side.entries(bands) for side, bands in zip(comparison.sides, (ours, theirs), strict=True)]
    figures = [
        Figure(
            side.name + (", in the colours of the clusters that it matches." if index else "."),
            comparison.cluster_picture(index, entries[index]),
            key=[Swatch(side.legend.entries[i].name, comparison.colours[index][i]) for i in order],
        )
        for index, (side, order) in enumerate(zip(comparison.sides, cross_order(comparison), strict=True))
    ]
    key = list(map(Swatch, AGREEMENT_NAMES, AGREEMENT_COLOURS))
    return [*figures, Figure("Where they disagree.", comparison.disagreement_picture(*entries), key=key)]


def _crossed(comparison: Comparison) -> PageTable:
    table, colours = cross_table(comparison), comparison.colours[0]
    pairs = zip(cross_order(comparison)[0], table.rows, strict=True)
    return PageTable(
        table.title, table.header, [(Swatch(str(row[0]), colours[i]), *row[1:]) for i, row in pairs]
    )


_NONE = "–"


def agreement_summary(comparison: Comparison) -> str:
    same, nested, apart = comparison.kind_shares
    what = "rows" if comparison.sides[0].scene.is_table else "pixels"
    counted = f"{comparison.table.sum():,} {what if comparison.whole else 'sampled ' + what}"
    return (
        f"Of {counted}, {same:.1%} are in matched clusters, {nested:.1%} where one result is only finer, "
        f"and {apart:.1%} differ. Adjusted Rand index {adjusted_rand(comparison.table):.3f}; "
        f"normalised mutual information {mutual_information(comparison.table):.3f}."
    )


def notes(comparison: Comparison) -> list[str]:
    found = []
    if not comparison.same_features:
        found.append(
            "The features differ, so the likelihoods cannot be compared. "
            f"Validity is measured for both in the features of {comparison.sides[0].name}."
        )
    if not comparison.held_out:
        found.append("The fits may have seen the pixels of the likelihood, which favours more clusters.")
    bases = {scores.accuracy.basis for scores in comparison.scores if scores.accuracy}
    return found + [f"Accuracy: {BASIS_TITLES[b].lower()}." for b in sorted(bases - {"cross-validation"})]


def scores_table(comparison: Comparison) -> Table:
    """The last column names the better side."""
    sides, scores = comparison.sides, comparison.scores
    likelihood = "Held-out log likelihood" if comparison.held_out else "Log likelihood"
    lines = [("Clusters", ".0f", 0, [float(side.model.n_components_) for side in sides])]
    if any(side.model.groups_requested for side in sides):
        lines.append(("Groups", ".0f", 0, [float(len(side.legend.entries)) for side in sides]))
    lines.append((likelihood, ".3f", int(comparison.same_features), [each.likelihood for each in scores]))
    if any(each.accuracy for each in scores):
        # A method that has seen the labels cannot be compared with one that has not.
        fair = int(len({each.accuracy and each.accuracy.basis for each in scores}) == 1)
        alone = [getattr(each.cluster_accuracy, "overall", math.nan) for each in scores]
        lines.append(("Cross-validated, clusters alone", ".1%", fair, alone))
        for label, name, style in (("Cross-validated accuracy", "overall", ".1%"), ("Kappa", "kappa", ".3f")):
            lines.append((label, style, fair, [getattr(each.accuracy, name, math.nan) for each in scores]))
    lines += [
        (m.label, ".4g", 1 if m.higher_is_better else -1, [getattr(s.validity, m.name) for s in scores])
        for m in VALIDITY_INDICES
    ]
    rows = []
    for label, style, better, values in lines:
        texts = [_number(value, style) for value in values]
        decided = better and _NONE not in texts and texts[0] != texts[1]
        rows.append((label, *texts, sides[int(better * (values[1] - values[0]) > 0)].name if decided else ""))
    return Table("Scores", ("Score", *(side.name for side in sides), "Better"), tuple(rows))


def differences_table(comparison: Comparison) -> Table:
    """Of two methods, only each one's main settings and those changed from its preset are listed."""
    same_method = len({side.model.method.name for side in comparison.sides}) == 1
    first, second = (_described(side, same_method) for side in comparison.sides)
    rows = tuple(
        (label, first.get(label, _NONE), second.get(label, _NONE))
        for label in {**first, **second}
        if first.get(label) != second.get(label)
    )
    return Table("Settings that differ", ("Setting", *(side.name for side in comparison.sides)), rows)


def cross_order(comparison: Comparison) -> tuple[list[int], list[int]]:
    """Rows by name, those with a partner first, and columns so that partners lie on the diagonal."""
    entries, paired = comparison.sides[0].legend.entries, comparison.partners
    rows = sorted(range(len(entries)), key=lambda row: (row not in paired, name_sort_key(entries[row].name)))
    nearest = np.where(paired < 0, comparison.table.argmax(axis=0), paired)
    columns = sorted(range(len(paired)), key=lambda c: (paired[c] < 0, rows.index(int(nearest[c]))))
    return rows, columns


def cross_table(comparison: Comparison) -> Table:
    (rows, columns), (first, second) = cross_order(comparison), comparison.sides
    return Table(
        f"Pixels by cluster of {first.name} (rows) and of {second.name} (columns)",
        ("Cluster", *(second.legend.entries[column].name for column in columns)),
        tuple((first.legend.entries[row].name, *comparison.table[row, columns].tolist()) for row in rows),
    )


def _number(value: float, style: str) -> str:
    if not math.isfinite(value):
        return _NONE
    return format(value, ",.0f" if style == ".4g" and 1e3 <= abs(value) < 1e12 else style)


def _described(side: Side, in_full: bool) -> Mapping[str, str]:
    model, source = side.model, side.scene.source
    preset = nearest_preset(model.method, model.settings)
    facts = {
        "Method": model.method.title,
        "Nearest preset": preset,
        "Seed": str(model.seed),
        "Bands": f"{len(model.bands)}: {listed([band.name for band in model.bands], 8)}",
        "Features": f"{len(model.features.names)}: {listed(model.features.names, 8)}",
        "Feature transform": "; ".join(map(_first_clause, sort_notes(model.features.notes).routine))
        or "none",
        "Clouds masked": value_text(bool(source and source.mask_clouds)),
        "Nodata": "as declared" if source is None or source.nodata is None else value_text(source.nodata),
        "Sample": f"{model.sample_size:,} pixels",
        "History": side.history or _NONE,
    }
    values, changed = model.settings.to_dict(), model.settings.differences(model.method.presets[preset])
    listed_settings = [d for d in model.settings.declared() if in_full or d.primary or d.name in changed]
    return facts | {f"{d.label} ({d.name})": value_text(values[d.name]) for d in listed_settings}


def _first_clause(note: str) -> str:
    """A cell of a table has no room for figures that vary with the seed, or for advice."""
    return re.split(r", with |\. |\.$", note)[0]
