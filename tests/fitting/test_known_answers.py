"""Estimates and intervals against values from SciPy's solver and optimisers at tight tolerances."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fastepi as fe
from tests.fitting.outbreaks import EYAM, RANGES, SCHOOL, SIR, by_scipy, school

ANSWERS = {
    "normal": (
        -59.660295,
        (1.669226, 1.6214, 1.7189),
        (0.443450, 0.4150, 0.4749),
        (3.764179, 3.5346, 4.0068),
    ),
    "poisson": (
        -76.289077,
        (1.689435, 1.6597, 1.7197),
        (0.476117, 0.4551, 0.4981),
        (3.548364, 3.3982, 3.7083),
    ),
    "negative-binomial": (
        -60.835014,
        (1.726641, 1.6416, 1.8216),
        (0.541046, 0.4701, 0.6297),
        (3.191303, 2.7653, 3.6972),
    ),
}
DENSITIES = {
    "normal": lambda mean, sd: stats.norm(mean, sd).logpdf,
    "log-normal": lambda mean, sdlog: stats.lognorm(sdlog, scale=mean).logpdf,
    "negative-binomial": lambda mean, k: stats.nbinom(k, k / (k + mean)).logpmf,
}


@pytest.mark.parametrize("noise", ANSWERS)
def test_school(noise):
    fit, (height, *rows) = school(noise), ANSWERS[noise]
    assert fit.log_likelihood == pytest.approx(height, abs=2e-6)
    assert fit.aic == pytest.approx(2 * (2 if noise == "poisson" else 3) - 2 * height)
    for name, (value, *ends) in zip(("beta", "gamma", "R0"), rows, strict=True):
        assert fit.values[name] == pytest.approx(value, rel=1e-5)
        assert fit.intervals[name] == pytest.approx(ends, abs=1e-4)
    assert 1 / np.array(fit.intervals["days ill"]) == pytest.approx(rows[1][:0:-1], abs=1e-4)
    assert set(fit.status.values()) == {"determined"}
    assert fit.converged


def test_the_noise_parameter_and_what_the_residuals_show():
    assert school("negative-binomial").values["k"] == pytest.approx(11.974, abs=1e-3)
    assert "Try negative-binomial" in repr(school("poisson"))
    assert "too narrow" not in repr(school("negative-binomial"))
    # With the mean at its best whatever sd is, the profile of sd has a closed form.
    fit = school("normal")
    assert "hold the truth about 92% of the time" in repr(fit)  # P(|t| < 1.946), 12 degrees
    ratios = np.array(fit.intervals["sd"]) / fit.values["sd"]
    assert 14 * (np.log(ratios) + 0.5 / ratios**2 - 0.5) == pytest.approx([1.920729] * 2, abs=1e-3)


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial"])
def test_eyam(noise):
    fit = fe.fit(
        SIR, EYAM, ["S", "I"], RANGES, noise=noise, params={"N": 261}, y0={"I": 7}, starts=8
    )
    assert [fit.values[x] for x in RANGES] == pytest.approx([4.967390, 3.109433], rel=1e-5)
    assert fit.intervals["beta"] == pytest.approx((4.5354, 5.4309), abs=1e-4)
    assert fit.log_likelihood == pytest.approx(-40.961844, abs=2e-6)
    assert fit.model.initial == {"S": 254, "I": 7}
    if noise != "poisson":
        for name in ("k(S)", "k(I)"):
            assert (fit.values[name], fit.intervals[name][1]) == (math.inf, math.inf)
            assert fit.status[name] == "on bound"
        assert "no finite estimate" in repr(fit)
        assert json.loads(json.dumps(fit.to_dict(), allow_nan=False))["values"]["k(I)"] is None
        assert fit.bootstrap(20).intervals["k(I)"][1] == math.inf


@pytest.mark.parametrize("noise", DENSITIES)
def test_batched_log_likelihood_has_all_its_constants(noise):
    fit, mean = school(noise), by_scipy(SCHOOL["day"], 1.5, 0.4)[1]
    scales = [0.3, 20, 150, 900]
    expected = [DENSITIES[noise](mean, scale)(SCHOOL["in_bed"]).sum() for scale in scales]
    assert fit.log_likelihood_at([[1.5, 0.4, x] for x in scales]) == pytest.approx(expected, 1e-6)
    by_name = {"β": 1.5, "gamma": 0.4, fit.estimated[2]: scales}
    assert fit.log_likelihood_at(by_name) == pytest.approx(expected, 1e-6)
    outside = fit.log_likelihood_at([[31, 0.4, 1], [1.5, 0.4, -1], [np.nan, 0.4, 1]])
    assert outside.tolist() == [-math.inf] * 3
    assert fit.log_likelihood_at({}) == pytest.approx(fit.log_likelihood, abs=1e-5)
    with pytest.raises(fe.InputError, match="last axis must be the 3 values"):
        fit.log_likelihood_at([1.5, 0.4])


def test_the_fitted_model_is_saved_and_the_fit_travels(tmp_path):
    fit = pickle.loads(pickle.dumps(school("poisson")))
    (tmp_path / "fitted.toml").write_text(fit.model.to_toml())
    assert fe.r0(fe.load(tmp_path / "fitted.toml")) == pytest.approx(3.548364, rel=1e-5)
    assert fit.log_likelihood_at([1.689435, 0.476117]) == pytest.approx(-76.289077, abs=1e-5)
    table, mean = fit.to_pandas(), by_scipy(SCHOOL["day"], 1.689435, 0.476117)[1]
    assert table["fitted"].tolist() == pytest.approx(mean, rel=1e-4)
    assert table["residual"].tolist() == pytest.approx(
        (table["observed"] - mean) / mean**0.5, abs=1e-3
    )
