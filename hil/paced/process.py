"""The loop's process. It owns the devices, and touches neither disk nor terminal while they are on."""

import contextlib
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np

from ..child import Reports
from ..device import Device
from ..errors import HilError, describe
from ..experiment.trial import Trial, slot_name
from ..interrupts import SIGNALS
from ..loop.rig import Rig, open_mocks, place, rows_of
from ..loop.simulate import Ending
from . import approach
from .clock import LOOP_PRIORITY, Pacer, raise_priority
from .supervisor import BEAT, DISARM

RING = 256  # rows
BEAT_PERIOD, SEND_PERIOD = 0.004, 0.04  # [s]
MAX_BACKLOG = 200_000_000  # bytes of rows that the disk may be behind


class Stop(Exception):
    """Unwinds the loop, with its Ending as the argument."""


@dataclass(frozen=True)
class Job:
    """Trials that share their real devices. With `by_hand` the robots stay limp until each begins."""

    trials: Sequence[Trial]
    by_hand: bool = False


class Loop:
    """Runs a job, and reports "begin", "ready", "rows" and "end" for each of its trials."""

    def __init__(self, orders: Connection, reports: Reports, heartbeat: int, job: Job) -> None:
        self.orders, self.reports, self.heartbeat, self.job = orders, reports, heartbeat, job
        self.parent, self.armed, self.signalled, self.next_beat = os.getppid(), False, "", 0.0
        devices = job.trials[0].devices()
        self.real: dict[int, Device] = {slot: devices[slot] for slot in job.trials[0].real_slots()}
        self.rig: Rig | None = None  # the one whose rows are being logged
        self.sent = 0

    def build(self, trial: Trial) -> Rig:
        devices = [self.real.get(slot, device) for slot, device in enumerate(open_mocks(trial))]
        rig = Rig(trial, devices, np.zeros(RING, rows_of(trial, paced=True)))
        rig.advance(0)  # the first call is slow
        return rig

    def hear(self, number: int, _: object) -> None:
        self.signalled = f"Stopped by {SIGNALS.get(number, 'Ctrl-Z')}."
        if not self.armed:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def energised(self) -> Iterator[None]:
        """The real devices, open. Every way out zeroes each of them, on its own, before anything else."""
        opened: dict[int, Device] = {}
        try:
            for slot, device in self.real.items():
                opened[slot] = device
                try:
                    device.open(place(self.job.trials[0], slot, self.job.trials[0].starts()[slot]))
                except Exception as error:
                    raise HilError(f"The device of {slot_name(slot)} cannot be opened. {describe(error)}") from None
            self.armed = True
            yield
        finally:
            self.armed, lost = True, {}  # from here on no signal may cut in
            for slot, device in opened.items():
                try:
                    device.zero()
                except BaseException as error:
                    lost[slot] = error
            for slot, why in lost.items():
                logging.getLogger("hil").warning(f"Switch off {slot_name(slot)}: it took no zero. {describe(why)}")
            with contextlib.suppress(OSError):
                os.write(self.heartbeat, DISARM)
            for device in opened.values():
                with contextlib.suppress(Exception):
                    device.close()

    def chores(self) -> None:
        """Between ticks: stop if there is a reason to, and else tell the supervisor that all is well."""
        if self.signalled:
            raise Stop(Ending("interrupted", self.signalled))
        if (now := time.monotonic()) < self.next_beat:
            return
        self.next_beat = now + BEAT_PERIOD
        self.reports.flush()
        if os.getppid() != self.parent or self.reports.broken or len(self.reports.backlog) > MAX_BACKLOG:
            raise Stop(Ending("fault", "The process that writes the log has died or cannot keep up."))
        try:
            os.write(self.heartbeat, BEAT)
        except OSError:
            raise Stop(Ending("fault", "The supervisor has died.")) from None

    def tick(self, rig: Rig, pacer: Pacer) -> None:
        """Wait for a deadline, and run one tick."""
        rig.prepare()
        self.chores()
        late, missed = pacer.wait()
        if self.signalled:
            return
        timing = rig.rows["timing"]
        if missed and self.real:
            # The world has gone on. Keep a row for each missed tick, in which every force was held.
            rig.world["coasting"] = 1
            for _ in range(min(missed, rig.trial.settings.ticks - rig.tick - 1)):
                timing[rig.tick % RING] = 0, 0, 1
                self.advance(rig)
            rig.world["coasting"] = missed = 0
        row, began = rig.tick % RING, time.perf_counter()
        healthy = rig.advance(1)
        timing[row] = late, time.perf_counter() - began, missed
        self.advance(rig, healthy)

    def advance(self, rig: Rig, healthy: bool | None = None) -> None:
        if not (rig.advance(1) if healthy is None else healthy):
            raise Stop(Ending("fault", rig.reason() if rig is self.rig else f"Before the trial: {rig.reason()}"))
        if rig is self.rig and (rig.tick % RING == 0 or rig.tick - self.sent > SEND_PERIOD * rig.trial.settings.rate):
            self.send_rows()

    def send_rows(self) -> None:
        if self.rig and self.rig.tick > self.sent:
            self.reports.send("rows", self.rig.rows[self.sent % RING :][: self.rig.tick - self.sent].tobytes())
            self.sent = self.rig.tick

    def get_ready(self, rig: Rig) -> None:
        """Bring the real devices to their starts, and hold them there until the trial may begin."""
        rig.slots["lower"], rig.slots["upper"] = -np.inf, np.inf  # an arm at rest lies outside its workspace
        pacer, since, told, asked = Pacer(1 / rig.trial.settings.rate), 0.0, set(), False
        while not (asked and self.orders.poll()):
            for _ in range(max(1, int(0.01 / pacer.period))):
                self.tick(rig, pacer)
            now = pacer.count * pacer.period
            if not asked and (waiting := approach.waiting_for(rig, self.job.by_hand)):
                since = now
                if now > approach.TIMEOUT:
                    raise Stop(Ending("fault", f"Waited {approach.TIMEOUT:g} s in vain for {waiting}."))
                if waiting not in told:
                    told.add(waiting)
                    logging.getLogger("hil").info(f"Waiting for {waiting}.")
            elif not asked and now - since > approach.SETTLE * bool(self.real):
                asked = True
                self.reports.send("ready")
        self.orders.recv()

    def play(self, rig: Rig) -> None:
        self.rig, self.sent, pacer = rig, 0, Pacer(1 / rig.trial.settings.rate)
        for device in self.real.values():
            device.cue(True)
        while rig.tick < rig.trial.settings.ticks:
            self.tick(rig, pacer)
        for device in self.real.values():
            device.cue(False)

    def end(self, ending: Ending) -> None:
        self.send_rows()
        self.rig = None
        self.reports.send("end", *ending)

    def run(self) -> None:
        law = approach.Limp if self.job.by_hand else approach.Approach
        rigs = [(self.build(approach.interlude(trial, law)), self.build(trial)) for trial in self.job.trials]
        self.orders.recv()  # the supervisor is up
        gc.collect()
        gc.disable()
        sys.setswitchinterval(1e-4)  # a driver's thread must not wait 5 ms for the interpreter
        priority = raise_priority(LOOP_PRIORITY)
        with self.energised():
            for before, rig in rigs:
                if rig is not rigs[0][1]:
                    self.end(Ending("complete"))
                self.reports.send("begin", rig.identities(), priority)
                self.get_ready(before)
                self.play(rig)
        self.end(Ending("complete"))


def run_job(orders: Connection, reports: Reports, heartbeat: int, job: Job) -> None:
    """The loop process's main."""
    os.set_blocking(heartbeat, False)
    os.set_inheritable(heartbeat, False)
    loop = Loop(orders, reports, heartbeat, job)
    try:
        for number in (*SIGNALS, signal.SIGTSTP):
            if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:
                signal.signal(number, loop.hear)
        loop.run()
    except Stop as stop:
        loop.end(stop.args[0])
    except KeyboardInterrupt:
        loop.end(Ending("interrupted", loop.signalled or "Stopped by Ctrl-C."))
    except Exception as error:
        loop.end(Ending("fault", describe(error)))
