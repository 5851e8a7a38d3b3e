"""``fastepi solve``."""

from dataclasses import replace
from typing import Annotated, Any

import typer

import fastepi as fe
from fastepi._entries import columns_by_name, total_title, totals
from fastepi.cli import options, terminal
from fastepi.cli.delivery import Delivery
from fastepi.cli.options import option

_POINTS = 501
_MOST_DRAWN_OVER_TIME = 10_000


def solve(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    time: options.Time = None,
    points: Annotated[
        int | None, option("--points N", f"Keep N times. Default: {_POINTS}, or none of many runs.")
    ] = None,
    n: Annotated[int | None, option("-n N", "Use N random starts in the region.")] = None,
    seed: options.Seed = 0,
    starts: options.Starts = None,
    peaks: options.Peaks = None,
    minima: options.Minima = None,
    integrals: options.Integrals = None,
    method: options.Method = "auto",
    rtol: options.Rtol = 1e-6,
    atol: options.Atol = None,
    threads: options.Threads = None,
    csv: options.Csv = None,
    plot: options.Plot = None,
    draw: Annotated[str | None, option("--draw STATES", "The states to plot, as in S,I.")] = None,
    phase: Annotated[
        bool, option("--phase", "Plot a phase portrait of two or three states.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Integrate from one start, or from many.

    \b
    Examples:
      fastepi solve sveir
      fastepi solve sveir -t 50 --set I=0.01 --peak I --integral cases=f --csv run.csv
      fastepi solve sveir --scenario bistable -n 50 --phase --draw S,I --plot phase.png
    """
    from fastepi.analysis import defaults
    from fastepi.cli import arguments

    delivery = Delivery(source, as_json, csv, plot, starts)
    arguments.refuse_together({"-n": n, "--starts": starts})
    model = arguments.load_model(source, scenario, changes)
    states = _drawn_states(model, plot, draw, phase)
    y0: Any
    y0, labels = arguments.labelled_starts(starts, model)
    note = ""
    if n:
        region = defaults.region_of(model)
        y0, note = defaults.random_starts(region, n, seed), region.note
    if y0 is None:
        arguments.require_initial(model)
    span = arguments.span_or_default(time, model, y0)
    keeps_series = points is not None or y0 is None
    runs = n or (1 if y0 is None else max(map(len, y0.values())))
    times = None
    if keeps_series or (plot and runs <= _MOST_DRAWN_OVER_TIME):
        times = arguments.output_times(span, points or _POINTS)
    full = fe.solve(
        *(model, span, y0, None, times, method, rtol, atol, threads),
        peaks=arguments.expressions(peaks),
        minima=arguments.expressions(minima),
        integrals=arguments.expressions(integrals),
    )
    solution = full if keeps_series else replace(full, t=None, y=None)
    delivery.send(
        solution,
        text=lambda: _account(solution),
        table=lambda: _table(solution, labels),
        draw=lambda: _drawing(full, states, phase),
        note=note,
    )
    if not solution.success.any():
        terminal.tell("Error: No run succeeded.")
        raise typer.Exit(terminal.Exit.ERROR)


def _drawn_states(model: "fe.Model", plot: str | None, draw: str | None, phase: bool) -> Any:
    from fastepi.analysis import defaults
    from fastepi.cli import arguments
    from fastepi.model.indexed.values import entries_if_subscripted
    from fastepi.model.model import spec_of
    from fastepi.model.names import resolve_columns
    from fastepi.model.parts import words

    arguments.require_plot(plot, {"--draw": draw, "--phase": phase})
    if not draw:
        return defaults.plane(model) if phase else None
    names = entries_if_subscripted(spec_of(model).indexing, words(draw, "--draw"))
    states = [resolve_columns(name, model.states)[0] for name in names]
    if phase and len(states) not in (2, 3):
        raise fe.InputError("--phase needs two or three states, as in --draw S,I.")
    return states or None


def _drawing(solution: "fe.Solution", states: Any, phase: bool) -> Any:
    from fastepi.plot.solution import needs_panels, plot_apart

    if states is None and needs_panels(solution):
        return plot_apart(solution, list(columns_by_name(solution.states)))
    return solution.plot(states=states, phase=phase)


def _table(solution: "fe.Solution", labels: dict[str, Any]) -> Any:
    table = solution.to_pandas()
    for title, texts in labels.items():
        column = texts.repeat(len(table) // len(solution))
        table.insert(table.shape[1], title, column, allow_duplicates=True)
    return table.droplevel(0) if solution.t is not None and len(solution) == 1 else table


def _account(solution: "fe.Solution") -> str:
    """The summary, and for a single run the states at a few times."""
    if solution.t is None or solution.y is None or len(solution) > 1:
        return repr(solution)
    if not solution.success[0]:
        return f"The run failed at t = {solution.t_end[0]:.6g}: {solution.status[0].message}."
    last = len(solution.t) - 1
    rows = sorted({*range(0, last, max(1, last // 10) if last > 20 else 1), last})
    names, y = totals(solution.states, solution.y[0])
    lines = [[solution.t[row], *y[row]] for row in rows]
    table = terminal.columns([["t", *(total_title(x, solution.states) for x in names)], *lines])
    return f"{table}\n\n{solution!r}"
