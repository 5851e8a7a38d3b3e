"""Lists, numbers and states as every message and account writes them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from fastepi._entries import columns_by_name

_MOST_NAMES, _MOST_VALUES = 24, 12
# Enough to tell attractors apart; an equilibrium is quoted in papers; a witness is typed in again.
_DIGITS, QUOTED_DIGITS, WITNESS_DIGITS = 6, 7, 8
_SAME_DIGITS = 4


def listed(items: Collection[str], most: int = _MOST_NAMES) -> str:
    """``items`` with commas, cut short if there are many."""
    shown, more = ", ".join(list(items)[:most]), len(items) - most
    return f"{shown} and {more} more" if more > 0 else shown


def brief(value: object) -> str:
    """``repr(value)``, cut to fit in a message."""
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge integer"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """``1 start``, ``2,000 starts``."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def number(value: float, digits: int = _DIGITS) -> str:
    """``value`` to so many significant digits, with no sign on zero."""
    return f"{value + 0.0:.{digits}g}"


def exact(value: float) -> str:
    """The shortest text that reads back as ``value``."""
    return repr(float(value)).removesuffix(".0")


def range_text(low: float, high: float, digits: int = _DIGITS) -> str:
    """``1 to 2``, or one number if the ends differ only by what an integrator leaves."""
    if number(low, _SAME_DIGITS) == number(high, _SAME_DIGITS):
        return number(low, digits)
    return f"{number(low, _SAME_DIGITS + 1)} to {number(high, _SAME_DIGITS + 1)}"


def state_text(
    names: Sequence[str],
    y: Any,
    high: Any = None,
    digits: int = _DIGITS,
    growth: Mapping[str, float] | None = None,
    summed: bool = True,
) -> str:
    """``S = 1, I = 0``, or ranges up to ``high``. Entries of ``y`` with no name are left out.

    A counter has its rate of ``growth`` in place of a value. The entries of an indexed state are
    ``summed``. Only a witness is never summed or cut short.
    """
    low, growth = list(y), growth or {}
    high, texts = low if high is None else list(high), []
    if summed and digits != WITNESS_DIGITS:
        groups = list(columns_by_name(names).items())
    else:
        groups = [(name, [column]) for column, name in enumerate(names)]
    for name, own in groups:
        title = f"total {name}" if own[1:] else names[own[0]]
        span = range_text(sum(low[i] for i in own), sum(high[i] for i in own), digits)
        if rates := [growth[names[i]] for i in own if names[i] in growth]:
            texts.append(f"{title} {growth_text(sum(rates), digits)}")
        elif " " in span and own[1:]:  # the entries need not reach their extremes together
            texts.append(f"{title} within {span}")
        else:
            texts.append(f"{title} {'from' if ' ' in span else '='} {span}")
    return listed(texts, len(texts) if digits == WITNESS_DIGITS else _MOST_VALUES)


def growth_text(rate: float, digits: int) -> str:
    """What a counter does: ``grows at rate 2``."""
    if math.isnan(rate):
        return "has no steady rate"
    pace = "ever faster" if math.isinf(rate) else f"at rate {number(abs(rate), digits)}"
    return f"{'falls' if rate < 0 else 'grows'} {pace}"


def eigenvalue_texts(eigenvalues: Iterable[complex], digits: int = _DIGITS) -> list[str]:
    """``-1`` or ``-0.5 ± 2i``: a conjugate pair is written once."""
    return [
        number(z.real, digits) + (f" ± {number(z.imag, digits)}i" if z.imag else "")
        for z in eigenvalues
        if not z.imag < 0
    ]


def eigenvalues_text(eigenvalues: Iterable[complex], digits: int = _DIGITS) -> str:
    """The eigenvalues in one line."""
    return listed(eigenvalue_texts(eigenvalues, digits))


def with_infection(noun: str, disease_free: bool | None) -> str:
    """``disease-free branch`` or ``endemic branch``; ``None`` if the model names no infected."""
    if disease_free is None:
        return noun
    return f"{'disease-free' if disease_free else 'endemic'} {noun}"


def percent(share: float) -> str:
    """A share with enough digits to tell it from 0 and from 1."""
    gap = min(share, 1 - share)
    digits = max(0, 1 - math.floor(math.log10(100 * gap)), 1) if gap > 0 else 0
    return f"{100 * share:.{min(digits, 9)}f}%"
