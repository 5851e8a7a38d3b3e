"""A column of dates, as people and programs write them.

The order of day and month is settled for the whole column at once, by a date that can be read only
one way. If there is none, the caller must say which it is.
"""

import calendar
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, NamedTuple

import numpy as np

from fastepi._text import brief
from fastepi.errors import InputError
from fastepi.formats.cells import tidied

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:T|,? +)(\d\d?)(:\d\d(?::\d\d(?:[.,]\d+)?)?) ?([ap]m)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR = r"(1[3-9]\d\d|2[01]\d\d)"
_YEAR_FIRST = re.compile(
    rf"{_YEAR}(?:[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?|(0[1-9]|1[0-2])([0-3]\d))"
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_DAY, _NAME = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})\.?"
_WITH_MONTH_NAME = (
    re.compile(rf"{_DAY}[-/. ]*{_NAME}[-/, ]*(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_NAME}[-/ ]*{_DAY}[-/, ]+(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}"),
)
_WEEK = re.compile(rf"{_YEAR}[- ]?w(\d\d?)")
_MONTH = re.compile(rf"{_YEAR}-(\d\d)")
_NAMED_MONTH = re.compile(rf"{_NAME}[- ]{_YEAR}")
_FIRST_YEAR_OF_1900S = 69  # as POSIX reads a year of two digits
_HOW_TO_SAY = (
    "Say which with date_order='day-first' or 'month-first' (--date-order in the shell), or write "
    "the dates as in 2020-03-31."
)
ORDERS = ("day-first", "month-first")


class Dates(NamedTuple):
    """The moments, and a sentence on each choice that reading them took."""

    moments: list[datetime]
    notes: list[str]


class _Readings(NamedTuple):
    """One cell under each order of its numbers; ``None`` where that is no date."""

    day_first: datetime | None
    month_first: datetime | None
    year_first: datetime | None = None  # only for a year of two digits
    period: str = ""  # such as "month", if the cell names a whole one


def is_dated(cell: Any) -> bool:
    """Whether ``cell`` is a date, or is written like one."""
    return _readings(cell) is not None


def read_dates(cells: Sequence[Any], places: Sequence[str], order: str | None = None) -> Dates:
    """The dates in ``cells``, which errors call by their ``places``."""
    rows = []
    for cell, place in zip(cells, places, strict=True):
        readings = _readings(cell)
        if readings is None or not (readings.day_first or readings.month_first):
            raise InputError(f"Expected a date such as 2020-03-31 in {place}, not {brief(cell)}.")
        rows.append(readings)
    by_order = {name: [row[i] for row in rows] for i, name in enumerate(ORDERS)}
    notes = [
        f"Each {period} stands for its last day." for period in {x.period for x in rows} if period
    ]
    if order is None:
        order, note = _order_shown(by_order, cells, places)
        notes += [note] if note else []
    for cell, place, moment in zip(cells, places, by_order[order], strict=True):
        if moment is None:
            raise InputError(f"{brief(cell)} in {place} is no date in {order} order.")
    moments = _on_one_clock(by_order[order], places)
    if all(others := [row.year_first for row in rows]) and _span(others) < _span(moments):
        raise InputError(
            f"{brief(cells[0])} in {places[0]} may have its year first or last. Write the years "
            "with four digits."
        )
    return Dates(moments, notes)


def _span(moments: list[Any]) -> timedelta:
    return max(moments) - min(moments)


def _order_shown(
    by_order: dict[str, list[Any]], cells: Sequence[Any], places: Sequence[str]
) -> tuple[str, str]:
    """The one order under which all are dates, and a sentence on what showed it."""
    day_first, month_first = by_order.values()
    if day_first == month_first:
        return ORDERS[0], ""
    against = {name: moments.index(None) for name, moments in by_order.items() if None in moments}
    if len(against) == 1:
        ((wrong, row),) = against.items()
        order = ORDERS[1 - ORDERS.index(wrong)]
        return order, f"Dates are read {order.replace('-', ' ')}, as {cells[row]} shows."
    if against:
        month, day = (f"{brief(cells[row])} in {places[row]}" for row in against.values())
        raise InputError(f"The dates mix two orders: {day} has its day first, and {month} not.")
    row = next(i for i, moment in enumerate(day_first) if moment != month_first[i])
    raise InputError(
        f"{brief(cells[row])} in {places[row]} is ambiguous: it may be {day_first[row].date()} or "
        f"{month_first[row].date()}. {_HOW_TO_SAY}"
    )


def _on_one_clock(moments: list[Any], places: Sequence[str]) -> list[datetime]:
    """The moments with no time zone. Whole days stay whole when summer time begins."""
    offsets = [moment.utcoffset() for moment in moments]
    if len(set(offsets)) == 1 or len({moment.time() for moment in moments}) == 1:
        return [moment.replace(tzinfo=None) for moment in moments]
    if None in offsets:
        raise InputError(
            f"Some times have a time zone, but {places[offsets.index(None)]} has none."
        )
    return [moment.astimezone(UTC).replace(tzinfo=None) for moment in moments]


def _readings(cell: Any) -> _Readings | None:
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    if hasattr(cell, "end_time"):  # a pandas Period
        if cell.end_time - cell.start_time > timedelta(days=1):
            last = datetime.combine(cell.end_time.date(), time())
            return _Readings(last, last, period="period")
        cell = cell.start_time
    if isinstance(cell, date):
        moment = datetime.combine(cell, cell.timetz() if isinstance(cell, datetime) else time())
        return _Readings(moment, moment)
    if isinstance(cell, int | float | np.number) and float(cell).is_integer():
        cell = str(int(cell))  # 20200331, which as a number would jump at each month's end
    return _from_text(tidied(cell).strip().lstrip("'")) if isinstance(cell, str) else None


def _from_text(text: str) -> _Readings | None:
    clock = _CLOCK.search(text)
    text = _WEEKDAY.sub("", (text[: clock.start()] if clock else text).lower())

    def on(year: str, month: str | int, day: str) -> datetime | None:
        century = 0 if len(year) > 2 else 1900 if int(year) >= _FIRST_YEAR_OF_1900S else 2000
        try:
            return datetime.combine(date(int(year) + century, int(month), int(day)), _time(clock))
        except ValueError:
            return None

    if match := _YEAR_LAST.fullmatch(text):
        a, b, c = match.groups()
        return _Readings(on(c, b, a), on(c, a, b), on(a, b, c) if len(a) == len(c) else None)
    if match := _YEAR_FIRST.fullmatch(text):
        moment = on(*filter(None, match.groups()))
        return _Readings(moment, moment)
    for pattern in _WITH_MONTH_NAME:
        if match := pattern.fullmatch(text):
            moment = on(match["year"], _month_number(match["month"]), match["day"])
            return _Readings(moment, moment)
    return _whole_period(text)


def _whole_period(text: str) -> _Readings | None:
    try:
        if match := _WEEK.fullmatch(text):
            last = datetime.fromisocalendar(int(match[1]), int(match[2]), 7)
            return _Readings(last, last, period="ISO week")
        if match := _MONTH.fullmatch(text):
            year, month = int(match[1]), int(match[2])
        elif match := _NAMED_MONTH.fullmatch(text):
            year, month = int(match[2]), _month_number(match[1])
        else:
            return None
        last = datetime(year, month, calendar.monthrange(year, month)[1])
    except ValueError:
        return _Readings(None, None)
    return _Readings(last, last, period="month")


def _month_number(word: str) -> int:
    """0, which no date accepts, for a word that is no English month."""
    return next((i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)), 0)


def _time(clock: re.Match[str] | None) -> time:
    if clock is None:
        return time()
    hour, rest, half, zone = (part.upper() for part in clock.groups(""))
    hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
    return time.fromisoformat(f"{hours:02}{rest}{'Z' if zone.isalpha() else zone}")
