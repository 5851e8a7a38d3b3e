"""R0 under periodic forcing: the number by which transmission must be divided to stop growth.

This is the spectral radius of the next-generation operator (Bacaër and Guernaoui; Wang and Zhao).
What a jump does to the infected counts among their transitions.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastepi.algebra.batch import Values, scope_at, take
from fastepi.algebra.elimination import Matrix
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, symbol, symbol_names, total
from fastepi.algebra.sparse import Pattern
from fastepi.analysis.core.tolerances import NEGLIGIBLE, SAME_ROOT
from fastepi.analysis.equilibria.disease_free import DiseaseFree, Outcome, pieces
from fastepi.analysis.reproduction.orbit import DiseaseFreeOrbit
from fastepi.analysis.reproduction.perturbation import leading_vectors, rest_slopes
from fastepi.analysis.reproduction.seasons import Forcing, Seasons, spanning_starts
from fastepi.model.spec import Spec
from fastepi.model.structure import Structure

_SCALE, _LOG_SIZE = "?scale", "?log size"
# The secant method stops at a step of this share; the multipliers are computed more finely.
_RTOL = 1e-9
# Transmission that this many times as much would not sustain has no closed loop, and R0 is 0.
_LARGEST_SCALE = 1e15
_SAMPLES, _NUMBERS_AT_ONCE = 64, 2**22
_TINY = 1e-300


class PeriodicInfection:
    """The linearised infection ``w' = (scale F(t) - V(t)) w``, followed over one period.

    ``pulses`` has the matrix by which each of the model's jumps multiplies ``w``.
    """

    def __init__(
        self, spec: Spec, rest: DiseaseFree, f: Matrix, v: Matrix, pulses: Sequence[Matrix]
    ) -> None:
        from fastepi.engine.system import System
        from fastepi.engine.transforms import with_states

        self._rest, self._pattern = rest, Pattern(f, v)
        entries = self._pattern.entries(f) + self._pattern.entries(v)
        self._matrices = Evaluator(entries)
        uninfected = [*rest.subsystem.rhs, *rest.imports.roots]
        self._forcing = Forcing(spec.states, entries + uninfected, spec.jumps, spec.period)
        moves = spec.jumps or "t" in symbol_names(uninfected)
        self.orbit = DiseaseFreeOrbit(spec, rest) if moves else None
        # Where they are at rest, the uninfected are parameters.
        self._hosts = self.orbit.system if self.orbit else System((), (), ())
        w = [symbol(f"?w{i}") for i in range(len(f))]
        rates = [symbol(_SCALE) * a - b for a, b in zip(_times(f, w), _times(v, w), strict=True)]
        # The size is carried as a logarithm: it may swing through hundreds of decades in a period.
        growth = total(rates) / (total(w) + _TINY)
        shares = {x.value: rate - growth * x for x, rate in zip(w, rates, strict=True)}
        jumps = []
        for jump, pulse in zip(self.orbit.jumps if self.orbit else (), pulses, strict=True):
            moved = [
                (x.value, new) for x, new in zip(w, _times(pulse, w), strict=True) if new is not x
            ]
            jumps += [replace(jump, changes=(*jump.changes, *moved))] * bool(jump.changes or moved)
        self._system = replace(
            with_states(self._hosts, shares | {_LOG_SIZE: growth}),
            relative=tuple(len(self._hosts.states) + i for i in range(len(w))),
            jumps=tuple(jumps),
        )

    def evaluate(self, values: Values, n: int) -> tuple[np.ndarray, np.ndarray, bool]:
        """R0 and an `Outcome` for each set, and whether the population's start counted."""
        numbers, conserves = np.full(n, np.nan), False
        outcome = np.full(n, Outcome.NO_PERIOD, np.uint8)
        width = max(_SAMPLES * len(self._pattern.rows), len(self._system.states) ** 2)
        sets = np.flatnonzero(self._forcing.has_period(values, n))
        for rows in pieces(sets, 1 + _NUMBERS_AT_ONCE // width):
            seasons, hosts, own, neutral = self._disease_free(
                take(values, rows), len(outcome[rows])
            )
            numbers[rows] = self._r0(seasons, hosts, own)
            outcome[rows], conserves = own, conserves or neutral
        return numbers, outcome, conserves

    def elasticities(self, values: Values, names: list[str], r0: float) -> np.ndarray:
        """The derivatives of log R0 by the logarithms of ``names``, or NaN, for one set.

        Each is the slope of the largest multiplier, over its slope by the scale of transmission.
        """
        seasons, (hosts,), _, conserves = self._disease_free(values, 1)
        rates = dict(zip(names, np.diag([values[name] for name in names]), strict=True))
        rates |= self._forcing.period_slopes(values, names)
        if not self.orbit:
            moves = rest_slopes(self._rest, self._rest.solve(values, 1)[0][0], values, names)
            rates |= zip(self._rest.subsystem.states, moves.T, strict=True)
        known = np.isfinite([*rates.values()]).all(0)
        rates = {name: np.where(known, rate, 0.0) for name, rate in rates.items()}
        moves = np.zeros((len(names), 0))
        if self.orbit:
            moves = self.orbit.slopes(seasons, hosts, names, rates, conserves)
            known &= np.isfinite(moves).all(1)
        # The scale is one more direction, the last.
        rates = {name: np.append(rate[known], 0.0) for name, rate in rates.items()}
        rates[_SCALE] = np.append(np.zeros(known.sum()), 1 / r0)
        moves = np.pad(moves[known], ((0, 1), (0, self._pattern.size + 1)))
        growth = self._growth_slopes(seasons.given({_SCALE: 1 / r0}), hosts, moves, rates)
        found = np.full(len(names), np.nan)
        found[known] = growth[:-1] / growth[-1]
        return found

    def _growth_slopes(
        self, seasons: Seasons, hosts: np.ndarray, moves: np.ndarray, rates: Values
    ) -> np.ndarray:
        """How the largest multiplier changes as the start and the parameters do, up to a factor."""
        y0, k = self._starts(hosts[None]), len(hosts)
        (end, *_), changes = seasons.displaced(self._system, y0, moves[:, None], rates)
        sizes = np.linalg.inv(y0[0, :, k:-1]) * np.exp(end[:, -1] - end[:, -1].max())
        left, right = leading_vectors(sizes @ end[:, k:-1])
        return left @ sizes @ (changes[..., k:-1] + end[:, k:-1] * changes[..., -1:]) @ right

    def _starts(self, hosts: np.ndarray) -> np.ndarray:
        """For each row of ``hosts``, a start for each vector of a basis, with a log size of 1."""
        (n, k), size = hosts.shape, self._pattern.size
        y0 = np.ones((n, size, k + size + 1))
        y0[..., :k], y0[..., k:-1] = hosts[:, None], spanning_starts(size)
        return y0

    def means(self, roots: Sequence[Expr], values: Values) -> np.ndarray:
        """The mean of each of ``roots`` over a period without infection, for one set."""
        from fastepi.engine.transforms import with_integrals

        seasons, hosts, _, _ = self._disease_free(values, 1)
        y0 = np.append(hosts, np.zeros(len(roots)))[None, None]
        end = seasons.after_period(with_integrals(self._hosts, roots), y0)
        return end[0, 0, hosts.size :] / seasons.period

    def counter_growth(self, whole: Structure) -> dict[str, float]:
        """Each counter's mean rate on the disease-free orbit; NaN if the next period's differs."""
        from fastepi.engine.transforms import with_states

        spec = whole.spec.substituted(dict.fromkeys(self._rest.infected, 0.0))
        names, rates = whole.counters.names, dict(zip(spec.states, spec.rhs, strict=True))
        system = with_states(self._hosts, {name: rates[name] for name in names})
        jumps = [
            replace(jump, changes=changes)
            for jump in spec.jumps
            if (changes := tuple(pair for pair in jump.changes if pair[0] in system.states))
        ]
        seasons, hosts, _, _ = self._disease_free(whole.values, 1)
        y0, times = np.append(hosts, np.zeros(len(names))), seasons.begin + np.array([1, 2])
        first, both = seasons.follow(replace(system, jumps=tuple(jumps)), y0[None, None], times)[
            0, 0
        ]
        gains = np.where(np.isclose(both, 2 * first, SAME_ROOT, 0), first, np.nan)[hosts.size :]
        return dict(zip(names, (gains / seasons.period).tolist(), strict=True))

    def period(self, values: Values) -> float:
        """The period of one set."""
        return float(self._forcing.seasons(values, 1).period[0])

    def _disease_free(self, values: Values, n: int) -> tuple[Seasons, np.ndarray, np.ndarray, bool]:
        seasons = self._forcing.seasons(values, n)
        if self.orbit:
            return seasons, *self.orbit.solve(seasons)
        y, outcome, conserves = self._rest.solve(values, n)
        at_rest = dict(zip(self._rest.subsystem.states, y.T, strict=True))
        return seasons.given(at_rest), y[:, :0], outcome, conserves

    def _r0(self, seasons: Seasons, hosts: np.ndarray, outcome: np.ndarray) -> np.ndarray:
        """R0 by the secant method on 1/R0. What is wrong with it goes into ``outcome``."""
        scale, signs_hold = self._first_guess(seasons, hosts, outcome)
        numbers = np.full(len(scale), np.nan)
        rows = np.flatnonzero(~np.isin(outcome, (Outcome.NONE, Outcome.IMPORTED)) & (scale > 0))
        old, new = np.zeros(len(rows)), scale[rows]
        old_growth = self._growth(seasons.take(rows), hosts[rows], old)
        signs_hold[rows[old_growth >= 0]] = False
        going = old_growth < 0
        for _ in range(60):
            rows, old, old_growth, new = rows[going], old[going], old_growth[going], new[going]
            if not len(rows):
                break
            growth = self._growth(seasons.take(rows), hosts[rows], new)
            with np.errstate(all="ignore"):
                slope = (growth - old_growth) / (new - old)
                # Growth rises with transmission, so any other slope is noise, or says nothing.
                rises = (slope > 0) & np.isfinite(slope)
                better = new - np.where(rises, growth / slope, np.sign(growth) * np.inf)
            better = np.clip(np.where(growth == 0, new, better), new / 4, new * 4)
            done = np.abs(better - new) <= _RTOL * new
            sterile = (growth < 0) & (new > _LARGEST_SCALE * scale[rows].clip(max=1))
            numbers[rows[done]], numbers[rows[sterile]] = 1 / better[done], 0
            going = ~done & ~sterile & np.isfinite(better)
            old, old_growth, new = new, growth, better
        outcome[(outcome == Outcome.FOUND) & ~signs_hold] = Outcome.NO_SPLITTING
        return numbers

    def _first_guess(
        self, seasons: Seasons, hosts: np.ndarray, outcome: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """1/R0 of the averaged model, or else 1; and whether no new infection is negative."""
        times = seasons.begin + np.arange(1, _SAMPLES + 1) / _SAMPLES
        path = seasons.follow(self._hosts, hosts[:, None], times)[:, 0].swapaxes(0, 1)
        values = {**seasons.values, "t": times[:, None] * seasons.period}
        if self.orbit:
            self.orbit.judge(path, values, outcome)
        samples = self._matrices(scope_at(self._hosts.states, path, values), path.shape[:2])
        f, v = np.split(samples, 2, axis=-1)
        signs_hold = ~(f < -NEGLIGIBLE * np.abs(f).max(axis=(0, 2), keepdims=True)).any(axis=(0, 2))
        f, v = self._pattern.dense(f.mean(0)), self._pattern.dense(v.mean(0))
        finite = np.isfinite(f + v).all(axis=(1, 2))
        usable, averaged = finite.copy(), np.where(finite, 1.0, np.nan)
        usable[finite] = np.linalg.eigvals(v[finite]).real.min(1) > 0
        averaged[usable] = np.abs(np.linalg.eigvals(np.linalg.solve(v[usable], f[usable]))).max(1)
        return 1 / np.where(averaged == 0, 1.0, averaged), signs_hold

    def _growth(self, seasons: Seasons, hosts: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The logarithm of the largest Floquet multiplier; NaN if the integration fails."""
        (n, k), basis = hosts.shape, spanning_starts(self._pattern.size)
        ends = seasons.given({_SCALE: scale}).after_period(self._system, self._starts(hosts))
        growth, ended = np.full(n, np.nan), np.isfinite(ends).all(axis=(1, 2))
        w, logs = ends[ended, :, k:-1], ends[ended, :, -1:] - 1
        largest = logs.max(1, keepdims=True)
        monodromy = np.linalg.solve(basis, w * np.exp(logs - largest))
        with np.errstate(divide="ignore"):
            growth[ended] = largest[:, 0, 0] + np.log(np.abs(np.linalg.eigvals(monodromy)).max(1))
        return growth


def _times(matrix: Matrix, vector: Sequence[Expr]) -> list[Expr]:
    return [total(row[j] * vector[j] for j in sorted(row)) for row in matrix]
