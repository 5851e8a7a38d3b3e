import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from pytest import approx

from tests.cli.files import BLOW_UP, SIRS

TEXT = '</title></pre><script>alert(1)</script> & "q" $x^$'


class Page(HTMLParser):
    """The elements of a page, and the text that follows each ``id``."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.text, self.place = [], {}, "top"
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self.place = dict(attributes).get("id", "rerun" if self.place == "command" else self.place)

    def handle_data(self, data):
        self.text[self.place] = self.text.get(self.place, "") + data


def test_the_page_is_complete_self_contained_and_can_be_made_again(fastepi, request):
    Path("sir.toml").write_text(f"name = '{TEXT}'\nsource = '{TEXT}'\n{SIRS}")
    result = fastepi("report sir.toml --set 'gamma=1 / 5' -n 300 --json").json
    assert (result["file"], result["omitted"]) == ("sir-report.html", {})
    assert result["r0"]["r0"] == approx(1.5)
    page = Page("sir-report.html")
    tags = {tag for tag, _ in page.elements}
    assert {"math", "mfrac"} <= tags and tags.isdisjoint({"script", "link", "iframe", "a"})
    assert page.text["top"].count(TEXT) == 3
    images = [attributes["src"] for _, attributes in page.elements if "src" in attributes]
    assert len(images) == 5
    for image in images:
        svg = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")
    assert "βγ=1.5" in page.text["r0"]
    assert "Theorem" in page.text["proof"] and result["proof"]["proved"]
    assert "0.6666667" in page.text["equilibria"]
    assert "transcritical (forward)0.2" in page.text["bifurcation"]
    assert "supported" in page.text["stability"] and "not a proof" in page.text["stability"]
    bound = float(re.search(r"at most ([\d.]+)%", page.text["stability"])[1])
    assert bound == approx(100 * (1 - 0.05 ** (1 / 300)), abs=0.01)

    request.getfixturevalue("unrendered")
    again = fastepi(page.text["command"].removeprefix("fastepi ") + " --json").json
    assert (again, Page("sir-report.html").text) == (result, page.text)
    Path("model.toml").write_text(page.text["file"], encoding="utf-8")
    assert fastepi("show model.toml --json").json["parameters"]["gamma"] == 0.2


def test_a_report_is_the_same_each_time(fastepi):
    Path("y.toml").write_text('[equations]\ny = "k*t"\n[parameters]\nk = 1')
    made = []
    for _ in range(2):
        fastepi("report y.toml -o y.html --latex y")
        made.append([file.read_bytes() for file in (Path("y.html"), *sorted(Path("y").iterdir()))])
    assert made[0] == made[1] and any(data.startswith(b"%PDF") for data in made[0])


def test_sections_that_do_not_apply_say_why(fastepi, unrendered):
    Path("y.toml").write_text(BLOW_UP)
    omitted = fastepi("report y.toml -t 2 -o y.html --json").json["omitted"]
    page = Page("y.html")
    reasons = {"r0": "infected", "time_series": "blew up", "phase_portrait": "one state"}
    for section, reason in (reasons | {"stability": "region"}).items():
        assert reason in omitted[section] and reason in page.text[section]


def test_the_default_name_stays_in_the_folder(fastepi):
    Path("y.toml").write_text(
        '[equations]\ny = "k*t"\n[parameters]\nk = 1\n[scenarios."../a/b"]\nk = 2'
    )
    assert fastepi("report y.toml --scenario ../a/b --json").json["file"] == "y-..-a-b-report.html"


def test_counters_show_their_growth_and_a_closed_epidemic_its_final_sizes(fastepi, unrendered):
    model = """infected = ["I"]
        [parameters]
        m = 1
        [initial]
        S = 1
        I = 1e-9
        [equations]
        S = "m - m*S - 4*S*I"
        I = "4*S*I - (1 + m)*I"
        cases = "4*S*I"
        """
    Path("m.toml").write_text(model)
    fastepi("report m.toml -n 20 -o m.html --proof-seconds 0")
    # At the endemic state S = 1/2, and half of the births are infected.
    assert all("grows at rate 0.5" in Page("m.html").text[x] for x in ("equilibria", "stability"))
    Path("m.toml").write_text(model.replace("cases", "R").replace('R = "4*S*I"', 'R = "I"'))
    out = fastepi("report m.toml --set m=0 -n 20 -o m.html --proof-seconds 0").out
    # The root of S = exp(-4*(1 - S)).
    assert "ends where its start decides" in out and "S = 0.019827" in out
