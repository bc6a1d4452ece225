"""Runs batches on Dask."""

import logging
import math
import multiprocessing
import os
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, wait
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
#: Seconds between two questions to the scheduler about its workers.
_SECONDS_APART = 0.5
#: Tasks in flight for each of the cluster's threads.
_TASKS_A_THREAD = 4
#: A worker keeps the set-ups of so many runs, so that runs which share it need not set up in turn.
_MOST_SET_UPS = 4
_lock = threading.Lock()
#: On a worker, each run's function for a batch, with the one that was used last at the end.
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
        from distributed import Client
    except ImportError:
        raise InputError(
            'Running on a cluster needs Dask. Install the cluster extra, or "dask[distributed]".'
        ) from None
    if workers is not None:
        cluster = _local_cluster(whole(workers, "workers", 1, 1024))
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


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster

    # This is a new worker, which has met the call while it imports the user's script. Its parent will say so, once.
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(1)
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            silence_logs=logging.CRITICAL,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )
    except RuntimeError as error:
        if "Nanny" not in str(error):  # Dask's name for what starts a worker's process
            raise
        raise InputError(
            "The workers did not start. Each one imports your script again, so put the call under the line "
            'if __name__ == "__main__":, or use threads in place of workers.'
        ) from None


def _work(key: str, release: str, payload: list[bytes], indices: range) -> list[Any]:
    """On a worker. The job is set up once there, since its kernels cannot travel."""
    import cloudpickle

    with _lock:
        if key not in _ready:
            if release != __version__:
                raise InputError(
                    f"A worker has hbeta {__version__}, and this run {release}. Install the same release on all."
                )
            while len(_ready) >= _MOST_SET_UPS:
                del _ready[next(iter(_ready))]
            _ready[key] = cloudpickle.loads(payload[0])()
        batch = _ready[key] = _ready.pop(key)
    return [batch(index) for index in indices]


def on_cluster(
    set_up: Callable[[], Callable[[int], Done]], work: int, indices: range, client: Any
) -> Generator[Done, None, None]:
    """`set_up` travels to each worker, and gives the function that runs a batch of so much `work`.

    Dask runs a lost worker's tasks again, with the same numbers.
    """
    import cloudpickle
    from distributed import KilledWorker

    payload, key = [cloudpickle.dumps(set_up)], uuid.uuid4().hex
    patience = _patience()
    workforce = _Workforce(client)

    def shares() -> Iterator[range]:
        """Yield the batches of each task. Their number follows the workers that are there by then."""
        start = 0
        while start < len(indices):
            size = max(min(_TASK_WORK // work, len(indices) // workforce.slots()), 1)
            yield indices[start : start + size]
            start += size

    def submit(share: range) -> _Watched:
        task = client.submit(_work, key, __version__, payload, share, pure=False)
        return _Watched(task, workforce, patience)

    try:
        for batches in in_order(submit, shares(), lambda: _TASKS_A_THREAD * workforce.slots()):
            yield from batches
    except (KilledWorker, CancelledError) as error:
        raise ClusterLostError(f"The cluster lost a task for good ({error}). Check its memory and scheduler.") from None


def _patience() -> float:
    given = os.environ.get("HBETA_WORKER_WAIT", str(WORKER_WAIT))
    try:
        return real(float(given), "HBETA_WORKER_WAIT", least=0)
    except ValueError:
        raise InputError(f"HBETA_WORKER_WAIT is {brief(given)}; give a number of seconds.") from None


class _Workforce:
    """The threads of a cluster's workers, which join and leave during a run."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._asked = -math.inf

    def threads(self) -> int:
        """Return 0 also if the scheduler does not answer."""
        if time.monotonic() - self._asked >= _SECONDS_APART:
            try:
                self._threads = sum(self._client.nthreads().values()) if self._client.status == "running" else 0
            except OSError:
                self._threads = 0
            self._asked = time.monotonic()
        return self._threads

    def slots(self) -> int:
        """Return the threads to plan for, which allows for some that are yet to join."""
        return max(self.threads(), 2)


@dataclass
class _Watched:
    """A task whose result is not awaited for ever: Dask itself would wait in silence for a worker."""

    task: Any
    workforce: _Workforce
    patience: float

    def cancel(self) -> None:
        with suppress(Exception):
            self.task.cancel()

    def result(self) -> Any:
        # A time limit on Dask's own wait can cut off a transfer, and break the client for good. So a thread waits.
        fetched: Future[Any] = Future()
        threading.Thread(target=self._fetch, args=(fetched,), name="hbeta-fetch", daemon=True).start()
        try:
            self._wait_for(fetched)
        finally:
            if not fetched.done():
                self.cancel()
        return fetched.result()

    def _fetch(self, fetched: Future[Any]) -> None:
        try:
            fetched.set_result(self.task.result())
        except BaseException as error:
            fetched.set_exception(error)

    def _wait_for(self, fetched: Future[Any]) -> None:
        alone_since = None
        while not wait([fetched], _SECONDS_APART).done:
            if self.workforce.threads():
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
