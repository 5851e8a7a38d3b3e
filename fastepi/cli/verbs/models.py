"""``fastepi models``."""

import textwrap

import fastepi as fe
from fastepi._entries import columns_by_name
from fastepi.cli import options, terminal


def models(as_json: options.Json = False) -> None:
    """List the models that come with fastepi.

    \b
    Examples:
      fastepi models
      fastepi models --json
    """
    from fastepi.formats.catalog import catalog_names
    from fastepi.model.model import spec_of

    catalog = {name: fe.load(name) for name in catalog_names()}
    if as_json:
        facts = ("description", "source", "states", "infected")
        terminal.show_json(
            [
                {"name": name}
                | {fact: getattr(model, fact) for fact in facts}
                | {"scenarios": list(model.scenarios)}
                for name, model in catalog.items()
            ]
        )
        return
    width = 2 + max(map(len, catalog))
    for name, model in catalog.items():
        states = map(spec_of(model).indexing.key, columns_by_name(model.states))
        details = f"states {', '.join(states)}; scenarios {', '.join(model.scenarios)}"
        lines = [
            line
            for text in (model.description, details)
            for line in textwrap.wrap(text, 100 - width, break_on_hyphens=False)
        ]
        terminal.show(name.ljust(width) + ("\n" + " " * width).join(lines))
