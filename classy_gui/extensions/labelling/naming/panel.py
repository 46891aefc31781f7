"""The Name groups panel: type a class for the group that is outlined on the map, and the next comes up."""

from typing import cast

from PySide6.QtCore import Qt, QTimer
from PySide6.QtGui import QHideEvent, QResizeEvent, QShowEvent
from PySide6.QtWidgets import QApplication, QFrame, QLabel, QMenu, QVBoxLayout, QWidget

from classy_core.labelling.votes import BY_VOTE
from classy_core.methods.edits import Edit
from classy_core.text import pluralize
from classy_core.truth.ground_truth import TruthClass
from classy_gui.extensions.labelling.class_layers import CLASS_MAP
from classy_gui.extensions.labelling.class_picker import ClassPicker
from classy_gui.extensions.labelling.label_view import LabelView
from classy_gui.extensions.labelling.naming.controls import ClassBox, NextSteps, ShareBar
from classy_gui.extensions.labelling.naming.corrector import AreaCorrector
from classy_gui.extensions.labelling.naming.examples import Examples
from classy_gui.extensions.labelling.naming.rows import Row, naming_rows
from classy_gui.extensions.labelling.naming.table import GroupTable
from classy_gui.frame.menus import Menus
from classy_gui.state.app_state import AppState
from classy_gui.state.outcome import Outcome
from classy_gui.state.view_state import ViewState
from classy_gui.widgets.controls import ActionButton, hbox
from classy_gui.widgets.plots import Canvas
from classy_gui.widgets.text import heading, wrapped_label
from classy_gui.widgets.view import NO_RUN
from classy_gui.window import MainWindow

_HELP = (
    "Type a class and press Enter, or press its digit. Enter alone takes the suggestion, or skips. "
    "↑ ↓ move, → opens a group into its clusters, and Delete removes the name."
)
_MAX_CLASS_LINES = 6
# The margins, and the room that Qt keeps for a scroll bar.
_BESIDE_CLASSES = 34


class NamingPanel(LabelView):
    def __init__(self, state: AppState, menus: Menus) -> None:
        super().__init__(state, "Name groups")
        self.examples = Examples(state, self)
        self.table = self.picture = GroupTable(state.theme, self.examples)
        self.progress, self.bar, self.count = heading(), ShareBar(), wrapped_label(muted=True)
        self.count.setWordWrap(False)
        self.prompt = QLabel(textFormat=Qt.TextFormat.PlainText)
        self.box, self.classes = ClassBox(), ClassPicker(_HELP)
        self.box.setToolTip(_HELP)
        self.classes.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.classes.setFlow(ClassPicker.Flow.LeftToRight)
        self.classes.setFrameShape(QFrame.Shape.NoFrame)
        self.classes.viewport().setAutoFillBackground(False)
        self.hint = wrapped_label(muted=True)
        self.editor, self.next_steps = self._editor(menus), NextSteps(menus)
        self._started: object = None
        self._splitting: tuple[object, int] | None = None
        """The run and the cluster whose split is under way."""
        self.corrector = AreaCorrector(state, self)
        self._lay_out()
        self._connect()
        self.setFocusProxy(self.box)

    @property
    def current(self) -> Row | None:
        """The row that holds exactly the selected clusters."""
        selected = set(self.state.selected_ids)
        return next(
            (each for row in self.table.rows for each in row.with_children() if set(each.ids) == selected),
            None,
        )

    @property
    def _all_named(self) -> bool:
        return bool(self.table.rows) and all(row.named for row in self.table.rows)

    def populate(self, outcome: Outcome | None) -> None:
        view_state = self.state.view_state.value
        self._fill_table()
        # This also runs out of sight when a scene is closed, which the pending split would keep in memory.
        if self._splitting and self._splitting[0] is not self.state.runs.current:
            self._splitting = None
        if view_state and view_state.snapshot.finished and view_state.hierarchy:
            self._start(view_state)
            QTimer.singleShot(0, self, self._finish_split)
        self._request_examples()
        self._show_progress(view_state)
        self._show_editor(view_state)
        self.next_steps.setVisible(self._all_named)
        self.next_steps.populate(self.state.labels.truth, outcome.assessment if outcome else None)
        self.corrector.show_on_map(self.isVisible())

    def name(self, name: str, alike_too: bool = False) -> None:
        """Give the selected clusters a class, which is made if it is new, and go on.

        With `alike_too`, every group without a name that has the same suggestion gets it too.
        """
        self._fill_table()
        state, row, outline = self.state, self.current, self.corrector.outline
        if name and not state.selected_ids:
            state.status_message.emit("Select a group first, in the table or on the map.")
        elif outline is None:
            name = name or (row.suggestion if row and not row.named else "")
            others = [i for each in self._alike() for i in each.ids] if alike_too else []
            if not name or state.labels.name_clusters([*state.selected_ids, *others], name):
                self._select_next()
        elif name and state.labels.name_clusters(state.selected_ids, name, outline):
            self.corrector.cancel()
            state.status_message.emit(f"Inside the area, the selection is now {name}.")
            if self._all_named:
                self._select_next()

    def split(self) -> None:
        """A group parts where the hierarchy would. A single cluster is split, and the run ends there."""
        state, row, view_state = self.state, self.current, self.state.view_state.value
        if row and row.group is not None and row.children:
            state.groups.split(row.group)
            self.select(row.ids[0], False)
        elif row and view_state:
            if view_state.grouping and row.group is not None:
                # Otherwise the clusters would be grouped afresh, under the analyst's hands.
                state.runs.configure("Keep the groups", grouping=view_state.grouping)
            self._splitting = (state.runs.current, row.ids[0])
            state.run_controller.edit(Edit("split", row.ids))
            state.run_controller.stop()
        else:
            state.status_message.emit("Select one group or one cluster to split.")

    def context_menu(self) -> QMenu:
        menu = super().context_menu()
        action = menu.addAction("Remove the name\tDel", self._erase)
        action.setEnabled(bool(self.state.labels.manual_classes().keys() & self.state.selected_ids))
        first = menu.actions()[0]
        menu.insertActions(first, [action, *self.corrector.removal_actions(menu)])
        menu.insertSeparator(first)
        return menu

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self._started = None
        self.invalidate()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.invalidate()

    def hideEvent(self, event: QHideEvent) -> None:
        self.corrector.cancel()
        self.corrector.show_on_map(False)

    def _editor(self, menus: Menus) -> QWidget:
        page = QWidget()
        column = QVBoxLayout(page)
        column.setContentsMargins(8, 6, 8, 6)
        column.setSpacing(4)
        column.addLayout(hbox(self.prompt, self.box, stretched=self.box))
        column.addWidget(self.classes)
        column.addWidget(self.hint)
        buttons = [
            ActionButton(menus[key], words)
            for key, words in (
                ("split_named", "Split"),
                ("correct_area", "Correct an area"),
                ("largest_patch", "Largest patch"),
                ("flicker", "Flicker"),
            )
        ]
        for button in buttons:
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        buttons[-1].setAutoRepeat(True)
        column.addLayout(hbox(*buttons, None))
        return page

    def _lay_out(self) -> None:
        top = QVBoxLayout()
        top.setContentsMargins(8, 6, 8, 6)
        top.setSpacing(4)
        top.addLayout(hbox(self.progress, None, self.count))
        top.addWidget(self.bar)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addLayout(top)
        column.addWidget(self.table, 1)
        column.addWidget(self.editor)
        column.addWidget(self.next_steps)

    def _connect(self) -> None:
        state, table, box = self.state, self.table, self.box
        table.itemSelectionChanged.connect(lambda: state.selection.select(table.selected_ids()))
        table.pressed.connect(lambda: QTimer.singleShot(0, box, box.setFocus))
        table.itemExpanded.connect(self._request_examples)
        table.example_clicked.connect(state.selection.centre_requested)
        table.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        table.customContextMenuRequested.connect(
            lambda at: self.show_context_menu(table.viewport().mapToGlobal(at))
        )
        box.entered.connect(self.name)
        box.stepped.connect(self._step)
        box.opened.connect(lambda opened: table.set_open(state.selected_ids, opened))
        box.erased.connect(self._erase)
        self.classes.answered.connect(self._name_by_code)
        box.cancelled.connect(self.corrector.cancel)
        self.corrector.changed.connect(self.invalidate)
        self.corrector.drawn.connect(box.setFocus)
        state.map.composite.changed.connect(self.invalidate)
        state.playback.playing.changed.connect(self.invalidate)
        state.view_state.changed.connect(self.invalidate)
        state.areas.changed.connect(self.invalidate)
        cast(QApplication, QApplication.instance()).focusChanged.connect(self._keep_focus)

    def _fill_table(self) -> None:
        state, view_state = self.state, self.state.view_state.value
        rows = naming_rows(view_state, state.labels, state.areas.of(view_state)) if view_state else []
        self.table.populate(
            rows, state.selected_ids, bool(view_state and not view_state.document.scene.is_table)
        )

    def _alike(self) -> list[Row]:
        """The other groups without a name that have the selected group's suggestion."""
        current = self.current
        if current is None or not current.suggestion:
            return []
        return [
            r
            for r in self.table.rows
            if r.suggestion == current.suggestion and r is not current and not r.named
        ]

    def _name_by_code(self, code: int) -> None:
        truth = self.state.labels.truth
        self.name(truth.classes[truth.index_of(code)].name)

    def _start(self, view_state: ViewState) -> None:
        """Once for each result, select the first group without a name. Ground truth leaves none to name."""
        if self._started is view_state.snapshot or not self.is_on_screen():
            return
        self._started = view_state.snapshot
        if not self.state.labels.truth.size and not self._all_named:
            QTimer.singleShot(0, self.box, self._ask_first)

    def _ask_first(self) -> None:
        # The layout may have opened to label a pixel, and the keys are then meant for that pixel.
        if not isinstance(self.window().focusWidget(), ClassPicker):
            if not self.state.selected_ids:
                self._select_next()
            self.box.setFocus()

    def _finish_split(self) -> None:
        """Once the halves of a cluster that was a group have arrived, each becomes a group."""
        state, view_state = self.state, self.state.view_state.value
        if self._splitting is None or view_state is None or state.tasks.busy("change"):
            return
        (_, parent), self._splitting = self._splitting, None
        halves = tuple(cluster.id for cluster in view_state.snapshot.clusters if parent in cluster.parents)
        if halves:
            row = next((row for row in self.table.rows if halves[0] in row.ids), None)
            if row and row.group is not None and set(row.ids) == set(halves):
                state.groups.split(row.group)
            state.selection.select(halves[:1])

    def _request_examples(self) -> None:
        rows = [*filter(None, [self.current]), *self.table.visible_rows()]
        view_state = None if self.state.playback.playing.value else self.state.view_state.value
        self.examples.request(view_state, [row.ids for row in rows])

    def _show_progress(self, view_state: ViewState | None) -> None:
        rows, labels = self.table.rows, self.state.labels
        parts = [part for row in rows for part in row.parts()]
        shares: dict[TruthClass, float] = {}
        for part, share in parts:
            for entry in part.classes[:1]:
                shares[entry] = shares.get(entry, 0) + share
        self.bar.set_parts(
            [(entry.colour, shares[entry]) for entry in sorted(shares, key=lambda e: -shares[e])]
        )
        # Rounding must not say 100% while a small group is left.
        percent = 100 if self._all_named else min(round(100 * sum(s for part, s in parts if part.named)), 99)
        from_truth = labels.truth.size and not any(part.named for part, _ in parts)
        self.progress.setText(
            "Classes from the ground truth" if from_truth else f"{percent}% of the scene is named"
        )
        total = pluralize(len(rows), "group" if view_state and view_state.grouping else "cluster")
        self.count.setText(f"{sum(row.named for row in rows)} of {total}" if rows and not from_truth else "")

    def _show_editor(self, view_state: ViewState | None) -> None:
        labels, selected, row = self.state.labels, self.state.selected_ids, self.current
        classes = labels.truth.classes
        subject = row.title if row else pluralize(len(selected), "cluster")
        subject = self.fontMetrics().elidedText(subject, Qt.TextElideMode.ElideRight, self.width() // 4)
        self.box.cancels = correcting = self.corrector.outline is not None
        self.prompt.setText(f"{subject}{' in this area' * correcting}: " if selected else "Class: ")
        self.box.set_classes(labels.truth.class_names)
        self.box.setEnabled(view_state is not None)
        suggestion = row.suggestion if row and not row.named and not correcting else ""
        invitation = "Type a class, then Enter" if selected else "Select a group, or press ↓"
        for_all = f"; Shift+Enter for all {len(alike) + 1}" if (alike := self._alike()) else ""
        self.box.setPlaceholderText(f"{suggestion}?  Enter accepts{for_all}" if suggestion else invitation)
        self.classes.populate(classes, None)
        lines = min(max(self.classes.lines_needed(self.width() - _BESIDE_CLASSES), 2), _MAX_CLASS_LINES)
        self.classes.setFixedHeight(lines * max(self.classes.sizeHintForRow(0), 0) + 2)
        self.classes.setVisible(bool(classes))
        self.hint.setText(_HELP if view_state else NO_RUN)
        self.hint.setVisible(not classes)

    def _select_next(self) -> None:
        """The next row without a name. After the last, the finished class map."""
        state, view_state = self.state, self.state.view_state.value
        # The table may not have caught up with a quick typist.
        self._fill_table()
        self.box.set_classes(state.labels.truth.class_names)
        selected, rows = set(state.selected_ids), self.table.visible_rows()
        # An open group is named cluster by cluster.
        rows = [row for row in rows if not (row.children and row.children[0] in rows)]
        start = max((index + 1 for index, row in enumerate(rows) if selected & set(row.ids)), default=0)
        following = next((row for row in [*rows[start:], *rows[:start]] if not row.named), None)
        state.selection.region.set(None)
        state.selection.select(reversed(following.ids) if following else ())
        state.selection.reveal_requested.emit()
        if following is None and rows and view_state and not view_state.document.scene.is_table:
            state.map.layer.set(CLASS_MAP)
        self.invalidate()

    def _step(self, by: int) -> None:
        rows, current = self.table.visible_rows(), self.current
        if rows:
            index = rows.index(current) + by if current in rows else min(by, 0)
            self.state.selection.select(reversed(rows[index % len(rows)].ids))

    def _erase(self) -> None:
        if named := self.state.labels.manual_classes().keys() & self.state.selected_ids:
            self.state.labels.label_clusters(named, BY_VOTE)

    def _keep_focus(self, old: QWidget | None, new: QWidget | None) -> None:
        """After a click on the map, letters must still spell a class, and not run the window's commands."""
        clicked = isinstance(new, Canvas) and QApplication.mouseButtons() != Qt.MouseButton.NoButton
        if clicked and self.is_on_screen() and self.state.map.tool.value is None:
            # While a sample is being labelled, a digit must go on labelling its pixel, and rename no group.
            owner = old if isinstance(old, ClassPicker) else self.box
            QTimer.singleShot(0, owner, owner.setFocus)


def name_groups(window: MainWindow) -> None:
    _shown_panel(window).box.setFocus()


def split_group(window: MainWindow) -> None:
    _shown_panel(window).split()


def correct_area(window: MainWindow) -> None:
    _shown_panel(window).corrector.toggle()


def _shown_panel(window: MainWindow) -> NamingPanel:
    panel = window.show_panel("naming")
    assert isinstance(panel, NamingPanel)
    panel.refresh()
    return panel
