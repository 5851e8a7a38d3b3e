"""Which terms of the infected equations are new infections, and which are transitions."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastepi._entries import entry_name, split_entry
from fastepi._text import brief, listed
from fastepi.algebra.graph import Expr, total
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.reproduction.terms import Splitter, Term, add_up
from fastepi.errors import InputError
from fastepi.model.indexed.subscripts import by_entry
from fastepi.model.names import resolve
from fastepi.model.parser import scope_of
from fastepi.model.spec import Spec

Terms = dict[str, list[Term]]


def chosen_terms(spec: Spec, infected: Sequence[str], choice: Any) -> Terms:
    """The user's new infections: for some infected states, a text or a list of texts."""
    if not isinstance(choice, Mapping) or not choice:
        raise InputError(
            "new_infections maps infected states to the terms that are new infections, as in "
            f'{{"{infected[0]}": "beta*S*I"}}; got {brief(choice)}.'
        )
    splitter = Splitter(spec, infected)
    terms: Terms = {name: [] for name in infected}
    scope, keys = scope_of(spec, spec.courses, bare=""), spec.indexing.names
    if spec.indexing:
        parts = ((*split_entry(str(key)), texts) for key, texts in choice.items())
        choice = {entry_name(keys.find(x) or x, own): texts for x, own, texts in parts}
    for key, (texts, at) in by_entry(spec.indexing, choice).items():
        name = resolve(key, spec.states)
        if name not in infected:
            raise InputError(f"New infections enter {listed(infected)}; {name} is not infected.")
        for text in texts if isinstance(texts, list | tuple) else [texts]:
            if not isinstance(text, str | int | float):
                raise InputError(f"The new infections of {name} must be text, not {brief(text)}.")
            with scope.standing_at(at):
                rate = scope.parse(str(text), f"the new infections of {name}")
            terms[name] += splitter.terms(rate)
    return terms


def transitions(spec: Spec, infected: Sequence[str], new: Terms) -> list[Expr]:
    """Each infected state's net loss by everything but ``new``."""
    splitter, losses = Splitter(spec, infected), []
    for name in infected:
        rest = splitter.terms(spec.rhs[spec.states.index(name)])
        for term in new[name]:
            twin = next((t for t in rest if _same(t, term)), None)
            if twin is None:
                rest.append(term.times(Term(-1.0)))
            else:
                rest.remove(twin)
        losses.append(add_up([term.times(Term(-1.0)) for term in rest]))
    return losses


def _same(a: Term, b: Term) -> bool:
    counts = len(a.factors) == len(b.factors) and len(a.divisors) == len(b.divisors)
    return counts and a.weight == b.weight and a.shape == b.shape


def new_infections(spec: Spec, infected: Sequence[str]) -> Terms:
    """The terms that create infections: by contact, and then from parent to child."""
    ledger = _Ledger(spec, infected)
    new = {name: ledger.by_contact(name) for name in infected}
    entries = {name for name in infected if new[name]} or set(infected)
    for name in infected:
        if ledger.is_reservoir(name, new):
            new[name] = []
    for name in infected:
        if not ledger.is_reservoir(name, new):
            rest = [term for term in ledger.gains[name] if term not in new[name]]
            new[name] += [term for term in rest if ledger.is_birth(name, term, name in entries)]
    return new


class _Ledger:
    """The gains and losses of every state, to tell a creation from a transfer."""

    def __init__(self, spec: Spec, infected: Sequence[str]) -> None:
        self.splitter, self.infected = Splitter(spec, infected), set(infected)
        self.parameters = set(spec.parameters)
        terms = dict(zip(spec.states, map(self.splitter.terms, spec.rhs), strict=True))
        negative = {name for name, value in spec.parameters.items() if value < 0}

        def gains(term: Term) -> bool:
            flips = sum(f.op == "symbol" and f.value in negative for f in term.factors)
            return (term.weight > 0) == (flips % 2 == 0)

        self.losses = {name: [t for t in own if not gains(t)] for name, own in terms.items()}
        self.declared: Terms = {name: [] for name in infected}
        for name in self.infected & {flow.target for flow in spec.flows}:
            inflows = [flow for flow in spec.flows if flow.target == name]
            caught = [f.rate for f in inflows if f.source in self.splitter.uninfected]
            self.declared[name] = self.splitter.terms(total(caught))
            terms[name] = self.splitter.terms(total(f.rate for f in inflows if f.source is None))
        self.gains = {
            name: [term for term in terms[name] if gains(term) and term.names & self.infected]
            for name in infected
        }
        taken = [t for name in self.splitter.uninfected for t in self.losses[name]]
        self._taken_from_uninfected = {term.shape for term in taken}
        # Everyone dies, and a birth rate is often written as the death rate.
        self._common = {n for t in taken if not t.names & self.infected for n in t.names}

    def by_contact(self, name: str) -> list[Term]:
        """The gains that need a susceptible, and the losses that only discount those."""
        gains = [
            term
            for term in self.gains[name]
            if self._needs_susceptible(name, term) and not self._is_transfer(name, term)
        ]
        return (
            self.declared[name]
            + gains
            + [t for t in self.losses[name] if self._discounts(t, gains)]
        )

    def _needs_susceptible(self, name: str, term: Term) -> bool:
        # beta*y - beta*x*y is beta*y*(1 - x) multiplied out.
        crowded = any(
            term.shape < loss.shape and (loss.names - term.names) & self.splitter.states
            for loss in self.losses[name]
        )
        taken = term.shape in self._taken_from_uninfected
        return taken or crowded or self.splitter.meets_susceptibles(term)

    def _discounts(self, loss: Term, gains: Sequence[Term]) -> bool:
        named = bool(loss.names & self.splitter.uninfected)
        return named and any(gain.shape <= loss.shape for gain in gains)

    def _is_transfer(self, name: str, term: Term) -> bool:
        """Whether another infected state loses just what this one gains."""
        if term.shape in self._taken_from_uninfected:
            return False
        lost = sum(
            abs(loss.weight)
            for source in (term.names & self.infected) - {name}
            for loss in self.losses[source]
            if loss.shape == term.shape and not self._discounts(loss, self.gains[source])
        )
        return abs(term.weight) <= lost * (1 + NEGLIGIBLE)

    def _has_source(self, name: str, term: Term) -> bool:
        """Whether the rate is among those at which the state it comes from is left."""
        sources = (term.names & self.infected) - {name}
        leaving = {n for source in sources for loss in self.losses[source] for n in loss.names}
        rates = term.names & self.parameters
        return bool((rates and rates <= leaving) or rates & leaving - self._common)

    def _lessens_a_loss(self, name: str, term: Term) -> bool:
        """Whether the gain is part of a share multiplied out, as in ``c*gamma*I - gamma*I``."""
        own_rates = self.parameters - self._common
        return any(t.shape <= term.shape and t.names & own_rates for t in self.losses[name])

    def is_birth(self, name: str, term: Term, is_entry: bool) -> bool:
        """Whether a gain with no susceptible in it still makes a new case."""
        if self._is_transfer(name, term):
            return False
        if term.names & self.infected == {name}:
            return not self._lessens_a_loss(name, term)
        return is_entry and not self._has_source(name, term)

    def is_reservoir(self, name: str, new: Terms) -> bool:
        """Whether a state is only shed into. Its own growth is then part of its survival."""
        caught = any(term.names & self.infected != {name} for term in new[name])
        from_hosts = any(t.names & self.splitter.uninfected for t in new[name])
        infects = any(name in t.names for other in new.keys() - {name} for t in new[other])
        shed = [t for t in self.gains[name] if t.names & self.infected != {name}]
        moved = any(self._is_transfer(name, t) or self._has_source(name, t) for t in shed)
        return infects and bool(shed) and not (caught or from_hosts or moved)
