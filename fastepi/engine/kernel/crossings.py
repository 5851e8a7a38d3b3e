"""Cutting a step short where a guard first leaves its bounds.

The step was taken with fixed modes, so it is smooth and its polynomial is good on both sides of the
crossing. What is left is again a step with a polynomial, and the rest of the kernel sees only that.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import replace

from fastepi.algebra.calculus import is_linear, tangents
from fastepi.algebra.graph import symbol, symbol_names
from fastepi.engine.codegen.flow import Index, Pointer, Var, count, when
from fastepi.engine.codegen.values import F64, Int, Mask, Real, larger, smaller, where
from fastepi.engine.codegen.workspace import Block
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.guards import Guards, name_of
from fastepi.engine.kernel.lanes import Lanes
from fastepi.engine.kernel.outputs import horner
from fastepi.engine.kernel.root_search import NO_CUT, NODES, ROOT_ACCURACY, RootSearch, fitted
from fastepi.engine.kernel.tolerance import TINY
from fastepi.engine.methods.step import Attempt, Step

_LEAST_ADVANCE_OVER_TIME = 1.01 * sys.float_info.epsilon  # so that every step moves the clock
# A rough polynomial is still good this near the ends of its step. A crossing further inside is
# approached again, by a step that is this much longer than the way there.
_NEAR_AN_END, _OVERSHOOT = 0.01, 1.003
_SHORTEST_RETAKE_OVER_TIME = 1e-12
# A branch with no value past its threshold reads as zero there, so only stages before it count.
# Every method has one within this share of its step.
_SURELY_SAMPLED = 0.5
_NEGLIGIBLE_ERROR = 1e-8  # a square; so exact a step has a good polynomial throughout


def _range_of(terms: Sequence[Real]) -> tuple[Real, Real, Real]:
    """Bounds of a polynomial over [0, 1], from its Bernstein form, and its value at 1."""
    degree = len(terms) - 1
    rises = [terms[0].like(0.0), *(terms[k] * (1 / math.comb(degree, k)) for k in range(1, degree))]
    rises.append(terms[-1])
    for settled in range(1, degree + 1):
        for k in range(degree, max(settled, 2) - 1, -1):
            rises[k] = rises[k] + rises[k - 1]
    lowest = highest = rises[-1]  # NaN if any term is
    for rise in rises[:-1]:
        lowest, highest = smaller(rise, lowest), larger(rise, highest)
    return terms[0] + lowest, terms[0] + highest, terms[0] + rises[-1]


class Crossings:
    """Stages the search, and tells `Guards` what it found."""

    def __init__(
        self, lanes: Lanes, equations: Equations, guards: Guards, polynomial: Block
    ) -> None:
        self._lanes, self._equations, self._guards = lanes, equations, guards
        self._polynomial, self._degree = polynomial, lanes.blueprint.method.degree
        space, states, roots = lanes.space, lanes.system.states, guards.roots
        own = {name: symbol(name) for name in (*states, "t")}
        linear = {g: root for g, root in enumerate(roots) if is_linear([root], own)}
        # With no constant term, a linear guard maps the states' coefficients to its own.
        self._linear = dict(zip(linear, tangents(list(linear.values()), own), strict=True))
        self._curved = {g: root for g, root in enumerate(roots) if g not in linear}
        read = symbol_names(self._curved.values())
        self._inputs = [i for i, name in enumerate(states) if name in read]
        self._terms = 1 + max(self._degree, len(NODES) if self._curved else 0)
        self._guides = space.scratch_block(self._terms * len(roots))
        self._samples = space.scratch_block(len(NODES) * len(roots) if self._curved else 0)
        self._widest, self._values = (space.scratch_block(len(roots)) for _ in range(2))
        self._range = space.scratch_block(2 * len(roots))
        self._point, self._end = (space.scratch_block(lanes.states) for _ in range(2))

    def cut_short(self, step: Step, attempt: Attempt, good: Mask) -> tuple[Step, Attempt, Real]:
        """The step up to its first crossing. Its polynomial must be there, and is changed too.

        With it comes the size of a step to take in its place, or 0 where this one will do.
        """
        near = self._follow(step, good)
        h, t_new, retake = Var(step.h), Var(step.t_new), Var(step.h.like(0.0))
        for i in self._lanes.each_state():
            self._end[i] = attempt.y[i]
        self._guards.found.set(0.0)
        with when(near, rare=True):
            cut = self._search(step, good)
            with when(cut <= 1.0):
                least = (abs(step.t) * _LEAST_ADVANCE_OVER_TIME + TINY) / step.h
                theta = smaller(larger(cut, least), 1.0)
                self._shorten(theta)
                h.set(step.h * theta)
                t_new.set(step.time_at(theta))
                again = self._is_in_doubt(attempt, theta)
                again &= h.get() > abs(step.t) * _SHORTEST_RETAKE_OVER_TIME
                retake.set(where(again, h.get() * _OVERSHOOT, 0.0))
        shortened = replace(step, h=h.get(), t_new=t_new.get())
        return shortened, replace(attempt, y=self._end), retake.get()

    def _is_in_doubt(self, attempt: Attempt, theta: Real) -> Mask:
        """Where the step's error says too little of its part up to ``theta``."""
        doubt = Mask.of(False, theta.width)
        if attempt.rough_inside:
            inside = (theta > _NEAR_AN_END) & (theta < 1 - _NEAR_AN_END)
            doubt |= inside & (attempt.error > _NEGLIGIBLE_ERROR)
        if self._equations.can_be_nan:
            doubt |= theta < _SURELY_SAMPLED
        return doubt

    def _follow(self, step: Step, good: Mask) -> Mask:
        """Store a polynomial that follows each guard; return where one may leave its bounds."""
        lanes, equations, guides = self._lanes, self._equations, self._guides
        size, zero = len(self._guards.roots), step.h.like(0.0)
        near, off_surface = Var(good.like(False)), Var(good.like(False))

        def note(g: Index, terms: list[Real], widest: Real | float) -> None:
            lowest, highest, end = _range_of(terms)
            self._range[g], self._range[g + size], self._widest[g] = lowest, highest, widest
            for power in range(self._terms):
                guides[g + power * size] = terms[power] if power < len(terms) else zero
            low, high = self._guards.bounds[g], self._guards.bounds[g + size]
            near.set(near.get() | ~((lowest >= low) & (highest <= high)))
            if self._guards.slots:
                off_surface.set(off_surface.get() | self._guards.has_drifted(g, end))

        equations.assign("guards", dict(enumerate(self._guards.roots)), step.t, step.y, guides)
        if self._linear:
            for power in range(1, self._degree + 1):
                row, target = self._polynomial.part(power * lanes.states), guides.part(power * size)
                pace = step.h if power == 1 else zero
                equations.assign("linear guards", self._linear, pace, row, target, hoisted=False)
            for g in lanes.space.each(list(self._linear)):
                note(g, [guides[g + power * size] for power in range(self._degree + 1)], 1.0)
        if self._curved:
            nodes = Pointer.constants(NODES.tolist(), F64)
            for k in count(0, len(NODES)):
                self._sample(step, zero.like(nodes[k]), self._samples.part(k * size))
            for g in lanes.space.each(list(self._curved)):
                note(g, *self._fitted(g))
        self._guards.drifted.set(where(off_surface.get(), 1.0, 0.0))
        return near.get() & good

    def _fitted(self, g: Index) -> tuple[list[Real], Real]:
        return fitted(self._guides[g], lambda k, _: self._samples[k * len(self._guards.roots) + g])

    def _state_terms(self, i: Index) -> list[Real]:
        states = self._lanes.states
        return [self._polynomial[i + power * states] for power in range(self._degree + 1)]

    def _sample(self, step: Step, theta: Real, target: Block, rarely: bool = False) -> None:
        for i in self._lanes.space.each(self._inputs):
            self._point[i] = horner(self._state_terms(i), theta)
        assign = self._equations.call if rarely else self._equations.assign
        assign("curved guards", self._curved, step.time_at(theta), self._point, target)

    def _search(self, step: Step, good: Mask) -> Real:
        """The θ of the first crossing, or one above 1 where there is none."""
        size, cut = len(self._guards.roots), Var(step.h.like(NO_CUT))
        for place in count(0, 2 * size):
            is_low = place < size
            g, inward = where(is_low, place, place - size), where(is_low, 1.0, -1.0)
            bound = self._guards.bounds[place]
            near = good & ~(self._range[place] * inward >= bound * inward)
            with when(near):
                self._search_bound(step, g, bound, inward, near, cut)
        return cut.get()

    def _search_bound(
        self, step: Step, g: Int, bound: Real, inward: Real, near: Mask, cut: Var[Real]
    ) -> None:
        size = len(self._guards.roots)
        terms = [self._guides[g + power * size] for power in range(self._terms)]
        is_curved = Pointer.constants([int(k in self._curved) for k in range(size)])[g].ne(0)

        def room(theta: Real) -> Real:
            value = Var(horner(terms, theta))
            if self._curved:
                with when(is_curved):
                    self._sample(step, theta, self._values, rarely=True)
                    value.set(self._values[g])
            # To become NaN, or to stop being so, is a crossing too.
            was_nan, is_nan = terms[0].ne(terms[0]), value.get().ne(value.get())
            inside = where(was_nan, 1.0, (value.get() - bound) * inward)
            return where(was_nan ^ is_nan, -1.0, inside)

        def found(mask: Mask, theta: Real) -> None:
            first = mask & (theta < cut.get())
            cut.set(where(first, theta, cut.get()))
            self._guards.found.update(first, name_of(g) * -inward)

        guide = [terms[0] - bound, *terms[1:]]
        search = RootSearch(room, guide, self._widest[g], -1, ROOT_ACCURACY, found, cut.get)
        search.run(near, bound.like(1.0))

    def _shorten(self, theta: Real) -> None:
        states = self._lanes.states
        for i in count(0, states):
            terms, scale = self._state_terms(i), theta
            self._end.update(theta < 1.0, i, horner(terms, theta))
            for power, term in enumerate(terms[1:], 1):
                self._polynomial[i + power * states] = term * scale
                scale = scale * theta
