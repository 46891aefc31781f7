"""The controls that override how a file of labels was read: its layer, class field and code page."""

from collections.abc import Callable
from pathlib import PurePath
from typing import Any, NamedTuple

from PySide6.QtWidgets import QComboBox, QFormLayout

from classy_core.truth.ground_truth import GroundTruth
from classy_gui.widgets.code_pages import CODE_PAGES
from classy_gui.widgets.controls import combo_box, make_shrinkable, set_items

_ALWAYS_UNICODE = (".gpkg", ".xlsx", ".xlsm")


class Reading(NamedTuple):
    """What the user chose. The rest is guessed."""

    field: str | None = None
    layers: tuple[str, ...] = ()
    encoding: str | None = None


class FileOptions:
    """Three rows of a form, each shown only where there is a choice. `reread` is given each new choice."""

    def __init__(self, form: QFormLayout, subject: str, reread: Callable[[Reading], object]) -> None:
        self._form, self._reread = form, reread
        self._truth: GroundTruth | None = None
        self.layer, self.field, self.encoding = (
            self._add(label, subject) for label in ("Layer", "Class field", "Code page")
        )
        self.layer.activated.connect(self._choose_layer)
        self.field.activated.connect(lambda: self._choose(field=self.field.currentData()))
        self.encoding.activated.connect(self._choose_encoding)

    def populate(self, truth: GroundTruth | None) -> None:
        """None if there is no file that can be read again."""
        self._truth = truth
        truth = truth or GroundTruth((0, 0))
        names = truth.candidate_layers
        choices = dict.fromkeys([truth.layers, *((name,) for name in names), names])
        # Qt hands a tuple back as a list, so the items carry their position.
        self._layers = list(choices)
        set_items(self.layer, ((" + ".join(layers), i) for i, layers in enumerate(choices)), 0)
        set_items(self.field, ((name, name) for name in truth.candidate_fields), truth.class_field)
        other = {} if truth.encoding in CODE_PAGES else {truth.encoding: truth.encoding or "Automatic"}
        pages = other | CODE_PAGES
        set_items(self.encoding, ((title, name) for name, title in pages.items()), truth.encoding)
        has_code_page = truth.source and PurePath(truth.source).suffix.lower() not in _ALWAYS_UNICODE
        matters = truth.encoding or not "".join(truth.class_names).isascii()
        self._form.setRowVisible(self.layer, len(names) > 1)
        self._form.setRowVisible(self.field, len(truth.candidate_fields) > 1)
        self._form.setRowVisible(self.encoding, bool(has_code_page and matters))

    def _add(self, label: str, subject: str) -> QComboBox:
        box = combo_box(f"{label} of the {subject}")
        make_shrinkable(box)
        box.setMaximumWidth(1000)
        self._form.addRow(label, box)
        return box

    def _choose_layer(self) -> None:
        if index := self.layer.currentData():
            self._choose(layers=self._layers[index], field=None)

    def _choose_encoding(self) -> None:
        # The name of a field may be misspelt too.
        field = self._truth.class_field if self._truth and self._truth.class_field.isascii() else ""
        self._choose(encoding=self.encoding.currentData() or None, field=field or None)

    def _choose(self, **changes: Any) -> None:
        if (truth := self._truth) is None:
            return
        # A guessed code page stays a guess, and keeps its warning, until the user has chosen one.
        is_guessed = any("-encoding)" in note for note in truth.notes)
        now = Reading(truth.class_field or None, truth.layers, None if is_guessed else truth.encoding or None)
        if (wanted := now._replace(**changes)) != now:
            self._reread(wanted)
            # The boxes show the old choice until the file has been read again, which may fail.
            self.populate(truth)
