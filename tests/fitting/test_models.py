"""Models of each kind. The data are exact, so the values that made them must come back."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import fastepi as fe
from tests.fitting.outbreaks import SIR, by_scipy

N = 1.4e9


def test_a_lockdown_date_and_a_reporting_share_from_uneven_dated_counts():
    days = np.array([0, 3, 4, 7, 9, 12, 14, 15, 18, 21, 25, 28, 31])
    S, I = by_scipy(days, lambda t: 0.9 if t < 16.3 else 0.1, 0.25, N, 500)
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(days[1:], "D")
    table = pd.DataFrame({"cases": -0.3 * np.diff(S), "ill": I[1:]}, dates)
    table.iloc[4, 0] = table.iloc[[1, 2], 1] = np.nan
    lockdown = {"beta": fe.Schedule(["day"], [0.9, "after"]), "day": 1, "after": 1}
    model = SIR.replace(parameters=lockdown | {"N": N, "gamma": 0.25}, initial={"I": 500})
    observed = {"cases": "rho*new(beta*S*I/N)", "ill": "I"}
    ranges = {"day": ("2020-03-02", "2020-03-30"), "after": (0, 2), "rho": (0, 1)}
    fit = fe.fit(model, table, observed, ranges, noise="log-normal", t0="2020-03-01", starts=8)
    assert [fit.values[x] for x in (*ranges, "R0")] == pytest.approx([16.3, 0.1, 0.3, 3.6], 1e-5)
    assert "(2020-03-17 07:" in repr(fit)
    assert "R0 is that of the equations as they stand at the start" in repr(fit)
    assert fit.to_pandas()["date"].tolist() == [*dates] * 2
    ahead = fit.bands(["2020-04-05", "2020-04-12"], n=4).query("series == 'cases'")
    S = by_scipy([28, 35, 42], lambda t: 0.9 if t < 16.3 else 0.1, 0.25, N, 500)[0]
    assert ahead["fitted"].tolist() == pytest.approx(-0.3 * np.diff(S), rel=1e-4)


def test_a_trigger_threshold_from_a_series_that_reads_what_it_sets():
    days = np.arange(1.0, 15.0)
    fired = brentq(lambda t: by_scipy([t], 1.5, 0.4)[1, 0] - 60, 1, 5, xtol=1e-9)
    I = by_scipy(days, lambda t: 1.5 if t < fired else 0.3, 0.4)[1]
    model = SIR.replace(
        parameters={"gamma": 0.4, "high": 1}, jumps=[fe.Trigger("I > high", {"beta": "beta/5"})]
    )
    table = {"day": days, "force": np.where(days < fired, 1.5, 0.3) * I}
    ranges = {"beta": (0.5, 5), "high": (5, 300)}
    fit = fe.fit(model, table, {"force": "beta*I"}, ranges, noise="log-normal", starts=8)
    assert [fit.values[name] for name in ranges] == pytest.approx([1.5, 60], rel=1e-5)


def test_a_function_that_clamps_its_state():
    def decay(t, y, k):
        y[y < 0] = 0
        return [-k * y[0]]

    model = fe.Model.from_function(decay, ["x"], {"k": 1})
    table = {"t": [0, 1, 2, 4], "x": 5 * np.exp(-0.7 * np.array([0, 1, 2, 4]))}
    fit = fe.fit(model, table, "x", {"k": (0, 5), "x": (1, 50)}, noise="normal", starts=4)
    assert (fit.model.parameters["k"], fit.model.initial["x"]) == pytest.approx((0.7, 5), 1e-5)


def test_entries_of_an_indexed_model():
    model = fe.Model.from_equations(
        {"x[a]": "-k[a]*x[a]"}, {"k": [1, 1]}, indices={"a": 2}, initial={"x[a]": 3}
    )
    t = np.arange(1.0, 6.0)
    first, second = 3 * np.exp(-0.2 * t), 8 * np.exp(-0.7 * t)
    table = {"t": t, "first": first, "all": first + second}
    observed, ranges = {"first": "x[0]", "all": "x"}, {"k": (0.01, 5), "x[1]": (1, 50)}
    fit = fe.fit(model, table, observed, ranges, noise="normal", starts=4)
    assert [fit.values[x] for x in ("k[0]", "k[1]", "x[1]")] == pytest.approx([0.2, 0.7, 8], 1e-4)
    assert fit.model.initial["x"] == pytest.approx([3, 8], 1e-4)
