"""Sensitivities of smooth equations against closed forms, and what is refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe

# I decays at a rate that falls to zero at t = 1/a, and then grows. Nothing reads "unused".
TROUGH = fe.Model.from_equations(
    {"S": "-k*S", "I": "rate*I"},
    {"k": 0.1, "g": 100, "a": 0.1, "N": 1000, "unused": 1},
    definitions={"rate": "g*(a*t - 1)"},
    infected=["I"],
    initial={"S": "N - I", "I": 2},
)
NAMES = ["g", "N", "I"]
T = np.linspace(0, 20, 9)


def solve(y0=None, params=None, method="RK45", times=T):
    return fe.solve(TROUGH, (0, 20), y0, params, times, method, 1e-9, sensitivities=NAMES)


@pytest.mark.parametrize("method", ["RK45", "Rosenbrock", "Taylor"])
def test_relative_accuracy_in_a_deep_trough_and_at_zero(method):
    shape = 0.05 * T**2 - T
    by = solve({"I": [2, 0]}, method=method).sensitivity
    assert by["g"].shape == (2, len(T), 2)
    assert_allclose(by["g"][0, :-1, 1], (2 * shape * np.exp(100 * shape))[:-1], rtol=1e-5)
    assert_allclose(by["I"][..., 1], [np.exp(100 * shape)] * 2, rtol=1e-5)  # down to 1e-217
    assert_allclose(by["N"][..., 0], [np.exp(-0.1 * T)] * 2, rtol=1e-7)
    assert not by["g"][1].any() and not by["N"][..., 1].any()


def test_a_start_follows_the_initial_values_unless_it_is_given():
    def first(y0):
        by = solve(y0).sensitivity
        return by["N"][0, 0].tolist(), by["I"][0, 0].tolist()

    assert first(None) == ([1, 0], [-1, 1])
    assert first({"I": 5}) == ([1, 0], [0, 1])
    assert first({"S": 5}) == first([5, 5]) == ([0, 0], [0, 1])


def test_a_tangent_that_underflows_alone_may_not_grow_back():
    with pytest.warns(fe.IntegrationWarning, match="below the range"):
        sol = solve({"I": 0}, {"g": 200, "a": [0.1, 0]})
    assert list(sol.status) == [fe.Status.UNDERFLOW, fe.Status.SUCCESS]
    assert np.isnan(sol.sensitivity["I"][0, -1]).all()
    assert abs(sol.sensitivity["I"][1, -1, 1]) < 1e-280


def test_final_values_beside_integrals_with_an_explicit_atol():
    options = {"sensitivities": ["k", "unused"], "integrals": "S", "atol": 1e-9, "rtol": 1e-9}
    sol = fe.solve(TROUGH, (0, 5), [10, 0], {"k": [0.1, 0.2]}, **options)
    k = np.array([0.1, 0.2])
    assert_allclose(sol.sensitivity["k"], np.c_[-50 * np.exp(-5 * k), [0, 0]], rtol=1e-7)
    assert_allclose(sol.integral["S"], 10 * (1 - np.exp(-5 * k)) / k, rtol=1e-7)
    assert not sol.sensitivity["unused"].any()


def test_roots_at_zero():
    equations = {"I": "b*I/(1 + sqrt(I))", "J": "-J^p", "R": "sqrt(J)"}
    model = fe.Model.from_equations(equations, {"b": 0.5, "p": 0.8}, infected=["I", "J"])
    by = fe.solve(model, (0, 2), [0, 0, 0], sensitivities=["I", "p"]).sensitivity
    assert_allclose(by["I"], [[np.e, 0, 0]], rtol=1e-5)
    assert not by["p"].any()


def test_a_stiff_system_too_large_to_unroll():
    rates = np.logspace(0, 6, 7)
    equations = {f"x{i}": f"{rate}*(a*exp(-t) - x{i}) - x{i}" for i, rate in enumerate(rates)}
    model = fe.Model.from_equations(equations | {"y": "x0*x6"}, {"a": 2})
    sol = fe.solve(model, (0, 3), [2] * 7 + [0], method="Rosenbrock", sensitivities=["a", "x0"])
    slow = np.exp(-3) - np.exp(-6)
    by_a = 2 * ((1 - np.exp(-6)) - (1 - np.exp(-9)) / 3)
    assert_allclose(sol.sensitivity["a"][0, [0, 6, 7]], [slow, np.exp(-3), by_a], rtol=1e-5)
    assert_allclose(sol.sensitivity["x0"][0, 7], 2 * (1 - np.exp(-9)) / 3, rtol=1e-5)
    assert sol.steps[0] < 1000


@pytest.mark.parametrize(
    ("names", "params", "message"),
    [
        ("K", None, "Did you mean 'k'"),
        ([0.3], None, "takes names"),
        ("k", {"k": fe.Table([0, 1], [1, 2])}, "k follows a schedule or a table"),
        ("rate", None, "is a definition"),
    ],
)
def test_wrong_names(names, params, message):
    with pytest.raises(fe.InputError, match=message):
        fe.solve(TROUGH, (0, 1), params=params, sensitivities=names)


def test_a_function_that_writes_to_its_state_is_refused():
    def rates(t, y, k):
        if t > 5:
            y[0] = 2 * y[0]
        return [-k * y[0]]

    model = fe.Model.from_function(rates, ["x"], {"k": 1})
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.solve(model, (0, 1), [1], sensitivities="k")
