"""``fastepi solve``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

import fastepi as fe
from fastepi._entries import total_title, totals
from fastepi.cli import options, terminal
from fastepi.cli.delivery import Delivery
from fastepi.cli.options import option

if TYPE_CHECKING:
    from fastepi.cli.comparing import Batch

_POINTS = 501
_MOST_DRAWN_OVER_TIME = 10_000
_MOST_COMPARED = 25


def solve(
    source: options.Source,
    scenario: Annotated[
        list[str] | None,
        option("--scenario NAMES", "Use a scenario, or compare several; baseline is none of them."),
    ] = None,
    changes: options.Changes = None,
    vary: Annotated[
        list[str] | None,
        option(
            "--vary NAME=VALUES",
            "Compare values of a parameter or an initial value: A,B,C or LOW:HIGH[:COUNT][:log].",
        ),
    ] = None,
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
    draw: Annotated[
        list[str] | None,
        option(
            "--draw [NAME=]EXPR,...",
            "States, definitions or expressions to plot, as in S,E+I. Rt is the effective "
            "reproduction number.",
        ),
    ] = None,
    phase: Annotated[
        bool, option("--phase", "Plot a phase portrait of two or three states.")
    ] = False,
    log: options.Log = False,
    log_time: Annotated[bool, option("--log-time", "Draw time on a logarithmic scale.")] = False,
    time_unit: options.TimeUnit = None,
    as_json: options.Json = False,
) -> None:
    """Integrate from one start or many, and compare values or scenarios.

    \b
    Examples:
      fastepi solve sveir
      fastepi solve sveir -t 50 --set I=0.01 --peak I --integral cases=f --csv run.csv
      fastepi solve sveir --vary m=0.4,0.8,1.2 --draw E+I,Rt --time-unit days --plot m.png
      fastepi solve sveir --scenario bistable -n 50 --phase --draw S,I --plot phase.png
    """
    from fastepi.cli import arguments, comparing, drawing

    delivery = Delivery(source, as_json, csv, plot, starts)
    arguments.refuse_together({"-n": n, "--starts": starts})
    arguments.refuse_together({"--phase": phase, "--log-time": log_time})
    flags = {"--draw": draw, "--phase": phase, "--log": log, "--log-time": log_time}
    arguments.require_plot(plot, flags | {"--time-unit": time_unit})
    models = comparing.models_of(source, scenario, changes)
    shown = drawing.shown_of(list(models.values()), draw, phase)
    batches = {x: comparing.batch_of(model, vary, starts, n, seed) for x, model in models.items()}
    first = next(iter(batches.values()))
    span = comparing.common_span(time, list(batches.values()))
    is_few = first.count <= _MOST_DRAWN_OVER_TIME
    keeps_series = points is not None or (is_few and not first.has_many_starts)
    times = None
    if keeps_series or (plot and is_few):
        times = arguments.output_times(span, points or _POINTS)
    full = {
        name: fe.solve(
            *(
                batch.model,
                span,
                batch.y0,
                batch.params or None,
                times,
                method,
                rtol,
                atol,
                threads,
            ),
            peaks=arguments.expressions(peaks),
            minima=arguments.expressions(minima),
            integrals=arguments.expressions(integrals),
        )
        for name, batch in batches.items()
    }
    kept = {name: x if keeps_series else replace(x, t=None, y=None) for name, x in full.items()}
    scales = "x" * log_time + "y" * log if log_time else log
    delivery.send(
        next(iter(kept.values())),
        text=lambda: "\n\n".join(
            f"Scenario {name}\n" * bool(name)
            + _account(x)
            + _compared(x, batches[name], bool(vary))
            for name, x in kept.items()
        ),
        content=lambda: _content(kept, batches, bool(vary)),
        table=lambda: _tables(kept, batches, shown),
        draw=lambda: drawing.figure(full, batches, shown, phase, log=scales, time_unit=time_unit),
        note=first.note,
    )
    if not any(solution.success.any() for solution in kept.values()):
        terminal.tell("Error: No run succeeded.")
        raise typer.Exit(terminal.Exit.ERROR)


def _content(kept: dict[str, "fe.Solution"], batches: dict[str, "Batch"], varies: bool) -> Any:
    found = {
        name: solution.to_dict() | ({"varied": batches[name].columns} if varies else {})
        for name, solution in kept.items()
    }
    return found.get("") or {"scenarios": found}


def _tables(kept: dict[str, "fe.Solution"], batches: dict[str, "Batch"], shown: Any) -> Any:
    import pandas as pd

    tables = {name: _table(solution, batches[name], shown) for name, solution in kept.items()}
    return tables[""] if "" in tables else pd.concat(tables, names=["scenario"])


def _table(solution: "fe.Solution", batch: "Batch", shown: Any) -> Any:
    from fastepi.cli.drawing import columns_of

    table = solution.to_pandas()
    for title, column in columns_of(solution, shown).items():
        if title not in table:
            table[title] = column
    for title, values in batch.columns.items():
        column = values.repeat(len(table) // len(solution))
        table.insert(table.shape[1], title, column, allow_duplicates=True)
    return table.droplevel(0) if solution.t is not None and len(solution) == 1 else table


def _compared(solution: "fe.Solution", batch: "Batch", varies: bool) -> str:
    """A row for each of a few runs, with its values, its final state and its summaries."""
    if not varies or not 1 < len(solution) <= _MOST_COMPARED:
        return ""
    names, finals = totals(solution.states, solution.final)
    columns = [*batch.columns.items()]
    columns += zip(
        (f"final {total_title(x, solution.states)}" for x in names), finals.T, strict=True
    )
    for kind in ("peak", "peak_time", "minimum", "minimum_time", "integral"):
        columns += [(f"{kind} {name}", x) for name, x in getattr(solution, kind).items()]
    titles, values = zip(*columns, strict=True)
    return "\n\n" + terminal.columns([titles, *zip(*values, strict=True)])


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
