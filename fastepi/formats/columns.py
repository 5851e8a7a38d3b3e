"""Which columns of a table are values, and which are labels.

Only the model can tell: ``007`` and ``1/2`` are numbers under the name of a parameter, and text
under any other title.
"""

import difflib
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastepi._entries import columns_by_name, split_entry
from fastepi._text import listed
from fastepi.errors import InputError, LimitError
from fastepi.formats.cells import is_code, is_scaled, is_unit, is_value, tidied
from fastepi.formats.frames import FrameColumns, TableInMemory
from fastepi.formats.tables import FileColumns, TableFile
from fastepi.model.names import GREEK, Names, canonical, closest, find, unknown

AnyTable = TableFile | TableInMemory
_Cells = FileColumns | FrameColumns

_SAMPLE_ROWS = 200  # enough to tell what a column holds
# Usual titles of numbered labels. Several are a letter away from a usual name, as id is from I.
_LABEL_WORDS = (
    "id idx key label name code no nr number row line run replicate sim draw chain iter trial "
    "batch scenario site date week epiweek isoweek wk month year yr season"
)
_LABEL_TITLE = re.compile(
    rf"(?:{_LABEL_WORDS.replace(' ', '|')})\.?|.*[\W_](?:id|label|name|code|no\.?)"
)
# These are as likely to be labels, but models have parameters of such names too.
_EITHER_WORDS = "index num rep set seed sample group arm age time t day lat lon data"
_EITHER_TITLE = re.compile(rf"(?:{_EITHER_WORDS.replace(' ', '|')})\.?|[a-z]id|.*[\W_]index")
# A unit, or the 0 of an initial value. R0 is a quantity of its own.
_DECORATION = re.compile(r"\s*[(\[].*|(?<!^r)0$")
_ONE_SLIP = 0.75  # difflib's ratio for one wrong letter in four
_STACK_LEVEL = 6  # the caller of `sweep`


class Split(NamedTuple):
    """Columns of numbers and columns of text, by their titles."""

    values: dict[str, np.ndarray]
    labels: dict[str, np.ndarray]


def split_for_model(
    table: AnyTable, names: Collection[str], kind: str, others: Mapping[str, str]
) -> Split:
    """Values for the columns that have one of ``names``, each a ``kind``; labels for the rest.

    ``others`` says what the model's remaining names are. Numbers under one of those, or under a
    slip for one of ``names``, are refused: as labels they would change nothing, unnoticed.
    """
    known = Names(names)
    with table.named_in_errors():
        columns = table.columns(known)
        titles = [title for title in columns.cells if known.find(title)]
        if units := _units(columns, titles):
            columns = columns.without_first_row()
        given = {known.find(title) for title in titles}
        labelling = [title for title in columns.cells if title not in titles]
        for title in labelling:
            if any(_is_number(cell) for cell in columns.cells[title][:_SAMPLE_ROWS]):
                _point_out(title, names, given, kind, others)
        if not titles:
            raise InputError(
                f"No column names a {kind}. The table has {listed(labelling)}, and the choices "
                f"are {listed(names)}."
            )
        values, errors = _readable(columns, titles)
        if errors:
            raise _with_advice(errors[0], columns, titles)
    if scaled := [f"{title} ({unit})" for title, unit in units.items() if is_scaled(unit)]:
        warnings.warn(
            f"Units are not converted, so the values of {listed(scaled)} are used as they are "
            "written. A cell such as 35% or 35/1000 is converted.",
            stacklevel=_STACK_LEVEL - 1,
        )
    return Split(values, {title: columns.labels(title) for title in labelling})


def split_by_looks(table: AnyTable) -> Split:
    """The best guess before there is a model: values for the columns that are plainly numbers."""
    with table.named_in_errors():
        columns = table.columns(Names(()))
        below = {title: cells[1:_SAMPLE_ROWS] for title, cells in columns.cells.items()}
        if _units(columns, [title for title in below if all(map(_is_number, below[title]))]):
            columns = columns.without_first_row()
        plain = [
            title
            for title, cells in columns.cells.items()
            if _looks_like_values(title, cells[:_SAMPLE_ROWS])
        ]
        values, errors = _readable(columns, plain)
        if not values:
            values, more = _readable(columns, [x for x in columns.cells if x not in plain])
            errors += more
        if not values:
            error = _with_advice(errors[0], columns, plain)
            raise InputError(f"The table has no column of numbers. {error}")
    return Split(values, {x: columns.labels(x) for x in columns.cells if x not in values})


def _looks_like_values(title: str, cells: Any) -> bool:
    texts = [cell for cell in cells if isinstance(cell, str)]
    if _LABEL_TITLE.fullmatch(title.lower()) or any(map(is_code, texts)):
        return False
    is_worked_out = any("/" in text for text in texts)  # the arm 1/2
    return any(map(_is_number, cells)) and not (
        is_worked_out and _EITHER_TITLE.fullmatch(title.lower())
    )


def _readable(columns: _Cells, titles: list[str]) -> tuple[dict[str, np.ndarray], list[Exception]]:
    values, errors = {}, list[Exception]()
    mark = columns.decimal_mark(titles)
    for title in titles:
        try:
            values[title] = columns.numbers(title, mark)
        except (InputError, LimitError) as error:
            errors.append(error)
    return values, errors


def _with_advice(error: Exception, columns: _Cells, titles: list[str]) -> Exception:
    """``error``, with a word on units if only the first row can be to blame."""
    below = columns.without_first_row()
    if not titles or any(_is_number(columns.cells[title][0]) for title in titles):
        return error
    if not len(below.cells[titles[0]]) or _readable(below, titles)[1]:
        return error
    return InputError(f"{error} If that row holds units, put them in brackets, as in [1/day].")


def _is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return is_value(cell) and not is_code(cell)
    return hasattr(cell, "__float__") and not isinstance(cell, np.datetime64) and cell == cell


def _units(columns: _Cells, titles: Sequence[str]) -> dict[str, str]:
    """The first row by title, if under ``titles`` it holds units and cannot be a row of values."""
    if any(len(cells) < 2 for cells in columns.cells.values()):
        return {}
    first = {title: cells[0] for title, cells in columns.cells.items()}
    texts = {title: cell for title, cell in first.items() if isinstance(cell, str)}
    if any(_is_number(first[title]) for title in titles if title not in texts):
        return {}
    units = {title: texts.get(title, "") for title in titles}
    rest = [unit for unit in units.values() if not is_unit(unit)]
    # 1 is the unit of a pure number, but only beside other units.
    if len(rest) < len(units):
        return {} if any(re.search(r"\d", x) and x != "1" for x in rest) else units
    says_so = any(re.fullmatch("units?:?", text.lower()) for text in texts.values())
    # A dash stands for no unit. Beside a label, it is more likely a missing value.
    only_dashes = set(tidied("".join(texts.values()))) == {"-"}
    return units if (says_so or only_dashes) and not re.search(r"\d", "".join(rest)) else {}


def _point_out(
    title: str, names: Collection[str], given: set[Any], kind: str, others: Mapping[str, str]
) -> None:
    """Refuse a column of numbers that was surely meant for the model; warn if it only may be."""
    as_label = f"To keep the column as a label, call it {f'{title} label'!r}."
    if other := Names(others).find(title):
        raise InputError(f"The column {title!r} names a {others[other]}, not a {kind}. {as_label}")
    if find(split_entry(title)[0], columns_by_name(names).keys() - set(names)):
        raise InputError(f"{unknown(title, names, kind)} {as_label}")
    word = _folded(title)
    same = [name for name in names if _folded(name) == word]
    if not same and any(usual.fullmatch(title.lower()) for usual in (_LABEL_TITLE, _EITHER_TITLE)):
        return
    slips = same or [name for name in names if _is_slip(_DECORATION.sub("", word), _folded(name))]
    if slips and (guess := closest(title, slips) or slips[0]) not in given:
        raise InputError(f"Unknown {kind} {title!r}. Did you mean {guess!r}? {as_label}")
    similar = [*slips, closest(title, names), *(x for x in names if _is_akin(title, x))]
    if guess := next(filter(None, similar), ""):
        warnings.warn(
            f"The column {title!r} names no {kind}, so it only labels the rows. Did you mean "
            f"{guess!r}? If not, call it {f'{title} label'!r}.",
            stacklevel=_STACK_LEVEL,
        )


def _folded(name: str) -> str:
    spelled = canonical(name[:100]).translate(str.maketrans(GREEK))
    return re.sub(r"[\s_.-]", "", spelled).casefold()


def _is_slip(word: str, name: str) -> bool:
    """The same letters, doubled or in another order; or one slip in a longer name."""
    return set(word) == set(name) or difflib.SequenceMatcher(None, word, name).ratio() >= _ONE_SLIP


def _is_akin(title: str, name: str) -> bool:
    """``b`` or ``initial beta`` for ``beta``, and ``nu`` for ``mu``."""
    word, plain = _folded(title), _folded(name)
    if len(word) == len(plain) == 2 and (word[0] == plain[0] or word[1] == plain[1]):
        return True
    within = rf"(?<![^\W\d_]){re.escape(canonical(name))}(?![^\W\d_])"
    return plain.startswith(word) or bool(re.search(within, canonical(title).partition("(")[0]))
