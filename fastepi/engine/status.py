"""How a trajectory ended."""

import warnings
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from fastepi.errors import IntegrationWarning


class Status(IntEnum):
    """How one trajectory ended. Only ``SUCCESS`` and ``TERMINATED`` are results.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Status.BLOW_UP.success
    False
    """

    SUCCESS = 0
    TERMINATED = 1
    NOT_FINITE = 2
    BLOW_UP = 3
    STEP_UNDERFLOW = 4
    TOO_MANY_STEPS = 5
    NEGATIVE = 6
    UNDERFLOW = 7
    CHATTER = 8
    SLIDING = 9
    NO_DERIVATIVE = 10

    @property
    def success(self) -> bool:
        """Whether the trajectory is a result."""
        return self <= Status.TERMINATED

    @property
    def message(self) -> str:
        """The reason in words."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.SUCCESS: "reached the end of the span",
    Status.TERMINATED: "stopped at a terminal event",
    Status.NOT_FINITE: "the right-hand side gave NaN or infinity",
    Status.BLOW_UP: "the solution blew up",
    Status.STEP_UNDERFLOW: "the step size fell below the spacing of floating-point times",
    Status.TOO_MANY_STEPS: "took more than max_steps steps",
    Status.NEGATIVE: "the equations drive a compartment below zero",
    Status.UNDERFLOW: "a compartment fell below the range of a double and then grew back",
    Status.CHATTER: "triggers fired without end at or near one time",
    Status.SLIDING: "slid along several thresholds at once, in a way that could not be solved",
    Status.NO_DERIVATIVE: "the sensitivities are not defined at a threshold or event on its way",
}

# These never show: the trajectory is run again with a stiff method, by a kernel that can slide
# further, or by one that allows for round-off in the rates.
TURNED_STIFF, NEEDS_SLOT, TURNED_NOISY = 100, 101, 102


class Statuses(np.ndarray):
    """An array of status codes whose single elements are `Status` members."""

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        is_code = isinstance(item, np.uint8) and item in _MESSAGES
        return Status(item) if is_code else item

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        array = np.asarray(array)  # what is computed from codes is no longer a code
        return array[()] if return_scalar else array

    def __repr__(self) -> str:
        if self.dtype != np.uint8:
            return repr(np.asarray(self))
        names = np.array2string(np.asarray(self), formatter={"int": lambda k: Status(int(k)).name})
        return f"Statuses({names})"


def tally(codes: np.ndarray) -> dict[Status, int]:
    """How many trajectories have each status that occurs."""
    counts = np.bincount(np.asarray(codes).ravel())
    return {Status(code): int(count) for code, count in enumerate(counts) if count}


def warn_of_failures(
    counts: Mapping[Status, int], what: str = "trajectories", advice: str = "", stacklevel: int = 3
) -> None:
    """Give one warning if a `tally` holds failures, by default in the caller's caller's name."""
    if failed := {status: n for status, n in counts.items() if n and not status.success}:
        reasons = "; ".join(f"{n:,}: {status.message}" for status, n in failed.items())
        message = f"{sum(failed.values()):,} of {sum(counts.values()):,} {what} failed ({reasons})"
        warnings.warn(message + advice, IntegrationWarning, stacklevel=stacklevel)
