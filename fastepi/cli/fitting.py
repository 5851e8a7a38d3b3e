"""The options that describe a fit, for the verbs that make one."""

from typing import Annotated, Any

from fastepi._text import brief
from fastepi.cli.options import option
from fastepi.errors import InputError

Observe = Annotated[
    list[str] | None,
    option(
        "--observe COLUMN=EXPR",
        "A column to fit, and the model's value of it. new(x) is the integral of x since the row "
        "before. May be repeated.",
    ),
]
Estimate = Annotated[
    list[str] | None,
    option(
        "--estimate NAME=LOW:HIGH",
        "A parameter, or a state's initial value, and its range. May be repeated.",
    ),
]
Noise = Annotated[
    list[str] | None,
    option(
        "--noise [COLUMN=]KIND", "poisson (the default), negative-binomial, normal or log-normal."
    ),
]
TimeColumn = Annotated[
    str | None,
    option("--time-column COLUMN", "The column of times, if its title does not show it."),
]
Start = Annotated[
    str | None, option("--t0 TIME", "The time or date at which the initial values hold.")
]
TimeUnit = Annotated[
    str,
    option("--time-unit UNIT", "The model's, for dates: hour, day (default), week, month or year."),
]
DateOrder = Annotated[
    str | None, option("--date-order ORDER", "day-first or month-first, if no date shows which.")
]
NoCheckTotals = Annotated[
    bool, option("--no-check-totals", "Accept new cases that look like a running total.")
]
Derive = Annotated[
    list[str] | None, option("--derive [NAME=]EXPR", "Another value to give an interval for.")
]


def fit_arguments(
    observe: list[str] | None,
    estimate: list[str] | None,
    noise: list[str] | None = None,
    time_column: str | None = None,
    t0: str | None = None,
    time_unit: str = "day",
    date_order: str | None = None,
    derive: list[str] | None = None,
) -> dict[str, Any]:
    """What these options say, as keywords for `fastepi.fit`."""
    from fastepi.cli.arguments import expressions

    if not (observe and estimate):
        raise InputError(
            "Say which column to fit and what to estimate, as in --observe cases=I --estimate "
            "beta=0.1:10."
        )
    observed = _by_name([x if "=" in x else f"{x}={x}" for x in observe], "--observe", "cases=I")
    ranges = _by_name(estimate, "--estimate", "beta=0.1:10")
    return {
        "observed": observed,
        "estimate": {name: _ends(name, text) for name, text in ranges.items()},
        "noise": _noises(noise or [], observed),
        "time": time_column,
        "t0": t0,
        "time_unit": time_unit,
        "date_order": date_order,
        "derived": expressions(derive),
    }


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
