"""An equation split into the terms that a modeller would see in it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import compress
from operator import mul, truediv
from typing import TypeAlias

import numpy as np

from fastepi.algebra.graph import ONE, ZERO, Expr, const, select, symbol_names
from fastepi.model.spec import Spec
from fastepi.model.structure import exposed_to

_MOST_TERMS, _MOST_FACTORS = 2000, 100


@dataclass(frozen=True)
class Term:
    """``weight * factors / divisors``, where the weight holds the sign and the numbers."""

    weight: float
    factors: tuple[Expr, ...] = ()
    divisors: tuple[Expr, ...] = ()

    @cached_property
    def size(self) -> Expr:
        """The term without its sign."""
        product = reduce(mul, self.factors, const(abs(self.weight)))
        return reduce(truediv, self.divisors, product)

    @cached_property
    def shape(self) -> frozenset[tuple[Expr, bool]]:
        """The factors and divisors, in no order."""
        return frozenset([*((f, True) for f in self.factors), *((d, False) for d in self.divisors)])

    @cached_property
    def names(self) -> set[str]:
        """Every symbol in the term."""
        return symbol_names(self.factors + self.divisors)

    def times(self, other: Term) -> Term:
        """The product of two terms."""
        return Term(
            self.weight * other.weight, self.factors + other.factors, self.divisors + other.divisors
        )


def add_up(terms: Collection[Term]) -> Expr:
    """The sum of ``terms``."""
    return reduce(lambda s, term: s + term.size if term.weight > 0 else s - term.size, terms, ZERO)


def summands(root: Expr) -> list[Term]:
    """The terms of the outermost sum. Each branch of a condition gives its own."""
    found: list[Term] = []
    stack = [(Term(1.0), root)]
    while stack:
        outer, node = stack.pop()
        # Shared parts can make a small graph an enormous sum.
        affordable = len(found) + len(stack) < _MOST_TERMS
        if node.op in ("add", "sub") and affordable:
            last = outer if node.op == "add" else outer.times(Term(-1.0))
            stack += [(last, node.args[1]), (outer, node.args[0])]
        elif node.op == "select" and _is_sum(node) and affordable:
            switches = select(node.args[0], ZERO, ONE), select(node.args[0], ONE, ZERO)
            branches = zip(switches, node.args[:0:-1], strict=True)
            stack += [(outer.times(Term(1.0, (on,))), branch) for on, branch in branches]
        elif node is not ZERO:
            found.append(outer.times(_product(node)))
    return found


def _is_sum(node: Expr) -> bool:
    if node.op == "select":
        return any(branch.op in ("add", "sub", "select") for branch in node.args[1:])
    return node.op in ("add", "sub")


def _product(root: Expr) -> Term:
    factors: list[Expr] = []
    weight, divisors, stack = 1.0, [], [root]
    while stack:
        node = stack.pop()
        if node.op == "const":
            weight *= node.value
        elif node.op == "neg":
            weight = -weight
            stack.append(node.args[0])
        elif node.op == "mul" and len(factors) < _MOST_FACTORS:
            stack += node.args[::-1]
        elif node.op == "div":
            stack.append(node.args[0])
            divisors.append(node.args[1])
        else:
            factors.append(node)
    return Term(weight, tuple(factors), tuple(divisors))


Hides: TypeAlias = Callable[[Expr, list[Term], Term], bool]


def opened(root: Expr, hides_processes: Hides) -> list[Term]:
    """The terms of ``root`` as written, with those brackets multiplied out that hide processes.

    ``hides_processes`` is given the bracket, its terms, and the rest of the product.
    """
    done: list[Term] = []
    stack = summands(root)[::-1]
    while stack:
        term = stack.pop()
        parts = _opened(term, hides_processes) if len(done) + len(stack) < _MOST_TERMS else None
        if parts is None:
            done.append(term)
        else:
            stack += parts[::-1]
    return done


def _opened(term: Term, hides_processes: Hides) -> list[Term] | None:
    for i, factor in enumerate(term.factors):
        if _is_sum(factor):
            rest = Term(term.weight, term.factors[:i] + term.factors[i + 1 :], term.divisors)
            parts = summands(factor)
            if hides_processes(factor, parts, rest):
                return [rest.times(part) for part in parts]
    return None


class Splitter:
    """Multiplies out the brackets that hide different processes, and no others."""

    def __init__(self, spec: Spec, infected: Collection[str]) -> None:
        self.states = set(spec.states)
        self.uninfected = self.states - set(infected)
        exposed = exposed_to(spec, np.isin(spec.states, list(infected)))
        self._exposed = set(compress(spec.states, exposed)) & self.uninfected

    def terms(self, root: Expr) -> list[Term]:
        """The terms of ``root``, in the order written."""
        return opened(root, self._hides_processes)

    def is_pool(self, node: Expr) -> bool:
        """Whether ``node`` is what is left of a population, as in ``1 - x`` or ``N - I - R``."""
        if node.op not in ("add", "sub"):
            return False
        parts = summands(node)
        varying = [part for part in parts if part.names & self.states]
        if all(p.weight < 0 for p in parts) or all(p.weight > 0 for p in varying):
            return False
        bare = all(len(p.factors) == 1 and p.factors[0].op == "symbol" for p in varying)
        return bare or all((part.weight < 0) == (part in varying) for part in parts)

    def meets_susceptibles(self, term: Term) -> bool:
        """Whether the term is in proportion to uninfected people, named or left over."""
        named = symbol_names(term.factors) & self.uninfected
        return bool(named) or any(map(self.is_pool, term.factors))

    def _varies(self, node: Expr) -> bool:
        return bool(symbol_names([node]) & self.states)

    def _subtracts_contacts(self, parts: list[Term]) -> bool:
        """Whether a bracket is a net loss, as in ``-(gamma - beta*S)*I``, and so no pool."""
        bare = {part.factors[0].value for part in parts if len(part.factors) == 1}
        counts_infected = bare & (self.states - self.uninfected)
        return not counts_infected and any(
            part.names & self._exposed or any(map(self.is_pool, part.factors)) for part in parts
        )

    def _hides_processes(self, factor: Expr, parts: list[Term], rest: Term) -> bool:
        if not rest.names & self.states:
            return self._varies(factor)
        if self.meets_susceptibles(rest):
            return False
        if self.is_pool(factor):
            return rest.weight < 0 and self._subtracts_contacts(parts)
        if self._varies(factor):
            return len({part.weight > 0 for part in parts}) > 1
        # (beta - gamma)*I is two processes; (1 - p)*I is a share of one.
        share = any(part.weight > 0 and not part.names for part in parts)
        return not share and len({part.weight > 0 for part in parts}) > 1
