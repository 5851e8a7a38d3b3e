"""``fastepi fit``."""

from typing import Annotated, Any

import typer

import fastepi as fe
from fastepi._files import atomic_write
from fastepi.cli import fitting, options, terminal
from fastepi.cli.delivery import Delivery, check_text_file, model_files
from fastepi.cli.options import option


def fit(
    source: options.Source,
    data: Annotated[
        str, typer.Argument(metavar="DATA", help="A CSV file with a column of times or dates.")
    ],
    observe: fitting.Observe = None,
    estimate: fitting.Estimate = None,
    noise: fitting.Noise = None,
    time_column: fitting.TimeColumn = None,
    t0: fitting.Start = None,
    time_unit: fitting.TimeUnit = "day",
    date_order: fitting.DateOrder = None,
    no_check_totals: fitting.NoCheckTotals = False,
    derive: fitting.Derive = None,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    level: Annotated[float, option("--level X", "That of the intervals. Default: 0.95.")] = 0.95,
    bootstrap: Annotated[
        int | None, option("--bootstrap N", "Also refit N simulated data sets, for bands in --csv.")
    ] = None,
    n: Annotated[int | None, option("-n N", "Starts of the search. Default: 64.")] = None,
    seed: options.Seed = 0,
    method: options.Method = "auto",
    rtol: Annotated[float, option("--rtol X", "Relative tolerance. Default: 1e-8.")] = 1e-8,
    threads: options.Threads = None,
    output: Annotated[
        str | None, option("--output -o FILE", "Save the fitted model, for the other verbs.")
    ] = None,
    csv: options.Csv = None,
    plot: options.Plot = None,
    plot_kind: Annotated[
        str | None, option("--plot-kind KIND", "fit (the default), residuals or profiles.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a model to data, with profile-likelihood intervals.

    It needs a range for each unknown, and no first guess. The exit status is 4 if the search did
    not converge.

    \b
    Examples:
      fastepi fit sir.toml ill.csv --observe I --estimate beta=0.01:9 --noise normal -o best.toml
      fastepi fit sir.toml ill.csv --observe I --estimate beta=0.01:9 --noise log-normal --json
    """
    from fastepi.cli import arguments
    from fastepi.model.checks import one_of

    delivery = Delivery(source, as_json, csv, plot, data, output)
    arguments.require_plot(plot, {"--plot-kind": plot_kind})
    kind = one_of(plot_kind or "fit", "--plot-kind", ("fit", "residuals", "profiles"))
    if output is not None:
        check_text_file(output, ".toml", (*model_files(source), data))
    settings = fitting.fit_arguments(
        observe, estimate, noise, time_column, t0, time_unit, date_order, derive
    )
    settings |= {"level": level, "seed": seed, "check_totals": not no_check_totals}
    settings |= {"starts": n} if n else {}
    model = arguments.load_model(source, scenario, changes)
    result = fe.fit(model, data, method=method, rtol=rtol, threads=threads, **settings)
    refits = result.bootstrap(bootstrap, seed=seed) if bootstrap else None

    def table() -> Any:
        cells = result.to_pandas()
        bands = result.bands(n=bootstrap, seed=seed) if bootstrap else cells
        return cells.join(bands[[title for title in bands if title not in cells]])

    try:
        if output is not None:
            with atomic_write(output) as temporary:
                temporary.write_text(result.model.to_toml(), encoding="utf-8")
            terminal.tell(f"Wrote {output}")
    finally:
        delivery.send(
            result,
            text=lambda: f"{result}\n{refits}" if refits else str(result),
            content=lambda: result.to_dict() | ({"bootstrap": refits} if refits else {}),
            table=table,
            draw=lambda: result.plot(kind=kind),
        )
    raise typer.Exit(terminal.Exit.OK if result.converged else terminal.Exit.INCONCLUSIVE)
