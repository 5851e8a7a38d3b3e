"""A paper's global-stability claim, tried on random parameter sets from random starts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

import fastepi as fe
from papers.tables import markdown

VERDICTS = ("supported", "refuted", "inconclusive")
_DRAWS_PER_SET = 60

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Tally:
    """The verdicts on one group of parameter sets, and the first set that was refuted."""

    function: str
    group: str
    verdicts: dict[str, int]
    counterexample: dict[str, float] | None


@dataclass(frozen=True)
class Survey:
    """``groups`` sorts parameter sets (attributes, with ``r0``) by the theorem's conditions.

    Each parameter is log-uniform within a factor ``spread`` of the model's value, unless
    ``special`` draws it.
    """

    function: str
    model: fe.Model
    groups: Callable[[SimpleNamespace], Mapping[str, np.ndarray]]
    special: Callable[[np.random.Generator, int], Values]
    spread: float = 5
    imported: bool = False

    def run(self, sets: int, starts: int, seed: int) -> Iterator[Tally]:
        rng, n = np.random.default_rng(seed), sets * _DRAWS_PER_SET
        values = {
            name: value * self.spread ** rng.uniform(-1, 1, n)
            for name, value in self.model.parameters.items()
        } | self.special(rng, n)
        # Where infectives immigrate there is no R0, and the claim is always the endemic one.
        r0 = np.full(n, np.inf) if self.imported else fe.r0(self.model, values)
        for group, members in self.groups(SimpleNamespace(**values, r0=r0)).items():
            rows = np.flatnonzero(members)[:sets]
            chosen = {name: column[rows] for name, column in values.items()}
            verdicts = self._verdicts(chosen, r0[rows], starts, seed)
            refuted = np.flatnonzero(verdicts == "refuted")
            first = {name: it[refuted[0]] for name, it in chosen.items()} if len(refuted) else None
            counts = {verdict: int((verdicts == verdict).sum()) for verdict in VERDICTS}
            yield Tally(self.function, group, counts, first)

    def _verdicts(self, values: Values, r0: np.ndarray, starts: int, seed: int) -> np.ndarray:
        """Every paper claims that R0 alone decides which equilibrium attracts all starts."""
        if np.isnan(r0).any():
            raise ValueError(f"R0 is undefined for some sets with {self.function}.")
        verdicts = np.empty(len(r0), object)
        for claim, rows in (("disease-free", r0 <= 1), ("endemic", r0 > 1)):
            if rows.any():
                chosen = {name: column[rows] for name, column in values.items()}
                verdicts[rows] = fe.check_stability_across(
                    self.model, chosen, paired=True, n=starts, seed=seed, claim=claim
                ).verdict
        return verdicts


def shares(*names: str) -> Callable[[np.random.Generator, int], Values]:
    """Draws the named parameters uniformly from 0 to 1."""
    return lambda rng, n: {name: rng.random(n) for name in names}


def survey_table(tallies: Sequence[Tally]) -> str:
    """A row for each function and a column for each group: supported / refuted / inconclusive."""
    groups = list(dict.fromkeys(tally.group for tally in tallies))
    cells: dict[str, dict[str, str]] = {}
    for tally in tallies:
        if any(tally.verdicts.values()):
            counts = " / ".join(map(str, tally.verdicts.values()))
            cells.setdefault(tally.function, {})[tally.group] = counts
    rows = [(f"`{name}`", *(row.get(group, "") for group in groups)) for name, row in cells.items()]
    return markdown(("function", *groups), rows)
