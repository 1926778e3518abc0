"""SIMD vectors for Numba: 16 float32 or 8 float64 values that stay in registers.

LLVM maps them onto whatever vector unit the processor has. They add, subtract and multiply, with
each other or by a number on the right. Arrays are flat and contiguous, and indices unchecked.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core.cgutils import get_or_insert_function
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # whose functions are called without their first argument

BYTES = 64
_FUSE = ("contract",)
_SERIES_TERMS = {32: 8, 64: 13}  # by bits; enough for exp to be exact to rounding


class Lanes(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        self.count = 8 * BYTES // dtype.bitwidth
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), pointee.as_pointer())


def _repeated(builder: Any, number: Any, vector: ir.VectorType) -> Any:
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """A vector of the consecutive values from `index` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_address(context, builder, signature, arguments, vector), align=1)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """The value at `index`, in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        address = _address(context, builder, signature, arguments, vector.element)
        return _repeated(builder, builder.load(address), vector)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], address, align=1)

    return types.none(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def zeros(_: Any, array: Any) -> Any:
    """A vector of zeros, of the array's dtype."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return Lanes(array.dtype)(array), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring a value into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        options = [ir.IntType(32)(option) for option in (0, 3, 1)]  # to read, to keep, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(o.type for o in options)])
        function = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *options])

    return types.none(array, types.intp), generate


@intrinsic
def exp_minus(_: Any, values: Any) -> Any:
    """exp(-x) for x of 0 or more, as 2^n exp(rest). It is 0 where that would be subnormal."""
    bits = values.dtype.bitwidth
    limits = np.finfo(values.dtype.name)
    bias = limits.maxexp - 1

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0].type
        integers = ir.VectorType(ir.IntType(bits), vector.count)

        def constant(value: float, kind: ir.VectorType = vector) -> Any:
            return kind([kind.element(value)] * kind.count)

        power = builder.fmul(arguments[0], constant(-1 / math.log(2)))
        lowest = constant(-bias)
        power = builder.select(builder.fcmp_ordered(">", power, lowest), power, lowest)
        # Adding 2^mantissa rounds to a whole number, and leaves it in the lowest bits.
        shift = constant(2.0**limits.nmant + bias)
        whole = builder.fadd(power, shift)
        rest = builder.fsub(power, builder.fsub(whole, shift))
        series = constant(0.0)
        for k in reversed(range(_SERIES_TERMS[bits])):
            term = constant(math.log(2) ** k / math.factorial(k))
            series = builder.fadd(builder.fmul(series, rest, flags=_FUSE), term, flags=_FUSE)
        exponent = builder.shl(builder.bitcast(whole, integers), constant(limits.nmant, integers))
        return builder.fmul(series, builder.bitcast(exponent, vector))

    return values(values), generate


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typed(_: Any) -> Any:
        return lambda left, right: left if isinstance(left, Lanes) else None

    @lower_builtin(operation, Lanes, Lanes)
    @lower_builtin(operation, Lanes, types.Number)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        if not isinstance(signature.args[1], Lanes):
            number = context.cast(builder, right, signature.args[1], signature.args[0].dtype)
            right = _repeated(builder, number, left.type)
        return getattr(builder, instruction)(left, right, flags=_FUSE)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
