"""The Inspector: why the selected cluster was split, joined, kept or dropped, with its tests and plots."""

import html
from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QLineF, QPointF, QRectF, Qt, QTimer
from PySide6.QtGui import QColor, QContextMenuEvent, QPainter, QPaintEvent, QPalette, QPen
from PySide6.QtWidgets import QFrame, QScrollArea, QSizePolicy, QVBoxLayout, QWidget

from classy_core.display.history import Decision, gauge_position, summarise_decisions
from classy_core.methods.base import Explanation, Plot, Series, Table
from classy_core.methods.snapshot import Check, Snapshot
from classy_core.styles import Styles
from classy_core.text import pluralize
from classy_gui.state.app_state import AppState
from classy_gui.state.view_state import ViewState
from classy_gui.theme import Theme
from classy_gui.widgets.drawing import LEFT, RIGHT, format_number, format_percent, small_font, with_alpha
from classy_gui.widgets.plots import ThemedPlot
from classy_gui.widgets.text import escaped, rich_label, table_html
from classy_gui.widgets.view import NO_RUN, View

_REST_MS = 300
_VALIDITY = "validity"


class Inspector(View):
    def __init__(self, state: AppState) -> None:
        super().__init__(state, "Inspector")
        self.heading, self.reasons, self.sentence, self.tables = (rich_label() for _ in range(4))
        self.gauges = Gauges(state.theme)
        self.cards: list[PlotCard] = []
        self.picture = QWidget()
        self.picture.setBackgroundRole(QPalette.ColorRole.Base)
        self._column = QVBoxLayout(self.picture)
        self._column.setContentsMargins(8, 6, 8, 6)
        for widget in (self.heading, self.reasons, self.gauges, self.sentence, self.tables):
            self._column.addWidget(widget)
            widget.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self._column.addStretch()
        scroll = QScrollArea(widgetResizable=True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setWidget(self.picture)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 1, 0, 0)
        layout.addWidget(scroll)
        self._asked: tuple[Snapshot, int | None] | None = None
        self._explanation = Explanation()
        self._validity: tuple[Snapshot, tuple[Table, ...]] | None = None
        self._wants_validity = False
        self._rested = QTimer(self, singleShot=True, interval=_REST_MS)
        self._rested.timeout.connect(self._measure_validity)
        self.reasons.linkActivated.connect(self._go_to)
        self.heading.linkActivated.connect(self._follow_link)
        state.playback.playing.changed.connect(self.invalidate)

    def refresh(self) -> None:
        view_state, selected = self.state.view_state.value, self.state.selection.clusters.value
        subject = selected[-1] if selected else None
        if view_state is None:
            self.heading.setText(self._muted(f"The reason for every decision will show here. {NO_RUN}"))
            self.reasons.clear()
            self.gauges.show_sections(())
            self._forget()
            return
        snapshots = view_state.snapshots
        account = summarise_decisions(snapshots, subject)
        self.heading.setText(
            self._run_heading(view_state) if subject is None else self._cluster_heading(view_state, subject)
        )
        self.reasons.setText("".join(self._paragraph(view_state, reason) for reason in account.decisions))
        self.reasons.setVisible(bool(account.decisions))
        self.gauges.show_sections(
            [(view_state.styles.render(title), checks) for title, checks in account.tests]
        )
        self._explain(view_state, subject)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        self.show_context_menu(event.globalPos())

    def _explain(self, view_state: ViewState, subject: int | None) -> None:
        snapshot, tasks = view_state.snapshot, self.state.tasks
        gone = subject is not None and subject not in snapshot.ids
        # The same cluster's plots of a moment ago may stay until the new ones come; another's may not.
        if gone or (self._asked and self._asked[1] != subject):
            self._forget()
        if gone:
            return
        if self._asked == (snapshot, subject):
            self._show_explanation()
        else:
            self._asked = (snapshot, subject)
            tasks.latest(
                (id(self), "explain"),
                lambda: view_state.method.explain(snapshot, view_state.sample, view_state.settings, subject),
                self._take_explanation,
            )
        if subject is None and self._wants_validity:
            self._rested.start()

    def _follow_link(self, target: str) -> None:
        if target == _VALIDITY:
            self._wants_validity = not self._wants_validity
            self.invalidate()
        else:
            self.state.selection.select([int(target)])

    def _measure_validity(self) -> None:
        """It visits every pixel of the sample, so it waits until the playhead rests."""
        view_state = self.state.view_state.value
        if (
            view_state is None
            or self._asked != (view_state.snapshot, None)
            or self.state.playback.playing.value
        ):
            return
        if self._validity is None or self._validity[0] is not view_state.snapshot:
            self.state.tasks.latest(
                (id(self), "validity"), lambda: _validity(view_state), self._take_validity
            )

    def _forget(self) -> None:
        self.state.tasks.cancel((id(self), "explain"))
        self._asked = None
        self._take_explanation(Explanation())

    def _take_explanation(self, explanation: Explanation) -> None:
        self._explanation = explanation
        self._show_explanation()

    def _take_validity(self, validity: tuple[Snapshot, tuple[Table, ...]]) -> None:
        self._validity = validity
        self._show_tables()

    def _show_explanation(self) -> None:
        view_state, explanation = self.state.view_state.value, self._explanation
        sentence = escaped(explanation.sentence, view_state.styles) if view_state else ""
        self.sentence.setText(sentence)
        self.sentence.setVisible(sentence not in self.heading.text() + self.reasons.text())
        while len(self.cards) < len(explanation.plots):
            self.cards.append(PlotCard(self.state.theme))
            self._column.insertWidget(self._column.indexOf(self.tables), self.cards[-1])
        for index, card in enumerate(self.cards):
            card.setVisible(index < len(explanation.plots))
            if view_state and index < len(explanation.plots):
                card.show_plot(explanation.plots[index], view_state.styles)
        self._show_tables()

    def _show_tables(self) -> None:
        view_state, tables = self.state.view_state.value, self._explanation.tables
        if self._wants_validity and self._validity and self._asked == (self._validity[0], None):
            tables += self._validity[1]
        self.tables.setFont(small_font(self.font(), 0.9))
        self.tables.setText(
            "".join(table_html(each, view_state.styles, self.state.theme) for each in tables)
            if view_state
            else ""
        )

    def _run_heading(self, view_state: ViewState) -> str:
        snapshot, count = view_state.snapshot, len(view_state.snapshot.clusters)
        facts = f"{pluralize(count, 'cluster')} at step {snapshot.step}"
        if view_state.grouping:
            facts = f"{pluralize(len(view_state.grouping), 'group')} of {facts}"
        lines = [f"<b>{html.escape(view_state.method.title)}</b> {self._muted(facts)}"]
        # A warning that only explains why the run ended is no fault, and is not coloured like one.
        reason = snapshot.stop_reason
        ending = next((text for text in snapshot.warnings if reason and reason in text), reason)
        if ending:
            lines.append(escaped(ending, view_state.styles))
        warning = self.state.theme.colours.warning
        lines += [
            escaped(text, view_state.styles)
            if text == snapshot.ceiling_warning
            else f'<span style="color: {warning}">{escaped(text, view_state.styles)}</span>'
            for text in snapshot.warnings
            if text != ending
        ]
        lines.append(self._muted("Click a cluster in any view to see its tests."))
        lines.append(self._link(_VALIDITY, f"{'Hide' if self._wants_validity else 'Show'} validity measures"))
        return "".join(f'<p style="margin: 0 0 5px 0">{line}</p>' for line in lines)

    def _cluster_heading(self, view_state: ViewState, subject: int) -> str:
        if subject not in view_state.checkpoint.styles.by_id:
            return self._muted("The selected cluster does not exist yet at this step.")
        style, cluster, names = (
            view_state.styles[subject],
            view_state.snapshot.cluster(subject),
            view_state.sample.class_names,
        )
        facts = [f"fitted share {format_percent(cluster.share)}"] if cluster else ["no longer a cluster"]
        if cluster and cluster.frozen:
            facts.append("frozen")
        if cluster and cluster.label is not None and 0 <= cluster.label < len(names):
            facts.append(f"labelled {names[cluster.label]}")
        if cluster and (others := len(self.state.selected_ids) - 1):
            facts.append(f"with {others} more selected")
        swatch = f'<span style="color: {style.colour}">■</span>'
        line = f"{swatch} <b>{html.escape(style.name)}</b> {self._muted(', '.join(facts))}"
        group = view_state.legend().entry_with(subject) if view_state.grouping else None
        if group is None:
            return line
        links = (
            self._link(str(i), html.escape(name)) for i, name in zip(group.ids, group.members, strict=True)
        )
        about = self._muted(f"fitted share {format_percent(group.share)}, made of")
        title = f'<span style="color: {group.colour}">■</span> <b>Group {html.escape(group.name)}</b>'
        return f'<p style="margin: 0 0 6px 0">{title} {about} {", ".join(links)}</p>{line}'

    def _paragraph(self, view_state: ViewState, reason: Decision) -> str:
        link = self._link(str(reason.step), f"Step&nbsp;{reason.step}")
        return f'<p style="margin: 2px 0">{link}: {escaped(reason.event.text, view_state.styles)}</p>'

    def _link(self, target: str, words: str) -> str:
        look = f"color: {self.state.theme.colours.accent}; text-decoration: none"
        return f'<a href="{target}" style="{look}">{words}</a>'

    def _muted(self, text: str) -> str:
        return f'<span style="color: {self.state.theme.colours.muted}">{html.escape(text)}</span>'

    def _go_to(self, step: str) -> None:
        self.state.playback.go_to(int(step))


def _validity(view_state: ViewState) -> tuple[Snapshot, tuple[Table, ...]]:
    from classy_core.assess.validity import snapshot_validity

    snapshot = view_state.snapshot
    return snapshot, snapshot_validity(view_state.method, snapshot, view_state.sample).tables(snapshot.ids)[
        :1
    ]


_TRACK = 14


def reading(check: Check) -> str:
    sign = ">" if check.statistic > check.threshold else "<" if check.statistic < check.threshold else "="
    return f"{format_number(check.statistic)} {sign} {format_number(check.threshold)}"


class Gauges(QWidget):
    """The threshold is the tick in the middle and the side that calls for action is shaded.

    A check that fired has a diamond and bold type, one that did not a ring.
    """

    def __init__(self, theme: Theme) -> None:
        super().__init__()
        self._theme = theme
        self.sections: Sequence[tuple[str, Sequence[Check]]] = ()

    def show_sections(self, sections: Sequence[tuple[str, Sequence[Check]]]) -> None:
        self.sections = sections
        line = self.fontMetrics().height()
        self.setFixedHeight(sum(line + 6 + len(checks) * (line + _TRACK) for _, checks in sections))
        self.setVisible(bool(sections))
        checks = [check for _, checks in sections for check in checks]
        self.setAccessibleName("; ".join(f"{check.name} {reading(check)}" for check in checks))
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        row = QRectF(0, 0, self.width(), self.fontMetrics().height())
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for title, checks in self.sections:
                painter.setFont(small_font(self.font(), 0.9, bold=True))
                painter.setPen(QColor(self._theme.colours.muted))
                painter.drawText(row.translated(0, 3), LEFT, title)
                row.translate(0, row.height() + 6)
                for check in checks:
                    self._paint_words(painter, row, check)
                    self._paint_track(painter, QRectF(6, row.bottom() + 3, row.width() - 12, 6), check)
                    row.translate(0, row.height() + _TRACK)

    def _paint_words(self, painter: QPainter, row: QRectF, check: Check) -> None:
        colours = self._theme.colours
        painter.setFont(small_font(self.font(), 0.9, bold=check.triggered))
        painter.setPen(QColor(colours.warning if check.triggered else colours.muted))
        painter.drawText(row, RIGHT, reading(check))
        room = row.width() - painter.fontMetrics().horizontalAdvance(reading(check)) - 8
        painter.setPen(QColor(colours.text))
        painter.drawText(
            row, LEFT, painter.fontMetrics().elidedText(check.name, Qt.TextElideMode.ElideRight, int(room))
        )

    def _paint_track(self, painter: QPainter, track: QRectF, check: Check) -> None:
        colours, half, middle = self._theme.colours, track.width() / 2, track.center()
        painter.setPen(Qt.PenStyle.NoPen)
        painter.setBrush(QColor(colours.grid))
        painter.drawRoundedRect(track, 3, 3)
        painter.setBrush(with_alpha(colours.warning, 0.35))
        painter.drawRoundedRect(
            track.adjusted(half, 0, 0, 0) if check.triggers_above else track.adjusted(0, 0, -half, 0), 3, 3
        )
        painter.setPen(QPen(QColor(colours.text), 1.5))
        painter.drawLine(QLineF(middle.x(), track.top() - 2, middle.x(), track.bottom() + 2))
        needle = QPointF(track.left() + gauge_position(check) * track.width(), middle.y())
        if check.triggered:
            painter.setPen(QColor(colours.background))
            painter.setBrush(QColor(colours.warning))
            painter.drawPolygon([needle + QPointF(*corner) for corner in ((-6, 0), (0, -6), (6, 0), (0, 6))])
        else:
            painter.setPen(QPen(QColor(colours.good), 2))
            painter.setBrush(QColor(colours.background))
            painter.drawEllipse(needle, 3.5, 3.5)


_SYMBOLS = {"line": "━", "dashed": "╍", "bars": "▮", "points": "●"}
_PLOT_LINES = 9


class PlotCard(QWidget):
    """A title, a plot and its legend."""

    def __init__(self, theme: Theme) -> None:
        super().__init__()
        self._theme = theme
        self.title, self.plot, self.legend = rich_label(), ThemedPlot(), rich_label()
        # The wheel is for scrolling the inspector.
        self.plot.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.plot.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        for widget in (self.title, self.plot, self.legend):
            layout.addWidget(widget)

    def show_plot(self, plot: Plot, styles: Styles) -> None:
        colours = self._theme.colours
        height = _PLOT_LINES * self.fontMetrics().height()
        fits = self.fontMetrics().horizontalAdvance(plot.y_label) < 0.75 * height
        title = plot.title if fits else f"{plot.title} ({plot.y_label})"
        self.title.setText(f'<b style="color: {colours.muted}">{escaped(title, styles)}</b>')
        self.plot.setFixedHeight(height)
        self.plot.set_titles(styles.render(plot.x_label), styles.render(plot.y_label) if fits else "")
        self.plot.clear()
        spare, keys = cycle((colours.text, colours.accent, colours.warning, colours.good, colours.danger)), []
        for series in plot.series:
            if series.cluster in styles.by_id and series.cluster is not None:
                colour = styles[series.cluster].colour
            else:
                colour = colours.muted if series.style == "bars" else next(spare)
            self.plot.addItem(self._item(series, colour))
            name = escaped(series.name, styles).replace(" ", "&nbsp;")
            keys += (
                [f'<span style="color: {colour}">{_SYMBOLS[series.style]}</span>&nbsp;{name}'] if name else []
            )
        self.legend.setText(" &nbsp; ".join(keys))
        for label, scale in ((self.title, 0.9), (self.legend, 0.85)):
            label.setFont(small_font(self.font(), scale))

    def _item(self, series: Series, colour: str) -> pg.GraphicsObject:
        x, y = np.asarray(series.x, float), np.asarray(series.y, float)
        x, y = (values[np.isfinite(x) & np.isfinite(y)] for values in (x, y))
        if series.style == "bars" and len(x):
            gaps = np.diff(np.unique(x))
            width = 0.9 * (gaps.min() if len(gaps) else 1)
            return pg.BarGraphItem(
                x=x, height=y, width=width, brush=with_alpha(colour, 0.4), pen=pg.mkPen(None)
            )
        if series.style == "points" or len(x) == 1:
            return pg.ScatterPlotItem(
                x, y, size=5 * self._theme.scale, brush=with_alpha(colour, 0.8), pen=None
            )
        style = Qt.PenStyle.DashLine if series.style == "dashed" else Qt.PenStyle.SolidLine
        return pg.PlotCurveItem(
            x, y, pen=pg.mkPen(colour, width=1.6 * self._theme.scale, style=style), antialias=True
        )
