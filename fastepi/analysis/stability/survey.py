"""Many starts, settled piece by piece against one growing atlas."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from fastepi._executor import in_threads, run_tasks
from fastepi.analysis.attractors.atlas import Atlas
from fastepi.analysis.attractors.detectors import SlidingEquilibria
from fastepi.analysis.attractors.linear import Rest, with_exact_zeros
from fastepi.analysis.attractors.outcomes import ON_BOUNDARY, UNDECIDED, by_label
from fastepi.analysis.attractors.settings import STEPS_PER_TRIAL, WIDEST_TRAP, Settings
from fastepi.analysis.attractors.settle import settle
from fastepi.analysis.attractors.stiffness import stiffness_of
from fastepi.analysis.equilibria.search import find_equilibria
from fastepi.analysis.equilibria.sliding import with_sliding
from fastepi.analysis.stability import probes
from fastepi.analysis.stability.attractor import Attractor, reached
from fastepi.analysis.stability.sampling import Batch, Sampler
from fastepi.analysis.stability.tally import Tally, tally_of
from fastepi.model.structure import Structure

# Guesses for the equilibrium search: some that the parameter sets share, and some for each.
_SHARED_GUESSES, _OWN_GUESSES = 200, 12
# Below this many steps a start, NumPy's share of the time matters. With this many starts as well,
# wider traps pay for their trials.
_QUICK_STEPS, _MANY_STARTS = 500, 50_000
# Trial starts run for so many e-foldings, into traps of at least so many times the tolerance.
_AMPLE = 10


@dataclass(frozen=True)
class _Settled:
    """What one piece found. ``labels`` and ``starts`` are kept only on request."""

    table: np.ndarray
    stuck: np.ndarray
    mean_steps: float
    tally: Tally
    labels: np.ndarray | None
    starts: np.ndarray | None


@dataclass(frozen=True)
class _Task:
    """Pure and picklable: every piece begins from the same atlas, wherever it runs."""

    atlas: Atlas
    kept: np.ndarray | slice
    draw: Callable[[Any], Batch] | None
    family: int | np.ndarray
    keep: tuple[str, ...]
    faces_apart: bool

    def __call__(self, piece: Any) -> _Settled:
        atlas, (sets, whole) = self.atlas.copy(), self.draw(piece) if self.draw else piece
        starts = np.ascontiguousarray(whole[:, self.kept])
        fates = settle(atlas, sets, starts)
        labels, table = fates.labels, atlas.table
        if table["family"].any():
            rows = by_label(labels, table["family"], False)
            atlas.extend(labels[rows], fates.state[rows], fates.state[rows])
        if self.faces_apart and not starts.all():
            on_face = (atlas.scales.absent(starts) & (fates.state == 0)).any(1)
            labels[on_face & ~by_label(labels, table["stable"], False)] = ON_BOUNDARY
        table["sample"][: len(self.atlas.table)] = None  # these need not travel back
        return _Settled(
            table,
            atlas.stuck,
            float(fates.steps.sum() / max(len(sets), 1)),
            tally_of(sets, self.family, whole, fates, atlas.scales.size),
            labels if "labels" in self.keep else None,
            whole if "starts" in self.keep else None,
        )


class Survey:
    """The attractors of some parameter sets, and where the starts tried so far went.

    The ``atlas`` is of the model without its counters; starts and results have all the states.
    ``typical`` and ``lowest`` are as for `Scales`. With ``faces_apart``, a start that stays on an
    invariant face gets the label `ON_BOUNDARY`, unless it reaches an attractor of the whole space.
    """

    def __init__(
        self,
        structure: Structure,
        typical: np.ndarray,
        settings: Settings,
        lowest: np.ndarray | None = None,
        faces_apart: bool = True,
    ) -> None:
        self.structure, self.tally, self._faces_apart = structure, Tally(), faces_apart
        self._typical = structure.counters.dropped(typical)
        lowest = lowest if lowest is None else structure.counters.dropped(lowest)
        self.atlas = Atlas(structure.without_counters, self._typical, settings, lowest)
        self.saddles: Batch = (np.empty(0, np.intp), typical[0, :0])
        # Those and the others that were not shown to attract, without counters.
        self._doubted = self.saddles[0], self._typical[0, :0]
        self._quick: bool | None = None  # whether the first batch was

    def add_equilibria(self) -> None:
        """Enter the isolated equilibria of the region: as attractors, or else as saddles."""
        atlas, flow, scales = self.atlas, self.atlas.flow, self.atlas.scales
        if flow.forced:
            return
        structure = Structure(flow.spec, flow.values, scales.size)
        guesses = _SHARED_GUESSES // scales.size + _OWN_GUESSES
        found = find_equilibria(structure, scales.laws, starts=guesses)
        found, on = with_sliding(structure, scales.laws, found, guesses)
        if not (isolated := found.dimension == 0).any():
            return
        sets, on = found.owner[isolated], on[isolated]
        points = with_exact_zeros(found.states[isolated], scales.magnitude[sets])
        for detector in atlas.detectors:
            own = on if isinstance(detector, SlidingEquilibria) else ~on
            for new in detector.at_equilibria(sets[own], points[own]) if own.any() else ():
                atlas.absorb(new)
        unstable = Rest(flow, scales).linearised(sets, points).unstable
        unstable[on] = found.linear.unstable[isolated][on]
        doubted = unstable | (atlas.capture(sets, points)[0] == UNDECIDED)
        self.saddles = self._restored((sets[unstable], points[unstable]))
        self._doubted = sets[doubted], points[doubted]

    def follow(
        self,
        draw: Callable[[Any], Batch] | None,
        pieces: Iterable[Any],
        n: int,
        *,
        probed: Sampler | None = None,
        rehearsal: Batch | None = None,
        extra: dict[int, Batch] | None = None,
        keep: tuple[str, ...] = (),
        client: Any = None,
    ) -> Iterator[tuple[Any, Any]]:
        """Settle and count ``n`` starts, and yield the labels and starts of each piece.

        ``draw`` makes the batch of a piece, unless the pieces are batches. The first piece runs
        here, since what it finds makes the others cheap; a ``rehearsal`` does that job in its
        place, and is not counted. The others yield only what ``keep`` names. The region of
        ``probed`` is probed, and ``extra`` holds further probes by their family.
        """
        pieces, flow, scales = iter(pieces), self.atlas.flow, self.atlas.scales
        if rehearsal is None:
            yield from self._run(draw, [next(pieces)], keep=("labels", "starts"))
        else:
            self._try({probes.SAMPLE: rehearsal})
            self.tally = Tally()
        if probed:
            near, table = probes.Probes(flow, scales, self._typical), self.atlas.table
            at_rest = table[table["halts"] & table["stable"]]
            region = self.structure.without_counters.region
            shared = region if probed.region is not None and region.is_bounded else None
            self._probe(
                {
                    probes.SADDLES: near.near_saddles(*self._doubted),
                    probes.NEARBY: near.round_foci(at_rest["set"], at_rest["state"]),
                    probes.TINY: near.tiny_infections(),
                    probes.EDGES: near.near_edges(shared, probed.generator(0, 1)),
                }
            )
        if self._quick and n >= _MANY_STARTS:
            self._widen_traps()
        yield from self._run(draw, pieces, keep=keep, client=client)
        if extra:
            self._try(extra)
        unreached = self.atlas.table["stable"].copy()
        unreached[[label for _, label in self.tally.examples if label >= 0]] = False
        if probed and unreached.any():
            self._probe({probes.NEARBY: near.near_attractors(self.atlas.table[unreached])})

    def attractors(self, with_paths: bool) -> list[dict[int, Attractor]]:
        """For each set, the attractors that some start reached, by label, largest share first."""
        return reached(self.structure, self.atlas, self.tally, with_paths)

    def disease_free_start(self) -> Batch:
        """A probe that leads to a forced model's disease-free orbit."""
        near = probes.Probes(self.atlas.flow, self.atlas.scales, self._typical)
        return self._restored(near.on_disease_free_face())

    def positions(self, labels: np.ndarray, order: Iterable[int]) -> np.ndarray:
        """``labels`` as positions in ``order``; the negative codes stay."""
        places, order = np.zeros(len(self.atlas.table), labels.dtype), list(order)
        places[order] = np.arange(len(order))
        return by_label(labels, places)

    def _restored(self, batch: Batch) -> Batch:
        sets, y = batch
        if not self.structure.counters:
            return batch
        return sets, self.structure.take(sets).counters.restored(y)

    def _probe(self, families: dict[int, Batch]) -> None:
        self._try({family: self._restored(batch) for family, batch in families.items()})

    def _try(self, families: dict[int, Batch]) -> None:
        """Settle and count some batches, here and all at once."""
        sets, starts = map(np.concatenate, zip(*families.values(), strict=True))
        family = np.repeat(list(families), [len(batch[0]) for batch in families.values()])
        if len(sets):
            list(self._run(None, [(sets, starts)], family))

    def _run(
        self,
        draw: Callable[[Any], Batch] | None,
        pieces: Iterable[Any],
        family: int | np.ndarray = probes.SAMPLE,
        keep: tuple[str, ...] = (),
        client: Any = None,
    ) -> Iterator[tuple[Any, Any]]:
        counters = self.structure.counters
        kept = ~counters.mask if counters else slice(None)
        task = _Task(self.atlas.copy(), kept, draw, family, keep, self._faces_apart)
        with closing(self._map(task, iter(pieces), client)) as results:
            for piece in results:
                own = self._merge(piece, len(task.atlas.table))
                yield None if piece.labels is None else by_label(piece.labels, own), piece.starts

    def _map(
        self, task: _Task, pieces: Iterator[Any], client: Any
    ) -> Generator[_Settled, None, None]:
        """Long pieces stay in this thread, where Ctrl-C reaches them; the engine uses the cores."""
        settings = self.atlas.flow.settings
        threads = settings.options(settings.rtol).thread_count
        first = list(islice(pieces, threads))
        if client is not None or not 1 < threads == len(first) or not self._quick:
            return run_tasks(task, chain(first, pieces), client=client)
        alone = replace(task, atlas=task.atlas.copy(replace(settings, threads=1)))
        return in_threads(alone, chain(first, pieces), threads)

    def _merge(self, piece: _Settled, known: int) -> np.ndarray:
        """Take in what a piece found, and return the label here of each of its limits."""
        atlas, theirs = self.atlas, piece.table
        labels = np.concatenate([np.arange(known), atlas.absorb(theirs[known:])])
        radii, families = atlas.table["radii"][:known], theirs[theirs["family"]]
        radii[:] = np.maximum(radii, theirs["radii"][:known])
        atlas.extend(labels[theirs["family"]], families["low"], families["high"])
        atlas.stuck |= piece.stuck
        self.tally.merge(piece.tally, labels)
        if self._quick is None:
            self._quick = piece.mean_steps < _QUICK_STEPS
        return labels

    def _widen_traps(self) -> None:
        """Let the kernel stop sooner. It cannot be relied on to find a trap below its tolerance."""
        table, smallest = self.atlas.table, _AMPLE * self.atlas.flow.settings.rtol
        coarse = (table["radii"] > smallest * table["widest"] / WIDEST_TRAP).all(1)
        narrow = (table["radii"] < table["widest"]).any(1) & (table["exponent"] < 0)
        narrow &= ~stiffness_of(self.atlas).stiff[table["set"]]  # those have been widened
        labels = np.flatnonzero(table["halts"] & coarse & narrow & np.isfinite(table["exponent"]))
        run = partial(self.atlas.flow.advance, fast=True)
        self.atlas.widen(labels, -_AMPLE / table["exponent"][labels], STEPS_PER_TRIAL, run)
