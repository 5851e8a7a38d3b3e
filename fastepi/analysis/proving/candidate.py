"""A user's own function, in the notation of certificates."""

import re

from fastepi.algebra.graph import substitute, symbol
from fastepi.analysis.proofs.integrals import VARIABLE
from fastepi.analysis.proofs.language import Language
from fastepi.analysis.proofs.language import starred as star_symbol
from fastepi.analysis.proving.transcript import plain_text, require_enclosures
from fastepi.checker import starred
from fastepi.model.structure import Structure


def candidate_text(structure: Structure, text: str) -> tuple[str, set[str]]:
    """The function that `check_lyapunov` reads in ``text``, and the names that it uses."""
    language, spec = Language(structure, stars=True), structure.spec
    root = language.expression(text, "the candidate", integrals=True)
    require_enclosures(
        [root, *(part for x in language.integrals.used_by([root]).values() for part in x)],
        "the candidate",
    )
    taken = {*spec.states, *spec.parameters, *spec.definitions}
    dummy = next(name for k in range(len(taken) + 1) if (name := "u" + "_" * k) not in taken)
    names = {star_symbol(x): symbol(starred(x)) for x in spec.states} | {VARIABLE: symbol(dummy)}
    for name, integral in language.integrals.used_by([root]).items():
        integrand, lower, upper = map(plain_text, substitute(integral, names))
        names[name] = symbol(f"integral({integrand}, {dummy}, {lower}, {upper})")
    (plain,) = substitute([root], names)
    return re.sub(r"\blog\(", "ln(", plain_text(plain)), language.integrals.names(root)
