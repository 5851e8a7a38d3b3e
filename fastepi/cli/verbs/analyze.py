"""``fastepi analyze``."""

from fastepi.cli import options


def analyze(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Find R0, the equilibria and their stability.

    The plot shows the eigenvalues at each equilibrium.

    \b
    Examples:
      fastepi analyze sveir
      fastepi analyze sivs --set q=0.8 --json
    """
    from fastepi.analysis import overview
    from fastepi.cli.arguments import load_model
    from fastepi.cli.delivery import Delivery, model_files

    delivery = Delivery(as_json, None, plot, model_files(source))
    delivery.send(overview.analyze(load_model(source, scenario, changes)))
