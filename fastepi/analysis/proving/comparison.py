"""The comparison argument at the disease-free state, which costs little however large the model.

Once the susceptible are hardly more than at that state, the infected grow no faster than by the
linearised equations. If those decay, so does a weighted sum of the infected. See Shuai and van den
Driessche, SIAM J. Appl. Math. 73 (2013), for such weights.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastepi.analysis.proving.lyapunov import rounded
from fastepi.analysis.proving.target import Case
from fastepi.analysis.proving.terms import sum_text
from fastepi.model.spec import field_of
from fastepi.model.structure import Structure

_EXCESSES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-8)


class Comparison(NamedTuple):
    """A weighted sum of the infected, the traps within which it may fall, and the linear rates."""

    function: str
    traps: list[list[str]]
    majorants: dict[str, str]


def comparisons(cases: Sequence[Case]) -> Iterator[Comparison]:
    """One for the region as it is, and one with the susceptible held near the equilibrium."""
    structure, centre = cases[0]
    states = np.array(structure.spec.states)
    if found := _linearised(cases):
        yield found
    present = centre > 0
    slopes = _jacobian(structure, centre)[np.ix_(present, present)]
    if not present.any() or np.linalg.matrix_rank(slopes) < len(slopes):
        return
    # Moved this way from the equilibrium, every one of these states falls back.
    way = np.zeros(len(centre))
    way[present] = np.linalg.solve(slopes, np.diag(slopes) * centre[present])
    if not (way[present] > 0).all():
        return
    way = rounded(way / (way[present] / centre[present]).max(), 6)
    for excess in _EXCESSES:
        limits = rounded(np.max([y for _, y in cases], 0) + excess * way, 6 - int(np.log10(excess)))
        if found := _linearised([(case, limits) for case, _ in cases]):
            bounds = zip(states[present], limits[present], way[present], strict=True)
            if np.count_nonzero(slopes) == len(slopes):  # they do not feed one another
                traps = [[f"{x} <= {limit:.15g}"] for x, limit, _ in bounds]
            else:
                traps = [[f"({limit:.15g} - {x})/{unit:.6g} >= 0" for x, limit, unit in bounds]]
            yield found._replace(traps=traps)
            return


def _jacobian(structure: Structure, y: np.ndarray) -> np.ndarray:
    return field_of(structure.spec).jacobian(y, structure.values)


def _linearised(cases: Sequence[Case]) -> Comparison | None:
    """Short positive weights whose sum of the linearised infected falls in every case."""
    infected = cases[0][0].infected
    names = np.array(cases[0][0].spec.states)[infected].tolist()
    worst = np.max([_jacobian(*case)[np.ix_(infected, infected)] for case in cases], 0)
    if not np.isfinite(worst).all() or np.linalg.eigvals(worst).real.max() >= 0:
        return None
    weights = np.linalg.solve(worst.T, np.diag(worst))
    if not (weights > 0).all():
        return None
    weights /= weights[0]
    for digits in range(2, 11):
        short = rounded(weights, digits)
        above = np.array([rounded(row + abs(row) / 10**digits, digits + 2) for row in worst])
        if (short @ above < weights @ worst / 2).all():
            majorants = {x: sum_text(row, names) for x, row in zip(names, above, strict=True)}
            return Comparison(sum_text(short, names), [], majorants)
    return None
