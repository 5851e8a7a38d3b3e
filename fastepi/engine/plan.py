"""From a system to the form that a kernel solves, and the switches that it must stop at."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import TypeVar

from fastepi._text import listed
from fastepi.algebra.calculus import derivative
from fastepi.algebra.graph import (
    TIME,
    ZERO,
    Expr,
    apply,
    dependents,
    fold,
    rebuild,
    symbol,
    symbol_names,
    walk,
)
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.limits import MAX_NODES, MAX_STATES
from fastepi.algebra.streamline import keep_small_differences
from fastepi.engine.kernel.blueprint import NumberedSystem, mode_symbols
from fastepi.engine.sensitivities import with_tangent_rates
from fastepi.engine.state_switches import locate_switches
from fastepi.engine.switches import Crossing, freeze_switches, is_root
from fastepi.engine.system import System
from fastepi.engine.transforms import with_changed_parameters
from fastepi.errors import InputError, LimitError

_MOST_KINDS_OF_JUMP = 62  # each is a bit of a signed 64-bit word

Rule = TypeVar("Rule", JumpRule, TriggerRule)


@dataclass(frozen=True, eq=False)
class Plan:
    """The kernel's system, the user's names of its parameters, and the times to stop at.

    ``changed`` are the parameters that triggers change, which are the kernel's last states. The
    times of ``crossings`` and ``jumps`` are over the numbered names.
    """

    system: NumberedSystem
    parameters: tuple[str, ...]
    changed: tuple[str, ...]
    crossings: tuple[Crossing, ...]
    jumps: tuple[JumpRule, ...]


@lru_cache(maxsize=256)
def plan_for(given: System, backward: bool, slots: int = 0) -> Plan:
    """The plan of a system that slides on up to ``slots`` coupled surfaces at once.

    Backward runs become forward ones in the negated time.
    """
    if backward and (given.jumps or given.triggers):
        what = "jumps" if given.jumps else "triggers"
        raise InputError(f"a model with {what} cannot be run backward in time")
    system = with_changed_parameters(given)
    changed = system.states[len(given.states) :]
    _check_jump_times(system.jumps, changed)
    used = _check_size(system)
    parameters = tuple(name for name in system.parameters if name in used)
    system = _numbered(system, parameters, backward)
    states, n = system.states, len(system.states)

    watched = [*(event.function for event in system.events), *system.maxima]
    roots, switching = locate_switches(system, watched, slots)
    rates = keep_small_differences([*roots[:n], *(switching.expressions() if switching else [])])
    rates = _guard_domains(rates, [states[i] for i in system.nonnegative])
    modes = mode_symbols(len(switching.lows) if switching else 0)
    moving = [*states, *(mode.value for kind in modes for mode in kind)]
    frozen, crossings = freeze_switches([*rates, *roots[n:]], moving)
    in_turn = iter(frozen)
    for_kernel = NumberedSystem(
        states=states,
        parameters=system.parameters,
        rhs=tuple(next(in_turn) for _ in states),
        switching=switching and switching.mapped(lambda _: next(in_turn)),
        events=tuple(replace(event, function=next(in_turn)) for event in system.events),
        maxima=tuple(in_turn),
        nonnegative=tuple(sorted(system.nonnegative)),
        relative=tuple(sorted(system.relative)),
        jumps=tuple(JumpRule(jump.changes, times=()) for jump in system.jumps),
        halt=system.halt,
        triggers=system.triggers,
        longest_step=_longest_step(frozen, moving),
        has_stops=bool(crossings or system.jumps),
        held=len(changed),
        varied=system.varied,
    )
    if system.varied:
        for_kernel = with_tangent_rates(for_kernel, system.jumps)
    if slots or system.varied:
        _check_size(for_kernel)
    return Plan(for_kernel, parameters, changed, crossings, system.jumps)


def _numbered(system: System, parameters: Sequence[str], backward: bool) -> System:
    """``system`` forward in time, with numbered names for its states and for ``parameters``."""
    states = {name: f"y{i}" for i, name in enumerate(system.states)}
    numbered = {name: f"p{k}" for k, name in enumerate(parameters)}
    names = {name: symbol(number) for name, number in (states | numbered).items()}
    system = system.substituted(names | {"t": -TIME if backward else TIME})

    def renamed(rule: Rule) -> Rule:
        return replace(rule, changes=tuple((states[name], new) for name, new in rule.changes))

    return replace(
        system,
        states=tuple(states.values()),
        parameters=tuple(numbered.values()),
        rhs=tuple(-rate for rate in system.rhs) if backward else system.rhs,
        # Run backward, a trajectory may rightly have come from outside the orthant.
        nonnegative=() if backward else system.nonnegative,
        jumps=tuple(map(renamed, system.jumps)),
        triggers=tuple(map(renamed, system.triggers)),
    )


def _check_jump_times(jumps: Sequence[JumpRule], changed: Sequence[str]) -> None:
    roots = [root for jump in jumps for root in (*jump.times, jump.every, jump.until) if root]
    if names := sorted(symbol_names(roots).intersection(changed)):
        raise InputError(
            f"the times of a jump depend on {listed(names)}, which a trigger changes; "
            "make that jump a trigger with a condition on t"
        )


def _check_size(system: System) -> set[str]:
    """Refuse what is too large to compile; return the names in use."""
    nodes = walk(system.expressions())
    # Analyses and integrals add states and terms to a model that may itself be at the limit.
    for size, limit, what in (
        (len(system.states), 2 * MAX_STATES, "states"),
        (len(nodes), 2 * MAX_NODES, "operations"),
        (len(system.jumps), _MOST_KINDS_OF_JUMP, "kinds of jump"),
    ):
        if size > limit:
            raise LimitError(f"the system to solve has {size:,} {what}; the limit is {limit:,}")
    return {node.value for node in nodes if node.op == "symbol"}


def _guard_domains(rhs: Sequence[Expr], nonnegative: Sequence[str]) -> list[Expr]:
    """Under roots and powers, read a compartment that a trial step took below zero as zero."""
    clipped = {name: apply("max", symbol(name), ZERO) for name in nonnegative}

    def visit(node: Expr, args: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        """The node guarded, and the node with every compartment clipped."""
        if not args:
            return node, clipped.get(node.value, node) if node.op == "symbol" else node
        guarded, all_clipped = ([arg[which] for arg in args] for which in (0, 1))
        if is_root(node):
            guarded[0] = all_clipped[0]
        return rebuild(node, guarded), rebuild(node, all_clipped)

    return [guarded for guarded, _ in fold(rhs, visit)]


def _longest_step(roots: Sequence[Expr], states: Sequence[str]) -> Expr | None:
    """Half the shortest period of any sinusoid in time, so that no step aliases the forcing."""
    of_state, of_time = dependents(roots, states), dependents(roots, "t")
    rates = [
        abs(derivative(node.args[0], "t"))
        for node in walk(roots)
        if node.op in ("sin", "cos") and node in of_time and node not in of_state
    ]
    steady = [rate for rate in dict.fromkeys(rates) if "t" not in symbol_names([rate])]
    return math.pi / reduce(lambda a, b: apply("max", a, b), steady) if steady else None
