"""The workloads, each written once for every solver.

A right-hand side is ``rhs(t, y, p, cos)``, on any kind of number that has arithmetic.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

CHECKED, TIMES = 32, 101  # the error is the largest over so many trajectories and even times


@dataclass(frozen=True)
class Workload:
    """``draw(n, rng)`` gives starts (n, states) and the parameters that vary (n, parameters).

    A compiled solver is timed on a ``batch`` of trajectories, which is well past its overheads.
    """

    name: str
    title: str
    rhs: Callable
    draw: Callable
    end: float
    floor: float
    batch: int
    infected: tuple[int, ...] = ()
    stiff: bool = False

    def inputs(self, n):
        """The first ``n`` trajectories, which are the same for every ``n``."""
        first = self.draw(CHECKED, np.random.default_rng(0))
        rest = self.draw(max(n - CHECKED, 0), np.random.default_rng(1))
        return tuple(np.concatenate(pair)[:n] for pair in zip(first, rest, strict=True))

    @property
    def times(self):
        """Where the error is taken, and a series is saved."""
        return np.linspace(0, self.end, TIMES)

    @property
    def states(self):
        """How many states there are."""
        return self.inputs(1)[0].shape[1]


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
    cases = 28.1 * p[0] * (1 + 0.08 * cos(2 * math.pi * t)) * (y[0] * y[1])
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
    return -cases, cases - 0.2 * E, 0.2 * E - I * (1 / 7), I * (1 / 7)


def _age_groups(t, y, p, cos):
    return np.concatenate(age_group_rates(y, p))


def _draw_age_groups(n, rng):
    start = np.repeat([0.999, 0.0005, 0.0005, 0], GROUPS)
    return np.tile(start, (n, 1)), rng.uniform(0.2, 0.6, (n, 1))


def _closed_seir(t, y, p, cos):
    cases, onsets, recoveries = p[0] * y[0] * y[2], p[1] * y[1], y[2] * (1 / 7)
    return (-cases, cases - onsets, onsets - recoveries, recoveries)


def _draw_closed_seir(n, rng):
    return np.tile([1 - 1e-5, 0, 1e-5, 0], (n, 1)), rng.uniform([0.2, 0.1], [0.8, 0.5], (n, 2))


def _lorenz(t, y, p, cos):
    return (10 * (y[1] - y[0]), y[0] * (p[0] - y[2]) - y[1], y[0] * y[1] - 8 / 3 * y[2])


def _draw_lorenz(n, rng):
    return np.tile([1.0, 0, 0], (n, 1)), rng.uniform(0, 21, (n, 1))


def _measles(t, y, p, cos):
    cases, onsets = p[0] * (1 + 0.1 * cos(2 * math.pi * t)) * (y[0] * y[2]), 45.6 * y[1]
    return (0.02 - cases - 0.02 * y[0], cases - onsets, onsets - 73 * y[2])


def _draw_measles(n, rng):
    return np.tile([0.06, 1e-3, 1e-3], (n, 1)), rng.uniform(1000, 1400, (n, 1))


PATCHES = 50
_LEFT, _RIGHT = (np.roll(np.arange(PATCHES), shift) for shift in (1, -1))


def ring_rates(y, p):
    """The rates of S, I and R, each by patch."""
    S, I = y[:PATCHES], y[PATCHES : 2 * PATCHES]
    cases, recoveries = S * (I + 0.05 * (I[_LEFT] + I[_RIGHT])) * p[0], 0.2 * I
    return -cases, cases - recoveries, recoveries


def _ring(t, y, p, cos):
    return np.concatenate(ring_rates(y, p))


def _draw_ring(n, rng):
    start = np.repeat([1, 1e-6, 0], PATCHES)
    start[PATCHES] = 1e-3
    return np.tile(start, (n, 1)), rng.uniform(0.3, 0.6, (n, 1))


W1 = Workload("W1", "SVEIR", _sveir, _draw_sveir, 50.0, 1e-3, 8192, (1, 2))
W2 = Workload("W2", "Robertson (stiff)", _rober, _draw_rober, 1e5, 1e-9, 8192, stiff=True)
W3 = Workload("W3", "Seasonal SIR", _seasonal, _draw_seasonal, 10.0, 1e-6, 4096, (1,))
W5 = Workload(
    "W5", "16 age groups", _age_groups, _draw_age_groups, 200.0, 1e-6, 512, tuple(range(16, 48))
)
W6 = Workload("W6", "Closed SEIR", _closed_seir, _draw_closed_seir, 300.0, 1e-6, 8192, (1, 2))
W7 = Workload("W7", "Lorenz", _lorenz, _draw_lorenz, 10.0, 1.0, 8192)
W8 = Workload("W8", "Measles", _measles, _draw_measles, 10.0, 1e-7, 2048, (1, 2))
W9 = Workload(
    "W9", "Ring of 50 patches", _ring, _draw_ring, 200.0, 1e-6, 256, tuple(range(50, 100))
)
WORKLOADS = {workload.name: workload for workload in (W1, W2, W3, W5, W6, W7, W8, W9)}
