from pathlib import Path

import pandas as pd
import pytest

from tests.fitting.outbreaks import SCHOOL, SIR

FIT = (
    "fit school.toml school.csv --observe in_bed=I --estimate beta=0.05:30 --estimate gamma=0.05:30"
)


@pytest.fixture
def files(fastepi):
    Path("school.toml").write_text(SIR.to_toml())
    dates = pd.date_range("1978-01-22", periods=14).strftime("%d/%m/%Y")
    pd.DataFrame(SCHOOL | {"day": dates}).to_csv("school.csv", sep=";", index=False)


def test_the_saved_model_is_read_by_other_verbs(fastepi, files):
    options = "--t0 1978-01-21 --derive ill=1/gamma --bootstrap 20 -o best.toml --csv fit.csv"
    found = fastepi(f"{FIT} {options} --json").json
    assert found["intervals"]["R0"] == pytest.approx([3.3982, 3.7083], abs=1e-4)
    assert found["values"]["ill"] == pytest.approx(1 / 0.476117, rel=1e-5)
    assert len(found["bootstrap"]["values"]["beta"]) == 20
    table = pd.read_csv("fit.csv")
    assert (table["date"][0], table["observed"].tolist()) == ("1978-01-22", SCHOOL["in_bed"])
    assert (table["data_low"] < table["fitted"]).all()
    assert "3.5483" in fastepi("analyze best.toml").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} -o school.csv", "also uses that file"),
        (f"{FIT} -o school.toml", "also uses that file"),
        (f"{FIT} --estimate beta=1:2", "gives beta twice"),
        (f"{FIT} --estimate N=763", "takes N=LOW:HIGH"),
        (f"{FIT} --plot-kind profiles", "needs --plot"),
        (f"{FIT} --date-order month-first", "school.csv: '22/01/1978' in line 2, column day"),
        ("fit school.toml school.csv", "--observe cases=I"),
    ],
)
def test_mistakes(fastepi, files, line, message):
    assert message in fastepi(line, status=1).err
