import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi as fe


def test_the_floor_of_a_stable_endemic_state():
    result = fe.persistence(fe.load("sivs"), n=40)
    assert result.floor == pytest.approx(1 / 15) and result.verdict == "supported"
    assert result.witness is None and result.starts[:, 1].min() < 1e-8
    both = fe.persistence(fe.load("sveir"), of="E + I", n=40)
    assert both.floor == pytest.approx(0.863555 + 0.412605, abs=2e-6)


@pytest.mark.parametrize(("name", "scenario"), [("sivs", "disease-free"), ("sveir", "bistable")])
def test_extinction_has_a_witness(name, scenario):
    model = fe.load(name, scenario=scenario)
    result = fe.persistence(model, n=40)
    assert result.verdict == "refuted" and result.floor == 0
    column = model.states.index("I")
    end = solve_ivp(model.rhs, (0, 300), result.witness, rtol=1e-5, atol=1e-12).y
    assert result.witness[column] > 0 and end[column, -1] < 1e-8


def test_a_slow_death_at_the_threshold_is_not_persistence():
    assert fe.persistence(fe.load("sivs", scenario="critical"), n=4).verdict != "supported"


def test_the_floor_of_a_seasonal_cycle_is_its_trough():
    model = fe.Model.from_equations(
        {"I": "beta*(1 + 0.8*cos(2*pi*t))*(1 - I)*I - gamma*I"},
        parameters={"beta": 6, "gamma": 4},
        infected=["I"],
        region="I <= 1",
        period=1,
    )
    times = np.linspace(9, 10, 2001)
    reference = solve_ivp(
        lambda t, I: 6 * (1 + 0.8 * np.cos(2 * np.pi * t)) * (1 - I) * I - 4 * I,
        (0, 10),
        [0.3],
        "DOP853",
        times,
        rtol=1e-10,
        atol=1e-12,
    )
    assert fe.persistence(model, n=20).floor == pytest.approx(reference.y.min(), rel=1e-4)


def test_imported_cases_persist_after_the_switch():
    result = fe.persistence(fe.load("sirs-immigration", scenario="imported-cases"), n=20)
    assert result.floor == pytest.approx(2.194222, abs=1e-6)


def test_a_result_converts_and_draws():
    from matplotlib.figure import Figure

    result = fe.persistence(fe.load("sivs"), n=8)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["undecided"] == 0
    assert result.to_pandas().shape == (8, 4)
    assert result.plot(Figure().subplots()).lines[0].get_ydata() == pytest.approx(1 / 15)


def test_the_quantity_must_depend_on_the_states():
    with pytest.raises(fe.InputError, match="depend on the states"):
        fe.persistence(fe.load("sivs"), of="beta")
