"""Bifurcation diagrams."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from fastepi.plot.style import PALETTE, axes, label, legend

_MARKERS = {
    "fold": ("o", "fold"),
    "transcritical": ("s", "transcritical"),
    "hopf": ("D", "Hopf"),
    "pitchfork": ("^", "pitchfork"),
    "cycle-fold": ("h", "fold of cycles"),
    "period-doubling": ("v", "period doubling"),
    "torus": ("p", "torus"),
    "cycle-branching": ("P", "branching of cycles"),
    "infinite-period": ("*", "infinite period"),
}
# A range with ends in this ratio gets a logarithmic axis, and so does a narrower one if a
# bifurcation would otherwise be squeezed into this share of the width.
_WIDE, _WIDE_IF_SQUEEZED, _LEFT_EDGE = 1000, 100, 0.05
_TOO_SMALL = 0.08  # a fold within this share of the axes from its threshold is drawn again, larger
_INSETS = [(0.12, 0.55, 0.36, 0.4), (0.6, 0.14, 0.36, 0.4), (0.6, 0.55, 0.36, 0.4)]


class Stretch(NamedTuple):
    """A part of a branch with one stability. Cycles have one for each end of their range."""

    x: np.ndarray
    y: np.ndarray
    stable: bool
    is_cycle: bool = False


class Mark(NamedTuple):
    """A bifurcation."""

    kind: str
    x: float
    y: float
    criticality: str | None = None


def plot_bifurcation(
    lines: Sequence[Stretch],
    marks: Sequence[Mark],
    names: tuple[str, str],
    span: tuple[float, float],
    critical_r0: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """``names`` are those of the two axes."""
    ax, has_cycles = axes(ax), any(line.is_cycle for line in lines)
    _draw(ax, lines, marks, critical_r0)
    is_squeezed = any(mark.x < _LEFT_EDGE * span[1] for mark in marks)
    if span[0] > 0 and span[1] >= (_WIDE_IF_SQUEEZED if is_squeezed else _WIDE) * span[0]:
        ax.set_xscale("log")
    up = label(names[1]) + (" at equilibrium" if not has_cycles else ", and its range on cycles")
    ax.set(xlim=span, xlabel=label(names[0]), ylabel=up)
    if not lines:
        return ax
    _crop_poles(ax, lines, span)
    if window := _small_fold(ax, marks):
        inset = ax.inset_axes(min(_INSETS, key=lambda box: _hidden(ax, lines, box)), **window)
        _draw(inset, lines, marks, critical_r0)
        inset.tick_params(labelsize="x-small")
        inset.locator_params(nbins=3)
        inset.ticklabel_format(useOffset=False)
        inset.yaxis.get_offset_text().set_fontsize("x-small")
    if window or has_cycles:
        legend(ax, "above", ncols=3, fontsize="small")
    else:
        ax.legend(frameon=False)
    return ax


def _draw(
    ax: Axes, lines: Sequence[Stretch], marks: Sequence[Mark], critical: float | None
) -> None:
    for is_cycle, stable in product((False, True), (True, False)):
        name = ("stable" if stable else "unstable") + " cycles" * is_cycle
        style: dict[str, Any] = {
            "color": PALETTE[2 * is_cycle + (not stable)],
            "zorder": 2 + stable / 10,
        }
        for number, line in enumerate(x for x in lines if x[2:] == (stable, is_cycle)):
            ax.plot(
                line.x, line.y, "-" if stable else "--", label=None if number else name, **style
            )
    for kind, (marker, name) in _MARKERS.items():
        for criticality in dict.fromkeys(mark.criticality for mark in marks if mark.kind == kind):
            places = [(x, y) for *own, x, y, c in marks if (*own, c) == (kind, criticality)]
            fill = "k" if criticality == "subcritical" else "w"
            entry = ", ".join(filter(None, (name, criticality)))
            ax.plot(*zip(*places, strict=True), marker, color="k", mfc=fill, zorder=3, label=entry)
    if critical is not None:
        ax.axvline(
            critical, color="0.5", ls=":", zorder=1, label=f"critical $R_0$ = {critical:.4g}"
        )


def _in_axes(ax: Axes, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    ax.autoscale_view()
    return (ax.transScale + ax.transLimits).transform(np.column_stack([x, y]))


def _small_fold(ax: Axes, marks: Sequence[Mark]) -> dict[str, Any]:
    """Limits that show a fold and its threshold, if the axes hardly tell them apart."""
    crossings = [mark for mark in marks if mark.kind == "transcritical"]
    for fold in (mark for mark in marks if mark.kind == "fold" and crossings):
        crossing = min(crossings, key=lambda mark: abs(mark.x - fold.x))
        x, y = np.array([fold[1:3], crossing[1:3]]).T
        width, height = np.ptp(x), np.ptp(y)
        if width and height and np.ptp(_in_axes(ax, x, y), axis=0).min() < _TOO_SMALL:
            # The stable branch goes on beyond the fold.
            far = np.clip(y[1] + 3 * (y[0] - y[1]), *ax.get_ylim())
            ends = sorted((y[1] - (y[0] - y[1]) / 4, far))
            return {"xlim": (x.min() - width / 2, x.max() + width / 2), "ylim": tuple(ends)}
    return {}


def _hidden(ax: Axes, lines: Sequence[Stretch], box: tuple[float, ...]) -> int:
    """How many points of the branches an inset would cover, with its labels."""
    points = np.vstack([_in_axes(ax, line.x, line.y) for line in lines]) - box[:2]
    return int(((points > -0.08) & (points < np.add(box[2:], 0.02))).all(1).sum())


def _crop_poles(ax: Axes, lines: Sequence[Stretch], span: tuple[float, float]) -> None:
    """Keep a branch that runs to infinity at an end of the range from flattening the rest."""
    x, y = (np.concatenate([line[i] for line in lines]) for i in (0, 1))
    inner = y[np.abs(x - np.mean(span)) < 0.47 * (span[1] - span[0])]
    if ax.get_xscale() == "linear" and len(inner) and np.ptp(y) > 1000 * np.ptp(inner) > 0:
        ax.set_ylim(inner.min() - 0.05 * np.ptp(inner), inner.max() + 0.5 * np.ptp(inner))
