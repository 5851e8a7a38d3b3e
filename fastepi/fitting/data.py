"""Data on the model's clock: when the run starts, and what interval each count covers."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from fastepi._text import brief, counted, listed, number
from fastepi.errors import InputError
from fastepi.fitting.table import Rows
from fastepi.formats.dates import is_dated, read_dates
from fastepi.model.checks import as_number

DAYS_IN = {"hour": 1 / 24, "day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
_SAME_LENGTH = 1e-6  # relative; intervals between rounded times differ by less


def is_date(argument: Any) -> bool:
    """Outside a column of dates, a number such as 20200331 is a number."""
    return not isinstance(argument, int | float | np.number) and is_dated(argument)


@dataclass(frozen=True)
class Clock:
    """Between dates and the model's time. ``origin`` is the date at ``t = 0``, if there is one."""

    origin: datetime | None
    unit: str
    order: str | None

    def times(self, given: Sequence[Any], what: str) -> np.ndarray:
        """Numbers, or dates, as the model's times."""
        if self.origin is not None and all(map(is_date, given)):
            moments = read_dates(given, [what] * len(given), self.order).moments
            return np.array([self.length(moment - self.origin) for moment in moments])
        for item in given:
            if is_date(item):
                mixed = "the table's times are" if self.origin is None else "it also has"
                raise InputError(f"{brief(item)} in {what} is a date, but {mixed} numbers.")
        return np.array([as_number(item, what) for item in given])

    def length(self, span: timedelta) -> float:
        """``span`` in the model's unit."""
        return span / timedelta(days=DAYS_IN[self.unit])

    def dates(self, times: Any) -> np.ndarray:
        """The model's times as dates, to the second."""
        seconds = np.round(np.asarray(times) * (DAYS_IN[self.unit] * 86400))
        return np.datetime64(self.origin, "s") + seconds.astype("timedelta64[s]")

    def text(self, time: float) -> str:
        """``t = 3``, with the date if there is one."""
        if self.origin is None:
            return f"t = {number(time)}"
        moment = str(self.dates(time)).replace("T00:00:00", "").replace("T", " ")
        return f"t = {number(time)} ({moment})"


class Intervals(NamedTuple):
    """The time since which the first row counts new cases, and then the time of each row."""

    edges: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return self.edges[1:]


@dataclass(frozen=True, eq=False)
class Data:
    """Series by name, with NaN where a cell is not used."""

    time_title: str
    clock: Clock
    t0: float
    intervals: Intervals
    series: dict[str, np.ndarray]
    places: list[str]
    notes: list[str]


def intervals_of(times: np.ndarray, t0: float) -> Intervals:
    """Each row counts since the one before it.

    The first counts since the start, unless that is longer than every other interval: then the run
    began before the records did, and the first interval is as long as the second.
    """
    lengths, first = np.diff(times), t0
    if len(lengths) and times[0] - t0 > lengths.max() * (1 + _SAME_LENGTH):
        first = times[0] - lengths[0]
    return Intervals(np.append(first, times))


def timed(rows: Rows, counting: Collection[str], t0: Any, unit: str, order: str | None) -> Data:
    """``rows`` in the model's time. The series ``counting`` are new cases since the last row."""
    first_counts = any(not np.isnan(rows.series[name][0]) for name in counting)
    clock, times, start, reason = _start(rows, first_counts, t0, Clock(None, unit, order))
    if times[0] < start:
        raise InputError(
            f"The data begin at {clock.text(times[0])}, in {rows.places[0]}, before the start at "
            f"{clock.text(start)}. Give an earlier t0, or remove the earlier rows."
        )
    if times[-1] == start:
        raise InputError("There are no data after the start.")
    notes = [*rows.notes, f"The initial values hold at {clock.text(start)}, {reason}."]
    if clock.origin is not None or isinstance(rows.times[0], timedelta):
        notes[-1] += f" Time is in {unit}s."
    intervals, series = intervals_of(times, start), dict(rows.series)
    if counting:
        notes.append(_counting_note(intervals, start, clock, first_counts))
    if times[0] == start:
        series |= {name: np.append(np.nan, series[name][1:]) for name in counting}
    for name, values in series.items():
        if np.isnan(values).all():
            raise InputError(f"The column {name!r} has no value that can be used.")
    empty = {name: int(np.isnan(values).sum()) for name, values in rows.series.items()}
    if gaps := [f"{counted(n, 'empty cell')} of {name}" for name, n in empty.items() if n]:
        notes.append(f"Left out: {listed(gaps)}.")
    return Data(rows.time_title, clock, start, intervals, series, rows.places, notes)


def _start(
    rows: Rows, first_counts: bool, t0: Any, clock: Clock
) -> tuple[Clock, np.ndarray, float, str]:
    """The clock, the times of the rows, the start, and why it is there."""
    stamps: list[Any] = rows.times
    reason = "as t0 says"
    if t0 is None and first_counts:
        if len(stamps) < 2:
            raise InputError("A single count covers no known interval. Give the start, t0.")
        default, reason = stamps[0] - (stamps[1] - stamps[0]), "one interval before the first row"
    elif t0 is None:
        default, reason = stamps[0], "the time of the first row"
    if isinstance(stamps[0], datetime):
        origin, start = default if t0 is None else stamps[0], 0.0
        if is_dated(t0):
            origin = read_dates([t0], ["t0"], clock.order).moments[0]
        elif t0 is not None:
            start = as_number(t0, "t0")
        clock = Clock(origin, clock.unit, clock.order)
        return clock, np.array([clock.length(x - origin) for x in stamps]), start, reason
    as_time: Any = clock.length if isinstance(stamps[0], timedelta) else float
    times = np.array([as_time(stamp) for stamp in stamps])
    if t0 is not None:
        return clock, times, float(clock.times([t0], "t0")[0]), reason
    if 0 < times[0] <= times[-1] - times[0]:  # days 1 to 14, but not the years 1990 to 2000
        return clock, times, 0.0, "where the table's times count from"
    return clock, times, as_time(default), reason


def _counting_note(intervals: Intervals, start: float, clock: Clock, first_counts: bool) -> str:
    since, times = intervals.edges[0], intervals.times
    note = "Each count covers the time since the row before"
    lengths = np.diff(times)
    if len(lengths) and lengths.min() < lengths.max() * (1 - _SAME_LENGTH):
        note += (
            f", which varies from {number(lengths.min())} to {number(lengths.max())}; for a period "
            "that was not counted, add a row with an empty cell at its end"
        )
    if not first_counts:
        return f"{note}."
    if times[0] == start:
        return f"{note}. The first is at the start and so covers no time: it is left out."
    how = "the start" if since == start else "which makes it as long as the second"
    return f"{note}. The first interval begins at {clock.text(since)}, {how}."
