"""``fastepi bifurcation``."""

from typing import Annotated

import fastepi as fe
from fastepi.cli import options
from fastepi.cli.delivery import Delivery
from fastepi.cli.options import option


def bifurcation(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    vary: Annotated[
        list[str] | None,
        option(
            "--vary NAME=VALUES",
            "The parameter and its range, as in m=1:1.6. By default one that can bring R0 to 1, "
            "such as the transmission rate, over a range that takes that in. Give it twice for "
            "curves in two parameters.",
        ),
    ] = None,
    cycles: Annotated[bool, option("--cycles", "Also follow cycles, stable and unstable.")] = False,
    csv: options.Csv = None,
    plot: options.Plot = None,
    draw: Annotated[str | None, option("--draw STATE", "The state to plot.")] = None,
    against: Annotated[
        str | None, option("--against R0", "Plot against R0 in place of the parameter.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Follow the equilibria as one or two parameters change.

    It locates folds, transcritical points and Hopf points.

    \b
    Examples:
      fastepi bifurcation sveir
      fastepi bifurcation sveir --scenario bistable --vary m=1:1.6 --against R0 --plot diagram.png
      fastepi bifurcation si-removal --vary beta --vary mu --plot plane.png
    """
    from fastepi.cli import arguments, varying
    from fastepi.model.names import resolve_columns

    delivery = Delivery(source, as_json, csv, plot)
    of_one = {"--draw": draw, "--against": against}
    arguments.require_plot(plot, of_one)
    model = arguments.load_model(source, scenario, changes)
    state = None if draw is None else resolve_columns(draw, model.states)[0]
    varied = varying.varied_parameters(model, vary)
    spans, note = {x.name: x.interval() for x in varied}, varying.ranges_note(model, varied)
    if len(spans) > 2:
        raise fe.InputError(
            "A bifurcation diagram has one parameter or two, so give --vary at most twice."
        )
    if len(spans) == 2:
        if given := [flag for flag, x in (of_one | {"--cycles": cycles}).items() if x]:
            raise fe.InputError(f"{given[0]} is for one parameter, so give --vary once.")
        found = fe.bifurcation_curves(model, spans)
        delivery.send(found, draw=found.plot, note=note)
    else:
        diagram = fe.bifurcation(model, *spans.popitem(), cycles=cycles)
        delivery.send(diagram, draw=lambda: diagram.plot(state=state, against=against), note=note)
