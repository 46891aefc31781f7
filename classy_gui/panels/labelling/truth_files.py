"""Reads ground truth and validation files into the state, in the background and undoably."""

from pathlib import Path

from classy_core.errors import InputError
from classy_core.progress import Progress
from classy_core.scene.scene import Scene
from classy_core.tables import is_table_file
from classy_core.truth.editing import with_design
from classy_core.truth.ground_truth import GroundTruth
from classy_core.truth.reading import read_truth, table_truth
from classy_gui.panels.labelling.overlay import CLASS_MAP
from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import second_table


def load_truth(state: AppState, path: str, field: str | None = None) -> None:
    """Without a path, the labels are a column of the open table."""
    if (document := state.document.value) is None:
        return
    scene, labels = document.scene, state.labels

    def read(progress: Progress) -> GroundTruth | None:
        return read_truth(path, scene, field, progress) if path else table_truth(scene, field)

    def take(truth: GroundTruth | None) -> None:
        if truth is None:
            return
        replaced = " Undo brings back the labels that were here." if labels.truth.size else ""
        text = "Change class field" if field else "Open ground truth"
        labels.replace_truth(text, with_design(truth, labels.truth.design), truth_file=path)
        if not field:
            labels.show_marks(True)
            state.map.layer.set(CLASS_MAP)
        state.noted.emit(f"Read {truth.size:,} labels from {truth.source}.{replaced}")

    state.tasks.run("truth", read, take, f"Reading {Path(path).name or field}")


def load_validation(state: AppState, path: str, field: str | None = None) -> None:
    if (document := state.document.value) is None:
        return
    scene, usual = document.scene, state.labels.truth.class_field

    def read(progress: Progress) -> tuple[GroundTruth, bool]:
        rows = _rows_like(scene, path)
        found = _validation(path, scene, rows, field, progress)
        if not field and usual != found.class_field and usual in found.candidate_fields:
            found = _validation(path, scene, rows, usual, progress)
        return found, rows is not None

    def take(result: tuple[GroundTruth, bool]) -> None:
        state.labels.replace_validation(
            "Open validation file", result[0], validation_file=path, validation_has_rows=result[1]
        )

    state.tasks.run("validation", read, take, f"Reading {Path(path).name}")


def _rows_like(scene: Scene, path: str) -> Scene | None:
    """None if the file lacks the table's columns, as a plain list of labels does."""
    try:
        return second_table(path, scene) if scene.is_table and is_table_file(path) else None
    except InputError:
        return None


def _validation(
    path: str, scene: Scene, rows: Scene | None, field: str | None, progress: Progress
) -> GroundTruth:
    found = table_truth(rows, field) if rows else read_truth(path, scene, field, progress)
    if found is None:
        raise InputError(f"{path} has no column of labels. Add one, named as in {scene.name}.")
    return found
