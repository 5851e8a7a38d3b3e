"""What the atlas and the settling loop ask of a detector."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastepi.analysis.attractors.flow import Advance, Flow
from fastepi.analysis.attractors.leg import Leg
from fastepi.analysis.attractors.outcomes import APERIODIC, CYCLE
from fastepi.analysis.attractors.returns import return_map
from fastepi.analysis.attractors.scales import Scales

# The points of a lap that are drawn.
PATH_POINTS = 2000


@dataclass(frozen=True)
class Examined:
    """Starts that are still open after round ``number``, and where they are.

    ``duration`` and ``steps`` bound a further run like that round, and ``pace`` is the time of a
    step. With ``alone``, what is found need not hold for any other start.
    """

    number: int
    sets: np.ndarray
    y: np.ndarray
    duration: np.ndarray
    steps: float
    pace: np.ndarray
    alone: bool = False


class Arrival(NamedTuple):
    """Which rows a limit holds; the further time that took; where each ends, if on a family."""

    held: np.ndarray
    delay: np.ndarray | None = None
    ends: np.ndarray | None = None


class Detector:
    """Finds limits of one kind, and recognises the starts that have reached them.

    Every method has a default, so a detector defines only what its kind of limit needs.

    Attributes
    ----------
    name
        Marks its rows in the table.
    autonomous_only
        Whether it is left out for a forced model.
    attempts
        How often it searches after one round, while its searches keep finding limits.
    is_last_resort
        Whether its search is so dear that it waits while starts still settle without it.
    """

    name: str
    autonomous_only = False
    attempts = 4
    is_last_resort = False

    def __init__(self, flow: Flow, scales: Scales) -> None:
        self.flow, self.scales, self.returns = flow, scales, return_map(flow, scales)

    def stopped(self, sets: np.ndarray, leg: Leg) -> dict[int, np.ndarray]:
        """By their code, the rows whose fate shows in how their integration ended."""
        return {}

    def worth_examining(self, number: int, sets: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """The open rows that may be near a new limit after round ``number``."""
        return np.zeros(len(sets), bool)

    def search(self, rows: Examined, known: np.ndarray) -> Iterator[np.ndarray]:
        """Tables of the attracting limits near ``rows``. ``known`` are its earlier finds."""
        yield from ()

    def at_equilibria(self, sets: np.ndarray, points: np.ndarray) -> Iterator[np.ndarray]:
        """Tables of the attracting limits among roots of the equations."""
        yield from ()

    def holds(self, table: np.ndarray, labels: np.ndarray, y: np.ndarray) -> Arrival:
        """Which rows are sure to go to their limit in ``table[labels]``."""
        return Arrival(np.zeros(len(y), bool))

    def includes(self, table: np.ndarray, labels: np.ndarray, new: np.ndarray) -> np.ndarray:
        """Which ``new`` limits, from any detector, are ``table[labels]`` found again.

        One point does not stand for an aperiodic set, nor a face's attractor for the whole space's.
        """
        same = (new["kind"] != APERIODIC) & (table["stable"][labels] | ~new["stable"])
        if same.any():
            same[same] = self.holds(table, labels[same], new["state"][same]).held
        return same

    def enters(
        self, limits: np.ndarray, y: np.ndarray, duration: np.ndarray, steps: float, run: Advance
    ) -> np.ndarray:
        """Which trial starts reach the trap of their limit within ``duration`` of a ``run``."""
        leg = run(limits["set"], y, duration, self.flow.allowance(steps))
        return leg.alive & self.holds(limits, np.arange(len(y)), leg.final).held

    def path(self, limit: np.ndarray) -> np.ndarray | None:
        """Points to draw for a table of one limit, unless its state is all there is."""
        if limit["kind"][0] != CYCLE:
            return None
        lap = self.flow.watch(limit["set"], limit["state"], limit["period"], PATH_POINTS)
        return np.concatenate([limit["state"], lap.points[0]])
