"""Whether a Taylor series or a Runge-Kutta pair gets along a system's trajectories for less.

A step's cost is counted in vector operations, and the lengths of steps were measured on epidemic
models. Only the equations and the tolerance count. A choice that saw the batch would make a
trajectory's result depend on the other trajectories.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from fastepi.algebra.graph import ZERO, Expr, dependents, walk
from fastepi.algebra.operations import STEPWISE
from fastepi.algebra.streamline import multiply_out_powers
from fastepi.engine.codegen.vector_math import FUNCTIONS
from fastepi.engine.kernel.blueprint import NumberedSystem
from fastepi.engine.methods.step import Method

_OPERATIONS = {"div": 3, "sqrt": 4, "pow": 70} | {op: 25 for op in FUNCTIONS if op != "pow"}
_PER_STEP, _PER_STATE = 60, 20  # operations that any method spends on its error and its step size
_ARITHMETIC = 0.6  # a product and the sum that reads it are often one operation
_PER_PRODUCT = 1.5  # in an inner sum, with its loads
_PER_TERM = 3  # of a state's series: storing it, and summing the value and the slope
_PER_SUM = 3  # in each order, beside its products: the two end terms, and storing its series
# A series' step is about this many times a pair's, less what pays for compiling it, at a tolerance
# of 1. That grows as the power of the tolerance in which their orders differ.
_LONGER_AT_ORDER = {5: (0.72, 0.125), 8: (0.96, 0.05)}
_GAIN_IF_CUT_SHORT = 0.5  # what is left of that where switches in time end steps early


class _Work(NamedTuple):
    """Operations in one evaluation and in one order of a series, and the inner sums."""

    evaluation: float
    order: float
    sums: int


def series_is_cheaper(system: NumberedSystem, series: Method, pair: Method, rtol: float) -> bool:
    """Whether ``series`` can follow ``system``, and should do so sooner than ``pair``."""
    if (work := _work(system)) is None:
        return False
    n, p, stages = len(system.states) - system.held, series.degree, pair.evaluations
    by_pair = _PER_STEP + stages * work.evaluation + n * (_PER_STATE + stages**2 / 2)
    by_series = 2 * (_PER_STEP + work.evaluation) + n * (_PER_STATE + _PER_TERM * p)
    by_series += (p - 1) * (work.order + work.sums * _PER_PRODUCT * (p - 2) / 2)
    factor, power = _LONGER_AT_ORDER[pair.error_exponent]
    if system.has_stops:
        factor *= _GAIN_IF_CUT_SHORT
    return bool(by_series < by_pair * factor * rtol**-power)


@lru_cache(maxsize=256)
def _work(system: NumberedSystem) -> _Work | None:
    """``None`` for equations that jump within a step, or that may slide along a threshold.

    The former have no recurrence. The latter get their field only when they do, and it is large.
    """
    rhs = multiply_out_powers(system.rhs)
    moving = [name for name, rate in zip(system.states, rhs, strict=True) if rate is not ZERO]
    of_state, varying = dependents(rhs, moving), dependents(rhs, (*moving, "t"))
    nodes = [node for node in walk(rhs) if node in varying and node.args]
    if any(node.op in STEPWISE for node in nodes):
        return None
    if system.switching and any(system.switching.orders):
        return None
    evaluation = sum(_OPERATIONS.get(node.op, _ARITHMETIC) for node in nodes)
    sums = sum(_inner_sums(node, varying) for node in nodes if node in of_state)
    return _Work(evaluation, _ARITHMETIC * len(nodes) + _PER_SUM * sums, sums)


def _inner_sums(node: Expr, varying: set[Expr]) -> int:
    match node.op:
        case "mul":
            return int(varying.issuperset(node.args))
        case "div":
            return int(node.args[1] in varying)
        case "sqrt" | "exp":
            return 1
    return 2 * (node.op in FUNCTIONS)
