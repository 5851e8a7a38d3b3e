"""Parameters that are shares of a whole, and so cannot pass 1."""

from collections.abc import Iterator

from fastepi.algebra.graph import ONE, Expr, walk
from fastepi.model.spec import Spec

_MOST_SHARES, _MOST_FACTORS = 8, 3  # in one bracket; they bound the work on a large model


def share_groups(spec: Spec) -> list[tuple[str, ...]]:
    """The sets of parameters that add up to at most 1, as ``1 - p`` and ``1 - p - q`` imply.

    Both factors of ``1 - coverage*efficacy`` are shares, and so is the amplitude in
    ``1 + a*cos(t)``. A set counts only if the model's own values respect it.
    """
    rules = [x.changes for x in spec.jumps] + [x.changes for x in spec.triggers]
    changes = (new for rule in rules for _, new in rule)
    groups: list[tuple[str, ...]] = []
    for node in walk([*spec.rhs, *spec.initial.values(), *changes]):
        terms = _signed_terms(node) if node.op in ("add", "sub") else []
        whole = next((sign for sign, term in terms if term is ONE), 0)
        parts = [(sign, [*_factors(term)]) for sign, term in terms if whole and term is not ONE]
        if all(sign != whole and len(own) == 1 and own[0].op == "symbol" for sign, own in parts):
            groups.append(tuple(own[0].value for _, own in parts))
        elif len(parts) == 1:
            ((sign, own),) = parts
            rest = [x for x in own if x.op not in ("sin", "cos")]
            is_wave = len(own) == 2 and len(rest) == 1
            is_product = sign != whole and all(x.op == "symbol" for x in own)
            if (is_wave or is_product) and all(_are_shares(spec, (x.value,)) for x in rest):
                groups += [(x.value,) for x in rest]
    return [group for group in dict.fromkeys(groups) if group and _are_shares(spec, group)]


def _are_shares(spec: Spec, names: tuple[str, ...]) -> bool:
    values = [spec.parameters.get(name, -1.0) for name in names]
    return min(values) >= 0 and round(sum(values), 12) <= 1


def _signed_terms(node: Expr) -> list[tuple[int, Expr]]:
    """The terms of a short sum; a long one is no remainder of shares, and is left in part."""
    terms = [(1, node)]
    for _ in range(_MOST_SHARES):
        if (i := next((i for i, x in enumerate(terms) if x[1].op in ("add", "sub")), -1)) < 0:
            break
        sign, own = terms[i]
        terms[i : i + 1] = (sign, own.args[0]), (sign if own.op == "add" else -sign, own.args[1])
    return terms


def _factors(node: Expr, depth: int = 0) -> Iterator[Expr]:
    if node.op == "mul" and depth < _MOST_FACTORS:
        for arg in node.args:
            yield from _factors(arg, depth + 1)
    else:
        yield node
