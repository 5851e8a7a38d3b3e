"""Switches, schedules, tables and jumps."""

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.stats import binom

import fastepi as fe
from tests.engine.problems import SIR, equations, reference, sir


def test_a_short_pulse(method):
    model = equations({"y": "-y + (20 if 1 < t < 1.05 else 0)"})
    sol = fe.solve(model, (0, 2), [1], method=method, rtol=1e-10)
    assert sol.final[0, 0] == pytest.approx(0.5125669289, abs=1e-9)


# Each input's integral from 0 to 100; all are zero nearly everywhere.
WINDOW = np.arccos(0.999999) / np.pi
PULSES = {
    "abs(t - 37) < 1e-6": 2e-6,
    "(t - 37)^2 < 1e-8": 2e-4,
    "mod(t, 7) < 0.001": 0.015,
    "mod(t - 0.5, 0.1) > 0.099": 1.0,
    "floor(t*1000) == 4321": 1e-3,
    "heaviside(t - 60) - heaviside(t - 60.001)": 1e-3,
    "max(0, 1e-3 - abs(t - 81))": 1e-6,
    "cos(2*pi*t) > 0.999999": 100 * WINDOW,
    "(t > 50 and sin(pi*t/10)^2 > 0.999999)": 100 * np.arccos(np.sqrt(0.999999)) / np.pi,
    "exp(-((t - 42)/0.001)^2)": np.sqrt(np.pi) * 1e-3,
    "exp(-((mod(t, 25) - 9)/0.001)^2)": 4 * np.sqrt(np.pi) * 1e-3,
    "tanh((t - 70)*1e4) - tanh((t - 70.01)*1e4)": 0.02,
    "1/(1 + exp(-1e4*(t - 20))) - 1/(1 + exp(-1e4*(t - 20.01)))": 0.01,
    "2^(-((t - 37)/0.001)^2)": 1e-3 * np.sqrt(np.pi / np.log(2)),
    "1/(1 + ((t - 37)/1e-6)^2)": np.pi * 1e-6,
    "sin(pi*t/100)^10000": 100 * binom.pmf(5000, 10_000, 0.5),
    "1/cosh(1000*(t - 33))^2": 2e-3,
}


@pytest.mark.parametrize("pulse", PULSES)
def test_no_kind_of_pulse_is_missed(pulse):
    sol = fe.solve(equations({"y": pulse}), (0, 100), [0])
    assert sol.final[0, 0] == pytest.approx(PULSES[pulse], rel=1e-5)


def test_a_switch_is_stepped_onto_exactly_when_its_time_is_swept(method):
    model = equations({"y": "1 if T <= t < T + w else 0"}, parameters={"T": 0, "w": 1e-3})
    starts = np.concatenate([[-1, -5e-4, 0, 10 - 1e-3, 10 - 5e-4, 10, 11], np.linspace(0, 9, 3000)])
    sol = fe.solve(model, (0, 10), [0], {"T": starts}, method=method)
    expected = np.clip(starts + 1e-3, 0, 10) - np.clip(starts, 0, 10)
    np.testing.assert_allclose(sol.final[:, 0], expected, rtol=1e-12, atol=1e-17)
    assert sol.rejected.max() == 0


def test_a_swept_period_of_a_nonlinear_switch():
    model = equations({"y": "sin(w*t) > 0.5"}, parameters={"w": 1})
    cycles = np.arange(1, 41)
    sol = fe.solve(model, (0, 1), [0], {"w": 2 * np.pi * cycles})
    np.testing.assert_allclose(sol.final[:, 0], 1 / 3, rtol=1e-12)


def test_a_switch_on_a_stiff_trajectory_among_others():
    model = equations({"y": "k*((t > T) - y)", "z": "t > T"}, parameters={"k": 1, "T": 1})
    sol = fe.solve(model, (0, 10), [2, 0], {"k": [0.1, 1e7, 0.2, 1e8], "T": [1, 2, 3, 4]})
    assert sol.stiff.tolist() == [False, True, False, True]
    np.testing.assert_allclose(sol.final[:, 1], [9, 8, 7, 6], rtol=1e-12)


def test_a_schedule_matches_scipy_run_in_pieces(method):
    y = [0.99, 0.01, 0]
    for span, beta in (((0, 20), 0.3), ((20, 20.5), 3.0), ((20.5, 80), 0.05)):
        y = reference(sir, span, y, args=(beta,)).y[:, -1]
    beta = fe.Schedule([20, 20.5], [0.3, 3.0, 0.05])
    sol = fe.solve(SIR, (0, 80), [0.99, 0.01, 0], {"beta": beta}, method=method, rtol=1e-9)
    np.testing.assert_allclose(sol.final[0], y, rtol=1e-7)


def test_a_table_is_integrated_exactly_and_other_data_are_not_stale(method):
    model = equations({"y": "r"}, parameters={"r": 0})
    for seed in (0, 1):
        rng = np.random.default_rng(seed)
        times, values = np.sort(rng.uniform(1, 9, 500)), rng.uniform(0, 1, 500)
        sol = fe.solve(model, (0, 10), [0], {"r": fe.Table(times, values)}, method=method)
        ends = values[0] * times[0] + values[-1] * (10 - times[-1])
        assert sol.final[0, 0] == pytest.approx(trapezoid(values, times) + ends, rel=1e-12)


def test_a_condition_on_the_state(method):
    model = equations({"y": "-2*y if y > 0.5 else -y"})
    sol = fe.solve(model, (0, 2), [1], method=method, rtol=1e-9)
    assert sol.final[0, 0] == pytest.approx(0.5 * np.exp(np.log(2) / 2 - 2), rel=1e-6)


PULSED = equations(
    {"S": "mu*(1 - S)", "V": "-mu*V"},
    parameters={"mu": 0.1, "p": 0.4, "T": 2, "first": 0},
    jumps=[fe.Jump("first", {"S": "(1 - p)*S", "V": "V + p*S"}, every="T")],
)


def test_pulse_vaccination_reaches_its_periodic_solution(method):
    periods = np.array([1, 2, 4, 5])
    sol = fe.solve(PULSED, (0, 400), [1, 0], {"T": periods}, method=method, rtol=1e-9)
    growth = np.exp(0.1 * periods)
    np.testing.assert_allclose(sol.final[:, 0], (growth - 1) / (growth - 0.6), rtol=1e-7)
    np.testing.assert_allclose(sol.final.sum(axis=1), 1, rtol=1e-12)


def test_an_output_at_a_jump_shows_the_state_before_and_runs_chain(method):
    times = [0, 0, 1, 2, 2, 3, 4]
    whole = fe.solve(PULSED, (0, 4), [1, 0], {"mu": 0}, times, method)
    np.testing.assert_allclose(whole["S"][0], [1, 1, 0.6, 0.6, 0.6, 0.36, 0.36])
    first = fe.solve(PULSED, (0, 2), [1, 0], {"mu": 0}, method=method)
    second = fe.solve(PULSED, (2, 4), first.final, {"mu": 0}, method=method)
    assert second.final.tolist() == whole.final.tolist()


def test_jumps_and_a_switch_at_one_time_apply_in_order():
    jumps = [
        fe.Jump(1, {"y": "y + 1"}),
        fe.Jump([1, 2], {"y": "2*y"}),
        fe.Jump(2.5, {"y": "y + 1"}, every=0.1, until=2.8),
    ]
    sol = fe.solve(equations({"y": "t >= 1"}, jumps=jumps), (0, 3), [1])
    assert sol.final[0, 0] == pytest.approx(((1 + 1) * 2 + 1) * 2 + 1 + 4)


def test_a_jump_below_zero_fails():
    model = equations({"I": "-I"}, infected=["I"], jumps=[fe.Jump(1, {"I": "I - 1"})])
    with pytest.warns(fe.IntegrationWarning):
        sol = fe.solve(model, (0, 2), [[1], [10]])
    assert list(sol.status) == [fe.Status.NEGATIVE, fe.Status.SUCCESS]


def test_switching_without_end_is_refused():
    with pytest.raises(fe.LimitError, match="too often"):
        fe.solve(equations({"y": "mod(t, 1e-9) < 5e-10"}), (0, 100), [0])
    with pytest.raises(fe.InputError, match="positive interval"):
        fe.solve(PULSED, (0, 1), [1, 0], {"T": [1, 0]})
