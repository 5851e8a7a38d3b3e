"""Elementary functions as variables of polynomials: substitution, derivatives and enclosures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from fastepi.checker.budget import Unproved
from fastepi.checker.intervals import Interval, image
from fastepi.checker.polynomials import Polynomial, Ratio, total
from fastepi.checker.taylor import Taylor

DUMMY = "#u"
# Where a function has a rational value, by argument. Faces of the region often lie there.
EXACT_VALUES = {"exp": {0: 1}, "log": {1: 0}, "pow": {0: 0, 1: 1}, "atan": {0: 0}}
EXACT_VALUES |= {"sin": {0: 0}, "cos": {0: 1}, "abs": {0: 0}}
_LONGEST_NAME = 20_000


class Call(str):
    """A function of a `Ratio`, as a variable whose name says exactly what it is.

    ``detail`` is the exponent of "pow", or the integrand, in `DUMMY`, of "integral".
    """

    function: str
    argument: Ratio
    detail: Ratio


def call(function: str, argument: Ratio, detail: Ratio | None = None) -> Ratio:
    """``function(argument)``."""
    known, value = EXACT_VALUES.get(function, {}), argument.number
    if function == "abs" and value is not None:
        return Ratio.of(abs(value))
    if function == "pow" and value == 0 and _exponent(detail) < 0:
        raise Unproved("an expression divides by zero")
    if value in known:
        return Ratio.of(known[value])  # type: ignore[index]
    variable = Call(f"{function}({argument}{f', {detail}' if detail else ''})")
    if len(variable) > _LONGEST_NAME:
        raise Unproved("the functions in the equations are nested too deeply")
    variable.function, variable.argument = function, argument
    variable.detail = detail or Ratio.of(0)
    return Ratio.of(variable)


def _exponent(detail: Ratio | None) -> Fraction:
    return (detail and detail.number) or Fraction(0)


def calls_in(ratio: Ratio) -> list[Call]:
    """Every function in ``ratio``, each before those inside it."""
    found = {name for name in ratio.variables if isinstance(name, Call)}
    inner = {name for outer in found for name in calls_in(outer.argument)}
    return sorted(found | inner, key=lambda name: (-len(name), name))


def reads(ratio: Ratio) -> set[str]:
    """The plain variables of ``ratio``, inside its functions too."""
    names = ratio.variables.union(*(name.argument.variables for name in calls_in(ratio)))
    return {name for name in names if not isinstance(name, Call)}


def substituted(ratio: Ratio, values: Mapping[str, Ratio]) -> Ratio:
    """``ratio`` with ``values`` for some variables, all at once and inside its functions too."""
    new = {name: values[name] for name in ratio.variables if name in values}
    for name in ratio.variables - new.keys():
        if isinstance(name, Call) and not reads(name.argument).isdisjoint(values):
            new[name] = call(name.function, substituted(name.argument, values), name.detail)
    if not new:
        return ratio

    def part(polynomial: Polynomial) -> Ratio:
        groups = polynomial.collected(new).items()
        return total(math.prod((new[name] for name in m), start=Ratio(c)) for m, c in groups)

    inverses = (part(factor).inverse() for factor in ratio.below.elements())
    return math.prod(inverses, start=part(ratio.top))


def _slope(name: Call, u: Ratio) -> Ratio:
    """The derivative of the function of ``name``, at ``u``."""
    one = Ratio.of(1)
    match name.function:
        case "exp":
            return call("exp", u)
        case "log":
            return one / u
        case "pow":
            return name.detail * call("pow", u, name.detail - one)
        case "atan":
            return one / (one + u * u)
        case "sin":
            return call("cos", u)
        case "cos":
            return -call("sin", u)
        case "abs":
            return call("sign", u)
        case "integral":
            return substituted(name.detail, {DUMMY: u})
    raise Unproved(f"{name.function} has no derivative")


def slopes_over(name: Call, span: Interval) -> Interval:
    """The slopes of the chords of the function of ``name`` within ``span``."""
    return enclosure(_slope(name, Ratio.of(DUMMY)), {DUMMY: span})


def derivative(ratio: Ratio, by: str) -> Ratio:
    """The derivative by a plain variable."""

    def part(polynomial: Polynomial) -> Ratio:
        chain = [
            Ratio(polynomial.derivative(name)) * _slope(name, name.argument) * inner
            for name in polynomial.variables
            if isinstance(name, Call) and (inner := derivative(name.argument, by))
        ]
        return total([Ratio(polynomial.derivative(by)), *chain])

    below = [-ratio * part(f) * Ratio(Polynomial.of(n), {f: 1}) for f, n in ratio.below.items()]
    return total([part(ratio.top) * Ratio(Polynomial.of(1), ratio.below), *below])


def enclosure(ratio: Ratio, values: Mapping[str, Any], kind: Any = Interval) -> Any:
    """What ``ratio`` can be, given its plain variables as `Interval` or else as `Taylor`."""

    def variable(name: str) -> Any:
        if not isinstance(name, Call):
            return values[name]
        u, exponent = enclosure(name.argument, values, kind), _exponent(name.detail)
        if kind is not Taylor:
            return image(name.function, u, exponent)
        if name.function == "sign":
            return Taylor.of(image("sign", u.interval))
        at_middle = image(name.function, Interval.of(float(u.middle)), exponent)
        return u.through(at_middle, Taylor.of(slopes_over(name, u.interval)))

    def part(polynomial: Polynomial) -> Any:
        terms = (
            math.prod((known[name] ** n for name, n in Counter(m).items()), start=kind.of(c))
            for m, c in polynomial.terms.items()
        )
        return sum(terms, kind.of(0))

    known = {name: variable(name) for name in ratio.variables}
    return math.prod(
        (part(f).inverse() ** n for f, n in ratio.below.items()), start=part(ratio.top)
    )
