"""Equations on a logarithmic scale, where an outbreak, a trough and a slow spiral take few steps.

A group of vanishing states has a depth, the log of a ceiling over its total, and the kernel follows
its shares of ``ceiling / depth``. The change of variables is exact, like that of `depth`, but it
has no kink, and a steady rise or fall is smooth however many e-foldings it spans. The depth itself
would be smoother still, but one step could then pass over a whole outbreak and see nothing of it.

Only a kernel sees this scale: runs begin and end in stored coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fastepi.algebra.graph import Expr, apply, symbol, symbol_names, total
from fastepi.algebra.sides import with_sides
from fastepi.analysis.attractors import depth
from fastepi.analysis.attractors.wide_range import Exponent, WideRange
from fastepi.engine.system import System
from fastepi.model.structure import Groups

# The parameter that holds the ceiling, and its ratio to the sum of the states' magnitudes.
CEILING, HEADROOM = "ceiling of a group", 10.0
# The kernel stops at the first of these depths, where the scale is about to end. A row that is
# above the second has no use for it.
_LEAST_DEPTH, _LEAST_FIRST_DEPTH = 0.5, 1.0
# The depth of a group at zero: far beyond `depth.DEEPEST`, yet its powers do not overflow.
_DEPTH_OF_ZERO = 1e50


@dataclass(frozen=True)
class LogScale:
    """The ``system`` on this scale, and the true ``states`` as its traps should see them.

    The groups that are ``fed`` by others can leave zero, which this scale cannot follow.
    """

    system: System
    states: tuple[Expr, ...]
    groups: Groups
    fed: Groups

    def covers(self, y: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """The rows of stored states that can begin a run."""
        covered = np.ones(len(y), bool)
        for group in self.groups:
            part = y[:, group]
            mass = _sums(part)
            covered &= (mass < ceiling * np.exp(-_LEAST_FIRST_DEPTH)) & (_sums(part < 0) == 0)
            if group in self.fed:
                covered &= mass > 0
        return covered

    def entered(self, y: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """Stored states on this scale."""
        z = y.copy()
        for group in self.groups:
            mass = _sums(part := y[:, group])
            mass[mass == 0] = depth.SHALLOW  # any size will do for shares of zero
            below = np.maximum(depth.SHALLOW / mass - 1, 0)
            depths = np.log(ceiling / np.maximum(mass, depth.SHALLOW)) + below
            z[:, group] = part / mass[:, None] * (ceiling / depths)[:, None]
        return z

    def left(self, z: np.ndarray, ceiling: np.ndarray) -> np.ndarray:
        """States on this scale as stored ones."""
        y = z.copy()
        for group in self.groups:
            mass = _sums(part := z[:, group])
            mass = np.where(mass == 0, ceiling, mass)
            with np.errstate(all="ignore"):  # a run that failed may end anywhere
                below = ceiling / mass - np.log(ceiling / depth.SHALLOW)
                shallow = ceiling * np.exp(-ceiling / mass)
                wanted = np.where(below > 0, depth.SHALLOW / (1 + below), shallow)
                y[:, group] = part / mass[:, None] * wanted[:, None]
        return y


@lru_cache(maxsize=128)
def log_scale(system: System, groups: Groups, may_vanish: tuple[str, ...]) -> LogScale | None:
    """``system`` on this scale, unless it is not smooth there. ``may_vanish`` is `WideRange`'s."""
    z, ceiling = list(map(symbol, system.states)), symbol(CEILING)
    members = {system.states[i]: (z[i], k) for k, group in enumerate(groups) for i in group}
    changes = [change for jump in system.jumps for change in jump.changes]
    in_jumps = {name for name, _ in changes} | symbol_names(new for _, new in changes)
    if in_jumps & members.keys() or with_sides(system.rhs, system.states)[1]:
        return None
    masses = [total(z[i] for i in group) for group in groups]
    depths = [ceiling / (mass + ceiling / _DEPTH_OF_ZERO) for mass in masses]
    factors = [own * apply("exp", -own) for own in depths]
    exponents = [apply("log", own) - own for own in depths]
    wide = WideRange(members, exponents, system.parameters, may_vanish, factors=factors)
    terms = wide.terms(system.rhs)
    if wide.kinks or not all(map(wide.is_bounded, terms)):
        return None
    rhs, states, fed = [wide.rate(own) for own in terms], list(z), []
    for k, group in enumerate(groups):
        powers = {_power(exponent, k) for i in group for exponent in terms[i]}
        if any(0 < power < 1 for power in powers):  # it can reach zero in finite time
            return None
        fed += [group] * (0 in powers)
        rates = [wide.rate(terms[i], ((k, 1.0),)) for i in group]
        # The shares move as they truly do, and the total at 1/depth of its rate.
        brake = total(rates) * ((depths[k] - 1) * (1 / ceiling))
        for i, rate in zip(group, rates, strict=True):
            rhs[i] = rate * z[i] * (1 / ceiling) if len(group) == 1 else rate - z[i] * brake
            # As in stored coordinates, a row that is deep must not pass for one on the face.
            states[i] = z[i] * (factors[k] + depth.SHALLOW / ceiling)
    too_high = [apply("lt", ceiling / _LEAST_DEPTH, mass) for mass in masses]
    scaled = replace(
        system,
        parameters=(*system.parameters, CEILING),
        rhs=tuple(rhs),
        relative=tuple(sorted({*system.relative}.union(*groups))),
        unlocated=tuple(dict.fromkeys(wide.kinks)),
        halt=total(too_high) if groups else None,
    )
    return LogScale(scaled, tuple(states), groups, tuple(fed))


def _power(exponent: Exponent, group: int) -> float:
    return dict(exponent).get(group, 0.0)


def _sums(part: np.ndarray) -> np.ndarray:
    """The sum of each row; for a few columns this is far quicker than ``sum(1)``."""
    return np.asarray(sum(part.T, np.zeros(len(part))))
