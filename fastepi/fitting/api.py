"""`fit`: a model's parameters and initial values from data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastepi._text import brief, counted, listed, number
from fastepi.errors import InputError
from fastepi.fitting.axes import values_at
from fastepi.fitting.data import DAYS_IN, Data, timed
from fastepi.fitting.derived import Derived
from fastepi.fitting.diagnostics import residual_notes, small_sample_notes, start_notes
from fastepi.fitting.estimates import ON_BOUND, UNDETERMINED, Estimates, estimates_of
from fastepi.fitting.likelihood import Likelihood
from fastepi.fitting.noise import NOISES, Noise
from fastepi.fitting.plausible import check_series
from fastepi.fitting.predictions import Predictor, observed_in
from fastepi.fitting.result import Fit
from fastepi.fitting.search import SAME_HEIGHT, Search, search
from fastepi.fitting.table import opened, read_rows
from fastepi.fitting.unknowns import Unknown, unknowns_of, with_fixed, with_unknowns, with_values
from fastepi.formats.dates import ORDERS
from fastepi.model.checks import as_number, named_texts, one_of, whole_number
from fastepi.model.model import Model, built, spec_of
from fastepi.model.names import Names
from fastepi.solving.options import checked_options

# Wide ranges hold absurd points, and a batch waits for its slowest. A century of seasons needs a
# tenth of these steps.
_MOST_STEPS = 100_000
_FEW_AGREE = 2


def fit(
    model: Model,
    data: Any,
    observed: Mapping[str, str] | Sequence[str] | str,
    estimate: Mapping[str, Any],
    *,
    noise: str | Mapping[str, str] = "poisson",
    time: str | None = None,
    t0: Any = None,
    params: Mapping[str, Any] | None = None,
    y0: Any = None,
    derived: Any = None,
    level: float = 0.95,
    time_unit: str = "day",
    date_order: str | None = None,
    check_totals: bool = True,
    starts: int = 64,
    seed: int = 0,
    method: str = "auto",
    rtol: float = 1e-8,
    threads: int | None = None,
) -> Fit:
    """Fit a model to data by maximum likelihood, with profile-likelihood intervals.

    Parameters
    ----------
    model : Model
    data : path, DataFrame or dict
        A column of times or dates, and one for each series. Cells may be empty.
    observed : dict
        For each column to fit, the model's value of it, such as ``"I"``. ``new(x)`` is the
        integral of ``x`` since the row before, as in ``"rho*new(beta*S*I/N)"``.
    estimate : dict
        The range ``(low, high)`` of each parameter to estimate. A state's name stands for its
        initial value, and an indexed name for each of its entries. With dated data,
        the range of a time may be two dates.
    noise : {"poisson", "negative-binomial", "normal", "log-normal"}, or a dict by column
        Its parameter (``k``, ``sd`` or ``sdlog``) is estimated for each series.
    time : str, optional
        The column of times. By default the one with a usual title, such as ``day`` or ``date``.
    t0 : float or date, optional
        When the initial values hold. By default 0 if the times begin near it; otherwise the first
        row, or one interval before it if that row has new cases. The account says which.
    params, y0 : dict, optional
        Fixed parameters and initial values that override the model's.
    derived : dict, optional
        More values to give intervals for, beside R0: each an expression such as ``"1/gamma"``, or
        a function from a dict of (n,) values of the unknowns to (n,) numbers.
    level : float
        That of all intervals and bands.
    time_unit : {"day", "hour", "week", "month", "year"}
        The model's unit of time, if the data have dates.
    date_order : {"day-first", "month-first"}, optional
        Needed only if no date in the table shows it.
    check_totals : bool
        Whether to object to new cases that look like a running total.
    starts : int
        How many searches begin from different points of the ranges.
    seed : int
        Chooses those points.
    method, rtol, threads
        As for `solve`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import fastepi as fe
    >>> sir = fe.Model.from_equations(
    ...     {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I"},
    ...     {"beta": 1, "gamma": 1, "N": 763},
    ...     infected=["I"],
    ...     initial={"S": "N - I", "I": 1},
    ... )
    >>> in_bed = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]
    >>> ranges = {"beta": (0.05, 30), "gamma": (0.05, 30)}
    >>> fit = fe.fit(sir, {"day": range(1, 15), "in_bed": in_bed}, {"in_bed": "I"}, ranges)
    >>> [round(x, 3) for x in (fit.values["R0"], *fit.intervals["R0"])]
    [3.548, 3.398, 3.708]
    """
    model = with_fixed(model, params, y0, estimate)
    if not (texts := {str(x): text for x, text in named_texts(observed, "observed").items()}):
        raise InputError("Say which columns to fit, and to what, as in {'in_bed': 'I'}.")
    if not 0 < (level := as_number(level, "level")) < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {number(level)}.")
    starts, seed = whole_number(starts, "starts", 1), whole_number(seed, "seed")
    options = checked_options(method=method, rtol=rtol, threads=threads, max_steps=_MOST_STEPS)
    noises, counting = _noises(noise, texts), observed_in(model, texts).counting
    table = _read(data, noises, counting, time, t0, time_unit, date_order, check_totals)
    unknowns = unknowns_of(model, estimate, table.clock)
    working = with_unknowns(model, unknowns)
    predictor = Predictor(working, observed_in(working, texts), unknowns, table.t0, options)
    likelihood = Likelihood(predictor, table, noises, [x.axis for x in unknowns])
    extras = Derived(spec_of(working), unknowns, derived, table.t0)
    names = _names(likelihood, unknowns, [*built(model).declaration.names, *extras.asked])
    if (cells := sum(len(series.y) for series in likelihood.series)) < len(names):
        raise InputError(f"{counted(cells, 'value')} cannot determine all of {listed(names)}.")

    found = search(likelihood, starts, seed)
    estimates = estimates_of(likelihood, names, extras, found, level)
    best, results = values_at(likelihood.axes, estimates.places[None])[0], estimates.quantities
    fitted = with_values(model, unknowns, best)
    dated = [x.name for x in unknowns if x.is_dated]
    notes = [
        *_status_notes(estimates, unknowns),
        *residual_notes(likelihood, estimates.places, best),
        *small_sample_notes(likelihood, best, level),
        *(f"{name} is {table.clock.text(results[name].value)}." for name in dated),
        *table.notes,
        *start_notes(fitted, table.t0),
        _search_note(found, estimates),
    ]
    return Fit(
        model=fitted,
        values={name: result.value for name, result in results.items()},
        intervals={name: result.interval for name, result in results.items()},
        status={name: result.status for name, result in results.items()},
        level=level,
        log_likelihood=estimates.log_likelihood,
        aic=2 * len(names) - 2 * estimates.log_likelihood,
        estimated=tuple(names),
        observed=texts,
        noise={name: family.name for name, family in noises.items()},
        t0=table.t0,
        converged=estimates.converged,
        notes=tuple(notes),
        profiles={name: result.profile for name, result in results.items()},
        _likelihood=likelihood,
        _estimates=estimates,
        _derived=extras.functions,
        _counting=tuple(counting),
    )


def _noises(given: Any, columns: Mapping[str, str]) -> dict[str, Noise]:
    kinds = given if isinstance(given, Mapping) else dict.fromkeys(columns, given)
    if kinds.keys() != columns.keys():
        raise InputError(
            f"Give one noise, or one for each of {listed(columns)}, not {brief(given)}."
        )
    spellings = {name.replace("-", ""): name for name in NOISES}

    def family(kind: Any) -> Noise:
        letters = "".join(filter(str.isalpha, str(kind).lower()))
        return NOISES[one_of(spellings.get(letters, kind), "noise", NOISES)]

    return {name: family(kinds[name]) for name in columns}


def _read(
    data: Any,
    noises: Mapping[str, Noise],
    counting: list[str],
    time: Any,
    t0: Any,
    unit: Any,
    order: Any,
    check_totals: bool,
) -> Data:
    unit = one_of(unit.removesuffix("s") if isinstance(unit, str) else unit, "time_unit", DAYS_IN)
    order = None if order is None else one_of(order, "date_order", ORDERS)
    if not (time is None or isinstance(time, str)):
        raise InputError(f"time is the title of the column of times, not {brief(time)}.")
    source = opened(data)
    with source.named_in_errors():
        table = timed(read_rows(source, [*noises], time, order), counting, t0, unit, order)
        for name, values in table.series.items():
            table.notes.extend(
                check_series(
                    name, values, table.places, noises[name], name in counting, check_totals
                )
            )
    return table


def _names(likelihood: Likelihood, unknowns: list[Unknown], taken: list[str]) -> list[str]:
    """A noise parameter is ``k``, or ``k(cases)`` if that alone would be unclear."""
    own = [(x.noise.parameter, x.name) for x in likelihood.series if x.noise.parameter]
    known = Names(taken)
    return [x.name for x in unknowns] + [
        f"{name}({series})" if len(likelihood.series) > 1 or known.find(name) else name
        for name, series in own
    ]


def _status_notes(estimates: Estimates, unknowns: list[Unknown]) -> list[str]:
    results, notes = estimates.quantities, []
    if not estimates.converged:
        notes.append("The search did not converge, so these may not be the best values.")
    if open_ended := [name for name, x in results.items() if x.status == UNDETERMINED]:
        notes.append(
            f"The data do not determine {listed(open_ended)} within the ranges: other values, up "
            "to a range's end, fit nearly as well."
        )
    for name, result in results.items():
        if result.status == ON_BOUND and np.isinf(result.value):
            notes.append(
                f"{name} has no finite estimate: the counts scatter no more than Poisson counts "
                "do, and the fit is the Poisson one."
            )
        elif result.status == ON_BOUND and any(name == x.name for x in unknowns):
            notes.append(
                f"{name} is at the end of its range, {number(result.value)}, and the other "
                "estimates assume that it can go no further."
            )
    return [*notes, *(note for x in results.values() for note in x.notes), *estimates.notes]


def _search_note(found: Search, estimates: Estimates) -> str:
    heights = found.heights
    agreeing = int((heights > estimates.log_likelihood - SAME_HEIGHT).sum())
    note = f"{agreeing:,} of {counted(len(heights), 'start')} reached this maximum."
    if not agreeing:
        note = (
            f"This maximum was found only by searching on from the best of {len(heights):,} starts."
        )
    if agreeing <= _FEW_AGREE:
        note += " There may be a better one: try more starts, or narrower ranges."
    if found.failed:
        note += f" {found.failed:,} of {found.tried:,} trial points could not be solved."
    return note
