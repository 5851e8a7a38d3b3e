"""How wide a formula is, and where to break it. It reads only LaTeX that `typesetting` wrote.

Widths are estimates in em, a little above those of Computer Modern.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

# What a display may take of a line, in an article on A4 paper and on the report's web page.
LINE = 37.0

_TOKEN = re.compile(r"\\(?:left|right)(?:\\[a-z]+|.)|\\(?:begin|end)\{\w+\}|\\[a-zA-Z]+|\\.|.")
_ARGUMENTS = {r"\frac": 2, r"\sqrt": 1, "^": 1, "_": 1}
_WITHOUT_WIDTH = {"mathrm", "text", "hat", "bar", "tilde", "dot", "ddot", "check", "breve", "acute"}
_SIGNS = ("+", "-", "=", "<", ">", r"\le", r"\ge", r"\ne", r"\wedge", r"\vee")
_PRODUCTS = (r"\,", r"\cdot")
_WIDTHS = {" ": 0, r"\,": 0.17, r"\cdot": 0.75, r"\times": 1.25, r"\sum": 1.6, r"\cdots": 1.3}
_WIDTHS |= dict.fromkeys((r"\Bigl", r"\Bigr"), 0)
_WIDTHS |= dict.fromkeys(_SIGNS, 1.3) | {"&": 1, r"\to": 1.6, r"\leftarrow": 1.6, r"\quad": 1}
_WIDTHS |= {
    f"\\{f}": 0.5 * len(f)
    for f in ["exp", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max"]
}
_WIDTHS |= dict.fromkeys((r"\arcsin", r"\arccos", r"\arctan"), 3) | dict.fromkeys(".,", 0.35)
_LETTER, _CAPITAL, _CODE_POINT, _SCRIPT, _BRACKETS, _INDENT = 0.58, 0.82, 3.5, 0.75, 1.2, 2.0


class _Item(NamedTuple):
    """A token, with the groups that belong to it."""

    head: str
    text: str
    width: float
    groups: tuple[list[_Item], ...] = ()


def width_of(latex: str) -> float:
    """The width of ``latex`` on one line."""
    return _width(_items(iter(_TOKEN.findall(latex)))[0])


def broken(latex: str, width: float) -> list[str]:
    """``latex`` in lines of at most ``width``, broken between terms where that is enough."""
    items = _items(iter(_TOKEN.findall(latex)))[0]
    if _width(items) <= width:
        return [latex]
    lines, used = [""], 0.0
    for piece in _pieces(items, width - _INDENT):
        text, size = "".join(item.text for item in piece), _width(piece)
        if used and used + size > width - _BRACKETS and piece[0].head not in ("^", "_", "closing"):
            is_factor = piece[0].head in _PRODUCTS
            text = "{}" + (r"\times " + text.removeprefix(piece[0].text) if is_factor else text)
            lines, used = [*lines, ""], _INDENT
        lines[-1] += text
        used += size
    return [line.strip() for line in lines]


def _width(items: list[_Item]) -> float:
    return sum(item.width for item in items)


def _items(tokens: Iterator[str]) -> tuple[list[_Item], str]:
    """The items up to the end of a group, and the token that ends it."""
    items: list[_Item] = []
    for token in tokens:
        if token == "}" or token.startswith((r"\right", r"\end")):
            return items, token
        if token == "{" or (token.startswith((r"\left", r"\begin")) and token != r"\leftarrow"):
            inner, end = _items(tokens)
            rows = _split(inner, (r"\\",))
            width = max(map(_width, rows), default=0) + _BRACKETS * (token != "{")
            items.append(_Item(token, token + _text(inner) + end, width, (inner,)))
        elif token in _ARGUMENTS:
            groups = tuple(_argument(tokens) for _ in range(_ARGUMENTS[token]))
            widest = max(map(_width, groups))
            width = _SCRIPT * widest if token in "^_" else widest + _BRACKETS / len(groups) ** 2
            text = token + "".join(f"{{{_text(group)}}}" for group in groups)
            items.append(_Item(token, text, width, groups))
        else:
            items.append(_Item(token, token, _token_width(token)))
    return items, ""


def _argument(tokens: Iterator[str]) -> list[_Item]:
    first = next(tokens, "")
    return _items(tokens)[0] if first == "{" else [_Item(first, first, _LETTER)]


def _token_width(token: str) -> float:
    if token in _WIDTHS or token[1:] in _WITHOUT_WIDTH:
        return _WIDTHS.get(token, 0)
    is_capital = token.lstrip("\\")[:1].isupper() or token in "mw"
    if unicodedata.east_asian_width(token[0]) == "W":
        return _CODE_POINT  # which is what pdfLaTeX shows of it
    return _CAPITAL if is_capital else _LETTER


def _text(items: list[_Item]) -> str:
    return "".join(item.text for item in items)


def _split(items: list[_Item], before: tuple[str, ...]) -> list[list[_Item]]:
    parts: list[list[_Item]] = []
    for item in items:
        if not parts or item.head in before:
            parts.append([])
        parts[-1].append(item)
    return parts


def _pieces(items: list[_Item], width: float) -> Iterator[list[_Item]]:
    """Terms; of a term that is too wide its factors; of such a factor what is inside it."""
    for term in _split(items, _SIGNS):
        for factor in [term] if _width(term) <= width else _split(term, _PRODUCTS):
            widest = max(range(len(factor)), key=lambda i: factor[i].width)
            if _width(factor) <= width or not (opened := _opened(factor, widest)):
                yield factor
            else:
                yield from _pieces([*factor[:widest], *opened, *factor[widest + 1 :]], width)


def _opened(factor: list[_Item], position: int) -> list[_Item]:
    """An item in a form that lines may be broken in; nothing if it is a name or a script."""

    def bracketed(inner: list[_Item], opening: str = "(", closing: str = ")") -> list[_Item]:
        ends = rf"\Bigl{opening} ", rf"\Bigr{closing} "
        return [_Item("", ends[0], _BRACKETS / 2), *inner, _Item("closing", ends[1], _BRACKETS / 2)]

    head, text, _, groups = factor[position]
    if head == r"\frac":  # a slash would leave it unclear whether a later factor divides
        times, inverse = _Item(r"\,", r"\,", _WIDTHS[r"\,"]), _Item("^", "^{-1}", 1.5)
        return [*bracketed(groups[0]), times, *bracketed(groups[1]), inverse]
    if head == r"\sqrt":
        return [*bracketed(groups[0]), _Item("^", "^{1/2}", _BRACKETS)]
    if head.startswith(r"\left"):
        return bracketed(groups[0], head.removeprefix(r"\left"), text.rpartition(r"\right")[2])
    if head.startswith(r"\begin"):
        words = iter([r"\ \text{if}\ ", r";\ ", r"\ "])
        inner = [_Item("+", next(words), 2) if x.head in ("&", r"\\") else x for x in groups[0]]
        return bracketed(inner)
    is_base = head == "{" and groups[0] and groups[0][0].head.startswith(r"\left")
    return groups[0] if is_base else []
