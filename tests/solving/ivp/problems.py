"""The SIR that the tests of side effects add their flags and writes to."""

TIGHT = {"rtol": 1e-9, "atol": 1e-12}
START = [0.999, 0.001]


def sir(y, beta=0.3):
    return [-beta * y[0] * y[1], beta * y[0] * y[1] - 0.1 * y[1]]
