import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi as fe
from fastepi.formats.catalog import catalog_names
from fastepi.model.inputs import bind_one
from fastepi.model.region import Region
from tests.published import CASES, IMPORTED_CASES, IMPORTED_CASES_LIMIT, RHS


def test_the_catalog_lists_its_models():
    assert catalog_names() == sorted([*RHS, "seir-age"])
    with pytest.raises(fe.InputError, match="Did you mean 'sveir'"):
        fe.load("svier")
    with pytest.raises(fe.InputError, match="Did you mean 'endemic'"):
        fe.load("sveir", "endemik")


@pytest.mark.parametrize("name", RHS)
def test_equations_and_jacobian_against_the_typed_model(name):
    model, rng = fe.load(name), np.random.default_rng(0)
    values = {key: rng.uniform(0.1, 1) for key in model.parameters}
    y = rng.uniform(0.1, 2, len(model.states))
    np.testing.assert_allclose(model.rhs(0, y, values), RHS[name](0, y, values), atol=1e-14)
    steps = 1e-6 * np.eye(len(y))
    slopes = [(RHS[name](0, y + h, values) - RHS[name](0, y - h, values)) / 2e-6 for h in steps]
    np.testing.assert_allclose(model.jacobian(0, y, values), np.transpose(slopes), atol=1e-8)


@pytest.mark.parametrize("name", RHS)
def test_every_scenario_against_scipy(name):
    for scenario in set(fe.load(name).scenarios) - {"imported-cases"}:
        model = fe.load(name, scenario)
        y0, times = list(model.initial.values()), [1, 10, 40]
        assert Region(*bind_one(model)).contains(np.array(y0))
        options = {"t_eval": times, "rtol": 1e-10, "atol": 1e-30}
        expected = solve_ivp(RHS[name], (0, 40), y0, "DOP853", args=[model.parameters], **options)
        found = fe.solve(model, (0, 40), t_eval=times, rtol=1e-9, method="RK45")
        np.testing.assert_allclose(found.y[0], expected.y.T, rtol=1e-6, err_msg=scenario)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_scenarios_have_the_papers_values_and_limits(case):
    model = fe.load(case.model, case.scenario)
    assert model.parameters == case.parameters
    final = fe.solve(model, (0, 3000), t_eval=[3000], rtol=1e-9, method="RK45").final[0]
    np.testing.assert_allclose(final, case.equilibrium, atol=5e-3 if case.r0 == 1 else 1e-6)


def test_imported_cases():
    model = fe.load("sirs-immigration", "imported-cases")
    found = fe.solve(model, (0, 3000), t_eval=[*IMPORTED_CASES, 3000], rtol=1e-9, method="RK45")
    np.testing.assert_allclose(
        found.y[0], [*IMPORTED_CASES.values(), IMPORTED_CASES_LIMIT], atol=1e-6
    )


def test_incidence_and_treatment_can_be_replaced():
    model = fe.load(
        "sveir",
        definitions={"f": "beta*S*I/(1 + a*S + b*I)", "g": "r*arctan(I)"},
        parameters={"beta": 6, "b": 3, "r": 4},
    )
    np.testing.assert_allclose(model.rhs(0, [1, 0, 1, 0, 0])[[1, 3]], [1, 0.5 + np.pi])
