"""The verbs on a model with indices."""

from pathlib import Path

import numpy as np
import pytest

MODEL = """
infected = ["I"]
[indices]
a = ["<65", ">=65"]
b = "a"
[parameters]
C = {file = "contacts.csv"}
gamma = [1, 2]
[equations]
I[a] = "(1 - I[a])*sum(C[a,b]*I[b], b) - gamma[a]*I[a]"
[initial]
I = 0.1
"""


@pytest.fixture(autouse=True)
def _files(fastepi):
    Path("m.toml").write_text(MODEL)
    Path("contacts.csv").write_text(",<65,>=65\n<65,3,0\n>=65,0,4\n")
    Path("other.csv").write_text("5,0\n0,1\n")


@pytest.mark.parametrize(
    ("changes", "r0"),
    [
        ("", 3),
        ("--set gamma[>=65]=0.5", 8),
        ("--set gamma=4", 1),
        ("--set gamma=6,1", 4),
        ("--set C=[[0,1],[8,0]]", 2),
        ("--set C=other.csv", 5),
        ("--set gamma[a]=0.5+a", 6),
    ],
)
def test_set_takes_an_entry_all_entries_a_list_a_file_or_a_formula(fastepi, changes, r0):
    assert fastepi(f"analyze m.toml --json {changes}").json["r0"] == pytest.approx(r0)


def test_one_entry_is_swept_and_the_account_has_totals(fastepi):
    found = fastepi("sweep m.toml --vary gamma[>=65]=1,2 -t 30 --json").json
    assert np.allclose(found["results"]["final(I[>=65])"], [3 / 4, 1 / 2])
    assert found["outputs"]["final(I)"]["max"] == pytest.approx(2 / 3 + 3 / 4)


def test_a_copy_stands_alone_and_the_matrix_is_not_written_over(fastepi):
    fastepi("show m.toml -o copy.toml")
    assert "[3, 0]" in Path("copy.toml").read_text()
    assert "also uses that file" in fastepi("solve m.toml --csv contacts.csv", status=1).err
