"""What scripts/run.py asks of pip, which is replaced here by a recorder."""

import importlib.util
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts" / "run.py"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """`set_up` returns pip's calls by their last word; those that begin with `broken` fail."""
    spec = importlib.util.spec_from_file_location("run", SCRIPT)
    script = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(script)
    script.ENVIRONMENT = script.PROGRAMS = tmp_path
    (tmp_path / "pip").touch()

    def set_up(extras, broken=(), fortran=None):
        calls = {}

        def pip(command, **_):
            calls[command[-1].partition("!")[0]] = command
            if command[-1].startswith(broken):
                raise subprocess.CalledProcessError(1, command)

        monkeypatch.setattr(subprocess, "run", pip)
        script.shutil = SimpleNamespace(which=lambda _: fortran)
        script.set_up(extras)
        return calls

    return set_up


def test_without_a_compiler_peers_come_as_wheels_only(machine):
    calls = machine(["peers"])
    assert list(calls) == [".[benchmark]", "heyoka", "diffrax", "python-libsbml", "libroadrunner"]
    assert "--prefer-binary" in calls[".[benchmark]"]
    assert all("--only-binary=:all:" in calls[peer] for peer in ("heyoka", "diffrax"))


def test_a_peer_that_fails_stops_nothing_and_is_tried_again(machine, capsys):
    assert "diffrax" in machine(["peers"], broken="heyoka")
    assert "Going on without heyoka" in capsys.readouterr().err
    assert list(machine(["peers"])) == ["heyoka"]
    assert machine(["peers"]) == {}


def test_a_compiler_that_comes_later_brings_numbalsoda(machine):
    machine(["peers"])
    calls = machine(["peers"], fortran="gfortran")
    assert list(calls) == ["numbalsoda"]
    assert "--only-binary=:all:" not in calls["numbalsoda"]


def test_the_project_itself_must_install(machine):
    with pytest.raises(subprocess.CalledProcessError):
        machine(["peers", "dask"], broken=".[benchmark,dask]")
