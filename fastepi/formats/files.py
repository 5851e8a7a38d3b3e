"""Reading a model file."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fastepi._entries import columns_by_name, entry_name, split_entry
from fastepi._files import read_text
from fastepi._text import brief
from fastepi.algebra.limits import MAX_FILE_BYTES
from fastepi.errors import FastepiError, InputError, ModelError
from fastepi.formats.array_files import array_file
from fastepi.formats.toml import parse_toml
from fastepi.model import declaration as declare
from fastepi.model.declaration import Declaration
from fastepi.model.indexed.arrays import ArraySource
from fastepi.model.indexed.values import gathered
from fastepi.model.interventions import Jump, Schedule, Table, Trigger
from fastepi.model.names import Names, unknown
from fastepi.model.spec import About
from fastepi.model.writing import NEWEST_FORMAT

_SETTINGS = ("format", "name", "description", "source", "states", "infected", "region", "period")
_TABLES = ("indices", "parameters", "definitions", "equations", "initial")
_SECTIONS = (*_TABLES, "about", "flows", "jumps", "scenarios")
_SCHEDULE = ("times", "values", "interpolation")
_SCENARIO_PARTS = ("parameters", "definitions", "initial")


def read_declaration(text: str, name: str, folder: Path | None = None) -> Declaration:
    """The model in ``text``, called ``name`` unless it says. Its tables are in ``folder``."""
    contents = parse_toml(text)
    _check_format(contents.get("format", NEWEST_FORMAT))
    if "triggers" in contents:
        raise ModelError("Start each trigger with [[jumps]], and give it 'when' and 'changes'.")
    contents = _with_keys(contents, _SETTINGS + _SECTIONS, "the file")
    _check_placement(contents)
    values = _Values(folder, bool(contents.get("indices")))
    parts = ("definitions", "infected", "region", "period", "description", "source", "about")
    declaration = declare.completed(
        _dynamics(contents),
        values.parameters(contents.get("parameters", {})),
        initial=values.initial(contents.get("initial")),
        jumps=_jumps(contents.get("jumps", [])),
        name=contents.get("name", name),
        **{part: contents.get(part) for part in parts},
    )
    names = Names(declaration.names)
    scenarios = {
        key.strip(): _scenario(key, table, declaration, names, values)
        for key, table in _table(contents.get("scenarios", {}), "[scenarios]").items()
    }
    return replace(declaration, scenarios=scenarios)


def tables_named(path: Path) -> list[Path]:
    """The files of vectors and matrices that the model file at ``path`` names, if it is one."""
    try:
        text = read_text(path, MAX_FILE_BYTES) if path.is_file() else ""
        pending: list[Any] = [parse_toml(text)] if "indices" in text.lower() else []
    except (FastepiError, OSError):
        return []
    found = []
    while pending:
        if isinstance(value := pending.pop(), dict):
            names = [x for key, x in value.items() if key.strip().lower() == "file"]
            found += [
                path.parent / x.strip().replace("\\", "/") for x in names if isinstance(x, str)
            ]
            pending += value.values()
        elif isinstance(value, list):
            pending += value
    return found


def with_scenario(declaration: Declaration, scenario: str) -> Declaration:
    """``declaration`` with the changes of one of its scenarios."""
    name = Names(declaration.scenarios).resolve(scenario, "scenario")
    parts = declaration.scenarios[name]
    return replace(_revised(declaration, parts), scenario=name)


def _revised(base: Declaration, parts: Mapping[str, Any]) -> Declaration:
    keys = (*_SCENARIO_PARTS, "jumps", "about")
    return declare.revised(base, **{key: parts.get(key) for key in keys})


def _check_format(version: Any) -> None:
    if type(version) is not int or version < 1:
        raise ModelError(f"'format' should be from 1 to {NEWEST_FORMAT}, not {brief(version)}.")
    if version > NEWEST_FORMAT:
        raise ModelError(
            f"The file has format {version}, but this fastepi reads formats up to {NEWEST_FORMAT}. "
            "Upgrade fastepi."
        )


def _check_placement(contents: dict[str, Any]) -> None:
    """In TOML, a setting typed below a section's header lands in that section."""
    for section in _TABLES:
        table = contents.get(section)
        if not isinstance(table, dict):
            continue
        region, infected = table.get("region"), table.get("infected")
        if section == "indices" and set(str(region)).isdisjoint("<>=≤≥"):
            region = None  # a good name for an index
        for key, is_misplaced in (
            ("region", isinstance(region, list) or not set(str(region)).isdisjoint("<>=≤≥")),
            ("infected", isinstance(infected, list)),
            ("flows", isinstance(table.get("flows"), list)),
        ):
            if is_misplaced:
                raise ModelError(
                    f"{key!r} is inside [{section}]. Move it to the top, above every [section]."
                )


def _table(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ModelError(f"{what} should be a table of name = value lines, not {brief(value)}.")
    return value


def _array(value: Any, key: str) -> list[Any]:
    if not isinstance(value, list):
        raise ModelError(f"Start each of the {key} with [[{key}]], in double brackets.")
    return value


def _with_keys(
    table: Any, allowed: Collection[str], where: str, required: Collection[str] = ()
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in _table(table, where.capitalize()).items():
        plain = key.strip().lower()
        if plain not in allowed:
            raise ModelError(unknown(key, allowed, f"key in {where}:"))
        if plain in found:
            raise ModelError(f"The key {plain!r} is given twice in {where}.")
        found[plain] = value
    for key in required:
        if key not in found:
            raise ModelError(f"{where.capitalize()} needs {key!r}.")
    return found


def _dynamics(contents: dict[str, Any]) -> Declaration:
    if ("equations" in contents) == ("flows" in contents):
        both = "both" if "flows" in contents else "neither"
        raise ModelError(f"A model file needs [equations] or [[flows]], and this has {both}.")
    if "flows" in contents:
        flows = [_flow(row) for row in _array(contents["flows"], "flows")]
        return declare.of_flows(flows, contents.get("states"), contents.get("indices"))
    dynamics = declare.of_equations(
        _table(contents["equations"], "[equations]"), contents.get("indices")
    )
    names = list(columns_by_name(dynamics.states))
    keys = list(map(dynamics.indexing.key, names))
    if contents.get("states", names) not in (names, keys, list(dynamics.states)):
        raise ModelError("'states' differs from [equations], which already gives their order.")
    return dynamics


def _flow(row: Any) -> Any:
    keys = ("from", "to", "rate")
    return _with_keys(row, keys, "a flow", required=["rate"]) if isinstance(row, dict) else row


def _jumps(tables: Any) -> tuple[Jump | Trigger, ...]:
    return tuple(map(_jump, _array(tables, "jumps")))


def _jump(table: Any) -> Jump | Trigger:
    timed, triggered = ("times", "changes", "every", "until"), ("when", "changes", "at_start")
    table = _with_keys(table, dict.fromkeys(timed + triggered), "a jump")
    if "when" in table:
        return Trigger(**_with_keys(table, triggered, "a trigger", required=["changes"]))
    if "times" not in table:
        raise ModelError("A jump needs 'times', or a condition as 'when'.")
    return Jump(**_with_keys(table, timed, "a jump", required=["changes"]))


class _Values:
    """Reads the tables that stand for a value: a schedule, a file, or values by label."""

    def __init__(self, folder: Path | None, has_indices: bool) -> None:
        self.folder, self.has_indices = folder, has_indices

    def parameters(self, table: Any) -> dict[str, Any]:
        return {key: self.value(key, x) for key, x in _table(table, "[parameters]").items()}

    def initial(self, given: Any) -> Any:
        return self.parameters(given) if isinstance(given, dict) and self.has_indices else given

    def value(self, name: str, value: Any) -> Any:
        if isinstance(value, list) and self.has_indices:
            return [self.value(name, item) for item in value]
        if not isinstance(value, dict):
            return value
        keys = {key.strip().lower() for key in value}
        if not (keys.isdisjoint(About._fields) or self.has_indices):
            raise ModelError(f"Give {name} its value alone, and describe it under [about].")
        if "file" in keys and not self.has_indices:
            raise ModelError(f"{name} comes from a file, which needs the model's [indices].")
        if "file" in keys:
            table = _with_keys(value, ("file", "column"), f"the value of {name}")
            return array_file(self.folder, table["file"], table.get("column"))
        if self.has_indices and keys.isdisjoint(_SCHEDULE):
            return {label: self.value(name, item) for label, item in value.items()}
        return _varying(name, value)


def _varying(name: str, table: dict[str, Any]) -> Schedule | Table:
    table = _with_keys(table, _SCHEDULE, f"the schedule for {name}", required=_SCHEDULE[:2])
    kinds: dict[str, type[Schedule | Table]] = {"step": Schedule, "linear": Table}
    kind = table.pop("interpolation", "step")
    if not isinstance(kind, str) or kind not in kinds:
        raise ModelError(unknown(kind, kinds, f"interpolation for {name}:"))
    try:
        return kinds[kind](**table)
    except InputError as error:
        raise ModelError(f"For the parameter {name}: {error}") from None


def _scenario(
    title: str, table: Any, base: Declaration, names: Names, values: _Values
) -> Mapping[str, Any]:
    """A scenario's lines, sorted into parameters, definitions, initial values and jumps."""
    parts: dict[str, Any] = {part: {} for part in _SCENARIO_PARTS}
    for key, value in _table(table, f"The scenario {title!r}").items():
        stem, subscripts = split_entry(key)
        name = names.find(stem)
        if name is None and key in _SCENARIO_PARTS:
            parts[key] |= _table(value, f"{key!r} in the scenario {title!r}")
        elif name is None and key == "description":
            parts[key] = str(value)
        elif key == "jumps" and isinstance(value, list):
            parts[key] = value
        elif name is None and key == "about" and isinstance(value, dict):
            parts[key] = dict(value)
        elif name in columns_by_name(base.states):
            parts["initial"][entry_name(name, subscripts)] = value
        elif name in columns_by_name(base.definitions):
            parts["definitions"][entry_name(name, subscripts)] = value
        else:
            parts["parameters"][entry_name(name or stem, subscripts)] = value
    parts["parameters"] = values.parameters(parts["parameters"])
    try:
        parts["initial"] = values.initial(parts["initial"])
        if "jumps" in parts:
            parts["jumps"] = _jumps(parts["jumps"])
        changed = _revised(base, parts)
    except (InputError, ModelError) as error:
        raise ModelError(f"In the scenario {title!r}: {error}") from None
    for part, read in (("parameters", changed.parameters), ("initial", changed.initial)):
        parts[part] = {key: _without_files(changed, key, x, read) for key, x in parts[part].items()}
    return parts


def _without_files(model: Declaration, key: str, value: Any, read: Mapping[str, Any]) -> Any:
    """``value``, or for a file the numbers that were ``read``, so that a model stands alone."""
    name, subscripts = split_entry(key)
    name = Names(model.names).find(name) or name
    if isinstance(value, ArraySource):
        return gathered(model.indexing, entry_name(name, subscripts), read)
    if any(isinstance(x, ArraySource) for x in (value.values() if isinstance(value, dict) else ())):
        raise ModelError(
            f"Give a file for a part of {name} a line of its own, as {name}[label, ...]."
        )
    return value
