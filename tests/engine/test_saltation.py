"""Sensitivities across sudden changes, against closed forms and differences of SciPy's runs."""

from functools import partial
from itertools import cycle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe
from tests.engine.problems import in_stages, reference, sir
from tests.lockdowns import HYSTERESIS, START, TIMES


def assert_as_differences(sol, by_scipy, values):
    for name, found in sol.sensitivity.items():
        step = 1e-5 * values[name]
        up, down = (by_scipy(**values | {name: values[name] + s}) for s in (step, -step))
        expected = (up - down) / (2 * step)
        assert_allclose(found[0], expected, atol=1e-5 * np.abs(expected).max(), err_msg=name)


def final_by(model, span, y0, names, params=None, **options):
    sol = fe.solve(model, span, y0, params, sensitivities=names, **options)
    return np.stack([sol.sensitivity[name] for name in names], axis=1)


def test_dates_in_every_form_even_where_they_coincide():
    equations = {"a": "rate", "b": "1 if t % P < 2 else 0", "c": "table*(t > U)", "d": "-d"}
    rules = [
        fe.Jump("T", {"d": "d + t"}, every="P", until=15),
        fe.Trigger("t >= U", {"a": "a + t"}),
    ]
    values = {"T": 7, "U": 7, "P": 7, "rate": 0, "table": 0}
    model = fe.Model.from_equations(equations, values, jumps=rules)
    courses = {"rate": fe.Schedule(["T", "T + 5"], [3, 1, 2]), "table": fe.Table([0, 7], [0, 4])}
    (found,) = final_by(model, (0, 15), [0] * 4, ["T", "U", "P"], courses, rtol=1e-9)
    first, second = 8 * np.exp(-8), 15 * np.exp(-1)  # a pulse at t leaves t*exp(t - 15)
    expected = [[1, 0, 0, first + second], [1, 0, -4, 0], [0, -2, 0, second]]
    assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


def test_backward_across_a_date_and_a_threshold():
    model = fe.Model.from_equations(
        {"x": "(1 if t < T else 2)*(1 if x < c else 3)"}, {"T": 2, "c": 4}
    )
    # From 10 at t = 5, x is c at t = 5 - (10 - c)/6, and ends at c - 2*(that - T) - T.
    found = final_by(model, (5, 0), [10], ["T", "c", "x"])
    assert_allclose(found.ravel(), [1, 2 / 3, 1 / 3], rtol=1e-9)


def test_entering_following_and_leaving_a_slide():
    def by_scipy(beta, cap):
        free = partial(sir, beta=beta)
        held = lambda t, y: [-0.1 * y[1], 0, 0.1 * y[1]], lambda t, y: 0.1 - beta * y[0]
        return in_stages([(free, lambda t, y: y[1] - cap), held, (free, None)], START, TIMES)[0]

    values, definitions = {"beta": 0.3, "cap": 0.07}, {"new": "(0.05 if I > cap else beta)*S*I"}
    equations = {"S": "-new", "I": "new - 0.1*I", "R": "0.1*I"}
    model = fe.Model.from_equations(equations, values, definitions=definitions, infected="I")
    sol = fe.solve(model, (0, 150), START, None, TIMES, "RK45", 1e-9, sensitivities=list(values))
    assert sol["I"][0, 3] == pytest.approx(0.07) and sol["I"][0, -1] < 0.06
    assert_as_differences(sol, by_scipy, values)


@pytest.mark.parametrize("method", ["DOP853", "Rosenbrock"])
def test_triggers_that_set_a_parameter(method):
    def by_scipy(high, usual, beta):
        def opened(rate):
            return lambda t, y: sir(t, y, rate), lambda t, y: y[1] - high

        closed = lambda t, y: sir(t, y, 0.05), lambda t, y: 0.01 - y[1]
        later = cycle([closed, opened(usual)])
        return in_stages([opened(beta), *(next(later) for _ in range(20))], START, TIMES)[0]

    values = {"high": 0.05, "usual": 0.3, "beta": 0.3}
    sol = fe.solve(
        HYSTERESIS, (0, 150), None, None, TIMES, method, 1e-9, sensitivities=list(values)
    )
    assert_as_differences(sol, by_scipy, values)


def test_what_a_jump_sets_off_moves_with_it_up_to_a_terminal_event():
    def by_scipy(T, end):
        S, I, R = reference(sir, (0, T), START).y[:, -1]
        stage = lambda t, y: sir(t, y, 0.05), lambda t, y: end - y[1]
        return in_stages([stage], [0.9 * S, I + 0.2, R], [500])[1][0][1]

    values, definitions = {"T": 2, "end": 0.12}, {"new": "(0.05 if I > 0.1 else 0.3)*S*I"}
    model = fe.Model.from_equations(
        {"S": "-new", "I": "new - 0.1*I", "R": "0.1*I"},
        values | {"stop": 1},
        definitions=definitions,
        jumps=[fe.Jump("T", {"I": "I + 0.2"}), fe.Trigger("I > 0.15", {"S": "0.9*S"})],
    )
    events = [fe.Event(text, terminal=True) for text in ("I < end", "I > stop")]
    options = {"events": events, "rtol": 1e-9, "sensitivities": list(values)}
    sol = fe.solve(model, (0, 500), START, {"stop": [1, 0.2]}, **options)
    assert_as_differences(sol, by_scipy, values)
    before = reference(sir, (0, 2), START).y[:, -1]  # the jump itself ends the second run
    assert_allclose(sol.sensitivity["T"][1], np.multiply(sir(2, before), [0.9, 1, 1]), rtol=1e-7)


def test_thresholds_that_are_met_together_and_a_state_that_dies_out():
    equations = {"x": "1 if x < a else 3", "y": "1 if x < b else 5", "I": "I - (2 if I > 0 else 0)"}
    model = fe.Model.from_equations(equations, {"a": 1, "b": 2}, infected="I")
    found = final_by(model, (0, 100), [0, 0, 1], ["a", "b", "I"], {"b": [2, 1]})
    assert_allclose(found[0], [[-2, -8 / 3, 0], [0, -4 / 3, 0], [0, 0, 0]], atol=1e-9)
    # With a = b there is a corner: either threshold may count as the first.
    assert np.allclose(found[1], found[0]) or np.allclose(found[1, :2, 1], [0, -4])
    # At I = 0 itself, any infection at all would switch the loss on.
    with pytest.warns(fe.IntegrationWarning, match="sensitivities are not defined"):
        assert np.isnan(final_by(model, (0, 100), [0, 0, 0], ["a", "b", "I"])).all()


def test_an_endless_spiral_unseen_stairs_and_an_equality_have_no_derivative():
    equations = {"x": "v", "v": "-v + (1 if x < 1 else -1)", "z": "floor(k*z) + (k == 0)"}
    model = fe.Model.from_equations(equations, {"k": 0})
    starts, params = [[1e3, 0, 1], [2, 0, 1], [1e3, 0, 1e6], [1e3, 0, 1]], {"k": [0.5, 0.5, 0.5, 0]}
    with pytest.warns(fe.IntegrationWarning):
        sol = fe.solve(model, (0, 50), starts, params, [1, 50], sensitivities="k")
    assert [status.name for status in sol.status] == ["SUCCESS"] + ["NO_DERIVATIVE"] * 3
    assert np.isnan(sol.sensitivity["k"][1:]).all()
