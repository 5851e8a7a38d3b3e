"""Time at an achieved error, with the solvers measured in turn so that noise hits all alike."""

import math
import time
from dataclasses import dataclass
from functools import cache, cached_property

from benchmarks.reference import error_of, recall, store
from benchmarks.solvers import Setting
from benchmarks.workloads import CHECKED


@dataclass(eq=False)
class Point:
    """A setting at one tolerance; ``seconds`` is its least CPU time for a trajectory."""

    setting: Setting
    tolerance: float
    series: bool
    seconds: float = math.inf

    @property
    def key(self):
        return ("seconds", self.setting.key, self.tolerance, self.series)

    @property
    def error(self):
        return path_error(self.setting, self.tolerance)

    @cached_property
    def run(self):
        """The call that is timed, compiled and warm."""
        run = self.setting.bind(self.tolerance, self.setting.batch, self.series)
        run()
        return run

    def measure(self):
        run, started = self.run, time.process_time()
        run()
        self.seconds = min(self.seconds, (time.process_time() - started) / self.setting.batch)


point_at = cache(Point)


@dataclass(frozen=True)
class Timing:
    """A setting at an error: the last point reaches it, and any point before does not."""

    error: float
    points: tuple[Point, ...]

    @property
    def setting(self):
        return self.points[-1].setting

    @property
    def seconds(self):
        """The time for a trajectory, interpolated on logarithmic axes."""
        loose, tight = self.points[0], self.points[-1]
        if not math.inf > loose.error > self.error > tight.error:
            return tight.seconds
        share = math.log(loose.error / self.error) / math.log(loose.error / tight.error)
        return loose.seconds * (tight.seconds / loose.seconds) ** share


@cache
def path_error(setting, tolerance):
    """The error of the path, or that of a run for final states if it is larger.

    A peer's is kept between runs. fastepi's is taken afresh, on the very call that is timed.
    """
    key = ("error", setting.key, tolerance)
    if setting.is_peer and (known := recall(key)) is not None:
        return known
    n = CHECKED if setting.is_peer else setting.batch
    error = max(
        error_of(setting.workload, setting.read(setting.bind(tolerance, n, series)()))
        for series in ((True,) if setting.is_peer else (True, False))
    )
    return store(key, error) if setting.is_peer else error


def calibrate(setting, error):
    """The place of a tolerance that reaches ``error`` while the one before does not, if any."""
    tolerances, key = setting.tolerances, ("tolerance", setting.key, error)
    fails, reaches, guess = -1, len(tolerances), recall(key) or error
    while reaches - fails > 1:
        place = min(range(fails + 1, reaches), key=lambda k: abs(math.log(tolerances[k] / guess)))
        achieved = path_error(setting, tolerances[place])
        fails, reaches = (fails, place) if achieved <= error else (place, reaches)
        guess = tolerances[place] * min(max(error / achieved, 1e-2), 1e2)
    if reaches == len(tolerances):
        return None
    store(key, tolerances[reaches])
    return reaches


def timings(setting, errors, series):
    """The setting at each of the falling ``errors`` that it reaches. Nothing is timed yet."""

    found, before = [], None
    for error in errors:
        if (place := calibrate(setting.stand_in or setting, error)) is None:
            break
        loose = before if setting.compiles_slowly and before is not None else max(place - 1, 0)
        points = (point_at(setting, setting.tolerances[k], series) for k in (loose, place))
        found.append(Timing(error, tuple(points)))
        before = place
    return found


def fastest(candidates):
    """The timing with the least time."""
    return min(candidates, key=lambda timing: timing.seconds)


def measure(groups, rounds, reuse_peers=False):
    """Time each group of rival timings: all twice, and then its two best for ``rounds`` more."""

    def points(timings):
        return list(dict.fromkeys(point for timing in timings for point in timing.points))

    every = points(timing for group in groups for timing in group)
    for point in every:
        if reuse_peers and point.setting.is_peer:
            point.seconds = recall(point.key) or math.inf
    wanted = [point for point in every if point.seconds == math.inf]
    for point in wanted * 2:
        point.measure()
    best = points(t for group in groups for t in sorted(group, key=lambda t: t.seconds)[:2])
    for point in [point for point in wanted if point in best] * rounds:
        point.measure()
    for point in wanted:
        if point.setting.is_peer:
            store(point.key, point.seconds)
