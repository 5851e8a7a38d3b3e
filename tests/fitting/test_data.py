"""Tables as they come, and mistakes in them and in the call."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

import fastepi as fe
from fastepi.fitting.data import timed
from fastepi.fitting.noise import NOISES
from fastepi.fitting.plausible import check_series
from fastepi.fitting.table import opened, read_rows
from tests.fitting.outbreaks import RANGES, SCHOOL, SIR

NAN = float("nan")


def read(data, new=False, t0=None, unit="day", order=None, name="y"):
    return timed(read_rows(opened(data), [name], None, order), [name] * new, t0, unit, order)


@pytest.mark.parametrize(
    "text",
    [
        "day,New cases\n1,3\n2,\n4,1200\n",
        "Ward 3\n\nDay;New cases\n4;1.200,0\n1;3\n2;NA\n;\n",
        "Report date\tnew_cases\n[date]\t[people]\n28/02/20\t3\n29/02/20\t-\n02/03/20\t1200\n",
        'date,New cases,note\n"Feb 28, 2020",3,\n29-Feb-20,n/a,closed\n2 March 2020,1200,\n',
        "Ending,New cases,Total\n2020-02-28,3,3\n2020-02-29,,\n2020-03-02,1200,1203\n",
        "date,New cases\n20200228,3\n20200229,\n20200302,1200\n",
    ],
)
def test_files(text, tmp_path):
    (tmp_path / "cases.csv").write_text(text, encoding="utf-16")
    data = read(tmp_path / "cases.csv", new=True, name="New cases")
    assert data.intervals.edges.tolist() == [0, 1, 2, 4]
    np.testing.assert_array_equal(data.series["New cases"], [3, NAN, 1200])
    assert "varies from 1 to 2" in " ".join(data.notes)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-03-22", periods=3, freq="7D", tz="Europe/London"),
        pd.period_range("2020-03-22", periods=3, freq="W"),
        pd.to_timedelta([0, 7, 14], "D"),
        np.array(["2020-03-22", "2020-03-29", "2020-04-05"], "datetime64[ns]"),
        [date(2020, 12, 27) + timedelta(weeks=k) for k in range(3)],
        ["2020-W52", "2020-W53", "2021-W01"],
        ["3/22/20", "3/29/20", "4/5/20"],
        ["2020-03-22T12:00Z", "2020-03-29T13:00+01:00", "2020-04-05 7:00 AM -05:00"],
    ],
)
def test_dates_in_memory(times):
    y = pd.array([1, None, 3], "Int64")
    for table in ({"date": times, "y": y}, pd.DataFrame({"y": y}, times)):
        data = read(table, unit="week")
        assert data.intervals.times.tolist() == [0, 1, 2]
        np.testing.assert_array_equal(data.series["y"], [1, NAN, 3])


def test_the_order_of_day_and_month_is_never_guessed():
    table = {"date": ["01/03/2020", "02/03/2020"], "y": [1, 2]}
    with pytest.raises(fe.InputError, match="may be 2020-03-01 or 2020-01-03"):
        read(table)
    assert read(table, order="day-first").intervals.times[1] == 1
    assert read(table, order="month-first").intervals.times[1] == 31
    shown = read({"date": ["12/03/2020", "13/03/2020"], "y": [1, 2]})
    assert "Dates are read day first, as 13/03/2020 shows." in shown.notes
    for dates, message in (
        (["13/03/2020", "03/14/2020"], "mix two orders"),
        (["20-03-01", "20-03-02"], "year first or last"),
        (["2020-02-28", "2020-02-30"], "row 1, column date, not '2020-02-30'"),
    ):
        with pytest.raises(fe.InputError, match=message):
            read({"date": dates, "y": [1, 2]})


@pytest.mark.parametrize(
    ("times", "new", "t0", "start", "since", "words"),
    [
        ([1, 2, 3], False, None, 0, 0, "count from"),
        ([1990, 1991, 1992], False, None, 1990, 1990, "the time of the first row"),
        ([1990, 1991, 1992], True, None, 1989, 1989, "one interval before"),
        ([0, 7, 14], True, None, -7, -7, "begins at t = -7, the start"),
        ([0, 7, 14], True, 0, 0, 0, "covers no time: it is left out"),
        ([30, 31, 32], True, 0, 0, 29, "as long as the second"),
        ([2, 3, 6], True, 0, 0, 0, "begins at t = 0, the start"),
    ],
)
def test_the_start_and_the_first_interval(times, new, t0, start, since, words):
    data = read({"t": times, "y": [1, 2, 1]}, new, t0)
    assert (data.t0, data.intervals.edges[0]) == (start, since)
    assert words in " ".join(data.notes)
    assert np.isnan(data.series["y"][0]) == ("left out" in words)


def test_a_growing_epidemic_draws_a_warning_where_a_total_is_refused():
    rising, places = np.array([1.0, 2, 2, 5, 7, 12, 20, 31]), ["row"] * 8
    with pytest.warns(UserWarning, match="running total"):
        check_series("y", rising, places, NOISES["poisson"], True)
    assert check_series("y", rising, places, NOISES["poisson"], False) == []
    total = np.cumsum(SCHOOL["in_bed"])
    assert check_series("y", total, places, NOISES["poisson"], True, check_totals=False) == []


def changed(row, value, column="in_bed"):
    return SCHOOL | {column: [*SCHOOL[column][:row], value, *SCHOOL[column][row + 1 :]]}


NEW_CASES = {"in_bed": "new(beta*S*I/N)"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": changed(3, -2)}, "negative value, -2 in row 3, column in_bed"),
        ({"data": changed(3, 0), "noise": "lognormal"}, "zero, 0 in row 3"),
        ({"data": changed(3, 3, "day")}, "time 3 comes twice, in row 2 and row 3"),
        ({"data": changed(3, None, "day")}, "no time in row 3"),
        ({"data": changed(3, "<5")}, "row 3, column in_bed"),
        ({"data": changed(3, np.inf)}, "finite value for row 3"),
        (
            {"data": SCHOOL | {"in_bed": np.cumsum(SCHOOL["in_bed"])}, "observed": NEW_CASES},
            "running total",
        ),
        ({"data": SCHOOL | {"in_bed": np.divide(SCHOOL["in_bed"], 763)}}, "For shares"),
        ({"data": SCHOOL | {"in_bed": [None] * 14}}, "no value that can be used"),
        ({"data": SCHOOL | {"week": range(14)}}, "which column is the time"),
        ({"data": {"day": [1], "in_bed": [3]}, "t0": 0}, "1 value cannot determine"),
        ({"data": [1, 2]}, "CSV file, a DataFrame or a dict"),
        ({"t0": 2}, "before the start"),
        ({"t0": "2020-01-01"}, "is a date, but the table's times are numbers"),
        ({"observed": {"inbed": "I"}}, "Did you mean 'in_bed'"),
        ({"observed": {"in_bed": "new(new(I))"}}, "no other new"),
        ({"estimate": {"beta": 1.5}}, r"as \(low, high\)"),
        ({"estimate": {"beta": (3, 1)}}, "low must be below high"),
        ({"estimate": {"beta": (0, np.inf)}}, "finite"),
        ({"estimate": {"k": (1, 9)}}, "estimated without being named"),
        ({"estimate": {"I": (-1, 9)}}, "starts below 0"),
        ({"model": SIR.replace(parameters={"beta": fe.Schedule([1], [1, 2])})}, "with time"),
        ({"params": {"β": 2}}, "beta cannot be both fixed and estimated"),
        ({"model": fe.Model.from_equations(SIR.equations, SIR.parameters), "y0": {"I": 1}}, "of S"),
        ({"noise": "binomial"}, "noise must be one of"),
        ({"level": 95}, "between 0 and 1"),
        ({"derived": {"x": "beta*t"}}, "depends on time"),
        ({"y0": {"I": 0}, "starts": 2}, "gives 0 for in_bed in row 0"),
    ],
)
def test_mistakes(arguments, message):
    usual = {"model": SIR, "data": SCHOOL, "observed": {"in_bed": "I"}, "estimate": RANGES}
    with pytest.raises(fe.FastepiError, match=message):
        fe.fit(**usual | arguments)
