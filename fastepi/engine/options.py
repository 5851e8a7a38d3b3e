"""The solver's settings. Those that users give are checked by `solving.options`."""

import math
import sys
from dataclasses import dataclass

import numpy as np

from fastepi._progress import Progress
from fastepi._resources import usable_cores

SMALLEST_RTOL = 100 * sys.float_info.epsilon  # as in SciPy; below it, round-off is the error
_MOST_STEPS = 2**31 - 2  # steps are counted in 32 bits


@dataclass(frozen=True)
class Options:
    """Settings of one run; see `fastepi.solve` for their meaning.

    ``method`` may also be two names: one to begin with, and one for what turns out stiff.
    ``record_steps`` keeps every step's interpolant. ``keep_underflow`` reports a state that fell
    out of range as tiny, not as zero, so that a continued run is not on the invariant face. Without
    ``record_firings``, triggers' firings are all counted but only the first few are kept. With
    ``chatter_if_unsolved``, a trajectory that fails with `Status.SLIDING` is run again with its
    switches not located, as SciPy would run it.
    """

    method: str | tuple[str, str] = "auto"
    rtol: float = 1e-6
    atol: float | np.ndarray | None = None
    threads: int | None = None
    max_step: float = math.inf
    first_step: float | None = None
    max_steps: float = 1_000_000
    progress: Progress = False
    keep_underflow: bool = False
    record_steps: bool = False
    record_firings: bool = True
    chatter_if_unsolved: bool = False

    @property
    def step_limit(self) -> float:
        """``max_steps``, within what the counters hold."""
        return float(min(self.max_steps, _MOST_STEPS))

    @property
    def thread_count(self) -> int:
        """``threads``, or the number of cores that this process may use."""
        return usable_cores() if self.threads is None else int(self.threads)
