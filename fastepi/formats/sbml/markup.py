"""Graphs as the MathML that SBML allows."""

import math
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from fastepi.algebra.graph import ONE, TIME, ZERO, Expr, apply, const, select
from fastepi.errors import ModelError
from fastepi.formats.sbml.logic import connective, is_condition

_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/time"}
_SAME = "abs min max exp sin cos tan sinh cosh tanh floor"
_OPERATORS = {op: op for op in _SAME.split()}
_OPERATORS |= {f"a{op}": f"arc{op}" for op in ("sin", "cos", "tan")}
_OPERATORS |= {"div": "divide", "neg": "minus", "pow": "power", "sqrt": "root", "log": "ln"}
_RELATIONS = {"lt": "lt", "le": "leq", "eq": "eq"}


def element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    """An XML element with its contents."""
    made = Element(tag, attributes)
    made.text = text
    made.extend(children)
    return made


def _applied(operator: str, *operands: Element) -> Element:
    return element("apply", element(operator), *operands)


def _constant(value: float) -> Element:
    if math.isnan(value):
        return element("notanumber")
    if math.isinf(value):
        return element("infinity") if value > 0 else _applied("minus", element("infinity"))
    return element("cn", text=repr(float(value)).removesuffix(".0"))


def _atan2(y: Expr, x: Expr) -> Expr:
    angle, half_turn = apply("atan", y / x), select(apply("lt", y, ZERO), -math.pi, math.pi)
    on_axis = select(apply("eq", y, ZERO), ZERO, half_turn / 2)
    return select(
        apply("lt", ZERO, x), angle, select(apply("lt", x, ZERO), angle + half_turn, on_axis)
    )


class Markup:
    """Writes symbols as their ``ids``, and the nodes in ``parts`` as the symbols they were given.

    Numbers and conditions are kept apart, since many simulators do not mix them.
    """

    def __init__(self, ids: Mapping[str, str], parts: Mapping[Expr, str]) -> None:
        self._ids, self._parts = ids, parts

    def math(self, root: Expr, is_condition: bool = False, in_full: bool = False) -> Element:
        """A whole formula; ``in_full`` even if it is one of the parts."""
        write = self._condition if is_condition else self._written if in_full else self._number
        return element("math", write(root), xmlns=_MATHML)

    def _number(self, node: Expr) -> Element:
        name = self._parts.get(node)
        return element("ci", text=self._ids[name]) if name else self._written(node)

    def _condition(self, node: Expr) -> Element:
        word, operands = connective(node)
        if node in (ZERO, ONE):
            return element("true" if node is ONE else "false")
        if node.op in _RELATIONS:
            return _applied(_RELATIONS[node.op], *map(self._number, node.args))
        if word and node not in self._parts:
            return _applied(word, *map(self._condition, operands))
        return _applied("neq", self._number(node), _constant(0))

    def _written(self, node: Expr) -> Element:
        match node.op:
            case "const":
                return _constant(node.value)
            case "symbol" if node is TIME:
                return element("csymbol", text="time", **_TIME)
            case "symbol":
                return element("ci", text=self._ids[node.value])
            case "add" | "sub":
                return self._run_of(node, "plus", ("add", "sub"))
            case "mul":
                return self._run_of(node, "times", ("mul",))
            case "expm1":
                return self._written(apply("exp", node.args[0]) - 1)
            case "log1p":
                return self._written(apply("log", 1 + node.args[0]))
            case "atan2":
                return self._written(_atan2(*node.args))
            case "select":
                return self._choice([node.args[:2]], node.args[2])
            case "search" | "gather":
                return self._lookup(node)
        if is_condition(node):
            return self._choice([(node, ONE)], ZERO)
        if node.op not in _OPERATORS:
            raise ModelError(
                f"SBML has no function {node.op}, so this model cannot be written in it."
            )
        return _applied(_OPERATORS[node.op], *map(self._number, node.args))

    def _run_of(self, node: Expr, operator: str, ops: Sequence[str]) -> Element:
        """A sum or product on one level, however long it is."""
        operands: list[Element] = []
        while node.op in ops and not (operands and node in self._parts):
            operand = self._number(node.args[1])
            operands.append(_applied("minus", operand) if node.op == "sub" else operand)
            node = node.args[0]
        return _applied(operator, self._number(node), *reversed(operands))

    def _choice(self, pieces: Sequence[Sequence[Expr]], otherwise: Expr) -> Element:
        written = [element("piece", self._number(x), self._condition(test)) for test, x in pieces]
        return element("piecewise", *written, element("otherwise", self._number(otherwise)))

    def _lookup(self, node: Expr) -> Element:
        index, values = node.args[0], node.table.tolist()
        if node.op == "search":
            index, values = node, list(range(len(values) + 1))
        if index.op == "search" and len(values) == len(index.table) + 1:
            tests = [apply("lt", index.args[0], knot) for knot in index.table.tolist()]
        else:
            tests = [apply("eq", index, position) for position in range(len(values))]
            values.append(math.nan)
        *first, last = map(const, values)
        return self._choice(list(zip(tests, first, strict=True)), last)
