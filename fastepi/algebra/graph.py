"""The expression graph that every model becomes, whatever it was written in.

Equal expressions are one object, so ``is`` compares them and shared parts are computed once.
Truth values are the numbers 1 and 0. Nothing here recurses: graphs may be very deep.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from fastepi._locks import fork_safe_lock
from fastepi.algebra.operations import OPERATIONS

T = TypeVar("T")
Operand: TypeAlias = "Expr | float"
_Operator: TypeAlias = "Callable[[Expr, Operand], Expr]"


def _operators(op: str) -> tuple[_Operator, _Operator]:
    """The method for a binary operator, and the reflected one."""
    return (lambda a, b: apply(op, a, b)), (lambda b, a: apply(op, a, b))


class Expr:
    """A node: ``op`` applied to ``args``.

    ``value`` is the number of a ``"const"``, the name of a ``"symbol"`` and the bytes of the
    table of a ``"search"`` or ``"gather"``.
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    __array_ufunc__ = None  # so that `np.float64(2) * expr` comes to `__rmul__`
    op: str
    args: tuple[Expr, ...]
    value: Any

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("sub")
    __mul__, __rmul__ = _operators("mul")
    __truediv__, __rtruediv__ = _operators("div")
    __pow__, __rpow__ = _operators("pow")

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __abs__(self) -> Expr:
        return apply("abs", self)

    def __repr__(self) -> str:
        return f"<{self.op} {self.value}>" if self.op in ("const", "symbol") else f"<{self.op}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (flatten([self])[0],)

    @property
    def table(self) -> np.ndarray:
        """The table of a ``"search"`` or ``"gather"``."""
        return np.frombuffer(self.value)


_nodes: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_nodes_lock = fork_safe_lock()


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = (op, value.hex() if op == "const" else value, *map(id, args))
    with _nodes_lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Expr()
            node.op, node.args, node.value = op, args, value
    return node


def const(value: float) -> Expr:
    """A number."""
    return _node("const", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    """A state, a parameter or time, by name."""
    return _node("symbol", value=name)


def as_expr(operand: Operand) -> Expr:
    """``operand`` as a node."""
    return operand if isinstance(operand, Expr) else const(operand)


ZERO, ONE, TIME = const(0), const(1), symbol("t")


def apply(op: str, *operands: Operand) -> Expr:
    """An operation of ``OPERATIONS`` on operands, with constants and identities folded."""
    args = tuple(map(as_expr, operands))
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return const(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    return _shortcut(op, args) or _node(op, args)


def _shortcut(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    match op:
        case "add" if a is ZERO:
            return b
        case "add" | "sub" if b is ZERO:
            return a
        case "sub" if a is ZERO:
            return -b
        case "mul" if a is ZERO or b is ZERO:
            return ZERO
        case "mul" if a is ONE:
            return b
        case "mul" | "div" | "pow" if b is ONE:
            return a
        case "div" if a is ZERO:
            return ZERO
        case "pow" if b is ZERO:
            return ONE
        case "neg" if a.op == "neg":
            return a.args[0]
        case "select" if a.op == "const":
            return args[1] if a.value else b
        case "select" if args[1] is b:
            return b
    return None


def select(condition: Operand, if_true: Operand, if_false: Operand) -> Expr:
    """``if_true`` where ``condition`` is not zero. A NaN in the other branch does no harm."""
    return apply("select", condition, if_true, if_false)


def total(terms: Iterable[Operand]) -> Expr:
    """The sum of ``terms``."""
    return sum(terms, ZERO)  # type: ignore[return-value]


def modulo(a: Operand, b: Operand) -> Expr:
    """``a % b`` with Python's sign rule."""
    return a - b * apply("floor", apply("div", a, b))


def search(knots: ArrayLike, x: Operand) -> Expr:
    """How many of the ascending ``knots`` are at or below ``x``."""
    return _lookup("search", np.asarray(knots, float).tobytes(), as_expr(x))


def gather(table: ArrayLike, index: Operand) -> Expr:
    """``table[index]`` for a whole ``index``; NaN outside the table."""
    return _lookup("gather", np.asarray(table, float).tobytes(), as_expr(index))


def _lookup(op: str, table: bytes, arg: Expr) -> Expr:
    if arg.op == "const":
        return const(OPERATIONS[op](np.frombuffer(table), np.float64(arg.value)))
    return _node(op, (arg,), table)


def interpolate(
    x: Operand,
    knots: ArrayLike,
    values: ArrayLike,
    left: float | None = None,
    right: float | None = None,
) -> Expr:
    """Linear interpolation, as ``numpy.interp``."""
    xs, ys = np.asarray(knots, float), np.asarray(values, float)
    if len(xs) == 1:
        xs, ys = xs.repeat(2), ys.repeat(2)
    widths = np.diff(xs)
    slopes = np.divide(np.diff(ys), widths, out=np.zeros_like(widths), where=widths > 0)
    heights = [ys[0] if left is None else left, *ys[:-1], ys[-1] if right is None else right]
    # The last knot itself still belongs to the table, not to `right`.
    edges = xs if right is None else np.append(xs[:-1], math.nextafter(xs[-1], math.inf))
    piece = search(edges, x)
    offset = x - gather([xs[0], *xs], piece)
    return gather(heights, piece) + gather([0, *slopes, 0], piece) * offset


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """``node`` with other arguments."""
    if tuple(args) == node.args:
        return node
    if node.op in ("search", "gather"):
        return _lookup(node.op, node.value, args[0])
    return apply(node.op, *args)


def walk(roots: Iterable[Expr], is_leaf: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node under ``roots`` once, arguments first; not below nodes that are ``is_leaf``."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    parents: list[Expr] = []
    waiting = [iter(list(roots))]  # the roots, then the arguments of each parent
    while True:
        for node in waiting[-1]:
            if node not in seen:
                seen.add(node)
                if node.args and not (is_leaf and is_leaf(node)):
                    parents.append(node)
                    waiting.append(iter(node.args))
                    break
                order.append(node)
        else:
            if not parents:
                return order
            waiting.pop()
            order.append(parents.pop())


def fold(roots: Sequence[Expr], visit: Callable[[Expr, list[T]], T]) -> list[T]:
    """Compute ``visit(node, results of its arguments)`` bottom-up; return those of ``roots``."""
    results: dict[Expr, T] = {}
    for node in walk(roots):
        results[node] = visit(node, [results[arg] for arg in node.args])
    return [results[root] for root in roots]


def substitute(roots: Sequence[Expr], replacements: Mapping[str, Operand]) -> list[Expr]:
    """``roots`` with named symbols replaced, all at once."""

    def visit(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "symbol":
            return as_expr(replacements.get(node.value, node))
        return rebuild(node, args)

    return fold(roots, visit)


def symbol_names(roots: Iterable[Expr]) -> set[str]:
    """The names that ``roots`` use."""
    return {node.value for node in walk(roots) if node.op == "symbol"}


def dependents(roots: Iterable[Expr], names: Iterable[str]) -> set[Expr]:
    """The nodes under ``roots`` whose value depends on any of ``names``."""
    found = {symbol(name) for name in names}
    for node in walk(roots):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


Row: TypeAlias = tuple[str, Any, tuple[int, ...]]


def flatten(roots: Sequence[Expr]) -> tuple[list[Row], list[int]]:
    """Plain rows of ``(op, value, argument rows)``, and the row of each root."""
    rows = {node: row for row, node in enumerate(walk(roots))}
    plain = [(node.op, node.value, tuple(rows[arg] for arg in node.args)) for node in rows]
    return plain, [rows[root] for root in roots]


def _unflatten(rows: list[Row]) -> Expr:
    nodes: list[Expr] = []
    for op, value, args in rows:
        nodes.append(_node(op, tuple(nodes[row] for row in args), value))
    return nodes[-1]
