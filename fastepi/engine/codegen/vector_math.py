"""Elementary functions on whole SIMD vectors."""

from collections.abc import Callable
from functools import partial

from fastepi.engine.codegen.values import Real, libm

_NAMES = "pow exp expm1 log log1p sin cos tan asin acos atan atan2 sinh cosh tanh erf"
FUNCTIONS: dict[str, Callable[..., Real]] = {name: partial(libm, name) for name in _NAMES.split()}
