"""How a check ends without a proof: a hypothesis that is not shown, or a budget that runs out."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


class Unproved(Exception):
    """A hypothesis was not shown. ``point`` is where the attempt failed, if it knows."""

    def __init__(self, reason: str, point: dict[str, float] | None = None) -> None:
        super().__init__(reason)
        self.reason, self.point = reason, point or {}


class Exhausted(Exception):
    """The time or the memory has run out, so that no other attempt should follow."""


@dataclass
class Budget:
    """Seconds on the clock, and megabytes for the arrays and polynomials of a check."""

    seconds: float
    megabytes: float
    report: Callable[[int], None] = lambda seconds: None
    started: float = field(default_factory=time.monotonic)
    simplices: int = 0
    _reported: int = -1

    @property
    def elapsed(self) -> float:
        """The seconds used so far."""
        return time.monotonic() - self.started

    def spend(self, size: float = 0) -> None:
        """Go on only if there is time left, and room for ``size`` bytes."""
        if int(elapsed := self.elapsed) > self._reported:
            self._reported = int(elapsed)
            self.report(self._reported)
        if elapsed > self.seconds:
            raise Exhausted(f"the budget of {self.seconds:g} seconds ran out")
        if size > self.megabytes * 2**20:
            raise Exhausted(f"it would take more than the budget of {self.megabytes:g} MB")

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Make this the budget that `spend` draws on."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


def spend(size: float = 0, simplices: int = 0) -> None:
    """Draw on the budget in force, if there is one."""
    if (budget := _current.get()) is not None:
        budget.simplices += simplices
        budget.spend(size)
