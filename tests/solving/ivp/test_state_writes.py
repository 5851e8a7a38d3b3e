"""Writes to y are solved as SciPy solves them, or refused."""

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose

import fastepi as fe
from tests.solving.ivp.problems import START, TIGHT, sir


def by_mask(y):
    y[y < 0] = 0


def by_item(y):
    y[0] = max(0, y[0])


def by_test(y):
    if np.any(y < 0):
        for i in range(len(y)):
            if not y[i] > 0:
                y[i] = 0


def by_product(y):
    y *= y > 0


def by_view(y):
    view = np.asarray(y).reshape(2, 1)[:1]
    np.maximum(view, 0, out=view)


def by_reflection(y):
    y[np.isnan(y)] = 0
    np.abs(y, out=y)


def drained(clamp):
    """A stock of 1 that is drained until t = 2 and then filled, and its integral."""

    def fun(t, y):
        clamp(y)
        return [-1 if t < 2 else 1, y[0]]

    return fun


@pytest.mark.parametrize(
    "clamp",
    [
        by_mask,
        by_item,
        by_test,
        by_product,
        by_view,
        by_reflection,
        lambda y: np.clip(y, 0, 9, out=y),
    ],
)
def test_a_clamp_holds_the_state(clamp):
    result = fe.solve_ivp(drained(clamp), (0, 4), [1, 0], t_eval=[0.5, 1.5, 4], **TIGHT)
    assert_allclose(result.y, [[0.5, 0, 2], [0.375, 0.5, 2.5]], atol=1e-7)


@pytest.mark.parametrize("method", ["RK45", "Radau", "LSODA"])
def test_a_clamp_means_what_it_does_to_scipys_method(method):
    call, options = (drained(by_mask), (0, 4), [1.0, -3.0], method), {"dense_output": True} | TIGHT
    ours, theirs = fe.solve_ivp(*call, **options), scipy.integrate.solve_ivp(*call, **options)
    assert_allclose(ours.sol([0.5, 3, 4]), theirs.sol([0.5, 3, 4]), atol=1e-6)


def test_a_clamp_with_default_tolerances_events_and_falling_time():
    result = fe.solve_ivp(drained(by_mask), (0, 4), [1, 0])
    assert result.y.min() == 0
    assert_allclose(result.y[:, -1], [2, 2.5], rtol=5e-3)
    empty = fe.Event(lambda t, y: y[0], terminal=True)
    assert fe.solve_ivp(drained(by_mask), (0, 4), [1, 0], events=empty).t[-1] == pytest.approx(
        1, 5e-3
    )
    back = fe.solve_ivp(drained(by_item), (4, 0), [1, 0], **TIGHT)
    assert_allclose(back.y[:, -1], [2, -2.5], atol=1e-6)


def test_a_ceiling_for_each_trajectory():
    def fun(t, y, beds):
        y[0] = min(y[0], beds)
        return [1 if t < 3 else -1]

    args = (fe.PerTrajectory([1, 2, 5]),)
    result = fe.solve_ivp(fun, (0, 4), [0], "RK45", [2.5, 4], True, args=args, **TIGHT)
    assert_allclose(result.y[:, 0], [[1, 0], [2, 1], [2.5, 2]], atol=1e-6)
    assert result.sol[1](2.9) == 2


def dies_out(t, y):
    S, I = y
    if I < 1e-4:
        y[1] = 0
    return [0.0005 * (1 - S) - 0.3 * S * I, 0.3 * S * I - 0.1 * I]


def test_extinction_is_for_good():
    call = dies_out, (0, 2000), START
    ours, theirs = fe.solve_ivp(*call, **TIGHT), scipy.integrate.solve_ivp(*call, **TIGHT)
    assert ours.y[1, -1] == 0
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], atol=1e-4)


def test_less_than_one_person_is_nobody():
    def fun(t, y):
        y[y < 1] = 0
        new = 0.3 * y[0] * y[1] / y.sum()
        return [-new, new - 0.1 * y[1], 0.1 * y[1]]

    def with_latency(t, y):
        y[y < 1] = 0
        return [-3e-7 * y[0] * y[2], 3e-7 * y[0] * y[2] - 0.2 * y[1], 0.2 * y[1] - 0.1 * y[2]]

    call = fun, (0, 400), [1e6, 20, 0]
    ours, theirs = fe.solve_ivp(*call, rtol=1e-6), scipy.integrate.solve_ivp(*call, rtol=1e-6)
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-3)
    with pytest.raises(fe.ModelError, match="writing to y"):  # the steps decide if E ever fills
        fe.solve_ivp(with_latency, (0, 400), [1e6, 0, 2])


def test_tiny_values_that_are_flushed_to_zero():
    def fun(t, y, level):
        rates = [-0.3 * y[0] * y[1], 0.3 * y[0] * y[1] - 0.1 * y[1], 0.1 * y[1]]
        y[abs(y) < level] = 0
        return rates

    call, options = (fun, (0, 900), [*START, 0]), {"args": (1e-10,)} | TIGHT
    ours, theirs = fe.solve_ivp(*call, **options), scipy.integrate.solve_ivp(*call, **options)
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-7)
    with pytest.warns(UserWarning, match="goes on as its equation says"):
        model = fe.Model.from_function(
            lambda t, y: fun(t, y, 1e-10), ["S", "I", "R"], infected=["I"], region="S + I + R == 1"
        )
        assert fe.r0(model) == pytest.approx(3)


def late(write):
    def fun(t, y):
        if t > 50 and y[1] < 1e-3:
            write(y)
        return sir(y)

    return fun


def halve(y):
    y /= 2


WRITES = [
    lambda y: y.__setitem__(1, 0),
    lambda y: y[1:].fill(0),
    lambda y: np.multiply(y, 0.5, out=y),
    lambda y: np.put(y, 1, 0),
    halve,
]


@pytest.mark.parametrize("write", WRITES)
def test_any_other_write_is_refused_if_it_acts(write):
    with pytest.raises(fe.ModelError, match=r"writing to y, near t = 1\d\d.*fe\.Trigger"):
        fe.solve_ivp(late(write), (0, 300), START)


def test_a_write_that_never_acts_is_solved():
    call = late(halve), (0, 90), START
    ours, theirs = fe.solve_ivp(*call, **TIGHT), scipy.integrate.solve_ivp(*call, **TIGHT)
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-7)


def test_brief_resetting_and_trapping_writes_are_refused():
    def pulse(t, y):
        if 50 < t < 50.01:
            y[0] = 0.1
        return sir(y)

    def reset(t, y):
        y[y > 2] = 1
        return y

    def trap(t, y):
        y[y < 0.5] = 0
        return [0, 1]

    for fun in (pulse, reset, trap):
        with pytest.raises(fe.ModelError, match="writing to y"):
            fe.solve_ivp(fun, (0, 100), START)


def test_a_write_wherever_else_a_function_is_taken():
    fun = late(WRITES[0])
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.solve_ivp(lambda t, y: sir(y), (0, 300), START, events=lambda t, y: fun(t, y)[0] + 1)
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.odeint(fun, START, [0, 300], tfirst=True)
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.solve(fe.Model.from_function(fun, ["S", "I"]), (0, 300), START)
    model = fe.Model.from_function(lambda t, y: sir(y), ["S", "I"])
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.solve(model, (0, 300), START, events=lambda t, y: fun(t, y)[0] + 1)
    with pytest.warns(UserWarning, match="not the state"):
        ours = fe.solve_ivp(fun, (0, 300), START, "LSODA", **TIGHT)
    theirs = scipy.integrate.solve_ivp(fun, (0, 300), START, "LSODA", **TIGHT)
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-5)


def normalising(t, y):
    y /= y.sum()
    return [*sir(y), 0.1 * y[1]]


def test_what_the_first_call_writes_is_the_start():
    call = normalising, (0, 50), [999.0, 1, 0]
    ours, theirs = fe.solve_ivp(*call, **TIGHT), scipy.integrate.solve_ivp(*call, **TIGHT)
    assert_allclose(ours.y[:, -1], theirs.y[:, -1], rtol=1e-7)
    call = normalising, [999.0, 1, 0], [0, 50]
    assert_allclose(fe.odeint(*call, tfirst=True), scipy.integrate.odeint(*call, tfirst=True), 1e-5)


def test_models_of_functions_that_write():
    def clamped(t, y, beta, gamma):
        np.clip(y, 0, 1, out=y)
        return [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1], gamma * y[1]]

    def copied(t, y, beta, gamma):
        return clamped(t, y.copy(), beta, gamma)

    rest = ["S", "I", "R"], {"beta": 0.3, "gamma": 0.1}
    models = [fe.Model.from_function(fun, *rest) for fun in (clamped, copied)]
    assert models[0].equations == models[1].equations
    stock = fe.Model.from_function(drained(by_mask), ["x", "area"])
    assert_allclose(fe.solve(stock, (0, 4), [1, 0], **TIGHT).final[0], [2, 2.5], rtol=1e-6)
    with pytest.warns(UserWarning, match="give a start"):
        fe.Model.from_function(normalising, rest[0])
    leaking = fe.Model.from_function(lambda t, y: [*normalising(t, y)[:2], 0], rest[0])
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.solve(leaking, (0, 50), [*START, 0])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_model_runs_until_its_write_acts(tmp_path):
    def fun(t, y, day):
        rates = sir(y)
        if t > day:
            y[1] /= 2
        return rates

    model = fe.Model.from_function(fun, ["S", "I"], {"day": 90}, infected=["I"], initial=START)
    theirs = scipy.integrate.solve_ivp(fun, (0, 80), START, args=(90,), **TIGHT).y[:, -1]
    solution = fe.solve(model, (0, 80), integrals="I", peaks="-S", **TIGHT)
    assert_allclose(solution.final[0], theirs, rtol=1e-7)
    assert_allclose(solution.integral["I"], 10 * (1 - theirs.sum()), rtol=1e-7)
    assert_allclose(solution.peak["-S"], -theirs[0], rtol=1e-7)
    for day in ([90, 70], fe.Schedule([70], [90, 0])):
        with pytest.raises(fe.ModelError, match="writing to y, near t = 70"):
            fe.solve(model, (0, 80), params={"day": day})
    with pytest.raises(fe.ModelError, match="writing to y"):
        fe.sweep(model, {"day": [90, 70]}, (0, 80), store=tmp_path, piece_size=1)
    with pytest.warns(UserWarning, match="which an analysis leaves out"):
        assert fe.r0(model) == pytest.approx(3)
    with pytest.warns(UserWarning, match="which a model file leaves out"):
        model.to_toml()
    with pytest.warns(UserWarning, match="which to_dict leaves out"):
        model.to_dict()


def test_less_than_one_person_is_nobody_in_a_model():
    def fun(t, y, beta):
        y[y < 1] = 0
        new = beta * y[0] * y[1] / y.sum()
        return [-new, new - 0.1 * y[1], 0.1 * y[1]]

    model = fe.Model.from_function(fun, ["S", "I", "R"], {"beta": 0.3}, initial=[1e6, 20, 0])
    for end in (100, 400):
        theirs = scipy.integrate.solve_ivp(fun, (0, end), [1e6, 20, 0], args=(0.3,), rtol=1e-6)
        assert_allclose(fe.solve(model, (0, end)).final[0], theirs.y[:, -1], rtol=1e-3)
    assert fe.solve(model, (0, 400), minima="I").minimum["I"] == 0
    again = fe.rerun_sweep(fe.sweep(model, {"beta": [0.3]}, (0, 400)))
    assert again["final"].sel(state="I") == 0
    with pytest.raises(fe.AnalysisError, match="sets I to 0 when it is small"):
        fe.r0(model.replace(infected=["I"]))


@pytest.mark.filterwarnings("ignore:The model's function changes the state")
@pytest.mark.parametrize("default", [0, 1])
def test_a_cut_off_is_judged_at_the_values_of_the_call(default):
    def fun(t, y, cut):
        if y[1] < cut:
            y[1] = 0
        return sir(y)

    model = fe.Model.from_function(fun, ["S", "I"], {"cut": default}, infected=["I"], initial=START)
    assert fe.r0(model, {"cut": 0}) == pytest.approx(3)
    for cut in (1e-3, [0, 1e-3]):
        with pytest.raises(fe.AnalysisError, match="sets I to 0 when it is small"):
            fe.r0(model, {"cut": cut})
