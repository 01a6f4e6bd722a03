"""Share the drawing of figures among this computer's cores.

A worker is a fresh interpreter, not a fork, so threads and unguarded scripts are safe. It writes no file. Whatever it
fails at, or would warn of, is done again here, where the error or the note reaches the user as usual.
"""

import contextlib
import importlib
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any, Self

from ..support.child import Child, Reports
from ..support.garbage import lasting

MOST = 7  # workers


def _serve(orders: Connection, reports: Reports) -> None:
    with lasting():
        importlib.import_module(".pictures", __package__).warm_up()
    reports.send("ready")
    while not reports.broken:
        reports.drain()
        job = orders.recv()
        try:
            reports.send("done", job())
        except Exception:
            reports.send("failed")


def _spare_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores - 1 if os.name == "posix" else 0


class Workers:
    """Processes that draw beside this one, and end with the `with` block."""

    def __init__(self) -> None:
        self._children: list[Child] = []
        self._threads: list[threading.Thread] = []
        self._jobs: Sequence[Callable[[], Any]] = ()
        self._waiting: deque[int] = deque()
        self._results: dict[int, Any] = {}
        self._busy: list[threading.Lock] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.process.kill()
        for thread in self._threads:
            thread.join()
        for child in self._children:
            child.close()

    def start(self, trials: int) -> None:
        """Let them load Matplotlib, unless they have begun. That pays only for a whole trial's figures each."""
        with contextlib.suppress(OSError):  # such as a limit on processes
            while len(self._children) < min(_spare_cores(), trials - 1, MOST):
                self._children.append(Child(_serve, detached=True))  # Ctrl-C is for this process to hear

    def _take(self) -> int | None:
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def _feed(self, child: Child, busy: threading.Lock) -> None:
        if child.receive() != ("ready",):
            return
        with busy, contextlib.suppress(Exception):  # such as a job that cannot be pickled
            while (index := self._take()) is not None:
                child.send(self._jobs[index])
                word, *result = child.receive()
                if word != "done":
                    return
                self._results[index] = result[0]

    def submit(self, jobs: Sequence[Callable[[], Any]]) -> None:
        """Have them begin on these, in order. Call it once."""
        self._jobs = jobs
        self._waiting.extend(range(len(jobs)))
        for child in self._children:
            self._busy.append(busy := threading.Lock())
            thread = threading.Thread(target=self._feed, args=(child, busy), daemon=True)
            thread.start()
            self._threads.append(thread)

    def results(self) -> list[Any]:
        """Join in, and return what each job gave. A worker that is still starting is not waited for."""
        while (index := self._take()) is not None:
            self._results[index] = self._jobs[index]()
        for busy in self._busy:
            with busy:
                pass
        return [self._results[index] if index in self._results else job() for index, job in enumerate(self._jobs)]
