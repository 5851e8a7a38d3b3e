"""Linear bounds that every solution seems to come to meet. The checker decides whether it does."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastepi.algebra.calculus import is_linear
from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr, symbol_names, walk
from fastepi.algebra.printing import to_text
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.proving.points import Cloud
from fastepi.analysis.proving.subject import Subject
from fastepi.checker import Unproved

_POINTS, _DESCENTS = 3000, 40
# A bound gives up this share of what it could cut off, since the descent only comes near that.
_SLACK = 0.04
# One that cuts off less of the range than this is not worth the simplices that it adds.
_WORTHWHILE = 0.05


class Trap(NamedTuple):
    """A bound as text, and as an expression that is at most zero inside it."""

    text: str
    excess: Expr
    form: Expr


def trap_for(
    form: Expr, side: int, clouds: Sequence[Cloud], least: float = _WORTHWHILE
) -> Trap | None:
    """A lower bound on a linear ``form`` if ``side`` is 1, or an upper one if it is -1."""
    limits, ends = zip(*(_turning_value(side * form, cloud) for cloud in clouds), strict=True)
    limit, low, high = min(limits), min(end[0] for end in ends), max(end[1] for end in ends)
    if limit - low <= least * (high - low):
        return None
    slack = _SLACK * min(limit - low, abs(limit) or high - low)
    texts = (f"{side * (limit - 1.5 * slack):.{digits}g}" for digits in range(1, 17))
    value = next(x for x in map(float, texts) if abs(side * x - limit + 1.5 * slack) < slack / 2)
    return Trap(
        f"{to_text(form)} {'>=' if side > 0 else '<='} {value:.15g}", side * (value - form), form
    )


def _turning_value(form: Expr, cloud: Cloud) -> tuple[float, tuple[float, float]]:
    """The least value at which ``form`` does not rise, and its range."""
    function = Functions([form], cloud.structure.spec.states)
    (at_centre,), (weights,) = function.linearised(cloud.centre, cloud.values)
    points = np.vstack([cloud.draw(_POINTS), cloud.along_edges(_POINTS)])
    heights = (points - cloud.centre) @ weights

    def score(y: np.ndarray) -> np.ndarray:
        return np.where(cloud.rates(y) @ weights <= 0, (y - cloud.centre) @ weights, np.inf)

    lowest = min(cloud.lowest(score, points, _DESCENTS)[1].min(), 0)
    return at_centre + lowest, (at_centre + heights.min(), at_centre + heights.max())


def floors_of(subject: Subject, clouds: Callable[[], Sequence[Cloud]]) -> list[Trap]:
    """A lower bound on each linear denominator that is zero somewhere, such as the population."""
    structure, found = subject.structure, []
    states = structure.spec.states
    divisors = [node.args[1] for node in walk(subject.rates) if node.op == "div"]
    for form in dict.fromkeys(factor for divisor in divisors for factor in _factors(divisor)):
        if symbol_names([form]).isdisjoint(states) or not is_linear([form], states):
            continue
        at_corners = Functions([form], states)(structure.region.vertices, structure.values)
        if abs(at_corners.min()) <= NEGLIGIBLE * at_corners.max():
            if (floor := trap_for(form, 1, clouds(), NEGLIGIBLE)) is None:
                raise Unproved(
                    f"the equations divide by {to_text(form)}, which may come close to zero"
                )
            found.append(floor)
    return found


def _factors(node: Expr) -> Iterator[Expr]:
    if node.op in ("mul", "div", "pow"):
        for part in node.args[: 2 if node.op == "mul" else 1]:
            yield from _factors(part)
    else:
        yield node
