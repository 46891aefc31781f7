"""The Results panel: validated accuracy beside training accuracy, the class rule, and class areas."""

import html
import math
from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QFormLayout, QPushButton, QVBoxLayout, QWidget

from classy_core.assess.assessment import Assessment
from classy_core.assess.presentation import (
    BASIS_TITLES,
    CLUSTERS_ALONE,
    area_advice,
    area_units,
    explain_accuracy_gap,
)
from classy_core.labelling.rule import rule_titles
from classy_core.labelling.smoothing import SMOOTHING_WIDTHS
from classy_core.methods.base import Table
from classy_core.notes import sort_notes
from classy_core.styles import Styles
from classy_core.truth.editing import with_sampling
from classy_core.truth.strata import without_strata
from classy_gui.extensions.labelling.commands import ask_strata, load_strata, load_validation
from classy_gui.extensions.labelling.file_options import FileOptions, Reading
from classy_gui.extensions.labelling.label_view import LabelView, empty_message
from classy_gui.frame.menus import Menus
from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import Outcome
from classy_gui.widgets.controls import ActionButton, combo_box, hbox, make_shrinkable, set_items, tool_button
from classy_gui.widgets.notes import notes_html, without_flags
from classy_gui.widgets.text import ElidedLabel, breakable, rich_label, table_html

_AUTOMATIC = -1.0
_MAX_LISTED = 40


class ResultsPanel(LabelView):
    def __init__(self, state: AppState, menus: Menus) -> None:
        super().__init__(state, "Results")
        self.accuracy, self.areas, self.patch_areas, self.notes = (rich_label() for _ in range(4))
        self.rule, self.smoothing = combo_box("Rule from clusters to classes"), combo_box("Smoothing")
        self.unit, self.stratum_field = (
            combo_box("Unit of area"),
            combo_box("Stratum field of the validation file"),
        )
        self.warnings, self.strata = rich_label(), ElidedLabel()
        self.strata.setToolTip("For a sample that was stratified on something else than this map's classes")
        self.open_strata = tool_button(
            "folder-open-outline",
            "Open a map of the strata, or a table of their sizes",
            lambda: ask_strata(self, state),
        )
        self.close_strata = tool_button("close", "Close the strata", self._close_strata)
        self.validation = ElidedLabel()
        self.forget = tool_button("close", "Close the validation file", self._close_validation)
        self.random = QCheckBox("It is a random sample")
        self.prorate = QCheckBox("Prorate the contaminants")
        self.again = QPushButton("Run again with the new labels")
        self.again.setToolTip("The labels have changed since this run began, and it learns from them.")
        self.sample = ActionButton(menus["design.random"], "Random sample…")
        self._choices = QWidget()
        self._form = self._fill_form(menus)
        tables, class_map = (menus[key] for key in ("result_tables", "class_map"))
        box = QVBoxLayout(self)
        box.setContentsMargins(8, 6, 6, 6)
        box.setSpacing(5)
        box.addWidget(self.warnings)
        box.addWidget(self.accuracy)
        box.addWidget(self.again)
        box.addLayout(
            hbox(ActionButton(class_map, "Class map"), ActionButton(tables, "All tables"), self.sample, None)
        )
        for widget in (self.patch_areas, self.prorate, self.areas, self._choices, self.notes):
            box.addWidget(widget)
        box.addStretch()
        self._connect()

    def populate(self, outcome: Outcome | None) -> None:
        assessment, patch_areas = (outcome.assessment, outcome.patch_table) if outcome else (None, None)
        self._choices.setVisible(self.state.labels.request is not None)
        # Where the analyst has named every cluster, the labels train nothing and no rule is in use.
        rule = outcome.mapper.rule if outcome and outcome.mapper else None
        by_name = rule is not None and rule.is_manual and bool((rule.manual >= 0).all())
        self._present_choices(assessment)
        self._form.setRowVisible(self.rule, not by_name)
        self._present_validation()
        self.again.setVisible(outcome is not None and outcome.request.outdates_run)
        for widget, content in (
            (self.areas, assessment),
            (self.patch_areas, patch_areas),
            (self.prorate, patch_areas),
        ):
            widget.setVisible(content is not None)
        self.notes.setVisible(assessment is not None)
        self.sample.setVisible(assessment is not None and assessment.accuracy is None)
        self.warnings.setText(notes_html(assessment.notes if assessment else (), self.state.theme, 1))
        self.warnings.setVisible(bool(self.warnings.text()))
        if outcome is None or assessment is None:
            self.accuracy.setText(self._muted(empty_message(self.state)))
            return
        styles = outcome.request.checkpoint.styles
        self.accuracy.setText(self._headline(assessment, outcome.problem, by_name))
        areas = self._html(_area_table(assessment, self.unit.currentData()))
        self.areas.setText(areas + self._muted(area_advice(assessment)))
        self.patch_areas.setText(
            self._html(_patch_areas_in(patch_areas, self.unit.currentData())) if patch_areas else ""
        )
        _, guesses, routine = sort_notes(assessment.notes)
        origin = "The classes are your names." if by_name else f"Rule in use: {assessment.rule_title}."
        remarks = map(without_flags, (origin, *guesses, *routine))
        notes = (f'<p style="margin: 4px 0">{self._muted(styles.render(n))}</p>' for n in remarks)
        self.notes.setText("".join(notes))

    def _fill_form(self, menus: Menus) -> QFormLayout:
        form = QFormLayout(self._choices)
        form.setContentsMargins(0, 2, 0, 0)
        form.setVerticalSpacing(3)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        opener = ActionButton(menus["open_validation"])
        form.addRow("Areas in", self.unit)
        form.addRow("Rule", self.rule)
        form.addRow("Smoothing", self.smoothing)
        form.addRow("Validation", hbox(self.validation, self.forget, opener, stretched=self.validation))
        self.options = FileOptions(form, "validation file", self._read_again)
        form.addRow("", self.random)
        self._strata_row = hbox(self.strata, self.close_strata, self.open_strata, stretched=self.strata)
        form.addRow("Strata", self._strata_row)
        form.addRow("Stratum field", self.stratum_field)
        for box in (self.rule, self.smoothing, self.stratum_field, self.unit, self.random):
            make_shrinkable(box)
            box.setMaximumWidth(1000)
        return form

    def _connect(self) -> None:
        labels = self.state.labels
        self.rule.activated.connect(lambda: labels.choose("Choose rule", rule=self.rule.currentData()))
        self.smoothing.activated.connect(self._choose_smoothing)
        self.unit.activated.connect(self.invalidate)
        self.stratum_field.activated.connect(self._choose_stratum_field)
        self.random.clicked.connect(self._set_random)
        self.prorate.clicked.connect(lambda on: labels.choose("Prorate contaminants", prorate=on))
        self.again.clicked.connect(lambda: self.state.run_controller.start())

    def _present_choices(self, assessment: Assessment | None) -> None:
        request, choices = self.state.labels.request, self.state.labels.options.value
        if request is None:
            return
        titles = rule_titles(request.run.method, request.checkpoint.snapshot)
        set_items(self.rule, ((title, name) for name, title in titles.items()), request.rule)
        width = _AUTOMATIC if choices.smoothing is None else choices.smoothing
        widths = sorted({_AUTOMATIC, *SMOOTHING_WIDTHS, *([] if isinstance(width, str) else [width])})
        names = {_AUTOMATIC: "Best by cross-validation", 0.0: "None"}
        offered: list[tuple[str, object]] = [(names.get(w, f"Blur over {w:g} pixels"), w) for w in widths]
        set_items(self.smoothing, [*offered, ("Preserve narrow features", "preserve")], width)
        self._form.setRowVisible(self.smoothing, not request.document.scene.is_table)
        self.prorate.setChecked(choices.prorate)
        if assessment:
            set_items(self.unit, ((unit, unit) for unit in area_units(assessment)), self.unit.currentData())
        self._form.setRowVisible(self.unit, assessment is not None and self.unit.count() > 1)

    def _present_validation(self) -> None:
        found = self.state.labels.validation.value
        self.validation.setText(found.source if found else "No file")
        self.forget.setVisible(found is not None)
        self.options.populate(found)
        design, is_sample = found and found.design, found is not None and found.sampling != "census"
        self._form.setRowVisible(self.random, is_sample and not design)
        self._form.setRowVisible(self._strata_row, is_sample)
        self.strata.setText(Path(design.strata_file).name if design else "None, or this map's classes")
        self.close_strata.setVisible(bool(design))
        fields = [name for name in found.candidate_fields if name != found.class_field] if found else []
        choices = [("Automatic", ""), *((name, name) for name in fields)]
        set_items(self.stratum_field, choices, design.stratum_field if design else "")
        self._form.setRowVisible(self.stratum_field, bool(design and fields))
        self.random.setChecked(found is not None and found.sampling == "random")

    def _headline(self, assessment: Assessment, problem: str, by_name: bool) -> str:
        colours, lines = self.state.theme.colours, []
        pending = "" if self.state.labels.up_to_date else self._muted("  updating…")
        if accuracy := assessment.accuracy:
            low, high = accuracy.interval
            kappa = f", kappa {accuracy.kappa:.2f}" if math.isfinite(accuracy.kappa) else ""
            lines += [
                f'<span style="font-size: x-large"><b>{accuracy.overall:.1%}</b> correct</span>{pending}',
                html.escape(BASIS_TITLES[accuracy.basis]),
                self._muted(f"95% interval {low:.1%} to {high:.1%}{kappa}"),
            ]
        else:
            lines += [
                f"<b>Accuracy is unknown</b>{pending}",
                "Label a random sample to measure it, or pixels in two fields or more.",
            ]
        if (alone := assessment.clusters_alone) and not by_name:
            lines.append(f"{html.escape(CLUSTERS_ALONE)}: <b>{alone.overall:.1%}</b>")
        if problem:
            lines.append(f'<span style="color: {colours.danger}">{html.escape(breakable(problem))}</span>')
        own, pcc = assessment.on_own_labels, assessment.votes.pcc
        rows = (("This map", own and own.overall), ("The paper's PCC (eq. 29)", pcc))
        known = tuple((name, f"{share:.1%}") for name, share in rows if share is not None and not by_name)
        resubstitution = Table("Training accuracy (optimistic)", ("Measure", "Correct"), known)
        gap = explain_accuracy_gap(assessment)
        why = f'<p style="margin: 4px 0">{self._muted(gap)}</p>' if gap else ""
        return "<br>".join(lines) + (self._html(resubstitution) if known else "") + why

    def _html(self, table: Table) -> str:
        rows = tuple((breakable(str(name)), *map(_spaced, cells)) for name, *cells in table.rows)
        header = (*table.header[:1], *map(_spaced, table.header[1:]))
        return table_html(Table(table.title, header, rows), Styles(), self.state.theme)

    def _muted(self, text: str) -> str:
        return f'<span style="color: {self.state.theme.colours.muted}">{html.escape(breakable(text))}</span>'

    def _choose_smoothing(self) -> None:
        width = self.smoothing.currentData()
        self.state.labels.choose("Choose smoothing", smoothing=None if width == _AUTOMATIC else width)

    def _read_again(self, reading: Reading) -> None:
        load_validation(self.state, self.state.labels.files.value.validation_file, reading)

    def _choose_stratum_field(self) -> None:
        if (found := self.state.labels.validation.value) and found.design:
            load_strata(self.state, found.design.strata_file, self.stratum_field.currentData() or None)
            self.invalidate()

    def _close_strata(self) -> None:
        if found := self.state.labels.validation.value:
            self.state.labels.replace_validation("Close strata", without_strata(found))

    def _set_random(self, random: bool) -> None:
        if found := self.state.labels.validation.value:
            declared = with_sampling(found, "random" if random else "unknown")
            self.state.labels.replace_validation("Set sampling design", declared)

    def _close_validation(self) -> None:
        self.state.labels.replace_validation(
            "Close validation file", None, validation_file="", validation_has_rows=False
        )


def _area_table(assessment: Assessment, unit: str) -> Table:
    """The count beside the sample's estimate, or beside the mixture's without a probability sample."""
    whole = {"hectares": assessment.hectares, "acres": assessment.acres}.get(unit) or 100
    rows = []
    for area in assessment.areas[:_MAX_LISTED]:
        cells = [
            _size(area.counted, whole),
            "–" if assessment.probability_sample else _size(area.mixture, whole),
        ]
        if assessment.probability_sample and area.stratified is not None and area.interval:
            margin = max(area.interval[1] - area.stratified, area.stratified - area.interval[0])
            cells[1] = f"{_size(area.stratified, whole)} ± {_size(margin, whole)}"
        rows.append((area.name, *cells))
    if len(assessment.areas) > _MAX_LISTED:
        rows.append(("See All tables for the rest", "", ""))
    second = "Stratified, 95%" if assessment.probability_sample else "By mixture"
    title = f"Area in {unit}" if unit != "per cent" else "Shares in per cent"
    return Table(title, ("Class", "By count", second), tuple(rows))


def _spaced(cell: str | float) -> str:
    """Clear of its neighbour, and on one line."""
    return f"  {cell}".replace(" ", "\xa0")


def _size(share: float, whole: float) -> str:
    return f"{share * whole:,.{0 if whole >= 5000 else 1 if whole >= 50 else 2}f}"


def _patch_areas_in(table: Table, unit: str) -> Table:
    column = table.header.index(unit.capitalize()) if unit.capitalize() in table.header else 1
    rows = tuple((row[0], f"{row[column]:,.1f}") for row in table.rows)
    return Table(table.title, (table.header[0], table.header[column]), rows)
