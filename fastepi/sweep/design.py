"""Which parameter sets a sweep runs."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastepi._memory import require_memory
from fastepi._results import DataFrame
from fastepi._text import brief
from fastepi.errors import InputError, LimitError
from fastepi.formats.columns import AnyTable, split_by_looks
from fastepi.formats.frames import TableInMemory, frame_columns
from fastepi.formats.tables import TableFile
from fastepi.model.checks import as_axis, whole_number
from fastepi.model.model import Model
from fastepi.sweep.distributions import distribution_of
from fastepi.sweep.points import Grid, Points, Rows, Sample
from fastepi.sweep.ranges import ranges_of
from fastepi.sweep.sequences import MOST_SOBOL_POINTS


class Design:
    """The parameter sets of a sweep. Grids and samples are generated only as they are needed.

    Make one with `grid`, `table`, `random`, `latin_hypercube`, `sobol` or `saltelli`. A name is a
    parameter of the model, or a state, whose initial value then varies. In the last four, a range
    is ``(low, high)``, ``(low, high, "log")`` or any SciPy distribution of one variable, and
    `ranges` takes them from a model.

    Examples
    --------
    >>> import fastepi as fe
    >>> design = fe.Design.latin_hypercube({"m": (0.1, 1.5), "mu": (1e-3, 1, "log")}, 1000)
    >>> len(design), design.names
    (1000, ('m', 'mu'))
    """

    _points: Points

    def __init__(self) -> None:
        raise InputError(
            "Make one with Design.grid, .table, .random, .latin_hypercube, .sobol or .saltelli."
        )

    @classmethod
    def grid(cls, axes: Mapping[str, Any]) -> Design:
        """Every combination of the values in ``axes``; each name becomes a dimension."""
        return design_of(Grid({name: _column(name, x) for name, x in _named(axes).items()}))

    @classmethod
    def table(cls, table: Any) -> Design:
        """One run for each row of a CSV file, a DataFrame or a dict of equally long columns.

        A column that names a parameter or state of the swept model is read as numbers. Any other
        labels the rows, and is carried into the result as text. Until there is a model, `names`
        and `to_pandas` take each column of numbers for values, unless its title is a usual one
        for labels, such as ``id`` or ``week``, or its cells are codes or dates.
        """
        return design_of(_rows(table))

    @classmethod
    def random(cls, ranges: Mapping[str, Any], n: int, *, seed: int = 0) -> Design:
        """``n`` independent draws."""
        return _sample("random", ranges, n, seed)

    @classmethod
    def latin_hypercube(cls, ranges: Mapping[str, Any], n: int, *, seed: int = 0) -> Design:
        """``n`` points, one in each of ``n`` equally likely strata of every parameter."""
        return _sample("latin-hypercube", ranges, n, seed)

    @classmethod
    def sobol(cls, ranges: Mapping[str, Any], n: int, *, seed: int = 0) -> Design:
        """``n`` points of a scrambled Sobol sequence, most even when ``n`` is a power of two."""
        return _sample("sobol", ranges, n, seed)

    @classmethod
    def saltelli(cls, ranges: Mapping[str, Any], n: int, *, seed: int = 0) -> Design:
        """The ``n * (len(ranges) + 2)`` points that `sobol_indices` needs."""
        return _sample("saltelli", ranges, n, seed)

    @staticmethod
    def ranges(
        model: Model, spread: float | None = None, *, names: Sequence[str] | None = None
    ) -> dict[str, tuple[float, float]]:
        """Ranges to sample, by parameter: those in `Model.about`, or each value plus or minus.

        One warning names the parameters that are left out, because they have no range, are zero
        or follow a schedule, and the shares that are cut short at 1.

        Parameters
        ----------
        model : Model
        spread : float, optional
            Such as 0.2, for every parameter at ±20%.
        names : list of str, optional
            Only these parameters.

        Examples
        --------
        >>> import fastepi as fe
        >>> model = fe.Model.from_equations({"y": "a - b*y"}, {"a": 10, "b": 2})
        >>> fe.Design.ranges(model, 0.25)
        {'a': (7.5, 12.5), 'b': (1.5, 2.5)}
        """
        ranges, notes = ranges_of(model, spread, names)
        if notes:
            warnings.warn(" ".join(notes), stacklevel=2)
        return ranges

    @property
    def names(self) -> tuple[str, ...]:
        """What varies."""
        return self._points.names

    def to_pandas(self) -> DataFrame:
        """All the points, one to a row, in the order in which they are run."""
        import pandas as pd

        count = math.prod(self._points.shape)
        nbytes = 8 * count * (len(self.names) + 4)
        require_memory(nbytes, f"A table of {count:,} points", "Sweep it into a store instead.")
        notes = self._points.notes if isinstance(self._points, Rows) else {}
        return pd.DataFrame(notes | self._points.at(np.arange(count)), copy=False)

    def __len__(self) -> int:
        return math.prod(self._points.shape)

    def __repr__(self) -> str:
        points = self._points
        seed = f", seed {points.seed}" if isinstance(points, Sample) else ""
        size = " x ".join(f"{length:,}" for length in points.shape)
        return f"<Design: {points.kind}, {size} points in {', '.join(self.names)}{seed}>"


def design_of(points: Points) -> Design:
    """The public face of ``points``."""
    design = object.__new__(Design)
    design._points = points
    return design


def points_of(design: Any) -> Points:
    """The points of a `Design`, a dict (a grid), or a DataFrame or path (a table)."""
    if isinstance(design, Design):
        return design._points
    if isinstance(design, Mapping):
        return Design.grid(design)._points
    if isinstance(design, str | os.PathLike) or hasattr(design, "columns"):
        return _rows(design)
    raise InputError(
        "A design is a dict of arrays (a grid), a DataFrame or file (a table) or a fastepi.Design, "
        f"not {brief(design)}."
    )


def _named(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"A design needs a dict with at least one name, not {brief(given)}.")
    for name in given:
        if not isinstance(name, str):
            raise InputError(f"The names in a design must be text, not {brief(name)}.")
    return given


def _column(name: str, values: Any) -> np.ndarray:
    return as_axis(
        _no_distribution(name, values), f"{name!r} in the design", "Give a fixed value in params."
    )


def _no_distribution(name: str, values: Any) -> Any:
    if hasattr(values, "ppf") or hasattr(values, "icdf"):
        raise InputError(
            f"{name!r} has a distribution, not values. Sample it with Design.random, "
            "Design.latin_hypercube or Design.sobol."
        )
    return values


def _rows(given: Any) -> Rows:
    table: AnyTable
    if isinstance(given, str | os.PathLike):
        table = TableFile(given)
    else:
        columns = _named(frame_columns(given) if hasattr(given, "columns") else given)
        table = TableInMemory({name: _no_distribution(name, x) for name, x in columns.items()})
    return Rows(*split_by_looks(table), table)


def _sample(kind: str, ranges: Any, n: Any, seed: Any) -> Design:
    distributions = {name: distribution_of(name, given) for name, given in _named(ranges).items()}
    n, seed = whole_number(n, "n", 1), whole_number(seed, "seed", 0)
    if kind in ("sobol", "saltelli") and n > MOST_SOBOL_POINTS:
        raise LimitError(f"A Sobol sequence has {MOST_SOBOL_POINTS:,} points, not {n:,}.")
    return design_of(Sample(kind, distributions, n, seed))
