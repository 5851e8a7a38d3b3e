"""Staged values: arithmetic on them emits LLVM instructions instead of computing.

A `Real`, `Int` or `Mask` holds either one value or one per SIMD lane; Python numbers and single
values are spread over the lanes when they meet a vector.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from typing import Any, Self, TypeVar

from llvmlite import ir

from fastepi.engine.codegen.instructions import Instruction, Operand, builder, typed

F64 = ir.DoubleType()
I64, I32, I8, I1 = map(ir.IntType, (64, 32, 8, 1))

current_phase: ContextVar[Any] = ContextVar("current_phase", default=None)  # see `phases`

# LLVM may fuse a*b + c, and gets no other fast-math flag, so NaN and infinity keep their meaning.
_CONTRACT = "contract"

V = TypeVar("V", "Real", "Int")
T = TypeVar("T", bound="Value")


@cache
def shaped(element: ir.Type, width: int | None) -> ir.Type:
    """The type of ``width`` lanes of ``element``, or of one value for ``None``."""
    return element if width is None else ir.VectorType(element, width)


def _constant(element: ir.Type, value: Any, width: int | None) -> Operand:
    """One number in every lane."""
    if element is F64:
        text = f"0x{struct.pack('>d', value).hex()}"
    else:
        text = str(bool(value)).lower() if element is I1 else str(int(value))
    return Operand(shaped(element, width), text if width is None else f"splat ({element} {text})")


class Value:
    """An LLVM value of type ``element``, or a vector of them."""

    element: ir.Type
    __array_ufunc__ = None

    def __init__(self, raw: ir.Value) -> None:
        self._raw = raw
        # The number of lanes, or None for a single value.
        self.width: int | None = raw.type.count if isinstance(raw.type, ir.VectorType) else None
        computed = self.width and isinstance(raw, Instruction | ir.Instruction)
        self._phase = current_phase.get() if computed else None

    @property
    def raw(self) -> ir.Value:
        """The LLVM value, for use at the current place."""
        if self._phase is None or self._phase is current_phase.get():
            return self._raw
        return self._phase.reload(self._raw)

    def __bool__(self) -> bool:
        raise TypeError("a staged value is not known until the kernel runs")

    @classmethod
    def of(cls, value: Any, width: int | None = None) -> Self:
        """A Python number or a staged value, spread over ``width`` lanes."""
        if not isinstance(value, Value):
            return cls(_constant(cls.element, value, width))
        assert isinstance(value, cls), f"{type(value).__name__} where {cls.__name__} is needed"
        if value.width == width or width is None:
            return value
        kind, zeros = shaped(cls.element, width), f"{shaped(I32, width)} zeroinitializer"
        first = Instruction(kind, f"insertelement {kind} poison, {typed(value.raw)}, i32 0")
        return cls(Instruction(kind, f"shufflevector {typed(first)}, {kind} poison, {zeros}"))

    def like(self, value: Any) -> Self:
        """``value`` with this one's type and lanes."""
        return self.of(value, self.width)

    def lane(self, index: Any) -> Self:
        """The value of one lane."""
        return type(self)(builder().extract_element(self.raw, Int.of(index).raw))

    def with_lane(self, index: Any, value: Any) -> Self:
        """A copy with one lane replaced."""
        return type(self)(builder().insert_element(self.raw, self.of(value).raw, Int.of(index).raw))


def _aligned(kind: type[Value], *values: Any, width: int | None = None) -> list[ir.Value]:
    for value in values:
        width = width or (value.width if isinstance(value, Value) else None)
    return [kind.of(value, width).raw for value in values]


def _binary(instruction: str, reflected: bool = False) -> Callable[[T, Any], T]:
    """The method that emits ``instruction``, with its own value second if ``reflected``."""

    def emit(self: T, other: Any) -> T:
        a, b = _aligned(type(self), *((other, self) if reflected else (self, other)))
        return type(self)(Instruction(a.type, f"{instruction} {typed(a)}, {b.get_reference()}"))

    return emit


def _relation(relation: str) -> Callable[[Value, Any], Mask]:
    """The method that compares; it is false for NaN."""

    def compare(self: Value, other: Any) -> Mask:
        a, b = _aligned(type(self), self, other)
        of_integers = "eq" if relation == "eq" else f"s{relation}"
        test = f"fcmp o{relation}" if isinstance(self, Real) else f"icmp {of_integers}"
        kind = shaped(I1, getattr(a.type, "count", None))
        return Mask(Instruction(kind, f"{test} {typed(a)}, {b.get_reference()}"))

    return compare


class Mask(Value):
    """Truth values."""

    element = I1
    __and__ = __rand__ = _binary("and")
    __or__ = __ror__ = _binary("or")
    __xor__ = _binary("xor")

    def __invert__(self) -> Mask:
        return self ^ True

    def bits(self) -> Int:
        """One integer with a bit for each lane."""
        packed = builder().bitcast(self.raw, ir.IntType(self.width or 1))
        return Int(builder().zext(packed, I64))

    def any(self) -> Mask:
        """Whether any lane is true."""
        return self.bits().ne(0)


class _Ordered(Value):
    __lt__ = _relation("lt")
    __le__ = _relation("le")
    __gt__ = _relation("gt")
    __ge__ = _relation("ge")
    eq = _relation("eq")

    def ne(self, other: Any) -> Mask:
        """Inequality; true for NaN."""
        return ~self.eq(other)


class Real(_Ordered):
    """Doubles."""

    element = F64
    __add__ = __radd__ = _binary(f"fadd {_CONTRACT}")
    __sub__ = _binary(f"fsub {_CONTRACT}")
    __rsub__ = _binary(f"fsub {_CONTRACT}", reflected=True)
    __mul__ = __rmul__ = _binary(f"fmul {_CONTRACT}")
    __truediv__ = _binary("fdiv")
    __rtruediv__ = _binary("fdiv", reflected=True)
    times = _binary("fmul")  # a product rounded by itself: it is never fused with a later sum

    def __neg__(self) -> Real:
        return Real(builder().fneg(self.raw))

    def __abs__(self) -> Real:
        return intrinsic("fabs", self)

    def bits(self) -> Int:
        """The IEEE bit pattern."""
        return Int(builder().bitcast(self.raw, shaped(I64, self.width)))

    def to_int(self) -> Int:
        """Rounded towards zero; the value must fit in 32 bits, which SIMD units convert fast."""
        narrow = builder().fptosi(self.raw, shaped(I32, self.width))
        return Int(builder().sext(narrow, shaped(I64, self.width)))


class Int(_Ordered):
    """Signed 64-bit integers; ``>>`` shifts zeros in."""

    element = I64
    __add__ = __radd__ = _binary("add")
    __sub__ = _binary("sub")
    __rsub__ = _binary("sub", reflected=True)
    __mul__ = __rmul__ = _binary("mul")
    __and__ = _binary("and")
    __or__ = _binary("or")
    __xor__ = _binary("xor")
    __lshift__ = _binary("shl")
    __rshift__ = _binary("lshr")

    def from_bits(self) -> Real:
        """The double with this bit pattern."""
        return Real(builder().bitcast(self.raw, shaped(F64, self.width)))

    def to_real(self) -> Real:
        """The same number as a double."""
        return Real(builder().sitofp(self.raw, shaped(F64, self.width)))

    def opaque(self) -> Int:
        """The same number, of which the optimiser knows nothing."""
        return Int(Instruction(I64, f'call i64 asm "", "=r,0"({typed(self.raw)}) memory(none)'))

    def bit_length(self) -> Int:
        """One more than the position of the highest set bit."""
        return 64 - Int(builder().ctlz(self.raw, I1(0)))

    def bit_count(self) -> Int:
        """How many bits are set."""
        return Int(builder().ctpop(self.raw))

    def lowest_bit(self) -> Int:
        """The position of the lowest set bit."""
        return Int(builder().cttz(self.raw, I1(1)))


def where(condition: Mask, if_true: Any, if_false: Any) -> Any:
    """Lane by lane, ``if_true`` or ``if_false``. Two Python numbers give a `Real`."""
    kind = next((type(v) for v in (if_true, if_false) if isinstance(v, Value)), Real)
    branches = _aligned(kind, if_true, if_false, width=condition.width)
    operands = ", ".join(map(typed, (condition.raw, *branches)))
    return kind(Instruction(branches[0].type, f"select {operands}"))


def larger(a: V, b: Any) -> V:
    """The maximum in one instruction: ``b`` if either is NaN."""
    return where(a > b, a, b)


def smaller(a: V, b: Any) -> V:
    """The minimum in one instruction: ``b`` if either is NaN."""
    return where(a < b, a, b)


def declare(name: str, result: ir.Type, *arguments: ir.Type) -> ir.Function:
    """The external function ``name``, declared once per module."""
    module = builder().module
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(result, arguments), name)


def intrinsic(name: str, *arguments: Real | float) -> Real:
    """LLVM's intrinsic of doubles, such as ``sqrt``, ``floor`` or ``copysign``."""
    raw = _aligned(Real, *arguments)
    kind = raw[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    function = declare(f"llvm.{name}.{suffix}", kind, *[kind] * len(raw))
    operands = ", ".join(map(typed, raw))
    return Real(Instruction(kind, f"call {kind} {function.get_reference()}({operands})"))


def libm(name: str, *arguments: Real) -> Real:
    """The C library's function, called once for each lane."""
    function = declare(name, F64, *[F64] * len(arguments))
    result = arguments[0]
    if result.width is None:
        return Real(builder().call(function, [argument.raw for argument in arguments]))
    for index in range(result.width):
        result = result.with_lane(index, libm(name, *(a.lane(index) for a in arguments)))
    return result
