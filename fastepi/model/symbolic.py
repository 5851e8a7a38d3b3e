"""Expression graphs as SymPy expressions."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import sympy

from fastepi.algebra.graph import Expr, fold
from fastepi.errors import LimitError
from fastepi.model.limits import MAX_DEPTH
from fastepi.model.typesetting import latex_name, typeset

_LARGEST_DENOMINATOR = 10_000
_LARGEST_TREE = 200_000


def _indicator(relation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: sympy.Piecewise((1, relation(a, b)), (0, True))


def _is_set(value: Any) -> Any:
    """The condition under which ``value`` is not zero."""
    if isinstance(value, sympy.Piecewise):
        first, *rest = value.args
        return (first.cond & _is_set(first.expr)) | (
            ~first.cond & _is_set(sympy.Piecewise(*rest)) if rest else sympy.false
        )
    return sympy.Ne(value, 0)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "lt": _indicator(sympy.Lt),
    "le": _indicator(sympy.Le),
    "eq": _indicator(sympy.Eq),
    "select": lambda condition, a, b: sympy.Piecewise((a, _is_set(condition)), (b, True)),
}


def to_sympy(roots: Sequence[Expr], symbols: Mapping[str, Any] | None = None) -> list[Any]:
    """Each root in SymPy. Names that are not in ``symbols`` become plain symbols."""
    given = symbols or {}
    if any(size > _LARGEST_TREE or depth > MAX_DEPTH for size, depth in fold(roots, _measure)):
        raise LimitError("The expression is too large for symbolic algebra.")

    def visit(node: Expr, args: list[Any]) -> Any:
        match node.op:
            case "const":
                return to_number(node.value)
            case "symbol":
                return given[node.value] if node.value in given else sympy.Symbol(node.value)
            case "search" | "gather":
                return _lookup(node, args[0])
            case "pow" if args[1].is_Rational and max(abs(args[1].p), args[1].q) > 64:
                return args[0] ** sympy.Float(args[1])  # exact huge powers of factors never finish
        return (_BUILDERS.get(node.op) or getattr(sympy, node.op))(*args)

    return fold(roots, visit)


def _measure(node: Expr, args: list[tuple[int, int]]) -> tuple[int, int]:
    """The size and depth of ``node`` as a tree, in which sums and products are flat."""
    kinds = {"add": "sum", "sub": "sum", "mul": "product", "div": "product"}
    depths = [
        depth + (kinds.get(arg.op, arg.op) != kinds.get(node.op))
        for arg, (_, depth) in zip(node.args, args, strict=True)
    ]
    return 1 + sum(size for size, _ in args), max(depths, default=0)


def to_number(value: float) -> Any:
    """``value`` as a simple fraction, or a simple multiple of pi, if it is one."""
    if not math.isfinite(value) or abs(value) >= 1e15:
        return sympy.Float(value)
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    if float(fraction) == value:
        return sympy.Rational(fraction.numerator, fraction.denominator)
    turns = Fraction(value / math.pi).limit_denominator(400)
    if abs(turns) <= 100 and math.isclose(turns * math.pi, value, rel_tol=5e-16):
        return sympy.Rational(turns.numerator, turns.denominator) * sympy.pi
    return sympy.Float(value)


def _lookup(node: Expr, x: Any) -> Any:
    entries = [to_number(entry) for entry in node.table.tolist()]
    if node.op == "search":
        pieces = [(count, x < knot) for count, knot in enumerate(entries)]
        return sympy.Piecewise(*pieces, (len(entries), True), evaluate=False)
    if node.args[0].op == "search" and len(entries) == len(x.args):
        pieces = [(entry, piece.cond) for entry, piece in zip(entries, x.args, strict=True)]
        return sympy.Piecewise(*pieces, evaluate=False)
    return sympy.Piecewise(*((entry, sympy.Eq(x, i)) for i, entry in enumerate(entries)))


def latex(expression: Any) -> str:
    """A graph, as it was written, or a SymPy expression or matrix as LaTeX."""
    if isinstance(expression, Expr):
        return typeset(expression)
    names = {s: latex_name(s.name) for s in getattr(expression, "free_symbols", ())}
    return str(sympy.latex(expression, symbol_names=names))
