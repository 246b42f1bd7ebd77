"""exp and log without branches or library calls, so that loops over them use vector instructions.

The C library's versions take one number at a time, which makes the solver several times slower.
These agree with them to a few units in the last place.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from llvmlite.ir import DoubleType, FunctionType, IntType
from numba import types
from numba.extending import intrinsic

from tilemcast_env.kernels.compiled import inlined

LARGEST_EXPONENT = 709.0

_LN2 = math.log(2)
_LN2_HIGH = math.floor(_LN2 * 2**32) / 2**32  # a whole multiple of it is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Highest power first. (e^r - 1 - r) / r^2 is split into its even and odd terms.
_EXP_EVEN = tuple(1 / math.factorial(n) for n in range(12, 1, -2))
_EXP_ODD = tuple(1 / math.factorial(n) for n in range(13, 2, -2))
_ATANH = tuple(2 / n for n in range(19, 0, -2))


def _instruction(signature: Any, emit: Any) -> Any:
    """One LLVM instruction that Numba has no spelling for. It uses only documented names."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    if len(signature.args) == 1:
        return intrinsic(lambda _context, value: (signature, generate))
    return intrinsic(lambda _context, first, second, third: (signature, generate))


def _emit_call(name: str, builder: Any, *operands: Any) -> Any:
    double = DoubleType()
    shape = FunctionType(double, [double] * len(operands))
    return builder.call(builder.module.declare_intrinsic(name, [double], shape), operands)


_float, _int = types.float64, types.int64
_to_bits = _instruction(_int(_float), lambda builder, value: builder.bitcast(value, IntType(64)))
_from_bits = _instruction(_float(_int), lambda builder, value: builder.bitcast(value, DoubleType()))
_multiply_add = _instruction(_float(_float, _float, _float), partial(_emit_call, "llvm.fmuladd"))
square_root = _instruction(_float(_float), partial(_emit_call, "llvm.sqrt"))
count_bits = _instruction(_int(types.uint64), lambda builder, value: builder.ctpop(value))


@inlined
def polynomial(x: float, coefficients: tuple[float, ...]) -> float:
    total = coefficients[0]
    for coefficient in coefficients[1:]:
        total = _multiply_add(total, x, coefficient)
    return total


@inlined
def _split_exp(x: float) -> tuple[float, float, float]:
    """(scale, r, tail) with e^x = scale (1 + r + tail); scale is 1 and r is x for |x| < 0.34."""
    x = min(max(x, -708.0), LARGEST_EXPONENT)
    shifted = _multiply_add(x, 1 / _LN2, _ROUNDER)
    power = shifted - _ROUNDER
    r = _multiply_add(power, -_LN2_LOW, _multiply_add(power, -_LN2_HIGH, x))
    square = r * r
    tail = square * _multiply_add(r, polynomial(square, _EXP_ODD), polynomial(square, _EXP_EVEN))
    return _from_bits((_to_bits(shifted) + 1023) << 52), r, tail


@inlined
def exp(x: float) -> float:
    """e^x, with x held within the range of normal floats."""
    scale, r, tail = _split_exp(x)
    return scale * (1.0 + (r + tail))


@inlined
def expm1(x: float) -> float:
    """e^x - 1; infinite where that overflows."""
    scale, r, tail = _split_exp(x)
    value = scale * (r + tail) + (scale - 1.0)
    return np.inf if x > LARGEST_EXPONENT else value


@inlined
def exp_remainder(x: float) -> float:
    """e^x - 1 - x, with no cancellation near 0."""
    scale, r, tail = _split_exp(x)
    return scale * tail + ((scale - 1.0) + (scale * r - x))


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive, normal float."""
    bits: int = _to_bits(x)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa: float = _from_bits(bits - (power << 52))
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return float(np.int32(power)) * _LN2 + ratio * polynomial(ratio * ratio, _ATANH)
