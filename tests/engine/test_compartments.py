"""Deep troughs, extinction and non-negativity, with the default tolerances."""

import numpy as np
import pytest
from scipy.stats import poisson

import fastepi as fe
from fastepi import Status
from tests.engine.problems import SIR, equations, reference

BIRTHS = {"S": "m*(1 - S) - 1.5*S*I", "I": "1.5*S*I - (0.5 + m)*I"}
TROUGH = equations(BIRTHS, parameters={"m": 2e-4}, infected=["I"])


@pytest.mark.parametrize("infected", [["I"], None])
def test_an_infection_returns_from_1e_minus_146(method, infected):
    model = equations(BIRTHS, parameters={"m": 2e-4}, infected=infected)
    sol = fe.solve(model, (0, 6000), [0.999, 0.001], method=method, rtol=1e-8)
    np.testing.assert_allclose(sol.final[0], [0.260220, 6.5866e-14], rtol=1e-4)


def test_the_trough_and_the_second_peak_at_default_settings():
    second = "I*(t > 1000)"
    sol = fe.solve(TROUGH, (0, 6000), [0.999, 0.001], minima="I", peaks=second)
    assert np.log10(sol.minimum["I"][0]) == pytest.approx(-145.8, abs=0.05)
    assert sol.peak[second][0] == pytest.approx(0.048963, rel=1e-4)
    assert sol.peak_time[second][0] == pytest.approx(3680.5, abs=0.1)
    np.testing.assert_allclose(sol.final[0], [0.260220, 6.5866e-14], rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "RK45", "DOP853", "Rosenbrock"])
def test_a_return_from_beyond_the_range_of_a_double_is_flagged(method):
    with pytest.warns(fe.IntegrationWarning, match="grew back"):
        sol = fe.solve(TROUGH, (0, 60_000), [0.999, 0.001], {"m": [2e-5, 2e-4]}, method=method)
    assert list(sol.status) == [Status.UNDERFLOW, Status.SUCCESS]
    assert np.isnan(sol.final[0]).all()


def test_a_start_beyond_the_range_is_flagged_if_it_grows(method):
    with pytest.warns(fe.IntegrationWarning):
        sol = fe.solve(SIR, (0, 5000), [1, 1e-320, 0], {"beta": [0.3, 0.05]}, method=method)
    assert list(sol.status) == [Status.UNDERFLOW, Status.SUCCESS]


def test_each_strain_keeps_its_own_accuracy():
    model = equations(
        {
            "S": "0.01*(1 - S) - (0.6*I1 + b*I2)*S",
            "E1": "0.6*S*I1 - E1",
            "I1": "E1 - 0.3*I1",
            "E2": "b*S*I2 - E2",
            "I2": "E2 - 0.3*I2",
        },
        parameters={"b": fe.Schedule([1500], [0.1, 2.0])},
        infected=["E1", "I1", "E2", "I2"],
    )

    def in_logarithms(t, u, b):
        S, E1, I1, _, I2 = np.exp(u)
        return [
            0.01 * (1 - S) / S - 0.6 * I1 - b * I2,
            0.6 * S * I1 / E1 - 1,
            E1 / I1 - 0.3,
            b * S * np.exp(u[4] - u[3]) - 1,
            np.exp(u[3] - u[4]) - 0.3,
        ]

    y0 = [0.9, 0.01, 0.01, 0.01, 0.01]
    middle = reference(in_logarithms, (0, 1500), np.log(y0), args=(0.1,)).y[:, -1]
    end = reference(in_logarithms, (1500, 2400), middle, args=(2.0,)).y[:, -1]
    assert middle[4] < np.log(1e-140)
    sol = fe.solve(model, (0, 2400), y0, t_eval=[1500, 2400], rtol=1e-9)
    np.testing.assert_allclose(sol.y[0], np.exp([middle, end]), rtol=1e-5)


def test_decay_out_of_range_is_zero_and_costs_no_more_steps():
    far, farther = (
        fe.solve(SIR, (0, end), [0.99, 0.01, 0], t_eval=[0.99 * end]) for end in (1e6, 1e12)
    )
    for sol in (far, farther):
        assert sol.success[0]
        assert sol.final[0, 1] == sol["I"][0, 0] == 0
        assert sol.final[0, 0] == pytest.approx(0.0587974, rel=1e-4)
    assert farther.steps[0] < far.steps[0] + 100


def test_an_import_reseeds_an_infection_that_was_out_of_range(method):
    model = equations({"I": "(t > 1000)*0.01 - I"}, infected=["I"])
    sol = fe.solve(model, (0, 1002), [1], method=method)
    assert sol.final[0, 0] == pytest.approx(0.01 * (1 - np.exp(-2)), rel=1e-5)


@pytest.mark.parametrize("infected", [["I"], None])
def test_a_power_law_empties_a_compartment_and_leaves_it_empty(method, infected):
    model = equations(
        {"S": "-cases", "I": "cases - 0.001*I", "R": "0.001*I"},
        definitions={"cases": "0.001*S^0.9*I^0.7"},
        infected=infected,
    )
    sol = fe.solve(model, (0, 1000), [99, 1, 0], t_eval=np.linspace(0, 1000, 201), method=method)
    np.testing.assert_allclose(sol.final[0], [0, 43.05837, 56.94163], rtol=1e-5, atol=1e-11)
    assert sol["S"].min() >= 0


@pytest.mark.parametrize(
    ("rate", "start", "half_way"), [("-sqrt(I)", 4, 1), ("-(2500 if I > 0 else 0)", 1e4, 5e3)]
)
def test_an_infection_dies_out_in_finite_time(method, rate, start, half_way):
    sol = fe.solve(
        equations({"I": rate}, infected=["I"]), (0, 9), [start], t_eval=[2, 5, 9], method=method
    )
    np.testing.assert_allclose(sol["I"][0], [half_way, 0, 0], rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("t0", [0, 2020])
def test_a_long_chain_of_stages_starts_from_zero(method, t0):
    names = [f"E{k}" for k in range(20)]
    inflows = ["0", *names]
    model = equations(
        {name: f"{inflows[k]} - {name}" for k, name in enumerate(names)}, infected=names
    )
    sol = fe.solve(model, (t0, t0 + 3), np.eye(20)[0], method=method)
    np.testing.assert_allclose(sol.final[0], poisson.pmf(range(20), 3), rtol=1e-4)


@pytest.mark.parametrize("atol", [None, 1e-3])
def test_no_compartment_comes_back_negative(method, atol):
    betas = np.geomspace(0.01, 1000, 50)
    times = np.linspace(0, 500, 101)
    sol = fe.solve(SIR, (0, 500), [0.99, 0.01, 0], {"beta": betas}, times, method, 1e-3, atol)
    assert sol.success.all()
    assert sol.y.min() >= 0


def test_equations_that_drive_a_compartment_below_zero_are_reported(method):
    model = equations({"S": "-v", "I": "-I"}, parameters={"v": 1}, infected=["I"])
    with pytest.warns(fe.IntegrationWarning, match="below zero"):
        sol = fe.solve(model, (0, 10), [5, 1], {"v": [1, 0.25]}, method=method)
    assert list(sol.status) == [Status.NEGATIVE, Status.SUCCESS]
    assert sol.t_end[0] == pytest.approx(5, abs=1e-3)


def test_an_explicit_atol_lets_small_values_go(method):
    loose, default = (
        fe.solve(SIR, (0, 2000), [0.99, 0.01, 0], method=method, atol=atol) for atol in (1e-9, None)
    )
    assert loose.steps[0] < default.steps[0] * 0.7


def test_a_zero_atol_works_with_a_state_that_starts_at_zero(method):
    sol = fe.solve(SIR, (0, 200), [0.99, 0.01, 0], method=method, rtol=1e-9, atol=0, peaks="I")
    assert sol.peak["I"][0] == pytest.approx(0.30381268, abs=1e-8)
    assert sol.peak_time["I"][0] == pytest.approx(26.632580, abs=1e-5)
    assert sol.final[0, 0] == pytest.approx(0.05879745, abs=1e-8)


@pytest.mark.parametrize(
    "force", ["1 - exp(-3*I)", "log(1 + 3*I)", "1 - (1 + 2*I)^-1.5", "1 - exp(-1)^(3*I)"]
)
def test_incidence_that_would_round_to_zero_still_grows(force):
    sol = fe.solve(equations({"I": f"({force}) - I"}, infected=["I"]), (0, 10), [1e-100], rtol=1e-9)
    np.testing.assert_allclose(sol.final[0, 0], 1e-100 * np.exp(20), rtol=1e-6)


def test_a_guarded_root_does_not_make_a_state_non_negative():
    sol = fe.solve(
        equations({"x": "-1", "y": "sqrt(x) if x > 0 else 0"}), (0, 3), [1, 0], rtol=1e-9
    )
    np.testing.assert_allclose(sol.final[0], [-2, 2 / 3], rtol=1e-6)


def test_an_infected_compartment_driven_below_zero_is_reported(method):
    model = equations({"S": "-S", "B": "S/1e5 - B/3 - 5"}, infected=["B"])
    with pytest.warns(fe.IntegrationWarning, match="below zero"):
        sol = fe.solve(model, (0, 100), [1e5, 100], method=method)
    assert sol.steps[0] < 1000
