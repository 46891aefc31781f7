"""The groups of the run on display: their hierarchy, built in the background, and the user's changes."""

import dataclasses
from collections.abc import Callable, Collection
from functools import partial
from typing import Literal

from PySide6.QtCore import QObject, QTimer, Signal

from classy_core.errors import InputError
from classy_core.grouping.groups import Grouping
from classy_core.grouping.hierarchy import Hierarchy
from classy_core.grouping.mapper import SpatialFilter
from classy_core.grouping.palette import Palette
from classy_core.methods.snapshot import Snapshot
from classy_core.progress import Progress
from classy_core.scene.cache import KEPT_CHUNKS
from classy_gui.state.shared import SharedState
from classy_gui.state.view_state import ViewState

_TASK = "groups"
# A hierarchy makes every view draw again, so none is built for the steps that a scrub passes.
_REST_MS = 300
_CACHED_HIERARCHIES = 16
# By now the first map is on screen, and reading the neighbours no longer delays it.
_CLUSTERS_BEFORE_READING = 3


class GroupController(QObject):
    """Every change is an undoable change of the run's `MapConfig`, so workspaces and recipes hold it."""

    hierarchy_built = Signal()

    def __init__(self, state: SharedState) -> None:
        super().__init__(state)
        self._state = state
        self.hierarchies: dict[Snapshot, Hierarchy] = {}
        self._neighbours_requested = False
        self._rest_timer = QTimer(self, singleShot=True)
        self._rest_timer.timeout.connect(self._build)
        state.view_state.changed.connect(self._await_rest)
        state.playback.playing.changed.connect(self._await_rest)
        state.document.changed.connect(self._follow_document)

    @property
    def idle(self) -> bool:
        return not self._rest_timer.isActive()

    def set_count(self, count: int | Literal["auto"] | None) -> None:
        """So many groups, the suggested number, or none. Consecutive calls undo as one."""
        if (entry := self._state.runs.current) and entry.map_config.grouping:
            self._state.status_message.emit(
                "This replaces your changes to the groups. Undo brings them back."
            )
        self._state.runs.configure("Regroup", "groups", groups=count, grouping=None, released_groups=False)

    def move(self, cluster_ids: Collection[int], index: int | None) -> None:
        """To the group at `index`, or for None to a new group."""
        self._edit("Move to group", lambda hierarchy, groups: hierarchy.move(groups, cluster_ids, index))

    def join(self, indices: Collection[int]) -> None:
        self._edit("Join groups", lambda hierarchy, groups: hierarchy.join(groups, indices))

    def split(self, index: int) -> None:
        self._edit("Split group", lambda hierarchy, groups: hierarchy.split(groups, index))

    def rename(self, index: int, name: str) -> None:
        self._edit("Rename group", lambda _, groups: groups.renamed(index, name))

    def recolour(self, index: int, colour: str) -> None:
        self._edit("Recolour group", lambda _, groups: groups.recoloured(index, colour))

    def set_palette(self, palette: Palette) -> None:
        if (view_state := self._state.view_state.value) and palette != view_state.palette:
            edited, hierarchy = view_state.map_config.grouping, view_state.hierarchy
            if edited and hierarchy:
                edited = hierarchy.recolour(hierarchy.adopt(edited), palette)
            self._state.runs.configure("Change colours", palette=palette, grouping=edited)

    def set_spatial_filter(self, spatial_filter: SpatialFilter) -> None:
        if document := self._state.document.value:
            try:
                spatial_filter.min_pixels(document.scene.grid)
            except InputError as error:
                self._state.failed.emit(str(error))
            else:
                self._state.runs.configure("Change smoothing", "smoothing", spatial_filter=spatial_filter)

    def _edit(self, text: str, change: Callable[[Hierarchy, Grouping], Grouping]) -> None:
        """If clusters are not grouped, each counts as a group."""
        view_state = self._state.view_state.value
        if view_state is None or view_state.hierarchy is None:
            return
        # New groups take their colours from the palette in use.
        hierarchy = dataclasses.replace(view_state.hierarchy, default_palette=view_state.palette)
        before = view_state.grouping or hierarchy.cut(hierarchy.size)
        try:
            after = change(hierarchy, before)
        except InputError as error:
            self._state.failed.emit(str(error))
            return
        if after != before:
            self._state.runs.configure(text, grouping=after)

    def _follow_document(self) -> None:
        self._state.tasks.cancel(_TASK)
        self.hierarchies.clear()
        self._neighbours_requested = False

    def _await_rest(self) -> None:
        view_state = self._state.view_state.value
        self._rest_timer.stop()
        if view_state is None or view_state.hierarchy is not None:
            return
        if not self._state.playback.playing.value:
            self._rest_timer.start(0 if view_state.snapshot.finished else _REST_MS)
        elif view_state.map_config.groups and len(view_state.snapshot.ids) >= _CLUSTERS_BEFORE_READING:
            self._read_neighbours(view_state)

    def _read_neighbours(self, view_state: ViewState) -> None:
        """While the run plays, so that its groups follow its last step at once."""
        document = view_state.document
        if not (self._neighbours_requested or document.outdated or self._state.tasks.busy(_TASK)):
            self._neighbours_requested = True
            # If reading fails, it fails again when the hierarchy is built, and is reported then.
            self._state.tasks.run(_TASK, document.prepared.grouping_sample, self._go_on, failed=self._go_on)

    def _go_on(self, _: object) -> None:
        self._await_rest()

    def _build(self) -> None:
        """One at a time. Whatever is under way looks at the step on display again when it ends."""
        if (view_state := self._state.view_state.value) and not self._state.tasks.busy(_TASK):
            self._neighbours_requested = True
            self._state.tasks.run(_TASK, partial(_hierarchy, view_state), self._take)

    def _take(self, hierarchy: Hierarchy) -> None:
        if (document := self._state.document.value) and not document.outdated:
            # The neighbours have been read.
            KEPT_CHUNKS.stop()
        self.hierarchies[hierarchy.snapshot] = hierarchy
        if len(self.hierarchies) > _CACHED_HIERARCHIES:
            del self.hierarchies[next(iter(self.hierarchies))]
        self.hierarchy_built.emit()
        self._await_rest()


def _hierarchy(view_state: ViewState, progress: Progress) -> Hierarchy:
    """The pixels of a preview, or of a scene that has changed, have no neighbours that could be read."""
    from classy_core.pipeline.classify import hierarchy_of, select_groups

    document = view_state.document
    hierarchy = hierarchy_of(
        document.prepared, view_state.method, view_state.snapshot, progress, not document.outdated
    )
    # The first cut is cached, so the window need not wait for it.
    select_groups(hierarchy, view_state.map_config, view_state.checkpoint.styles)
    return hierarchy
