"""The verdict, its statistics and its record, on models whose limits are equilibria."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import binomtest

import fastepi as fe
from tests.analysis.stability.systems import (
    BISTABLE_ENDEMIC,
    BISTABLE_SHARE,
    TRANSCRITICAL,
    bistable,
    by_name,
    line,
)
from tests.published import RHS

DISEASE_FREE = (84 / 11, 0, 0, 0, 48 / 11)


@pytest.fixture(scope="module")
def refuted():
    return fe.check_stability(bistable(), n=40_000, labels=True)


def scipy_end(start):
    rhs, parameters = RHS["sveir"], dict(bistable().parameters)
    return solve_ivp(rhs, (0, 400), start, "LSODA", args=(parameters,), rtol=1e-9, atol=1e-12).y[
        :, -1
    ]


def test_a_stable_model_is_supported_with_the_exact_bound():
    report = fe.check_stability(fe.load("sveir"), n=2000)
    (attractor,) = report.attractors
    assert (report.verdict, report.undecided, report.witness) == ("supported", 0, None)
    assert (attractor.kind, attractor.period, attractor.fraction) == ("equilibrium", None, 1)
    expected = [6.207572, 0.863555, 0.412605, 0.515218, 3.547184]
    assert attractor.state == pytest.approx(expected, abs=1e-6)
    assert report.bound == pytest.approx(1 - 0.05 ** (1 / 2000))
    assert report.saddles == pytest.approx(np.array([DISEASE_FREE]))
    assert "not a proof" in " ".join(repr(report).split())


def test_two_attractors_refute_with_their_known_shares(refuted):
    endemic, free = refuted.attractors
    assert refuted.verdict == "refuted"
    assert endemic.state == pytest.approx(BISTABLE_ENDEMIC, abs=1e-6)
    assert free.state == pytest.approx(DISEASE_FREE)
    assert endemic.fraction == pytest.approx(BISTABLE_SHARE, abs=0.004)
    assert endemic.count + free.count == refuted.n == 40_000
    assert free.interval == pytest.approx(tuple(binomtest(free.count, 40_000).proportion_ci()))
    one_sided = binomtest(free.count, 40_000, alternative="less").proportion_ci()
    assert refuted.bound == pytest.approx(one_sided.high)


def test_scipy_agrees_with_the_witnesses_and_the_labels(refuted):
    assert scipy_end(refuted.witness) == pytest.approx(DISEASE_FREE, abs=1e-5)
    for label, attractor in enumerate(refuted.attractors):
        assert attractor.confirmed
        assert np.count_nonzero(refuted.labels == label) == attractor.count
        for start in [attractor.witness, *refuted.starts[refuted.labels == label][-4:]]:
            assert scipy_end(start) == pytest.approx(attractor.state, abs=1e-5)


def test_no_trap_steals_from_another_basin(refuted):
    ends = fe.solve(bistable(), (0, 200), refuted.starts[:10_000]).final
    assert np.array_equal(ends[:, 2] < 0.07, refuted.labels[:10_000] == 1)


def test_threads_and_a_cluster_change_nothing():
    from distributed import Client

    def run(**options):
        return fe.check_stability(bistable(), n=70_000, seed=3, **options).to_dict()

    expected = run(threads=1)
    assert run(threads=2) == expected
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        assert run(client=client) == expected


def test_the_record_reruns_the_check(tmp_path):
    report = fe.check_stability(bistable(), {"m": 1.2}, n=500, seed=7, sampling="sobol")
    saved = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    (tmp_path / "model.toml").write_text(saved["record"]["model"], encoding="utf-8")
    again = fe.check_stability(fe.load(tmp_path / "model.toml"), **saved["record"]["options"])
    assert again.to_dict()["attractors"] == saved["attractors"]
    assert (saved["record"]["version"], saved["record"]["parameters"]["m"]) == (fe.__version__, 1.2)
    assert report.to_pandas()["count"].tolist() == [a.count for a in report.attractors]


def test_sobol_shares_are_closer_than_chance():
    report = fe.check_stability(line(), {"c1": 1, "c3": -1}, n=1024, sampling="sobol")
    assert [a.state[0] for a in report.attractors] == pytest.approx([1, -1])
    assert report.attractors[0].fraction == pytest.approx(2 / 3, abs=1.5 / 1024)


def test_settling_times_follow_the_time_scale():
    quick, slow = (fe.check_stability(line(), {"c1": -k}, n=500).attractors[0] for k in (1, 1e-3))
    assert 1 < quick.times["median"] <= quick.times["p95"] <= quick.times["max"] < 10
    assert slow.times["median"] == pytest.approx(1000 * quick.times["median"], rel=0.2)


def test_an_attractor_that_no_sample_reaches_still_refutes():
    report = fe.check_stability(bistable(), {"m": TRANSCRITICAL - 1e-3}, n=50)
    free = by_name(report)["disease-free equilibrium"]
    assert (report.verdict, free.count, free.confirmed) == ("refuted", 0, True)
    assert report.witness[2] > 0
    assert report.probes["tiny infections"]["attractors"][1] > 0


@pytest.mark.parametrize(
    ("m", "claim", "verdict"),
    [
        (0.8, "disease-free", "supported"),
        (0.8, "endemic", "refuted"),
        (2.0, "endemic", "supported"),
        (2.0, "disease-free", "refuted"),
        (1.25, "attractor", "refuted"),
    ],
)
def test_named_claims(m, claim, verdict):
    assert fe.check_stability(bistable(), {"m": m}, n=100, claim=claim).verdict == verdict


def test_starts_with_no_infection_do_not_refute_an_endemic_claim():
    model, clean, infected = fe.load("sveir"), [5, 0, 0, 1, 1], [5, 0, 1, 1, 1]
    report = fe.check_stability(model, starts=[clean, infected], claim="endemic", labels=True)
    assert (report.verdict, report.on_boundary, report.labels.tolist()) == ("supported", 1, [-4, 0])
    assert report.attractors[0].fraction == 1
    assert fe.check_stability(model, starts=[clean]).verdict == "inconclusive"


def test_extra_starts_can_refute_but_bias_no_share():
    # The root at 3 lies outside the region, and beyond it x blows up.
    report = fe.check_stability(line(), {"c1": -3, "c2": 1}, n=200, extra_starts=[[4.0]])
    assert (report.verdict, report.diverged, report.attractors[0].fraction) == ("refuted", 0, 1)
    assert report.witness.tolist() == [4.0]
    assert report.probes["extra starts"]["diverged"] == 1


@pytest.mark.parametrize(
    ("params", "count", "share", "verdict"),
    [
        ({"c1": -1, "c2": 1}, "diverged", 1 / 3, "refuted"),  # blow-up above 1
        ({"c1": 1}, "diverged", 1, "refuted"),
        ({"c0": 1}, "diverged", 1, "refuted"),
        ({"c1": -1, "root": 1}, "failed", 1 / 6, "inconclusive"),
        ({"c2": -1}, "undecided", 2 / 3, "refuted"),  # 0 attracts from one side only
    ],
)
def test_unsettled_starts_are_counted_apart(params, count, share, verdict):
    report = fe.check_stability(line(), params, n=256, sampling="sobol")
    assert getattr(report, count) / 256 == pytest.approx(share, abs=0.01)
    settled = sum(attractor.count for attractor in report.attractors)
    assert settled + report.undecided + report.diverged + report.failed == 256
    assert report.verdict == verdict
    assert report.bound >= share


def test_a_slow_node_found_again_and_again_is_one_attractor():
    model = bistable().replace(parameters={"gamma": 0.01})
    threshold = fe.threshold(model, "m")
    gaps = np.geomspace(1e-3, 1e-2, 12)
    scan = fe.check_stability_across(model, {"m": threshold * (1 - gaps)}, n=10)
    assert scan.branches == ("disease-free equilibrium",)
    assert set(scan.verdict) == {"supported"}


def test_a_threshold_missed_by_a_hair_has_one_attractor():
    # Without saturated treatment the bifurcation is forward.
    model = bistable().replace(parameters={"gamma": 0.01})
    above = fe.threshold(model, "m") * (1 + np.geomspace(1e-12, 1e-8, 9))
    assert set(fe.check_stability_across(model, {"m": above}, n=5).verdict) == {"supported"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"seed": -1}, "seed must be"),
        ({"claim": "stable"}, "claim must be one of"),
        ({"sampling": "halton"}, "sampling must be"),
        ({"rtol": 0.1}, "rtol must be"),
        ({"effort": 0}, "effort must be"),
        ({"method": "Euler"}, "method must be"),
        ({"starts": np.empty((0, 5))}, "empty"),
        ({"starts": [[1, 2]]}, "shape"),
        ({"params": {"m": [1, 2]}}, "check_stability_across"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.check_stability(bistable(), **options)


def test_a_region_is_needed_unless_starts_are_given():
    model = line().replace(region=[])
    with pytest.raises(fe.AnalysisError, match="no region"):
        fe.check_stability(model)
    with pytest.raises(fe.InputError, match="infected"):
        fe.check_stability(line(), claim="endemic")
    report = fe.check_stability(model, {"c1": 1, "c3": -1}, starts=[[0.5], [3.0]])
    assert (report.verdict, report.attractors[0].state[0]) == ("supported", pytest.approx(1))
