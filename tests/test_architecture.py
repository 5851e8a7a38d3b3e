"""Imports run downwards only, and the public surface is what the reference lists."""

import ast
import re
from pathlib import Path

import pytest

import fastepi as fe

ROOT = Path(__file__).parent.parent
LAYERS = ["algebra", "model", "engine", "analysis", "sweep", "plot", "cli", "__main__"]
SOURCES = sorted((ROOT / "fastepi").rglob("*.py"))


def level(module):
    """0 for the small modules at the top of the package."""
    room = module.split(".")[1] if "." in module else ""
    return LAYERS.index(room) + 1 if room in LAYERS else 0


def imports(node, in_plot_method=False):
    """Our own modules that a file imports. A result's plot method may reach up to its figure."""
    if isinstance(node, ast.ImportFrom):
        assert node.level == 0, "imports are absolute"
        names = [f"{node.module}.{alias.name}" for alias in node.names]
    else:
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
    for name in names:
        if name.startswith("fastepi") and not (in_plot_method and name.startswith("fastepi.plot")):
            yield name
    inside = in_plot_method or (isinstance(node, ast.FunctionDef) and node.name == "plot")
    for child in ast.iter_child_nodes(node):
        yield from imports(child, inside)


def test_imports_run_downwards():
    upward = []
    for path in SOURCES:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if module != "fastepi.__init__":
            tree = ast.parse(path.read_text(encoding="utf-8"))
            upward += [(module, name) for name in imports(tree) if level(name) > level(module)]
    assert len(SOURCES) > 50
    assert upward == []


def test_no_module_has_another_integrator_or_runs_text():
    pattern = re.compile(
        r"\b(eval|sympify|lambdify|parse_expr|odeint)\(|scipy\.integrate import .*solve_ivp"
    )
    assert [path.name for path in SOURCES if pattern.search(path.read_text(encoding="utf-8"))] == []


def test_the_reference_lists_exactly_the_public_names():
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `fe\.(\w+)", reference, re.MULTILINE)) == set(fe.__all__)


@pytest.mark.parametrize("name", fe.__all__)
def test_public_names_load_and_are_documented(name):
    assert callable(getattr(fe, name))
    assert getattr(fe, name).__doc__
