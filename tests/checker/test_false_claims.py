"""Claims that are false by a hair are rejected, and their true neighbours are accepted."""

import pytest

import fastepi as fe


def claim(rates, region, at, function=None, **parts):
    states = ["x", "y"][: len(rates)]
    return {
        "kind": "fastepi proof of global stability",
        "format": 1,
        "equations": dict(zip(states, rates, strict=True)),
        "region": region,
        "equilibrium": dict(zip(states, at, strict=True)),
        "core": states,
        "function": function or " + ".join(f"({x} - {x}_star)^2" for x in states),
        **parts,
    }


LINE = ["x >= 0", "x <= 2"]
SQUARE = ["x >= -1", "x <= 1", "y >= -1", "y <= 1"]
SIS = {"nonnegative": ["x"], "infected": ["x"]}
# A claim in terms of q, a value at which it is true, and one at which it is false.
EDGES = {
    "a second attractor in a sliver": (
        claim(["(1 - x)*((x - 0.3)^2 + q)"], LINE, [1]),
        ("1e-9", "-1e-24"),
    ),
    "a half-stable point": (claim(["(1 - x)*((x - 1/3)^2 + q)"], LINE, [1]), ("1e-9", "0")),
    "a narrow bump": (claim(["1 - x + q*exp(-1000*(x - 1.7)^2)"], LINE, [1]), ("0.3", "0.8")),
    "a small cycle": (
        claim(
            [f"{a}*(q - x^2 - y^2) + {b}/100" for a, b in [("x", "-y"), ("y", "x")]], SQUARE, [0, 0]
        ),
        ("-1e-9", "1e-9"),
    ),
    "a leak at a corner": (claim(["q*y - x", "-y"], SQUARE, [0, 0]), ("1", "1 + 1e-20")),
    "an invariant face": (
        claim(["(x + q)*(1 - x)"], ["x <= 2"], [1], "x - x_star*ln(x)", nonnegative=["x"]),
        ("1e-9", "0"),
    ),
    "a function that is least elsewhere": (
        claim(["1 - x"], LINE, [1], "(x - x_star)^2 + q*x"),
        ("0", "1e-30"),
    ),
    "a denominator of either sign": (
        claim(["x*(1 - x)/(q - x)"], ["x >= 0.5", "x <= 2"], [1]),
        ("3", "1.5"),
    ),
    "a trap that is written twice": (
        claim(["(x - q)*(x - 0.1 - q)*(1 - x)"], LINE, [1], traps=[["x >= 0.5", "x >= 0.5"]]),
        ("-1", "0.2"),
    ),
    "a fold inside the box": (
        claim(["-x*((x - 1)^2 + (p - 0.37)^2 + q)"], LINE, [0], box={"p": ["0", "1"]}),
        ("0.01", "-1e-18"),
    ),
}
# A claim, a range of p in which it is true, and one in which it is not.
BOXES = {
    "R0 rises to 1": (
        claim(["p*x*(1 - x) - x"], ["x <= 1"], [0], "x", **SIS),
        (["0.5", "0.999999999"], ["0.5", "1.000000001"]),
    ),
    "R0 falls to 1": (
        claim(["p*x*(1 - x) - x"], ["x <= 1"], [1 / 3], "x - x_star*ln(x)", **SIS),
        (["1.2", "1.8"], ["0.999999999", "2.000000001"]),
    ),
    "a fold at the end": (
        claim(["-x*((x - 1)^2 + p)"], LINE, [0]),
        (["1e-3", "1"], ["-1e-9", "1"]),
    ),
    "a corner that reaches another equilibrium": (
        claim(["-x*(1 - x)"], ["x >= 0", "x <= p"], [0]),
        (["0.5", "0.99"], ["0.5", "1"]),
    ),
}


@pytest.mark.parametrize("fault", EDGES)
def test_a_narrow_fault_is_not_missed(fault):
    base, values = EDGES[fault]
    assert [fe.verify(base | {"parameters": {"q": q}}).proved for q in values] == [True, False]


@pytest.mark.parametrize("fault", BOXES)
def test_a_box_is_checked_to_its_ends(fault):
    base, ranges = BOXES[fault]
    assert [fe.verify(base | {"box": {"p": ends}}).proved for ends in ranges] == [True, False]


def test_a_reason_names_the_real_obstacle():
    names = [f"x{k}" for k in range(11)]
    many = claim(["0"], [f"{x} <= 1" for x in names], [0], "x0") | {
        "equations": {x: f"-{x}/(2 + sin({' + '.join(names)}))" for x in names},
        "equilibrium": dict.fromkeys(names, 0),
        "nonnegative": names,
        "core": names,
    }
    assert "11 states are too many" in fe.verify(many).reason
    assert "denominator -1 + x may be zero" in fe.verify(claim(["-x/(1 - x)"], LINE, [0])).reason
