"""The options that several verbs share."""

import re
from decimal import Decimal
from typing import Annotated, Any

import typer


def option(*flags: str, metavar: str | None = None, help: str, **settings: Any) -> Any:
    """A Typer option whose help states its own default, where that is worth stating."""
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False, **settings)


def count(given: str | int) -> int:
    """A positive whole number: ``100000``, ``100,000``, ``100_000`` or ``1e5``."""
    text = str(given).strip()
    if re.fullmatch(r"[1-9]\d{0,2}([,_]\d{3})+", text):
        text = re.sub("[,_]", "", text)
    if re.fullmatch(r"\d{1,18}(\.\d{1,18})?([eE]\+?\d\d?)?", text):
        number = Decimal(text)
        if 1 <= number <= 10**18 and number == int(number):
            return int(number)
    raise typer.BadParameter(f"{text[:40]!r} is not a positive whole number, such as 1000 or 1e6.")


def count_option(*flags: str, help: str) -> Any:
    """An option that takes a `count`."""
    return option(*flags, metavar="N", help=help, parser=count)


def vary_option(help: str) -> Any:
    """``--vary``, which has one grammar but a meaning for each verb."""
    return option("--vary", metavar="NAME=VALUES", help=help)


def _summary(flag: str, what: str) -> Any:
    return option(flag, metavar="[NAME=]EXPR", help=f"Find the {what} of an expression over time.")


Source = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A name from 'fastepi models', or a TOML model file."),
]
Scenario = Annotated[
    str | None, option("--scenario", metavar="NAME", help="Use one of the model's scenarios.")
]
Changes = Annotated[
    list[str] | None,
    option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a parameter, a definition such as the incidence, an initial value, the "
        "region, the infected states or the period. May be repeated.",
    ),
]
Json = Annotated[bool, option("--json", help="Print the result as JSON.")]
Plot = Annotated[
    str | None, option("--plot", metavar="FILE", help="Draw the result, as PNG, PDF, SVG or EPS.")
]
Csv = Annotated[
    str | None,
    option("--csv", metavar="FILE", help="Write the result as a table; - is standard output."),
]
Time = Annotated[
    str | None,
    option(
        "--time",
        "-t",
        metavar="[START:]END",
        help="The span of time. By default from 0 until the model has about settled.",
    ),
]
Peaks = Annotated[list[str] | None, _summary("--peak", "largest value")]
Minima = Annotated[list[str] | None, _summary("--minimum", "smallest value")]
Integrals = Annotated[list[str] | None, _summary("--integral", "integral")]
Starts = Annotated[
    str | None,
    option("--starts", metavar="FILE", help="Your own starts: a table with a column per state."),
]
Seed = Annotated[int, option("--seed", metavar="K", min=0, help="The random seed. Default: 0.")]
Method = Annotated[
    str, option("--method", metavar="NAME", help="auto (the default), RK45, DOP853 or Rosenbrock.")
]
Rtol = Annotated[float, option("--rtol", metavar="X", help="Relative tolerance. Default: 1e-6.")]
Atol = Annotated[
    float | None,
    option(
        "--atol",
        metavar="X",
        help="Absolute tolerance. By default the infected keep their relative accuracy.",
    ),
]
Effort = Annotated[
    float,
    option("--effort", metavar="X", help="Try X times as long before a start is left undecided."),
]
Threads = Annotated[int | None, count_option("--threads", help="Default: all cores.")]
Scheduler = Annotated[
    str | None,
    option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
]
