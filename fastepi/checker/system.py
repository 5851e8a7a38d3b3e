"""A certificate's texts as exact algebra."""

from collections.abc import Mapping
from fractions import Fraction

from fastepi.checker.budget import Unproved
from fastepi.checker.certificate import Certificate, starred
from fastepi.checker.functions import calls_in, derivative, reads, substituted
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import Ratio, total
from fastepi.checker.polytopes import solved
from fastepi.checker.reading import Reader
from fastepi.errors import InputError


class System:
    """The equations and the bounds. Parameters of the box stay variables, like the states."""

    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.states = certificate, list(certificate.equations)
        self.box = {name: _range(name, ends) for name, ends in certificate.box.items()}
        self._values = {p: Ratio.of(_number(p, text)) for p, text in certificate.parameters.items()}
        self._values |= {name: Ratio.of(name) for name in (*self.states, *self.box)}
        reader = Reader(self._values, certificate.definitions)
        texts = [*(f"{x} >= 0" for x in certificate.nonnegative), *certificate.region]
        self.region = [(text, h) for text in texts for h in reader.bounds(text, "a bound")]
        field = Reader(self._values, certificate.definitions)
        field.fixed, field.states = self._fixed_by_region(), {*self.states}
        equations = certificate.equations.items()
        self.rates = {x: field.formula(text, f"the equation for {x}") for x, text in equations}
        self.divisors, self.calls = list(field.divisors), list(field.calls)
        self.majorants = {
            x: reader.formula(text, f"the majorant of {x}")
            for x, text in certificate.majorants.items()
        }
        if any(ratio.below or calls_in(ratio) for ratio in self.majorants.values()):
            raise InputError("a majorant must be a polynomial")
        self.floors = [(t, h) for t in certificate.floors for h in reader.bounds(t, "a floor")]
        self.traps = [
            [(text, h) for text in group for h in reader.bounds(text, "a trap")]
            for group in certificate.traps
        ]

    def _fixed_by_region(self) -> dict[str, Ratio]:
        """Some states in terms of others, from equalities with plain numbers for coefficients."""
        bounds = [h.top for _, h in self.region if not h.below and not calls_in(h)]
        linear = dict.fromkeys(
            h for h in bounds if all(len(m) == 1 or {*m}.isdisjoint(self.states) for m in h.terms)
        )
        return solved([h for h in linear if -h in linear], self.states, bool)

    def rate_of(self, value: Ratio) -> Ratio:
        """How fast ``value`` changes along a solution."""
        used = reads(value)
        return total(derivative(value, x) * f for x, f in self.rates.items() if x in used)

    def gradient(self, equilibrium: Mapping[str, Ratio]) -> tuple[dict[str, Ratio], Reader]:
        """The function's derivatives that are not zero, and the reader, which knows its parts."""
        stars = {starred(x): value for x, value in equilibrium.items()}
        reader = Reader(self._values | stars, self.certificate.definitions)
        function = reader.formula(self.certificate.function, "the function")
        for integrand, lower, upper in reader.integrals:
            if not reads(integrand).isdisjoint(self.states):
                raise Unproved("an integrand of the function reads a state")
            if lower - substituted(upper, equilibrium):
                raise Unproved("an integral of the function does not start at the equilibrium")
        slopes = {x: slope for x in self.states if (slope := derivative(function, x))}
        for name in (name for slope in slopes.values() for name in calls_in(slope)):
            if name.function in ("sign", "integral"):
                raise Unproved("the function has a kink, or an integral that is not a mere term")
        return slopes, reader


def _number(name: str, text: str) -> Fraction:
    value = Reader({}, {}).formula(text, f"the value of {name}").number
    if value is None:
        raise InputError(f"the value of {name} is not a rational number")
    return value


def _range(name: str, ends: list[str]) -> Interval:
    low, high = (_number(name, end) for end in ends)
    if low > high:
        raise InputError(f"the range of {name} runs backwards")
    return Interval(low, high)
