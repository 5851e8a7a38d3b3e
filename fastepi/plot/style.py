"""What every drawing shares. Nothing here changes matplotlib's global settings."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.font_manager import findfont, get_font
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Patch

from fastepi._entries import split_entry
from fastepi._text import brief
from fastepi.errors import InputError
from fastepi.model.names import resolve_columns
from fastepi.model.typesetting import latex_name

# Okabe and Ito's colours for colour-blind readers, with their pale yellow last.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]

# Colours and dashes that tell many lines apart.
LINES = [(colour, dashes) for dashes in ("-", "--", ":") for colour in PALETTE]

# One for each run of a few. The last five are from Paul Tol's muted scheme.
RUN_COLOURS = [*PALETTE[:7], "#882255", "#999933", "#332288", "#44AA99", "#888888"]
DASHES: list[Any] = ["-", "--", ":", "-.", (0, (7, 2)), (0, (5, 1, 1, 1, 1, 1))]

# The sign of an effect or a value, in every drawing.
POSITIVE, NEGATIVE = PALETTE[1], PALETTE[0]
SIGNED = LinearSegmentedColormap.from_list("signed", [NEGATIVE, "#F7F7F7", POSITIVE])

# An infection that has died out would otherwise take up most of a logarithmic scale.
LOG_RANGE = 1e-12

_MATHTEXT = MathTextParser("path")
_LONGEST_LABEL = 60
_FEWEST_BARS = 6
_SIDES: dict[str, dict[str, Any]] = {
    "above": {"loc": "lower left", "bbox_to_anchor": (0, 1)},
    "right": {"loc": "upper left", "bbox_to_anchor": (1, 1)},
    "below": {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "fontsize": "small"},
}


def axes(ax: Axes | None = None, **subplot_kw: Any) -> Axes:
    """``ax`` as the user styled it, or the axes of a new pyplot figure in the house style."""
    if ax is not None:
        if not isinstance(ax, Axes):
            raise InputError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
        return ax
    from matplotlib import pyplot

    return _styled(
        pyplot.figure(figsize=(6.4, 4.2), layout="constrained").add_subplot(**subplot_kw)
    )


def panels(count: int) -> list[Axes]:
    """The axes of a new figure of ``count`` small drawings, up to three in a row."""
    from matplotlib import pyplot

    across = 2 if count == 4 else min(count, 3)
    down = -(-count // across)
    figure = pyplot.figure(figsize=(8, 1 + 1.8 * down), layout="constrained")
    return [_styled(figure.add_subplot(down, across, place + 1)) for place in range(count)]


def _styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=PALETTE)
    if ax.name == "rectilinear":
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: str) -> str:
    r"""A user's name or text for a drawing: ``delta0`` is typeset, and nothing acts as markup."""
    if name.isidentifier() and len(name) <= _LONGEST_LABEL:
        typeset = latex_name(name)
        # A word reads best as it is, but a legend would hide one that starts with an underscore.
        is_symbol = not typeset.startswith(r"\mathrm") or name.startswith("_")
        if is_symbol and typeset.isascii() and "?" not in typeset:
            return f"${typeset}$"
    stem, subscripts = split_entry(name)
    is_entry = subscripts and stem.isidentifier() and len(name) <= _LONGEST_LABEL
    if is_entry and _can_be_set(typeset := latex_name(name)):
        return f"${typeset}$"
    return plain_label(name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…")


def plain_label(text: str) -> str:
    """``text`` as it is, with nothing that acts as markup."""
    text = "".join(c if c.isprintable() else " " for c in text).replace("$", r"\$")
    # Spaces stop an underscore from hiding the label, and a backslash from escaping what follows.
    return " " * text.startswith("_") + text + " " * text.endswith("\\")


def formula_label(latex: str, text: str) -> str:
    """``latex`` if matplotlib can set it, which has no cases and few letters; else ``text``."""
    latex = latex.replace(r"\le ", r"\leq ").replace(r"\ge ", r"\geq ").replace(r"\frac", r"\dfrac")
    if r"\mathrm" in latex:  # a thin space does not part two words
        latex = latex.replace(r"\, ", r"\;\, ")
    return f"${latex}$" if _can_be_set(latex) else label(text)


def _can_be_set(latex: str) -> bool:
    font = get_font(findfont("DejaVu Sans"))
    with suppress(ValueError, RecursionError):
        if latex and "?" not in latex and all(font.get_char_index(ord(c)) for c in set(latex)):
            return bool(_MATHTEXT.parse(f"${latex}$"))
    return False


def time_label(unit: str | None) -> str:
    """The title of an axis of time."""
    if not isinstance(unit, str | None):
        raise InputError(f'time_unit must be text, such as "days", not {brief(unit)}.')
    return label(f"time ({unit})") if unit else "time"


def sign_colours(values: Iterable[float]) -> list[str]:
    """The colour of each value's sign."""
    return [POSITIVE if value > 0 else NEGATIVE for value in values]


def name_bars(ax: Axes, names: Sequence[str]) -> None:
    """Name horizontal bars at 0, 1, ..., with room round a few, which would else be huge."""
    ax.set_yticks(range(len(names)), [label(name) for name in names])
    if (spare := (_FEWEST_BARS - len(names)) / 2) > 0:
        ax.set_ylim(-0.5 - spare, len(names) - 0.5 + spare)


def log_axes(log: Any, usual: str = "y") -> str:
    """The letters of the axes that the argument ``log`` makes logarithmic."""
    if isinstance(log, bool | np.bool_):
        return usual if log else ""
    if not isinstance(log, str) or log not in ("x", "y", "xy"):
        raise InputError(f'log must be True, False, "x", "y" or "xy", not {brief(log)}.')
    return log


def make_logarithmic(ax: Axes, letters: str) -> None:
    """Give those axes a logarithmic scale, over no more than `LOG_RANGE`."""
    for letter in letters:
        axis = getattr(ax, f"{letter}axis")
        top = axis.get_data_interval().max()
        if not top > 0:
            name = axis.get_label_text().replace("$", "")
            raise InputError(f"A logarithmic axis needs positive values, and {name} has none.")
        ax.set(**{f"{letter}scale": "log"})
        if axis.get_minpos() < LOG_RANGE * top:
            getattr(ax, f"set_{letter}lim")(LOG_RANGE * top, 3 * top, auto=None)


class Shown(NamedTuple):
    """A state to draw, or the total of an indexed one, and where it is among the states."""

    label: str
    columns: list[int]

    @classmethod
    def of(cls, name: object, states: Sequence[str]) -> "Shown":
        found, columns = resolve_columns(name, states)
        return cls("total " * (found not in states) + label(found), columns)

    def values(self, y: np.ndarray) -> np.ndarray:
        return y[..., self.columns].sum(-1)


def stacked(shown: Sequence[Shown], y: np.ndarray) -> np.ndarray:
    """``y`` with ``shown`` in place of the states along its last axis."""
    return np.stack([item.values(y) for item in shown], axis=-1)


def legend(
    ax: Axes,
    side: str,
    patches: Iterable[tuple[str, str]] = (),
    more: Iterable[Artist] = (),
    **style: Any,
) -> None:
    """A legend that hides no data, with ``patches`` of (name, colour) and ``more`` entries."""
    handles = [Patch(color=colour, label=name) for name, colour in patches]
    if entries := [*ax.get_legend_handles_labels()[0], *handles, *more]:
        ax.legend(handles=entries, frameon=False, **_SIDES[side] | style)


def band_caption(levels: Any) -> str:
    """What `draw_band` shows of these quantiles, such as "median, 25–75%"."""
    pairs, has_middle = divmod(len(levels), 2)
    parts = [f"{100 * levels[k]:g}–{100 * levels[-1 - k]:g}%" for k in reversed(range(pairs))]
    if has_middle:
        parts.insert(0, "median" if levels[pairs] == 0.5 else f"{100 * levels[pairs]:g}%")
    return ", ".join(parts)


def draw_band(
    ax: Axes, times: np.ndarray, rows: np.ndarray, name: str | None, line: tuple[str, Any]
) -> None:
    """Rows of ascending quantiles over time: the middle one as a line, each outer pair shaded."""
    (pairs, has_middle), (colour, dashes) = divmod(len(rows), 2), line
    for k in range(pairs):
        entry = name if k == 0 and not has_middle else None
        ax.fill_between(times, rows[k], rows[-1 - k], color=colour, alpha=0.2, lw=0, label=entry)
    if has_middle:
        ax.plot(times, rows[pairs], color=colour, linestyle=dashes, label=name)
