"""Models with closed forms, and helpers that the sweep tests share."""

import numpy as np

import fastepi as fe

# y blows up at t = 1/(a*y0); x relaxes to c/k.
TOY = fe.Model.from_equations(
    {"x": "c - k*x", "y": "a*y^2"}, parameters={"k": 1.0, "c": 0.0, "a": 0.0}
)
START = [2.0, 1.0]
TIMES = np.linspace(0, 1, 5)


def relaxed(t, k, c=0.0, x0=START[0]):
    return c / k + (x0 - c / k) * np.exp(-k * t)


def sveir_r0(m, mu):
    """Gao, Huang, Kang and Zhang's formula, at the endemic example's other values."""
    susceptible = 6 * (0.5 + 0.2) / (0.5 * (0.5 + 0.2 + mu))
    return m * susceptible * 0.8 / ((0.5 + 0.8) * (0.5 + 0.5 + 0.55 + 0.3 / 2))


def long_sweep(n=4000, piece_size=100, **options):
    """Has every kind of state to resume: sampled coordinates, outputs and bands."""
    design = fe.Design.latin_hypercube({"k": (0.5, 2), "c": (0.1, 10, "log")}, n, seed=3)
    outputs = ["final", "bands"]
    return fe.sweep(
        TOY, design, (0, 1), START, outputs=outputs, t_eval=TIMES, piece_size=piece_size, **options
    )


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
