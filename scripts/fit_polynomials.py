"""Write the coefficients that the vector elementary functions use.

    python scripts/fit_polynomials.py > fastepi/engine/codegen/coefficients.py

Each polynomial interpolates at Chebyshev points in 60 digits, which is close to the best fit.
"""

import mpmath as mp

mp.mp.dps = 60
MARGIN = mp.mpf("1.001")  # the range reductions round, so they overshoot a little
EXP_RANGE = mp.log(2) / 2 * MARGIN
LOG_RANGE = (3 - 2 * mp.sqrt(2)) ** 2 * MARGIN


def series(term):
    """The function with Taylor coefficients term(k); unlike a closed form, it is safe at zero."""
    return lambda x: mp.fsum(term(k) * x**k for k in range(80))


EXP_TAIL = series(lambda k: 1 / mp.factorial(k + 2))
FITS = {
    "EXP": ("exp(r) = 1 + r + r^2 P(r), |r| <= ln(2)/2", EXP_TAIL, -EXP_RANGE, EXP_RANGE, 10),
    "EXPM1": ("The same, with a small error beside r", EXP_TAIL, -EXP_RANGE, EXP_RANGE, 11),
    "LOG": (
        "2 atanh(s) = 2s + s^3 P(s^2), |s| <= 3 - 2 sqrt(2)",
        series(lambda k: mp.mpf(2) / (2 * k + 3)),
        0,
        LOG_RANGE,
        7,
    ),
    "LOG_TAIL": (
        "3 atanh(s) = 3s + s^3 + s^5 P(s^2), on the same range",
        series(lambda k: mp.mpf(3) / (2 * k + 5)),
        0,
        LOG_RANGE,
        8,
    ),
    "SIN": (
        "sin(r) = r + r^3 P(r^2), |r| <= pi/2",
        series(lambda k: (-1) ** (k + 1) / mp.factorial(2 * k + 3)),
        0,
        (mp.pi / 2) ** 2 * MARGIN,
        8,
    ),
    "COS": (
        "cos(r) = 1 + r^2 P(r^2), |r| <= pi/4",
        series(lambda k: (-1) ** (k + 1) / mp.factorial(2 * k + 2)),
        0,
        (mp.pi / 4) ** 2 * MARGIN,
        7,
    ),
    "ATAN": (
        "atan(r) = r + r^3 P(r^2), |r| <= tan(pi/8)",
        series(lambda k: mp.mpf(-1) ** (k + 1) / (2 * k + 3)),
        0,
        mp.tan(mp.pi / 8) ** 2 * MARGIN,
        11,
    ),
}
SPLITS = {
    "PI": ("pi", +mp.pi, 30, 4),
    "LN2": ("ln(2)", mp.log(2), 40, 2),
    "TO_LOG2": ("2 / (3 ln(2))", 2 / (3 * mp.log(2)), 26, 2),
}


def split(value, bits, count):
    """Positive doubles that sum to value; all but the last have only so many bits."""
    for _ in range(count - 1):
        unit = mp.mpf(2) ** (mp.floor(mp.log(value, 2)) + 1 - bits)
        part = mp.floor(value / unit) * unit
        yield part
        value -= part
    yield value


def show(name, comment, numbers):
    print(f"\n# {comment}\n{name} = (")
    for number in numbers:
        print(f"    {float(number)!r},")
    print(")")


if __name__ == "__main__":
    print('"""Polynomials, lowest power first, written by scripts/fit_polynomials.py."""')
    for name, (comment, function, low, high, terms) in FITS.items():
        show(name, comment, mp.chebyfit(function, [low, high], terms)[::-1])
    for name, (text, value, bits, count) in SPLITS.items():
        show(
            name,
            f"{text} as a sum, with {bits} bits in each leading part",
            split(value, bits, count),
        )
