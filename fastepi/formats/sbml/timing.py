"""The comparisons with time in an event's condition.

In SBML, what ``time >= 30`` changes is already changed in the output at 30, and what ``time > 30``
changes is not. Our outputs always show the state before a jump or trigger. So the first kind is
made to happen just before its time, by a factor that no solver's tolerance can see.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from fastepi.algebra.calculus import derivative, is_linear
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import (
    TIME,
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
from fastepi.algebra.operations import STEPWISE
from fastepi.formats.sbml.logic import COMPARISONS, all_of, conjuncts
from fastepi.formats.sbml.quantities import Event

# Some fifty units of round-off: more than a root finder or a list of even times is out by.
JUST_BEFORE = "1 - 1e-14"


class Bound(NamedTuple):
    """A comparison as ``t op time``, where ``op`` is one of ``< <= == >= >``."""

    op: str
    time: Expr


class Moment(NamedTuple):
    """An event's only occurrence, if it ``happens``: at ``time``, or just after."""

    time: Expr
    is_after: bool
    happens: Expr

    def has_passed(self) -> Expr:
        """Whether the event has happened by ``t``."""
        return all_of([self.happens, apply("lt" if self.is_after else "le", self.time, TIME)])


def _slope(gap: Expr, moving: Collection[str]) -> Expr | None:
    """The rate of an expression that is linear in time, and reads nothing else that is moving."""
    names = symbol_names([gap])
    if "t" not in names or any(name in moving for name in names - {"t"}):
        return None
    return derivative(gap, "t") if is_linear([gap], ["t"]) else None


def bound_of(node: Expr, moving: Collection[str]) -> Bound | None:
    """A comparison solved for time, if that can be done for all values of the parameters."""
    if node.op not in COMPARISONS:
        return None
    gap = node.args[0] - node.args[1]
    slope = _slope(gap, moving)
    if slope is None or slope is ZERO or (slope.op != "const" and node.op != "eq"):
        return None
    offset = substitute([gap], {"t": ZERO})[0]
    if node.op == "eq":
        is_falling = slope.op == "const" and slope.value < 0
        return Bound("==", offset / -slope if is_falling else -offset / slope)
    equal = "=" * (node.op == "le")
    if slope.value > 0:
        return Bound(f"<{equal}", -offset / slope)
    return Bound(f">{equal}", offset / -slope)


def moment_of(event: Event, condition: Expr, varying: Collection[str]) -> Moment | None:
    """The moment of an event whose ``condition`` is a stretch of time and tests of constants."""
    tests: list[Expr] = []
    lower: list[Bound] = []
    upper: list[Bound] = []
    for part in conjuncts(condition):
        if bound := bound_of(part, varying):
            (upper if "<" in bound.op else lower).append(bound)
        elif any(name in varying for name in symbol_names([part])):
            return None
        else:
            tests.append(part)
    if len(lower) > 1:
        return None
    op, time = lower[0] if lower else (">=", ZERO)
    is_after = op == ">"
    # A stretch that began before the run makes the event happen at its start, or never.
    if op == "==" or not event.at_start:
        is_at_zero = is_after or (op == "==" and event.at_start)
        tests.append(apply("le" if is_at_zero else "lt", ZERO, time))
    else:
        is_after = is_after and not (time.op == "const" and time.value < 0)
        time = apply("max", time, ZERO)
    tests += [apply("lt" if is_after or end.op == "<" else "le", time, end.time) for end in upper]
    return Moment(time, is_after, all_of(tests))


class Advancer:
    """Brings forward, by the factor ``early``, the switches in time that include their instant.

    The states are ``moving``, and ``values`` are all the quantities at the start.
    """

    def __init__(self, early: Expr, moving: Collection[str], values: Mapping[str, float]) -> None:
        self._early, self._moving, self._values = early, moving, values

    def condition(self, root: Expr) -> Expr:
        """``root`` with each switch brought forward, and ``==`` true for that short while."""

        def visit(node: Expr, args: list[Expr]) -> Expr:
            node = rebuild(node, args)
            if bound := bound_of(node, self._moving):
                sooner = bound.time * self._early
                return {
                    ">=": apply("le", sooner, TIME),
                    "<": apply("lt", TIME, sooner),
                    "==": all_of([apply("le", sooner, TIME), apply("le", TIME, bound.time)]),
                }.get(bound.op, node)
            if self._includes_its_instant(node):
                return substitute([node], {"t": TIME / self._early})[0]
            return node

        return fold([root], visit)[0]

    def _includes_its_instant(self, node: Expr) -> bool:
        if node.op not in ("lt", "le", "floor"):
            return False
        gap = node.args[0] if node.op == "floor" else node.args[0] - node.args[1]
        slope = _slope(gap, self._moving)
        sign = -1 if node.op == "le" else 1
        return slope is not None and bool(sign * evaluate(slope, self._values) > 0)

    def value(self, root: Expr, condition: Expr) -> Expr:
        """A new value whose own switches in time see the event's time as SBML does."""
        of_time = dependents([root], ["t"])
        if not any(node.op in STEPWISE and node in of_time for node in walk([root])):
            return root
        timed = dependents([condition], ["t"])
        switches = [node for node in walk([condition]) if node.op in STEPWISE and node in timed]
        bounds = [bound_of(node, self._moving) for node in switches]
        earlier = self._early * self._early
        # Where the time of a switch is not known, the value is taken safely past it.
        now = TIME if all(bounds) else TIME / earlier
        for op, time in filter(None, bounds):
            is_now = all_of([apply("le", time * earlier, TIME), apply("le", TIME, time)])
            now = select(is_now, time / self._early if op in (">", "<=") else time, now)
        return substitute([root], {"t": now})[0]
