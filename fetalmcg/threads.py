"""Plain threads for kernels that release the GIL. Unlike OpenMP's, they do not spin against BLAS's."""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_ALLOWED = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
CORES = int(os.environ.get("FETALMCG_THREADS") or _ALLOWED)
_PREFIX = "fetalmcg"


def in_threads(work: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
    """`map` over all cores. Inside another `in_threads` it runs in turn, as the cores are taken."""
    items = list(items)
    if min(len(items), CORES) < 2 or threading.current_thread().name.startswith(_PREFIX):
        return [work(item) for item in items]
    with ThreadPoolExecutor(CORES, thread_name_prefix=_PREFIX) as pool:
        return list(pool.map(work, items))


def serial_blas() -> AbstractContextManager[object]:
    """For stretches of small products, where BLAS's idle threads would only spin against ours."""
    return threadpool_limits(1, user_api="blas")


def spans(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
