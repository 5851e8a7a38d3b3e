"""The catalog's models typed again as plain functions, and the values that the papers lead to.

Where a paper's printed figure is wrong, the value here was recomputed with SciPy at rtol 1e-11.
"""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np


def _with_names(function):
    return lambda t, y, parameters: np.array(function(*y, SimpleNamespace(**parameters)))


def _sirs_vaccination(S, I, R, k):
    births = getattr(k, "lambda")
    cases = S * k.beta * I / (1 + k.alpha1 * I)
    return [
        births * (1 - k.p) - k.mu * S - cases + k.gamma1 * I + k.delta * R,
        cases - (k.mu + k.gamma1 + k.gamma2 + k.alpha) * I,
        k.p * births + k.gamma2 * I - (k.mu + k.delta) * R,
    ]


def _seiv(S, E, I, V, k):
    cases = k.beta * S * I / (1 + k.a * I**2)
    return [
        (1 - k.p) * k.A - cases - k.mu * S + k.theta * V + (1 - k.q) * k.gamma * I,
        cases - (k.mu + k.sigma) * E,
        k.sigma * E - (k.mu + k.gamma) * I,
        k.p * k.A - (k.theta + k.mu) * V + k.q * k.gamma * I,
    ]


def _sivs(S, I, V, k):
    return [
        (1 - k.q) * k.Lambda - k.beta * S * I - (k.mu + k.phi) * S + k.gamma * I + k.theta * V,
        k.beta * S * I - (k.mu + k.gamma + k.alpha) * I,
        k.q * k.Lambda + k.phi * S - (k.mu + k.theta) * V,
    ]


def _sirs_immigration(S, I, R, k):
    return [
        k.a * k.A - k.beta * I * S + k.delta * R - k.d * S,
        k.b * k.A + k.beta * I * S - (k.gamma + k.d + k.alpha) * I,
        k.c * k.A + k.gamma * I - (k.delta + k.d) * R,
    ]


def _general_sveir(S, E, I, R, V, k, cases, treated):
    return [
        k.A - k.delta0 * S - cases + k.eta * V - k.mu * S,
        cases - (k.delta0 + k.delta1) * E,
        k.delta1 * E - (k.delta0 + k.delta2 + k.delta3) * I - treated,
        k.delta2 * I - k.delta0 * R + treated,
        k.mu * S - (k.delta0 + k.eta) * V,
    ]


def _sveir(S, E, I, R, V, k):
    return _general_sveir(S, E, I, R, V, k, k.m * S * I / (1 + k.n * I), k.gamma * I / (I + k.a))


def _e_epidemic(S, E, I, R, V, k):
    return _general_sveir(S, E, I, R, V, k, k.alpha * S * I / (S + I + k.c), k.beta * I / (I + k.a))


def _si_removal(S, I, k):
    cases = k.beta * S * I / (1 + k.k * I)
    return [k.mu - cases - k.mu * S, cases - (k.mu + k.gamma) * I]


# Each is called as rhs(t, y, parameters), with the parameters in a dict.
RHS = {
    "sirs-vaccination": _with_names(_sirs_vaccination),
    "seiv": _with_names(_seiv),
    "sivs": _with_names(_sivs),
    "sirs-immigration": _with_names(_sirs_immigration),
    "sveir": _with_names(_sveir),
    "si-removal": _with_names(_si_removal),
    "e-epidemic": _with_names(_e_epidemic),
}


class Case(NamedTuple):
    """A scenario of the catalog; ``equilibrium`` is the stable one, endemic if there are two."""

    model: str
    scenario: str
    parameters: dict
    r0: float | None
    equilibrium: tuple

    def __str__(self):
        return f"{self.model}:{self.scenario}"


def _cases(model, shared, names, rows):
    def values(text):
        return {name: float(value) for name, value in (item.split("=") for item in text.split())}

    return [
        Case(
            model, scenario, values(shared) | dict(zip(names.split(), own, strict=True)), r0, state
        )
        for scenario, own, r0, state in rows
    ]


# fmt: off
CASES = [
    *_cases(
        "sirs-vaccination",
        "lambda=10 mu=0.04 beta=0.02 alpha=0.5 alpha1=0.3 gamma1=0.1 gamma2=0.85 delta=0.005",
        "p",
        [
            ("disease-free", [0.9], 0.671141, (50, 0, 200)),
            ("endemic", [0.5], 1.864280, (100.790115, 1.176291, 133.329950)),
            ("low-coverage", [0.1], 3.057420, (137.083629, 2.800162, 75.114178)),
        ],
    ),
    *_cases(
        "seiv", "A=4 a=2 gamma=0.2 q=0.5 p=0.2", "mu sigma theta beta",
        [
            ("disease-free", [0.1, 0.1, 0.2, 0.01], 0.622222, (37.333333, 0, 0, 2.666667)),
            ("endemic", [0.2, 0.2, 0.1, 0.2], 4.333333, (13.668790, 2.198726, 1.099363, 3.033121)),
        ],
    ),
    *_cases(
        "sivs", "Lambda=0.2 beta=0.6 mu=0.1 phi=0.2 alpha=0.2 gamma=0.3 theta=0.2", "q",
        [
            ("endemic", [0.2], 1.12, (1, 0.066667, 0.8)),
            ("critical", [0.5], 1, (1, 0, 1)),
            ("disease-free", [0.8], 0.88, (0.88, 0, 1.12)),
        ],
    ),
    *_cases(
        "sirs-immigration", "A=1 alpha=0.032 gamma=0.1 delta=0.009 d=0.026", "a b c beta",
        [
            ("disease-free", [1, 0, 0, 0.0037], 0.900682, (38.461538, 0, 0)),
            ("endemic", [1, 0, 0, 0.005], 1.217137, (31.6, 1.348596, 3.853132)),
            ("immune-immigrants-disease-free", [0.8, 0, 0.2, 0.0046], 0.953401,
             (32.747253, 0, 5.714286)),
            ("immune-immigrants-endemic", [0.8, 0, 0.2, 0.006], 1.243567,
             (26.333333, 1.260619, 9.316055)),
            ("infected-immigrants-low", [0.6, 0.1, 0.3, 0.001], None,
             (26.034620, 0.757775, 10.736499)),
            ("infected-immigrants-high", [0.6, 0.1, 0.3, 0.005], None,
             (20.621361, 1.821719, 13.776341)),
        ],
    ),
    *_cases(
        "sveir", "eta=0.2 mu=0.4 delta1=0.8 delta2=0.5 delta3=0.55", "A delta0 m n gamma a",
        [
            ("disease-free", [2, 0.2, 0.2, 2, 0.3, 2], 0.571429, (5, 0, 0, 0, 5)),
            ("endemic", [6, 0.5, 0.8, 2, 0.3, 2], 2.211436,
             (6.207572, 0.863555, 0.412605, 0.515218, 3.547184)),
            ("bistable", [6, 0.5, 1.25, 0.1, 1, 0.2], 0.896813,
             (3.656329, 2.405515, 0.734475, 2.306427, 2.089331)),
        ],
    ),
]
# fmt: on

# `sirs-immigration`, scenario `imported-cases`: the state by time, and its limit.
IMPORTED_CASES = {
    0: (20, 5, 5),
    100: (30.805967, 0.104905, 6.493525),
    200: (24.326728, 2.226229, 9.266979),
}
IMPORTED_CASES_LIMIT = (24.440385, 2.194222, 9.126350)
