import json
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest

from fastepi.cli import main
from tests.cli.files import SIRS


def _refuse(constant):
    raise AssertionError(f"{constant} is not strict JSON")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=_refuse)


@pytest.fixture
def fastepi(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder that has sir.toml, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    Path("sir.toml").write_text(SIRS)

    def run(line, status=0):
        outcome = Outcome(main(shlex.split(line)), *capsys.readouterr())
        assert status in (None, outcome.status), outcome.err
        return outcome

    return run


@pytest.fixture
def unrendered(monkeypatch):
    """Build every figure but skip the slow rendering. Its value lists the figures."""
    figures = []

    def save(figure, file, **_):
        assert any(ax.has_data() for ax in figure.axes)
        figures.append(figure)
        (file.write if hasattr(file, "write") else Path(file).write_bytes)(b"picture")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", save)
    return figures
