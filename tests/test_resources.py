"""Limits on cores and memory, on made-up control groups and under a real ulimit."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import fastepi as fe
from fastepi import _resources
from fastepi._resources import free_memory, usable_cores
from fastepi.engine import integrate

GB = 10**9
MACHINE, CORES = 500 * GB, 64
UNLIMITED_V1 = 9223372036854771712
JOB = "system.slice/slurmstepd.scope/job_7"
TASK = f"{JOB}/step_0/user/task_0"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """A large machine, to be given a process's groups, mounts (root, folder, type) and files."""
    monkeypatch.setattr(_resources, "_THIS_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=MACHINE))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(CORES)), raising=False)

    def lay_out(groups, mounts, files):
        (tmp_path / "cgroup").write_text(groups + "\n")
        lines = ["21 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw"]
        for root, folder, kind in mounts:
            point = (tmp_path / folder).as_posix().replace(" ", r"\040")
            lines.append(f"33 21 0:30 {root} {point} rw,nosuid shared:9 - {kind}")
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n")
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        _resources._cpu_quota.cache_clear()

    yield lay_out
    _resources._cpu_quota.cache_clear()


@pytest.fixture
def slurm(machine):
    mounts = [("/", "c groups", "cgroup2 cgroup2 rw,nsdelegate")]
    return lambda files: machine(
        f"0::/{TASK}", mounts, {f"c groups/{name}": text for name, text in files.items()}
    )


def test_a_jobs_limit_binds_its_tasks_and_its_cache_counts_as_free(slurm):
    stat = {"anon": 2, "file": 5, "shmem": 1, "active_file": 1, "inactive_file": 3}
    slurm(
        {
            f"{TASK}/memory.max": "max",
            f"{TASK}/memory.current": GB,
            f"{JOB}/memory.max": 8 * GB,
            f"{JOB}/memory.high": "max",
            f"{JOB}/memory.current": 7 * GB,
            f"{JOB}/memory.stat": "\n".join(f"{name} {n * GB}" for name, n in stat.items()),
            "system.slice/slurmstepd.scope/job_8/memory.max": 1,
        }
    )
    assert free_memory().nbytes == 5 * GB
    with pytest.raises(fe.LimitError, match=r"5\.0 GB is available under the limit of this job"):
        fe.solve(fe.load("sveir"), (0, 1), np.ones((20_000, 5)), t_eval=np.linspace(0, 1, 10_000))


@pytest.mark.parametrize(("used_by_job", "left"), [(3, 3), (7, 1), (9, 0)])
def test_the_group_with_the_least_left_decides(slurm, used_by_job, left):
    task = {f"{TASK}/memory.high": 4 * GB, f"{TASK}/memory.current": GB}
    slurm(task | {f"{JOB}/memory.max": 8 * GB, f"{JOB}/memory.current": used_by_job * GB})
    assert free_memory().nbytes == left * GB


def test_a_limit_above_what_the_machine_has_is_no_promise(slurm):
    slurm({f"{JOB}/memory.max": 2 * MACHINE, f"{JOB}/memory.current": GB})
    assert free_memory() == (MACHINE, "")


def test_version_1_beside_an_empty_version_2(machine):
    job = "slurm/uid_5/job_7"
    machine(
        f"5:cpuset:/other\n4:memory:/{job}/step_0\n3:cpu,cpuacct:/{job}\n1:name=systemd:/\n0::/",
        [
            ("/", "unified", "cgroup2 cgroup2 rw"),
            ("/", "cpuset", "cgroup cgroup rw,cpuset"),
            ("/", "memory", "cgroup cgroup rw,memory"),
            ("/", "cpu", "cgroup cgroup rw,cpu,cpuacct"),
        ],
        {
            f"memory/{job}/step_0/memory.limit_in_bytes": UNLIMITED_V1,
            f"memory/{job}/memory.limit_in_bytes": 8 * GB,
            f"memory/{job}/memory.usage_in_bytes": 6 * GB,
            f"memory/{job}/memory.stat": f"inactive_file 0\ntotal_inactive_file {4 * GB}",
            "cpu/cpu.cfs_quota_us": -1,
            "cpu/cpu.cfs_period_us": 100_000,
            f"cpu/{job}/cpu.cfs_quota_us": 150_000,
            f"cpu/{job}/cpu.cfs_period_us": 50_000,
        },
    )
    assert (free_memory().nbytes, usable_cores()) == (6 * GB, 3)


def test_a_container_that_sees_only_its_own_branch(machine):
    machine(
        "4:memory:/pod/ours",
        [
            ("/pod/theirs", "theirs", "cgroup cgroup rw,memory"),
            ("/pod/ours", "memory", "cgroup cgroup ro,memory"),
        ],
        {
            "theirs/memory.limit_in_bytes": 1,
            "memory/memory.limit_in_bytes": UNLIMITED_V1,
            "memory/memory.usage_in_bytes": GB,
            "memory/memory.stat": f"hierarchical_memory_limit {3 * GB}",
        },
    )
    assert free_memory().nbytes == 2 * GB


def test_a_container_whose_group_is_its_root(machine):
    files = {"top/memory.max": 40 * GB, "top/cpu.max": "200000 100000"}
    machine("0::/", [("/", "top", "cgroup2 cgroup rw")], files)
    assert usable_cores() == 2
    # With no figure for the group's use, the process's own counts.
    assert 40 * GB - free_memory().nbytes == pytest.approx(psutil.Process().memory_info().rss, 0.1)


@pytest.mark.parametrize(
    ("of_job", "of_task", "cores"),
    [
        ("400000 100000", "max 100000", 4),
        ("400000 100000", "250000 100000", 3),
        ("5000 100000", "800000 100000", 1),
        ("9900000 100000", "max 100000", CORES),
        ("max 100000", "", CORES),
        ("1 0", "what", CORES),
    ],
)
def test_cores_are_the_least_of_affinity_and_quotas(slurm, of_job, of_task, cores):
    slurm({f"{JOB}/cpu.max": of_job, f"{TASK}/cpu.max": of_task})
    assert usable_cores() == cores


@pytest.mark.parametrize("groups", [None, "", "nonsense", "0::/../outside"])
def test_no_groups_or_none_that_can_be_seen(machine, tmp_path, groups):
    files = {"top/memory.max": 1, "top/cpu.max": "1 1"}
    machine(groups or "", [("/", "top", "cgroup2 cgroup rw")], files)
    if groups is None:
        (tmp_path / "cgroup").unlink()
    assert (free_memory().nbytes, usable_cores()) == (MACHINE, CORES)


def test_a_solve_keeps_to_the_quota_unless_told_and_reads_it_once(slurm, tmp_path, monkeypatch):
    slurm({f"{JOB}/cpu.max": "300000 100000"})
    asked, launch = [], integrate.launch
    monkeypatch.setattr(integrate, "launch", lambda *how: (asked.append(how[4]), launch(*how)))
    for threads in (None, 5, None):
        fe.solve(fe.load("sveir"), (0, 1), params={"m": [1.0] * 100}, threads=threads)
        (tmp_path / "cgroup").write_text("")
    assert asked == [3, 5, 3]


@pytest.mark.parametrize(("system", "cores"), [("win32", 2), ("darwin", 10)])
def test_cores_on_windows_and_macos(machine, monkeypatch, system, cores):
    machine("", [], {})
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.setattr(os, "cpu_count", lambda: 10)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: [0, 3], raising=False)
    monkeypatch.setattr(_resources, "sys", SimpleNamespace(platform=system))
    monkeypatch.setattr(_resources, "_windows_affinity", _resources._windows_affinity.__wrapped__)
    assert usable_cores() == cores


UNDER_ULIMIT = """
import resource, sys, numpy as np, psutil, fastepi as fe
model = fe.Model.from_equations({"x": "-x"})
def solve(n):
    return fe.solve(model, (0, 1), np.ones((n, 1)), t_eval=np.linspace(0, 1, 1000), threads=1)
solve(100)
kind, used = getattr(resource, sys.argv[1]), getattr(psutil.Process().memory_info(), sys.argv[2])
resource.setrlimit(kind, (used + 500 * 10**6, resource.getrlimit(kind)[1]))
print(solve(10_000).final.max())
try:
    solve(100_000)
except fe.LimitError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's resource limits")
@pytest.mark.parametrize(("kind", "used", "flag"), [("AS", "vms", "v"), ("DATA", "data", "d")])
def test_ulimit_refuses_what_is_beyond_it_and_nothing_else(kind, used, flag):
    command = [sys.executable, "-c", UNDER_ULIMIT, f"RLIMIT_{kind}", used]
    result, refusal = subprocess.check_output(command, text=True).splitlines()
    assert float(result) == pytest.approx(np.exp(-1), 1e-5)
    assert f"0.8 GB of memory, and 0.5 GB is available under ulimit -{flag}." in refusal


MANY_CORES = """
import os, resource, threading, numpy as np, psutil, fastepi as fe
os.sched_getaffinity = lambda _: range(512)
model = fe.Model.from_equations({"x": "y", "y": "-x"})
fe.solve(model, (0, 1), [1, 0], rtol=1e-8)
limit = psutil.Process().memory_info().vms + 400 * 10**6
resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))
threads, start = [], threading.Thread.start
threading.Thread.start = lambda thread: (threads.append(thread), start(thread))
print(fe.solve(model, (0, 1), np.tile([1, 0], (10_000, 1)), rtol=1e-8).final[-1, 0])
print(len(threads), limit)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="sets Linux's resource limits")
def test_the_threads_of_a_large_machine_fit_under_ulimit():
    output = subprocess.check_output([sys.executable, "-c", MANY_CORES])
    result, threads, limit = map(float, output.split())
    assert result == pytest.approx(np.cos(1))
    assert 1 <= threads < limit / (72 * 2**20) / 2
