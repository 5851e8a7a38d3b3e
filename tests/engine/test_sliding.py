"""Filippov's solutions, against closed forms and SciPy on the sliding field derived by hand.

Each method costs a model another kernel, so most take one. The random policies take them all.
"""

import re

import numpy as np
import pytest
from scipy.optimize import brentq

import fastepi as fe
from fastepi.engine.integrate import integrate
from fastepi.engine.plan import plan_for
from fastepi.model.model import spec_of
from fastepi.solving.system import system_of
from tests.engine.problems import LOCKDOWN, equations, in_stages, sir

START, TIMES = [0.999, 0.001, 0], np.linspace(0, 400, 81)


@pytest.fixture(autouse=True)
def first_kernel_slides(monkeypatch):
    """Skip the kernels that would only find that they must slide; the random policies use those."""
    monkeypatch.setattr(
        "fastepi.engine.problem.plan_for",
        lambda system, backward, slots=0: plan_for(system, backward, max(slots, 2)),
    )


def held_at(c, y0=START, times=TIMES):
    """SIR with beta = 0.4, held at I = c until S = 0.25."""

    def free(t, y):
        return sir(t, y, 0.4)

    stages = [
        (free, lambda t, y: y[1] - c),
        (lambda t, y: [-0.1 * c, 0, 0.1 * c], lambda t, y: 0.25 - y[0]),
        (free, None),
    ]
    return in_stages(stages, y0, times)


@pytest.mark.parametrize("method", ["RK45"])
def test_a_lockdown_holds_the_infection_at_its_threshold(method):
    expected, ((on, _), (off, _)) = held_at(0.03)
    sol = fe.solve(
        LOCKDOWN,
        (0, 400),
        START,
        None,
        TIMES,
        method,
        events="I > c",
        peaks="I",
        minima="beta",
        integrals={"cases": "beta*S*I"},
    )
    np.testing.assert_allclose(sol.y[0], expected, rtol=1e-5)
    np.testing.assert_allclose(sol["I"][0, (on < TIMES) & (off > TIMES)], 0.03, rtol=1e-13)
    assert sol.events["I > c"].t[0] == pytest.approx([on], rel=1e-6)
    assert sol.peak["I"][0] == pytest.approx(0.03, rel=1e-12)
    assert sol.integral["cases"][0] == pytest.approx(0.999 - expected[-1, 0], rel=1e-6)
    assert sol.steps[0] + sol.rejected[0] < 100


def test_a_trigger_on_the_surface_fires_when_it_is_reached_from_below():
    """However the crossing is rounded: ``I - c`` is often exactly zero there."""
    model = equations(
        {"S": "-beta*S*I", "I": "beta*S*I - 0.1*I"},
        {"c": 0.03},
        definitions={"beta": "0.4 if I < c else 0.05"},
        jumps=[fe.Trigger("I > c", {"c": "c"}, at_start=False)],
    )
    for infected, firings in ((0.001, 1), (0.1, 0)):
        sol = fe.solve(model, (0, 60), [0.9, infected], {"c": np.linspace(0.02, 0.09, 200)})
        assert (sol.triggers["I > c"].count == firings).all()


def test_a_restart_slides_on_and_a_run_says_that_it_ended_sliding():
    system, values = system_of(spec_of(LOCKDOWN)), {"c": 0.03, "low": np.array([0.05, 0.3])}
    first = integrate(system, (0.0, 100.0), np.array([START]), values)
    assert first.sliding.tolist() == [1, 0]
    starts = first.final[0] + np.outer([0, 1e-17, -1e-17, 1e-9, -1e-9], [0, 1, 0])
    starts = np.vstack([starts, [first.final[0, 0], 0.03, first.final[0, 2]]])
    second = integrate(system, (100.0, 200.0), starts, {"c": 0.03, "low": 0.05})
    np.testing.assert_allclose(second.final, held_at(0.03, times=[200])[0][[0] * 6], rtol=1e-6)
    assert second.sliding.tolist() == [1] * 6
    assert second.steps.max() < 15


def test_one_surface_written_in_several_ways():
    ways = [
        ("0.05*(I > 0.03) + 0.4*(I <= 0.03)", "0.225 - 0.175*sign(I - 0.03)"),
        ("0.05 if 100*I > 3 else 0.4", "0.4 if I/(S + I + R) < 0.03 else 0.05"),
        ("0.4 - 0.35*(I^2 > 0.0009)", "0.4 - 0.1*(log(I) > log(0.03)) - 0.25*(0.03 < I)"),
        ("0.05 - sqrt(I - 0.03)^3 if I > 0.03 else 0.4", "max(0.4 - 0.35*floor(I/0.03), 0)"),
    ]
    rates = {}
    for k, (for_s, for_i) in enumerate(ways):
        sir = {"S": f"-({for_s})*S*I", "I": f"({for_i})*S*I - 0.1*I", "R": "0.1*I"}
        rates |= {f"{name}{k}": re.sub("[SIR]", rf"\g<0>{k}", rate) for name, rate in sir.items()}
    model = equations(rates, infected=list(rates)[1::3])
    sol = fe.solve(model, (0, 400), START * len(ways), t_eval=TIMES)
    np.testing.assert_allclose(sol.y[0], np.tile(held_at(0.03)[0], len(ways)), rtol=2e-5)
    assert sol.steps[0] < 100


def test_a_traced_function_in_a_batch_is_the_same_in_any_lane():
    def fun(t, y, c):
        return sir(t, y, 0.4 if y[1] < c else 0.05)

    levels = np.linspace(0.02, 0.5, 75)  # the highest are never reached
    settings = {"t_eval": TIMES, "rtol": 1e-8, "atol": 1e-20}
    batch = fe.solve_ivp(fun, (0, 400), START, args=(fe.PerTrajectory(levels),), **settings)
    for row in (0, 20, 50):
        np.testing.assert_allclose(batch.y[row].T, held_at(levels[row])[0], 1e-6, 1e-15)
    some = fe.solve_ivp(
        fun, (0, 400), START, args=(fe.PerTrajectory(levels[::-7]),), threads=1, **settings
    )
    np.testing.assert_array_equal(some.y, batch.y[::-7])


@pytest.mark.parametrize("method", ["DOP853"])
def test_a_circle_is_followed_for_many_turns(method):
    pull = "(1 if x^2 + y^2 < 1 else -2)"
    model = equations({"x": f"{pull}*x - y", "y": f"{pull}*y + x"})
    times = np.linspace(1, 300, 500)
    sol = fe.solve(model, (0, 300), [0.5, 0], None, times, method, 1e-8, events="x^2 + y^2 - 1")
    assert sol.events["x^2 + y^2 - 1"].t[0] == pytest.approx([np.log(2)])
    np.testing.assert_allclose(np.hypot(*sol.y[0].T), 1, atol=3e-8)
    np.testing.assert_allclose(sol["x"][0], np.cos(times), atol=1e-5)
    assert sol.steps[0] < 6000


@pytest.mark.parametrize(("method", "sense"), [("DOP853", 1), ("Rosenbrock", -1)])
def test_a_moving_surface_is_left_when_it_outruns_the_field(method, sense):
    """The surface t^2/4 is met at 2 sqrt(2) - 2, and is too fast from t = 2."""
    model = equations({"y": "-sense*sign(y - t^2/4)"}, {"sense": 1})
    times = np.linspace(0, 4, 41)
    sol = fe.solve(model, (0, 4 * sense), [1], {"sense": sense}, times * sense, method)
    expected = np.where(times < 2, np.maximum(1 - times, times**2 / 4), times - 1)
    np.testing.assert_allclose(sol["y"][0], expected, rtol=1e-6)
    assert sol.steps[0] < 30


def test_stops_and_jumps_end_a_slide():
    rates = {"y": "-sign(y - (1 if t < 2 else 0.5)) + 3*(t > 6)"}
    model = equations(rates, jumps=[fe.Jump(4, {"y": "y + 1"})])
    sol = fe.solve(model, (0, 7), [0], t_eval=[1.5, 2.25, 3, 4.5, 5.5, 7])
    assert sol["y"][0] == pytest.approx([1, 0.75, 0.5, 1, 0.5, 2.5], rel=1e-9)


@pytest.mark.parametrize("method", ["RK45"])
def test_a_compartment_slides_at_zero_until_imports_exceed_treatment(method):
    model = equations({"I": "0.1*t - where(I > 0, 0.3, 0)"}, infected=["I"])
    sol = fe.solve(model, (0, 5), [0.25], t_eval=[0.5, 2, 5], method=method)
    assert sol["I"][0] == pytest.approx([0.1125, 0, 0.2], rel=1e-6, abs=1e-12)
    assert sol.steps[0] < 60


def test_a_kink_that_differs_between_the_two_sides():
    rates = {"y": "min(1 if y > 0 else 4, 3) - 2", "time": "y > 0"}
    sol = fe.solve(equations(rates), (0, 5), [[-1, 0], [1, 0]])
    assert sol.final[:, 1] == pytest.approx([2, 3])


def patches(count, force):
    rates = {}
    for k in range(count):
        new = f"S{k}*({force(k)})"
        rates |= {f"S{k}": f"-{new}", f"I{k}": f"{new} - 0.1*I{k}"}
    betas = {f"b{k}": f"0.05 if I{k} > c{k} else 0.4" for k in range(count)}
    levels = {f"c{k}": 0.03 + 0.001 * (k // 2) for k in range(count)}
    return equations(rates, levels, definitions=betas, infected=list(rates)[1::2])


@pytest.mark.parametrize(("count", "method"), [(3, "Rosenbrock"), (24, "auto")])
def test_patches_with_their_own_lockdowns(count, method):
    model = patches(count, lambda k: f"b{k}*I{k}")
    sol = fe.solve(model, (0, 400), START[:2] * count, t_eval=TIMES, method=method, rtol=1e-8)
    for k in (0, 1, count - 1):  # the first two switch at the same instant
        expected = held_at(0.03 + 0.001 * (k // 2))[0]
        np.testing.assert_allclose(sol[f"I{k}"][0], expected[:, 1], rtol=1e-6)
    assert sol.steps[0] < 300


@pytest.mark.parametrize("second", [0.03, 0.04])
def test_patches_whose_lockdowns_protect_each_other(second):
    model = patches(2, lambda k: f"0.9*b{k}*I{k} + 0.1*b{1 - k}*I{1 - k}")
    y0 = [0.9, 0.03, 0.8, second]
    sol = fe.solve(model, (0, 60), y0, {"c1": second})
    assert sol.final[0] == pytest.approx([0.9 - 0.18, 0.03, 0.8 - 6 * second, second], rel=1e-5)
    assert sol.steps[0] < 50


def test_two_surfaces_with_no_one_sliding_field_get_a_status():
    model = equations({"x": "-sign(x)", "y": "-sign(y)", "both": "x > 0 and y > 0"})
    with pytest.warns(fe.IntegrationWarning, match="several thresholds"):
        sol = fe.solve(model, (0, 3), [[1, 2, 0], [1, 4, 0]])
    assert list(sol.status) == [fe.Status.SLIDING, fe.Status.SUCCESS]
    assert sol.t_end[0] == pytest.approx(2)
    assert sol.final[1] == pytest.approx([0, 1, 2])


def test_solve_ivp_follows_such_surfaces_by_chattering_and_says_so():
    """Doses go to x while any is left, then to y. From t = 4 both are held at 1."""

    def fun(t, y):
        first, second = y[0] > 1, y[0] <= 1 and y[1] > 1
        return [0.25 - first, 0.25 - second, 1.0 * second]

    with pytest.warns(fe.IntegrationWarning, match="back and forth"):
        result = fe.solve_ivp(fun, (0, 8), [2, 2, 0], rtol=1e-4)
    assert result.success
    assert result.y[:, -1] == pytest.approx([1, 1, 3], rel=0.02)
    result = fe.solve_ivp(fun, (0, 8), [2, 2, 0], rtol=1e-10, max_steps=1000)
    assert "several thresholds" in result.message
    assert result.t[-1] == pytest.approx(4 / 3 + 8 / 3)


def test_a_spiral_into_two_surfaces_gets_a_status_soon():
    """|x| + |y| falls at the rate 2, with infinitely many crossings before it is 0."""
    model = equations({"x": "2*sign(y) - sign(x)", "y": "-2*sign(x) - sign(y)"})
    with pytest.warns(fe.IntegrationWarning):
        sol = fe.solve(model, (0, 3), [1, 1])
    assert sol.status[0] == fe.Status.SLIDING
    assert sol.t_end[0] == pytest.approx(1)
    assert sol.steps[0] < 2000


@pytest.mark.parametrize(("c", "s", "i"), [(0.85, 0.875, 0.85), (0.3, 1.25, 0.7)])
@pytest.mark.parametrize("method", ["Rosenbrock"])
def test_equilibria_on_and_beyond_the_surface(method, c, s, i):
    new = "(1 - 0.6*(I > c))*S*I"
    model = equations(
        {"S": f"0.6 - {new} - 0.2*S", "I": f"{new} - 0.5*I"}, {"c": 1}, infected=["I"]
    )
    starts = 3 * np.random.default_rng(0).dirichlet(np.ones(3), 50)[:, :2]
    sol = fe.solve(model, (0, 500), starts, {"c": c}, method=method)
    np.testing.assert_allclose(sol.final, [[s, i]] * 50, rtol=1e-5)
    assert sol.steps.max() < 300


@pytest.mark.parametrize("method", ["RK45"])
def test_a_spiral_into_a_point_of_the_surface(method):
    """Vaccination above I = 0.5 acts on I only through S, and holds them at (0.5, 0.5)."""
    rates = {"S": "0.6 - S*I - 0.2*S - (I > 0.5)*S", "I": "S*I - 0.5*I"}
    model = equations(rates, infected=["I"])
    starts = 3 * np.random.default_rng(0).dirichlet(np.ones(3), 20)[:, :2]
    sol = fe.solve(model, (0, 1000), starts, method=method)
    np.testing.assert_allclose(sol.final, 0.5, rtol=1e-5)
    assert sol.steps.max() < 10_000


@pytest.mark.parametrize("rtol", [1e-6, 1e-12])
def test_a_lockdown_with_a_latent_period_spirals_in_and_is_lifted_again(rtol):
    """While I = 0.03 is held, E = 0.015 and the outflow is 0.003. That ends at S = 0.25."""
    rates = {"S": "-beta*S*I", "E": "beta*S*I - 0.2*E", "I": "0.2*E - 0.1*I"}
    model = equations(rates, definitions={"beta": "0.05 if I > 0.03 else 0.4"}, infected=["E", "I"])
    sol = fe.solve(model, (0, 3000), [0.999, 0, 0.001], None, [240, 250], "DOP853", rtol)
    np.testing.assert_allclose(sol.y[0, :, 1:], [[0.015, 0.03]] * 2, rtol=1e-6)
    assert sol["S"][0, 0] - sol["S"][0, 1] == pytest.approx(0.03, rel=1e-6)
    final_size = brentq(lambda s: np.log(0.25 / s) - 4 * (0.295 - s), 0.01, 0.25)
    assert sol.final[0, 0] == pytest.approx(final_size, rel=1e-6)
    assert sol.steps[0] + sol.rejected[0] < (2000 if rtol > 1e-8 else 100_000)
