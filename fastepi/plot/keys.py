"""Telling runs apart: a colour for each of a few, named in a legend, or a colour bar for many."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_hex

from fastepi.plot.cells import scale_of
from fastepi.plot.style import RUN_COLOURS

MOST_NAMED = len(RUN_COLOURS)
_MOST_VALUES_NAMED = 7  # of one parameter; more read better from a colour bar
_MOST_IN_A_NAME = 3
# Viridis without its palest yellow, in which a thin line cannot be seen.
_ORDERED = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 256)))


@dataclass(frozen=True)
class Key:
    """Each run's name, or else each run's value of ``title`` on a colour bar."""

    names: Sequence[str] = ()
    values: np.ndarray | None = None
    title: str = ""

    @staticmethod
    def of(
        varied: Mapping[str, np.ndarray], numbers: Sequence[int], bar: bool = True
    ) -> Key | None:
        """For runs with these values, by their labels. None if too many differ in too much."""
        varied = {title: x for title, x in varied.items() if len(np.unique(x)) > 1} or varied
        if bar and len(varied) == 1:
            ((title, values),) = varied.items()
            if values.dtype.kind in "fiu" and len(np.unique(values)) > _MOST_VALUES_NAMED:
                return Key(values=values, title=title)
        if 0 < len(varied) <= _MOST_IN_A_NAME:
            columns = [_named(title, values) for title, values in varied.items()]
            names = [", ".join(parts) for parts in zip(*columns, strict=True)]
        else:
            names = [f"run {number}" for number in numbers]
        return Key(names) if len(set(names)) <= MOST_NAMED else None

    def looks(self, free: Sequence[str]) -> list[dict[str, Any]]:
        """Each run's colour, one of ``free``, and for the first of a name its label."""
        if self.values is not None:
            return [{"color": x} for x in map(tuple, self.bar().to_rgba(self.values))]
        colours = {name: free[i % len(free)] for i, name in enumerate(dict.fromkeys(self.names))}
        return [
            {"color": colours[name], "label": name if self.names.index(name) == i else None}
            for i, name in enumerate(self.names)
        ]

    def bar(self) -> ScalarMappable:
        """The colours of the values."""
        assert self.values is not None
        scale = LogNorm if scale_of(np.unique(self.values)) == "log" else Normalize
        return ScalarMappable(scale(self.values.min(), self.values.max()), _ORDERED)

    def draw_bar(self, panels: Sequence[Axes]) -> None:
        """Put the colour bar, if there is one, beside ``panels``."""
        if self.values is not None:
            panels[0].figure.colorbar(self.bar(), ax=list(panels), label=self.title)


def _named(title: str, values: np.ndarray) -> list[str]:
    """``title = value``, with as many digits as keep the values apart. Text stands alone."""
    if values.dtype.kind not in "fiu":
        return list(values)
    distinct = np.unique(values)
    enough = (n for n in range(4, 17) if len({f"{x:.{n}g}" for x in distinct}) == len(distinct))
    digits = next(enough, 17)
    return [f"{title} = {float(f'{x:.{digits}g}')!r}".removesuffix(".0") for x in values]


def free_colours(ax: Axes) -> list[str]:
    """The colours for runs, with those last that the curves on ``ax`` have already."""
    used = {to_hex(line.get_color()) for line in ax.lines}
    return sorted(RUN_COLOURS, key=lambda colour: to_hex(colour) in used)
