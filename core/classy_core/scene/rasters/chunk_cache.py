"""Decoded chunks that all threads share, for files that are very slow to decode.

GDAL's own cache belongs to one handle. The tiles of Sentinel-2's 20 m bands straddle those of its 10 m
bands, so without this each would be decoded about three times in a pass over the scene.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

_MOST_BYTES = 112 << 20


@dataclass
class _Entry:
    values: NDArray[Any] | None = None
    decoding: threading.Lock = field(default_factory=threading.Lock)


_entries: OrderedDict[Hashable, _Entry] = OrderedDict()
_lock = threading.Lock()


def remembered(key: Hashable, decode: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    """The chunk, which the caller must not change. A thread that asks while another decodes it waits."""
    with _lock:
        entry = _entries.setdefault(key, _Entry())
        _entries.move_to_end(key)
        held = sum(each.values.nbytes for each in _entries.values() if each.values is not None)
        while held > _MOST_BYTES and len(_entries) > 1:
            oldest = _entries.popitem(last=False)[1].values
            held -= 0 if oldest is None else oldest.nbytes
    with entry.decoding:
        if entry.values is None:
            entry.values = decode()
        return entry.values
