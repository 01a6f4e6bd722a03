"""The OpenHaptics HD library, and the one servo callback that serves every arm of this process.

pyOpenHaptics finds the library and opens and closes devices and frames. It has nothing sound for errors, calibration
or shutting down, and its HapticDevice drives only the arm that was opened last. Those calls go through ctypes.
"""

import ctypes
import functools
import os
import time
from collections.abc import Callable
from ctypes import c_char_p, c_uint, c_ulong, c_ushort, c_void_p
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hil.errors import DeviceError, describe
from hil.vector import ZERO, Vector

POSITION, FORCE, JOINT_ANGLES, CALIBRATION_STYLE, NOMINAL_MAX_FORCE = 0x2050, 0x2700, 0x2100, 0x2555, 0x2603
FORCE_OUTPUT, MAX_FORCE_CLAMPING, CALIBRATION_OK, NEEDS_UPDATE = 0x4000, 0x4001, 0x5000, 0x5001
STRINGS = {"library": 0x2500, "model": 0x2501, "driver": 0x2502, "vendor": 0x2503, "serial": 0x2504}
INVALID_HANDLE = 0xFFFFFFFF
WATCHDOG = 0.05  # [s]: an older command is not sent on
MENDS = {
    0x0200: "The motors are warm. Let them cool, and use less force.",
    0x0201: "The force was too high. Lower safety.max_force.",
    0x0202: "The force changed too fast. Lower safety.max_slew.",
    0x0203: "The arm moved too fast. Slow the motion down.",
    0x0301: "It is open already. Close the other program that uses it.",
    0x0302: "It does not answer. Check its cable and power.",
    0x0600: "The OpenHaptics licence is not valid. Install the driver package that matches the SDK.",
}

Callback = ctypes.CFUNCTYPE(c_uint, c_void_p)


class _Error(ctypes.Structure):
    _fields_ = (("code", c_uint), ("internal", ctypes.c_int), ("handle", c_uint))


@dataclass
class Mailbox:
    """Between one arm's servo frames and the loop. Each field is replaced whole, so neither needs a lock.

    Attributes:
        sample: Position in the arm's frame [m], and when it was read [s].
        command: Force in the arm's frame [N], and when it was asked for [s].
        sent: The command of the last frame that ended.
    """

    name: str
    handle: int
    sample: tuple[Vector, float] = (ZERO, 0.0)
    command: tuple[Vector, float] = (ZERO, 0.0)
    sent: object = None
    failure: str = ""
    facts: dict[str, Any] = field(default_factory=dict)


def _why_not_found() -> str:
    nodes = [*Path("/dev").glob("ttyACM*"), *Path("/dev").glob("hidraw*")]
    closed = [str(node) for node in nodes if not os.access(node, os.R_OK | os.W_OK)]
    rights = f"Permission is missing on {', '.join(closed[:4])}: if one is the arm, join its group (dialout)."
    return (
        "The library is there, but the device is missing. Check its power, and that the vendor's setup program "
        f"paired it under this name. GTDD_HOME is {os.environ.get('GTDD_HOME', 'not set')}. "
        + (rights if closed else "No device node lacks permission.")
    )


class Servo:
    """The library's scheduler, and the arms that it serves."""

    def __init__(self) -> None:
        try:
            from pyOpenHaptics import hd
        except OSError as error:
            raise DeviceError(
                f"The OpenHaptics library is missing ({error}). Install the SDK and the device driver from "
                "3D Systems, and put libHD.so on the library path."
            ) from None
        self.hd = hd
        # An object of our own, since pyOpenHaptics rewrites the prototypes on its one at every call.
        self.lib = lib = ctypes.CDLL(hd._lib_hd._name)
        lib.hdGetError.restype = _Error
        lib.hdGetString.restype = lib.hdGetErrorString.restype = c_char_p
        lib.hdScheduleAsynchronous.restype, lib.hdUnschedule.argtypes = c_ulong, [c_ulong]
        lib.hdScheduleAsynchronous.argtypes = lib.hdScheduleSynchronous.argtypes = [Callback, c_void_p, c_ushort]
        # For calls that only copy three numbers: handing the interpreter to the loop and back costs more.
        self._quick = ctypes.PyDLL(hd._lib_hd._name)
        self.arms: tuple[Mailbox, ...] = ()
        self.scheduled: int | None = None
        self._callback = Callback(self._frames)  # the library keeps only its address
        self._vector: Any = (ctypes.c_double * 3)()

    def errors(self) -> list[tuple[int, int, str]]:
        """Empty the error stack. Each entry gives its code, its device, and a sentence."""
        found: list[tuple[int, int, str]] = []
        while (error := self.lib.hdGetError()).code and len(found) < 100:
            text = (self.lib.hdGetErrorString(error.code) or b"").decode(errors="replace")
            said = f"HD error {error.code:#06x} ({text}). {MENDS.get(error.code, '')}"
            found.append((error.code, error.handle, said.strip()))
        return found

    def _frames(self, _: int) -> int:
        """One frame for each arm. After any failure, every arm gets zero force."""
        hd, quick, arms = self.hd, self._quick, self.arms
        healthy = not any(arm.failure for arm in arms)
        for arm in arms:
            # Each arm has its own stamp: one taken before another arm's frame would overstate this arm's speed.
            command, now = arm.command, time.monotonic()
            hd.begin_frame(arm.handle)  # which makes it current, and resets its force to zero
            try:
                quick.hdGetDoublev(POSITION, self._vector)
                x, y, z = self._vector[:]
                arm.sample = (x / 1000, y / 1000, z / 1000), now
                self._vector[:] = command[0] if healthy and now - command[1] < WATCHDOG else ZERO
                quick.hdSetDoublev(FORCE, self._vector)
            except Exception as error:  # it must not end the callback, or skip the frame's end
                arm.failure = describe(error)
            finally:
                hd.end_frame(arm.handle)
            arm.sent = command
        for _, handle, said in self.errors():
            for arm in [arm for arm in arms if arm.handle == handle] or arms:
                arm.failure = arm.failure or said
        return 1

    def call(self, arm: Mailbox, work: Callable[[], Any]) -> Any:
        """`work()` with the arm current, on the scheduler's thread, where device calls belong."""
        outcome = []

        def once(_: int) -> int:
            self.lib.hdMakeCurrentDevice(c_uint(arm.handle))
            outcome.append(work())
            return 0

        self.lib.hdScheduleSynchronous(Callback(once), None, 32767)
        if not outcome:
            raise DeviceError(f"The Touch {arm.name!r} does not answer. Check its cable and power.")
        return outcome[0]

    def _pause(self) -> None:
        if self.scheduled is not None:
            self.lib.hdStopScheduler()
            self.lib.hdUnschedule(self.scheduled)
            self.scheduled = None

    def _resume(self) -> None:
        if self.arms:
            self.scheduled = self.lib.hdScheduleAsynchronous(self._callback, None, 65535)
            self.lib.hdStartScheduler()

    def attach(self, name: str) -> Mailbox:
        """Open an arm by name, and serve it. Devices can be opened only while the scheduler is stopped."""
        self._pause()
        try:
            self.errors()
            handle, errors = self.hd.init_device(name), self.errors()
            if errors or handle in (None, INVALID_HANDLE):
                code, _, said = errors[0] if errors else (0, 0, "No error was given.")
                raise DeviceError(f"The Touch {name!r}: {said} {'' if code in MENDS else _why_not_found()}".strip())
            arm = Mailbox(name, handle)
            self._describe(arm)
            self.arms += (arm,)
            return arm
        finally:
            self._resume()

    def _describe(self, arm: Mailbox) -> None:
        arm.facts = {key: (self.lib.hdGetString(code) or b"").decode(errors="replace") for key, code in STRINGS.items()}
        self.lib.hdGetDoublev(NOMINAL_MAX_FORCE, ctypes.byref(force := ctypes.c_double()))
        self.lib.hdGetIntegerv(CALIBRATION_STYLE, ctypes.byref(styles := ctypes.c_int()))
        # Automatic calibration is preferred, then the inkwell, then an encoder reset.
        style = next((bit for bit in (2, 4, 1) if styles.value & bit), 1)
        arm.facts |= {"nominal_max_force": force.value, "calibration_style": style}

    def detach(self, arm: Mailbox) -> None:
        """Close an arm. The others go on."""
        self._pause()
        self.arms = tuple(other for other in self.arms if other is not arm)
        self.lib.hdMakeCurrentDevice(c_uint(arm.handle))
        self.lib.hdDisable(FORCE_OUTPUT)
        self.hd.close_device(arm.handle)
        self.errors()
        self._resume()


@functools.cache
def servo() -> Servo:
    """The servo of this process."""
    return Servo()
