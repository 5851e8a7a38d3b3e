"""How much error a tangent may have.

Each component is held to ``rtol`` of itself. Since it may pass through zero, it also gets a small
multiple of the error allowed to its own state, and no absolute term beyond that. So it keeps its
relative accuracy in a deep trough, and where its state is exactly zero, if that state would.
"""

from __future__ import annotations

import sys

from fastepi.algebra.graph import ZERO
from fastepi.engine.codegen.flow import Var
from fastepi.engine.codegen.values import Real, larger
from fastepi.engine.codegen.workspace import Array
from fastepi.engine.kernel.equations import Equations
from fastepi.engine.kernel.lanes import Lanes

# A component keeps its relative accuracy down to this share of what is usual for its state.
_SHARE = 1e-3
_ROUND_OFF = 100 * sys.float_info.epsilon  # that share of rtol is no less than this
_LEAST = 1e-300  # its reciprocal is still finite


def weigh_tangents(
    lanes: Lanes,
    equations: Equations,
    size: Real,
    y_new: Array,
    noise: Array | None,
    weights: Array,
) -> None:
    """Replace the tangents' ``weights``. ``size`` is the largest state at the start."""
    space, own, rtol = lanes.space, lanes.system.own, lanes.arguments.real("rtol")
    size, share = larger(lanes.largest_state(), size), larger(_ROUND_OFF / rtol, _SHARE)
    per_size, allowed = 1.0 / size, space.array(own)
    for i in space.each(range(own)):
        allowed[i] = share / weights[i]
    lower = equations.lowering(lanes.t.get(), lanes.y, hoisted=False)
    for j, parameter in enumerate(lanes.system.varied, 1):
        largest = Var(space.real(0.0))
        for i in space.each(range(j * own, (j + 1) * own)):
            largest.set(larger(abs(lanes.y[i]), largest.get()))
        # The usual ratio of tangent to state, and one for a tangent that is still zero.
        unit = size if parameter is ZERO else abs(lower(parameter))
        ratio = larger(largest.get() * per_size, 1.0 / larger(unit, 1.0))
        for i in space.each(range(own)):
            k = i + j * own
            atol = allowed[i] * ratio + (noise[k] + _LEAST if noise else _LEAST)
            weights[k] = 1.0 / (larger(abs(y_new[k]), abs(lanes.y[k])) * rtol + atol)
