"""What compiled code can do with an address. None of this runs in plain Python, and none of it checks anything."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np import arrayobj

from ..vector import Array


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)  # as a global it would have no fingerprint, and the tick would never be cached
        target = builder.inttoptr(values[0], ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(target, values[1:])

    return numba.int64(*[numba.int64] * 4), generate


@intrinsic  # type: ignore[untyped-decorator]
def _array_at(_: Any, address: Any, shape: Any, dtype: Any) -> Any:
    """As `numba.carray`, which would compile a function of its own for each shape and type."""
    sizes = numba.types.UniTuple(numba.intp, len(shape)) if isinstance(shape, numba.types.BaseTuple) else numba.intp
    kind = numba.types.Array(dtype.dtype, getattr(sizes, "count", 1), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.get_value_type(numba.types.voidptr))
        return arrayobj.np_cfarray(context, builder, signature, (pointer, values[1]))

    return kind(numba.int64, sizes, dtype), generate


@intrinsic  # type: ignore[untyped-decorator]
def _stack(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(ir.DoubleType(), 3 * SCRATCH))
        return builder.ptrtoint(room, ir.IntType(64))

    return numba.int64(), generate


@intrinsic  # type: ignore[untyped-decorator]
def _generator(_: Any, state: Any, next_uint64: Any, next_uint32: Any, next_double: Any) -> Any:
    kind = numba.typeof(np.random.default_rng(0))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        generator = cgutils.create_struct_proxy(kind)(context, builder)
        bits_kind = context.data_model_manager[kind].get_type("bit_generator")
        bits = cgutils.create_struct_proxy(bits_kind)(context, builder)
        bits.state, bits.fnptr_next_uint64, bits.fnptr_next_uint32, bits.fnptr_next_double = values
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()

    return kind(*[numba.int64] * 4), generate


SCRATCH = 4

call: Callable[[int, int, int, int], int] = _call
"""Call the native function of three integers at an address."""

stack: Callable[[], int] = _stack
"""The address of room for SCRATCH vectors, which lasts until the calling function returns."""

array_at: Callable[[int, int | tuple[int, ...], object], Any] = _array_at
"""The array of a shape and a dtype that begins at an address. The caller's annotation says what its items are."""


def copied(room: int, index: int, vector: Array) -> Array:
    """A copy of a 3-vector, as the index-th one in the `room` that `stack` gave."""
    copy: Array = array_at(room, (SCRATCH, 3), np.float64)[index]
    for axis in range(3):
        copy[axis] = vector[axis]
    return copy


def generator_at(address: int) -> np.random.Generator:
    """The generator whose `bitgen_t`, of NumPy's C interface, is at `address`. It draws what it would in Python."""
    words = array_at(address, 4, np.int64)
    generator: np.random.Generator = _generator(words[0], words[1], words[2], words[3])
    return generator
