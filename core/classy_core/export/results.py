"""Writes a result's maps, tables and report into an output folder."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from classy_core.errors import InputError
from classy_core.export.folder import (
    RECIPE_FILE,
    SUMMARY_FILE,
    check_folder,
    clear_abandoned_staging,
    existing_result_files,
    staged_folder,
    staging,
)
from classy_core.export.mapping import write_layers
from classy_core.export.plan import CLASSES, CLUSTERS, GROUPS, MAIN_MAPS, ExportPlan, OutputLayer, Products
from classy_core.export.report import REPORT_FILE, write_report
from classy_core.export.report_data import ReportData
from classy_core.export.summary import (
    AREAS_FILE,
    GROUPS_FILE,
    STATISTICS_FILE,
    write_statistics,
    write_summary,
)
from classy_core.export.text_files import write_printer_map, write_signatures
from classy_core.models.matching import adapt_to_gaps, check_bands, open_for_model
from classy_core.models.model import MODEL_FILE, Model
from classy_core.pipeline.result import Result
from classy_core.progress import Progress, silent, subprogress
from classy_core.scene.cache import KEPT_CHUNKS
from classy_core.scene.fingerprints import Fingerprint, fingerprint_files
from classy_core.scene.scene import Scene
from classy_core.scene.source import Source
from classy_core.storage import reporting_write_errors
from classy_core.tasks import PicklableScene, TaskMap, check_same_files, thread_map

_POLYGONS_FILE, _SIGNATURES_FILE, _PRINTER_FILE = "polygons.gpkg", "signatures.txt", "printer-map.txt"


def check_output(
    scene: Scene, folder: str | Path, products: Products, overwrite: bool, inputs: Sequence[str | Path] = ()
) -> None:
    """The refusals of `write_results` that can be known before there is a model."""
    if products.polygons and scene.is_table:
        raise InputError(f"{scene.name} is a table, which has no map to trace. Leave the polygons out.")
    names = [MODEL_FILE, SUMMARY_FILE, REPORT_FILE, STATISTICS_FILE, _SIGNATURES_FILE]
    names += [f"{CLUSTERS}.csv"] if scene.is_table else [f"{CLUSTERS}.tif", _PRINTER_FILE]
    names += [_POLYGONS_FILE] if products.polygons else []
    check_folder(folder, overwrite, names, [*scene.input_files, *inputs])


def write_results(
    result: Result,
    folder: str | Path,
    products: Products | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    map_tasks: TaskMap = thread_map,
) -> dict[str, Any]:
    """Classify every pixel, write all files and return the summary. An error leaves the folder as it was."""
    model, scene, products = result.model, result.scene, products or Products()
    check_bands(model, scene, trust_names=True)
    plan, inputs = ExportPlan(model, PicklableScene(scene), products, result.corrections), result.input_files
    check_output(scene, folder, products, overwrite, inputs)
    names = [f"{name}.tif" for name in plan.layers if not scene.is_table]
    names += [file for name, file in ((GROUPS, GROUPS_FILE), (CLASSES, AREAS_FILE)) if name in plan.layers]
    check_folder(folder, overwrite, names, inputs)
    polygon_layers, maps_end = _polygon_layers(plan), 0.4 if products.polygons else 0.95
    scene.watch.check()
    with staged_folder(folder, overwrite, inputs) as stage:
        try:
            mapped = write_layers(plan, stage, subprogress(progress, 0, maps_end), map_tasks)
        finally:
            # After a failed read too, of which a changed file is the likeliest cause.
            scene.watch.check()
        # No pixel is read after this, and tracing polygons needs the memory.
        KEPT_CHUNKS.stop()
        data = ReportData(mapped, result)
        if polygon_layers:
            from classy_core.export.polygons import write_polygons

            maps = {stage / f"{layer.name}.tif": layer for layer in polygon_layers}
            write_polygons(stage / _POLYGONS_FILE, maps, scene.grid, subprogress(progress, maps_end, 0.95))
        progress(0.95, "Writing the tables")
        model.save(stage / MODEL_FILE)
        if result.save_recipe:
            result.save_recipe(stage / RECIPE_FILE)
        write_statistics(stage, data)
        write_signatures(stage / _SIGNATURES_FILE, model, data.mapped.pixel_counts[CLUSTERS].pixels)
        if not scene.is_table:
            write_printer_map(stage / _PRINTER_FILE, data.mapped)
        progress(0.97, "Writing the report")
        write_report(stage / REPORT_FILE, data, subprogress(progress, 0.97, 1))
        summary = write_summary(stage, data)
        progress(1, "Finishing")
    return summary


def _polygon_layers(plan: ExportPlan) -> list[OutputLayer]:
    if missing := [name for name in plan.products.polygon_maps if name not in plan.layers]:
        raise InputError(f"The result has no {missing[0]} to write as polygons. Choose another map.")
    # A reader takes the first layer if none is named, so groups that nobody asked for come last.
    default = MAIN_MAPS if plan.model.groups_requested else (CLASSES, CLUSTERS, GROUPS)
    names = dict.fromkeys(plan.products.polygon_maps or default) if plan.products.polygons else ()
    return [plan.layers[name] for name in names if name in plan.layers]


def apply_to_each(
    model: Model,
    sources: Sequence[Source],
    folder: str | Path,
    products: Products,
    overwrite: bool = False,
    progress: Progress = silent,
    map_tasks: TaskMap = thread_map,
) -> dict[Path, dict[str, Any]]:
    """The summary of each subfolder. Every scene is checked before any is written; finished ones stay.

    On a cluster a whole scene is one task. Here, scenes take turns and their blocks share the threads.
    """
    folder, local, jobs = Path(folder).absolute(), map_tasks is thread_map, []
    for source, subfolder in zip(sources, _subfolders(sources, folder), strict=True):
        progress(0, f"Checking {subfolder.name}")
        with open_for_model(model, source) as scene:
            check_output(scene, subfolder, products, overwrite)
            jobs.append(_Job(source, subfolder, None if local else fingerprint_files(scene.files)))
    with reporting_write_errors(folder), staging(folder) as marker:
        task, n = partial(_apply, model, products, overwrite, marker), len(jobs)
        try:
            if local:
                summaries = [
                    task(job, subprogress(progress, i / n, (i + 1) / n)) for i, job in enumerate(jobs)
                ]
            else:
                with closing(map_tasks(task, jobs, progress, "Classifying the scenes")) as results:
                    summaries = list(results)
        finally:
            # A killed worker cannot clear away what it had begun.
            for job in jobs:
                clear_abandoned_staging(job.folder)
    return {job.folder: summary for job, summary in zip(jobs, summaries, strict=True)}


class _Job(NamedTuple):
    source: Source
    folder: Path
    fingerprints: tuple[Fingerprint, ...] | None
    """Of the scene's files as the client has them; None if the job stays on this computer."""


def _apply(
    model: Model, products: Products, overwrite: bool, marker: Path, job: _Job, progress: Progress = silent
) -> dict[str, Any]:
    """`marker` is a hidden folder that the client has just made among the outputs."""
    if not marker.is_dir():
        raise InputError(
            f"A Dask worker does not share the output folder {job.folder.parent}, so its results would stay "
            "on its own disk. Choose a folder that every worker sees under the same path."
        )
    # The folder was checked, so a result there now is from a worker that died before it could report.
    overwrite = overwrite or bool(existing_result_files(job.folder))
    with open_for_model(model, job.source) as scene:
        if job.fingerprints is not None:
            check_same_files(scene, job.fingerprints)
        return write_results(
            Result(adapt_to_gaps(model, scene), scene), job.folder, products, overwrite, progress
        )


def _subfolders(sources: Sequence[Source], folder: Path) -> list[Path]:
    """Named after the files, and numbered if any names are alike."""
    names = [source.sample or Path(source.paths[0]).stem.strip(".") or "scene" for source in sources]
    if len({name.casefold() for name in names}) < len(names):
        names = [f"{number}-{name}" for number, name in enumerate(names, 1)]
    return [folder / name for name in names]
