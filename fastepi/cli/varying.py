"""The grammar of ``--vary``: a range, a list of values or a distribution, for one name."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fastepi._entries import split_assignment
from fastepi._memory import require_memory
from fastepi._text import brief
from fastepi.analysis.defaults import main_parameter, parameter_range, threshold_note
from fastepi.errors import InputError
from fastepi.model.checks import as_number, whole_number
from fastepi.model.functions import FUNCTIONS
from fastepi.model.model import Model
from fastepi.model.names import resolve

_CALL = re.compile(r"([A-Za-z]\w*)\s*\((.*)\)")


@dataclass(frozen=True)
class Varied:
    """What one ``--vary`` gave: exactly one of ``ends``, ``values`` and ``distribution``."""

    name: str
    ends: tuple[float, float] | None = None
    count: int | None = None
    log: bool = False
    values: tuple[float, ...] | None = None
    distribution: Any = None
    is_default: bool = False

    def axis(self, default_count: int) -> np.ndarray:
        """The values along one axis of a grid."""
        if self.values is not None:
            return np.array(self.values)
        if self.ends is None:
            raise InputError(
                f"{self.name} has a distribution, which only a sampled sweep can use "
                "(fastepi sweep -n N). Give LOW:HIGH:COUNT or a list."
            )
        count = self.count or default_count
        require_memory(8 * count, f"{count:,} values of {self.name}", "Ask for fewer.")
        return np.geomspace(*self.ends, count) if self.log else np.linspace(*self.ends, count)

    def sampled(self) -> Any:
        """The range of a sampled design."""
        if self.values is not None or self.count is not None:
            raise InputError(
                f"A sample takes {self.name}=LOW:HIGH, LOW:HIGH:log or a distribution, with its "
                "size in -n. A count or a list of values belongs to a grid."
            )
        if self.ends is None:
            return self.distribution
        return (*self.ends, "log") if self.log else self.ends

    def interval(self) -> tuple[float, float]:
        """The two ends, for a verb that chooses its own steps."""
        if self.ends is None or self.count is not None or self.log:
            raise InputError(f"Give only the two ends here: --vary {self.name}=LOW:HIGH.")
        return self.ends


def read_varied(
    texts: Iterable[str],
    known: Collection[str],
    kind: str,
    default_ends: Callable[[str], tuple[float, float] | None],
) -> list[Varied]:
    """Each ``NAME=VALUES``, where the name is one of ``known``; a bare name has default ends."""
    found: dict[str, Varied] = {}
    for text in texts:
        given, has_values, values = (part.strip() for part in split_assignment(text))
        name = resolve(given, known, f"{kind} in --vary:")
        if name in found:
            raise InputError(f"--vary gives {name} twice.")
        if has_values:
            found[name] = _read(name, values)
        elif ends := default_ends(name):
            found[name] = Varied(name, ends, is_default=True)
        else:
            raise InputError(f"Give the values of {name}, as in --vary {name}=LOW:HIGH.")
    return list(found.values())


def varied_parameters(model: Model, texts: list[str] | None, states: bool = False) -> list[Varied]:
    """What ``--vary`` gave, with the name or the range filled in where it is missing."""
    known = [*model.parameters, *(model.states if states else ())]
    kind = "parameter or state" if states else "parameter"
    ends = partial(parameter_range, model)
    return read_varied(texts or [main_parameter(model)], known, kind, ends)


def ranges_note(model: Model, varied: list[Varied]) -> str:
    """A line on each parameter whose range the user left out."""
    lines = []
    for item in (item for item in varied if item.is_default):
        (low, high), more = item.interval(), threshold_note(model, item.name)
        lines.append(f"Chose {item.name} from {low:g} to {high:g}. {more}".strip())
    return "\n".join(lines)


def grid_of(varied: list[Varied], default_count: int) -> dict[str, np.ndarray]:
    """The axes of the grid, by name."""
    return {item.name: item.axis(default_count) for item in varied}


def _read(name: str, text: str) -> Varied:
    what = f"--vary {name}"
    if ":" in text:
        return _range(name, [part.strip() for part in text.split(":")])
    if (call := _CALL.fullmatch(text)) and call[1] not in FUNCTIONS:
        return Varied(name, distribution=_distribution(call[1], call[2], what))
    if not text or ".." in text or re.fullmatch(r"[\d.]+-[\d.]+", text):
        raise InputError(f"Write a range as {name}=LOW:HIGH, not {brief(f'{name}={text}')}.")
    return Varied(name, values=tuple(as_number(item, what) for item in text.split(",")))


def _range(name: str, parts: list[str]) -> Varied:
    what, log = f"--vary {name}", parts[-1].lower() == "log"
    numbers = parts[:-1] if log else parts
    if len(numbers) not in (2, 3) or not all(numbers):
        raise InputError(
            f"{what} takes LOW:HIGH, with :COUNT and :log if wanted, not {brief(':'.join(parts))}."
        )
    low, high, *rest = (as_number(part, what) for part in numbers)
    if not low < high:
        raise InputError(f"{what} needs LOW below HIGH, not {low:g}:{high:g}.")
    if log and low <= 0:
        raise InputError(f"{what} needs positive ends for :log, not {low:g}.")
    count = whole_number(rest[0], f"In {what}=LOW:HIGH:COUNT, the count", 2) if rest else None
    return Varied(name, (low, high), count, log)


def _distribution(family: str, listed: str, what: str) -> Any:
    from fastepi.sweep.distributions import named_distribution

    positional, keywords = [], {}
    for item in filter(str.strip, listed.split(",")):
        key, _, value = item.rpartition("=")
        if key:
            keywords[key.strip()] = as_number(value, what)
        else:
            positional.append(as_number(value, what))
    if family in ("uniform", "loguniform") and positional:
        # SciPy's uniform(1, 2) runs from 1 to 3, which nobody who types it expects.
        raise InputError(f"In {what}, write LOW:HIGH for uniform and LOW:HIGH:log for log-uniform.")
    if not {"name", "args"}.isdisjoint(keywords):
        raise InputError(f"In {what}, {family} has no argument 'name' or 'args'.")
    return named_distribution(family, positional, **keywords)
