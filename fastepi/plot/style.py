"""What every drawing shares. Nothing here changes matplotlib's global settings."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fastepi.errors import InputError
from fastepi.model.names import resolve_columns
from fastepi.model.typesetting import latex_name

# Okabe and Ito's colours for colour-blind readers, with their pale yellow last.
PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442"]

# Colours and dashes that tell many lines apart.
LINES = [(colour, dashes) for dashes in ("-", "--", ":") for colour in PALETTE]

_LONGEST_LABEL = 60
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
    text = "".join(c if c.isprintable() else " " for c in name)
    if len(text) > _LONGEST_LABEL:
        text = text[: _LONGEST_LABEL - 1] + "…"
    text = text.replace("$", r"\$")
    # Spaces stop an underscore from hiding the label, and a backslash from escaping what follows.
    return " " * text.startswith("_") + text + " " * text.endswith("\\")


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


def legend(ax: Axes, side: str, patches: Iterable[tuple[str, str]] = (), **style: Any) -> None:
    """A legend that hides no data, with further entries for ``patches`` of (name, colour)."""
    handles = [Patch(color=colour, label=name) for name, colour in patches]
    if entries := [*ax.get_legend_handles_labels()[0], *handles]:
        ax.legend(handles=entries, frameon=False, **_SIDES[side] | style)


def band_caption(levels: Any) -> str:
    """What `draw_band` shows of these quantiles, such as "median, 25–75%"."""
    pairs, has_middle = divmod(len(levels), 2)
    parts = [f"{100 * levels[k]:g}–{100 * levels[-1 - k]:g}%" for k in reversed(range(pairs))]
    if has_middle:
        parts.insert(0, "median" if levels[pairs] == 0.5 else f"{100 * levels[pairs]:g}%")
    return ", ".join(parts)


def draw_band(
    ax: Axes, times: np.ndarray, rows: np.ndarray, name: str, line: tuple[str, str]
) -> None:
    """Rows of ascending quantiles over time: the middle one as a line, each outer pair shaded."""
    (pairs, has_middle), (colour, dashes) = divmod(len(rows), 2), line
    for k in range(pairs):
        entry = name if k == 0 and not has_middle else None
        ax.fill_between(times, rows[k], rows[-1 - k], color=colour, alpha=0.2, lw=0, label=entry)
    if has_middle:
        ax.plot(times, rows[pairs], color=colour, linestyle=dashes, label=name)
