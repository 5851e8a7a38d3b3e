"""The sections that follow trajectories: time series, phase portrait and global stability."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

import fastepi as fe
from fastepi._entries import columns_by_name, total_title
from fastepi._text import exact, percent, state_text
from fastepi.analysis import defaults
from fastepi.analysis.attractors.horizon import horizon
from fastepi.analysis.stability.account import account_of, final_sizes
from fastepi.cli.report.document import (
    Block,
    Figure,
    Paragraph,
    Section,
    Styled,
    Table,
    Text,
    tables,
)
from fastepi.cli.report.statics import state_cells, state_titles
from fastepi.cli.report.study import Study
from fastepi.errors import AnalysisError, LimitError
from fastepi.plot.solution import MOST_PANELS, mark_equilibria, plot_apart

_ORBITS = 24


def series_section(study: Study) -> Section:
    """Each state over time, and the first outbreak again if it is too brief to see."""
    model, (begin, end) = study.model, study.span
    run = defaults.runs_to_draw(model, study.span, study.start)
    origin = "the model's initial values" if model.initial else "a random start"
    caption = f"From {origin}: {state_text(model.states, study.start)}."
    body: list[Block] = [_series_figure(study, "time-series", run, caption)]
    if begin == 0 < end and (outbreak := horizon(model, study.start, end).outbreak):
        early = defaults.runs_to_draw(model, (0, outbreak), study.start)
        body.append(_series_figure(study, "outbreak", early, "The first outbreak of that run."))
    body += study.paragraphs(f"At t = {end:g}: {state_text(model.states, run.final[0])}.")
    content = {"t_span": study.span, "start": study.start, "final": run.final[0]}
    return Section(body, "", content, ["--time", ":".join(map(exact, study.span))])


def _series_figure(study: Study, title: str, run: fe.Solution, caption: str) -> Figure:
    """A panel for each state, since the infected are often too few to see beside the others."""
    states, infected = columns_by_name(run.states), columns_by_name(study.model.infected)
    kept = sorted(states, key=lambda name: name not in infected)[:MOST_PANELS]
    names = [name for name in states if name in kept]
    share = f" {len(names)} of the {len(states)} states are shown."
    caption += share * (len(names) < len(states))
    return study.figure(title, lambda: plot_apart(run, names), caption)


def phase_section(study: Study) -> Section:
    """Orbits from all over the region, or else the one of the time series."""
    model = study.model
    names = defaults.plane(model)
    starts, end, caption = _orbit_starts(study)
    runs = defaults.runs_to_draw(model, (study.span[0], end), starts)
    isolated = [item for item in study.overview.equilibria or () if not item.dimension]
    across, up = (total_title(name, model.states) for name in names)
    caption += f", projected on {across} and {up}." if len(model.states) > 2 else "."
    content = {"states": names, "orbits": len(runs), "failed": np.count_nonzero(~runs.success)}
    drawing = study.figure(
        "phase-portrait",
        lambda: mark_equilibria(runs.plot(states=names, phase=True), isolated, names),
        caption,
    )
    return Section([drawing], content=content)


def _orbit_starts(study: Study) -> tuple[np.ndarray, float, str]:
    """The starts, how long to follow them, and a caption. A small basin gets an orbit too."""
    model, end = study.model, study.span[1]
    try:
        starts = defaults.random_starts(study.region, _ORBITS, study.seed)
    except AnalysisError:
        return study.start, end, f"The orbit of the time series, to t = {end:g}"
    caption, witnesses = f"{_ORBITS} orbits from random starts in the region", []
    with suppress(AnalysisError, LimitError):  # the section on stability says why
        attractors = account_of(study.stability).attractors
        witnesses = [item.witness for item in attractors if item.witness is not None]
    if len(witnesses) > 1 and study.span[0] == 0 < end:
        end = max(end, *(horizon(model, start).end for start in witnesses))
        starts, caption = np.vstack([starts, *witnesses]), f"{caption} and one to each attractor"
    return starts, end, f"{caption}, to t = {end:g}"


def stability_section(study: Study) -> Section:
    """The verdict, its bound, and where the starts went."""
    report, account = study.stability, account_of(study.stability)
    claim, verdict = (
        study.say(f"The claim that {account.claim} is "),
        Styled("strong", report.verdict),
    )
    body: list[Block] = [Paragraph([claim, verdict, study.say(f". {report.reason}")])]
    if account.bound:
        body += study.paragraphs(f"{account.bound} {account.caveat}")
    if account.witness:
        body += study.paragraphs(f"A start that contradicts it: {account.witness}.")
    if account.attractors:
        body += _attractor_table(study, account.attractors)
    if account.more:
        body += study.paragraphs(f"There are {account.more} more attractors, with smaller shares.")
    body += study.paragraphs(f"{account.sample}: {account.unsettled}.", *report.notes)
    finding = f"Global stability: {report.verdict}. {report.reason}"
    finding += f" {account.bound}" * (report.verdict == "supported")
    if study.overview.equilibria is None or not study.overview.ending:  # or it is said with those
        endings = filter(None, [study.overview.ending, *map(final_sizes, account.attractors)])
        finding = f"{finding} {next(endings, '')}".strip()
    if len(report.attractors) > 1:
        caption = "Some of the starts, in the colours of their attractors."
        body.append(study.figure("starts", report.plot, caption))
    return Section(body, finding, report, ["-n", str(study.n)])


def _attractor_table(study: Study, shown: list[fe.Attractor]) -> list[Table]:
    rows: list[list[Text]] = [
        ["starts", *(f"{item.count:,}" for item in shown)],
        ["share", *(percent(item.fraction) for item in shown)],
        ["95% interval", *(" to ".join(map(percent, item.interval)) for item in shown)],
    ]
    cells = [state_cells(study, item, *item.range) for item in shown]
    rows += map(list, zip(state_titles(study.model.states), *cells, strict=True))
    return tables(["", *(item.name for item in shown)], rows, "Where the starts went.")
