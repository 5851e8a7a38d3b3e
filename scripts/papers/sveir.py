"""Gao, Huang, Kang and Zhang (2018): an SVEIR model with general incidence and treatment."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, product
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import fastepi as fe
from papers.drawing import panels, run, several_starts, time_series
from papers.survey import Survey, Values
from papers.tables import Row, example, outcome

NAME = "sveir"
SETS_PER_GROUP = 250
PRINTED_R0 = {"disease-free": "0.571429", "endemic": "2.211436"}
SWAP = [0, 1, 3, 2, 4, 5]
WEIGHT = [
    [("1/I" if row < 3 else "1/V") if column == SWAP[row] else 0 for column in range(6)]
    for row in range(6)
]
NORM = (
    "max(|z1|, |z2|, |z3|, |z2 + z3|, |z1 - z3|, "
    "|z5|, |z5 + z6|, |z4 - z6|, |z4 + z6|, |z4 + z5|, |z4 + z5 + z6|)"
)

Formula = Callable[[SimpleNamespace, np.ndarray], np.ndarray]


class Incidence(NamedTuple):
    """``elasticity`` is I f_I / f, at the S of the region that makes it largest."""

    parameters: dict[str, float]
    elasticity: Formula


class Treatment(NamedTuple):
    """``per_case`` is g/I, and ``elasticity`` is I g' / g."""

    per_case: Formula
    elasticity: Formula


# The paper's own letters clash between f and g, so f has m, n, k, q and g has gamma, a.
INCIDENCES = {
    "m*S*I/(1 + n*I)": Incidence({}, lambda p, I: 1 / (1 + p.n * I)),
    "m*S*I/(1 + n*I^q)": Incidence({"q": 1}, lambda p, I: 1 - p.q / (1 + 1 / (p.n * I**p.q))),
    "m*S*I/(1 + k*S + n*I)": Incidence(
        {"k": 0.1}, lambda p, I: 1 / (1 + p.n * I / (1 + p.k * (p.A / p.delta0 - I)))
    ),
    "m*S*I/(1 + k*S + n*I + k*n*S*I)": Incidence({"k": 0.1}, lambda p, I: 1 / (1 + p.n * I)),
}
TREATMENTS = {
    "gamma*I/(I + a)": Treatment(lambda p, I: p.gamma / (I + p.a), lambda p, I: p.a / (I + p.a)),
    "gamma*I/(1 + a*I)": Treatment(
        lambda p, I: p.gamma / (1 + p.a * I), lambda p, I: 1 / (1 + p.a * I)
    ),
    "gamma*arctan(I)": Treatment(
        lambda p, I: p.gamma * np.arctan(I) / I, lambda p, I: I / (1 + I**2) / np.arctan(I)
    ),
}


def r0_bound(p: SimpleNamespace, treatment: Treatment) -> np.ndarray:
    """The theorem for the disease-free state needs R0 below this."""
    slope, least = (treatment.per_case(p, I) for I in (np.array(1e-100), p.A / p.delta0))
    return 1 - (slope - least) / (p.delta0 + p.delta2 + p.delta3 + slope)


def numbers(points: int) -> Iterator[Row]:
    for scenario, r0 in PRINTED_R0.items():
        model = fe.load(NAME, scenario=scenario)
        yield from example(scenario, model, r0=r0)
        hypotheses = fe.check_hypotheses(model, incidence="f", treatment="g", n=points)
        yield Row(f"{scenario}: H1, H2 and H3", outcome(hypotheses), "holds")
    yield from _disease_free_argument(fe.load(NAME, scenario="disease-free"), points)
    yield from _endemic_argument(fe.load(NAME, scenario="endemic"))
    yield Row("invariance of the region", outcome(fe.check_invariance(fe.load(NAME), n=points)))
    for name, scenario in product(("si-removal", "e-epidemic"), PRINTED_R0):
        yield from example(f"{name}, {scenario}", fe.load(name, scenario=scenario))


def _disease_free_argument(model: fe.Model, points: int) -> Iterator[Row]:
    p = SimpleNamespace(**model.parameters)
    yield Row("disease-free: the theorem's bound on R0", r0_bound(p, TREATMENTS["gamma*I/(I + a)"]))
    check = fe.check_lyapunov(model, "delta1*E + (delta0 + delta1)*I", n=points)
    yield Row("disease-free: delta1 E + m2 I", outcome(check), "holds")
    gradient = [0, p.delta1, p.delta0 + p.delta1, 0, 0]
    yield Row("its rate at S=9.9, I=0.01", model.rhs(0, [9.9, 0, 0.01, 0, 0]) @ gradient)
    # The rate depends on S and I alone. Given them, the other three states fill a simplex.
    size = p.A / p.delta0
    middles = (np.arange(400) + 0.5) / 400
    S, I = (it.ravel() for it in np.meshgrid(size * (1 - 0.2 * middles), size * 0.01 * middles))
    grows = model.rhs(0, np.column_stack([S, 0 * S, I, 0 * S, 0 * S])) @ gradient > 0
    density = 20 * np.maximum(1 - (S + I) / size, 0) ** 3
    yield Row("share of the region on which it grows", (grows * density).mean() * 0.2 * 0.01)


def _endemic_argument(model: fe.Model) -> Iterator[Row]:
    p = SimpleNamespace(**model.parameters)
    (endemic,) = [it for it in fe.equilibria(model) if not it.disease_free]
    # R is decoupled, and contributes the factor (x + delta0).
    quartic, _ = np.polydiv(np.asarray(endemic.characteristic_polynomial), [1, p.delta0])
    _, a1, a2, a3, a4 = quartic
    yield Row("endemic: coefficients of the quartic", quartic)
    hurwitz = (quartic > 0).all() and a1 * a2 * a3 > a3**2 + a1**2 * a4
    yield Row("endemic: Routh-Hurwitz", "holds" if hurwitz else "fails", "holds")
    yield Row("endemic: delta2 + delta3 - delta1", p.delta2 + p.delta3 - p.delta1)
    result = fe.li_muldowney(model, states=["S", "E", "I", "V"], weight=WEIGHT, norm=NORM)
    yield Row("endemic: q2 with the paper's weight and norm", result.q2)
    yield Row("endemic: growth rate of the compound system", result.exponent)


def figures() -> Iterator[tuple[str, Figure]]:
    figure, grid = panels(2, 5, width=2.3)
    for scenario, row in zip(PRINTED_R0, grid, strict=True):
        model = fe.load(NAME, scenario=scenario)
        solution = run(model, 20, several_starts(model, 10))
        for ax, name in zip(row, model.states, strict=True):
            time_series(ax, solution, [name], scenario)
    yield NAME, figure


def surveys() -> Iterator[Survey]:
    for (f, incidence), g in zip(INCIDENCES.items(), cycle(TREATMENTS)):
        model = fe.load(NAME, definitions={"f": f, "g": g}, parameters=incidence.parameters)
        groups = partial(_groups, incidence=incidence, treatment=TREATMENTS[g])
        yield Survey(f"{f}; {g}", model, groups, partial(_shapes, power="q" in f))


def _shapes(rng: np.random.Generator, n: int, power: bool) -> Values:
    """Wider than the rest, so that both sides of H1 and H3 are well covered."""
    wide = {name: 10 ** rng.uniform(-1.5, 1, n) for name in ("n", "a", "gamma")}
    return wide | ({"q": rng.choice([0.5, 1, 1.5, 2], n)} if power else {})


def _groups(p: SimpleNamespace, incidence: Incidence, treatment: Treatment) -> Values:
    met = np.ones(len(p.A), bool)
    for share in np.geomspace(1e-6, 1, 60):
        I = share * p.A / p.delta0
        of_f = incidence.elasticity(p, I)
        met &= (of_f >= 0) & (treatment.elasticity(p, I) >= of_f)
    disease_free = p.r0 < r0_bound(p, treatment)
    endemic = (p.r0 > 1) & (p.delta2 + p.delta3 > p.delta1)
    return {
        "inside, R0 < bound": met & disease_free,
        "inside, R0 > 1": met & endemic,
        "outside, H1 to H3 met": met & ~disease_free & ~endemic,
        "outside, H1 or H3 broken": ~met,
    }
