"""Figures of solutions: which drawing suits them, on how many panels, and with what legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fastepi._entries import columns_by_name, totals
from fastepi._text import counted
from fastepi.errors import InputError
from fastepi.plot.runs import MOST_CURVES, Runs, at_most, title_of
from fastepi.plot.style import (
    DASHES,
    LINES,
    axes,
    legend,
    log_axes,
    make_logarithmic,
    panels,
    time_label,
)
from fastepi.solving.quantities import Quantity, quantities_of
from fastepi.solving.solution import Solution, solved_spec

MOST_PANELS = 12
_MOST_DASHED = 3  # quantities in the colours of several runs; more are a tangle on one scale
# The letters that fit across a figure. A legend beside the curves may take half of that.
_LETTERS_ACROSS, _FEWEST_BESIDE, _LETTERS_IN_HANDLE = 100, 2, 10
_UNSEEN = 0.03  # of the height of a drawing

Labelled = tuple[Solution, Any]


def plot_solutions(
    solutions: Sequence[Labelled],
    ax: Axes | None = None,
    states: Any = None,
    phase: bool = False,
    *,
    log: bool | str = False,
    time_unit: str | None = None,
    apart: bool = False,
) -> Axes:
    """Whichever drawing suits solutions with these labels. Its title says what was left out."""
    batches = [Runs(solution, name, phase) for solution, name in solutions]
    shown = [quantities_of(solved_spec(solution), states) for solution, _ in solutions]
    first, over_time = shown[0], not phase and solutions[0][0].y is not None
    if phase:
        shown = [_in_phase(own, ax, states is None) for own in shown]
    letters, across = log_axes(log, "xyz"[: len(shown[0])] if phase else "y"), time_label(time_unit)
    if "x" in letters and not (phase or over_time):
        raise InputError("Final states have no axis of time to make logarithmic.")
    has_two_scales = over_time and len({item.root is None for item in first}) > 1
    if has_two_scales and ax is not None:
        raise InputError("Rt needs a scale of its own. Draw it on other axes, or leave out ax.")
    is_tangle = states is None and batches[0].is_keyed and _MOST_DASHED < len(first) <= MOST_PANELS
    groups = [list(range(len(shown[0])))]
    if over_time and ax is None and (apart or is_tangle):
        groups = [[i] for i in groups[0]]
    elif has_two_scales:
        groups = [
            [i for i in groups[0] if (first[i].root is None) == last] for last in (False, True)
        ]
    in_space = {"projection": "3d"} if phase and len(shown[0]) == 3 else {}
    sheets = panels(len(groups)) if groups[1:] or apart else [axes(ax, **in_space)]
    for sheet, group in zip(sheets, groups, strict=True):
        notes = [
            _note(runs, runs.draw(sheet, [own[i] for i in group]), len(batches) > 1)
            for runs, own in zip(batches, shown, strict=True)
        ]
        if over_time:
            sheet.set_xlabel(across)
        if sheets[1:]:
            sheet.locator_params("x", nbins=3)
        if any(runs.solution.success.any() for runs in batches):
            make_logarithmic(sheet, letters)
    note = "; ".join(dict.fromkeys(filter(None, notes)))
    if note and sheets[1:]:
        sheet.figure.suptitle(note, fontsize="small", wrap=True)
    elif note:
        sheet.set_title(note, fontsize="small", wrap=True)
    _explain(sheets, batches[0], [first[i] for i in groups[0]] if over_time else [])
    return sheet


def plot_apart(solution: Solution, states: Sequence[str]) -> Axes:
    """The time series with a panel, and so a scale, for each of ``states``."""
    return plot_solutions([(solution, None)], states=states, apart=True)


def _note(runs: Runs, notes: list[str], is_one_of_several: bool) -> str:
    if failed := int(np.sum(~runs.solution.success)):
        whose = f" of {runs.name}" * is_one_of_several
        notes = [*notes, f"{counted(failed, 'failed run')}{whose} left out"]
    return "; ".join(notes)


def _explain(sheets: Sequence[Axes], runs: Runs, curves: Sequence[Quantity]) -> None:
    """One legend for all panels. Where colours are runs, dashes are the quantities."""
    dashes = [
        Line2D([], [], color="0.3", linestyle=DASHES[i % len(DASHES)], label=title_of(item))
        for i, item in enumerate(curves if runs.is_keyed and curves[1:] else ())
    ]
    entries = [*sheets[0].get_legend_handles_labels()[0], *dashes]
    has_bar = runs.key is not None and runs.key.values is not None
    if runs.key is not None:
        runs.key.draw_bar(sheets)
    # The axis names a single curve, and no legend tells more apart than there are styles.
    is_idle = len(entries) == len(curves) == 1 or len(entries) > len(LINES)
    if not entries or (is_idle and not runs.is_keyed):
        return
    across = max(
        1, _LETTERS_ACROSS // max(len(str(x.get_label())) + _LETTERS_IN_HANDLE for x in entries)
    )
    if sheets[1:]:
        sheets[0].figure.legend(
            handles=entries, frameon=False, loc="outside lower center", ncols=across
        )
    elif has_bar or across < _FEWEST_BESIDE:
        legend(sheets[0], "below", more=dashes, ncols=across)
    else:
        legend(sheets[0], "right", more=dashes, ncols=1 + len(entries) // 17)


def _in_phase(shown: list[Quantity], ax: Axes | None, is_default: bool) -> list[Quantity]:
    in_space = getattr(ax, "name", None) == "3d"
    if is_default:
        shown = shown[: 3 if in_space else 2]
    if len(shown) not in (2, 3):
        raise InputError(f"A phase portrait needs two or three states, not {len(shown)}.")
    if ax is not None and in_space != (len(shown) == 3):
        raise InputError(
            'Three states need axes with projection="3d", and two need ordinary axes. '
            "Leave out ax to get the right ones."
        )
    return shown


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
    sample, _ = at_most(np.flatnonzero(solution.success), MOST_CURVES)
    heights = np.nanmax(
        np.abs(totals(solution.states, solution.y[sample])[1]), axis=(0, 1), initial=0
    )
    return bool(((heights > 0) & (heights < _UNSEEN * heights.max())).any())
