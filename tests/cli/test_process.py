"""The command as a real process: its imports, its streams and its signals."""

import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fastepi as fe
from fastepi.cli import main

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(fe.__file__).parents[1])}
COMMAND = [sys.executable, "-m", "fastepi"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes and signals")


def test_help_imports_no_numerical_library():
    script = (
        "import sys; from fastepi.cli import main; from fastepi.cli.app import VERBS\n"
        "assert main(['--help']) == main(['--version']) == 0\n"
        "assert not any(main([verb.__name__, '--help']) for verb in VERBS)\n"
        "heavy = {'numba', 'llvmlite', 'sympy', 'numpy', 'matplotlib'} & set(sys.modules)\n"
        "assert not heavy, heavy"
    )
    done = subprocess.run([sys.executable, "-c", script], env=ENVIRONMENT, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert f"fastepi {fe.__version__}" in done.stdout.decode()


@posix
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(
        [*COMMAND, "--version"], env=ENVIRONMENT, stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_an_ascii_terminal_gets_readable_text_and_no_escape_sequence(tmp_path, monkeypatch):
    text = (
        'description = "[red]Röst\\u001b[2J 病"\n[parameters]\n"δ₀" = 1\n[equations]\nS = "−δ₀·S"\n'
    )
    (file := tmp_path / "m.toml").write_text(text, encoding="utf-8")

    def printed(*options):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(sink := io.BytesIO(), "ascii"))
        assert main(["show", str(file), *options]) == 0
        return sink.getvalue()

    shown = printed().decode("ascii")
    assert "S' = -delta0*S" in shown and r"[red]Rost\x1b[2J \u75c5" in shown
    assert printed("--toml") == text.encode()


@posix
def test_ctrl_c_stops_a_sweep_and_says_how_to_resume(tmp_path):
    line = "sweep sveir --vary m=0.5:1 -n 1e8 -t 50 --threads 1 --store runs.zarr"
    with subprocess.Popen(
        [*COMMAND, *line.split()],
        env=ENVIRONMENT,
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts its background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while not (tmp_path / "runs.zarr" / "zarr.json").exists() and process.poll() is None:
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, "")
    assert err.splitlines() == [
        "What is done is in runs.zarr. The same command resumes it.",
        "Interrupted.",
    ]
