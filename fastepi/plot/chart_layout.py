"""Where the boxes, arrows and labels of a flow diagram go. Points are complex, in inches."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

_MOST_COLUMNS = 5  # what fits across a page
_RESTARTS = 40
# What a placement pays for an arrow, in units of one step along the grid.
_CROSSING, _THROUGH_A_BOX, _BACKWARDS, _UPRIGHT = 3.0, 2.5, 1.2, 0.3
# And for a box's distance from the top left corner, where the reader starts.
_TO_CORNER, _FIRST_TO_CORNER = 0.02, 0.6
_BENDS = (0, 0.12, -0.12, 0.22, -0.22, 0.33, -0.33, 0.45, -0.45)
_SAMPLES = 121
_GAP, _STUB = 0.045, 0.42  # round a label, and the length of an arrow with one end outside
_NEAR = 0.1  # lines closer than this are hard to tell apart


def grid_places(count: int, links: Sequence[tuple[int, int]]) -> np.ndarray:
    """A cell for each box, as ``column - 1j*row``: short arrows that run right and do not cross."""
    columns = min(count, _MOST_COLUMNS)
    rows = math.ceil(count / columns) + 1 + (count > _MOST_COLUMNS)
    cells = np.array([x - 1j * y for y, x in product(range(rows), range(columns))])
    if not links:
        return cells[:count]
    # Of two opposite arrows, and in a cycle, the one in the order of the states runs right.
    pairs = np.array(sorted({(min(link), max(link)) for link in links}))
    is_onward = np.array([tuple(pair) in links for pair in pairs])
    alone, backwards, crossing = _costs(cells)
    pull = np.append(_FIRST_TO_CORNER, np.full(count - 1, _TO_CORNER))

    def cost(places: np.ndarray) -> np.ndarray:
        lines = places[..., pairs[:, 0]] * len(cells) + places[..., pairs[:, 1]]
        crossings = crossing[lines[..., None], lines[..., None, :]].sum((-2, -1)) / 2
        spot, start, end = cells[places[..., :count]], *np.divmod(lines, len(cells))
        on_line = _between(cells[start][..., None], cells[end][..., None], spot[..., None, :])
        return (
            (alone[lines] + is_onward * backwards[lines]).sum(-1)
            + np.abs(spot) @ pull
            + _CROSSING * crossings
            + _THROUGH_A_BOX * on_line.sum((-2, -1))
        )

    rng, best = np.random.default_rng(0), np.arange(len(cells))
    swaps = np.array([(i, j) for i in range(count) for j in range(i + 1, len(cells))])
    for restart in range(_RESTARTS):
        order = best.copy()
        shaken = rng.permutation(len(cells))[: len(cells) // (1 + restart % 2) * bool(restart)]
        order[np.sort(shaken)] = order[shaken]
        while True:
            trials = np.tile(order, (len(swaps), 1))
            np.put_along_axis(trials, swaps, order[swaps[:, ::-1]], 1)
            if (costs := cost(trials)).min() >= cost(order) - 1e-9:
                break
            order = trials[costs.argmin()]
        best = order if cost(order) < cost(best) - 1e-9 else best
    return cells[best[:count]]


def _costs(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the line between each two cells: its cost, that of its direction, and what it crosses."""
    start, end = (x.ravel() for x in np.meshgrid(cells, cells, indexing="ij"))
    step = end - start
    backwards = _BACKWARDS * (step.real < 0) + _UPRIGHT * (step.real == 0)
    sides = [(step[:, None].conj() * (x - start[:, None])).imag for x in (start, end)]
    separates = sides[0] * sides[1] < 0
    return np.abs(step) ** 1.5, backwards, separates & separates.T


def _between(start: np.ndarray, end: np.ndarray, spot: np.ndarray) -> np.ndarray:
    turn = (spot - start).conj() * (spot - end)
    return (turn.imag == 0) & (turn.real < 0)


@dataclass(frozen=True)
class Box:
    """A rectangle by its centre and its whole size."""

    centre: complex
    size: complex

    def holds(self, points: np.ndarray, margin: float = 0) -> np.ndarray:
        offset = points - self.centre
        half = self.size / 2 + margin * (1 + 1j)
        return (np.abs(offset.real) < half.real) & (np.abs(offset.imag) < half.imag)

    def overlaps(self, other: Box) -> bool:
        return bool(Box(self.centre, self.size + other.size).holds(np.array(other.centre), _GAP))

    def reach(self, direction: complex) -> float:
        """How far the rectangle extends along the unit ``direction``."""
        return (abs(direction.real) * self.size.real + abs(direction.imag) * self.size.imag) / 2


class Sheet:
    """Lays each line and label where it is least in the way of those before it."""

    def __init__(self, boxes: Sequence[Box]) -> None:
        self.boxes, self.labels = list(boxes), list[Box]()
        self.lines: list[np.ndarray] = []

    def link(self, source: int, target: int, is_paired: bool) -> np.ndarray:
        """The line from one box to another. One of a pair bends aside, to leave room."""
        start, end = self.boxes[source], self.boxes[target]
        share, step = np.linspace(0, 1, _SAMPLES), end.centre - start.centre

        def line(bend: float) -> np.ndarray:
            aside = 1j * step * 2 * bend * share * (1 - share)
            points = start.centre + step * share + aside + is_paired * 0.06j * step / abs(step)
            return points[~start.holds(points, _GAP) & ~end.holds(points, _GAP)]

        bend = min(_BENDS, key=lambda bend: self._line_cost(line(bend)) + 4 * abs(bend))
        self.lines.append(line(bend))
        return self.lines[-1]

    def stub(self, box: int, is_inflow: bool, label: complex) -> tuple[np.ndarray, Box]:
        """A line with one end outside, and its label beyond that end."""
        own, usual = self.boxes[box], -1 if is_inflow else -1j

        def option(direction: complex) -> tuple[float, np.ndarray, Box]:
            ray = own.centre + direction * np.linspace(0, abs(own.size) + _STUB, _SAMPLES)
            ray = ray[~own.holds(ray, _GAP)]
            ray = ray[np.abs(ray - ray[0]) <= _STUB]
            text = Box(ray[-1] + direction * (Box(0, label).reach(direction) + _GAP), label)
            slant = abs(direction.real * direction.imag)
            cost = self._line_cost(ray) + self._label_cost(text) + abs(direction - usual) / 4
            return cost + slant, ray, text

        directions = np.exp(2j * np.pi * np.arange(24) / 24)
        _, ray, text = min(map(option, directions), key=lambda option: option[0])
        self.lines.append(ray[::-1] if is_inflow else ray)
        self.labels.append(text)
        return self.lines[-1], text

    def label(self, line: np.ndarray, size: complex) -> Box:
        """A label beside ``line``, and nearer to it than to any other if that can be."""

        def option(share: float, side: int) -> tuple[float, Box]:
            at = round(share * (len(line) - 2))
            normal = side * 1j * (line[at + 1] - line[at]) / abs(line[at + 1] - line[at])
            text = Box(line[at] + normal * (Box(0, size).reach(normal) + 1.2 * _GAP), size)
            rivals = sum(text.holds(x, 1.5 * _NEAR).any() for x in self.lines if x is not line)
            cost = self._label_cost(text) + rivals + 2 * abs(share - 0.5) - 0.1 * normal.imag
            return cost, text

        options = (option(*x) for x in product(np.linspace(0.15, 0.85, 15), (1, -1)))
        self.labels.append(min(options, key=lambda option: option[0])[1])
        return self.labels[-1]

    def _line_cost(self, line: np.ndarray) -> float:
        hidden = sum(box.holds(line, _GAP / 2).any() for box in [*self.boxes, *self.labels])
        grazed = sum(box.holds(line, 2 * _NEAR).any() for box in self.boxes)
        beside = sum((np.abs(line[:, None] - x).min(1) < _NEAR).mean() for x in self.lines)
        crossed = sum(np.abs(line[:, None] - x).min() < _NEAR / 4 for x in self.lines)
        return float(20 * hidden + grazed + 8 * beside + crossed)

    def _label_cost(self, text: Box) -> float:
        hidden = sum(text.overlaps(box) for box in [*self.boxes, *self.labels])
        return float(20 * hidden + 6 * sum(text.holds(x, _GAP / 2).any() for x in self.lines))
