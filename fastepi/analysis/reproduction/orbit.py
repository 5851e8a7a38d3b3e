"""The periodic disease-free orbit, as under seasonal births or pulse vaccination.

It is the fixed point of the map over one period, found by Newton's method (shooting). So a
population that takes a lifetime to settle costs no more than one that takes a week.
"""

from dataclasses import replace

import numpy as np

from fastepi.algebra.batch import Values, take
from fastepi.algebra.calculus import is_linear, tangents
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.field import Functions
from fastepi.algebra.graph import substitute, symbol
from fastepi.analysis.core.slopes import slopes as slopes_of
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.equilibria.disease_free import DiseaseFree, Outcome
from fastepi.analysis.reproduction.seasons import Seasons, spanning_starts
from fastepi.model.spec import Spec
from fastepi.model.structure import generic

# A multiplier this close to 1 is 1, given the integrator's error. It belongs to a conserved size.
_NEUTRAL = 1e-8
# The least unit of a state, as a share of the largest: an empty one has no size of its own.
_SMALLEST_UNIT = 1e-6
# Periods that a nonlinear population is left to itself before each attempt, and Newton's steps.
_WAITS, _NEWTON_STEPS = (1, 16, 256), 12
_PHASES = (np.arange(8) + 0.5) / 8


class DiseaseFreeOrbit:
    """The uninfected states of a model that is forced, or jumps, even when nobody is infected."""

    def __init__(self, spec: Spec, rest: DiseaseFree) -> None:
        from fastepi.engine.system import System
        from fastepi.engine.transforms import tangent_equations, with_states

        self._rest, states = rest, rest.subsystem.states
        nobody, jumps, arrivals = dict.fromkeys(rest.infected, 0.0), [], []
        for jump in spec.jumps:
            changes = {name: substitute([new], nobody)[0] for name, new in jump.changes}
            arrivals += [changes.pop(name) for name in rest.infected if name in changes]
            jumps.append(replace(jump, changes=tuple(changes.items())))
        self._arrivals = Functions(arrivals, states)
        self.jumps = tuple(jumps)  # one for each of the model's, though it may change nothing
        jumps = [jump for jump in jumps if jump.changes]
        self.system = System(states, (), rest.subsystem.rhs, jumps=tuple(jumps))
        self._affine = rest.affine and is_linear([x for j in jumps for _, x in j.changes], states)
        rates = tangent_equations(self.system, "?")
        along = dict(zip(states, map(symbol, rates), strict=True))
        for i, jump in enumerate(jumps):
            moved = [(along[name].value, tangents([new], along)[0]) for name, new in jump.changes]
            jumps[i] = replace(jump, changes=(*jump.changes, *moved))
        self._with_tangent = replace(with_states(self.system, rates), jumps=tuple(jumps))

    def solve(self, seasons: Seasons) -> tuple[np.ndarray, np.ndarray, bool]:
        """As `DiseaseFree.solve`, with the states at the time ``seasons.begin``."""
        n, rest = len(seasons.period), self._rest
        values = {**dict.fromkeys(rest.unknown, 1.0), **seasons.values}
        y, time = self._guess(values, seasons.period), 0.0
        states, rows = np.full(y.shape, np.nan), np.arange(n if y.size else 0)
        conserves = False
        for wait in (0,) if self._affine else _WAITS:
            some, end = seasons.take(rows), seasons.begin + wait
            y, time = some.follow(self.system, y[:, None], np.array([end]), time)[:, 0, 0], end
            states[rows], neutral = self._shoot(some, y[: len(rows)])
            left = np.isnan(states[rows]).any(1)
            rows, y, conserves = rows[left], y[: len(left)][left], conserves or neutral
        outcome = np.where(np.isnan(states).any(1), Outcome.NONE, Outcome.FOUND).astype(np.uint8)
        return states, outcome, conserves

    def slopes(
        self, seasons: Seasons, y: np.ndarray, names: list[str], rates: Values, conserves: bool
    ) -> np.ndarray:
        """How the orbit through ``y`` moves at ``rates``, ``(names, states)``, or NaN."""
        size, moves = len(y), np.zeros((len(names), len(y)))
        if not size or (conserves and not self._affine):
            return moves + np.nan
        units = np.maximum(np.abs(y), _SMALLEST_UNIT * (np.abs(y).max() or 1))
        still = {name: np.zeros(size) for name in rates}
        by_start = (
            seasons.displaced(self.system, y, np.diag(units)[:, None], still)[1][:, 0] / units
        )
        if not np.isfinite(by_start).all():
            return moves + np.nan
        points = y[None]
        if conserves:  # what is conserved follows the start
            values = {**dict.fromkeys(self._rest.unknown, 1.0), **seasons.values}
            start, v0 = (
                Evaluator(self._rest.start)(values),
                slopes_of(self._rest.start, names, values),
            )
            begun, moved = seasons.displaced(self.system, start, v0[:, None], rates, to_begin=True)
            points, moves = np.stack([y, begun[0, 0]]), moved[:, 0] / units
        pushes = seasons.displaced(self.system, points, 0 * moves[:, None], rates)[1] / units
        gaps = pushes[:, 0] + moves @ by_start - moves
        moves = moves + _newton_step(by_start.T[None], gaps)[0]
        # A parameter that changes what is conserved pushes it, here or where the orbit began.
        leaks = pushes @ _conserved(np.eye(size) - by_start.T[None])[0]
        return np.where((np.abs(leaks) < _NEUTRAL).all((1, 2))[:, None], moves * units, np.nan)

    def judge(self, path: np.ndarray, values: Values, outcome: np.ndarray) -> None:
        """Put into ``outcome`` what is wrong with ``path``, which is ``(times, sets, states)``."""
        found, size = outcome == Outcome.FOUND, np.abs(path).max(axis=(0, 2), initial=0)
        outcome[found & (path.min(axis=(0, 2), initial=0) < -NEGLIGIBLE * size)] = Outcome.NEGATIVE
        # A jump may draw on any uninfected state, even one that is empty on this orbit.
        anyone = np.broadcast_to(generic(path.shape[-1]), path.shape)
        for arrivals in (self._rest.imports(path, values), self._arrivals(anyone, values)):
            outcome[found & (arrivals != 0).any(axis=(0, 2))] = Outcome.IMPORTED

    def _guess(self, values: Values, period: np.ndarray) -> np.ndarray:
        """The start; for a nonlinear population, its mean equilibrium with time held still."""
        n = len(period)
        start = Evaluator(self._rest.start)(values, (n,))
        if self._rest.affine:
            return start
        sets = np.tile(np.arange(n), len(_PHASES))
        still = take(values, sets) | {"t": np.outer(_PHASES, period).ravel()}
        y, outcome, _ = self._rest.solve(still, len(sets))
        found = (outcome != Outcome.NONE).reshape(-1, n, 1)
        mean = np.where(found, y.reshape(-1, *start.shape), 0).sum(0) / found.sum(0).clip(1)
        return np.where(mean.any(1, keepdims=True), mean, start)

    def _shoot(self, seasons: Seasons, guess: np.ndarray) -> tuple[np.ndarray, bool]:
        """The fixed points that are not unstable, or NaN, and whether any is one of a family."""
        (n, size), conserves = guess.shape, False
        fixed, rows, y = np.full(guess.shape, np.nan), np.arange(n), guess
        basis = spanning_starts(size)
        for _ in range(_NEWTON_STEPS if guess.size else 0):
            y0 = np.concatenate(np.broadcast_arrays(y[:, None], basis), axis=-1)
            ends = seasons.take(rows).after_period(self._with_tangent, y0)
            ended = np.isfinite(ends).all(axis=(1, 2))
            rows, y, ends = rows[ended], y[ended], ends[ended]
            after, slopes = ends[:, 0, :size], np.linalg.solve(basis, ends[..., size:]).mT
            units = np.maximum(np.abs(y), np.abs(after))
            units = np.maximum(units, _SMALLEST_UNIT * units.max(1, keepdims=True))
            units[units == 0] = 1
            gap = (after - y) / units
            step, neutral = _newton_step(slopes * units[:, None] / units[..., None], gap)
            y = y + step * units
            y = y if self._affine else y.clip(0)
            done = np.abs(gap).max(1) < NEGLIGIBLE
            attracts = np.abs(np.linalg.eigvals(slopes[done])).max(1) < 1 + _NEUTRAL
            fixed[rows[done][attracts]] = y[done][attracts]
            conserves |= bool(neutral[done].any())
            rows, y = rows[~done], y[~done]
            if not len(rows):
                break
        return fixed, conserves


def _newton_step(slopes: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The step to the fixed point that keeps whatever the map conserves, and whether it has any.

    That may be a closed population, or the size of one whose births only balance over a year.
    """
    matrix = np.eye(gap.shape[1]) - slopes
    conserved = _conserved(matrix)
    bordered = np.concatenate([matrix, conserved.mT], axis=1)
    step = np.linalg.pinv(bordered)[..., : gap.shape[1]] @ gap[..., None]
    return step[..., 0], np.asarray(conserved.any(axis=(1, 2)))


def _conserved(matrices: np.ndarray) -> np.ndarray:
    """As columns, the left null vectors of each matrix, padded with zeros."""
    left, singular, _ = np.linalg.svd(matrices)
    return left * (singular < _NEUTRAL)[:, None]
