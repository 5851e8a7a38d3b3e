"""A polynomial on a polytope, as Bernstein coefficients on each of its simplices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby

import numpy as np

from fastepi.checker import bernstein
from fastepi.checker.budget import Unproved, spend
from fastepi.checker.functions import enclosure, substituted
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import ONE, ZERO, Polynomial, Ratio
from fastepi.checker.polytopes import Vertex, height, largest, triangulation
from fastepi.checker.taylor import Taylor

# Exact coefficients are slow. They serve conditions that can hold with equality, of low degree.
_MOST_EXACT = 2000


@dataclass(frozen=True)
class Constants:
    """What each variable that is no state can be: parameters, the equilibrium, and slopes."""

    ranges: Mapping[str, Interval]
    forms: Mapping[str, Taylor]

    def including(self, ranges: Mapping[str, Interval]) -> "Constants":
        """These constants and some more, each of which varies on its own."""
        forms = {name: Taylor.of(span, name) for name, span in ranges.items()}
        return Constants({**self.ranges, **ranges}, {**self.forms, **forms})

    def range(self, value: Polynomial | Ratio) -> Interval:
        """What an expression without states can be."""
        return enclosure(value if isinstance(value, Ratio) else Ratio(value), self.ranges)

    def form(self, value: Polynomial | Ratio) -> Taylor:
        """As `range`, keeping track of how it varies."""
        return enclosure(value if isinstance(value, Ratio) else Ratio(value), self.forms, Taylor)

    def sign(self, value: Polynomial) -> int:
        """The sign that an expression without states always has."""
        if not value:
            return 0
        if 0 in (span := self.range(value)) and 0 in (span := self.form(value).interval):
            raise Unproved(f"the sign of {str(value)[:80]} could not be told")
        return 1 if span.low > 0 else -1

    def array(self, values: Sequence[Polynomial]) -> Taylor:
        """The `form` of many polynomials at once."""
        found = Taylor.exactly(np.zeros(len(values)))
        for monomial in {monomial for value in values for monomial in value.terms}:
            spend()
            weights = Taylor.of_numbers([value.terms.get(monomial, 0) for value in values])
            found += weights * self.form(Polynomial([(monomial, Fraction(1))]))
        return found


@dataclass(frozen=True)
class Apex:
    """A point at which a polynomial is known to be zero.

    Unless ``across`` is None, so is its slope in every direction that leaves those states at zero.
    """

    point: Mapping[str, Ratio]
    across: frozenset[str] | None


def obstacle(
    polynomial: Polynomial,
    bounds: Sequence[Polynomial],
    states: Sequence[str],
    constants: Constants,
    apex: Apex | None,
    most: float,
) -> dict[str, float] | None:
    """None if ``polynomial`` is non-negative on the polytope, or else a point where that failed."""
    terms = polynomial.collected(states)
    degree = max([1, *map(len, terms)])
    if degree > bernstein.HIGHEST_DEGREE:
        raise Unproved(f"degree {degree} is too high for subdivision")
    cells = triangulation(bounds, states, constants.sign)
    spend(bernstein.memory(len(states) + 1, degree))
    if apex is not None:
        cells = _far_faces(cells, bounds, states, constants, apex)
    padded = {
        tuple(sorted([*map(states.index, m), *[len(states)] * (degree - len(m))])): coefficient
        for m, coefficient in terms.items()
    }
    tensor = [
        padded[m] * Polynomial.of(Fraction(1, bernstein.orderings(m))) if m in padded else ZERO
        for m in bernstein.monomials(len(states) + 1, degree)
    ]
    is_exact = apex is None and len(tensor) * len(polynomial.terms) <= _MOST_EXACT
    enclosed = None if is_exact else constants.array(tensor)
    for _, alike in groupby(sorted(cells, key=len), len):
        rows, places = [], []
        for cell in alike:
            cell = [_at_unit_weight(vertex, constants) for vertex in cell]
            corners = [constants.array(vertex) for vertex in cell]
            if apex is not None:
                point = [*(apex.point[x] for x in states), Ratio(ONE)]
                corners.insert(0, Taylor.stacked([constants.form(x) for x in point]))
            vertices, shape = Taylor.stacked(corners), (len(corners), len(states) + 1)
            if is_exact:
                exact = bernstein.coefficients(np.array(tensor), np.array(cell), shape, degree)
                if all(constants.range(value).low >= 0 for value in exact):
                    continue
                found = constants.array(list(exact))
            else:
                found = bernstein.coefficients(enclosed, vertices, shape, degree)
            zeros = [] if apex is None else _known_zeros(cell, states, degree, apex)
            for row in found.lower_bounds():
                row[zeros] = 0
                rows.append(row)
                places.append(vertices.middle)
                spend(8 * len(rows) * row.nbytes)
        if rows and (failed := bernstein.obstacle(np.array(rows), shape[0], degree, most)):
            *point, weight = failed[1] @ places[failed[0]]
            return {x: float(value / weight) for x, value in zip(states, point, strict=True)}
    return None


def _at_unit_weight(vertex: Vertex, constants: Constants) -> Vertex:
    """The same point, scaled so that halving an edge gives about its middle."""
    # Exact, since a scale that rounded to zero would make the corner vanish.
    scale = Polynomial.of(1 / (abs(constants.range(vertex[-1]).middle) or Fraction(1)))
    return tuple(scale * entry for entry in vertex)


def _far_faces(
    cells: list[list[Vertex]],
    bounds: Sequence[Polynomial],
    states: Sequence[str],
    constants: Constants,
    apex: Apex,
) -> list[list[Vertex]]:
    """Simplices of the boundary which, joined to the apex, cover the polytope.

    A ray from the apex leaves the polytope through a bound that is not zero at the apex.
    """
    vertices = list(dict.fromkeys(vertex for cell in cells for vertex in cell))
    numbered = [frozenset(map(vertices.index, cell)) for cell in cells]
    faces = []
    for bound in bounds:
        if substituted(Ratio(bound), apex.point):
            heights = [constants.sign(height(bound, states, vertex)) for vertex in vertices]
            faces += [frozenset(k for k in cell if not heights[k]) for cell in numbered]
    return [[vertices[k] for k in sorted(face)] for face in largest(faces)]


def _known_zeros(face: list[Vertex], states: Sequence[str], degree: int, apex: Apex) -> list[int]:
    """The coefficients that are the value at the apex, and its slopes that are known to be zero."""
    level = [
        k
        for k, vertex in enumerate(face, 1)
        if apex.across is not None and not any(vertex[states.index(x)] for x in apex.across)
    ]
    index = bernstein.monomials(len(face) + 1, degree)
    return [index[(*[0] * (degree - 1), k)] for k in (0, *level)]
