"""The conformance script tells passes, refusals and wrong results apart."""

from scripts.sbml_conformance import main
from tests.formats.sbml.documents import compartment, document, rate, species


def write_case(suite, name, tag, formula, amount_at_2):
    files = {
        "model.m": f"componentTags: Species, {tag}\ntestTags: Amount\ntestType: TimeCourse\n",
        "settings.txt": "variables: A\nabsolute: 1e-7\nrelative: 1e-4\namount: A\nconcentration:\n",
        "results.csv": f"time,A\n0,3\n2,{amount_at_2}\n",
        "sbml-l3v2.xml": document(compartment("town", 3), species("A", 1), rate("A", formula)),
    }
    (suite / name).mkdir()
    for ending, text in files.items():
        (suite / name / f"{name}-{ending}").write_text(text)


def test_the_counts_and_the_exit_status(tmp_path, capsys):
    write_case(tmp_path, "00001", "RateRule", "1", 9)
    write_case(tmp_path, "00002", "CSymbolDelay", "delay(A, 1)", 0)
    assert main([str(tmp_path)]) == 0
    assert "| in scope | 1 | 1 | 0 | 0 | 0 |\n| others | 1 | 0 | 1 |" in capsys.readouterr().out
    write_case(tmp_path, "00003", "EventPriority", "1", 9.01)
    assert main([str(tmp_path)]) == 1
    assert "00003 wrong A(2)" in capsys.readouterr().out
