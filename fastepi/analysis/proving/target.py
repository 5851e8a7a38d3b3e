"""The equilibrium to prove, and the states on which a Lyapunov function has to work."""

from collections.abc import Mapping, Sequence

import numpy as np

from fastepi._text import listed, number, state_text
from fastepi.algebra.calculus import is_linear
from fastepi.algebra.graph import symbol_names
from fastepi.algebra.sparse import components, reach, upstream
from fastepi.analysis.core.linearisation import linearise
from fastepi.analysis.equilibria.disease_free import Outcome, disease_free
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.analysis.proving.subject import Subject
from fastepi.checker import MOST_STATES, Unproved
from fastepi.model.spec import field_of
from fastepi.model.structure import Structure

Case = tuple[Structure, np.ndarray]  # a parameter set, and its equilibrium
_STARTS = 80


def equilibrium_at(subject: Subject, changes: Mapping[str, float]) -> np.ndarray:
    """The one equilibrium that could attract every start, or `Unproved` if the numbers say none."""
    spec, claim = subject.structure.spec, subject.claim
    structure = Structure(spec, {**subject.structure.values, **changes})
    where = f"at {listed([f'{p} = {number(x)}' for p, x in changes.items()])}, " * bool(changes)
    if (size := components(_edges(subject), strong=True).sum(1).max()) > MOST_STATES:
        if (y := _attracting_without_infection(structure)) is None:
            raise Unproved(f"{where}{too_many(size)}; no such state was found to attract")
        return y
    found = find_equilibria(structure, structure.fixed_totals[0], starts=_STARTS)
    is_start = (found.states[:, np.isin(spec.states, claim.positive)] > 0).all(1)
    if found.dimension.any():
        raise Unproved(f"{where}the equilibria seem to form a continuum, as in a closed epidemic")
    stable = found.states[found.linear.stable & found.linear.hyperbolic]
    if len(stable) > 1:
        points = " and at ".join(state_text(spec.states, y) for y in stable[:2])
        raise Unproved(f"{where}more than one equilibrium seems to attract: at {points}")
    if not len(stable):
        if not found.linear.hyperbolic.all():
            raise Unproved(
                f"{where}an equilibrium has an eigenvalue with no real part, as at R0 = 1, and the "
                "method needs a hyperbolic one"
            )
        raise Unproved(f"{where}no equilibrium was found whose eigenvalues show that it attracts")
    is_start &= found.states[:, structure.infected].any(1) | (not spec.infected)
    for other in found.states[is_start]:
        if (other != stable[0]).any():
            is_absent = (other == 0) & (stable[0] > 0) & (structure.infected | structure.stays_zero)
            absent = np.array(spec.states)[is_absent].tolist()
            noun = "equilibrium with infection" if spec.infected else "equilibrium"
            raise Unproved(
                f"{where}there seems to be another {noun}, at "
                f"{state_text(spec.states, other)}{leave_out(absent)}"
                + ". Naming the infected leaves out the starts without them"
                * (not spec.infected)
            )
    return np.asarray(stable[0])


def too_many(size: int) -> str:
    """Why a large model gets only one method."""
    return (
        f"{size} states feed back on each other, and beyond {MOST_STATES} there is only the "
        "comparison argument at a disease-free state"
    )


def _attracting_without_infection(structure: Structure) -> np.ndarray | None:
    if not structure.spec.infected:
        return None
    y, laws = np.zeros((1, len(structure.infected))), structure.fixed_totals[0]
    y[:, ~structure.infected], outcome, _ = disease_free(structure).solve(structure.values, 1)
    is_found = outcome[0] == Outcome.FOUND
    return (
        y[0]
        if is_found and linearise(structure.spec, y, structure.values, laws).stable[0]
        else None
    )


def _edges(subject: Subject) -> np.ndarray:
    """Row i marks the states that the rate of state i reads."""
    states = subject.structure.spec.states
    return np.array([np.isin(states, [*symbol_names([rate])]) for rate in subject.rates])


def leave_out(states: list[str]) -> str:
    """Advice on starts at which ``states`` are zero."""
    if not states:
        return ""
    return (
        f". To ask only about starts with {listed(states)} above zero, pass positive={states} "
        f"(--positive {','.join(states)} in the shell)"
    )


def transmitting(structure: Structure, y: np.ndarray) -> list[str]:
    """The infected states but for dead ends, such as the isolated or a host that infects no one."""
    infected = structure.infected
    slopes = field_of(structure.spec).jacobian(np.where(infected, 0, y), structure.values)
    leads_to = upstream((slopes != 0)[np.ix_(infected, infected)])
    restarts = leads_to[y[infected] > 0].all(0)
    return np.array(structure.spec.states)[infected][restarts | ~restarts.any()].tolist()


def under_logarithms(cases: Sequence[Case]) -> np.ndarray:
    """The states that are present, unless a steady inflow to one stops at an edge of the box.

    There the sign of that inflow, which the logarithm magnifies, would be lost in rounding.
    """
    empty = np.full(len(cases[0][1]), np.finfo(float).tiny)
    inflows = np.array([field_of(case.spec).rates(empty, case.values) for case, _ in cases])
    is_fed = inflows > np.sqrt(empty)
    return (cases[0][1] > 0) & (is_fed == is_fed[0]).all(0)


def core_of(subject: Subject, y: np.ndarray, needed: np.ndarray | None = None) -> np.ndarray:
    """All states but those that feed nothing back, and then obey stable linear equations."""
    structure, rates = subject.structure, subject.rates
    states = np.array(structure.spec.states)
    edges = _edges(subject)
    slopes = field_of(structure.spec).jacobian(y, structure.values)
    worst = np.where(np.eye(len(y), dtype=bool), slopes, abs(slopes))
    rest = np.zeros(len(y), bool)
    below = [reach(edges, group) for group in components(edges, strong=True)]
    for group in sorted(below, key=np.count_nonzero):
        more = rest | group
        if (
            not more.all()
            and not (needed is not None and needed[more].any())
            and is_linear([rates[i] for i in np.flatnonzero(more)], states[more].tolist())
            and np.linalg.eigvals(worst[np.ix_(more, more)]).real.max() < 0
        ):
            rest = more
    return ~rest
