"""A Numba number type that holds one value for each of `WIDTH` samples.

Kernels written with it read like scalar code and always compile to vector instructions, on any
processor that LLVM knows. Plain numbers mix in freely and stand for the same value in every lane.

Sixteen lanes suit AVX2. Eight are as fast on small grids and a quarter slower a step at 10,000 buses,
where reading the matrices counts; 32 spill registers and slow the limit checks by half or more.

Lanes are kept in C-contiguous arrays of shape (rows, WIDTH). Nothing here checks an index.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import DTypeLike, NDArray

WIDTH = 16
_CACHE_LINE = 64

Lanes: TypeAlias = Any  # exists in compiled code only
LaneArray: TypeAlias = NDArray[Any]

# Callers leave out an intrinsic's first parameter, Numba's typing context.
_intrinsic: Callable[..., Callable[..., Lanes]] = intrinsic


def lane_array(rows: int, dtype: DTypeLike = np.float64) -> LaneArray:
    """An uninitialised (rows, WIDTH) array that starts on a cache line."""
    size = rows * WIDTH * np.dtype(dtype).itemsize
    raw = np.empty(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(rows, WIDTH)


class _LanesType(types.Type):
    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: _LanesType) -> Any:
    vector = context.get_value_type(target)
    if source == target:
        return value
    if isinstance(source, _LanesType):
        widen = source.dtype.bitwidth < target.dtype.bitwidth
        return builder.fpext(value, vector) if widen else builder.fptrunc(value, vector)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    if array.ndim == 2:
        data = builder.bitcast(data, context.get_value_type(_LanesType(array.dtype)).as_pointer())
    return builder.gep(data, [context.cast(builder, arguments[1], row, types.intp)], inbounds=True)


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a lane array, or an element of a plain vector in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(context, builder, signature, arguments), align=4)
        if array.ndim == 2:
            return value
        return _convert(context, builder, value, array.dtype, signature.return_type)

    return _LanesType(array.dtype)(array, row), generate


@_intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """Write lanes or a number to a row of a lane array, in the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lanes = _convert(context, builder, arguments[2], value, _LanesType(array.dtype))
        builder.store(lanes, _address(context, builder, signature, arguments), align=4)

    return types.void(array, row, value), generate


@_intrinsic
def like(_: Any, array: Any, value: Any) -> Any:
    """Lanes or a number as lanes in the precision of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _convert(context, builder, arguments[1], value, signature.return_type)

    return _LanesType(array.dtype)(array, value), generate


@_intrinsic
def choose(_: Any, test: Any, positive: Any, otherwise: Any) -> Any:
    """In each lane, `positive` where `test` is above zero and `otherwise` elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed = zip(arguments, signature.args, strict=True)
        condition, *choices = (_convert(context, builder, *pair, test) for pair in typed)
        return builder.select(builder.fcmp_ordered(">", condition, condition.type(None)), *choices)

    return test(test, positive, otherwise), generate


@_intrinsic
def anywhere(_: Any, test: Any) -> Any:
    """Whether any lane is above zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
        return builder.icmp_unsigned("!=", builder.bitcast(above, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))

    return types.boolean(test), generate


def _define(function: Any, arity: int, emit: Callable[..., Any]) -> None:
    """Teach Numba `function` on lanes. Lanes of two precisions do not mix: `like` converts."""

    def result(*operands: Any) -> _LanesType | None:
        lanes = {operand for operand in operands if not isinstance(operand, types.Number)}
        return next(iter(lanes)) if len(lanes) == 1 and isinstance(next(iter(lanes)), _LanesType) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        typed = zip(arguments, signature.args, strict=True)
        return emit(builder, *(_convert(context, builder, *pair, signature.return_type) for pair in typed))

    if arity == 1:
        type_callable(function)(lambda _: lambda a: result(a))
        lower_builtin(function, _LanesType)(generate)
    else:
        type_callable(function)(lambda _: lambda a, b: result(a, b))
        for operands in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
            lower_builtin(function, *operands)(generate)


def _instruction(name: str) -> Callable[..., Any]:
    # Fused multiply-add is the only liberty taken: NaN and infinity keep their meaning.
    return lambda builder, *operands: getattr(builder, name)(*operands, flags=["contract"])


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *operands: Any) -> Any:
        vector = operands[0].type
        full_name = f"llvm.{name}.v{WIDTH}{vector.element.intrinsic_name}"
        signature = ir.FunctionType(vector, [vector] * len(operands))
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), operands)

    return emit


for _name, _functions in {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
}.items():
    for _function in _functions:
        _define(_function, 2, _instruction(_name))
_define(operator.neg, 1, _instruction("fneg"))
_define(abs, 1, _llvm_function("fabs"))
_define(math.sqrt, 1, _llvm_function("sqrt"))
_define(math.copysign, 2, _llvm_function("copysign"))


def larger(first: Lanes, second: Lanes) -> Lanes:
    """The larger of the two in each lane; the first where either is NaN."""
    return np.where(second > first, second, first)


def smaller(first: Lanes, second: Lanes) -> Lanes:
    """The smaller of the two in each lane; the first where either is NaN."""
    return np.where(second < first, second, first)


_define(smaller, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_define(larger, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
