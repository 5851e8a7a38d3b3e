"""Vectors and matrices in files beside a model, as people save them."""

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fastepi as fe
from tests.groups import AGES, CONTACTS, SIZES

MODEL = """
[indices]
a = {ages}
b = "a"
[parameters]
{line}
[equations]
x[a] = "{rate}"
"""
FRAME = pd.DataFrame(CONTACTS, AGES, AGES)
SHUFFLED = FRAME.iloc[[2, 0, 1], [1, 2, 0]]
REORDERED = FRAME.iloc[[2, 0, 1], [2, 0, 1]]
BARE = FRAME.to_csv(header=False, index=False)
LONG = SHUFFLED.stack().rename_axis(["from", "to"]).rename("contacts")


@pytest.fixture
def load(tmp_path):
    def load(name, content, ages=AGES, line='{file = "t.csv"}'):
        rate = "sum(C[a,b], b)" if name == "C" else "N[a]"
        text = MODEL.format(ages=ages, line=f"{name} = {line}", rate=rate)
        (tmp_path / "m.toml").write_text(text)
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return fe.load(tmp_path / "m.toml")

    return load


IN_ORDER = [
    BARE,
    BARE.replace(",", "   "),
    FRAME.to_csv(),
    FRAME.to_csv(index=False),
    FRAME.to_csv(header=False),
    FRAME.to_csv(index_label="age", sep=";", decimal=",").encode("utf-16"),
    pd.DataFrame(CONTACTS).to_csv(),
    pd.DataFrame(CONTACTS).to_csv(index=False),
    pd.DataFrame(CONTACTS, [1, 2, 3], ["V1", "V2", "V3"]).to_csv(quoting=2),
    FRAME.set_axis(["X0.4", "X5.64", "X65."], axis=1).to_csv(index=False),
    FRAME.to_csv(sep=" ", index_label=False, quoting=2),
    "Contacts in 2008\n\n" + FRAME.to_csv().replace("\n", ",,\r\n") + "\nSource: made up\n",
    "# a comment\n" + "".join(f",{line}\n" for line in FRAME.to_csv().splitlines()),
]


@pytest.mark.parametrize("ages", [AGES, 3])
@pytest.mark.parametrize("content", IN_ORDER, ids=range(len(IN_ORDER)))
def test_a_matrix_with_or_without_labels(load, content, ages):
    assert_array_equal(load("C", content, ages).parameters["C"], CONTACTS)


@pytest.mark.parametrize(
    "content",
    [
        SHUFFLED.to_csv(),
        SHUFFLED.to_csv(sep="\t").replace("-", "–"),
        SHUFFLED.assign(note="checked", age=SHUFFLED.index).to_csv(index=False),
        SHUFFLED.reset_index().to_csv(),
        LONG.to_csv(),
        LONG.reset_index().to_csv(),
        LONG.rename_axis(["a", "b"]).swaplevel().to_csv(),
        LONG.rename_axis(["from", "b"]).swaplevel().to_csv(),
        REORDERED.to_csv(index=False),
        REORDERED.to_csv(header=False),
        REORDERED.set_axis([1, 2, 3]).to_csv(),
    ],
)
def test_labelled_rows_and_columns_are_matched(load, content):
    assert_array_equal(load("C", content).parameters["C"], CONTACTS)


@pytest.mark.parametrize(
    "content",
    [
        "100\n700\n200",
        "people\n100\n700\n200",
        "100,700,200",
        "65+,0-4,5-64\n200,100,700",
        ",65+,0-4,5-64\npeople,200,100,700",
        "65+,200\n0-4,100\n5-64,700",
        "people,age\n\uff1200,65+\n100,0-4\n700,5-64",
        "age;people\n65+;200,0\n0-4;100\n5-64;700",
        ",0\n0,100\n1,700\n2,200",
        '"","age","people"\n"1","65+",200\n"2","0-4",100\n"3","5-64",700',
        "age,deaths,N,note\n65+,1,200,x\n0-4,2,100,y\n5-64,3,700,z",
    ],
)
def test_a_vector_as_a_column_or_a_row(load, content):
    assert_array_equal(load("N", content).parameters["N"], SIZES)


def test_labels_that_are_numbers(load):
    matrix = "age,65,0,5\n5,1.25,0.75,9\n0,0.5,3,5.5\n65,2,0.25,4"
    assert_array_equal(load("C", matrix, [0, 5, 65]).parameters["C"], CONTACTS)
    assert_array_equal(load("N", "5,700\n0,100\n65,200", [0, 5, 65]).parameters["N"], SIZES)


def test_a_column_is_chosen_by_its_title(load):
    table = "age,men,women\n0-4,1,100\n5-64,2,700\n65+,3,200"
    with pytest.raises(fe.ModelError, match="2 columns of numbers"):
        load("N", table)
    model = load("N", table, line='{file = "t.csv", column = "women"}')
    assert_array_equal(model.parameters["N"], SIZES)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("C", "1,2\n3,4", r"t.csv has shape \(2, 2\).*needs shape \(3, 3\)"),
        ("C", BARE + "7,8,9\n", r"shape \(4, 3\)"),
        ("C", FRAME.iloc[:2, :2].to_csv(), r"shape \(2, 2\).*lacks '65\+'"),
        ("C", FRAME.to_csv().replace("5-64", "05-Sep"), "has '05-Sep', and lacks '5-64'"),
        ("C", FRAME.to_csv().replace("\n5-64", "\n0-4"), "'0-4' twice"),
        ("C", BARE.replace("9.0", ""), "no value in line 2, column 2"),
        ("C", BARE.replace("3.0", "3.O"), "line 1, column 1"),
        ("C", BARE.replace(",1.25", ""), "Line 2 has 2 cell"),
        ("N", "100\n700\n200\n1000", r"shape \(4,\)"),
        ("N", "100\nNA\n700\n200", "line 2"),
        ("N", "age;N\n0-4;1.200\n5-64;700\n65+;200", "ambiguous"),
        ("N", "", "no numbers"),
    ],
)
def test_mistakes_are_named(load, name, content, message):
    with pytest.raises(fe.ModelError, match=message):
        load(name, content)


def test_only_files_in_the_models_folder_are_read(load, tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "t.csv").write_text("1\n2\n3")
    for name, message in [
        ("../t.csv", "outside"),
        (tmp_path / "t.csv", "outside"),
        ("u", "no file"),
    ]:
        text = MODEL.format(ages=3, line=f"N = {{file = '{name}'}}", rate="N[a]")
        (tmp_path / "inner" / "m.toml").write_text(text)
        with pytest.raises(fe.ModelError, match=message):
            fe.load(tmp_path / "inner" / "m.toml")


def test_a_saved_model_holds_the_values_also_of_scenarios(load, tmp_path):
    more = "\n[initial]\nx = {file = 't.csv'}\n[scenarios.again]\nN = {file = 't.csv'}\nx[65+] = 1"
    saved = load("N", "65+,200\n0-4,100\n5-64,700", line="[1, 2, 3]" + more).to_toml()
    assert saved.startswith("format = 3") and "t.csv" not in saved
    (tmp_path / "t.csv").unlink()
    (tmp_path / "m.toml").write_text(saved)
    model = fe.load(tmp_path / "m.toml", "again")
    assert_array_equal(model.parameters["N"], SIZES)
    assert model.initial["x"].tolist() == [100, 700, 1]
    assert fe.Model.from_equations({"x": "-k*x"}, {"k": 1}).to_toml().startswith("format = 1")
