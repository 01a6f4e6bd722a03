"""Let a second process fill the cache with what this one will need later.

Nothing depends on it: what it has not compiled, for whatever reason, is compiled here, with the usual errors.
"""

import atexit
import contextlib
import multiprocessing
import os
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection
from typing import TypeAlias

import numba

from ..support.child import Child, Reports, serving

PATIENCE = 120.0  # [s] for one function

Jobs: TypeAlias = Mapping[Callable[..., object], Callable[[], object]]  # each function, and a call that compiles it


def has_spare_core() -> bool:
    """A study's worker has none, as the others take them. Nor has a paced loop, which would hand on its priority."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    is_worker = serving.is_set() or multiprocessing.parent_process() is not None
    return os.name == "posix" and cores > 1 and not is_worker


def _compile_ahead(_: Connection, reports: Reports, folder: str, jobs: Jobs) -> None:
    numba.config.CACHE_DIR = folder
    with contextlib.suppress(Exception):
        for job in jobs.values():
            job()
            reports.send("compiled")


class Ahead:
    """That process, which does the jobs in turn."""

    def __init__(self, jobs: Jobs) -> None:
        self._waiting = list(jobs)
        self._child = Child(_compile_ahead, numba.config.CACHE_DIR, jobs)
        atexit.register(self.close)

    def wait_for(self, function: Callable[..., object]) -> None:
        """Return once it has no more to do for `function`."""
        while function in self._waiting:
            report = self._child.receive(PATIENCE)
            if report == ("compiled",):
                del self._waiting[0]
            if not self._waiting or report in ((), ("gone",)):
                self.close()

    def close(self) -> None:
        """End it. Numba puts each file in place whole, so the cache stays sound."""
        self._waiting.clear()
        self._child.close(patience=0)
        atexit.unregister(self.close)
