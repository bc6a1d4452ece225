"""LLVM code for arithmetic on a vector of paths.

The C library's exp and log take one number at a time, which would stop every loop that holds them from vectorising.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config

WIDTH = 32
#: Whether kernels are compiled for AVX-512.
WIDE = "+avx512f" in (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)
#: The paths in one cache line. Long formulas run faster on so few, and compile sooner.
PACK = 8
#: The paths in four registers. Kernels that hold many values at once take so many, or they would spill.
PART = WIDTH if WIDE else 16
REALS = ir.VectorType(ir.DoubleType(), WIDTH)
WORDS = ir.VectorType(ir.IntType(32), WIDTH)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10

# Wichura's algorithm AS 241 (Applied Statistics 37, 1988): numerator and denominator, lowest power first.
_CENTRE = (
    (
        3.387132872796366608,
        133.14166789178437745,
        1971.5909503065514427,
        13731.693765509461125,
        45921.953931549871457,
        67265.770927008700853,
        33430.575583588128105,
        2509.0809287301226727,
    ),
    (
        1.0,
        42.313330701600911252,
        687.1870074920579083,
        5394.1960214247511077,
        21213.794301586595867,
        39307.89580009271061,
        28729.085735721942674,
        5226.495278852854561,
    ),
)
_TAIL = (
    (
        1.42343711074968357734,
        4.6303378461565452959,
        5.7694972214606914055,
        3.64784832476320460504,
        1.27045825245236838258,
        0.24178072517745061177,
        0.0227238449892691845833,
        7.7454501427834140764e-4,
    ),
    (
        1.0,
        2.05319162663775882187,
        1.6763848301838038494,
        0.68976733498510000455,
        0.14810397642748007459,
        0.0151986665636164571966,
        5.475938084995344946e-4,
        1.05075007164441684324e-9,
    ),
)


def every(kind: Any, number: float) -> Any:
    return ir.Constant(kind, [number] * kind.count)


def broadcast(builder: Any, scalar: Any, width: int) -> Any:
    empty, word = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined), ir.IntType(32)
    firsts = every(ir.VectorType(word, width), 0)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, word(0)), empty, firsts)


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


class Vector:
    """An LLVM vector of doubles. Each operation emits its instructions. No operation assumes finite values."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value, self.width = builder, value, value.type.count
        self._reals, self._longs = value.type, ir.VectorType(ir.IntType(64), self.width)

    def new(self, value: Any) -> Vector:
        return Vector(self.builder, value)

    def raw(self, other: Vector | float) -> Any:
        return other.value if isinstance(other, Vector) else every(self._reals, float(other))

    def _arithmetic(self, name: str, other: Vector | float) -> Vector:
        return self.new(getattr(self.builder, name)(self.value, self.raw(other), flags=("contract",)))

    def __add__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fsub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fmul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self._arithmetic("fdiv", other)

    def __neg__(self) -> Vector:
        return self.new(self.builder.fneg(self.value))

    def test(self, relation: str, other: Vector | float) -> Any:
        compare = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return compare(relation, self.value, self.raw(other))

    def pick(self, mask: Any, yes: Vector | float, no: Vector | float) -> Vector:
        return self.new(self.builder.select(mask, self.raw(yes), self.raw(no)))

    def extreme(self, relation: str, other: Vector) -> Vector:
        """The minimum or maximum, which is NaN if either side is, as in NumPy."""
        return self.pick(self.builder.or_(self.test(relation, other), self.test("!=", self)), self, other)

    def native(self, name: str) -> Vector:
        return self.new(call(self.builder, f"llvm.{name}.v{self.width}f64", self._reals, self.value))

    def libm(self, name: str, *others: Vector) -> Vector:
        """A function of the C library, lane by lane."""
        builder, result = self.builder, ir.Constant(self._reals, ir.Undefined)
        for lane in map(ir.IntType(32), range(self.width)):
            args = [builder.extract_element(vector.value, lane) for vector in (self, *others)]
            result = builder.insert_element(result, call(builder, name, ir.DoubleType(), *args), lane)
        return self.new(result)

    def inverse_root(self) -> Vector:
        """1/sqrt, to 2 ulp. Refining AVX-512's estimate is faster than a root and a division."""
        if not WIDE:
            return self.new(self.raw(1)) / self.native("sqrt")
        builder, eight, word = self.builder, ir.VectorType(ir.DoubleType(), 8), ir.IntType(32)

        def lanes(start: int, count: int) -> Any:
            return ir.Constant(ir.VectorType(word, count), list(range(start, start + count)))

        parts = [builder.shuffle_vector(self.value, self.value, lanes(start, 8)) for start in range(0, self.width, 8)]
        parts = [
            call(builder, "llvm.x86.avx512.rsqrt14.pd.512", eight, part, part, ir.IntType(8)(-1)) for part in parts
        ]
        while len(parts) > 1:
            parts = [builder.shuffle_vector(a, b, lanes(0, 2 * a.type.count)) for a, b in zip(parts[::2], parts[1::2])]
        rough = self.new(parts[0])
        error = -(self * rough) * rough + 1
        # At zero and infinity the estimate is already exact, and its error is NaN.
        return self.pick(
            error.test("==", error), rough * error * error.polynomial([1 / 2, 3 / 8, 5 / 16]) + rough, rough
        )

    def polynomial(self, coefficients: Sequence[float]) -> Vector:
        total = self * coefficients[-1] + coefficients[-2]
        for coefficient in coefficients[-3::-1]:
            total = total * self + coefficient
        return total

    def exp(self) -> Vector:
        """To 2 ulp on [-708, 709]; 0 below and infinite above."""
        builder, magic = self.builder, 1.5 * 2**52 + 1023
        # Adding the magic number rounds to a whole number and leaves the biased exponent in the lowest bits.
        rounded = self * (1 / math.log(2)) + magic
        twos = rounded - magic
        rest = self - twos * _LN2_HIGH - twos * _LN2_LOW
        scale = builder.bitcast(
            builder.shl(builder.bitcast(rounded.value, self._longs), every(self._longs, 52)), self._reals
        )
        result = rest.polynomial([1 / math.factorial(k) for k in range(13)]) * self.new(scale)
        return self.pick(self.test("<", -708), 0, self.pick(self.test(">", 709), math.inf, result))

    def log(self) -> Vector:
        tiny = self.test("<", 2.0**-1022)
        result = self.pick(tiny, self * 2.0**60, self).log_of_normal() - self.pick(tiny, 60 * math.log(2), 0)
        result = self.pick(self.test("<", math.inf), result, self)
        return self.pick(self.test("<=", 0), self.pick(self.test("==", 0), -math.inf, math.nan), result)

    def log_of_normal(self) -> Vector:
        """The logarithm of a positive number that is neither subnormal nor infinite."""
        builder = self.builder
        bits = builder.bitcast(self.value, self._longs)
        exponent = builder.ashr(builder.sub(bits, every(self._longs, 0x3FE6A09E667F3BCD)), every(self._longs, 52))
        near_one = self.new(
            builder.bitcast(builder.sub(bits, builder.shl(exponent, every(self._longs, 52))), self._reals)
        )
        ratio = (near_one - 1) / (near_one + 1)
        twos = self.new(builder.sitofp(builder.trunc(exponent, ir.VectorType(ir.IntType(32), self.width)), self._reals))
        return (ratio * ratio).polynomial([2 / (2 * k + 1) for k in range(10)]) * ratio + twos * math.log(2)

    def normal_quantile(self) -> Vector:
        """For probabilities at least 2**-33 from 0 and 1, which is all that 32 random bits give."""
        centred = self - 0.5
        distance = centred.native("fabs")
        inner = -(centred * centred) + 0.180625
        outer = (-(-distance + 0.5).log_of_normal()).native("sqrt") - 1.6
        central = distance.test("<=", 0.425)
        top, bottom = (self.pick(central, inner.polynomial(c), outer.polynomial(t)) for c, t in zip(_CENTRE, _TAIL))
        return top / bottom * self.pick(central, centred, self.pick(centred.test("<", 0), -1, 1))
