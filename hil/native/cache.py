"""Numba's disk cache, with each entry named by the fingerprint of its function."""

import contextlib
import functools
import hashlib
import types
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import caching, registry
from numba.core.runtime import rtsys

from .fingerprint import fingerprint, reach


@functools.cache
def _compiler_code() -> str:
    """Of what decides how a function is compiled, besides Numba, whose cache knows its own version."""
    names = ("jit.py", "faithful.py", "inlined.py", "memory.py")
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in names)
    return hashlib.sha256(sources).hexdigest() + np.__version__


class Entry:
    """The place of one function in the cache. `salt` goes into its name.

    Attributes:
        function: A copy under that name, which is the one to compile.
        callees: The plain functions that it can reach.
    """

    def __init__(self, function: Any, signature: object, salt: str = "") -> None:
        digest, is_whole = fingerprint(function, _compiler_code() + salt)
        self.function = types.FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
        self.function.__qualname__ = f"{function.__name__}_{digest}"
        reached = dict.fromkeys(part for part in reach(function) if isinstance(part, types.FunctionType))
        self.callees = [part for part in reached if part is not function]
        self._is_ours = all((part.__module__ or "").startswith("hil.") for part in reached)
        self._signature = signature
        self._cache: Any = None
        if is_whole:
            with contextlib.suppress(RuntimeError, OSError):  # nowhere to keep a cache
                self._cache = caching.FunctionCache(self.function)

    @property
    def is_kept(self) -> bool:
        """Whether what is saved will be there for another process."""
        return self._cache is not None

    def load(self) -> Any:
        """Numba's CompileResult; None if there is none, or it is damaged."""
        if not self.is_kept:
            return None
        context = registry.cpu_target.target_context
        # A refresh imports all that Numba can compile, and SciPy, which takes longer than a trial does.
        # A user's machine code may need a symbol that one of those modules defines. Ours needs only the runtime.
        if self._is_ours:
            rtsys.initialize(context)
        else:
            context.refresh()
        try:
            return self._cache._load_overload(self._signature, context)
        except Exception:  # a damaged pickle raises all kinds
            with contextlib.suppress(OSError):
                self._cache.flush()
            return None

    def save(self, result: Any) -> None:
        """Keep a CompileResult, if the disk will take it."""
        if self.is_kept:
            with contextlib.suppress(OSError):
                self._cache.save_overload(self._signature, result)
