"""Graphs as text that a person would write: with ``and``, ``>`` and ``piecewise``."""

import math
import re
from collections.abc import Sequence

from fastepi.algebra.graph import TIME, ZERO, Expr, const, fold, rebuild, symbol, walk
from fastepi.algebra.printing import name_parts, to_text
from fastepi.formats.sbml.logic import COMPARISONS, connective
from fastepi.formats.sbml.quantities import Quantities
from fastepi.model.functions import FUNCTIONS
from fastepi.model.names import Names

_SIGNS = {"lt": ("<", ">"), "le": ("<=", ">="), "eq": ("==", "==")}


class Wording:
    """The text of each of ``roots``, and the new ``parameters`` and ``definitions`` in it."""

    def __init__(self, roots: Sequence[Expr], quantities: Quantities) -> None:
        self.parameters: dict[str, float] = {}
        self._quantities = quantities
        self._names = Names(quantities.taken)
        self._finite = dict(zip(roots, fold(roots, self._with_finite_numbers), strict=True))
        finite = [self._finite[root] for root in roots]
        self._parts = name_parts([*dict.fromkeys(finite)], quantities.taken)
        # How a node is written inside another, and by itself, where these are not the usual.
        self._inner: dict[Expr, str] = {}
        self._alone: dict[Expr, str] = {}
        for node in walk(finite):
            self._word(node)
        self.definitions = {name: self._whole(node) for node, name in self._parts.items()}

    def __call__(self, root: Expr) -> str | float:
        node = self._finite[root]
        return node.value if node.op == "const" else self._parts.get(node) or self._whole(node)

    def _whole(self, node: Expr) -> str:
        text = self._alone.get(node) or to_text(node, self._inner)
        # A call of `max` could be taken for a definition of that name, but not with these brackets.
        return re.sub(r"\b(\w+)\(([^()]*?)(?=[,)])", self._unmistakable, text)

    def _unmistakable(self, call: re.Match[str]) -> str:
        is_taken = call[1] in FUNCTIONS and call[1] in self._quantities.taken
        return f"{call[1]}(({call[2]})" if is_taken and call[2].isidentifier() else call[0]

    def _with_finite_numbers(self, node: Expr, args: list[Expr]) -> Expr:
        """Our text has no infinity or NaN, so those are left for the run to compute."""
        if node.op == "const" and not math.isfinite(node.value):
            zero = self._zero()
            return zero / zero if math.isnan(node.value) else math.copysign(1, node.value) / zero
        if node.op == "div" and args[1] is ZERO:
            return args[0] / self._zero()
        return rebuild(node, args)

    def _zero(self) -> Expr:
        if not self.parameters:
            self.parameters[self._quantities.fresh("zero")] = 0.0
        return symbol(next(iter(self.parameters)))

    def _word(self, node: Expr) -> None:
        word, operands = connective(node)
        if node is const(math.pi) and self._names.find("pi") is None:
            self._inner[node] = "pi"
        elif node.op in COMPARISONS:
            self._set(node, self._comparison(node))
        elif word == "not" and operands[0].op == "eq":
            self._set(node, " != ".join(map(self._operand, operands[0].args)))
        elif word == "not" and self._names.find("not") is None:
            self._set(node, f"not {self._operand(operands[0])}")
        elif len(operands) == 2:
            self._set(node, f" {word} ".join(self._clause(part, word) for part in operands))
        elif node.op == "select":
            test, value, rest = map(self._bare, node.args)
            goes_on = node.args[2].op == "select" and rest.startswith("piecewise(")
            rest = (
                rest[len("piecewise(") : -1]
                if goes_on and rest == self._inner[node.args[2]]
                else rest
            )
            self._inner[node] = self._alone[node] = f"piecewise({test}, {value}, {rest})"
        if node in self._parts:
            self._inner[node] = self._parts[node]

    def _set(self, node: Expr, text: str) -> None:
        self._alone[node], self._inner[node] = text, f"({text})"

    def _comparison(self, node: Expr) -> str:
        a, b = node.args
        is_turned = b is TIME or (a.op == "const" and b.op != "const")
        sides = (b, a) if is_turned else (a, b)
        return f" {_SIGNS[node.op][is_turned]} ".join(map(self._operand, sides))

    def _operand(self, node: Expr) -> str:
        return self._inner.get(node) or to_text(node, self._inner)

    def _bare(self, node: Expr) -> str:
        return self._parts.get(node) or self._alone.get(node) or self._operand(node)

    def _clause(self, node: Expr, word: str) -> str:
        is_plain = node.op in COMPARISONS or connective(node)[0] in (word, "not")
        return self._bare(node) if is_plain else self._operand(node)
