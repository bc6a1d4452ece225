"""The memory and the cores that Linux's control groups allow this process, as in a container or a Slurm job."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

#: Lists this process's groups, a line each, as "number:controllers:path". Version 2 names no controllers.
MEMBERSHIP = Path("/proc/self/cgroup")
GROUPS = Path("/sys/fs/cgroup")


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of all above it, since each one's limit binds.

    A container sees its own group at the top, under whatever path is listed, so some of these need not exist.
    """
    lines = []
    with suppress(OSError):
        lines = MEMBERSHIP.read_text().splitlines()
    for line in lines or ["0::/"]:
        _, controllers, path = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        # Controllers that are mounted together, as in "cpu,cpuacct", need not have a link each.
        tops = {GROUPS / controller, GROUPS / controllers} if controllers else {GROUPS}
        own = Path(path.lstrip("/"))
        yield from (top / folder for top in tops for folder in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Return the numbers in these files, or none if one is missing or says "max" or -1, which mean no limit."""
    try:
        numbers = [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []


def memory_limits() -> list[int]:
    """Return each limit that holds, in bytes."""
    files = (folder / name for folder in _folders("memory") for name in ("memory.max", "memory.limit_in_bytes"))
    inherited = [limit for folder in _folders("memory") for limit in _inherited_limit(folder / "memory.stat")]
    return [limit for file in files for limit in _numbers(file)] + inherited


def _inherited_limit(statistics: Path) -> list[int]:
    """Return version 1's limit from the groups above, whose own folders a container cannot see."""
    try:
        return list(map(int, re.findall(r"^hierarchical_memory_limit (\d+)$", statistics.read_text(), re.MULTILINE)))
    except OSError:
        return []


@cache
def cores_by_quota() -> float:
    """Return how many cores' time the process may use. It is infinite without a quota."""
    quotas = [math.inf]
    for folder in _folders("cpu"):
        found = _numbers(folder / "cpu.max") or _numbers(folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us")
        if found:
            time, period = found
            quotas.append(time / period)
    return min(quotas)


def usable_cores() -> int:
    """Return the cores that the process may run on, or fewer if its quota would keep only so many busy."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cores_by_quota()))
