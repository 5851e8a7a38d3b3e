"""An SIRS model with a nonlinear incidence rate and vaccination."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure

import fastepi as fe
from papers.drawing import PALETTE, panels, run, several_starts, time_series
from papers.survey import Survey, shares
from papers.tables import Row, example, outcome

NAME = "sirs-vaccination"
SETS_PER_GROUP = 250
PRINTED = {
    0.9: ("0.6711", "50, 0, 200"),
    0.5: ("1.8043", "106.5913, 0.8654, 127.3850"),
    0.1: ("3.0574", "146.9651, 1.9453, 58.9684"),
}
LYAPUNOV = (
    "(S + I + R - S* - I* - R*)^2/(2*alpha) + integral((u - I*)/{force}(u), u, I*, I)"
    " + (R - R*)^2/(2*{recovery})"
)
# The paper names the first. The next two also meet its conditions; in the last, f(I)/I rises.
FORCES = {
    "beta*I/(1 + alpha1*I)": "inside",
    "beta*I": "inside",
    "beta*I/(1 + alpha1*I^2)": "inside",
    "beta*I*(1 + 2*alpha1*I)/(1 + alpha1*I)": "outside",
}


def numbers(points: int) -> Iterator[Row]:
    model = fe.load(NAME)
    candidate = LYAPUNOV.format(force="f", recovery="gamma2")
    for p, (r0, state) in PRINTED.items():
        yield from example(f"p={p}", model, {"p": p}, r0, state)
        if p < 0.9:
            growth = model.rhs(0, np.array(state.split(","), float), {"p": p}).sum()
            yield Row(f"p={p}: lambda - mu N - alpha I at the printed point", growth)
        check = fe.check_lyapunov(model, candidate, {"p": p}, n=points)
        yield Row(f"p={p}: Lyapunov function", outcome(check), "holds")
    yield Row("p at which R0 = 1", float(fe.threshold(model, "p")))
    yield Row(
        "conditions on f", outcome(fe.check_hypotheses(model, incidence="f", n=points)), "holds"
    )
    yield Row("invariance of the region", outcome(fe.check_invariance(model, n=points)))


def figures() -> Iterator[tuple[str, Figure]]:
    model = fe.load(NAME)
    figure, grid = panels(2, 3)
    for p, (above, below) in zip(PRINTED, grid.T, strict=True):
        solution = run(model, 150, several_starts(model, 250), {"p": p})
        time_series(above, solution, model.states, f"p = {p}")
        below.plot(solution.t, solution["I"].T, color=PALETTE[1], linewidth=1.2)
        below.set(xlabel="t", ylabel="I", yscale="log", ylim=(1e-3, 200))
    yield NAME, figure


def surveys() -> Iterator[Survey]:
    for force, side in FORCES.items():

        def groups(p: SimpleNamespace, side: str = side) -> dict[str, np.ndarray]:
            return {f"{side}, R0 <= 1": p.r0 <= 1, f"{side}, R0 > 1": p.r0 > 1}

        # Far from the example the last has spiking cycles, which are slow to follow.
        spread = 5 if side == "inside" else 1.5
        yield Survey(force, fe.load(NAME, definitions={"f": force}), groups, shares("p"), spread)
