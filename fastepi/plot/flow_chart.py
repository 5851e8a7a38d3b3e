"""A model's flow diagram."""

from __future__ import annotations

import textwrap
from itertools import count
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from fastepi.analysis.flow_diagram import FlowDiagram, Formula, Link
from fastepi.model.model import Model
from fastepi.plot.chart_layout import Box, Sheet, grid_places
from fastepi.plot.style import axes, formula_label, label, plain_label

_RATE_POINTS, _STATE_POINTS = 10.5, 13
# In inches. A rate that is wider than an arrow gets a name, and is written out below.
_WIDEST_RATE, _WIDEST_KEY, _BOX, _LINE_HEIGHT = 1.25, 7.0, 0.5 + 0.4j, 0.1
_LETTERS_IN_KEY, _LETTERS_IN_BOX = 85, 16
_MOST_IN_KEY = 30
_INFECTED, _OTHER = "#F6D9C4", "#DCEAF4"


def plot_flow_chart(model: Model, ax: Axes | None = None) -> Axes:
    """Draw the compartments as boxes, the infected ones in orange, and the flows as arrows."""
    diagram = FlowDiagram(model)
    rates, key = _rate_texts(diagram)
    names = [_box_name(box) for box in diagram.boxes]
    sheet, lines, places = _laid_out(names, diagram.links, rates)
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

    for is_infected, name, box in zip(diagram.is_infected, names, sheet.boxes, strict=True):
        corner = box.centre - box.size / 2
        shape = (corner.real, corner.imag), box.size.real, box.size.imag
        colour = _INFECTED if is_infected else _OTHER
        ax.add_patch(FancyBboxPatch(*shape, "round,pad=0,rounding_size=0.06", fc=colour, lw=zoom))
        write(name, box, _STATE_POINTS)
    for arrow, line in zip(diagram.links, lines, strict=True):
        _draw_arrow(ax, line, arrow.moves, zoom)
    for text, box in zip(rates, places, strict=True):
        write(text, box, _RATE_POINTS)
    for text, box in zip(key, notes, strict=True):
        ax.text(low.real, box.centre.imag, text, va="center", fontsize=_RATE_POINTS * zoom)
    return ax


def _laid_out(
    names: list[str], arrows: list[Link], rates: list[str]
) -> tuple[Sheet, list[np.ndarray], list[Box]]:
    """The sheet, and for each arrow its line and the place of its rate."""
    sizes = [_size(text, _RATE_POINTS) for text in rates]
    links = {
        i: (arrow.source, arrow.target)
        for i, arrow in enumerate(arrows)
        if arrow.source is not None and arrow.target is not None
    }
    shapes = np.array([_size(name, _STATE_POINTS) + 0.2 + 0.12j for name in names])
    shapes = np.maximum(shapes.real, _BOX.real) + 1j * max(_BOX.imag, *shapes.imag)
    room = max([0.75, *(sizes[i].real + 0.35 for i in links)])
    cells = grid_places(len(names), list(links.values()))
    centres = cells.real * (shapes.real.max() + room) + 1j * (shapes[0].imag + 1.05) * cells.imag
    sheet = Sheet([Box(*x) for x in zip(centres, shapes, strict=True)])
    lines, places = {}, {}
    for i in sorted(links, key=lambda i: abs(centres[links[i][0]] - centres[links[i][1]])):
        lines[i] = sheet.link(*links[i], is_paired=links[i][::-1] in links.values())
    for i in links:
        places[i] = sheet.label(lines[i], sizes[i])
    for i, arrow in enumerate(arrows):
        if i not in links:
            box = arrow.source or arrow.target or 0
            lines[i], places[i] = sheet.stub(box, arrow.source is None, sizes[i])
    return sheet, [lines[i] for i in sorted(lines)], [places[i] for i in sorted(places)]


def _rate_texts(diagram: FlowDiagram) -> tuple[list[str], list[str]]:
    """What stands on each arrow, and the lines of the key."""
    fresh = (label(name) for i in count(1) if {name := f"r{i}", f"r_{i}"}.isdisjoint(diagram.taken))
    texts, key = [], []
    for link in diagram.links:
        text = _written(link.rate)
        if _size(text, _RATE_POINTS).real > _WIDEST_RATE:
            name = next(fresh)
            key.append(f"{name[:-1]} =$ {text}")
            text = name
        texts.append(text)
    for line in diagram.key[:_MOST_IN_KEY]:
        key.append("".join(x if isinstance(x, str) else _written(x) for x in line))
    if more := len(diagram.key[_MOST_IN_KEY:]):
        key.append(f"and {more} more; see the model's equations")
    return texts, key


def _written(rate: Formula) -> str:
    """Typeset if it can be and fits; otherwise as plain text, over several lines."""
    text = formula_label(rate.latex, "")
    if text and _size(text, _RATE_POINTS).real <= _WIDEST_KEY:
        return text
    return "\n    ".join(map(plain_label, textwrap.wrap(rate.text, _LETTERS_IN_KEY)))


def _box_name(name: Formula) -> str:
    """A long name takes several lines, parted at its underscores."""
    if len(name.text) <= _LETTERS_IN_BOX or "[" in name.text:
        return formula_label(name.latex, name.text)
    return "\n".join(map(plain_label, textwrap.wrap(name.text.replace("_", " "), _LETTERS_IN_BOX)))


def _size(text: str, points: float) -> complex:
    sizes = [
        text_to_path.get_text_width_height_descent(
            line, FontProperties(size=points), line.replace(r"\$", "").count("$") > 1
        )
        for line in text.split("\n")
    ]
    height = sum(max(size[1], points) for size in sizes) + 0.25 * points * (len(sizes) - 1)
    return complex(max(size[0] for size in sizes), height) / 72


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
