"""Decoding several pieces of a file at once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from classy_core.parallel import Item, Result, thread_count
from classy_core.progress import Progress, silent


def read_in_threads(
    read: Callable[[Item], Result], pieces: Sequence[Item], progress: Progress = silent
) -> list[Result]:
    """Results in order. The threads are its own, because the caller may be on one of the shared pool's."""
    progress(0.0, "Reading pixels")
    if len(pieces) < 2:
        return [read(piece) for piece in pieces]
    pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="classy-read")
    try:
        results = []
        for result in pool.map(read, pieces):
            results.append(result)
            progress(len(results) / len(pieces), "Reading pixels")
        return results
    finally:
        pool.shutdown(cancel_futures=True)
