"""Models whose infections last days and whose lives last decades."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi as fe
from fastepi.analysis.attractors import leg
from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.settings import Settings
from fastepi.analysis.attractors.stiffness import stiffness_of
from fastepi.analysis.stability.survey import Survey
from fastepi.model.inputs import bind_one
from fastepi.model.structure import Structure
from tests.analysis.stability.systems import competitors, ratio_dependent, removal

MU, N = 4e-5, 1e6
# A share p of the newborn is vaccinated.
SEIR = fe.Model.from_equations(
    {
        "S": "mu*(1 - p)*(S + E + I + R) - 0.5*S*I/N - mu*S",
        "E": "0.5*S*I/N - (0.4 + mu)*E",
        "I": "0.4*E - (0.25 + mu)*I",
        "R": "mu*p*(S + E + I + R) + 0.25*I - mu*R",
    },
    {"mu": MU, "N": N, "p": 0},
    infected=["E", "I"],
    region="S + E + I + R == N",
)


def atlas_of(model, params, y):
    return Atlas(Structure(*bind_one(model, params)), np.array(y, float)[None], Settings())


def in_logs(t, y, p):
    s, e, i, r = y
    cases, ratio = 0.5 * s / N, np.exp(i - e)
    return [
        MU * (1 - p) * N - cases * np.exp(i) - MU * s,
        cases * ratio - 0.4 - MU,
        0.4 / ratio - 0.25 - MU,
        MU * p * N + 0.25 * np.exp(i) - MU * r,
    ]


def test_no_step_passes_over_an_outbreak():
    # S falls through its threshold on day 17,000, when the infection has gained 1,046 e-foldings.
    # So these starts range from a large outbreak, through a slight one, to none.
    depths = np.array([0, 600, 1000, 1030, 1040, 1043, 1046, 1055, 1300])
    logs = np.column_stack([N - 2.0 * (depths == 0), -depths, -depths, 0 * depths])
    atlas = atlas_of(SEIR, {"p": 1}, [[N - 2, 1, 1, 0]])
    sets, coordinates = np.zeros(len(logs), int), atlas.scales.coordinates
    y = coordinates.with_logs(sets, np.where([0, 1, 1, 0], 1.0, logs), logs * [0, 1, 1, 0])
    traps = np.zeros((1, 0, 9))
    run = atlas.flow.advance_stiffly(sets, y, np.array([6e4]), 1e4, rtol=1e-6, traps=traps)
    expected = np.array(
        [
            solve_ivp(in_logs, (0, 6e4), row, "LSODA", args=(1,), rtol=1e-10, max_step=50).y[:, -1]
            for row in logs
        ]
    )
    spared = expected[:, 0] / (N * np.exp(-MU * 6e4))
    assert spared.min() < 0.3 and ((spared > 0.9) & (spared < 0.999)).any()
    assert run.final[:, 0] == pytest.approx(expected[:, 0], rel=1e-4)
    assert coordinates.logs(sets, run.final)[:, 1:3] == pytest.approx(expected[:, 1:3], rel=1e-4)
    assert run.final.sum(1) == pytest.approx(N, rel=1e-13)
    assert run.steps.max() < 500


@pytest.mark.parametrize("p", [0, 0.7])
def test_a_stiff_spiral_takes_few_steps_and_is_confirmed_by_an_explicit_method(p, monkeypatch):
    steps, integrate = {}, leg.integrate

    def counted(system, span, y, values, options, t_eval):
        run = integrate(system, span, y, values, options, t_eval)
        steps[options.method] = steps.get(options.method, 0) + run.steps.sum()
        return run

    monkeypatch.setattr(leg, "integrate", counted)
    report = fe.check_stability(SEIR, {"p": p}, n=1000)
    threshold = (0.4 + MU) * (0.25 + MU) / (0.5 * 0.4)
    assert (report.verdict, report.attractors[0].count) == ("supported", 1000)
    assert report.attractors[0].state[0] == pytest.approx(N * min(threshold, 1 - p))
    # An explicit method would need some 20,000 for each start.
    assert steps.keys() == {"Rosenbrock", "RK45"} and steps["Rosenbrock"] < 4000 * 1000


def test_the_stiff_method_carries_no_start_across_an_unstable_cycle():
    # Round (100, 100), r' = -0.5 r (r^2 - 0.04) (r^2 - 0.25): the circle r = 0.2 repels.
    growth = "-0.5*(u^2 + v^2 - 0.04)*(u^2 + v^2 - 0.25)"
    model = fe.Model.from_equations(
        {"x": f"{growth}*u - v", "y": f"{growth}*v + u", "z": "200*(x - z)"},
        {},
        definitions={"u": "x - 100", "v": "y - 100"},
    )
    radii = 0.2 * np.array([0.1, 0.999, 1.001, 2])
    result = fe.basins(model, {"x": 100 + radii, "y": [100]}, base={"z": "x"})
    kinds = [result.attractors[label].kind for label in result.labels[:, 0]]
    assert kinds == ["equilibrium", "equilibrium", "cycle", "cycle"]


def test_the_log_scale_is_only_for_equations_that_are_smooth_on_it():
    assert atlas_of(competitors(), None, [[0.1, 0.2, 0.3]]).flow.log_scale
    assert not atlas_of(ratio_dependent(), None, [[0.1, 0.2]]).flow.log_scale
    assert not atlas_of(removal(), None, [[0.5]]).flow.log_scale


@pytest.mark.parametrize(("life", "is_stiff"), [(25_000, True), (2500, False)])
def test_many_groups_take_the_stiff_route_only_where_their_dear_steps_pay(life, is_stiff):
    # With a life of 2,500 days one group would take it: 880 times stiff, at a damping of 0.07.
    model = fe.Model.from_equations(
        {
            "S[a]": "mu*(1 - S[a]) - 0.025*S[a]*sum(I)",
            "E[a]": "0.025*S[a]*sum(I) - (0.2 + mu)*E[a]",
            "I[a]": "0.2*E[a] - (1/7 + mu)*I[a]",
        },
        {"mu": 1 / life},
        indices={"a": 16},
        infected=["E", "I"],
        region="S[a] + E[a] + I[a] <= 1",
    )
    survey = Survey(Structure(*bind_one(model)), np.full((1, 1, 48), 0.25), Settings())
    survey.add_equilibria()
    assert stiffness_of(survey.atlas).stiff.tolist() == [is_stiff]
    assert survey.atlas.table["stiffness"] > 200 + 25 / survey.atlas.table["damping"]
