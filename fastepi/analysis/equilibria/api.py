"""The public search for equilibria."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fastepi.analysis.equilibria import completeness
from fastepi.analysis.equilibria.elasticities import elasticities_at
from fastepi.analysis.equilibria.results import Equilibria, Equilibrium
from fastepi.analysis.equilibria.search import Found, find_equilibria
from fastepi.analysis.equilibria.sliding import growth_at_rest, thresholds_of, with_sliding
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.spec import Spec
from fastepi.model.structure import Laws, Structure, describe_law

_STARTS = 160
# With more possible roots than this, a search is unlikely to meet them all.
_MOST_COUNTED = 64


def equilibria(model: Model, params: Mapping[str, Any] | None = None) -> Equilibria:
    """Find the equilibria in the model's region, with their stability.

    Each invariant face is searched apart, so saddles and boundary equilibria are found too. With
    no region the search covers all states (all non-negative ones if the model names its infected).
    A conserved total is taken from the region's equalities, the initial values or a parameter
    ``N``, in that order; if none gives it, the equilibria form continua. Counters, such as total
    cases, are set aside, and each result gives their rate of ``growth``.

    Parameters
    ----------
    model : Model
        A model that does not depend on time.
    params : mapping, optional
        Numbers that override the model's parameter values.

    Returns
    -------
    list of Equilibrium
        Each has ``state``, ``eigenvalues``, ``stable``, ``kind``, ``characteristic_polynomial``,
        ``routh_hurwitz`` and ``elasticities``. The list's ``completeness`` says how thorough the
        search was.

    Examples
    --------
    >>> import fastepi as fe
    >>> found = fe.equilibria(fe.load("sveir", scenario="bistable"))
    >>> [(round(e["I"], 4), e.stable) for e in found]
    [(0.0, True), (0.0702, False), (0.7345, True)]
    """
    whole = Structure(*bind_one(model, params))
    structure, counters = whole.without_counters.autonomous(), whole.counters
    spec, (laws, source) = structure.spec, structure.fixed_totals
    found, sliding = _search(structure, laws, _STARTS)
    complete, count = _count(structure, laws, found)
    index = None if complete else completeness.index_sum(structure, found)
    if index not in (None, 1):
        found, sliding = _search(structure, laws, 8 * _STARTS)
        index = completeness.index_sum(structure, found)
    account = [
        _method(spec, found),
        _thresholds_text(spec),
        *_conserved(spec, structure.laws, laws, source),
        count,
        _index_text(index),
        "" if complete else "This is numerical evidence, not a proof that there is no other.",
        counters.note,
    ]
    items = [_equilibrium(whole, laws, found, *row) for row in enumerate(sliding.tolist())]
    return Equilibria(items, complete, " ".join(filter(None, account)))


def _search(structure: Structure, laws: Laws, starts: int) -> tuple[Found, np.ndarray]:
    return with_sliding(structure, laws, find_equilibria(structure, laws, starts=starts), starts)


def _equilibrium(
    whole: Structure, laws: Laws, found: Found, row: int, sliding: bool
) -> Equilibrium:
    counters, infected = whole.counters, whole.without_counters.infected
    state, linear, dimension = found.states[row], found.linear, int(found.dimension[row])
    eigenvalues = linear.eigenvalues[row, : len(state) - laws.matrix.shape[1]]
    errors = linear.error[row, : len(eigenvalues)]
    is_simple = not (dimension or sliding) and all(abs(eigenvalues) > errors)
    return Equilibrium(
        states=whole.spec.states,
        state=counters.restored(state),
        eigenvalues=eigenvalues[~np.isinf(eigenvalues)],
        stable=bool(linear.stable[row]),
        hyperbolic=bool(linear.hyperbolic[row]),
        unstable_directions=int(linear.unstable[row]),
        disease_free=not state[infected].any() if infected.any() else None,
        dimension=dimension,
        extent=counters.restored(found.extent[row] if dimension else np.stack([state, state])),
        growth={name: float(rate[0]) for name, rate in growth_at_rest(whole, state[None]).items()},
        sliding=sliding,
        _across=int(np.isinf(eigenvalues).sum()),
        _elasticities=partial(elasticities_at, whole.spec, whole.values, state, is_simple),
    )


def _method(spec: Spec, found: Found) -> str:
    where = (
        "the region" if spec.region else "non-negative states" if spec.infected else "all states"
    )
    faces = "every invariant face" if found.all_faces else "some of the many invariant faces"
    return f"Searched {where} by Newton's method from {found.starts} starts, on {faces}."


def _thresholds_text(spec: Spec) -> str:
    surfaces, every = thresholds_of(spec)
    texts = []
    if surfaces:
        but = ", but not where they meet" * (len(surfaces) > 1)
        texts.append(f"Thresholds across which the equations jump were searched too{but}.")
    if not every:
        texts.append(
            "The steps of a staircase, and the last of many thresholds, were not searched."
        )
    return " ".join(texts)


def _conserved(spec: Spec, region_laws: Laws, laws: Laws, source: str) -> list[str]:
    texts = []
    for row, total, given in zip(
        laws.matrix[0], laws.totals[0], region_laws.totals[0], strict=True
    ):
        origin = source if np.isnan(given) else "the region"
        size = "at any value" if np.isnan(total) else f"at {total:.7g}, from {origin}"
        texts.append(f"{describe_law(spec.states, row)} is held constant, {size}.")
    return texts if len(texts) <= 4 else [texts[0], f"So are {len(texts) - 1} other sums."]


def _count(structure: Structure, laws: Laws, found: Found) -> tuple[bool, str]:
    """Whether the simple roots, in the region or outside it, reach Bézout's bound."""
    if found.dimension.any():
        return False, ""
    bound = completeness.bezout_bound(structure.spec, structure.values, laws, _MOST_COUNTED)
    if bound is None:
        return False, ""
    roots = int(found.linear.hyperbolic.sum())
    if roots < bound:
        wider = find_equilibria(structure, laws, starts=_STARTS // 2, everywhere=True)
        roots += int((wider.linear.hyperbolic & ~structure.region.contains(wider.states)).sum())
    if roots != bound:
        return False, f"The equations have at most {bound} isolated roots (Bézout's bound)."
    return True, (
        f"The list is complete: the equations have at most {bound} isolated roots (Bézout's "
        f"bound), and {bound} were located, {bound - len(found.states)} of them outside the region."
    )


def _index_text(index: int | None) -> str:
    if index is None:
        return ""
    if index == 1:
        return "The indices sum to 1, as they must, so any that were missed would come in pairs."
    return (
        f"The indices sum to {index} and not to 1: trajectories leave the region, the model is "
        "undefined somewhere in it, or an equilibrium was missed."
    )
