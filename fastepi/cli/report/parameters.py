"""The one table of parameters: their values, what the model says of them, and elasticities."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import fastepi as fe
from fastepi._entries import columns_by_name
from fastepi.analysis import defaults
from fastepi.cli.report.document import Math, Table, Text, tables
from fastepi.cli.report.study import Study
from fastepi.cli.report.wording import symbol, value
from fastepi.errors import AnalysisError, LimitError
from fastepi.model.spec import About

_MOST_ENTRIES = 16  # of an array, with a row each
_MOST_STEPS = 4
_DECIMALS, _VALUE_DIGITS, _RANGE_DIGITS = 3, 6, 4
# Columns beyond the name and the value. Elasticities of states take those that are left.
_MOST_COLUMNS = 6
_WORDS = ("meaning", "unit", "source")


def parameter_table(study: Study) -> list[Table]:
    """A row for each parameter, with the columns that have anything in them."""
    model, indexing = study.model, study.declaration.indexing
    entries = list(model.parameters)
    groups = {name: [entries[i] for i in own] for name, own in columns_by_name(entries).items()}
    if not groups:
        return []
    cells = {name: _described(study, name, own) for name, own in groups.items()}
    titles = ("meaning", "value", "unit", "range", "source")
    kept = [title for title in titles if any(row[title] for row in cells.values())]
    slopes, caption = _elasticities(study, _MOST_COLUMNS + 1 - len(kept))
    rows: list[list[Text]] = []
    for name, own in groups.items():
        totals = [_slope(sum(column.get(x, 0.0) for x in own)) for _, column in slopes]
        title = symbol(indexing.key(name))
        rows.append([title, *(cells[name][x] for x in kept), *totals])
        for entry in own if name in indexing.dims and len(own) <= _MOST_ENTRIES else ():
            parts = [_value(study, entry) if x == "value" else "" for x in kept]
            rows.append([symbol(entry), *parts, *(_slope(x.get(entry, 0.0)) for _, x in slopes)])
    if slopes and groups.keys() & indexing.dims.keys():
        caption.append(" That of a whole array is for a rise in all its entries.")
    header = ["", *kept, *(title for title, _ in slopes)]
    ragged = [1 + i for i, title in enumerate(kept) if title in _WORDS]
    return tables(header, rows, ["The parameters.", *caption], ragged)


def _described(study: Study, name: str, entries: list[str]) -> dict[str, Text]:
    about, is_array = study.model.about.get(name, About()), name in study.declaration.indexing.dims
    is_fitted = study.fit is not None and not {name, *entries}.isdisjoint(study.fit.estimated)
    ends = [value(end, _RANGE_DIGITS) for end in about.range or ()]
    return {
        "meaning": about.meaning,
        "value": _summary(study, entries) if is_array else _value(study, name),
        "unit": about.unit,
        "range": [ends[0], " to ", ends[1]] if ends else "",
        "source": "fitted" if is_fitted else about.source,
    }


def _summary(study: Study, entries: list[str]) -> Text:
    numbers = [x for x in map(study.model.parameters.get, entries) if isinstance(x, float)]
    if len(entries) <= _MOST_ENTRIES or len(numbers) < len(entries):
        return f"{len(entries):,} values"
    least, most = (value(end(numbers), _RANGE_DIGITS) for end in (min, max))
    return [f"{len(entries):,} values, ", least, " to ", most]


def _value(study: Study, name: str) -> Text:
    given = study.model.parameters[name]
    if isinstance(given, fe.Schedule) and len(given.times) <= _MOST_STEPS:
        first, *later = map(study.say.expression, given.values)
        times = map(study.say.expression, given.times)
        steps = zip(later, times, strict=True)
        return [first, *([", then ", x, " from time ", time] for x, time in steps)]
    return value(given, _VALUE_DIGITS) if isinstance(given, float) else "varies in time"


def _slope(elasticity: float) -> Text:
    if elasticity != elasticity:
        return "–"
    return Math(f"{elasticity:+.{_DECIMALS}f}" if elasticity else "0")


def _elasticities(
    study: Study, most: int
) -> tuple[list[tuple[Text, Mapping[str, float]]], list[Text]]:
    """The title and the values of up to ``most`` columns, and what the caption says of them."""
    columns: list[tuple[Text, Mapping[str, float]]] = []
    where = ""
    with suppress(AnalysisError, LimitError):  # their own sections say why
        overview = study.overview
        if overview.next_generation:
            columns.append((symbol("R0"), overview.next_generation.elasticities))
        if overview.endemic:
            number, state = [*overview.endemic.items()][-1]
            names = _states_by_interest(study)[: max(most - len(columns), 1)]
            names.sort(key=list(columns_by_name(state.states)).index)
            columns += [(symbol(f"{name}*"), state.elasticities[name]) for name in names]
            totals = ", as totals" * any(name not in state.states for name in names)
            where = f" Starred states are those of equilibrium ({number}){totals}."
    columns = [column for column in columns if any(abs(x) > 0 for x in column[1].values())]
    caption: list[Text] = [
        " The columns under symbols are elasticities: the percentage change in that quantity for a "
        f"1% rise in the parameter.{where}"
    ]
    return columns, caption * bool(columns)


def _states_by_interest(study: Study) -> list[str]:
    model = study.model
    drawn = defaults.plane(model)[1:] if len(model.states) > 1 else []
    return list(columns_by_name([*drawn, *model.infected, *model.states]))
