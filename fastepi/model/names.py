"""Names of states, parameters and definitions, however they are typed or pasted."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable

from fastepi._text import brief, listed
from fastepi.errors import InputError

_SPELLINGS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _SPELLINGS.split(), strict=True))
GREEK |= {letter.upper(): word.capitalize() for letter, word in GREEK.items()}

INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\u2061\ufeff"
_DROPPED = str.maketrans({"∆": "Δ", "ɛ": "ε"} | dict.fromkeys(INVISIBLE + "{}"))
_SPELLED_OUT = str.maketrans(GREEK)
_AFTER_STEM = re.compile(r"^([^\W\d_]+)_(?=[^_])")


def canonical(name: str) -> str:
    """The form in which two names are the same name: ``δ₀`` is ``δ0``, and ``µ`` is ``μ``."""
    return unicodedata.normalize("NFKC", name).translate(_DROPPED).strip()


def _spelled_out(name: str) -> str:
    return _AFTER_STEM.sub(r"\1", canonical(name)).translate(_SPELLED_OUT)


class Names:
    """Finds a declared name from another spelling of it.

    ``δ₀``, ``δ_0`` and ``delta0`` find each other unless the model declares more than one.
    """

    def __init__(self, declared: Iterable[str]) -> None:
        self.declared = dict.fromkeys(declared)
        self._canonical = {canonical(name): name for name in self.declared}
        self._spelled_out: dict[str, str | None] = {}
        for name in self.declared:
            key = _spelled_out(name)
            self._spelled_out[key] = None if key in self._spelled_out else name
        if "t_" in self.declared:  # how a `t` that is not time is imported
            self._spelled_out.setdefault("t", "t_")

    def find(self, name: str) -> str | None:
        """The declared spelling of ``name``, if it has one."""
        if name in self.declared:
            return name
        return self._canonical.get(canonical(name)) or self._spelled_out.get(_spelled_out(name))

    def resolve(self, name: object, kind: str) -> str:
        """The declared spelling of ``name``, or an `InputError` with a suggestion."""
        found = self.find(name) if isinstance(name, str) else None
        if found is None:
            raise InputError(unknown(name, self.declared, kind))
        return found


def find(name: str, known: Collection[str]) -> str | None:
    """The spelling that ``name`` has in ``known``, if any."""
    return name if name in known else Names(known).find(name)


def resolve(name: object, known: Collection[str], kind: str = "state") -> str:
    """The spelling that ``name`` has in ``known``, or an `InputError` with a suggestion."""
    if isinstance(name, str) and name in known:
        return name
    return Names(known).resolve(name, kind)


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that ``name`` most looks like a slip for."""
    plain = {_spelled_out(other).casefold(): other for other in known}
    matches = difflib.get_close_matches(_spelled_out(name[:100]).casefold(), plain, n=1)
    return plain[matches[0]] if matches else None


def unknown(name: object, known: Collection[str], kind: str) -> str:
    """The message for a ``kind`` of name that is not among ``known``."""
    guess = closest(str(name), known)
    hint = f" Did you mean {guess!r}?" if guess else ""
    choices = f"The choices are {listed(known)}." if known else "There are none."
    return f"Unknown {kind} {brief(name)}.{hint} {choices}"
