"""Drawings of a `Solution`: time series, quantile bands, final states and phase portraits."""

import warnings
from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fastepi._entries import columns_by_name, totals
from fastepi._text import brief, counted
from fastepi.errors import InputError
from fastepi.plot.style import (
    LINES,
    PALETTE,
    Shown,
    axes,
    band_caption,
    draw_band,
    legend,
    panels,
    stacked,
)
from fastepi.solving.solution import Solution

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
MOST_PANELS = 12
_MOST_LINES = 12
_UNSEEN = 0.03  # of the height of a drawing
_MOST_ORBITS = 100
_MOST_POINTS = 50_000
# A sample of this size puts a median within about 0.5% in rank, which no eye can see.
_MOST_IN_BANDS = 10_000


def plot_solution(
    solution: Solution, ax: Axes | None = None, states: Any = None, phase: bool = False
) -> Axes:
    """Whichever drawing suits ``solution``. Its title says what was left out."""
    runs = np.flatnonzero(solution.success)
    if phase:
        columns = _phase_columns(solution, states, ax)
        ax = axes(ax, **({"projection": "3d"} if len(columns) == 3 else {}))
        notes = _draw_phase(ax, solution, runs, columns)
    else:
        columns = _columns(solution, states)
        ax = axes(ax)
        notes = (_draw_finals if solution.y is None else _draw_series)(ax, solution, runs, columns)
    if failed := len(solution) - len(runs):
        notes.append(f"{counted(failed, 'failed run')} left out")
    if notes:
        ax.set_title("; ".join(notes), fontsize="small", wrap=True)
    return ax


def plot_apart(solution: Solution, states: Sequence[str]) -> Axes:
    """The time series with a panel, and so a scale, for each of ``states``."""
    for name, ax in zip(states, panels(len(states)), strict=True):
        ax.locator_params("x", nbins=3)
        if note := plot_solution(solution, ax, name).get_title():
            ax.set_title("")
            ax.figure.suptitle(note, fontsize="small")
    return ax


def mark_equilibria(ax: Axes, equilibria: Sequence[Any], states: Sequence[str]) -> Axes:
    """Add equilibria to the phase portrait of ``states``."""
    for stable, marker, size, kind in ((True, "*", 13, "stable"), (False, "X", 8, "other")):
        if places := [
            [np.sum(item[s]) for s in states] for item in equilibria if item.stable == stable
        ]:
            name = f"{kind} equilibrium"
            ax.plot(*np.transpose(places), marker, color="k", mec="w", mew=0.5, ms=size, label=name)
    legend(ax, "right")
    return ax


def needs_panels(solution: Solution) -> bool:
    """Whether one scale would hide a state, as a reservoir of bacteria hides its hosts."""
    if solution.y is None or len(columns_by_name(solution.states)) > MOST_PANELS:
        return False
    sample, _ = _at_most(np.flatnonzero(solution.success), _MOST_ORBITS)
    heights = np.nanmax(
        np.abs(totals(solution.states, solution.y[sample])[1]), axis=(0, 1), initial=0
    )
    return bool(((heights > 0) & (heights < _UNSEEN * heights.max())).any())


def _columns(solution: Solution, states: Any) -> list[Shown]:
    if states is None:
        states = list(columns_by_name(solution.states))
    is_list = isinstance(states, Iterable) and not isinstance(states, str)
    names = list(states) if is_list else [states]
    if not names:
        raise InputError(f"states must name at least one state, not {brief(states)}.")
    return [Shown.of(name, solution.states) for name in names]


def _phase_columns(solution: Solution, states: Any, ax: Axes | None) -> list[Shown]:
    columns, in_space = _columns(solution, states), getattr(ax, "name", None) == "3d"
    if states is None:
        columns = columns[: 3 if in_space else 2]
    if len(columns) not in (2, 3):
        raise InputError(f"A phase portrait needs two or three states, not {len(columns)}.")
    if ax is not None and in_space != (len(columns) == 3):
        raise InputError(
            'Three states need axes with projection="3d", and two need ordinary axes. '
            "Leave out ax to get the right ones."
        )
    return columns


def _at_most(runs: np.ndarray, most: int) -> tuple[np.ndarray, str]:
    """A fixed random sample, since every k-th run of a grid would be a biased one."""
    if len(runs) <= most:
        return runs, f"{len(runs):,} runs"
    chosen = np.random.default_rng(0).choice(runs, most, replace=False)
    return np.sort(chosen), f"a random {most:,} of {len(runs):,} runs"


def _draw_series(ax: Axes, solution: Solution, runs: np.ndarray, columns: list[Shown]) -> list[str]:
    assert solution.t is not None and solution.y is not None
    times, names = solution.t, [column.label for column in columns]
    ax.set(xlabel="time", ylabel=names[0] if len(names) == 1 else "state")
    ax.margins(x=0)
    if not (len(runs) and len(times)):
        return []
    shown, share = _at_most(runs, _MOST_IN_BANDS)
    has_ended = False
    for column, name, (colour, dashes) in zip(columns, names, cycle(LINES)):
        series = np.sum([solution.y[shown, :, place] for place in column.columns], axis=0)
        if len(runs) > _MOST_LINES:
            has_ended |= bool(np.isnan(series).any())
            draw_band(ax, times, _quantiles(series), name, (colour, dashes))
        else:
            look: dict[str, Any] = {"linewidth": 1, "alpha": 0.8} if len(runs) > 1 else {}
            marker = "o" if len(times) == 1 else ""
            lines = ax.plot(times, series.T, color=colour, linestyle=dashes, marker=marker, **look)
            lines[0].set_label(name)
    if 1 < len(names) <= len(LINES):
        legend(ax, "right", ncols=1 + len(names) // 13)
    if len(runs) <= _MOST_LINES:
        return []
    return [f"{band_caption(_LEVELS)} of {share}", *["each until its event"] * has_ended]


def _quantiles(series: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # after every run has met its event
        return np.nanquantile(series, _LEVELS, axis=0)


def _draw_finals(ax: Axes, solution: Solution, runs: np.ndarray, columns: list[Shown]) -> list[str]:
    places = np.arange(len(columns))
    notes = []
    if len(runs) > _MOST_LINES:
        boxes = [_box(column.values(solution.final[runs])) for column in columns]
        ax.bxp(
            boxes,
            places,
            patch_artist=True,
            boxprops={"facecolor": PALETTE[5]},
            medianprops={"color": "black"},
            flierprops={"marker": ".", "markersize": 4},
        )
        notes = [f"{band_caption(_LEVELS)} and extremes of {len(runs):,} runs"]
    elif len(runs):
        ax.plot(places, stacked(columns, solution.final[runs]).T, "o", color=PALETTE[0], alpha=0.8)
    step = 1 + len(columns) // 40
    names = [column.label for column in columns[::step]]
    ax.set_xticks(places[::step], names, rotation=90 if len(columns) > 12 else 0)
    ax.set(xlabel="state", ylabel="final value", xlim=(-0.5, len(columns) - 0.5))
    return notes


def _box(values: np.ndarray) -> dict[str, Any]:
    keys = ("whislo", "q1", "med", "q3", "whishi")
    box = dict(zip(keys, np.quantile(values, _LEVELS), strict=True))
    return box | {"fliers": [values.min(), values.max()]}


def _draw_phase(ax: Axes, solution: Solution, runs: np.ndarray, columns: list[Shown]) -> list[str]:
    names = [column.label for column in columns]
    ax.set(**dict(zip(("xlabel", "ylabel", "zlabel"), names, strict=False)))
    if len(columns) == 3:
        ax.set_box_aspect(None, zoom=0.88)  # type: ignore[call-arg]  # room for the third label
        ax.locator_params(nbins=4)
    if not len(runs):
        return []
    if solution.y is None or not solution.y.shape[1]:
        shown, share = _at_most(runs, _MOST_POINTS)
        look: dict[str, Any] = {"markersize": 2, "alpha": 0.5} if len(shown) > 500 else {}
        finals = stacked(columns, solution.final[shown])
        ax.plot(*finals.T, ".", color=PALETTE[0], rasterized=len(shown) > 500, **look)
        return ["final state" if len(runs) == 1 else f"final states of {share}"]
    shown, share = _at_most(runs, _MOST_ORBITS)
    orbits = stacked(columns, solution.y[shown])
    faint = max(0.35, min(1, 6 / len(shown)))
    for orbit in orbits:
        ax.plot(*orbit.T, color=PALETTE[0], linewidth=1, alpha=faint)
    ax.plot(*orbits[:, 0].T, "o", color=PALETTE[0], ms=3.5, mfc="white", label="start")
    ax.plot(*stacked(columns, solution.final[shown]).T, "o", color=PALETTE[1], ms=4, label="end")
    legend(ax, "right")
    return [share] if len(shown) < len(runs) else []
