"""Watch the loop's heartbeat from another process, and zero the devices if the loop hangs or dies."""

import contextlib
import gc
import os
import select
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from ..child import Reports
from ..device import Device, Place
from ..errors import describe
from ..experiment.trial import slot_name
from ..interrupts import SIGNALS
from ..plugin import find
from .clock import SUPERVISOR_PRIORITY, raise_priority

BEAT, DISARM = b".", b"0"
PATIENCE = 0.06  # [s], which leaves 40 of the promised 100 ms for the rescue
POLL = 0.005


def watch(listen: Callable[[], bytes | None], patience: float, clock: Callable[[], float] = time.monotonic) -> str:
    """What became of the loop: "hung", "died", or "" if it ended with its devices at zero.

    `listen` waits up to POLL and returns what the loop sent, None if nothing, or b"" once it has gone.
    """
    armed, silence, before = False, 0.0, clock()
    while (heard := listen()) != b"":
        now = clock()
        # If the whole machine stood still, that is not the loop's fault.
        silence, before = silence + min(now - before, 2 * POLL), now
        if heard:
            armed, silence = heard[-1:] == BEAT, 0.0
        elif armed and silence >= patience:
            return "hung"
    return "died" if armed else ""


def _rescue(devices: dict[int, tuple[Device, Place]]) -> dict[int, str]:
    """Zero each device on a thread of its own, so that none waits for another. Returns what went wrong."""
    failed = dict.fromkeys(devices, "it did not answer")

    def one(slot: int, device: Device, place: Place) -> None:
        try:
            device.rescue(place)
            del failed[slot]
        except Exception as error:
            failed[slot] = describe(error)

    threads = [threading.Thread(target=one, args=(slot, *own), daemon=True) for slot, own in devices.items()]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(3.0)
    return dict(failed)


def supervise(
    orders: Connection,
    reports: Reports,
    heartbeat: int,
    pid: int,
    patience: float,
    real: dict[int, tuple[str, dict[str, object], Place]],
) -> None:
    """The supervisor's main. `real` has the kind, parameters and place of each real device, by slot."""
    for number in SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    devices = {slot: (find("devices", kind, Device)(**own), place) for slot, (kind, own, place) in real.items()}
    gc.disable()
    raise_priority(SUPERVISOR_PRIORITY)
    reports.send("ready")
    fate = watch(lambda: os.read(heartbeat, 4096) if select.select([heartbeat], [], [], POLL)[0] else None, patience)
    if fate == "hung":
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    if fate:
        if failed := _rescue(devices):  # perhaps the dying loop still held them
            time.sleep(0.02)
            failed = _rescue({slot: devices[slot] for slot in failed})
        what = f"hung for {patience:g} s, so the supervisor killed it" if fate == "hung" else "died"
        left = "".join(f" SWITCH OFF {slot_name(slot)}, which it could not zero: {why}" for slot, why in failed.items())
        reports.send(
            "rescued", f"The loop {what}." + " The supervisor zeroed the devices." * bool(real and not failed) + left
        )
