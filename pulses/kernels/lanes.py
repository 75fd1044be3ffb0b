"""Eight numbers as one value, for kernels whose inner loop the compiler cannot vectorise by itself.

`Lanes` have the four operations with each other and with floats. LLVM maps them onto whatever vector registers the
processor has, so the same source serves AVX-512, AVX2 and NEON. Everything here can be called only within a kernel.
An index is a tuple with one number for each axis of a C-contiguous array, and is never negative.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numba.extending
from llvmlite import ir  # type: ignore[import-untyped]

_NUMBA: Any = numba
"""Its internals have no annotations."""
_TYPES, _EXTENDING, _CODE = _NUMBA.types, _NUMBA.extending, _NUMBA.core.cgutils

WIDTH = 8
Lanes = Any
"""The annotation of such a value."""

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ("contract", "nsz")


class _LanesType(_TYPES.Type):  # type: ignore[misc, name-defined]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
_EXTENDING.register_model(_LanesType)(lambda manager, kind: _EXTENDING.models.PrimitiveModel(manager, kind, _VECTOR))


def _intrinsic(typed: Callable[..., Any]) -> Callable[..., Any]:
    made: Callable[..., Any] = _EXTENDING.intrinsic(typed)
    return made


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), order))


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)), [0] * WIDTH)


def _address(context: Any, builder: Any, signature: Any, values: Any, reach: int) -> Any:
    """Of `array[index]`, the first two arguments. With Numba's bounds checks on, `reach` items from it must exist."""
    kind, index = signature.args[0], _CODE.unpack_tuple(builder, values[1])
    array = context.make_array(kind)(context, builder, values[0])
    if context.enable_boundscheck:
        end = [*index[:-1], builder.add(index[-1], index[-1].type(reach - 1))]
        _CODE.get_item_pointer(context, builder, kind, array, end, boundscheck=True)
    return _CODE.get_item_pointer(context, builder, kind, array, index, boundscheck=context.enable_boundscheck)


def _holds_floats(array: Any) -> bool:
    return bool(array.dtype == _TYPES.float64 and array.layout == "C")


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`load(array, index)`: the eight items from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, WIDTH)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (_LANES(array, index), emit) if _holds_floats(array) else None


@_intrinsic
def repeat(_: Any, array: Any, index: Any) -> Any:
    """`repeat(array, index)`: that one item in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _widened(builder, builder.load(_address(context, builder, signature, values, 1)))

    return (_LANES(array, index), emit) if _holds_floats(array) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`store(array, index, lanes)`: write the eight items from `index` on."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, WIDTH)
        builder.store(values[2], builder.bitcast(address, _VECTOR.as_pointer()), align=8)

    return (_TYPES.void(array, index, _LANES), emit) if _holds_floats(array) else None


@_intrinsic
def filled(_: Any, value: Any) -> Any:
    """`filled(value)`: a float in every lane."""
    return _LANES(_TYPES.float64), lambda context, builder, signature, values: _widened(builder, values[0])


@_intrinsic
def total(_: Any, lanes: Any) -> Any:
    """`total(lanes)`: their sum, as a float."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = values[0]
        for apart in (4, 2, 1):
            sums = builder.fadd(sums, _shuffled(builder, sums, [lane ^ apart for lane in range(WIDTH)]), flags=_FLAGS)
        return builder.extract_element(sums, ir.IntType(32)(0))

    return _TYPES.float64(_LANES), emit


@_intrinsic
def exp(_: Any, lanes: Any) -> Any:
    """`exp(lanes)`. It takes as long as eight calls of `math.exp`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, kind = f"llvm.exp.v{WIDTH}f64", ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(_CODE.get_or_insert_function(builder.module, kind, name), values)

    return _LANES(_LANES), emit


@_intrinsic
def claim(_: Any, counter: Any) -> Any:
    """`claim(counter)`: `counter[0]`, which is raised by one in the same atomic step. No two threads get the same."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "monotonic")

    return _TYPES.int64(counter), emit


def _define(operation: Any, instruction: str) -> None:
    pairs = (_LANES, _LANES), (_LANES, _TYPES.float64), (_TYPES.float64, _LANES)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_widened(builder, value) for value in values), flags=_FLAGS)

    _EXTENDING.type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in pairs else None)
    for pair in pairs:
        _EXTENDING.lower_builtin(operation, *pair)(emit)


_INSTRUCTIONS = {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
for _operation, _instruction in _INSTRUCTIONS.items():
    _define(_operation, _instruction)
