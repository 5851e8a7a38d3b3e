"""The tangents' part of a plan: their rates, their new values, and the delays of all changes.

They are derived last, from the equations as the kernel has them. There every switch is fixed for
the step and a slide has its own field, so the rates are smooth and the tangents add no switches.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from fastepi.algebra.calculus import derivative, displaced
from fastepi.algebra.graph import (
    ONE,
    TIME,
    ZERO,
    Expr,
    apply,
    const,
    fold,
    gather,
    rebuild,
    select,
    substitute,
    symbol_names,
    total,
    walk,
)
from fastepi.algebra.jumps import JumpRule, TriggerRule
from fastepi.algebra.sides import beyond_stairs
from fastepi.engine.kernel.blueprint import MIDDLE, NumberedSystem, Switching, rate_of
from fastepi.engine.kernel.delays import Delays, delay_symbols, setting_symbols
from fastepi.engine.state_switches import NO_SWITCHES
from fastepi.engine.transforms import directions

_AT_THRESHOLD = 1e-9  # of the time: a stop is far nearer than this to the crossing that made it

Rule = TypeVar("Rule", JumpRule, TriggerRule)


def with_tangent_rates(system: NumberedSystem, jumps: Sequence[JumpRule]) -> NumberedSystem:
    """``system`` with its tangents filled in. ``jumps`` are its jumps with their times."""
    system = _with_delays(system, jumps)
    own, ways = system.own, directions(system.states, system.varied, system.held)
    delays = delay_symbols(len(ways)) if system.delays else [ZERO] * len(ways)

    def with_tangents(rule: Rule) -> Rule:
        names, values = zip(*rule.changes, strict=True)
        changes = list(rule.changes)
        for way, delay in zip(ways, delays, strict=True):
            moved = displaced(values, way | {"t": delay})
            changes += zip((way[name].value for name in names), moved, strict=True)
        return replace(rule, changes=tuple(changes))

    rates = [rate for way in ways for rate in displaced(system.rhs[:own], way)]
    return replace(
        system,
        rhs=(*system.rhs[:own], *rates, *system.rhs[own + len(rates) :]),
        jumps=tuple(map(with_tangents, system.jumps)),
        triggers=tuple(map(with_tangents, system.triggers)),
    )


def _with_delays(system: NumberedSystem, jumps: Sequence[JumpRule]) -> NumberedSystem:
    """``system`` with `Delays`, unless all its changes are at times that nothing moves."""
    switching, ways = system.switching or NO_SWITCHES, _Ways(system)
    terminal = [event.function for event in system.events if event.terminal]
    of_jumps = [delay for jump in jumps for delay in _jump_delays(jump, ways)]
    timed = _Timed([*system.rhs, *switching.expressions(), *terminal], ways)
    dates_move = any(delay is not ZERO for delay in (*of_jumps, *timed.delays))
    unequal = _breaks_equality([*system.rhs, *switching.conditions], ways)
    if not (dates_move or terminal or any(switching.can_jump)) and unequal is ZERO:
        return system
    if dates_move:
        switching = switching.mapped(timed.read.__getitem__)
        system = replace(system, rhs=tuple(timed.read[rate] for rate in system.rhs))
    else:
        timed = _Timed([], ways)
    delays = Delays(
        jumps=tuple(of_jumps),
        settings=tuple(timed.settings),
        due=tuple(timed.due),
        dates=tuple(timed.delays),
        crossings=tuple(_crossing_delays(switching, system.modes, ways)),
        ending=tuple(_ending(terminal, ways)),
        undefined=(_undefined(switching, system.modes, ways) + unequal,),
    )
    return replace(system, switching=switching, delays=delays)


class _Ways:
    """Derivatives along each tangent, and along the trajectory."""

    def __init__(self, system: NumberedSystem) -> None:
        self._directions = directions(system.states, system.varied, system.held)
        self._flow = {name: rate_of(name) for name in system.states} | {"t": ONE}
        self.count = len(self._directions)

    def shifts(self, roots: Sequence[Expr]) -> list[list[Expr]]:
        """For each root, how it changes along each tangent at a fixed time."""
        columns = [displaced(roots, direction) for direction in self._directions]
        return [list(row) for row in zip(*columns, strict=True)]

    def rates(self, roots: Sequence[Expr]) -> list[Expr]:
        """How each root changes in time."""
        return displaced(roots, self._flow)


def _delays(shifts: Iterable[Expr], rate: Expr) -> list[Expr]:
    """How much later a function of the states meets a threshold. Unshifted, it may graze it."""
    return [select(shift, -shift / rate, ZERO) for shift in shifts]


def _nearest(candidates: Iterable[Sequence[Expr]]) -> list[Expr]:
    """The candidate whose first entry is least. One that is NaN is never chosen."""
    best: list[Expr] = []
    for candidate in candidates:
        best = best or [const(math.inf), *candidate[1:]]
        nearer = apply("lt", candidate[0], best[0])
        best = [select(nearer, new, old) for new, old in zip(candidate, best, strict=True)]
    return best


def _jump_delays(jump: JumpRule, ways: _Ways) -> list[Expr]:
    """Those of whichever of a jump's times, or of their repeats, is now."""
    times = list(jump.times)
    if every := jump.every:
        times = [time + every * _repeats(time, every) for time in times]
    pairs = zip(times, ways.shifts(times), strict=True)
    return _nearest([abs(TIME - time), *shifts] for time, shifts in pairs)[1:]


def _repeats(first: Expr, every: Expr) -> Expr:
    return apply("max", apply("floor", (TIME - first) / every + 0.5), ZERO)


def _crossing_delays(switching: Switching, modes: Sequence[Expr], ways: _Ways) -> list[Expr]:
    """A kink leaves the rates as they are, and needs none unless a slide runs across it."""
    functions = switching.guards[: len(switching.lows)]
    bending = symbol_names(f for f, order in zip(functions, switching.orders, strict=True) if order)
    delays = []
    for k, shifts in enumerate(ways.shifts(functions)):
        matters = switching.can_jump[k] or modes[k].value in bending
        delays += _delays(shifts, switching.rates[k]) if matters else [ZERO] * ways.count
    return delays


def _ending(events: Sequence[Expr], ways: _Ways) -> list[Expr]:
    parts = zip(events, ways.rates(events), ways.shifts(events), strict=True)
    return _nearest([abs(event / rate), *_delays(shifts, rate)] for event, rate, shifts in parts)


def _undefined(switching: Switching, modes: Sequence[Expr], ways: _Ways) -> Expr:
    """Whether a function rests on a threshold that a displacement leaves, or has unseen stairs."""
    reasons = []
    for k, shifts in enumerate(ways.shifts(switching.guards[: len(switching.lows)])):
        low, high, side = switching.lows[k], switching.highs[k], modes[k]
        if switching.can_jump[k]:
            rests = apply("eq", low, high) * apply("eq", switching.rates[k], ZERO)
            reasons.append(select(rests, total(map(abs, shifts)), ZERO))
        if apply("floor", side) in walk([low]):
            reasons.append(beyond_stairs(apply("floor", side)))
    return total(reasons)


def _breaks_equality(roots: Sequence[Expr], ways: _Ways) -> Expr:
    """Whether an ``==`` holds for a while, and would not after a displacement."""
    gaps = [node.args[0] - node.args[1] for node in walk(roots) if node.op == "eq"]
    return total(
        select(apply("eq", abs(gap) + abs(rate), ZERO), total(map(abs, shifts)), ZERO)
        for gap, rate, shifts in zip(gaps, ways.rates(gaps), ways.shifts(gaps), strict=True)
    )


class _Timed:
    """The switches in time under ``roots``; ``read`` gives each root as it reads their settings.

    With a setting of its own, each can change by itself where several have one date.
    """

    def __init__(self, roots: Sequence[Expr], ways: _Ways) -> None:
        nodes = _switches_in_time(roots)
        self._setting = dict(zip(nodes, setting_symbols(len(nodes)), strict=True))
        self.read = dict(zip(roots, self._reading(roots), strict=True))
        self.settings, self.due, self.delays = nodes, list[Expr](), list[Expr]()
        differs = {setting: _differ(node, setting) for node, setting in self._setting.items()}
        for node, setting in self._setting.items():
            function, threshold = _threshold(node, setting)
            function = substitute(self._reading([function]), {MIDDLE.value: TIME})[0]
            inner = [differs[part] for part in walk([function]) if part in differs]
            rate = derivative(function, "t")
            reach = _AT_THRESHOLD * (abs(TIME) + abs(MIDDLE)) * abs(rate)
            kind = 1 + (apply("lt", abs(function - threshold), reach) if inner else ONE)
            self.due.append(select(total(inner), ZERO, differs[setting] * kind))
            self.delays += [-shift / rate for shift in ways.shifts([function])[0]]

    def _reading(self, roots: Sequence[Expr]) -> list[Expr]:
        return fold(roots, lambda node, args: self._setting.get(node) or rebuild(node, args))


def _switches_in_time(roots: Sequence[Expr]) -> list[Expr]:
    """The nodes that `freeze_switches` made to read `MIDDLE`, inner ones first."""
    found: list[Expr] = []

    def reads_middle(node: Expr, args: list[bool]) -> bool:
        if any(args) and node.op in ("lt", "le", "eq", "floor", "search"):
            found.append(node)
            return False
        return node is MIDDLE or any(args)

    fold(roots, reads_middle)
    return found


def _differ(a: Expr, b: Expr) -> Expr:
    """Whether two values differ, where NaN equals NaN."""
    return select(apply("eq", a, b), ZERO, apply("max", apply("eq", a, a), apply("eq", b, b)))


def _threshold(switch: Expr, setting: Expr) -> tuple[Expr, Expr]:
    """A switch's function, and the threshold between its ``setting`` and its new value."""
    a, b = switch.args[0], switch.args[-1]
    if switch.op == "floor":
        return a, apply("max", switch, setting)
    if switch.op == "search":
        return a, gather(switch.table, apply("min", switch, setting))
    return a - b, ZERO
