"""The result of checking stability across parameters."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._results import DataFrame, Dataset, as_dataset, as_dict, as_table
from fastepi._text import counted, percent, state_text
from fastepi.algebra.batch import Values
from fastepi.analysis.attractors.outcomes import UNSETTLED
from fastepi.analysis.stability.account import CAVEAT, MOST_SHOWN, START_DECIDES, final_sizes
from fastepi.analysis.stability.branches import match_branches
from fastepi.analysis.stability.verdict import CLAIMS, Conclusion
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec
from fastepi.model.structure import Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

VERDICTS = ("supported", "refuted", "inconclusive")
# The axes of each array beyond those of the parameters.
_DIMENSIONS = {
    **dict.fromkeys(("verdict", "bound", "undecided", "diverged", "failed"), ()),
    "witness": ("component",),
    **dict.fromkeys(("present", "fraction", "period", "exponent"), ("branch",)),
    "interval": ("branch", "end"),
    "state": ("branch", "component"),
    "range": ("branch", "end", "component"),
}


@dataclass(frozen=True, eq=False)
class StabilityScan:
    """Verdicts and basin shares at many parameter sets.

    Each array has the axes of the grid first, or one axis if the values were paired. A branch is
    one attractor, matched from set to set. Names are those of `StabilityReport` and `Attractor`.

    Attributes
    ----------
    over : dict
        The parameters that vary, and their values.
    claim : str
    verdict, bound, undecided, diverged, failed : ndarray
    witness : ndarray
        ``(..., states)``; NaN unless refuted.
    branches : tuple of str
        The name of each branch.
    disease_free : ndarray
        For each branch.
    present : ndarray
        ``(..., branches)``: whether some start reached it, if only a probe.
    fraction, interval : ndarray
        ``(..., branches)`` and ``(..., branches, 2)``; zero where the branch is absent.
    state, range, period, exponent : ndarray
        ``(..., branches)`` and then the attractor's own axes; NaN where the branch is absent.
    states : tuple of str
    notes : tuple of str
        What else a reader should know, such as which region was inferred.
    record : dict
        All that is needed to rerun it.
    growth : dict
        For each counter, its mean rate ``(..., branches)``; NaN where the branch is absent.
    reasons : dict
        For each reason why starts failed or stayed undecided, their number, probes included.
    """

    over: dict[str, np.ndarray]
    claim: str
    verdict: np.ndarray
    bound: np.ndarray
    undecided: np.ndarray
    diverged: np.ndarray
    failed: np.ndarray
    witness: np.ndarray
    branches: tuple[str, ...]
    disease_free: np.ndarray
    present: np.ndarray
    fraction: np.ndarray
    interval: np.ndarray
    state: np.ndarray
    range: np.ndarray
    period: np.ndarray
    exponent: np.ndarray
    states: tuple[str, ...]
    record: dict[str, Any]
    _equations: tuple[Spec, Values]
    notes: tuple[str, ...] = ()
    growth: dict[str, np.ndarray] = field(default_factory=dict)
    reasons: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def _paired(self) -> bool:
        return self.verdict.ndim < len(self.over)

    def to_dict(self) -> dict[str, Any]:
        """The attributes as JSON types; ``notes``, ``growth`` and ``reasons`` unless empty."""
        empty = [name for name in ("notes", "growth", "reasons") if not getattr(self, name)]
        return as_dict(self, without=" ".join(empty))

    def to_xarray(self) -> Dataset:
        """The arrays over the parameters (or ``sample``), ``branch``, ``end``, ``component``."""
        # A parameter may be called `period`, like one of the results.
        taken = {*_DIMENSIONS, "sample", "branch", "end", "component"}
        over = {name + "_parameter" * (name in taken): axis for name, axis in self.over.items()}
        dims = ("sample",) if self._paired else tuple(over)
        coords: dict[str, Any] = {
            name: ("sample" if self._paired else name, axis) for name, axis in over.items()
        }
        coords |= {"branch": list(self.branches), "end": ["low", "high"]}
        variables = {
            name: ((*dims, *own), getattr(self, name)) for name, own in _DIMENSIONS.items()
        }
        variables |= {f"growth({k})": ((*dims, "branch"), v) for k, v in self.growth.items()}
        attrs = {"claim": self.claim, "starts": self.record["options"]["n"]}
        return as_dataset(variables, coords | {"component": list(self.states)}, **attrs)

    def to_pandas(self) -> DataFrame:
        """A row for each parameter set, with a column ``fraction(B)`` for each branch ``B``."""
        axes = self.over.values()
        grid = axes if self._paired else np.meshgrid(*axes, indexing="ij")
        shares = self.fraction.reshape(self.verdict.size, -1).T
        return as_table(
            zip(self.over, map(np.ravel, grid), strict=True),
            {name: getattr(self, name).ravel() for name, own in _DIMENSIONS.items() if not own},
            zip((f"fraction({name})" for name in self.branches), shares, strict=True),
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the shares along one parameter, or the outcome in the plane of the first two."""
        from fastepi.analysis.reproduction.r0 import r0_values
        from fastepi.plot.stability_scan import plot_scan

        r0 = np.full(self.verdict.shape, np.nan)
        with suppress(AnalysisError):
            r0.ravel()[:] = r0_values(*self._equations, r0.size)
        return plot_scan(self, ax, r0=r0, outcomes=self._outcomes())

    def _outcomes(self) -> list[str]:
        """For each set, its verdict and attractors in words."""
        present = self.present.reshape(self.verdict.size, -1)
        names = [" + ".join(np.compress(own, self.branches)) or "none" for own in present]
        return [f"{verdict}: {own}" for verdict, own in zip(self.verdict.flat, names, strict=True)]

    def __repr__(self) -> str:
        counts = [f"{np.count_nonzero(self.verdict == word):,} {word}" for word in VERDICTS]
        lines = [
            f"Global stability of {self.record['name']} at {self.verdict.size:,} values of "
            f"{', '.join(self.over)}, with {self.record['options']['n']:,} starts each",
            f"Claim: {CLAIMS[self.claim]}.",
            ", ".join(counts),
            *self.notes,
        ]
        outcomes, stretches = self._outcomes(), []
        if len(self.over) == 1:
            ((name, axis),) = self.over.items()
            for outcome, run in groupby(np.argsort(axis), key=outcomes.__getitem__):
                ends = dict.fromkeys(f"{value:.6g}" for value in axis[list(run)][[0, -1]])
                stretches.append(f"  {name} = {' to '.join(ends)}: {outcome}")
        if not 0 < len(stretches) <= MOST_SHOWN:
            words, numbers = np.unique(outcomes, return_counts=True)
            order = np.argsort(-numbers, kind="stable")[:MOST_SHOWN]
            stretches = [f"  {numbers[i]:,} {words[i]}" for i in order]
        lines += stretches
        if (supported := self.verdict == "supported").any():
            lines.append(
                f"Where supported, at most {percent(self.bound[supported].max())} of the starts go "
                "elsewhere (95% confidence, set by set)."
            )
        return "\n".join([*lines, CAVEAT])


def scan_of(
    conclusions: list[Conclusion],
    axes: dict[str, np.ndarray],
    varied: dict[str, np.ndarray],
    shape: tuple[int, ...],
    structure: Structure,
    record: dict[str, Any],
) -> StabilityScan:
    """Arrange the conclusions, one for each set of the flattened grid, by branch."""
    names, numbers = match_branches(conclusions, np.column_stack(list(varied.values())))
    size, count, width = len(conclusions), len(names), len(structure.spec.states)
    own_axes = {"period": (), "exponent": (), "state": (width,), "range": (2, width)}
    arrays = {name: np.full((size, count, *own), np.nan) for name, own in own_axes.items()}
    arrays |= {"fraction": np.zeros((size, count)), "interval": np.zeros((size, count, 2))}
    present, disease_free = np.zeros((size, count), bool), np.zeros(count, bool)
    witness = np.full((size, width), np.nan)
    growth = {name: np.full((size, count), np.nan) for name in structure.counters.names}
    reasons: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(size, int))
    for set_, conclusion in enumerate(conclusions):
        for entry in conclusion.reasons:
            reasons[entry["reason"]][set_] += entry["count"]
        if conclusion.witness is not None:
            witness[set_] = conclusion.witness
        for branch, attractor in zip(numbers[set_], conclusion.attractors, strict=True):
            present[set_, branch], disease_free[branch] = True, attractor.disease_free
            for name, array in arrays.items():
                array[set_, branch] = getattr(attractor, name)
            for name, rate in attractor.growth.items():
                growth[name][set_, branch] = rate
    arrays |= {"present": present, "witness": witness}
    for name in ("verdict", "bound"):
        arrays[name] = np.array([getattr(conclusion, name) for conclusion in conclusions])
    for code, name in UNSETTLED.items():
        arrays[name] = np.array([conclusion.counts[code] for conclusion in conclusions])
    notes = [structure.region.note, structure.counters.note]
    if closed := sum(any(map(final_sizes, own.attractors)) for own in conclusions):
        sets = counted(closed, "parameter set")
        notes.append(f"{START_DECIDES} at {sets}. A check at one of them gives the final sizes.")
    for reason, counts in reasons.items():
        sets = counted(int(np.count_nonzero(counts)), "parameter set")
        notes.append(f"{counted(counts.sum(), 'start')} at {sets} did not settle: {reason}.")
    for set_ in np.flatnonzero([bool(own.doubt) for own in conclusions])[:MOST_SHOWN]:
        place = state_text(list(varied), [column[set_] for column in varied.values()], summed=False)
        notes.append(f"{place}: {conclusions[set_].doubt}")
    return StabilityScan(
        over=axes,
        claim=max(conclusion.claim for conclusion in conclusions),  # "periodic" if any is forced
        branches=tuple(names),
        disease_free=disease_free,
        states=structure.spec.states,
        notes=tuple(filter(None, notes)),
        growth={name: rates.reshape(*shape, count) for name, rates in growth.items()},
        reasons={reason: counts.reshape(shape) for reason, counts in reasons.items()},
        record=record,
        _equations=(structure.spec, structure.values),
        **{name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()},
    )
