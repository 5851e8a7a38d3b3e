"""A vector or a matrix in a text file beside a model, with or without labels.

The file does not say which cells are labels: ``0,1,2`` may be a header or a row. The shape that
the model needs, and the labels of its indices, decide.
"""

from __future__ import annotations

import math
import os
import re
import statistics
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

import numpy as np

from fastepi._entries import Labels, label_position, split_entry
from fastepi._files import read_text
from fastepi._text import brief, listed
from fastepi.algebra.limits import MAX_FILE_BYTES
from fastepi.errors import InputError, ModelError
from fastepi.formats.cells import MISSING, is_code, is_value, tidied
from fastepi.formats.tables import FileColumns, Line, lines_of, width_of
from fastepi.model.indexed.arrays import ArraySource, Labelled, names_axis
from fastepi.model.names import find

# A comma may be a decimal mark and a space part of a label, so the others are tried first.
_DELIMITERS = "\t;|, "
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;]*\n', re.IGNORECASE)
_GROUPED = re.compile(r"([1-9]\d{0,2})(?: \d{3})*(?:[.,]\d+)?")
_ONE_COLUMN = "\x1f"  # a delimiter that no file has


def array_file(folder: Path | None, name: object, column: object = None) -> ArrayFile:
    """The file ``name`` in a model's ``folder``. A model from elsewhere may read no other."""
    if not isinstance(name, str) or not isinstance(column, str | None):
        raise ModelError(f"Name a file and its column as text, not {brief(column or name)}.")
    if folder is None:
        raise ModelError(
            f"The file {brief(name)} can be read only for a model that is in a folder."
        )
    root = Path(os.path.realpath(folder))
    path = Path(os.path.realpath(root / name.strip().replace("\\", "/").replace("\0", "")))
    if PureWindowsPath(name).drive or not path.is_relative_to(root):
        raise ModelError(
            f"{brief(name)} is outside the model's folder. Put it beside the model, or in a "
            "folder under that."
        )
    if not os.path.isfile(path):
        raise ModelError(f"There is no file {brief(name)} in the model's folder, {root}.")
    return ArrayFile(path, name, column)


@dataclass(frozen=True)
class ArrayFile(ArraySource):
    """A matrix as a grid, a vector as a column or a row, or a line for each entry."""

    path: Path
    title: str
    column: str | None = None

    def __str__(self) -> str:
        return self.title

    def read(self, name: str, indices: Sequence[str], labels: Sequence[Labels]) -> Labelled:
        text = read_text(self.path, MAX_FILE_BYTES)
        try:
            grid = _Grid.of(text, len(labels) == 1)
            if len(labels) == 1:
                return _by_lines(grid.upright(labels[0]), name, indices, labels, self.column)
            size = math.prod(map(len, labels))
            is_list = len(grid.rows) >= size > len(labels[0]) + 1 and grid.width > len(labels)
            if len(labels) > 2 or self.column or is_list:
                return _by_lines(grid, name, indices, labels, self.column)
            return _matrix(grid, *labels)
        except InputError as error:
            raise InputError(f"{self.title}, for {name}: {error}") from None


def _is_number(cell: str) -> bool:
    return is_value(unicodedata.normalize("NFKC", cell).lstrip("'=")) and not is_code(cell)


def _are_words(cells: Sequence[str]) -> bool:
    """Whether these are labels. One word among numbers is more likely a slip."""
    filled = [cell for cell in cells if tidied(cell).lower() not in MISSING]
    return bool(filled) and 2 * sum(map(_is_number, filled)) <= len(filled)


@dataclass(frozen=True)
class _Grid:
    """Rows of one width that have numbers, and the line of words above them if there is one."""

    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    @staticmethod
    def of(text: str, is_vector: bool) -> _Grid:
        delimiter, lines = _split(text, is_vector)
        filled = [i for i, line in enumerate(lines) if any(map(_is_number, line.cells))]
        if not filled:
            raise InputError("There are no numbers.")
        margin = min(next(i for i, x in enumerate(lines[row].cells) if x) for row in filled)
        lines = [
            Line(number, cells[margin:] if any(cells[margin:]) else cells)
            for number, cells in lines
        ]
        width = statistics.median_high(width_of(lines[row].cells) for row in filled)
        first = next(row for row in filled if width_of(lines[row].cells) >= width)
        body = lines[first:]
        while width > 1 and width_of(body[-1].cells) == 1 and not _is_number(body[-1].cells[0]):
            body.pop()  # a note under the table
        for line in body:
            if (own := width_of(line.cells)) != width:
                raise InputError(
                    f"Line {line.number} has {own} cell(s), but the others have {width}."
                    + " A number with a decimal comma needs quotes."
                    * (delimiter == "," and own > width)
                )
        header = _header(lines[:first], width)
        rows = [line.cells[:width] for line in body]
        return _Grid(header, rows, [line.number for line in body], delimiter)

    def with_header(self) -> _Grid:
        """The grid with its first row as the header."""
        if len(self.rows) < 2:
            raise InputError("There are no numbers under the header.")
        return _Grid(self.rows[0], self.rows[1:], self.lines[1:], self.delimiter)

    def upright(self, labels: Labels) -> _Grid:
        """A vector that was saved as a row, as a column."""
        size = len(labels)
        grid = self
        if len(self.rows) == 2 and self.width in (size, size + 1) and size > 2:
            top = self.rows[0][-size:]
            grid = self.with_header() if names_axis(top, labels) or _are_words(top) else self
        elif len(self.rows) == 2 == self.width == size and _are_words(self.rows[0]):
            grid = self.with_header()
        if len(grid.rows) > 1 or (size == 1 and grid.width <= 2):
            return grid
        start = int(
            grid.width > 1 and (not _is_number(grid.rows[0][0]) or (grid.header or ["-"])[0] == "")
        )
        columns = [grid.rows[0]] if grid.header is None else [grid.header, grid.rows[0]]
        rows = [list(row) for row in zip(*columns, strict=True)][start:]
        return _Grid(
            ["label", "value"][-len(columns) :], rows, grid.lines * len(rows), grid.delimiter
        )

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """``(rows, columns)``."""
        table = FileColumns(
            {str(i + 1): self.cells(i) for i in columns}, self.lines, self.delimiter
        )
        mark = table.decimal_mark(list(table.cells))
        return np.column_stack([table.numbers(title, mark) for title in table.cells])


def _split(text: str, is_vector: bool) -> tuple[str, list[Line]]:
    """The first delimiter that gives most lines a number beside another cell."""
    if declared := _DECLARED_DELIMITER.match(text):
        return declared[1], lines_of(text[declared.end() - 1 :], declared[1])
    whole = lines_of(text, _ONE_COLUMN)
    with_digits = sum(bool(re.search(r"\d", line.cells[0])) for line in whole)
    for delimiter in filter(text.__contains__, _DELIMITERS):
        lines = lines_of(text, delimiter)
        divided = [x for x in lines if len(x.cells) > 1 and any(map(_is_number, x.cells))]
        if delimiter == " " and is_vector and _are_grouped([x.cells[0] for x in whole]):
            break
        if divided and 3 * len(divided) >= with_digits:
            return delimiter, lines
    return _ONE_COLUMN, whole


def _are_grouped(lines: list[str]) -> bool:
    """Whether the spaces in a column of numbers only group their thousands."""
    numbers = [match for line in map(tidied, lines) if (match := _GROUPED.fullmatch(line))]
    if len(numbers) < max(2, len(lines) - 1):
        return False
    if [match[1] for match in numbers] == [str(i + 1) for i in range(len(numbers))]:
        raise InputError(
            f"{numbers[0][0]!r} could be one number or two. Remove the spaces, or use commas."
        )
    return True


def _header(above: list[Line], width: int) -> list[str] | None:
    """The line over the numbers, if it is as wide. R leaves out the cell over the rows' labels."""
    cells = above[-1].cells[: width_of(above[-1].cells)] if above else []
    if len(cells) == width - 1 > 1 or (cells and width == 2 and len(cells) == 1):
        cells = ["", *cells]
    return cells if len(cells) == width else None


def _matrix(grid: _Grid, down: Labels, across: Labels) -> Labelled:
    top, side = grid.rows[0], grid.cells(0)
    is_one_more = len(grid.rows) == len(down) + 1
    if grid.header is None and (
        not top[0]
        or _are_words(top[1:] if len(top) > 2 or _are_words(side[1:]) else top)
        or (is_one_more and names_axis(top[-len(across) :], across))
        or (is_one_more and not _is_number(top[0]) and sorted(top[1:]) == sorted(side[1:]))
    ):
        grid = grid.with_header()
    grid = _labels_first(grid, down)
    header, side = grid.header, grid.cells(0)
    has_side = _are_words(side) or (header is not None and not header[0])
    if grid.width == len(across) + 1:
        has_side |= names_axis(side, down) or (
            header is not None and sorted(header[1:]) == sorted(side)
        )
    first = int(has_side and grid.width > 1)
    values = grid.numbers(range(first, grid.width))
    return Labelled(values, [side if first else None, header and header[first:]])


def _labels_first(grid: _Grid, down: Labels) -> _Grid:
    """``grid`` with its column of labels in front, and without notes or R's numbers of the rows."""
    words = [column for column in range(grid.width) if _are_words(grid.cells(column))]
    if grid.header is None or not words:
        return grid
    side = next((column for column in words if names_axis(grid.cells(column), down)), words[0])
    kept = [side, *(x for x in range(grid.width) if x not in words and (x or grid.header[0]))]
    header, *rows = ([row[column] for column in kept] for row in (grid.header, *grid.rows))
    return _Grid(header, rows, grid.lines, grid.delimiter)


def _by_lines(
    grid: _Grid, name: str, indices: Sequence[str], labels: Sequence[Labels], column: str | None
) -> Labelled:
    """A line for each entry: its label along each index, and its value."""
    top = grid.rows[0]
    if (
        grid.header is None
        and len(grid.rows) > 1
        and (not top[0] or not any(map(_is_number, top[len(labels) :] or top)))
    ):
        grid = grid.with_header()
    keys = _label_columns(grid, indices, labels)
    value = _value_column(grid, split_entry(name)[0], column, keys)
    values = grid.numbers([value])[:, 0]
    if len(labels) == 1:
        return Labelled(values, [grid.cells(keys[0]) if keys else None])
    if len(keys) < len(labels):
        raise InputError(f"Give a column of labels for each of {listed(indices)}, then the values.")
    axes = [{x: i for i, x in enumerate(dict.fromkeys(grid.cells(key)))} for key in keys]
    if math.prod(map(len, axes)) > len(values):
        shape = " by ".join(str(len(axis)) for axis in axes)
        raise InputError(f"There are {shape} labels, but lines for only {len(values):,} entries.")
    array = np.full(list(map(len, axes)), np.nan)
    for row, line, number in zip(grid.rows, grid.lines, values, strict=True):
        place = tuple(axis[row[key]] for axis, key in zip(axes, keys, strict=True))
        if not np.isnan(array[place]):
            raise InputError(f"Line {line} gives {', '.join(row[key] for key in keys)} again.")
        array[place] = number
    return Labelled(array, [list(axis) for axis in axes])


def _label_columns(grid: _Grid, indices: Sequence[str], labels: Sequence[Labels]) -> list[int]:
    """For each index, the column with its name, else with its labels, else the next of words."""
    header, keys = grid.header or [], list[int]()
    if grid.width == 1:
        return keys
    distinct = [list(dict.fromkeys(grid.cells(column))) for column in range(grid.width)]
    titled = {index: header.index(index) for index in indices if index in header}
    for index, own in zip(indices, labels, strict=True):
        if index in titled:
            keys.append(titled[index])
            continue
        free = [x for x in range(grid.width) if x not in (*keys, *titled.values())]
        exact = [x for x in free if all(label_position(y, own) is not None for y in distinct[x])]
        words = [x for x in free if _are_words(distinct[x])]
        free = [x for x in free if x < grid.width - 1]  # numbers in the last column are values
        counts = [x for x in free if names_axis(distinct[x], own)]
        is_last_pair = len(header) == len(labels) + 1 and not _is_number(header[-1])
        keys += [*(x for x in exact if x in words), *words, *counts, *free * is_last_pair][:1]
    return keys


def _value_column(grid: _Grid, name: str, column: str | None, keys: list[int]) -> int:
    titles = [tidied(title) for title in grid.header or ()]
    if (title := find(column or name, titles)) is not None:
        return titles.index(title)
    if column is not None:
        raise InputError(
            f"There is no column {brief(column)}. The titles are {listed(titles) or 'missing'}."
        )
    others = [x for x in range(grid.width) if x not in keys]
    numeric = [x for x in others if not _are_words(grid.cells(x)) and titles[x : x + 1] != [""]]
    if len(numeric or others) > 1:
        advice = (
            f'Name one, as in {{file = "...", column = "{titles[(numeric or others)[-1]]}"}}.'
            if titles
            else ("Give them titles, and a number with a decimal comma quotes.")
        )
        raise InputError(f"There are {len(numeric or others)} columns of numbers. {advice}")
    return (numeric or others)[0]
