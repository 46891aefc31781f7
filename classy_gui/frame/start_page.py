"""The page that is shown while nothing is open: recent work, and the ways to begin."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QAction, QIcon, QShowEvent
from PySide6.QtWidgets import QGridLayout, QPushButton, QVBoxLayout, QWidget

from classy_core.workspace import SUFFIX
from classy_gui.frame.files import Files, recent_title
from classy_gui.theme import icon, tooltip_text
from classy_gui.widgets.drawing import small_font
from classy_gui.widgets.text import caption, heading

_RECENT_SHOWN = 8
_COLUMN_LINES = 25


class StartPage(QWidget):
    def __init__(self, actions: Sequence[QAction], files: Files) -> None:
        super().__init__()
        self._files = files
        self.recent: list[QPushButton] = []
        title = heading("Open a scene to cluster it")
        title.setFont(small_font(self.font(), 1.7, bold=True))
        hint = caption(
            "Drop a raster, its band files, a Landsat or Sentinel-2 product or a table anywhere here."
        )
        self._recent_heading, self._recent_column, start_column = (
            heading("Recent work"),
            QVBoxLayout(),
            QVBoxLayout(),
        )
        start_column.addWidget(heading("Start"))
        for action in actions:
            # Without its mnemonic, which would take Alt+F from the File menu.
            text = action.text().replace("&", "")
            start_column.addWidget(self._button(action.icon(), text, action.toolTip(), action.trigger))
        self._recent_column.addWidget(self._recent_heading)
        grid = QGridLayout(self)
        grid.addWidget(title, 1, 1, 1, 2)
        grid.addWidget(hint, 2, 1, 1, 2)
        grid.setRowMinimumHeight(3, 16)
        grid.setHorizontalSpacing(32)
        for index, column in enumerate((self._recent_column, start_column), 1):
            column.setSpacing(2)
            grid.addLayout(column, 4, index, Qt.AlignmentFlag.AlignTop)
        grid.setColumnStretch(0, 1)
        grid.setColumnStretch(3, 1)
        grid.setRowStretch(0, 2)
        grid.setRowStretch(5, 3)

    def showEvent(self, event: QShowEvent) -> None:
        for button in self.recent:
            button.hide()
            button.deleteLater()
        self.recent = [self._recent_button(paths) for paths in self._files.recent[:_RECENT_SHOWN]]
        for button in self.recent:
            self._recent_column.addWidget(button)
        self._recent_heading.setVisible(bool(self.recent))

    def _recent_button(self, paths: list[str]) -> QPushButton:
        picture = icon("briefcase-outline" if Path(paths[0]).suffix == SUFFIX else "map-outline")
        room = (_COLUMN_LINES - 3) * self.fontMetrics().height()
        text = self.fontMetrics().elidedText(recent_title(paths), Qt.TextElideMode.ElideMiddle, room)
        reopen = partial(self._files.open_paths, paths)
        return self._button(picture, text.replace("&", "&&"), tooltip_text("\n".join(paths[:12])), reopen)

    def _button(self, picture: QIcon, text: str, tip: str, act: Callable[[], object]) -> QPushButton:
        button = QPushButton(picture, text, flat=True)
        button.setIconSize(QSize(20, 20))
        button.setStyleSheet(
            "QPushButton { text-align: left; padding: 7px 8px; border: 1px solid transparent }"
            "QPushButton:hover, QPushButton:focus { background: palette(base); border-color: palette(mid) }"
        )
        button.setToolTip(tip)
        button.setCursor(Qt.CursorShape.PointingHandCursor)
        button.clicked.connect(lambda: act())
        return button
