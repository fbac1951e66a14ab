"""The cores and the memory that this process may use. A container's limits count."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

_ROOT = Path("/")


def usable_cores() -> int:
    """The cores that this process may run on, or its CPU quota, rounded up, if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas if quota > 0)])


def spare_memory() -> float:
    """Bytes that can still be taken; infinite where the system does not say."""
    limits = [
        *_limits("memory", "memory.max", "memory.current"),
        *_limits("memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
    ]
    free = [line.split()[1] for line in _lines("proc/meminfo") if line.startswith("MemAvailable:")]
    return min([math.inf, *(most - used for most, used in limits), *(1024 * int(k) for k in free)])


def _limits(controller: str, *names: str) -> Iterator[tuple[int, int]]:
    """The two numbers in these files, for our cgroup and each above it that sets a limit."""
    for line in _lines("proc/self/cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(group.lstrip("/"))
            for level in (own, *own.parents):
                folder = Path("sys/fs/cgroup", controllers and controller, level)
                words = " ".join(text for name in names for text in _lines(folder / name)).split()
                with contextlib.suppress(ValueError):
                    first, second = map(int, words)
                    yield first, second


def _lines(path: str | Path) -> list[str]:
    try:
        return (_ROOT / path).read_text(errors="replace").splitlines()
    except OSError:
        return []
