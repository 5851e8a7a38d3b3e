"""Evaluation at one point in many digits, to confirm what double precision found."""

import math
import operator
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fastepi.algebra.graph import Expr, fold
from fastepi.algebra.operations import OPERATIONS
from fastepi.analysis.proofs.integrals import VARIABLE, Integral, Integrals

DIGITS = 50

# Every other operation has its own name in `operator` or in mpmath.
_PLAIN: dict[str, Any] = {
    "div": operator.truediv,
    "min": min,
    "max": max,
    "select": lambda condition, a, b: a if condition else b,
}


def evaluate_precisely(root: Expr, values: Mapping[str, float], integrals: Integrals) -> Any:
    """``root`` at ``values`` as an mpmath number, which does not underflow; NaN if undefined."""
    import mpmath

    context = mpmath.MPContext()  # the global one belongs to the user
    context.dps = DIGITS
    numbers = {name: context.mpf(float(value)) for name, value in values.items()}
    for name, integral in integrals.used_by([root]).items():
        numbers[name] = _integrate(context, integral, numbers)
    return _evaluate(context, root, numbers)


def _integrate(context: Any, integral: Integral, numbers: Mapping[str, Any]) -> Any:
    lower, upper = (_evaluate(context, limit, numbers) for limit in integral[1:])
    if lower == upper:
        return context.zero

    def height(u: Any) -> Any:
        return _evaluate(context, integral.integrand, {**numbers, VARIABLE: u})

    return context.quad(height, [lower, upper], maxdegree=5)


def _evaluate(context: Any, root: Expr, numbers: Mapping[str, Any]) -> Any:
    def visit(node: Expr, args: list[Any]) -> Any:
        if node.op == "symbol":
            return numbers[node.value]
        if node.op == "const":
            return context.mpf(node.value)
        if node.value is None:
            plain = _PLAIN.get(node.op) or getattr(operator, node.op, None)
            try:
                result = (plain or getattr(context, node.op))(*args)
            except (ZeroDivisionError, OverflowError, ValueError):
                pass
            else:
                return context.mpf(math.nan if isinstance(result, context.mpc) else result)
        return context.mpf(_in_doubles(node, args))

    return fold([root], visit)[0]


def _in_doubles(node: Expr, args: list[Any]) -> float:
    """Table look-ups, and the infinities that mpmath refuses to make."""
    function = OPERATIONS[node.op]
    if node.value is not None:
        function = partial(function, node.table)
    with np.errstate(all="ignore"):
        return float(function(*(np.float64(float(arg)) for arg in args)))
