"""Absolute deadlines, and the priority to meet them."""

import os
import time
from collections.abc import Callable

LOOP_PRIORITY, SUPERVISOR_PRIORITY = 70, 80


class Pacer:
    """Deadline k is `start` + k `period` [s], so lateness never adds up. Deadlines that are gone are skipped."""

    def __init__(
        self,
        period: float,
        start: float | None = None,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self.period, self.clock, self.sleep = period, clock, sleep
        self.start = clock() if start is None else start
        self.count = 0

    def wait(self) -> tuple[float, int]:
        """Sleep to the next deadline. Returns how late it is then [s], and how many deadlines were skipped."""
        deadline = self.start + self.count * self.period
        while (late := self.clock() - deadline) < 0:
            self.sleep(-late)
        missed = int(late / self.period)
        self.count += missed + 1
        return late, missed


def raise_priority(level: int) -> bool:
    """Ask for real-time scheduling for this thread and those that it starts; whether it was granted."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(level))
    except (OSError, AttributeError):
        return False
    return True
