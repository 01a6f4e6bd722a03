"""Where a study's runs are done: in processes on this machine, or on a Dask cluster."""

import collections
import itertools
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any, TypeAlias

from ..child import Child, Reports
from ..errors import InputError
from .work import Outcome, Run, perform

Pool: TypeAlias = Callable[[Iterable[Run]], Iterator[tuple[Any, Outcome]]]  # tags and outcomes, in any order
AHEAD = 2  # runs in each worker's hands, so that it never waits for the next


def work(orders: Connection, reports: Reports) -> None:
    """A worker's main."""
    logging.getLogger("hil").setLevel(logging.ERROR)
    while True:
        reports.send("done", perform(orders.recv()))
        reports.drain()


class _Workers:
    def __init__(self, count: int) -> None:
        self.count = count
        self.queues: dict[Child, collections.deque[Run]] = {}

    def _give(self, run: Run) -> None:
        if len(self.queues) < self.count and all(self.queues.values()):
            self.queues[Child(work)] = collections.deque()
        worker = min(self.queues, key=lambda worker: len(self.queues[worker]))
        self.queues[worker].append(run)
        worker.send(run)

    def map(self, runs: Iterable[Run]) -> Iterator[tuple[Any, Outcome]]:
        runs = iter(runs)
        while True:
            for run in itertools.islice(runs, AHEAD * self.count - sum(map(len, self.queues.values()))):
                self._give(run)
            if not (busy := {worker.reports: worker for worker, queue in self.queues.items() if queue}):
                return
            worker = busy[wait(list(busy))[0]]  # type: ignore[index]
            if (report := worker.receive())[0] == "done":
                yield self.queues[worker].popleft().tag, report[1]
            elif report[0] == "gone":  # a crash costs the run that caused it, and no other
                worker.close()
                crashed, *others = self.queues.pop(worker)
                yield crashed.tag, {"status": "error", "reason": f"Its process died ({worker.process.returncode})."}
                for run in others:
                    self._give(run)

    def close(self) -> None:
        for worker in self.queues:
            worker.close(patience=0)


@contextmanager
def pool(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """`jobs` processes, by default one for each core; or the Dask cluster at `scheduler`."""
    if jobs is not None and not 1 <= jobs <= 1024:
        raise InputError(f"--jobs must be from 1 to 1024, not {jobs}. Leave it out to use every core.")
    if scheduler:
        from .cluster import cluster

        with cluster(scheduler) as remote:
            yield remote
    elif os.name != "posix":
        yield lambda runs: ((run.tag, perform(run)) for run in runs)
    else:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        workers = _Workers(jobs or cores or 1)
        try:
            yield workers.map
        finally:
            workers.close()
