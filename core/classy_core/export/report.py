"""Writes the report: one HTML file that opens with the map and its areas, and goes on to the method."""

from collections.abc import Sequence
from pathlib import Path

from classy_core.assess.presentation import BASIS_TITLES, CLUSTERS_ALONE, area_advice, assessment_tables
from classy_core.export.figures import (
    confidence_figure,
    history_figures,
    map_figure,
    plot_figure,
    scatter_figure,
    spectra_figure,
)
from classy_core.export.overview import build_overview
from classy_core.export.page import Figure, Page, PageTable, Section, Swatch, write_page
from classy_core.export.plan import CLASSES, CLUSTERS, CONFIDENCE, GROUPS, MAIN_MAPS
from classy_core.export.report_data import Record, ReportData
from classy_core.methods.base import Table
from classy_core.notes import sort_notes
from classy_core.presets import nearest_preset
from classy_core.progress import Progress
from classy_core.styles import Styles
from classy_core.text import pluralize

REPORT_FILE = "report.html"

_MAX_EVENTS = 500
# The assessment's tables come in order of importance: accuracy, by class, confusion, area.
_OPEN_TABLES = 4
_MAX_TABULATED_BANDS = 64
_HEADINGS = {"mixture_share": "Share of the mixture", "share": "Share of the map"}
_FORMATS = {"code": "d", "hectares": ",.2f", "share": ".2%", "mixture_share": ".2%"}


def write_report(path: Path, data: ReportData, progress: Progress) -> None:
    model, scene = data.result.model, data.result.scene
    grid, bands = scene.grid, pluralize(len(scene.bands), "band")
    size = f"{grid.height:,} rows" if scene.is_table else f"{grid.width:,} × {grid.height:,} pixels"
    subtitle = f"{size}, {bands}. Clustered by {model.method.title} with seed {model.seed}."
    builders = (_classes, _groups, _clusters, _run, _settings)
    facts, warnings, sections = _facts(data), data.warnings, []
    for done, build in enumerate(builders, 1):
        sections += [section] if (section := build(data)) else []
        progress(done / (len(builders) + 1), "Writing the report")
    write_page(path, Page(scene.name, subtitle, facts, warnings, sections, build_overview(data)))


def _facts(data: ReportData) -> list[tuple[str, str]]:
    mapped, assessment = data.mapped, data.assessment
    layers = [mapped.plan.layers[name] for name in MAIN_MAPS if name in mapped.plan.layers]
    facts = [(layer.title, f"{len(layer.categories)}") for layer in layers]
    facts.append(("Rows used" if data.result.scene.is_table else "Valid pixels", f"{mapped.valid_pixels:,}"))
    if (hectares := mapped.pixel_counts[CLUSTERS].hectares) is not None:
        facts.append(("Hectares", f"{hectares.sum():,.1f}"))
    if assessment and (accuracy := assessment.accuracy):
        facts.append((BASIS_TITLES[accuracy.basis], f"{accuracy.overall:.1%} correct"))
    if assessment and (alone := assessment.clusters_alone):
        facts.append((CLUSTERS_ALONE, f"{alone.overall:.1%} correct"))
    return facts


def _map_figures(data: ReportData, *names: str) -> list[Figure]:
    """Those of these layers that the result has, and that the overview does not show."""
    mapped, plan = data.mapped, data.mapped.plan
    wanted = [name for name in names if name in plan.layers and name != plan.main_map.name]
    return [
        confidence_figure(mapped) if name == CONFIDENCE else map_figure(mapped, plan.layers[name])
        for name in ([] if plan.scene.is_table else wanted)
    ]


def _classes(data: ReportData) -> Section | None:
    rule, assessment, styles = data.result.model.class_rule, data.assessment, data.result.model.styles
    maps = [layer for layer in data.mapped.plan.maps if layer.name.startswith(CLASSES)]
    if not maps:
        return None
    figures = _map_figures(data, *(layer.name for layer in maps), *([CONFIDENCE] if rule else []))
    tables = [_counts_table(layer.title, data.counts(layer.name), collapsed=True) for layer in maps]
    paragraphs = [f"Source of the classes: {rule.title}."] if rule else []
    if assessment is None:
        return Section("Classes", paragraphs, figures, tables)
    numbered = enumerate(assessment_tables(assessment))
    tables[:0] = [_page_table(table, styles, index >= _OPEN_TABLES) for index, table in numbered]
    if data.patch_table:
        tables.insert(0, _page_table(data.patch_table, styles, False))
    notes = list(map(styles.render, sort_notes(assessment.notes).routine))
    return Section("Classes", [*paragraphs, area_advice(assessment)], figures, tables, notes)


def _groups(data: ReportData) -> Section | None:
    model, plan = data.result.model, data.mapped.plan
    if model.grouping is None:
        return None
    text = f"The {pluralize(model.n_components_, 'cluster')} make {pluralize(len(model.grouping), 'group')}."
    if (strength := model.spatial_filter.strength) and not plan.scene.is_table:
        text += (
            f" Their map is smoothed with strength {strength:g}, and a pixel that is sure of its group keeps "
            "it. A group's area can therefore differ a little from the sum of its clusters' areas."
        )
    if plan.min_pixels > 1:
        text += f" Patches of fewer than {plan.min_pixels:,} pixels were joined to their surroundings."
    records = [
        record | {"clusters": ", ".join(model.styles[i].name for i in group.clusters)}
        for record, group in zip(data.counts(GROUPS), model.grouping.groups, strict=True)
    ]
    figures = _map_figures(data, GROUPS)
    figures += [spectra_figure(model, model.grouping)] if len(model.bands) > 1 else []
    return Section("Groups", [text], figures, [_counts_table("", records)])


def _clusters(data: ReportData) -> Section:
    model, plan = data.result.model, data.mapped.plan
    figures = _map_figures(data, CLUSTERS, *([] if model.class_rule else [CONFIDENCE]))
    figures += [scatter_figure(data)] if len(data.mapped.preview_pixels) and not plan.scene.is_table else []
    figures += [spectra_figure(model)] if len(model.bands) > 1 else []
    tables = [_counts_table("Clusters", data.clusters, collapsed=model.grouping is not None)]
    if len(model.bands) <= _MAX_TABULATED_BANDS:
        swatches = [Swatch(entry.name, entry.colour) for entry in plan.layers[CLUSTERS].categories]
        header = ["Cluster", *(band.name for band in model.bands)]
        for title, values in zip(("Means", "Standard deviations"), data.band_statistics, strict=True):
            rows = [[swatch, *row] for swatch, row in zip(swatches, values.tolist(), strict=True)]
            tables.append(PageTable(title, header, rows, collapsed=True))
    if data.validity is not None:
        tables += [_page_table(t, model.styles, True) for t in data.validity.tables(model.snapshot.ids)]
    return Section("Clusters", figures=figures, tables=tables)


def _run(data: ReportData) -> Section:
    model, run = data.result.model, data.result.run
    styles, snapshot, history = model.styles, model.snapshot, run.snapshots if run else []
    stop_reason = styles.render(snapshot.stop_reason or "The run was not finished.")
    paragraphs = [f"Fitted on {model.sample_size:,} pixels in {snapshot.step:,} steps. {stop_reason}"]
    figures, tables = history_figures(history, styles), []
    if run is not None:
        explanation = model.method.explain(snapshot, run.sample, model.settings, None)
        paragraphs += [styles.render(explanation.sentence)] if explanation.sentence else []
        figures += [plot_figure(plot, styles) for plot in explanation.plots]
        tables += [_page_table(table, styles) for table in explanation.tables]
    events = [(each.step, event) for each in history for event in each.events if event.kind != "trial"]
    if events:
        rows = [(step, event.kind, styles.render(event.text)) for step, event in events[-_MAX_EVENTS:]]
        title = "Decisions" if len(rows) == len(events) else f"Last {len(rows)} of {len(events):,} decisions"
        tables.append(PageTable(title, ("Step", "Kind", "Decision"), rows, collapsed=True))
    return Section("Run", paragraphs, figures, tables)


def _settings(data: ReportData) -> Section:
    model, scene = data.result.model, data.result.scene
    preset = nearest_preset(model.method, model.settings)
    changed = model.settings.differences(model.method.presets[preset])
    inputs = [
        ("Files", ", ".join(Path(path).name for path in scene.source.paths) if scene.source else ""),
        ("Bands", ", ".join(band.name for band in scene.bands)),
        ("Features", "The bands" if model.features.is_identity else ", ".join(model.features.names)),
        ("Ground truth", data.assessment.training.description if data.assessment else ""),
        ("Validation", data.result.validation.truth.description if data.result.validation else ""),
        ("Method", model.method.title),
        ("Preset", preset + "".join(f", {name}={value}" for name, value in changed.items())),
        ("Seed", str(model.seed)),
    ]
    values = model.settings.to_dict()
    rows = [(each.label, each.name, str(values[each.name])) for each in model.settings.declared()]
    tables = [
        PageTable("Inputs", ("What", "Choice"), [row for row in inputs if row[1]]),
        PageTable(f"Settings of {model.method.title}", ("Setting", "Name", "Value"), rows),
    ]
    return Section("Inputs and settings", tables=tables, notes=data.notes, code=data.result.command)


def _counts_table(title: str, records: Sequence[Record], collapsed: bool = False) -> PageTable:
    keys = [key for key in records[0] if key != "colour" and any(one[key] is not None for one in records)]

    def cell(record: Record, key: str) -> object:
        if key == "name":
            return Swatch(str(record["name"]), str(record["colour"]))
        return format(record[key], _FORMATS[key]) if key in _FORMATS else record[key]

    header = [_HEADINGS.get(key, key.capitalize()) for key in keys]
    return PageTable(title, header, [[cell(record, key) for key in keys] for record in records], collapsed)


def _page_table(table: Table, styles: Styles, collapsed: bool = False) -> PageTable:
    rows = [[styles.render(cell) if isinstance(cell, str) else cell for cell in row] for row in table.rows]
    return PageTable(styles.render(table.title), list(map(styles.render, table.header)), rows, collapsed)
