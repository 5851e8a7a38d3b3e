"""Showing that a polynomial is non-negative on a simplex, from its Bernstein coefficients.

The polynomial is a weighted mean of those coefficients, so it is non-negative if they are.
Halving the simplex gives two new sets, which are weighted means of the old and lie closer to the
polynomial. So lower bounds on the first set are all that is needed, and exact zeros stay exact.
"""

import math
from collections import Counter
from functools import cache, lru_cache
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from fastepi.checker.budget import spend

# A halving rounds each term at most degree + 1 times, and divides it by at most 2**degree. With
# depth*(degree + 1) below _MOST_ROUNDINGS, a computed coefficient is therefore the exact weighted
# mean of first coefficients that are each off by less than 2**-42 of themselves; they are lowered
# by more than that beforehand. They are also scaled to lie from 2**_FLOOR to 2**_CEILING, or be
# zero, so that every later number is a multiple of 2**-1022 and nothing underflows.
_MOST_ROUNDINGS, _LOWERING, _FLOOR, _CEILING = 1500, 2.0**-41, 540, 1000
HIGHEST_DEGREE = 40  # the weights of a halving are exact in floating point
_BATCH_NUMBERS = 2**17


@cache
def monomials(variables: int, degree: int) -> dict[tuple[int, ...], int]:
    """The position of each monomial of exactly that degree, written as its sorted variables."""
    found = combinations_with_replacement(range(variables), degree)
    return {monomial: position for position, monomial in enumerate(found)}


def memory(variables: int, degree: int) -> int:
    """About how many bytes `coefficients` takes at its widest, and the tables for halving."""

    def count(power: int) -> int:
        return math.comb(variables + power - 1, power)

    return 200 * count(degree // 2) * count(degree - degree // 2) + 60 * variables**2 * count(
        degree
    )


def orderings(monomial: tuple[int, ...]) -> int:
    """The multinomial coefficient of ``monomial``."""
    repeats = map(math.factorial, Counter(monomial).values())
    return math.factorial(len(monomial)) // math.prod(repeats)


@cache
def _times_each(variables: int, degree: int) -> np.ndarray:
    higher = monomials(variables, degree + 1)
    lower = monomials(variables, degree)
    return np.array([[higher[tuple(sorted((*m, i)))] for m in lower] for i in range(variables)])


def coefficients(tensor: Any, vertices: Any, shape: tuple[int, int], degree: int) -> Any:
    """The Bernstein coefficients of a homogeneous polynomial, as values of its polar form.

    ``tensor`` has each of its coefficients divided by `orderings`, and ``vertices`` has the given
    ``shape``, with a row for each. Both are `Taylor`, or both are arrays of exact polynomials.
    """
    count, variables = shape
    tensor = tensor[None, :]
    for done in range(degree):
        before, after = monomials(count, done), monomials(count, done + 1)
        rows = np.array([before[m[:-1]] for m in after])[:, None]
        newest = np.array([m[-1] for m in after])[:, None]
        columns = _times_each(variables, degree - done - 1)
        spend(200 * rows.size * columns.shape[1])
        terms = [vertices[newest, i] * tensor[rows, columns[i]] for i in range(variables)]
        tensor = sum(terms[1:], terms[0])
    return tensor[:, 0]


@lru_cache(256)
def _halving(count: int, degree: int, kept: int, moved: int) -> csr_array:
    """Gives the coefficients after the vertex ``moved`` goes half way to the vertex ``kept``."""
    index, entries = monomials(count, degree), []
    for monomial, row in index.items():
        power, others = monomial.count(moved), [i for i in monomial if i != moved]
        for k in range(power + 1):
            column = index[tuple(sorted(others + [moved] * k + [kept] * (power - k)))]
            entries.append((math.comb(power, k) / 2**power, row, column))
    weights, rows, columns = zip(*entries, strict=True)
    return csr_array((weights, (rows, columns)), shape=(len(index), len(index)))


@lru_cache(8)
def _neighbours(count: int, degree: int) -> np.ndarray:
    """``(monomials, edges, 2)``: the next coefficient each way along an edge, or -1."""
    index, edges = monomials(count, degree), list(combinations(range(count), 2))
    found = np.full((len(index), len(edges), 2), -1)
    for monomial, row in index.items():
        for edge, (i, j) in enumerate(edges):
            if i in monomial and j in monomial:
                for way, (old, new) in enumerate([(i, j), (j, i)]):
                    moved = list(monomial)
                    moved[moved.index(old)] = new
                    found[row, edge, way] = index[tuple(sorted(moved))]
    return found


def _edges_to_halve(cells: np.ndarray, worst: np.ndarray, count: int, degree: int) -> np.ndarray:
    """The edge along which the worst coefficient lies deepest between its neighbours.

    Any choice is sound. A neighbour of exactly zero marks a face on which the polynomial vanishes,
    and halving towards that face only repeats the problem on a smaller scale.
    """
    rows, places = np.arange(len(cells)), _neighbours(count, degree)[worst]
    sides = cells[rows[:, None, None], places]
    with np.errstate(all="ignore"):
        rises = np.sqrt(sides - cells[rows, worst][:, None, None]) * np.where(sides, 1, 1e-3)
        return np.where(places[..., 0] < 0, -1, rises[..., 0] * rises[..., 1]).argmax(1)


def _lowered(cells: np.ndarray) -> np.ndarray:
    exponents = np.frexp(np.abs(cells).max(1, keepdims=True))[1]
    with np.errstate(under="ignore"):
        scaled = np.ldexp(cells, _CEILING - exponents)
        scaled -= _LOWERING * np.abs(scaled)
    return np.where(np.abs(scaled) < 2.0**_FLOOR, np.where(cells < 0, -(2.0**_FLOOR), 0), scaled)


def obstacle(
    cells: np.ndarray, count: int, degree: int, most: float = math.inf
) -> tuple[int, np.ndarray] | None:
    """None if the polynomial with each row of Bernstein coefficients is non-negative.

    Otherwise a row, and the weights of its simplex's ``count`` vertices at a point where the
    polynomial is negative or where the search gave up, after ``most`` simplices at the latest.
    """
    if not np.isfinite(cells).all():
        raise FloatingPointError("overflow")
    index, edges = monomials(count, degree), list(combinations(range(count), 2))
    corners = [index[(k,) * degree] for k in range(count)]
    batch = max(_BATCH_NUMBERS // len(index), 1)
    # Each simplex carries its vertices, and in its last row its depth and the row it came from.
    trail = np.tile(np.eye(count + 1, count + 1), (len(cells), 1, 1))
    trail[:, -1, -1], trail[:, -1, 0] = 0, np.arange(len(cells))
    stack = [(_lowered(cells), trail)]
    while stack:
        cells, trail = stack.pop()
        while stack and len(cells) + len(stack[-1][0]) <= batch:
            cells, trail = map(np.concatenate, zip(stack.pop(), (cells, trail), strict=True))
        if len(cells) > batch:
            stack.append((cells[:-batch].copy(), trail[:-batch].copy()))
            cells, trail = cells[-batch:], trail[-batch:]
        most -= len(cells)
        spend(sum(a.nbytes + b.nbytes for a, b in stack) + 8 * cells.nbytes, len(cells))
        worst = cells.argmin(1)
        is_open = cells[np.arange(len(cells)), worst] < 0
        cells, trail, worst = cells[is_open], trail[is_open], worst[is_open]
        if not len(cells):
            continue
        if (cells[:, corners] < 0).any():
            row, corner = np.argwhere(cells[:, corners] < 0)[0]
            return int(trail[row, -1, 0]), trail[row, corner, :-1]
        deepest = trail[trail[:, -1, -1].argmax()]
        if most < 0 or (deepest[-1, -1] + 1) * (degree + 1) > _MOST_ROUNDINGS:
            return int(deepest[-1, 0]), deepest[:-1, :-1].mean(0)
        chosen, halves = _edges_to_halve(cells, worst, count, degree), []
        trail[:, -1, -1] += 1
        for edge in np.unique(chosen):
            parents = np.ascontiguousarray(cells[chosen == edge].T)
            for kept, moved in (edges[edge], edges[edge][::-1]):
                path = trail[chosen == edge]
                path[:, moved] = (path[:, kept] + path[:, moved]) / 2
                halves.append(((_halving(count, degree, kept, moved) @ parents).T, path))
        stack.append(tuple(map(np.concatenate, zip(*halves, strict=True))))  # type: ignore[arg-type]
    return None
