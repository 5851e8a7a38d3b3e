"""What the data leave open is said to be open; the bootstrap and the bands."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import fastepi as fe
from tests.fitting.outbreaks import RANGES, SCHOOL, SIR, by_scipy, school

OPEN = (-math.inf, math.inf)
# Anything can be fitted to it by the expression alone, so the answers have closed forms.
CLOCK = fe.Model.from_equations({"x": "1"}, {"a": 1, "b": 1}, initial={"x": 0})
COUNTS = {"t": [1, 2, 3, 4, 5], "y": [11, 7, 9, 14, 9]}


def poisson_limits(total, rows):
    def excess(mean):
        return (
            total * np.log(total / (rows * mean))
            - total
            + rows * mean
            - stats.chi2(1).ppf(0.95) / 2
        )

    return [optimize.brentq(excess, total / rows, end) for end in (1e-3, 1e3)]


@pytest.mark.parametrize("range_of_b", [(0.5, 2), (1e-3, 1e3), (0, 1)])
def test_only_a_product_is_determined(range_of_b):
    ranges = {"a": (0.01, 1e3), "b": range_of_b}
    derived = {
        "product": "a*b",
        "ratio": "a/(b + 1e-9)",
        "root": lambda x: (x["a"] * x["b"]) ** 0.5,
    }
    fit = fe.fit(CLOCK, COUNTS, {"y": "a*b"}, ranges, derived=derived, starts=8)
    assert fit.intervals["a"] == fit.intervals["b"] == fit.intervals["ratio"] == OPEN
    assert fit.status["a"] == fit.status["b"] == "undetermined"
    assert fit.intervals["product"] == pytest.approx(poisson_limits(50, 5), rel=1e-4)
    assert np.square(fit.intervals["root"]) == pytest.approx(poisson_limits(50, 5), rel=1e-4)
    refits = fit.bootstrap(50)
    assert refits.intervals["a"] == OPEN
    assert refits.values["a"].max() > 2 * refits.values["a"].min()


def test_a_parameter_with_no_effect_or_on_its_bound_has_no_tidy_interval():
    fit = fe.fit(CLOCK, COUNTS, {"y": "a"}, {"a": (1, 100), "b": (-1, 1)}, starts=8)
    assert fit.intervals["a"] == pytest.approx(poisson_limits(50, 5), rel=1e-4)
    assert (fit.intervals["b"], fit.status["b"]) == (OPEN, "undetermined")
    fit = fe.fit(CLOCK, COUNTS, {"y": "a*b"}, {"a": (1, 6), "b": (0.5, 1)}, starts=8)
    assert (fit.values["a"], fit.intervals["a"][1], fit.status["a"]) == (6, math.inf, "on bound")
    assert "a is at the end of its range, 6" in repr(fit)


def test_an_interval_spans_equally_high_peaks():
    fit = fe.fit(CLOCK, COUNTS, {"y": "a^2"}, {"a": (-9, 9), "b": (0, 1)}, starts=8)
    reach = poisson_limits(50, 5)[1] ** 0.5
    assert fit.intervals["a"] == pytest.approx((-reach, reach), rel=1e-4)
    assert "separate peaks in a" in repr(fit)


def test_a_limit_that_another_range_has_shaped_says_so():
    # Least squares gives 10 + 3t. At the slope's upper limit the intercept would be near 9.
    line = {"t": [1, 2, 3, 4, 5], "y": [13.5, 15.5, 19, 21.5, 25.5]}
    ranges = {"a": (9.6, 30), "b": (1, 9)}
    fit = fe.fit(CLOCK, line, {"y": "a + b*t"}, ranges, noise="normal", starts=8)
    assert (fit.status["a"], fit.status["b"]) == ("undetermined", "range-dependent")
    assert "upper limit of b depends on the range of a" in repr(fit)


def test_bootstrap_refits_are_least_squares_fits_of_seeded_data():
    fit = school("normal")
    refits = fit.bootstrap(400, seed=3)
    assert refits.failed == 0
    assert refits.to_pandas().equals(fit.bootstrap(400, seed=3).to_pandas())
    assert not np.array_equal(refits.data["in_bed"][0], fit.bootstrap(400).data["in_bed"][0])
    beta, gamma = optimize.least_squares(
        lambda x: by_scipy(SCHOOL["day"], *x)[1] - refits.data["in_bed"][7], [1.7, 0.45], ftol=1e-12
    ).x
    found = [refits.values[name][7] for name in ("beta", "gamma", "R0")]
    assert found == pytest.approx([beta, gamma, beta / gamma], rel=1e-5)
    assert refits.intervals["R0"] == pytest.approx((3.5346, 4.0068), abs=0.06)
    assert "400 refits" in repr(refits)


def test_bands_for_a_constant_mean():
    fit = fe.fit(CLOCK, COUNTS, {"y": "a"}, {"a": (1, 100), "b": (0, 1)}, starts=8)
    row = fit.bands([2.5, 40], n=2000).iloc[-1]
    assert (row["time"], row["fitted"]) == pytest.approx((40, 10), rel=1e-4)
    curve = stats.poisson(50).ppf([0.025, 0.975]) / 5
    assert [row["curve_low"], row["curve_high"]] == pytest.approx(curve, abs=0.3)
    totals = np.arange(1, 120)[:, None]
    chances = (stats.poisson(50).pmf(totals) * stats.poisson(totals / 5).cdf(np.arange(40))).sum(0)
    assert [row["data_low"], row["data_high"]] == pytest.approx(
        chances.searchsorted([0.025, 0.975]), abs=1
    )
    with pytest.raises(fe.InputError, match="must ascend"):
        fit.bands([3, 1])


def test_bands_under_normal_noise_are_students():
    fit = fe.fit(CLOCK, COUNTS, {"y": "a"}, {"a": (-99, 99)}, noise="normal", starts=2)
    row, reach = fit.bands([9], n=4000).iloc[0], stats.t(4).ppf(0.975) * np.std(COUNTS["y"], ddof=1)
    assert row["curve_high"] - row["curve_low"] == pytest.approx(2 * reach * 0.2**0.5, rel=0.1)
    assert row["data_high"] - row["data_low"] == pytest.approx(2 * reach * 1.2**0.5, rel=0.1)


def test_failed_trajectories_cost_only_their_own_starts():
    # S starts below zero wherever I is above N. x blows up before t = 4 wherever a is above 1/4.
    fit = fe.fit(SIR, SCHOOL, {"in_bed": "I"}, RANGES | {"I(0)": (1e-3, 1e5)}, starts=16)
    assert "could not be solved" in repr(fit)
    assert fit.log_likelihood > -76.289077
    mean = by_scipy(SCHOOL["day"], fit.values["beta"], fit.values["gamma"], I=fit.values["I"])[1]
    assert fit.log_likelihood == pytest.approx(stats.poisson(mean).logpmf(SCHOOL["in_bed"]).sum())
    assert fit.model.initial["S"] == pytest.approx(763 - fit.values["I"])
    explosive = fe.Model.from_equations({"x": "a*x^2"}, {"a": 1}, initial={"x": 1})
    data = {"t": [1, 2, 3, 4], "x": 1 / (1 - 0.2 * np.arange(1, 5))}
    fit = fe.fit(explosive, data, "x", {"a": (0.01, 10)}, noise="log-normal", starts=4)
    assert fit.values["a"] == pytest.approx(0.2, rel=1e-6)
    assert "show no noise" in repr(fit)
    assert fit.log_likelihood_at({"a": 0.3}) == -math.inf
    with pytest.raises(fe.AnalysisError, match="None of 128 points"):
        fe.fit(explosive, data, "x", {"a": (1, 10)}, noise="normal", starts=4)


def test_a_maximum_at_a_jump_in_the_likelihood():
    t, y = np.arange(1, 6), np.array([13.5, 15.5, 19, 21.5, 25.5])
    observed, ranges = {"y": "b*t + (a if a <= 4 else -50)"}, {"a": (1, 30), "b": (1, 9)}
    fit = fe.fit(CLOCK, {"t": t, "y": y}, observed, ranges, noise="normal", starts=2)
    assert (fit.values["a"], fit.values["b"]) == pytest.approx((4, (y - 4) @ t / (t @ t)), 1e-4)
    assert fit.intervals["a"][1] == pytest.approx(4, abs=1e-3)


def test_an_r0_that_the_unknowns_leave_alone_and_a_start_off_the_region():
    model = SIR.replace(parameters={"beta": 1.7, "gamma": 0.5}, region="S + I == 700")
    fit = fe.fit(model, SCHOOL, {"in_bed": "I"}, {"I": (0.1, 90)}, t0=1, starts=2)
    assert fit.intervals["R0"] == pytest.approx([3.4 * 700 / 763] * 2)
    assert "break the region's S + I == 700" in repr(fit)
    assert "from t = 1, not from 0" in repr(fit)
