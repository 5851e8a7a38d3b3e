"""The public bifurcation diagram."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fastepi.analysis.bifurcation.closed import initial_population
from fastepi.analysis.bifurcation.continuation import Curve
from fastepi.analysis.bifurcation.cycles import CycleSearch
from fastepi.analysis.bifurcation.diagram import Bifurcation
from fastepi.analysis.bifurcation.exploration import MOST_BRANCHES, explore, grid_of, seeds_at
from fastepi.analysis.bifurcation.family import Family
from fastepi.analysis.bifurcation.results import BifurcationPoint, Branch, CycleBranch
from fastepi.analysis.bifurcation.varied import varied_structure
from fastepi.analysis.equilibria.sliding import growth_at_rest, thresholds_of
from fastepi.analysis.reproduction.r0 import r0_values
from fastepi.errors import AnalysisError
from fastepi.model.model import Model
from fastepi.model.spec import infected_mask
from fastepi.model.structure import Structure

_CLOSED = (
    "Of the disease-free ones, the branch shown is the whole population with nobody infected. "
    "It is stable where no outbreak can start, and no branch is born where that ends."
)
_SLIDING = (
    "The equations jump across a threshold. Branches end there, or slide along it; no bifurcation "
    "is located on a sliding branch, or where a branch meets the threshold."
)
_Part = TypeVar("_Part", Branch, CycleBranch, BifurcationPoint)


def bifurcation(
    model: Model,
    parameter: str,
    span: Sequence[float],
    params: Mapping[str, Any] | None = None,
    *,
    cycles: bool = False,
) -> Bifurcation:
    """Follow every branch of equilibria as one parameter varies, and locate the bifurcations.

    Parameters
    ----------
    model : Model
        A model that does not depend on time.
    parameter : str
        The parameter to vary.
    span : (float, float)
        Its range.
    params : mapping, optional
        Numbers that override the model's other parameter values.
    cycles : bool, optional
        Also follow periodic orbits, stable and unstable, with their folds and period doublings.

    Returns
    -------
    Bifurcation
        Its ``branches`` have ``values``, ``state`` and ``stable``. Its ``points`` have ``kind``
        ("fold", "transcritical" or "hopf"), ``value``, ``state``, ``r0``, and a ``direction`` or
        ``criticality``. It also has ``critical_r0`` and ``cycles``.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.bifurcation(fe.load("sveir", scenario="bistable"), "m", (1.0, 1.6)).points
    [fold at 1.089755, transcritical (backward) at 1.393824]
    """
    whole, spans = varied_structure(model, {parameter: span}, params)
    spec, ((name, (low, high)),) = whole.spec, spans.items()
    structure = whole.without_counters.autonomous()
    family = Family(structure.spec, whole.values, spans)
    grid = grid_of(family)
    seeds, continua = seeds_at(family, grid)
    curves, points = explore(family, seeds)
    branches = [_branch(family, curve) for curve in curves]
    notes = [_account(name, len(grid), curves, continua)]
    if continua and spec.infected and not _has_disease_free(branches):
        own, crossings = initial_population(family, grid)
        branches, points = own + branches, sorted(crossings + points, key=lambda p: p.value)
        notes += [_CLOSED] * bool(own)
    if continua and not branches:
        raise AnalysisError(
            "The equilibria of this model form continua and not branches, as in an epidemic with "
            "no births or loss of immunity. Use equilibria to see them, or threshold for R0 = 1 "
            "(in the shell, fastepi analyze and its --threshold). Initial values or a region that "
            "gives the size would single out the population to follow."
        )
    if thresholds_of(family.spec) != ([], True):
        branches += _sliding_branches(family, grid)
        notes.append(_SLIDING)
    branches.sort(key=lambda branch: not branch.disease_free)
    orbits: list[CycleBranch] = []
    if cycles:
        search = CycleSearch(family, branches, points)
        orbits, points = search.branches, sorted(points + search.points, key=lambda p: p.value)
        notes.append(search.account)
    notes += [whole.counters.note] if whole.counters else []
    branches, points, orbits = (
        _completed(whole, name, branches),
        _completed(whole, name, points),
        _completed(whole, name, orbits),
    )
    parts = spec.states, branches, points, " ".join(notes), orbits
    return Bifurcation(name, (low, high), *parts, _shown=structure.infectious)


def _has_disease_free(branches: list[Branch]) -> bool:
    """An empty population does not count."""
    return any(branch.disease_free and branch.state.any() for branch in branches)


def _completed(whole: Structure, name: str, parts: list[_Part]) -> list[_Part]:
    """With the counters, and with R0 if the model has one."""
    values = [part.value if isinstance(part, BifurcationPoint) else part.values for part in parts]
    if whole.counters:
        parts = [_with_counters(whole, name, *pair) for pair in zip(parts, values, strict=True)]
    if not (parts and whole.spec.infected):
        return parts
    with suppress(AnalysisError):
        numbers = r0_values(whole.spec, {**whole.values, name: np.hstack(values)})
        if np.isfinite(numbers).any():
            own = np.split(numbers, np.cumsum([np.size(x) for x in values[:-1]], dtype=int))
            return [_with_r0(part, r0) for part, r0 in zip(parts, own, strict=True)]
    return parts


def _with_r0(part: _Part, r0: np.ndarray) -> _Part:
    if isinstance(part, BifurcationPoint):
        return replace(part, r0=r0.item() if np.isfinite(r0).all() else None)
    return replace(part, r0=r0)


def _with_counters(whole: Structure, name: str, part: _Part, value: Any) -> _Part:
    whole = Structure(whole.spec, {**whole.values, name: value})
    counters, names = whole.counters, whole.spec.states
    state = counters.restored(part.state)
    if isinstance(part, Branch):
        return replace(part, state=state, states=names, growth=growth_at_rest(whole, part.state))
    if isinstance(part, CycleBranch):
        least, most = counters.restored(part.minimum), counters.restored(part.maximum)
        return replace(part, state=state, minimum=least, maximum=most, states=names)
    growth = {} if part._is_cycle else counters.growth_at(part.state)
    return replace(part, state=state, growth=growth)


def _sliding_branches(family: Family, grid: np.ndarray) -> list[Branch]:
    branches = []
    for surface in thresholds_of(family.spec)[0]:
        blended = Family(surface.blended, family.values(family.high), family.spans)
        seeds = blended.search(grid)[0]
        seeds = seeds[surface.slides(seeds[:, :-1], family.values(seeds[:, -1]))]
        for curve in explore(blended, seeds, locate=False)[0]:
            points = np.delete(curve.points, -2, axis=1)
            branches.append(replace(_branch(family, replace(curve, points=points)), sliding=True))
    return branches


def _branch(family: Family, curve: Curve) -> Branch:
    spec, linear, states = family.spec, family.linearise(curve.points), curve.points[:, :-1]
    eigenvalues = linear.eigenvalues[:, ~np.isnan(linear.eigenvalues).all(0)]
    disease_free = not states[:, infected_mask(spec)].any() if spec.infected else None
    stable = linear.stable
    stable[curve.critical] = False
    return Branch(curve.points[:, -1], states, spec.states, stable, eigenvalues, disease_free)


def _account(name: str, searches: int, curves: list[Curve], continua: bool) -> str:
    sentences = [
        f"Branches were followed from a search at {searches} values of {name} and beside each "
        "branch point; a closed branch that lies between two of those values would be missed."
    ]
    if stuck := sum(not curve.finished for curve in curves):
        sentences.append(f"{stuck} of the branches could not be followed to the end.")
    if len(curves) >= MOST_BRANCHES:
        sentences.append(f"Only the first {MOST_BRANCHES} were followed.")
    if continua:
        sentences.append("There are also continua of equilibria, which are left out.")
    return " ".join(sentences)
