"""From an SBML file to a verdict."""

from pathlib import Path

import pytest

import fastepi as fe
from tests.formats.sbml.documents import SIR, document


@pytest.fixture
def fastepi(fastepi):
    Path("sir.xml").write_text(document(*SIR))
    return fastepi


def test_the_infected_are_suggested_until_they_are_set(fastepi):
    assert "suggest --set infected=I\n" in fastepi("show sir.xml").err
    outcome = fastepi("analyze sir.xml --set infected=I --set beta=0.5 --json")
    assert outcome.json["r0"] == pytest.approx(5)
    assert "SBML" not in outcome.err


def test_show_writes_a_model_file(fastepi):
    fastepi("show sir.xml -o mine.toml")
    assert 'infection = "town*beta*S*I/N"' in Path("mine.toml").read_text()
    assert fe.load("mine.toml").to_dict() == fe.load("sir.xml").to_dict()


def test_a_state_may_itself_be_called_infected(fastepi):
    Path("sir.xml").write_text(
        document(*SIR).replace('"I"', '"infected"').replace(" I ", "infected")
    )
    shown = fastepi("show sir.xml --set infected=infected --json").json
    assert (shown["infected"], shown["initial"]["infected"]) == (["infected"], "infected_start")
    assert fastepi("show sir.xml --set infected=5 --json").json["initial"]["infected"] == 5
