"""A model whose function writes to ``y``, for readers that take only its equations."""

import warnings
from dataclasses import replace

from fastepi.algebra.batch import Values
from fastepi.algebra.evaluate import evaluate
from fastepi.algebra.graph import walk
from fastepi.errors import AnalysisError
from fastepi.model.spec import Spec, per_spec

_NEARLY_NONE = 1e-100  # of an infected state: below any cut-off


def warn_of_writes(spec: Spec, reader: str) -> None:
    """Say that ``reader`` misses the function's writes, if it has any."""
    if spec.written:
        warnings.warn(
            f"The model's function changes the state by writing to y, which {reader} leaves out. "
            "Only solve and a sweep's trajectories take account of it.",
            stacklevel=2,
        )


def without_writes(spec: Spec) -> Spec:
    """The equations alone."""
    return _without_writes(spec) if spec.written else spec


@per_spec
def _without_writes(spec: Spec) -> Spec:
    return replace(spec, written=())


def for_analysis(spec: Spec, values: Values) -> Spec:
    """The equations alone, unless a cut-off in them hides how a little infection grows."""
    if not spec.written:
        return spec
    state = {name: _NEARLY_NONE if name in spec.infected else 1.0 for name in spec.states}
    scope, read = {**values, **state, "t": 0.0}, set(walk(spec.rhs))
    for name, new in zip(spec.states, spec.written, strict=True):
        if name in spec.infected and new in read and (evaluate(new, scope) == 0).any():
            raise AnalysisError(
                f"The model's function sets {name} to 0 when it is small, by writing to y, so no "
                "infection could invade. Remove that line to analyse the model; solve takes it."
            )
    warn_of_writes(spec, "an analysis")
    return without_writes(spec)
