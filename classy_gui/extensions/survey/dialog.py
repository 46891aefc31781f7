"""The crop-area survey's dialog: the form on the left, the regression plot and tables on the right."""

import html
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt, QTimer
from PySide6.QtGui import QHideEvent, QShowEvent
from PySide6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFrame,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QScrollArea,
    QSplitter,
    QStackedWidget,
    QTextBrowser,
    QVBoxLayout,
    QWidget,
)

from classy_core.display.layers import MapMarkers
from classy_core.errors import ClassyError, InputError
from classy_core.export.folder import existing_result_files
from classy_core.progress import Progress
from classy_core.scene.scene import Scene
from classy_core.styles import Styles
from classy_core.survey.count_tables import read_counts
from classy_core.survey.design import read_design
from classy_core.survey.estimates import Survey
from classy_core.survey.procedure import run_survey
from classy_core.survey.report import (
    FILES,
    REPORT_FILE,
    detail_tables,
    estimates_table,
    plot_key,
    regression_plot,
    write_survey,
)
from classy_core.survey.segments import Segment
from classy_gui.extensions.survey.form import SurveyForm
from classy_gui.state.app_state import AppState
from classy_gui.theme import icon
from classy_gui.widgets.controls import combo_box, set_items, tool_button
from classy_gui.widgets.dialogs import ask_to_replace_files
from classy_gui.widgets.drawing import with_alpha
from classy_gui.widgets.image_export import ask_export_view
from classy_gui.widgets.notes import notes_html
from classy_gui.widgets.plots import ThemedPlot
from classy_gui.widgets.text import rich_label, table_html

_KEY = "survey"
_FIRST_SIZE = QSize(1120, 680)
_FORM_LINES = 20
_INTRODUCTION = (
    "<h3>Crop areas from sampled segments</h3>"
    "<p>Each cover in the segments is clustered on its own, and the whole region is classified. "
    "The area reported in each segment is then regressed on its classified pixels.</p>"
    "<p>The covers come from the window's ground truth. Press Estimate.</p>"
)


@dataclass(frozen=True, eq=False)
class _SurveyOutput:
    survey: Survey
    subject: str
    files: tuple[str | Path, ...]
    """What it was made from, which saving must not replace."""
    scene: weakref.ref[Scene] | None = None
    """The figures outlast the scene, and must not keep it open."""
    segments: tuple[Segment, ...] = ()


class SurveyDialog(QDialog):
    def __init__(self, state: AppState, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setWindowTitle("Crop-area survey")
        self._state = state
        self.outcome: _SurveyOutput | None = None
        self.form, self.results = SurveyForm(), SurveyResults(state)
        self.status = QLabel(wordWrap=True, textFormat=Qt.TextFormat.PlainText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.bar = QProgressBar()
        self.bar.setAccessibleName("Progress")
        self._lay_out()
        self.resize(_FIRST_SIZE.boundedTo(self.screen().availableSize()))
        self._ticker = QTimer(self, interval=100)
        self._ticker.timeout.connect(self._show_progress)
        self._asked = self._changes = 0
        self.form.source.setCurrentIndex(0 if state.document.value else 1)
        self.form.changed.connect(self._note_change)
        state.truth.changed.connect(self._note_scene_change)
        state.document.changed.connect(self._note_scene_change)
        state.tasks.changed.connect(self._follow_task)
        self._follow_task()

    def estimate(self) -> None:
        """Start the survey or, while one is under way, stop it."""
        if self._state.tasks.busy(_KEY):
            self._state.tasks.cancel(_KEY)
            return
        try:
            work = self._on_scene() if self.form.uses_scene else self._on_tables()
        except InputError as error:
            self._fail(error)
        else:
            self._asked = self._changes
            self._say("")
            self._state.tasks.run(_KEY, work, self._present, "Crop-area survey", self._fail)

    def ask_save(self) -> None:
        outcome = self.outcome
        if outcome is None or not (folder := QFileDialog.getExistingDirectory(self, "Save the survey in")):
            return
        taken = {*existing_result_files(folder), *(name for name in FILES if Path(folder, name).exists())}
        if taken and not ask_to_replace_files(self, taken):
            return
        self._state.tasks.run(
            (_KEY, "save"),
            lambda _: write_survey(outcome.survey, outcome.subject, folder, bool(taken), outcome.files),
            lambda _: self._say(f"Saved {Path(folder, REPORT_FILE)} and its tables."),
            failed=self._fail,
        )

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._mark_segments()

    def hideEvent(self, event: QHideEvent) -> None:
        self._state.map.set_markers(_KEY, None)

    def reject(self) -> None:
        self._state.tasks.cancel(_KEY)
        super().reject()

    def _lay_out(self) -> None:
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setWidget(self.form)
        scroll.setFixedWidth(
            max(_FORM_LINES * self.fontMetrics().height(), self.form.sizeHint().width() + 16)
        )
        self._pages = QStackedWidget()
        self._pages.addWidget(
            QLabel(_INTRODUCTION, wordWrap=True, margin=80, alignment=Qt.AlignmentFlag.AlignCenter)
        )
        self._pages.addWidget(self.results)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close)
        self.start = buttons.addButton("", QDialogButtonBox.ButtonRole.ActionRole)
        self.save = buttons.addButton("Save &report…", QDialogButtonBox.ButtonRole.ActionRole)
        self.save.setIcon(icon("content-save-outline"))
        self.save.setEnabled(False)
        buttons.button(QDialogButtonBox.StandardButton.Close).setIcon(icon("close"))
        self.start.clicked.connect(self.estimate)
        self.save.clicked.connect(self.ask_save)
        buttons.rejected.connect(self.reject)
        grid = QGridLayout(self)
        grid.addWidget(scroll, 0, 0)
        grid.addWidget(self._pages, 0, 1, 1, 2)
        grid.addWidget(self.status, 1, 0, 1, 2)
        grid.addWidget(self.bar, 1, 0)
        grid.addWidget(buttons, 1, 2)
        grid.setColumnStretch(1, 1)
        grid.setRowStretch(0, 1)
        self.start.setDefault(True)

    def _on_tables(self) -> Callable[[Progress], _SurveyOutput]:
        segments, frame = self.form.segments.path, self.form.frame.path
        field = self.form.stratum_field.text().strip() or None
        if not (segments and frame):
            raise InputError("Choose a table for Segments and one for Frame.")
        return lambda _: _SurveyOutput(
            Survey(read_counts(segments, frame, field)), segments.name, (segments, frame)
        )

    def _on_scene(self) -> Callable[[Progress], _SurveyOutput]:
        form, config = self.form, self._state.run_controller.config
        document, truth = self._state.document.value, self._state.truth.value
        if document is None or truth is None:
            raise InputError(
                "Open a scene first, or use tables of counts."
                if document is None
                else "The survey needs ground truth for its segments. Open a file of it in the main window."
            )
        clusterings, settings = form.clusterings(config), form.settings
        segments, strata, frame = form.segments.path, form.strata.path, form.frame.path
        field, drawn, scene = form.stratum_field.text().strip() or None, form.drawn.value(), document.scene
        files = (*(str(path) for path in (segments, strata, frame) if path), *scene.input_files, *truth.files)

        def work(progress: Progress) -> _SurveyOutput:
            design = read_design(scene, segments or drawn, strata, frame, field, config.seed)
            survey = run_survey(document.feature_scene, truth, design, clusterings, settings, progress)
            return _SurveyOutput(survey, scene.name, files, weakref.ref(scene), design.segments)

        return work

    def _present(self, outcome: _SurveyOutput) -> None:
        self.outcome = outcome
        self.results.populate(outcome.survey)
        self._pages.setCurrentWidget(self.results)
        self.save.setEnabled(True)
        self._say(f"{outcome.subject}: {len(outcome.survey.counts.segments):,} segments.")
        self._mark_segments()
        if self._changes != self._asked:
            self._note_change()

    def _note_scene_change(self) -> None:
        self._mark_segments()
        if self.form.uses_scene:
            self._note_change()

    def _note_change(self) -> None:
        self._changes += 1
        if self.outcome and not self._state.tasks.busy(_KEY):
            self._say(
                f"These figures for {self.outcome.subject} are from before the last change. Estimate again."
            )

    def _mark_segments(self) -> None:
        outcome, document = self.outcome, self._state.document.value
        marks = None
        if outcome and document and outcome.scene and outcome.scene() is document.scene and self.isVisible():
            outlines = tuple(ring for segment in outcome.segments for ring in segment.outlines)
            marks = MapMarkers(outlines=outlines, outline_colours=("#ffffff",) * len(outlines))
        self._state.map.set_markers(_KEY, marks)

    def _follow_task(self) -> None:
        busy = self._state.tasks.busy(_KEY)
        self.start.setText("&Stop" if busy else "&Estimate")
        self.start.setIcon(icon("stop" if busy else "play"))
        self.bar.setVisible(busy)
        self._ticker.start() if busy else self._ticker.stop()

    def _show_progress(self) -> None:
        for task in self._state.tasks.with_progress:
            if task.key == _KEY:
                self.bar.setValue(round(100 * task.fraction))

    def _fail(self, error: ClassyError) -> None:
        self._say(str(error), self._state.theme.colours.danger)

    def _say(self, text: str, colour: str = "") -> None:
        self.status.setStyleSheet(f"color: {colour}" if colour else "")
        self.status.setText(text)


_SYMBOLS = (("o", "●"), ("t1", "▲"), ("s", "■"), ("d", "◆"), ("t", "▼"))


class SurveyResults(QSplitter):
    def __init__(self, state: AppState) -> None:
        super().__init__(Qt.Orientation.Vertical, childrenCollapsible=False)
        self._theme = state.theme
        self._survey: Survey | None = None
        self.cover, self.plot, self.legend = combo_box("Cover"), ThemedPlot(), rich_label()
        self.tables = QTextBrowser(openLinks=False)
        self.tables.setAccessibleName("Estimates")
        self.tables.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.plot.setMinimumHeight(120)
        label = QLabel("&Cover")
        label.setBuddy(self.cover)
        export = tool_button(
            "image-outline", "Export as PNG or SVG", lambda: ask_export_view(state, upper, "Regression")
        )
        bar = QHBoxLayout()
        for widget, stretch in ((label, 0), (self.cover, 0), (self.legend, 1), (export, 0)):
            bar.addWidget(widget, stretch)
        upper = QWidget()
        column = QVBoxLayout(upper)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(bar)
        column.addWidget(self.plot, 1)
        self.addWidget(upper)
        self.addWidget(self.tables)
        self.setSizes([10_000, 10_000])
        self.cover.currentIndexChanged.connect(self._draw)
        state.theme.changed.connect(self._refresh)

    def populate(self, survey: Survey) -> None:
        self._survey = survey
        set_items(self.cover, ((name, name) for name in survey.counts.covers), self.cover.currentData())
        self._refresh()

    def _refresh(self) -> None:
        if survey := self._survey:
            colours = self._theme.colours
            tables = (estimates_table(survey), *detail_tables(survey))
            self.tables.setHtml(
                _paragraphs(survey.warnings, colours.warning)
                + "".join(table_html(table, Styles(), self._theme) for table in tables)
                + notes_html(survey.counts.notes, self._theme)
            )
            self._draw()

    def _draw(self) -> None:
        if self._survey is None:
            return
        plot, scale = regression_plot(self._survey, self.cover.currentIndex()), self._theme.scale
        key = plot_key(plot)
        self.plot.clear()
        self.plot.set_titles(plot.x_label, plot.y_label)
        for series in plot.series:
            number = series.cluster or 0
            colour, symbol = key[number][1], _SYMBOLS[number % len(_SYMBOLS)][0]
            if series.style == "points":
                look = {"symbol": symbol, "size": 8 * scale, "brush": with_alpha(colour, 0.8), "pen": None}
                self.plot.addItem(pg.ScatterPlotItem(series.x, series.y, pxMode=True, **look))
            else:
                pen = pg.mkPen(colour, width=1.8 * scale)
                self.plot.addItem(pg.PlotCurveItem(series.x, series.y, pen=pen, antialias=True))
        entries = (
            f'<span style="color: {colour}">{_SYMBOLS[number % len(_SYMBOLS)][1]}</span>&nbsp;'
            + html.escape(name).replace(" ", "&nbsp;")
            for number, (name, colour) in enumerate(key)
        )
        self.legend.setText(" &nbsp; ".join(("", *entries)))


def _paragraphs(sentences: tuple[str, ...], colour: str) -> str:
    return "".join(f'<p style="color: {colour}; margin: 6px 0">{html.escape(text)}</p>' for text in sentences)
