"""The LaTeX folder and the sections on request. Nothing here needs TeX."""

import re
from pathlib import Path

import pytest

import fastepi as fe
from fastepi.cli.report.document import COLUMN_GAP, TABLE_WIDTH, Math, tables
from fastepi.cli.report.wording import Wording
from fastepi.model.model import built
from tests.cli.files import SIRS
from tests.cli.test_report import Page

TEXT = r"\input{x} 5% $&#_^~ </td><script> Ж 病"
ESCAPED = r"\textbackslash{}input\{x\} 5\% \$\&\#\_\textasciicircum{}\textasciitilde{} {<}/td{>}"
ABOUT = f"\n[about]\nbeta = {{ meaning = '{TEXT}', unit = '{TEXT}', range = [1e-5, 2] }}\n"
DECAY = '[equations]\ny = "k*t"\n[parameters]\nk = 1'


def test_latex_has_one_parameter_table_its_files_and_no_markup_of_the_user(fastepi, unrendered):
    Path("sir.toml").write_text(f"name = '{TEXT}'\n{SIRS}{ABOUT}", encoding="utf-8")
    run = fastepi("report sir.toml -n 20 --latex sir -o sir.html --json")
    assert Path(run.json["latex"]) == Path("sir/report.tex") and "病 as code points" in run.err
    source = Path("sir/report.tex").read_text(encoding="utf-8").replace(r"\allowbreak{}", "")
    preamble, text = source.split(r"\begin{document}")
    assert r"\input" not in text and text.count(ESCAPED) == 4
    assert r"\fallback{Ж}{0416}{\outline" in preamble and "[U+75C5]" in preamble
    assert text.count("The parameters.") == 1 and r"\(1 \times 10^{-5}\) to \(2\)" in text
    # R0 = beta/gamma.
    assert re.search(r"\n\\\(\\gamma\\\) &.* & \\\(-1\.000\\\) &", text)
    assert not re.search(r"R0|\w\*\w", text)
    assert re.findall(r"\\begin\{(.*?)\}", text).count("pmatrix") == 2
    figures = re.findall(r"\\includegraphics.*\{(.*)\}", text)
    assert sorted(figures) == sorted(file.name for file in Path("sir").glob("*.pdf")) != []
    assert fe.verify("sir/report-proof.json").proved
    assert fe.load("sir/report-model.toml").about["beta"].meaning == TEXT
    page = Page("sir.html")
    assert page.text["model"].count(TEXT) == 2 and "script" not in dict(page.elements)

    Path("y.toml").write_text(DECAY)
    assert fastepi("report y.toml --latex sir --json").json["file"] == run.json["latex"]
    assert not Path("sir/report-proof.json").exists() and not Path("y-report.html").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--latex mine", "not from an earlier report"),
        ("--latex sir.toml", "not a folder"),
        ("--latex no/such", "there is no folder"),
        ("--estimate beta=0:1", "--data FILE"),
        ("--data mine/report.tex -o mine/report.tex", "also uses that file"),
        ("--proof-seconds -1", "0 or more"),
        ("--vary beta=0:1:5", "only the two ends"),
    ],
)
def test_mistakes_are_found_before_the_work(fastepi, options, message):
    Path("mine").mkdir()
    Path("mine/report.tex").write_text("my paper")
    assert message in fastepi(f"report sir.toml {options}", status=1).err
    assert Path("mine/report.tex").read_text() == "my paper"


def test_a_backward_bifurcation_in_one_parameter_and_in_two(fastepi, unrendered):
    # Endemic states have b*(1 + c*I)*(1 - I) = 1, and R0 = b. For c = 3 the fold is at b = 3/4.
    # At the threshold, the second derivative by I is 2*(c - 1).
    model = 'infected = ["I"]\nregion = "I <= 1"\n[parameters]\nb = 0.9\nc = 3\n[equations]\n'
    Path("m.toml").write_text(model + 'I = "b*(1 + c*I)*I*(1 - I) - I"')
    options = "--vary b=0.5:1.5 --vary c=0.5:4 --cycles"
    result = fastepi(f"report m.toml -n 20 -o m.html {options} --json").json
    assert options in result["command"] and not result["proof"]["proved"]
    text = Page("m.html").text
    assert "critical R0=0.75." in text["bifurcation"] and "a=4 and b=1," in text["bifurcation"]
    assert "turns-backward11" in text["bifurcation_curves"]
    assert "No proof was found" in text["proof"] and "unstable" not in text["proof"]
    assert "$R_{0}$" in [figure.axes[0].get_xlabel() for figure in unrendered]


def test_the_report_is_of_the_fitted_model_and_can_be_made_again(fastepi, unrendered):
    # The likeliest Poisson rate is the mean count, 30.
    model = '[parameters]\nk = 1\n[about]\nk = {source = "guess"}\n[initial]\ny = 0\n[equations]\n'
    Path("y.toml").write_text(model + 'y = "k - y"')
    Path("d.csv").write_text("t,cases\n1,20\n2,40\n3,33\n4,27\n")
    options = "--data d.csv --observe 'cases=new(k)' --estimate k=1:99 --t0 0 --proof-seconds 0"
    result = fastepi(f"report y.toml -n 20 -o y.html {options} --json").json
    assert result["equilibria"]["equilibria"][0]["state"]["y"] == pytest.approx(30, rel=1e-5)
    text = Page("y.html").text
    assert "k30fitted" in text["model"] and "cases is new(k)" in text["fit"]
    assert "95% interval" in text["fit"]
    assert fastepi(result["command"].removeprefix("fastepi ") + " -o y.html --json").json == result


def flat(text):
    if isinstance(text, list):
        return "".join(map(flat, text))
    return f"${text.latex}$" if isinstance(text, Math) else text


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [
        ("R0 < 1 in a region", "$R_{0} < 1$ in a region"),
        ("some (E + I > 0), as m*S.", r"some ($E + I > 0$), as $m\, S$."),
        ("S = 1e-05, a = -2", r"$S = 1 \times 10^{-5}$, $a = -2$"),
        (
            "A Hopf point, Newton's 95% of 1,000 n-gons",
            "A Hopf point, Newton's 95% of 1,000 n-gons",
        ),
    ],
)
def test_formulas_in_sentences(sentence, expected):
    assert flat(Wording(built(fe.load("sveir")).declaration)(sentence)) == expected


def test_a_compound_condition_keeps_its_meaning():
    say = Wording(built(fe.load("sveir")).declaration)
    assert say.latex("I > 2") == "I > 2"
    assert say.latex("I > 2 and S < 1") == r"\left(2 < I\right) \wedge \left(S < 1\right)"


def test_a_wide_table_is_continued_with_its_first_column():
    row = ["name", *(Math(f"{i}.234567") for i in range(30))]
    parts = tables(row, [row], "")
    assert [cell for part in parts for cell in part.rows[1][1:]] == row[1:] and len(parts) > 2
    for part in parts:
        assert part.rows[1][0] == "name"
        assert sum(width + COLUMN_GAP for width in part.widths) <= TABLE_WIDTH
