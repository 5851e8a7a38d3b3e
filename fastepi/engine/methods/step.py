"""What a method is, what it is given for one step, and what it gives back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

from fastepi.engine.codegen.flow import Var
from fastepi.engine.codegen.values import Mask, Real, smaller, where
from fastepi.engine.codegen.workspace import Array, Block, Workspace


class Method(Protocol):
    """All that the engine knows of a method. Its ``repr`` names its kernels in the disk cache.

    One that calls `RightHandSide.series` also sets ``needs_series``.
    """

    @property
    def error_exponent(self) -> int:
        """The power of the step size that the error estimate follows."""

    @property
    def degree(self) -> int:
        """The degree of the interpolant."""

    @property
    def evaluations(self) -> int:
        """Evaluations of the right-hand side in one step."""

    @property
    def needs_jacobian(self) -> bool:
        """Whether `attempt` calls `RightHandSide.linearise`."""

    @property
    def suits_stiff(self) -> bool:
        """Whether it is meant for stiff systems, whose sums must be computed as written."""

    def attempt(self, step: Step) -> Attempt:
        """Stage one trial step."""


def differentiates(method: Method) -> bool:
    """Whether a method reads derivatives of the rates, as well as their values."""
    return method.needs_jacobian or getattr(method, "needs_series", False)


class RightHandSide(Protocol):
    """The equations, as a method evaluates them."""

    forced: bool
    keeps_time: bool  # forced, or with a state that changes at a fixed rate
    can_be_nan: bool
    is_smooth: bool  # no root, and no kink or jump that steps may pass
    inputs: list[int]  # the states that the equations read
    jacobian_pattern: list[tuple[int, int]]
    linearised: int  # the Jacobian's columns; see `sparse_lu`
    tangents: int

    def precompute_forcing(self, times: Iterable[Real]) -> None:
        """Do ahead what `rhs` will need at these times."""

    def rhs(self, t: Real, y: Array) -> Array:
        """The right-hand side."""

    def linearise(self, t: Real, y: Array, matrix: Array) -> Array:
        """Write the Jacobian's entries to ``matrix`` by `entry`, and return ``df/dt``."""

    def series(self, step: Step, order: int) -> Polynomial:
        """The solution's Taylor series in the share of ``step``, up to the power ``order``."""

    def pulse_rate(self, step: Step) -> Real | None:
        """The reciprocal of the longest step that can miss no pulse, if there can be one."""


@dataclass(frozen=True)
class Polynomial:
    """A polynomial for each state. The terms of one power lie together, ``stride`` slots apart."""

    block: Block
    degree: int
    stride: int

    def row(self, power: Any) -> Block:
        """The states' terms of one power."""
        return self.block.part(power * self.stride)

    def terms(self, i: Any) -> list[Real]:
        """The terms of state ``i``, lowest power first."""
        column = self.block.part(i)
        return [column[power * self.stride] for power in range(self.degree + 1)]


def entry(row: Any, column: Any, states: int) -> Any:
    """Where an entry of a matrix is kept. The odd row length avoids cache conflicts."""
    return row * (states | 1) + column


@dataclass(frozen=True)
class Step:
    """A trial step from ``(t, y)``, where the slope is ``f``, to ``t_new = t + h``.

    ``moving`` is 0 in lanes that rest exactly at an equilibrium and 1 elsewhere. ``weigh`` gives,
    for the new state, the reciprocal of the error that each state may have. ``nearly_extinct``
    yields states, and the lanes where they are so small that their growth could go unseen.
    ``next_phase`` marks a good place to cut the step; see `codegen.phases`.
    """

    space: Workspace
    states: int
    measured: int  # the states that count in the mean of the error
    equations: RightHandSide
    t: Real
    h: Real
    t_new: Real
    y: Array
    f: Array
    moving: Real | None
    weigh: Callable[[Array], Array]
    nearly_extinct: Callable[[], Iterator[tuple[Any, Mask]]]
    running: Callable[[], Mask]  # the lanes in use; the others may hold anything
    next_phase: Callable[[], None]

    def each(self, inputs_only: bool = False) -> Iterator[Any]:
        """Loop over the states, or over those that the equations read."""
        return self.space.each(self.equations.inputs if inputs_only else range(self.states))

    def map(self, component: Callable[[Any], Real], inputs_only: bool = False) -> Array:
        """The vector whose entry ``i`` is ``component(i)``."""
        result = self.space.array(self.states)
        for i in self.each(inputs_only):
            result[i] = component(i)
        return result

    def advanced(self, base: Array, change: Combination, inputs_only: bool = False) -> Array:
        """``base + change``."""
        return self.map(lambda i: base[i] + change[i], inputs_only)

    def shifted(self, base: Array, weights: Sequence[float], vectors: Sequence[Array]) -> Array:
        """``base + sum(weight * vector)``."""
        terms = list(zip(weights, vectors, strict=True))
        return self.map(lambda i: sum((vector[i] * weight for weight, vector in terms), base[i]))

    def squared_norms(
        self, weights: Array, *vectors: Callable[[Any], Real], inputs_only: bool = False
    ) -> list[Real]:
        """The weighted sum of squares of each vector, in one pass."""
        sums = [Var(self.space.real(-0.0)) for _ in vectors]
        for i in self.each(inputs_only):
            for total, component in zip(sums, vectors, strict=True):
                scaled = component(i) * weights[i]
                total.set(total.get() + scaled * scaled)
        return [total.get() for total in sums]

    def time(self, fraction: float) -> Real:
        """The time part-way through the step; never past its end."""
        return self.t_new if fraction == 1 else self.t + self.h * fraction

    def time_at(self, theta: Real) -> Real:
        """The same for a share that is known only in the kernel; exact at both ends."""
        return where(theta < 1.0, smaller(self.t + self.h.times(theta), self.t_new), self.t_new)

    def stage_times(self, fractions: Sequence[float]) -> dict[float, Real]:
        """The `time` of each fraction, with the forcing there worked out."""
        times = {fraction: self.time(fraction) for fraction in fractions}
        self.equations.precompute_forcing(times.values())
        return times

    def unless_nan(self, error: Real, slope: Array) -> Real:
        """``error``, or NaN where the slope at the new state is, so that the step is retried."""
        if not self.equations.can_be_nan:
            return error
        result = Var(error)
        for i in self.each():
            result.set(result.get() + slope[i] * 0.0)
        return result.get()


class Combination:
    """``scale * sum(weight * vector)``, as a factor times a sum whose first weight is 1.

    That takes one fused operation for each term and state, with constant weights.
    """

    def __init__(self, weights: Sequence[float], vectors: Sequence[Array], scale: Real) -> None:
        terms = [pair for pair in zip(weights, vectors, strict=False) if pair[0] != 0]
        lead, self._first = terms[0]
        self._rest = [(weight / lead, vector) for weight, vector in terms[1:]]
        self._factor = scale * lead

    def __getitem__(self, i: Any) -> Real:
        total = sum((vector[i] * weight for weight, vector in self._rest), self._first[i])
        return total * self._factor


def store_nested(
    target: Block, step: Step, i: Any, nested: Sequence[Real], falling: Sequence[bool]
) -> None:
    """Store ``y + θ(n0 + w0 (n1 + w1 (...)))`` by powers of θ; ``w`` is 1 - θ if falling, or θ."""
    powers = [nested[-1]]
    for term, falls in zip(nested[-2::-1], falling[::-1], strict=True):
        if falls:
            middle = [high - low for low, high in pairwise(powers)]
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
    ``looks_stiff`` stages a test of whether stability, not accuracy, limits the step. Without
    it, a trajectory moves to a stiff method only when it runs out of steps. ``rough_inside`` says
    that the polynomial can be much less accurate than the step's end, so that a trajectory should
    not go on from a point of it. A method that finds its own step size, up to the one it was given,
    says which step it has ``taken``. All here is about that step except ``series``, which is the
    polynomial as it lies in memory already, in the share of the step that was given.
    """

    y: Array
    f: Array
    weights: Array
    error: Real
    interpolate: Callable[[Block], None]
    looks_stiff: Callable[[], Mask] | None = None
    rough_inside: bool = False
    taken: Step | None = None
    series: Polynomial | None = None
