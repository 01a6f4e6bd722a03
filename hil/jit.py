"""Compile plain functions with Numba, under a disk cache that cannot go stale.

Numba's cache watches only the file of the function that it compiles. Here the cache entry is named by a
digest of all the code and constants which that function can reach, in whatever file.
"""

import functools
import hashlib
import logging
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic, register_jitable

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "numba", "llvmlite", "scipy", "pydantic"}
_registered: set[Callable[..., Any]] = set()


def reach(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[Any]:
    """`value`, and every function, piece of code and constant that it refers to by one of its names."""
    if isinstance(value, types.ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES and (value, names) not in seen:
            seen.add((value, names))
            for name in names:
                if name in vars(value):
                    yield from reach(vars(value)[name], names, seen)
    elif isinstance(value, types.CodeType):
        yield value
        for constant in value.co_consts:
            yield from reach(constant, names, seen)
    elif isinstance(value, types.FunctionType | type) and value.__module__.partition(".")[0] in _LIBRARIES:
        yield value.__qualname__
    elif isinstance(value, types.FunctionType | type) and value in seen:
        return
    elif isinstance(value, type):
        seen.add(value)
        members = [member for name, member in vars(value).items() if name == "__init__" or name[:2] != "__"]
        yield from reach([*value.__bases__, *members], names, seen)
    elif isinstance(value, types.FunctionType):
        seen.add(value)
        yield value
        code = list(reach(value.__code__, (), seen))
        names = tuple(name for part in code if isinstance(part, types.CodeType) for name in part.co_names)
        yield from code
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        yield from reach([value.__defaults__, *cells, *used], names, seen)
    elif isinstance(value, tuple | list | dict):
        yield len(value)
        for item in value.items() if isinstance(value, dict) else value:
            yield from reach(item, names, seen)
    elif inner := [vars(value)[k] for k in ("py_func", "__wrapped__") if k in getattr(value, "__dict__", ())]:
        yield from reach(inner[0], names, seen)
    else:
        yield value


def fingerprint(value: Any) -> str:
    """A digest of a function or class, which changes with any code or constant that it can reach."""
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for part in reach(value, (), set()):
        if isinstance(part, types.CodeType):
            digest.update(part.co_code + repr((part.co_names, part.co_varnames)).encode())
        elif isinstance(part, np.ndarray):
            digest.update(part.tobytes() + repr((part.dtype, part.shape)).encode())
        elif isinstance(part, set | frozenset):
            digest.update(repr(sorted(map(repr, part))).encode())
        elif isinstance(part, int | float | complex | str | bytes | np.generic | np.dtype | None):
            digest.update(repr(part).encode() + b",")
    return digest.hexdigest()[:20]


@functools.cache
def _announce() -> None:
    logging.getLogger("hil").info("Compiling. This happens once; later runs start from the cache.")


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        _announce()

    def on_end(self, _: Any) -> None:
        pass


def _compile(decorator: Any, function: Any, signature: Any, checked: bool) -> Any:
    for part in reach(function, (), set()):
        if isinstance(part, types.FunctionType) and part is not function and part not in _registered:
            _registered.add(part)
            register_jitable(error_model="numpy", boundscheck=checked, forceinline=True)(part)
    named = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    named.__qualname__ = f"{function.__name__}_{fingerprint(function)}"
    with event.install_listener("numba:compile", _Announcer()):
        try:
            return decorator(signature, cache=True, error_model="numpy")(named)
        except (RuntimeError, OSError):  # nowhere to keep a cache
            return decorator(signature, error_model="numpy")(named)


@functools.cache
def kernel(function: Callable[..., Any], *arguments: tuple[Any, int, str]) -> Any:
    """`function`, compiled for arrays that are each given as (dtype, dimensions, "C" or "A" for any layout).

    Plain functions that it calls are compiled with it.
    """
    arrays = tuple(numba.types.Array(numba.from_dtype(np.dtype(d)), n, order) for d, n, order in arguments)
    return _compile(numba.njit, function, arrays, checked=False)


def entry(function: Callable[[int, int, int], int]) -> Any:
    """`function` as native code that `call` can reach through its `.address`. Indices are checked."""
    return _compile(numba.cfunc, function, "int64(int64, int64, int64)", checked=True)


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, a: Any, b: Any, c: Any) -> Any:
    """In compiled code: call the native function of three integers at `address`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        target = builder.inttoptr(values[0], ir.FunctionType(word, [word] * 3).as_pointer())
        return builder.call(target, values[1:])

    return numba.int64(*[numba.int64] * 4), generate


@intrinsic  # type: ignore[untyped-decorator]
def pointer(_: Any, address: Any) -> Any:
    """In compiled code: `address` as a pointer for `numba.carray`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(numba.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def borrow(_: Any, array: Any) -> Any:
    """In compiled code: an argument as a view that is not reference-counted, since atomic counts slow a tick."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), generate
