"""Estimates and intervals in words."""

import math
from collections.abc import Mapping

from fastepi._text import number

_LIMIT_DIGITS = 5


def level_text(level: float) -> str:
    """``95%``."""
    return f"{100 * level:g}%"


def interval_text(low: float, high: float) -> str:
    """``1 to 2``; or, if a side is open, what is left."""
    if math.isinf(low) and math.isinf(high):
        return "no limit on either side"
    if math.isinf(low):
        return f"below {number(high, _LIMIT_DIGITS)}, with no lower limit"
    if math.isinf(high):
        return f"above {number(low, _LIMIT_DIGITS)}, with no upper limit"
    if low == high:
        return "does not vary"
    digits = _LIMIT_DIGITS
    while number(low, digits - 1) == number(high, digits - 1):
        digits += 1
    return f"{number(low, digits)} to {number(high, digits)}"


def interval_table(
    titles: tuple[str, str],
    values: Mapping[str, float],
    intervals: Mapping[str, tuple[float, float]],
    prefixes: Mapping[str, str],
) -> list[str]:
    """Aligned lines of a name, its value and its interval."""
    rows = [("", *titles)]
    rows += [
        (name, number(value), prefixes.get(name, "") + interval_text(*intervals[name]))
        for name, value in values.items()
    ]
    first, second = (max(len(row[k]) for row in rows) for k in (0, 1))
    return [f"  {name:{first}}  {value:{second}}  {text}" for name, value, text in rows]
