"""A box around the points that meet nonlinear bounds, by interval arithmetic."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastepi.algebra.graph import Expr, fold, symbol_names
from fastepi.algebra.operations import OPERATIONS

Interval = tuple[Any, Any]

_RISING = frozenset({"add", "min", "max", "exp", "expm1", "atan", "sinh", "tanh", "erf", "floor"})
_RISING_FROM = {"sqrt": 0, "log": 0, "log1p": -1}
_MAGNITUDES = 2.0 ** np.arange(-100, 100)
_EVERY_SCALE = np.concatenate([-_MAGNITUDES[::-1], [0], _MAGNITUDES])
_PASSES = 4


def shrink(
    box: np.ndarray, excesses: Sequence[Expr], states: Sequence[str], values: Mapping[str, float]
) -> np.ndarray:
    """``box`` without the slices at its ends in which some excess is certainly positive."""
    box, used = box.copy(), symbol_names(excesses)
    for column in [i for i, state in enumerate(states) if state in used] * _PASSES:
        low, high = box[:, column]
        cuts = np.linspace(low, high, 257) if np.isfinite(high - low) else _EVERY_SCALE
        cuts = np.concatenate([[low], cuts[(low < cuts) & (cuts < high)], [high]])
        ranges: dict[str, Interval] = {k: (np.float64(v),) * 2 for k, v in values.items()}
        ranges |= dict(zip(states, map(tuple, box.T), strict=True))
        ranges[states[column]] = cuts[:-1], cuts[1:]
        possible = np.ones(len(cuts) - 1, bool)
        for least, _ in _ranges(excesses, ranges):
            possible &= ~(least > 0)
        if possible.any():
            slices = np.flatnonzero(possible)
            box[:, column] = cuts[slices[0]], cuts[slices[-1] + 1]
    return box


def _ranges(roots: Sequence[Expr], ranges: Mapping[str, Interval]) -> list[Interval]:
    def visit(node: Expr, args: list[Interval]) -> Interval:
        if not args:
            return ranges[node.value] if node.op == "symbol" else (np.float64(node.value),) * 2
        low, high = _range(node, args[0], args[-1])
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    with np.errstate(all="ignore"):
        return fold(roots, visit)


def _range(node: Expr, a: Interval, b: Interval) -> Interval:
    function = OPERATIONS[node.op]
    if node.op in _RISING:
        arity = len(node.args)
        return function(*(a[0], b[0])[:arity]), function(*(a[1], b[1])[:arity])
    if node.op in _RISING_FROM:
        return function(np.maximum(a[0], _RISING_FROM[node.op])), function(a[1])
    match node.op:
        case "neg":
            return -a[1], -a[0]
        case "sub":
            return a[0] - b[1], a[1] - b[0]
        case "abs":
            return _magnitude(a)
        case "mul" if node.args[0] is node.args[1]:
            return _corners(np.power, _magnitude(a), (2, 2))
        case "mul":
            return _corners(lambda x, y: np.where((x == 0) | (y == 0), 0, x * y), a, b)
        case "div":
            return _where((b[0] > 0) | (b[1] < 0), _corners(np.divide, a, b))
        case "pow":
            is_even = (b[0] == b[1]) & (b[0] % 2 == 0)
            base = tuple(np.where(is_even, *ends) for ends in zip(_magnitude(a), a, strict=True))
            return _where(base[0] >= 0, _corners(np.power, base, b))
        case "sin" | "cos":
            return -1.0, 1.0
    return -np.inf, np.inf


def _magnitude(a: Interval) -> Interval:
    return np.maximum(0, np.maximum(a[0], -a[1])), np.maximum(-a[0], a[1])


def _corners(function: Any, a: Interval, b: Interval) -> Interval:
    corners = np.broadcast_arrays(*(function(x, y) for x in a for y in b))
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _where(is_known: Any, interval: Interval) -> Interval:
    return np.where(is_known, interval[0], -np.inf), np.where(is_known, interval[1], np.inf)
