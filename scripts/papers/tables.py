"""Computed values beside printed ones."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

import fastepi as fe

BLOCK_NORM = "max(|u|, |v|+|w|)"


@dataclass(frozen=True)
class Row:
    """``printed`` is the paper's own text: numbers with commas between, or a word."""

    quantity: str
    computed: Any
    printed: str = ""

    @property
    def differs(self) -> bool:
        """Whether the two disagree by more than the last digit printed."""
        if isinstance(self.computed, str) or not self.printed:
            return bool(self.printed) and not self.computed.startswith(self.printed)
        numbers = [Decimal(text) for text in self.printed.split(",")]
        units = [10.0 ** int(number.as_tuple().exponent) for number in numbers]
        return bool((np.abs(np.array(numbers, float) - self.computed) >= units).any())


def numbers_table(rows: Iterable[Row]) -> str:
    cells = [
        (row.quantity, f"**{row.printed}**" if row.differs else row.printed, shown(row.computed))
        for row in rows
    ]
    return markdown(("quantity", "printed", "computed"), cells)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def shown(value: Any) -> str:
    if isinstance(value, str):
        return value
    return ", ".join(
        f"{number:.2g}" if 0 < abs(number) < 1e-4 else f"{number:.6f}".rstrip("0").rstrip(".")
        for number in np.atleast_1d(value)
    )


def attracting_state(model: fe.Model, params: dict[str, Any] | None = None) -> np.ndarray:
    """The one equilibrium that is not unstable."""
    found = fe.equilibria(model, params)
    (state,) = [it.state for it in found if it.stable] or [it.state for it in found]
    return state


def example(
    case: str, model: fe.Model, params: dict[str, Any] | None = None, r0: str = "", state: str = ""
) -> Iterator[Row]:
    """R0 and the attracting equilibrium of one parameter set."""
    try:
        yield Row(f"{case}: R0", fe.r0(model, params), r0)
    except fe.AnalysisError:
        yield Row(f"{case}: R0", "none: no disease-free state", r0)
    yield Row(f"{case}: {', '.join(model.states)}", attracting_state(model, params), state)


def outcome(check: Any) -> str:
    """A Lyapunov, hypothesis or invariance check in a few words."""
    if check.holds:
        return "holds"
    pairs = zip(check.states, check.witness, strict=True)
    return "fails at " + ", ".join(f"{name}={round(value, 6):.4g}" for name, value in pairs)
