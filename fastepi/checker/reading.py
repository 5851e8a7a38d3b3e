"""A certificate's formulas, read into exact ratios. The text is never executed."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction

from fastepi.checker.budget import Unproved, spend
from fastepi.checker.functions import DUMMY, Call, call, calls_in, reads, substituted
from fastepi.checker.polynomials import Polynomial, Ratio, total
from fastepi.errors import InputError

NAME = r'[^\W\d][\w\u0300-\u036f]*(?:\[(?:"[^"]*"|[^]["])+\]\w*)?'
NUMBER = r"(?:[0-9]{1,400}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})(?:[eE][-+]?[0-9]{1,3})?"
_TOKEN = re.compile(rf"{NUMBER}|{NAME}|[<>=]=|\S")
_HIGHEST_POWER = 64
_ONE, _HALF = Ratio.of(1), Ratio.of(Fraction(1, 2))
_PRIMITIVES = ("exp", "log", "atan", "sin", "cos", "abs")


class Reader:
    """Reads formulas in the names of ``values`` and ``definitions``.

    ``divisors`` and ``calls`` gather all that was divided by or called, even if it then cancels.
    """

    def __init__(self, values: Mapping[str, Ratio], definitions: Mapping[str, str]) -> None:
        self.values, self.definitions = dict(values), dict(definitions)
        self.divisors: dict[Polynomial, None] = {}
        self.calls: dict[Call, None] = {}
        self.integrals: list[tuple[Ratio, Ratio, Ratio]] = []  # integrand, lower and upper limit
        # Some states in terms of others, by the region's equalities, which may fix a divisor.
        self.fixed: Mapping[str, Ratio] = {}
        self.states: Collection[str] = ()
        self._tokens: list[str] = []
        self._where = ""

    def formula(self, text: str, where: str) -> Ratio:
        """The value of ``text``; errors say that it is ``where``."""
        outer = self._tokens, self._where
        self._tokens, self._where = ["", *_TOKEN.findall(text)[::-1]], where
        value = self._sum()
        self._expect("")
        self._tokens, self._where = outer
        return value

    def bounds(self, text: str, where: str) -> list[Ratio]:
        """A comparison, as what it makes non-negative: one ratio, or two for an equality."""
        signs = [match for match in _TOKEN.finditer(text) if match[0] in ("<=", ">=", "==")]
        if len(signs) != 1:
            raise InputError(f"{where} must have exactly one of <=, >= and ==")
        left, right = text[: signs[0].start()], text[signs[0].end() :]
        excess = self.formula(left, where) - self.formula(right, where)
        return {">=": [excess], "<=": [-excess], "==": [excess, -excess]}[signs[0][0]]

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._where} {problem}")

    def _takes(self, *signs: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in signs else ""

    def _expect(self, sign: str) -> None:
        if (found := self._tokens.pop()) != sign:
            raise self._error(f"has an unexpected {repr(found[:40]) if found else 'end'}")

    def _sum(self) -> Ratio:
        terms = [self._product()]
        while sign := self._takes("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return total(terms)

    def _product(self) -> Ratio:
        value = self._signed()
        while sign := self._takes("*", "/"):
            value *= self._signed() if sign == "*" else self._inverse(self._signed())
        return value

    def _signed(self) -> Ratio:
        if sign := self._takes("+", "-"):
            return self._signed() if sign == "+" else -self._signed()
        base = self._operand()
        return self._power(base, self._signed()) if self._takes("^") else base

    def _operand(self) -> Ratio:
        spend()
        word = self._tokens.pop()
        if word == "(":
            value = self._sum()
            self._expect(")")
            return value
        if re.fullmatch(NUMBER, word):
            return Ratio.of(Fraction(word))
        if not re.fullmatch(NAME, word):
            raise self._error(f"has an unexpected {repr(word) if word else 'end'}")
        if self._takes("("):
            return self._integral() if word == "integral" else self._function(word)
        if word in self.definitions:  # taken out while it is read, so that a circle ends here
            self.values[word] = self.formula(
                self.definitions.pop(word), f"the definition of {word}"
            )
        if word not in self.values:
            raise self._error(f"uses {word[:40]!r}, which is unknown or defined by itself")
        return self.values[word]

    def _arguments(self) -> list[Ratio]:
        found = [self._sum()]
        while self._takes(","):
            found.append(self._sum())
        self._expect(")")
        return found

    def _inverse(self, value: Ratio) -> Ratio:
        if reads(on_region := substituted(value, self.fixed)).isdisjoint(self.states):
            value = on_region
        inverse = value.inverse()
        self.divisors |= dict.fromkeys(Ratio(value.top).inverse().below)
        return inverse

    def _call(self, function: str, argument: Ratio, detail: Ratio | None = None) -> Ratio:
        value = call(function, argument, detail)
        self.calls |= dict.fromkeys(calls_in(value)[:1])
        return value

    def _power(self, base: Ratio, exponent: Ratio) -> Ratio:
        power = exponent.number
        if power is None:
            return self._call("exp", exponent * self._call("log", base))
        if abs(power) > _HIGHEST_POWER:
            raise Unproved(f"{self._where} has a power above {_HIGHEST_POWER}")
        if power.denominator > 1:
            return self._call("pow", base, exponent)
        return math.prod(
            [base if power >= 0 else self._inverse(base)] * abs(int(power)), start=_ONE
        )

    def _function(self, name: str) -> Ratio:
        x, *others = self._arguments()
        if name in ("min", "max") and others:
            for y in others:
                gap = self._call("abs", x - y)
                x = _HALF * (x + y + (gap if name == "max" else -gap))
            return x
        if name in ("pow", "log") and len(others) == 1:
            if name == "pow":
                return self._power(x, others[0])
            return self._call("log", x) * self._inverse(self._call("log", others[0]))
        derived: dict[str, Callable[[], Ratio]] = {
            "ln": lambda: self._call("log", x),
            "sqrt": lambda: self._power(x, _HALF),
            "expm1": lambda: self._call("exp", x) - _ONE,
            "log1p": lambda: self._call("log", _ONE + x),
            "sinh": lambda: _HALF * (self._call("exp", x) - self._call("exp", -x)),
            "cosh": lambda: _HALF * (self._call("exp", x) + self._call("exp", -x)),
            "tanh": lambda: self._inverse(_HALF + _HALF * self._call("exp", -x - x)) - _ONE,
        }
        if others or name not in (*_PRIMITIVES, *derived):
            raise self._error(
                f"calls {name[:40]!r} with {len(others) + 1} argument(s): no such function"
            )
        return derived[name]() if name in derived else self._call(name, x)

    def _integral(self) -> Ratio:
        """``integral(integrand, variable, lower, upper)``, as a difference of antiderivatives."""
        depth, variable = 0, ""
        for word, following in zip(self._tokens[::-1], self._tokens[-2::-1], strict=False):
            depth += (word == "(") - (word == ")")
            if word == "," and depth == 0:
                variable = following
                break
        outer, self.values = self.values, self.values | {variable: Ratio.of(DUMMY)}
        if (
            variable in outer
            or variable in self.definitions
            or Ratio.of(DUMMY).top in [value.top for value in outer.values()]
        ):
            raise self._error("must integrate over a new name, and not inside another integral")
        definitions = dict(self.definitions)
        parts = self._arguments()
        self.values, self.definitions = outer, definitions
        if len(parts) != 4 or DUMMY in reads(parts[2]) | reads(parts[3]):
            raise self._error("must have integral(expression, variable, lower, upper)")
        integrand, _, lower, upper = parts
        self.integrals.append((integrand, lower, upper))
        # The integrand has to be defined at every value of the upper limit, once it is simplified.
        at_upper = substituted(integrand, {DUMMY: upper})
        self.calls = {
            x: None for x in (*self.calls, *calls_in(at_upper)) if DUMMY not in reads(x.argument)
        }
        inner = [
            f for part in (at_upper, *(x.argument for x in calls_in(at_upper))) for f in part.below
        ]
        self.divisors = {f: None for f in (*self.divisors, *inner) if DUMMY not in reads(Ratio(f))}
        return self._call("integral", upper, integrand) - self._call("integral", lower, integrand)
