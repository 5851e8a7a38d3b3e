"""The hypotheses of the theorem, one method each, numbered as in the manual's page on proofs."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from fastepi._text import listed, number
from fastepi.checker.budget import Unproved
from fastepi.checker.certificate import starred
from fastepi.checker.equilibrium import enclosed, jacobian, matrix_form, matrix_product
from fastepi.checker.functions import Call, calls_in, enclosure, reads, substituted
from fastepi.checker.inequalities import TINY, Domain
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import Polynomial, Ratio, total
from fastepi.checker.polytopes import is_bounded, solved
from fastepi.checker.reading import Reader
from fastepi.checker.simplices import Apex, Constants
from fastepi.checker.system import System
from fastepi.checker.taylor import Taylor

# A bound that the given equilibrium misses by less than this share of its terms is taken to hold
# there with equality, which is then checked exactly.
_ON_FACE = 1e-11
_ZERO = Ratio.of(0)


class NotDecreasing(Unproved):
    """Hypothesis 6 was not shown, so that another function may do better."""


class NotPositive(Unproved):
    """Hypothesis 7 was not shown: ``states`` may stay at zero."""

    states: list[str]


@contextmanager
def _shown(claim: str, kind: type[Unproved] = Unproved) -> Iterator[None]:
    try:
        yield
    except Unproved as failure:
        where = listed([f"{x} = {number(at)}" for x, at in failure.point.items()])
        detail = f": {failure.reason}" if failure.reason else f", near {where}" if where else ""
        raise kind(f"it could not be shown that {claim}{detail}", failure.point) from None


class Hypotheses:
    """The checks for all parameter values in ``box``. Each raises `Unproved`, or returns."""

    def __init__(self, system: System, box: Mapping[str, Interval]) -> None:
        self.system, self.certificate, self.states = system, system.certificate, system.states
        space = Domain((), self.states, Constants({}, {}).including(box))
        self.region = space.within(*(bound for _, bound in system.region))
        self.sign = space.constants.sign
        self.needs_infection = False

    def check(self, guess: Mapping[str, float], most: float) -> dict[str, Interval]:
        """Check them all, with ``most`` simplices for the sixth, and enclose the equilibrium."""
        self.check_defined()
        self.check_invariant()
        trapped = self.check_traps()
        point, constants = self.find_equilibrium(guess)
        gradient, parts = self.system.gradient(point)
        poles, trapped = self.check_proper(gradient, point, replace(trapped, constants=constants))
        self.check_function_defined(parts, trapped)
        self.check_positive(poles)
        self.check_rest(point, constants)
        self.check_decreasing(gradient, point, trapped, most)
        return {x: constants.range(value) for x, value in point.items()}

    def check_defined(self) -> None:
        """1. The region is compact, and the equations are Lipschitz on it, off their poles.

        A pole is where a linear denominator is zero. A floor must keep solutions away from it.
        """
        if not is_bounded(self.region.bounds, self.states, self.sign):
            raise Unproved("it could not be shown that the region is bounded")
        floors = [self.region.linear(bound) for _, bound in self.system.floors]
        with _shown("the equations are defined and Lipschitz throughout the region"):
            for divisor in self.system.divisors:  # in the order read, so inner ones come first
                if sign := self._floored_sign(divisor, floors):
                    self.region.require(Ratio.of(sign) * Ratio(divisor))
                signs = {**self.region.signs, divisor: sign or self.region.sign(divisor)}
                self.region = replace(self.region, signs=signs)
            for name in self.system.calls:
                _require_lipschitz(name, self.region)

    def _floored_sign(self, divisor: Polynomial, floors: list[Polynomial]) -> int:
        """1 or -1 if a floor says that ``divisor`` times that is at least a positive constant."""
        for floor in floors:
            x = next((x for x in self.states if x in floor.variables), "")
            ratio = Ratio(divisor.derivative(x)) / Ratio(floor.derivative(x)) if x else _ZERO
            gap = Ratio(divisor) - ratio * Ratio(floor)
            if ratio and not self.region.states_of(ratio) and not self.region.states_of(gap):
                sign = self.sign(self.region.cleared(ratio))
                if self.sign(self.region.cleared(gap)) == sign:
                    return sign
        return 0

    def check_invariant(self) -> None:
        """2. On no face of the region does the flow point outwards."""
        for (text, _), bound in zip(self.system.region, self.region.bounds, strict=True):
            with _shown(f"the flow never leaves the region through its bound {text}"):
                self.region.require_on_face(self.system.rate_of(Ratio(bound)), bound)

    def check_traps(self) -> Domain:
        """3. Every solution comes to meet the floors, and then each group of traps in turn."""
        for floor in self.system.floors:
            self._require_entered([floor], self.region)
        domain = self.region.within(*(bound for _, bound in self.system.floors))
        for group in self.system.traps:
            self._require_entered(group, domain)
            domain = domain.within(*(bound for _, bound in group))
        return domain

    def _require_entered(self, group: list[tuple[str, Ratio]], domain: Domain) -> None:
        """Wherever a bound is the least of its group, and not positive, it rises."""
        for text, bound in group:
            with _shown(f"every solution comes to have {text}"):
                least = domain.within(-bound, *(h - bound for _, h in group if h is not bound))
                least.require(self.system.rate_of(bound) - TINY)

    def find_equilibrium(self, guess: Mapping[str, float]) -> tuple[dict[str, Ratio], Constants]:
        """4. The region holds an equilibrium. Its coordinates come as exact expressions in the
        free ones, so that it lies on its faces exactly.
        """
        at = {p: Interval.of(span.middle) for p, span in self.region.constants.ranges.items()}
        at |= {x: Interval.of(value) for x, value in guess.items()}
        faces = []
        for bound in self.region.bounds:
            terms = [enclosure(Ratio(Polynomial([t])), at).middle for t in bound.terms.items()]
            faces += [bound] * (abs(sum(terms)) <= _ON_FACE * sum(map(abs, terms)))
        fixed = solved(sorted(faces, key=lambda face: len(face.terms)), self.states, self.sign)
        point = {x: Ratio.of(starred(x)) for x in self.states if x not in fixed}
        free = list(point)
        point |= {x: substituted(value, point) for x, value in fixed.items()}
        with _shown("there is an equilibrium in the region where the certificate says"):
            for x, value in fixed.items():
                if substituted(self.system.rate_of(Ratio.of(x) - value), point):
                    raise Unproved("the face on which it lies is not invariant")
            rates = [substituted(self.system.rates[x], point) for x in free]
            constants = enclosed(rates, {starred(x): guess[x] for x in free}, self.region.constants)
            for bound in self.region.bounds:
                if constants.range(substituted(Ratio(bound), point)).low < 0:
                    _require_above_zero(substituted(Ratio(bound), point), constants)
            for _, floor in self.system.floors:
                _require_above_zero(substituted(floor, point), constants)
        return {x: point[x] for x in self.states}, constants

    def check_proper(
        self, gradient: Mapping[str, Ratio], point: Mapping[str, Ratio], domain: Domain
    ) -> tuple[list[str], Domain]:
        """5. The function is smooth, but for faces ``x = 0`` towards which it grows without bound.

        Gives those states, and the domain without those faces.
        """
        poles = []
        with _shown("the function is smooth in the region, or tends to +infinity at its faces"):
            for x, slope in gradient.items():
                face = Polynomial.of(x)
                is_pole = face in slope.below and x in self.certificate.nonnegative
                finite = Ratio(
                    slope.top, {f: n for f, n in slope.below.items() if f != face or not is_pole}
                )
                for part in (finite, *(name.argument for name in calls_in(slope))):
                    signs = {factor: domain.sign(factor) for factor in part.below}
                    domain = replace(domain, signs={**domain.signs, **signs})
                for name in calls_in(slope):
                    _require_lipschitz(name, domain)
                if is_pole:
                    _require_above_zero(point[x], domain.constants)
                    domain.require_on_face(-finite - TINY, face)
                    poles.append(x)
        return poles, replace(
            domain, signs={**domain.signs, **{Polynomial.of(x): 1 for x in poles}}
        )

    def check_function_defined(self, parts: Reader, domain: Domain) -> None:
        """5, continued. Off those faces, the function's formula has a value as it is written."""
        with _shown("the function is defined throughout the region"):
            for divisor in parts.divisors:
                domain.sign(divisor)
            for name in (name for name in parts.calls if name.function in ("log", "pow")):
                inverse = Ratio(name.argument.top).inverse()
                factors = (inverse.top, *inverse.below.elements(), *name.argument.below.elements())
                with suppress(Unproved):
                    if math.prod(map(domain.sign, factors)) > 0:
                        continue
                _require_lipschitz(name, domain)

    def check_decreasing(
        self, gradient: Mapping[str, Ratio], point: Mapping[str, Ratio], domain: Domain, most: float
    ) -> None:
        """6. The function falls wherever a state of the core is away from the equilibrium."""
        if strays := gradient.keys() - {*self.certificate.core}:
            raise Unproved(f"the function reads {min(strays)}, which is not in the core")
        rates = self.system.rates | self.system.majorants
        for x, majorant in self.system.majorants.items():
            with _shown(
                f"the rate of {x} is at most its majorant, and the function rises with {x}"
            ):
                domain.require(gradient.get(x, _ZERO))
                domain.require(majorant - self.system.rates[x])
        fall = -total(slope * rates[x] for x, slope in gradient.items())
        tilted = frozenset(x for x, slope in gradient.items() if substituted(slope, point))
        absent = {x for x in tilted if not point[x] and x in self.certificate.nonnegative}
        gaps = {x: Ratio.of(x) - point[x] for x in self.certificate.core}
        distance = total(gap if x in absent else gap * gap for x, gap in gaps.items())
        # At the equilibrium, each term of the fall is a product of two zeros, or else of a tilted
        # slope and a rate that is zero all over the face on which those states are absent.
        is_level = tilted == absent
        for x in tilted:
            rate = self.system.rates[x]
            anchors = {name: substituted(name.argument, point) for name in domain.curved(rate)}
            is_level &= not substituted(domain.chords(rate, anchors), dict.fromkeys(tilted, _ZERO))
        apex = None if gaps.keys() <= absent else Apex(point, tilted if is_level else None)
        if apex is not None and self.system.majorants:
            raise Unproved("majorants serve only for states that are absent at the equilibrium")
        with _shown("the function strictly decreases along solutions", NotDecreasing):
            domain.require(fall - TINY * distance, apex, most)

    def check_positive(self, poles: list[str]) -> None:
        """7. From each start of the theorem, the states at which the function has a pole are
        positive at once. A state is so if it starts so, or flows in wherever it is zero.
        """
        given, known = {*self.certificate.positive}, dict[tuple[str, Polynomial], bool]()

        def flows_in(x: str, positive: set[str]) -> bool:
            face = Polynomial.of(x)
            inflow = substituted(Ratio(self.region.cleared(self.system.rates[x])), {x: _ZERO})
            with suppress(Unproved):  # on the face, its denominator may cancel
                if not (rate := substituted(self.system.rates[x], {x: _ZERO})).below:
                    inflow = rate
            for monomial in inflow.top.terms:
                sources = [y for name in monomial for y in self.region.states_of(Ratio.of(name))]
                term = math.prod(map(Ratio.of, sources), start=TINY)
                if positive.issuperset(sources) and (x, term.top) not in known:
                    known[x, term.top] = False
                    with suppress(Unproved):
                        self.region.require_on_face(inflow - term, face)
                        known[x, term.top] = True
                if positive.issuperset(sources) and known[x, term.top]:
                    return True
            return False

        def missing(positive: set[str]) -> list[str]:
            signed = self.certificate.nonnegative
            positive = positive.intersection(signed)
            while not positive.issuperset(poles) and (
                new := {x for x in signed if x not in positive and flows_in(x, positive)}
            ):
                positive |= new
            return [x for x in poles if x not in positive]

        self.needs_infection = bool(missing(given))
        for seed in (self.certificate.infected or [""]) if self.needs_infection else ():
            if states := missing(given | {seed}):
                start = f"every start with {seed} > 0" if seed else "every start"
                failure = NotPositive(
                    f"it could not be shown that {listed(states)} will be positive from {start}"
                )
                failure.states = states
                raise failure

    def check_rest(self, point: Mapping[str, Ratio], constants: Constants) -> None:
        """8. With the core at the equilibrium, the other states obey stable linear equations."""
        held = {x: point[x] for x in self.certificate.core}
        others = [x for x in self.states if x not in held]
        bounds = {*self.region.bounds}
        totals = [substituted(Ratio(h), held).top for h in self.region.bounds if -h in bounds]
        fixed = solved(totals, others, constants.sign)
        if not (others := [x for x in others if x not in fixed]):
            return
        with _shown(f"{listed(others)} must follow the other states to the equilibrium"):
            rates = [substituted(self.system.rates[x], held | fixed) for x in others]
            rows = jacobian(rates, others)
            if any(not reads(entry).isdisjoint(others) for row in rows for entry in row):
                raise Unproved("their equations are not linear")
            matrix = matrix_form(rows, constants)
            worst, diagonal = matrix.magnitude, (matrix[k, k] for k in range(len(others)))
            np.fill_diagonal(worst, [entry.interval.in_floats()[1] for entry in diagonal])
            weights = np.linalg.solve(-worst, np.ones((len(others), 1)))
            growth = matrix_product(Taylor.exactly(worst), Taylor.exactly(weights))
            if not all(weights[k] > 0 > growth[k, 0].interval.high for k in range(len(others))):
                raise Unproved("their matrix has no dominant negative diagonal")


def _require_above_zero(value: Ratio, constants: Constants) -> None:
    if constants.range(value).low <= 0 and constants.form(value).interval.low <= 0:
        raise Unproved("the equilibrium may lie on or beyond a bound")


def _require_lipschitz(name: Call, domain: Domain) -> None:
    if name.function in ("integral", "sign"):
        raise Unproved("they hold an integral")
    if name.function in ("log", "pow"):
        may_be_zero = name.function == "pow" and (name.detail.number or 0) > 1
        try:
            domain.require(name.argument - (_ZERO if may_be_zero else TINY))
        except Unproved:
            kind = "a logarithm" if name.function == "log" else "a fractional power"
            raise Unproved(
                f"{str(name.argument)[:80]} is under {kind}, and may not be positive"
            ) from None
