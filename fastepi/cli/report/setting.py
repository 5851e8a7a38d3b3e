"""The section that states the model: its equations, its flow diagram and its parameters."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import fastepi as fe
from fastepi.cli.report.document import Block, Bullets, Math, Paragraph, Section, Text, equations
from fastepi.cli.report.parameters import parameter_table
from fastepi.cli.report.study import Study
from fastepi.cli.report.wording import symbol, value
from fastepi.errors import AnalysisError, LimitError
from fastepi.model.latex import sides_of
from fastepi.model.writing import MOST_LINES, infected_keys


def model_section(study: Study) -> Section:
    """The equations, the region, the flows and the values."""
    sides = sides_of(study.declaration)
    body: list[Block] = [equations(sides.shown)]
    if not sides.are_all:
        body.append(Paragraph("The other equations are in the model's file; see the end."))
    note = ""
    with suppress(AnalysisError, LimitError):  # the section on stability says why
        note = study.region.note
    facts = [*_facts(study), *[study.say(note)] * bool(note)]
    body += [Bullets(facts)] * bool(facts)
    caption = "The flows between the states." + " The infected ones are orange." * bool(
        study.model.infected
    )
    try:
        body.append(study.figure("flows", study.model.plot, caption))
    except (AnalysisError, LimitError) as error:
        body.append(Paragraph(str(error), "absent"))
    return Section([*body, *parameter_table(study)], note, study.model)


def _facts(study: Study) -> Iterator[Text]:
    model, indexing = study.model, study.declaration.indexing
    facts: dict[str, list[Text]] = {
        "Indices": [indexing.described([index]) for index in indexing.declared],
        "Infected states": [*map(symbol, infected_keys(study.declaration))],
        "Region": [study.say.expression(bound) for bound in study.declaration.region],
        "Period of the forcing": [value(model.period)] if model.period else [],
    }
    yield from ([f"{name}: ", _listed(items), "."] for name, items in facts.items() if items)
    yield from (_jump(study, jump) for jump in model.jumps[:MOST_LINES])


def _jump(study: Study, jump: fe.Jump | fe.Trigger) -> Text:
    formula = study.say.expression
    changes = [
        [symbol(x), Math(r"{}\leftarrow{}"), formula(new)] for x, new in jump.changes.items()
    ]
    when: list[Text]
    if isinstance(jump, fe.Trigger):
        when = ["Each time that ", formula(jump.when), " becomes true"]
        when += [" or is true at the start"] * jump.at_start
    else:
        when = ["At time ", _listed([*map(formula, jump.times)])]
        for word, term in ((" and then every ", jump.every), (" until ", jump.until)):
            when += [] if term is None else [word, formula(term)]
    return [*when, ": ", _listed([*changes]), "."]


def _listed(items: list[Text]) -> Text:
    return [part for item in items for part in (", ", item)][1:]
