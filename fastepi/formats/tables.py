"""Tables in text files, as spreadsheets and people save them."""

import csv
import io
import os
import re
import statistics
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import numpy as np

from fastepi._files import read_text
from fastepi.errors import InputError, LimitError
from fastepi.formats.cells import (
    MISSING,
    ODD_SPACES,
    is_unit,
    looks_numeric,
    marks_shown,
    number_in,
    tidied,
)
from fastepi.model.names import Names, canonical
from fastepi.model.tokens import is_name

_DELIMITERS = "\t;,| "
_SAMPLE_LINES = 200  # enough to get past any titles, and cheap to try with every delimiter
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)
# As numpy.savetxt writes it: the last comment above the numbers.
_COMMENTED_HEADER = re.compile(r"\A((?:#.*\n)*)#[^\S\n\t]*(?=.*\n[^\S\n\t]*[-+−–]?\.?\d)")
_PADDING = f" {ODD_SPACES}\u200b\ufeff"
_PADDED_QUOTE = re.compile(rf'(?<![^\n\t;,|])[{_PADDING}]+(?=")')
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?", re.IGNORECASE)
_UNIT_IN_TITLE = re.compile(r"\s*[(\[].*")


class Line(NamedTuple):
    """The cells of one line of a file, and its number."""

    number: int
    cells: list[str]


class FileColumns(NamedTuple):
    """The cells of a file by the titles of their columns, and the line that each row is on."""

    cells: dict[str, list[str]]
    lines: list[int]
    delimiter: str

    def without_first_row(self) -> "FileColumns":
        cells = {title: column[1:] for title, column in self.cells.items()}
        return FileColumns(cells, self.lines[1:], self.delimiter)

    def decimal_mark(self, titles: Sequence[str]) -> str | None:
        """That of the numbers under ``titles``, or ``None`` if nothing shows which it is."""
        with_commas = (cell for column in self.cells.values() for cell in column if "," in cell)
        if self.delimiter != ";" and not any(map(looks_numeric, with_commas)):
            return "."
        shown = marks_shown(cell for title in titles for cell in self.cells[title])
        return shown.pop() if len(shown) == 1 else None

    def numbers(self, title: str, mark: str | None) -> np.ndarray:
        cells = self.cells[title]
        if mark == ".":
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, float)).all():
                    return values
        rows = zip(cells, self.lines, strict=True)
        return np.array([number_in(cell, f"line {n}, column {title}", mark) for cell, n in rows])

    def labels(self, title: str) -> np.ndarray:
        return np.array(self.cells[title], object)


class TableFile:
    """A text table, read from the disk once.

    The encoding, the delimiter and the decimal mark are found from the file. Blank lines, comment
    lines and titles above the header are skipped.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = path
        text = _COMMENTED_HEADER.sub(r"\1", read_text(path))
        self._text = text if text.isascii() else _PADDED_QUOTE.sub("", text)
        self._read: dict[tuple[str, int], FileColumns] = {}

    def columns(self, known: Names) -> FileColumns:
        """The columns. A line with the ``known`` names in it is the likeliest header."""
        delimiter, text = _delimiter(self._text, known)
        header = _header(lines_of(text, delimiter, _SAMPLE_LINES), known)
        if (key := (delimiter, header.number)) not in self._read:
            titles = list(map(tidied, header.cells))
            lines = [
                line
                for line in lines_of(text, delimiter)
                if line.number > header.number and line.cells not in (titles, header.cells)
            ]
            numbers = [line.number for line in lines]
            self._read[key] = FileColumns(_columns(header, lines), numbers, delimiter)
        return self._read[key]

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (InputError, LimitError) as error:
            raise type(error)(f"{self.path}: {error}") from None


def lines_of(text: str, delimiter: str, most: int | None = None) -> list[Line]:
    """The lines that are neither blank nor comments."""
    if delimiter == " ":
        text = re.sub(f"[{ODD_SPACES}]", " ", text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines = []
    try:
        for row in reader:
            cells = [cell.strip() if cell.isascii() else _trimmed(cell) for cell in row]
            if any(cells) and not (cells[0].startswith(("#", "```")) and _is_comment(cells)):
                lines.append(Line(reader.line_num, cells))
            if len(lines) == most:
                break
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read: {error}.") from None
    return lines


def _trimmed(cell: str) -> str:
    return cell.strip().strip(_PADDING) if tidied(cell) else ""


def _is_comment(cells: list[str]) -> bool:
    """Not a spreadsheet's ``#DIV/0!``, nor a row whose label is ``#1``."""
    return tidied(cells[0])[1:2] in ("", " ", "#") or not (any(cells[1:]) or cells[0].isupper())


def _delimiter(text: str, known: Names) -> tuple[str, str]:
    """The delimiter under which most lines fit a header of names, and the text to read."""
    if declared := _DECLARED_DELIMITER.match(text):
        return declared[1], text[declared.end() - 1 :]
    sample = "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES])

    def fit(delimiter: str) -> tuple[float, ...]:
        try:
            header = _header(lines := lines_of(sample, delimiter), known)
        except InputError:
            return (0,)
        width = width_of(header.cells)
        fitting = [x.cells for x in lines if x.number > header.number and _fits(x.cells, width)]
        rows_of_numbers = sum(any(map(looks_numeric, cells)) for cells in fitting)
        return _count_known(header, known), rows_of_numbers, sum(map(_is_title, header.cells))

    return max(_DELIMITERS if "\n" in sample.strip() else ",", key=fit), text


def width_of(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return max(i for i, cell in enumerate(cells) if cell) + 1


def _title(cell: str) -> str:
    return tidied(cell).strip("“”'")


def _is_title(cell: str) -> bool:
    return is_name(_UNIT_IN_TITLE.sub("", _title(cell))) and cell.lower() not in MISSING


def _count_known(line: Line, known: Names) -> int:
    return len({known.find(_title(cell)) for cell in line.cells} - {None})


def _header(lines: list[Line], known: Names) -> Line:
    """Of the lines above the numbers, the one with most names; not the row of units under it."""
    lines = lines[:_SAMPLE_LINES]
    sizes = [width_of(line.cells) if any(map(looks_numeric, line.cells)) else 0 for line in lines]
    if not any(sizes):
        raise InputError("There are no rows of numbers. Give a header of names, then the values.")
    usual = statistics.median_high(size for size in sizes if size)
    ranks: dict[int, tuple[int, bool, int]] = {}
    for index, (line, size) in enumerate(zip(lines, sizes, strict=True)):
        if ranks and size >= usual:
            break
        titles = sum(map(_is_title, line.cells))
        if not size and (titles or _count_known(line, known)):
            follows = index - 1 in ranks and width_of(lines[index - 1].cells) >= width_of(
                line.cells
            )
            words = [cell for cell in line.cells if cell.lower() not in MISSING]
            is_units = follows and 2 * sum(map(is_unit, words)) >= len(words)
            ranks[index] = _count_known(line, known), not is_units, titles
    start = max(reversed(ranks), key=ranks.__getitem__, default=len(lines))
    if not lines[start + 1 :]:
        raise InputError("There is no header. Name the columns in a line above the numbers.")
    return lines[start]


def _check_shape(header: Line, lines: list[Line]) -> None:
    width = width_of(header.cells)
    uneven = [x for x in lines if len(x.cells) != len(header.cells) and not _fits(x.cells, width)]
    needed = _last_numbers(lines, width) if uneven else width
    for line in uneven:
        if not needed <= len(line.cells) < width:
            advice = " A number with a decimal comma needs quotes, or semicolons between the cells."
            raise InputError(
                f"Line {line.number} has {width_of(line.cells)} cell(s), but the header on line "
                f"{header.number} has {width}." + advice * (len(line.cells) > width)
            )
    if len(lines) > 1 and _TOTAL.fullmatch(lines[-1].cells[0]):
        raise InputError(f"Line {lines[-1].number} looks like a row of totals. Remove it.")


def _last_numbers(lines: list[Line], width: int) -> int:
    """How many cells a line needs: it may stop short only of columns that hold other text."""
    for index in reversed(range(width)):
        cells = [line.cells[index] for line in lines if index < len(line.cells)]
        if not cells or any(map(looks_numeric, cells)):
            return index + 1
    return width


def _fits(cells: list[str], width: int) -> bool:
    return width_of(cells) <= width <= len(cells)


def _columns(header: Line, lines: list[Line]) -> dict[str, list[str]]:
    _check_shape(header, lines)
    columns: dict[str, list[str]] = {}
    titles = list(map(_title, header.cells))
    for index, title in enumerate(titles):
        cells = [line.cells[index] if index < len(line.cells) else "" for line in lines]
        if title and canonical(title) in map(canonical, columns):
            raise InputError(f"The header has the column {title!r} twice.")
        if title:
            columns[title] = cells
        elif any(cells) and not (index == 0 and _counts_rows(cells)):
            if index or "index" in titles or marks_shown(cells):
                place = f"on line {header.number}"
                raise InputError(f"Column {index + 1} has values, but no name {place}.")
            columns["index"] = cells  # the row names that pandas and R write
    return columns


def _counts_rows(cells: list[str]) -> bool:
    """Whether these are the row numbers that pandas and R write."""
    return cells[0] in ("0", "1") and cells == [str(int(cells[0]) + i) for i in range(len(cells))]
