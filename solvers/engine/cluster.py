"""Runs batches on Dask."""

import logging
import threading
import uuid
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import Any

from hbeta import __version__
from hbeta.errors import InputError, brief, whole
from solvers.engine.errors import RunError
from solvers.engine.executors import in_order
from solvers.engine.simulation import Batch, Simulation

#: A task holds about this many paths times unknowns times steps: a part of a second, which hides the scheduler's cost.
_TASK_WORK = 2**25
_lock = threading.Lock()
_ready: dict[str, Simulation] = {}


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
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL,
                   "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}  # fmt: skip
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


def _work(key: str, release: str, payload: list[bytes], size: int, indices: range) -> list[Batch]:
    """On a worker. The simulation is set up once there, since its kernels cannot travel."""
    import cloudpickle

    with _lock:
        if key not in _ready:
            if release != __version__:
                raise InputError(
                    f"A worker has hbeta {__version__}, and this run {release}. Install the same release on all."
                )
            _ready.clear()
            _ready[key] = Simulation(*cloudpickle.loads(payload[0])).recording()
            _ready[key].batch_size = size
        simulation = _ready[key]
    return [simulation.batch(index) for index in indices]


def on_cluster(simulation: Simulation, indices: range, client: Any) -> Generator[Batch, None, None]:
    """Dask runs a lost worker's tasks again, with the same numbers."""
    from concurrent.futures import CancelledError

    import cloudpickle
    from distributed import KilledWorker

    payload, key = [cloudpickle.dumps((simulation.model, simulation.settings))], uuid.uuid4().hex
    slots = max(sum(client.nthreads().values()), 2)
    work = simulation.batch_size * simulation.system.layout.rows * len(simulation.agenda.grid)
    size = max(min(_TASK_WORK // work, len(indices) // slots), 1)

    def submit(start: int) -> Any:
        return client.submit(
            _work, key, __version__, payload, simulation.batch_size, indices[start : start + size], pure=False
        )

    try:
        for batches in in_order(submit, range(0, len(indices), size), 4 * slots):
            yield from batches
    except (KilledWorker, CancelledError) as error:
        raise RunError(f"The cluster lost a task for good ({error}). Check its memory and its scheduler.") from None
