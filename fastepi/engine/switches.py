"""Finding, in the expressions themselves, what changes abruptly with time alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastepi.algebra.calculus import derivative
from fastepi.algebra.graph import (
    ZERO,
    Expr,
    apply,
    dependents,
    fold,
    rebuild,
    select,
    substitute,
    symbol_names,
    walk,
)
from fastepi.engine.kernel.blueprint import MIDDLE

# Smooth pulses and ramps are as easy to step over as sharp ones. Stopping where the argument
# passes these levels puts a stop at the foot of each and on its flank.
_LANDMARKS = {"exp": (-30.0, -1.0, 30.0), "tanh": (-15.0, 0.0, 15.0), "erf": (-5.0, 0.0, 5.0)}
_LANDMARKS |= {"cosh": _LANDMARKS["tanh"], "expm1": _LANDMARKS["exp"]}
_SHARP_POWER = 8


@dataclass(frozen=True, eq=False)
class Crossing:
    """The times at which ``function`` of time passes one of ``levels``, or any integer for None.

    ``function`` is smooth between the times of the ``inner`` crossings. ``derivatives`` are its
    first and second. A crossing that is not ``required`` only helps the solver not to miss a pulse.
    """

    function: Expr
    derivatives: tuple[Expr, Expr]
    levels: np.ndarray | None
    inner: tuple[Crossing, ...]
    required: bool


def freeze_switches(
    roots: Sequence[Expr], states: Sequence[str]
) -> tuple[list[Expr], tuple[Crossing, ...]]:
    """Make switches in time read `MIDDLE`, and list the crossings at which they change."""
    of_state, of_time = dependents(roots, states), dependents(roots, "t")
    crossings: dict[tuple[Expr, bytes | None], Crossing] = {}
    of_switch: dict[Expr, Crossing] = {}

    def cross(function: Expr, levels: Sequence[float] | None, required: bool = True) -> Crossing:
        table = None if levels is None else np.unique(np.asarray(levels, float))
        key = (function, None if table is None else table.tobytes())
        if key not in crossings or (required and not crossings[key].required):
            inner = tuple(of_switch[node] for node in walk([function]) if node in of_switch)
            slope = derivative(function, "t")
            crossings[key] = Crossing(
                function, (slope, derivative(slope, "t")), table, inner, required
            )
        return crossings[key]

    def switch(node: Expr) -> Expr:
        if "t" not in symbol_names([node]):  # it changes only where a switch inside it does
            return node
        frozen = substitute([node], {"t": MIDDLE})[0]
        if node.op == "floor":
            of_switch[frozen] = cross(node.args[0], None)
        elif node.op == "search":
            of_switch[frozen] = cross(node.args[0], node.table.tolist())
        else:
            of_switch[frozen] = cross(node.args[0] - node.args[1], [0.0])
        return frozen

    def visit(node: Expr, args: list[Expr]) -> Expr:
        new = rebuild(node, args)
        if node in of_state or node not in of_time or not new.args:
            return new
        a, b = args[0], args[-1]
        match node.op:
            case "lt" | "le" | "eq" | "floor" | "search":
                return switch(new)
            case "abs":
                return select(switch(apply("lt", a, ZERO)), -a, a)
            case "min":
                return select(switch(apply("lt", b, a)), b, a)
            case "max":
                return select(switch(apply("lt", a, b)), b, a)
        if "t" in symbol_names([a]):
            if node.op in _LANDMARKS:
                cross(a, _LANDMARKS[node.op], required=False)
            elif node.op == "pow" and b.op == "const" and b.value >= _SHARP_POWER:
                half = 0.5 ** (1 / b.value)
                cross(a, [-half, half], required=False)
        return new

    return fold(roots, visit), tuple(crossings.values())
