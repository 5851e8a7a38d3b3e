"""Smooth pulses and ramps, which are as easy to step over as sharp ones.

Far from its flank a Gaussian or a logistic is flat, so neither a step's stages nor its series need
show it. Those in time alone get stops. Those in the states limit the steps of a series.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

from fastepi.algebra.calculus import derivative, tangents
from fastepi.algebra.graph import ONE, Expr, apply, dependents, symbol_names, walk

# Arguments at which a function starts to matter, and at which it is changing fast.
_FOOT_AND_FLANK = {
    **dict.fromkeys(("exp", "expm1"), (-30.0, -1.0, 30.0)),
    **dict.fromkeys(("tanh", "cosh"), (-15.0, 0.0, 15.0)),
    "sinh": (-15.0, -1.0, 1.0, 15.0),  # not 0, where x/sinh(x) has no value
    "erf": (-5.0, 0.0, 5.0),
    "atan": (-1.0, 1.0),
}
_SHARP_POWER = 8  # from here on, x^k is more like a step at |x| = 1 than a curve
_SUMS = ("add", "sub")
_FLANK = 4.0  # an argument this far from zero is still on such a function's flank


def pulse_edges(node: Expr) -> Iterator[tuple[Expr, Sequence[float]]]:
    """Functions, with the levels at which they mark a pulse that ``node`` makes in time."""
    a, b = node.args[0], node.args[-1]
    if node.op in _FOOT_AND_FLANK:
        yield a, _FOOT_AND_FLANK[node.op]
    elif node.op == "pow" and "t" in symbol_names([b]):
        yield b * apply("log", a), _FOOT_AND_FLANK["exp"]
    elif node.op == "pow" and b.op == "const" and b.value >= _SHARP_POWER:
        yield a, [-(0.5 ** (1 / b.value)), 0.5 ** (1 / b.value)]
    elif node.op == "div" and _is_quadratic(b):
        yield derivative(b, "t"), [0.0]  # a top, or a pole that must not be stepped over


def pulse_tops(node: Expr, states: Sequence[str]) -> Iterator[Expr]:
    """Functions of time alone that are zero at the top of a pulse such as ``S/(1 + t^2)^3``."""
    for total in _sums_divided_by(node):
        of_state = dependents([total], states)
        if total not in of_state and _is_quadratic(total):
            yield derivative(total, "t")
        else:
            yield from (base for base in _raised(total) if base not in of_state)


def pulse_rate(rhs: Sequence[Expr], rates: Mapping[str, Expr]) -> Expr | None:
    """The reciprocal of the longest step that passes over no smooth pulse in the states.

    Such a step takes no function's argument further than its flank.
    """
    of_state = dependents(rhs, rates)
    args: list[Expr] = []
    for node in filter(of_state.__contains__, walk(rhs)):
        if not node.args:
            continue
        if node.op in _FOOT_AND_FLANK:
            args.append(node.args[0])
        elif node.op == "pow" and node.args[1] in of_state:
            args.append(node.args[1] * apply("log", node.args[0]))
        for total in _sums_divided_by(node):
            args += [x * x for x in _raised(total) if _is_shifted(x, of_state)]
    args = [arg for arg in dict.fromkeys(args) if arg in dependents([arg], rates)]
    speeds = tangents(args, {"t": ONE, **rates})
    found = [abs(speed) / (abs(arg) + _FLANK) for arg, speed in zip(args, speeds, strict=True)]
    return reduce(lambda a, b: apply("max", a, b), found) if found else None


def _is_quadratic(root: Expr) -> bool:
    return "t" not in symbol_names([derivative(derivative(root, "t"), "t")])


def _sums_divided_by(node: Expr) -> list[Expr]:
    """The outermost sums in a divisor. An exponent that is a parameter may be negative."""
    a, b = node.args[0], node.args[-1]
    if node.op == "div":
        divisor = b
    elif node.op == "pow" and not (b.op == "const" and b.value > 0):
        divisor = a
    else:
        return []
    return [x for x in walk([divisor], lambda x: x.op in _SUMS) if x.op in _SUMS]


def _raised(root: Expr) -> Iterator[Expr]:
    """What is raised to a power under ``root``, or multiplied by itself."""
    for node in walk([root]):
        if node.op == "pow":
            yield node.args[0]
        elif node.op == "mul":
            for a, b in (node.args, node.args[::-1]):
                if a is b or (a.op == "mul" and b in a.args):
                    yield b


def _is_shifted(root: Expr, of_state: set[Expr]) -> bool:
    """With no shift, as in a Hill function, a state's power makes no pulse."""
    return any(node.op == "sub" and node in of_state for node in walk([root]))
