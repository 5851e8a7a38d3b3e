"""The disease-free state: where the population settles when nobody is infected."""

from __future__ import annotations

import json
from collections.abc import Iterator
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from fastepi.algebra.batch import Values, take
from fastepi.algebra.calculus import is_linear
from fastepi.algebra.elimination import TooLong
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr, substitute, symbol_names
from fastepi.analysis.core.linearisation import linearise
from fastepi.analysis.core.newton import refine
from fastepi.analysis.equilibria.recipe import Recipe
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec, per_spec, typical
from fastepi.model.structure import UNKNOWN, Structure, likely_infected

_MOST_RECIPES = 4
_NUMBERS_AT_ONCE = 2**21


class Outcome(IntEnum):
    """Whether a parameter set has a disease-free state and an R0, and if not, why."""

    FOUND = 0
    NONE = 1
    NEGATIVE = 2
    IMPORTED = 3
    # The rest concern R0 alone.
    NO_SPLITTING = 4
    UNDEFINED = 5
    UNSIZED = 6
    NO_PERIOD = 7


class DiseaseFree:
    """The model with its infected states held at zero.

    ``unknown`` names the sizes that the model leaves open; they are 1 unless ``values`` has them.
    """

    def __init__(self, spec: Spec, infected: np.ndarray, start: list[Expr]) -> None:
        self.mask = infected
        self.infected = tuple(np.array(spec.states)[infected].tolist())
        rhs = substitute(spec.rhs, dict.fromkeys(self.infected, 0.0))
        rest = np.flatnonzero(~infected)
        names = tuple(spec.states[i] for i in rest)
        self.subsystem = Spec(names, spec.parameters, tuple(rhs[i] for i in rest))
        self.imports = Functions([rhs[i] for i in np.flatnonzero(infected)], names)
        self.start = [start[i] for i in rest]
        self.unknown = sorted(n for n in symbol_names(self.start) if n.startswith(UNKNOWN))
        self.affine = is_linear(self.subsystem.rhs, names)
        self._recipes: dict[Any, Any] = {}
        self._too_long = False

    @cached_property
    def _start(self) -> Evaluator:
        return Evaluator(self.start)

    def solve(self, values: Values, n: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """The uninfected states ``(n, k)``, each set's `Outcome`, and whether the start counted."""
        values = {**dict.fromkeys(self.unknown, 1.0), **values}
        states = np.full((len(self.start), n), np.nan).T
        outcome = np.full(n, Outcome.NONE if self.start else Outcome.FOUND, np.uint8)
        pending = np.flatnonzero(outcome)
        reference, conserves = typical(self.subsystem, values), False
        for _ in range(min(n + 1, _MOST_RECIPES)):
            if len(pending) and not self._too_long and (recipe := self.recipe(reference)):
                for rows in pieces(pending):
                    y, rests = recipe.solve(take(values, rows), len(outcome[rows]))
                    states[rows], outcome[rows] = y, self._judge(y, rests)
                pending = np.flatnonzero(outcome == Outcome.NONE)
                conserves |= recipe.conserves
            if len(pending):
                reference = typical(self.subsystem, take(values, pending[len(pending) // 2]))
        for rows in pieces(pending, 1 + _NUMBERS_AT_ONCE // max(len(self.start), 8) ** 2):
            y = self._settle(Structure(self.subsystem, take(values, rows)))
            states[rows], outcome[rows] = y, self._judge(y, np.isfinite(y).all(1))
        imported = (self.imports(states, values) != 0).any(1)
        outcome[imported & (outcome != Outcome.NONE)] = Outcome.IMPORTED
        return states, outcome, conserves or bool(outcome[pending].min(initial=1) == Outcome.FOUND)

    def _judge(self, y: np.ndarray, rests: np.ndarray) -> np.ndarray:
        # A linear subsystem has no other equilibrium to turn to.
        negative = Outcome.NEGATIVE if self.affine else Outcome.NONE
        return np.where(rests, np.where((y < 0).any(1), negative, Outcome.FOUND), Outcome.NONE)

    def recipe(self, reference: Values) -> Recipe | None:
        """A quick way to the state, for parameter sets that are like ``reference``."""
        reference = {**dict.fromkeys(self.unknown, 1.0), **reference}
        structure = Structure(self.subsystem, reference)
        state, laws = self._settle(structure)[0], structure.laws.matrix[0]
        present = (state != 0) | self.affine
        if np.isnan(state).any():
            return None
        try:
            return Recipe(
                self.subsystem, self.start, laws, present, state, reference, self._recipes
            )
        except TooLong:
            self._too_long = True
            return None

    def _settle(self, structure: Structure) -> np.ndarray:
        """The most populous equilibrium that is not unstable, by the general search."""
        spec, values = structure.spec, structure.values
        start = self._start(values, (structure.size,))
        laws = structure.laws.through(start)
        if self.affine:
            y, converged = refine(spec, start, values, laws)
            y[~converged | (linearise(spec, y, values, laws).unstable > 0)] = np.nan
            return y
        found = find_equilibria(structure, laws, starts=12)
        usable = (found.states >= 0).all(1) & (found.linear.unstable == 0) & (found.dimension == 0)
        owner, states = found.owner[usable], found.states[usable]
        order = np.lexsort((-states.sum(1), -(states > 0).sum(1), owner))
        sets, best = np.unique(owner[order], return_index=True)
        y = np.full(start.shape, np.nan)
        y[sets] = states[order[best]]
        return y


def pieces(rows: np.ndarray, size: int = 2**15) -> Iterator[Any]:
    """Ascending ``rows`` in pieces that fit the processor's cache; slices where possible."""
    for first in range(0, len(rows), size):
        piece = rows[first : first + size]
        yield slice(piece[0], piece[-1] + 1) if piece[-1] - piece[0] < len(piece) else piece


@per_spec
def _cache(spec: Spec) -> dict[Any, DiseaseFree]:
    return {}


def disease_free(structure: Structure) -> DiseaseFree:
    """The model's disease-free subsystem, with the terms that its parameters switch on."""
    spec = structure.spec
    if not spec.infected:
        likely = likely_infected(spec)
        raise AnalysisError(
            "The model does not say which states are infected. Declare them, as in "
            f"infected={json.dumps(likely or ['E', 'I'], ensure_ascii=False)}"
            + (", which is what its equations suggest." if likely else ".")
        )
    infected, start = structure.carriers, structure.uninfected
    key = (infected.tobytes(), *start)
    if key not in _cache(spec):
        _cache(spec)[key] = DiseaseFree(spec, infected, start)
    return _cache(spec)[key]
