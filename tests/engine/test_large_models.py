"""Models too large to unroll, which take the looped form of every feature."""

import numpy as np
import pytest

import fastepi as fe
from tests.engine.problems import reference

GROUPS = 16
CONTACTS = np.random.default_rng(0).uniform(0, 2 / GROUPS, (GROUPS, GROUPS))
STATES = [f"{kind}{age}" for kind in "SEIR" for age in range(GROUPS)]
START = np.repeat([0.999, 0, 0.001, 0], GROUPS)


def seir(t, y, beta):
    S, E, I, R = y.reshape(4, GROUPS)
    cases = (beta if t < 40 else beta / 2) * S * (CONTACTS @ (I / (S + E + I + R)))
    return np.concatenate([-cases, cases - E / 5, E / 5 - I / 7, I / 7])


def test_sixty_four_states_with_every_feature(method):
    model = fe.Model.from_function(
        seir, STATES, {"beta": 0.5}, infected=STATES[GROUPS : 3 * GROUPS]
    )
    infectious = " + ".join(STATES[2 * GROUPS : 3 * GROUPS])
    times = np.linspace(0, 200, 11)
    sol = fe.solve(
        *(model, (0, 200), START, {"beta": np.linspace(0.4, 0.8, 11)}, times, method, 1e-9),
        events={"over": fe.Event(f"{infectious} < 0.01", terminal=True)},
        peaks={"all": infectious},
        integrals={"days": "I3"},
    )
    for row, beta in ((0, 0.4), (10, 0.8)):
        dense = reference(seir, (0, 200), START, args=(beta,), dense_output=True).sol
        reached = times <= sol.t_end[row]
        np.testing.assert_allclose(
            sol.y[row, reached], dense(times[reached]).T, rtol=1e-6, atol=1e-13
        )
        np.testing.assert_allclose(sol.final[row], dense(sol.t_end[row]), rtol=1e-6)
        highest = dense(np.linspace(0, 200, 20_001))[2 * GROUPS : 3 * GROUPS].sum(axis=0).max()
        assert sol.peak["all"][row] == pytest.approx(highest, rel=1e-6)
    assert sol.status[10] is fe.Status.TERMINATED
    assert sol.final[10, 2 * GROUPS : 3 * GROUPS].sum() == pytest.approx(0.01)
    np.testing.assert_allclose(
        sol.integral["days"], 7 * sol.final[:, STATES.index("R3")], rtol=1e-9
    )


def test_one_state_with_a_long_expression(method):
    terms = " + ".join(f"y/({k} + y)" for k in range(1, 300))
    sol = fe.solve(
        fe.Model.from_equations({"y": f"1 - ({terms})"}), (0, 1), [0], method=method, rtol=1e-9
    )
    expected = reference(lambda t, y: 1 - np.sum(y / (np.arange(1, 300) + y)), (0, 1), [0])
    assert sol.final[0, 0] == pytest.approx(expected.y[0, -1], rel=1e-7)
