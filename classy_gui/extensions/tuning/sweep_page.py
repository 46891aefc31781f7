"""The Sweep page: runs many settings in the background, and shows the runs as they come in."""

from dataclasses import dataclass, field
from functools import partial

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtWidgets import (
    QGridLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QSpinBox,
    QSplitter,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from classy_core.errors import InputError
from classy_core.pipeline.config import RunConfig
from classy_core.scene.scene import Scene
from classy_core.settings import Settings
from classy_core.text import pluralize
from classy_core.truth.ground_truth import GroundTruth
from classy_core.tuning.axes import Axis, parse_axis
from classy_core.tuning.sweep import MAX_SEEDS, Sweep, run_sweep
from classy_core.tuning.sweep_report import FILES, write_sweep
from classy_core.tuning.sweep_result import METRICS, GridPoint, Metric, SweepResult
from classy_gui.extensions.tuning.page import TuningPage, finished_entry
from classy_gui.extensions.tuning.sweep_views import SweepCurves, SweepGrid
from classy_gui.state.app_state import AppState
from classy_gui.state.runs import RunEntry
from classy_gui.theme import tooltip_text
from classy_gui.widgets.controls import ProgressBar, combo_box, hbox, set_items, tool_button
from classy_gui.widgets.notes import without_flags
from classy_gui.widgets.text import ElidedLabel, wrapped_label

_TASK, _OPENING = "sweep", "sweep run"
_POLL_MS = 400
_INVITATION = (
    "Choose one or two settings and press Start. The others stay as they are in the run on display.\n"
    "Each run is measured and its map is shown here; a click opens it."
)


@dataclass(eq=False)
class _SweepState:
    sweep: Sweep
    config: RunConfig
    scene: Scene
    truth: GroundTruth | None
    result: SweepResult | None = None
    """The worker leaves the result so far here."""
    opened: dict[GridPoint, RunEntry] = field(default_factory=dict)


class SweepPage(TuningPage):
    def __init__(self, state: AppState) -> None:
        super().__init__(state, "Sweep")
        self._job: _SweepState | None = None
        self._drawn: tuple[object, ...] = ()
        self.form, self.curves, self.grid = SweepForm(), SweepCurves(state.theme), SweepGrid()
        self.measure, self.seed = combo_box("Measure in the cells"), combo_box("Whose maps are shown")
        self.shows_curves = tool_button("chart-line", "Curves", self.invalidate, checkable=True)
        self.status, self.meter, self.remarks = ElidedLabel(), ProgressBar(), wrapped_label(muted=True)
        self.picture = results = QSplitter(Qt.Orientation.Vertical, childrenCollapsible=False)
        results.addWidget(self.curves)
        results.addWidget(self.grid)
        results.setSizes([10_000, 19_000])
        invitation = wrapped_label(_INVITATION, muted=True)
        invitation.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self._pages = QStackedWidget()
        self._pages.addWidget(invitation)
        self._pages.addWidget(results)
        box = QVBoxLayout(self)
        box.setContentsMargins(6, 6, 6, 2)
        box.setSpacing(4)
        box.addWidget(self.form)
        box.addLayout(hbox(self.measure, self.seed, self.status, self.meter, self.shows_curves, *self.corner))
        box.addWidget(self._pages, 1)
        box.addWidget(self.remarks)
        self._polling = QTimer(self, interval=_POLL_MS)
        for signal in (self._polling.timeout, state.tasks.changed, self.form.edited):
            signal.connect(self.invalidate)
        for choice in (self.measure, self.seed):
            choice.activated.connect(self.invalidate)
        self.form.submitted.connect(self._start)
        self.form.button.clicked.connect(self._start_or_cancel)
        self.grid.chosen.connect(self._open)
        self.curves.chosen.connect(self._open)
        state.loader.opened.connect(self._forget)
        self.refresh()

    @property
    def result(self) -> SweepResult | None:
        return self._job.result if self._job else None

    def refresh(self) -> None:
        self.form.offer(self.state.run_controller.config.settings)
        task = next((task for task in self.state.tasks.with_progress if task.key == _TASK), None)
        self.form.button.setText("Cancel" if task else "Start")
        self.meter.set_fraction(task.fraction if task else None)
        if task:
            self.form.button.setEnabled(True)
            self.status.setText(task.message)
        else:
            self._polling.stop()
            self._describe()
        result = self.result if self.result and self.result.outcomes else None
        self._pages.setCurrentIndex(int(result is not None))
        for widget in (self.measure, self.shows_curves, *self.corner):
            widget.setEnabled(result is not None)
        self.measure.setVisible(result is not None)
        self.seed.setVisible(result is not None and len(result.axes) > 1 and len(result.seeds) > 1)
        self.remarks.setText(without_flags(" ".join([*result.warnings, *result.notes])) if result else "")
        if result:
            self._draw(result)

    def ask_report(self) -> None:
        if (job := self._job) and (result := job.result):
            self.write_report(
                FILES,
                lambda folder, replace, _: write_sweep(
                    job.sweep, result, folder, replace, "", job.scene.files
                ),
            )

    def _measure(self) -> Metric:
        """With labels, at first the accuracy of the clusters alone, which no class rule can flatter."""
        offered = {metric.name: metric for metric in (self.result.measures if self.result else METRICS)}
        wanted = (self.measure.currentData(), "cluster_accuracy", "likelihood", "clusters")
        return next(offered[name] for name in wanted if name in offered)

    def _planned(self) -> Sweep:
        config, options = self.state.run_controller.config, self.state.labels.options.value
        return Sweep(config, options, self.form.axes(), self.form.seeds.value())

    def _describe(self) -> None:
        """What Start would do, or why it cannot; after a sweep, what that found."""
        try:
            sweep = self._planned()
        except InputError as error:
            self.form.button.setEnabled(False)
            self.status.setText(str(error))
            return
        self.form.button.setEnabled(self.state.document.value is not None)
        text, job = f"{pluralize(len(sweep.points), 'run')} of {sweep.config.method.title}", self._job
        if job and job.result and job.sweep.axes == sweep.axes:
            done, wanted = job.result.done, len(job.sweep.points)
            if done < wanted:
                text = f"Stopped after {done} of {wanted} runs"
            elif (best := job.result.best(self._measure())) is not None:
                text = f"★ Best mean: {job.result.title(best)}"
        self.status.setText(text)

    def _draw(self, result: SweepResult) -> None:
        set_items(
            self.measure,
            [(m.label, m.name) for m in result.measures],
            self._measure().name,
        )
        set_items(
            self.seed,
            [(f"Maps of seed {s}", index) for index, s in enumerate(result.seeds)],
            self.seed.currentData(),
        )
        measure = self._measure()
        seed, with_curves = result.seeds[self.seed.currentData()], self.shows_curves.isChecked()
        drawn = (result, measure, seed, with_curves, self.state.theme.colours, self.state.theme.scale)
        if drawn != self._drawn:
            self._drawn = drawn
            self.measure.setToolTip(tooltip_text(measure.help))
            self.grid.populate(result, measure, seed)
            self.curves.setVisible(with_curves)
            if with_curves:
                self.curves.populate(result)

    def _start_or_cancel(self) -> None:
        if self.state.tasks.busy(_TASK):
            self.state.tasks.cancel(_TASK)
        else:
            self._start()

    def _start(self) -> None:
        state = self.state
        self._describe()
        if not self.form.button.isEnabled() or state.document.value is None:
            return
        self._job = job = _SweepState(
            self._planned(), state.run_controller.config, state.document.value.scene, state.truth.value
        )
        self.shows_curves.setChecked(len(job.sweep.axes) == 1)
        work = partial(run_sweep, job.sweep, job.scene, job.truth, watch=partial(setattr, job, "result"))
        state.tasks.run(_TASK, work, None, "Sweeping")
        self._polling.start()

    def _open(self, point: GridPoint) -> None:
        """The run is made again: a sweep's histories would not all fit in memory."""
        state, job = self.state, self._job
        if job is None or job.result is None:
            return
        known = job.opened.get(point)
        if (
            known
            and known in state.runs.entries
            and known.run.latest.settings == job.sweep.config_at(point).settings
        ):
            state.runs.choose(known)
            self.run_opened.emit()
            return
        config = job.sweep.config_at(point)
        title = job.result.title(point.cell)

        def show(entry: RunEntry) -> None:
            job.opened[point], entry.name = entry, f"{entry.name}, {title}"
            state.run_controller.add(entry)
            self.run_opened.emit()

        state.tasks.run(
            _OPENING, partial(finished_entry, job.scene, config, job.truth), show, f"Opening {title}"
        )

    def _forget(self) -> None:
        self._job, self._drawn = None, ()
        for key in (_TASK, _OPENING):
            self.state.tasks.cancel(key)
        self.invalidate()


_VALUES_TIP = "Values with commas between, or LOW:HIGH:COUNT for a range"


class SweepForm(QWidget):
    edited = Signal()
    submitted = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._settings: Settings | None = None
        self.names = [combo_box("Setting to vary"), combo_box("Second setting to vary")]
        self.values = [QLineEdit(), QLineEdit()]
        self.seeds = QSpinBox(minimum=1, maximum=MAX_SEEDS, value=3)
        self.seeds.setAccessibleName("Seeds")
        self.seeds.setToolTip("How many seeds, counting up from that of the run on display")
        self.seeds.valueChanged.connect(self.edited)
        self.button = QPushButton("Start")
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for row, (word, box, line) in enumerate(zip(("Vary", "and"), self.names, self.values, strict=True)):
            line.setAccessibleName(f"Values of setting {row + 1}")
            line.setPlaceholderText(_VALUES_TIP)
            line.textChanged.connect(self.edited)
            line.returnPressed.connect(self.submitted)
            box.setMaxVisibleItems(20)
            box.currentIndexChanged.connect(lambda _, row=row: self._suggest(row))
            for column, widget in enumerate((QLabel(word), box, line)):
                grid.addWidget(widget, row, column)
        grid.addWidget(QLabel("Seeds"), 0, 3)
        grid.addWidget(self.seeds, 0, 4)
        grid.addWidget(self.button, 1, 3, 1, 2)
        grid.setColumnStretch(2, 1)

    def offer(self, settings: Settings) -> None:
        """What was typed stays, until the method changes."""
        same_method, self._settings = type(settings) is type(self._settings), settings
        if not same_method:
            declared = sorted(settings.declared(), key=lambda setting: not setting.primary)
            choices: list[tuple[str, object]] = [(setting.label, setting.name) for setting in declared]
            set_items(self.names[0], choices, None)
            set_items(self.names[1], [("Nothing else", ""), *choices], "")
            self._suggest(1)
            self._suggest(0)

    def axes(self) -> tuple[Axis, ...]:
        """`InputError` says what is wrong with the values."""
        if self._settings is None:
            raise InputError("There is no run whose settings could be varied. Open a scene first.")
        pairs = zip((box.currentData() for box in self.names), self.values, strict=True)
        return tuple(parse_axis(self._settings, name, line.text()) for name, line in pairs if name)

    def _suggest(self, row: int) -> None:
        name, line = self.names[row].currentData(), self.values[row]
        axis = parse_axis(self._settings, name) if name and self._settings else None
        line.setEnabled(axis is not None)
        line.setText(", ".join(axis.texts) if axis else "")
        about = f"{axis.setting.help}\nIt must be {axis.setting.describe_range()}.\n" if axis else ""
        line.setToolTip(tooltip_text(about + _VALUES_TIP))
        self.edited.emit()
