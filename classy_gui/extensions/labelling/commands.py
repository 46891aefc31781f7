"""The commands of the Labels menu. Files are read in the background, and every change can be undone."""

from functools import partial
from pathlib import Path

import numpy as np
from PySide6.QtWidgets import QFileDialog, QInputDialog, QWidget

from classy_core.assess.validation import read_validation, separate_table
from classy_core.methods.registry import get_method
from classy_core.progress import Progress
from classy_core.scene.scene import Scene
from classy_core.tables.table import listed
from classy_core.truth import designs, editing
from classy_core.truth.ground_truth import DesignKind, GroundTruth, SampleDesign, Sampling
from classy_core.truth.reading import read_truth, table_truth
from classy_core.truth.strata import with_strata
from classy_gui.extensions.labelling.class_layers import CLASS_MAP
from classy_gui.extensions.labelling.file_options import Reading
from classy_gui.extensions.labelling.label_queue import QueueSource
from classy_gui.extensions.labelling.sample_dialog import SampleDialog
from classy_gui.state.app_state import AppState
from classy_gui.widgets.dialogs import ask_choice
from classy_gui.window import MainWindow

_FILTERS = (
    "All files (*);;Polygons and points (*.gpkg *.shp *.geojson *.json *.kml *.kmz *.gpx *.zip);;"
    "Label rasters (*.tif *.tiff *.img *.hdr *.gis *.mat *.npy);;Tables (*.csv *.tsv *.txt *.xlsx)"
)
_NAMES_QUESTION = (
    "You have named groups or patches as {names}. What should happen to those names, now that {source} "
    "brings its own classes?\n\n"
    "Use the file's classes: your names are removed, and the file decides every class.\n"
    "Keep my names too: all of them stay and override the file, which can lower the accuracy."
)
_CHECK_CHOICE = "\nOnly check my map: the map stays as it is, and the file is used to measure its accuracy."
_STEPPER_LINES = 15


def ask_truth(window: MainWindow) -> None:
    if path := QFileDialog.getOpenFileName(window, "Open ground truth", window.files.folder, _FILTERS)[0]:
        open_truth(window, Path(path))


def open_truth(window: MainWindow, path: Path) -> None:
    window.show_panel("truth")
    load_truth(window, window.state, str(path.absolute()))


def ask_validation(window: MainWindow) -> None:
    if path := QFileDialog.getOpenFileName(window, "Open validation file", window.files.folder, _FILTERS)[0]:
        window.show_panel("results")
        load_validation(window.state, path)


def ask_class(window: MainWindow) -> None:
    labels = window.state.labels
    name, accepted = QInputDialog.getText(window, "New class", "Name")
    if accepted and labels.edit("Add class", lambda truth: editing.add_class(truth, name)):
        labels.chosen.set(labels.truth.classes[-1].code)
        window.show_panel("truth")


def step_through(window: MainWindow, source: QueueSource) -> None:
    from classy_gui.extensions.labelling.pixel_labeller import PixelLabeller

    stepper = window.show_panel("stepper")
    assert isinstance(stepper, PixelLabeller)
    window.centre.make_room_for_tabs(_STEPPER_LINES * window.fontMetrics().height())
    window.state.map.tool.set(None)
    window.state.labels.marked.set(True)
    if source == "sample":
        window.state.selection.clear()
    stepper.begin(source)


def ask_sample(window: MainWindow, kind: DesignKind) -> None:
    dialog = SampleDialog(window, kind == "stratified")
    dialog.accepted.connect(lambda: draw_sample(window, kind, dialog.points.value()))
    dialog.open()


def draw_sample(window: MainWindow, kind: DesignKind, size: int = designs.LACIE_DOTS) -> None:
    state, seed = window.state, window.state.run_controller.config.seed
    document, view_state = state.document.value, state.view_state.value
    if document is None:
        return

    def draw(progress: Progress) -> SampleDesign:
        features = document.feature_scene
        if kind == "dot grid":
            return designs.dot_grid(features, progress=progress)
        if kind == "stratified" and view_state:
            return designs.stratified_design(features, view_state.classifier.assign, size, seed, progress)
        return designs.random_design(features, size, seed, progress)

    def take(design: SampleDesign) -> None:
        if state.document.value and state.document.value.scene is document.scene:
            state.labels.edit("Draw sample", lambda truth: editing.with_design(truth, design))
            step_through(window, "sample")

    state.tasks.run("design", draw, take, "Drawing the sample")


def run_with_labels(window: MainWindow, method: str) -> None:
    window.state.run_controller.start_method(get_method(method))
    window.state.map.layer.set(CLASS_MAP)


def toggle_random_sample(window: MainWindow) -> None:
    labels = window.state.labels
    sampling: Sampling = "unknown" if labels.truth.sampling == "random" else "random"
    labels.edit("Set sampling design", lambda truth: editing.with_sampling(truth, sampling))


def keep_sample(window: MainWindow) -> None:
    labels = window.state.labels
    if design := labels.truth.design:
        others = np.setdiff1d(labels.truth.pixels, design.pixels)
        labels.edit("Keep the sample's labels", lambda truth: editing.erase_pixels(truth, others))


def erase_labels(window: MainWindow) -> None:
    window.state.labels.edit("Erase all labels", lambda truth: editing.erase_pixels(truth, truth.pixels))


def remove_truth(window: MainWindow) -> None:
    window.state.labels.replace_truth("Remove ground truth", None, truth_file="")


def load_truth(parent: QWidget, state: AppState, path: str, reading: Reading | None = None) -> None:
    """Without a path, the labels are a column of the open table. With `reading`, the file is read again."""
    if (document := state.document.value) is None:
        return
    scene, labels = document.scene, state.labels
    field, layers, encoding = reading or Reading()

    def read(progress: Progress) -> GroundTruth | None:
        return (
            read_truth(path, scene, field, progress, layers, encoding) if path else table_truth(scene, field)
        )

    def use(truth: GroundTruth, keep_names: bool = False) -> None:
        replaced = " Undo brings back what was here." if labels.truth.size or labels.named_classes() else ""
        text = "Read ground truth again" if reading else "Open ground truth"
        truth = editing.with_design(
            labels.with_named_classes(truth) if keep_names else truth, labels.truth.design
        )
        labels.replace_truth(text, truth, keep_names, truth_file=path)
        if not reading:
            labels.marked.set(True)
            state.map.layer.set(CLASS_MAP)
        state.status_message.emit(f"Read {truth.size:,} labels from {truth.source}.{replaced}")

    def take(truth: GroundTruth | None) -> None:
        if truth is None:
            return
        if not (named := labels.named_classes()):
            use(truth)
            return
        choices = {
            "Use the file's classes": partial(use, truth),
            "Keep my names too": partial(use, truth, True),
        }
        text = _NAMES_QUESTION.format(names=listed([entry.name for entry in named]), source=truth.source)
        if path and not reading:
            choices["Only check my map"] = partial(load_validation, state, path)
            text += _CHECK_CHOICE
        ask_choice(parent, text, choices)

    state.tasks.run("truth", read, take, f"Reading {Path(path).name or field}")


def load_validation(state: AppState, path: str, reading: Reading | None = None) -> None:
    """With `reading`, the file is read again, and keeps what was said of how it was sampled."""
    if (document := state.document.value) is None:
        return
    scene, usual = document.scene, state.labels.truth.class_field
    field, layers, encoding = reading or Reading()
    before = state.labels.validation.value if reading else None

    def take(result: tuple[GroundTruth, Scene | None]) -> None:
        found, rows = result
        if before and np.array_equal(before.pixels, found.pixels):
            found = editing.with_design(editing.with_sampling(found, before.sampling), before.design)
        state.labels.replace_validation(
            "Open validation file", found, validation_file=path, validation_has_rows=rows is not None
        )

    read = partial(read_validation, Path(path), scene, field, usual, layers=layers, encoding=encoding)
    state.tasks.run("validation", read, take, f"Reading {Path(path).name}")


def ask_strata(parent: QWidget, state: AppState) -> None:
    folder = str(Path(state.labels.files.value.validation_file).parent)
    title = "Open a map of the strata, or a table of their sizes"
    if path := QFileDialog.getOpenFileName(parent, title, folder, _FILTERS)[0]:
        load_strata(state, path)


def load_strata(state: AppState, path: str, field: str | None = None) -> None:
    """Make the validation file a stratified sample. `field` holds each point's stratum."""
    labels, document = state.labels, state.document.value
    if document is None or (before := labels.validation.value) is None:
        return
    file = Path(labels.files.value.validation_file)

    def read(progress: Progress) -> GroundTruth:
        return with_strata(before, file, separate_table(file, document.scene) or document.scene, path, field)

    def take(found: GroundTruth) -> None:
        if labels.validation.value is before:
            labels.replace_validation("Set strata", found)

    state.tasks.run("validation", read, take, f"Reading {Path(path).name}")
