"""A model's flow diagram."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from fastepi.algebra.graph import Expr
from fastepi.algebra.printing import to_text
from fastepi.analysis.arrows import Arrow, arrows_of, meanings
from fastepi.errors import LimitError
from fastepi.model.spec import Spec
from fastepi.model.typesetting import latex_name, typeset
from fastepi.plot.chart_layout import Box, Sheet, grid_places
from fastepi.plot.style import axes, label

MOST_BOXES = 25  # more cannot be read on one page
_RATE_POINTS, _STATE_POINTS = 10.5, 13
# In inches. A rate that is wider than an arrow gets a name, and is written out below.
_WIDEST_RATE, _WIDEST_KEY, _BOX, _LINE_HEIGHT = 1.25, 7.0, 0.5 + 0.4j, 0.1
_INFECTED, _OTHER = "#F6D9C4", "#DCEAF4"


def plot_flow_chart(spec: Spec, ax: Axes | None = None) -> Axes:
    """Draw the states as boxes, the infected ones in orange, and the flows as arrows."""
    if len(spec.states) > MOST_BOXES:
        raise LimitError(
            f"A flow diagram shows up to {MOST_BOXES} states, and this model has "
            f"{len(spec.states):,}."
        )
    arrows = arrows_of(spec)
    rates, key = _rate_texts(arrows, spec)
    names = [label(name) for name in spec.states]
    sheet, lines, places = _laid_out(spec.states, names, arrows, rates)
    low, high = _extent(sheet)
    notes = []
    for text in key:
        size = _size(text, _RATE_POINTS)
        low -= 1j * (size.imag + _LINE_HEIGHT)
        notes.append(Box(low + size / 2, size))
        high = complex(max(high.real, low.real + size.real), high.imag)
    ax, zoom = _canvas(ax, low - 0.1 * (1 + 1j), high + 0.1 * (1 + 1j))

    def write(text: str, box: Box, points: float) -> None:
        centre = box.centre.real, box.centre.imag
        ax.text(*centre, text, ha="center", va="center", fontsize=points * zoom)

    for state, name, box in zip(spec.states, names, sheet.boxes, strict=True):
        corner = box.centre - box.size / 2
        shape = (corner.real, corner.imag), box.size.real, box.size.imag
        colour = _INFECTED if state in spec.infected else _OTHER
        ax.add_patch(FancyBboxPatch(*shape, "round,pad=0,rounding_size=0.06", fc=colour, lw=zoom))
        write(name, box, _STATE_POINTS)
    for arrow, line in zip(arrows, lines, strict=True):
        _draw_arrow(ax, line, arrow.moves, zoom)
    for text, box in zip([*rates, *key], [*places, *notes], strict=True):
        write(text, box, _RATE_POINTS)
    return ax


def _laid_out(
    states: Sequence[str], names: list[str], arrows: list[Arrow], rates: list[str]
) -> tuple[Sheet, list[np.ndarray], list[Box]]:
    """The sheet, and for each arrow its line and the place of its rate."""
    sizes = [_size(text, _RATE_POINTS) for text in rates]
    links = {
        i: (states.index(arrow.source), states.index(arrow.target))
        for i, arrow in enumerate(arrows)
        if arrow.source and arrow.target
    }
    widths = [max(_BOX.real, _size(name, _STATE_POINTS).real + 0.2) for name in names]
    room = max([0.75, *(sizes[i].real + 0.35 for i in links)])
    cells = grid_places(len(states), list(links.values()))
    centres = cells.real * (max(widths) + room) + 1.45j * cells.imag
    sheet = Sheet([Box(*x) for x in zip(centres, np.add(widths, 1j * _BOX.imag), strict=True)])
    lines, places = {}, {}
    for i in sorted(links, key=lambda i: abs(centres[links[i][0]] - centres[links[i][1]])):
        lines[i] = sheet.link(*links[i], is_paired=links[i][::-1] in links.values())
    for i in links:
        places[i] = sheet.label(lines[i], sizes[i])
    for i, arrow in enumerate(arrows):
        if i not in links:
            box = states.index(arrow.source or arrow.target)
            lines[i], places[i] = sheet.stub(box, arrow.source is None, sizes[i])
    return sheet, [lines[i] for i in sorted(lines)], [places[i] for i in sorted(places)]


def _rate_texts(arrows: list[Arrow], spec: Spec) -> tuple[list[str], list[str]]:
    """What stands on each arrow, and the lines of the key."""
    taken = {*spec.states, *spec.parameters, *spec.definitions}
    fresh = (latex_name(name) for i in count(1) if (name := f"r{i}") not in taken)
    texts, key = [], []
    for arrow in arrows:
        text = _written(arrow.rate)
        if _size(text, _RATE_POINTS).real > _WIDEST_RATE:
            name = next(fresh)
            key.append(f"${name} =$ {text}")
            text = f"${name}$"
        texts.append(text)
    for name, meaning in meanings(spec, arrows).items():
        key.append(f"{label(name)} $=$ {_written(meaning)}")
    return texts, key


def _written(rate: Expr) -> str:
    """Typeset if matplotlib can, which has no cases and few letters beyond Greek."""
    text = typeset(rate).replace(r"\frac", r"\dfrac").replace(r"\le ", r"\leq ")
    if r"\mathrm" in text:  # a thin space does not part two words
        text = text.replace(r"\, ", r"\;\, ")
    try:
        if text.isascii() and _size(f"${text}$", _RATE_POINTS).real <= _WIDEST_KEY:
            return f"${text}$"
    except ValueError:
        pass
    return label(to_text(rate))


def _size(text: str, points: float) -> complex:
    is_math = text.replace(r"\$", "").count("$") > 1
    measured = text_to_path.get_text_width_height_descent(
        text, FontProperties(size=points), is_math
    )
    return complex(measured[0], max(measured[1], points)) / 72


def _extent(sheet: Sheet) -> tuple[complex, complex]:
    boxes = [*sheet.boxes, *sheet.labels]
    corners = [box.centre + sign * box.size / 2 for box in boxes for sign in (1, -1)]
    points = np.concatenate([corners, *sheet.lines])
    x, y = points.real, points.imag
    return complex(x.min(), y.min()), complex(x.max(), y.max())


def _canvas(ax: Axes | None, low: complex, high: complex) -> tuple[Axes, float]:
    """Axes that show that much, and how many inches of them an inch of the layout takes."""
    size, is_ours = high - low, ax is None
    ax = axes(ax)
    if is_ours:
        figure = ax.get_figure(root=True)
        assert figure is not None
        figure.set_layout_engine("none")
        figure.set_size_inches(size.real, size.imag)
        ax.set_position((0, 0, 1, 1))
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    ax.set_axis_off()
    ax.apply_aspect()
    return ax, ax.bbox.width / ax.figure.dpi / size.real


def _draw_arrow(ax: Axes, line: np.ndarray, is_solid: bool, zoom: float) -> None:
    points = np.column_stack([line.real, line.imag])
    # The head takes the last tenth of an inch, so that a dashed line still ends in a whole one.
    shaft = points[np.abs(line - line[-1]) >= 0.1]
    style: dict[str, Any] = {"color": "0.15", "lw": zoom}
    ax.plot(*shaft.T, linestyle="-" if is_solid else "--", **style)
    head = Path(np.array([shaft[-1], points[-1]]))
    ax.add_patch(FancyArrowPatch(path=head, arrowstyle="-|>", mutation_scale=12 * zoom, **style))
