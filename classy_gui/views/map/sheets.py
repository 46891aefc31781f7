"""The pixels behind a map and their pictures, read and painted in the background."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QImage

from classy_core.display.composite import Composite, Picture
from classy_core.display.viewport import Tile, Viewport, is_slow, read_gradually, sketch
from classy_core.errors import ClassyError
from classy_gui.state.document import Document
from classy_gui.widgets.drawing import image_of
from classy_gui.worker import Tasks

# Gives a tile's layer, which opacity and swipe act on, and a highlight above it. Runs off the GUI thread.
TilePainter = Callable[[Tile], tuple[Picture | None, Picture | None]]

_OVERVIEW_PIXELS = 90_000


@dataclass(frozen=True, eq=False)
class Sheet:
    """A tile's pictures, and what they were painted by."""

    tile: Tile
    composite: Composite
    ground: QImage
    painter: TilePainter | None
    layer: QImage | None
    highlight: QImage | None


class Sheets(QObject):
    """A coarse overview of the whole scene and, over it, the visible window at the screen's resolution.

    Either grows downwards while a slow file is decoded, over a sketch made from the sample.
    """

    changed = Signal()

    def __init__(self, tasks: Tasks, parent: QObject) -> None:
        super().__init__(parent)
        self.painter: TilePainter | None = None
        self.problems: dict[str, str] = {}
        """Why reading or painting last failed, until it succeeds again."""
        self._tasks = tasks
        self._document: Document | None = None
        self._composite: Composite | None = None
        self._sheets: dict[str, Sheet] = {}
        self._wanted: dict[str, Viewport] = {}

    @property
    def finest_first(self) -> list[Sheet]:
        return [self._sheets[role] for role in ("detail", "overview", "sketch") if role in self._sheets]

    @property
    def read_tiles(self) -> list[Tile]:
        """Finest first, and without the sketch, whose values come from other places."""
        return [sheet.tile for sheet in self.finest_first if sheet is not self._sheets.get("sketch")]

    def open(self, document: Document | None, composite: Composite | None) -> None:
        """Reading begins with the next `paint_with`."""
        for job in ("sketch", "overview", "detail", "paint"):
            self._tasks.cancel((id(self), job))
        self._document, self._composite, self.painter = document, composite, None
        self._sheets, self._wanted, self.problems = {}, {}, {}
        self.changed.emit()

    def paint_with(self, painter: TilePainter | None, composite: Composite | None = None) -> None:
        self.painter, self._composite = painter, composite or self._composite
        if self._document and "overview" not in self._wanted:
            self._read_whole(self._document)
        self._paint_next()

    def look_at(self, viewport: Viewport | None) -> None:
        """The overview comes first: until it is whole, only a much closer view is read beside it."""
        whole, overview = self._wanted.get("overview"), self._sheets.get("overview")
        if whole is None or viewport == self._wanted.get("detail"):
            return
        gain = 1 if overview and overview.tile.viewport == whole else 4
        if viewport is not None and viewport.step * gain < whole.step:
            self._read("detail", viewport)
        elif self._wanted.pop("detail", None):
            self._tasks.cancel((id(self), "detail"))
            self._sheets.pop("detail", None)
            self._paint_next()

    def _read_whole(self, document: Document) -> None:
        scene, sample = document.scene, document.prepared.sample
        whole = Viewport.fitted(scene.grid.whole, _OVERVIEW_PIXELS, len(scene.bands))
        if sample.positions is not None and is_slow(scene, whole):
            tile = sketch(scene, sample.positions, document.prepared.band_pixels, sample.pixels)
            self._read_on("sketch", tile.viewport, iter([tile]))
        self._read("overview", whole)

    def _read(self, role: str, viewport: Viewport) -> None:
        if self._document:
            self._wanted[role] = viewport
            self._read_on(
                role, viewport, read_gradually(self._document.scene, self._document.feature_scene, viewport)
            )

    def _read_on(self, role: str, viewport: Viewport, tiles: Iterator[Tile]) -> None:
        composite, painter = self._composite, self.painter
        assert composite is not None

        def take(sheet: Sheet) -> None:
            self._sheets[role] = sheet
            self.problems.pop(role, None)
            if sheet.tile.viewport != viewport and self._wanted.get(role) is viewport:
                self._read_on(role, viewport, tiles)
            elif role == "overview":
                self._tasks.cancel((id(self), "sketch"))
                self._sheets.pop("sketch", None)
            self._paint_next()

        self._tasks.latest(
            (id(self), role),
            lambda: _painted(next(tiles), composite, painter),
            take,
            partial(self._fail, role),
        )

    def _paint_next(self) -> None:
        """Bring one stale sheet up to date, the visible window before the overview."""
        self.changed.emit()
        composite, painter, key = self._composite, self.painter, (id(self), "paint")
        stale = [
            each
            for each in self.finest_first
            if each.composite is not composite or each.painter is not painter
        ]
        if stale and composite and not self._tasks.busy(key):
            old = stale[0]
            self._tasks.latest(
                key,
                lambda: _painted(old.tile, composite, painter, old),
                self._take_painted,
                partial(self._fail, "paint"),
            )

    def _take_painted(self, sheet: Sheet) -> None:
        self.problems.pop("paint", None)
        self._sheets = {role: sheet if old.tile is sheet.tile else old for role, old in self._sheets.items()}
        self._paint_next()

    def _fail(self, job: str, error: ClassyError) -> None:
        self.problems[job] = str(error)
        self.changed.emit()


def _painted(
    tile: Tile, composite: Composite, painter: TilePainter | None, old: Sheet | None = None
) -> Sheet:
    ground = old.ground if old and old.composite is composite else image_of(composite.picture(tile.bands))
    if old and old.painter is painter:
        return Sheet(tile, composite, ground, painter, old.layer, old.highlight)
    layer, highlight = (
        None if each is None else image_of(each) for each in (painter(tile) if painter else (None, None))
    )
    return Sheet(tile, composite, ground, painter, layer, highlight)
