"""fastepi's odeint beside SciPy's."""

import inspect
import math

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe

START, ARGS = [0.99, 0.01, 0.0], (0.3, 0.1)
DAYS = np.linspace(0, 160, 33)


def sir(y, t, beta, gamma):
    S, I, _ = y
    return -beta * S * I, beta * S * I - gamma * I, gamma * I


def decay(y, t):
    return -y


def robertson(y, t):
    a, b, c = 0.04 * y[0], 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return [b - a, a - b - c, c]


def test_the_arguments_are_scipys():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(f).parameters.values()]
        for f in (fe.odeint, scipy.integrate.odeint)
    )
    assert ours == [*theirs, ("threads", None)]


def test_the_default_is_at_least_as_accurate_as_scipys():
    exact = scipy.integrate.odeint(sir, START, DAYS, ARGS, rtol=1e-13, atol=1e-15)
    ours, theirs = (f(sir, START, DAYS, ARGS) for f in (fe.odeint, scipy.integrate.odeint))
    assert type(ours) is np.ndarray and ours.flags.c_contiguous and ours.shape == theirs.shape
    assert abs(ours - exact).max() <= abs(theirs - exact).max()


@pytest.mark.parametrize("t", [[0, 0, 1, 1, 2, 2], [2, 1, 1, -1], [3], [3, 3], [], range(4)])
@pytest.mark.parametrize("y0", [2, [2, 3]])
def test_times_and_starts(y0, t):
    ours, info = fe.odeint(decay, y0, t, full_output=True)
    theirs = scipy.integrate.odeint(decay, y0, t)
    assert ours.shape == theirs.shape and info["nst"].shape == (max(len(t) - 1, 0),)
    assert_allclose(ours, theirs, rtol=1e-6)
    assert_array_equal(ours, fe.odeint(decay, y0, t))


@pytest.mark.parametrize("t", [[0, 1, 1, 5], [0, -2, -5]])
def test_full_output(t):
    _, ours = fe.odeint(decay, 1, t, full_output=1)
    _, theirs = scipy.integrate.odeint(decay, 1, t, full_output=1)
    assert ours.keys() == theirs.keys() and ours["message"] == theirs["message"]
    for key, value in theirs.items():
        assert type(ours[key]) is type(value)
        assert np.shape(ours[key]) == np.shape(value)
        assert key == "message" or np.asarray(ours[key]).dtype == np.asarray(value).dtype
    assert (abs(ours["tcur"] - ours["hu"]) < np.abs(t[1:])).all()
    assert (np.abs(t[1:]) <= abs(ours["tcur"])).all()
    assert (ours["nfe"] > ours["nst"]).all() and not ours["nje"].any()
    assert set(ours["mused"]) == {1} and set(ours["nqu"]) == {8}


def test_step_sizes_and_critical_times():
    _, info = fe.odeint(decay, 1, [0, 1e-3, 2], full_output=1, h0=0.01, hmax=0.01)
    assert info["hu"][0] == 0.01 and info["nst"][0] == 1 and info["nst"][1] in (200, 201)
    y, info = fe.odeint(decay, 1, [0, 0.777, 2], full_output=1, tcrit=[0.777, 5])
    assert info["tcur"][0] == pytest.approx(0.777, rel=1e-12)
    assert_allclose(y[:, 0], np.exp([0, -0.777, -2]), rtol=1e-7)


def test_a_stiff_system_with_a_jacobian_that_is_not_needed():
    t = [0, 1, 1e3, 1e5]
    y, info = fe.odeint(robertson, [1, 0, 0], t, Dfun=lambda y, t: None, ml=1, full_output=1)
    exact = scipy.integrate.odeint(robertson, [1, 0, 0], t, rtol=1e-11, atol=1e-16, mxstep=10**4)
    assert_allclose(y, exact, rtol=1e-6)
    assert set(info["mused"]) == {2} and ((info["tsw"] > 0) & (info["tsw"] < 1)).all()
    assert info["nje"][0] > 0 and (np.diff(info["nje"]) >= np.diff(info["nst"])).all()
    _, early = fe.odeint(robertson, [1, 0, 0], [0, 1e-4, 1e5], full_output=1)
    assert (early["mused"][0], early["nje"][0], early["tsw"][0]) == (1, 0, 0)


def test_tolerances():
    for options in ({"rtol": 0}, {"rtol": [1e-9, 1e-7], "atol": [1e-9, 1e-12]}, {"atol": 0}):
        assert_allclose(fe.odeint(decay, [1, 2], [0, 1], **options)[1] * math.e, [1, 2], rtol=1e-7)


def test_truth_values_of_time_are_pythons():
    def steps(y, t):
        return (t > 1) + (t > 2) + 10 * ((t > 1) & ~int(t > 2))

    assert fe.odeint(steps, 0, [0, 3])[1, 0] == pytest.approx(13)


@pytest.mark.parametrize("category", [fe.IntegrationWarning, scipy.integrate.ODEintWarning])
def test_a_failure_warns_and_leaves_nan(category):
    with pytest.warns(category, match="Failed at t = 1") as caught:
        y, info = fe.odeint(lambda y, t: y * y, 1, [0, 0.5, 2, 3], full_output=1)
    assert caught[0].filename == __file__
    assert_allclose(y[:, 0], [1, 2, np.nan, np.nan], rtol=1e-7)
    assert "Failed" in info["message"] and info["tcur"][-1] == pytest.approx(1)


def test_mxstep_and_printmessg():
    with pytest.warns(fe.IntegrationWarning, match="Excess work"):
        assert np.isnan(fe.odeint(sir, START, [0, 160], ARGS, mxstep=3)[1]).all()
    with pytest.warns(scipy.integrate.ODEintWarning, match="Integration successful"):
        fe.odeint(sir, START, [0, 160], ARGS, mxstep=500, hmax=0.1, printmessg=True)


def test_a_batch():
    betas, starts = [0.2, 0.5], [START, [0.5, 0.2, 0.3]]
    y, info = fe.odeint(sir, starts, DAYS, (fe.PerTrajectory(betas), 0.1), full_output=True)
    assert y.shape == (2, 33, 3) and info["nst"].shape == (2, 32) and len(info["message"]) == 2
    for rows, start, beta in zip(y, starts, betas, strict=True):
        assert_allclose(rows, scipy.integrate.odeint(sir, start, DAYS, (beta, 0.1)), atol=1e-6)
    with pytest.warns(fe.IntegrationWarning, match="1 of 2"):
        y = fe.odeint(lambda y, t: y * y, [[-1], [1]], [0, 2])
    assert_allclose(y[:, 1, 0], [-1 / 3, np.nan], rtol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"args": 0.3}, r"args=\(0.3,\)"),
        ({"args": [0.3, 0.1]}, "tuple"),
        ({"args": (0.3,)}, r"gamma.*fun\(y, t"),
        ({"t": [0, 2, 1]}, "monotonically"),
        ({"t": 3}, "one-dimensional"),
        ({"t": [0, np.nan]}, "finite"),
        ({"y0": []}, "y0 must be"),
        ({"y0": [[1], [1], [0]]}, "is a batch"),
        ({"hmax": -1}, "hmax"),
        ({"mxstep": -1}, "mxstep"),
        ({"rtol": -1}, "rtol"),
        ({"atol": [1e-3]}, "atol"),
        ({"func": lambda t, y, *args: sir(y, t, *args)}, "tfirst=True"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(fe.FastepiError, match=message):
        fe.odeint(**{"func": sir, "y0": START, "t": [0, 1], "args": ARGS} | change)


@pytest.mark.parametrize(
    ("fun", "tfirst"),
    [
        (lambda y, t: t - 2 * y, None),
        (lambda N, time: time - 2 * N, None),
        (lambda y, x: x - 2 * y, None),
        (lambda u, s: [s - 2 * u[0]], None),
        (lambda u, s: s - 2 * u, False),
        (lambda x, y: x - 2 * y, None),
        (lambda y, t: [y - 2 * t[0]], None),
        (lambda y, t: y - 2 * t, True),
    ],
)
def test_a_model_takes_either_order(fun, tfirst):
    model = fe.Model.from_function(fun, ["N"], tfirst=tfirst)
    assert model.equations["N"] == "t - 2*N"


def test_a_model_with_parameters_in_odeints_order():
    parameters = {"gamma": 0.1, "beta": 0.3}
    model = fe.Model.from_function(sir, ["S", "I", "R"], parameters, infected=["I"])
    assert model.equations["I"] == "beta*S*I - gamma*I"
    with pytest.raises(fe.ModelError, match="Time comes first"):
        fe.Model.from_function(sir, ["S", "I", "R"], parameters, tfirst=True)
