import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi as fe
from tests.analysis.epidemics import hospital_beds

model = fe.Model.from_equations
DISC = ["-3 <= x <= 3", "-3 <= y <= 3"]


@pytest.fixture(scope="module")
def rings():
    """In polar coordinates, r' = r (m - k m^2 + c r^2 - r^4), and the angle turns at 2."""
    equations = {"x": "g*x - 2*y", "y": "g*y + 2*x"}
    growth = {"g": "m - k*m^2 + c*(x^2 + y^2) - (x^2 + y^2)^2"}
    return model(equations, {"m": 0, "k": 0, "c": 2}, definitions=growth, region=DISC)


def test_a_subcritical_branch_folds_and_turns_stable(rings):
    diagram = fe.bifurcation(rings, "m", (-2, 1), cycles=True)
    fold, hopf = diagram.points
    assert (fold.kind, hopf.criticality) == ("cycle-fold", "subcritical")
    assert (fold.value, fold.period) == pytest.approx((-1, np.pi), rel=1e-7)
    (branch,) = diagram.cycles
    least, radius = branch["x"]
    assert least == pytest.approx(-radius, abs=1e-7)
    assert radius**4 - 2 * radius**2 == pytest.approx(branch.values, abs=1e-6)
    apart = np.abs(radius - 1) > 1e-3
    assert (branch.stable == (radius > 1))[apart].all()
    exponents = 4 * radius**2 * (1 - radius**2) * np.pi
    assert branch.multipliers[1:, 0] == pytest.approx(np.exp(exponents[1:]), abs=1e-5)
    table = diagram.to_pandas().dropna()
    assert table["x"].to_numpy() == pytest.approx(-table["least x"].to_numpy(), abs=1e-7)
    assert json.loads(json.dumps(diagram.to_dict()))["cycles"][0]["period"][0] == pytest.approx(
        np.pi
    )


def test_a_branch_that_joins_two_hopf_points_is_followed_once(rings):
    diagram = fe.bifurcation(rings, "m", (-0.5, 1.5), {"k": 1, "c": -1}, cycles=True)
    (branch,) = diagram.cycles
    assert branch.values[[0, -1]] == pytest.approx([0, 1], abs=1e-9)
    assert branch.stable[1:-1].all() and "could not" not in diagram.completeness


def test_cycles_with_no_hopf_point_in_the_range(rings):
    diagram = fe.bifurcation(rings, "m", (-1.5, -0.2), cycles=True)
    (branch,) = diagram.cycles
    assert [point.kind for point in diagram.points] == ["cycle-fold"]
    assert sorted(branch["y"][1][[0, -1]] ** 2) == pytest.approx([1 - 0.8**0.5, 1 + 0.8**0.5])


def test_hospital_beds_have_a_stable_and_an_unstable_cycle():
    beds = hospital_beds()
    diagram = fe.bifurcation(beds, "b", (0.02, 0.024), cycles=True)
    assert [point.kind for point in diagram.points] == ["cycle-fold", "hopf", "infinite-period"]
    (branch,) = diagram.cycles
    stable = branch.stable
    columns = branch.period, *branch["I"]
    at_present = [np.interp(0.022, branch.values[stable], x[stable]) for x in columns]
    assert at_present == pytest.approx([85.618, 0.008238, 0.084162], rel=2e-3)  # from SciPy
    row = np.flatnonzero(~stable)[len(stable) // 3]

    def rhs(t, y):
        return beds.rhs(t, y, {"b": branch.values[row]})

    lap = solve_ivp(rhs, (0, branch.period[row]), branch.state[row], "DOP853", rtol=1e-10, atol=0)
    assert lap.y[:, -1] == pytest.approx(branch.state[row], rel=1e-6)
    assert abs(branch.multipliers[row, 0]) > 1


def test_a_period_doubling_and_the_doubled_branch():
    # (u, v) turns half a turn in each lap of the unit circle, and one direction of it grows at m.
    turning = {"p": "(m + 1)/2", "q": "(m - 1)/2 - (u^2 + v^2)"}
    equations = {
        "x": "x*(1 - x^2 - y^2) - y",
        "y": "y*(1 - x^2 - y^2) + x",
        "u": "q*u + p*(x*u + y*v) - v/2",
        "v": "q*v + p*(y*u - x*v) + u/2",
    }
    region = [*DISC, "-1 <= u <= 1", "-1 <= v <= 1"]
    band = model(equations, {"m": 0}, definitions=turning, region=region)
    diagram = fe.bifurcation(band, "m", (-0.2, 0.3), cycles=True)
    (doubling,) = [point for point in diagram.points if point.kind == "period-doubling"]
    assert (doubling.value, doubling.period) == pytest.approx((0, 2 * np.pi), abs=1e-6)
    (doubled,) = [branch for branch in diagram.cycles if branch.period[0] > 10]
    assert doubled.period == pytest.approx(4 * np.pi) and doubled.stable[1:].all()
    assert doubled["u"][1] ** 2 == pytest.approx(doubled.values, abs=1e-6)


PREDATION = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(x/(1 + x) - 0.3)"}


def test_deep_troughs_need_no_infected_states():
    diagram = fe.bifurcation(model(PREDATION, {"K": 2}), "K", (15, 16), cycles=True)
    (branch,) = diagram.cycles  # which is unique and stable (Cheng, SIAM J. Math. Anal. 12, 1981)
    assert branch.values[[0, -1]] == pytest.approx([15, 16]) and branch.stable.all()
    assert not diagram.points and 0 < branch["x"][0].max() < 1e-15


def test_neutral_cycles_are_not_called_stable():
    volterra = model({"x": "x*(a - y)", "y": "y*(x - 1)"}, {"a": 1})
    diagram = fe.bifurcation(volterra, "a", (1, 1.2), cycles=True)
    assert not diagram.cycles and "neutral cycles" in diagram.completeness


def test_a_branch_ends_where_a_strain_dies_out():
    # J invades the circle of radius sqrt(m) once m > 1, and its mean is then m - 1.
    equations = {"x": "g*x - y", "y": "g*y + x", "J": "J*(x^2 + y^2 - 1 - J + 3*x)"}
    region = [*DISC, "0 <= J <= 9"]
    strain = model(equations, {"m": 1}, definitions={"g": "m - x^2 - y^2"}, region=region)
    diagram = fe.bifurcation(strain, "m", (0.8, 1.5), cycles=True)
    (point,) = diagram.points
    assert (point.kind, point.value) == ("cycle-branching", pytest.approx(1))
    (branch,) = [branch for branch in diagram.cycles if branch["J"][1].any()]
    least, largest = branch["J"]
    assert ((least < branch.values - 1) & (branch.values - 1 < largest)).all()
    assert (
        branch.values[0] == pytest.approx(1, abs=1e-4) and "could not" not in diagram.completeness
    )
