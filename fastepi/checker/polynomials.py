"""Polynomials and their ratios, with exact rational coefficients."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from fractions import Fraction
from functools import cached_property

from fastepi.checker.budget import Unproved, spend

# The variables of a term, sorted, each as often as its power.
Monomial = tuple[str, ...]
_BYTES_PER_TERM = 300
# Far beyond what subdivision can use; they stop a text whose powers double line by line.
_HIGHEST_DEGREE, _MOST_BITS = 200, 14_000


class Polynomial:
    """A sum of terms, none of them zero. It never changes."""

    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        sums: dict[Monomial, Fraction] = {}
        for monomial, value in terms:
            sums[monomial] = sums[monomial] + value if monomial in sums else value
        self.terms = {monomial: value for monomial, value in sums.items() if value}

    @staticmethod
    def of(value: str | Fraction | int) -> Polynomial:
        """A variable or a number."""
        is_name = isinstance(value, str)
        return Polynomial([((value,), Fraction(1)) if is_name else ((), Fraction(value))])  # type: ignore[list-item]

    @cached_property
    def variables(self) -> frozenset[str]:
        """The variables that occur."""
        return frozenset(name for monomial in self.terms for name in monomial)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __str__(self) -> str:
        terms = sorted(self.terms.items())
        if any(_is_too_long(c) for _, c in terms):
            raise Unproved("the numbers in the equations have too many digits")
        text = ""
        for monomial, value in terms:
            text += (" - " if text else "-") if value < 0 else " + " * bool(text)
            text += "*".join([str(abs(value))] * (abs(value) != 1 or not monomial) + [*monomial])
        return text or "0"

    def __neg__(self) -> Polynomial:
        return Polynomial((monomial, -value) for monomial, value in self.terms.items())

    def __add__(self, other: Polynomial) -> Polynomial:
        if not (self and other):
            return self or other
        return Polynomial([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial) -> Polynomial:
        if not (self and other):
            return ZERO

        def products() -> Iterable[tuple[Monomial, Fraction]]:
            for a, x in self.terms.items():
                spend(_BYTES_PER_TERM * len(self.terms) * len(other.terms))
                if len(a) > _HIGHEST_DEGREE or _is_too_long(x):
                    raise Unproved("the powers in the equations are too high")
                yield from ((tuple(sorted(a + b)), x * y) for b, y in other.terms.items())

        return Polynomial(products())

    def collected(self, names: Container[str]) -> dict[Monomial, Polynomial]:
        """The coefficient of each monomial in ``names``, as a polynomial in the other variables."""
        groups = defaultdict(list)
        for monomial, value in self.terms.items():
            others = tuple(name for name in monomial if name not in names)
            groups[tuple(name for name in monomial if name in names)].append((others, value))
        return {monomial: Polynomial(terms) for monomial, terms in groups.items()}

    def derivative(self, name: str) -> Polynomial:
        """The derivative by one variable, the others being independent of it."""
        terms = self.terms.items() if name in self.variables else ()
        return Polynomial((_without(m, (name,)), c * m.count(name)) for m, c in terms if name in m)

    def quotient(self, divisor: Polynomial) -> Polynomial | None:
        """``self / divisor``, if that leaves no remainder."""
        lead, rest, found = _leading(divisor), self, []
        while rest:
            top = _leading(rest)
            if Counter(lead) - Counter(top):
                return None
            found.append((_without(top, lead), rest.terms[top] / divisor.terms[lead]))
            rest -= Polynomial(found[-1:]) * divisor
        return Polynomial(found)


ZERO, ONE = Polynomial(), Polynomial.of(1)


def _is_too_long(value: Fraction) -> bool:
    return max(value.numerator.bit_length(), value.denominator.bit_length()) > _MOST_BITS


def _leading(polynomial: Polynomial) -> Monomial:
    return max(polynomial.terms, key=lambda monomial: (len(monomial), monomial))


def _without(monomial: Monomial, factor: Iterable[str]) -> Monomial:
    rest = list(monomial)
    for name in factor:
        rest.remove(name)
    return tuple(rest)


class Ratio:
    """``top`` over a product of factors, with those cancelled that divide it."""

    def __init__(self, top: Polynomial, below: Mapping[Polynomial, int] | None = None) -> None:
        left = Counter(below)
        for factor in left:
            while left[factor] and (quotient := top.quotient(factor)) is not None:
                top = quotient
                left[factor] -= 1
        self.top, self.below = top, +left

    @staticmethod
    def of(value: str | Fraction | int) -> Ratio:
        """A variable or a number."""
        return Ratio(Polynomial.of(value))

    @property
    def variables(self) -> frozenset[str]:
        """The variables that occur."""
        return self.top.variables.union(*(factor.variables for factor in self.below))

    @property
    def number(self) -> Fraction | None:
        """Its value, if it has no variables."""
        return None if self.variables else self.top.terms.get((), Fraction(0))

    def __bool__(self) -> bool:
        return bool(self.top)

    def __str__(self) -> str:
        factors = sorted(f"/({factor})" for factor in self.below.elements())
        return f"({self.top}){''.join(factors)}" if factors else str(self.top)

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.below)

    def __add__(self, other: Ratio) -> Ratio:
        return total([self, other])

    def __sub__(self, other: Ratio) -> Ratio:
        return total([self, -other])

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio(self.top * other.top, self.below + other.below)

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other.inverse()

    def inverse(self) -> Ratio:
        """``1/self``. A variable that divides every term becomes a factor of its own."""
        if not self:
            raise Unproved("an expression divides by zero")
        common = Counter(_leading(self.top))
        for monomial in self.top.terms:
            common &= Counter(monomial)
        scale = 1 / self.top.terms[_leading(self.top)]
        terms = self.top.terms.items()
        rest = Polynomial((_without(m, common.elements()), scale * c) for m, c in terms)
        below = Counter([*map(Polynomial.of, common.elements()), *[rest] * (rest != ONE)])
        return Ratio(math.prod(self.below.elements(), start=Polynomial.of(scale)), below)


def total(parts: Iterable[Ratio]) -> Ratio:
    """The sum of ``parts``. Those over one denominator are added first, so that flows cancel."""
    alike: dict[frozenset, list] = defaultdict(list)
    for part in parts:
        alike[frozenset(part.below.items())].extend(part.top.terms.items())
    sums = [Ratio(Polynomial(terms), dict(below)) for below, terms in alike.items()]
    if len(sums) == 1:
        return sums[0]
    common: Counter[Polynomial] = Counter()
    for part in sums:
        common |= part.below
    tops = (math.prod((common - part.below).elements(), start=part.top) for part in sums)
    return Ratio(sum(tops, ZERO), common)
