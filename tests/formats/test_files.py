import pytest

import fastepi as fe
from fastepi._files import atomic_write, read_text
from fastepi.formats.files import read_declaration
from fastepi.model.model import declared, spec_of

CLEAN = """\
# Modèle à deux états
infected = ["I"]
region = "S + I <= A/µ"

[parameters]
A = 1
beta = 0.005
"µ" = "1/50"

[definitions]
force = "beta·I"

[equations]
S = "A - force*S - µ*S"
I = "force*S - µ*I"

[initial]
S = 30

[scenarios.disease-free]
beta = 0.0003

[scenarios.saturated]
force = "beta*I/(1 + k*I)"
k = 2
I = "A/2"

[scenarios.nested]
parameters = { beta = { times = [0, 10], values = [1, 2], interpolation = "linear" } }
initial.S = 5
"""
SAVED_AS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "curly quotes": CLEAN.replace('= "', "= “").replace('"\n', "”\n").encode(),
    "hard spaces": CLEAN.replace(" ", "\u00a0").encode(),
    "bare Greek key": CLEAN.replace('"µ" = "1/50"', "µ = 1/50  # per year").encode(),
    "decimal comma": CLEAN.replace("0.005", "0,005").encode(),
    "no quotes": CLEAN.replace('"force*S - µ*I"', "force*S − μ*I").encode(),
    "capitals": CLEAN.replace("[parameters]", "[ Parameters ]").encode(),
    "from a chat": f"```toml\n{CLEAN}```\n".encode(),
}


def loads(text):
    return declared(read_declaration(text, "model"))


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(CLEAN, "utf-8")
    return path


def test_a_file_and_its_scenarios(path):
    model = fe.load(path)
    assert (model.name, model.infected, model.initial) == ("mine", ("I",), {"S": 30, "I": 0})
    assert model.scenarios["disease-free"] == {"beta": 0.0003}
    assert fe.load(str(path), "disease-free").parameters == {"A": 1, "beta": 0.0003, "µ": 0.02}
    saturated = fe.load(path, scenario="saturated", parameters={"A": 4})
    assert saturated.initial == {"S": 30, "I": 2}
    assert saturated.rhs(0, [100, 2])[1] == pytest.approx(0.005 * 2 / 5 * 100 - 0.04)
    assert fe.load(path, "nested").rhs(5, [1, 1])[1] == pytest.approx(1.5 - 0.02)


def test_scenarios_survive_writing(path):
    copy = path.with_name("copy.toml")
    copy.write_text(fe.load(path).to_toml(), "utf-8")
    for scenario in fe.load(path).scenarios:
        assert fe.load(copy, scenario).to_dict() == fe.load(path, scenario).to_dict()


def meaning(path):
    spec = spec_of(fe.load(path, "saturated"))
    return vars(spec) | {"region": [bound.excess for bound in spec.region]}


@pytest.mark.parametrize("variant", SAVED_AS)
def test_files_as_people_save_them(path, variant):
    expected = meaning(path)
    path.write_bytes(SAVED_AS[variant])
    assert meaning(path) == expected


def test_flows_and_jumps_in_a_file():
    tables = loads(
        '[[flows]]\nto = "S"\nrate = 2\n[[flows]]\nfrom = "S"\nto = "I"\nrate = "S*I"\n'
        '[[jumps]]\ntimes = 5\nevery = 2\nchanges = { S = "S/2" }'
    )
    rows = loads('flows = [["", "S", 2], ["S", "I", "S*I"]]')
    assert tables.equations == rows.equations == {"S": "2 - S*I", "I": "S*I"}
    assert tables.jumps == (fe.Jump(5, {"S": "S/2"}, every=2),)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "Did you mean 'parameters'"),
        ("# Mod", "format = 4\n#", "Upgrade fastepi"),
        ("A = 1\n", "A = 1\nA = 2\n", "Line 7 .* given twice"),
        ("A = 1\n", "A = nan\n", "A, not NaN"),
        ("A = 1\n", "A = 1,000\n", "ambiguous"),
        ("A = 1\n", "A = 2024-01-21\n", "Expected a number for the parameter A"),
        ("A = 1\n", "A =\n", "Line 6"),
        ("A = 1\n", "A = { times = [1] }\n", "needs 'values'"),
        ("A = 1\n", 'A = 1\nregion = "S <= 1"\n', "Move it to the top"),
        ("A = 1\n", "A = " + "[" * 5000 + "]" * 5000 + "\n", "nested too deeply"),
        ("A = 1\n", "A" + ".a" * 5000 + " = 1\n", "nested too deeply"),
        ("A = 1\n", "A = " + "9" * 5000 + "\n", "too many digits"),
        ("beta = 0.0003", "bet = 1", "scenario 'disease-free'.* Did you mean 'beta'"),
        ("[equations]", "[scenarios.x]", "has neither"),
        ("force*S - µ*I", "forceS", "the equation for I"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files_name_the_file_and_the_cause(path, old, new, message):
    path.write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises((fe.ModelError, fe.LimitError), match=f"mine.toml: .*{message}"):
        fe.load(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\3\4\0\0\x80\xff" + b"x" * 40, "not a text file"),
        ("# Модель".encode("cp1251"), "Save it as UTF-8"),
        ("β\n".encode() + b"\xe9", "line 2"),
        (b"x" * 101, "too large"),
    ],
)
def test_what_cannot_be_decoded_is_refused(path, data, message):
    path.write_bytes(data)
    with pytest.raises(fe.FastepiError, match=message):
        read_text(path, most_bytes=100)


def test_a_file_is_written_whole_or_not_at_all(path):
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert read_text(path) == CLEAN
    with atomic_write(path) as temporary:
        assert temporary.suffix == ".toml"
        temporary.write_text("whole")
    assert [file.read_text() for file in path.parent.iterdir()] == ["whole"]
    with pytest.raises(fe.InputError, match="no folder"), atomic_write(path.parent / "a" / "b"):
        pass
