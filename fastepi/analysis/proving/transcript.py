"""A model's texts in the plain notation of certificates, with every number as it was written.

The graph cannot serve for this, since it folds constants in floating point.
"""

import re
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

from fastepi._text import exact
from fastepi.checker import Unproved
from fastepi.model.functions import FUNCTIONS
from fastepi.model.names import Names, canonical
from fastepi.model.tokens import Token, tokenize

_SMOOTH = "exp expm1 log log1p sqrt pow atan sin cos sinh cosh tanh abs min max"
_PLAIN_NAMES = {id(FUNCTIONS[name]): name for name in _SMOOTH.split()}
_SWITCHES = ("<", "<=", ">", ">=", "==", "!=", "&", "|", "%", "//", "if", "and", "or", "not")
_STEPS = "heaviside where piecewise sign floor ceil mod searchsorted take"
_STEP_FUNCTIONS = {id(FUNCTIONS[name]) for name in _STEPS.split()}
_SIGNS = {"[": "(", "{": "(", "]": ")", "}": ")", "+": " + ", "-": " - ", ",": ", "}
_RELATIONS = {"<": "<=", ">": ">=", "=": "==", "<=": "<=", ">=": ">=", "==": "=="}
# Nobody types this many digits: they are what is left of a fraction such as 1/21.
_TYPED_DIGITS, _LARGEST_DENOMINATOR = 13, 10**6
_HAS_SWITCH = "the equations switch, and the method needs them to be continuous"


def number_text(value: float) -> str:
    """The decimal or the fraction that was written to give ``value``."""
    if len(Decimal(exact(value)).normalize().as_tuple().digits) > _TYPED_DIGITS:
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if float(fraction) == value:
            return str(fraction)
    return exact(value)


class Transcriber:
    """Rewrites texts token by token. ``used`` gathers the names in them.

    With ``from_floats`` the texts were printed from a graph, so 0.3333333333333333 is 1/3.
    """

    def __init__(self, names: list[str], from_floats: bool) -> None:
        self.names, self.from_floats = Names([*names, "t"]), from_floats
        self.used: dict[str, None] = {}

    def formula(self, text: str) -> str:
        """``text`` with declared spellings, round brackets and no arguments after definitions."""
        tokens = tokenize(text)[:-1]
        return self._joined(tokens[:-1] if tokens[-1].text in (",", ".", ";") else tokens)

    def bounds(self, text: str) -> list[str]:
        """The single comparisons in a text such as ``0 <= S <= 1 and I <= S``."""
        found, depth, left, relation = [], 0, "", ""
        side: list[Token] = []
        for token in tokenize(text):
            depth += (token.kind in "([{") - (token.kind in ")]}")
            is_last = token.kind in ("end", "&", ",") or token.text == "and"
            if depth or not (is_last or token.kind in _RELATIONS):
                side.append(token)
                continue
            right = self._joined(side)
            found += [f"{left} {relation} {right}"] * bool(relation)
            left, relation, side = right, _RELATIONS.get(token.kind, ""), []
        return found

    def _joined(self, tokens: list[Token]) -> str:
        return re.sub(r"(^|[(*/^,]) ?- ", r"\1-", " ".join("".join(self._words(tokens)).split()))

    def _words(self, tokens: list[Token]) -> Iterator[str]:
        rest = tokens[::-1]
        while rest:
            token = rest.pop()
            if token.kind == "name":
                yield self._named(token.text, rest)
            elif token.kind in _SWITCHES:
                raise Unproved(_HAS_SWITCH)
            elif token.kind == "number":
                yield self._number(token)
            elif token.kind == "√":
                is_bare = rest[-1].kind not in "([{"
                yield f"sqrt({self._joined([rest.pop()])})" if is_bare else "sqrt"
            else:
                yield _SIGNS.get(token.kind, token.kind)

    def _number(self, token: Token) -> str:
        is_one_sign = token.end - token.start == 1 and "." in token.text  # such as ⅓
        text = number_text(float(token.text)) if self.from_floats or is_one_sign else token.text
        return f"({text})" if "/" in text else text.replace("_", "")

    def _named(self, word: str, rest: list[Token]) -> str:
        name, function = self.names.find(word), FUNCTIONS.get(canonical(word))
        is_called = bool(rest) and rest[-1].kind in "([{"
        if is_called and function is not None:
            if id(function) in _STEP_FUNCTIONS:
                raise Unproved(_HAS_SWITCH)
            if id(function) not in _PLAIN_NAMES:
                raise Unproved(f"the checker has no enclosure of the function {word}")
            return _PLAIN_NAMES[id(function)]
        if name is None:
            if word in _SWITCHES:
                raise Unproved(_HAS_SWITCH)
            return "exp(1)" if canonical(word) == "e" else "(4*atan(1))"
        depth = 0
        while is_called:  # the arguments of f(S, I) or S(t) say nothing
            kind = rest.pop().kind
            depth += (kind in "([{") - (kind in ")]}")
            is_called = depth > 0
        self.used[name] = None
        return name
