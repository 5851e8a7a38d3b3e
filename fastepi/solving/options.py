"""The solver's settings and output times as users give them, checked for the engine."""

from typing import Any

import numpy as np

from fastepi._text import brief
from fastepi.engine.methods.registry import MethodPair, method_names
from fastepi.engine.options import SMALLEST_RTOL, Options
from fastepi.errors import InputError
from fastepi.model.checks import as_array, one_of, positive, whole_number

# Other libraries' names for our methods, or for their own stiff ones.
_ALIASES = {"dopri5": "RK45"} | dict.fromkeys(("rodas5p", "radau", "bdf", "lsoda"), "Rosenbrock")


def checked_options(states: int = 1, **settings: Any) -> Options:
    """The fields of `Options` that are given, for a system of so many ``states``."""
    for name, value in settings.items():
        match name:
            case "method" if not isinstance(value, MethodPair):
                settings[name] = _method_name(value)
            case "rtol":
                settings[name] = _relative_tolerance(value)
            case "atol" if value is not None:
                settings[name] = _absolute_tolerances(value, states)
            case "threads" if value is not None:
                settings[name] = whole_number(value, name, 1)
            case "first_step" if value is not None:
                settings[name] = positive(value, name)
            case "max_step" | "max_steps":
                settings[name] = positive(value, name)
    return Options(**settings)


def _method_name(given: Any) -> str:
    names = method_names()
    if isinstance(given, str) and given not in names:
        given = (_ALIASES | {name.lower(): name for name in names}).get(given.lower(), given)
    return one_of(given, "method", names)


def _relative_tolerance(given: Any) -> float:
    if not SMALLEST_RTOL <= (rtol := positive(given, "rtol")) < 1:
        raise InputError(
            f"rtol must be at least {SMALLEST_RTOL:.2g}, the limit of double precision, and "
            f"below 1; got {given!r}"
        )
    return rtol


def _absolute_tolerances(given: Any, states: int) -> np.ndarray:
    atol = as_array(given, "atol")
    if atol.shape not in ((), (states,)):
        raise InputError(
            f"atol must be one number or one for each of the {states} states; got shape "
            f"{atol.shape}"
        )
    if (atol < 0).any():
        raise InputError(f"atol must not be negative; got {brief(given)}")
    return np.full(states, atol)


def checked_times(t_eval: Any, span: tuple[float, float]) -> np.ndarray:
    """A copy of output times that lie in the span and run in its direction."""
    times = np.array(as_array(t_eval, "t_eval"), ndmin=1)
    if times.ndim != 1:
        raise InputError(f"t_eval must be one-dimensional; got shape {times.shape}")
    rising = times[::-1] if span[1] < span[0] else times
    is_sorted = not np.count_nonzero(rising[1:] < rising[:-1])
    if is_sorted and (not times.size or min(span) <= rising[0] <= rising[-1] <= max(span)):
        return times
    outside = (times < min(span)) | (times > max(span))
    if outside.any():
        raise InputError(
            f"t_eval holds {float(times[outside][0])!r}, which is outside t_span {span}"
        )
    raise InputError(f"t_eval must be sorted in the direction of t_span {span}")
