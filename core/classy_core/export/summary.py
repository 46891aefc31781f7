"""Writes a result's figures for scripts (JSON) and for spreadsheets (CSV)."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from classy_core.assess.area import ACRES_PER_HECTARE
from classy_core.assess.assessment import Assessment
from classy_core.assess.presentation import assessment_summary, confusion_table
from classy_core.export.folder import SUMMARY_FILE
from classy_core.export.plan import CLASSES, CLUSTERS, GROUPS
from classy_core.export.report_data import Record, ReportData
from classy_core.serialization import encode
from classy_core.storage import write_document
from classy_core.tables.writing import write_csv
from classy_core.text import pluralize
from classy_core.version import __version__

STATISTICS_FILE, AREAS_FILE, CONFUSION_FILE = "statistics.csv", "areas.csv", "confusion.csv"
PATCH_AREAS_FILE, GROUPS_FILE = "acreage.csv", "groups.csv"
_VERSION = 1


def write_summary(folder: Path, data: ReportData) -> dict[str, Any]:
    """Written last, because it lists the folder's files. It holds no time, so equal runs give equal files."""
    model, scene, mapped = data.result.model, data.result.scene, data.mapped
    summary = {
        "written_by": f"CLASSY {__version__}",
        "scene": scene.name,
        "source": scene.source and scene.source.to_json(),
        "height": scene.grid.height,
        "width": scene.grid.width,
        "bands": [band.name for band in scene.bands],
        "features": list(model.features.names),
        "method": model.method.name,
        "settings": model.settings.to_dict(),
        "seed": int(model.seed),
        "n_groups": len(model.grouping) if model.grouping else None,
        "n_clusters": model.n_components_,
        "smoothing_strength": model.spatial_filter.strength,
        "min_mapping_unit_pixels": mapped.plan.min_pixels,
        "n_valid_pixels": mapped.valid_pixels,
        "n_nodata_pixels": scene.grid.height * scene.grid.width - mapped.valid_pixels,
        "n_sample_pixels": model.sample_size,
        "n_steps": model.snapshot.step,
        "stop_reason": model.snapshot.stop_reason and model.styles.render(model.snapshot.stop_reason),
        "log_likelihood": encode(model.snapshot.log_likelihood, float),
        "misfit_share": data.outlier_share,
        "validity": data.validity and data.validity.to_dict(),
        "clusters": data.clusters,
        "maps": {name: data.counts(name) for name in mapped.pixel_counts if name != CLUSTERS},
        **_class_entries(data),
        "warnings": data.warnings,
        "guesses": data.guesses,
        "notes": data.notes,
        "files": sorted([SUMMARY_FILE, *(file.name for file in folder.iterdir())]),
    }
    write_document(folder / SUMMARY_FILE, "summary", _VERSION, summary)
    return summary


def describe_counts(summary: Mapping[str, Any]) -> str:
    found = pluralize(summary["n_clusters"], "cluster")
    if groups := summary["n_groups"]:
        found = f"{pluralize(groups, 'group')} made of {found}"
    if classes := summary.get("classes"):
        found = f"{len(classes)} class{'es' * (len(classes) > 1)} and {found}"
    return found


def write_statistics(folder: Path, data: ReportData) -> None:
    means, deviations = data.band_statistics
    names = [band.name for band in data.result.scene.bands]
    header = [*data.clusters[0], *(f"{kind} {name}" for kind in ("mean", "sd") for name in names)]
    rows = zip(data.clusters, means.tolist(), deviations.tolist(), strict=True)
    write_csv(folder / STATISTICS_FILE, header, ([*record.values(), *mean, *sd] for record, mean, sd in rows))
    for name, file, assessment in ((GROUPS, GROUPS_FILE, None), (CLASSES, AREAS_FILE, data.assessment)):
        if name in data.mapped.pixel_counts:
            areas = _areas(data.counts(name), assessment)
            write_csv(folder / file, list(areas[0]), (record.values() for record in areas))
    if data.assessment and data.assessment.accuracy:
        table = confusion_table(data.assessment.accuracy)
        write_csv(folder / CONFUSION_FILE, table.header, table.rows)
    if patch_table := data.patch_table:
        write_csv(folder / PATCH_AREAS_FILE, patch_table.header, patch_table.rows)


def _class_entries(data: ReportData) -> dict[str, Any]:
    rule, assessment = data.result.model.class_rule, data.assessment
    if rule is None:
        return {}
    return {
        "classes": {entry.name: entry.code for entry in rule.classes},
        "class_rule": {"name": rule.name, "smoothing": rule.smoothing},
        "assessment": assessment and assessment_summary(assessment),
    }


def _areas(counts: Sequence[Record], assessment: Assessment | None) -> list[Record]:
    """A class that only the validation file knows has an estimated area too, but no code."""
    records = [{**record, "acres": _times(record["hectares"], ACRES_PER_HECTARE)} for record in counts]
    if assessment is None:
        return records
    records += [
        dict.fromkeys(records[0]) | {"name": area.name, "pixels": 0}
        for area in assessment.areas[len(records) :]
    ]
    for record, area in zip(records, assessment.areas, strict=True):
        low, high = area.interval or (None, None)
        shares = {"mixture": area.mixture, "stratified": area.stratified, "low95": low, "high95": high}
        for unit, whole in (("share", 1), ("hectares", assessment.hectares), ("acres", assessment.acres)):
            record |= {f"{name}_{unit}": _times(share, whole) for name, share in shares.items()}
        record["probability_sample"] = "yes" if assessment.probability_sample else "no"
        prefix = "stratified_" if assessment.area_to_quote == "stratified" else ""
        record["column_to_quote"] = prefix + ("share" if assessment.hectares is None else "hectares")
    return records


def _times(value: Any, factor: float | None) -> float | None:
    return None if value is None or factor is None else value * factor
