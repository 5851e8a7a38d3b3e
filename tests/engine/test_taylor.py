"""The Taylor method keeps the promises of the others, where its series is poor too."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import fastepi as fe
from fastepi.engine.methods.registry import METHODS
from fastepi.engine.methods.taylor import Taylor
from tests.engine.problems import LOCKDOWN, RICCATI, ROBER, SIR, equations, reference, sir
from tests.engine.test_methods import fixed_steps, slope

START = [0.99, 0.01, 0]


def taylor(model, *args, **options):
    return fe.solve(model, *args, method="Taylor", **options)


def test_order_of_convergence_and_of_dense_output(monkeypatch):
    monkeypatch.setitem(METHODS, "Sixth", Taylor(6))
    sizes, inside = [1 / 16, 1 / 32, 1 / 64], np.array([0.2, 0.5, 0.7])
    at_ends = [fixed_steps("Sixth", 0, 2, h, [1, 2]) for h in sizes]
    within = [fixed_steps("Sixth", 0.5, 0.5 + h, h, 0.5 + h * inside) for h in sizes]
    assert slope(sizes, at_ends) == pytest.approx(6, abs=0.5)
    assert slope(sizes, within) == pytest.approx(7, abs=0.5)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-12])
def test_the_whole_path_follows_the_tolerance_in_few_steps(rtol):
    times = np.linspace(0, 200, 401)
    expected = reference(sir, (0, 200), START, t_eval=times, rtol=3e-14, atol=1e-20, max_step=0.5)
    sol = taylor(SIR, (0, 200), START, t_eval=times, rtol=rtol)
    np.testing.assert_allclose(sol.y[0], expected.y.T, rtol=10 * rtol)
    assert sol.steps[0] < 50


def test_a_trajectory_has_the_same_bits_in_any_batch():
    betas, times = np.linspace(0.05, 2, 150), np.linspace(0, 200, 37)
    batch = fe.solve(SIR, (0, 200), START, {"beta": betas}, times, threads=2)
    for k in (0, 71, 149):
        alone = taylor(SIR, (0, 200), START, {"beta": betas[k]}, times)
        np.testing.assert_array_equal(alone.y[0], batch.y[k])


FUNCTIONS = {
    "x*x*x/(1 + x)": lambda x: x**3 / (1 + x),
    "sqrt(x) + x^0.7 + 2^x + x^x": lambda x: x**0.5 + x**0.7 + 2**x + x**x,
    "exp(x) - (1 - exp(-x))": lambda x: np.exp(x) + np.expm1(-x),
    "log(x) + 3*log(1 + x)": lambda x: np.log(x) + 3 * np.log1p(x),
    "sin(3*x) + cos(x*t) + tan(x)": lambda x: (
        np.sin(3 * x) + np.cos(x * np.log(x / 0.2)) + np.tan(x)
    ),
    "asin(x) + 2*acos(x) + atan(x) + atan2(x, 1 - x)": lambda x: (
        np.arcsin(x) + 2 * np.arccos(x) + np.arctan(x) + np.arctan2(x, 1 - x)
    ),
    "sinh(x) + 2*cosh(x) + tanh(x) + erf(x)": lambda x: (
        np.sinh(x) + 2 * np.cosh(x) + np.tanh(x) + erf(x)
    ),
}


def test_every_function_has_its_recurrence():
    model = equations({"x": "x"} | {f"y{k}": text for k, text in enumerate(FUNCTIONS)})
    sol = taylor(model, (0, 1.4), [0.2] + [1] * len(FUNCTIONS), rtol=1e-10)
    for found, function in zip(sol.final[0, 1:], FUNCTIONS.values(), strict=True):
        expected = quad(lambda t, f=function: f(0.2 * np.exp(t)), 0, 1.4, epsabs=1e-13)[0]
        assert found == pytest.approx(1 + expected, rel=1e-9)
    assert sol.steps[0] < 20  # a wrong term would be caught by the defect, and cost many more


@pytest.mark.parametrize(
    ("rates", "end", "start", "expected"),
    [
        # All terms vanish at the start, or all but every fifth.
        ({"s": "1", "y": "31*s^30"}, 2, [0, 1], 1 + 2.0**31),
        ({"y": "5*t^4*y"}, 1.5, [1], math.exp(1.5**5)),
        # A root leaves zero, and the series of one that reaches zero would rise again.
        ({"y": "1 + sqrt(y)"}, 4 - 2 * math.log(3), [0], 4),
        ({"y": "-sqrt(y)"}, 50, [1], 0),
        # Flat at both ends of a long step, with a pulse or an overflow between.
        ({"s": "1", "y": "exp(-(s - 50)^2)"}, 100, [0, 1], 1 + math.sqrt(math.pi)),
        ({"y": "1/(1 + exp(-100*(t - 50)))"}, 100, [0], 50),
    ],
)
def test_a_series_that_misleads_is_not_believed(rates, end, start, expected):
    sol = taylor(equations(rates), (0, end), start, first_step=end)
    assert sol.final[0, -1] == pytest.approx(expected, rel=1e-5, abs=0)
    assert sol.steps[0] < 200


def test_auto_gives_a_second_try_to_what_a_series_fails_and_to_nothing_else():
    # Next to the root's branch point, no step that the clock can take is short enough for Euler's.
    model, span = equations({"y": "1 + sqrt(y)"}), (5, 9 - 2 * math.log(3))
    with pytest.warns(fe.IntegrationWarning):
        alone = taylor(model, span, [[1e-200], [1]], rtol=1e-9)
    sol = fe.solve(model, span, [[1e-200], [1]], rtol=1e-9)
    assert alone.success.tolist() == [False, True]
    assert sol.final[0, 0] == pytest.approx(4, rel=1e-8)
    assert sol.final[1, 0] == alone.final[1, 0]


def test_stairs_too_fine_to_locate_are_followed_by_their_slope():
    sol = taylor(equations({"y": "floor(y)"}), (0, 10), [1e5])
    assert sol.final[0, 0] == pytest.approx((1e5 - 0.5) * np.exp(10), rel=1e-4)


def test_failures_and_rest_have_their_own_statuses():
    params = {"a": [-1, 0, -1, -1], "b": [0, 1, 0, 1], "c": [0, 0, -1, 0]}
    with pytest.warns(fe.IntegrationWarning):
        sol = taylor(RICCATI, (0, 2), [1], params)
    assert [s.name for s in map(fe.Status, sol.status.tolist())] == (
        ["SUCCESS", "BLOW_UP", "NOT_FINITE", "SUCCESS"]
    )
    assert sol.final[0, 0] == pytest.approx(np.exp(-2), rel=1e-5)
    assert sol.t_end[1] == pytest.approx(1, rel=1e-4)
    assert sol.final[3, 0] == 1


def test_a_trough_and_an_underflow():
    births = equations(
        {"S": "m*(1 - S) - 1.5*S*I", "I": "1.5*S*I - (0.5 + m)*I"}, {"m": 2e-4}, infected=["I"]
    )
    sol = taylor(births, (0, 6000), [0.999, 0.001], minima="I")
    with pytest.warns(fe.IntegrationWarning):
        deeper = taylor(births, (0, 60000), [0.999, 0.001], {"m": 2e-5}, minima="I")
    assert np.log10(sol.minimum["I"][0]) == pytest.approx(-145.8, abs=0.1)
    assert sol.final[0] == pytest.approx([0.260220, 6.5866e-14], rel=2e-3, abs=0)
    assert deeper.status[0] == fe.Status.UNDERFLOW


def test_a_slide_holds_its_threshold_and_ends_when_it_should():
    # While I stays at c, S falls by c/10 a day, until the full rate 0.4 S is down to 0.1.
    sol = taylor(LOCKDOWN, (0, 400), [0.999, 0.001, 0], t_eval=[50, 200], events="S < 0.25")
    np.testing.assert_allclose(sol["I"][0], 0.03, rtol=1e-6)
    assert sol["S"][0, 0] - sol["S"][0, 1] == pytest.approx(0.003 * 150, rel=1e-5)
    (event,) = sol.events.values()
    assert event.t[0, 0] == pytest.approx(200 + (sol["S"][0, 1] - 0.25) / 0.003, rel=1e-5)


def test_auto_takes_a_series_only_where_it_pays():
    def is_series(model, start, rtol):
        auto, own = (
            fe.solve(model, (0, 1), start, method=m, rtol=rtol) for m in ("auto", "Taylor")
        )
        return auto.to_dict() == own.to_dict()

    assert is_series(SIR, START, 1e-6)
    assert not is_series(SIR, START, 1e-2)
    assert not is_series(equations({"y": "floor(y)"}), [1e5], 1e-6)


def test_a_series_sees_stiffness_and_takes_no_oscillation_for_it():
    stiff = fe.solve(ROBER, (0, 1e11), [1, 0, 0], rtol=1e-9)
    assert stiff.stiff[0] and stiff.steps[0] < 5000
    assert stiff.final[0, 0] == pytest.approx(2.083340149701255e-8, rel=1e-6)
    spring = fe.solve(equations({"x": "v", "v": "-x"}), (0, 2e4), [0, 1], rtol=1e-9)
    assert not spring.stiff[0]
    assert spring.final[0, 0] == pytest.approx(np.sin(2e4), abs=1e-5)
