"""The five workloads, each written once for every solver.

A right-hand side is ``rhs(t, y, p, cos)``, on any kind of number that has arithmetic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

CHECKED = 64  # the error is the largest over this many trajectories


@dataclass(frozen=True)
class Workload:
    """``draw(n, rng)`` gives starts (n, states) and the parameters that vary (n, parameters)."""

    name: str
    title: str
    rhs: Callable
    draw: Callable
    end: float
    floor: float
    infected: tuple[int, ...] = ()
    times: int = 0
    stiff: bool = False

    def inputs(self, n):
        """The first ``n`` trajectories, which are the same for every ``n``."""
        first = self.draw(CHECKED, np.random.default_rng(0))
        rest = self.draw(max(n - CHECKED, 0), np.random.default_rng(1))
        return tuple(np.concatenate(pair)[:n] for pair in zip(first, rest, strict=True))

    @property
    def t_eval(self):
        """The output times, if any."""
        return np.linspace(0, self.end, self.times) if self.times else None

    def error(self, final):
        """The largest error of the first trajectories' final states."""
        expected = _reference(self)
        error = np.max(np.abs(final[:CHECKED] - expected) / (np.abs(expected) + self.floor))
        return float(error) if np.isfinite(error) else math.inf


@cache
def _reference(workload):
    if workload.stiff:
        tight = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-20}
    else:
        tight = {"method": "DOP853", "rtol": 3e-14, "atol": 1e-20}
    return np.array(
        [
            solve_ivp(workload.rhs, (0, workload.end), y0, args=(p, math.cos), **tight).y[:, -1]
            for y0, p in zip(*workload.inputs(CHECKED), strict=True)
        ]
    )


def _sveir(t, y, p, cos):
    S, E, I, R, V = y[0], y[1], y[2], y[3], y[4]
    m, mu = p[0], p[1]
    cases = m * S * I / (1 + 2 * I)
    treated = 0.3 * I / (I + 2)
    return (
        6 - (0.5 + mu) * S - cases + 0.2 * V,
        cases - 1.3 * E,
        0.8 * E - 1.55 * I - treated,
        0.5 * I - 0.5 * R + treated,
        mu * S - 0.7 * V,
    )


def _draw_sveir(n, rng):
    starts = 12 * rng.dirichlet(np.ones(6), n)[:, :5]
    return starts, rng.uniform([0.1, 0], [1.5, 1], (n, 2))


def _rober(t, y, p, cos):
    a, b, c = p[0] * y[0], p[1] * y[1] * y[2], p[2] * y[1] * y[1]
    return (b - a, a - b - c, c)


def _draw_rober(n, rng):
    return np.tile([1.0, 0, 0], (n, 1)), rng.uniform(0.5, 2, (n, 3)) * [0.04, 1e4, 3e7]


def _seasonal(t, y, p, cos):
    cases = 28.1 * p[0] * (1 + 0.08 * cos(2 * math.pi * t)) * y[0] * y[1]
    return (0.02 - cases - 0.02 * y[0], cases - 28.1 * y[1])


def _draw_seasonal(n, rng):
    return np.tile([0.06, 0.001], (n, 1)), rng.uniform(14, 20, (n, 1))


GROUPS = 16
_AGE = np.arange(GROUPS)
# Made up: mixing is mostly within an age group, with some between generations and some at random.
_GAP = np.abs(_AGE[:, None] - _AGE)
CONTACTS = 0.2 + 3 * np.exp(-_GAP / 1.5) + np.exp(-((_GAP - 6.0) ** 2) / 4)
CONTACTS /= np.linalg.eigvalsh(CONTACTS)[-1]


def age_group_rates(y, p):
    """The rates of S, E, I and R, each by age group."""
    S, E, I = y[:GROUPS], y[GROUPS : 2 * GROUPS], y[2 * GROUPS : 3 * GROUPS]
    cases = S * (CONTACTS @ I) * p[0]
    return -cases, cases - 0.2 * E, 0.2 * E - I / 7, I / 7


def _age_groups(t, y, p, cos):
    return np.concatenate(age_group_rates(y, p))


def _draw_age_groups(n, rng):
    start = np.repeat([0.999, 0.0005, 0.0005, 0], GROUPS)
    return np.tile(start, (n, 1)), rng.uniform(0.2, 0.6, (n, 1))


W1 = Workload("W1", "SVEIR", _sveir, _draw_sveir, 50.0, 1e-3, infected=(1, 2))
W2 = Workload("W2", "Robertson (stiff)", _rober, _draw_rober, 1e5, 1e-9, stiff=True)
W3 = Workload("W3", "Seasonal SIR", _seasonal, _draw_seasonal, 10.0, 1e-6, infected=(1,))
W4 = Workload("W4", "SVEIR, 101 times", _sveir, _draw_sveir, 50.0, 1e-3, (1, 2), times=101)
W5 = Workload(
    "W5", "SEIR, 16 age groups", _age_groups, _draw_age_groups, 200.0, 1e-6, tuple(range(16, 48))
)
WORKLOADS = {workload.name: workload for workload in (W1, W2, W3, W4, W5)}
