"""A model's region as a set of points: uniform samples, faces, vertices and membership."""

import math
import zlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import symbol_names
from fastepi.errors import AnalysisError, InputError
from fastepi.model.binding import common_length
from fastepi.model.geometry import linear
from fastepi.model.geometry.bounding import shrink
from fastepi.model.geometry.linear import Row
from fastepi.model.geometry.rejection import replace_rejected
from fastepi.model.geometry.simplex import as_simplex
from fastepi.model.spec import Constraint, Spec

# Blocks of this many numbers stay in the processor's cache.
_BLOCK_NUMBERS = 2**15
_MOST_VERTICES = 1024
_BISECTIONS = 55


class Region:
    """The states that meet a model's bounds, at one set of parameter values.

    The linear bounds make a product of independent pieces, each a simplex or a general polytope.
    Nonlinear bounds are met by rejection.
    """

    def __init__(self, spec: Spec, values: Mapping[str, float]) -> None:
        self._spec, self._values = spec, values
        straight, self._curved = _sorted_bounds(spec)
        self._rows = [linear.row_of(bound, spec.states, values) for bound in straight]
        self._curved_excess = Evaluator([bound.excess for bound in self._curved])
        self._pieces = _pieces(spec, self._rows + self._rows_around_curves())
        self.dimension: int = sum(piece.dimension for piece in self._pieces)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper bound for each state; the tightest, if the region is a polytope."""
        box = np.empty((2, len(self._spec.states)))
        for piece in self._pieces:
            box[:, piece.columns] = piece.bounds if piece.dimension else piece.vertices()[:, 0]
        return box[0], box[1]

    @cached_property
    def equalities(self) -> tuple[np.ndarray, np.ndarray]:
        """``(matrix, values)`` such that the declared equalities are ``matrix @ y == values``."""
        rows = [row for row in self._rows if row.equality and row.columns]
        matrix = np.zeros((len(rows), len(self._spec.states)))
        for line, row in zip(matrix, rows, strict=True):
            line[row.columns] = row.weights[:, 0]
        return matrix, np.array([row.limit[0] for row in rows])

    @cached_property
    def vertices(self) -> np.ndarray:
        """The corners, a row each; a fixed selection of them if there are very many."""
        each = [piece.vertices() for piece in self._pieces]
        counts = [corners.shape[1] for corners in each]
        if math.prod(counts) <= _MOST_VERTICES:
            chosen = np.array(list(np.ndindex(*counts)))
        else:
            chosen = np.random.default_rng(0).integers(counts, size=(_MOST_VERTICES, len(each)))
        points = np.empty((len(self._spec.states), len(chosen)))
        for piece, corners, numbers in zip(self._pieces, each, chosen.T, strict=True):
            points[piece.columns] = corners[:, numbers]
        return np.unique(points[:, self._meets_curves(points)].T, axis=0)

    def contains(self, y: ArrayLike, tolerance: float = 1e-9) -> np.ndarray:
        """Whether each state is in the region, to within ``tolerance`` times the region's size."""
        points = np.asarray(y, float)
        size = np.abs(self.bounds).max(axis=0)
        size = np.where(size > 0, size, size.max())
        inside = np.isfinite(points).all(axis=-1)
        if self._spec.infected:
            inside &= (points >= -tolerance * size).all(axis=-1)
        with np.errstate(all="ignore"):
            for row in self._rows:
                weights = row.weights[:, 0]
                excess = points[..., row.columns] @ weights - row.limit[0]
                allowed = tolerance * (np.abs(weights) * size[row.columns]).max(initial=0)
                inside &= (np.abs(excess) if row.equality else excess) <= allowed
        if self._curved:
            excess = self._excess(np.moveaxis(points, -1, 0))
            inside &= (excess <= tolerance * self._curved_size).all(axis=-1)
        return np.asarray(inside)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """``n`` independent uniform points, a row each."""
        points = np.empty((n, len(self._spec.states)))
        for block in self._blocks(n):
            points[block] = self._draw(block.stop - block.start, rng).T
        return self._within_curves(points, rng)

    def from_unit_cube(self, u: ArrayLike) -> np.ndarray:
        """The point for each row of ``u``, so that uniform rows give uniform points.

        Where the region needs rejection, a rejected row is replaced by a random point that
        depends only on ``u``.
        """
        cube = np.ascontiguousarray(u, float)
        if cube.ndim != 2 or cube.shape[1] != self.dimension:
            raise InputError(f"Expected shape (n, {self.dimension}), not {cube.shape}.")
        rng = np.random.default_rng(zlib.crc32(cube[:64].tobytes()))
        points = np.empty((len(cube), len(self._spec.states)))
        for block in self._blocks(len(cube)):
            points[block] = _map_cube(self._pieces, cube[block].T, rng).T
        return self._within_curves(points, rng)

    def sample_faces(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """``n`` points of the boundary, on faces of every dimension and not uniform."""
        points = self._draw(n, rng)
        pieces = [piece for piece in self._pieces if piece.dimension]
        certain, chance = rng.integers(len(pieces) or 1, size=n), rng.random(n) ** 2
        for number, piece in enumerate(pieces):
            moved = np.flatnonzero((certain == number) | (rng.random(n) < chance))
            points[np.ix_(piece.columns, moved)] = piece.face_points(len(moved), rng)
        if self._curved:
            self._move_onto_curves(points, rng)
        return np.ascontiguousarray(points.T)

    def _blocks(self, n: int) -> list[slice]:
        step = max(_BLOCK_NUMBERS // len(self._spec.states), 1024)
        return [slice(start, min(start + step, n)) for start in range(0, n, step)]

    def _draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        return _map_cube(self._pieces, rng.random((self.dimension, n)), rng)

    def _excess(self, columns: np.ndarray) -> np.ndarray:
        states = dict(zip(self._spec.states, columns, strict=True))
        return self._curved_excess({**self._values, **states}, columns.shape[1:])

    def _meets_curves(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray((self._excess(columns) <= 0).all(axis=-1))

    def _within_curves(self, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        if self._curved:
            replace_rejected(points.T, lambda n: self._draw(n, rng), self._meets_curves)
        return points

    @cached_property
    def _curved_size(self) -> np.ndarray:
        excess = self._excess(self._draw(256, np.random.default_rng(0)))
        return np.asarray(np.median(np.abs(np.nan_to_num(excess)), axis=0))

    def _move_onto_curves(self, points: np.ndarray, rng: np.random.Generator) -> None:
        """Bring each point that breaks a nonlinear bound back to it, towards a point inside."""
        broken = ~self._meets_curves(points)
        outside, inside = points[:, broken], self.sample(int(broken.sum()), rng).T
        for _ in range(_BISECTIONS):
            middle = (inside + outside) / 2
            meets = self._meets_curves(middle)
            inside, outside = np.where(meets, middle, inside), np.where(meets, outside, middle)
        points[:, broken] = inside

    def _rows_around_curves(self) -> list[Row]:
        """Bounds on single states that the nonlinear bounds imply, where they help much."""
        if not self._curved:
            return []
        box = np.array(linear.enclosing_box(self._rows, _floor(self._spec)))
        excesses = [bound.excess for bound in self._curved]
        tight = shrink(box, excesses, self._spec.states, self._values)
        return [
            Row([column], np.array([[sign]]), np.array([sign * edge]), False)
            for column in np.flatnonzero(np.diff(tight, axis=0) < np.diff(box, axis=0) / 2).tolist()
            for sign, edge in zip((-1.0, 1.0), tight[:, column], strict=True)
        ]


def sample_regions(
    spec: Spec, values: Mapping[str, Any], rng: np.random.Generator, n: int | None = None
) -> np.ndarray:
    """One uniform point for each parameter set, in that set's own region.

    ``n`` is the number of points when no value is an array.
    """
    length = common_length(dict(values), "parameters")
    n = length if length is not None else 1 if n is None else n
    used = symbol_names(bound.excess for bound in spec.region)
    arrays = {k: v for k, v in values.items() if k in used and isinstance(v, np.ndarray)}
    scalars = {k: v for k, v in values.items() if not isinstance(v, np.ndarray)}
    if not arrays:
        return Region(spec, scalars).sample(n, rng)
    if pieces := _simplices(spec, values):
        cube = rng.random((sum(piece.dimension for piece in pieces), n))
        return np.ascontiguousarray(_map_cube(pieces, cube, rng).T)
    points = np.empty((n, len(spec.states)))
    sets, which = np.unique(np.column_stack(list(arrays.values())), axis=0, return_inverse=True)
    for number, row in enumerate(sets):
        region = Region(spec, scalars | dict(zip(arrays, row, strict=True)))
        points[which == number] = region.sample(int(np.sum(which == number)), rng)
    return points


def _sorted_bounds(spec: Spec) -> tuple[list[Constraint], list[Constraint]]:
    """The linear bounds and the others."""
    if not spec.region:
        example = " + ".join(spec.states[:6]) + (" + ..." if len(spec.states) > 6 else "")
        example = f"{example} <= 1000" if spec.infected else f"0 <= {spec.states[0]} <= 10"
        raise AnalysisError(
            f"The model has no region, so there is nowhere to look. Give it one, such as "
            f'region = "{example}".'
        )
    curved = [bound for bound in spec.region if not linear.is_linear(bound.excess, spec.states)]
    for bound in curved:
        if bound.equality:
            raise AnalysisError(
                f"The region cannot be sampled: the equality {bound.text!r} is not linear in the "
                "states. Use it to eliminate a state from the model."
            )
    return [bound for bound in spec.region if bound not in curved], curved


def _floor(spec: Spec) -> list[float]:
    return [0.0 if spec.infected else -np.inf] * len(spec.states)


def _pieces(spec: Spec, rows: list[Row]) -> list[Any]:
    lower, upper, joint = linear.separate(rows, _floor(spec))
    pieces: list[Any] = []
    for columns, own_rows in linear.groups(joint, len(spec.states)):
        if simplex := as_simplex(columns, own_rows, lower, upper):
            pieces.append(simplex)
            continue
        from fastepi.model.geometry.polytope import Polytope

        box = np.array(linear.enclosing_box(rows, _floor(spec)))[:, columns]
        pieces.append(Polytope(columns, own_rows, box, spec.states))
    return pieces


def _simplices(spec: Spec, values: Mapping[str, Any]) -> list[Any] | None:
    """The pieces for all parameter sets at once, if the region is a product of simplices."""
    straight, curved = _sorted_bounds(spec)
    rows = [linear.row_of(bound, spec.states, values) for bound in straight]
    lower, upper, joint = linear.separate(rows, _floor(spec))
    groups = linear.groups(joint, len(spec.states))
    pieces = [as_simplex(columns, own_rows, lower, upper) for columns, own_rows in groups]
    return pieces if all(pieces) and not curved else None


def _map_cube(pieces: list[Any], cube: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if len(pieces) == 1:
        return np.asarray(pieces[0].points(cube, rng))
    points, start = np.empty((sum(len(piece.columns) for piece in pieces), cube.shape[1])), 0
    for piece in pieces:
        points[piece.columns] = piece.points(cube[start : start + piece.dimension], rng)
        start += piece.dimension
    return points
