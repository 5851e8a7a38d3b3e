"""The global-stability check over many parameter sets in one batched run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from fastepi._executor import run_tasks, task_threads
from fastepi._memory import require_memory
from fastepi._progress import progress_bar
from fastepi.algebra.batch import Values, take
from fastepi.analysis.attractors.settings import Settings, rows_at_once
from fastepi.analysis.stability.record import record_of
from fastepi.analysis.stability.sampling import PILOT, Sampler, pieces
from fastepi.analysis.stability.scan import StabilityScan, scan_of
from fastepi.analysis.stability.survey import Survey
from fastepi.analysis.stability.verdict import Conclusion, check_claim, conclude
from fastepi.errors import InputError
from fastepi.model.binding import by_name
from fastepi.model.checks import as_axis, whole_number
from fastepi.model.indexed.values import given_by_entry
from fastepi.model.inputs import bind
from fastepi.model.model import Model
from fastepi.model.names import find
from fastepi.model.spec import Spec
from fastepi.model.structure import Structure

_BYTES_PER_SET = 4000
# With its probes, a set takes about this many rows however small its sample.
_FEWEST_ROWS = 32


def check_stability_across(
    model: Model,
    over: Mapping[str, Any],
    params: Any = None,
    *,
    n: int = 200,
    seed: int = 0,
    claim: str | None = None,
    paired: bool = False,
    sampling: str = "uniform",
    method: str = "auto",
    rtol: float = 1e-6,
    effort: float = 1.0,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> StabilityScan:
    """Run `check_stability` along a line, over a grid or on a sample of parameter values.

    Parameters
    ----------
    model : Model
    over : dict
        Parameters, each with its values. They span a grid, unless ``paired``.
    params : dict, optional
        One value for each other parameter to override.
    n : int
        The number of starts at each parameter set.
    paired : bool
        The lists in ``over`` have one length, and entry ``i`` of each makes parameter set ``i``.
    seed, claim, sampling, method, rtol, effort, threads, client, progress
        As for `check_stability`. Sobol starts need a region that does not vary.

    Returns
    -------
    StabilityScan

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.load("sveir", scenario="bistable")
    >>> fe.check_stability_across(model, {"m": [1.0, 1.25, 1.5]}).verdict.tolist()
    ['supported', 'refuted', 'supported']
    """
    spec, fixed, arrays = bind(model, params)
    if arrays is not None:
        raise InputError("params takes one value per parameter; put the lists of values in over.")
    axes = _axes(spec, over, paired)
    shape = tuple(len(axis) for axis in axes.values())[: 1 if paired else None]
    size = math.prod(shape)
    require_memory(size * _BYTES_PER_SET, f"Verdicts at {size:,} parameter sets", "Use fewer.")
    columns = axes.values() if paired else np.meshgrid(*axes.values(), indexing="ij")
    varied = {name: column.ravel() for name, column in zip(axes, columns, strict=True)}
    spec, values, _ = bind(model, _without(params, spec, varied) | varied)
    check_claim(claim, spec)
    n, seed = whole_number(n, "n", 1), whole_number(seed, "seed")
    settings = Settings(method, rtol, task_threads(threads, client), effort)
    structure = Structure(spec, values, size).bounded
    if Sampler(structure, (seed,), sampling).region is None and sampling == "sobol":
        raise InputError('The region varies with the parameters, so sampling must be "uniform".')
    options = {"over": axes, "n": n, "seed": seed, "claim": claim, "paired": paired}
    fixed = {name: value for name, value in fixed.items() if name not in axes}
    record = record_of(model, params, fixed, options | {"sampling": sampling}, settings)
    blocks = _blocks(structure, n)
    task = partial(_check_block, structure.spec, settings, n, seed, claim, sampling)
    found: dict[int, Conclusion] = {}
    work = ((int(sets[0]), len(sets), take(structure.values, sets)) for sets in blocks)
    with (
        progress_bar(size, "Checking parameter sets", progress) as update,
        closing(run_tasks(task, work, client=client)) as results,
    ):
        for sets, conclusions in zip(blocks, results, strict=True):
            found.update(zip(sets.tolist(), conclusions, strict=True))
            update(len(found))
    conclusions = [found[i] for i in range(size)]
    return scan_of(conclusions, axes, varied, shape, structure, record)


def _axes(spec: Spec, over: Any, paired: bool) -> dict[str, np.ndarray]:
    if not hasattr(over, "items") or not len(over.keys()):
        raise InputError('over must name the parameters to vary, as in {"beta": values}.')
    given = by_name(over, tuple(spec.parameters), "parameter")
    axes = {name: as_axis(values, f"the values of {name}") for name, values in given.items()}
    if paired and len({len(axis) for axis in axes.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(axis):,}" for name, axis in axes.items())
        raise InputError(f"Paired values must have one length, but {sizes}.")
    return axes


def _without(params: Any, spec: Spec, varied: Values) -> dict[str, Any]:
    params = {} if params is None else params
    own = given_by_entry(spec.indexing, params, spec.parameters)
    own = by_name(own, tuple(spec.parameters), "parameter")
    # One entry may be varied in a matrix that is otherwise fixed.
    if both := {find(key, own) or key for key, _ in params.items()} & varied.keys():
        raise InputError(f"{min(both)} is both varied and fixed in params.")
    return own


def _blocks(structure: Structure, n: int) -> list[np.ndarray]:
    """The parameter sets that are surveyed together."""
    rows = rows_at_once(len(structure.spec.states))
    step = 1 if n > PILOT else max(1, rows // max(n, _FEWEST_ROWS))
    return [
        sets[first : first + step]
        for sets in structure.without_counters.regimes()
        for first in range(0, len(sets), step)
    ]


def _check_block(
    spec: Spec, settings: Settings, n: int, seed: int, claim: str | None, sampling: str, block: Any
) -> list[Conclusion]:
    """The whole check for some parameter sets: the first's position, their number and values."""
    first, size, values = block
    if size == 1:
        values = {name: float(np.ravel(value)[0]) for name, value in values.items()}
    sampler = Sampler(Structure(spec, values, size), (seed, first), sampling)
    survey = Survey(sampler.structure, sampler.typical, settings, sampler.lowest)
    survey.add_equilibria()
    list(survey.follow(sampler, pieces(n, len(spec.states)), n, probed=sampler))
    return conclude(survey, claim)
