"""R0 with its working: the matrices, the terms chosen, the formula and the elasticities."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._results import DataFrame, as_dict, as_table
from fastepi._text import QUOTED_DIGITS, state_text
from fastepi.algebra.batch import Values
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import ZERO, Expr, substitute, symbol, symbol_names
from fastepi.algebra.printing import to_text
from fastepi.algebra.sparse import Pattern
from fastepi.analysis.equilibria.elasticities import elasticities_text
from fastepi.analysis.reproduction.elasticities import elasticities
from fastepi.analysis.reproduction.formula import tidy
from fastepi.analysis.reproduction.generation import Generation, generation_of
from fastepi.analysis.reproduction.r0 import single_r0
from fastepi.analysis.reproduction.terms import add_up
from fastepi.model.abbreviation import Displayed, with_named_parts
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.spec import Spec
from fastepi.model.structure import Structure
from fastepi.model.typesetting import typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN, _LONGEST_LINE = 16, 200
_MOST_ROWS = 24  # of F and V as formulas; nobody reads more, and tidying each takes time


class NextGeneration:
    """R0 and how it was found.

    Attributes
    ----------
    r0 : float
        The basic reproduction number.
    infected : tuple of str
        The rows and columns of ``F`` and ``V``: the infected states, and any undeclared state
        that the infection returns from, such as a class that relapses.
    new_infections : dict
        The terms taken as new infections, by state, in the form that the option takes.
    F, V : ndarray
        New infections and net transitions, linearised at the disease-free state. Under periodic
        forcing they are means over the period, and R0 is not their spectral radius.
    disease_free : dict
        The disease-free state, by name; of a periodic orbit, the mean. A counter is at its start.
    growth : dict
        The rate at which each counter, such as total deaths, grows there.
    """

    def __init__(self, spec: Spec, generation: Generation, values: Values) -> None:
        self._generation, self._values = generation, values
        self.r0 = single_r0(generation, values)
        self.infected = generation.infected
        self._added = [name for name in self.infected if name not in spec.infected]
        self.new_infections = {
            name: to_text(add_up(terms)) for name, terms in generation.new.items() if terms
        }
        uninfected, pattern = (
            generation.system.subsystem.states,
            Pattern(generation.F, generation.V),
        )
        roots = pattern.entries(generation.F) + pattern.entries(generation.V)
        if generation.periodic:
            means = generation.periodic.means([*map(symbol, uninfected), *roots], values)
            state, entries = np.split(means, [len(uninfected)])
        else:
            state = generation.system.solve(values, 1)[0][0]
            entries = Evaluator(roots)(generation.scope(values, state))
        self._scope = generation.scope(values, state)
        self.F, self.V = pattern.dense(entries.reshape(2, -1)) + 0.0
        whole = Structure(spec, values)
        state = np.array([self._scope.get(s, 0.0) for s in whole.without_counters.spec.states])
        self.disease_free = dict(
            zip(spec.states, whole.counters.restored(state).tolist(), strict=True)
        )
        self._note = whole.counters.note
        self.growth = whole.counters.growth_at(state)
        if whole.counters and generation.periodic and generation.periodic.orbit:
            self.growth = generation.periodic.counter_growth(whole)

    @cached_property
    def _formula(self) -> Expr | None:
        system, radius = self._generation.system, self._generation.formula
        if radius is None or np.isinf(self.r0):
            return None
        candidates, names = [radius], system.subsystem.states
        recipe = system.recipe(self._values) if names else None
        if recipe and recipe.formula:
            state = substitute(recipe.formula, dict.fromkeys(system.unknown, 1.0))
            candidates[:0] = substitute([radius], dict(zip(names, state, strict=True)))
        return next(filter(None, (tidy(root, self._scope) for root in candidates)), None)

    @property
    def formula(self) -> str | None:
        """R0 as text; None if there is no short formula. A state means its disease-free value."""
        return to_text(self._formula) if self._formula else None

    @property
    def latex(self) -> str | None:
        """The formula as LaTeX."""
        return typeset(self._formula) if self._formula else None

    @cached_property
    def _matrices(self) -> list[list[list[Expr]]] | None:
        if len(self.infected) > _MOST_ROWS:
            return None
        both, scope = (self._generation.F, self._generation.V), {"t": 0.0, **self._scope}
        entries = dict.fromkeys(x for matrix in both for row in matrix for x in row.values())
        tidied = {ZERO: ZERO}
        for entry in entries:
            if (short := tidy(entry, scope)) is None:
                return None
            tidied[entry] = short
        columns = range(len(self.infected))
        return [[[tidied[row.get(j, ZERO)] for j in columns] for row in rows] for rows in both]

    def _matrix_text(self, which: int) -> list[list[str]] | None:
        return [[*map(to_text, row)] for row in self._matrices[which]] if self._matrices else None

    @property
    def F_formula(self) -> list[list[str]] | None:
        """The rows of ``F`` as text, like `formula`; None if it is too large to read."""
        return self._matrix_text(0)

    @property
    def V_formula(self) -> list[list[str]] | None:
        """The rows of ``V`` as text."""
        return self._matrix_text(1)

    @cached_property
    def elasticities(self) -> dict[str, float]:
        """``(p / R0) dR0/dp`` for each parameter; NaN where R0 has no derivative by it."""
        return elasticities(self._generation, self._values, self.r0)

    def __repr__(self) -> str:
        periodic, title = self._generation.periodic, "disease-free state"
        lines = [f"R0 = {self.r0:.7g}" + " (periodic next-generation operator)" * bool(periodic)]
        if self._formula and self._formula.op != "const":
            named = symbol_names([self._formula]) & self.disease_free.keys()
            lines.append(f"   = {self.formula}" + ", at the disease-free state" * bool(named))
        if periodic and periodic.orbit:
            title = f"disease-free orbit of period {periodic.period(self._values):.7g}, on average"
        names, state = [*self.disease_free], self.disease_free.values()
        lines.append(f"{title}: {state_text(names, state, None, QUOTED_DIGITS, self.growth)}")
        lines += [self._note] * bool(self._note)
        if self._added:
            lines.append(
                f"also counted as infected, since infection returns: {', '.join(self._added)}"
            )
        lines.append("new infections:")
        terms = [f"  into {name}: {text}" for name, text in self.new_infections.items()]
        lines += [
            t if len(t) <= _LONGEST_LINE else t[: _LONGEST_LINE - 3] + "..."
            for t in terms[:_MOST_SHOWN]
        ]
        lines += ["  ..."] * (len(terms) > _MOST_SHOWN)
        lines += self._matrix_lines()
        shown = elasticities_text(self.elasticities)
        return "\n".join(lines + [f"elasticities: {shown}"] * bool(shown))

    def _matrix_lines(self) -> list[str]:
        entries = [
            f"  {letter}[{into}, {of}] = {to_text(entry, longest=_LONGEST_LINE)}"
            for letter, matrix in zip("FV", self._matrices or (), strict=False)
            for into, row in zip(self.infected, matrix, strict=True)
            for of, entry in zip(self.infected, row, strict=True)
            if entry is not ZERO
        ]
        if not 0 < len(entries) <= 2 * _MOST_SHOWN:
            return []
        return ["F and V at the disease-free state, but for their zeros:", *entries]

    def to_dict(self) -> dict[str, Any]:
        """Everything above, in plain JSON types."""
        names = "r0 formula latex infected new_infections disease_free F V elasticities"
        names += " F_formula V_formula"
        return as_dict(self, names + " growth" * bool(self.growth))

    def to_pandas(self) -> DataFrame:
        """A row for each parameter, with its value and elasticity."""
        columns = {"value": [*self._values.values()], "elasticity": [*self.elasticities.values()]}
        return as_table(columns, index=list(self._values))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the elasticities as bars."""
        from fastepi.plot.reproduction import plot_elasticities

        return plot_elasticities(self.elasticities, ax)


def displayed(working: NextGeneration, taken: Collection[str]) -> Displayed:
    """R0, F and V as LaTeX for a page. Their long parts get names that are not ``taken``."""
    matrices = dict(zip("FV", working._matrices or (), strict=False))
    return with_named_parts(working._formula, matrices, taken)


def next_generation(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    new_infections: Mapping[str, Any] | None = None,
) -> NextGeneration:
    """R0 with its formula, its elasticities and the terms that were taken as new infections.

    Parameters
    ----------
    model : Model
        A model that names its infected states.
    params : mapping, optional
        Numbers that override the model's parameter values.
    new_infections : mapping, optional
        As for `r0`.

    Returns
    -------
    NextGeneration
        With ``r0``, ``formula``, ``latex``, ``elasticities``, ``F``, ``V``, ``F_formula``,
        ``V_formula``, ``infected``, ``new_infections`` and ``disease_free``.

    Examples
    --------
    >>> import fastepi as fe
    >>> working = fe.next_generation(fe.load("sivs"))
    >>> working.new_infections
    {'I': 'beta*S*I'}
    >>> working.elasticities["beta"]
    1.0
    """
    spec, values = bind_one(model, params)
    return NextGeneration(spec, generation_of(spec, values, new_infections), values)
