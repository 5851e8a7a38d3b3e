"""``fastepi prove``."""

from typing import Annotated

import typer

import fastepi as fe
from fastepi._text import brief
from fastepi.cli import options, terminal
from fastepi.cli.delivery import Delivery, check_text_file, model_files
from fastepi.cli.options import option
from fastepi.cli.terminal import Exit
from fastepi.errors import InputError

Megabytes = Annotated[float, option("--megabytes X", "The budget of memory. Default: 1000.")]


def prove(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    box: Annotated[
        list[str] | None,
        option(
            "--box NAME=LOW:HIGH", "Prove it for a whole range of a parameter. May be repeated."
        ),
    ] = None,
    candidate: Annotated[
        str | None,
        option("--candidate EXPR", "Your own Lyapunov function; S* is S at equilibrium."),
    ] = None,
    positive: Annotated[
        str | None,
        option("--positive STATES", "Only for starts with these above zero, as in I1,I2."),
    ] = None,
    out: Annotated[
        str | None, option("--output -o FILE", "Write the certificate, for 'fastepi verify'.")
    ] = None,
    latex: Annotated[bool, option("--latex", "Print the function as LaTeX too.")] = False,
    seconds: Annotated[float, option("--seconds X", "The budget of time. Default: 60.")] = 60,
    megabytes: Megabytes = 1000,
    as_json: options.Json = False,
) -> None:
    """Prove global stability with a Lyapunov function.

    The exit status is 0 if it is proved and 4 if not, which is no evidence against stability; 1 and
    2 are errors.

    \b
    Examples:
      fastepi prove sveir -o sveir.proof.json
      fastepi prove sivs --box beta=0.58:0.62 --latex
    """
    from fastepi.cli import arguments

    if out is not None:
        check_text_file(out, ".json", model_files(source))
    ranges = {}
    for text in box or ():
        name, ends = arguments.assignment(text, "--box", "beta=0.2:0.3")
        if ends.count(":") != 1 or name in ranges:
            raise InputError(f"--box takes NAME=LOW:HIGH, once for each name, not {brief(text)}.")
        ranges[name] = ends.split(":")
    proof = fe.prove(
        arguments.load_model(source, scenario, changes),
        box=ranges,
        candidate=candidate,
        positive=arguments.comma_list(positive or ""),
        seconds=seconds,
        megabytes=megabytes,
    )
    try:
        if out is not None and proof.proved:
            proof.save(out)
        if out is not None:
            terminal.tell(
                f"Wrote {out}" if proof.proved else f"There is no proof to write to {out}."
            )
    finally:
        formula = f"\nIn LaTeX: {proof.letter} = {proof.latex}" if latex and proof.proved else ""
        Delivery(source, as_json, None, None).send(proof, text=lambda: f"{proof!r}{formula}")
    raise typer.Exit(Exit.OK if proof.proved else Exit.INCONCLUSIVE)
