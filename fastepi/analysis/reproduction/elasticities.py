"""The elasticities of R0: exact derivatives, and differences where it may have a corner."""

from contextlib import suppress

import numpy as np

from fastepi.algebra.batch import Values
from fastepi.algebra.graph import symbol_names, walk
from fastepi.algebra.operations import STEPWISE
from fastepi.analysis.reproduction.generation import Generation
from fastepi.errors import AnalysisError

# In log p. The error of the differences is its fourth power, which is about their round-off.
_STEP = 5e-4
# Differences over two steps that disagree by more than this show a kink or a jump.
_KINK = 1e-2
# The decimals that are right: at rest, over a period, and by differences over a period.
_DIGITS, _PERIODIC_DIGITS, _DIFFERENCED_DIGITS = 10, 7, 5


def elasticities(generation: Generation, values: Values, r0: float) -> dict[str, float]:
    """``(p / R0) dR0/dp`` for each parameter; NaN where R0 has no derivative by it."""
    if not (0 < r0 < np.inf and values):
        return dict.fromkeys(values, np.nan)
    found, cornered = dict.fromkeys(values, 0.0), _under_corners(generation, values)
    if names := [name for name, value in values.items() if value]:
        with np.errstate(all="ignore"):
            slopes = generation.elasticities(values, names, r0)
        digits = _PERIODIC_DIGITS if generation.periodic else _DIGITS
        found |= zip(names, slopes.round(digits), strict=True)
    # Two strains may tie, say, or a parameter may change what is conserved.
    if names := [name for name in names if name in cornered or not np.isfinite(found[name])]:
        digits = _DIFFERENCED_DIGITS if generation.periodic else _DIGITS
        found |= zip(names, _by_differences(generation, values, names).round(digits), strict=True)
    return {name: float(slope) + 0.0 for name, slope in found.items()}


def _under_corners(generation: Generation, values: Values) -> set[str]:
    """The parameters in a comparison, step or kink that reads parameters alone."""
    roots = [entry for row in generation.F + generation.V for entry in row.values()]
    nodes = walk([*roots, *generation.system.subsystem.rhs, *generation.system.start])
    corners = (node for node in nodes if node.op in STEPWISE | {"min", "max", "abs"})
    reads = (symbol_names([node]) for node in corners)
    return set().union(*(names for names in reads if names <= values.keys()))


def _by_differences(generation: Generation, values: Values, names: list[str]) -> np.ndarray:
    try:
        return _differences(generation, values, names)
    except AnalysisError:  # a change of one frequency has left the forcing with no period
        slopes = np.full(len(names), np.nan)
        for i, name in enumerate(names):
            with suppress(AnalysisError):
                (slopes[i],) = _differences(generation, values, [name])
        return slopes


def _differences(generation: Generation, values: Values, names: list[str]) -> np.ndarray:
    """Central differences of log R0 over two steps, extrapolated to a step of zero."""
    steps = np.kron(np.eye(len(names)), _STEP * np.array([1, -1, 2, -2]))
    moved = {name: values[name] * np.exp(steps[i]) for i, name in enumerate(names)}
    with np.errstate(all="ignore"):
        numbers = generation.evaluate({**values, **moved}, steps.shape[1])[0]
        up, down, far_up, far_down = np.log(numbers).reshape(-1, 4).T
        near, far = (up - down) / (2 * _STEP), (far_up - far_down) / (4 * _STEP)
        smooth = np.abs(near - far) < _KINK * (1 + np.abs(near))
        return np.where(smooth, (4 * near - far) / 3, np.nan)
