"""Elementary functions on whole SIMD vectors, right to a few units in the last place.

Each reduces its argument to a short range and evaluates one polynomial there. Products that must
be exact have factors of few bits, so nothing relies on a fused multiply-add.
"""

import math
import struct
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from fastepi.engine.codegen import coefficients
from fastepi.engine.codegen.flow import Var, when
from fastepi.engine.codegen.values import Int, Mask, Real, intrinsic, libm, where

# Adding this rounds to a whole number, which is then in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_BIAS = 1023
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_LARGEST_ANGLE = 2.0**22  # multiples of the leading parts of pi are exact up to here
_SMALLEST_NORMAL = sys.float_info.min


def _bits(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def rough_power(factor: float, *powers: tuple[Real, float]) -> Real:
    """``factor`` times each ``(base, exponent)``, to within a tenth, for exponents below 1.

    A double's bits are its logarithm to two digits. NaN counts as a huge base.
    """
    total: Any = _bits(factor) - round(sum(exponent for _, exponent in powers) * _bits(1.0))
    for base, exponent in powers:
        logarithm = (base.bits() >> 32) * round(abs(exponent) * 2**32)
        total = total + logarithm if exponent > 0 else total - logarithm
    result: Real = total.from_bits()
    return result


def _polynomial(x: Real, terms: Sequence[float]) -> Real:
    """Estrin's scheme, whose chains of dependent instructions are short."""
    level: list = list(terms)
    while len(level) > 1:
        pairs = [level[i + 1] * x + level[i] for i in range(0, len(level) - 1, 2)]
        level, x = pairs + level[2 * len(pairs) :], x.times(x)
    return level[0]


def _clamp(x: Real, low: float, high: float) -> Real:
    """NaN stays NaN."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


def _leading(x: Real, bits: int) -> Real:
    """``x`` cut to so many significant bits."""
    return (x.bits() & -(1 << (53 - bits))).from_bits()


def _or_libm(unusual: Mask, usual: Real, name: str, *arguments: Real) -> Real:
    """``usual``, but the C library's answer in the ``unusual`` lanes, and in those alone."""
    result = Var(usual)
    with when(unusual, rare=True):
        result.set(where(unusual, libm(name, *arguments), usual))
    return result.get()


def _scaled_exp(r: Real, biased: Real) -> Real:
    """``exp(r) * 2^n``, where the low bits of ``biased`` hold ``n + 2 * _BIAS``."""
    value = r.times(r) * _polynomial(r, coefficients.EXP) + r + 1.0
    # Two factors, as 2^n itself may be out of range when the result is not.
    half = biased.bits() >> 1
    return value.times((half << 52).from_bits()).times(((biased.bits() - half) << 52).from_bits())


def _reduce_by_ln2(x: Real, bias: int) -> tuple[Real, Real]:
    biased = x * (1 / math.log(2)) + (_ROUNDER + bias)
    n = biased - (_ROUNDER + bias)
    return x - n * coefficients.LN2[0] - n * coefficients.LN2[1], biased


def _exp(x: Real) -> Real:
    return _scaled_exp(*_reduce_by_ln2(_clamp(x, -746.0, 710.0), 2 * _BIAS))


def _expm1(x: Real) -> Real:
    r, biased = _reduce_by_ln2(_clamp(x, -40.0, 710.0), _BIAS - 1)
    half_scale = (biased.bits() << 52).from_bits()
    small = r.times(r) * _polynomial(r, coefficients.EXPM1) + r
    return where(abs(x) < 2.0**-54, x, (half_scale * small + (half_scale - 0.5)).times(2.0))


def _split_exponent(x: Real) -> tuple[Real, Real]:
    """``k`` and ``f`` with ``x = 2^k (1 + f)`` and ``1 + f`` within a factor sqrt(2) of 1."""
    moved = x.bits() + ((_BIAS << 52) - _SQRT_HALF_BITS)
    k = ((moved >> 52) | Real.of(2.0**52).bits()).from_bits() - (2.0**52 + _BIAS)
    return k, ((moved & ((1 << 52) - 1)) + _SQRT_HALF_BITS).from_bits() - 1.0


def _log(x: Real, correction: Real | None = None) -> Real:
    is_tiny = x < _SMALLEST_NORMAL
    k, f = _split_exponent(where(is_tiny, x.times(2.0**54), x))
    k = k - where(is_tiny, 54.0, 0.0)
    s = f / (f + 2.0)
    z = s.times(s)
    # 2s = f - s f, so the rounding of s touches only a small term.
    rest = s * (z * _polynomial(z, coefficients.LOG) - f) + k.times(coefficients.LN2[1])
    value = k * coefficients.LN2[0] + (f + (rest if correction is None else rest + correction))
    special = where(x.eq(0.0), -math.inf, where(x > 0.0, math.inf, math.nan))
    return where((x > 0.0) & (x < math.inf), value, special)


def _log1p(x: Real) -> Real:
    rounded = x + 1.0
    return where(abs(x) < 2.0**-54, x, _log(rounded, (x - (rounded - 1.0)) / rounded))


def _long_log2(x: Real) -> tuple[Real, Real]:
    """``log2(x)`` to about 65 bits, as a sum whose first part has 26."""
    k, f = _split_exponent(x)
    inverse = 1.0 / (f + 2.0)
    s = f.times(inverse)
    s_high, f_high = _leading(s, 17), _leading(f, 26)  # so that the cube is exact
    s_low = (f - s_high * 2.0 - s_high * f_high - s_high * (f - f_high)).times(inverse)
    s = s_high + s_low
    z, square = s.times(s), s_high.times(s_high)
    # 3 atanh(s) = 3s + s^3 + ..., in which both large terms have whole coefficients.
    linear, cube = s_high.times(3.0), square.times(s_high)
    high = _leading(linear + cube, 26)
    tail = z.times(z).times(s) * _polynomial(z, coefficients.LOG_TAIL)
    low = (linear - high + cube) + s_low * (s * s_high + (z + square) + 3.0) + tail
    scale_high, scale_low = coefficients.TO_LOG2
    high, low = high.times(scale_high), high * scale_low + low.times(scale_high + scale_low)
    leading = _leading(k + high + low, 26)
    return leading, low - (leading - k - high)


def _pow(x: Real, y: Real) -> Real:
    log_high, log_low = _long_log2(x)
    y_high = _leading(y, 26)
    high, low = y_high.times(log_high), (y - y_high) * log_high + y.times(log_low)
    exponent = high + low
    biased = _clamp(exponent, -1100.0, 1100.0) + (_ROUNDER + 2 * _BIAS)
    r = (high - (biased - (_ROUNDER + 2 * _BIAS)) + low).times(math.log(2))
    value = _scaled_exp(where(abs(exponent) > 1100.0, 0.0, r), biased)
    # An empty compartment is common, so it stays off the slow path.
    vanishes = x.bits().eq(0) & (y > 0.0)
    is_usual = (x >= _SMALLEST_NORMAL) & (x < math.inf) & (abs(y) < 1e300)
    return _or_libm(~(is_usual | vanishes), where(vanishes, 0.0, value), "pow", x, y)


def _minus_multiple_of_pi(x: Real, multiple: Real) -> Real:
    for part in coefficients.PI:
        x = x - multiple * part
    return x


def _sine_near_zero(r: Real) -> Real:
    z = r.times(r)
    return r.times(z * _polynomial(z, coefficients.SIN) + 1.0)


def _wave(name: str, x: Real, multiple: Real, flips: Int) -> Real:
    r = (_minus_multiple_of_pi(x, multiple).bits() ^ (flips << 63)).from_bits()
    # Rounding must not carry the value past 1, or sqrt(1 + cos(x)) would be NaN.
    return _or_libm(abs(x) > _LARGEST_ANGLE, _clamp(_sine_near_zero(r), -1.0, 1.0), name, x)


def _sin(x: Real) -> Real:
    biased = x * (1 / math.pi) + _ROUNDER
    return _wave("sin", x, biased - _ROUNDER, biased.bits())


def _cos(x: Real) -> Real:
    """cos(x) = (-1)^n sin(x - (n - 1/2) pi)."""
    biased = (x * (1 / math.pi) + 0.5) + _ROUNDER
    return _wave("cos", x, biased - _ROUNDER - 0.5, biased.bits())


def _tan(x: Real) -> Real:
    biased = x * (2 / math.pi) + _ROUNDER
    r = _minus_multiple_of_pi(x, (biased - _ROUNDER).times(0.5))
    z = r.times(r)
    sine, cosine = _sine_near_zero(r), z * _polynomial(z, coefficients.COS) + 1.0
    is_even = (biased.bits() & 1).eq(0)
    value = where(is_even, sine, -cosine) / where(is_even, cosine, sine)
    return _or_libm(abs(x) > _LARGEST_ANGLE, value, "tan", x)


def _angle(rise: Real, run: Real) -> Real:
    """The angle in [0, pi] of a point with ``rise >= 0``, away from the origin."""
    width = abs(run)
    is_flat, is_steep = rise <= width.times(math.sqrt(2) - 1), rise > width.times(math.sqrt(2) + 1)
    top = where(is_flat, rise, where(is_steep, -width, rise - width))
    r = top / where(is_flat, width, where(is_steep, rise, rise + width))
    turns = where(is_flat, 0.0, where(is_steep, 0.5, 0.25))
    z = r.times(r)
    rest = r.times(z) * _polynomial(z, coefficients.ATAN) + r
    turns, rest = where(run < 0.0, 1.0 - turns, turns), where(run < 0.0, -rest, rest)
    return turns * coefficients.PI[0] + (turns * math.fsum(coefficients.PI[1:]) + rest)


def _atan(x: Real) -> Real:
    return intrinsic("copysign", _angle(abs(x), x.like(1.0)), x)


def _atan2(y: Real, x: Real) -> Real:
    size = abs(x) + abs(y)
    value = intrinsic("copysign", _angle(abs(y), x), y)
    return _or_libm(~((size > 1e-280) & (size < math.inf)), value, "atan2", y, x)


def _other_side(x: Real) -> Real:
    return intrinsic("sqrt", (1.0 - x).times(x + 1.0))


def _asin(x: Real) -> Real:
    return intrinsic("copysign", _angle(abs(x), _other_side(x)), x)


def _acos(x: Real) -> Real:
    return _angle(_other_side(x), x)


def _sinh(x: Real) -> Real:
    grown = _expm1(abs(x))
    value = intrinsic("copysign", (grown + grown / (grown + 1.0)).times(0.5), x)
    return _or_libm(abs(x) > 709.0, value, "sinh", x)


def _cosh(x: Real) -> Real:
    grown = _exp(abs(x))
    return _or_libm(abs(x) > 709.0, grown * 0.5 + 0.5 / grown, "cosh", x)


def _tanh(x: Real) -> Real:
    grown = _expm1(_clamp(abs(x), 0.0, 20.0).times(2.0))
    return intrinsic("copysign", grown / (grown + 2.0), x)


FUNCTIONS: dict[str, Callable[..., Real]] = {
    function.__name__[1:]: function
    for function in (
        *(_exp, _expm1, _log, _log1p, _pow),
        *(_sin, _cos, _tan, _asin, _acos, _atan, _atan2),
        *(_sinh, _cosh, _tanh),
    )
} | {"erf": partial(libm, "erf")}
