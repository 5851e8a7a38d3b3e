"""``fastepi fit``."""

from typing import Annotated, Any

import typer

import fastepi as fe
from fastepi._files import atomic_write
from fastepi._text import brief
from fastepi.cli import options, terminal
from fastepi.cli.delivery import Delivery, check_text_file, model_files
from fastepi.cli.options import option
from fastepi.errors import InputError


def fit(
    source: options.Source,
    data: Annotated[
        str, typer.Argument(metavar="DATA", help="A CSV file with a column of times or dates.")
    ],
    observe: Annotated[
        list[str],
        option(
            "--observe COLUMN=EXPR",
            "A column to fit, and the model's value of it. new(x) is the integral of x since the "
            "row before. May be repeated.",
        ),
    ],
    estimate: Annotated[
        list[str],
        option(
            "--estimate NAME=LOW:HIGH",
            "A parameter, or a state's initial value, and its range. May be repeated.",
        ),
    ],
    noise: Annotated[
        list[str] | None,
        option(
            "--noise [COLUMN=]KIND",
            "poisson (the default), negative-binomial, normal or log-normal.",
        ),
    ] = None,
    time: Annotated[
        str | None, option("--time COLUMN", "The column of times, if its title does not show it.")
    ] = None,
    t0: Annotated[
        str | None, option("--t0 TIME", "The time or date at which the initial values hold.")
    ] = None,
    time_unit: Annotated[
        str,
        option(
            "--time-unit UNIT", "The model's, for dates: hour, day (default), week, month, year."
        ),
    ] = "day",
    date_order: Annotated[
        str | None, option("--date-order ORDER", "day-first or month-first, if no date shows it.")
    ] = None,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    derive: Annotated[
        list[str] | None, option("--derive [NAME=]EXPR", "Another value to give an interval for.")
    ] = None,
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
    observed = _by_name([x if "=" in x else f"{x}={x}" for x in observe], "--observe", "cases=I")
    ranges = {
        name: _ends(name, x) for name, x in _by_name(estimate, "--estimate", "beta=0.1:10").items()
    }
    settings: dict[str, Any] = {"noise": _noises(noise or [], observed), "time": time, "t0": t0}
    settings |= {"time_unit": time_unit, "date_order": date_order, "level": level, "seed": seed}
    settings |= {"method": method, "rtol": rtol, "threads": threads} | ({"starts": n} if n else {})
    model = arguments.load_model(source, scenario, changes)
    result = fe.fit(
        model, data, observed, ranges, derived=arguments.expressions(derive), **settings
    )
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


def _by_name(texts: list[str], flag: str, example: str) -> dict[str, str]:
    from fastepi.cli.arguments import assignment

    pairs = [assignment(text, flag, example) for text in texts]
    names = [name for name, _ in pairs]
    if len(set(names)) < len(names):
        raise InputError(f"{flag} gives {max(names, key=names.count)} twice.")
    return dict(pairs)


def _ends(name: str, text: str) -> list[str]:
    ends = [part.strip() for part in text.split(":")]
    if len(ends) != 2 or not all(ends):
        raise InputError(f"--estimate takes {name}=LOW:HIGH, not {brief(f'{name}={text}')}.")
    return ends


def _noises(texts: list[str], observed: dict[str, str]) -> dict[str, str]:
    """The kind for each column: its own, or else the one that names no column."""
    general = [text for text in texts if "=" not in text] or ["poisson"]
    if len(general) > 1:
        raise InputError("Give --noise once, or name a column in each, as in --noise cases=normal.")
    own = _by_name([text for text in texts if "=" in text], "--noise", "cases=normal")
    return dict.fromkeys(observed, general[0]) | own
