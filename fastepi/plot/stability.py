"""Drawings of attractors, with the starts or the basins that lead to them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb

from fastepi._entries import columns_by_name, split_entry
from fastepi._text import percent
from fastepi.analysis.attractors.outcomes import DIVERGED, FAILED, OUTSIDE, UNDECIDED, UNSETTLED
from fastepi.analysis.stability.attractor import Attractor
from fastepi.analysis.stability.basin_map import BasinMap, FinalSizes
from fastepi.analysis.stability.report import StabilityReport
from fastepi.errors import InputError
from fastepi.plot.cells import by_code, cell_edges, draw_cells
from fastepi.plot.style import PALETTE, Shown, axes, label, legend, stacked

Paths = Sequence[np.ndarray | None]  # points along each attractor; None for an equilibrium

_COLOURS = [colour for colour in PALETTE if colour != "#000000"]
_GREYS = {UNDECIDED: "0.75", DIVERGED: "0.45", FAILED: "0.1"}
MOST_IN_LEGEND = 10
_EDGE_PARTS = 100  # an axis that starts within one such part of zero is taken to start there


def colour_of(number: int) -> str:
    """The colour of an attractor or a branch."""
    return _COLOURS[number % len(_COLOURS)]


def tint(colour: str) -> str:
    """A paler colour, on which the full one stands out."""
    red, green, blue = (0.55 + 0.45 * part for part in to_rgb(colour))
    return to_hex((red, green, blue))


def plot_report(
    report: StabilityReport,
    ax: Axes | None,
    states: Sequence[str] | None,
    *,
    shown: tuple[np.ndarray, np.ndarray],
    paths: Paths,
    infectious: str,
) -> Axes:
    """The ``shown`` starts coloured by label; a lone state is drawn against their number."""
    columns, (starts, labels) = _plane(report, states, infectious), shown
    ax = axes(ax)
    points = np.column_stack([stacked(columns, starts), np.arange(len(starts))])[:, :2]
    for code in np.unique(labels):
        name = UNSETTLED.get(code, "on the boundary") if code < 0 else None
        colour = _GREYS.get(code, "0.6") if name else tint(colour_of(code))
        height = 1 + (code != 0) / 2  # the commonest fate must not hide the others
        ax.plot(*points[labels == code].T, ".", ms=4, color=colour, label=name, zorder=height)
    _draw_attractors(ax, report.attractors, paths, report.saddles, columns)
    if report.witness is not None:
        where = np.append(stacked(columns, report.witness), 0)[:2, None]
        ax.plot(*where, "*", color="k", ms=10, label="witness", zorder=5, clip_on=False)
    names = [column.label for column in columns]
    ax.set(xlabel=names[0], ylabel=names[1] if names[1:] else "start number")
    ax.set_title(f"Global stability {report.verdict} ({report.n:,} starts)")
    legend(ax, "below", ncols=2)
    return ax


def _plane(report: StabilityReport, states: Sequence[str] | None, infectious: str) -> list[Shown]:
    if states is None:
        counters = {name for attractor in report.attractors for name in attractor.growth}
        names = list(columns_by_name(name for name in report.states if name not in counters))
        states = [*dict.fromkeys(filter(None, [names[0], split_entry(infectious)[0], *names]))][:2]
    elif isinstance(states, str) or len(states) != 2:
        raise InputError('states must name two states, as in ("S", "I").')
    return [Shown.of(name, report.states) for name in states]


def _draw_attractors(
    ax: Axes,
    attractors: Sequence[Attractor],
    paths: Paths,
    saddles: np.ndarray,
    columns: list[Shown],
) -> None:
    def place(y: np.ndarray) -> np.ndarray:
        return np.column_stack([stacked(columns, y), np.zeros(len(y))])[:, :2].T

    for number, (attractor, path) in enumerate(zip(attractors, paths, strict=True)):
        style: dict[str, Any] = {"color": colour_of(number), "zorder": 3}
        if number < MOST_IN_LEGEND:
            style["label"] = f"{attractor.name}, {percent(attractor.fraction)}"
        if path is None:
            marker = "D" if attractor.continuum else "o"
            style["zorder"] = 4.5
            ends = place(attractor.range)
            if attractor.continuum and np.count_nonzero(np.ptp(ends, axis=1)) == 1:
                ax.plot(*ends, "D-", lw=4, ms=6, mec="k", **style)
            else:
                ax.plot(*place(attractor.state[None]), marker, ms=8, mec="k", **style)
        elif attractor.kind == "cycle":
            ax.plot(*place(path), "o-", lw=1.8, ms=4, markevery=[0], **style)
        else:
            ax.plot(*place(path), ".", ms=1.5, rasterized=True, **style)
    if len(saddles):
        ax.plot(
            *place(saddles), "X", color="w", mec="k", ms=8, label="unstable equilibrium", zorder=4
        )


def plot_basins(
    result: BasinMap, ax: Axes | None, *, paths: Paths, final_sizes: FinalSizes | None
) -> Axes:
    """Each basin in a tint of its attractor's colour; an axis in equal ratios is logarithmic."""
    ax = axes(ax)
    colours = [_GREYS.get(code, "w") for code in range(OUTSIDE, 0)]
    colours += [tint(colour_of(number)) for number in range(len(result.attractors))]
    # A line of starts is drawn as a strip.
    across, up, *_ = *result.axes.values(), np.zeros(1)
    labels = result.labels.reshape(len(across), len(up))
    xs, ys, shading = cell_edges(across), cell_edges(up), by_code(colours, first=OUTSIDE)
    if all(np.allclose(np.diff(edges), edges[1] - edges[0], 1e-6, 0) for edges in (xs, ys)):
        shading |= {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        ax.imshow(labels.T, extent=(xs[0], xs[-1], ys[0], ys[-1]), **shading)
    else:
        draw_cells(ax, across, up, labels, **shading)
    columns = [Shown.of(name, result.states) for name in result.axes]
    known = len(ax.lines)
    _draw_attractors(ax, result.attractors, paths, result.saddles, columns)
    limits = np.array([sorted(xs[[0, -1]]), sorted(ys[[0, -1]])])
    # An axis that stops just short of zero, or is logarithmic, shows zero on its edge.
    is_log = np.array([ax.get_xscale(), ax.get_yscale()]) == "log"
    slack = np.ptp(limits, axis=1) / _EDGE_PARTS * ~is_log
    edge = np.where(is_log | (limits[:, 0] <= slack), limits[:, 0], 0)
    for line in ax.lines[known:]:
        xy = np.asarray(line.get_xydata())
        xy = np.where((xy == 0) | (xy > 0) & ~is_log, np.maximum(xy, edge), xy)
        line.set_data(*xy.T)
        line.set_clip_on(not ((xy >= limits[:, 0] - slack) & (xy <= limits[:, 1] + slack)).all())
    if final_sizes is not None:
        name, grid, sizes = final_sizes
        contours = ax.contour(*grid, sizes.T, 5, colors="0.2", linewidths=0.8)
        ax.clabel(contours, fontsize=7, fmt="%g")
        ax.plot([], [], color="0.2", lw=0.8, label=f"final size of {label(name)}")
    first, second, *_ = *map(label, result.axes), ""
    if not second:
        ax.set(yticks=[])
    ax.set(
        xlim=limits[0], ylim=limits[1], xlabel=first, ylabel=second, title="Basins of attraction"
    )
    shown = [(UNSETTLED[code], grey) for code, grey in _GREYS.items() if code in result.labels]
    legend(ax, "below", shown, ncols=2)
    return ax
