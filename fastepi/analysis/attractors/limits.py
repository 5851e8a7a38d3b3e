"""Limits as rows of one table, over all parameter sets."""

from __future__ import annotations

from typing import Any

import numpy as np

from fastepi.analysis.attractors.settings import KERNEL_SLACK, TINY


def new_limits(detector: str, sets: np.ndarray, state: np.ndarray, **fields: Any) -> np.ndarray:
    """Rows for the table. States are in stored coordinates.

    Columns
    -------
    detector, set, kind
        Who recognises it, at which parameter set, and its position in `KINDS`.
    state, low, high
        A point of it, and its range.
    radii, widest, halts
        Its trap, an ellipsoid round ``state``; how far that may be widened; and whether it holds
        at all times and not only on a section, so that the kernel may stop a trajectory in it.
    period, exponent, multiplier
        Its lap or sampling time, its Lyapunov exponent, and an orbit's Floquet multiplier.
    stiffness, damping
        At a linearly stable equilibrium: its fastest rate over its slowest decay, and the least
        ratio of decay to modulus among its eigenvalues. Otherwise 0.
    stable, neutral
        Whether it attracts beyond an invariant face, and whether linearisation leaves that open.
    family
        Each start has its own end on it, and the range grows with those.
    residue
        The share of its magnitude below which a state counts as absent from it.
    axis, sample
        The detector's own: the state that defines its section, and points that stand for it.
    """
    vector = (float, state.shape[1:])
    table = np.zeros(
        len(sets),
        [
            *((name, np.intp) for name in ("set", "kind", "axis")),
            *((name, *vector) for name in ("state", "radii", "widest", "low", "high")),
            *((name, float) for name in ("period", "exponent", "multiplier", "residue")),
            *((name, float) for name in ("stiffness", "damping")),
            *((name, bool) for name in ("stable", "neutral", "halts", "family")),
            *((name, object) for name in ("detector", "sample")),
        ],
    )
    given = {"detector": detector, "set": sets, "state": state, "low": state, "high": state}
    for name, value in (given | {"period": np.nan, "stable": True} | fields).items():
        table[name] = value
    return table


def within(y: np.ndarray, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Which points lie in their ellipsoid. A radius of zero admits only the face itself."""
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = y - centre
        offsets *= 1 / np.maximum(radii, TINY)
        return np.einsum("...i,...i->...", offsets, offsets) < 1 + KERNEL_SLACK


def rank_within(keys: np.ndarray) -> np.ndarray:
    """How many equal keys come before each one."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    ranks = np.empty(len(keys), np.intp)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered)
    return ranks


def by_set(sets: np.ndarray, items: np.ndarray, size: int) -> np.ndarray:
    """``(ranks, size)``: the first of the ``items`` of each set, the second and so on; -1 pads."""
    ranks = rank_within(sets)
    slots = np.full((ranks.max(initial=-1) + 1, size), -1)
    slots[ranks, sets] = items
    return slots
