"""The global-stability check at one set of parameter values."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np

from fastepi._executor import connected, task_threads
from fastepi._memory import require_memory
from fastepi._progress import progress_bar
from fastepi.analysis.attractors.settings import CAREFUL_RTOL, Settings
from fastepi.analysis.stability import probes
from fastepi.analysis.stability.account import final_sizes, reason_text
from fastepi.analysis.stability.record import record_of
from fastepi.analysis.stability.report import StabilityReport
from fastepi.analysis.stability.sampling import Sampler, pieces
from fastepi.analysis.stability.survey import Survey
from fastepi.analysis.stability.verdict import COUNTED, Conclusion, check_claim, conclude
from fastepi.errors import AnalysisError, InputError
from fastepi.model import inputs
from fastepi.model.checks import whole_number
from fastepi.model.model import Model
from fastepi.model.spec import Spec
from fastepi.model.structure import Structure, describe_law

# Beyond this a Floquet multiplier may have overflowed on the way.
_LARGEST_MULTIPLIER = 1e200


def check_stability(
    model: Model,
    params: Any = None,
    *,
    n: int = 10_000,
    seed: int = 0,
    claim: str | None = None,
    sampling: str = "uniform",
    starts: Any = None,
    extra_starts: Any = None,
    labels: bool = False,
    method: str = "auto",
    rtol: float = 1e-6,
    effort: float = 1.0,
    threads: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> StabilityReport:
    """Follow starts from all over the region to their attractors, and judge global stability.

    Parameters
    ----------
    model : Model
        Bounds that its region lacks are inferred, unless ``starts`` are given.
    params : dict, optional
        One value for each parameter to override. For many, see `check_stability_across`.
    n : int
        The number of starts in the sample.
    seed : int
        With the model and the options it fixes the result, whatever the threads or the cluster.
    claim : {"equilibrium", "periodic", "attractor", "disease-free", "endemic"}, optional
        What is said to attract every start. By default one equilibrium, or for a periodically
        forced model one periodic orbit.
    sampling : {"uniform", "sobol"}
    starts : array_like or dict, optional
        Starts to use in place of the sample.
    extra_starts : array_like or dict, optional
        Starts to try as well. They are counted apart, with the probes.
    labels : bool
        Keep every start and its label. Otherwise memory does not grow with ``n``.
    method, rtol, threads, progress
        As for `solve`. Starts that do not settle at once go on at a tolerance of 1e-9 or less.
        "auto" is a Runge-Kutta method, or Rosenbrock where the equilibria are stiff.
    effort : float
        A factor on the number of steps after which a start is left undecided.
    client : distributed.Client or str, optional
        A Dask cluster, or its scheduler's address, to run the sample on.

    Returns
    -------
    StabilityReport

    Examples
    --------
    >>> import fastepi as fe
    >>> report = fe.check_stability(fe.load("sveir", scenario="bistable"), n=1000)
    >>> report.verdict, [attractor.name for attractor in report.attractors]
    ('refuted', ['endemic equilibrium', 'disease-free equilibrium'])
    """
    spec, values, sets = inputs.bind(model, params)
    if sets is not None:
        raise InputError(
            "check_stability takes one value per parameter. For arrays of values, use "
            "check_stability_across."
        )
    check_claim(claim, spec)
    settings = Settings(method, rtol, task_threads(threads, client), effort)
    given, extra = (_own_starts(spec, rows, values) for rows in (starts, extra_starts))
    n, seed = whole_number(n, "n", 1) if given is None else len(given), whole_number(seed, "seed")
    if labels:
        require_memory(n * 8 * (len(spec.states) + 2), f"Labels for {n:,} starts", "Drop labels=.")
    sampler = Sampler(Structure(spec, values), (seed,), sampling)
    probed = sampler if given is None or _lie_in_region(sampler, given) else None
    if probed:
        survey = _of_region(sampler, settings, extra)
    else:
        own = np.concatenate([rows for rows in (given, extra) if rows is not None])
        survey = Survey(sampler.structure, own[None], settings)
    options: dict[str, Any] = {"n": n, "seed": seed, "claim": claim, "sampling": sampling}
    options |= {"starts": given, "extra_starts": extra}
    record = record_of(model, params, values, options, settings)
    more = {} if extra is None else {probes.EXTRA: (np.zeros(len(extra), np.intp), extra)}
    if probed and survey.atlas.flow.forced:
        more[probes.FACE] = survey.disease_free_start()
    work: Iterator[Any] = pieces(n, len(spec.states))
    if given is not None:
        work = ((np.zeros(len(rows), np.intp), given[rows.start : rows.stop]) for rows in work)
    draw, keep = sampler if given is None else None, ("labels", "starts") if labels else ()
    with connected(client) as cluster, progress_bar(n, "Following starts", progress) as update:
        found = survey.follow(draw, work, n, probed=probed, extra=more, keep=keep, client=cluster)
        kept: list[Any] = []
        for piece, rows in zip(found, pieces(n, len(spec.states)), strict=True):
            kept += [piece] if labels or not kept else []
            update(rows.stop)
    return _report(survey, claim, record, kept, labels)


def _own_starts(spec: Spec, starts: Any, values: dict[str, Any]) -> np.ndarray | None:
    if starts is None:
        return None
    if not len(rows := np.array(inputs.starts(spec, starts, values))):
        raise InputError("The list of starts is empty.")
    return rows


def _lie_in_region(sampler: Sampler, starts: np.ndarray) -> bool:
    """An unbounded region, or one that cannot be sampled, says nothing that the starts do not."""
    region = sampler.structure.without_counters.region
    starts = sampler.structure.counters.dropped(starts)
    with suppress(AnalysisError):
        return bool(region.contains(starts).all() and region.is_bounded and len(sampler.typical))
    return False


def _of_region(sampler: Sampler, settings: Settings, extra: np.ndarray | None) -> Survey:
    lowest = sampler.lowest if extra is None else np.minimum(sampler.lowest, extra.min(0))
    survey = Survey(sampler.structure.bounded, sampler.typical, settings, lowest)
    laws, states = survey.atlas.scales.laws, survey.atlas.flow.spec.states
    own = extra if extra is None else survey.structure.counters.dropped(extra)
    if own is not None and not np.allclose(laws.sums(own), laws.totals, CAREFUL_RTOL, 0):
        sums = ", ".join(describe_law(states, row) for row in laws.matrix[0])
        raise InputError(f"Extra starts must have the region's value of the conserved {sums}.")
    survey.add_equilibria()
    return survey


def _report(
    survey: Survey,
    claim: str | None,
    record: dict[str, Any],
    kept: list[Any],
    labels: bool,
) -> StabilityReport:
    (result,), structure = conclude(survey, claim, with_paths=True), survey.structure
    fates, starts = map(np.concatenate, zip(*kept, strict=True))
    fates, counts = survey.positions(fates, result.labels), survey.tally.counts
    families = sorted({family for _, _, family in counts} - {probes.SAMPLE, probes.FACE})
    return StabilityReport(
        verdict=result.verdict,
        claim=result.claim,
        reason=result.reason,
        bound=result.bound,
        witness=result.witness,
        attractors=list(result.attractors),
        saddles=survey.saddles[1],
        n=result.counts.total(),
        **{name: result.counts[code] for code, name in COUNTED.items()},
        probes={
            probes.FAMILIES[family]: {
                "attractors": [counts[0, label, family] for label in result.labels],
                **{name: counts[0, code, family] for code, name in COUNTED.items()},
            }
            for family in families
        },
        notes=tuple(_notes(survey, result)),
        reasons=result.reasons,
        record=record,
        states=structure.spec.states,
        starts=starts if labels else None,
        labels=fates if labels else None,
        _infectious=structure.infectious if structure.spec.infected else "",
        _shown=(starts[: len(kept[0][0])], fates[: len(kept[0][0])]),
    )


def _notes(survey: Survey, result: Conclusion) -> Iterator[str]:
    atlas, structure = survey.atlas, survey.structure.without_counters
    flow, table, laws = atlas.flow, atlas.table, structure.laws
    yield from filter(None, [survey.structure.region.note, survey.structure.counters.note])
    if flow.origin[0] > 0:
        form = "periodic" if flow.forced else "autonomous"
        yield f"Starts are at t = 0; the model is {form} from t = {flow.origin[0]:.6g} on."
    for label, attractor in zip(result.labels, result.attractors, strict=True):
        if table["neutral"][label]:
            yield f"Linearisation does not decide the {attractor.name}; nearby starts approach it."
        yield from filter(None, [final_sizes(attractor)])
        if not attractor.count:
            yield f"No start of the sample reached the {attractor.name}, but a probe did."
    yield from map(reason_text, result.reasons, repeat(survey.structure.spec.states))
    repelling = ~table["stable"] & (table["high"][:, structure.infected] == 0).all(1)
    for multiplier in table["multiplier"][repelling & (table["multiplier"] > 0)][:1]:
        size = f"{multiplier:.4g}" if multiplier < _LARGEST_MULTIPLIER else "above 1e200"
        yield f"The disease-free orbit does not attract: its largest Floquet multiplier is {size}."
    if result.verdict != "supported" and laws.matrix.shape[1] > atlas.scales.laws.matrix.shape[1]:
        for row in laws.matrix[0, np.isnan(laws.totals[0])][: not flow.spec.jumps]:
            yield (
                f"{describe_law(flow.spec.states, row)} is conserved and differs from start to "
                "start, so they cannot share one limit. Fix it in the region with ==."
            )
    if result.verdict == "inconclusive" and result.undecided:
        yield "Starts stay undecided near a bifurcation. A larger effort follows them for longer."
