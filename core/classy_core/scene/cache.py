"""Caches of decoded pixels: the windows of a scene, and the chunks of files that are slow to decode."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from classy_core.arrays import Floats
from classy_core.scene.scene import Scene, Window

_MAX_WINDOW_BYTES = 48_000_000
_MAX_CHUNK_BYTES = 112 << 20
# The chunks that the sample of a large compressed scene is drawn from.
_MAX_KEPT_BYTES = 352 << 20


class CachedScene(Scene):
    """Keeps the first windows that fit and never evicts, which suits repeated passes in one order."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.name, self.grid, self.bands = scene.name, scene.grid, scene.bands
        self.is_table, self.chunk = scene.is_table, scene.chunk
        self._blocks: dict[Window | None, Floats] = {}
        self._free_bytes = _MAX_WINDOW_BYTES

    def read(self, window: Window | None = None, shape: tuple[int, int] | None = None) -> Floats:
        if shape is not None:
            return self.scene.read(window, shape)
        if (block := self._blocks.get(window)) is None:
            block = self.scene.read(window)
            if block.nbytes <= self._free_bytes:
                self._free_bytes -= block.nbytes
                # A view would keep the whole of a decoded tile alive.
                self._blocks[window] = block.copy()
        return block


@dataclass
class _Entry:
    values: NDArray[Any] | None = None
    decoding: threading.Lock = field(default_factory=threading.Lock)

    def get(self, decode: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        with self.decoding:
            if self.values is None:
                self.values = decode()
            return self.values


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_lock = threading.Lock()


def cached_chunk(key: Hashable, decode: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The chunk, read-only, from a cache that all threads share. GDAL's own cache belongs to one handle.

    Tiles of Sentinel-2's 20 m bands straddle those of its 10 m bands, and would be decoded three times.
    """
    with _lock:
        entry = _entries.setdefault(key, _Entry())
        _entries.move_to_end(key)
        held = sum(each.values.nbytes for each in _entries.values() if each.values is not None)
        while held > _MAX_CHUNK_BYTES and len(_entries) > 1:
            oldest = _entries.popitem(last=False)[1].values
            held -= 0 if oldest is None else oldest.nbytes
    return entry.get(decode)


class KeptChunks:
    """From `start` to `stop`, keeps the first chunks that fit and never evicts.

    A run reads the chunks of its sample three times: for the sample, its neighbours and the maps.
    """

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._free_bytes = 0
        self.is_started = False

    def start(self) -> None:
        with _lock:
            self._entries, self._free_bytes, self.is_started = {}, _MAX_KEPT_BYTES, True

    def stop(self) -> None:
        with _lock:
            self._entries, self._free_bytes, self.is_started = {}, 0, False

    def get(self, key: Hashable, size: int, decode: Callable[[], NDArray[Any]]) -> NDArray[Any] | None:
        """The chunk of `size` bytes, read-only; None if there is no room for it."""
        with _lock:
            if key not in self._entries and size <= self._free_bytes:
                self._entries[key] = _Entry()
                self._free_bytes -= size
            entry = self._entries.get(key)
        return entry.get(decode) if entry else None


KEPT_CHUNKS = KeptChunks()
