import json

import numpy as np
import pytest

import fastepi as fe

BLOCKS = "max(|u|, |v|+|w|)"
SEIV = {"eliminate": {"V": "A/mu - S - E - I"}, "norm": BLOCKS, "n": 20}


def circle(z_rate):
    """A cycle on the unit circle, with exponents 0 and -2, about a source; z decays apart.

    With lorenz=1 it is Lorenz's system, which so shares its compiled code.
    """
    return fe.Model.from_equations(
        {
            "x": "10*(y - x) if lorenz else x - y - x*(x^2 + y^2)",
            "y": "x*(28 - z) - y if lorenz else x + y - y*(x^2 + y^2)",
            "z": "lorenz*x*y - k*z",
        },
        parameters={"k": z_rate, "lorenz": 0},
        region=["-2 <= x <= 2", "-2 <= y <= 2", "-1 <= z <= 1"],
    )


@pytest.mark.parametrize(
    "weight",
    [[1, "E/I", "E/I"], "diag(1, pow(I/E, -1), E/I)", [[1, 0, 0], [0, "E/I", 0], [0, 0, "E/I"]]],
)
def test_the_seiv_proof(weight):
    result = fe.li_muldowney(fe.load("seiv"), weight=weight, **SEIV)
    assert (result.q2, result.exponent) == pytest.approx((-0.3, -0.739153), abs=6e-7)
    assert result.verdict == "supported" and "not proof" in repr(result)


@pytest.mark.parametrize(
    ("params", "q2", "exponent"),
    [
        ({"q": 0.2}, 0.2, -0.131635),
        ({"phi": 0.05, "alpha": 0.02, "gamma": 0.05, "theta": 0.05}, 0.02, -0.258717),
    ],
)
def test_a_positive_q2_is_inconclusive(params, q2, exponent):
    result = fe.li_muldowney(fe.load("sivs"), params, weight="S/I", norm=BLOCKS, n=20)
    assert (result.q2, result.exponent) == pytest.approx((q2, exponent), abs=6e-7)
    assert result.verdict == "inconclusive" and "does not show instability" in repr(result)


@pytest.mark.parametrize("norm", [1, 2, "inf"])
def test_a_six_by_six_compound_with_a_permuting_weight(norm):
    scales = ["1/I"] * 3 + ["1/V"] * 3
    weight = [
        [scales[i] if j == k else 0 for j in range(6)] for i, k in enumerate([0, 1, 3, 2, 4, 5])
    ]
    options = {"states": ["S", "E", "I", "V"], "norm": norm, "n": 10}
    result = fe.li_muldowney(fe.load("sveir"), weight=weight, **options)
    assert result.exponent == pytest.approx(-1.002368, abs=6e-7)
    # These norms ignore the order of components, so the same scales on the diagonal must agree.
    diagonal = ["1/I", "1/I", "1/V", "1/I", "1/V", "1/V"]
    same = fe.li_muldowney(fe.load("sveir"), weight=diagonal, **options)
    assert result.q2 == pytest.approx(same.q2) and result.q2 > result.exponent


@pytest.mark.parametrize(("z_rate", "exponent"), [(0.5, -0.5), (3, -2)])
def test_growth_rate_on_a_cycle(z_rate, exponent):
    result = fe.li_muldowney(circle(z_rate), norm=2, y0=[0.3, 0.1, 0.5])
    assert (result.q2, result.exponent) == pytest.approx((exponent, exponent), abs=1e-5)
    assert result.verdict == "inconclusive"


def test_the_mean_on_a_cycle_includes_the_weights_own_rate():
    # Row sums on the circle are -k - 1 -+ cos 2t + |1 +- sin 2t|; the scalar weight averages out.
    t = np.linspace(0, np.pi, 100_000, endpoint=False)
    rows = [-np.cos(2 * t) + 1 + np.sin(2 * t), np.cos(2 * t) + 1 - np.sin(2 * t)]
    result = fe.li_muldowney(circle(0.5), weight="3 + x", y0=[0.3, 0.1, 0.5])
    assert result.q2 == pytest.approx(np.max(rows, axis=0).mean() - 1.5, abs=1e-4)


def test_the_source_inside_a_cycle_counts():
    result = fe.li_muldowney(circle(0.5), norm=2, n=10)
    assert (result.q2, result.exponent) == pytest.approx((2, 2))
    assert "do not tend to an equilibrium" in repr(result)


def test_a_chaotic_orbit():
    # The well-known Lyapunov exponents of Lorenz's system are 0.906, 0 and -14.57.
    result = fe.li_muldowney(circle(8 / 3), {"lorenz": 1}, norm=2, y0=[1, 1, 20])
    assert result.exponent == pytest.approx(0.906, abs=0.1) and result.q2 > result.exponent


def test_extinction_is_an_obstacle_but_the_weight_keeps_its_limit():
    result = fe.li_muldowney(
        fe.load("seiv", scenario="disease-free"), weight=[1, "E/I", "E/I"], **SEIV
    )
    assert np.isfinite(result.means).all() and result.q2 >= result.exponent
    assert result.verdict == "inconclusive" and "lose the infection" in repr(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": [1, "E/I", "E/I"]}, "6 by 6"),
        ({"states": ["S", "E", "I"]}, "V in the equation of S"),
        ({"eliminate": {"V": "1 - S - E - I"}}, "drift apart"),
        ({"eliminate": {"V": "V + 1"}}, "itself"),
        ({"states": ["S"]}, "two states"),
        ({"weight": [[1] * 6] * 6}, "singular"),
        ({"weight": "t"}, "t in the weight"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(fe.InputError, match=message):
        fe.li_muldowney(fe.load("seiv"), **options)


def test_a_result_converts_and_draws():
    from matplotlib.figure import Figure

    result = fe.li_muldowney(fe.load("sivs"), weight="S/I", norm="block", n=5)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["q2"] == pytest.approx(0.2)
    assert result.to_pandas().shape == (6, 5)
    assert result.plot(Figure().subplots()).lines[0].get_ydata() == pytest.approx(0.2)


def test_a_full_weights_rate_matches_the_diagonal_form():
    # On the cycle the weight's rate is not zero. Swapping components leaves this norm alone.
    options = {"norm": 1, "y0": [0.3, 0.1, 0.5]}
    diagonal = fe.li_muldowney(circle(0.5), weight=[1, "3 + x", "2 + y"], **options)
    swapped = [[0, "3 + x", 0], [1, 0, 0], [0, 0, "2 + y"]]
    assert fe.li_muldowney(circle(0.5), weight=swapped, **options).q2 == pytest.approx(diagonal.q2)
