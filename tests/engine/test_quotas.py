import pytest

from solvers.engine import executors, memory, quotas

GB = 2**30
LAYOUTS = {
    "version 2 in a container": ("0::/", {"memory.max": GB, "cpu.max": "150000 100000"}),
    "version 2 under Slurm": (
        "0::/job/step",
        {
            "job/memory.max": GB,
            "job/step/memory.max": "max",
            "job/cpu.max": "150000 100000",
            "job/step/cpu.max": "max 1",
        },
    ),
    "version 1 in a container": (
        "4:memory:/docker/a:b\n2:cpu,cpuacct:/docker/a:b\n0::/",
        {"memory/memory.limit_in_bytes": GB, "cpu/cpu.cfs_quota_us": 150000, "cpu/cpu.cfs_period_us": 100000},
    ),
    "version 1 with a limit above the container, and controllers that share a folder": (
        "4:memory:/task/a\n2:cpu,cpuacct:/task/a",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {GB}\ntotal_cache 0",
            "cpu,cpuacct/cpu.cfs_quota_us": 150000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
    ),
    "version 1 under Slurm": (
        "4:memory:/job\n2:cpu:/job",
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/job/memory.limit_in_bytes": GB,
            "memory/other/memory.limit_in_bytes": 1,
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100000,
            "cpu/job/cpu.cfs_quota_us": 150000,
            "cpu/job/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lays out the control groups of a machine with 64 cores."""

    def forget():
        quotas.cores_by_quota.cache_clear()
        memory._available.cache_clear()

    def lay_out(membership, files):
        for name, content in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        forget()

    monkeypatch.setattr(quotas, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(quotas, "GROUPS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    yield lay_out
    forget()


@pytest.mark.parametrize("name", LAYOUTS)
def test_limits_are_honoured(name, machine):
    machine(*LAYOUTS[name])
    assert memory.available() == GB
    assert executors.thread_count(None) == 2
    assert executors.thread_count(8) == 8


def test_without_limits_the_whole_machine_is_used(machine):
    machine("0::/", {})
    assert memory.available() > GB
    assert executors.thread_count(None) == 64
