"""``fastepi show``."""

import textwrap
from pathlib import Path
from typing import Annotated

import fastepi as fe
from fastepi._files import atomic_write, read_text
from fastepi.cli import options, terminal
from fastepi.cli.delivery import Delivery, check_text_file
from fastepi.cli.options import option
from fastepi.cli.quoting import command_text


def show(
    source: options.Source,
    scenario: options.Scenario = None,
    changes: options.Changes = None,
    toml: Annotated[bool, option("--toml", "Print the model's file.")] = False,
    latex: Annotated[bool, option("--latex", "Print the equations as LaTeX.")] = False,
    output: Annotated[
        str | None, option("--output -o FILE", "Write a new model file to start from.")
    ] = None,
    plot: Annotated[
        str | None, option("--plot FILE", "Draw the flow diagram, as PNG, PDF, SVG or EPS.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a model, or write a file to start your own.

    \b
    Examples:
      fastepi show sveir
      fastepi show sveir --scenario bistable --latex
      fastepi show sveir --plot flows.pdf
      fastepi show sivs -o mine.toml
      fastepi show mine.toml --set "f=beta*S*I/(1 + k*I)" --set k=2
    """
    from fastepi.cli import arguments
    from fastepi.formats.catalog import is_sbml_file, locate
    from fastepi.formats.files import tables_named

    arguments.refuse_together({"--toml": toml, "--latex": latex, "--json": as_json})
    delivery = Delivery(source, False, None, plot, output)
    model = arguments.load_model(source, scenario, changes)
    # An unchanged model keeps its file's comments. A pipe cannot be read again.
    as_saved = not (scenario or changes) and locate(source).is_file() and not is_sbml_file(source)
    # A copy in another folder would not find the tables beside this one.
    as_saved = as_saved and not (model.indices and tables_named(locate(source)))
    file = read_text(locate(source)) if as_saved else model.to_toml()
    if output is not None:
        _write_new(output, file)
    delivery.draw(model.plot)
    if as_json:
        terminal.show_json(model.to_dict())
    elif toml:
        terminal.write(file.encode(errors="replace"))
    elif latex:
        terminal.show(model.to_latex())
    elif output is None:
        terminal.show(_account(model))
        command = command_text(["fastepi", "show", source, "-o", "my.toml"])
        terminal.tell(f"\nFor a file to start from: {command}")


def _write_new(path: str, text: str) -> None:
    check_text_file(path, ".toml")
    # Unlike a result, a model that someone has edited cannot be made again.
    file = Path(path).expanduser()
    if file.is_file() and file.read_bytes() not in (b"", text.encode()):
        raise fe.InputError(f"{path} already exists. Choose another name, or remove it first.")
    with atomic_write(path) as temporary:
        temporary.write_bytes(text.encode())
    terminal.tell(f"Wrote {path}")


def _descriptions(model: "fe.Model") -> str:
    width = max(map(len, model.about), default=0)
    lines = []
    for name, about in model.about.items():
        span = " to ".join(map(terminal.cell, about.range or ()))
        parts = {"": about.meaning, "unit ": about.unit, "range ": span, "source: ": about.source}
        lines.append(f"  {name:{width}}  " + "; ".join(k + x for k, x in parts.items() if x))
    return "\n".join(["Parameters", *lines]) if lines else ""


def _account(model: "fe.Model") -> str:
    paragraphs = [repr(model), *(textwrap.fill(x, 100) for x in (model.description, model.source))]
    paragraphs.append(_descriptions(model))
    lines = [
        f"  {name}: " + ", ".join(f"{key}={terminal.cell(value)}" for key, value in changes.items())
        for name, changes in model.scenarios.items()
    ]
    paragraphs.append("\n".join(["Scenarios", *lines]) if lines else "")
    return "\n\n".join(filter(None, paragraphs))
