"""The effective reproduction number along a run.

New infections and net removals are written as ``F x`` and ``V x``, where ``x`` is the infected
states and the matrices hold rates per head. With nobody infected they are the matrices of R0.
Jacobians at the present state would not do: with the infected set to zero, a population
``S + I + R`` would lose them, and with the infected left in, ``R_t`` would not be 1 at rest.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from fastepi._text import brief
from fastepi.algebra.batch import Values, take
from fastepi.algebra.calculus import derivative
from fastepi.algebra.elimination import Matrix, submatrix
from fastepi.algebra.evaluate import Evaluator, evaluate
from fastepi.algebra.graph import (
    ONE,
    ZERO,
    Expr,
    apply,
    select,
    substitute,
    symbol,
    symbol_names,
    total,
)
from fastepi.algebra.sparse import Pattern, reach
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.equilibria.disease_free import disease_free, pieces
from fastepi.analysis.reproduction import splitting
from fastepi.analysis.reproduction.radius import perron_roots
from fastepi.analysis.reproduction.terms import Splitter, Term, add_up, summands
from fastepi.errors import AnalysisError, InputError
from fastepi.model.spec import Spec, typical
from fastepi.model.structure import Structure, generic
from fastepi.solving.solution import Solution, solved_spec, values_along

_NUMBERS_AT_ONCE = 2**21
# A rate whose slope has changed by less than this share is linear so far. Dividing it by the
# infected would only magnify its round-off, as in 1 - exp(-I) for a tiny I.
_STILL_LINEAR = 1e-7

_Rates = list[tuple[str, Expr]]


def rt(solution: Solution, *, new_infections: Mapping[str, Any] | None = None) -> np.ndarray:
    """The effective reproduction number at each time of each run.

    It is the spectral radius of ``F V^-1``, as R0 is, but with the rates per infected person that
    hold at that moment: the cases that one case would cause if nothing changed any more. So it is
    ``beta*S/(gamma*N)`` in the SIR model, and 1 at an endemic equilibrium. Schedules, forcing and
    triggers count with their present values. Imported cases and jumps to come do not count.

    Parameters
    ----------
    solution : Solution
        Runs with ``t_eval``, of a model that names its infected states.
    new_infections : mapping, optional
        As for `r0`.

    Returns
    -------
    ndarray, shape (n, times)
        NaN where a run has ended, and with one warning where the matrices have the wrong signs.

    Examples
    --------
    >>> import fastepi as fe
    >>> sir = fe.Model.from_equations(
    ...     {"S": "-beta*S*I", "I": "beta*S*I - I/10"}, parameters={"beta": 0.3}, infected=["I"]
    ... )
    >>> fe.rt(fe.solve(sir, (0, 100), [0.99, 0.01], t_eval=[0, 100])).round(2)
    array([[2.97, 0.18]])
    """
    if not isinstance(solution, Solution):
        raise InputError(f"rt takes the result of fastepi.solve, not {brief(solution)}.")
    if solution.y is None:
        raise InputError("no time series was kept: pass t_eval to solve.")
    return EffectiveNumber(solution, new_infections).along(np.arange(len(solution)))


class EffectiveNumber:
    """`rt` of any of a solution's runs."""

    def __init__(self, solution: Solution, new_infections: Any = None) -> None:
        self._solution, spec = solution, solved_spec(solution)
        spec = replace(spec, triggers=(), jumps=(), written=())
        values = _reference(solution, spec)
        spec = Structure(spec, values).counters.other_than(spec.infected).rest
        infected = disease_free(Structure(spec, values)).infected
        if new_infections is not None:
            new = splitting.chosen_terms(spec, infected, new_infections)
        elif not any((new := splitting.new_infections(spec, infected)).values()):
            raise AnalysisError(
                "No term of the equations looks like a new infection. Name them, as in "
                f'rt(solution, new_infections={{"{infected[0]}": "beta*S*I"}}).'
            )
        f, v = _PerHead(spec, infected, values).matrices(new)
        # States that never transmit do not matter, and may have no exit.
        moves, transmits = Pattern(v), np.isin(np.arange(len(v)), [*chain(*f)])
        kept = np.flatnonzero(reach(moves.dense(moves.rows >= 0).T, transmits)).tolist()
        f, v = (submatrix(f, kept), submatrix(v, kept)) if kept else ([{}], [{0: ONE}])
        self._pattern = Pattern(f, v)
        self._entered = [i for i, row in enumerate(f) if row] or [0]
        self._roots = self._pattern.entries(f) + self._pattern.entries(v)

    def along(self, runs: np.ndarray, at_end: bool = False) -> np.ndarray:
        """Its values ``(runs, times)``; with ``at_end`` the one time is each run's last."""
        values, is_live = values_along(self._solution, symbol_names(self._roots), runs, at_end)
        for name in [name for name, x in values.items() if np.ndim(x)]:
            values[name] = np.broadcast_to(values[name], is_live.shape)[is_live]
        evaluator, radii = Evaluator(self._roots), np.empty(np.count_nonzero(is_live))
        for rows in pieces(np.arange(len(radii)), 1 + _NUMBERS_AT_ONCE // self._pattern.size**2):
            entries = evaluator(take(values, rows), radii[rows].shape)
            radii[rows] = self._radii(*np.split(entries, 2, axis=1))
        if missing := np.count_nonzero(np.isnan(radii)):
            warnings.warn(
                f"The effective reproduction number is NaN at {missing:,} of {len(radii):,} "
                "points: there the new infections are negative or not defined, or the other terms "
                "are not a net removal of the infected. See new_infections.",
                RuntimeWarning,
                stacklevel=3,
            )
        numbers = np.full(is_live.shape, np.nan)
        numbers[is_live] = radii
        return numbers

    def _radii(self, f: np.ndarray, v: np.ndarray) -> np.ndarray:
        pattern, entered, numbers = self._pattern, self._entered, np.full(len(f), np.nan)
        round_off = NEGLIGIBLE * (np.abs(f) + np.abs(v)).max(1, keepdims=True)
        is_move = pattern.rows != pattern.columns
        has_signs = (f >= -round_off).all(1) & (v[:, is_move] <= round_off).all(1)
        rows = np.flatnonzero(has_signs & np.isfinite(round_off[:, 0]))
        rows = rows[np.linalg.slogdet(pattern.dense(v[rows]))[0] > 0]
        stays = np.linalg.inv(pattern.dense(v[rows]))
        caused = pattern.dense(f[rows].clip(0))[:, entered] @ stays[:, :, entered]
        # V is an M-matrix, as it must be, if the time spent infected is positive from any state.
        if (decays := (stays.sum(1) > 0).all(1)).any():
            numbers[rows[decays]] = perron_roots(caused[decays].T)
        return numbers


def _reference(solution: Solution, spec: Spec) -> dict[str, float]:
    """One parameter set that switches on every term that some run uses at some time."""
    values, _ = values_along(solution, spec.parameters, slice(None), solution.y is None)
    used = {
        name: np.append(np.nan_to_num(x), 0.0) if np.ndim(x) else x for name, x in values.items()
    }
    return typical(spec, used)


class _PerHead:
    """Writes each term as rates per head of the infected states that it is in proportion to."""

    def __init__(self, spec: Spec, infected: Sequence[str], values: Values) -> None:
        self._spec, self._infected = spec, infected
        self._nobody = dict.fromkeys(infected, 0.0)
        others = dict(zip(spec.states, generic(len(spec.states)), strict=True))
        self._disease_free = {**values, **others, **self._nobody, "t": 0.0}

    def matrices(self, new: splitting.Terms) -> tuple[Matrix, Matrix]:
        splitter, names = Splitter(self._spec, self._infected), self._infected
        removals = [splitter.terms(x) for x in splitting.transitions(self._spec, names, new)]
        losers = {
            term.shape: name
            for name, terms in zip(names, removals, strict=True)
            for term in terms
            if term.weight > 0
        }

        def infections(term: Term, peers: list[Term]) -> _Rates:
            # In beta*I - beta*E*I, the second term discounts the first, so it goes with I too.
            whole = [x for x in peers if x.weight > 0 > term.weight and x.shape <= term.shape]
            return self._rates(term, symbol_names(chain(*(x.factors for x in whole))))

        def removal(term: Term, name: str) -> _Rates:
            # Reinfection at the rate beta*E*I moves those in E, whoever causes it.
            rates = self._rates(term, [name if term.weight > 0 else losers.get(term.shape, "")])
            return rates or [(name, term.size / symbol(name))] * (term.weight > 0)

        return (
            [self._row([infections(x, new[name]) for x in new[name]]) for name in names],
            [
                self._row([removal(x, name) for x in terms])
                for name, terms in zip(names, removals, strict=True)
            ],
        )

    def _row(self, terms: list[_Rates]) -> dict[int, Expr]:
        row: dict[int, Expr] = {}
        for name, rate in chain(*terms):
            column = self._infected.index(name)
            row[column] = row.get(column, ZERO) + rate
        return row

    def _rates(self, term: Term, preferred: Collection[str] = ()) -> _Rates:
        """One factor is shared out among the infected, and the others keep their present value."""
        factors = [x for x in term.factors if symbol_names([x]) & self._nobody.keys()]
        vanishing = [x for x in factors if evaluate(x, self._disease_free) == 0]
        # Without one, a force of infection may still have a part that is not imported.
        forces = [x for x in factors if x.op == "add"]
        if not (choices := vanishing or forces):
            return []
        factor = max(
            choices, key=lambda x: (x.value in preferred, not x.args, x.op in ("add", "sub"))
        )
        place = term.factors.index(factor)
        rest = replace(term, factors=term.factors[:place] + term.factors[place + 1 :])
        if not factor.args:
            rates = [(factor.value, ONE)]
        elif (parts := self._parts(factor, bool(vanishing))) is None:
            rates = self._nonlinear(factor)
        else:
            rates = [rate for part in parts for rate in self._rates(part, preferred)]
        return [(name, rate * add_up([rest])) for name, rate in rates]

    def _parts(self, factor: Expr, vanishes: bool) -> list[Term] | None:
        """The terms of a sum, unless they vanish only together, as those of ``1 - exp(-I)`` do."""
        parts = summands(factor)
        if len(parts) == 1 and factor in parts[0].factors:
            return None
        if vanishes and any(evaluate(x.size, self._disease_free) != 0 for x in parts):
            return None
        return parts

    def _nonlinear(self, rate: Expr) -> _Rates:
        """Shares in proportion to what each state gives when rare, or failing that to its size."""
        names = sorted(symbol_names([rate]) & self._nobody.keys())
        slopes = [derivative(rate, name) for name in names]
        first = substitute(slopes, self._nobody)
        linear, present = (
            total(slope * symbol(name) for name, slope in zip(names, own, strict=True))
            for own in (first, slopes)
        )
        is_linear = apply("le", abs(present - linear), _STILL_LINEAR * linear)
        bend = select(is_linear, 1.0, rate / linear)
        has_slope = apply("lt", ZERO, linear) * apply("lt", linear, np.inf)
        size = total(map(symbol, names))
        return [
            (name, select(has_slope, x * bend, select(apply("eq", size, ZERO), x, rate / size)))
            for name, x in zip(names, first, strict=True)
        ]
