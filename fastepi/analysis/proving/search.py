"""Proposing certificates, from the simplest on, until the checker accepts one."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fastepi._text import listed
from fastepi.algebra.graph import symbol, symbol_names, total
from fastepi.analysis.proving.candidate import candidate_text
from fastepi.analysis.proving.comparison import Comparison, comparisons
from fastepi.analysis.proving.lyapunov import Fit
from fastepi.analysis.proving.points import Cloud
from fastepi.analysis.proving.subject import Subject
from fastepi.analysis.proving.target import (
    Case,
    core_of,
    equilibrium_at,
    leave_out,
    too_many,
    transmitting,
    under_logarithms,
)
from fastepi.analysis.proving.terms import Terms
from fastepi.analysis.proving.transcript import number_text
from fastepi.analysis.proving.traps import Trap, divisors_of, floors_of, trap_for
from fastepi.checker import (
    MOST_STATES,
    Accepted,
    Budget,
    Certificate,
    NotDecreasing,
    NotPositive,
    Unproved,
    check,
    check_region,
)
from fastepi.model.structure import Structure

Found = tuple[Certificate, Accepted]
_HIGHER_DEGREES, _MOST_TERMS, _REPAIRS = (3, 4), 130, 20
_FEW_DENOMINATORS = 3
_NOT_STRICT = (
    "A function whose rate is zero away from the equilibrium too is for check_lyapunov, which "
    "tests LaSalle's condition by numbers; with no candidate, a strict function is searched for"
)
# The simplices that one function may take, before another is tried; and a comparison.
_PATIENCE, _LITTLE_PATIENCE = 3_000_000, 20_000


class Search:
    """The search for one subject. ``obstacle`` says how far it has come."""

    def __init__(self, subject: Subject, budget: Budget) -> None:
        self.subject, self.budget, self.states = subject, budget, subject.structure.spec.states
        self.obstacle = ""
        self.cases = [self._case(changes) for changes in ({}, *subject.corners)]
        self.centre = self.cases[0][1]
        if any(((y == 0) != (self.centre == 0)).any() for _, y in self.cases):
            raise Unproved("the box crosses a threshold, where another equilibrium takes over")
        self.absent = (self.centre == 0) & np.isin(self.states, subject.claim.nonnegative)
        self.core = core_of(subject, self.centre)
        self.floors = floors_of(subject, self.cases, lambda: self._clouds([]))
        self.claim = replace(
            subject.claim,
            equilibrium=dict(zip(self.states, self.centre.tolist(), strict=True)),
            floors=[floor.text for floor in self.floors],
            infected=transmitting(*self.cases[0]),
        )
        check_region(self.claim, budget)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a result has to say of the infected states that do not count as infection."""
        ends = [x for x in self.subject.claim.infected if x not in self.claim.infected]
        note = (
            f"The infection cannot restart from {listed(ends)} alone, so those starts are left out."
        )
        return (note,) * bool(ends)

    def any_function(self) -> Found:
        """A certificate that the checker has accepted, or `Unproved`."""
        infected = self.subject.structure.infected
        # Rate by rate, there is no common denominator to pay for; as a whole, rates can offset.
        is_by_rate = len(divisors_of(self.subject)) > _FEW_DENOMINATORS
        self.obstacle = "no Lyapunov function was found"
        for function, groups, majorants in self._comparisons():
            try:
                return self._checked(
                    function, infected, groups, _LITTLE_PATIENCE, majorants if is_by_rate else {}
                )
            except Unproved as failure:
                self.obstacle = f"by comparison, {failure.reason}"
        if self.core.sum() > MOST_STATES:
            raise Unproved(f"{too_many(self.core.sum())}; {self.obstacle}")
        self.obstacle = "no Lyapunov function was found"
        logarithms = under_logarithms(self.cases) & np.isin(self.states, self.claim.nonnegative)
        try:
            return self._fitted(logarithms)
        except NotPositive as failure:
            self.obstacle = advice = failure.reason + leave_out(failure.states)
            if {*failure.states}.isdisjoint(self.claim.infected):
                with suppress(Unproved):
                    return self._fitted(logarithms & ~np.isin(self.states, failure.states))
        raise Unproved(advice)

    def given_function(self, text: str) -> Found:
        """As `any_function`, with the user's own."""
        function, names = candidate_text(self.subject.structure, text)
        values = self.subject.structure.values
        used = {p: number_text(values[p]) for p in values if p in names and p not in self.claim.box}
        self.claim = replace(self.claim, parameters=self.claim.parameters | used)
        read = np.isin(self.states, [*names])
        is_of_infected = (read == (self.subject.structure.infected & self.absent)).all()
        core = read if is_of_infected else core_of(self.subject, self.centre, read)
        try:
            return self._checked(function, core, [])
        except NotPositive as failure:
            raise Unproved(failure.reason + leave_out(failure.states)) from None
        except NotDecreasing as failure:
            self.obstacle = failure.reason
        # It may still fall where solutions end up.
        for _, groups, _ in self._comparisons():
            with suppress(Unproved):
                return self._checked(function, core, groups)
        if core.sum() <= MOST_STATES and (traps := self._traps()):
            with suppress(Unproved):
                return self._checked(function, core, [[trap.text] for trap in traps])
        raise Unproved(f"{self.obstacle}. {_NOT_STRICT}")

    def _case(self, changes: Mapping[str, float]) -> Case:
        self.budget.spend()
        structure = self.subject.structure
        y = equilibrium_at(self.subject, changes)
        return Structure(structure.spec, {**structure.values, **changes}), y

    def _clouds(self, traps: list[Trap]) -> list[Cloud]:
        return [Cloud(*case, [trap.excess for trap in traps], self.core) for case in self.cases]

    def _comparisons(self) -> Iterator[Comparison]:
        infected = self.subject.structure.infected
        if infected.any() and not self.centre[infected].any():
            yield from comparisons(self.cases)

    def _checked(
        self,
        function: str,
        core: np.ndarray,
        traps: list[list[str]],
        most: float = np.inf,
        majorants: dict[str, str] | None = None,
    ) -> Found:
        names = [x for x, is_in in zip(self.states, core, strict=True) if is_in]
        certificate = replace(
            self.claim, function=function, core=names, traps=traps, majorants=majorants or {}
        )
        return certificate, check(certificate, self.budget, most)

    def _kinds(self, logarithms: np.ndarray) -> Iterator[Terms]:
        """Ever richer kinds of function."""
        members = np.flatnonzero(self.core).tolist()
        outside = {x for x, is_in in zip(self.states, self.core, strict=True) if not is_in}
        terms = Terms(
            self.states,
            tuple(k for k in members if logarithms[k]),
            tuple(f.form for f in self.floors if outside.isdisjoint(symbol_names([f.form]))),
            tuple((k,) for k in members if self.absent[k]),
        )
        yield (terms := terms.with_products(2, members))
        if terms.totals:
            yield terms.with_quotients()
        for degree in _HIGHER_DEGREES:
            yield (terms := terms.with_products(degree, members))

    def _fitted(self, logarithms: np.ndarray) -> Found:
        traps: list[Trap] | None = None
        for terms in (kind for kind in self._kinds(logarithms) if len(kind) <= _MOST_TERMS):
            if not traps and (found := self._repaired(terms, [])):
                return found
            if traps is None:
                traps = self._traps()
            if traps and (found := self._repaired(terms, traps)):
                return found
        raise Unproved(self.obstacle)

    def _repaired(self, terms: Terms, traps: list[Trap]) -> Found | None:
        """Fit a function, and fit it again with each point at which the checker fails."""
        bounds = [*self.floors, *traps]
        fit = Fit(terms, clouds := self._clouds(bounds), self.budget)
        for _ in range(_REPAIRS):
            if (weights := fit.weights()) is None:
                self.obstacle = "no Lyapunov function was found"
                return None
            function = terms.text(weights, self.absent)
            self.obstacle = "a function was fitted, and was being checked"
            try:
                return self._checked(function, self.core, [[t.text] for t in traps], _PATIENCE)
            except NotDecreasing as failure:
                self.obstacle = f"a function was fitted, but {failure.reason}"
                cloud, point = clouds[0], failure.point
                if changes := {p: point[p] for p in self.subject.box}:
                    cloud = Cloud(*self._case(changes), [b.excess for b in bounds], self.core)
                    fit.add(cloud)
                if point.keys().isdisjoint(self.states):
                    return None
                fit.insist(cloud, np.array([point.get(x, 0.0) for x in self.states]))
        return None

    def _traps(self) -> list[Trap]:
        """Bounds on the totals and on single states, each of which the checker has accepted."""
        members = [symbol(x) for x, is_in in zip(self.states, self.core, strict=True) if is_in]
        infected = [symbol(x) for x in self.subject.claim.infected]
        forms = [total(members), *(x for x in members if x not in infected)]
        found: list[Trap] = []
        for form in dict.fromkeys(forms):
            for side in (1, -1):
                self.budget.spend()
                if trap := trap_for(form, side, self._clouds([*self.floors, *found])):
                    with suppress(Unproved):
                        groups = [[each.text] for each in (*found, trap)]
                        check_region(replace(self.claim, traps=groups), self.budget)
                        found.append(trap)
        return found
