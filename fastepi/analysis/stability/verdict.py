"""From a survey to a verdict on a claim, for each of its parameter sets."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.outcomes import DIVERGED, ON_BOUNDARY, UNDECIDED, UNSETTLED
from fastepi.analysis.attractors.steering import NUDGE
from fastepi.analysis.stability import second_look
from fastepi.analysis.stability.attractor import CONFIDENCE, Attractor, share_below
from fastepi.analysis.stability.rivals import rival_among
from fastepi.analysis.stability.survey import Survey
from fastepi.errors import InputError
from fastepi.model.checks import one_of
from fastepi.model.spec import Spec

CLAIMS = {
    "equilibrium": "one equilibrium attracts every start",
    "periodic": "one equilibrium or periodic orbit attracts every start",
    "attractor": "one attractor, of any kind, attracts every start",
    "disease-free": "one disease-free attractor attracts every start",
    "endemic": "one endemic equilibrium (if forced, periodic orbit) attracts every infected start",
}
# The attribute of a report that counts each code.
COUNTED = UNSETTLED | {ON_BOUNDARY: "on_boundary"}


@dataclass(frozen=True)
class Conclusion:
    """The result for one parameter set.

    ``counts`` is of the sample, by label, and ``undecided`` counts the probes too. ``forcing`` is
    the period of a forced model. ``reasons`` are as in a report, and a ``doubt`` is the
    reason if the second look withheld support.
    """

    claim: str
    verdict: str
    reason: str
    bound: float
    witness: np.ndarray | None
    labels: tuple[int, ...]
    attractors: tuple[Attractor, ...]
    counts: Counter[int]
    undecided: int
    forcing: float | None
    reasons: tuple[dict[str, Any], ...]
    doubt: str = ""


def check_claim(claim: object, spec: Spec) -> None:
    """Refuse a claim that is unknown, or that means nothing for this model."""
    if claim is not None:
        one_of(claim, "claim", CLAIMS)
    if claim in ("disease-free", "endemic") and not spec.infected:
        raise InputError(f"The claim {claim!r} needs a model that names its infected states.")


def conclude(survey: Survey, claim: str | None, with_paths: bool = False) -> list[Conclusion]:
    """Judge ``claim``, by default the natural one. Either verdict needs a second look."""
    atlas, tally, flow = survey.atlas, survey.tally, survey.atlas.flow
    claim = claim or ("periodic" if flow.forced else "equilibrium")
    (sample, every), found = tally.by_set(atlas.scales.size), survey.attractors(with_paths)
    fitting = [[k for k in own if _fits(own[k], claim, flow.forced)] for own in found]
    contested = [
        bool(every[set_][DIVERGED]) or len(own) > len(fitting[set_][:1])
        for set_, own in enumerate(found)
    ]
    witnesses = second_look.witnesses(survey, contested)
    reasons = tally.reasons_by_set(len(found))
    totals = np.array([own.total() - own[ON_BOUNDARY] for own in sample])
    agreed = [own[fit[0]] if fit else 0 for own, fit in zip(sample, fitting, strict=True)]
    bounds = share_below(totals - agreed, totals, CONFIDENCE).tolist()
    conclusions = []
    for set_, (own, confirmed) in enumerate(zip(found, witnesses, strict=True)):
        for label in own.keys() & confirmed.keys():
            own[label] = replace(own[label], witness=confirmed[label], confirmed=True)
        verdict, reason, witness = (
            _against(atlas, own, fitting[set_], confirmed)
            if contested[set_]
            else _in_favour(own, sample[set_], every[set_])
        )
        listed = tuple(own), tuple(own.values()), sample[set_], every[set_][UNDECIDED]
        period = None if flow.period is None else float(flow.period[set_])
        rest = *listed, period, tuple(reasons[set_])
        conclusions.append(Conclusion(claim, verdict, reason, bounds[set_], witness, *rest))
    expected = {i: own.labels[0] for i, own in enumerate(conclusions) if own.verdict == "supported"}
    for set_, why in second_look.doubts(survey, expected).items():
        doubted = replace(conclusions[set_], verdict="inconclusive", reason=why, doubt=why)
        conclusions[set_] = doubted
    return conclusions


def _fits(attractor: Attractor, claim: str, forced: bool) -> bool:
    """Whether the claim would hold if this were the only attractor."""
    if claim == "disease-free":
        return attractor.disease_free
    if claim == "attractor":  # closed orbits that fill an area attract nothing
        return not (attractor.continuum and attractor.kind == "cycle")
    if attractor.continuum or (claim == "endemic" and attractor.disease_free):
        return False
    periodic = claim == "periodic" or (claim == "endemic" and forced)
    return attractor.kind == "equilibrium" or (attractor.kind == "cycle" and periodic)


def _against(
    atlas: Atlas, found: dict[int, Attractor], fitting: list[int], confirmed: dict[int, np.ndarray]
) -> tuple[str, str, np.ndarray | None]:
    """The verdict if something contradicts the claim."""
    rivals = [label for label in fitting if label in confirmed]
    misfits = [label for label in found if label not in fitting and label in confirmed]
    if (offender := misfits[0] if misfits else rival_among(atlas, rivals)) is not None:
        name = found[offender].name
        if len(found) > 1:
            reason = f"There are {len(found)} attractors; the witness goes to the {name}."
        elif found[offender].continuum and found[offender].kind == "cycle":
            reason = f"Starts keep to their own members of a {name}."
        else:
            reason = f"The only attractor found is the {name}."
        return "refuted", reason, confirmed[offender]
    if DIVERGED in confirmed:
        return "refuted", "The witness grows without bound.", confirmed[DIVERGED]
    reason = "Some starts contradict the claim, but a second method did not confirm that."
    if len(rivals) > 1:
        reason = (
            f"Starts went to {len(found)} sets, but there may be only one attractor: nudges of "
            f"{NUDGE:.1%} of an aperiodic set's extent lead out of it to another, so a trajectory "
            "may do that too, more rarely than a run could show."
        )
    return "inconclusive", reason, None


def _in_favour(
    found: dict[int, Attractor], sample: Counter[int], every: Counter[int]
) -> tuple[str, str, None]:
    """The verdict if nothing contradicts the claim."""
    if missing := [f"{every[code]:,} {word}" for code, word in UNSETTLED.items() if every[code]]:
        reason = f"Not every start settled, probes included: {', '.join(missing)}."
        return "inconclusive", reason, None
    if not any(sample[label] for label in found):
        return "inconclusive", "Every start stayed on an invariant face.", None
    return "supported", f"Every start went to the {next(iter(found.values())).name}.", None
