"""Which states of a model behave like compartments, when it does not say so itself."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fastepi.algebra.evaluate import Evaluator
from fastepi.algebra.graph import Expr, const, dependents, walk

_PROBES = 8


def infer_roles(
    states: tuple[str, ...], rhs: tuple[Expr, ...], values: Mapping[str, ArrayLike]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The states that cannot be negative, and those that need relative accuracy.

    The first are under a root or fractional power. The second form sets that, like
    the infected classes of a model, feed one another and stay at zero once they are all there.
    """
    first = {
        name: value if isinstance(value, float) else float(np.ravel(value)[0])
        for name, value in values.items()
        if isinstance(value, float) or np.size(value)
    }
    fractional = frozenset(name for name, value in first.items() if value % 1)
    signs = tuple((name, -1.0 if value < 0 else 1.0) for name, value in first.items())
    if len(first) < len(values):
        return (), ()
    return _infer(states, rhs, signs, fractional)


@lru_cache(maxsize=128)
def _infer(
    states: tuple[str, ...],
    rhs: tuple[Expr, ...],
    signs: tuple[tuple[str, float], ...],
    fractional: frozenset[str],
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    # Generic values show the structure, which a rate that happens to be zero would hide.
    rng = np.random.default_rng(0)
    point = rng.uniform(0.1, 0.9, (len(states), _PROBES)) / len(states)
    values: dict[str, ArrayLike] = {
        name: sign * (rng.uniform(0.1, 0.9) if name in fractional else 1.0) for name, sign in signs
    }
    values["t"] = np.geomspace(0.1, 1000, _PROBES)

    def probe(evaluator: Evaluator, factors: np.ndarray) -> np.ndarray:
        """Values (rows, probes, expressions) with the states scaled by each row of factors."""
        scaled = factors.T[:, :, None] * point[:, None, :]
        return evaluator(values | dict(zip(states, scaled, strict=True)), scaled.shape[1:])

    field = Evaluator(rhs)
    nonnegative: set[int] = set()
    if bases := _fractional_bases(states, rhs, values):
        evaluator, one = Evaluator(bases), np.eye(len(states))
        vanishes = (probe(evaluator, 1 - one) == 0).all(axis=1)
        forbids = vanishes & (probe(evaluator, 1 - 2 * one) < 0).all(axis=1)
        forbidden = forbids[:, forbids.sum(axis=0) == 1].any(axis=1)
        # A root that a condition guards forbids nothing.
        forbidden &= np.isnan(probe(field, 1 - 2 * one)).any(axis=(1, 2))
        nonnegative.update(np.flatnonzero(forbidden))
    values.update({name: sign * rng.uniform(0.1, 0.9) for name, sign in signs})
    relative = _self_sustaining(len(states), lambda zeroed: probe(field, 1.0 - zeroed))
    return tuple(sorted(map(int, nonnegative))), relative


def _fractional_bases(
    states: tuple[str, ...], rhs: tuple[Expr, ...], values: Mapping[str, ArrayLike]
) -> list[Expr]:
    varying = dependents(rhs, (*states, "t"))
    powers = [
        (node.args[0], const(0.5) if node.op == "sqrt" else node.args[1])
        for node in walk(rhs)
        if node.op in ("sqrt", "pow") and node.args[0] in varying
    ]
    powers = [(base, exponent) for base, exponent in powers if exponent not in varying]
    exponents = Evaluator([exponent for _, exponent in powers])(values)
    return [base for (base, _), exponent in zip(powers, exponents, strict=True) if exponent % 1]


def _self_sustaining(n: int, rates: Callable[[np.ndarray], np.ndarray]) -> tuple[int, ...]:
    """The states in sets that stay at zero; ``rates`` takes rows of states to set to zero."""
    single = np.eye(n, dtype=bool)
    at_own_zero = rates(single)[np.arange(n), :, np.arange(n)]
    found = (at_own_zero == 0).all(axis=1)
    pool = ~found & (at_own_zero >= 0).all(axis=1)  # the others can cross zero
    # Drop what something outside feeds. NaN, as from S*I/N with all at zero, feeds nothing.
    while (fed := pool & (np.abs(rates(pool[None])[0]) > 0).any(axis=0)).any():
        pool &= ~fed
    return tuple(map(int, np.flatnonzero(found | pool)))
