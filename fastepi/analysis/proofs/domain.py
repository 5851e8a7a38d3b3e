"""The set on which an inequality is tested, and points that reach into every part of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr
from fastepi.analysis.proofs.integrals import Integrals, quadrature
from fastepi.analysis.proofs.rounding import Rounded, evaluate_rounded, rounded
from fastepi.model.spec import Constraint

DECADES = 12
_PROJECTION_SWEEPS = 8
_ROWS_AT_ONCE = 2048  # every node of a graph keeps two arrays, so work in pieces


@dataclass(frozen=True, eq=False)
class Domain:
    """Points over ``names``, inside a box and some constraints; other symbols have ``values``."""

    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    constraints: tuple[Constraint, ...]
    values: Mapping[str, float]
    integrals: Integrals

    @property
    def width(self) -> np.ndarray:
        """The extent of each coordinate; 1 for one that is fixed."""
        return np.where(self.upper > self.lower, self.upper - self.lower, 1.0)

    def extended(self, name: str, lower: float, upper: float) -> Domain:
        """With one more coordinate."""
        return replace(
            self,
            names=(*self.names, name),
            lower=np.append(self.lower, lower),
            upper=np.append(self.upper, upper),
        )

    def pinned(self, name: str, value: float) -> Domain:
        """The slice on which one coordinate has ``value``."""
        here = np.array(self.names) == name
        return replace(
            self, lower=np.where(here, value, self.lower), upper=np.where(here, value, self.upper)
        )

    def face(self, bound: Constraint) -> Domain:
        """The part on which one of the constraints is met exactly."""
        others = (constraint for constraint in self.constraints if constraint is not bound)
        return replace(self, constraints=(*others, replace(bound, equality=True)))

    def at(self, points: np.ndarray) -> dict[str, np.ndarray | float]:
        """Every symbol's value at ``points``, whose last axis runs over ``names``."""
        return {**self.values, **dict(zip(self.names, np.moveaxis(points, -1, 0), strict=True))}

    def evaluate(self, root: Expr, points: np.ndarray) -> Rounded:
        """``root`` and its round-off at each row of ``points``."""
        result = Rounded(np.empty(len(points)), np.empty(len(points)))
        integrals, names = self.integrals.used_by([root]), self.integrals.names(root)
        for start in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            known = self.at(points[rows])
            inputs = {name: rounded(known[name]) for name in names & known.keys()}
            inputs |= {name: quadrature(part, inputs) for name, part in integrals.items()}
            result.value[rows], result.error[rows] = evaluate_rounded([root], inputs)[0]
        return result

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Which rows of ``points`` belong to the domain, to within round-off."""
        inside = np.asarray(((points >= self.lower) & (points <= self.upper)).all(-1))
        for constraint in self.constraints:
            excess, error = self.evaluate(constraint.excess, points)
            inside &= (np.abs(excess) if constraint.equality else excess) <= error
        return inside

    def snap(self, points: np.ndarray, frozen: np.ndarray | bool = False) -> np.ndarray:
        """``points`` moved into the domain, less those that could not be.

        Coordinates move in proportion to their size, so zeros stay zero and the small stay small.
        """
        points = np.asfortranarray(np.clip(points, self.lower, self.upper))
        free = ~np.broadcast_to(frozen, points.shape)
        with np.errstate(all="ignore"):
            for _ in range(_PROJECTION_SWEEPS):
                moved = [self._project(points, free, *it) for it in self._linearised]
                if not any(moved):
                    break
        return points[self.contains(points)]

    def _project(
        self,
        points: np.ndarray,
        free: np.ndarray,
        equality: bool,
        columns: list[int],
        linearise: Evaluator,
    ) -> bool:
        """One Newton step onto one constraint, in place. Says whether any point moved much."""
        both = linearise(self.at(points), (len(points),))
        excess, normal = both[:, :1] if equality else np.maximum(both[:, :1], 0), both[:, 1:]
        old, lower, upper = points[:, columns], self.lower[columns], self.upper[columns]
        direction = free[:, columns] * (old - lower) * normal
        move = excess * direction / (direction * normal).sum(-1, keepdims=True)
        points[:, columns] = new = np.clip(old - np.where(np.isfinite(move), move, 0), lower, upper)
        return bool((np.abs(new - old) > 1e-14 * np.abs(old)).any())

    @cached_property
    def _linearised(self) -> list[tuple[bool, list[int], Evaluator]]:
        rows = sparse_jacobian([bound.excess for bound in self.constraints], self.names)
        return [
            (bound.equality, list(row), Evaluator([bound.excess, *row.values()]))
            for bound, row in zip(self.constraints, rows, strict=True)
        ]


def log_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Factors below 1, spread evenly over ``DECADES`` decades."""
    return 10.0 ** -rng.uniform(0, DECADES, shape)


def near_boundary(
    inside: np.ndarray, faces: np.ndarray, corners: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Twice as many points as ``inside``, on edges and at all distances from faces and corners."""
    n = len(inside)
    landmarks = np.vstack([faces, rng.choice(corners, n) if len(corners) else faces])
    blends = rng.choice(landmarks, n)
    for _ in range(2):
        targets = np.where(rng.random((n, 1)) < 0.7, rng.choice(landmarks, n), inside)
        share = np.where(rng.random((n, 1)) < 0.3, rng.random((n, 1)), log_uniform(rng, (n, 1)))
        blends = blends + share * (targets - blends)
    bases = np.where(rng.random((n, 1)) < 0.5, rng.choice(landmarks, n), inside)
    shrink = rng.random(bases.shape) < rng.random((n, 1))
    return np.vstack([blends, np.where(shrink, bases * log_uniform(rng, bases.shape), bases)])


def near_point(
    domain: Domain, centre: np.ndarray, others: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Points that share some coordinates with ``centre``, or nearly, and some with ``others``."""
    n = len(others)
    nearness = np.where(
        rng.random((n, 1)) < 0.5, log_uniform(rng, (n, 1)), log_uniform(rng, others.shape)
    )
    nearby = centre + nearness * rng.normal(size=others.shape) * scale_about(domain, centre)
    kept = rng.random(others.shape) < rng.random((n, 1))
    exact = kept & (rng.random((n, 1)) < 0.4)
    return domain.snap(np.where(exact, centre, np.where(kept, nearby, others)), frozen=exact)


def scale_about(domain: Domain, centre: np.ndarray) -> np.ndarray:
    """The natural size of a move away from ``centre``, in each coordinate."""
    is_zero = np.abs(centre) <= 10.0**-DECADES * domain.width
    return np.where(is_zero, domain.width, np.minimum(np.abs(centre), domain.width))
