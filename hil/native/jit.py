"""Compile plain functions with Numba, or take them from the cache."""

import contextlib
import ctypes
import functools
import gc
import logging
import types
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numba
import numpy as np
from numba.core import registry
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable

from . import faithful, inlined
from .ahead import Ahead, Jobs, has_spare_core
from .cache import Entry
from .fingerprint import fingerprint

OfAddresses: TypeAlias = Callable[[int, int, int], int]

_OPTIONS = {"error_model": "numpy"}  # no fastmath, since NaN must be seen
_INLINED = {"forceinline": True, "no_cfunc_wrapper": True, "pipeline_class": inlined.Pipeline}
_FOLDERS = ("hil.loop", "hil.analysis", "hil.geometry")
_NATIVE = (numba.int64,) * 3
_kernels: dict[Callable[..., object], Any] = {}
_natives: dict[OfAddresses, "Native"] = {}
_registered: dict[types.FunctionType, str] = {}  # each callee, with its fingerprint when it was last compiled
_ahead: list[Ahead] = []


class Native:
    """Machine code for a function of three integers, which lasts as long as this does.

    Attributes:
        address: For compiled code to call.
        ctypes: For Python to call. It runs without the GIL, so a driver's thread never waits.
    """

    def __init__(self, result: Any) -> None:
        self._result = result
        with global_compiler_lock:
            self.address: int = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)
        self.ctypes: OfAddresses = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(self.address)


@functools.cache
def _announce() -> None:
    logging.getLogger("hil").info("Compiling. This happens once; later runs start from the cache.")


def _register(callees: list[types.FunctionType], trusted: bool) -> None:
    """Let compiled code call these plain functions. A user's own use of Numba may too, so a warm run does the same."""
    for callee in callees:
        if callee not in _registered:
            checked = not (trusted and callee.__module__.startswith(_FOLDERS))
            register_jitable(boundscheck=checked, **_INLINED, **_OPTIONS)(callee)
            _registered[callee] = ""


def _forget_stale(callees: list[types.FunctionType]) -> None:
    """Drop what was compiled of a callee before one of its globals changed. Numba would keep the old value."""
    context = registry.cpu_target.typing_context
    context.refresh()
    for callee in callees:
        if _registered[callee] != (current := fingerprint(callee)[0]):
            for template in context.resolve_value_type(callee).templates:
                template._impl_cache.clear()
            _registered[callee] = current


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """The compiler makes millions of objects and keeps most. Looking for garbage in them takes a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _for_addresses(function: Any, signature: Any, options: dict[str, object]) -> Any:
    callback: Any = CFunc(function, (signature, numba.int64), {}, options, faithful.Pipeline)
    return callback._compile_uncached()


def _for_arrays(function: Any, signature: Any, options: dict[str, Any]) -> Any:
    kernel = numba.njit(signature, no_cfunc_wrapper=True, pipeline_class=faithful.Pipeline, **options)(function)
    return kernel.overloads[signature]


def _compile(build: Any, function: Any, signature: object, trusted: bool, salt: str = "") -> Any:
    """Numba's CompileResult for `function`.

    A `trusted` function is the harness's own. It allocates nothing, so it counts no references, which makes far less
    code. Its callees' indices are not checked if they are in the harness's folders; all others are.
    """
    with global_compiler_lock:
        for ahead in _ahead:
            ahead.wait_for(function)
        entry = Entry(function, signature, salt)
        _register(entry.callees, trusted)
        if (result := entry.load()) is None:
            _announce()
            with _no_collections():
                _forget_stale(entry.callees)
                result = build(entry.function, signature, _OPTIONS | {"_nrt": not trusted})
                entry.save(result)
        return result


def compile_ahead(function: OfAddresses, others: Jobs) -> None:
    """If `native(function)` would have to compile, begin that on another core now, and the `others` after it."""
    with global_compiler_lock:
        if function in _natives or _ahead or not has_spare_core():
            return
        entry = Entry(function, _NATIVE)
        _register(entry.callees, trusted=True)
        if (result := entry.load()) is not None:
            _natives[function] = Native(result)
        elif entry.is_kept:
            _announce()
            with contextlib.suppress(OSError):
                _ahead.append(Ahead({function: functools.partial(native, function), **others}))


def _type_of(value: object) -> Any:
    """Of an array in any layout, or of a named tuple of them."""
    if isinstance(value, np.ndarray):
        return numba.types.Array(numba.from_dtype(value.dtype), value.ndim, "A")
    assert isinstance(value, tuple)
    return numba.types.BaseTuple.from_types([*map(_type_of, value)], type(value))


def run_kernel(function: Callable[..., None], *arguments: object) -> None:
    """Call `function` compiled, with the plain functions that it calls. Its arguments' types must never change."""
    if function not in _kernels:
        _kernels[function] = _compile(_for_arrays, function, tuple(map(_type_of, arguments)), trusted=True)
    _kernels[function].entry_point(*arguments)


def entry(function: OfAddresses, salt: str = "") -> Native:
    """`function` as native code. Indices are checked. `salt` goes into its name in the cache."""
    return Native(_compile(_for_addresses, function, _NATIVE, False, salt))


def _native(function: OfAddresses) -> Native:
    with global_compiler_lock:
        if function not in _natives:
            _natives[function] = Native(_compile(_for_addresses, function, _NATIVE, trusted=True))
    return _natives[function]


def native(function: OfAddresses) -> OfAddresses:
    """One of the harness's own functions, compiled, for Python to call."""
    return _native(function).ctypes


def address_of(function: OfAddresses) -> int:
    """Of such a function, for compiled code to call."""
    return _native(function).address
