"""The next-generation matrix as expressions, and R0 from it for any number of parameter sets."""

from __future__ import annotations

from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fastepi._text import listed
from fastepi.algebra.batch import Values, scope_at, take
from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.elimination import Matrix, TooLong, solve_exprs, submatrix
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ONE, ZERO, Expr, symbol, symbol_names, total
from fastepi.algebra.sparse import Pattern, reach
from fastepi.analysis.core.slopes import gradients
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.equilibria.disease_free import DiseaseFree, Outcome, disease_free, pieces
from fastepi.analysis.reproduction import splitting
from fastepi.analysis.reproduction.periodic import PeriodicInfection
from fastepi.analysis.reproduction.perturbation import leading_vectors, rest_slopes
from fastepi.analysis.reproduction.radius import Block, perron_roots, radius_parts, sparse_radius
from fastepi.analysis.reproduction.terms import add_up
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec, per_spec
from fastepi.model.structure import Structure, generic

_NUMBERS_AT_ONCE = 2**21
# With more states in which infections start, F V^-1 has too many entries to write out.
_MOST_ENTRY_STATES = 100
# R0 does not depend on a population's size if another size changes it by less than this share,
# which is above the error of R0 on an orbit.
_SAME_R0 = 1e-7


class Generation:
    """``F`` and ``V``, over the parameters and the uninfected states' disease-free values."""

    def __init__(self, spec: Spec, system: DiseaseFree, new: splitting.Terms) -> None:
        self.system, self.new, self.infected = system, new, system.infected
        gains = [add_up(new[name]) for name in self.infected]
        self.F, self.V = (
            submatrix(sparse_jacobian(rates, self.infected), range(len(rates)), self.infected)
            for rates in (gains, splitting.transitions(spec, self.infected, new))
        )
        pulses = [self._pulse(dict(jump.changes)) for jump in spec.jumps]
        # States that never transmit do not matter, and may have no exit.
        moves = Pattern(self.V, *pulses)
        transmits = np.isin(np.arange(moves.size), [*chain(*self.F)])
        kept = np.flatnonzero(reach(moves.dense(moves.rows >= 0).T, transmits)).tolist()
        self._f, self._v = submatrix(self.F, kept), submatrix(self.V, kept)
        rates = [entry for row in self._f + self._v for entry in row.values()]
        self.periodic = None
        if pulses or "t" in symbol_names([*rates, *system.subsystem.rhs, *system.imports.roots]):
            kept = kept or [0]
            f, v, *pulses = (submatrix(matrix, kept) for matrix in (self.F, self.V, *pulses))
            self.periodic = PeriodicInfection(spec, system, f, v, pulses)

    def _pulse(self, changes: dict[str, Expr]) -> Matrix:
        """The factor by which a jump multiplies the infected when they are rare."""
        after = [changes.get(name, symbol(name)) for name in self.infected]
        return submatrix(sparse_jacobian(after, self.infected), range(len(after)), self.infected)

    @cached_property
    def _written_out(self) -> tuple[Expr, list[Block], list[Expr]] | None:
        """R0 of the parts of ``F V^-1`` that have a formula, its other blocks, and V's pivots."""
        entered = [i for i, row in enumerate(self._f) if row]
        if len(entered) > _MOST_ENTRY_STATES:
            return None
        try:
            stays, pivots = solve_exprs(self._v, [{j: ONE} for j in entered])
        except TooLong:
            return None
        matrix = [
            [
                total(f * stay[j] for j, f in self._f[i].items() if stay[j] is not ZERO)
                for stay in stays
            ]
            for i in entered
        ]
        return *radius_parts(matrix), pivots

    @property
    def formula(self) -> Expr | None:
        """R0 as one expression, if it has one."""
        parts = None if self.periodic else self._written_out
        return parts[0] if parts and not parts[1] else None

    @cached_property
    def _pattern(self) -> Pattern:
        return Pattern(self._f, self._v)

    @cached_property
    def _evaluator(self) -> tuple[Evaluator, list[int]]:
        """Groups: what must not be negative; then the parts of `_written_out`, or else F and V."""
        signs = [entry for row in self._f for entry in row.values()]
        signs += [  # a new infection that is subtracted from its own equation leaves round-off
            NEGLIGIBLE * self._f[i].get(j, ZERO) - v
            for i, row in enumerate(self._v)
            for j, v in row.items()
            if i != j
        ]
        if self._written_out:
            closed, blocks, pivots = self._written_out
            groups = [signs, pivots, [closed], *([*chain(*block)] for block in blocks)]
        else:
            groups = [signs, self._pattern.entries(self._f), self._pattern.entries(self._v)]
        return Evaluator([*chain(*groups)]), np.cumsum([len(group) for group in groups]).tolist()

    def scope(self, values: Values, uninfected: np.ndarray) -> dict[str, Any]:
        """The values with the disease-free states among them."""
        return scope_at(self.system.subsystem.states, uninfected, values)

    def evaluate(self, values: Values, n: int) -> tuple[np.ndarray, np.ndarray]:
        """R0 and an `Outcome` for each set. Where it is infeasible, the formula carries on."""
        measure = self.periodic.evaluate if self.periodic else self._at_rest
        numbers, outcome, conserves = measure(values, n)
        if conserves and (unknown := self.system.unknown):
            sizes = generic(len(unknown), 2, 5)
            others = measure({**values, **dict(zip(unknown, sizes, strict=True))}, n)[0]
            unsized = ~np.isclose(numbers, others, rtol=_SAME_R0, atol=0) & ~np.isnan(numbers)
            numbers[unsized], outcome[unsized] = np.nan, Outcome.UNSIZED
        outcome[(outcome == Outcome.FOUND) & np.isnan(numbers)] = Outcome.UNDEFINED
        return numbers, outcome

    def elasticities(self, values: Values, names: list[str], r0: float) -> np.ndarray:
        """The derivatives of log R0 by the logarithms of ``names``, or NaN, for one set.

        If ``F x = R0 V x`` and ``y F = R0 y V``, then ``dR0 = y (dF - R0 dV) x / (y V x)``.
        """
        if self.periodic:
            return self.periodic.elasticities(values, names, r0)
        pattern, state = self._pattern, self.system.solve(values, 1)[0][0]
        roots, scope = (
            pattern.entries(self._f) + pattern.entries(self._v),
            self.scope(values, state),
        )
        f, v = pattern.dense(Evaluator(roots)(scope).reshape(2, -1))
        entered = f.any(1)
        try:
            stays = np.linalg.inv(v)
        except np.linalg.LinAlgError:
            return np.full(len(names), np.nan)
        caused = f[entered] @ stays
        left, right = leading_vectors(caused[:, entered])
        weights = (left @ caused / r0)[pattern.rows] * (stays[:, entered] @ right)[pattern.columns]
        both = [*names, *self.system.subsystem.states]
        direct, by_state = np.split(
            gradients(roots, both, scope, np.append(weights / r0, -weights)), [len(names)]
        )
        moves = rest_slopes(self.system, state, values, names)
        return direct * [values[name] for name in names] + moves @ by_state

    def _at_rest(self, values: Values, n: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """R0 at the disease-free states, each `Outcome`, and whether the start counted."""
        uninfected, outcome, conserves = self.system.solve(values, n)
        numbers, width = np.empty(n), self._evaluator[1][-1]
        for rows in pieces(np.arange(n), min(2**15, 1 + _NUMBERS_AT_ONCE // width)):
            scope, status = self.scope(take(values, rows), uninfected[rows]), outcome[rows]
            number, valid = self._constant_r0(scope, len(status))
            number[(status == Outcome.NONE) | (status == Outcome.IMPORTED)] = np.nan
            status[(status == Outcome.FOUND) & ~valid] = Outcome.NO_SPLITTING
            numbers[rows] = number
        return numbers, outcome, conserves

    def _constant_r0(self, scope: Values, n: int) -> tuple[np.ndarray, np.ndarray]:
        evaluator, ends = self._evaluator
        signs, *groups = np.split(evaluator(scope, (n,)).T, ends[:-1])
        if self._written_out:
            pivots, (number,), *blocks = groups
            decays = np.asarray(~(pivots < 0).any(0))
            for block in blocks:
                size = round(len(block) ** 0.5)
                number = np.maximum(number, perron_roots(block.reshape(size, size, n)))
        else:
            number, decays = sparse_radius(self._pattern, groups[0].T, groups[1].T)
        return np.where(decays, number, np.nan), np.asarray(decays & ~(signs < 0).any(0))


@per_spec
def _cache(spec: Spec) -> dict[Any, Generation]:
    return {}


def generation_of(spec: Spec, values: Values, new_infections: Any = None) -> Generation:
    """The model's next-generation matrices, or an error that says why it has none."""
    # A counter that is declared infected keeps its row of F and V, though it cannot change R0.
    rest = Structure(spec, values).counters.other_than(spec.infected).rest
    structure = Structure(Structure(rest, values).active, values)
    spec, system = structure.spec, disease_free(structure)
    if new_infections is not None:
        chosen = splitting.chosen_terms(spec, system.infected, new_infections)
        return Generation(spec, system, chosen)
    if system not in _cache(spec):
        new = splitting.new_infections(spec, system.infected)
        if not any(new.values()):
            raise AnalysisError(
                f"No term in the equations of {listed(system.infected)} looks like a new "
                f'infection. Name them: new_infections={{"{system.infected[0]}": "beta*S*I"}}.'
            )
        _cache(spec)[system] = Generation(spec, system, new)
    return _cache(spec)[system]
