"""An SEIV model with vaccination, partial temporary immunity and non-monotonic incidence."""

import warnings
from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure

import fastepi as fe
from papers.drawing import PALETTE, panels, run, several_starts, time_series
from papers.survey import Survey, shares
from papers.tables import BLOCK_NORM, Row, attracting_state, example, outcome

NAME = "seiv"
SETS_PER_GROUP = 1000
PRINTED = {"disease-free": "37.2, 0, 0, 2.67", "endemic": "13.6688, 2.1987, 1.0994, 3.03312"}
VACCINATION = [(0, 0), (0.2, 0.1), (0.4, 0.1)]


def margins(p: SimpleNamespace) -> np.ndarray:
    """The theorem for the endemic state needs both to be positive."""
    return np.array([p.sigma - p.theta, (1 - p.q) * p.gamma - p.theta])


def numbers(points: int) -> Iterator[Row]:
    for scenario, state in PRINTED.items():
        yield from example(scenario, fe.load(NAME, scenario=scenario), state=state)
    model = fe.load(NAME, scenario="endemic")
    values = SimpleNamespace(**model.parameters)
    with warnings.catch_warnings(action="ignore"):  # that it is above 1 is the finding
        coverage = float(fe.threshold(model, "p"))
    yield Row("endemic: p at which R0 = 1", coverage)
    yield Row("endemic: sigma - theta, (1-q) gamma - theta", margins(values))
    result = fe.li_muldowney(
        model, weight=[1, "E/I", "E/I"], norm=BLOCK_NORM, eliminate={"V": "A/mu - S - E - I"}
    )
    yield Row("endemic: q2", result.q2)
    yield Row("endemic: q2 <= -mu", "holds" if result.q2 <= -values.mu else "fails", "holds")
    yield Row("endemic: growth rate of the compound system", result.exponent)
    yield Row("invariance of the region", outcome(fe.check_invariance(model, n=points)))


def figures() -> Iterator[tuple[str, Figure]]:
    model = fe.load(NAME, scenario="endemic")
    figure, grid = panels(2, 3)
    for ax, scenario in zip(grid[0], PRINTED, strict=False):
        time_series(ax, run(fe.load(NAME, scenario=scenario), 60), model.states, scenario)
    grid[0, 2].remove()
    _phase_portrait(figure, model)
    coverage, waning = np.transpose(VACCINATION)
    solution = run(model, 60, params={"p": coverage, "theta": waning})
    grid[1, 0].plot(solution.t, solution["I"].T, label=[f"{p}, {it}" for p, it in VACCINATION])
    grid[1, 0].set(xlabel="t", ylabel="I", title="vaccination")
    grid[1, 0].legend(title="p, θ", frameon=False)
    sweeps = {"q": ("S", np.linspace(0, 1, 11)), "a": ("I", np.geomspace(0.1, 10, 21))}
    for ax, (name, (state, points)) in zip(grid[1, 1:], sweeps.items(), strict=True):
        ax.plot(points, run(model, 1000, params={name: points})[state][:, -1])
        ax.set(xlabel=name, ylabel=f"{state}*", title=f"{state}* against {name}")
    yield NAME, figure


def _phase_portrait(figure: Figure, model: fe.Model) -> None:
    ax = figure.add_subplot(2, 3, 3, projection="3d")
    for path in run(model, 60, several_starts(model, 20, 10)).y:
        ax.plot(*path.T[:3], color=PALETTE[0], linewidth=0.9)
    ax.plot(*attracting_state(model)[:3], "o", color=PALETTE[1])
    ax.set(xlabel="S", ylabel="E", zlabel="I", title="endemic")
    ax.tick_params(pad=-2, labelsize=8)
    ax.locator_params(nbins=4)
    for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
        axis.labelpad = -7


def surveys() -> Iterator[Survey]:
    def groups(p: SimpleNamespace) -> dict[str, np.ndarray]:
        met = (margins(p) > 0).all(0)
        return {
            "inside, R0 < 1": p.r0 < 1,
            "inside, R0 > 1": (p.r0 > 1) & met,
            "outside, R0 > 1": (p.r0 > 1) & ~met,
        }

    yield Survey("beta*S*I/(1 + a*I^2)", fe.load(NAME), groups, shares("p", "q"))
