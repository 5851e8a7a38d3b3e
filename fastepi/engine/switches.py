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
from fastepi.engine.pulses import pulse_edges, pulse_tops


@dataclass(frozen=True, eq=False)
class Crossing:
    """The times at which ``function`` of time passes one of ``levels``, or any integer for None.

    ``function`` is smooth between the times of the ``inner`` crossings. ``derivatives`` are its
    first and second.
    """

    function: Expr
    derivatives: tuple[Expr, Expr]
    levels: np.ndarray | None
    inner: tuple[Crossing, ...]


def freeze_switches(
    roots: Sequence[Expr], states: Sequence[str]
) -> tuple[list[Expr], tuple[Crossing, ...]]:
    """Make switches in time read `MIDDLE`, and list the crossings at which they change."""
    of_state, of_time = dependents(roots, states), dependents(roots, "t")
    crossings: dict[tuple[Expr, bytes | None], Crossing] = {}
    of_switch: dict[Expr, Crossing] = {}

    def cross(function: Expr, levels: Sequence[float] | None) -> Crossing:
        table = None if levels is None else np.unique(np.asarray(levels, float))
        key = (function, None if table is None else table.tobytes())
        if key not in crossings:
            inner = tuple(of_switch[node] for node in walk([function]) if node in of_switch)
            slope = derivative(function, "t")
            crossings[key] = Crossing(function, (slope, derivative(slope, "t")), table, inner)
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
        if node not in of_time or not new.args:
            return new
        for function in pulse_tops(new, states):
            if "t" in symbol_names([function]):
                cross(function, [0.0])
        if node in of_state:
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
        for function, levels in pulse_edges(new):
            if "t" in symbol_names([function]):
                cross(function, levels)
        if is_root(node) and _is_never_negative(node.args[0]):
            # At its stop, the side that was fixed may be a rounding error past zero.
            return rebuild(new, [apply("max", a, ZERO), *args[1:]])
        return new

    return fold(roots, visit), tuple(crossings.values())


def is_root(node: Expr) -> bool:
    """Whether ``node`` is a power that may have no value for a negative base."""
    if node.op == "pow":
        return not (node.args[1].op == "const" and node.args[1].value % 1 == 0)
    return node.op == "sqrt"


def _is_never_negative(node: Expr) -> bool:
    return node.op == "abs" or (node.op == "max" and ZERO in node.args)
