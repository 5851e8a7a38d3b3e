"""The section with a proof of global stability, or the reason why there is none."""

from __future__ import annotations

import json

import fastepi as fe
from fastepi._text import exact
from fastepi.cli.report.document import (
    Attachment,
    Block,
    Math,
    Paragraph,
    Section,
    Styled,
    equations,
)
from fastepi.cli.report.folder import PROOF_FILE
from fastepi.cli.report.study import Study

# More time changes no proof that was found, and lets a slower machine find it again.
_SECONDS_TO_RERUN = 60.0


def proof_section(study: Study) -> Section:
    """The theorem, its Lyapunov function and its certificate."""
    seconds = study.proof_seconds
    if not seconds:
        return Section([Paragraph("None was looked for.")], options=["--proof-seconds", "0"])
    proof = fe.prove(study.model, seconds=seconds, progress=False)
    # What the search cost is no part of the result, and differs from run to run.
    content = {k: x for k, x in proof.to_dict().items() if k not in ("seconds", "simplices")}
    if not proof.proved:
        caveat = "That a proof was not found is no evidence either way."
        notes = study.paragraphs(f"No proof was found. {proof.reason}", *proof.notes, caveat)
        return Section([*notes], "", content, ["--proof-seconds", exact(seconds)])
    latex = str(proof.latex)
    body: list[Block] = [
        Paragraph([Styled("strong", "Theorem."), " ", study.say(str(proof.theorem))]),
        *study.paragraphs(*proof.notes),
        Paragraph([Styled("strong", "Proof."), " ", study.say(proof.reason), " Here"]),
        equations([(proof.letter, latex)]),
    ]
    if "^{*}" in latex:
        body.append(Paragraph(["where ", Math("{x}^{*}"), " is the value at the equilibrium."]))
    checked = (
        "Every hypothesis was checked with exact algebra and outward rounding. The certificate has "
        "the whole function, and is checked again by "
    )
    certificate = json.dumps(proof.certificate, indent=2, ensure_ascii=False) + "\n"
    body += [
        Paragraph([checked, Styled("code", f"fastepi verify {PROOF_FILE}"), "."]),
        Attachment(PROOF_FILE, certificate, "certificate", is_folded=True),
    ]
    finding = "Global stability is proved, with a Lyapunov function."
    return Section(
        body, finding, content, ["--proof-seconds", exact(max(seconds, _SECONDS_TO_RERUN))]
    )
