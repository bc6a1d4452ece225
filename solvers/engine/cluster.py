"""Runs batches on Dask."""

import logging
import os
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from hbeta import __version__
from hbeta.errors import InputError, brief, real, whole
from solvers.engine.errors import ClusterLostError
from solvers.engine.executors import Done, in_order

#: A task holds about this many paths times unknowns times steps: a part of a second, which hides the scheduler's cost.
_TASK_WORK = 2**25
#: Seconds for which a run waits on a cluster without workers, unless HBETA_WORKER_WAIT says otherwise.
WORKER_WAIT = 60
_lock = threading.Lock()
_ready: dict[str, Callable[[int], Any]] = {}


@contextmanager
def connected(client: Any, workers: int | None) -> Iterator[Any]:
    """`client` is a Dask client or a scheduler's address. `workers` starts a cluster on loopback."""
    if client is not None and workers is not None:
        raise InputError(
            "Both workers and a scheduler are given. Use workers for a local cluster, or join one, not both."
        )
    if hasattr(client, "submit") or (client is None and workers is None):
        yield client
        return
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            'Running on a cluster needs Dask. Install the cluster extra, or "dask[distributed]".'
        ) from None
    if workers is not None:
        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "silence_logs": logging.CRITICAL,
            "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        }
        cluster = LocalCluster(
            n_workers=whole(workers, "workers", 1, 1024), threads_per_worker=1, memory_limit=0, **options
        )
        with cluster, Client(cluster, set_as_default=False) as own:
            yield own
        return
    try:
        own = Client(str(client), timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {brief(client)} ({error}). Give its address as tcp://host:8786."
        ) from None
    with own:
        yield own


def _work(key: str, release: str, payload: list[bytes], indices: range) -> list[Any]:
    """On a worker. The job is set up once there, since its kernels cannot travel."""
    import cloudpickle

    with _lock:
        if key not in _ready:
            if release != __version__:
                raise InputError(
                    f"A worker has hbeta {__version__}, and this run {release}. Install the same release on all."
                )
            _ready.clear()
            _ready[key] = cloudpickle.loads(payload[0])()
        batch = _ready[key]
    return [batch(index) for index in indices]


def on_cluster(
    set_up: Callable[[], Callable[[int], Done]], work: int, indices: range, client: Any
) -> Generator[Done, None, None]:
    """`set_up` travels to each worker, and gives the function that runs a batch of so much `work`.

    Dask runs a lost worker's tasks again, with the same numbers.
    """
    from concurrent.futures import CancelledError

    import cloudpickle
    from distributed import KilledWorker

    payload, key = [cloudpickle.dumps(set_up)], uuid.uuid4().hex
    patience = _patience()
    slots = max(sum(client.nthreads().values()), 2)
    size = max(min(_TASK_WORK // work, len(indices) // slots), 1)

    def submit(start: int) -> _Watched:
        own = indices[start : start + size]
        task = client.submit(_work, key, __version__, payload, own, pure=False)
        return _Watched(task, client, patience)

    try:
        for batches in in_order(submit, range(0, len(indices), size), 4 * slots):
            yield from batches
    except (KilledWorker, CancelledError) as error:
        raise ClusterLostError(f"The cluster lost a task for good ({error}). Check its memory and scheduler.") from None


def _patience() -> float:
    given = os.environ.get("HBETA_WORKER_WAIT", str(WORKER_WAIT))
    try:
        return real(float(given), "HBETA_WORKER_WAIT", least=0)
    except ValueError:
        raise InputError(f"HBETA_WORKER_WAIT is {brief(given)}; give a number of seconds.") from None


@dataclass
class _Watched:
    """A task whose result is not awaited for ever: Dask itself would wait in silence for a worker."""

    task: Any
    client: Any
    patience: float

    def cancel(self) -> None:
        with suppress(Exception):
            self.task.cancel()

    def result(self) -> Any:
        alone_since = None
        while True:
            try:
                return self.task.result(timeout=0.5)
            except TimeoutError:
                if self.task.done():
                    return self.task.result()
            if self._has_workers():
                alone_since = None
            elif alone_since is None:
                alone_since = time.monotonic()
                logging.getLogger("hbeta").warning(
                    f"hbeta: the cluster has no worker. Waiting up to {self.patience:g} s for one to join."
                )
            elif time.monotonic() - alone_since > self.patience:
                raise ClusterLostError(
                    f"The cluster has had no worker for {self.patience:g} s. Start one, or set HBETA_WORKER_WAIT to "
                    "wait more seconds."
                )

    def _has_workers(self) -> bool:
        try:
            return bool(self.client.status == "running" and self.client.nthreads())
        except OSError:
            return False
