"""Threads for array work. Blocks run on our own threads, each with single-threaded BLAS."""

import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_MAX_THREADS = 8
_started_with_one_thread = False


def thread_count() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MAX_THREADS)


def single_threaded_blas() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread from now on; as a context manager, only until the block ends.

    Our matrices are too small for BLAS threads to pay, and one thread makes sums repeat exactly.
    """
    return nullcontext() if _started_with_one_thread else _controller().limit(limits=1, user_api="blas")


def start_blas_with_one_thread() -> None:
    """For a process that is ours alone. It saves starting BLAS's threads, and finding the library later."""
    global _started_with_one_thread
    if "numpy" not in sys.modules:
        os.environ.update({f"{name}_NUM_THREADS": "1" for name in ("OPENBLAS", "MKL", "BLIS", "OMP")})
        _started_with_one_thread = True


def limit_accelerate() -> None:
    """threadpoolctl cannot limit Apple's Accelerate, which reads only this variable, when NumPy is loaded."""
    if "numpy" not in sys.modules:
        os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def map_in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Results in the order of `items`. `function` must not call this again."""
    if len(items) < 2 or thread_count() < 2:
        return [function(item) for item in items]
    return list(_pool(os.getpid()).map(function, items))


@cache
def _controller() -> Any:
    limit_accelerate()
    import numpy  # noqa: F401  (the controller only sees libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, because threads do not survive a fork."""
    return ThreadPoolExecutor(thread_count(), thread_name_prefix="classy")
