"""Checking a certificate, over its whole box of parameters."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from operator import or_

import numpy as np

from fastepi._text import listed, number
from fastepi.checker.budget import Budget, Unproved
from fastepi.checker.certificate import Certificate
from fastepi.checker.intervals import Interval
from fastepi.checker.system import System
from fastepi.checker.theorem import Hypotheses

# As shares of each coordinate: the enclosure's radius, and the error of the certificate's value.
_QUOTED, _AGREEMENT = Fraction(1, 10**8), Fraction(1, 10**6)
# A coordinate that may be zero is known to this share of the largest instead.
_NOISE = Fraction(1, 10**12)
# A part of the box gets this many times the simplices that its centre took, before it is halved.
_PATIENCE = 20
_NARROWEST = Fraction(1, 2**20)


@dataclass(frozen=True)
class Accepted:
    """What a successful check has learnt of the equilibrium, and of the starts that reach it."""

    box: dict[str, tuple[float, float]]
    centre: dict[str, float]
    enclosure: dict[str, tuple[float, float]]
    needs_infection: bool


def check(certificate: Certificate, budget: Budget, most: float = math.inf) -> Accepted:
    """Return only if the certificate's theorem is true.

    Otherwise raise `Unproved` or `Exhausted`, or `InputError` if a formula cannot be read. At one
    parameter set the function's decrease gets ``most`` simplices.
    """
    with _within(budget):
        return _check_box(System(certificate), budget, most)


def check_region(certificate: Certificate, budget: Budget) -> None:
    """Raise `Unproved` if a hypothesis on the region fails at the centre of the box.

    This proves nothing. It spares a search from fitting functions in vain.
    """
    with _within(budget):
        system = System(certificate)
        hypotheses = Hypotheses(system, _centre(system.box))
        hypotheses.check_defined()
        hypotheses.check_invariant()
        hypotheses.check_traps()


@contextmanager
def _within(budget: Budget) -> Iterator[None]:
    try:
        with budget.in_force():
            yield
    except RecursionError:
        raise Unproved("the formulas are nested too deeply") from None
    except (FloatingPointError, OverflowError):
        raise Unproved("its numbers are too large or too small for floating point") from None


def _centre(box: Mapping[str, Interval]) -> dict[str, Interval]:
    return {p: Interval.of(span.middle) for p, span in box.items()}


def _check_box(system: System, budget: Budget, most: float) -> Accepted:
    """Halve the box until each part passes. A failure at the centre of a part is final."""
    given, before = system.certificate.equilibrium, budget.simplices
    central = _check_part(system, _centre(system.box), given, most)
    _require_agreement(central[0], given)
    allowed = _PATIENCE * 2 ** len(system.box) * (budget.simplices - before + 100)
    centre = _middles(central[0])
    found, parts = (
        ([], [(system.box, centre)]) if system.box != _centre(system.box) else ([central], [])
    )
    while parts:
        part, guess = parts.pop()
        try:
            found.append(_check_part(system, part, guess, allowed))
        except Unproved:
            if not (halves := _halves(part, system.box)):
                raise
            if part is not system.box:
                guess = _middles(_check_part(system, _centre(part), guess, most)[0])
            parts += [(half, guess) for half in halves]
    hull = {x: reduce(or_, (spans[x] for spans, _ in found)) for x in centre}
    return Accepted(
        {p: (float(span.low), float(span.high)) for p, span in system.box.items()},
        centre,
        {x: span.in_floats() for x, span in hull.items()},
        any(needs_infection for _, needs_infection in found),
    )


def _require_agreement(spans: Mapping[str, Interval], given: Mapping[str, float]) -> None:
    """The enclosure is as narrow as the digits that are quoted, and the certificate's are right."""
    zero = _NOISE * max(_NOISE, *(abs(span.middle) for span in spans.values())) / _QUOTED
    for x, span in spans.items():
        size = zero if 0 in span else abs(span.middle)
        if span.radius > _QUOTED * size:
            raise Unproved(f"{x} at the equilibrium could not be enclosed to eight digits")
        if abs(span.middle - Fraction(given[x])) > _AGREEMENT * size:
            raise Unproved("the equations have no equilibrium where the certificate says")


def _middles(spans: Mapping[str, Interval]) -> dict[str, float]:
    return {x: 0.0 if 0 in span else float(span.middle) for x, span in spans.items()}


def _check_part(
    system: System, box: Mapping[str, Interval], guess: Mapping[str, float], most: float
) -> tuple[dict[str, Interval], bool]:
    try:
        hypotheses = Hypotheses(system, box)
        return hypotheses.check(guess, most), hypotheses.needs_infection
    except np.linalg.LinAlgError:
        raise Unproved("the equilibrium is not hyperbolic, or not where it is said to be") from None
    except Unproved as failure:
        if box:
            values = listed([f"{p} = {number(float(span.middle))}" for p, span in box.items()])
            failure.reason = f"at {values}, {failure.reason}"
            failure.point |= {p: float(span.middle) for p, span in box.items()}
        raise


def _halves(box: dict[str, Interval], whole: dict[str, Interval]) -> list[dict[str, Interval]]:
    def share(p: str) -> Fraction:
        return box[p].radius / (max(abs(whole[p].low), abs(whole[p].high)) or 1)

    span = box[p := max(box, key=share)]
    halves = (Interval(span.low, span.middle), Interval(span.middle, span.high))
    return [box | {p: half} for half in halves] if share(p) > _NARROWEST else []
