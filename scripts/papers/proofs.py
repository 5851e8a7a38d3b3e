"""Rigorous proofs for each paper's examples, and over a range of one of its parameters."""

import fastepi as fe
from papers.tables import markdown

BOXES = {
    "sirs-vaccination": ("p", 0, 0.7),
    "seiv": ("beta", 0.1, 0.4),
    "sivs": ("q", 0, 0.4),
    "sirs-immigration": ("beta", 0.0045, 0.01),
    "sveir": ("m", 0.5, 1.5),
}


def proofs_of(name: str, quick: bool) -> dict[str, fe.Proof]:
    """The proofs, by the title of their case. A quick run takes the default example alone."""
    model = fe.load(name)
    if quick:
        return {"default": fe.prove(model)}
    found = {scenario: fe.prove(fe.load(name, scenario)) for scenario in model.scenarios}
    parameter, low, high = BOXES[name]
    title = f"default, with {parameter} from {low:g} to {high:g}"
    return found | {title: fe.prove(model, box={parameter: (low, high)})}


def proofs_table(proofs: dict[str, fe.Proof]) -> str:
    rows = [
        (title, f"`{proof.function}`" if proof.proved else f"Not proved. {proof.reason}")
        for title, proof in proofs.items()
    ]
    return markdown(("case", "Lyapunov function"), rows)
