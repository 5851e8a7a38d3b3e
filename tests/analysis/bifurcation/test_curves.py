import json

import numpy as np
import pytest

import fastepi as fe
from tests.analysis.bifurcation.test_normal_forms import saturated_treatment
from tests.analysis.epidemics import SIR, closed

model = fe.Model.from_equations


def curves(found, kind):
    return [curve for curve in found.curves if curve.kind == kind]


def points(found):
    return {point.kind: point.values for point in found.points}


def test_the_brusselator_s_hopf_curve():
    equations = {"x": "a - (b + 1)*x + x^2*y", "y": "b*x - x^2*y"}
    found = fe.bifurcation_curves(model(equations, {"a": 1, "b": 3}), {"a": (0.5, 2), "b": (1, 4)})
    (curve,) = found.curves
    a, b = curve.values.T
    assert curve.kind == "hopf" and not found.points and (curve.coefficient < 0).all()
    assert b == pytest.approx(1 + a**2, rel=1e-9)
    assert a[[0, -1]] == pytest.approx([0.5, 3**0.5])
    assert len(found.regions) == 2
    for region in found.regions:
        is_stable = region.values[1] < 1 + region.values[0] ** 2
        assert region.description == f"1 equilibrium, {'stable' if is_stable else 'unstable'}"


def test_a_cusp():
    cusp = model({"x": "a + b*x - x^3"}, {"a": 0, "b": 1})
    found = fe.bifurcation_curves(cusp, {"a": (-1, 1), "b": (-1, 1)})
    (curve,) = found.curves
    assert 27 * curve.values[:, 0] ** 2 == pytest.approx(4 * curve.values[:, 1] ** 3, abs=1e-9)
    assert points(found) == {"cusp": pytest.approx([0, 0], abs=1e-9)}


def test_the_bogdanov_takens_normal_form():
    normal = model({"x": "y", "y": "a + b*x + x^2 - x*y"}, {"a": 0, "b": 0})
    found = fe.bifurcation_curves(normal, {"a": (-0.5, 0.5), "b": (-1, 1)})
    (fold,), (hopf,) = curves(found, "fold"), curves(found, "hopf")
    assert 4 * fold.values[:, 0] == pytest.approx(fold.values[:, 1] ** 2, abs=1e-9)
    assert hopf.values[:, 0] == pytest.approx(0, abs=1e-9)
    assert hopf.values[[0, -1], 1] == pytest.approx([-1, 0], abs=1e-7)
    assert points(found) == {"bogdanov-takens": pytest.approx([0, 0], abs=1e-7)}


def test_a_generalised_hopf_point():
    growth = {"g": "m + (c - 0.25)*(x^2 + y^2) - (x^2 + y^2)^2"}
    bautin = model({"x": "g*x - y", "y": "g*y + x"}, {"m": 0, "c": 0}, definitions=growth)
    found = fe.bifurcation_curves(bautin, {"m": (-1, 2), "c": (-1, 1)})
    assert points(found) == {"generalised-hopf": pytest.approx([0, 0.25], abs=1e-8)}


def test_a_threshold_turns_backward_where_its_fold_is_born():
    found = fe.bifurcation_curves(saturated_treatment(1), {"beta": (0.8, 2), "k": (0.2, 8)})
    assert points(found) == {"turns-backward": pytest.approx([1.5, 1.5])}
    (fold,), (threshold,) = curves(found, "fold"), curves(found, "transcritical")
    assert threshold.values[:, 0] == pytest.approx(1.5)
    assert threshold.coefficient == pytest.approx(2 * (threshold.values[:, 1] - 1.5), abs=1e-7)
    beta, k = fold.values.T  # the discriminant of (beta (1 - I) - 0.5)(1 + k I) = 1
    assert (k * (beta - 0.5) - beta) ** 2 == pytest.approx(4 * beta * k * (1.5 - beta), abs=1e-6)
    assert fold.values[0] == pytest.approx([1.5, 1.5], abs=1e-4)
    assert sorted(region.description for region in found.regions) == [
        "disease-free stable; 2 endemic equilibria, 1 stable",
        "disease-free stable; no endemic equilibrium",
        "disease-free unstable; 1 endemic equilibrium, stable",
    ]
    assert list(found.to_pandas()) == ["curve", "kind", "beta", "k", "S", "I", "coefficient"]
    assert json.loads(json.dumps(found.to_dict()))["points"][0]["kind"] == "turns-backward"
    entries = {text.get_text() for text in found.plot().get_legend().get_texts()}
    assert entries > {"fold", "transcritical, backward", "transcritical, forward", "turns backward"}


def test_treatment_with_a_capacity_also_folds_at_its_corner():
    sis = model({"I": "b*I*(1 - I) - I - min(I, c)"}, {"b": 1, "c": 0.1}, infected=["I"])
    found = fe.bifurcation_curves(sis, {"b": (1.2, 4), "c": (0.02, 0.5)})
    smooth, corner = sorted(curves(found, "fold"), key=lambda curve: curve.values[0, 0])
    b, c = smooth.values.T
    assert (b - 1) ** 2 == pytest.approx(4 * b * c)
    b, c = corner.values.T
    assert b * (1 - c) == pytest.approx(2) and corner.state[:, 0] == pytest.approx(c)
    assert np.array([smooth.values[-1], corner.values[-1]]) == pytest.approx(
        np.array([[3, 1 / 3]] * 2), rel=1e-5
    )
    assert "could not" not in found.completeness
    assert "disease-free unstable; 3 endemic equilibria, 2 stable" in [
        region.description for region in found.regions
    ]


def test_regions_of_equations_that_jump():
    removal = {"I": "b*I*(1 - I) - I - where(I > 0, r, 0)"}
    sis = model(removal, {"b": 1, "r": 0.1}, infected=["I"], region="I <= 1")
    found = fe.bifurcation_curves(sis, {"b": (1.2, 4), "r": (0.02, 0.5)})
    assert len(found.regions) == 2
    for region in found.regions:
        b, r = region.values
        endemic = "2 endemic equilibria, 1 stable" if (b - 1) ** 2 > 4 * b * r else "no endemic"
        assert region.description.startswith(f"disease-free stable; {endemic}")


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        ({"beta": (1, 2)}, "two parameters"),
        ("beta", "two parameters"),
        ({"beta": (1, 2), "β": (1, 3)}, "one parameter|Unknown"),
        ({"beta": (1, 2), "k": (1, 1)}, "two different numbers"),
    ],
)
def test_bad_ranges(spans, message):
    with pytest.raises(fe.InputError, match=message):
        fe.bifurcation_curves(saturated_treatment(1), spans)


def test_continua_have_no_curves():
    with pytest.raises(fe.AnalysisError, match="continua"):
        fe.bifurcation_curves(
            closed(SIR, region="S + I + R == 1"), {"beta": (0.01, 1), "gamma": (0.05, 0.5)}
        )
