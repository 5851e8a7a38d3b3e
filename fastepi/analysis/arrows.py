"""The arrows of a flow diagram, read from a model's flows or from the terms of its equations.

Whatever is paired with what, the arrows add up to the equations.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product

import numpy as np

from fastepi.algebra import expansion
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.expansion import Monomial, Polynomial
from fastepi.algebra.graph import Expr, fold, rebuild, substitute, symbol, symbol_names, walk
from fastepi.analysis.reproduction.terms import Term, add_up, opened, summands
from fastepi.model.geometry.linear import ROUND_OFF
from fastepi.model.spec import Spec

_NEARLY_NONE = 1e-12
# The states that a symbol is made of, if it stands for a sum or for an entry of one of them.
Within = Mapping[str, set[str]]


@dataclass(frozen=True)
class Arrow:
    """A flow; ``None`` is the outside. Unless it ``moves``, its source loses nothing by it."""

    source: str | None
    target: str | None
    rate: Expr
    moves: bool = True


def arrows_of(spec: Spec, within: Within | None = None) -> list[Arrow]:
    """One arrow for each pair of ends. Rates use the names of definitions where they can."""
    within = within or {}
    names = {**spec.definitions, **spec.courses}
    names = {name: node for name, node in names.items() if node.args}
    if spec.flows:
        rates = _with_names([flow.rate for flow in spec.flows], names)
        ends = [(flow.source, flow.target, True) for flow in spec.flows]
        reader = _Reader(spec, names, within)
        grouped: dict[_Ends, list[Term]] = defaultdict(list)
        for end, rate in zip(ends, rates, strict=True):
            grouped[end] += summands(rate)
        return reader.arrows(grouped)
    # A name may hide a term that another equation gains, as `k = sigma + mu` does.
    kept = {name: node for name, node in names.items() if _is_course(spec, name, node)}
    reader = _Reader(spec, kept, within)
    pairs = reader.pairs()
    used = set(walk(spec.rhs))
    used -= _plain_rates(spec, {name: node for name, node in names.items() if node in used})
    for name, node in names.items():
        if node in used and name not in kept:
            other = _Reader(spec, kept | {name: node}, within)
            if (found := other.pairs()).keys() == pairs.keys():
                kept[name], reader, pairs = node, other, found
    return reader.arrows(pairs)


def _is_course(spec: Spec, name: str, node: Expr) -> bool:
    """Whether it is a parameter that switches, whose cases are no processes of their own."""
    is_switch = node.op == "select" and symbol_names([node]).isdisjoint(spec.states)
    return name in spec.courses or is_switch


def _plain_rates(spec: Spec, names: Mapping[str, Expr]) -> set[Expr]:
    """The definitions that say less than their formulas, such as the reactions of an SBML file.

    Each is a whole flow that is a bare product, or has a factor that its equation divides by.
    """
    volumes = {rate.args[1] for rate in spec.rhs if rate.op == "div"}
    flows = {term.shape for rate in spec.rhs for term in summands(rate)}

    def is_plain(node: Expr) -> bool:
        term = summands(rebuild(node, _with_names(node.args, names)))[0]
        is_bare = not term.divisors and not any(x.args for x in term.factors)
        is_whole = summands(node)[0].shape in flows
        return (is_bare and is_whole) or not volumes.isdisjoint(term.factors)

    return {node for node in names.values() if node.op in ("mul", "div") and is_plain(node)}


def meanings(spec: Spec, arrows: Sequence[Arrow]) -> dict[str, Expr]:
    """The definitions that ``arrows`` name, each in terms of those that it uses."""
    names = {name: node for name, node in spec.definitions.items() if node.args}
    found: dict[str, Expr] = {}
    wanted = symbol_names(arrow.rate for arrow in arrows)
    while fresh := [name for name in names if name in wanted and name not in found]:
        for name in fresh:
            found[name] = rebuild(
                names[name], _with_names(names[name].args, {**spec.courses, **names})
            )
        wanted = symbol_names(found.values())
    return found


def _with_names(roots: Sequence[Expr], names: Mapping[str, Expr]) -> list[Expr]:
    symbols = {node: symbol(name) for name, node in reversed(list(names.items()))}
    return fold(roots, lambda node, args: symbols.get(node) or rebuild(node, args))


_Ends = tuple[str | None, str | None, bool]


@dataclass(eq=False)
class _Process:
    """A term of one state's equation, without its sign."""

    state: str
    term: Term
    polynomial: Polynomial
    left: float  # its value at a generic state, less what has been passed on
    is_birth: bool
    passed_on: list[Polynomial] = field(default_factory=list)


class _Reader:
    """Reads the equations with some definitions left as names."""

    def __init__(self, spec: Spec, names: Mapping[str, Expr], within: Within) -> None:
        self._spec, self._names, self._within = spec, names, within
        generic = np.random.default_rng(0).uniform(0.5, 1, len(spec.states)) / len(spec.states)
        # A rate of zero would let any multiple of it pass for a share of it.
        values = {name: value or _NEARLY_NONE for name, value in spec.parameters.items()}
        self._point = {**values, **dict(zip(spec.states, generic, strict=True)), "t": 0.0}

    def states_in(self, *nodes: Expr) -> set[str]:
        names = symbol_names(substitute(nodes, self._names))
        return names.intersection(self._spec.states).union(
            *(self._within.get(x, ()) for x in names)
        )

    def pairs(self) -> dict[_Ends, list[Term]]:
        """The terms on each arrow."""
        gains, losses = list[_Process](), list[_Process]()
        equations = _with_names(self._spec.rhs, self._names)
        for state, equation in zip(self._spec.states, equations, strict=True):
            for term in self._terms(state, equation):
                (gains if term.weight > 0 else losses).append(self._process(state, term))
        # An infection may use up a virion too, but it is the cell that moves.
        losses.sort(key=lambda loss: loss.state in self._spec.infected)
        found: dict[_Ends, list[Term]] = defaultdict(list)
        for is_source in (_same_terms, self._is_share_of):
            for gain, loss in product(sorted(gains, key=lambda gain: gain.left), losses):
                if gain in gains and self._can_feed(loss, gain) and is_source(gain, loss):
                    found[loss.state, gain.state, True].append(gain.term)
                    loss.left -= gain.left
                    loss.passed_on.append(gain.polynomial)
                    gains.remove(gain)
        for gain in gains:
            found[self._maker(gain)].append(gain.term)
        for loss in losses:
            inflow = (None, loss.state, True)
            if inflow in found and self._belongs_to_others(loss):  # as births infected at birth do
                found[inflow].append(loss.term.times(Term(-1.0)))
            elif rest := self._rest(loss):
                found[loss.state, None, True] += rest
        return found

    def arrows(self, pairs: Mapping[_Ends, list[Term]]) -> list[Arrow]:
        return [
            Arrow(source, target, self._factored(terms), moves)
            for (source, target, moves), terms in pairs.items()
            if terms
        ]

    def _terms(self, state: str, equation: Expr) -> list[Term]:
        def hides_processes(factor: Expr, parts: list[Term], rest: Term) -> bool:
            if len({part.weight > 0 for part in parts}) == 1:
                return not self._is_birth(state, factor, rest)
            positive = [part for part in parts if part.weight > 0]
            is_share = any(not part.names for part in positive)
            varies = [bool(self.states_in(part.size)) for part in parts]
            is_met = rest.weight > 0 and self.states_in(rest.size)
            is_pool = is_met and varies == [part.weight < 0 for part in parts]
            # mu*(1 - S) is births and deaths, but (1 - p)*A and beta*(1 - I)*I are one flow.
            return not (is_pool or (is_share and (self.states_in(rest.size) or not any(varies))))

        return [_cancelled(term) for term in opened(equation, hides_processes)]

    def _is_birth(self, state: str, factor: Expr, rest: Term) -> bool:
        """Whether ``rest`` is a rate, and ``factor`` a plain sum of states with ``state`` in it."""
        if rest.weight < 0 or self.states_in(*rest.factors):
            return False
        sizes = [part.size for part in summands(substitute([factor], self._names)[0])]
        return len(sizes) > 1 and symbol(state) in sizes and all(x.op == "symbol" for x in sizes)

    def _process(self, state: str, term: Term) -> _Process:
        value = evaluate(substitute([term.size], self._names)[0], self._point)
        is_birth = any(
            self._is_birth(state, x, replace(term, factors=_without(term.factors, (x,))))
            for x in term.factors
        )
        size = replace(term, weight=abs(term.weight))
        (polynomial,) = expansion.expand([term.size])
        return _Process(state, size, polynomial, abs(float(np.nan_to_num(value))), is_birth)

    def _belongs_to_others(self, loss: _Process) -> bool:
        states = self.states_in(loss.term.size)
        return bool(states) and loss.state not in states

    def _can_feed(self, loss: _Process, gain: _Process) -> bool:
        if loss.state == gain.state or gain.is_birth or self._belongs_to_others(loss):
            return False
        return gain.left * (1 - ROUND_OFF) <= loss.left + ROUND_OFF * gain.left

    def _is_share_of(self, gain: _Process, loss: _Process) -> bool:
        """Whether the gain is the loss times something that no state changes."""

        def divides(part: Monomial, whole: Monomial) -> bool:
            return part <= whole and not self.states_in(*(base for base, _ in whole - part))

        is_rate = any(loss.polynomial)  # a bare number divides everything
        return is_rate and any(divides(*pair) for pair in product(loss.polynomial, gain.polynomial))

    def _maker(self, gain: _Process) -> _Ends:
        """Shedding and the like come from the one other state that they are in proportion to."""
        makers = self.states_in(*gain.term.factors)
        if len(makers) == 1 and gain.state not in makers:
            return makers.pop(), gain.state, False
        return None, gain.state, True

    def _rest(self, loss: _Process) -> list[Term]:
        if not loss.passed_on:
            return [loss.term]
        rest = expansion.add([(1, loss.polynomial), *((-1, part) for part in loss.passed_on)])
        return [
            Term(weight, tuple(_powers(monomial, 1)), tuple(_powers(monomial, -1)))
            for monomial, weight in rest.items()
        ]

    def _factored(self, terms: list[Term]) -> Expr:
        """The sum with its common factors outside the bracket."""
        if len(terms) == 1:
            (term,) = terms
        else:
            factors = _common([term.factors for term in terms])
            divisors = _common([term.divisors for term in terms])
            inside = [
                Term(x.weight, _without(x.factors, factors), _without(x.divisors, divisors))
                for x in sorted(terms, key=lambda term: term.weight < 0)
            ]
            term = Term(1.0, (*factors, add_up([*map(self._states_last, inside)])), divisors)
        return add_up([self._states_last(term)])

    def _states_last(self, term: Term) -> Term:
        states = set(map(symbol, self._spec.states))
        ordered = sorted(term.factors, key=lambda x: (bool(self.states_in(x)), x in states))
        return replace(term, factors=tuple(ordered))


def _same_terms(gain: _Process, loss: _Process) -> bool:
    return gain.polynomial.keys() == loss.polynomial.keys()


def _powers(monomial: Monomial, sign: int) -> Iterator[Expr]:
    """The factors above the line, or for a ``sign`` of -1 those below it."""
    for base, power in sorted(monomial, key=lambda factor: (factor[0].op, str(factor[0].value))):
        if sign * power > 0:
            yield base ** (sign * power)


def _cancelled(term: Term) -> Term:
    factors, divisors = term.factors, term.divisors
    return Term(term.weight, _without(factors, divisors), _without(divisors, factors))


def _common(products: list[tuple[Expr, ...]]) -> tuple[Expr, ...]:
    return reduce(lambda a, b: _without(a, _without(a, b)), products)


def _without(factors: tuple[Expr, ...], removed: tuple[Expr, ...]) -> tuple[Expr, ...]:
    rest = list(factors)
    for factor in removed:
        if factor in rest:
            rest.remove(factor)
    return tuple(rest)
