"""Enclosing an equilibrium, as it moves with the parameters, by Krawczyk's test.

For a guess ``g`` and any matrix ``Y``, the map ``y -> y - Y f(g + y)`` takes the box ``|y| <= r``
into itself and contracts it if ``|Y f(g)| + |1 - Y J| r < r`` for every Jacobian ``J`` on it.
Then ``f`` has exactly one zero there. The guess is linear in the parameters.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from fastepi.checker.affine import Affine
from fastepi.checker.budget import Unproved, spend
from fastepi.checker.functions import derivative, enclosure, reads
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import Ratio
from fastepi.checker.simplices import Constants

_NEWTON_STEPS, _SETTLED, _WIDENINGS = 12, 1e-13, 8
_LEAST_SHARE, _LEAST_RADIUS = 1e-16, 1e-25  # a box has to have an inside


def matrix_product(matrix: Affine, other: Affine) -> Affine:
    """``matrix @ other``, for two axes each."""
    terms = (matrix[:, [k]] * other[[k], :] for k in range(len(other.middle)))
    return sum(terms, Affine.exactly(0))


def jacobian(rates: Sequence[Ratio], names: Sequence[str]) -> list[list[Ratio]]:
    """The derivative of each rate by each of ``names``."""
    zero, used = Ratio.of(0), map(reads, rates)
    rows = zip(rates, used, strict=True)
    return [[derivative(rate, x) if x in own else zero for x in names] for rate, own in rows]


def enclosed(
    rates: Sequence[Ratio], guess: Mapping[str, float], constants: Constants
) -> Constants:
    """``constants`` with the variables of ``guess``, at a zero of ``rates`` near it."""
    if not guess:
        return constants
    names, moving = list(guess), [p for p, form in constants.forms.items() if form.slopes]
    slopes, x = jacobian(rates, [*names, *moving]), np.array([*guess.values()])
    central = {name: Interval.of(span.middle) for name, span in constants.ranges.items()}

    def about(rows: Sequence[Sequence[Ratio]]) -> np.ndarray:
        spend()
        at = central | dict(zip(names, map(Interval.of, x), strict=True))
        return np.array([[float(enclosure(v, at).middle) if v else 0 for v in row] for row in rows])

    for _ in range(_NEWTON_STEPS):  # only a guess, which the test below does not trust
        matrix = about(slopes)
        inverse = np.linalg.inv(matrix[:, : len(x)])
        x = x - (step := inverse @ about([rates])[0])
        if not np.isfinite(x).all():
            raise Unproved("no equilibrium was found near the one given")
        if (abs(step) <= _SETTLED * abs(x)).all():
            break
    drift = -inverse @ matrix[:, len(x) :] * [float(constants.ranges[p].radius) for p in moving]
    lines = Affine(x, dict(zip(moving, drift.T, strict=True)), np.zeros(len(x)))

    def around(radius: np.ndarray) -> Constants:
        forms = {name: Affine(x, lines.slopes, radius)[k] for k, name in enumerate(names)}
        ranges = {name: form.interval for name, form in forms.items()}
        return Constants({**constants.ranges, **ranges}, {**constants.forms, **forms})

    on_line, minus_inverse = around(lines.radius), Affine.exactly(-inverse)
    residual = Affine.stacked([on_line.form(rate) for rate in rates])[:, None]
    least = radius = matrix_product(minus_inverse, residual).magnitude[:, 0]
    nothing = Affine.of(Fraction(0))
    for _ in range(_WIDENINGS):
        spend()
        radius = 1.1 * radius + _LEAST_SHARE * abs(x) + _LEAST_RADIUS
        box = around(radius)
        rows = [[box.form(v) if v else nothing for v in row[: len(x)]] for row in slopes]
        turned = matrix_product(minus_inverse, Affine.stacked([*map(Affine.stacked, rows)]))
        factors = Affine.exactly((Affine.exactly(np.eye(len(x))) + turned).magnitude)
        moved = matrix_product(factors, Affine.exactly(radius[:, None]))[:, 0]
        reach = (Affine.exactly(least) + moved).magnitude
        if (reach < radius).all():
            return box
        radius = reach
    raise Unproved("the equilibrium could not be enclosed")
