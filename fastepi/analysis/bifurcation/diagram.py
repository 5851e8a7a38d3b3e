"""What `bifurcation` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._entries import split_entry, total_title
from fastepi._results import DataFrame, as_dict, as_table
from fastepi._text import QUOTED_DIGITS, brief, state_text
from fastepi.analysis.bifurcation.results import (
    BifurcationPoint,
    Branch,
    CycleBranch,
    coefficients_text,
)
from fastepi.analysis.core.tolerances import NEGLIGIBLE
from fastepi.errors import AnalysisError, InputError
from fastepi.model.names import find, resolve_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """A bifurcation diagram.

    Attributes
    ----------
    parameter : str
        The parameter that was varied, over ``span``.
    states : tuple of str
        The names of the states.
    branches : list of Branch
        Every curve of equilibria that was found.
    points : list of BifurcationPoint
        By rising parameter value.
    completeness : str
        How the branches were looked for, and what could have been missed.
    cycles : list of CycleBranch
        Empty unless they were asked for.
    """

    parameter: str
    span: tuple[float, float]
    states: tuple[str, ...]
    branches: list[Branch]
    points: list[BifurcationPoint]
    completeness: str
    cycles: list[CycleBranch] = field(default_factory=list)
    _shown: str = field(kw_only=True)

    @property
    def critical_r0(self) -> float | None:
        """The R0 of the fold below which no endemic equilibrium is left, if that is under 1."""
        if not self._r0_varies:
            return None
        endemic = [b.r0 for b in self.branches if b.disease_free is False and b.r0 is not None]
        least = np.fmin.reduce(np.concatenate([[1.0], *endemic]))
        folds = [point.r0 for point in self.points if point.kind == "fold" and point.r0 is not None]
        return next((r0 for r0 in folds if r0 < 1 and r0 <= least * (1 + NEGLIGIBLE)), None)

    @property
    def _r0_numbers(self) -> list[float]:
        return [x for b in self.branches if b.r0 is not None for x in b.r0[np.isfinite(b.r0)]]

    @property
    def _r0_varies(self) -> bool:
        numbers = self._r0_numbers
        return bool(numbers and np.ptp(numbers) > NEGLIGIBLE * max(numbers))

    def __repr__(self) -> str:
        lines = [f"Equilibria for {self.parameter} from {self.span[0]:g} to {self.span[1]:g}"]
        lines += [f"  {branch!r}" for branch in (*self.branches, *self.cycles)]
        lines.append("Bifurcations" if self.points else "No bifurcation was found in this range.")
        for p in self.points:
            r0 = "" if p.r0 is None else f", R0 = {p.r0:.7g}"
            state = state_text(self.states, p.state, None, QUOTED_DIGITS, p.growth)
            lines.append(f"  {p!r}: {state}{r0}")
            lines += [f"    {text}" for text in [coefficients_text(p, self.states)] if text]
        if self.critical_r0 is not None:
            lines.append(
                f"Endemic equilibria exist down to the critical R0 = {self.critical_r0:.7g}."
            )
        return "\n".join([*lines, self.completeness])

    def to_dict(self) -> dict[str, Any]:
        """The diagram in plain JSON types."""
        critical = {} if self.critical_r0 is None else {"critical_r0": self.critical_r0}
        return as_dict(self, without="cycles" * (not self.cycles), **critical)

    def to_pandas(self) -> DataFrame:
        """A row for each point of each branch: branch number, parameter, states and stability.

        With cycles, further columns hold the period and each state's least value; the state's own
        column then holds its largest.
        """
        rows = [
            [number, value, *state, stable, np.nan, *state]
            for number, branch in enumerate(self.branches)
            for value, state, stable in zip(branch.values, branch.state, branch.stable, strict=True)
        ]
        rows += [
            [number, b.values[i], *b.maximum[i], b.stable[i], b.period[i], *b.minimum[i]]
            for number, b in enumerate(self.cycles, len(self.branches))
            for i in range(len(b.values))
        ]
        names = ["branch", self.parameter, *self.states, "stable"]
        names += ["period", *(f"least {name}" for name in self.states)] * bool(self.cycles)
        return as_table((name, [row[i] for row in rows]) for i, name in enumerate(names))

    def plot(
        self, ax: Axes | None = None, *, state: str | None = None, against: str | None = None
    ) -> Axes:
        """Draw one state: stable branches solid, unstable ones dashed, cycles by their range.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        state : str, optional
            Of a counter it draws the rate of growth, and of an indexed state the total.
        against : str, optional
            ``"R0"`` in place of the parameter.
        """
        from fastepi.plot.bifurcation import Mark, Stretch, plot_bifurcation

        name, columns = resolve_columns(state or split_entry(self._shown)[0], self.states)
        entries, by_r0 = {self.states[i]: i for i in columns}, self._is_r0(against)
        is_counter = any(entries.keys() & branch.growth for branch in self.branches)

        def y(part: Branch | BifurcationPoint) -> Any:
            return sum(part.growth.get(entry, part.state[..., i]) for entry, i in entries.items())

        def x(part: Branch | CycleBranch) -> np.ndarray:
            return part.r0 if by_r0 and part.r0 is not None else part.values

        lines = [
            Stretch(x(b)[run], y(b)[run], stable)
            for b in self.branches
            for run, stable in b._runs()
        ]
        cycles = [] if is_counter else self.cycles
        lines += [
            Stretch(x(b)[run], extreme[run], stable, is_cycle=True)
            for b in cycles
            for run, stable in b._runs()
            for extreme in b._ranges[name]
        ]
        marks = []
        for p in self.points:
            own = [y(p)]
            if p._is_cycle:
                own = [end for b in cycles for end in b._ranges[name][:, b._is_at(p)].flat]
            place = p.r0 if by_r0 else p.value
            marks += [Mark(p.kind, place, up, p.criticality) for up in own if place is not None]
        reach = np.concatenate([line.x for line in lines]) if by_r0 else np.array(self.span)
        span = np.nanmin(reach), np.nanmax(reach)
        names = "R0" if by_r0 else self.parameter, total_title(name, self.states) + "'" * is_counter
        return plot_bifurcation(lines, marks, names, span, self.critical_r0 if by_r0 else None, ax)

    def _is_r0(self, against: str | None) -> bool:
        if against is None or find(against, [self.parameter]):
            return False
        if str(against).upper() not in ("R0", "R_0", "R₀"):
            raise InputError(f'Draw against "R0" or {self.parameter!r}, not {brief(against)}.')
        if not self._r0_numbers:
            raise AnalysisError("This model has no R0 to draw against; r0 says why.")
        if not self._r0_varies:
            raise AnalysisError(f"R0 does not change with {self.parameter}, so it makes no axis.")
        return True
