"""Switches on the state, rewritten to read which side of their thresholds a trajectory is on.

All that compares one function of the states with thresholds is one `Switch`. Its *side* is a symbol
for any value of the function between the same two thresholds. Comparisons read the side in place of
the function, so that for fixed sides the equations are smooth, and carry on smoothly past them.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

from fastepi.algebra.graph import (
    TIME,
    ZERO,
    Expr,
    apply,
    const,
    fold,
    gather,
    rebuild,
    select,
    symbol,
    walk,
)

# A side is taken this far past a threshold, so thresholds that differ by round-off are one.
PAST_THRESHOLD, PAST_ZERO = 1e-13, 1e-300
# Further out, `floor` is left as it is: a count of people has too many stairs to stop at each.
_MOST_STAIRS = 2.0**14
_READS_STATE, _READS_TIME, _READS_SIDE, _READS_VARIED = 1, 2, 4, 8


@dataclass
class Switch:
    """A ``function`` of the states, of time and of earlier switches' sides, with its thresholds.

    These are ``levels``, the knots of the ``lookups``, and the integers if ``has_stairs``. Unless
    it ``can_jump``, the switch only makes kinks.
    """

    function: Expr
    side: Expr
    levels: dict[Expr, None] = field(default_factory=dict)
    lookups: dict[Expr, None] = field(default_factory=dict)
    has_stairs: bool = False
    can_jump: bool = False

    def neighbours(self) -> tuple[Expr, Expr]:
        """The nearest thresholds below and above the side, which may be on one; or infinities."""
        side, inf = self.side, math.inf
        lows = [select(apply("le", level, side), level, -inf) for level in self.levels]
        highs = [select(apply("le", side, level), level, inf) for level in self.levels]
        lows += [gather([-inf, *node.table], node) for node in self.lookups]
        highs += [gather([*node.table, inf], node) for node in self.lookups]
        if self.has_stairs:
            stair = apply("floor", side)
            lows.append(select(_under_stairs(stair), -inf, apply("min", stair, _MOST_STAIRS)))
            highs.append(select(_over_stairs(stair), inf, apply("max", stair + 1, -_MOST_STAIRS)))
        return (
            reduce(lambda a, b: select(apply("lt", a, b), b, a), lows, const(-inf)),
            reduce(lambda a, b: select(apply("lt", b, a), b, a), highs, const(inf)),
        )


def _under_stairs(stair: Expr) -> Expr:
    return apply("lt", stair, -_MOST_STAIRS)


def _over_stairs(stair: Expr) -> Expr:
    return apply("le", _MOST_STAIRS, stair)


def beyond_stairs(stair: Expr) -> Expr:
    """Whether a value of ``floor`` is too far out for its stairs to be followed."""
    return _under_stairs(stair) + _over_stairs(stair)


class Marks:
    """For any node, the union of the bits that were given to the nodes under it."""

    def __init__(self, bits: Mapping[Expr, int]) -> None:
        self.known = dict(bits)

    def __call__(self, root: Expr) -> int:
        known = self.known
        if root not in known:
            for node in walk([root], known.__contains__):
                if node not in known:
                    known[node] = union(known[arg] for arg in node.args)
        return known[root]


def gap_of(node: Expr) -> Expr | None:
    """What is zero exactly on the node's comparison, corner or step; None if it has none."""
    if node.op in ("min", "max", "lt", "le", "eq"):
        return node.args[0] - node.args[1]
    if node.op == "floor":
        return node.args[0] - node
    return node.args[0] if node.op == "abs" else None


def union(bits: Iterable[int]) -> int:
    """The bits that are set in any of ``bits``."""
    return reduce(operator.or_, bits, 0)


def members(bits: int) -> list[int]:
    """The positions of the bits that are set."""
    return [position for position, digit in enumerate(bin(bits)[:1:-1]) if digit == "1"]


def with_sides(
    roots: Sequence[Expr],
    states: Sequence[str],
    leave: Collection[Expr] = (),
    also: Sequence[Expr] = (),
    nonnegative: Collection[Expr] = (),
    varied: Collection[Expr] = (),
) -> tuple[list[Expr], list[Switch]]:
    """``roots`` and then ``also`` reading sides, and the switches of ``roots``, inner ones first.

    The nodes in ``leave`` stay as they are. So does ``==``, which holds for no length of time
    unless a state rests there, and so do kinks at zero in ``nonnegative`` states, which are never
    passed. A threshold that reads one of the ``varied`` parameters becomes part of the function,
    so that no derivative moves one threshold of a switch apart from the others.
    """
    nodes = walk(roots)
    chosen = set(nodes).difference(leave)
    jumping = {arg for node in nodes if not _is_extremum(node) for arg in node.args}.union(roots)
    for y in nonnegative:
        chosen.discard(abs(y))
        for pair in ((y, ZERO), (ZERO, y)):
            chosen -= {apply("max", *pair), *({apply(op, *pair) for op in ("lt", "le")} - jumping)}
    finder = _Finder(states, varied)

    def visit(node: Expr, args: list[Expr]) -> Expr:
        new = rebuild(node, args)
        return finder.rewritten(new, node in jumping) if node in chosen else new

    return fold([*roots, *also], visit), list(finder.switches.values())


def _is_extremum(node: Expr) -> bool:
    """Whether a node is ``min`` or ``max`` written as a choice."""
    if node.op != "select" or node.args[0].op not in ("lt", "le"):
        return False
    return set(node.args[1:]) == set(node.args[0].args)


class _Finder:
    def __init__(self, states: Sequence[str], varied: Collection[Expr]) -> None:
        self.switches: dict[Expr, Switch] = {}
        self._reads = Marks(dict.fromkeys(map(symbol, states), _READS_STATE) | {TIME: _READS_TIME})
        self._reads.known |= {name: _READS_VARIED for name in varied if name.op == "symbol"}

    def rewritten(self, node: Expr, can_jump: bool) -> Expr:
        if node.op not in ("lt", "le", "abs", "min", "max", "floor", "search"):
            return node
        reads = self._reads(node) & ~_READS_VARIED
        if not (reads & _READS_STATE or reads == _READS_TIME | _READS_SIDE):
            return node
        a, b = node.args[0], node.args[-1]
        match node.op:
            case "lt" | "le":
                return self._compared(node.op, a, b, can_jump)
            case "abs":
                return select(self._compared("lt", a, ZERO), -a, a)
            case "min" | "max":  # NaN if either is
                if_less, otherwise = (a, b) if node.op == "min" else (b, a)
                otherwise = select(self._compared("le", b, a), otherwise, math.nan)
                return select(self._compared("lt", a, b), if_less, otherwise)
        switch = self._switch(a, can_jump=True)
        fixed = rebuild(node, [switch.side])
        if node.op == "search":
            switch.lookups[fixed] = None
            return fixed
        switch.has_stairs = True
        return select(beyond_stairs(fixed), node, fixed)

    def _compared(self, op: str, a: Expr, b: Expr, can_jump: bool = False) -> Expr:
        if b is ZERO and a.op == "sub":
            a, b = a.args
        elif a is ZERO and b.op == "sub":
            b, a = b.args
        if self._reads(a) and self._reads(b):
            a, b = (ZERO, b - a) if b - a in self.switches else (a - b, ZERO)
        on_left = bool(self._reads(a))
        switch = self._switch(a if on_left else b, can_jump)
        switch.levels[b if on_left else a] = None
        return apply(op, switch.side, b) if on_left else apply(op, a, switch.side)

    def _switch(self, function: Expr, can_jump: bool) -> Switch:
        if function not in self.switches:
            side = symbol(f"side {len(self.switches)}")
            self._reads.known[side] = _READS_SIDE
            self.switches[function] = Switch(function, side)
        self.switches[function].can_jump |= can_jump
        return self.switches[function]


class Influence:
    """Which switches reach an expression, and how soon each reaches its own function.

    ``orders[k]`` is 1 if switch ``k`` can make its function's rate jump, 2 if only the rate of that
    rate, and otherwise 0. ``felt[k]`` has a bit for each switch that reaches those rates.
    """

    def __init__(
        self, rhs: Sequence[Expr], states: Sequence[str], switches: Sequence[Switch]
    ) -> None:
        self.of = Marks({})
        for k, switch in enumerate(switches):
            self.of.known[switch.side] = 1 << k | self.of(switch.function)
        states_in = Marks({symbol(name): 1 << i for i, name in enumerate(states)})
        first = [self.of(rate) for rate in rhs]
        second = [union(first[j] for j in members(states_in(rate))) for rate in rhs]
        self.orders, self.felt = [], []
        for k, switch in enumerate(switches):
            read = members(states_in(switch.function))
            once, twice = (union(reach[i] for i in read) for reach in (first, second))
            order = 1 if once >> k & 1 else 2 if twice >> k & 1 else 0
            self.orders.append(order if switch.can_jump else 0)
            self.felt.append(once if order == 1 else once | twice)
