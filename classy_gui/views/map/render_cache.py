"""The map's render cache: tiles of the scene and their images, read and rendered in the background."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import starmap

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QImage

from classy_core.display.composite import Composite, Picture
from classy_core.display.tile_labels import TileLabels
from classy_core.display.viewport import Tile, Viewport, is_slow, preview_tile, read_progressively
from classy_core.errors import ClassyError
from classy_core.progress import Progress
from classy_gui.state.document import Document
from classy_gui.widgets.drawing import to_qimage
from classy_gui.worker import TaskRunner

# Gives a tile's layer, which opacity and swipe act on, and a highlight above it. Runs off the GUI thread.
# If it has `label_sources`, a sequence of `TileLabels`, those are refined when the view is at rest.
TileRenderer = Callable[[Tile], tuple[Picture | None, Picture | None]]

_OVERVIEW_PIXELS = 90_000


@dataclass(frozen=True, eq=False)
class RenderedTile:
    """A tile's pictures, and what rendered them."""

    tile: Tile
    composite: Composite
    image: QImage
    renderer: TileRenderer | None
    layer: QImage | None
    highlight: QImage | None


class RenderCache(QObject):
    """A coarse overview of the whole scene and, over it, the visible window at the screen's resolution.

    Either grows downwards while a slow file is decoded, over a preview made from the sample.
    """

    changed = Signal()

    def __init__(self, tasks: TaskRunner, parent: QObject) -> None:
        super().__init__(parent)
        self.renderer: TileRenderer | None = None
        self.problems: dict[str, str] = {}
        """Why reading or rendering last failed, until it succeeds again."""
        self._tasks = tasks
        self._document: Document | None = None
        self._composite: Composite | None = None
        self._tiles: dict[str, RenderedTile] = {}
        self._wanted: dict[str, Viewport] = {}
        self._refining: tuple[Tile, list[TileLabels]] | None = None

    @property
    def finest_first(self) -> list[RenderedTile]:
        return [self._tiles[role] for role in ("detail", "overview", "preview") if role in self._tiles]

    @property
    def read_tiles(self) -> list[Tile]:
        """Finest first, and without the preview, whose values come from other pixels."""
        return [rendered.tile for rendered in self.finest_first if rendered is not self._tiles.get("preview")]

    def open(self, document: Document | None, composite: Composite | None) -> None:
        """Reading begins with the next `render_with`."""
        for job in ("preview", "overview", "detail", "render", "refine"):
            self._tasks.cancel((id(self), job))
        self._document, self._composite, self.renderer = document, composite, None
        self._tiles, self._wanted, self.problems, self._refining = {}, {}, {}, None
        self.changed.emit()

    def render_with(self, renderer: TileRenderer | None, composite: Composite | None = None) -> None:
        self.renderer, self._composite = renderer, composite or self._composite
        if self._document and "overview" not in self._wanted:
            self._read_whole(self._document)
        self._render_next()

    def request_viewport(self, viewport: Viewport | None) -> None:
        """The overview comes first: until it is whole, only a much closer view is read beside it."""
        whole, overview = self._wanted.get("overview"), self._tiles.get("overview")
        if whole is None or viewport == self._wanted.get("detail"):
            return
        gain = 1 if overview and overview.tile.viewport == whole else 4
        if viewport is not None and viewport.step * gain < whole.step:
            self._read("detail", viewport)
        elif self._wanted.pop("detail", None):
            self._tasks.cancel((id(self), "detail"))
            self._tiles.pop("detail", None)
            self._render_next()

    def _read_whole(self, document: Document) -> None:
        scene, sample = document.scene, document.prepared.sample
        whole = Viewport.fitted(scene.grid.whole, _OVERVIEW_PIXELS, len(scene.bands))
        if sample.positions is not None and is_slow(scene, whole):
            pixels = sample.positions, document.prepared.band_pixels, sample.pixels
            # Lazily, so that the task makes it.
            self._read_next("preview", whole, starmap(partial(preview_tile, scene), [pixels]))
        self._read("overview", whole)

    def _read(self, role: str, viewport: Viewport) -> None:
        if self._document:
            self._wanted[role] = viewport
            self._read_next(
                role,
                viewport,
                read_progressively(self._document.scene, self._document.feature_scene, viewport),
            )

    def _read_next(self, role: str, viewport: Viewport, tiles: Iterator[Tile]) -> None:
        composite, renderer = self._composite, self.renderer
        assert composite is not None

        def take(rendered: RenderedTile) -> None:
            self._tiles[role] = rendered
            self.problems.pop(role, None)
            if rendered.tile.viewport != viewport and self._wanted.get(role) is viewport:
                self._read_next(role, viewport, tiles)
            elif role == "overview":
                self._tasks.cancel((id(self), "preview"))
                self._tiles.pop("preview", None)
            self._render_next()

        self._tasks.latest(
            (id(self), role),
            lambda: _render(next(tiles), composite, renderer),
            take,
            partial(self._fail, role),
        )

    def _render_next(self) -> None:
        """Bring one stale tile up to date, the visible window before the overview."""
        self.changed.emit()
        composite, renderer, key = self._composite, self.renderer, (id(self), "render")
        stale = [
            each
            for each in self.finest_first
            if each.composite is not composite or each.renderer is not renderer
        ]
        self._refine(settled=not stale)
        if stale and composite and not self._tasks.busy(key):
            old = stale[0]
            self._tasks.latest(
                key,
                lambda: _render(old.tile, composite, renderer, old),
                self._store_rendered,
                partial(self._fail, "render"),
            )

    def _refine(self, settled: bool) -> None:
        """Once the quick pictures are up, work out the exported labels of the finest tile and show those."""
        finest, key = next(iter(self.read_tiles), None), (id(self), "refine")
        wanted = self._wanted.get("detail") or self._wanted.get("overview")
        sources: Sequence[TileLabels] = getattr(self.renderer, "label_sources", ())
        pending = [
            each for each in sources if finest and finest.viewport == wanted and each.can_refine(finest)
        ]
        if (
            self._refining is not None
            and self._refining[0] is finest
            and set(pending) <= set(self._refining[1]) <= set(sources)
        ):
            return
        self._tasks.cancel(key)
        self._refining = None
        if finest is None or not pending or not settled:
            return

        def refine(progress: Progress) -> None:
            for each in pending:
                each.refine(finest, progress)

        def show(_: None) -> None:
            self._refining = None
            self._tiles = {
                role: replace(old, renderer=None) if old.tile is finest else old
                for role, old in self._tiles.items()
            }
            self._render_next()

        self._refining = (finest, pending)
        self._tasks.run(key, refine, show, failed=partial(self._fail, "render"))

    def _store_rendered(self, rendered: RenderedTile) -> None:
        self.problems.pop("render", None)
        self._tiles = {
            role: rendered if old.tile is rendered.tile else old for role, old in self._tiles.items()
        }
        self._render_next()

    def _fail(self, job: str, error: ClassyError) -> None:
        self.problems[job] = str(error)
        self.changed.emit()


def _render(
    tile: Tile, composite: Composite, renderer: TileRenderer | None, old: RenderedTile | None = None
) -> RenderedTile:
    image = old.image if old and old.composite is composite else to_qimage(composite.picture(tile.bands))
    if old and old.renderer is renderer:
        return RenderedTile(tile, composite, image, renderer, old.layer, old.highlight)
    layer, highlight = (
        None if each is None else to_qimage(each) for each in (renderer(tile) if renderer else (None, None))
    )
    return RenderedTile(tile, composite, image, renderer, layer, highlight)
