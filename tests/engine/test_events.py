"""Roots, peaks and integrals located in the kernel."""

import numpy as np
import pytest

import fastepi as fe
from tests.engine.problems import SIR, equations, reference, sir

CUBIC = equations({"y": "3*t^2 + b*t + c"}, parameters={"b": 12, "c": -4})
OSCILLATOR = equations({"x": "w*v", "v": "-w*x"}, parameters={"w": 1})
LINE = equations({"y": "1"})


@pytest.mark.parametrize("first_step", [None, 12])
def test_three_roots_in_one_step(method, first_step):
    sol = fe.solve(CUBIC, (-8, 4), [-120], method=method, events="y", first_step=first_step)
    np.testing.assert_allclose(sol.events["y"].t[0], [-6, -2, 2], rtol=1e-9)
    np.testing.assert_allclose(sol.events["y"].y[0], 0, atol=1e-10)


def test_roots_that_almost_touch(method):
    # y = (t - 1)((t - 1)^2 - d^2)
    d = 1e-3
    params = {"b": -6, "c": 3 - d * d}
    sol = fe.solve(CUBIC, (0, 3), [d * d - 1], params, method=method, events="y", first_step=3)
    np.testing.assert_allclose(sol.events["y"].t[0], [1 - d, 1, 1 + d], atol=1e-5)


def test_every_root_is_kept_with_its_direction(method):
    rates = np.linspace(0.1, 40, 300)
    events = {"up": "x > 0.5", "down": fe.Event("x - 0.5", direction=-1), "energy": "x*v"}
    sol = fe.solve(
        OSCILLATOR, (0.0, 10), [0, 1], {"w": rates}, method=method, rtol=1e-9, events=events
    )
    for name, phase, period in (("up", 1 / 6, 2), ("down", 5 / 6, 2), ("energy", 0, 0.5)):
        found = sol.events[name]
        expected = np.pi * (phase + period * np.arange(found.t.shape[1])) / rates[:, None]
        expected[expected > 10] = np.nan
        np.testing.assert_allclose(found.t, expected, atol=1e-6)
        assert found.count.tolist() == np.isfinite(expected).sum(axis=1).tolist()


def test_a_terminal_event_ends_all_else_there(method):
    events = {"stop": fe.Event("y", terminal=2), "before": "t + 3", "after": "t + 1.9"}
    sol = fe.solve(
        *(CUBIC, (-8, 4), [-120]),
        t_eval=[-7, -2.5, -1.5],
        method=method,
        first_step=12,
        events=events,
        minima={"late": "-t"},
        integrals={"time": "1"},
    )
    assert sol.status[0] is fe.Status.TERMINATED
    assert sol.success[0]
    assert sol.t_end[0] == pytest.approx(-2)
    assert [sol.events[name].count[0] for name in events] == [2, 1, 0]
    assert sol.final[0, 0] == pytest.approx(0, abs=1e-9)
    np.testing.assert_allclose(sol["y"][0], [-45, 7.875, np.nan])
    assert (sol.minimum["late"][0], sol.integral["time"][0]) == pytest.approx((2, 6))


def test_events_on_the_ends_a_switch_an_output_and_each_other(method):
    model = equations({"y": "1 if t < 1 else 2"})
    events = {
        "start": "t",
        "switch": "t - 1",
        "same": "y - 1",
        "end": "t - 2",
        "true": "t >= 1 and y > 0",
    }
    sol = fe.solve(model, (0, 2), [0], t_eval=[0, 1, 2], method=method, events=events)
    for name, time in zip(events, [0, 1, 1, 2, 1], strict=True):
        assert sol.events[name].count[0] == 1
        assert sol.events[name].t[0, 0] == pytest.approx(time, abs=1e-12)


def test_a_jump_across_the_level_is_an_event_and_a_peak():
    model = equations({"y": "-y"}, jumps=[fe.Jump(1, {"y": "3"})])
    sol = fe.solve(model, (0, 4), [1], rtol=1e-9, events="y - 2", peaks="y")
    np.testing.assert_allclose(sol.events["y - 2"].t[0], [1, 1 + np.log(1.5)], rtol=1e-8)
    assert (sol.peak["y"][0], sol.peak_time["y"][0]) == (3, 1)


def test_an_event_that_oscillates_faster_than_the_solution():
    sol = fe.solve(LINE, (0.01, 10), [0], events="sin(20*t)")
    np.testing.assert_allclose(sol.events["sin(20*t)"].t[0], np.arange(1, 64) * np.pi / 20)


def test_an_event_that_oscillates_with_the_state():
    sol = fe.solve(LINE, (0, 10), [0.01], events={"wave": "sin(20*y)"})
    np.testing.assert_allclose(sol.events["wave"].t[0], np.arange(1, 64) * np.pi / 20 - 0.01)


def test_a_scipy_event_function():
    def falls(t, y, beta, gamma):
        return y[1] - 0.1

    falls.terminal, falls.direction = True, -1
    expected = reference(sir, (0, 200), [0.99, 0.01, 0], events=falls, args=(0.3, 0.1))
    sol = fe.solve(SIR, (0, 200), [0.99, 0.01, 0], rtol=1e-9, events=falls)
    assert sol.events["falls"].t[0, 0] == sol.t_end[0] == pytest.approx(expected.t[-1], rel=1e-8)
    np.testing.assert_allclose(sol.final[0], expected.y[:, -1], rtol=1e-7)


def test_summaries_of_sir_match_closed_forms(method):
    beta = np.linspace(0.05, 2, 40)
    sol = fe.solve(
        *(SIR, (0, 300), [0.99, 0.01, 0], {"beta": beta}),
        method=method,
        rtol=1e-9,
        peaks="I",
        minima="S",
        integrals={"cases": "beta*S*I", "days": "I"},
    )
    threshold = np.minimum(0.1 / beta, 0.99)
    np.testing.assert_allclose(
        sol.peak["I"], 1 - threshold + 0.1 / beta * np.log(threshold / 0.99), rtol=1e-7
    )
    assert (sol.peak_time["I"] == 0).tolist() == (beta * 0.99 < 0.1).tolist()
    np.testing.assert_allclose(sol.minimum["S"], sol.final[:, 0], rtol=1e-7)
    np.testing.assert_allclose(sol.integral["cases"], 0.99 - sol.final[:, 0], rtol=1e-9)
    np.testing.assert_allclose(sol.integral["days"], sol.final[:, 2] / 0.1, rtol=1e-9)


def test_peaks_of_nonlinear_and_kinked_expressions(method):
    peaks = {"product": "x*v", "kink": "min(x, v)", "timed": "t*exp(-2*t)"}
    sol = fe.solve(OSCILLATOR, (0, 3), [0, 1], method=method, rtol=1e-9, peaks=peaks)
    assert [sol.peak[name][0] for name in peaks] == pytest.approx([0.5, 0.5**0.5, 0.5 / np.e])
    assert [sol.peak_time[name][0] for name in peaks] == pytest.approx([np.pi / 4, np.pi / 4, 0.5])


def test_a_condition_takes_no_direction():
    with pytest.raises(fe.InputError, match="reverse the condition"):
        fe.solve(LINE, (0, 1), [0], events=fe.Event("y > 1", direction=-1))


@pytest.mark.parametrize(
    ("condition", "times"),
    [
        ("5 < y < 5.05", [5]),
        ("y > 8 or 2 < y < 3", [2, 8]),
        ("not y < 4", [4]),
        ("y == 7", [7]),
    ],
)
def test_compound_conditions(condition, times):
    sol = fe.solve(LINE, (0, 10), [0], events=condition)
    np.testing.assert_allclose(sol.events[condition].t[0], times)
