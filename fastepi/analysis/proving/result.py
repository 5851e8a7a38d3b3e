"""What `prove` and `verify` return."""

from __future__ import annotations

import copy
import json
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fastepi._files import atomic_write
from fastepi._results import as_dict
from fastepi.analysis.proving import statement
from fastepi.checker import Accepted, Certificate
from fastepi.errors import AnalysisError

_WIDTH, _LONGEST_FUNCTION = 100, 2000


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """A proof of global stability, or the reason why there is none.

    Attributes
    ----------
    proved : bool
        Whether the checker accepted a certificate. False says nothing against stability.
    reason : str
        How it was proved, or what stood in the way.
    theorem : str or None
        What is proved, in words.
    function, latex : str or None
        The Lyapunov function, as text and as LaTeX. ``S_star`` is ``S`` at the equilibrium.
    equilibrium : dict or None
        Its coordinates; at the centre of the box, if there is one.
    enclosure : dict or None
        A lower and an upper bound on each coordinate, which hold throughout the box.
    box : dict
        The range of each parameter that has one.
    certificate : dict or None
        What `save` writes.
    notes : tuple of str
        How the certificate's system differs from the model as it was given.
    simplices : int
        How many simplices were examined.
    seconds : float
        The time taken.
    """

    proved: bool
    reason: str
    theorem: str | None = None
    function: str | None = None
    latex: str | None = None
    equilibrium: Mapping[str, float] | None = None
    enclosure: Mapping[str, tuple[float, float]] | None = None
    box: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    certificate: Mapping[str, Any] | None = None
    notes: tuple[str, ...] = ()
    simplices: int = 0
    seconds: float = 0.0

    def __bool__(self) -> bool:
        return self.proved

    @property
    def letter(self) -> str:
        """The function's name in `reason`: W, unless the model uses that."""
        return statement.function_letter(self.certificate or {})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate as JSON, for `fastepi.verify`."""
        if self.certificate is None:
            raise AnalysisError(f"There is no certificate to save. {self.reason}")
        with atomic_write(path) as temporary:
            text = json.dumps(self.certificate, indent=2, ensure_ascii=False)
            temporary.write_text(text + "\n", encoding="utf-8")

    def to_dict(self) -> dict[str, Any]:
        """The attributes, in the types of JSON."""
        return as_dict(self)

    def __repr__(self) -> str:
        if not self.proved:
            lines = [f"Not proved. {self.reason}", *self.notes]
            lines.append(
                "That says nothing against stability; check_stability tests it by numbers."
            )
        else:
            function = textwrap.shorten(
                f"{self.letter} = {self.function}", _LONGEST_FUNCTION, placeholder=" ..."
            )
            lines = [f"Proved. {self.theorem}", *self.notes, self.reason, function]
        wrap = textwrap.TextWrapper(_WIDTH, break_long_words=False, break_on_hyphens=False)
        return "\n".join(wrap.fill(line) for line in lines)

    def _repr_latex_(self) -> str | None:
        if not self.proved:
            return None
        words = " ".join([f"Proved. {self.theorem}", *self.notes, self.reason])
        return f"{statement.as_prose(words)}\n$${self.letter} = {self.latex}$$"


def proved(certificate: Certificate, accepted: Accepted, **others: Any) -> Proof:
    """The only place where a proof is made, from what only the checker gives."""
    return Proof(
        True,
        statement.argument(certificate),
        statement.theorem(certificate, accepted),
        certificate.function,
        statement.latex_of(certificate),
        accepted.centre,
        accepted.enclosure,
        accepted.box,
        copy.deepcopy(certificate.to_dict()),
        **others,
    )


def not_proved(cause: str, **others: Any) -> Proof:
    """A result whose reason is ``cause``, as a sentence."""
    return Proof(False, f"{cause[:1].upper()}{cause[1:].rstrip('.')}.", **others)
