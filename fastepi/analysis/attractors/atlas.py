"""The limits found so far, and the detectors that recognise them."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from fastepi.analysis.attractors.detectors import DETECTORS, Detector
from fastepi.analysis.attractors.flow import TRAP_SLOTS, Advance, Flow, trap_numbers
from fastepi.analysis.attractors.limits import by_set, new_limits, rank_within
from fastepi.analysis.attractors.outcomes import UNDECIDED
from fastepi.analysis.attractors.scales import Scales
from fastepi.analysis.attractors.settings import Settings
from fastepi.analysis.attractors.traps import widened
from fastepi.model.structure import Structure


class Atlas:
    """A ``table`` of limits that only grows, so that a row's position can serve as its label.

    ``typical`` and ``lowest`` are as for `Scales`. A parameter set is ``stuck`` once many of its
    starts stayed undecided however long they ran.
    """

    def __init__(
        self,
        structure: Structure,
        typical: np.ndarray,
        settings: Settings,
        lowest: np.ndarray | None = None,
    ) -> None:
        self.scales = Scales(structure, typical, lowest)
        self.flow = Flow(structure, self.scales, settings)
        self.table = new_limits("", np.empty(0, int), typical[:0, 0])
        self.stuck = np.zeros(self.scales.size, bool)

    @property
    def detectors(self) -> list[Detector]:
        """Those that apply to the model."""
        fitting = (kind for kind in DETECTORS if not (kind.autonomous_only and self.flow.forced))
        return [kind(self.flow, self.scales) for kind in fitting]

    def copy(self, settings: Settings | None = None) -> Atlas:
        """An atlas that can grow apart from this one, perhaps with other settings."""
        twin = copy(self)
        twin.table, twin.stuck = self.table.copy(), self.stuck.copy()
        twin.flow = self.flow.under(settings or self.flow.settings)
        return twin

    def found_by(self, detector: Detector, since: int = 0) -> np.ndarray:
        """The labels of a detector's limits, from ``since`` on."""
        return since + np.flatnonzero(self.table["detector"][since:] == detector.name)

    def capture(
        self, sets: np.ndarray, y: np.ndarray, since: int = 0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's label from ``since`` on, the further time that it needed, and its end."""
        labels, delay, ends = np.full(len(y), UNDECIDED), np.zeros(len(y)), y
        for detector, rows, limits in self._trials(sets, labels, since):
            arrival = detector.holds(self.table, limits, y if len(rows) == len(y) else y[rows])
            rows = rows[arrival.held]
            labels[rows] = limits[arrival.held]
            if arrival.delay is not None:
                delay[rows] = arrival.delay[arrival.held]
            if arrival.ends is not None:
                ends = ends.copy()
                ends[rows] = arrival.ends[arrival.held]
        return labels, delay, ends

    def absorb(self, new: np.ndarray) -> np.ndarray:
        """Add the limits that are not here yet, and return the labels of all."""
        labels, since = np.full(len(new), UNDECIDED), 0
        while (labels == UNDECIDED).any():
            for detector, rows, limits in self._trials(new["set"], labels, since):
                same = detector.includes(self.table, limits, new[rows])
                labels[rows[same]] = limits[same]
            # The others may repeat one another, so each set adds one at a time.
            rows, since = np.flatnonzero(labels == UNDECIDED), len(self.table)
            rows = rows[rank_within(new["set"][rows]) == 0]
            labels[rows] = since + np.arange(len(rows))
            self.table = np.concatenate([self.table, new[rows]])
        return labels

    def extend(self, labels: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Let the ranges of families take in further ends."""
        np.minimum.at(self.table["low"], labels, low)
        np.maximum.at(self.table["high"], labels, high)

    def widen(self, labels: np.ndarray, duration: np.ndarray, steps: float, run: Advance) -> bool:
        """Enlarge traps where trial starts enter them within ``duration``. Whether any grew."""
        before, duration = self.table["radii"][labels], np.broadcast_to(duration, len(labels))
        for detector in self.detectors:
            if (own := self.table["detector"][labels] == detector.name).any():
                enters = partial(detector.enters, steps=steps, run=run)
                limits = self.table[labels[own]]
                self.table["radii"][labels[own]] = widened(
                    self.scales, limits, duration[own], enters
                )
        return bool((self.table["radii"][labels] > before).any())

    def kernel_traps(self) -> np.ndarray:
        """``(sets, slots, numbers)``: the first few traps in which the kernel may stop."""
        numbers = trap_numbers(self.table["state"], self.table["radii"])
        numbers = np.concatenate([numbers, np.zeros((1, numbers.shape[1]))])
        return numbers[self._slots(np.flatnonzero(self.table["halts"]))[:TRAP_SLOTS].T]

    def extents(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true state of each limit, and its range ``(limits, 2, states)``."""
        points = np.stack([limits["state"], limits["low"], limits["high"]], axis=1)
        points = self.scales.coordinates.to_true(limits["set"][:, None], points)
        return points[:, 0], points[:, 1:] + 0.0

    def path(self, label: int) -> np.ndarray | None:
        """Points to draw for a limit, unless its state is all there is."""
        (detector,) = (own for own in self.detectors if own.name == self.table["detector"][label])
        points = detector.path(limit := self.table[[label]])
        return None if points is None else self.scales.coordinates.to_true(limit["set"], points)

    def _slots(self, labels: np.ndarray) -> np.ndarray:
        labels = labels[np.argsort(~self.table["stable"][labels], kind="stable")]
        return by_set(self.table["set"][labels], labels, self.scales.size)

    def _trials(
        self, sets: np.ndarray, labels: np.ndarray, since: int
    ) -> Iterator[tuple[Detector, np.ndarray, np.ndarray]]:
        """Pair the rows that are still undecided with each limit of their set, stable first."""
        names, rows = set(self.table["detector"][since:]), np.flatnonzero(labels == UNDECIDED)
        for detector in (own for own in self.detectors if own.name in names):
            for slot in self._slots(self.found_by(detector, since)):
                if len(slot) == 1 and len(rows):  # one set needs no look-up for each row
                    yield detector, rows, np.broadcast_to(slot, len(rows))
                elif len(tried := rows[slot[sets[rows]] >= 0]):
                    yield detector, tried, slot[sets[tried]]
                rows = rows[labels[rows] == UNDECIDED]
