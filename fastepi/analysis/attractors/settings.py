"""The user's settings, and the thresholds that more than one module needs.

Distances are shares of a state's scale, and rates are shares of the model's own rate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real

from fastepi.analysis.core.tolerances import ACCEPTED_RESIDUAL
from fastepi.engine.methods.registry import MethodPair, by_runge_kutta, methods_for
from fastepi.engine.options import SMALLEST_RTOL, Options
from fastepi.errors import InputError
from fastepi.solving.options import checked_options

# The tolerance for starts that do not settle at once, and that for orbits that are differenced.
CAREFUL_RTOL, FINEST_RTOL = 1e-9, 1e-12
# What a long run at the careful tolerance resolves, its errors having added up.
RESOLUTION = 100 * CAREFUL_RTOL
# What round-off explains after some hundreds of operations, and the time by which it drives motion.
NOISE = ACCEPTED_RESIDUAL
LONGEST_TIME = 1 / NOISE
# A state this small is lost in the round-off of the others even when it grows a thousandfold.
VANISHED = 1e-20
# An infection this rare stays linear however much it grows in a lap, yet is far from underflow.
TRACE = 1e-240
# Covers round-off between the kernel's test of an ellipsoid and NumPy's.
KERNEL_SLACK = 1e-9
# Added to a divisor or a logarithm's argument that may be zero.
TINY = 1e-300
# A move that is far above the resolution, and over which the equations are still nearly linear.
SMALL_MOVE = 1e-3
# Trial starts only sample a trap's surface, so it is never trusted beyond this.
WIDEST_TRAP = 0.05
# Steps for one start at an effort of 1; for one lap of an orbit; and for a trial that should be
# quick, since it begins beside an equilibrium or covers less than a lap.
MOST_STEPS, STEPS_PER_LAP, STEPS_PER_TRIAL = 500_000, 100_000, 2000
# The effort's range is from the reciprocal of this to this.
_MOST_EFFORT = 1000
# A second opinion is this much tighter, and may need so many times the steps for the same way.
_STRICTER, _MORE_STEPS = 10, 8
# What "auto" takes for a stiff equilibrium, and the cheapest method of the other family.
STIFF_METHOD, EXPLICIT_METHOD = "Rosenbrock", "RK45"


@dataclass(frozen=True)
class Settings:
    """How trajectories are integrated, and ``effort``, a factor on every limit of patience."""

    method: str = "auto"
    rtol: float = 1e-6
    threads: int | None = None
    effort: float = 1.0

    def __post_init__(self) -> None:
        checked = checked_options(method=self.method, rtol=self.rtol, threads=self.threads)
        object.__setattr__(self, "method", checked.method)
        object.__setattr__(self, "threads", checked.threads)
        if self.rtol > SMALL_MOVE:
            raise InputError(f"rtol must be at most 1e-3 to tell attractors apart; got {self.rtol}")
        if not isinstance(self.effort, Real) or not 1 / _MOST_EFFORT <= self.effort <= _MOST_EFFORT:
            raise InputError(f"effort must be a number from 0.001 to 1000; got {self.effort!r}")

    @property
    def careful_rtol(self) -> float:
        """The tolerance for whatever does not settle at once."""
        return min(self.rtol, CAREFUL_RTOL)

    @property
    def longest_run(self) -> float:
        """Steps for a run that is worthless unless it reaches its end."""
        return 2 * MOST_STEPS * max(self.effort, 1)

    def second_opinion(self) -> Settings:
        """Another family of method at a tighter tolerance."""
        first = methods_for(self.options(self.rtol).method, self.rtol)[0]
        method = "DOP853" if first.suits_stiff else STIFF_METHOD
        rtol = max(self.careful_rtol / _STRICTER, SMALLEST_RTOL)
        effort = min(_MORE_STEPS * max(self.effort, 1), _MOST_EFFORT)
        return replace(self, method=method, rtol=rtol, effort=effort)

    def options(self, rtol: float, max_steps: float = MOST_STEPS, series: bool = False) -> Options:
        """The engine's options.

        Here "auto" is a Runge-Kutta pair whatever `solve` would choose. Patience is counted in its
        steps, and a Taylor method needs a kernel for each tolerance, so that is only for a run
        that asks for ``series``.
        """
        pair = MethodPair("Taylor", STIFF_METHOD) if series else by_runge_kutta(rtol)
        method = pair if self.method == "auto" else self.method
        return Options(method, rtol, threads=self.threads, max_steps=max_steps, keep_underflow=True)


def rows_at_once(width: int) -> int:
    """How many starts make a piece of work. Results depend on it, so the machine must not."""
    return 2**15 if width <= 8 else 2**12 if width <= 24 else 2**10
