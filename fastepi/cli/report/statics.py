"""The sections that need no trajectory: the model, R0, the equilibria and their bifurcations."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import fastepi as fe
from fastepi._entries import columns_by_name
from fastepi._text import (
    QUOTED_DIGITS,
    counted,
    eigenvalue_texts,
    exact,
    growth_text,
    range_text,
    state_text,
    with_infection,
)
from fastepi.analysis.bifurcation.results import point_title
from fastepi.analysis.defaults import threshold_note
from fastepi.analysis.equilibria.results import Equilibrium
from fastepi.cli.report.markup import Html, equations, figure, join, symbol, table, tag
from fastepi.cli.report.study import Section, Study
from fastepi.errors import AnalysisError, LimitError
from fastepi.model.latex import sides_of
from fastepi.model.model import Model, built, spec_of
from fastepi.model.writing import as_text, infected_keys

_PER_ROW = 8
_LONGEST_UNFOLDED = 600
_MOST_EIGENVALUES, _EIGENVALUE_DIGITS = 8, 5


def model_section(study: Study) -> Section:
    """The equations, the values and the region."""
    model = study.model
    sides = sides_of(as_text(built(model).declaration))
    body = [equations(sides.shown)]
    if not sides.are_all:
        body.append(tag("p", "The other equations are in the model's file, at the end."))
    indexing = spec_of(model).indexing
    names = list(columns_by_name(model.parameters))
    body += _value_tables({x: model.parameters[x] for x in names if x not in indexing.dims})
    body += [_array_table(model, name) for name in names if name in indexing.dims]
    note = ""
    with suppress(AnalysisError, LimitError):  # the section on stability says why
        note = study.region.note
    return Section([*body, tag("ul", *_facts(model), *[tag("li", note)] * bool(note))], note, model)


def _value_tables(values: dict[str, object]) -> list[Html]:
    names = list(values)
    rows = -(-len(names) // _PER_ROW)
    groups = [names[i * len(names) // rows : (i + 1) * len(names) // rows] for i in range(rows)]
    return [table(map(symbol, group), [[values[name] for name in group]]) for group in groups]


def _array_table(model: Model, name: str) -> Html:
    """A vector as a row. Any other array has a row for each position of its leading indices."""
    indexing = spec_of(model).indexing
    *leading, last = indexing.dims[name]
    titles = [", ".join(labels) for labels in product(*map(indexing.labels, leading))]
    values = np.asarray(model.parameters[name]).reshape(len(titles), -1).tolist()
    rows = [[title, *row] for title, row in zip(titles, values, strict=True)]
    return table([symbol(indexing.key(name)), *indexing.labels(last)], rows)


def _facts(model: Model) -> list[Html]:
    indexing = spec_of(model).indexing
    facts = {
        "Indices": "; ".join(indexing.described([index]) for index in indexing.declared),
        "Infected states": ", ".join(infected_keys(built(model).declaration)),
        "Region": "; ".join(model.region),
        "Period of the forcing": f"{model.period:g}" if model.period else "",
        "Jumps": "; ".join(map(repr, model.jumps)),
    }
    return [tag("li", f"{name}: ", tag("code", text)) for name, text in facts.items() if text]


def r0_section(study: Study) -> Section:
    """R0, its formula and its elasticities."""
    working = study.overview.next_generation
    if working is None:
        raise AnalysisError(study.overview.r0_note)
    digits, _, power = f"{working.r0:.7g}".partition("e")
    value = rf"{digits} \times 10^{{{int(power)}}}" if power else digits
    has_formula = any(map(str.isalpha, working.formula or ""))
    state = state_text(
        [*working.disease_free],
        working.disease_free.values(),
        digits=QUOTED_DIGITS,
        growth=working.growth,
    )
    method = "operator of the periodic system" if study.model.period else "matrix"
    body = [
        equations([("R_0", f"{working.latex} = {value}" if has_formula else value)]),
        tag(
            "p",
            f"This is the spectral radius of the next-generation {method} at the disease-free "
            f"state, {state}.",
        ),
        _new_infections(working.new_infections),
    ]
    if any(abs(slope) > 0 for slope in working.elasticities.values()):
        caption = "Elasticities: the percentage change in R₀ for a 1% rise in each parameter."
        body.append(figure(working.plot, caption))
    return Section(body, f"R0 = {working.r0:.7g}", working)


def _new_infections(terms: dict[str, str]) -> Html:
    """The terms, folded away if they are long."""
    items = (tag("li", "into ", symbol(name), ": ", tag("code", x)) for name, x in terms.items())
    opened = {"open": ""} if sum(map(len, terms.values())) <= _LONGEST_UNFOLDED else {}
    return tag("details", tag("summary", "New infections"), tag("ul", *items), **opened)


def equilibria_section(study: Study) -> Section:
    """A column for each equilibrium."""
    overview, names = study.overview, study.model.states
    found = overview.equilibria
    if found is None:
        raise AnalysisError(overview.equilibria_note)
    count = counted(len(found), "equilibrium", "equilibria") + " found"
    if any(item.dimension for item in found):
        count = "A continuum of equilibria found"
    cells = [state_cells(item, names, item.state) for item in found]
    rows: list[list[object]] = [list(row) for row in zip(state_titles(names), *cells, strict=True)]
    rows.append(["type", *(item.kind for item in found)])
    rows.append(["eigenvalues", *map(_eigenvalues, found)])
    rows.append(["Routh–Hurwitz", *map(_routh_hurwitz, found)])
    header = [with_infection(f"({i})", item.disease_free) for i, item in enumerate(found, 1)]
    body = [table(["", *header], rows)] if found else []
    body += [tag("p", text) for text in (overview.summary, found.completeness) if text]
    if any(item.dimension for item in found):
        body.append(tag("p", "A continuum is shown by one of its points."))
    return Section(body, f"{count}. {overview.summary}".strip(), found)


def state_titles(states: Sequence[str]) -> list[Html]:
    """A title for each of the `state_cells`."""
    return [join("total " * (name not in states), symbol(name)) for name in columns_by_name(states)]


def state_cells(
    result: Any, states: Sequence[str], y: np.ndarray, high: np.ndarray | None = None
) -> list[object]:
    """The values ``y`` or the ranges up to ``high``; for a counter, its growth in ``result``."""
    cells: list[object] = []
    for own in columns_by_name(states).values():
        if rates := [result.growth[states[i]] for i in own if states[i] in result.growth]:
            cells.append(growth_text(sum(rates), QUOTED_DIGITS))
        elif high is None:
            cells.append(float(y[own].sum()))
        else:
            span = range_text(y[own].sum(), high[own].sum())
            # The entries need not reach their extremes together.
            cells.append(f"within {span}" if own[1:] and " " in span else span)
    return cells


def _eigenvalues(equilibrium: Equilibrium) -> Html:
    if equilibrium.kind == "non-smooth":
        return join("–")
    texts = eigenvalue_texts(equilibrium.eigenvalues, _EIGENVALUE_DIGITS)
    shown = texts[:_MOST_EIGENVALUES] + ["…"] * (len(texts) > _MOST_EIGENVALUES)
    return join(*(tag("div", text) for text in shown))


def _routh_hurwitz(equilibrium: Equilibrium) -> str:
    if equilibrium.kind in ("non-smooth", "continuum"):
        return "–"
    return "holds" if equilibrium.routh_hurwitz else "fails"


def bifurcation_section(study: Study) -> Section:
    """The diagram in one parameter, and its special points."""
    name, (low, high) = study.varied.name, study.varied.interval()
    diagram = fe.bifurcation(study.model, name, (low, high))
    present = study.model.parameters[name]
    is_marked = isinstance(present, float) and low <= present <= high

    def draw() -> Axes:
        ax = diagram.plot()
        if isinstance(present, float) and is_marked:
            ax.axvline(present, color="0.5", linestyle=":", zorder=1)
        return ax

    caption = f"The equilibria as {name} goes from {low:g} to {high:g}."
    body = [figure(draw, caption + " The dotted line is the model's own value." * is_marked)]
    kinds = [point_title(point).replace("hopf", "Hopf") for point in diagram.points]
    if diagram.points:
        rows = [
            [k, p.value, *state_cells(p, diagram.states, p.state)]
            for k, p in zip(kinds, diagram.points, strict=True)
        ]
        body.append(table(["bifurcation", symbol(name), *state_titles(diagram.states)], rows))
    points = [f"{k} at {p.value:.6g}" for k, p in zip(kinds, diagram.points, strict=True)]
    finding = (
        f"Bifurcations for {name} from {low:g} to {high:g}: {', '.join(points) or 'none found'}."
    )
    notes = threshold_note(study.model, name), diagram.completeness
    body += [tag("p", note) for note in notes if note]
    return Section(body, finding, diagram, ["--vary", f"{name}={exact(low)}:{exact(high)}"])
