"""Imports run downwards only, and the public surface is what the reference lists."""

import ast
import re
from pathlib import Path

import pytest

import fastepi as fe

ROOT = Path(__file__).parent.parent
# From the bottom up. Rooms on one level do not import each other.
LEVELS = [
    ["algebra", "checker"],
    ["model"],
    ["formats", "tracing"],
    ["engine"],
    ["solving"],
    ["analysis.core"],
    ["analysis.equilibria"],
    ["analysis.attractors", "analysis.reproduction"],
    ["analysis.stability", "analysis.proofs", "analysis.bifurcation"],
    ["analysis.proving"],
    ["analysis"],
    ["sweep", "fitting"],
    ["plot"],
    ["cli"],
    ["__main__"],
]
LEVEL_OF = {"": -1} | {room: level for level, rooms in enumerate(LEVELS) for room in rooms}
# A public object's convenience method may call the room that does the work.
REACHES_UP = {
    "plot": "plot",
    "from_function": "tracing",
    "to_toml": "formats",
    "to_sbml": "formats",
}
SOURCES = sorted((ROOT / "fastepi").rglob("*.py"))


def room_of(name):
    """The empty room holds the small modules at the top of the package."""
    return max((room for room in LEVEL_OF if f"{name}.".startswith(f"fastepi.{room}.")), default="")


def imports(node, allowed=None):
    """Our own names that a file imports."""
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    yield from (name for name in names if name.startswith("fastepi.") and room_of(name) != allowed)
    allowed = REACHES_UP.get(node.name, allowed) if isinstance(node, ast.FunctionDef) else allowed
    for child in ast.iter_child_nodes(node):
        yield from imports(child, allowed)


IMPORTS = [
    (".".join(path.relative_to(ROOT).with_suffix("").parts), name)
    for path in SOURCES
    if path != ROOT / "fastepi" / "__init__.py"
    for name in imports(ast.parse(path.read_text(encoding="utf-8")))
]


def test_imports_run_downwards():
    between = [(a, b) for a, b in IMPORTS if room_of(a) != room_of(b)]
    assert len(between) > 500
    assert [(a, b) for a, b in between if LEVEL_OF[room_of(b)] >= LEVEL_OF[room_of(a)]] == []


def test_the_engine_knows_no_model():
    used = {room_of(name) for module, name in IMPORTS if room_of(module) == "engine"}
    assert used == {"", "algebra", "engine"}


def test_the_structure_is_asked_at_its_door():
    inside = "fastepi.model.structure."
    outsiders = [name for module, name in IMPORTS if not module.startswith(inside)]
    assert [name for name in outsiders if re.match(rf"{inside}\w+\.", name)] == []


def test_no_module_has_another_integrator_or_runs_text():
    pattern = re.compile(
        r"\b(eval|sympify|lambdify|parse_expr)\(|(?<!def )(?<!fe\.)\bodeint\("
        r"|scipy\.integrate import .*(solve_ivp|odeint)"
    )
    assert [path.name for path in SOURCES if pattern.search(path.read_text(encoding="utf-8"))] == []


def test_the_reference_lists_exactly_the_public_names():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `fe\.(\w+)", reference, re.MULTILINE)) == set(fe.__all__)


@pytest.mark.parametrize("name", fe.__all__)
def test_public_names_load_and_are_documented(name):
    assert callable(getattr(fe, name))
    assert getattr(fe, name).__doc__
