"""The section on the fit to data."""

from __future__ import annotations

from functools import partial

from fastepi._text import number
from fastepi.cli.report.document import Block, Bullets, Math, Paragraph, Section, Text, tables
from fastepi.cli.report.study import Study
from fastepi.cli.report.wording import symbol, value
from fastepi.fitting.account import interval_text, level_text
from fastepi.fitting.estimates import DETERMINED
from fastepi.model.tokens import is_name
from fastepi.model.typesetting import latex_name

_DIGITS = 5
_NEW = "Here new is the integral of its argument since the previous row."
_CAPTIONS = {
    "fit": "The data and the fitted model, with pointwise bands from a parametric bootstrap.",
    "residuals": "The residuals, in standard deviations of the noise.",
    "profiles": "Profile likelihoods. Each interval is where its profile is below the line.",
}


def fit_section(study: Study) -> Section | None:
    """The estimates with their intervals, and the plots by which to judge them."""
    if (fit := study.fit) is None:
        return None
    series = [
        [f"{name} is ", study.say.expression(text), f", with {fit.noise[name]} noise."]
        for name, text in fit.observed.items()
    ]
    rows: list[list[Text]] = [
        [
            _title(study, name, fit.t0),
            value(estimate, _DIGITS),
            study.say(interval_text(*fit.intervals[name])),
            "" if fit.status[name] == DETERMINED else fit.status[name],
        ]
        for name, estimate in fit.values.items()
    ]
    header = ["", "estimate", f"{level_text(fit.level)} interval", "status"]
    width = len(header) - (not any(row[-1] for row in rows))
    quality = f"log-likelihood {number(fit.log_likelihood, 8)} and AIC {number(fit.aic, 7)}"
    doubt = (
        "" if fit.converged else "The search did not converge, so these may not be the best values."
    )
    caption = "Maximum-likelihood estimates, with profile-likelihood intervals."
    body: list[Block] = [
        *study.paragraphs(f"Every section uses the fitted values, with {quality}. In the data:"),
        Bullets([*series]),
        *[Paragraph(_NEW)] * any("new(" in text for text in fit.observed.values()),
        *[Paragraph(doubt, "warning")] * bool(doubt),
        *tables(header[:width], [row[:width] for row in rows], caption),
        *study.paragraphs(*fit.notes),
        *(study.figure(x, partial(fit.plot, kind=x), text) for x, text in _CAPTIONS.items()),
    ]
    return Section(
        body, f"Fitted to {', '.join(fit.observed)}, with {quality}. {doubt}".strip(), fit
    )


def _title(study: Study, name: str, start: float) -> Text:
    if name in study.model.states:
        return Math(rf"{latex_name(name)}\left({number(start)}\right)")
    return symbol(name) if is_name(name) else study.say(name)
