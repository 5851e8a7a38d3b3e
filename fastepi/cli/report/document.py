"""A report's parts, in no markup. A ``str`` is always plain text, for a writer to escape."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from fastepi.model.line_breaks import LINE, broken, width_of

# In em of a table's smaller type. A cell of text wraps, but is not squeezed below the last.
TABLE_WIDTH, COLUMN_GAP, _CHARACTER, _NARROWEST_TEXT = 49.5, 0.9, 0.53, 7.0
_SLACK = 0.2  # small type has wider letters
_EQUALS_SIGN, _NARROWEST_SIDE = 1.5, 15.0


@dataclass(frozen=True)
class Math:
    """LaTeX that `fastepi.model.typesetting` wrote, and so defused users' names in."""

    latex: str


@dataclass(frozen=True)
class Styled:
    """Text in the ``style`` "strong" or "code"."""

    style: str
    text: str


@dataclass(frozen=True)
class Stack:
    """Lines above one another, in a table's cell."""

    lines: Sequence[Text]


Text: TypeAlias = "str | Math | Styled | Stack | list[Text]"


@dataclass(frozen=True)
class Paragraph:
    """``kind`` is empty, "source", "absent" or "warning"."""

    text: Text
    kind: str = ""


@dataclass(frozen=True)
class Bullets:
    """``kind`` is empty or "findings"."""

    items: Sequence[Text]
    kind: str = ""


@dataclass(frozen=True)
class Equations:
    """The LaTeX of each left side, and of the lines of its right side."""

    rows: Sequence[tuple[str, Sequence[str]]]


@dataclass(frozen=True)
class Table:
    """The first row is the header. ``widths`` are in em; the ``ragged`` columns hold words."""

    rows: Sequence[Sequence[Text]]
    widths: Sequence[float]
    ragged: Sequence[bool]
    caption: Text


@dataclass(frozen=True)
class Figure:
    """A drawing's bytes by format. ``name`` is fit for a file, and ``caption`` is also plain."""

    name: str
    images: dict[str, bytes]
    inches: float
    caption: Text
    alternative: str


@dataclass(frozen=True)
class Command:
    """A line to paste into a shell."""

    line: str
    key: str = ""


@dataclass(frozen=True)
class Attachment:
    """A file that goes with the report."""

    name: str
    text: str
    key: str
    is_folded: bool = False


Block: TypeAlias = Paragraph | Bullets | Equations | Table | Figure | Command | Attachment


@dataclass
class Section:
    """One part of the report, with its one-line finding, its data and the options that it used."""

    body: list[Block]
    finding: str = ""
    content: Any = None
    options: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    """``sections`` has the title and the blocks of each, by its key."""

    title: str
    opening: list[Block]
    sections: dict[str, tuple[str, list[Block]]]


def equations(sides: Iterable[tuple[str, str]]) -> Equations:
    """Pairs of LaTeX, with each right side broken to fit beside the widest left one."""
    pairs = list(sides)
    room = LINE - _EQUALS_SIGN - max((width_of(left) for left, _ in pairs), default=0)
    return Equations([(left, broken(right, max(room, _NARROWEST_SIDE))) for left, right in pairs])


def tables(
    header: Sequence[Text],
    rows: Iterable[Sequence[Text]],
    caption: Text,
    ragged: Iterable[int] = (),
) -> list[Table]:
    """One table; or if it cannot fit the page several, each with the first column."""
    lines, words = [header, *rows], {0, *ragged}
    columns = list(zip(*lines, strict=True))
    full = [max(map(_width, column)) for column in columns]
    least = [max(map(_least_width, column)) for column in columns]
    groups = [[0]]
    for j in range(1, len(columns)):
        if groups[-1][1:] and sum(least[i] + COLUMN_GAP for i in (*groups[-1], j)) > TABLE_WIDTH:
            groups.append([0])
        groups[-1].append(j)
    found: list[Table] = []
    for group in groups:
        spare = max(TABLE_WIDTH - sum(least[j] + COLUMN_GAP for j in group), 0)
        share = min(spare / (sum(full[j] - least[j] for j in group) or 1), 1)
        widths = [least[j] + share * (full[j] - least[j]) for j in group]
        own = [[line[j] for j in group] for line in lines]
        title = "The same table, continued." if found else caption
        found.append(Table(own, widths, [j in words for j in group], title))
    return found


def height_of(table: Table) -> int:
    """About how many lines of text a table takes."""

    def lines(text: Text, width: float) -> int:
        return (
            len(text.lines) if isinstance(text, Stack) else math.ceil(_width(text) / (width or 1))
        )

    return sum(max(map(lines, row, table.widths)) for row in table.rows)


def _width(text: Text) -> float:
    match text:
        case Math():
            return width_of(text.latex) + _SLACK
        case Stack():
            return max(map(_width, text.lines), default=0)
        case list():
            return sum(map(_width, text))
    return _CHARACTER * len(text if isinstance(text, str) else text.text)


def _least_width(text: Text) -> float:
    match text:
        case Math():
            return _width(text)
        case Stack():
            return max(map(_least_width, text.lines), default=0)
        case list():
            return max(map(_least_width, text), default=0)
    words = (text if isinstance(text, str) else text.text).split()
    return min(_CHARACTER * max(map(len, words), default=0), _NARROWEST_TEXT)
