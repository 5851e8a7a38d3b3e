import matplotlib.pyplot as plt
import numpy as np
import pytest

import fastepi as fe
from tests.fitting.outbreaks import SCHOOL, by_scipy, school


def test_data_residuals_and_profiles():
    fit, mean = school("poisson"), by_scipy(SCHOOL["day"], 1.689435, 0.476117)[1]
    lines = {line.get_label(): line for line in fit.plot().lines}
    assert lines["data"].get_ydata().tolist() == SCHOOL["in_bed"]
    assert np.interp(SCHOOL["day"], *lines["fit"].get_data()) == pytest.approx(mean, rel=1e-4)
    residuals = fit.plot(kind="residuals").lines[-1].get_ydata()
    assert residuals == pytest.approx((SCHOOL["in_bed"] - mean) / mean**0.5, abs=1e-3)
    assert len(fit.plot(kind="profiles").figure.axes) == 4
    profile = fit.plot(kind="profiles", names="R0").lines[0].get_data()
    assert np.interp([3.3982, 3.7083], *profile) == pytest.approx([1.9207] * 2, abs=0.01)
    with pytest.raises(fe.InputError, match="One Axes shows one value"):
        fit.plot(plt.gca(), kind="profiles")
    plt.close("all")
