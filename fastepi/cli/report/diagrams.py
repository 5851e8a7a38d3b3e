"""The sections on bifurcations, in one parameter and in two."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import fastepi as fe
from fastepi._text import exact
from fastepi.analysis.bifurcation.diagram import Bifurcation
from fastepi.analysis.bifurcation.results import coefficients_text, point_title
from fastepi.analysis.defaults import threshold_note
from fastepi.cli.report.document import Block, Bullets, Figure, Section, Text, tables
from fastepi.cli.report.statics import state_cells, state_titles
from fastepi.cli.report.study import Study
from fastepi.cli.report.wording import symbol, value
from fastepi.errors import AnalysisError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EPONYMS = {"hopf": "Hopf", "bogdanov-takens": "Bogdanov–Takens"}


def options_of(study: Study, is_drawn: bool) -> list[str]:
    """The options that give these sections again."""
    varied = study.varied if is_drawn else study.given_varied
    ranges = [f"{x.name}={':'.join(map(exact, x.interval()))}" for x in varied]
    return [word for text in ranges for word in ("--vary", text)] + ["--cycles"] * study.cycles


def bifurcation_section(study: Study) -> Section:
    """The diagram in one parameter, and its special points."""
    name, (low, high) = study.varied[0].name, study.varied[0].interval()
    diagram = fe.bifurcation(study.model, name, (low, high), cycles=study.cycles)
    try:
        body: list[Block] = [_figure(study, diagram, against_r0=True)]
    except AnalysisError:  # there is no R0, or it does not vary
        body = [_figure(study, diagram, against_r0=False)]
    points = diagram.points
    kinds = [_capitalised(point_title(point)) for point in points]
    if points:
        has_r0 = all(point.r0 is not None for point in points)
        header = ["", symbol(name), *[symbol("R0")] * has_r0, *state_titles(diagram.states)]
        rows: list[list[Text]] = [
            [kind, value(p.value), *[value(p.r0 or 0)] * has_r0, *state_cells(study, p, p.state)]
            for kind, p in zip(kinds, points, strict=True)
        ]
        body += tables(header, rows, "The bifurcations.")
    places = [f"{kind} at {p.value:.6g}" for kind, p in zip(kinds, points, strict=True)]
    finding = (
        f"Bifurcations for {name} from {low:g} to {high:g}: {', '.join(places) or 'none found'}."
    )
    critical = ""
    if diagram.critical_r0 is not None:
        critical = f"Endemic equilibria exist down to the critical R0 = {diagram.critical_r0:.7g}."
    body += study.paragraphs(critical, *_coefficients(diagram))
    if diagram.cycles:
        body.append(Bullets([study.say(f"A family of {cycle!r}.") for cycle in diagram.cycles]))
    body += study.paragraphs(threshold_note(study.model, name), diagram.completeness)
    return Section(body, f"{finding} {critical}".strip(), diagram)


def _figure(study: Study, diagram: Bifurcation, against_r0: bool) -> Figure:
    name, (low, high) = diagram.parameter, diagram.span
    own = study.model.parameters[name]
    place = None
    if isinstance(own, float) and low <= own <= high:
        place = study.overview.r0 if against_r0 else own

    def draw() -> Axes:
        ax = diagram.plot(against="R0" if against_r0 else None)
        if place is not None:
            ax.axvline(place, color="0.75", linewidth=1, zorder=0)
        return ax

    caption = f"The equilibria{' and cycles' * bool(diagram.cycles)}{' against R0,' * against_r0} "
    caption += f"as {name} goes from {low:g} to {high:g}."
    caption += " The solid grey line is the model's own value." * (place is not None)
    return study.figure("bifurcation", draw, caption)


def _coefficients(diagram: Bifurcation) -> Iterator[str]:
    """What decides the direction of each bifurcation."""
    for point in diagram.points:
        place = f"At {diagram.parameter} = {point.value:.7g}"
        if text := coefficients_text(point, diagram.states):
            yield f"{place}, {text}"
        if point.criticality == "degenerate":
            yield f"{place}, the sign of the Hopf point's first Lyapunov coefficient is not known."
        elif point.criticality:
            yield (
                f"{place}, the Hopf bifurcation is {point.criticality}: its first Lyapunov "
                f"coefficient is {point.lyapunov_coefficient:.4g}, for an eigenvector of length 1."
            )


def curves_section(study: Study) -> Section | None:
    """The curves in two parameters, over the regions that they bound."""
    if len(study.given_varied) < 2:
        return None
    found = fe.bifurcation_curves(study.model, {x.name: x.interval() for x in study.given_varied})
    plane, axes = " and ".join(found.parameters), [*map(symbol, found.parameters)]
    caption = f"Bifurcation curves in {plane}, over the regions that they bound."
    body: list[Block] = [study.figure("bifurcation-curves", found.plot, caption)]
    for title, rows in (
        ("Points of codimension two.", [(_capitalised(x.kind), x.values) for x in found.points]),
        ("A point in each region.", [(x.description, x.values) for x in found.regions]),
    ):
        if rows:
            body += tables(["", *axes], [[text, *map(value, at)] for text, at in rows], title)
    kinds = dict.fromkeys(_capitalised(curve.kind) for curve in found.curves)
    finding = f"Bifurcation curves in {plane}: {', '.join(kinds) or 'none found'}."
    return Section([*body, *study.paragraphs(found.completeness)], finding, found)


def _capitalised(kind: str) -> str:
    for name, written in _EPONYMS.items():
        kind = kind.replace(name, written)
    return kind
