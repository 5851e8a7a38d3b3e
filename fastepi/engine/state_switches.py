"""From switches on the state and triggers to the expressions with which a kernel follows them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.graph import (
    ZERO,
    Expr,
    apply,
    fold,
    rebuild,
    select,
    substitute,
    symbol,
    total,
    walk,
)
from fastepi.algebra.sides import Marks, Switch, members, with_sides
from fastepi.engine.kernel.blueprint import Switching, allowed_error_of, mode_symbols, rate_of
from fastepi.engine.sliding import Sliding
from fastepi.engine.system import System

_HAS_DOMAIN = {"sqrt", "pow", "log", "log1p", "asin", "acos", "div"}
# For a kernel that makes changes between steps although nothing switches on the state.
NO_SWITCHES = Switching((), (), (), (), (), (), (), (), (ZERO,), (), (), (), (0,), nesting=0)


def locate_switches(
    system: System, watched: Sequence[Expr], slots: int
) -> tuple[list[Expr], Switching | None]:
    """The right-hand side and then ``watched``, reading modes; and how those modes change."""
    states, rhs = system.states, system.rhs
    conditions = [trigger.condition for trigger in system.triggers]
    positive = [symbol(states[i]) for i in system.nonnegative]
    roots, switches = with_sides(
        [*rhs, *conditions], states, system.unlocated, watched, positive, system.varied
    )
    if not switches and not conditions:
        return roots, None
    roots = _defined_past_thresholds(roots, states, switches)
    n, first_watched = len(rhs), len(rhs) + len(conditions)
    watched = _steady_while_sliding(roots[first_watched:], switches if slots else [])
    sliding = Sliding(roots[:n], watched, states, switches, slots)
    functions, rates = [switch.function for switch in switches], list(map(rate_of, states))
    neighbours = [switch.neighbours() for switch in switches]
    nesting: dict[Expr, int] = {}
    for switch in switches:
        inner = (nesting.get(node, 0) for node in walk([switch.function]))
        nesting[switch.side] = 1 + max(inner)
    switching = Switching(
        guards=(*functions, *sliding.grips),
        lows=tuple(low for low, _ in neighbours),
        highs=tuple(high for _, high in neighbours),
        rates=tuple(sliding.along(functions, rates)),
        pushes=tuple(sliding.along(sliding.held, rates)),
        tolerances=tuple(
            total(abs(slope) * allowed_error_of(states[i]) for i, slope in row.items())
            for row in sparse_jacobian(functions, states)
        ),
        conditions=tuple(roots[n:first_watched]),
        corrections=tuple(sliding.corrections()),
        ambiguous=(sliding.ambiguous(),),
        orders=sliding.orders,
        can_jump=tuple(switch.can_jump for switch in switches),
        clusters=sliding.clusters,
        first_slots=sliding.first_slots,
        nesting=max(nesting.values(), default=0),
    )
    return substitute(sliding.blended(), {_pinned(s).value: s.side for s in switches}), switching


def _pinned(switch: Switch) -> Expr:
    """A switch's side under another name, so that it is not blended with the other side."""
    return symbol(f"pinned {switch.side.value}")


def _steady_while_sliding(watched: Sequence[Expr], switches: Sequence[Switch]) -> list[Expr]:
    """``watched`` with a sliding switch's function just on its side of the threshold.

    The function's own error would make an event at that threshold happen again and again.
    """
    steady: dict[Expr, tuple[Expr, Expr]] = {}
    for switch, slot in zip(switches, mode_symbols(len(switches))[2], strict=True):
        steady[switch.function] = slot, _pinned(switch)
        if switch.function.op == "sub":
            steady[apply("sub", *switch.function.args[::-1])] = slot, -_pinned(switch)

    def visit(node: Expr, args: list[Expr]) -> Expr:
        new = rebuild(node, args)
        return select(*steady[node], new) if node in steady else new

    return fold(watched, visit)


def _defined_past_thresholds(
    roots: Sequence[Expr], states: Sequence[str], switches: Sequence[Switch]
) -> list[Expr]:
    """``roots``, and in place the switches' functions, with no NaN from a step past a threshold.

    ``sqrt(x) if x > 0 else 0`` keeps its first branch until the step is cut back to ``x = 0``. An
    operation that fails while a switch that guards or feeds it is overdue gives 0. At any other
    time the failure is the model's own, and stays.
    """
    function_of = {switch.side: switch.function for switch in switches}
    everything = [*roots, *function_of.values()]
    nodes = walk(everything)
    readers = [node for node in nodes if not function_of.keys().isdisjoint(node.args)]
    fed_by = Marks({node: 1 << k for k, node in enumerate(readers)})
    moves = Marks(dict.fromkeys(map(symbol, (*states, "t")), 1))
    guarded_by = dict.fromkeys(nodes, 0)
    for node in reversed(nodes):
        for place, arg in enumerate(node.args):
            is_branch = node.op == "select" and place > 0
            guarded_by[arg] |= guarded_by[node] | (fed_by(node.args[0]) if is_branch else 0)

    @cache
    def overdue(bits: int) -> Expr:
        chosen = [readers[k] for k in members(bits)]
        actual = [rebuild(n, [function_of.get(arg, arg) for arg in n.args]) for n in chosen]
        return total(abs(a - b) for a, b in zip(chosen, actual, strict=True))

    def visit(node: Expr, args: list[Expr]) -> Expr:
        new = rebuild(node, args)
        if node.op not in _HAS_DOMAIN or _is_whole_power(node):
            return new
        limited = node.args[node.op == "div"]
        if not moves(limited) or not (bits := guarded_by[node] | fed_by(limited)):
            return new
        return select(apply("lt", abs(new), math.inf), new, select(overdue(bits), ZERO, new))

    mended = fold(everything, visit)
    for switch, function in zip(switches, mended[len(roots) :], strict=True):
        switch.function = function
    return mended[: len(roots)]


def _is_whole_power(node: Expr) -> bool:
    exponent = node.args[-1]
    return node.op == "pow" and exponent.op == "const" and exponent.value in range(1000)
