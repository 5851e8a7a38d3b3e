"""Redraw the manual's pictures of the SVEIR model."""

from pathlib import Path

import numpy as np

import fastepi as fe

folder, bistable = Path(__file__).parent.parent / "docs" / "figures", fe.load("sveir", "bistable")
grid = {"S": np.linspace(0, 8, 400), "I": np.linspace(0, 1, 400)}
results = {
    "basins": fe.basins(bistable, grid, base={"E": "2*I", "R": 0, "V": "S/2"}),
    "bifurcation-curves": fe.bifurcation_curves(bistable, {"m": (0.3, 2), "a": (0.1, 3)}),
}
for name, result in results.items():
    result.plot().figure.savefig(folder / f"{name}.png", dpi=90)
