"""The shared state with its controllers: the one object that every view and panel is given."""

import dataclasses
from collections.abc import Iterable

from PySide6.QtCore import QObject
from PySide6.QtGui import QAction

from classy_core.pipeline.config import MapConfig
from classy_core.scene.cache import KEPT_CHUNKS
from classy_gui.state.areas import AreaCounter
from classy_gui.state.groups import GroupController
from classy_gui.state.labels import LabelController
from classy_gui.state.loader import SceneLoader
from classy_gui.state.run_controller import RunController
from classy_gui.state.shared import SharedState
from classy_gui.state.view_state import ViewState


class AppState(SharedState):
    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self.run_controller = RunController(self)
        self.groups = GroupController(self)
        self.areas = AreaCounter(self)
        self.labels = LabelController(self)
        self.loader = SceneLoader(self, self.run_controller, self.labels)
        self.cluster_actions: list[QAction] = []
        """The user's actions on the selection, for a view's context menu."""
        self._displayed = self.runs.current
        self.runs.moved.connect(self._update_view_state)
        self.truth.changed.connect(self._follow_class_names)
        self.groups.hierarchy_built.connect(self._update_view_state)

    @property
    def selected_ids(self) -> tuple[int, ...]:
        """The selected clusters that exist at the step on display."""
        view_state = self.view_state.value
        return (
            tuple(i for i in self.selection.clusters.value if i in view_state.snapshot.ids)
            if view_state
            else ()
        )

    @property
    def selected_groups(self) -> tuple[int, ...]:
        """The indices of the groups that hold a selected cluster."""
        grouping = self.view_state.value.grouping if self.view_state.value else None
        return tuple(dict.fromkeys(map(grouping.index_of, self.selected_ids))) if grouping else ()

    @property
    def idle(self) -> bool:
        """Whether nothing is playing, running in the background or about to."""
        return self.playback.idle and self.tasks.idle and self.groups.idle

    def rename(self, cluster_id: int, name: str) -> None:
        if name.strip():
            self._restyle("Rename cluster", cluster_id, name=name.strip())

    def recolour(self, cluster_id: int, colour: str) -> None:
        self._restyle("Recolour cluster", cluster_id, colour=colour)

    def set_hidden(self, ids: Iterable[int], hidden: bool) -> None:
        if view_state := self.view_state.value:
            now = view_state.hidden.union(ids) if hidden else view_state.hidden.difference(ids)
            self.runs.update("Hide clusters" if hidden else "Show clusters", hidden=now)

    def close(self) -> None:
        """Cancel all background work and wait for it."""
        self.playback.close()
        self.tasks.close()
        KEPT_CHUNKS.stop()

    def _restyle(self, text: str, cluster_id: int, **change: str) -> None:
        if view_state := self.view_state.value:
            chosen, on_display = view_state.map_config.styles, view_state.styles[cluster_id]
            # Not from the shade on display, which must go on following the cluster's group after a rename.
            style = dataclasses.replace(
                view_state.checkpoint.styles.with_overrides(chosen)[cluster_id], **change
            )
            if dataclasses.replace(on_display, **change) != on_display:
                self.runs.configure(text, styles={**chosen, cluster_id: style})

    def _class_names(self, config: MapConfig) -> dict[int, str]:
        codes = set(config.manual_labels.values())
        return {entry.code: entry.name for entry in self.labels.truth.classes if entry.code in codes}

    def _follow_class_names(self) -> None:
        if view_state := self.view_state.value:
            names = self._class_names(view_state.map_config)
            self.view_state.set(dataclasses.replace(view_state, class_names=names))

    def _update_view_state(self) -> None:
        entry = self.runs.current
        if entry is not self._displayed:
            self._displayed = entry
            self.selection.clear()
        if entry is None:
            self.view_state.set(None)
            return
        if entry.document is not self.document.value:
            # No view may ever see one document's snapshot beside another's scene.
            self.view_state.set(None)
            self.document.set(entry.document)
        hierarchy, config = self.groups.hierarchies.get(entry.checkpoint.snapshot), entry.map_config
        step = entry.document, entry.run, entry.checkpoint
        self.view_state.set(ViewState(*step, config, entry.hidden, hierarchy, self._class_names(config)))
