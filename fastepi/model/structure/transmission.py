"""Which states look infected, in a model that does not say.

An infection is a term that moves a susceptible into another state at a rate that grows with a
third. Among the susceptibles alone, the infected are the absent states that lead back to themselves
through such a term. With them go those that they infect, and those on their way to recovery.
"""

from typing import Any, NamedTuple

import numpy as np

from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.expansion import Monomial, collect, product
from fastepi.algebra.graph import ZERO
from fastepi.algebra.sparse import components, reach
from fastepi.model.spec import Spec
from fastepi.model.structure.flows import terms_of
from fastepi.model.structure.probes import generic

# A schedule may have transmission switched off at any one of these.
_TIMES = np.array([0.0, 0.3, 3.0, 30.0, 300.0])


class _Term(NamedTuple):
    """A product of states: those with which it grows, those that gain by it, those that lose."""

    drivers: set[int]
    gainers: list[int]
    losers: set[int]

    @property
    def sources(self) -> set[int]:
        """Those that the term moves into the gainers."""
        return self.losers & self.drivers if self.gainers else set()


def likely_infected(spec: Spec) -> tuple[str, ...]:
    """The states that the equations suggest are infected; none if they show no transmission."""
    terms, size = _terms(spec), len(spec.states)
    present = _susceptible_population(spec, terms)
    # Each has [i, j] for what a little of the absent state j does to state i.
    raises, infects, passes = (np.zeros((size, size), bool) for _ in range(3))
    for term in terms:
        absent = list(term.drivers - present)
        if len(absent) == 1:
            raises[term.gainers, absent] = True
            infects[term.gainers, absent] |= bool(term.sources & present)
            passes[term.gainers, absent] |= term.sources == {*absent}
    is_absent = ~np.isin(np.arange(size), list(present))
    raises &= is_absent[:, None]
    loops = [group for group in components(raises, strong=True) if raises[group][:, group].any()]
    # A model may hold its susceptibles constant, or leave them implicit.
    loops = [group for group in loops if infects[group][:, group].any()] or loops
    infected = np.any([np.zeros(size, bool), *loops], axis=0)
    infected |= reach(raises.T, infected) & (raises & infects).any(0)  # a further strain or stage
    infected = _with_later_stages(infected, raises & infects, passes, is_absent)
    return tuple(name for name, is_so in zip(spec.states, infected, strict=True) if is_so)


def _terms(spec: Spec) -> list[_Term]:
    equations, varying = terms_of(spec)
    entries = [
        (core, state, coefficient)
        for state, equation in enumerate(equations)
        for core, coefficient in collect(equation, varying).items()
    ]
    values: dict[str, Any] = {**spec.parameters, "t": _TIMES}
    weights = np.nansum(Evaluator([entry[2] for entry in entries])(values, _TIMES.shape), axis=0)
    cores = list(dict.fromkeys(core for core, _, _ in entries))
    slopes = sparse_jacobian([product(core) for core in cores], spec.states)
    # Small, so that factors like 1 - x stay positive.
    values |= dict(zip(spec.states, generic(len(spec.states)) / len(spec.states), strict=True))
    found: dict[Monomial, _Term] = {}
    for core, row in zip(cores, slopes, strict=True):
        rates = Evaluator(list(row.values()))(values, _TIMES.shape).T
        drivers = {state for state, rate in zip(row, rates, strict=True) if (rate > 0).any()}
        found[core] = _Term(drivers, [], set())
    for (core, state, _), weight in zip(entries, weights, strict=True):
        if weight > 0:
            found[core].gainers.append(state)
        elif weight < 0:
            found[core].losers.add(state)
    return list(found.values())


def _susceptible_population(spec: Spec, terms: list[_Term]) -> set[int]:
    """The states that are there before any infection: those recruited, and those it draws on."""

    def with_all_fed(present: set[int]) -> set[int]:
        while more := {i for t in terms if t.drivers <= present for i in t.gainers} - present:
            present = present | more
        return present

    start = Evaluator([spec.initial.get(s, ZERO) for s in spec.states])(spec.parameters)
    contacts = [term for term in terms if term.sources and len(term.drivers) > 1]
    present = with_all_fed(set())
    spreading: list[_Term] = []
    # An infection may use up the virus too, or the infected be traced; the hosts are more numerous.
    for state in sorted({s for term in contacts for s in term.sources}, key=lambda s: -start[s]):
        larger = with_all_fed(present | {state})
        own = [t for t in contacts if state in t.sources and not t.drivers <= larger]
        if own and not any(term.drivers <= larger for term in spreading):
            present, spreading = larger, [*spreading, *own]
    return present


def _with_later_stages(
    core: np.ndarray, infects: np.ndarray, passes: np.ndarray, is_absent: np.ndarray
) -> np.ndarray:
    """Add the hosts that only catch the infection, and stages, like hospital, that spread none."""
    onward = passes & is_absent[:, None]
    # Contacts who go straight back among the susceptible were only isolated.
    is_isolated = passes[~is_absent].any(0) & ~onward.any(0)
    caught = infects[:, core].any(1) & ~core & ~is_isolated
    infected = core | caught | (reach(onward, caught) & onward.any(0))
    while True:
        follows = onward[:, infected].any(1)
        if not (stages := follows & onward[follows].any(0) & ~infected).any():
            return infected
        infected = infected | stages
