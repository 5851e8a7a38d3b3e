"""Enclosing an equilibrium, as it moves with the parameters, by Krawczyk's test.

For a guess ``g`` and any matrix ``Y``, the map ``y -> y - Y f(g + y)`` takes the box ``|y| <= r``
into itself and contracts it if ``|Y f(g)| + |1 - Y J| r < r`` for every Jacobian ``J`` on it.
Then ``f`` has exactly one zero there. The guess is a polynomial in the parameters.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fastepi.checker.budget import Unproved, spend
from fastepi.checker.functions import derivative, enclosure, reads
from fastepi.checker.intervals import Interval
from fastepi.checker.polynomials import Ratio
from fastepi.checker.simplices import Constants
from fastepi.checker.taylor import Taylor

_NEWTON_STEPS, _SETTLED, _ORDER_STEPS, _WIDENINGS = 12, 1e-13, 4, 8
_LEAST_SHARE, _LEAST_RADIUS = 1e-16, 1e-25  # a box has to have an inside


def matrix_product(matrix: Taylor, other: Taylor) -> Taylor:
    """``matrix @ other``, for two axes each."""
    terms = (matrix[:, [k]] * other[[k], :] for k in range(len(other.middle)))
    return sum(terms, Taylor.exactly(0))


def jacobian(rates: Sequence[Ratio], names: Sequence[str]) -> list[list[Ratio]]:
    """The derivative of each rate by each of ``names``."""
    zero, rows = Ratio.of(0), zip(rates, map(reads, rates), strict=True)
    return [[derivative(rate, x) if x in own else zero for x in names] for rate, own in rows]


def matrix_form(rows: Sequence[Sequence[Ratio]], constants: Constants) -> Taylor:
    """What a matrix of expressions without states can be."""
    spend()
    zero = Taylor.exactly(0)
    forms = [[constants.form(entry) if entry else zero for entry in row] for row in rows]
    return Taylor.stacked([*map(Taylor.stacked, forms)])


def enclosed(rates: Sequence[Ratio], guess: Mapping[str, float], constants: Constants) -> Constants:
    """``constants`` with the variables of ``guess``, at a zero of ``rates`` near it."""
    if not guess:
        return constants
    slopes = jacobian(rates, list(guess))
    x, inverse = _newton(rates, slopes, guess, constants)

    def around(centre: Taylor, radius: np.ndarray) -> Constants:
        forms = {name: Taylor(centre.terms, radius)[k] for k, name in enumerate(guess)}
        ranges = {name: form.interval for name, form in forms.items()}
        return Constants({**constants.ranges, **ranges}, {**constants.forms, **forms})

    def step(centre: Taylor) -> Taylor:
        residuals = matrix_form([[rate] for rate in rates], around(centre, 0 * x))
        return matrix_product(Taylor.exactly(-inverse), residuals)[:, 0]

    centre = Taylor.exactly(x)
    for _ in range(_ORDER_STEPS * any(span.radius for span in constants.ranges.values())):
        centre += step(centre)  # each makes the guess right to one more order
    least = radius = step(centre).magnitude
    for _ in range(_WIDENINGS):
        radius = 1.1 * radius + _LEAST_SHARE * abs(x) + _LEAST_RADIUS
        box = around(centre, radius)
        turned = matrix_product(Taylor.exactly(-inverse), matrix_form(slopes, box))
        factors = Taylor.exactly((Taylor.exactly(np.eye(len(x))) + turned).magnitude)
        moved = matrix_product(factors, Taylor.exactly(radius[:, None]))[:, 0]
        reach = (Taylor.exactly(least) + moved).magnitude
        if (reach < radius).all():
            return box
        radius = reach
    raise Unproved("it could not be enclosed")


def _newton(
    rates: Sequence[Ratio],
    slopes: Sequence[Sequence[Ratio]],
    guess: Mapping[str, float],
    constants: Constants,
) -> tuple[np.ndarray, np.ndarray]:
    """A better guess at the centre of the box, and the inverse Jacobian. Neither is trusted."""
    x = np.array([*guess.values()], float)
    at = {name: Interval.of(span.middle) for name, span in constants.ranges.items()}
    for _ in range(_NEWTON_STEPS):
        spend()
        at |= zip(guess, map(Interval.of, x.tolist()), strict=True)
        rows = [
            [float(enclosure(v, at).middle) if v else 0 for v in row] for row in (rates, *slopes)
        ]
        inverse = np.linalg.inv(rows[1:])
        x = x - (step := inverse @ rows[0])
        if not np.isfinite(x).all():
            raise Unproved("Newton's method found none")
        if (abs(step) <= _SETTLED * abs(x)).all():
            break
    return x, inverse
