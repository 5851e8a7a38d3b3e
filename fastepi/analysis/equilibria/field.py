"""A model's right-hand side and its derivatives, evaluated at many points at once."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from fastepi.algebra.calculus import sparse_jacobian
from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, fold, select, symbol_names
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec

T = TypeVar("T")
Values: TypeAlias = Mapping[str, Any]


def per_spec(build: Callable[[Spec], T]) -> Callable[[Spec], T]:
    """Cache ``build(spec)`` for as long as the spec lives. The result must not hold the spec."""
    cache: WeakKeyDictionary[Spec, T] = WeakKeyDictionary()

    @wraps(build)
    def cached(spec: Spec) -> T:
        if spec not in cache:
            cache[spec] = build(spec)
        return cache[spec]

    return cached


def take(values: Values, rows: Any) -> dict[str, Any]:
    """The values of some rows of a batch; scalars stay scalars."""
    return {
        name: value[rows] if isinstance(value, np.ndarray) and value.ndim else value
        for name, value in values.items()
    }


def count_sets(values: Values) -> int:
    """How many parameter sets ``values`` holds."""
    return next((len(value) for value in values.values() if np.ndim(value)), 1)


def typical(spec: Spec, values: Values) -> dict[str, float]:
    """One parameter set that switches on every term that some set of the batch uses."""

    def pick(name: str, value: Any) -> float:
        if not np.ndim(value):
            return float(value)
        return spec.parameters.get(name) or float(value[np.abs(value).argmax()])

    return {name: pick(name, value) for name, value in values.items()}


def infected_mask(spec: Spec) -> np.ndarray:
    """Which states are infected."""
    return np.array([name in spec.infected for name in spec.states])


def term_sizes(roots: Sequence[Expr]) -> list[Expr]:
    """Each root with no cancellation between its terms: the scale of its round-off."""

    def visit(node: Expr, sizes: list[Expr]) -> Expr:
        match node.op:
            case "add" | "sub":
                return sizes[0] + sizes[1]
            case "neg":
                return sizes[0]
            case "mul":
                return sizes[0] * sizes[1]
            case "div":
                return sizes[0] / abs(node.args[1])
            case "select":
                return select(node.args[0], sizes[1], sizes[2])
        return abs(node)

    return fold(roots, visit)


class Functions:
    """Expressions of the states, with their Jacobian."""

    def __init__(self, roots: Sequence[Expr], states: Sequence[str]) -> None:
        self.roots, self.states = list(roots), tuple(states)

    @cached_property
    def derivatives(self) -> list[dict[int, Expr]]:
        """The partial derivatives that are not zero."""
        return sparse_jacobian(self.roots, self.states)

    @cached_property
    def _plain(self) -> Evaluator:
        return Evaluator(self.roots)

    @cached_property
    def _with_slopes(self) -> tuple[Evaluator, np.ndarray]:
        width = len(self.states)
        places = [i * width + j for i, row in enumerate(self.derivatives) for j in row]
        entries = [entry for row in self.derivatives for entry in row.values()]
        return Evaluator(self.roots + entries), np.array(places, int)

    def _scope(self, y: np.ndarray, values: Values) -> dict[str, Any]:
        return {"t": 0.0, **values, **{name: y[..., i] for i, name in enumerate(self.states)}}

    def __call__(self, y: np.ndarray, values: Values) -> np.ndarray:
        return self._plain(self._scope(y, values), y.shape[:-1])

    def linearised(self, y: np.ndarray, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """The values ``(..., k)`` and the Jacobian ``(..., k, states)``."""
        evaluator, places = self._with_slopes
        result = evaluator(self._scope(y, values), y.shape[:-1])
        shape, k = result.shape[:-1], len(self.roots)
        slopes = np.zeros((*shape, k * len(self.states)))
        slopes[..., places] = result[..., k:]
        return result[..., :k], slopes.reshape(*shape, k, len(self.states))


class Field:
    """The right-hand side of a model, for states of shape ``(..., states)``."""

    def __init__(self, rhs: Sequence[Expr], states: Sequence[str]) -> None:
        self.rates = Functions(rhs, states)
        self.sizes = Functions(term_sizes(rhs), states)

    def jacobian(self, y: np.ndarray, values: Values) -> np.ndarray:
        """The Jacobian, ``(..., states, states)``."""
        slopes = self.rates.linearised(y, values)[1]
        if not (finite := np.isfinite(slopes)).all():
            # On a face, I/(1 + sqrt(I)) gives 0 * inf; its slope is the limit from inside.
            limit = self.rates.linearised(np.where(y == 0, 1e-250, y), values)[1]
            slopes = np.where(finite | ~(np.abs(limit) < 1e20), slopes, limit)
        return slopes

    @cached_property
    def turnover(self) -> Functions:
        """The size of the terms of the Jacobian's diagonal: each state's own rate."""
        diagonal = [row[i] for i, row in enumerate(self.rates.derivatives) if i in row]
        return Functions(term_sizes(diagonal), self.rates.states)


@per_spec
def field_of(spec: Spec) -> Field:
    """The model's field."""
    return Field(spec.rhs, spec.states)


@per_spec
def uses_time(spec: Spec) -> bool:
    """Whether the equations mention ``t``."""
    return "t" in symbol_names(spec.rhs)


def without_idle_forcing(spec: Spec, values: Values) -> Spec:
    """The model with time removed, if it only occurs with an amplitude of zero."""
    if not uses_time(spec):
        return spec
    zeros = {name: 0.0 for name, value in values.items() if not np.any(value)}
    plain = spec.substituted(zeros) if zeros else spec
    return spec if uses_time(plain) else plain


def autonomous(spec: Spec, values: Values) -> Spec:
    """The model without ``t``, or an error if its dynamics change with time."""
    spec = without_idle_forcing(spec, values)
    if spec.jumps:
        raise AnalysisError(
            "This model's state jumps at given times, so it has no equilibria. Analyse it "
            "without the jumps, or use check_stability for its periodic attractors."
        )
    if uses_time(spec):
        raise AnalysisError(
            "This model depends on time, so it has no equilibria. Give constant values to its "
            "scheduled parameters or set the amplitude of its forcing to 0; check_stability "
            "finds the attractors of a periodically forced model."
        )
    return spec
