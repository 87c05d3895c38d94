import psutil
import pytest

from pdefilters._core import machine


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Play a machine of 64 cores, in the control group job/step of either version."""
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_quotas", machine._quotas.__wrapped__)
    for name in (*machine._JOB_CORES, "SLURM_MEM_PER_NODE", "SLURM_MEM_PER_CPU"):
        monkeypatch.delenv(name, raising=False)

    def write(files):
        groups = "0::/job/step\n3:cpu,cpuacct:/job/step\n4:memory:/job/step\n"
        for name, text in {"membership": groups, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, 64),
        ({"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        ({"cpu/job/cpu.cfs_quota_us": "50000", "cpu/job/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_cpu_quotas(limits, files, cores):
    limits(files)
    assert machine.cores() == cores


@pytest.mark.parametrize("name", ["job/memory.max", "memory/job/step/memory.limit_in_bytes"])
def test_memory_limits(limits, name):
    limits({name: "123000000", "memory.max": "max"})
    assert machine.memory() == 123_000_000


def test_a_batch_jobs_share(limits, monkeypatch):
    limits({})
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "25")
    assert (machine.cores(), machine.memory()) == (4, 100 * 2**20)


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system has no ulimit -v")
def test_ulimit(limits, monkeypatch):
    limits({})
    size = psutil.Process().memory_info().vms + 300_000_000
    monkeypatch.setattr(psutil.Process, "rlimit", lambda self, kind: (size, size))
    assert machine.memory() == pytest.approx(300_000_000, rel=0.3)
