"""The non-stiff DETEST problems against SciPy.

T. E. Hull, W. H. Enright, B. M. Fellen and A. E. Sedgwick, SIAM J. Numer. Anal. 9 (1972) 603-637.
Each is written once, as a function for ``solve_ivp``.
"""

import math

import numpy as np
import pytest

import fastepi as fe
from tests.engine.problems import reference


def chain(rates):
    def fun(t, y):
        flows = rates * y[:-1]
        return np.concatenate([-flows[:1], flows[:-1] - flows[1:], flows[-1:]])

    return fun


def diffusion(t, y):
    padded = np.concatenate([[0.0], y, [0.0]])
    return padded[:-2] - 2 * y + padded[2:]


MASSES = np.array(
    [9.54786104043e-4, 2.85583733151e-4, 4.37273164546e-5, 5.17759138449e-5, 2.77777777778e-6]
)
PLANETS = [
    *(3.42947415189, 3.35386959711, 1.35494901715, 6.64145542550, 5.97156957878, 2.18231499728),
    *(11.2630437207, 14.6952576794, 6.27960525067, -30.1552268759, 1.65699966404, 1.43785752721),
    *(-21.1238353380, 28.4465098142, 15.3882659679),
    *(-0.557160570446, 0.505696783289, 0.230578543901, -0.415570776342, 0.365682722812),
    *(0.169143213293, -0.325325669158, 0.189706021964, 0.0877265322780, -0.0240476254170),
    *(-0.287659532608, -0.117219543175, -0.176860753121, -0.216393453025, -0.0148647893090),
]


def outer_planets(t, y):
    x = y[:15].reshape(5, 3)
    pull = [position / np.sum(position**2) ** 1.5 for position in x]
    accelerations = []
    for j in range(5):
        total = -(1.00000597682 + MASSES[j]) * pull[j]
        for k in set(range(5)) - {j}:
            gap = x[k] - x[j]
            total = total + MASSES[k] * (gap / np.sum(gap**2) ** 1.5 - pull[k])
        accelerations.append(2.95912208286 * total)
    return np.concatenate([y[15:], *accelerations])


def kepler(t, y):
    cube = (y[0] ** 2 + y[1] ** 2) ** 1.5
    return [y[2], y[3], -y[0] / cube, -y[1] / cube]


def spiral(t, y):
    r = math.sqrt(y[0] ** 2 + y[1] ** 2)
    return [-y[1] - y[0] * y[2] / r, y[0] - y[1] * y[2] / r, y[0] / r]


def bessel(t, y):
    return [y[1], -(y[1] / (t + 1) + (1 - 0.25 / (t + 1) ** 2) * y[0])]


PROBLEMS = {
    "A1": (lambda t, y: -y, [1]),
    "A2": (lambda t, y: -(y**3) / 2, [1]),
    "A3": (lambda t, y: y * math.cos(t), [1]),
    "A4": (lambda t, y: y / 4 * (1 - y / 20), [1]),
    "A5": (lambda t, y: (y - t) / (y + t), [4]),
    "B1": (lambda t, y: [2 * (y[0] - y[0] * y[1]), -(y[1] - y[0] * y[1])], [1, 3]),
    "B2": (lambda t, y: [-y[0] + y[1], y[0] - 2 * y[1] + y[2], y[1] - y[2]], [2, 0, 1]),
    "B3": (lambda t, y: [-y[0], y[0] - y[1] ** 2, y[1] ** 2], [1, 0, 0]),
    "B4": (spiral, [3, 0, 0]),
    "B5": (lambda t, y: [y[1] * y[2], -y[0] * y[2], -0.51 * y[0] * y[1]], [0, 1, 1]),
    "C1": (chain(np.ones(9)), np.eye(10)[0]),
    "C2": (chain(np.arange(1.0, 10)), np.eye(10)[0]),
    "C3": (diffusion, np.eye(10)[0]),
    "C4": (diffusion, np.eye(51)[0]),
    "C5": (outer_planets, PLANETS),
    **{
        f"D{k}": (kepler, [1 - e, 0, 0, math.sqrt((1 + e) / (1 - e))])
        for k, e in enumerate((0.1, 0.3, 0.5, 0.7, 0.9), 1)
    },
    "E1": (bessel, [0.6713967071418030, 0.09540051444747446]),
    "E2": (lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]], [2, 0]),
    "E3": (lambda t, y: [y[1], y[0] ** 3 / 6 - y[0] + 2 * math.sin(2.78535 * t)], [0, 0]),
    "E4": (lambda t, y: [y[1], 0.032 - 0.4 * y[1] ** 2], [30, 0]),
    "E5": (lambda t, y: [y[1], math.sqrt(1 + y[1] ** 2) / (25 - t)], [0, 0]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_against_scipy(name, method):
    fun, y0 = PROBLEMS[name]
    model = fe.Model.from_function(fun, [f"y{i}" for i in range(len(y0))])
    sol = fe.solve(model, (0, 20), y0, method=method, rtol=1e-10)
    expected = reference(fun, (0, 20), y0, rtol=1e-13).y[:, -1]
    np.testing.assert_allclose(sol.final[0], expected, rtol=3e-7, atol=1e-11)
