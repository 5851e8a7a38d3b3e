"""Properties of random compartmental models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastepi as fe
from tests.engine.problems import reference

# Each kind of flow out of x, which may depend on another state z: as text, and as a function.
RATES = {
    "{k}*{x}": lambda k, x, z, t: k * x,
    "{k}*{x}*{z}": lambda k, x, z, t: k * x * z,
    "{k}*{x}*{z}/(1 + 2*{z}^2)": lambda k, x, z, t: k * x * z / (1 + 2 * z**2),
    "{x}/{k} - {x}*exp(-{z})/(2*{k})": lambda k, x, z, t: x / k - x * np.exp(-z) / (2 * k),
    "{k}*(1 + cos(t)/2)*{x}*{z}^1.5": lambda k, x, z, t: (
        k * (1 + np.cos(t) / 2) * x * abs(z) ** 1.5
    ),
    "{k}*atan({x})": lambda k, x, z, t: k * np.arctan(x),
}


def random_model(rng):
    n = rng.choice([2, 3, 5, 8, 14])
    names = [f"X{i}" for i in range(n)]
    flows = [
        (*rng.choice(n, 2, replace=False), rng.integers(n), list(RATES)[rng.integers(len(RATES))])
        for _ in range(rng.integers(n, 2 * n))
    ]
    used = sorted({i for flow in flows for i in flow[:2]})
    flows = [(a, b, z if z in used else a, rate) for a, b, z, rate in flows]
    model = fe.Model.from_flows(
        [
            (names[a], names[b], rate.format(k=f"k{j}", x=names[a], z=names[z]))
            for j, (a, b, z, rate) in enumerate(flows)
        ],
        parameters={f"k{j}": 1 for j in range(len(flows))},
        infected=[names[used[-1]]],
    )
    place = {i: model.states.index(names[i]) for i in used}

    def fun(t, y, ks):
        dy = np.zeros(len(y))
        for (a, b, z, rate), k in zip(flows, ks, strict=True):
            flow = RATES[rate](k, y[place[a]], y[place[z]], t)
            dy[place[a]] -= flow
            dy[place[b]] += flow
        return dy

    return model, fun


@pytest.mark.parametrize("method", ["RK45", "DOP853", "Rosenbrock"])
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_agreement_conservation_and_batch_equals_single(method, seed):
    rng = np.random.default_rng(seed)
    model, fun = random_model(rng)
    y0 = rng.dirichlet(np.ones(len(model.states)), 40)
    ks = rng.uniform(0.2, 3, (40, len(model.parameters)))
    times = np.linspace(0, 8, 7)

    def run(rows):
        params = dict(zip(model.parameters, ks[rows].T, strict=True))
        return fe.solve(model, (0, 8), y0[rows], params, times, method, 1e-9).y

    batch = run(slice(None))
    np.testing.assert_allclose(batch.sum(axis=2), 1, rtol=1e-12)
    assert batch.min() >= 0
    for row in (0, 39):
        np.testing.assert_array_equal(run([row])[0], batch[row])
        expected = reference(fun, (0, 8), y0[row], t_eval=times, args=(ks[row],)).y.T
        np.testing.assert_allclose(batch[row], expected, rtol=1e-6, atol=1e-11)
