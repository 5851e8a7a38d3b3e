"""Enclosures of expressions over intervals, on NumPy arrays.

Rounding is not directed: these bounds guide a search, and prove nothing.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from fastepi.algebra.graph import Expr, fold
from fastepi.algebra.operations import OPERATIONS

Interval: TypeAlias = tuple[Any, Any]

_MONOTONE = {"neg", "exp", "expm1", "atan", "sinh", "tanh", "erf", "floor", "add", "min", "max"}
_DOMAINS = {
    "sqrt": (0, np.inf),
    "log": (0, np.inf),
    "log1p": (-1, np.inf),
    "asin": (-1, 1),
    "acos": (-1, 1),
}


def enclose(roots: Sequence[Expr], bounds: Mapping[str, Interval]) -> list[Interval]:
    """A lower and an upper bound of each root while each symbol is within its ``bounds``."""

    def visit(node: Expr, args: list[Interval]) -> Interval:
        if node.op == "symbol":
            return bounds[node.value]
        if node.op == "const":
            return np.float64(node.value), np.float64(node.value)
        low, high = _operate(node, args)
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def _hull(*values: Any) -> Interval:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _unbounded_where(condition: Any, interval: Interval) -> Interval:
    return np.where(condition, -np.inf, interval[0]), np.where(condition, np.inf, interval[1])


def _operate(node: Expr, args: list[Interval]) -> Interval:
    function, a, b = OPERATIONS[node.op], args[0], args[-1]
    if node.op in _MONOTONE:
        return _hull(*(function(*(arg[end] for arg in args)) for end in (0, 1)))
    if node.op in _DOMAINS:
        return _hull(*(function(np.clip(end, *_DOMAINS[node.op])) for end in a))
    has_zero = (a[0] <= 0) & (a[1] >= 0)
    match node.op:
        case "mul" if node.args[0] is node.args[1]:
            return _hull(*(x * x for x in (*a, np.where(has_zero, 0.0, a[0]))))
        case "mul":  # zero times an unbounded end is zero
            return _hull(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))
        case "sub" | "lt" | "le":
            return _hull(*(function(x, y) for x in a for y in b))
        case "div" | "atan2":
            corners = _hull(*(function(x, y) for x in a for y in b))
            return _unbounded_where((b[0] <= 0) & ((b[1] >= 0) | (node.op == "atan2")), corners)
        case "pow":
            nearest_zero = np.where(has_zero, 0.0, a[0])
            corners = _hull(*(function(x, y) for x in (*a, nearest_zero) for y in b))
            return _unbounded_where(has_zero & (b[0] < 0), corners)
        case "abs" | "cosh":
            return _hull(*map(function, (*a, np.where(has_zero, 0.0, a[0]))))
        case "sin" | "cos":
            low, high = _hull(*map(function, a))
            crest = np.pi / 2 if node.op == "sin" else 0.0
            return (
                np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, low),
                np.where(_passes(a, crest, 2 * np.pi), 1.0, high),
            )
        case "tan":
            return _unbounded_where(_passes(a, np.pi / 2, np.pi), _hull(*map(function, a)))
        case "eq":
            return 1.0 * ((a[0] == b[1]) & (a[1] == b[0])), 1.0 * ((a[0] <= b[1]) & (b[0] <= a[1]))
        case "select":
            never = (a[0] == 0) & (a[1] == 0)
            first = [np.where(never, y, x) for x, y in zip(args[1], b, strict=True)]
            return _hull(*first, *(np.where(has_zero, y, x) for x, y in zip(first, b, strict=True)))
        case "search":
            return function(node.table, a[0]), function(node.table, a[1])
    assert node.op == "gather"
    entry, one = function(node.table, a[0]), a[0] == a[1]
    return np.where(one, entry, node.table.min()), np.where(one, entry, node.table.max())


def _passes(interval: Interval, phase: float, period: float) -> Any:
    """Whether the interval holds ``phase`` plus a whole number of periods."""
    return np.floor((interval[1] - phase) / period) >= np.ceil((interval[0] - phase) / period)
