"""The kinds of figure that the papers share."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import fastepi as fe
from fastepi.plot.style import PALETTE


def panels(rows: int, columns: int, width: float = 3.3) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(width * columns, 2.6 * rows), layout="constrained")
    grid = figure.subplots(rows, columns)
    for ax in grid.flat:
        ax.set_prop_cycle(color=PALETTE)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, grid


def several_starts(model: fe.Model, total: float, n: int = 6) -> np.ndarray:
    """Seeded starts whose states sum to less than ``total``."""
    return total * np.random.default_rng(1).dirichlet(np.ones(len(model.states) + 1), n)[:, 1:]


def run(model: fe.Model, end: float, y0: Any = None, params: Any = None) -> fe.Solution:
    times = end * np.linspace(0, 1, 500) ** 2  # the quick part comes first
    return fe.solve(model, (0, end), y0, params, times, rtol=1e-8)


def time_series(ax: Axes, solution: fe.Solution, names: Sequence[str], title: str) -> None:
    """A colour for each of ``names``, and a line for each trajectory."""
    for name, colour in zip(names, PALETTE, strict=False):
        lines = ax.plot(solution.t, solution[name].T, color=colour, linewidth=1.2)
        lines[0].set_label(name)
    ax.set(xlabel="t", title=title)
    if len(names) > 1:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low))
        ax.legend(
            ncols=len(names), frameon=False, loc="upper right", handlelength=1, columnspacing=1
        )
    else:
        ax.set_ylabel(names[0])


def save(figure: Figure, path: Path, draft: bool) -> None:
    """As a small PNG. A draft has fixed margins, since fitting them takes most of the time."""
    if draft:
        figure.set_layout_engine(None)
        figure.subplots_adjust(0.07, 0.17, 0.98, 0.9, wspace=0.35, hspace=0.55)
    path.parent.mkdir(parents=True, exist_ok=True)
    full_colour = BytesIO()
    figure.savefig(full_colour, format="png", dpi=90)
    Image.open(full_colour).convert("RGB").quantize(200, Image.Quantize.MAXCOVERAGE).save(path)
