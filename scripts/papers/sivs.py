"""Parsamanesh (2018): an SIVS model with bilinear incidence."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure

import fastepi as fe
from papers.drawing import panels, run, time_series
from papers.survey import Survey, shares
from papers.tables import BLOCK_NORM, Row, example, outcome

NAME = "sivs"
SETS_PER_GROUP = 1000


def margin(p: SimpleNamespace) -> np.ndarray:
    """The theorem for the endemic state needs this to be positive."""
    bounds = [p.theta - p.phi, p.gamma - p.theta + p.phi, p.gamma - p.theta + p.alpha]
    return p.mu - np.max(bounds, axis=0)


def numbers(points: int) -> Iterator[Row]:
    model = fe.load(NAME)
    for q in (0.2, 0.5, 0.8):
        yield from example(f"q={q}", model, {"q": q})
    yield Row("q at which R0 = 1", float(fe.threshold(model, "q")))
    times = np.array([1e4, 1e5, 1e6])
    slow = fe.solve(model, (0, times[-1]), params={"q": 0.5}, t_eval=times, rtol=1e-11)
    yield Row("q=0.5: t I(t) at t = 1e4, 1e5, 1e6", (times * slow["I"][0]).round(4))
    yield Row("q=0.8: L = I", outcome(fe.check_lyapunov(model, "I", {"q": 0.8}, n=points)), "holds")
    below = fe.check_lyapunov(model, "I", {"q": 0.8}, within="S <= 1", n=points)
    yield Row("q=0.8: L = I where S <= 1", outcome(below))
    floor = fe.persistence(model, {"q": 0.2}, n=points // 50).floor
    yield Row("q=0.2: persistence floor for I", floor)
    for case, scenario in (("q=0.2", "endemic"), ("condition-met", "condition-met")):
        model = fe.load(NAME, scenario=scenario)
        yield Row(f"{case}: mu - max(...)", margin(SimpleNamespace(**model.parameters)))
        result = fe.li_muldowney(model, weight="S/I", norm=BLOCK_NORM)
        yield Row(f"{case}: q2", result.q2)
        yield Row(f"{case}: growth rate of the compound system", result.exponent)
    yield Row("invariance of the region", outcome(fe.check_invariance(fe.load(NAME), n=points)))


def figures() -> Iterator[tuple[str, Figure]]:
    model = fe.load(NAME)
    figure, grid = panels(1, 3)
    coverage = np.linspace(0, 1, 201)
    grid[0].plot(coverage, run(model, 1e4, params={"q": coverage})["I"][:, -1])
    grid[0].set(xlabel="q", ylabel="I", title="I at t = 10,000")
    for ax, q in zip(grid[1:], (0.2, 0.8), strict=True):
        time_series(ax, run(model, 80, params={"q": q}), model.states, f"q = {q}")
    yield NAME, figure


def surveys() -> Iterator[Survey]:
    def groups(p: SimpleNamespace) -> dict[str, np.ndarray]:
        return {
            "inside, R0 < 1": p.r0 < 1,
            "inside, R0 > 1": (p.r0 > 1) & (margin(p) > 0),
            "outside, R0 > 1": (p.r0 > 1) & (margin(p) <= 0),
        }

    yield Survey("beta*S*I", fe.load(NAME), groups, shares("q"))
