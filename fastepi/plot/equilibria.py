"""Eigenvalues of equilibria in the complex plane."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from fastepi.plot.style import PALETTE, axes

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes


def plot_eigenvalues(spectra: Sequence[tuple[str, np.ndarray]], ax: Axes | None = None) -> Axes:
    """One kind of marker for each equilibrium; those right of the axis are unstable."""
    ax = axes(ax)
    ax.axvline(0, color="0.6", linewidth=0.8)
    styles = zip(spectra, cycle(PALETTE), cycle("os^Dv"))
    for number, ((title, eigenvalues), colour, marker) in enumerate(styles, 1):
        look: dict[str, Any] = {"color": colour, "fillstyle": "none", "ms": 8, "mew": 1.4}
        ax.plot(eigenvalues.real, eigenvalues.imag, marker, label=f"{number}. {title}", **look)
    ax.set(xlabel="real part of eigenvalue", ylabel="imaginary part")
    if 0 < len(spectra) <= len(PALETTE):
        ax.legend(frameon=False, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1))
    return ax
