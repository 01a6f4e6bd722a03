"""Spare the garbage collector what lasts as long as the process."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def lasting() -> Iterator[None]:
    """Nothing that exists at the end of this block is searched for garbage again, not even at exit.

    Use it before any plug-in is loaded: an object that the collector does not see may never close its files.
    """
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()
