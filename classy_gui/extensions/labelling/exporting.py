"""Writes what is on display: results, the model and the labels. Applies a model to another scene."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import Qt, QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QFileDialog, QMessageBox

from classy_core.errors import InputError
from classy_core.export.labels import check_not_input, write_labels
from classy_core.export.report import REPORT_FILE
from classy_core.export.results import Evidence, write_results
from classy_core.job import model_of
from classy_core.matching import open_for
from classy_core.model import Model, load_model
from classy_core.progress import Progress, part_of
from classy_core.scene.source import Source
from classy_core.words import counted
from classy_gui.extensions.labelling.export_dialog import ApplyDialog, ExportDialog, free_folder
from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import Outcome, Question, outcome_of
from classy_gui.state.shown import Shown
from classy_gui.widgets.text import breakable

if TYPE_CHECKING:
    from classy_gui.window import MainWindow

Summary = dict[str, Any]

_RASTER, _POINTS = "Label raster (*.tif)", "Table (*.csv)"


@dataclass(frozen=True, eq=False)
class _OnDisplay:
    """Taken when the user asks, so that later edits cannot reach a task that is writing."""

    shown: Shown
    question: Question | None
    known: Outcome | None

    @classmethod
    def of(cls, state: AppState) -> "_OnDisplay | None":
        shown, labels = state.shown.value, state.labels
        return cls(shown, labels.question, labels.outcome.value) if shown else None

    def result(self, progress: Progress) -> tuple[Model, Evidence]:
        shown = self.shown
        outcome = outcome_of(self.question, self.known, progress) if self.question else None
        if outcome and outcome.problem:
            raise InputError(outcome.problem)
        labelling = outcome.labelling if outcome else None
        rule = labelling.rule if labelling else None
        model = model_of(
            shown.document.prepared, shown.method, shown.moment, shown.own_styles, shown.groups, rule
        )
        choices = self.question.choices if self.question else None
        return model, Evidence(
            shown.sample,
            [moment.snapshot for moment in shown.run.moments[: shown.snapshot.step + 1]],
            labelling,
            outcome.assessment.validated if outcome and outcome.assessment else None,
            inputs=[path for path in (choices.truth_file, choices.validation_file) if path]
            if choices
            else (),
            acreage=outcome.acreage if outcome else None,
        )


def ask_export(window: "MainWindow") -> None:
    state = window.state
    state.playback.pause()
    if (shown := state.shown.value) is None:
        return
    scene, labelled = shown.document.scene, _is_labelled(state)
    folder = free_folder(_start(window) / f"{_stem(scene.name)}-results")
    dialog = ExportDialog(window, "Export results", _summary(shown, labelled), folder)
    dialog.form.setRowVisible(dialog.polygons, not scene.is_table)
    dialog.confidence.setChecked(labelled)
    dialog.confidence.setEnabled(not labelled)

    def export() -> None:
        folder, products, overwrite = dialog.folder, dialog.products, dialog.overwrite
        if (display := _OnDisplay.of(state)) is None:
            return

        def write(progress: Progress) -> Summary:
            model, evidence = display.result(part_of(progress, 0, 0.1))
            scene, rest = display.shown.document.scene, part_of(progress, 0.1, 1)
            return write_results(model, scene, folder, products, evidence, overwrite, rest)

        _write_folder(window, folder, write, "Exporting")

    dialog.accepted.connect(export)
    dialog.open()


def ask_apply(window: "MainWindow") -> None:
    state, entry = window.state, window.state.runs.current
    state.playback.pause()
    dialog = ApplyDialog(window, _start(window), entry.name if entry else None)

    def apply() -> None:
        folder, products, overwrite = dialog.folder, dialog.products, dialog.overwrite
        file, source, display = dialog.model_file, Source(dialog.paths), _OnDisplay.of(state)

        def write(progress: Progress) -> Summary:
            model = display.result(part_of(progress, 0, 0.1))[0] if display and not file else load_model(file)
            with open_for(model, source, part_of(progress, 0.1, 0.2)) as scene:
                rest = part_of(progress, 0.2, 1)
                return write_results(model, scene, folder, products, overwrite=overwrite, progress=rest)

        _write_folder(window, folder, write, "Applying the model")

    dialog.accepted.connect(apply)
    dialog.open()


def ask_save_model(window: "MainWindow") -> None:
    state = window.state
    state.playback.pause()
    if (display := _OnDisplay.of(state)) is None:
        return
    scene = display.shown.document.scene
    suggestion = str(_start(window) / f"{_stem(scene.name)}-model.json")
    if path := QFileDialog.getSaveFileName(window, "Save model", suggestion, "Models (*.json)")[0]:

        def write(progress: Progress) -> None:
            model, evidence = display.result(progress)
            check_not_input(Path(path), [*scene.files, *evidence.inputs])
            model.save(path)

        state.tasks.run(
            ("save", path), write, lambda _: state.noted.emit(f"Saved {path}"), "Saving the model"
        )


def ask_export_labels(window: "MainWindow") -> None:
    state, truth = window.state, window.state.labels.truth
    if (document := state.document.value) is None:
        return
    endings = {_POINTS: ".csv"} if document.scene.is_table else {_RASTER: ".tif", _POINTS: ".csv"}
    suggestion = _start(window) / f"{_stem(document.scene.name)}-labels{next(iter(endings.values()))}"
    path, kind = QFileDialog.getSaveFileName(window, "Export labels", str(suggestion), ";;".join(endings))
    if not path:
        return
    # The dialog asked about overwriting only the name as it was typed.
    if not Path(path).suffix and not os.path.lexists(ended := path + endings.get(kind, suggestion.suffix)):
        path = ended
    write = partial(write_labels, path, truth, document.scene)
    state.tasks.run(
        ("save", path), write, lambda _: state.noted.emit(f"Saved {path}"), "Exporting the labels"
    )


def _write_folder(
    window: "MainWindow", folder: Path, write: Callable[[Progress], Summary], title: str
) -> None:
    window.state.tasks.run(("results", folder), write, partial(_announce, window, folder), title)


def _announce(window: "MainWindow", folder: Path, summary: Summary) -> None:
    found = counted(summary["n_clusters"], "cluster")
    found += f" and {len(summary['classes'])} classes" if "classes" in summary else ""
    written = f"Wrote {counted(len(summary['files']), 'file')} to {folder}"
    box = QMessageBox(QMessageBox.Icon.Information, "CLASSY", "", QMessageBox.StandardButton.Close, window)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(breakable("\n\n".join([f"{summary['scene']}: {found}.", written, *summary["warnings"]])))
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    for text, path in (("Open the report", folder / REPORT_FILE), ("Open the folder", folder)):
        button = box.addButton(text, QMessageBox.ButtonRole.ActionRole)
        button.clicked.connect(lambda _=False, path=path: QDesktopServices.openUrl(QUrl.fromLocalFile(path)))
    # It comes when the work ends, and must not take the keys from an analyst who has gone on labelling.
    box.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
    box.setModal(False)
    box.show()


def _is_labelled(state: AppState) -> bool:
    question = state.labels.question
    return question is not None and bool(
        question.truth.size or any(question.manual.values()) or question.choices.patch_labels
    )


def _summary(shown: Shown, labelled: bool) -> str:
    clusters = counted(len(shown.snapshot.clusters), "cluster")
    what = "their classes, accuracy and areas" if labelled else "their statistics"
    text = f"Writes the {clusters} on display for every pixel, with {what}, the model and a report."
    if not shown.snapshot.finished:
        text += f"\n\nThe run has not finished here: this is step {shown.snapshot.step}."
    return text


def _start(window: "MainWindow") -> Path:
    folder = window.files.folder
    return Path(folder) if folder and os.access(folder, os.W_OK) else Path.home()


def _stem(name: str) -> str:
    return re.sub(r"\W+", "-", re.sub(r"\.\w{2,4}$", "", name)).strip("-")[:60] or "scene"
