from itertools import combinations

import pytest
from matplotlib.figure import Figure

import fastepi as fe

MOVES = "S>E S>V V>S V>W V>E W>E E>P P>A P>I I>Q I>H Q>H H>U A>R I>R Q>R H>R U>R H>D U>D R>S"


def test_nothing_is_written_over_anything_at_a_dozen_compartments():
    flows = [(a, b, f"k{i}*{a}") for i, (a, _, b) in enumerate(MOVES.split())]
    flows += [(None, "S", "mu"), *((name, None, f"mu*{name}") for name in "SVWEPAIQHUR")]
    model = fe.Model.from_flows(flows, {"mu": 1} | {f"k{i}": 1 for i in range(21)})
    ax = model.plot(Figure(figsize=(8, 8)).add_subplot())
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == 12 + len(flows)
    assert min(text.get_fontsize() for text in ax.texts) > 7
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    for line in ax.lines:
        points = ax.transData.transform(line.get_xydata())
        assert not any(box.padded(-1).count_contains(points) for box in boxes)


def test_rates_that_are_long_or_have_cases_are_written_out_below():
    rate = "where(I > 0.1, slow, fast)*S*I/(1 + slow*S + fast*I)"
    model = fe.Model.from_equations({"S": f"-{rate}", "I": rate}, {"slow": 1, "fast": 2})
    ax = model.plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    *_, on_arrow, below = (text.get_text() for text in ax.texts)
    assert on_arrow == "$r_{1}$"
    assert below.startswith("$r_{1} =$") and "slow" in below


def test_too_many_states_are_refused():
    model = fe.Model.from_equations({f"x{i}": f"-x{i}" for i in range(26)})
    with pytest.raises(fe.LimitError, match="up to 25 states"):
        model.plot()


@pytest.mark.parametrize(
    "equations",
    [{"N": "N*(1 - N)"}, {"x": "0", "y": "0"}, {"Sänger": "-Sänger*Ж", "Ж": "Sänger*Ж", "_x": "Ж"}],
)
def test_every_state_of_an_odd_model_is_drawn(equations):
    ax = fe.Model.from_equations(equations).plot(Figure().add_subplot())
    ax.figure.draw_without_rendering()
    boxes = zip(equations, ax.texts[: len(equations)], strict=True)
    assert all(name in text.get_text() for name, text in boxes)
