"""A trajectory's result does not depend on its company, its thread or its process."""

import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastepi as fe
from tests.engine.problems import equations, sveir_batch

SVEIR = fe.load("sveir")
BUSY = equations(
    {
        "S": "0.02*(1 - S) - b*S*I",
        "I": "b*S*I - k*I^1.1",
        "F": "fast*(I - F)",
    },
    definitions={"b": "beta*(1 + 0.3*cos(t))*(0.2 if T < t < 2*T else 1)"},
    parameters={"beta": 2, "k": 0.5, "T": 5, "fast": 1},
    infected=["I"],
    jumps=[fe.Jump("T", {"S": "0.9*S"}, every=7)],
)


def everything(sol):
    arrays = [sol.final, sol.y, sol.status, sol.steps, sol.rejected, sol.t_end]
    arrays += [*sol.peak.values(), *sol.peak_time.values(), *sol.integral.values()]
    return arrays + [event.t[:, :1] for event in sol.events.values()]


def assert_independent(run, n):
    whole = everything(run(np.arange(n), 1))
    shuffled = np.random.default_rng(1).permutation(n)
    for rows, threads in (
        (shuffled, 1),
        (shuffled, 2),
        (shuffled[:37], 5),
        (np.array([n // 2]), 1),
    ):
        for expected, found in zip(whole, everything(run(rows, threads)), strict=True):
            assert np.asarray(expected)[rows].tobytes() == np.asarray(found).tobytes()


def test_bit_identical_whatever_the_batch(method):
    y0, params = sveir_batch(3000)

    def run(rows, threads):
        chosen = {name: values[rows] for name, values in params.items()}
        return fe.solve(SVEIR, (0, 50), y0[rows], chosen, [1, 20], method, threads=threads)

    assert_independent(run, 3000)


@pytest.mark.filterwarnings("ignore::fastepi.IntegrationWarning")
def test_bit_identical_with_every_feature_and_failing_neighbours():
    rng = np.random.default_rng(0)
    params = {
        "beta": rng.uniform(0, 5, 300),
        "T": rng.uniform(0, 20, 300),
        "fast": 10 ** rng.uniform(-1, 6, 300),
        "k": np.where(np.arange(300) % 7, 0.5, -5),
    }

    def run(rows, threads):
        return fe.solve(
            *(
                BUSY,
                (0, 40),
                [0.9, 0.1, 0],
                {name: values[rows] for name, values in params.items()},
            ),
            t_eval=np.linspace(0, 40, 9),
            threads=threads,
            events=[fe.Event("I < 0.002", terminal=True), "S - 0.3"],
            peaks="b*S*I",
            integrals="I",
        )

    sol = run(np.arange(300), 1)
    assert len(set(sol.status)) >= 3
    assert 0 < sol.stiff.sum() < 300
    assert_independent(run, 300)


def finals(seed):
    y0, params = sveir_batch(500, seed)
    return fe.solve(SVEIR, (0, 50), y0, params, threads=2).final


def new_model_result(power):
    return fe.solve(equations({"y": f"{power}*t^{power - 1}"}), (0, 2), [0]).final[0, 0]


def test_from_several_python_threads():
    with ThreadPoolExecutor(4) as pool:
        compiled = list(pool.map(new_model_result, [2, 3, 2, 3]))
        together = list(pool.map(finals, range(8)))
    assert compiled == pytest.approx([4, 8, 4, 8])
    np.testing.assert_array_equal(together, [finals(seed) for seed in range(8)])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_after_fork():
    before = finals(0)
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    child = context.Process(target=lambda: results.put((finals(0), new_model_result(4))))
    child.start()
    after, compiled = results.get(timeout=60)
    child.join()
    np.testing.assert_array_equal(after, before)
    assert compiled == pytest.approx(16)


ENDLESS = """
    import fastepi as fe
    model = fe.Model.from_equations({"x": "v", "v": "-x"})
    fe.solve(model, (0, 1), [0, 1], method="RK45")
    try:
        fe.solve(model, (0, 1e12), [[0, 1]] * 64, method="RK45", max_steps=2e9)
    except KeyboardInterrupt:
        import threading
        print("threads left:", [thread.name for thread in threading.enumerate()].count("fastepi"))
"""


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
def test_a_long_run_shows_progress_on_a_terminal_and_stops_at_ctrl_c():
    import pty

    terminal, child_side = pty.openpty()
    command = [sys.executable, "-c", textwrap.dedent(ENDLESS)]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=child_side,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        os.close(child_side)
        try:
            shown = b""
            while b"Integrating" not in shown:
                shown += os.read(terminal, 4096)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[0].strip() == b"threads left: 0"
        finally:
            process.kill()
            os.close(terminal)
