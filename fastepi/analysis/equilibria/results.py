"""What `equilibria` returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fastepi._entries import totals
from fastepi._results import DataFrame, as_dict, as_table
from fastepi._text import QUOTED_DIGITS, eigenvalues_text, listed, state_text, with_infection
from fastepi.analysis.equilibria import routh
from fastepi.analysis.equilibria.elasticities import Elasticities
from fastepi.model.names import picked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Round-off can split a double real root into a complex pair, by less than this share of it.
_SPLIT_ROOT = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """An equilibrium, or one point that stands for a continuum of them.

    ``equilibrium["I"]`` is one coordinate, or an array of them if ``I`` has an index.

    Attributes
    ----------
    states : tuple of str
        The names of the coordinates.
    state : ndarray
        The coordinates.
    eigenvalues : ndarray
        By falling real part. Each conservation law or equality of the region removes one.
    stable : bool
        Whether every eigenvalue has a negative real part.
    hyperbolic : bool
        Whether no real part is zero to within round-off. If not, eigenvalues cannot show stability.
    unstable_directions : int
        How many real parts are positive.
    disease_free : bool or None
        Whether every infected state is zero; None if the model declares none.
    dimension : int
        0 for an isolated point, or the dimension of the continuum.
    extent : ndarray
        The least and the greatest coordinates that the search met on it, ``(2, states)``.
    growth : dict
        The rate at which each counter, such as total cases, grows there. A counter's coordinate
        is its start, and it has no eigenvalue.
    sliding : bool
        Whether it lies on a threshold across which the equations jump. If orbits reach or leave
        that in finite time, the direction across it has no eigenvalue, but counts for stability.
    """

    states: tuple[str, ...]
    state: np.ndarray
    eigenvalues: np.ndarray
    stable: bool
    hyperbolic: bool
    unstable_directions: int
    disease_free: bool | None
    dimension: int
    extent: np.ndarray
    growth: dict[str, float] = field(default_factory=dict)
    sliding: bool = False
    _across: int = 0  # directions with no eigenvalue
    _elasticities: Callable[[], Elasticities] = dict

    @property
    def kind(self) -> str:
        """One of "stable node", "stable focus", "saddle", "unstable node", "unstable focus",
        "non-hyperbolic", "non-smooth" (no finite Jacobian) and "continuum".
        """
        if self.dimension:
            return "continuum"
        if not self.hyperbolic:
            return "non-smooth" if np.isnan(self.eigenvalues).any() else "non-hyperbolic"
        if 0 < self.unstable_directions < len(self.eigenvalues) + self._across:
            return "saddle"
        spirals = (
            np.abs(self.eigenvalues.imag) > _SPLIT_ROOT * np.abs(self.eigenvalues.real)
        ).any()
        return ("stable " if self.stable else "unstable ") + ("focus" if spirals else "node")

    @cached_property
    def characteristic_polynomial(self) -> np.ndarray:
        """The coefficients ``1, a1, ..., an``, highest power first."""
        return routh.characteristic_polynomial(self.eigenvalues)

    @cached_property
    def routh_hurwitz(self) -> routh.RouthHurwitz:
        """The Hurwitz ``determinants``, and whether the conditions are ``satisfied``."""
        return routh.routh_hurwitz(self.eigenvalues, self.hyperbolic)

    @cached_property
    def elasticities(self) -> Elasticities:
        """``elasticities["I"]["beta"]`` is ``(beta / I) dI/dbeta``; NaN where there is none.

        The bare name of an indexed state gives those of its total.
        """
        return self._elasticities()

    def __getitem__(self, name: str) -> Any:
        value = picked(name, self.states, self.state)
        return value if value.ndim else float(value)

    def _title(self) -> str:
        if self.dimension:
            return with_infection(f"continuum of dimension {self.dimension}", self.disease_free)
        growing = not self.hyperbolic and self.unstable_directions > 0
        return (
            with_infection(
                f"{'sliding ' * self.sliding}equilibrium, {self.kind}", self.disease_free
            )
            + " and unstable" * growing
        )

    def __repr__(self) -> str:
        lines = [
            self._title(),
            ("through " * bool(self.dimension))
            + state_text(self.states, self.state, digits=QUOTED_DIGITS, growth=self.growth),
        ]
        if self.dimension:
            names, extent = totals(self.states, self.extent)
            varying = [
                f"{name} from {a:.4g} to {b:.4g}"
                if name in self.states
                else f"total {name} within {a:.4g} to {b:.4g}"
                for name, a, b in zip(names, *extent, strict=True)
                if a < b
            ]
            lines += [f"met with {listed(varying)}"] * bool(varying)
        if self.kind != "non-smooth" and len(self.eigenvalues):
            where = " along the threshold" if self._across else " there" * bool(self.dimension)
            lines.append(f"eigenvalues{where}: {eigenvalues_text(self.eigenvalues)}")
        plain = self.kind not in ("non-smooth", "continuum") and not self.sliding
        if plain and len(self.eigenvalues) <= 8:
            polynomial = routh.polynomial_text(self.characteristic_polynomial)
            lines += [f"characteristic polynomial: {polynomial}", repr(self.routh_hurwitz)]
        return "\n  ".join(lines)

    def to_dict(self) -> dict[str, Any]:
        """The equilibrium in plain JSON types."""
        names = (
            "kind stable hyperbolic unstable_directions disease_free dimension eigenvalues "
            "characteristic_polynomial routh_hurwitz"
        )
        described: dict[str, Any] = {"state": dict(zip(self.states, self.state, strict=True))}
        if self.dimension:
            described["extent"] = dict(zip(self.states, self.extent.T, strict=True))
        names += " growth" * bool(self.growth) + " sliding" * self.sliding
        return as_dict(self, " ".join([*described, names]), **described)


class Equilibria(list[Equilibrium]):
    """A list of `Equilibrium`, from the least infected to the most.

    Attributes
    ----------
    complete : bool
        True only if the number of roots found reaches a bound on how many there can be.
    completeness : str
        What was searched, and the evidence that nothing was missed.
    """

    def __init__(self, found: Iterable[Equilibrium], complete: bool, completeness: str) -> None:
        super().__init__(found)
        self.complete, self.completeness = complete, completeness

    def __repr__(self) -> str:
        entries = [f"{number}. {item!r}" for number, item in enumerate(self, 1)]
        return "\n\n".join([*(entries or ["No equilibrium was found."]), self.completeness])

    def to_dict(self) -> dict[str, Any]:
        """The equilibria and the account of the search, in plain JSON types."""
        found = [item.to_dict() for item in self]
        return {"equilibria": found, "complete": self.complete, "completeness": self.completeness}

    def to_pandas(self) -> DataFrame:
        """A row for each equilibrium: its coordinates, ``kind`` and ``stable``."""
        states = (
            zip(self[0].states, np.transpose([e.state for e in self]), strict=True) if self else ()
        )
        return as_table(
            states, {"kind": [e.kind for e in self], "stable": [e.stable for e in self]}
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw every equilibrium's eigenvalues in the complex plane."""
        from fastepi.plot.equilibria import plot_eigenvalues

        return plot_eigenvalues([(e._title(), e.eigenvalues) for e in self], ax)
