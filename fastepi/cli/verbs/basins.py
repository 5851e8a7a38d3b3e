"""``fastepi basins``."""

from functools import partial
from typing import Annotated

import fastepi as fe
from fastepi.cli import options
from fastepi.cli.options import option, vary_option

_Vary = Annotated[
    list[str] | None,
    vary_option(
        "An axis, as in S=0:10:200; give two. By default a susceptible and an infected state, "
        "over the region."
    ),
]


def basins(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    vary: _Vary = None,
    base: Annotated[
        list[str] | None,
        option(
            "--base",
            metavar="STATE=EXPR",
            help='Another state on the slice, as in "R=1 - S - I". By default it follows from a '
            "fixed total, or keeps its initial value.",
        ),
    ] = None,
    effort: options.Effort = 1.0,
    method: options.Method = "auto",
    rtol: options.Rtol = 1e-6,
    threads: options.Threads = None,
    csv: options.Csv = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Map which starts go to which attractor.

    \b
    Examples:
      fastepi basins sveir --scenario bistable
      fastepi basins sveir --scenario bistable --vary S=0:8 --vary I=0:1 --base E=0 --plot map.png
    """
    from fastepi.cli import arguments, defaults, varying
    from fastepi.cli.delivery import Delivery, model_files

    delivery = Delivery(as_json, csv, plot, model_files(source))
    model = arguments.load_model(source, scenario, changes)
    ends = partial(defaults.state_range, model)
    axes = varying.read_varied(vary or defaults.plane(model), model.states, "state", ends)
    if len(axes) != 2:
        raise fe.InputError(f"A basin map needs --vary for two states, not {len(axes)}.")
    others = dict(arguments.assignment(text, "--base", "R=0") for text in base or ())
    found = fe.basins(
        model,
        varying.grid_of(axes, 200),
        base=others or None,
        method=method,
        rtol=rtol,
        effort=effort,
        threads=threads,
    )
    delivery.send(found)
