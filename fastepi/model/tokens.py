"""Splitting an expression, typed or pasted from a paper, into tokens."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from fastepi.model.functions import FUNCTIONS
from fastepi.model.names import INVISIBLE, canonical


class Token(NamedTuple):
    """``kind`` is ``"number"``, ``"name"``, ``"end"``, ``"stray"`` or the operator itself."""

    kind: str
    text: str
    start: int
    end: int


# One character for one, so that positions still point into the user's text.
PLAIN_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒﹣－", "-")
    | dict.fromkeys("·⋅∙•×∗✕＊\u2062", "*")
    | dict.fromkeys("÷∕⁄／", "/")
    | dict.fromkeys(INVISIBLE, " ")
    | dict(zip("＋（），＝＜＞ˆ＾∆", "+(),=<>^^Δ", strict=True))
)
_OPERATORS = {
    "**": "^",
    "≤": "<=",
    "⩽": "<=",
    "≦": "<=",
    "≥": ">=",
    "⩾": ">=",
    "≧": ">=",
    "≠": "!=",
    "&&": "&",
    "||": "|",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ᵃᵇᶜᵈᵉᶠᵍʰⁱʲᵏˡᵐⁿᵒᵖʳˢᵗᵘᵛʷˣʸᶻᵅᵝᵞᵟᶿᵠᵡ"
_FRACTIONS = "¼-¾⅐-⅞"
_LETTER = rf"[^\W{_RAISED}{_FRACTIONS}]"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_TOKEN = re.compile(
    rf"""(?P<number>(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?)
    |(?P<name>(?!\d){_LETTER}(?:_\{{\w+\}}|{_LETTER}|[\u0300-\u036f])*)
    |(?P<operator>\*\*|//|[<>=!]=|&&|\|\||[-+*/^%<>=&|,()\[\]{{}}√≤⩽≦≥⩾≧≠])
    |(?P<raised>[{_RAISED}]+)
    |(?P<fraction>[{_FRACTIONS}])
    |(?P<stray>\S)""",
    re.VERBOSE,
)


def tokenize(text: str) -> list[Token]:
    """The tokens of ``text``, closed by one of kind ``"end"``."""
    return [*_scan(text), Token("end", "", len(text), len(text) + 1)]


def _scan(text: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(text.translate(PLAIN_SIGNS)):
        kind, word, span = match.lastgroup or "", match[0], match.span()
        if kind == "operator":
            yield Token(_OPERATORS.get(word, word), word, *span)
        elif kind == "fraction":
            yield Token("number", repr(unicodedata.numeric(word)), *span)
        elif kind == "raised":
            for token in _scan(f"^({canonical(word)})"):
                yield Token(token.kind, token.text, *span)
        else:
            yield Token(kind, word, *span)


def is_name(text: str) -> bool:
    """Whether ``text`` can stand for a value in an expression."""
    match = _TOKEN.fullmatch(text.translate(PLAIN_SIGNS))
    return match is not None and match.lastgroup == "name" and canonical(text).isidentifier()


def names_in(text: str) -> set[str]:
    """The words of ``text``, other than built-in functions that it calls."""
    return {
        token.text
        for token, following in pairwise(tokenize(text))
        if token.kind == "name" and not (token.text in FUNCTIONS and following.kind in "([{")
    }
