"""``fastepi check``."""

from typing import Annotated, Any

import typer

import fastepi as fe
from fastepi.cli import options
from fastepi.cli.options import count_option, option, vary_option
from fastepi.cli.terminal import Exit

_STATUS = {"refuted": Exit.REFUTED, "inconclusive": Exit.INCONCLUSIVE, "supported": Exit.OK}

_Vary = Annotated[
    list[str] | None,
    vary_option("Check along a parameter, as in m=1:1.5:21; repeat it for a grid."),
]


def check(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    n: Annotated[
        int | None,
        count_option("-n", help="Random starts. Default: 10000, or 200 at each point of --vary."),
    ] = None,
    seed: options.Seed = 0,
    claim: Annotated[
        str | None,
        option(
            "--claim",
            metavar="KIND",
            help="What is to attract every start: one equilibrium (the default), the disease-free "
            "or an endemic one, a periodic orbit (the default with forcing), or any one attractor.",
        ),
    ] = None,
    sampling: Annotated[
        str, option("--sampling", metavar="KIND", help="uniform (the default) or sobol.")
    ] = "uniform",
    starts: options.Starts = None,
    extra_starts: Annotated[
        str | None,
        option("--extra-starts", metavar="FILE", help="Starts to try beside the random ones."),
    ] = None,
    vary: _Vary = None,
    effort: options.Effort = 1.0,
    method: options.Method = "auto",
    rtol: options.Rtol = 1e-6,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    csv: options.Csv = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Test global stability from many random starts.

    The verdict is numerical evidence, not a proof. The exit status is 0 if the claim is supported,
    3 if it is refuted and 4 if the check is inconclusive; 1 and 2 are errors.

    \b
    Examples:
      fastepi check sveir -n 100000
      fastepi check sveir --scenario bistable --seed 7 --json
      fastepi check sveir --scenario bistable --vary m=1,1.25,1.5 --plot window.png
    """
    from fastepi.cli import arguments, defaults, varying
    from fastepi.cli.delivery import Delivery, model_files

    delivery = Delivery(as_json, csv, plot, (*model_files(source), starts, extra_starts))
    arguments.refuse_together({"-n": n, "--starts": starts})
    arguments.refuse_together({"--vary": vary, "--starts": starts})
    arguments.refuse_together({"--vary": vary, "--extra-starts": extra_starts})
    model = arguments.load_model(source, scenario, changes)
    settings: dict[str, Any] = {"seed": seed, "claim": claim, "sampling": sampling}
    settings |= {"method": method, "rtol": rtol, "effort": effort}
    settings |= {"threads": threads, "client": scheduler} | ({"n": n} if n else {})
    if vary:
        grid = varying.grid_of(defaults.varied_parameters(model, vary), 21)
        scan = fe.check_stability_across(model, grid, **settings)
        verdict = next(word for word in _STATUS if (scan.verdict == word).any())
        totals = {"undecided": scan.undecided.sum(), "attractors": scan.branches}
        delivery.send(scan, content=lambda: {"verdict": verdict, **totals, "across": scan})
    else:
        report = fe.check_stability(
            model,
            starts=arguments.read_starts(starts, model),
            extra_starts=arguments.read_starts(extra_starts, model),
            **settings,
        )
        verdict = report.verdict
        delivery.send(report)
    raise typer.Exit(_STATUS[verdict])
