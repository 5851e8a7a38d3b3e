"""Whether attractors that were found apart are distinct, or may be parts of one."""

from __future__ import annotations

from functools import cache
from itertools import combinations

from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.detectors import AperiodicSets
from fastepi.analysis.attractors.steering import fates_when_steered


def rival_among(atlas: Atlas, labels: list[int]) -> int | None:
    """The later of two limits from which no way leads to a common one, if there is such a pair.

    Only a limit that is known by a sample can have a way out: the others attract all round them.
    """
    sampled = {label for label in labels if atlas.table["detector"][label] == AperiodicSets.name}

    @cache
    def next_to(label: int) -> set[int]:
        found = set()
        for goal in (other for other in labels if label in sampled and other != label):
            # A trajectory that ends at none of these has left, perhaps for the goal.
            fates = fates_when_steered(atlas, label, goal)
            found |= {fate if fate in labels else goal for fate in fates}
        return found

    def reached_from(label: int) -> set[int]:
        reached = {label}
        while more := set().union(*map(next_to, reached)) - reached:
            reached |= more
        return reached

    for pair in sorted(combinations(labels, 2), key=lambda pair: len(sampled.intersection(pair))):
        if reached_from(pair[0]).isdisjoint(reached_from(pair[1])):
            return pair[1]
    return None
