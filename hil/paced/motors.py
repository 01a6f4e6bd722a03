"""Turning real devices on, and above all off."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator, Mapping

from ..device import Device
from ..errors import DeviceError, describe
from ..experiment.trial import Trial, slot_name
from ..loop.rig import place
from .supervisor import DISARM


@contextlib.contextmanager
def energised(trial: Trial, devices: Mapping[int, Device], heartbeat: int, arm: Callable[[], None]) -> Iterator[None]:
    """The devices, open. Every way out zeroes each of them, on its own, before anything else.

    `arm` is called once they are open or have failed to, and the supervisor is stood down once they are at zero.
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
        lost = {}
        for slot, device in opened.items():
            try:
                device.zero()
            except BaseException as error:
                lost[slot] = error
        for slot, why in lost.items():
            logging.getLogger("hil").warning(f"Switch off {slot_name(slot)}: it took no zero. {describe(why)}")
        with contextlib.suppress(OSError):
            os.write(heartbeat, DISARM)
        for device in opened.values():
            with contextlib.suppress(Exception):
                device.close()
