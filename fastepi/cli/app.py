"""The verbs, gathered into one command. Importing this loads no numerical library."""

from itertools import pairwise
from typing import Annotated, Any

import typer
from typer.main import get_command

from fastepi._version import __version__
from fastepi.cli import terminal
from fastepi.cli.verbs.analyze import analyze
from fastepi.cli.verbs.basins import basins
from fastepi.cli.verbs.bifurcation import bifurcation
from fastepi.cli.verbs.check import check
from fastepi.cli.verbs.fit import fit
from fastepi.cli.verbs.models import models
from fastepi.cli.verbs.prove import prove
from fastepi.cli.verbs.report import report
from fastepi.cli.verbs.show import show
from fastepi.cli.verbs.solve import solve
from fastepi.cli.verbs.sweep import sweep
from fastepi.cli.verbs.verify import verify

VERBS = (
    models,
    show,
    solve,
    analyze,
    check,
    prove,
    verify,
    basins,
    bifurcation,
    sweep,
    fit,
    report,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        terminal.show(f"fastepi {__version__}")
        raise typer.Exit


def _fastepi(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Solve and analyse epidemic models, from the catalog or from your own TOML file.

    \b
    Examples:
      fastepi models
      fastepi show sveir
      fastepi check sveir
      fastepi check --help
    """


def command() -> Any:
    """The command, with plain help: Rich would read a user's brackets as markup."""
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        subcommand_metavar="VERB MODEL ...",
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_fastepi)
    for verb in VERBS:
        app.command()(verb)
    return get_command(app)


def usage_hint(arguments: list[str]) -> str:
    """What the user may have meant by a command line that the parser has refused."""
    verbs = command().commands
    if arguments[0] not in verbs:
        return f"The verb comes first, and is one of {', '.join(verbs)}."
    flags = {flag for option in verbs[arguments[0]].params for flag in option.opts}
    for before, word in pairwise(arguments):
        is_stray = "=" in word and not word.startswith("-") and before not in flags
        is_unknown = before.startswith("--") and before not in flags and word[:1].isdigit()
        if "--set" in flags and (is_stray or is_unknown):
            return "To change the model, give each value its own --set NAME=VALUE, with no spaces."
    return ""
