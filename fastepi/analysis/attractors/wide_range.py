"""Expressions of numbers beyond the range of a double, rewritten so that nothing underflows.

Some states are given as ``mantissa * exp(exponent)``. Every expression of them becomes a sum of
such terms, whose exponents are sums of multiples of the given ones. Those cancel on the graph, so
that ``x*y/(x + y)`` over ``y`` is right however small both are, and whatever their ratio.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import reduce
from typing import TypeAlias

from fastepi.algebra.graph import (
    ONE,
    ZERO,
    Expr,
    Operand,
    apply,
    fold,
    rebuild,
    select,
    substitute,
    total,
    walk,
)
from fastepi.algebra.streamline import keep_small_differences

# An exponent is pairs of a position in `WideRange.exponents` and its multiple; () is exp(0).
Exponent: TypeAlias = tuple[tuple[int, float], ...]
Terms: TypeAlias = dict[Exponent, Expr]

# Keeps a term finite, so that it vanishes if its mantissa does. No rate that large is followed.
_LARGEST_EXPONENT = 300.0
# The exponent that a term of zero counts as having.
_ABSENT = -1e100
# A product with more terms has each factor brought to one exponent first.
_MOST_TERMS = 64
# These vanish at zero with a finite slope, which they have to all digits at the number below.
_THROUGH_ZERO = {"expm1", "log1p", "sin", "tan", "asin", "atan", "sinh", "tanh", "erf"}
_NEARLY_ZERO = 1e-150
_SUMS = ("add", "sub", "neg")


def times(a: Exponent, b: Exponent, power: float = 1.0) -> Exponent:
    """The exponent of ``a * b**power``."""
    multiples = dict(a)
    for position, multiple in b:
        multiples[position] = multiples.get(position, 0.0) + power * multiple
    return tuple(sorted(item for item in multiples.items() if item[1]))


def summed(parts: Iterable[Terms]) -> Terms:
    """The sum, with one term for each exponent."""
    result: Terms = {}
    for part in parts:
        for exponent, mantissa in part.items():
            result[exponent] = result.get(exponent, ZERO) + mantissa
    return result


def _distributed(root: Expr, factor: Expr) -> Expr:
    done: dict[Expr, Expr] = {}
    for node in walk([root], lambda node: node.op not in _SUMS):
        is_sum = node.op in _SUMS
        done[node] = rebuild(node, [done[arg] for arg in node.args]) if is_sum else node * factor
    return done[root]


class WideRange:
    """Rewrites expressions of ``states``, each a mantissa and the position of its exponent.

    The given ``exponents`` are never positive. Those ``parameters`` that ``may_vanish``
    cannot be relied on to outweigh a tiny term. The nodes in ``rounded`` need no more than a
    double. ``factors`` are the exponentials of the exponents, if those have a cheaper form.
    ``kinks`` collects the comparisons that are added; the result is continuous at those.
    """

    def __init__(
        self,
        states: Mapping[str, tuple[Expr, int]],
        exponents: Sequence[Expr],
        parameters: Collection[str] = (),
        may_vanish: Collection[str] = (),
        rounded: Collection[Expr] = (),
        factors: Sequence[Expr] = (),
    ) -> None:
        self._factors = factors or [apply("exp", exponent) for exponent in exponents]
        self.exponents, self._given, self._states = list(exponents), len(exponents), states
        self._zeros, self._nonzero = dict.fromkeys(may_vanish, 0.0), {*parameters} - {*may_vanish}
        self._rounded = set(keep_small_differences(list(rounded)))
        self.kinks: list[Expr] = []

    def terms(self, roots: Sequence[Expr]) -> list[Terms]:
        """Each root as a sum of terms."""

        def visit(node: Expr, args: list[Terms]) -> Terms:
            terms = {k: m for k, m in self._rewritten(node, args).items() if m is not ZERO}
            # Multiplying out a factor such as 1 - x would cost it its digits near x = 1.
            is_fixed = len(terms) > 1 and self._never_zero(terms.get((), ZERO))
            if node in self._rounded or (is_fixed and self.is_bounded(terms)):
                return {(): self.value(terms)}
            return terms

        return fold(keep_small_differences(roots), visit)

    def value(self, terms: Terms, unit: Exponent = ()) -> Expr:
        """The sum as a double, in units of ``exp(unit)``."""
        return total(m * self._exp(times(exponent, unit, -1)) for exponent, m in terms.items())

    def rate(self, terms: Terms, unit: Exponent = (), factor: Expr = ONE) -> Expr:
        """``factor`` times `value`, still as one sum of flows.

        The engine tells a rate's round-off from the flows that it can see.
        """
        parts = ((m, factor * self._exp(times(k, unit, -1))) for k, m in terms.items())
        return total(_distributed(*part) for part in parts)

    def is_bounded(self, terms: Terms, unit: Exponent = ()) -> bool:
        """Whether no exponent can be above ``unit``."""
        return all(self._is_small(times(exponent, unit, -1)) for exponent in terms)

    def single(self, terms: Terms) -> tuple[Expr, Exponent]:
        """The sum as one term, with the exponent of the largest."""
        if len(terms) == 1:
            return next((mantissa, exponent) for exponent, mantissa in terms.items())
        if not terms or self._is_ordinary(terms):
            return self.value(terms), ()
        each = (select(m, self.number(exponent), _ABSENT) for exponent, m in terms.items())
        largest = self._new(reduce(lambda a, b: self.kink("max", a, b), each))
        return self.value(terms, largest), largest

    def number(self, exponent: Exponent) -> Expr:
        """An exponent's value."""
        return total(multiple * self.exponents[position] for position, multiple in exponent)

    def kink(self, op: str, *operands: Operand) -> Expr:
        """An operation that is noted in ``kinks``."""
        self.kinks.append(apply(op, *operands))
        return self.kinks[-1]

    def _new(self, number: Expr) -> Exponent:
        if number not in self.exponents:
            self.exponents.append(number)
        return ((self.exponents.index(number), 1.0),)

    def _is_small(self, exponent: Exponent) -> bool:
        return all(position < self._given and multiple > 0 for position, multiple in exponent)

    def _never_zero(self, root: Expr) -> bool:
        """Whether ``root`` is a product of numbers and parameters, none of which is zero."""
        passes = ("mul", "div", "neg")
        factors = (n for n in walk([root], lambda n: n.op not in passes) if n.op not in passes)
        return all(n.value in self._nonzero or (n.op == "const" and n.value) for n in factors)

    def _is_ordinary(self, terms: Terms) -> bool:
        """Whether a sum has a term of ordinary size, beside which the others may underflow."""
        if () not in terms or not self.is_bounded(terms):
            return False
        return not self._zeros or substitute([terms[()]], self._zeros)[0] is not ZERO

    def _exp(self, exponent: Exponent) -> Expr:
        if self._is_small(exponent):  # products share their factors, and cost less than exp
            factors = (self._factors[k] ** multiple for k, multiple in exponent)
            return math.prod(factors, start=ONE)
        return apply("exp", self.kink("min", self.number(exponent), _LARGEST_EXPONENT))

    def _product(self, a: Terms, b: Terms) -> Terms:
        if len(a) * len(b) > _MOST_TERMS:
            a, b = ({exponent: m} for m, exponent in map(self.single, (a, b)))
        return summed({times(j, k): m * n for k, n in b.items()} for j, m in a.items())

    def _difference(self, a: Terms, b: Terms) -> Terms:
        return a | {exponent: a.get(exponent, ZERO) - m for exponent, m in b.items()}

    def _chosen(self, condition: Expr, a: Terms, b: Terms) -> Terms:
        return {k: select(condition, a.get(k, ZERO), b.get(k, ZERO)) for k in a | b}

    def _rewritten(self, node: Expr, args: list[Terms]) -> Terms:
        if node.op == "symbol" and node.value in self._states:
            mantissa, position = self._states[node.value]
            return {((position, 1.0),): mantissa}
        is_wide = any(exponent for terms in args for exponent in terms)
        if is_wide and (terms := self._exactly(node, args)) is not None:
            return terms
        return {(): rebuild(node, [self.value(terms) for terms in args])}

    def _exactly(self, node: Expr, args: list[Terms]) -> Terms | None:
        """The terms of an operation, or None if it loses nothing on doubles."""
        a, b, op = args[0], args[-1], node.op
        match op:
            case "add":
                return summed(args)
            case "sub" | "neg":
                return self._difference(a if op == "sub" else {}, b)
            case "mul":
                return self._product(a, b)
            case "div":
                divisor, unit = self.single(b)
                return {times(exponent, unit, -1): m / divisor for exponent, m in a.items()}
            case "select":
                return self._chosen(self.single(a)[0], args[1], b)
            case "lt" | "le" | "eq" if {arg.op for arg in node.args} == {"symbol", "const"} and (
                ZERO in node.args
            ):
                return {(): node}  # a stored state has the true one's sign
            case "lt" | "le" | "eq" if not self._is_ordinary(gap := self._difference(a, b)):
                return {(): apply(op, self.single(gap)[0], ZERO)}
            case "min" | "max" if not all(map(self._is_ordinary, args)):
                less = self.kink("lt", self.single(self._difference(a, b))[0], ZERO)
                return self._chosen(less, *(args if op == "min" else args[::-1]))
        if op in ("lt", "le", "eq") or self._is_ordinary(a):
            return None
        if op in _THROUGH_ZERO and self.is_bounded(a):
            near = self.value(a) + _NEARLY_ZERO
            return self._product(a, {(): apply(op, near) / near})
        (mantissa, exponent), power = self.single(a), self.value(b)
        match op:
            case "abs":
                return {exponent: abs(mantissa)}
            case "log":
                return {(): apply(op, mantissa) + self.number(exponent)}
            case "sqrt":
                return {times((), exponent, 0.5): apply(op, mantissa)}
            case "pow" if power.op == "const":
                return {times((), exponent, power.value): mantissa**power}
            case "pow" if exponent:
                return {self._new(power * self.number(exponent)): mantissa**power}
        return None
