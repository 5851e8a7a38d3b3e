"""The sections, put together as one document."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fastepi._version import __version__
from fastepi.cli import terminal
from fastepi.cli.quoting import command_lines
from fastepi.cli.report import diagrams, dynamics, setting, statics
from fastepi.cli.report.document import (
    Attachment,
    Block,
    Bullets,
    Command,
    Document,
    Paragraph,
    Section,
)
from fastepi.cli.report.estimates import fit_section
from fastepi.cli.report.folder import MODEL_FILE
from fastepi.cli.report.proof import proof_section
from fastepi.cli.report.study import Study
from fastepi.cli.report.wording import with_r0
from fastepi.errors import AnalysisError, LimitError

# A section that was not asked for is None.
_SECTIONS: dict[str, tuple[str, Callable[[Study], Section | None]]] = {
    "model": ("The model", setting.model_section),
    "fit": ("The fit to data", fit_section),
    "r0": ("The basic reproduction number", statics.r0_section),
    "equilibria": ("Equilibria", statics.equilibria_section),
    "time_series": ("Time series", dynamics.series_section),
    "phase_portrait": ("Phase portrait", dynamics.phase_section),
    "bifurcation": ("Bifurcation diagram", diagrams.bifurcation_section),
    "bifurcation_curves": ("Bifurcations in two parameters", diagrams.curves_section),
    "stability": ("Global stability", dynamics.stability_section),
    "proof": ("Proof of global stability", proof_section),
}


@dataclass(frozen=True)
class Report:
    """The document, its findings in a line each, and its data."""

    document: Document
    findings: list[str]
    content: dict[str, Any]


def write_up(study: Study) -> Report:
    """Run every analysis. One that does not apply to the model says why."""
    sections, omitted = {}, {}
    for key, (title, make) in _SECTIONS.items():
        try:
            if section := _with_warnings(make, study):
                sections[key] = section
                terminal.progress(f"{title}: done")
        except (AnalysisError, LimitError) as error:
            omitted[key] = str(error)
            terminal.tell(f"Left out: {title}. {error}")
            sections[key] = Section([Paragraph(with_r0(f"Not available. {error}"), "absent")])
    findings = [section.finding for section in sections.values() if section.finding]
    options = [word for section in sections.values() for word in section.options]
    options += diagrams.options_of(study, is_drawn="bifurcation" not in omitted)
    commands = command_lines(
        ["fastepi", "report", *study.words, *options, "--seed", str(study.seed)]
    )
    parts = {key: (_SECTIONS[key][0], section.body) for key, section in sections.items()}
    parts["rerun"] = "How to rerun this", _rerun(study, commands)
    content = {key: section.content for key, section in sections.items()}
    content |= {"omitted": omitted, "command": next(iter(commands.values()))}
    return Report(Document(study.title, _opening(study, findings), parts), findings, content)


def _with_warnings(make: Callable[[Study], Section | None], study: Study) -> Section | None:
    """A warning belongs on the page too, whose reader never sees the terminal."""
    with warnings.catch_warnings(record=True) as caught:
        section = make(study)
    for warning in caught:
        terminal.tell(f"Warning: {warning.message}")
        if section and issubclass(warning.category, RuntimeWarning):
            section.body.append(Paragraph(with_r0(f"Warning: {warning.message}"), "warning"))
    return section


def _opening(study: Study, findings: list[str]) -> list[Block]:
    texts = {"": study.model.description, "source": study.model.source}
    blocks: list[Block] = [Paragraph(text, kind) for kind, text in texts.items() if text]
    return blocks + [Bullets([*map(study.say, findings)], "findings")] * bool(findings)


def _rerun(study: Study, commands: dict[str, str]) -> list[Block]:
    (shell, command), *others = commands.items()
    made = f"Made by fastepi {__version__}, with its default method and tolerances. In {shell}:"
    blocks: list[Block] = [Paragraph(made), Command(command, "command")]
    for name, line in others:
        blocks += [Paragraph(f"In {name}:"), Command(line)]
    use = (
        "The model with every change applied is a file, which can take the place of the model's "
        "name, its scenario and any changes in that command."
    )
    return [*blocks, Paragraph(use), Attachment(MODEL_FILE, study.model.to_toml(), "file")]
