"""A teacher on a 1366 x 768 projector: a lesson, a split step by step, the other outcome, an animation."""

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QImage
from PySide6.QtWidgets import QFileDialog, QTabBar, QToolButton

LEFT = Qt.MouseButton.LeftButton


def painted(picture, colour):
    """How many pixels have about this colour."""
    return int((np.abs(picture[..., :3].astype(int) - QColor(colour).getRgb()[:3]).max(axis=2) < 30).sum())


def picture_of(widget):
    image = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    return np.array(image.constBits()).reshape(image.height(), image.width(), 4)


@pytest.mark.usefixtures("short_pauses")
def test_a_teacher_shows_a_split_and_its_other_outcome(make_window, qtbot, settle, monkeypatch, tmp_path):
    window = make_window(asks=True)
    state = window.state
    window.files.open_sample("lacie-single")
    qtbot.waitUntil(lambda: state.playback.playing.value)

    def click(widget):
        assert widget.isVisible() and widget.isEnabled()
        assert window.rect().contains(widget.mapTo(window, widget.rect().center()))
        qtbot.mouseClick(widget, LEFT)
        settle()

    def button(key):
        buttons = window.findChildren(QToolButton)
        return next(
            each for each in buttons if each.defaultAction() is window.menus[key] and each.isVisible()
        )

    def open_tab(title):
        bars = (bar for bar in window.findChildren(QTabBar) if bar.isVisible() and bar.x() >= 0)
        bar, index = next((b, i) for b in bars for i in range(b.count()) if b.tabText(i) == title)
        qtbot.mouseClick(bar, LEFT, pos=bar.tabRect(index).center())
        settle()

    def colours():
        view_state = state.view_state.value
        return [view_state.styles[cluster_id].colour for cluster_id in view_state.snapshot.ids]

    # From the first screen, while its run still plays.
    qtbot.mouseClick(button("layout.teach"), LEFT)
    lessons = window.panel("lessons")
    qtbot.waitUntil(lessons.isVisible)
    click(lessons.contents.buttons["lesson.split"])
    qtbot.keyClick(window, Qt.Key.Key_F5)
    settle()
    card, plot, first = lessons.card, window.panel("scatter").canvas, state.runs.current
    assert state.theme.presenting and window.size().toTuple() == (1366, 768)
    assert plot.width() > 800 and plot.height() > 370
    assert "One cluster to begin with" in card.text.text() and len(colours()) == 1

    # To the trial by the card, then to the decision step by step.
    click(card.next)
    assert state.view_state.value.snapshot.trials and state.selected_ids
    assert "a split is on trial" in window.caption.sentence.text()
    while len(colours()) == 1:
        click(button("step"))
    decision = first.step
    assert card.come_back.isVisible()
    click(card.next)
    assert (
        first.step == decision and "split is accepted" in card.text.text() and not card.come_back.isVisible()
    )
    assert all(painted(picture_of(plot), colour) > 1000 for colour in colours())
    whole, second = (
        first.run.checkpoints[0].styles[first.run.checkpoints[0].snapshot.ids[0]].colour,
        colours()[1],
    )

    # Rewind, and raise the penalty by hand.
    click(button("step_back"))
    assert len(colours()) == 1
    qtbot.keyClick(window, Qt.Key.Key_T)
    settle()
    penalty = window.panel("thresholds").form.editors["prior_strength"].field
    penalty.selectAll()
    qtbot.keyClicks(penalty, "80\r")
    qtbot.waitUntil(lambda: state.runs.current is not first)
    settle()
    click(button("play"))
    branch = state.runs.current
    assert (branch.parent, branch.branched_at) == (first, decision - 1) and branch.at_end
    assert colours() == [whole] and painted(picture_of(plot), second) < 50
    assert len(first.run.latest.snapshot.clusters) == 2

    # Both outcomes as animations.
    open_tab("Lessons")
    for name, clusters in (("other", 1), ("first", 2)):
        path = tmp_path / f"{name}.gif"
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, path=path: (str(path), ""))
        assert len(state.runs.current.run.latest.snapshot.clusters) == clusters
        click(card.export)
        with Image.open(path) as gif:
            assert gif.n_frames > 10 and gif.width > 700
            gif.seek(gif.n_frames - 1)
            assert (painted(np.array(gif.convert("RGB")), second) > 300) == (clusters == 2)
        click(card.back)

    # The lesson's own way to the other outcome, and out.
    while card.next.text() == "Next":
        click(card.next)
    assert "The other outcome" in card.text.text() and colours() == [whole]
    click(card.next)
    assert lessons.contents.isVisible() and branch in state.runs.entries
    assert window.isWindowModified() and window.messages.box is None
