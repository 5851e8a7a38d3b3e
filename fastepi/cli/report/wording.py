"""Numbers, names and the expressions inside sentences, typeset."""

from __future__ import annotations

import re
from contextlib import suppress

from fastepi._entries import split_entry
from fastepi._text import QUOTED_DIGITS, exact, number
from fastepi.analysis.proving.statement import FUNCTION_LETTERS
from fastepi.cli.report.document import Math, Styled, Text
from fastepi.errors import FastepiError
from fastepi.model.declaration import Declaration
from fastepi.model.functions import FUNCTIONS
from fastepi.model.latex import Reader
from fastepi.model.line_breaks import broken
from fastepi.model.tokens import is_name
from fastepi.model.typesetting import latex_name

_NUMBER = r"\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_EXPONENT = re.compile(r"(?<=\d)e([-+]?\d+)")
_RELATIONS = {"<=": r"\le", "≤": r"\le", ">=": r"\ge", "≥": r"\ge", "==": "=", "=": "="}
_RELATIONS |= {"<": "<", ">": ">"}
_RELATION = re.compile(rf" *({'|'.join(_RELATIONS)})(?![^\[]*\]) *")  # not in a label
_LOOSER = re.compile(r"\b(?:and|or|not|if)\b|[&|]")  # what binds less tightly than a comparison
_OUR_SYMBOLS = ("R0", "t", "a", "b", *FUNCTION_LETTERS)  # those of the analyses' own sentences
_ARTICLES = ("a", "A")
_WIDEST_INLINE = 16.0  # em; a browser does not break a formula


def symbol(name: str) -> Math:
    """The name of a state or a parameter."""
    return Math(latex_name(name))


def numerals(text: str) -> str:
    """LaTeX for numbers as Python writes them, such as ``-1e-05 ± 2i``."""
    text = _EXPONENT.sub(lambda power: rf" \times 10^{{{int(power[1])}}}", text)
    return text.replace("±", r"\pm").replace("inf", r"\infty")


def value(amount: float, digits: int = QUOTED_DIGITS) -> Text:
    """A number, or a dash for NaN."""
    return Math(numerals(number(amount, digits))) if amount == amount else "–"


def with_r0(text: str) -> Text:
    """A message that may quote code, in which only R0 is typeset."""
    return [symbol(x) if x == "R0" else x for x in re.split(r"\b(R0)\b", text)]


class Wording:
    """Typesets what uses the names of one model. What it cannot read stays as it is."""

    def __init__(self, declaration: Declaration) -> None:
        self._reader = Reader(declaration, {"new"} - set(declaration.names))
        names = sorted({*declaration.names, *_OUR_SYMBOLS}, key=len, reverse=True)
        name = rf"(?:{'|'.join(map(re.escape, names))})(?:\[[^\[\]]*\])?"
        operand = rf"(?:-?(?:{'|'.join(FUNCTIONS)})?\()*-?(?:{name}|{_NUMBER})\)*"
        self._formula = re.compile(
            rf"((?<![\w'’./\\-]){operand}(?: ?(?:[<>=]=|[-+*/^<>=]) ?{operand})*"
            r"(?![\w\u0300-\u036f]|-\w|\.\d))"
        )

    def __call__(self, sentence: str) -> Text:
        """One of the analyses' sentences."""
        parts = self._formula.split(sentence)
        return [self._in_sentence(x) if i % 2 else _with_signs(x) for i, x in enumerate(parts) if x]

    def expression(self, term: object) -> Text:
        """An expression, or a chain of comparisons."""
        text = exact(term) if isinstance(term, float) else str(term)
        latex = self.latex(text)
        return Styled("code", text) if latex is None else _inline(latex)

    def latex(self, text: str) -> str | None:
        """The LaTeX of an `expression`, if it can be read."""
        if not _LOOSER.search(text):  # side by side, since reading `a > b` whole turns it round
            with suppress(FastepiError):
                parts = enumerate(_RELATION.split(text.strip()))
                return " ".join(_RELATIONS[x] if i % 2 else self._side(x) for i, x in parts)
        with suppress(FastepiError):
            return self._reader.latex(text, is_condition=True)
        return None

    def _side(self, text: str) -> str:
        if re.fullmatch(f"-?{_NUMBER}", text):
            return numerals(text)
        is_entry = is_name(split_entry(text)[0]) and text.count("[") <= 1
        return latex_name(text) if is_entry else self._reader.latex(text)

    def _in_sentence(self, text: str) -> Text:
        """Brackets that hold a comparison, or more than the formula, belong to the sentence."""
        first, *_, last = _RELATION.split(text) * 2
        opened = max(first.count("(") - first.count(")"), 0)
        end = len(text) - max(last.count(")") - last.count("("), 0)
        inner = text[opened:end]
        is_word = inner in _ARTICLES or (
            is_name(inner) and latex_name(inner).startswith(r"\mathrm")
        )
        if is_word or re.fullmatch(r"[\d.()]+(?:[-/][\d.]+)?", inner):
            return text
        latex = self.latex(inner)
        return text if latex is None else [text[:opened], _inline(latex), text[end:]]


def _with_signs(words: str) -> Text:
    return [Math(_RELATIONS[x]) if x in _RELATIONS else x for x in re.split("([<>]=)", words)]


def _inline(latex: str) -> Text:
    first, *others = map(Math, broken(latex, _WIDEST_INLINE))
    return [first, *(part for line in others for part in (" ", line))]
