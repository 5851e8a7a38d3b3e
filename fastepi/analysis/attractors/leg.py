"""One run of a batch through the engine, and what it leaves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.engine.integrate import integrate
from fastepi.engine.options import Options
from fastepi.engine.status import Status
from fastepi.engine.system import System

# The parameter that holds the kernel's unit of time.
SPAN = "time span"


@dataclass
class Leg:
    """A stretch of each trajectory of a batch. Times count from its beginning.

    A row is ``alive`` if it can go on: it reached the end, or it ran out of steps in equations that
    are the same at all times.
    """

    final: np.ndarray
    elapsed: np.ndarray
    status: np.ndarray
    alive: np.ndarray
    steps: np.ndarray
    points: np.ndarray
    times: np.ndarray
    range: np.ndarray

    @property
    def complete(self) -> np.ndarray:
        """The rows that reached the end."""
        return self.status == Status.SUCCESS

    @property
    def failed(self) -> np.ndarray:
        """The rows that neither ended, nor were stopped, nor just ran out of steps."""
        return (self.status > Status.TERMINATED) & (self.status != Status.TOO_MANY_STEPS)

    def take(self, rows: np.ndarray) -> Leg:
        """Some rows."""
        return Leg(*(part[rows] for part in vars(self).values()))


def joined(legs: list[Leg], batches: list[np.ndarray]) -> Leg:
    """One leg from those of some ``batches`` of its rows."""
    whole = Leg(*map(np.concatenate, zip(*(vars(leg).values() for leg in legs), strict=True)))
    return whole.take(np.argsort(np.concatenate(batches)))


def integrated(
    system: System, end: float, y: np.ndarray, values: Values, options: Options, count: int = 0
) -> Leg:
    """To time ``end`` in units of `SPAN`, with ``count`` evenly spaced points on the way."""
    t_eval = np.arange(1, count + 1) * end / count if count else None
    run = integrate(
        system, (0.0, end), y, {k: values[k] for k in system.parameters}, options, t_eval
    )
    span = np.asarray(values[SPAN])
    points = times = extremes = np.empty((len(y), 0))
    if count:
        points, (high, low) = run.y, np.split(run.maximum, 2, axis=1)
        extremes = np.stack([-low, high], axis=1)
    elif system.events:
        points, times = run.root_y[:, 0], run.root_t[:, 0] * span[..., None]
    alive, steps = run.status == Status.SUCCESS, run.steps + run.rejected
    return Leg(run.final, run.t_end * span, run.status, alive, steps, points, times, extremes)
