"""The caller's side of a paced run: start the loop and its supervisor, and write what the loop reports."""

import contextlib
import logging
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..child import Child
from ..errors import DeviceError, InputError
from ..experiment.trial import Trial
from ..interrupts import interrupts
from ..logs.header import open_log
from ..logs.rows import Block, datasets
from ..logs.writer import WriteError
from ..loop.rig import place, rows_of
from ..loop.simulate import Ending
from ..progress import progress
from ..vector import Array
from .process import Job, run_job
from .supervisor import PATIENCE, supervise

MOCK_PATIENCE = 5.0  # [s]: without motors, a stall is only missed ticks


class Observer:
    """Whoever watches a paced run, and says when each trial starts. This one starts it at once.

    The run that it is handed has `start()`, `drag(position)` and `halt(ending)`, for any thread to call.
    """

    def attach(self, run: Any) -> None:
        """A run is about to open its devices."""

    def begin(self, trial: Trial) -> None:
        """A trial's devices are on their way to their starts."""

    def ready(self, run: Any) -> None:
        """They are there."""
        run.start()

    def rows(self, block: Block) -> None:
        """The newest rows. This must not block."""

    def end(self, ending: Ending) -> None:
        """The trial has ended, and its log is about to be closed."""


class Session:
    """One loop process and its supervisor."""

    def __init__(self, job: Job, observer: Observer | None = None) -> None:
        if os.name != "posix":
            raise InputError("Paced runs need Linux. Use --mock without --realtime here.")
        self.job, first = job, job.trials[0]
        plugs, starts = first.plugs(), first.starts()
        real = {n: (plugs[n].kind, plugs[n].parameters, place(first, n, starts[n])) for n in job.real_slots()}
        listening, beating = os.pipe()
        self.loop = Child(run_job, beating, job, fds=[beating])
        os.close(beating)
        watched = listening, self.loop.process.pid, PATIENCE if real else MOCK_PATIENCE, real
        self.supervisor = Child(supervise, *watched, fds=[listening], detached=True)
        os.close(listening)
        self.cause: Ending | None = None
        self.observer, self.index = observer or Observer(), 0

    def start(self, when: float = 0.0) -> None:
        """Start the trial that is ready, now or at a time of this computer's monotonic clock."""
        self.loop.send(("start", self.index, when))

    def drag(self, position: Array) -> None:
        """Move the hand on a dragged master to `position` in the swarm frame, [m]."""
        self.loop.send(("hand", position))

    def halt(self, cause: Ending | None = None) -> None:
        """Ask the loop to stop now. `cause` goes into the log."""
        self.cause = self.cause or cause
        self.loop.process.send_signal(signal.SIGTERM)

    def report(self) -> tuple[Any, ...]:
        """The loop's next report. If the loop is gone, the supervisor's word on it makes an "end"."""
        while (report := self.loop.receive())[0] == "note":
            logging.getLogger("hil").log(*report[1:])
        if report[0] != "gone":
            return report
        rescue = self.supervisor.receive(15)
        return "end", "fault", rescue[1] if rescue[:1] == ("rescued",) else "The loop died with its motors off.", {}

    def run(self, path_of: Callable[[Trial], Path]) -> Iterator[Ending]:
        """Run the trials until one does not complete, and yield how each ended once its log is closed."""
        try:
            with interrupts(self.halt) as self.stop:
                self.observer.attach(self)
                if self.supervisor.receive() != ("ready",):
                    raise DeviceError("The supervisor did not start, so no motor was turned on.")
                self.loop.send("supervised")
                for index, trial in enumerate(self.job.trials):
                    self.index = index
                    kind, *rest = self.report()
                    if kind != "begin":
                        stopped = self.stop() or (self.cause or rest)[0] == "interrupted"
                        raise KeyboardInterrupt if stopped else DeviceError((self.cause or rest)[1])
                    yield (ending := self.record(trial, path_of(trial), *rest))
                    if ending.status != "complete":
                        break
        except BaseException:
            self.halt()
            raise
        finally:
            self.loop.close()
            self.supervisor.close(15)

    def record(self, trial: Trial, path: Path, devices: list[dict[str, Any]], priority: bool) -> Ending:
        layout, writable = rows_of(trial, paced=True), True
        writer = open_log(path, trial, layout, devices, realtime_priority=priority)
        ending, facts, advance = Ending("interrupted", "Stopped by a second signal."), {}, None
        try:
            self.observer.begin(trial)
            with contextlib.ExitStack() as shown:
                while (report := self.report())[0] != "end":
                    if report[0] == "ready":
                        self.observer.ready(self)
                        continue
                    if advance is None:
                        logging.getLogger("hil").info(f"{trial.name} has begun, for {trial.settings.duration:g} s.")
                        advance = shown.enter_context(progress(trial.name, trial.settings.ticks))
                    self.observer.rows(block := datasets(np.frombuffer(report[1], layout)))
                    try:
                        if writable:
                            writer.append(block)
                    except WriteError as error:
                        writable = False
                        self.halt(Ending("fault", str(error)))
                    with contextlib.suppress(OSError):  # the terminal may be gone
                        advance(len(block["time"]))
                ending, facts = Ending(*report[1:3]), report[3]
                if self.cause and (ending.status == "interrupted" or not writable):
                    ending = self.cause
                if self.stop() and ending.status != "fault":
                    ending = Ending("interrupted", self.stop())
        except BaseException:
            self.halt()  # motors first
            raise
        finally:
            self.observer.end(ending)
            writer.close(*ending, **facts)
        if not writable:
            raise WriteError(ending.reason)
        return ending
