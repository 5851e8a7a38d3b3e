"""The sections on R0 and on the equilibria."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastepi._entries import columns_by_name
from fastepi._text import (
    QUOTED_DIGITS,
    counted,
    eigenvalue_texts,
    growth_text,
    range_text,
    state_text,
    with_infection,
)
from fastepi.analysis.equilibria.results import Equilibrium
from fastepi.analysis.reproduction.next_generation import NextGeneration, displayed
from fastepi.cli.report.document import (
    Block,
    Equations,
    Math,
    Section,
    Stack,
    Text,
    equations,
    tables,
)
from fastepi.cli.report.study import Study
from fastepi.cli.report.wording import numerals, symbol, value
from fastepi.errors import AnalysisError
from fastepi.model.abbreviation import matrix_width
from fastepi.model.line_breaks import LINE
from fastepi.model.typesetting import latex_name
from fastepi.model.writing import MOST_LINES

_LONGEST_TERMS = 4_000  # characters of all new infections; about a page
_MOST_EIGENVALUES, _EIGENVALUE_DIGITS = 8, 5
_WIDEST_MATRIX, _MOST_MATRIX_ROWS = LINE - 4, 12


def r0_section(study: Study) -> Section:
    """R0, its formula, F and V, and its elasticities."""
    working = study.overview.next_generation
    if working is None:
        raise AnalysisError(study.overview.r0_note)
    shown, amount = displayed(working, study.declaration.names), numerals(f"{working.r0:.7g}")
    has_formula = any(map(str.isalpha, working.formula or ""))
    formula = f"{shown.formula} = {amount}" if has_formula else amount
    names = [*working.disease_free]
    state = state_text(names, working.disease_free.values(), None, QUOTED_DIGITS, working.growth)
    method = "operator of the periodic system" if study.model.period else "matrix"
    body: list[Block] = [
        equations([("R_0", formula)]),
        *study.paragraphs(
            f"This is the spectral radius of the next-generation {method} at the disease-free "
            f"state, {state}." + " The abbreviations are defined below." * bool(shown.parts)
        ),
        *_new_infections(study, working),
    ]
    if shown.matrices:
        body += study.paragraphs(
            "Linearised at that state, the new infections and the net transitions are these, with "
            f"rows and columns in the order {', '.join(working.infected)}. Here and in R0, a state "
            "stands for its disease-free value."
        )
        body += [block for item in shown.matrices.items() for block in _matrix(study, *item)]
    if shown.parts:
        body += [*study.paragraphs("These formulas use"), equations(shown.parts)]
    if any(abs(slope) > 0 for slope in working.elasticities.values()):
        caption = "Elasticities: the percentage change in R0 for a 1% rise in each parameter."
        body.append(study.figure("elasticities", working.plot, caption))
    return Section(body, f"R0 = {working.r0:.7g}", working)


def _new_infections(study: Study, working: NextGeneration) -> list[Block]:
    terms = working.new_infections
    if len(terms) <= MOST_LINES and sum(map(len, terms.values())) <= _LONGEST_TERMS:
        sides = [
            (rf"\mathcal{{F}}_{{{latex_name(name)}}}", study.say.latex(text) or r"\cdots")
            for name, text in terms.items()
        ]
        return [*study.paragraphs("The terms taken as new infections are"), equations(sides)]
    into = ", ".join(columns_by_name(list(terms)))
    return [*study.paragraphs(f"New infections enter {into}, by terms too long to print.")]


def _matrix(study: Study, letter: str, rows: list[list[str]]) -> list[Block]:
    """A matrix, or if it is too wide its entries."""
    if matrix_width(rows) <= _WIDEST_MATRIX and len(rows) <= _MOST_MATRIX_ROWS:
        cells = r" \\ ".join(map(" & ".join, rows)).replace(r"\frac", r"\dfrac")
        return [Equations([(letter, [rf"\begin{{pmatrix}} {cells} \end{{pmatrix}}"])])]
    sides = [
        (f"{letter}_{{{i},{j}}}", entry)
        for i, row in enumerate(rows, 1)
        for j, entry in enumerate(row, 1)
        if entry != "0"
    ]
    rest = f"{len(sides) - MOST_LINES} more entries of {letter} are not zero."
    if len(sides) <= MOST_LINES:
        rest = f"The other entries of {letter} are zero."
    return [equations(sides[:MOST_LINES]), *study.paragraphs(rest)]


def equilibria_section(study: Study) -> Section:
    """A column for each equilibrium."""
    overview, names = study.overview, study.model.states
    found = overview.equilibria
    if found is None:
        raise AnalysisError(overview.equilibria_note)
    count = counted(len(found), "equilibrium", "equilibria") + " found"
    if any(item.dimension for item in found):
        count = "A continuum of equilibria found"
    cells = [state_cells(study, item, item.state) for item in found]
    rows: list[list[Text]] = [list(row) for row in zip(state_titles(names), *cells, strict=True)]
    rows.append(["type", *(item.kind for item in found)])
    rows.append(["eigenvalues", *map(_eigenvalues, found)])
    rows.append(["Routh–Hurwitz", *map(_routh_hurwitz, found)])
    header = [with_infection(f"({i})", item.disease_free) for i, item in enumerate(found, 1)]
    caption = "The equilibria and their local stability."
    body: list[Block] = [*tables(["", *header], rows, caption)] if found else []
    body += study.paragraphs(overview.summary, found.completeness)
    if any(item.dimension for item in found):
        body += study.paragraphs("A continuum is shown by one of its points.")
    content = found.to_dict() | {"equilibria": overview.to_dict()["equilibria"]}
    return Section(body, f"{count}. {overview.summary}".strip(), content)


def state_titles(states: Sequence[str]) -> list[Text]:
    """A title for each of the `state_cells`."""
    return [["total " * (name not in states), symbol(name)] for name in columns_by_name(states)]


def state_cells(
    study: Study, result: Any, y: np.ndarray, high: np.ndarray | None = None
) -> list[Text]:
    """The values ``y`` or the ranges up to ``high``; for a counter, its growth in ``result``."""
    cells: list[Text] = []
    states = study.model.states
    for own in columns_by_name(states).values():
        if rates := [result.growth[states[i]] for i in own if states[i] in result.growth]:
            cells.append(study.say(growth_text(sum(rates), QUOTED_DIGITS)))
        elif high is None:
            cells.append(value(float(y[own].sum())))
        else:
            span = range_text(y[own].sum(), high[own].sum())
            # The entries need not reach their extremes together.
            cells.append(study.say(f"within {span}" if own[1:] and " " in span else span))
    return cells


def _eigenvalues(equilibrium: Equilibrium) -> Text:
    if equilibrium.kind == "non-smooth":
        return "–"
    texts = eigenvalue_texts(equilibrium.eigenvalues, _EIGENVALUE_DIGITS)
    shown: list[Text] = [Math(numerals(text)) for text in texts[:_MOST_EIGENVALUES]]
    return Stack(shown + ["…"] * (len(texts) > _MOST_EIGENVALUES))


def _routh_hurwitz(equilibrium: Equilibrium) -> str:
    if equilibrium.kind in ("non-smooth", "continuum"):
        return "–"
    return "holds" if equilibrium.routh_hurwitz else "fails"
