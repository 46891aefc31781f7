"""The sentence that says what is happening and what to do next."""

from collections.abc import Callable

from classy_core.text import pluralize
from classy_gui.state.app_state import AppState
from classy_gui.state.view_state import ViewState

_NEXT_STEPS = {
    "explore": "Click one to see where it is. To name them, choose Label.",
    "tune": "Change a threshold and the run continues. Sweep tries many values.",
    "teach": "Click one to see why it is there. Space replays the run.",
}


def guidance(state: AppState) -> str:
    """For the toolbar."""
    view_state, entry, tool = state.view_state.value, state.runs.current, state.map.tool.value
    if tool:
        return f"{tool.hint} Press Esc to stop using the tool."
    if view_state is None or entry is None:
        return "Press Play to cluster this scene." if state.document.value else ""
    if region := state.selection.region.value:
        pixels = pluralize(len(region.rows), "sample pixel")
        return f"{pixels} in the lasso. N seeds a cluster; R reclusters them."
    if entry.at_end:
        return _at_end(state, view_state)
    method, count = view_state.method.title, len(view_state.snapshot.clusters)
    if state.playback.playing.value and count == 1:
        return f"This is the scene. {method} starts from one cluster. End skips to the result."
    if state.playback.playing.value:
        return f"{method} is running: {count} clusters so far. Space pauses. End skips to the result."
    if entry.step < entry.reached:
        return f"Showing step {entry.step}. A change here starts a branch, and this run is kept."
    clusters = pluralize(count, "cluster")
    return f"Paused with {clusters}. Space continues. A changed setting applies at the next step."


def caption(state: AppState) -> str:
    """For presentation mode: the latest decision, or at the end the result."""
    view_state = state.view_state.value
    if view_state is None:
        return guidance(state)
    if view_state.snapshot.finished and not state.selected_ids:
        return _found(view_state)
    return view_state.latest_decision(state.selected_ids)


def on_guidance_change(state: AppState, slot: Callable[[], None]) -> None:
    run = (state.view_state, state.document, state.playback.playing, state.truth)
    selection = (state.selection.clusters, state.selection.region)
    for source in (*run, *selection, state.layout, state.map.tool, state.map.layer):
        source.changed.connect(slot)


def _at_end(state: AppState, view_state: ViewState) -> str:
    """The run's notes and warnings are in the inspector and the log, where they have room."""
    if view_state.wants_groups and view_state.grouping is None:
        return f"{_found(view_state)} Gathering them into groups…"
    if state.layout.value == "label":
        return _while_labelling(state, view_state)
    if state.selected_ids:
        return f"{_selected(state, view_state)} The Inspector (I) has the reasons. Esc clears the selection."
    if state.layout.value == "explore" and _all_named(state, view_state):
        return f"{_found(view_state)} Click one to see where it is. All are named."
    return f"{_found(view_state)} {_NEXT_STEPS.get(state.layout.value, _NEXT_STEPS['explore'])}"


def _while_labelling(state: AppState, view_state: ViewState) -> str:
    truth, all_named = state.labels.truth, _all_named(state, view_state)
    if truth.design and not state.selected_ids and (left := (truth.labels_of(truth.design.pixels) < 0).sum()):
        is_open = state.map.layer.value == "image"
        how = (
            "Press the digit of the marked pixel's class." if is_open else "Labels ▸ Step through resumes it."
        )
        return f"The sample has {pluralize(int(left), 'pixel')} left. {how}"
    if truth.size and not all_named:
        subject = _selected(state, view_state) if state.selected_ids else _found(view_state)
        return f"{subject} The classes come from the labels. Results has the accuracy and areas."
    if state.selected_ids:
        return f"{_selected(state, view_state)} Type its class under Name groups, and press Enter."
    if all_named and truth.size:
        return "Everything is named. Results has the accuracy and areas."
    if all_named:
        return "Everything is named. Export the map, or label a random sample to measure its accuracy."
    return f"{_found(view_state)} Click one to name it, or open ground truth."


def _all_named(state: AppState, view_state: ViewState) -> bool:
    return len(state.labels.manual_classes()) == len(view_state.snapshot.clusters)


def _found(view_state: ViewState) -> str:
    clusters, grouping = pluralize(len(view_state.snapshot.clusters), "cluster"), view_state.grouping
    return (
        f"Found {pluralize(len(grouping), 'group')}, made of {clusters}."
        if grouping
        else f"Found {clusters}."
    )


def _selected(state: AppState, view_state: ViewState) -> str:
    ids, kind = state.selected_ids, "group"
    entries = [entry for entry in view_state.legend(ids).entries if entry.selected]
    if not view_state.grouping or sum(len(group.ids) for group in entries) != len(ids):
        entries, kind = (
            [entry for entry in view_state.cluster_legend(ids).entries if entry.selected],
            "cluster",
        )
    return f"Selected {kind} {entries[0].name}." if len(entries) == 1 else f"Selected {len(entries)} {kind}s."
