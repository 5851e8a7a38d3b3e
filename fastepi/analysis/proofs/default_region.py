"""The region that papers use, for an epidemic model that was given none."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fastepi.algebra.graph import symbol, total
from fastepi.analysis.equilibria.field import field_of, uses_time
from fastepi.analysis.equilibria.laws import conservation_laws, with_population
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.model.spec import Constraint, Spec

_PROBES = 200


def with_region(spec: Spec, values: Mapping[str, float]) -> Spec:
    """``spec`` with its total bounded by the largest at any equilibrium, if it has no region.

    It comes back unchanged unless that is natural: the total must not grow at the bound.
    """
    if spec.region or not spec.infected or spec.jumps or uses_time(spec):
        return spec
    laws, _ = with_population(spec, values, conservation_laws(spec, values))
    closed = bool(laws.matrix.size)
    if laws.free or (laws.matrix != 1).any():
        return spec
    size = float(find_equilibria(spec, values, laws=laws).states.sum(1).max(initial=0))
    face = size * np.random.default_rng(0).dirichlet(np.full(len(spec.states), 0.3), _PROBES)
    field = field_of(spec)
    growth, scale = field.rates(face, values).sum(1), field.sizes(face, values).sum(1)
    if not size or not (growth <= 1e-12 * scale).all():
        return spec
    text = f"{' + '.join(spec.states)} {'==' if closed else '<='} {size:.7g}"
    return replace(spec, region=(Constraint(total(map(symbol, spec.states)) - size, closed, text),))
