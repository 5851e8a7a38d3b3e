"""Averages along cycles and aperiodic orbits of an autonomous model, through the engine."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.calculus import tangents
from fastepi.algebra.graph import Expr, symbol, total
from fastepi.engine.integrate import integrate
from fastepi.engine.options import Options
from fastepi.engine.status import Status
from fastepi.engine.system import System

OPTIONS = Options(rtol=1e-8)
_DURATION = "#duration"
_STEPS_OF_A_LONG_RUN = 2000
_SAMPLES = (1024, 65536)
_SAMPLES_PER_STEP = 4
_NUMBERS_AT_ONCE = 2**22
_FRAME_INTERVALS = 96


def long_span(system: System, values: Mapping[str, float], start: float, y0: np.ndarray) -> float:
    """How long an aperiodic orbit takes for many swings, whatever the unit of time."""
    options = replace(OPTIONS, max_steps=_STEPS_OF_A_LONG_RUN, first_step=None)
    span = 1e-6
    while span < 1e30:
        run = integrate(system, (start, start + span), y0[None], values, options)
        if run.status[0] != Status.SUCCESS:
            break
        span *= 100
    return float(run.t_end[0]) - start


def time_averages(
    function: Callable[[np.ndarray], np.ndarray],
    system: System,
    values: Mapping[str, float],
    y0: np.ndarray,
    durations: np.ndarray,
) -> np.ndarray:
    """The mean of ``function`` of the state, from each start over its own duration."""
    system = _in_unit_time(system)
    # With an output time, this trial compiles the same kernel as the runs that follow.
    trial = integrate(system, (0, 1), y0, {**values, _DURATION: durations}, OPTIONS, np.ones(1))
    samples = int(np.clip(_SAMPLES_PER_STEP * trial.steps.max(), *_SAMPLES))
    times = (np.arange(samples) + 0.5) / samples
    means = []
    rows_at_once = max(1, _NUMBERS_AT_ONCE // (samples * y0.shape[1]))
    for first in range(0, len(y0), rows_at_once):
        rows = slice(first, first + rows_at_once)
        timed: dict[str, ArrayLike] = {**values, _DURATION: durations[rows]}
        run = integrate(system, (0, 1), y0[rows], timed, OPTIONS, times)
        heights = function(run.y.reshape(-1, y0.shape[1])).reshape(-1, samples)
        means.append(np.where(run.status == Status.SUCCESS, heights.mean(-1), np.nan))
    return np.concatenate(means)


def area_growth_rates(
    system: System,
    values: Mapping[str, float],
    y0: np.ndarray,
    intervals: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """The growth rate of the compound system z' = J^[2] z, over many ``intervals`` of each orbit.

    Its solutions are wedge products of two solutions of the variational equation, so two vectors
    carry it, not n(n-1)/2 components.
    """
    n, size = y0.shape
    frames = np.linalg.qr(rng.normal(size=(n, size, 2))).Q.mT.reshape(n, -1)
    run = integrate(
        _in_unit_time(_with_frame(system)),
        (0, _FRAME_INTERVALS),
        np.column_stack([y0, frames, np.zeros(n)]),
        {**values, _DURATION: intervals},
        OPTIONS,
        np.arange(_FRAME_INTERVALS // 4, _FRAME_INTERVALS + 1.0),
    )
    rates = np.diff(run.y[..., -1]) / intervals[:, None]
    # A smooth window removes the ends' share, which would only fall like 1/t.
    position = (np.arange(rates.shape[1]) + 0.5) / rates.shape[1]
    means = np.average(rates, axis=-1, weights=np.exp(-1 / (position * (1 - position))))
    return np.where(run.status == Status.SUCCESS, means, np.nan)


def _in_unit_time(system: System) -> System:
    return replace(
        system,
        parameters=(*system.parameters, _DURATION),
        rhs=tuple(symbol(_DURATION) * rate for rate in system.rhs),
    )


def _with_frame(system: System) -> System:
    """Add two vectors that span the carried plane and keep their area, and the area's logarithm."""
    u, v = ([symbol(f"#{vector} {name}") for name in system.states] for vector in "uv")
    ju, jv = (tangents(system.rhs, dict(zip(system.states, it, strict=True))) for it in (u, v))
    uu, uv, vv = _dot(u, u), _dot(u, v), _dot(v, v)
    area = uu * vv - uv * uv
    rates, in_plane = [], []
    for image in (ju, jv):
        along_u = (vv * _dot(u, image) - uv * _dot(v, image)) / area
        along_v = (uu * _dot(v, image) - uv * _dot(u, image)) / area
        rates += [x - along_u * a - along_v * b for x, a, b in zip(image, u, v, strict=True)]
        in_plane.append(along_u if image is ju else along_v)
    return replace(
        system,
        states=(*system.states, *(node.value for node in (*u, *v)), "#log area"),
        rhs=(*system.rhs, *rates, total(in_plane)),
    )


def _dot(a: list[Expr], b: list[Expr]) -> Expr:
    return total(x * y for x, y in zip(a, b, strict=True))
