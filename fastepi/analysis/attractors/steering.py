"""A search for a rare way out of an aperiodic set.

Chaos may keep to one lobe for longer than any run, and still pass to another in the end. So a rare
event is built up by splitting. Of many paths on the set, those that came nearest to a goal are
kept, and each is run again from a little before its nearest point, after a nudge. A way that is
found is therefore not quite a trajectory: it is a doubt, and no proof.
"""

from __future__ import annotations

import numpy as np

from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.detectors.sample import Sample
from fastepi.analysis.attractors.settings import CAREFUL_RTOL, RESOLUTION, STEPS_PER_LAP
from fastepi.analysis.attractors.settle import settle

# The largest nudge, as a share of the set's extent in each state: about what its sample resolves.
# Sizes range down to the resolution, since chaos magnifies an early nudge.
NUDGE = 0.01
# The runs of a generation, and the best paths that are kept.
_RUNS, _KEPT = 256, 32
# The search has stalled once so many generations gain under so many nudges. It has a limit too.
_PATIENCE, _LEAST_GAIN, _MOST_GENERATIONS = 12, 2, 200
# The stretches of a run, and of the path that is remembered before a nearest point.
_STRETCHES = 24
# Points that stand for the goal.
_GOAL_POINTS = 256


def fates_when_steered(atlas: Atlas, label: int, goal: int) -> set[int]:
    """The labels that trajectories end with, once steered from one limit towards another.

    If they are still gaining on the goal when the search ends, they count as having reached it.
    """
    limit, flow, rng = atlas.table[label], atlas.flow, np.random.default_rng(0)
    sample, drawn = limit["sample"], atlas.path(goal)
    points = atlas.table["state"][[goal]] if drawn is None else rng.permutation(drawn)
    sets, duration = np.full(_RUNS, limit["set"]), np.full(_RUNS, _STRETCHES * limit["period"])
    # A path has a point for each stretch, and ends at its nearest to the goal.
    paths, gaps = sample.some(_RUNS)[:, None].repeat(_STRETCHES, 1), np.full(_RUNS, np.inf)
    rows, steps = np.arange(_RUNS)[:, None], flow.allowance(STEPS_PER_LAP)
    records: list[float] = []
    while len(records) <= _PATIENCE or records[-1 - _PATIENCE] - gaps[0] > _LEAST_GAIN * NUDGE:
        if len(records) == _MOST_GENERATIONS:
            return {goal}
        # Each run begins at one of the points, and remembers those before it.
        back = np.arange(_STRETCHES) - rng.integers(_STRETCHES, size=(_RUNS, 1))
        past = paths[rows % len(paths), back.clip(0)]
        sizes = NUDGE * (RESOLUTION / NUDGE) ** rng.random((_RUNS, 1)) ** 2  # large ones gain most
        moves = sizes * rng.uniform(-1, 1, past[:, -1].shape) * sample.unit
        y = _moved(atlas, sets, past[:, -1], moves)
        leg = flow.watch(sets, y, duration, _STRETCHES, CAREFUL_RTOL, steps)
        distances = _distances(sample, leg.points[leg.complete], points[:_GOAL_POINTS])
        recent = distances.argmin(1)[:, None] + 1 + np.arange(_STRETCHES)
        whole = np.concatenate([past, leg.points], axis=1)[leg.complete]
        paths = np.concatenate([paths, np.take_along_axis(whole, recent[..., None], axis=1)])
        gaps = np.append(gaps, distances.min(1))
        best = np.argsort(gaps, kind="stable")[:_KEPT]
        paths, gaps = paths[best], gaps[best]
        records.append(gaps[0])
    y = atlas.scales.coordinates.to_true(sets[:_KEPT], paths[:, -1])
    return set(settle(atlas.copy(), sets[:_KEPT], y).labels.tolist())


def _distances(sample: Sample, y: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From each state to the nearest of ``points``, in the sample's coordinates."""
    goal = sample.place(points)
    here, goal = sample.place(y) - goal[0], goal - goal[0]
    squares = ((goal * goal).sum(-1) - 2 * here @ goal.T).min(-1) + (here * here).sum(-1)
    return np.asarray(np.sqrt(squares.clip(0)))


def _moved(atlas: Atlas, sets: np.ndarray, y: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Valid states with the same totals. The ``moves`` of positive states are in their logs."""
    scales, laws = atlas.scales, atlas.scales.laws.take(sets)
    moved = np.where(scales.positive, y * np.exp(moves * scales.positive), y + moves)
    moved = scales.clipped(moved)
    if laws.matrix.shape[1]:
        moved += laws.restoring((y - moved)[:, None] @ laws.matrix.mT, np.abs(moved))[:, 0]
    return scales.clipped(moved)
