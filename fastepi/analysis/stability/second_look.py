"""No verdict rests on one method: some starts are followed again by another.

Only the way there is integrated anew. The limits are those that the survey found, or further ones.
Starts that the stiff method took there go by an explicit one, unless that cannot finish the way.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastepi._text import state_text
from fastepi.analysis.attractors.outcomes import DIVERGED, FAILED, UNDECIDED
from fastepi.analysis.attractors.reasons import REASONS
from fastepi.analysis.attractors.settings import EXPLICIT_METHOD, Settings
from fastepi.analysis.attractors.settle import settle
from fastepi.analysis.attractors.stiffness import stiffness_of
from fastepi.analysis.stability.survey import Survey


def witnesses(survey: Survey, contested: list[bool]) -> list[dict[int, np.ndarray]]:
    """By set and label, a start that meets the same fate again, at a tighter tolerance."""
    waiting = {
        (set_, label): list(starts)
        for (set_, label), starts in survey.tally.examples.items()
        if contested[set_] and (label >= 0 or label == DIVERGED)
    }
    settings = survey.atlas.flow.settings.second_opinion()
    found: list[dict[int, np.ndarray]] = [{} for _ in contested]
    while waiting:
        starts = np.array([examples.pop(0) for examples in waiting.values()])
        fates = _again(survey, [set_ for set_, _ in waiting], starts, settings, plain=False)[0]
        for (set_, label), start, fate in zip(waiting, starts, fates, strict=True):
            if fate == label:
                found[set_][label] = start
        waiting = {k: v for k, v in waiting.items() if v and k[1] not in found[k[0]]}
    return found


def doubts(survey: Survey, expected: dict[int, int]) -> dict[int, str]:
    """Why not, for each set whose starts do not all reach the ``expected`` label again.

    The deepest, the slowest and the first starts are followed on the equations as written.
    """
    tally, first = survey.tally, survey.atlas.flow.settings
    chosen = [
        (set_, start)
        for set_, label in expected.items()
        for start in tally.hardest(set_)
        + tally.examples[set_, label] * (survey.atlas.scales.size == 1)
    ]
    if not chosen:
        return {}
    settings = replace(first.second_opinion(), rtol=first.rtol)
    sets, starts = zip(*chosen, strict=True)
    fates = _again(survey, list(sets), np.array(starts), settings, plain=True)
    found = {}
    for set_, start, label, reason, method in zip(sets, starts, *fates, strict=True):
        if label != expected[set_] and set_ not in found:
            other = "it grew without bound" if label == DIVERGED else "it went elsewhere"
            place = state_text(survey.structure.spec.states, start)
            found[set_] = (
                f"Every start went to one attractor, but not the start {place} when followed "
                f"again by {method} on the equations as written: "
                f"{REASONS.get(reason, other)}."
            )
    return found


def _again(
    survey: Survey, sets: list[int], starts: np.ndarray, settings: Settings, plain: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each start's label, its reason if it has none, and the method that followed it."""
    atlas, owners = survey.atlas.copy(), np.array(sets)
    atlas.stuck[:] = False
    starts = survey.structure.counters.dropped(starts)
    labels, reasons = np.full(len(sets), UNDECIDED), np.zeros(len(sets), int)
    if (stiff := stiffness_of(atlas).stiff[owners]).any():
        # At its limit of stability it errs by its tolerance, which must be well within the traps.
        explicit = replace(atlas.flow.settings, method=EXPLICIT_METHOD, rtol=settings.careful_rtol)
        own = owners[stiff], starts[stiff]
        labels[stiff] = settle(atlas, *own, plain=plain, settings=explicit, at_once=True).labels
    if (rest := np.isin(labels, (UNDECIDED, FAILED))).any():
        fates = settle(atlas, owners[rest], starts[rest], plain=plain, settings=settings)
        labels[rest], reasons[rest] = fates.labels, fates.reason
    return labels, reasons, np.where(rest, settings.method, EXPLICIT_METHOD)
