"""The choice of the equilibrium that a candidate Lyapunov function is about."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastepi.analysis.equilibria.laws import conservation_laws, with_population
from fastepi.analysis.equilibria.newton import refine
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.analysis.proofs.setting import state_text
from fastepi.errors import AnalysisError, InputError
from fastepi.model.inputs import starts
from fastepi.model.spec import Spec

_NEAR = 0.1


def centres(spec: Spec, values: Mapping[str, float], choice: Any) -> tuple[np.ndarray, list[str]]:
    """The equilibria that fit the user's ``choice``, and what the user should know about them."""
    if choice is not None and not isinstance(choice, str):
        return _refined(spec, values, getattr(choice, "state", choice)), []
    laws, _ = with_population(spec, values, conservation_laws(spec, values))
    found = find_equilibria(spec, values, laws=laws)
    fits = _fits(spec, found.states, choice)
    if not fits.any():
        raise AnalysisError(f"No {choice + ' ' if choice else ''}equilibrium is in the region.")
    notes = []
    for preferred in (found.linear.stable, found.linear.unstable == 0):
        if (fits & preferred).any():
            fits = fits & preferred
            break
    else:
        notes.append("This equilibrium is unstable.")
    if fits.sum() > 1 or found.dimension[fits].any():
        notes.append("Other equilibria would do as well; choose one with `equilibrium=`.")
    return found.states[fits], notes


def _fits(spec: Spec, states: np.ndarray, choice: str | None) -> np.ndarray:
    if choice is None:
        return np.ones(len(states), bool)
    if choice not in ("disease-free", "endemic"):
        raise InputError(
            f'Unknown equilibrium {choice!r}. Give "disease-free", "endemic" or a state.'
        )
    if not spec.infected:
        raise InputError(f"The model names no infected states, so none of it is {choice}.")
    infected = states[:, np.isin(spec.states, spec.infected)].any(-1)
    return infected == (choice == "endemic")


def _refined(spec: Spec, values: Mapping[str, float], state: Any) -> np.ndarray:
    guess = starts(spec, state, values)
    if len(guess) != 1:
        raise InputError(f"Expected one equilibrium, not {len(guess)} states.")
    refined, converged = refine(spec, guess, values)
    if not converged[0] or np.abs(refined - guess).max() > _NEAR * (np.abs(refined).max() or 1):
        raise InputError(f"There is no equilibrium at or near {state_text(spec.states, guess[0])}.")
    return refined
