"""The recurrence that gives each term of a solution's Taylor series from those before it.

Term ``k`` of any operation is its derivative applied to term ``k`` of its arguments, plus *inner
sums* ``Σ a_j b_(k-j)`` over ``0 < j < k``, which hold earlier terms only. So one order costs those
sums and one linear map, and that map is an expression graph like any other.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from fastepi.algebra.calculus import chain_rule
from fastepi.algebra.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    dependents,
    fold,
    rebuild,
    select,
    symbol,
    walk,
)
from fastepi.algebra.operations import STEPWISE
from fastepi.algebra.sides import Marks

ORDER, PER_ORDER = symbol("order"), symbol("per order")  # k and 1/k
NEXT_SCALE = symbol("next scale")  # h/(k + 1)

_PIECEWISE_LINEAR = {"add", "sub", "neg", "abs", "min", "max", "select", *STEPWISE}
_CAN_OVERFLOW = {"exp", "expm1", "sinh", "cosh", "pow"}


class _Series(NamedTuple):
    """The terms of ``node``, each times its order if ``weighted``."""

    node: Expr
    weighted: bool = False


class Recurrence:
    """The step from order ``k`` to the next, for series in ``θ = (time - t)/h``.

    Series are numbered: first the states, then the others that inner sums read.

    Attributes
    ----------
    starts
        What is the same for every order, by its symbol, as expressions at the start of the step.
    sums
        The two series of each inner sum, by its symbol.
    terms
        Term ``k + 1`` of each state, then term ``k`` of each other series. In these, the symbols of
        the states and of time stand for their terms ``k``.
    """

    def __init__(self, rhs: Sequence[Expr], states: Sequence[str]) -> None:
        self.states = states
        variables = [*map(symbol, states), TIME]
        self._placeholders = {node: symbol(f"term of {node.value}") for node in variables}
        held = (node for node, rate in zip(variables, rhs, strict=False) if rate is ZERO)
        self._term_of = self._placeholders | dict.fromkeys(held, ZERO)
        self._series = [_Series(node) for node in variables[:-1]]
        self._numbers = {series: number for number, series in enumerate(self._series)}
        self._can_overflow = Marks({node: 1 for node in walk(rhs) if node.op in _CAN_OVERFLOW})
        self._sums: dict[tuple[int, int], Expr] = {}
        terms = [NEXT_SCALE * self._term(rate) for rate in rhs]
        while len(terms) < len(self._series):  # a function's slope may bring in further series
            node, weighted = self._series[len(terms)]
            terms.append(self._term(node) * (ORDER if weighted else ONE))
        self.sums = {name: pair for pair, name in self._sums.items()}
        self.starts: dict[Expr, Expr] = {}
        self.terms = self._with_starts_named(terms, variables)
        changing = dependents(self.terms, [*states, "t", *(name.value for name in self.sums)])
        # A product and the sum that reads it are one operation.
        self.linear_operations = sum(node.op not in ("symbol", "add", "sub") for node in changing)

    def operations(self, order: int) -> int:
        """About how many operations a series up to the power ``order`` takes."""
        products = (order - 1) * (order - 2) // 2  # in each inner sum, over all orders
        return (order - 1) * self.linear_operations + len(self.sums) * products

    def _term(self, root: Expr) -> Expr:
        known = self._term_of
        for node in walk([root], known.__contains__):
            if node not in known:
                known[node] = self._rule(node, [known[arg] for arg in node.args])
        return known[root]

    def _rule(self, node: Expr, terms: list[Expr]) -> Expr:
        if node.op == "floor":  # stairs that are not located are too fine to follow one by one
            return terms[0]
        if node.op in _PIECEWISE_LINEAR or all(term is ZERO for term in terms):
            return chain_rule(node, terms)
        a, b, da, db = node.args[0], node.args[-1], terms[0], terms[-1]
        match node.op:
            case "mul" if da is ZERO or db is ZERO:
                return a * db + b * da
            case "mul" if a is b:
                return self._inner(a, a) + (a + a) * da
            case "mul":
                return self._inner(a, b) + a * db + b * da
            case "div" if db is ZERO:
                return (1 / b) * da
            case "div":
                term = (1 / b) * (da - self._inner(node, b) - node * db)
                # A steep logistic is flat where its exponential has overflowed.
                return select(1 / b, term, ZERO) if self._can_overflow(b) else term
            case "sqrt":
                return select(node, 0.5 / node, ZERO) * (da - self._inner(node, node))
        result = ZERO
        for place, (arg, term) in enumerate(zip(node.args, terms, strict=True)):
            if term is not ZERO:
                slope = _slope(node, place)
                result = result + PER_ORDER * self._inner(arg, slope, weighted=True) + slope * term
        return result

    def _inner(self, a: Expr, b: Expr, weighted: bool = False) -> Expr:
        first, second = sorted(map(self._number, (_Series(a, weighted), _Series(b))))
        return self._sums.setdefault((first, second), symbol(f"inner sum {len(self._sums)}"))

    def _number(self, series: _Series) -> int:
        if series not in self._numbers:
            self._numbers[series] = len(self._series)
            self._series.append(series)
        return self._numbers[series]

    def _with_starts_named(self, terms: list[Expr], variables: list[Expr]) -> list[Expr]:
        """``terms`` with a symbol for each value at the start, which frees the states' own."""
        names = {new: old for old, new in self._placeholders.items()}
        by_order = (*names, *self.sums, ORDER, PER_ORDER, NEXT_SCALE)
        changing = dependents(terms, [node.value for node in by_order])
        moving = dependents(terms, [node.value for node in variables])
        for node in walk(terms, lambda node: node not in changing):
            if node not in changing and node in moving:
                names[node] = symbol(f"start {len(self.starts)}")
                self.starts[names[node]] = node
        return fold(terms, lambda node, args: names.get(node) or rebuild(node, args))


def _slope(node: Expr, place: int) -> Expr:
    """The derivative of a function by one of its arguments."""
    if node.op == "pow" and place == 0:
        # In terms of the power itself, or there would be no end of lower powers. A root has no
        # series at zero: it counts as constant there, and the step's defect says if it was not.
        base, exponent = node.args
        return exponent * select(base, apply("div", node, base), ZERO)
    return chain_rule(node, [ONE if k == place else ZERO for k in range(len(node.args))])
