"""Showing that an expression is non-negative on a polytope. Every hypothesis comes down to this."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise

from fastepi.checker import functions
from fastepi.checker.budget import Unproved, spend
from fastepi.checker.functions import Call, calls_in, enclosure, reads, substituted
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import ZERO, Polynomial, Ratio
from fastepi.checker.polytopes import projected, solved, triangulation
from fastepi.checker.simplices import Apex, Constants, obstacle

# Any positive number would do to make an inequality strict.
TINY = Ratio.of(Fraction(1, 2**200))
_NEVER_NEGATIVE = ("exp", "pow", "abs")
_MOST_SIMPLICES, _MOST_SLABS = 200_000, 400


@dataclass(frozen=True)
class Domain:
    """A polytope. ``signs`` are those that some denominators are known to have on it."""

    bounds: tuple[Polynomial, ...]
    states: Sequence[str]
    constants: Constants
    signs: Mapping[Polynomial, int] = field(default_factory=dict)

    def within(self, *bounds: Ratio) -> "Domain":
        """The part where ``bounds`` are non-negative too."""
        return replace(self, bounds=(*self.bounds, *map(self.linear, bounds)))

    def linear(self, bound: Ratio) -> Polynomial:
        """``bound`` without its denominator, if it is linear in the states."""
        inside = [*map(Ratio, bound.below), *(name.argument for name in calls_in(bound))]
        degree = max(map(len, bound.top.collected(self.states)), default=0)
        if degree > 1 or any(self.states_of(part) for part in inside):
            raise Unproved("a bound of the region is not linear in the states")
        return self.cleared(bound)

    def states_of(self, value: Ratio) -> list[str]:
        """The states that ``value`` reads."""
        names = reads(value)
        return [x for x in self.states if x in names]

    def cleared(self, value: Ratio) -> Polynomial:
        """``value`` times the absolute value of its denominator."""
        signs = [self.sign(factor) for factor in value.below.elements()]
        return -value.top if signs.count(-1) % 2 else value.top

    def sign(self, factor: Polynomial) -> int:
        """The sign of a polynomial that is never zero here."""
        if factor in self.signs:
            return self.signs[factor]
        if not self.states_of(Ratio(factor)):
            return self.constants.sign(factor)
        with suppress(Unproved):
            self.require(Ratio(factor) - TINY)
            return 1
        try:
            self.require(-Ratio(factor) - TINY)
        except Unproved as failure:
            reason = failure.reason or f"the denominator {str(factor)[:80]} may be zero"
            raise Unproved(reason) from None
        return -1

    def require_on_face(self, value: Ratio, bound: Polynomial) -> None:
        """`require`, where ``bound`` is zero."""
        face = solved([bound], self.states, self.constants.sign)
        bounds = [self.cleared(substituted(Ratio(other), face)) for other in self.bounds]
        domain = replace(self, bounds=tuple(filter(None, bounds)))
        try:
            domain.require(substituted(Ratio(self.cleared(value)), face))
        except Unproved as failure:
            point = {x: Interval.of(at) for x, at in failure.point.items()}
            for x, at in face.items():
                if point.keys() >= {*self.states_of(at)}:
                    failure.point[x] = float(self.constants.including(point).range(at).middle)
            raise

    def require(
        self, value: Ratio, apex: Apex | None = None, most: float = _MOST_SIMPLICES
    ) -> None:
        """Return only if ``value`` is non-negative, wherever its denominator is not zero."""
        top = self.cleared(value)
        if apex is None and self._follows_from_bounds(top):
            return
        states = self.states_of(Ratio(top))
        if apex is not None:
            states = [x for x in self.states if x in states or x in (apex.across or ())]
        bounds = projected(
            self.bounds, [x for x in self.states if x not in states], self.constants.sign
        )
        shadow = replace(self, bounds=tuple(bounds), states=states)
        if shadow.curved(Ratio(top)):
            shadow._require_by_slabs(top, apex, most)
        elif (point := obstacle(top, bounds, states, self.constants, apex, most)) is not None:
            raise Unproved("", point)

    def _follows_from_bounds(self, top: Polynomial) -> bool:
        """Whether putting bounds in place of states leaves no negative coefficient.

        Each step only lowers the polynomial, and no step depends on the number of states.
        """
        known = {*self.bounds}
        signed = {x for x in self.states if Polynomial.of(x) in known}
        signed |= {name for name in calls_in(Ratio(top)) if name.function in _NEVER_NEGATIVE}
        stack = [iter([top])]
        for _ in range(50 + 4 * len(self.states)):
            while stack and (current := next(stack[-1], None)) is None:
                stack.pop()
            if not stack or current is None:
                break
            spend()
            terms = current.collected(signed)
            if any(self.states_of(Ratio(c)) for c in terms.values() if c.variables):
                continue
            spans = {m: self.constants.range(c) for m, c in terms.items()}
            if all(span.low >= 0 for span in spans.values()):
                return True
            stack.append(self._lowered(current, terms, spans))
        return False

    def _lowered(
        self, top: Polynomial, terms: Mapping[tuple, Polynomial], spans: Mapping[tuple, Interval]
    ) -> Iterator[Polynomial]:
        negative = [m for m, span in spans.items() if m and span.low < 0]
        if negative:  # a state in which it only falls takes an upper bound
            rising = {x for m, span in spans.items() if span.high > 0 for x in m}
            steps = [(x, -1, top) for x in dict.fromkeys(negative[0]) if x not in rising]
        else:  # all terms go but the constant and a linear one, whose state takes a lower bound
            lines = {m[0]: c * Polynomial.of(m[0]) for m, c in terms.items() if len(m) == 1}
            steps = [(x, 1, line + terms.get((), ZERO)) for x, line in lines.items()]
        for x, side, part in steps:
            for bound in reversed(self.bounds) if x in self.states else ():
                if x in bound.variables and self.constants.sign(bound.derivative(x)) == side:
                    at_bound = solved([bound], [x], self.constants.sign)
                    if not any(x in reads(name.argument) for name in self.curved(Ratio(part))):
                        yield self.cleared(substituted(Ratio(part), at_bound))

    def curved(self, value: Ratio) -> list[Call]:
        """The elementary functions of states in ``value``, each before those inside it."""
        return [name for name in calls_in(value) if self.states_of(name.argument)]

    def chords(self, value: Ratio, anchors: Mapping[Call, Ratio]) -> Ratio:
        """``value`` with each ``f(u)`` as ``f(a) + s*(u - a)``, for a new variable ``s``."""
        for name in sorted(anchors, key=len, reverse=True):
            start = functions.call(name.function, anchors[name], name.detail)
            line = start + Ratio.of(f"slope of {name}") * (name.argument - anchors[name])
            value = substituted(value, {name: line})
        return value

    def _require_by_slabs(self, top: Polynomial, apex: Apex | None, most: float) -> None:
        """Cut the polytope into slabs on which the functions' chords have nearly one slope."""
        sign, calls = self.constants.sign, self.curved(Ratio(top))
        corners = [v for cell in triangulation(self.bounds, self.states, sign) for v in cell]
        if not corners:
            return
        whole = {}
        for x in {x: None for name in calls for x in self.states_of(name.argument)}:
            spans = [
                self.constants.range(Ratio(v[self.states.index(x)]) / Ratio(v[-1])) for v in corners
            ]
            low, high = min(s.low for s in spans), max(s.high for s in spans)
            # Clear of the corners, which may move with the parameters.
            whole[x] = Interval(low - abs(low) / 64, high + abs(high) / 64)
        centre = {x: self.constants.range(apex.point[x]) for x in whole} if apex else {}
        slabs, point = [whole], dict[str, float]()
        for _ in range(_MOST_SLABS):
            if not slabs:
                return
            slab = slabs.pop()
            is_near = all(
                s.low <= slab[x].high and slab[x].low <= s.high for x, s in centre.items()
            )
            try:
                self._require_on_slab(
                    top, slab, apex if is_near else None, min(most, _MOST_SIMPLICES)
                )
            except Unproved as failure:
                point = failure.point or point
                x = max(slab, key=lambda x: slab[x].radius / (whole[x].radius or 1))
                if not slab[x].radius or self._is_negative_at(Ratio(top), failure.point):
                    raise
                # The apex stays well inside its slab, for every value of the parameters.
                low, high = slab[x].low, slab[x].high
                inner = centre[x] if apex and is_near else Interval.of(slab[x].middle)
                cuts = [(low + inner.low) / 2, (high + inner.high) / 2]
                ends = [low, *(c for c in map(Fraction, map(float, cuts)) if low < c < high), high]
                slabs += [slab | {x: Interval(*pair)} for pair in pairwise(ends)]
        raise Unproved("", point)

    def _require_on_slab(
        self, top: Polynomial, slab: Mapping[str, Interval], apex: Apex | None, most: float
    ) -> None:
        anchors, slopes = {}, {}
        for name in self.curved(Ratio(top)):
            span = enclosure(name.argument, {**self.constants.ranges, **slab})
            anchors[name] = self._anchor(name, slab, span, apex)
            slopes[f"slope of {name}"] = functions.slopes_over(
                name, span | self.constants.range(anchors[name])
            )
        polynomial = Ratio(top)
        for name in anchors:
            polynomial = Ratio(self.cleared(self.chords(polynomial, {name: anchors[name]})))
        sides = [
            (Ratio.of(x) - Ratio.of(s.low), Ratio.of(s.high) - Ratio.of(x)) for x, s in slab.items()
        ]
        bounds = self.within(*(side for pair in sides for side in pair)).bounds
        constants = self.constants.including(slopes)
        if (
            point := obstacle(polynomial.top, bounds, self.states, constants, apex, most)
        ) is not None:
            raise Unproved("", point)

    def _anchor(
        self, name: Call, slab: Mapping[str, Interval], span: Interval, apex: Apex | None
    ) -> Ratio:
        """Where a function's chords start, and are exact: the apex, or else where a face lies."""
        if apex is not None:
            return substituted(name.argument, apex.point)
        if all(0 in slab[x] for x in self.states_of(name.argument)):
            return substituted(name.argument, dict.fromkeys(slab, Ratio(ZERO)))
        exact = [a for a in functions.EXACT_VALUES.get(name.function, ()) if a in span]
        return Ratio.of(exact[0] if exact else Fraction(float(span.middle)))

    def _is_negative_at(self, value: Ratio, point: Mapping[str, float]) -> bool:
        """Whether ``value`` is certainly below zero at ``point``."""
        with suppress(Unproved, KeyError):
            spans = {x: Interval.of(at) for x, at in point.items()}
            return bool(enclosure(value, {**self.constants.ranges, **spans}).high < 0)
        return False
