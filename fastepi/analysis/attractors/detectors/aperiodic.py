"""Chaotic and quasi-periodic attractors, each known by a sample of its points.

A long run must be stationary. It is chaotic if a twin trajectory, pulled back to a fixed distance
after each stretch, separates steadily (G. Benettin, L. Galgani and J.-M. Strelcyn, Phys. Rev. A 14,
2338, 1976); unlike the tangent equations, a twin also sees jumps and switches. It is on a torus if
the twin stays, the run never closes, and displaced starts come back.

One run may miss a phase of an intermittent set, so the sample is of many trajectories from that
run, all of which must return to it. Two sets are distinct only if their trajectories stay apart.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastepi.analysis.attractors.detectors.interface import Arrival, Detector, Examined
from fastepi.analysis.attractors.detectors.sample import WINDOW, logs, stationary_sample
from fastepi.analysis.attractors.limits import new_limits, rank_within
from fastepi.analysis.attractors.outcomes import APERIODIC
from fastepi.analysis.attractors.settings import (
    CAREFUL_RTOL,
    RESOLUTION,
    SMALL_MOVE,
    STEPS_PER_LAP,
    TINY,
    VANISHED,
)

# The search is dear, so it follows only some rounds, with runs of so many stretches at most.
_STRETCHES = {3: 480, 5: 480, 7: 960, 8: 480, 9: 1920, 12: 3840}
# A stretch is one oscillation, but at least so many steps; or so many periods of a forcing. An
# autonomous one is sampled so many times.
_STEPS, _PERIODS, _SAMPLES = 40, 4, 24
# A run has this many parts. The first is discarded as transient, and in each of the last four
# the twin of a chaotic run separates by so many e-foldings. Shear alone gives one or two.
_PARTS, _CHAOTIC_GROWTH = 5, 6.0
# The twin's distance: linear, yet well above the integration's error.
_SEPARATION = CAREFUL_RTOL / SMALL_MOVE
# Returns wander if, among at least so many, their distance falls back by this share of its largest.
_FEWEST_RETURNS, _RETREAT = 6, 0.2
# A torus is sampled more finely than this share of its size. Starts are displaced by as much, or by
# so many reaches, and this share of them must come back.
_THIN, _REACHES, _COME_BACK = 0.1, 5, 0.7
# Trajectories followed at once: to bound the memory, and to sample a set. To tell two sets apart,
# they are looked at after each of so many long runs.
_COMPANY, _LOOKS = 64, 3


class AperiodicSets(Detector):
    """A start belongs to a set once it keeps to the sample and roams over it.

    The ``period`` of such a limit is the duration of a stretch.
    """

    name, attempts, is_last_resort = "aperiodic", 1, True

    def worth_examining(self, number: int, sets: np.ndarray, moving: np.ndarray) -> np.ndarray:
        # A flow in the plane has no aperiodic attractor, and a row that has stalled is on none.
        return (self.returns.dimension(sets) > 2) & moving & (number in _STRETCHES)

    def search(self, rows: Examined, known: np.ndarray) -> Iterator[np.ndarray]:
        wandering, lap = self._wanders(rows)
        owners = np.unique(rows.sets[wandering])
        at_once = len(owners) * _COMPANY // max(1, wandering.sum()) or 1
        stretch = self.returns.span(rows.sets, np.fmax(lap, _STEPS * rows.pace), _PERIODS)
        affordable = self.flow.settings.longest_run / 2 * rows.pace / stretch
        for first in range(0, len(owners), at_once):
            some = wandering & np.isin(rows.sets, owners[first : first + at_once])
            most = int(np.median(affordable[some]))
            part = max(min(_STRETCHES[rows.number], most) // _PARTS, 2 * _PERIODS)
            company = 0 if rows.alone else min((_PARTS - 1) * part, max(most // _PARTS, 2 * part))
            batch = rows.sets[some], rows.y[some], stretch[some]
            if found := list(self._found(*batch, part, company)):
                yield np.concatenate(found)

    def holds(self, table: np.ndarray, labels: np.ndarray, y: np.ndarray) -> Arrival:
        held = ~(self.scales.absent(table["state"][labels]) & (y != 0)).any(1)
        samples = {label: table["sample"][label] for label in np.unique(labels)}
        for label, sample in samples.items():
            rows = np.flatnonzero(held & (labels == label))
            held[rows] = sample.reaches(y[rows])
        if len(rows := np.flatnonzero(held)):
            windows = self._windows(table[labels[rows]], y[rows], 1)[0][:, 0]
            for label in np.unique(labels[rows]):
                own = labels[rows] == label
                held[rows[own]] = samples[label].holds(windows[own])
        return Arrival(held)

    def includes(self, table: np.ndarray, labels: np.ndarray, new: np.ndarray) -> np.ndarray:
        # A stable orbit on a chaotic transient is within the sample's reach, and still not it.
        same = new["detector"] == self.name
        for row in np.flatnonzero(same):
            label, known, other = labels[row], table["sample"][labels[row]], new["sample"][row]
            mixed = known.visits(other) or other.visits(known)
            same[row] = mixed or self._crosses(new[[row]], table[[label]])
            if same[row]:  # the set has shown more of itself
                table["sample"][label] = known.with_runs(known.runs, other.runs)
                table["low"][label] = np.minimum(table["low"][label], new["low"][row])
                table["high"][label] = np.maximum(table["high"][label], new["high"][row])
        return same

    def path(self, limit: np.ndarray) -> np.ndarray | None:
        return limit["sample"][0].path

    def _wanders(self, rows: Examined) -> tuple[np.ndarray, np.ndarray]:
        """Where the returns neither repeat nor move one way, as a spiral's do; their mean time."""
        points, times = self.returns.iterates(rows.sets, rows.y, rows.duration, rows.steps)
        positive = self.scales.positive
        change = logs(points, positive) - logs(rows.y, positive)[:, None]
        units = np.where(positive, 1.0, self.scales.at(rows.sets, rows.y))
        distance = np.linalg.norm(change / units[:, None], axis=-1)
        farthest = np.fmax.accumulate(distance, axis=1)
        retreat = np.fmax.reduce(farthest - distance, axis=1)
        count, farthest = np.isfinite(distance).sum(1), farthest[:, -1]
        uneven = (farthest > SMALL_MOVE) & (retreat > _RETREAT * farthest)
        return uneven & (count >= _FEWEST_RETURNS), np.fmax.reduce(times, axis=1) / count.clip(1)

    def _found(
        self, sets: np.ndarray, y: np.ndarray, stretch: np.ndarray, part: int, company: int
    ) -> Iterator[np.ndarray]:
        """The attractors on which the rows move. Others follow them for ``company`` stretches."""
        points, growth, extremes = self._follow(sets, y, stretch, _PARTS * part)
        parts = growth.reshape(len(y), _PARTS, -1).sum(-1)[:, 1:]
        chaotic = (parts > _CHAOTIC_GROWTH).all(1)
        neutral = (np.abs(parts) < _CHAOTIC_GROWTH).all(1)
        # Where one neutral row is on no torus, as among closed orbits, the next seldom is.
        neutral[neutral] = rank_within(sets[neutral]) < 2
        untried = chaotic | neutral
        while untried.any():
            row = int(untried.argmax())
            untried[row] = False
            magnitude = self.scales.magnitude[sets[row]]
            sample = stationary_sample(points[row, part:], self.scales.positive, magnitude)
            if sample is None or self._invaded(sets[row], sample.path):
                continue
            peers = np.flatnonzero((sets == sets[row]) & np.isfinite(parts).all(1))
            limit = new_limits(self.name, sets[[row]], points[[row], -1, -1], kind=APERIODIC)
            limit["period"], limit["sample"] = stretch[row], sample
            limit["low"], limit["high"] = extremes[row]
            attracts = chaotic[row] or self._is_torus(limit, part)
            if attracts and chaotic[row] and company:
                attracts = self._filled_in(limit, company)
            sample = limit["sample"][0]
            late = sample.holds(points[peers, -_PERIODS:])
            untried[peers[late]] = False
            if not attracts:
                continue
            same = peers[late & sample.holds(points[peers, :_PERIODS]) | (peers == row)]
            limit["exponent"] = (growth[same, part:].mean(1) / stretch[same]).mean()
            # An infection that is dying out on such a set never quite reaches zero.
            limit["stable"] = not self.scales.absent(limit["state"]).any()
            limit["residue"] = VANISHED
            yield limit

    def _invaded(self, set_: int, path: np.ndarray) -> bool:
        """Whether a state that is too rare to show in a sample is on its way back."""
        depths = self.scales.depths(np.full(len(path), set_), path)
        first, *_, last = np.array_split(depths, _PARTS - 1)
        rises = first.mean(0) - last.mean(0) > last.std(0) + SMALL_MOVE
        return bool((rises & (first.min(0) > -np.log(RESOLUTION))).any())

    def _follow(
        self, sets: np.ndarray, y: np.ndarray, stretch: np.ndarray, total: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Samples, the twin's separation in each stretch, and each row's range; NaN on failure."""
        (n, width), scales = y.shape, self.scales
        count = _PERIODS if self.returns.clocks else _SAMPLES
        points, growth = np.full((n, total, count, width), np.nan), np.full((n, total), np.nan)
        low, high, rows = np.full((n, width), np.inf), np.full((n, width), -np.inf), np.arange(n)
        scale, steps = scales.at(sets, y, 1.0), self.flow.allowance(STEPS_PER_LAP)
        direction = np.random.default_rng(0).uniform(1, 2, width)
        apart = scales.laws.take(sets).projector(scale, scales.absent(y)) @ direction
        for i in range(total):
            length = np.maximum(np.linalg.norm(apart, axis=1, keepdims=True), TINY)
            both = np.concatenate([y, scales.clipped(y + _SEPARATION * apart / length * scale)])
            pairs = np.tile(rows, 2)
            leg = self.flow.watch(sets[pairs], both, stretch[pairs], count, CAREFUL_RTOL, steps)
            bounded = np.abs(leg.final).max(1) < scales.escape[sets[pairs]]
            kept = np.flatnonzero((leg.complete & bounded).reshape(2, -1).all(0))
            rows, y, twin = rows[kept], leg.final[kept], leg.final[len(rows) + kept]
            if not len(rows):
                break
            scale = scales.at(sets[rows], y, 1.0)
            apart, points[rows, i] = (twin - y) / scale, leg.points[kept]
            growth[rows, i] = np.log(np.linalg.norm(apart, axis=1).clip(VANISHED) / _SEPARATION)
            if i >= total // _PARTS:
                low[rows] = np.fmin(low[rows], leg.range[kept, 0])
                high[rows] = np.fmax(high[rows], leg.range[kept, 1])
        return points, growth, np.stack([low, high], axis=1)

    def _is_torus(self, limit: np.ndarray, stretches: int) -> bool:
        """Whether a set with no exponent never closes, and draws displaced starts back."""
        y, sample = limit["state"], limit["sample"][0]
        duration = stretches * limit["period"]
        points, _ = self.returns.iterates(limit["set"], y, duration, STEPS_PER_LAP)
        gaps = np.linalg.norm(sample.place(points[0]) - sample.place(y), axis=1)
        if not (gaps > SMALL_MOVE).all() or sample.reach > _THIN:
            return False
        some = sample.some(WINDOW)
        moved = some + max(_THIN, _REACHES * sample.reach) * (sample.path.mean(0) - some)
        windows, _ = self._windows(limit.repeat(WINDOW), moved, 2 * stretches // _PERIODS)
        return bool(sample.holds(windows[:, -1]).mean() > _COME_BACK)

    def _filled_in(self, limit: np.ndarray, stretches: int) -> bool:
        """Sample a set by many trajectories on it, unless one leaves it and does not return."""
        sample, count = limit["sample"][0], stretches // _PERIODS
        windows, extremes = self._windows(limit.repeat(_COMPANY), sample.some(_COMPANY), count)
        away, y = np.arange(_COMPANY), windows[:, -1, -1]
        if not np.isfinite(windows).all():
            return False
        away = away[~sample.holds(windows[:, -1])]
        if len(away):
            later = self._windows(limit.repeat(len(away)), y[away], count)[0]
            for turn in range(count):
                if not len(later := later[~sample.holds(later[:, turn])]):
                    break
            else:
                return False
        limit["sample"] = sample.with_runs(windows.reshape(_COMPANY, -1, self.scales.width))
        limit["low"] = np.minimum(limit["low"], extremes[:, 0].min(0))
        limit["high"] = np.maximum(limit["high"], extremes[:, 1].max(0))
        return True

    def _crosses(self, limit: np.ndarray, other: np.ndarray) -> bool:
        """Whether one of many long trajectories from a set turns up on the other."""
        y, labels = limit["sample"][0].some(_COMPANY), np.zeros(_COMPANY, np.intp)
        sets, longest = limit["set"][labels], max(_STRETCHES.values())
        duration = self.returns.span(sets, longest * limit["period"][labels], longest // _PERIODS)
        for _ in range(_LOOKS):
            leg = self.flow.advance(sets, y, duration, self.flow.allowance(STEPS_PER_LAP))
            y = np.where(leg.alive[:, None], leg.final, y)
            if self.holds(other, labels, y).held.any():
                return True
        return False

    def _windows(
        self, limits: np.ndarray, y: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """``(rows, count, points, states)`` along each trajectory, NaN on failure; its range."""
        duration = limits["period"] * _PERIODS * count
        leg = self.flow.watch(limits["set"], y, duration, WINDOW * count, CAREFUL_RTOL)
        points = np.where(leg.complete[:, None, None], leg.points, np.nan)
        return points.reshape(len(y), count, WINDOW, -1), leg.range
