"""Turning real devices on, and above all off."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping

from ..device import Device
from ..errors import DeviceError, describe
from ..experiment.trial import Trial, slot_name
from ..loop.rig import place
from .supervisor import BEAT, DISARM

RETRY = 1.0  # [s] for which a device that takes no zero is asked again


def _zero(devices: Mapping[int, Device]) -> dict[int, BaseException]:
    failed = {}
    for slot, device in devices.items():
        try:
            device.zero()
        except BaseException as error:
            failed[slot] = error
    return failed


@contextlib.contextmanager
def energised(
    trial: Trial, devices: Mapping[int, Device], heartbeat: int, arm: Callable[[], None], unsafe: list[str]
) -> Iterator[None]:
    """The devices, open. Every way out zeroes each of them, on its own, before anything else.

    `arm` is called once they are open or have failed to. If all take their zero, the supervisor is stood down.
    If not, `unsafe` gets a sentence on each, and the process should end at once so that the supervisor tries.
    """
    opened: dict[int, Device] = {}
    try:
        for slot, device in devices.items():
            opened[slot] = device
            try:
                device.open(place(trial, slot, trial.starts()[slot]))
            except Exception as error:
                raise DeviceError(f"The device of {slot_name(slot)} cannot be opened. {describe(error)}") from None
        arm()
        yield
    finally:
        arm()
        failed, deadline = _zero(opened), time.monotonic() + RETRY
        while failed and time.monotonic() < deadline:
            with contextlib.suppress(OSError):
                os.write(heartbeat, BEAT)
            time.sleep(0.002)
            failed = _zero({slot: opened[slot] for slot in failed})
        unsafe += [f"SWITCH OFF {slot_name(slot)}, which took no zero: {describe(why)}" for slot, why in failed.items()]
        if not failed:
            with contextlib.suppress(OSError):
                os.write(heartbeat, DISARM)
            for device in opened.values():
                with contextlib.suppress(Exception):
                    device.close()
