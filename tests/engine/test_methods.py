"""Orders of convergence, tolerances, and published stiff problems."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fastepi as fe
from tests.engine.problems import ROBER, SIR, equations, reference, sir

# Nonlinear, coupled and forced, with the solution (exp(sin t), 1/(1 + t^2)).
SMOOTH = equations(
    {
        "u": "u*cos(t) + (v - 1/(1 + t^2))*u",
        "v": "-2*t*v^2 + (u - exp(sin(t)))*v/2",
    }
)


def smooth(t):
    return np.stack([np.exp(np.sin(t)), 1 / (1 + t**2)], axis=-1)


def fixed_steps(method, t0, t1, h, t_eval):
    sol = fe.solve(
        SMOOTH,
        (t0, t1),
        smooth(np.float64(t0)),
        None,
        t_eval,
        method,
        0.5,
        1e6,
        first_step=h,
        max_step=h,
    )
    assert sol.rejected[0] == 0
    assert sol.steps[0] == round((t1 - t0) / h)
    return np.abs(sol.y[0] - smooth(np.asarray(t_eval))).max()


def slope(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(
    ("method", "order", "sizes"),
    [
        ("RK45", 5, [1 / 32, 1 / 64, 1 / 128]),
        ("DOP853", 8, [1 / 4, 1 / 8, 1 / 16]),
        ("Rosenbrock", 5, [1 / 32, 1 / 64, 1 / 128]),
    ],
)
def test_order_of_convergence(method, order, sizes):
    errors = [fixed_steps(method, 0, 2, h, [1, 2]) for h in sizes]
    assert slope(sizes, errors) == pytest.approx(order, abs=0.5)


@pytest.mark.parametrize(
    ("method", "order", "sizes"),
    [
        ("RK45", 4, [1 / 32, 1 / 64, 1 / 128]),
        ("DOP853", 7, [1 / 4, 1 / 8, 1 / 16]),
        ("Rosenbrock", 4, [1 / 32, 1 / 64, 1 / 128]),
    ],
)
def test_order_of_dense_output(method, order, sizes):
    inside = np.array([0.2, 0.5, 0.7])
    errors = [fixed_steps(method, 0.5, 0.5 + h, h, 0.5 + h * inside) for h in sizes]
    assert slope(sizes, errors) == pytest.approx(order + 1, abs=0.5)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_error_follows_the_tolerance(method, rtol):
    times = np.linspace(0, 200, 41)
    expected = reference(sir, (0, 200), [0.99, 0.01, 0], t_eval=times, rtol=1e-13, atol=1e-20).y.T
    sol = fe.solve(SIR, (0, 200), [0.99, 0.01, 0], t_eval=times, method=method, rtol=rtol)
    np.testing.assert_allclose(sol.y[0], expected, rtol=40 * rtol)


@pytest.mark.parametrize("method", ["RK45", "DOP853"])
@pytest.mark.parametrize(("rtol", "atol"), [(1e-8, 1e-10), (1e-12, [1e-7, 1e-9, 1e-7])])
def test_tolerances_cost_what_they_cost_in_scipy(method, rtol, atol):
    theirs = solve_ivp(sir, (0, 200), [0.99, 0.01, 0], method, rtol=rtol, atol=atol)
    ours = fe.solve(SIR, (0, 200), [0.99, 0.01, 0], method=method, rtol=rtol, atol=atol)
    assert ours.steps[0] == pytest.approx(len(theirs.t) - 1, rel=0.25)


# End states from the Test Set for IVP Solvers (F. Mazzia and others, University of Bari).
VDPOL = equations({"x": "v", "v": "mu*(1 - x^2)*v - x"}, parameters={"mu": 1000})
HIRES = equations(
    {
        "y1": "-1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007",
        "y2": "1.71*y1 - 8.75*y2",
        "y3": "-10.03*y3 + 0.43*y4 + 0.035*y5",
        "y4": "8.32*y2 + 1.71*y3 - 1.12*y4",
        "y5": "-1.745*y5 + 0.43*y6 + 0.43*y7",
        "y6": "-r + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7",
        "y7": "r - 1.81*y7",
        "y8": "-r + 1.81*y7",
    },
    definitions={"r": "280*y6*y8"},
)
STIFF = {
    "ROBER": (
        ROBER,
        1e11,
        [1, 0, 0],
        [2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050],
    ),
    "VDPOL": (VDPOL, 2000, [2, 0], [1.706167732170469, -8.928097010248125e-4]),
    "HIRES": (
        HIRES,
        321.8122,
        [1, 0, 0, 0, 0, 0, 0, 0.0057],
        [
            *(7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5),
            *(1.175651343283149e-3, 2.386356198831331e-3, 6.238968252742796e-3),
            *(2.849998395185769e-3, 2.850001604814231e-3),
        ],
    ),
}


@pytest.mark.parametrize("name", STIFF)
@pytest.mark.parametrize("method", ["Rosenbrock", "auto"])
def test_published_stiff_problems(name, method):
    model, end, y0, expected = STIFF[name]
    sol = fe.solve(model, (0, end), y0, method=method, rtol=1e-9)
    np.testing.assert_allclose(sol.final[0], expected, rtol=1e-6)
    assert sol.steps[0] < 20_000


def test_auto_moves_only_the_stiff_trajectories():
    mus = [0.5, 1, 1000, 1e5]
    sol = fe.solve(VDPOL, (0, 100), [2, 0], {"mu": mus}, rtol=1e-9)
    assert sol.stiff.tolist() == [False, False, True, True]
    for mu, final in zip(mus, sol.final, strict=True):
        expected = reference(
            lambda t, y, mu=mu: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]],
            (0, 100),
            [2, 0],
            method="LSODA",
        )
        np.testing.assert_allclose(final, expected.y[:, -1], rtol=1e-6)


FORCED = equations({"y": "cos(t) - k*(y - sin(t))"}, parameters={"k": 0})


@pytest.mark.parametrize("k", [0, 1, 1e3, 1e8])
@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("method", ["Rosenbrock", "auto"])
def test_forcing_is_followed_however_stiff(k, rtol, method):
    times = np.linspace(0, 200, 401)
    sol = fe.solve(FORCED, (0, 200), [0], {"k": k}, times, method, rtol, rtol)
    np.testing.assert_allclose(sol["y"][0], np.sin(times), atol=30 * rtol)
    assert sol.steps[0] < 30_000


def test_rosenbrock_follows_forcing_through_a_clock_state():
    clock = equations({"y": "cos(s)", "s": "1"})
    sol = fe.solve(clock, (0, 200), [0, 0], method="Rosenbrock", rtol=1e-6, atol=1e-8)
    assert sol.final[0, 0] == pytest.approx(np.sin(200), abs=2e-5)


def test_rosenbrock_survives_a_pivot_that_cancels():
    # The matrix is far from singular, but its first diagonal entry is zero at this step size.
    model = equations({"x": "x - 3*y", "y": "3*x - 4*y"})
    h = 1 / 0.21193756319429014
    sol = fe.solve(model, (0, 5), [1, 0], method="Rosenbrock", rtol=1e-8, atol=1e-12, first_step=h)
    expected = reference(lambda t, y: [y[0] - 3 * y[1], 3 * y[0] - 4 * y[1]], (0, 5), [1, 0])
    np.testing.assert_allclose(sol.final[0], expected.y[:, -1], rtol=1e-6)
