"""What a user must know of a store that another release began."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fastepi._text import listed
from fastepi._version import __version__
from fastepi.errors import FastepiError
from fastepi.sweep.bands import pilot_index
from fastepi.sweep.compute import evaluate_runs
from fastepi.sweep.recipe import read_recipe
from fastepi.sweep.request import Outputs, Request

_R0_IGNORED_STARTS = ("0.1.0",)
_R0_ALONE = Outputs(("r0",), None, None, None, {})
_SAME_R0 = 1e-6  # far above the error of either computation


def warn_of_wrong_r0(
    attrs: Mapping[str, Any], request: Callable[[], Request], store: object, stacklevel: int
) -> None:
    """Warn if the release that began a store left its starts out of R0, and they matter."""
    began = attrs.get("fastepi_version")
    if began not in _R0_IGNORED_STARTS or began == __version__:
        return
    with suppress(FastepiError):  # the store must open whatever else is wrong with it
        if "r0" in read_recipe(attrs, store)["outputs"]["names"] and _starts_matter(request()):
            warnings.warn(
                f"The r0 that fastepi {began} wrote in {store} is wrong: it ignored the sweep's "
                "initial states, which set the size of this closed population. Those values are "
                "kept, also on resuming. For right ones, use fastepi.rerun_sweep with a new store.",
                stacklevel=stacklevel + 1,
            )


def warn_of_ignored_schedules(attrs: Mapping[str, Any], request: Request, store: object) -> None:
    """Warn if the release that began a store took a scheduled parameter in a summary as fixed."""
    if (names := request.scheduled_in_summaries) and "courses" not in read_recipe(attrs, store)[
        "model"
    ]:
        warnings.warn(
            f"The peaks, minima or integrals that fastepi {attrs.get('fastepi_version')} wrote in "
            f"{store} are wrong where they use {listed(sorted(names))}: they ignored its schedule. "
            "Those values are kept. For right ones, repeat the sweep with a new store.",
            stacklevel=4,
        )


def _starts_matter(request: Request) -> bool:
    from fastepi.analysis.reproduction.r0 import r0_values

    spec = request.spec
    if request.spec_from_starts is spec:
        return False
    outputs, swept = evaluate_runs(
        replace(request, outputs=_R0_ALONE), pilot_index(request.runs), 1
    )
    values = {name: swept.get(name, value) for name, value in spec.parameters.items()}
    return not np.allclose(outputs["r0"], r0_values(spec, values), _SAME_R0, 0, equal_nan=True)
