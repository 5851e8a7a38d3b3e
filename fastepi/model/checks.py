"""Arguments as users give them, checked at the door; ``what`` names the argument in errors.

Wherever a number or an array is taken, text will do: ``"1/21"``, ``"0,5"``, ``"5%"``.
"""

import math
import numbers
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fastepi._text import brief, listed
from fastepi.errors import InputError, ModelError
from fastepi.model.grammar import Scope

_DECIMAL_COMMA = re.compile(r"\s*[-−+]?\d+,\d+(?:[eE][-−+]?\d+)?\s*")
_THOUSANDS_OR_DECIMAL = re.compile(r"\s*[-−+]?[1-9]\d{0,2},\d{3}\s*")


def as_number(value: Any, what: str) -> float:
    """``value`` as a finite float."""
    if isinstance(value, str):
        return _from_text(value, what)
    array = as_array(value, what)
    if array.ndim:
        raise InputError(f"Expected one number for {what}, not an array of shape {array.shape}.")
    return float(array)


def whole_number(value: Any, what: str, least: int = 0) -> int:
    """``value`` as an int of at least ``least``; a float such as ``1e5`` will do."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and least <= value < math.inf and value == int(value)):
        raise InputError(f"{what} must be a whole number, at least {least}, not {brief(value)}.")
    return int(value)


def positive(value: Any, what: str) -> float:
    """``value`` as a float above zero; infinity will do, for a limit that is not to apply."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{what} must be a positive number, not {brief(value)}.")
    return float(value)


def one_of(value: Any, what: str, choices: Collection[str]) -> str:
    """``value``, if it is among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{what} must be one of {listed(choices)}, not {brief(value)}.")
    return value


def as_span(value: Any, what: str) -> tuple[float, float]:
    """Two numbers a finite distance apart, in the order given. They may be equal."""
    ends = as_array(value, what)
    if ends.shape != (2,) or not math.isfinite(float(ends[1]) - float(ends[0])):
        raise InputError(f"{what} must be two finite numbers, (start, end), not {brief(value)}.")
    return float(ends[0]), float(ends[1])


def as_axis(values: Any, what: str, hint: str = "") -> np.ndarray:
    """A copy of a list of one or more numbers. ``hint`` is said if it is a bare number."""
    axis = np.array(as_array(values, what))
    if axis.ndim != 1 or not axis.size:
        advice = f" {hint}" if hint and not axis.ndim else ""
        raise InputError(
            f"Expected a list of one or more numbers for {what}, not an array of shape "
            f"{axis.shape}.{advice}"
        )
    return axis


def is_labelled(value: Any) -> bool:
    """Whether ``value`` is a dict, or a pandas object labelled by names rather than positions."""
    if isinstance(value, Mapping):
        return True
    return hasattr(value, "items") and any(isinstance(key, str) for key, _ in value.items())


def named_texts(given: Any, what: str) -> dict[Any, str]:
    """No expression, one, several, or a dict of them, by name. A bare text is its own name."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        several = np.iterable(given) and not isinstance(given, str)
        pairs = [(text, text) for text in (given if several else [given] * (given is not None))]
    for _, text in pairs:
        if not isinstance(text, str):
            raise InputError(f'{what} takes expressions as text, such as "I", not {brief(text)}.')
    return {name: str(text) for name, text in pairs}


def as_array(value: Any, what: str) -> np.ndarray:
    """``value`` as a finite float64 array, which is ``value`` itself if it already is one."""
    if isinstance(value, np.ndarray) and hasattr(value, "mask"):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"The rows of {what} differ in length.") from None
    if array.dtype.kind in "OU":
        items = [_from_item(item, what) for item in array.ravel().tolist()]
        array = np.array(items, float).reshape(array.shape)
    elif array.dtype.kind not in "fiub":
        raise InputError(f"Expected real numbers for {what}, not {brief(value)}.")
    array = array.astype(float, copy=False)
    if array.size and not (math.isfinite(array.min()) and math.isfinite(array.max())):
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        bad = str(np.atleast_1d(array)[tuple(index)]).replace("nan", "NaN")
        place = f" at index {', '.join(map(str, index))}" if array.ndim else ""
        raise InputError(f"Expected a finite value for {what}, not {bad}{place}.")
    return array


def _from_item(item: Any, what: str) -> float:
    if isinstance(item, str):
        return _from_text(item, what)
    try:
        return float(item)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"Expected a number for {what}, not {brief(item)}.") from None


def _from_text(text: str, what: str) -> float:
    if text.rstrip().endswith("%"):
        return _from_text(text.rstrip()[:-1].replace("%", "?"), what) / 100
    if _THOUSANDS_OR_DECIMAL.fullmatch(text):
        raise InputError(
            f"The comma in {text!r}, given for {what}, is ambiguous: write "
            f"{text.replace(',', '').strip()} or {text.replace(',', '.').strip()}."
        )
    if _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    try:
        return float(Scope({}).parse(text, what).value)
    except ModelError as error:
        raise InputError(str(error)) from None
