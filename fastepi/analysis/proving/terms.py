"""The terms of which a Lyapunov function is made, with their rates and their text."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from fastepi.algebra.field import Functions
from fastepi.algebra.graph import Expr, substitute, symbol, symbol_names
from fastepi.analysis.proving.points import Cloud
from fastepi.analysis.proving.transcript import plain_text
from fastepi.checker import starred

Product = tuple[int, ...]  # the states whose offsets from the equilibrium are multiplied


@dataclass(frozen=True)
class Terms:
    """Volterra's term in each state of ``logarithms`` and in each of ``totals``; ``products``; and
    ``quotients``, which are products over a total, as standard incidence calls for.
    """

    states: tuple[str, ...]
    logarithms: tuple[int, ...]
    totals: tuple[Expr, ...]
    products: tuple[Product, ...]
    quotients: tuple[tuple[Product, int], ...] = ()

    def __len__(self) -> int:
        return sum(map(len, (self.logarithms, self.totals, self.products, self.quotients)))

    def with_products(self, degree: int, members: Sequence[int]) -> "Terms":
        """These terms, and all products of that degree."""
        more = (*self.products, *combinations_with_replacement(members, degree))
        return Terms(self.states, self.logarithms, self.totals, more, self.quotients)

    def with_quotients(self) -> "Terms":
        """These terms, and each product of two members of a total, over that total."""
        members = [
            sorted(map(self.states.index, symbol_names([total]) & {*self.states}))
            for total in self.totals
        ]
        more = [
            (p, k) for k, own in enumerate(members) for p in combinations_with_replacement(own, 2)
        ]
        return Terms(self.states, self.logarithms, self.totals, self.products, tuple(more))

    def falls(self, cloud: Cloud, points: np.ndarray) -> np.ndarray:
        """Minus the rate of each term, ``(points, terms)``."""
        rates, offsets = cloud.rates(points).T, (points - cloud.centre).T
        known: dict[Product, tuple] = {(): (1.0, 0.0)}

        def value_and_rate(factors: Product) -> tuple:
            if factors not in known:
                (value, rate), k = value_and_rate(factors[:-1]), factors[-1]
                known[factors] = value * offsets[k], rate * offsets[k] + value * rates[k]
            return known[factors]

        columns = [offsets[k] / points[:, k] * rates[k] for k in self.logarithms]
        if self.totals:
            sizes, weights = Functions(self.totals, self.states).linearised(
                cloud.centre, cloud.values
            )
            gaps, growths = weights @ offsets, weights @ rates
            sizes = sizes[:, None] + gaps
            columns += [*(gaps / sizes * growths)]
        columns += [value_and_rate(factors)[1] for factors in self.products]
        for factors, k in self.quotients:
            value, rate = value_and_rate(factors)
            columns.append((rate - value * growths[k] / sizes[k]) / sizes[k])
        return -np.array(columns).T

    def text(self, weights: np.ndarray, absent: np.ndarray) -> str:
        """The function with those ``weights``. The ``absent`` states are zero at equilibrium."""
        stars = {
            x: 0 if no else symbol(starred(x)) for x, no in zip(self.states, absent, strict=True)
        }

        def offset(k: int, power: int) -> str:
            x = self.states[k]
            base = x if absent[k] else f"({x} - {starred(x)})"
            return f"{base}^{power}" if power > 1 else base

        def product(factors: Product) -> str:
            return "*".join(offset(*item) for item in Counter(factors).items())

        def volterra(form: Expr) -> str:
            x, star = map(_bracketed, (form, *substitute([form], stars)))
            return f"({x} - {star} - {star}*ln({x}/{star}))"

        forms = [*(symbol(self.states[k]) for k in self.logarithms), *self.totals]
        terms = [*map(volterra, forms), *map(product, self.products)]
        terms += [f"{product(p)}/{_bracketed(self.totals[k])}" for p, k in self.quotients]
        return sum_text(weights, terms)


def _bracketed(form: Expr) -> str:
    return f"({plain_text(form)})" if form.args else plain_text(form)


def sum_text(weights: np.ndarray, terms: Sequence[str]) -> str:
    """``2*a - b``, without the terms of weight zero."""
    words = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.12g}*' * bool(abs(weight) != 1)}{term}"
        for weight, term in zip(weights, terms, strict=True)
        if weight
    ]
    return " ".join(words).removeprefix("+ ") or "0"
