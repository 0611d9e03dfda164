"""Time and memory, as every benchmark takes them. Memory is read from Linux's /proc."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def resident_peak(status: str = "") -> float:
    """In GB: this process's high-water mark, or that in another's `status`."""
    return int((status or Path("/proc/self/status").read_text()).split("VmHWM:")[1].split()[0]) * 1024 / 1e9
