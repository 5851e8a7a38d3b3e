import numpy as np
import pytest

import fastepi as fe
from tests.analysis.epidemics import hospital_beds

model = fe.Model.from_equations


def saturated_treatment(k):
    """An SIS whose coefficients are known: at R0 = 1, a = 2(r k - beta) and b = 1 in beta."""
    new = "beta*S*I - g*I - r*I/(1 + k*I)"
    values = {"beta": 1, "g": 0.5, "r": 1, "k": k}
    return model({"S": f"-({new})", "I": new}, values, infected=["I"], region="S + I == 1")


@pytest.mark.parametrize(("k", "direction"), [(0.5, "forward"), (6, "backward")])
def test_castillo_chavez_and_song_coefficients(k, direction):
    *_, point = fe.bifurcation(saturated_treatment(k), "beta", (1, 2)).points
    assert (point.value, point.r0) == pytest.approx((1.5, 1))
    assert point.direction == direction
    assert (point.a, point.b) == pytest.approx((2 * (k - 1.5), 1))
    assert (point.v, point.w) == (pytest.approx({"S": 0, "I": 1}), pytest.approx({"S": -1, "I": 1}))


def test_b_includes_the_move_of_the_disease_free_state():
    equations = {"S": "A - b*S*I - S", "E": "b*S*I - 3*E", "I": "2*E - 4*I"}
    seir = model(equations, {"A": 1, "b": 2}, infected=["E", "I"])
    (point,) = fe.bifurcation(seir, "A", (1, 5)).points
    # The eigenvalue solves (x + 3)(x + 4) = 4 A, so it grows at 4/7 where A = 3.
    assert (point.value, point.b) == pytest.approx((3, 4 / 7))
    assert point.w == pytest.approx({"S": -2, "E": 2 / 3, "I": 1 / 3})
    assert point.a == pytest.approx(2 * (6 / 7) * 2 * -2 / 3)


def test_the_critical_r0_is_that_of_the_fold():
    # Endemic states have beta = (0.5 + 1/(1 + 6 I))/(1 - I), whose least value is the fold.
    I = np.linspace(0, 0.9, 900_001)
    least = ((0.5 + 1 / (1 + 6 * I)) / (1 - I)).min()
    diagram = fe.bifurcation(saturated_treatment(6), "beta", (1, 2))
    assert diagram.critical_r0 == pytest.approx(least / 1.5, rel=1e-9)
    assert diagram.to_dict()["critical_r0"] == diagram.critical_r0
    assert "I = 1 and its product" in repr(diagram)
    assert fe.bifurcation(saturated_treatment(6), "beta", (least + 0.01, 2)).critical_r0 is None
    assert fe.bifurcation(saturated_treatment(0.5), "beta", (1, 2)).critical_r0 is None


def test_there_is_no_critical_r0_if_r0_does_not_change():
    quadratic = model({"I": "b*I^2*(1 - I) - 0.5*I"}, {"b": 1}, infected=["I"])
    diagram = fe.bifurcation(quadratic, "b", (1, 3))
    assert [point.value for point in diagram.points] == pytest.approx([2])
    assert diagram.points[0].r0 == 0 and diagram.critical_r0 is None


def test_the_brusselator_s_lyapunov_coefficient():
    a = 1.5
    equations = {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}
    (hopf,) = fe.bifurcation(model(equations, {"a": a, "b": 3}), "b", (2, 4)).points
    assert hopf.criticality == "supercritical"
    # Kuznetsov's formula in closed form, rescaled to an eigenvector of length 1.
    assert hopf.lyapunov_coefficient == pytest.approx(-(2 + a**2) / (2 * a * (1 + 2 * a**2)))


@pytest.mark.parametrize(
    ("c", "criticality"), [(-2, "supercritical"), (3, "subcritical"), (0, "degenerate")]
)
def test_the_hopf_normal_form(c, criticality):
    equations = {"x": "x*(m + c*(x^2 + y^2)) - 4*y", "y": "y*(m + c*(x^2 + y^2)) + 4*x"}
    (hopf,) = fe.bifurcation(model(equations, {"m": 0, "c": c}), "m", (-1, 2)).points
    assert (hopf.criticality, hopf.lyapunov_coefficient) == (criticality, pytest.approx(c / 2))


def test_a_saddle_that_newton_s_method_seldom_finds_has_its_branch():
    diagram = fe.bifurcation(hospital_beds(), "b", (0.02, 0.024))
    saddles = [b for b in diagram.branches if not b.disease_free and not b.stable.any()]
    # With R = 10 mu I, SciPy's brentq on the last equation gives this root at b = 0.022.
    assert [np.interp(0.022, b.values, b["I"]) for b in saddles] == pytest.approx(
        [0.0045857], rel=1e-3
    )
