"""What a method is given for one step, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from fastepi.engine.codegen.flow import Var
from fastepi.engine.codegen.values import Mask, Real
from fastepi.engine.codegen.workspace import Array, Block, Workspace


class Field(Protocol):
    """The equations, as a method evaluates them."""

    forced: bool
    can_be_nan: bool
    jacobian_pattern: list[tuple[int, int]]

    def rhs(self, t: Real, y: Array) -> Array:
        """The right-hand side."""

    def linearise(self, t: Real, y: Array, matrix: Array) -> Array:
        """Write the Jacobian's entries to ``matrix`` by `entry`, and return ``df/dt``."""


def entry(row: Any, column: Any, states: int) -> Any:
    """Where an entry of a matrix is kept. The odd row length avoids cache conflicts."""
    return row * (states | 1) + column


@dataclass(frozen=True)
class Step:
    """A trial step from ``(t, y)``, where the slope is ``f``, to ``t_new = t + h``.

    ``moving`` is 0 in lanes that rest exactly at an equilibrium and 1 elsewhere. ``weigh`` gives,
    for the new state, the reciprocal of the error that each state may have. ``faint``
    yields states, and the lanes where they are so small that their growth could go unseen.
    """

    space: Workspace
    states: int
    field: Field
    t: Real
    h: Real
    t_new: Real
    y: Array
    f: Array
    moving: Real | None
    weigh: Callable[[Array], Array]
    faint: Callable[[], Iterator[tuple[Any, Mask]]]

    def each(self) -> Iterator[Any]:
        """Loop over the states."""
        return self.space.each(range(self.states))

    def map(self, component: Callable[[Any], Real]) -> Array:
        """The vector whose entry ``i`` is ``component(i)``."""
        result = self.space.array(self.states)
        for i in self.each():
            result[i] = component(i)
        return result

    def total(self, component: Callable[[Any], Real]) -> Real:
        """The sum of ``component(i)`` over the states."""
        result = Var(self.space.real(-0.0))
        for i in self.each():
            result.set(result.get() + component(i))
        return result.get()

    def squared_norm(self, component: Callable[[Any], Real], weights: Array) -> Real:
        """The weighted sum of squares."""

        def square(i: Any) -> Real:
            scaled = component(i) * weights[i]
            return scaled * scaled

        return self.total(square)

    def time(self, fraction: float) -> Real:
        """The time part-way through the step; never past its end."""
        return self.t_new if fraction == 1 else self.t + self.h * fraction

    def unless_nan(self, error: Real, slope: Array) -> Real:
        """``error``, or NaN where the slope at the new state is, so that the step is retried."""
        return error + self.total(slope.__getitem__) * 0.0 if self.field.can_be_nan else error


def combination(
    weights: Sequence[float], vectors: Sequence[Array], scale: Real | None = None
) -> Callable[..., Real]:
    """A function of ``(i, start=None)``: ``start + scale * sum(weight * vector[i])``."""
    terms = [
        (weight if scale is None else scale * weight, vector)
        for weight, vector in zip(weights, vectors, strict=False)
        if weight != 0
    ]

    def component(i: Any, start: Real | None = None) -> Real:
        for weight, vector in terms:
            start = vector[i] * weight if start is None else start + vector[i] * weight
        assert start is not None
        return start

    return component


def store_nested(
    target: Block, step: Step, i: Any, nested: Sequence[Real], falling: Sequence[bool]
) -> None:
    """Store ``y + θ(n0 + w0 (n1 + w1 (...)))`` by powers of θ; ``w`` is 1 - θ if falling, or θ."""
    powers = [nested[-1]]
    for term, falls in zip(nested[-2::-1], falling[::-1], strict=True):
        if falls:
            middle = [high - low for low, high in zip(powers, powers[1:], strict=False)]
            powers = [term + powers[0], *middle, -powers[-1]]
        else:
            powers = [term, *powers]
    for power, coefficient in enumerate([step.y[i], *powers]):
        target[i + power * step.states] = coefficient


@dataclass(frozen=True)
class Attempt:
    """The outcome of a trial step.

    ``error`` is the mean square of the weighted error, so the step is good up to 1.
    ``interpolate`` stages the step's polynomial into a block, as ``[power * states + state]``.
    ``looks_stiff`` stages a test of whether stability, not accuracy, limits the step.
    """

    y: Array
    f: Array
    weights: Array
    error: Real
    interpolate: Callable[[Block], None]
    looks_stiff: Callable[[], Mask] | None = None
