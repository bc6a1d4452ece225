import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from types import SimpleNamespace

import cloudpickle
import pytest
from support import LOOPBACK, ROOT

from hbeta import __version__
from solvers.engine import cluster

distributed = pytest.importorskip("distributed")


@pytest.mark.slow
def test_workers_that_start_late_are_all_given_work():
    def set_up():
        def batch(index):
            started = time.monotonic()
            time.sleep(0.1)
            return index, started, time.monotonic()

        return batch

    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=12, processes=False, protocol="tcp", **LOOPBACK
        ) as late,
        distributed.Client(late) as client,
    ):
        threading.Timer(1.2, late.scale, [2]).start()
        done = list(cluster.on_cluster(set_up, 2**40, range(300), client))
        assert client.submit(abs, -1).result() == 1
    assert [index for index, _, _ in done] == list(range(300))
    at_once = max(sum(start <= moment < end for _, start, end in done) for _, moment, _ in done)
    # A window that was sized for no workers holds 8 tasks.
    assert at_once > 12


class SlowTransfer:
    """A Dask task whose result takes a while to arrive. As in Dask, a wait that runs out of time breaks the client."""

    def __init__(self, client, share):
        self.client = client
        self.share = share

    def result(self, timeout=None):
        if timeout is not None:
            self.client.status = "closed"
            raise CancelledError
        time.sleep(0.05)
        return list(self.share)


def test_a_slow_transfer_is_not_cut_off(monkeypatch):
    monkeypatch.setattr(cluster, "_SECONDS_APART", 0.005)
    client = SimpleNamespace(status="running", nthreads=lambda: {"worker": 1})
    client.submit = lambda *arguments, pure: SlowTransfer(client, arguments[-1])
    assert list(cluster.on_cluster(counted_set_up, 2**40, range(3), client)) == [0, 1, 2]
    assert client.status == "running"


SET_UP = []


def counted_set_up():
    SET_UP.append(1)
    return abs


def test_runs_that_share_a_worker_each_set_up_once(monkeypatch):
    monkeypatch.setattr(cluster, "_ready", {})
    SET_UP.clear()
    payload = [cloudpickle.dumps(counted_set_up)]
    for other in range(10):
        for key in ("first", "second", f"short {other}"):
            assert cluster._work(key, __version__, payload, range(2)) == [0, 1]
    assert len(SET_UP) == 12
    assert len(cluster._ready) == cluster._MOST_SET_UPS


@pytest.mark.slow
def test_a_script_without_a_guard_is_told_once_what_to_do(tmp_path):
    script = tmp_path / "script.py"
    script.write_text('from solvers import Case\nCase.example("hull-white").solve(paths=64, workers=2)\n')
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=ROOT)
    assert done.stderr.count("Traceback") == 1
    assert 'if __name__ == "__main__":' in done.stderr.splitlines()[-1]
