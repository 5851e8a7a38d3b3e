"""Linear bounds that every solution seems to come to meet. The checker decides whether it does."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastepi.algebra.calculus import is_linear
from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr, symbol_names, walk
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.analysis.proving.points import Cloud
from fastepi.analysis.proving.subject import Subject
from fastepi.analysis.proving.target import Case
from fastepi.analysis.proving.transcript import plain_text
from fastepi.checker import MOST_STATES, Unproved
from fastepi.model.spec import field_of
from fastepi.model.structure import Structure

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
    return _short_trap(form, side, limit, _SLACK * min(limit - low, abs(limit) or high - low))


def _short_trap(form: Expr, side: int, limit: float, slack: float) -> Trap:
    """``side*form`` is at least a short number, from one to two times ``slack`` below ``limit``."""
    texts = (f"{side * (limit - 1.5 * slack):.{digits}g}" for digits in range(1, 17))
    value = next(x for x in map(float, texts) if abs(side * x - limit + 1.5 * slack) < slack / 2)
    return Trap(
        f"{plain_text(form)} {'>=' if side > 0 else '<='} {value:.15g}", side * (value - form), form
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


def divisors_of(subject: Subject) -> list[Expr]:
    """The factors of denominators that read a state."""
    divisors = [node.args[1] for node in walk(subject.rates) if node.op == "div"]
    factors = dict.fromkeys(factor for divisor in divisors for factor in _factors(divisor))
    return [x for x in factors if not symbol_names([x]).isdisjoint(subject.structure.spec.states)]


def floors_of(
    subject: Subject, cases: Sequence[Case], clouds: Callable[[], Sequence[Cloud]]
) -> list[Trap]:
    """A lower bound on each linear denominator that is zero somewhere, such as the population."""
    structure, found = subject.structure, []
    states = structure.spec.states
    for form in (form for form in divisors_of(subject) if is_linear([form], states)):
        corners = structure.region.vertices
        if structure.region.contains(np.zeros(len(states))):  # which a selection of them may miss
            corners = np.vstack([corners, np.zeros(len(states))])
        heights = Functions([form], states)(corners, structure.values)
        if abs(heights.min()) > NEGLIGIBLE * heights.max():
            continue
        if (limit := min(_steady_floor(form, *case) for case in cases)) > 0:
            found.append(_short_trap(form, 1, limit, _SLACK * limit))
        elif len(states) <= 2 * MOST_STATES and (floor := trap_for(form, 1, clouds(), NEGLIGIBLE)):
            found.append(floor)
        else:
            raise Unproved(
                f"the equations divide by {plain_text(form)}, which may come close to zero"
            )
    return found


def _steady_floor(form: Expr, structure: Structure, y: np.ndarray) -> float:
    """Its inflow over its fastest rate of loss, if its rate is linear; otherwise 0."""
    states, values = structure.spec.states, structure.values
    weights = Functions([form], states).linearised(y, values)[1][0]
    points = np.array([y, y + y.max() * np.random.default_rng(0).random(len(y))])
    rates, slopes = field_of(structure.spec).rates.linearised(points, values)
    gains, noise = weights @ slopes, NEGLIGIBLE * abs(weights) @ abs(slopes).max(0)
    if (abs(gains[0] - gains[1]) > noise).any() or (gains[0] < -noise)[weights == 0].any():
        return 0.0
    inflow, loss = weights @ rates[0] - gains[0] @ y, (-gains[0] / weights)[weights > 0].max()
    return float(inflow / loss) if loss > 0 and inflow > noise @ y else 0.0


def _factors(node: Expr) -> Iterator[Expr]:
    if node.op in ("mul", "div", "pow"):
        for part in node.args[: 2 if node.op == "mul" else 1]:
            yield from _factors(part)
    else:
        yield node
