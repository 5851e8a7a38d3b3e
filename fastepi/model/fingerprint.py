"""A short text that identifies a model, in any process and on any machine."""

import hashlib

from fastepi.algebra.graph import Expr, flatten
from fastepi.model.spec import Spec


def fingerprint(spec: Spec) -> str:
    """A hash of everything in ``spec`` that can change a result; its name cannot."""
    roots: list[Expr] = [*spec.rhs, *spec.definitions.values(), *spec.initial.values()]
    roots += [flow.rate for flow in spec.flows] + [bound.excess for bound in spec.region]
    roots += [spec.period] if spec.period else []
    for jump in spec.jumps:
        roots += [*(new for _, new in jump.changes), *jump.times]
        roots += [limit for limit in (jump.every, jump.until) if limit]
    layout = (
        spec.states,
        [(name, float(value)) for name, value in spec.parameters.items()],
        spec.infected,
        list(spec.definitions),
        list(spec.initial),
        [(flow.source, flow.target) for flow in spec.flows],
        [bound.equality for bound in spec.region],
        spec.period is None,
        [([s for s, _ in j.changes], len(j.times), not j.every, not j.until) for j in spec.jumps],
    )
    return hashlib.sha256(ascii((layout, flatten(roots))).encode()).hexdigest()
