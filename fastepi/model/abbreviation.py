"""Formulas that fit a page, because their repeated and their widest parts have names."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from itertools import count
from typing import NamedTuple

from fastepi.algebra.graph import Expr, fold, rebuild, symbol, walk
from fastepi.model.line_breaks import LINE, width_of
from fastepi.model.typesetting import latex_name, typeset

_ROOM = LINE - 9  # what the left side and a value leave of a line, in em
_NARROWEST = 4.0  # naming less than this saves the reader nothing
_COLUMN_GAP = 1.0
_LETTERS = "kKcCzZ"


class Displayed(NamedTuple):
    """LaTeX for a formula and for some matrices, and for both sides of each named part."""

    formula: str | None
    matrices: dict[str, list[list[str]]]
    parts: list[tuple[str, str]]


def matrix_width(rows: list[list[str]]) -> float:
    """The width in em of a matrix with these entries."""
    return sum(max(map(width_of, column)) + _COLUMN_GAP for column in zip(*rows, strict=True))


def with_named_parts(
    formula: Expr | None, matrices: Mapping[str, list[list[Expr]]], taken: Collection[str]
) -> Displayed:
    """Nothing is named if all fits. The names are typeset unlike any that are ``taken``."""
    own = [formula] if formula else []
    entries = [entry for rows in matrices.values() for row in rows for entry in row]
    parts: dict[Expr, Expr] = {}
    fresh = _fresh_names(taken)

    def short(root: Expr, whole: bool = True) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            return (
                parts[node]
                if node in parts and (whole or node is not root)
                else rebuild(node, args)
            )

        return fold([root], visit)[0]

    def width(root: Expr) -> float:
        return width_of(typeset(short(root)))

    def written() -> dict[str, list[list[str]]]:
        return {k: [[typeset(short(x)) for x in row] for row in m] for k, m in matrices.items()}

    if any(width(x) > _ROOM for x in own) or any(
        matrix_width(m) > _ROOM for m in written().values()
    ):
        roots = list(dict.fromkeys([*own, *entries]))
        nodes = walk(roots)
        uses = Counter(arg for node in nodes for arg in node.args) + Counter(roots)
        for node in filter(_is_sum, nodes):
            if uses[node] > 1 and width(node) >= _NARROWEST:
                parts[node] = next(fresh)
    for root in own:
        while width(root) > _ROOM and (sums := _unnamed_sums(root, parts)):
            parts[max(sums, key=width)] = next(fresh)
    sides = [(typeset(name), typeset(short(node, whole=False))) for node, name in parts.items()]
    return Displayed(typeset(short(formula)) if formula else None, written(), sides)


def _is_sum(node: Expr) -> bool:
    return node.op in ("add", "sub")


def _unnamed_sums(root: Expr, parts: Mapping[Expr, Expr]) -> list[Expr]:
    """The whole sums that are still written out within ``root``."""
    nodes = [node for node in walk([root], parts.__contains__) if node not in parts]
    return [
        x for node in nodes if not _is_sum(node) for x in node.args if _is_sum(x) and x not in parts
    ]


def _fresh_names(taken: Collection[str]) -> Iterator[Expr]:
    used = set(map(latex_name, taken))
    letter = min(_LETTERS, key=lambda letter: any(x.startswith(f"{letter}_") for x in used))
    return (symbol(name) for i in count(1) if latex_name(name := f"{letter}{i}") not in used)
