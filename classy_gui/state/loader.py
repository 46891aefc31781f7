"""Opens scenes in the background. The open work is replaced only once the new scene is ready to run."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from classy_core.pipeline.config import RunConfig
from classy_core.pipeline.prepare import prepare_preview
from classy_core.progress import Progress, subprogress
from classy_core.scene.cache import KEPT_CHUNKS
from classy_core.scene.reading import open_source
from classy_core.scene.scene import Scene
from classy_core.scene.source import Source
from classy_core.truth.ground_truth import GroundTruth
from classy_gui.state.document import Document, TruthFiles
from classy_gui.state.labels import LabelController
from classy_gui.state.playback import FULL_SCENE
from classy_gui.state.run_controller import RunController, start_entry
from classy_gui.state.runs import RunEntry
from classy_gui.state.shared import SharedState


class SceneLoader(QObject):
    opened = Signal()
    """The open work was replaced or closed."""

    def __init__(self, state: SharedState, run_controller: RunController, labels: LabelController) -> None:
        super().__init__(state)
        self._state, self._run_controller, self._labels = state, run_controller, labels
        self.guards: list[Callable[[], bool]] = []
        """Asked before the open work is discarded, also on quitting. One False keeps it."""
        self.quitting = False
        """Whether the guards are being asked because the window is about to close."""

    def confirm_discard(self) -> bool:
        return all(guard() for guard in self.guards)

    def confirm_quit(self) -> bool:
        self.quitting = True
        try:
            return self.confirm_discard()
        finally:
            self.quitting = False

    def open(self, source: Source, truth: Path | None = None) -> None:
        """Open a scene and cluster it. The open scene with other bands or masks becomes one more run."""
        state = self._state
        document, known_truth = state.document.value, state.truth.value
        before = document.source if document else None
        again = before and before != source and (before.paths, before.sample) == (source.paths, source.sample)
        current_config = self._run_controller.config if again else None

        def work(progress: Progress) -> tuple[RunEntry, bool]:
            scene = open_source(source, subprogress(progress, 0, 0.4))
            if scene.grid.crs and scene.grid.height * scene.grid.width > FULL_SCENE:
                # For the scale bar. Loading it stops every thread, and must not do so during a pan.
                import_module("pyproj")
            same_grid = bool(again and document and scene.grid == document.scene.grid)
            config = current_config or RunConfig.create()
            if config.method.needs_labels and not same_grid:
                config = RunConfig.create()
            if not again and (overview := prepare_preview(scene, config.feature_settings)):
                entry = start_entry(scene, config, None, progress, Document(overview, outdated=True))
                entry.name = "Preview from overviews"
                return entry, False
            labels = known_truth if same_grid else None
            return start_entry(scene, config, labels, subprogress(progress, 0.4, 1)), same_grid

        def ready(result: tuple[RunEntry, bool]) -> None:
            entry, same_grid = result
            if same_grid:
                self._run_controller.add(entry)
            else:
                known = self._labels.files.value.truth_file
                self._begin(entry, truth or (Path(known) if again and known else None))

        name = source.sample or Path(source.paths[0]).name
        state.tasks.run("open", work, ready, f"Opening {name}")

    def replace(
        self, entries: Sequence[RunEntry], current: RunEntry | None = None, truth: GroundTruth | None = None
    ) -> None:
        """Put other work, or none, in place of what is open, without asking. It cannot be undone."""
        state = self._state
        for key in ("open", "start", "truth"):
            state.tasks.cancel(key)
        KEPT_CHUNKS.stop()
        self._labels.reset()
        state.map.tool.set(None)
        state.truth.set(None)
        state.runs.reset()
        state.undo.clear()
        if entries:
            state.runs.reset(tuple(entries), current)
        else:
            state.document.set(None)
        state.truth.set(truth)
        self.opened.emit()

    def close(self) -> None:
        if self.confirm_discard():
            self.replace(())

    def begin(self, entry: RunEntry, truth: GroundTruth | None = None) -> bool:
        """Put a new scene's first run in place of the open work and play it, if the guards agree."""
        if not self.confirm_discard():
            return False
        entry.name = f"Run 1: {entry.name}"
        self.replace((entry,), truth=truth)
        self._state.playback.play()
        return True

    def _begin(self, entry: RunEntry, truth: Path | None = None) -> None:
        if not self.begin(entry):
            return
        state, scene = self._state, entry.document.scene
        title = f"Reading {truth.name}" if truth else ""

        def take(found: GroundTruth | None) -> None:
            file = str(truth.absolute()) if truth else ""
            if state.truth.value is None:
                state.truth.set(found)
                if truth:
                    self._labels.files.set(TruthFiles(file))
                    self._labels.marked.set(True)
            elif found:
                # The user began to label meanwhile, and Undo must bring that work back.
                self._labels.replace_truth(
                    "Open ground truth", self._labels.with_named_classes(found), truth_file=file
                )

        state.tasks.run("truth", lambda progress: _truth_of(scene, truth, progress), take, title)
        if entry.document.outdated:
            # Or the groups would decode the sample's chunks again, for the neighbours of its pixels.
            KEPT_CHUNKS.start()
            draw = partial(start_entry, scene, self._run_controller.config, None)
            state.tasks.run("start", draw, self._end_preview, "Sampling at full resolution")

    def _end_preview(self, entry: RunEntry) -> None:
        """The real run takes the preview's place, unless the user has begun to work on that."""
        state = self._state
        if state.undo.count():
            self._run_controller.add(entry)
        else:
            entry.name = f"Run 1: {entry.name}"
            state.runs.reset((entry,), entry)
            state.playback.play()


def _truth_of(scene: Scene, path: Path | None, progress: Progress) -> GroundTruth | None:
    from classy_core.truth.reading import read_truth, sample_truth, table_truth

    if path:
        return read_truth(path, scene, progress=progress)
    return table_truth(scene) if scene.is_table else sample_truth(scene)
