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
            "such as the transmission rate, over a range that takes that in.",
        ),
    ] = None,
    csv: options.Csv = None,
    plot: options.Plot = None,
    draw: Annotated[str | None, option("--draw STATE", "The state to plot.")] = None,
    as_json: options.Json = False,
) -> None:
    """Follow the equilibria as a parameter changes.

    It locates folds, transcritical points and Hopf points.

    \b
    Examples:
      fastepi bifurcation sveir
      fastepi bifurcation sveir --scenario bistable --vary m=1:1.6 --plot diagram.png
    """
    from fastepi.cli import arguments, varying
    from fastepi.model.names import resolve_columns

    delivery = Delivery(source, as_json, csv, plot)
    arguments.require_plot(plot, {"--draw": draw})
    model = arguments.load_model(source, scenario, changes)
    state = None if draw is None else resolve_columns(draw, model.states)[0]
    varied = varying.varied_parameter(model, vary)
    diagram = fe.bifurcation(model, varied.name, varied.interval())
    note = varying.ranges_note(model, [varied])
    delivery.send(diagram, draw=lambda: diagram.plot(state=state), note=note)
