"""Bifurcation diagrams in two parameters."""

from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from fastepi.analysis.bifurcation.plane import BifurcationCurve, BifurcationCurves, RegionMap
from fastepi.plot.style import PALETTE, axes, label, legend

# Each kind's colour, and its names where the coefficient is negative, unknown and positive.
_CURVES = {
    "transcritical": (
        PALETTE[0],
        ("transcritical, forward", "transcritical", "transcritical, backward"),
    ),
    "fold": ("k", ("fold",) * 3),
    "hopf": (PALETTE[1], ("Hopf, supercritical", "Hopf", "Hopf, subcritical")),
}
_POINTS = {
    "turns-backward": ("s", "turns backward"),
    "cusp": ("^", "cusp"),
    "bogdanov-takens": ("o", "Bogdanov–Takens"),
    "generalised-hopf": ("D", "generalised Hopf"),
}
_TINTS = ["#DCEAF4", "#FBE3CF", "#D5EFE3", "#F3DDEA", "#FBF3C4", "#E2E2E2", "#DDD8F2", "#E8D9C0"]


def plot_curves(found: BifurcationCurves, grid: RegionMap, ax: Axes | None = None) -> Axes:
    """Regions with the same equilibria share a tint."""
    is_ours, ax = ax is None, axes(ax)
    if is_ours:
        ax.get_figure(root=True).set_size_inches(6.4, 5.8)  # type: ignore[union-attr]
    texts = list(dict.fromkeys(region.description for region in found.regions))
    tints = [_TINTS[i % len(_TINTS)] for i in range(len(texts))]
    codes = np.array([*(1 + texts.index(region.description) for region in found.regions), 0])
    colours = ListedColormap(["w", *tints])
    style = {"cmap": colours, "vmin": -0.5, "vmax": len(tints) + 0.5, "rasterized": True}
    ax.pcolormesh(*grid.edges, codes[grid.cells].T, **style)  # type: ignore[arg-type]
    named: set[str] = set()
    for curve in found.curves:
        _draw_curve(ax, curve, named)
    for kind, (marker, name) in _POINTS.items():
        if places := [point.values for point in found.points if point.kind == kind]:
            ax.plot(*np.transpose(places), marker, color="k", mfc="w", zorder=3, label=name)
    (x, y), scales = found.parameters, ["log" if log else "linear" for log in grid.logarithmic]
    ax.set(xscale=scales[0], yscale=scales[1], xlabel=label(x), ylabel=label(y))
    ax.set(xlim=found.spans[0], ylim=found.spans[1])
    legend(ax, "below", zip(texts, tints, strict=True), ncols=2, fontsize="x-small")
    return ax


def _draw_curve(ax: Axes, curve: BifurcationCurve, named: set[str]) -> None:
    colour, names = _CURVES[curve.kind]
    signs = np.sign(np.nan_to_num(curve.coefficient))
    signs = np.sign(signs[:-1] + signs[1:]).astype(int)
    for sign, run in groupby(range(len(signs)), key=signs.__getitem__):
        first, *_ = steps = list(run)
        name, line = names[1 + sign], curve.values[first : steps[-1] + 2]
        ax.plot(
            *line.T, "--" if sign > 0 else "-", color=colour, label=None if name in named else name
        )
        named.add(name)
