"""``fastepi sweep``."""

from typing import Annotated, Any

import fastepi as fe
from fastepi.cli import options, terminal
from fastepi.cli.delivery import Delivery
from fastepi.cli.options import option


def sweep(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    vary: Annotated[
        list[str] | None,
        option(
            "--vary NAME=VALUES",
            "A parameter or an initial value. For a grid: LOW:HIGH[:COUNT][:log] or A,B,C. For a "
            "sample: LOW:HIGH[:log] or a SciPy distribution, as in gamma(4,scale=0.2).",
        ),
    ] = None,
    design: Annotated[
        str | None,
        option(
            "--design KIND",
            "grid (the default), random, lhs (the default with -n), sobol or saltelli.",
        ),
    ] = None,
    n: Annotated[int | None, option("-n N", "The size of a sample. Default: 1024.")] = None,
    seed: options.Seed = 0,
    table: Annotated[
        str | None, option("--table FILE", "Run each row of a table of parameter values.")
    ] = None,
    starts: options.Starts = None,
    outputs: Annotated[
        list[str] | None,
        option(
            "--outputs NAMES",
            "Any of final (the default), series, bands, r0 and attractor, as in final,r0.",
        ),
    ] = None,
    time: options.Time = None,
    points: Annotated[
        int | None, option("--points N", "Times in the series and bands. Default: 101.")
    ] = None,
    peaks: options.Peaks = None,
    minima: options.Minima = None,
    integrals: options.Integrals = None,
    sensitivity: Annotated[
        str | None,
        option(
            "--sensitivity OUTPUT",
            'Give the PRCC of an output such as r0 or "peak(I)", or its Sobol indices with '
            "--design saltelli. With no --vary, it samples the model's ranges, or else ±20%.",
        ),
    ] = None,
    ranges: Annotated[
        bool, option("--ranges", "Sample the ranges that the model gives its parameters.")
    ] = False,
    spread: Annotated[
        str | None, option("--spread X%", "Sample each parameter within X% of its value.")
    ] = None,
    dummy: Annotated[
        bool, option("--dummy", "Add the PRCC of a parameter that has no effect.")
    ] = False,
    store: Annotated[
        str | None, option("--store FOLDER", "Stream to Zarr. The same command resumes it.")
    ] = None,
    method: options.Method = "auto",
    rtol: options.Rtol = 1e-6,
    atol: options.Atol = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    csv: options.Csv = None,
    plot: options.Plot = None,
    draw: Annotated[
        str | None, option("--draw OUTPUT", 'The output to plot, as in "series(E+I)".')
    ] = None,
    contours: Annotated[
        str | None,
        option("--contours A,B,C", "The values of R0 to draw on a map. Default: round ones."),
    ] = None,
    log: options.Log = False,
    time_unit: options.TimeUnit = None,
    as_json: options.Json = False,
) -> None:
    """Run over a grid, a sample or a table of parameters.

    \b
    Examples:
      fastepi sweep sveir --vary m=0.2,0.8,1.4 -t 50 --csv runs.csv
      fastepi sweep sveir --vary m=0.1:1.5:60 --vary mu=0:1:40 --outputs final,r0 --plot map.png
      fastepi sweep sveir --vary m=0.5:1.5 --vary mu=0.01:1:log -n 500 --sensitivity "final(I)"
      fastepi sweep sveir --sensitivity r0 --spread 10% --dummy --plot prcc.png
      fastepi sweep sveir --vary "m=gamma(4,scale=0.2)" -n 1e4 -t 50 --store runs.zarr
    """
    from fastepi.cli import arguments, sampling, sweeping

    delivery = Delivery(source, as_json, csv, plot, starts, table, store)
    arguments.require_plot(
        plot, {"--draw": draw, "--contours": contours, "--log": log, "--time-unit": time_unit}
    )
    arguments.refuse_together({"--ranges": ranges, "--spread": spread})
    sample = {"--vary": vary, "--design": design, "-n": n}
    for flag, value in (sample | {"--ranges": ranges, "--spread": spread}).items():
        arguments.refuse_together({"--table": table, flag: value})
    model = arguments.load_model(source, scenario, changes)
    is_open = bool(sensitivity) and not (vary or table) and (design or "").lower() != "grid"
    is_open = is_open and not sampling.resumes_one_parameter(store, model, design, n, seed)
    by_model, note = ranges or spread is not None or is_open, ""
    kind = sweeping.design_kind(design or ("lhs" if by_model else None), n)
    measure = sampling.measure(kind, sensitivity, dummy)
    if table:
        chosen = sweeping.table_design(model, table)
    elif by_model:
        sampled, note = sampling.ranges_to_sample(model, vary, ranges, spread)
        chosen = sweeping.sample_of(sampled, kind, n, seed)
    else:
        chosen = sweeping.design_of(model, vary, kind, n, seed)
    if sensitivity and len(chosen.names) == 1 and not table:
        note += f"\nOnly {chosen.names[0]} varies, so there is nothing to compare it with."
    look = sweeping.look(chosen, contours, log, time_unit, bool(sensitivity and not draw))
    y0, labels = arguments.labelled_starts(starts, model)
    call: dict[str, Any] = {
        "y0": y0,
        "peaks": arguments.expressions(peaks),
        "minima": arguments.expressions(minima),
        "integrals": arguments.expressions(integrals),
    }
    names = arguments.comma_list(",".join(outputs or ()).lower())
    names = sweeping.with_implied(model, call, names, points, [draw, sensitivity])
    names += ["r0"] * bool(contours and "r0" not in names)
    call |= sweeping.timing(model, chosen, call, names, time, points)
    call |= {"outputs": names, "method": method, "rtol": rtol, "atol": atol, "threads": threads}
    if csv or draw or sensitivity:
        sweeping.rehearse(model, chosen, call, bool(csv), [draw, sensitivity])
    try:
        dataset = fe.sweep(model, chosen, store=store, client=scheduler, **call)
    except KeyboardInterrupt:
        if store:
            terminal.tell(f"What is done is in {store}. The same command resumes it.")
        raise
    dataset = sweeping.with_start_labels(dataset, labels)
    facts = {"t_span": call.get("t_span"), "store": store}
    sweeping.deliver(delivery, dataset, facts, draw, sensitivity, measure, look, note.strip())
