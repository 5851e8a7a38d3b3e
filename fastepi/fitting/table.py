"""The columns of a table of data: one of times or dates, and the series, with gaps as NaN."""

import os
from collections.abc import Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from fastepi._text import brief, listed
from fastepi.errors import InputError
from fastepi.formats.cells import MISSING, is_scaled, is_unit, number_in, tidied
from fastepi.formats.dates import is_dated, read_dates
from fastepi.formats.frames import FrameColumns, TableInMemory, frame_columns
from fastepi.formats.tables import FileColumns, TableFile
from fastepi.model.checks import as_number
from fastepi.model.names import Names, canonical, unknown

_TIME_TITLES = ("time", "t", "date", "day", "days", "week", "weeks", "month", "months", "year")


class Rows(NamedTuple):
    """The rows in the order of time. ``places`` say where each was, as in ``line 3``."""

    time_title: str
    times: list[float] | list[datetime] | list[timedelta]
    series: dict[str, np.ndarray]
    places: list[str]
    notes: list[str]


def opened(data: Any) -> TableFile | TableInMemory:
    """A file, a DataFrame or a dict of columns, as a table."""
    if isinstance(data, str | os.PathLike):
        return TableFile(data)
    if hasattr(data, "to_frame"):
        data = data.to_frame()
    columns = frame_columns(data) if hasattr(data, "columns") else data
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(
            f"The data are a CSV file, a DataFrame or a dict of columns, not {brief(data)}."
        )
    return TableInMemory({str(title): column for title, column in columns.items()})


def read_rows(
    table: TableFile | TableInMemory, names: Sequence[str], time: str | None, order: str | None
) -> Rows:
    """The columns ``names`` and ``time``; by default that is the one with a usual title."""
    columns = table.columns(Names([*names, *([time] if time else _TIME_TITLES)]))
    titles = [_title(name, columns) for name in names]
    time = _title(time, columns) if time else _time_title(columns, titles)
    if time in titles:
        raise InputError(f"The column {time!r} cannot be both the time and a series.")
    notes = []
    first = [columns.cells[title][0] for title in titles]
    if all(isinstance(cell, str) and is_unit(cell) for cell in first):
        columns = columns.without_first_row()
        notes += [f"The unit {unit} is not converted." for unit in first if is_scaled(unit)]
    places, stamps = _places(columns), columns.cells[time]
    rows = [row for row, cell in enumerate(stamps) if not _is_missing(cell)]
    if not rows:
        raise InputError(f"The column {time!r} is empty.")
    has_dates = _holds_dates([stamps[row] for row in rows])
    mark = columns.decimal_mark(titles if has_dates else [*titles, time])
    series = {
        name: _numbers(columns, title, mark) for name, title in zip(names, titles, strict=True)
    }
    for row in sorted(set(range(len(stamps))) - set(rows)):
        if any(not np.isnan(values[row]) for values in series.values()):
            raise InputError(f"There are data but no time in {places[row]}, column {time}.")
    times: Any = [stamps[row] for row in rows]
    if has_dates:
        times, more = read_dates(times, [f"{places[row]}, column {time}" for row in rows], order)
        notes += more
    elif isinstance(times[0], timedelta | np.timedelta64):
        times = [np.timedelta64(span, "us").item() for span in times]
    else:
        times = _numbers(columns, time, mark)[rows].tolist()
        if "date" in _folded(time):  # a spreadsheet's serial numbers, perhaps
            notes.append(f"The column {time!r} holds numbers, which are taken as the model's time.")
    times, rows = (list(part) for part in zip(*sorted(zip(times, rows, strict=True)), strict=True))
    for k in range(1, len(rows)):
        if times[k] == times[k - 1]:
            raise InputError(
                f"The time {stamps[rows[k]]} comes twice, in {places[rows[k - 1]]} and "
                f"{places[rows[k]]}. Keep one row for each time: add up or remove the duplicates, "
                "or give each place or group a column of its own."
            )
    series = {name: values[rows] for name, values in series.items()}
    return Rows(time, times, series, [places[row] for row in rows], notes)


def _title(name: str, columns: FileColumns | FrameColumns) -> str:
    if name in columns.cells:
        return name
    same = [title for title in columns.cells if _folded(title) == _folded(name)]
    if len(same) != 1:
        raise InputError(unknown(name, columns.cells, "column"))
    return same[0]


def _folded(title: str) -> str:
    return canonical(title).casefold().replace(" ", "_")


def _time_title(columns: FileColumns | FrameColumns, series: list[str]) -> str:
    others = [title for title in columns.cells if title not in series]
    usual = [title for title in others if _folded(title) in _TIME_TITLES]
    dated = [
        title
        for title in others
        if isinstance(cell := columns.cells[title][-1], str | date) and is_dated(cell)
    ]
    usual = usual or dated or others
    if not usual:
        raise InputError("The table has no column for the time. Add one, of numbers or dates.")
    if len(usual) > 1:
        raise InputError(
            f"Say which column is the time, as in time={usual[0]!r} (--time-column in the shell). "
            f"The choices are {listed(others)}."
        )
    return usual[0]


def _places(columns: FileColumns | FrameColumns) -> list[str]:
    if isinstance(columns, FileColumns):
        return [f"line {number}" for number in columns.lines]
    return [f"row {row}" for row in range(len(next(iter(columns.cells.values()))))]


def _holds_dates(cells: list[Any]) -> bool:
    """A number such as 20200331 is a date only among its like."""
    dated = [cell for cell in cells if is_dated(cell)]
    return len(dated) == len(cells) or any(not str(x).replace(".", "", 1).isdigit() for x in dated)


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return tidied(cell).strip().lower() in MISSING
    if cell is None or cell is np.ma.masked:
        return True
    differs = cell != cell  # pandas' NA answers with itself
    return not isinstance(differs, bool | np.bool_) or bool(differs)


def _numbers(columns: FileColumns | FrameColumns, title: str, mark: str | None) -> np.ndarray:
    def number(cell: Any, place: str) -> float:
        if _is_missing(cell):
            return np.nan
        if isinstance(columns, FileColumns):
            return number_in(cell, place, mark)
        return as_number(cell, place)

    cells = zip(columns.cells[title], _places(columns), strict=True)
    return np.array([number(cell, f"{place}, column {title}") for cell, place in cells])
