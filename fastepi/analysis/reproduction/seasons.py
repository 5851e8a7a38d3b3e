"""A periodic model's time, counted in periods so that sets with different periods share a span."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fastepi.algebra.batch import Values, take
from fastepi.algebra.graph import ZERO, Expr, symbol, symbol_names
from fastepi.algebra.jumps import JumpRule
from fastepi.analysis.core.tolerances import GENERIC_SHARE
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec
from fastepi.model.structure import Structure

if TYPE_CHECKING:
    from fastepi.engine.system import System

_PERIOD = "?period"
# A slow population forgets little in one period, and its orbit loses that many digits.
_RTOL = 1e-11
# Far more than a period of any real model takes. A search for a threshold also tries absurd values.
_MOST_STEPS_IN_A_PERIOD = 50_000
# In log p: enough to put a frequency out of step with the others. A period's slopes on the two
# sides agree to within the second number, unless it has become another multiple of theirs.
_DETUNING, _SAME_SLOPE = 1e-4, 1e-2


class Forcing:
    """The timing of some ``rates`` of the ``states``, and of ``jumps``."""

    def __init__(
        self,
        states: Sequence[str],
        rates: Sequence[Expr],
        jumps: Sequence[JumpRule],
        period: Expr | None,
    ) -> None:
        if not all(jump.every and not jump.until for jump in jumps):
            raise AnalysisError(
                "The model has a jump that does not repeat for ever, so there is no single R0. "
                "Leave that jump out, for the R0 without it."
            )
        # Each rate is an equation of its own here, so that a large one hides no small one.
        rhs = (*rates, *(new for jump in jumps for _, new in jump.changes), *map(symbol, states))
        names = (*(f"?{k}" for k in range(len(rhs) - len(states))), *states)
        self._smooth = Spec(names, {}, rhs, period=period if "t" in symbol_names(rhs) else None)
        self._whole = replace(self._smooth, jumps=tuple(jumps))

    def has_period(self, values: Values, n: int) -> np.ndarray:
        """The sets in which whatever repeats does so after a positive, finite time."""
        return Structure(self._whole, values, n).has_valid_periods

    def seasons(self, values: Values, n: int) -> Seasons:
        """The periods of ``n`` sets, or an error if the rates do not repeat from the start."""
        timing = Structure(self._smooth, values, n).timing
        if timing.origin.any():
            raise AnalysisError(
                "The model depends on time: a rate changes with time and does not repeat, so there "
                "is no single R0. Give constant values to the parameters that vary, for the R0 of "
                "one phase."
            )
        if self._whole.jumps:
            timing = Structure(self._whole, values, n).timing
        period = np.ones(n) if timing.period is None else timing.period
        # Not at a round phase, where rounding would decide whether a jump falls inside the span.
        begin = np.round(timing.origin / period).max() + GENERIC_SHARE
        return Seasons({**values, _PERIOD: period}, float(begin))

    def period_slopes(self, values: Values, names: Sequence[str]) -> Values:
        """As `Seasons.displaced` takes it, the period's derivative by the log of each of ``names``.

        It is NaN for a parameter whose change leaves the rates with no period, or another.
        """
        roots = [
            *self._whole.rhs,
            *(x for j in self._whole.jumps for x in (*j.times, j.every) if x),
        ]
        read, slopes = symbol_names([*roots, self._whole.period or ZERO]), np.zeros(len(names))
        for i, name in enumerate(names):
            if name in read:
                moved = {**values, name: values[name] * np.exp(_DETUNING * np.arange(-1, 2))}
                slopes[i] = np.nan
                with suppress(AnalysisError):
                    periods = np.broadcast_to(self.seasons(moved, 3).period, 3)
                    below, above = np.diff(np.log(periods)) / _DETUNING
                    if abs(above - below) < _SAME_SLOPE:
                        slopes[i] = periods[1] * (above + below) / 2
        return {_PERIOD: slopes}


@dataclass(frozen=True)
class Seasons:
    """Parameter sets whose equations repeat in each unit of time from ``begin`` on."""

    values: Values
    begin: float

    @property
    def period(self) -> np.ndarray:
        """Each set's unit of time."""
        return np.asarray(self.values[_PERIOD])

    def take(self, rows: np.ndarray) -> Seasons:
        """Some of the sets."""
        return Seasons(take(self.values, rows), self.begin)

    def given(self, more: Values) -> Seasons:
        """The sets with further values."""
        return Seasons({**self.values, **more}, self.begin)

    def follow(
        self,
        system: System,
        y0: np.ndarray,
        times: np.ndarray,
        start: float | None = None,
        rates: Values | None = None,
    ) -> np.ndarray:
        """``(sets, starts, times, states)``, from ``y0`` at ``start``, which is by default `begin`.

        ``y0`` is ``(sets, starts, states)``. A run that fails is NaN. With ``rates``, at which
        parameters change in each set, the states are followed by their tangent.
        """
        from fastepi.engine.integrate import integrate
        from fastepi.engine.options import Options
        from fastepi.engine.status import Status
        from fastepi.engine.transforms import DISTANCE, rescaled, with_one_tangent

        (n, each, width), start = y0.shape, self.begin if start is None else start
        if not y0.size:
            return np.empty((n, each, len(times), width))
        used = symbol_names(system.expressions()) - {"t", *system.states}
        system = rescaled(replace(system, parameters=tuple(sorted(used))), symbol(_PERIOD))
        values = {name: self.values[name] for name in system.parameters}
        if rates is not None:
            labels = {name: f"change of {name}" for name in values if name in rates}
            system = with_one_tangent(system, {name: symbol(x) for name, x in labels.items()})
            values |= {label: rates[name] for name, label in labels.items()} | {DISTANCE: 0.0}
        values = take(values, np.arange(n).repeat(each))
        options = Options(
            rtol=_RTOL, max_steps=_MOST_STEPS_IN_A_PERIOD * np.ceil(times[-1] - start)
        )
        run = integrate(system, (start, times[-1]), y0.reshape(-1, width), values, options, times)
        y = np.where((run.status == Status.SUCCESS)[:, None, None], run.y, np.nan)
        return y.reshape(n, each, len(times), width)

    def after_period(self, system: System, y0: np.ndarray) -> np.ndarray:
        """Where one period takes each of ``y0``."""
        return self.follow(system, y0, np.array([self.begin + 1]))[:, :, 0]

    def displaced(
        self, system: System, y0: np.ndarray, v0: np.ndarray, rates: Values, to_begin: bool = False
    ) -> list[np.ndarray]:
        """For one set, where one period takes ``y0`` and its tangents ``v0``; or time 0 to `begin`.

        These broadcast to ``(directions, starts, states)``, and ``rates`` are ``(directions,)``.
        """
        y0 = np.concatenate(np.broadcast_arrays(y0, v0), axis=-1)
        start, end = (0.0, self.begin) if to_begin else (self.begin, self.begin + 1)
        ends = self.take(np.zeros(len(y0), int)).follow(system, y0, np.array([end]), start, rates)
        return np.split(ends[:, :, 0], 2, axis=-1)


def spanning_starts(size: int) -> np.ndarray:
    """A basis of positive vectors, because a state that starts at zero has no relative accuracy."""
    return np.eye(size) + 0.5
