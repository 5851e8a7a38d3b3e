"""R0, equilibria and their local stability, gathered into one account."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from fastepi._entries import columns_by_name, total_title
from fastepi._plain import plain
from fastepi._text import with_infection
from fastepi.analysis.equilibria.api import equilibria
from fastepi.analysis.equilibria.elasticities import elasticities_text
from fastepi.analysis.equilibria.results import Equilibria, Equilibrium
from fastepi.analysis.reproduction.next_generation import NextGeneration, next_generation
from fastepi.analysis.stability.account import final_sizes
from fastepi.analysis.stability.basins import default_state
from fastepi.analysis.stability.check import check_stability
from fastepi.errors import AnalysisError, FastepiError
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.structure import Structure
from fastepi.solving.solve import solve_quietly

T = TypeVar("T")
_MOST_TABLES, _MOST_STATES = 3, 12
_STARTS = 200  # enough to show the range of final sizes
_PAST_SETTLING = 2  # times as long, so that the counters take in the tail of the epidemic


@dataclass(frozen=True, eq=False, repr=False)
class Overview:
    """A part that the model does not have is None, and its note says why.

    Only a closed epidemic has an ``ending``, and the ``final_size`` from its initial values. That
    is NaN for a counter that never stops.
    """

    name: str
    next_generation: NextGeneration | None
    r0_note: str
    equilibria: Equilibria | None
    equilibria_note: str
    ending: str = ""
    final_size: dict[str, float] | None = None

    @property
    def r0(self) -> float | None:
        """The basic reproduction number, if there is one."""
        return self.next_generation.r0 if self.next_generation else None

    @property
    def summary(self) -> str:
        """What the equilibria say about the long run, locally."""
        if self.ending or not self.equilibria or any(found.dimension for found in self.equilibria):
            return self.ending
        stable = [found for found in self.equilibria if found.stable]
        if len(stable) > 1:
            below = self.r0 is not None and self.r0 < 1
            return f"{len(stable)} equilibria are stable, so the outcome depends on the start" + (
                ", and R0 < 1 does not ensure that the infection dies out." if below else "."
            )
        if stable:
            which = with_infection("equilibrium", stable[0].disease_free)
            return f"One {which} is locally stable. That does not show global stability."
        if all(found.unstable_directions for found in self.equilibria):
            return "No equilibrium is stable: look for a cycle or another attractor."
        return "Eigenvalues do not decide the stability of a non-hyperbolic equilibrium."

    def __repr__(self) -> str:
        r0 = repr(self.next_generation) if self.next_generation else f"No R0. {self.r0_note}"
        found = self.equilibria_note or repr(self.equilibria)
        parts = [self.name, r0, found, *self._elasticity_tables(), self.summary]
        return "\n\n".join(filter(None, parts))

    @property
    def endemic(self) -> dict[int, Equilibrium]:
        """The equilibria whose elasticities are shown, by number: isolated, with some infection,
        and stable if any such is.
        """
        found = {
            number: item
            for number, item in enumerate(self.equilibria or (), 1)
            if not (item.disease_free or item.dimension)
        }
        return {number: item for number, item in found.items() if item.stable} or found

    def _elasticity_tables(self) -> Iterator[str]:
        for number, item in islice(self.endemic.items(), _MOST_TABLES):
            lines = [
                f"  {total_title(name, item.states)}: {text}"
                for name in islice(columns_by_name(item.states), _MOST_STATES)
                if (text := elasticities_text(item.elasticities[name]))
            ]
            if lines:
                yield "\n".join([f"elasticities of equilibrium {number}:", *lines])

    def to_dict(self) -> dict[str, Any]:
        """The account in plain JSON types."""
        nothing = {"equilibria": [], "complete": False, "completeness": self.equilibria_note}
        found: dict[str, Any] = nothing if self.equilibria is None else self.equilibria.to_dict()
        for number, item in self.endemic.items():
            by_state = {name: item.elasticities[name] for name in columns_by_name(item.states)}
            found["equilibria"][number - 1]["elasticities"] = plain(by_state)
        return {
            "model": self.name,
            "r0": plain(self.r0),
            "r0_note": self.r0_note,
            "next_generation": plain(self.next_generation),
            **found,
            "summary": self.summary,
            **({"final_size": plain(self.final_size)} if self.final_size else {}),
        }


def analyze(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    new_infections: Mapping[str, Any] | None = None,
) -> Overview:
    """R0 and the equilibria of a model, or for each the reason that there is none."""
    found = _attempt(lambda: equilibria(model, params))
    working = _attempt(lambda: next_generation(model, params, new_infections=new_infections))
    ending = None
    with suppress(FastepiError):  # R0 and the equilibria stand even if no start can be followed
        ending = _ending(model, params, found[0])
    return Overview(model.name, *working, *found, *(ending or ("", None)))


def _ending(
    model: Model, params: Any, found: Equilibria | None
) -> tuple[str, dict[str, float] | None] | None:
    """How the epidemic ends, if its starts each end at their own disease-free state."""
    structure = Structure(*bind_one(model, params))
    if not model.infected or structure.timing.period is not None:
        return None
    if found is not None and not (
        found and all(e.disease_free and not e.hyperbolic for e in found)
    ):
        return None
    start = default_state(structure)
    is_seeded = start[structure.infected].any() or (model.initial and model.jumps)
    given = start[None] if is_seeded else None
    ends = check_stability(model, params, n=_STARTS, starts=given, progress=False).attractors
    if not (ends and ends[0].count and final_sizes(ends[0])):
        return None
    if given is None:
        return final_sizes(ends[0], f"{_STARTS} starts in the region"), None
    end, counters = ends[0], structure.counters
    final = end.range[0].copy()
    if counters:  # the check sets them aside, but the total of cases is the size most often wanted
        span = 0, _PAST_SETTLING * end.times["max"]
        run = solve_quietly(model, span, start, params, progress=False)
        has_stopped = [end.growth[name] == 0 and run.success[0] for name in counters.names]
        final[counters.mask] = np.where(has_stopped, run.final[0, counters.mask], np.nan)
    sizes = dict(zip(model.states, final.tolist(), strict=True))
    growth = {name: rate for name, rate in end.growth.items() if np.isnan(sizes[name])}
    own = replace(end, range=np.array([final, final]), growth=growth)
    return final_sizes(own, "the initial values"), sizes


def _attempt(analysis: Callable[[], T]) -> tuple[T | None, str]:
    try:
        return analysis(), ""
    except AnalysisError as error:
        return None, str(error)
