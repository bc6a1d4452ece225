"""Runs batches on threads, and hands them back in order."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from hbeta.errors import whole
from solvers.engine.quotas import usable_cores

Done = TypeVar("Done")
Task = TypeVar("Task")


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole(threads, "threads", 1, 1024)
    return usable_cores()


def in_order(submit: Callable[[Task], Any], tasks: Iterable[Task], window: Callable[[], int]) -> Iterator[Any]:
    """Results of futures in the order of `tasks`. So that memory stays flat, at most `window()` are in flight."""
    flying: deque[Any] = deque()
    try:
        for task in tasks:
            flying.append(submit(task))
            while len(flying) >= window():
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
    finally:
        for future in flying:
            future.cancel()


def on_threads(work: Callable[[int], Done], indices: range, threads: int | None) -> Generator[Done, None, None]:
    count = min(thread_count(threads), len(indices))
    if count <= 1:
        yield from map(work, indices)
        return
    with ThreadPoolExecutor(count, thread_name_prefix="hbeta") as pool:
        yield from in_order(lambda index: pool.submit(work, index), indices, lambda: 3 * count)
