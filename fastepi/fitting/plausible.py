"""Whether a series can be what it is said to be: counts, positive values, new cases."""

import warnings

import numpy as np
from scipy.special import log_ndtr

from fastepi._text import number
from fastepi.errors import InputError
from fastepi.fitting.noise import Noise

# New cases also rise without a fall while an epidemic grows, so that alone draws only a warning.
# It takes this many steps, of which this share may fall, as corrections make totals do.
_FEWEST_RISES, _CORRECTIONS = 5, 0.05
# Counts are refused if Poisson scatter alone would break their order but for this chance, or if
# their last 3 steps are below this share of the largest, as when a total has levelled off.
_CHANCE_OF_ORDER, _LEVELLED_OFF = 1e-4, 0.1
_STACK_LEVEL = 4  # the caller of `fit`


def check_series(
    name: str,
    values: np.ndarray,
    places: list[str],
    noise: Noise,
    is_new: bool,
    check_totals: bool = True,
) -> list[str]:
    """Refuse what the likelihood cannot take, and return notes on what is merely doubtful."""

    def first(wrong: np.ndarray) -> str:
        row = int(wrong.argmax())
        return f"{number(values[row])} in {places[row]}, column {name}"

    notes, used = [], values[~np.isnan(values)]
    if (used < 0).any():
        if noise.is_positive:
            raise InputError(
                f"There is a negative value, {first(values < 0)}, which {noise.name} noise cannot "
                "give. If it corrects earlier counts, take it off those; or leave the cell empty."
            )
        if is_new:
            notes.append(f"There are negative counts, such as {first(values < 0)}.")
    if noise.is_positive and not noise.is_discrete and not used.all():
        raise InputError(
            f"There is a zero, {first(values == 0)}, which {noise.name} noise cannot give. For "
            "counts, use poisson or negative-binomial noise; or leave the cell empty."
        )
    if noise.is_discrete and (used % 1).any():
        problem = (
            f"{noise.name.capitalize()} noise is for whole counts, not {first(values % 1 > 0)}"
        )
        if used.max() <= 1:
            raise InputError(f"{problem}. For shares of a population, use normal or log-normal.")
        notes.append(f"{problem}. If these are averages or rates, the intervals are wrong.")
    if is_new and check_totals:
        notes += _running_total_notes(name, used)
    for note in notes:
        warnings.warn(note, stacklevel=_STACK_LEVEL)
    return notes


def _running_total_notes(name: str, values: np.ndarray) -> list[str]:
    values = np.trim_zeros(values, "f")
    steps = np.diff(values)
    if (steps > 0).sum() < _FEWEST_RISES or (steps < 0).mean() > _CORRECTIONS:
        return []
    how = "hardly ever" if (steps < 0).any() else "never"
    problem = (
        f"The column {name!r} {how} falls, so it looks like a running total (cumulative cases)"
    )
    advice = (
        "Give the differences between its rows, since new(...) counts cases since the last row."
    )
    if steps.min() >= 0 and values[0] > 0 and not (values % 1).any():
        chance = np.exp(log_ndtr((steps + 0.5) / np.sqrt(values[1:] + values[:-1])).sum())
        if chance < _CHANCE_OF_ORDER or steps[-3:].max() < _LEVELLED_OFF * steps.max():
            raise InputError(
                f"{problem}. {advice} If these are new cases after all, pass check_totals=False "
                "(--no-check-totals in the shell)."
            )
    return [f"{problem}. It was fitted as new cases. If it is a total: {advice}"]
