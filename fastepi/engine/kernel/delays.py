"""The expressions with which a kernel carries tangents across sudden changes; see `saltation`."""

from __future__ import annotations

from dataclasses import dataclass

from fastepi.algebra.graph import Expr, symbol


def delay_symbols(tangents: int) -> list[Expr]:
    """For each tangent, the delay of the change that is being made."""
    return [symbol(f"delay {j}") for j in range(tangents)]


def setting_symbols(switches: int) -> list[Expr]:
    """The value that the equations read for each switch in time."""
    return [symbol(f"setting {k}") for k in range(switches)]


@dataclass(frozen=True, eq=False)
class Delays:
    """A *delay* is the derivative of the time of a change. Lists of them run over the tangents.

    Attributes
    ----------
    jumps
        The delays of each kind of jump, at one of its times.
    settings
        The value of each switch in time on the present stretch.
    due
        For each of those, 0 if it need not or cannot yet change, 1 if it changes because a switch
        inside it did, and 2 if it passes a threshold of its own.
    dates
        The delays of each of those, if it passes a threshold now.
    crossings
        The delays of each switch on the state, if it passes a threshold now.
    ending
        For the terminal event that is nearest, how far away it is in time, and then its delays.
    undefined
        Not zero where a displacement would change the equations in a way that is not followed.
    """

    jumps: tuple[Expr, ...]
    settings: tuple[Expr, ...]
    due: tuple[Expr, ...]
    dates: tuple[Expr, ...]
    crossings: tuple[Expr, ...]
    ending: tuple[Expr, ...]
    undefined: tuple[Expr]

    def expressions(self) -> list[Expr]:
        """Every expression, in a fixed order."""
        return [root for group in vars(self).values() for root in group]

    def symbols(self, tangents: int) -> list[Expr]:
        """What a lane keeps for them, after the modes of its switches on the state."""
        return delay_symbols(tangents) + setting_symbols(len(self.settings))
