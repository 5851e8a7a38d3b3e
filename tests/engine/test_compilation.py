"""The machine code, other processors, and the disk cache."""

import os
import platform
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from benchmarks.assembly import step_instructions
from fastepi.engine.codegen import disk_cache

PROGRAM = """
import sys, numpy as np, fastepi as fe
model = fe.Model.from_equations({"y": sys.argv[1]}, parameters={"k": 1})
for method in sys.argv[2:]:
    sol = fe.solve(model, (0, 2), [1], {"k": np.linspace(0, 1, 11)}, [1, 2], method, 1e-9)
    print(*sol["y"][:, 1])
print("numba" in sys.modules)
"""
RATES = np.linspace(0, 1, 11)


def start(rate, *methods, **environment):
    command = [sys.executable, "-c", PROGRAM, rate, *(methods or ["RK45"])]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    )


def outcome(process, expected):
    """Check the results, and say whether the process compiled."""
    *rows, compiled = process.communicate()[0].splitlines()
    assert process.returncode == 0
    assert rows
    for row in rows:
        np.testing.assert_allclose(np.array(row.split(), float), expected, rtol=1e-7)
    return compiled == "True"


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_step_uses_packed_instructions(method):
    counts = Counter(step_instructions(method))
    assert counts["packed"] > 200
    assert counts["scalar"] < counts["packed"] / 10


def test_a_processor_with_no_avx():
    rate = "k*y*(cos(t) + floor(t)) + 0*y + 1e-300*y^k*exp(y)"
    process = start(rate, "RK45", "DOP853", "Rosenbrock", NUMBA_CPU_NAME="generic")
    assert outcome(process, np.exp(RATES * (np.sin(2) + 1)))


def test_the_cache_is_shared_reused_and_repaired(tmp_path):
    def run(rate):
        return start(rate, FASTEPI_CACHE_DIR=str(tmp_path))

    assert any([outcome(process, np.exp(2 * RATES)) for process in [run("k*y"), run("k*y")]])  # noqa: C419
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    assert not outcome(run("k*y"), np.exp(2 * RATES))
    entry.write_bytes(whole[:500] + bytes(100) + whole[600:])
    assert outcome(run("k*y"), np.exp(2 * RATES))
    assert entry.read_bytes() == whole
    assert outcome(run("k*y*2"), np.exp(4 * RATES))


def test_a_truncated_or_misplaced_entry_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTEPI_CACHE_DIR", str(tmp_path))
    disk_cache.write("a.kernel", b"code")
    assert disk_cache.read("a.kernel") == b"code"
    (tmp_path / "a.kernel").rename(tmp_path / "b.kernel")
    (tmp_path / "c.kernel").write_bytes(b"")
    assert [disk_cache.read(f"{name}.kernel") for name in "abc"] == [None] * 3


@pytest.mark.parametrize("folder", ["file/below", ""])
def test_a_folder_that_cannot_be_written_or_no_folder(tmp_path, monkeypatch, folder):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("FASTEPI_CACHE_DIR", folder)
    disk_cache.write("a.kernel", b"code")
    assert disk_cache.read("a.kernel") is None
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_old_entries_make_room(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTEPI_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(disk_cache, "_MOST_ENTRIES", 8)
    (tmp_path / "notes.txt").touch()
    for number in range(20):
        disk_cache.write(f"{number}.kernel", b"code")
    assert len(list(tmp_path.glob("*.kernel"))) <= 8
    assert (tmp_path / "notes.txt").exists()
