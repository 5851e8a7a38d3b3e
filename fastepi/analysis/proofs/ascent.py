"""Constrained maximisation of an expression over a domain, with exact gradients."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr
from fastepi.analysis.proofs.domain import Domain
from fastepi.analysis.proofs.integrals import quadrature
from fastepi.analysis.proofs.rounding import rounded

_ITERATIONS = 40
_EVALUATIONS = 100
_OFF_THE_FACE = 1e-4  # logarithms are infinite on a face, so one climb only gets this much closer


class Linearisation:
    """Some expressions and their gradients over a domain's coordinates."""

    def __init__(self, roots: Sequence[Expr], domain: Domain) -> None:
        gradient = domain.integrals.gradient
        entries = [entry for root in roots for entry in (root, *gradient(root, domain.names))]
        self._domain = domain
        self._evaluator = Evaluator(entries)
        self._integrals = domain.integrals.used_by(entries)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """A row for each expression: its value at ``point``, then its gradient."""
        values = self._domain.at(point)
        if self._integrals:
            inputs = {name: rounded(value) for name, value in values.items()}
            values |= {name: quadrature(it, inputs).value for name, it in self._integrals.items()}
        return self._evaluator(values).reshape(-1, 1 + len(point))


class _OutOfEvaluations(Exception):
    """A climb has used its share of work."""


class Ascent:
    """Climbs ``height`` by SLSQP, and hands back the points visited for the caller to judge."""

    def __init__(self, height: Expr, domain: Domain) -> None:
        self._domain = domain
        excesses = [constraint.excess for constraint in domain.constraints]
        self._linearise = Linearisation([height, *excesses], domain)

    def paths(self, starts: np.ndarray, *, relative: bool) -> np.ndarray:
        """The points of the domain met on the way up from each start.

        With ``relative``, a step is measured against the start's own coordinates, however small.
        """
        domain = self._domain
        visited = []
        for start in starts:
            room = start - domain.lower
            scale = np.where(relative & (room > 0), room, domain.width)
            visited += self._climb(start, scale)
        points = np.reshape(visited, (-1, len(domain.names)))
        landed = np.where(
            points - domain.lower < _OFF_THE_FACE * domain.width, domain.lower, points
        )
        return domain.snap(np.vstack([points, landed]))

    def _climb(self, start: np.ndarray, scale: np.ndarray) -> list[np.ndarray]:
        from scipy.optimize import Bounds, minimize

        domain = self._domain
        first = np.nan_to_num(self._linearise(start), posinf=0, neginf=0)
        slopes = np.abs(first[:, 1:] * scale).max(-1, keepdims=True)
        units = -np.where(slopes > 0, slopes, 1)  # SLSQP minimises, and keeps constraints >= 0
        cache: dict[bytes, np.ndarray] = {}

        def rows(step: np.ndarray) -> np.ndarray:
            key = step.tobytes()
            if key not in cache:
                if len(cache) == _EVALUATIONS:
                    raise _OutOfEvaluations
                table = self._linearise(start + step * scale) / units * np.append(1, scale)
                table[:, 1:][~np.isfinite(table[:, 1:])] = 0
                table[:, 0] = np.nan_to_num(table[:, 0], nan=1e30, posinf=1e30, neginf=-1e30)
                cache[key] = table
            return cache[key]

        def constraint(row: int, equality: bool) -> dict[str, Any]:
            return {
                "type": "eq" if equality else "ineq",
                "fun": lambda step: rows(step)[row, 0],
                "jac": lambda step: rows(step)[row, 1:].copy(),
            }

        down, up = (domain.lower - start) / scale, (domain.upper - start) / scale
        constraints = [constraint(1 + i, it.equality) for i, it in enumerate(domain.constraints)]
        with np.errstate(all="ignore"), suppress(_OutOfEvaluations):
            minimize(
                lambda step: (rows(step)[0, 0], rows(step)[0, 1:].copy()),
                np.zeros(len(start)),
                jac=True,
                method="SLSQP",
                bounds=Bounds(down * (1 - _OFF_THE_FACE), up),
                constraints=constraints,
                options={"maxiter": _ITERATIONS, "ftol": 1e-15},
            )
        return [start + np.frombuffer(step) * scale for step in cache]
