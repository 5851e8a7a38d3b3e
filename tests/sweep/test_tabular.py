import csv

import numpy as np
import pandas as pd
import pytest

import fastepi as fe
from fastepi.sweep import tabular
from tests.sweep.cases import START, TIMES, TOY, relaxed


def written(ds, folder):
    fe.write_csv(ds, folder / "out.csv")
    return pd.read_csv(
        folder / "out.csv", converters={"final(x)": lambda cell: float(cell or "nan")}
    )


def test_a_row_for_each_run_with_every_digit_and_the_status_in_words(tmp_path):
    with pytest.warns(fe.IntegrationWarning):
        ds = fe.sweep(TOY, {"k": [1, 2], "a": [0, 2]}, (0, 1), START)
    table = written(ds, tmp_path)
    assert table.columns.tolist() == ["k", "a", "status", "final(x)", "final(y)"]
    assert table[["k", "a"]].to_numpy().tolist() == [[1, 0], [1, 2], [2, 0], [2, 2]]
    assert (table["status"] == "success").tolist() == [True, False, True, False]
    np.testing.assert_array_equal(table["final(x)"], ds["final"].sel(state="x").values.ravel())
    summary = tabular.summary(ds)
    assert (summary["runs"], summary["failed"], summary["statuses"]["success"]) == (4, 2, 2)
    expected = {"min": relaxed(1, 2), "mean": (relaxed(1, 1) + relaxed(1, 2)) / 2, "max": 2 / np.e}
    assert summary["outputs"]["final(x)"] == pytest.approx(expected, rel=1e-5)


def test_series_and_bands_get_a_row_for_each_time(tmp_path):
    y0, outputs = {"x": [1, 5], "y": 1}, ["series", "bands"]
    ds = fe.sweep(TOY, {"k": [1, 2]}, (0, 1), y0, outputs=outputs, t_eval=TIMES, quantiles=[0, 1])
    table = written(ds, tmp_path)
    assert len(table) == 20
    expected = relaxed(table["time"], table["k"], x0=table["y0(x)"])
    np.testing.assert_allclose(table["series(x)"], expected, rtol=1e-5)
    table = written(ds[["band"]], tmp_path)
    expected = relaxed(table["time"], 2 - table["quantile"], x0=1 + 4 * table["quantile"])
    np.testing.assert_allclose(table["band(x)"], expected, rtol=1e-5)


def test_a_users_text_stays_text_and_negative_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "+a", "-a", "@a", " =a", "\ta", "a;=b", 'São "Paulo", SP']
    ds = fe.sweep(TOY, pd.DataFrame({"=name": texts, "c": -1.0}), (0, 1), START)
    fe.write_csv(ds, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:2] == ["'=name", "c"]
    assert [row[0] for row in rows] == [*("'" + text for text in texts[:6]), "a;'=b", texts[7]]
    assert {row[1] for row in rows} == {"-1.0"}


def test_more_rows_than_a_spreadsheet_holds_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(tabular, "SPREADSHEET_ROWS", 9)
    ds = fe.sweep(TOY, {"k": [1, 2]}, (0, 1), START, t_eval=TIMES)
    with pytest.raises(fe.LimitError, match="10 rows"):
        fe.write_csv(ds, tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())
