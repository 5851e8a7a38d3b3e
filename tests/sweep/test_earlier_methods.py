"""What "auto" meant in the release that began a sweep is what it means to its end."""

import numpy as np
import pytest

import fastepi as fe
from fastepi.sweep import recipe
from tests.engine.problems import SIR

CALL = {"design": {"beta": [0.2, 0.3, 0.4]}, "t_span": (0, 200), "y0": [0.99, 0.01, 0]}


def test_an_earlier_release_s_sweep_keeps_its_methods(tmp_path, monkeypatch):
    by_pair, by_series = (fe.sweep(SIR, **CALL, method=m)["final"] for m in ("RK45", "Taylor"))
    assert not np.array_equal(by_pair, by_series)
    monkeypatch.setattr(recipe, "__version__", "0.2.0")
    fe.sweep(SIR, **CALL, store=tmp_path, piece_size=1)
    for chunk in (tmp_path / "final" / "c").rglob("*"):
        if chunk.is_file():
            chunk.unlink()
    monkeypatch.setattr(recipe, "__version__", "9.0.0")
    with pytest.warns(UserWarning, match="begun by fastepi 0.2.0"):
        resumed = fe.sweep(SIR, **CALL, store=tmp_path)
    again = fe.rerun_sweep(tmp_path)
    for result in (resumed, again, fe.rerun_sweep(again)):
        np.testing.assert_array_equal(result["final"], by_pair)
    np.testing.assert_array_equal(fe.sweep(SIR, **CALL)["final"], by_series)
