"""Watch the loop's heartbeat from another process, and zero the devices if the loop hangs or dies."""

import contextlib
import gc
import os
import select
import signal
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

BEAT, DISARM, ZEROED = b".", b"0", b"\0"
PATIENCE = 0.06  # [s], which leaves 40 of the promised 100 ms for the rescue
POLL, RESCUE_TIMEOUT = 0.005, 3.0  # [s]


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
    """Zero each device from a process of its own, as a vendor's library may hang or crash. Returns what went wrong."""
    helpers, failed, deadline = {}, {}, time.monotonic() + RESCUE_TIMEOUT
    for slot, (device, place) in devices.items():
        listening, telling = os.pipe()
        if not (pid := os.fork()):
            try:
                device.rescue(place)
                os.write(telling, ZEROED)
            except Exception as error:
                os.write(telling, describe(error).encode(errors="replace"))
            finally:
                os._exit(0)
        os.close(telling)
        helpers[slot] = pid, listening
    for slot, (pid, listening) in helpers.items():
        answered = select.select([listening], [], [], max(0.0, deadline - time.monotonic()))[0]
        if (said := os.read(listening, 4096) if answered else b"") != ZEROED:
            failed[slot] = said.decode(errors="replace") or "it did not answer"
        os.kill(pid, signal.SIGKILL)
        os.close(listening)
    return failed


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
