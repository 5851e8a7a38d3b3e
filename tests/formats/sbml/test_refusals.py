"""What is not supported is refused by name, and a hostile or damaged file does no harm."""

import bz2
import gzip
import io
import re
import sys
import zipfile

import pytest

import fastepi as fe
from tests.formats.sbml.documents import (
    SIR,
    document,
    event,
    function,
    initial,
    load,
    math,
    parameters,
    rate,
    rule,
)

TEXT = document(*SIR)
X = parameters(x=1)
RANDOM = '<distribution xmlns="http://sbml.org/annotations/distribution" definition="a/Normal"/>'
LEVEL_3_1 = TEXT.replace("version2", "version1").replace('version="2"', 'version="1"')


def package(name, required):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'xmlns:{name}="{space}" {name}:required="{required}"'


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(f"{name}.xml", data)
    return file.getvalue()


REFUSED = {
    "rule for x: the delay function": document(X, rate("x", "-delay(x, 1)")),
    "event 1 has a delay": document(X, event("time > 1", {"x": 0}, delay=2)),
    "algebraic rule": document(X, ("Rules", f"<algebraicRule>{math('x - 1')}</algebraicRule>")),
    "infection is marked fast": LEVEL_3_1.replace("reversible=", 'fast="true" reversible='),
    "package 'comp'": document(*SIR, root=package("comp", "true")),
    "package 'fbc'": document(*SIR, root=package("fbc", "false")),
    "package 'future'": document(*SIR, root=package("future", "true")),
    "priority .* random order": document(
        X, *(event("time > 1", {"x": value}, priority=1) for value in (2, 3))
    ),
    "stands for 'Normal'": document(X, function("f", "lambda(m, m)", RANDOM), rate("x", "f(1)")),
    "tests for equality": document(X, rate("x", 1), event("x == 2", {"x": 0})),
    "infection has no kinetic law": re.sub("(?s)<kineticLaw>.*?</kineticLaw>", "", TEXT),
    "kineticLaw at line .* has no formula": re.sub(
        "(?s)<kineticLaw>.*?</kineticLaw>", "<kineticLaw/>", LEVEL_3_1
    ).replace("reversible=", 'fast="false" reversible='),
    "no value for k": document(parameters(x=1, k=None), rate("x", "k")),
    "'k' is not defined": document(X, rate("x", "k")),
    "f calls itself": document(X, function("f", "lambda(a, f(a))"), rate("x", "f(x)")),
    "circle": document(parameters(x=1, y=1), initial("x", "y"), rule("y", "x")),
    "x is declared twice": document(X, X),
    "x has more than one rule": document(X, rate("x", 1), rule("x", 1)),
    "S is changed by a reaction": document(*SIR, rate("S", 1)),
    "Line .* not valid SBML.*listOfReaction'": TEXT.replace("listOfReactions", "listOfReaction"),
    "Line .* not valid SBML": TEXT.replace('value="0.3"', 'value="0,3"'),
    "Line .* not valid XML": TEXT[:-30],
    "not SBML: it starts with 'html'": "<html></html>",
    "cannot be unpacked": gzip.compress(TEXT.encode())[:-20],
    "has 2 XML files": zipped(a=TEXT, b=TEXT),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, words):
    with pytest.raises(fe.ModelError, match=rf"model\.xml: .*{words}"):
        load(tmp_path, REFUSED[words])


SAME = {
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "archive": zipped(manifest="<omexManifest/>", model=TEXT),
    "utf-16": TEXT.replace("UTF-8", "UTF-16").encode("utf-16"),
    "marked and indented": f"\ufeff\r\n  {TEXT}",
    "latin-1": TEXT.replace("UTF-8", "ISO-8859-1")
    .replace('"example">', '"example"><notes>Pétrograd, 1918</notes><annotation/>')
    .encode("latin-1"),
    "faulty drawing": document(*SIR, root=package("layout", "false")).replace(
        "</model>", "<layout:listOfLayouts><layout:nonsense/></layout:listOfLayouts></model>"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_other_forms_of_a_file_give_the_same_model(tmp_path, form):
    assert load(tmp_path, SAME[form]).to_dict() == load(tmp_path, TEXT).to_dict()


@pytest.mark.parametrize(
    ("encoding", "name"), [("Shift_JIS", "感染症"), ("UTF-8", "Grippe à Paris")]
)
def test_the_declared_encoding_is_followed(tmp_path, encoding, name):
    text = TEXT.replace("UTF-8", encoding).replace('id="example"', f'name="{name}"')
    assert load(tmp_path, text.encode(encoding)).name == name


def test_a_misspelt_attribute_is_not_passed_over_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="boundarycondition"):
        load(tmp_path, TEXT.replace("boundaryCondition", "boundarycondition", 1))


def test_entities_are_neither_loaded_nor_expanded(tmp_path):
    (private := tmp_path / "private.txt").write_text("confidential")
    laughs = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
    for doctype in (
        f'[<!ENTITY e12 SYSTEM "{private.as_uri()}">]',
        f'[<!ENTITY % outer SYSTEM "{private.as_uri()}"> %outer;]',
        f'SYSTEM "{private.as_uri()}"',
        f'[<!ENTITY e0 "ha">{laughs}]',
    ):
        text = TEXT.replace("<sbml", f"<!DOCTYPE sbml {doctype}><sbml").replace("example", "&e12;")
        for data in (text.encode(), text.encode("utf-16"), gzip.compress(text.encode())):
            with pytest.raises(fe.ModelError, match="DOCTYPE") as refusal:
                load(tmp_path, data)
            assert "confidential" not in str(refusal.value)


def test_what_is_too_large_is_refused(tmp_path):
    padded, formula = TEXT.encode() + b" " * 2**23, document(X, rate("x", "x"))
    doubling = [function(f"f{k + 1}", f"lambda(a, f{k}(f{k}(a)))") for k in range(60)]
    for contents in (
        padded,
        gzip.compress(padded, 1),
        zipped(model=padded),
        document(parameters(**{f"p{k}": 1 for k in range(20_001)})),
        formula.replace("<ci> x </ci>", "<apply><abs/>" * 9999 + "<pi/>" + "</apply>" * 9999),
        formula.replace("<ci> x </ci>", "<apply><plus/>" + "<pi/>" * 9999 + "</apply>"),
        document(X, function("f0", "lambda(a, a + 1)"), *doubling, rate("x", "f60(x)")),
    ):
        with pytest.raises(fe.LimitError):
            load(tmp_path, contents)


def test_without_libsbml_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(fe.MissingExtraError, match=r"fastepi\[sbml\]"):
        load(tmp_path, TEXT)
