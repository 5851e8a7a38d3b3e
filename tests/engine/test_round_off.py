"""Rates that are mostly round-off, under the default tolerances."""

import numpy as np
import pytest
from scipy.special import expit

import fastepi as fe
from fastepi.engine.round_off import round_off
from fastepi.model.model import spec_of
from tests.engine.problems import equations, reference

TALLIES = {
    "expit": (lambda i: 1 - expit(1000 - i), lambda i: expit(i - 1000)),
    "tanh": (lambda i: 1 + np.tanh((i - 1000) / 20), lambda i: 2 * expit((i - 1000) / 10)),
}


@pytest.mark.parametrize(
    ("method", "name"), [("RK45", "expit"), ("Rosenbrock", "tanh"), ("Taylor", "expit")]
)
def test_a_tally_behind_a_smooth_threshold(method, name):
    def seir(share):
        def fun(t, y):
            S, E, I, D, _ = y
            new = 3e-6 * S * I
            return [-new, new - 0.2 * E, 0.2 * E - 0.1 * I, I * share(I), 0.1 * D]

        return fun

    written, accurate = map(seir, TALLIES[name])
    y0 = [1e5, 0, 10, 0, 0]
    result = fe.solve_ivp(written, (0, 365), y0, method, rtol=1e-7)
    expected = reference(accurate, (0, 365), y0, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(result.y[:, -1], expected, rtol=1e-5)
    assert len(result.t) < 1500


@pytest.mark.parametrize("method", ["DOP853"])
def test_a_ramp_in_time_that_flickers_between_zero_and_its_last_bit(method):
    model = equations({"D": "1 + tanh(t - 60)"}, infected=["D"])
    sol = fe.solve(model, (0, 100), [0], method=method, rtol=1e-11)
    assert sol.final[0, 0] == pytest.approx(80, rel=1e-10)
    assert sol.steps[0] + sol.rejected[0] < 2000


@pytest.mark.parametrize("rtol", [1e-5, 1e-8, 1e-11])
@pytest.mark.parametrize("method", ["RK45", "Rosenbrock"])
def test_a_class_found_by_subtraction_from_a_large_population(method, rtol):
    N = 1.4e9

    def fun(t, y):
        S, E, R, H, _ = y
        I = N - S - E - R
        return [-0.5 * S * I / N, 0.5 * S * I / N - 0.3 * E, 0.2 * I, 0.01 * E - 0.5 * H, H - y[4]]

    def with_every_class(t, y):
        S, E, I = y
        return [-0.5 * S * I / N, 0.5 * S * I / N - 0.3 * E, 0.3 * E - 0.2 * I]

    result = fe.solve_ivp(fun, (0, 1000), [N - 1, 1, 0, 0, 0], method, rtol=rtol)
    expected = reference(with_every_class, (0, 1000), [N - 1, 1, 0]).y[0, -1]
    assert result.success
    assert result.y[0, -1] == pytest.approx(expected, rel=max(10 * rtol, 1e-8))
    assert len(result.t) < 5000


@pytest.mark.parametrize("method", ["Rosenbrock"])
def test_a_deep_trough_survives_a_difference_that_has_died_away(method):
    """The import is exactly zero from t = 20, and the tally is round-off around each wave."""
    rates = {
        "S": "2e-4*(1 - S) - 1.5*S*I",
        "I": "1.5*S*I - 0.5002*I + 1e-30*(1 - tanh(t))",
        "D": "I*(1 + tanh(2000*(I - 0.04)))",
    }
    model = equations(rates, infected=["I", "D"])
    sol = fe.solve(model, (0, 6000), [0.999, 0.001, 0], method=method, rtol=1e-8)
    np.testing.assert_allclose(sol.final[0, :2], [0.260220, 6.5866e-14], rtol=1e-4)


def test_only_the_trajectories_that_need_it_are_run_again():
    model = equations({"x": "cos(t)", "D": "1 + tanh(x - far)"}, {"far": 0}, infected=["D"])
    far = np.linspace(2, 20, 19)
    batch = fe.solve(model, (0, 200), [2, 0], {"far": far})
    assert batch.success.all()
    for row in (0, 18):
        alone = fe.solve(model, (0, 200), [2, 0], {"far": far[row]})
        np.testing.assert_array_equal(alone.final[0], batch.final[row])
    assert batch.steps.max() < 2000


def test_ordinary_flows_are_not_watched():
    spec = spec_of(fe.load("sveir"))
    assert round_off(spec.rhs, spec.states, True, {}) == {}
    spec = spec_of(equations({"S": "(1 - S)/50 - S*(1 - S - R)", "R": "1 - S - R"}))
    assert list(round_off(spec.rhs, spec.states, True, {})) == [1]
