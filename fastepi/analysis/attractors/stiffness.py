"""Which parameter sets settle so slowly, beside their fastest rates, that a stiff method pays.

An infection lasts days and a life decades. An explicit method is then held to steps of days all the
way to the equilibrium, while a stiff one on a log scale takes some dozens for each outbreak.
The choice is read from the eigenvalues of the equilibria that are known, never from the batch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastepi.algebra.graph import walk
from fastepi.analysis.attractors.atlas import Atlas

# An explicit method's cost is in proportion to the stiffness. The stiff method's, in those units,
# is about the first of these, and the second over the damping ratio, which counts the laps.
_COST_OF_TRANSIENT, _COST_OF_LAPS = 200.0, 25.0
# On the log scale each vanishing group has dense rows in the Jacobian. Those costs hold while
# factorising them takes at most so many explicit stages, and then grow with it. A stage has the
# operations of the equations, and about so many more for each state.
_CHEAP_FACTORS, _OPERATIONS_OF_STATE = 40, 6
# Beyond this, those rows take too long to compile.
_MOST_STATES = 128
# Cycles are born round a weakly damped focus, and starts drift between them at as little as the
# square of its damping ratio. The tolerance is this share of that, so no error outweighs the drift.
_TOLERANCE_OVER_DRIFT = 1e-3


class Stiffness(NamedTuple):
    """For each parameter set: whether it is ``stiff``, and the stiff method's tolerance.

    ``time`` is that of the slowest decay towards a stable equilibrium, or 0 if none is known.
    """

    stiff: np.ndarray
    time: np.ndarray
    rtol: np.ndarray


def stiffness_of(atlas: Atlas) -> Stiffness:
    """A set is stiff if one of its attractors is, and all that are known are stable equilibria."""
    table, size, settings = atlas.table, atlas.scales.size, atlas.flow.settings
    stiff, time, damping = np.zeros(size, bool), np.zeros(size), np.ones(size)
    others = table["set"][table["stable"] & (table["damping"] == 0)]
    rest = table[table["stable"] & (table["damping"] > 0)]
    np.maximum.at(time, rest["set"], -1 / rest["exponent"])
    np.minimum.at(damping, rest["set"], rest["damping"])
    cost = (_COST_OF_TRANSIENT + _COST_OF_LAPS / rest["damping"]) * _dearness(atlas)
    pays = rest["stiffness"] > cost
    may_choose = settings.method == "auto" and atlas.scales.width <= _MOST_STATES
    if may_choose and pays.any() and atlas.flow.log_scale:
        stiff[rest["set"][pays]] = True
        stiff[others] = False
    # Whole powers of ten, so that sets can share a run.
    rtol = 10 ** np.rint(np.log10(_TOLERANCE_OVER_DRIFT * damping**2))
    return Stiffness(stiff, time, rtol.clip(settings.careful_rtol, settings.rtol))


def _dearness(atlas: Atlas) -> float:
    """The cost of a stiff step over that of an explicit one, taking a small model's as 1."""
    groups, width = atlas.scales.coordinates.groups, atlas.scales.width
    work = width * sum(len(group) ** 2 for group in groups) / _CHEAP_FACTORS
    stage = _OPERATIONS_OF_STATE * width
    return 1.0 if work <= stage else max(1.0, work / (stage + len(list(walk(atlas.flow.spec.rhs)))))
