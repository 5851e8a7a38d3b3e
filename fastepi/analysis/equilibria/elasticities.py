"""How an equilibrium moves with the parameters, exactly, by the implicit function theorem.

With ``f(y, p) = 0`` and the laws ``L y = totals``, the move solves ``J dy = -df`` together with the
laws' own derivatives. A parameter that breaks a law has no such move, and gets NaN.
"""

from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np

from fastepi._entries import columns_by_name
from fastepi.algebra.batch import Values, scope_at
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ZERO, symbol, symbol_names, walk
from fastepi.algebra.sides import gap_of
from fastepi.analysis.core.slopes import gradients, slopes
from fastepi.analysis.core.tolerances import NEGLIGIBLE, SAME_ROOT
from fastepi.model.spec import Spec, field_of
from fastepi.model.structure import Structure, generic, size_parameter

Elasticities = Mapping[str, dict[str, float]]

_DECIMALS = 10  # those that round-off leaves, so that an exact 0 or 1 shows as one
_MOST_SHOWN = 16


def elasticities_at(spec: Spec, values: Values, y: np.ndarray, is_simple: bool) -> Elasticities:
    """By state or total, then by parameter. ``y`` has no counters, and is a root of the equations.

    Unless that root ``is_simple``, isolated and with no zero eigenvalue, all are NaN.
    """
    structure, names = Structure(spec, values).without_counters.autonomous(), list(values)
    states = structure.spec.states
    with np.errstate(all="ignore"):
        moves = _moves(structure, y, names) if is_simple else np.full((len(names), len(y)), np.nan)
    counters: dict[str, list[int]] = {x: [] for x in (*spec.states, *columns_by_name(spec.states))}
    columns = counters | columns_by_name(states) | {state: [i] for i, state in enumerate(states)}
    return _ByState(names, columns, moves, y)


class _ByState(Mapping[str, dict[str, float]]):
    """Makes each state's dict when it is asked for; a large model has millions of entries."""

    def __init__(
        self, names: list[str], columns: dict[str, list[int]], moves: np.ndarray, y: np.ndarray
    ) -> None:
        self._names, self._columns, self._moves, self._y = names, columns, moves, y

    def __getitem__(self, state: str) -> dict[str, float]:
        own = self._columns[state]
        shares = self._moves[:, own].sum(1) / (self._y[own].sum() or np.nan)
        return dict(zip(self._names, (shares.round(_DECIMALS) + 0.0).tolist(), strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __repr__(self) -> str:
        return repr(dict(self))


def _moves(structure: Structure, y: np.ndarray, names: list[str]) -> np.ndarray:
    """The derivatives ``(names, states)`` of ``y`` by the parameters' logarithms."""
    spec, values = structure.spec, structure.values
    field, scope = field_of(spec), scope_at(spec.states, y, values)
    jacobian, pushes = field.jacobian(y, values), slopes(spec.rhs, names, scope)
    laws, shifts = _laws(structure, y, names)
    bordered = np.block([[jacobian, laws.T], [laws, np.zeros((len(laws),) * 2)]])
    try:
        solved = np.linalg.solve(bordered, np.hstack([-pushes, shifts]).T).T
    except np.linalg.LinAlgError:
        return np.full(pushes.shape, np.nan)
    moves, unbalanced = np.split(solved, [len(y)], axis=1)
    sizes = np.abs(moves) @ np.abs(jacobian.T) + np.abs(pushes) + field.sizes(y, values)
    breaks = np.abs(unbalanced @ laws @ laws.T) > SAME_ROOT * sizes @ np.abs(laws.T)
    kinked = _on_kinks(spec, scope)
    if not kinked.isdisjoint(spec.states):
        kinked = set(names)
    moves[breaks.any(1) | np.isin(names, list(kinked))] = np.nan
    return moves


def _laws(structure: Structure, y: np.ndarray, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The laws' weights, and by how much ``(names, laws)`` a move must change each sum."""
    spec, values = structure.spec, structure.values
    scope = scope_at(spec.states, y, values)
    bounds = [bound.excess for bound in spec.region if bound.equality]
    rows, shifts = np.zeros((0, len(y))), np.zeros((len(names), 0))
    for bound in bounds:
        more = np.vstack([rows, gradients([bound], spec.states, scope).T])
        if np.linalg.matrix_rank(more) > len(rows):
            rows, shifts = more, np.hstack([shifts, -slopes([bound], names, scope)])
    conserved = structure.laws.matrix[0, np.isnan(structure.laws.totals[0])]
    if not len(conserved):
        return rows, shifts
    changes = _weight_slopes(structure, y, names, conserved)
    if set(spec.initial) == set(spec.states):
        start = [spec.initial[state] for state in spec.states]
        own = slopes(start, names, values) @ conserved.T + changes @ (Evaluator(start)(values) - y)
    else:
        sizes = [size_parameter(spec, compress(spec.states, row), True) for row in conserved]
        own = slopes([symbol(name) if name else ZERO for name in sizes], names, values)
        own[changes.any(2)] = np.nan
    return np.vstack([rows, conserved]), np.hstack([shifts, own])


def _weight_slopes(
    structure: Structure, y: np.ndarray, names: list[str], laws: np.ndarray
) -> np.ndarray:
    """How the weights ``(names, laws, states)`` change, from ``dL f + L df = 0`` at any state."""
    spec, values = structure.spec, structure.values
    count, scale = len(y) + 2, np.where(y == 0, np.abs(y).max(), y)

    def lost(point: np.ndarray) -> np.ndarray:
        pushes = slopes(spec.rhs, names, scope_at(spec.states, point, values))
        total, size = pushes @ laws.T, np.abs(pushes) @ np.abs(laws.T)
        return np.where(np.abs(total) > NEGLIGIBLE * size, total, 0.0).ravel()

    changes = np.zeros((len(names) * len(laws), len(y)))
    if len(moving := np.flatnonzero(lost(scale * generic(len(y), 0.5, 2)))):
        points = scale * np.random.default_rng(0).uniform(0.5, 2, (count, len(y)))
        losses = np.array([lost(point)[moving] for point in points])
        rates = field_of(spec).rates(points, values)
        weights = np.linalg.lstsq(rates, -losses, NEGLIGIBLE)[0]
        fits = np.abs(rates @ weights + losses).max(0) <= SAME_ROOT * np.abs(losses).max(0)
        changes[moving] = np.where(fits, weights, np.nan).T
    return changes.reshape(len(names), len(laws), len(y))


def _on_kinks(spec: Spec, scope: Values) -> set[str]:
    """The names in any comparison, step or corner that the equilibrium lies exactly on."""
    gaps = [gap for gap in map(gap_of, walk(spec.rhs)) if gap is not None]
    return symbol_names(compress(gaps, Evaluator(gaps)(scope) == 0)) if gaps else set()


def elasticities_text(elasticities: Mapping[str, float]) -> str:
    """The largest that are not zero, as ``beta +1, gamma -0.5``."""
    ranked = sorted(
        (item for item in elasticities.items() if abs(item[1]) > 0), key=lambda item: -abs(item[1])
    )
    return ", ".join(f"{name} {value:+.4g}" for name, value in ranked[:_MOST_SHOWN])
