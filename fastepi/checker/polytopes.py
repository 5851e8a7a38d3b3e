"""Polytopes, given by bounds that are linear in the states and non-negative inside.

A bound's coefficients may depend on parameters. ``sign`` gives the sign that such a coefficient
has throughout the parameters' box, and raises `Unproved` if it has none.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from fractions import Fraction
from itertools import product

from fastepi.checker.budget import Unproved, spend
from fastepi.checker.functions import substituted
from fastepi.checker.polynomials import ONE, ZERO, Polynomial, Ratio

Sign = Callable[[Polynomial], int]
# Homogeneous coordinates: the point is all but the last, divided by the last.
Vertex = tuple[Polynomial, ...]
MOST_STATES, _MOST_BOUNDS, _MOST_SIMPLICES = 10, 200, 5_000


def is_bounded(bounds: Sequence[Polynomial], states: Collection[str], sign: Sign) -> bool:
    """Whether each state is bounded both ways, by states already known to be."""
    rows = [{(x, sign(b.derivative(x))) for x in b.variables if x in states} for b in bounds]
    limited: set[tuple[str, int]] = set()  # (x, 1): x has an upper bound; (x, -1): a lower one
    while new := {(x, -s) for row in rows for x, s in row if row - limited <= {(x, s)}} - limited:
        limited |= new
    return len(limited) == 2 * len(states)


def solved(equations: Iterable[Polynomial], states: Sequence[str], sign: Sign) -> dict[str, Ratio]:
    """Some states in terms of the others, where all ``equations`` are zero."""
    found: dict[str, Ratio] = {}
    for equation in equations:
        rest = substituted(Ratio(equation), found).top
        pivot = next((x for x in states if x in rest.variables), None)
        if pivot is not None and sign(weight := rest.derivative(pivot)):
            new = {pivot: Ratio.of(pivot) - Ratio(rest) / Ratio(weight)}
            found = {x: substituted(value, new) for x, value in found.items()} | new
    return found


def projected(bounds: Sequence[Polynomial], away: Iterable[str], sign: Sign) -> list[Polynomial]:
    """Bounds on the other states that follow from ``bounds``, by Fourier-Motzkin elimination."""
    kept = list(bounds)
    for x in away:
        sides: dict[int, list[Polynomial]] = {-1: [], 0: [], 1: []}
        for bound in kept:
            sides[sign(bound.derivative(x))].append(bound)
        pairs = list(product(sides[1], sides[-1]))[:_MOST_BOUNDS]  # fewer bounds are still true
        sums = [low.derivative(x) * high - high.derivative(x) * low for low, high in pairs]
        kept = list(dict.fromkeys([*sides[0], *filter(None, sums)]))
    return kept


def height(bound: Polynomial, states: Sequence[str], vertex: Vertex) -> Polynomial:
    """A positive multiple of the value of ``bound`` at ``vertex``."""
    weights = bound.collected(states)
    columns = [*((x,) for x in states), ()]
    return sum((weights.get(x, ZERO) * v for x, v in zip(columns, vertex, strict=True)), ZERO)


def triangulation(
    bounds: Sequence[Polynomial], states: Sequence[str], sign: Sign
) -> list[list[Vertex]]:
    """Simplices whose union is the polytope.

    It starts from the orthants, as simplices with vertices at infinity. Each bound in turn splits
    every edge that it crosses, after which the vertices beyond it are dropped.
    """
    if (size := len(states)) > MOST_STATES:
        raise Unproved(f"{size} states are too many for subdivision")
    vertices = [tuple(ONE if i == k else ZERO for i in range(size + 1)) for k in range(size + 1)]
    vertices += [tuple(-entry for entry in vertex) for vertex in vertices[:size]]
    ways = [(k,) if Polynomial.of(x) in bounds else (k, size + 1 + k) for k, x in enumerate(states)]
    cells = [frozenset((*axes, size)) for axes in product(*ways)]
    for bound in bounds:
        heights = {k: height(bound, states, vertices[k]) for k in frozenset().union(*cells)}
        side = {k: sign(value) for k, value in sorted(heights.items())}
        for i, j in product([k for k in side if side[k] > 0], [k for k in side if side[k] < 0]):
            if split := [cell for cell in cells if i in cell and j in cell]:
                ends = zip(vertices[i], vertices[j], strict=True)
                vertices.append(_scaled([heights[i] * b - heights[j] * a for a, b in ends]))
                cells = [cell for cell in cells if not (i in cell and j in cell)]
                cells += [cell - {k} | {len(vertices) - 1} for cell in split for k in (i, j)]
            if len(cells) > _MOST_SIMPLICES:
                raise Unproved("the region has too many corners")
        cells = largest([frozenset(k for k in cell if side.get(k, 0) >= 0) for cell in cells])
    cells = [cell for cell in cells if any(vertices[k][-1] for k in cell)]
    if any(sign(vertices[k][-1]) <= 0 for k in frozenset().union(*cells)):
        raise Unproved("the region is unbounded")
    return [[vertices[k] for k in sorted(cell)] for cell in cells]


def _scaled(vertex: list[Polynomial]) -> Vertex:
    """The same point, with smaller numbers."""
    scale = Polynomial.of(1 / max(map(abs, vertex[-1].terms.values()), default=Fraction(1)))
    return tuple(scale * entry for entry in vertex)


def largest(cells: list[frozenset]) -> list[frozenset]:
    """``cells`` without those that are empty or faces of others."""
    kept: list[frozenset] = []
    for cell in sorted(dict.fromkeys(filter(None, cells)), key=len, reverse=True):
        spend()
        if not any(cell < other for other in kept):
            kept.append(cell)
    return kept
