import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe
from tests.analysis import epidemics
from tests.analysis.epidemics import closed, model, open_sir


def assert_points(diagram, expected, tolerance=1e-8):
    assert [point.kind for point in diagram.points] == [kind for kind, _ in expected]
    found = [point.value for point in diagram.points]
    assert_allclose(found, [value for _, value in expected], rtol=0, atol=tolerance)
    assert "could not be followed" not in diagram.completeness


def test_backward_bifurcation_of_sveir():
    diagram = fe.bifurcation(fe.load("sveir", scenario="bistable"), "m", (1.0, 1.6))
    assert_points(diagram, [("fold", 1.089755), ("transcritical", 1.393824)], 5e-7)
    fold, crossing = diagram.points
    free, endemic = diagram.branches
    assert crossing.direction == "backward"
    assert (free.stable == (free.values < crossing.value)).all()
    assert (endemic.stable == (endemic["I"] > fold.state[2])).all()
    assert (endemic["I"][0], endemic.values[-1]) == (0, 1.6)
    assert json.loads(json.dumps(diagram.to_dict(), allow_nan=False))["points"][0]["kind"] == "fold"
    assert len(diagram.to_pandas()) == len(free.values) + len(endemic.values)


def test_imperfect_vaccine_is_backward_and_then_forward():
    diagram = fe.bifurcation(epidemics.imperfect_vaccine(), "sigma", (0, 1))
    assert_points(diagram, [("fold", 0.089131), ("transcritical", 0.109428)], 5e-7)
    assert diagram.points[1].direction == "backward"
    (crossing,) = fe.bifurcation(
        epidemics.imperfect_vaccine(), "sigma", (0, 1), {"phi": 0.2}
    ).points
    assert crossing.direction == "forward"


def test_forward_when_the_parameter_lowers_r0_and_ends_on_a_face():
    diagram = fe.bifurcation(fe.load("sirs-vaccination"), "p", (0, 1))
    assert_points(diagram, [("transcritical", 0.78975)])
    assert diagram.points[0].direction == "forward"
    ends = [branch.values[[0, -1]] for branch in diagram.branches]
    assert_allclose(ends, [[0, 1], [0, 0.78975]], atol=1e-8)


def test_a_range_of_many_decades_with_a_large_population():
    d = 1 / (75 * 365)
    diagram = fe.bifurcation(open_sir(A=1e7 * d, d=d), "beta", (1e-10, 1e-4))
    assert_points(diagram, [("transcritical", (0.1 + d) / 1e7)], 1e-16)
    _, endemic = diagram.branches
    assert_allclose(endemic["S"], (0.1 + d) / endemic.values, rtol=1e-7)


def test_the_total_of_a_closed_population_as_the_parameter():
    sized = model(epidemics.SIRS, epidemics.RATES | {"N": 1}, infected=["I"], region="S+I+R == N")
    diagram = fe.bifurcation(sized, "N", (0.1, 1))
    assert_points(diagram, [("transcritical", 1 / 3)])
    assert_allclose(diagram.branches[1]["I"], (diagram.branches[1].values - 1 / 3) / 6, atol=1e-9)


def test_a_short_branch_between_two_invasions():
    k = 0.001
    diagram = fe.bifurcation(epidemics.two_strains(), "b1", (1, 3), {"k": k})
    first, second = (0.5 - k * 7 / 30) / 0.3, (0.5 + 0.1 * k) / (0.3 + 0.2 * k)
    assert_points(diagram, [("transcritical", first), ("transcritical", second)])
    assert sum(bool((branch.state > 0).all(1).any()) for branch in diagram.branches) == 1


def test_hopf_point_of_predator_and_prey():
    equations = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "x*y/(1 + x) - 0.5*y"}
    diagram = fe.bifurcation(model(equations, {"K": 2}, region="x + y <= 20"), "K", (0.5, 5))
    assert_points(diagram, [("transcritical", 1), ("hopf", 3)])
    assert diagram.points[1].period == pytest.approx(2 * np.pi * np.sqrt(6))


def test_two_hopf_points_within_one_step():
    equations = {"x": "rate*(x - 1) - (y - 1)", "y": "x - 1 + rate*(y - 1)"}
    bubble = model(equations, {"p": 0}, definitions={"rate": "1e-6 - (p - 0.3)^2"})
    assert_points(fe.bifurcation(bubble, "p", (-1, 1)), [("hopf", 0.299), ("hopf", 0.301)])


def test_a_neutral_saddle_is_no_hopf_point():
    diagram = fe.bifurcation(model({"x": "y", "y": "x + p*y"}, {"p": 0}), "p", (-1, 1))
    assert_points(diagram, [])
    assert not diagram.branches[0].stable.any()


def test_a_hopf_point_at_zero_beside_a_neutral_saddle():
    oscillator = fe.Model.from_equations({"x": "v", "v": "x - x^2 + a*v"}, {"a": 0})
    (point,) = fe.bifurcation(oscillator, "a", (-1, 1)).points
    assert (point.kind, point.value, point.period) == ("hopf", 0, pytest.approx(2 * np.pi))


def test_an_isola():
    isola = model({"I": "I*(0.01 - (I - 0.5)^2 - (p - 2)^2)"}, {"p": 0}, infected=["I"])
    diagram = fe.bifurcation(isola, "p", (0, 5))
    assert_points(diagram, [("fold", 1.9), ("fold", 2.1)])
    _, loop = diagram.branches
    assert_allclose(np.hypot(loop["I"] - 0.5, loop.values - 2), 0.1)


def test_treatment_with_a_capacity_turns_at_a_corner():
    capped = model({"I": "b*I*(1 - I) - I - min(2*I, 0.1)"}, {"b": 2}, infected=["I"])
    diagram = fe.bifurcation(capped, "b", (1, 4))
    expected = [("fold", 1.2 + np.sqrt(0.44)), ("transcritical", 3), ("fold", 3 / 0.95)]
    assert_points(diagram, expected, 1e-6)
    assert len(diagram.branches) == 2


@pytest.mark.parametrize(
    "equation, kind, branches",
    [("p*x - x^3", "pitchfork", 2), ("p*x - x^2", "transcritical", 2), ("p - x^2", "fold", 1)],
)
def test_normal_forms(equation, kind, branches):
    diagram = fe.bifurcation(model({"x": equation}, {"p": 0}), "p", (-1, 1))
    assert_points(diagram, [(kind, 0)], 1e-7)
    assert len(diagram.branches) == branches


def test_imported_cases_remove_the_bifurcation():
    diagram = fe.bifurcation(
        fe.load("sirs-immigration"), "beta", (0.001, 0.01), {"a": 0.9999, "b": 1e-4}
    )
    assert_points(diagram, [])
    (branch,) = diagram.branches
    assert branch.stable.all()


def test_refusals():
    unsized = model({"S": "-b*S*I", "I": "b*S*I - I"}, {"b": 1}, infected=["I"])
    with pytest.raises(fe.AnalysisError, match="form continua"):
        fe.bifurcation(unsized, "b", (0.1, 1))
    with pytest.raises(fe.AnalysisError, match="does not give its value"):
        fe.bifurcation(closed(), "beta", (0.1, 1))
    for span in [(1, 1), (0, np.inf), (1, 2, 3)]:
        with pytest.raises(fe.InputError, match="range"):
            fe.bifurcation(open_sir(), "beta", span)


def test_a_branch_that_runs_to_infinity_adds_no_point():
    sveir = fe.load("sveir", scenario="bistable")
    diagram = fe.bifurcation(sveir, "delta0", (0, 2))
    assert [point.kind for point in diagram.points] == ["transcritical", "fold"]
    assert fe.r0(sveir, {"delta0": diagram.points[0].value}) == pytest.approx(1)


def test_competitive_exclusion_has_no_direction():
    diagram = fe.bifurcation(epidemics.two_strains(), "b1", (1, 3), {"k": 0})
    assert_points(diagram, [("transcritical", 5 / 3)] * 2)
    assert [point.direction for point in diagram.points] == [None, None]


def test_a_closed_population_takes_its_size_from_the_regions_bound():
    equations = {"S": "g*I - b*S*I", "I": "b*S*I - g*I"}
    sis = fe.Model.from_equations(equations, {"b": 1, "g": 2}, infected=["I"], region="S + I <= 50")
    (point,) = fe.bifurcation(sis, "b", (0.01, 0.1)).points
    assert (point.value, point.direction) == (pytest.approx(2 / 50), "forward")


def groups(contacts, **options):
    forces = [" + ".join(f"{c}*I{j}" for j, c in enumerate(row)) for row in contacts]
    equations = {f"S{i}": f"0.02*(1 - S{i}) - S{i}*({force})" for i, force in enumerate(forces)}
    infected = {f"I{i}": f"S{i}*({force}) - 0.5*I{i}" for i, force in enumerate(forces)}
    return fe.Model.from_equations(equations | infected, {"b": 1}, infected=[*infected], **options)


def test_only_the_first_eigenvalue_of_the_next_generation_matrix_starts_a_branch():
    assert_points(fe.bifurcation(groups([[1.2, 0.3], [0.3, "b"]]), "b", (0.2, 2)), [])
    # The other two of a ring are a complex pair, which crosses at b = 0.6.
    ring = groups([["b", 0.2, 0], [0, "b", 0.2], [0.2, 0, "b"]])
    assert_points(fe.bifurcation(ring, "b", (0.1, 0.8)), [("transcritical", 0.3)])
    # And here a double eigenvalue, which crosses at b = 0.7.
    alike = groups([["b", 0.2, 0.2], [0.2, "b", 0.2], [0.2, 0.2, "b"]])
    assert_points(fe.bifurcation(alike, "b", (0.05, 0.8)), [("transcritical", 0.1)])


def test_a_group_that_feeds_an_infected_one_starts_no_branch_from_the_disease_free_state():
    (point,) = fe.bifurcation(groups([["b", 0], [0.1, 1]]), "b", (0.2, 0.8)).points
    assert (point.value, point.state[3]) == (pytest.approx(0.5), pytest.approx(0.02))


@pytest.mark.parametrize("size", [1, 1e7])
@pytest.mark.parametrize(
    "total",
    [{"initial": {"S": "N*(1 - 1e-6)", "I": "N*1e-6"}}, {"region": "S + I + H + R + D == N"}, {}],
)
def test_a_closed_epidemic_loses_stability_at_its_threshold(size, total):
    equations = {"S": "-b*S*I/N", "I": "b*S*I/N - 0.12*I", "H": "0.02*I - 0.11*H"}
    equations |= {"R": "0.1*I + 0.1*H", "D": "0.01*H", "C": "b*S*I/N"}
    epidemic = model(equations, {"b": 1, "N": size}, infected=["I", "H"], **total)
    diagram = fe.bifurcation(epidemic, "b", (0.05, 0.5))
    assert_points(diagram, [("transcritical", 0.12)], 1e-12)
    (branch,), (continuum,) = diagram.branches, fe.equilibria(epidemic)
    assert continuum.dimension and continuum["S"] == pytest.approx(size)
    assert_allclose(branch["S"], size)
    assert (branch.stable == (branch.values < diagram.points[0].value)).all()


def test_a_range_that_starts_where_many_branches_do_has_one_point_there():
    diagram = fe.bifurcation(groups([["b", 0, 0], [0, "b", 0], [0, 0, "b"]]), "b", (0.5, 2))
    assert_points(diagram, [("transcritical", 0.5)])
    assert len(diagram.branches) == 8


def test_a_lone_state_that_underflows_starts_no_branch():
    diagram = fe.bifurcation(
        model({"I": "b*I*(1 - I) - I"}, {"b": 2}, infected=["I"]), "b", (0.2, 60)
    )
    assert_points(diagram, [("transcritical", 1)])
    assert len(diagram.branches) == 2


def test_a_negative_equilibrium_on_a_face_is_found_at_every_scale():
    equations = {"x": "x - x*y/(1 + 0.2*x) - 0.01*x^2", "y": "-y + x*y/(1 + 0.2*x) - d*y^2"}
    bazykin = fe.Model.from_equations(equations, {"d": 0.1})
    for d in (0.002, 0.008, 0.17):
        states = [point.state for point in fe.equilibria(bazykin, {"d": d})]
        assert any(state == pytest.approx([0, -1 / d]) for state in states)
