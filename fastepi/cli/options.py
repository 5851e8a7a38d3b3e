"""The options that several verbs share."""

import re
from decimal import Decimal
from typing import Annotated, Any

import typer


def option(usage: str, help: str, **settings: Any) -> Any:
    """An option as in ``"--time -t END"``: its flags, and the name of its value if it has one.

    A value named ``N`` is a `count`. The help states the default, where that is worth stating.
    """
    flags = [word for word in usage.split() if word.startswith("-")]
    metavar = usage.split()[-1] if len(flags) < len(usage.split()) else None
    settings |= {"parser": count} if metavar == "N" else {}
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


def _summary(flag: str, what: str) -> Any:
    return option(f"{flag} [NAME=]EXPR", f"Find the {what} of an expression over time.")


Source = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="A name from 'fastepi models', or a TOML or SBML file."),
]
Scenario = Annotated[str | None, option("--scenario NAME", "Use one of the model's scenarios.")]
Changes = Annotated[
    list[str] | None,
    option(
        "--set NAME=VALUE",
        "Change a parameter, a definition such as the incidence, an initial value, the "
        "region, the infected states or the period. May be repeated.",
    ),
]
Json = Annotated[bool, option("--json", "Print the result as JSON.")]
Plot = Annotated[str | None, option("--plot FILE", "Draw the result, as PNG, PDF, SVG or EPS.")]
Log = Annotated[bool, option("--log", "Draw the values on a logarithmic scale.")]
TimeUnit = Annotated[
    str | None, option("--time-unit UNIT", "The model's unit of time, such as days, for the axis.")
]
Csv = Annotated[
    str | None, option("--csv FILE", "Write the result as a table; - is standard output.")
]
Time = Annotated[
    str | None,
    option(
        "--time -t [START:]END",
        "The span of time. By default from 0 until the model has had its outbreak and settled.",
    ),
]
Peaks = Annotated[list[str] | None, _summary("--peak", "largest value")]
Minima = Annotated[list[str] | None, _summary("--minimum", "smallest value")]
Integrals = Annotated[list[str] | None, _summary("--integral", "integral")]
Starts = Annotated[
    str | None, option("--starts FILE", "Your own starts: a table with a column per state.")
]
Seed = Annotated[int, option("--seed K", "The random seed. Default: 0.", min=0)]
Method = Annotated[
    str, option("--method NAME", "auto (the default), Taylor, RK45, DOP853 or Rosenbrock.")
]
Rtol = Annotated[float, option("--rtol X", "Relative tolerance. Default: 1e-6.")]
Atol = Annotated[
    float | None,
    option("--atol X", "Absolute tolerance. By default the infected keep their relative accuracy."),
]
Effort = Annotated[
    float, option("--effort X", "Try X times as long before a start is left undecided.")
]
Threads = Annotated[int | None, option("--threads N", "Default: all cores.")]
Scheduler = Annotated[
    str | None, option("--scheduler ADDRESS", "Run on the Dask cluster with this scheduler.")
]
