"""Cui, Du and Wang (2020): a generalised SIRS model with constant immigration."""

from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure

import fastepi as fe
from papers.drawing import panels, run, several_starts, time_series
from papers.sirs_vaccination import LYAPUNOV
from papers.survey import Survey, Values
from papers.tables import Row, example, outcome

NAME = "sirs-immigration"
SETS_PER_GROUP = 250
PRINTED = {
    (1, 0, 0, 0.0037): "38.46, 0, 0",
    (1, 0, 0, 0.005): "31.6, 1.356, 3.85",
    (0.8, 0, 0.2, 0.0046): "34.35, 0, 5.71",
    (0.8, 0, 0.2, 0.006): "26.33, 1.26, 9.32",
    (0.6, 0.1, 0.3, 0.001): "26.03, 0.76, 10.74",
    (0.6, 0.1, 0.3, 0.005): "20.62, 1.82, 13.78",
}
CASES = [dict(zip(("a", "b", "c", "beta"), case, strict=True)) for case in PRINTED]
# Each force of infection, with the parameter of the I^2 that makes it fall.
FORCES = {
    "beta*I": None,
    "beta*I/(1 + k*I)": None,
    "beta*I/(1 + k*I^2)": "k",
    "beta*I/(1 + k*I + l*I^2)": "l",
}


def numbers(points: int) -> Iterator[Row]:
    model = fe.load(NAME)
    endemic = LYAPUNOV.format(force="g", recovery="gamma")
    for number, (params, state) in enumerate(zip(CASES, PRINTED.values(), strict=True), start=1):
        yield from example(f"row {number}", model, params, state=state)
        name, candidate = ("V = I", "I") if ", 0," in state else ("Lyapunov function", endemic)
        check = fe.check_lyapunov(model, candidate, params, n=points)
        yield Row(f"row {number}: {name}", outcome(check), "holds")
    p = SimpleNamespace(**{**model.parameters, **CASES[2]})
    yield Row("row 3: S above which I grows", (p.gamma + p.d + p.alpha) / p.beta)
    imported = fe.load(NAME, scenario="imported-cases")
    solution = fe.solve(imported, (0, 5000), t_eval=[100, 200, 5000], rtol=1e-11)
    for time, state in zip(solution.t, solution.y[0], strict=True):
        yield Row(f"imported cases: S, I, R at t={time:g}", state)
    hypotheses = fe.check_hypotheses(model, incidence="g", monotone=True, n=points)
    yield Row("conditions on g", outcome(hypotheses), "holds")
    yield Row("invariance of the region", outcome(fe.check_invariance(model, n=points)))


def figures() -> Iterator[tuple[str, Figure]]:
    model = fe.load(NAME)
    figure, grid = panels(2, 3)
    for number, (ax, params) in enumerate(zip(grid.T.flat, CASES, strict=True), start=1):
        solution = run(model, 400, several_starts(model, 38), params)
        time_series(ax, solution, model.states, f"row {number}")
    yield NAME, figure
    figure, grid = panels(1, 3)
    without = run(model, 400, params=CASES[2])
    switched = run(fe.load(NAME, scenario="imported-cases"), 400)
    for ax, name in zip(grid, model.states, strict=True):
        ax.plot(switched.t, switched[name][0], label="imported cases")
        ax.plot(without.t, without[name][0], "--", label="none")
        ax.axvline(100, color="0.6", linewidth=0.8)
        ax.set(xlabel="t", ylabel=name)
    grid[1].legend(frameon=False)
    yield f"{NAME}-imported", figure


def surveys() -> Iterator[Survey]:
    for force, square in FORCES.items():
        model = fe.load(NAME, definitions={"g": force}, parameters=_shape_parameters(force))
        yield Survey(force, model, _threshold_groups, partial(_immigrants, infected=False))
        groups = partial(_imported_groups, square=square)
        yield Survey(force, model, groups, partial(_immigrants, infected=True), imported=True)


def _shape_parameters(force: str) -> dict[str, float]:
    return {name: value for name, value in (("k", 0.01), ("l", 0.005)) if f"{name}*" in force}


def _immigrants(rng: np.random.Generator, n: int, infected: bool) -> Values:
    weights = rng.exponential(size=(3, n)) * [[1], [infected], [1]]
    return dict(zip("abc", weights / weights.sum(0), strict=True))


def _threshold_groups(p: SimpleNamespace) -> dict[str, np.ndarray]:
    return {"inside, b = 0, R0 <= 1": p.r0 <= 1, "inside, b = 0, R0 > 1": p.r0 > 1}


def _imported_groups(p: SimpleNamespace, square: str | None) -> dict[str, np.ndarray]:
    falls = getattr(p, square) * (p.A / p.d) ** 2 > 1 if square else np.zeros(len(p.A), bool)
    return {"inside, b > 0": ~falls, "outside, b > 0": falls}
