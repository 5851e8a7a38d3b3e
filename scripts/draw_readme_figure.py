"""Redraw the README's picture: the two basins of the SVEIR model's bistable scenario."""

from pathlib import Path

import numpy as np

import fastepi as fe

grid = {"S": np.linspace(0, 8, 400), "I": np.linspace(0, 1, 400)}
result = fe.basins(fe.load("sveir", "bistable"), grid, base={"E": "2*I", "R": 0, "V": "S/2"})
path = Path(__file__).parent.parent / "docs" / "figures" / "basins.png"
result.plot().figure.savefig(path, dpi=90)
