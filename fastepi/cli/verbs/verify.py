"""``fastepi verify``."""

from typing import Annotated, Any

import typer

import fastepi as fe
from fastepi._text import listed
from fastepi.cli import options
from fastepi.cli.delivery import Delivery
from fastepi.cli.options import option
from fastepi.cli.terminal import Exit
from fastepi.cli.verbs.prove import Megabytes


def verify(
    path: Annotated[
        str, typer.Argument(metavar="FILE", help="A certificate that 'fastepi prove' wrote.")
    ],
    seconds: Annotated[float, option("--seconds X", "The budget of time. Default: 600.")] = 600,
    megabytes: Megabytes = 1000,
    as_json: options.Json = False,
) -> None:
    """Check a certificate of global stability again.

    It prints the equations and the region that the proof is about. The exit status is 0 if the
    proof holds and 4 if that is not shown; 1 and 2 are errors, such as a malformed file.

    \b
    Examples:
      fastepi prove sivs -o sivs.proof.json
      fastepi verify sivs.proof.json --json
    """
    proof = fe.verify(path, seconds=seconds, megabytes=megabytes)
    lines = [repr(proof), *(_system(proof.certificate) if proof.certificate else ())]
    Delivery(path, as_json, None, None).send(proof, text=lambda: "\n".join(lines))
    raise typer.Exit(Exit.OK if proof.proved else Exit.INCONCLUSIVE)


def _system(certificate: Any) -> list[str]:
    lines = [f"{x}' = {text}" for x, text in certificate["equations"].items()]
    lines += [f"{name} = {text}" for name, text in certificate.get("definitions", {}).items()]
    values = [f"{name} = {text}" for name, text in certificate.get("parameters", {}).items()]
    lines += [listed(values, len(values))] * bool(values)
    # The theorem cuts long lists short, and what it leaves out could narrow the claim.
    bounds = [*certificate["region"], *(f"{x} >= 0" for x in certificate.get("nonnegative", ()))]
    region = f"The region is {listed(bounds, len(bounds))}"
    return ["The equations are", *(f"  {line}" for line in lines), region]
