"""A scene that keeps the windows it has read, for work that returns to the same places."""

from classy_core.arrays import Floats
from classy_core.scene.scene import Scene, Window

_MOST_BYTES = 48_000_000


class RememberingScene(Scene):
    """Once its room is full it reads the rest afresh, which suits a round that is made again and again."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.name, self.grid, self.bands = scene.name, scene.grid, scene.bands
        self.is_table, self.chunk = scene.is_table, scene.chunk
        self._kept: dict[Window | None, Floats] = {}
        self._room = _MOST_BYTES

    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        if shape is not None:
            return self.scene.read(window, shape)
        if (block := self._kept.get(window)) is None:
            block = self.scene.read(window)
            if block.nbytes <= self._room:
                self._room -= block.nbytes
                # A view would keep the whole of a decoded tile alive.
                self._kept[window] = block.copy()
        return block
