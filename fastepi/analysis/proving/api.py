"""Proving global stability, and checking a proof again."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastepi._files import read_text
from fastepi._progress import Progress, progress_bar
from fastepi._text import brief
from fastepi.analysis.proving.result import Proof, not_proved, proved
from fastepi.analysis.proving.search import Search
from fastepi.analysis.proving.subject import checked_box, subject_of
from fastepi.checker import Budget, Exhausted, Unproved, check, from_dict
from fastepi.errors import AnalysisError, InputError
from fastepi.model import checks
from fastepi.model.inputs import bind_one
from fastepi.model.model import Model
from fastepi.model.names import resolve_columns

_LARGEST_FILE = 2**24


def prove(
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    box: Mapping[str, Sequence[float | str]] | None = None,
    candidate: str | None = None,
    positive: str | Sequence[str] = (),
    seconds: float = 60,
    megabytes: float = 1000,
    progress: Progress = None,
) -> Proof:
    """Prove that every start in the region with some infection converges to one stable equilibrium.

    A Lyapunov function is searched for, and a separate checker verifies every hypothesis with exact
    algebra and outward rounding. Numbers are taken as written: 0.1 is one tenth.

    Parameters
    ----------
    model : Model
        With continuous equations and a region of linear bounds, given or inferred. Schedules and
        tables are taken at their last values.
    params : mapping, optional
        Numbers that override the model's parameter values.
    box : mapping, optional
        ``(low, high)`` for some parameters, to prove it for all values in those ranges.
    candidate : str, optional
        Your own function, written as for `check_lyapunov`. It has to decrease strictly.
    positive : str or list of str, optional
        Prove it only for starts at which these states are positive, such as each of two strains.
    seconds, megabytes : float, optional
        The budget of time, and of memory beyond what the model itself takes.
    progress : bool, optional
        Whether to show how much of the time is used. By default it shows on a terminal.

    Returns
    -------
    Proof
        With ``proved``, ``reason``, ``theorem``, ``function``, ``latex`` and ``save(path)``.
        "Not proved" is no evidence against stability.

    Examples
    --------
    >>> import fastepi as fe
    >>> proof = fe.prove(fe.load("si-removal", scenario="disease-free"))
    >>> proof.proved, proof.function
    (True, 'I')
    """
    spec, _ = bind_one(model, params)
    ranges = checked_box(model, params, box)
    if not isinstance(positive, Sequence):
        raise InputError(f"positive must be a state or a list of states, not {brief(positive)}.")
    given = [positive] if isinstance(positive, str) else positive
    names = [spec.states[k] for x in given for k in resolve_columns(x, spec.states)[1]]
    if not isinstance(candidate, str | None):
        raise InputError(f"Give the candidate as text, such as 'E + 2*I', not {brief(candidate)}.")
    notes: tuple[str, ...] = ()
    search = None
    with _budget(seconds, megabytes, "Proving", progress) as budget, np.errstate(all="ignore"):
        try:
            subject = subject_of(model, params, ranges, names)
            notes = subject.notes
            search = Search(subject, budget)
            found = search.any_function() if candidate is None else search.given_function(candidate)
            return proved(*found, notes=notes + search.notes, **_costs(budget))
        except Unproved as failure:
            cause = failure.reason
        except AnalysisError as error:
            cause = str(error)
        except np.linalg.LinAlgError:
            cause = "the search met a singular matrix, as in a region that holds a state fixed"
        except Exhausted as end:
            cause = str(end) + (
                f". Until then, {search.obstacle}" if search and search.obstacle else ""
            )
    return not_proved(cause, box=ranges, notes=notes, **_costs(budget))


def verify(
    certificate: str | os.PathLike[str] | Mapping[str, Any],
    *,
    seconds: float = 600,
    megabytes: float = 1000,
    progress: Progress = None,
) -> Proof:
    """Check a certificate again, from its own equations, with none of the search.

    Parameters
    ----------
    certificate : path or dict
        A file that ``Proof.save`` wrote, or its contents.
    seconds, megabytes, progress : optional
        As for `prove`.

    Returns
    -------
    Proof
        ``proved`` is true only if every hypothesis holds. A malformed file raises `InputError`.

    Examples
    --------
    >>> import fastepi as fe
    >>> proof = fe.prove(fe.load("si-removal", scenario="disease-free"))
    >>> fe.verify(proof.certificate).proved
    True
    >>> fe.verify(proof.certificate | {"function": "-I"}).proved
    False
    """
    is_file = isinstance(certificate, str | os.PathLike)
    if not (is_file or isinstance(certificate, Mapping)):
        raise InputError(f"Give a certificate's path or its contents, not {brief(certificate)}.")
    text = read_text(certificate, _LARGEST_FILE) if is_file else ""  # type: ignore[arg-type]
    with _budget(seconds, megabytes, "Verifying", progress) as budget, np.errstate(all="ignore"):
        try:
            claim = from_dict(_parsed(text) if is_file else dict(certificate))  # type: ignore[arg-type]
            return proved(claim, check(claim, budget), **_costs(budget))
        except InputError as error:
            raise InputError(
                f"{certificate if is_file else 'This'} is not a valid certificate: {error}."
            ) from None
        except (Unproved, Exhausted) as failure:
            return not_proved(getattr(failure, "reason", str(failure)), **_costs(budget))


def _parsed(text: str) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise ValueError("a key appears twice in one object")
        return found

    try:
        return json.loads(text, object_pairs_hook=once_each)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it cannot be read as JSON ({error})") from None


@contextmanager
def _budget(seconds: float, megabytes: float, verb: str, progress: Progress) -> Iterator[Budget]:
    budget = Budget(checks.positive(seconds, "seconds"), checks.positive(megabytes, "megabytes"))
    whole = int(np.ceil(min(seconds, 1e9)))
    with progress_bar(whole, f"{verb}, for up to {seconds:g} s", progress) as update:
        budget.report = update
        yield budget


def _costs(budget: Budget) -> dict[str, Any]:
    return {"simplices": budget.simplices, "seconds": budget.elapsed}
