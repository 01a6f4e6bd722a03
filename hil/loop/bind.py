"""Give a plug-in's methods the native form that the tick calls: compiled if it asks, else by callback.

Each takes three addresses (its state, its slot, its inbox) and returns 1, or 0 if it raised.
"""

import collections
import ctypes
import dis
import functools
import itertools
import re
import struct
import types
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import carray

from ..controller import Controller, Robot, signals_of
from ..device import Device, Port
from ..errors import Mistake
from ..jit import entry, pointer, reach
from ..plugin import Plugin, per_class
from ..vector import Array, assign
from .state import SLOT

_Callback = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)


_NUMERIC = (int, float, np.number, np.ndarray, list, tuple)


@per_class
def _class_attributes(kind: type[Plugin]) -> tuple[set[str], dict[str, Any]]:
    """The names that are annotated, and the numbers that the class itself holds."""
    values = {name: getattr(kind, name) for name in dir(kind) if name[0] != "_" and name != "roles"}
    declared = {name for base in kind.__mro__ for name in getattr(base, "__annotations__", ())}
    return declared, {name: value for name, value in values.items() if isinstance(value, _NUMERIC)}


def _state(plugin: Plugin, first: list[str], everything: bool) -> Any:
    """The plug-in's numbers as one record, the attributes in `first` at its head."""
    values = {name: np.asarray(getattr(plugin, name), float) for name in first}
    if everything:
        declared, inherited = _class_attributes(type(plugin))
        for name, value in (inherited | vars(plugin)).items():
            if name not in values and isinstance(value, _NUMERIC):
                # `self.total = 0` must not cut off the fractions that are added to it later.
                array = np.asarray(float(value) if type(value) is int and name not in declared else value)
                if array.dtype.kind in "bif" and array.size:
                    values[name] = array
    layout = np.dtype([(name, value.dtype, value.shape) for name, value in values.items()] or "f8", align=True)
    state: Any = np.zeros(1, layout)
    for name, value in values.items():
        state[name] = value
    return state


@per_class
def message_type(controller: type[Controller]) -> np.dtype[Any]:
    """What a neighbour looks like to a controller."""
    shared = [(name, "f8", own.shape) for name, own in signals_of(controller).items() if own.shared]
    return np.dtype([("number", "i8"), ("age", "f8"), ("position", "f8", 3), ("velocity", "f8", 3), *shared])


def _step(method: Any, layout: Any, message: Any) -> Any:
    def step(state: int, slot: int, inbox: int) -> int:
        own = carray(pointer(slot), 1, SLOT)[0]
        heard = carray(pointer(inbox), own.heard, message)
        robot = Robot(own.time, own.elapsed, own.position, own.velocity, own.master, own.command, heard)
        force = method(carray(pointer(state), 1, layout)[0], robot)
        if len(force) != 3:
            raise ValueError("step must return a force of three numbers")
        assign(own.control, force)
        return 1

    return step


def _read(method: Any, layout: Any, _: Any) -> Any:
    def read(state: int, slot: int, _: int) -> int:
        own = carray(pointer(slot), 1, SLOT)[0]
        position, velocity, own.age = method(carray(pointer(state), 1, layout)[0], own)
        assign(own.position, position)
        assign(own.velocity, velocity)
        return 1

    return read


def _write(method: Any, layout: Any, _: Any) -> Any:
    def write(state: int, slot: int, _: int) -> int:
        method(carray(pointer(state), 1, layout)[0], carray(pointer(slot), 1, SLOT)[0])
        return 1

    return write


def _refuse_rebinding(method: Any, layout: Any) -> None:
    """`self.array = …` gives the name to another array in Python, but would overwrite the old one in a record."""
    arrays = {name for name in layout.names if layout[name].shape}
    for code in (part for part in reach(method, (), set()) if isinstance(part, types.CodeType)):
        for before, step in itertools.pairwise(s for s in dis.get_instructions(code) if s.opname != "EXTENDED_ARG"):
            if step.opname == "STORE_ATTR" and step.argval in arrays and before.opname != "SWAP":  # as in +=
                raise Mistake(
                    f"cannot be compiled: it replaces the array self.{step.argval} ({code.co_filename}, line "
                    f"{step.positions and step.positions.lineno}). Fill it, as in `self.{step.argval}[:] = …`, "
                    "once you have made a .copy() of any old value that is still needed."
                )


@functools.cache
def _compiled(wrap: Any, kind: Any, name: str, layout: Any, message: Any = None) -> Any:
    _refuse_rebinding(getattr(kind, name), layout)
    try:
        return entry(wrap(getattr(kind, name), layout, message))
    except Exception as error:  # Numba raises all kinds
        lines = [line.strip() for line in re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()]
        vague = ("Failed in", "No implement", "There are", "Of which", "Overload", "With arg", ">>>", "Rejected")
        causes = [line for line in lines if line and not any(word in line for word in vague)]
        place = next((f" ({line.rstrip(':')})" for line in lines if line.startswith("File ")), "")
        cause = re.split(r" of type \w+\(|\. Raised from", (causes or lines or [type(error).__name__])[0])[0][:200]
        if isinstance(error, KeyError):
            cause = f"self.{error.args[0]} is a method, or is no number or array once it has started"
        if re.search(r"[gs]etitem>?\)?.*\n*.*array\(.*\), (Tuple\(.*)?float64", str(error)):
            cause = "an index is a float, as whole numbers in self are unless the class declares them, as in `_n: int`"
        if "bind.py" in place:
            cause, place = "it does not return what it should, such as a force of three numbers", ""
        raise Mistake(
            f"cannot be compiled: {cause}{place}. "
            f"Keep {kind.__name__}.{name} to numbers, arrays and plain functions, or remove `compiled = True`."
        ) from None


def _force(value: Any) -> Array:
    force = np.asarray(value, float)
    if force.shape != (3,):
        raise TypeError(f"step must return a force of three numbers, not {value!r:.60}")
    return force


class Binder:
    """Binds plug-ins to slots, and keeps alive all that the slots point at.

    Attributes:
        errors: What plain-Python plug-ins raised.
        states: Each robot's controller as a record, which begins with its signals.
    """

    def __init__(self, slots: Any, inbox: Array, plain: bool = False) -> None:
        self.slots, self.inbox, self.plain = slots, inbox, plain
        self.errors: list[BaseException] = []
        self.states: dict[int, Any] = {}
        self._kept: list[Any] = []

    def _callback(self, work: Callable[[], None]) -> int:
        def guarded(*_: int) -> int:
            try:
                work()
            except BaseException as error:  # nothing may unwind through compiled code
                self.errors.append(error)
                return 0
            return 1

        self._kept.append(_Callback(guarded))
        return ctypes.cast(self._kept[-1], ctypes.c_void_p).value or 0

    def device(self, index: int, device: Device) -> None:
        """Bind an open device."""
        slot, kind = self.slots[index], cast(Any, type(device))
        # A driver's state must stay where `zero` can see it.
        if device.compiled and device.simulated and not self.plain:
            self._kept.append(state := _state(device, [], True))
            slot["device"] = state.ctypes.data
            slot["read"] = _compiled(_read, kind, "read", state.dtype).address
            slot["write"] = _compiled(_write, kind, "write", state.dtype).address
            return
        # This runs for every real device in every tick, so it avoids NumPy's slow access to fields.
        fields, memory = [slot[name] for name in Port._fields], self.slots.view(np.uint8)
        motion, age = (index * SLOT.itemsize + SLOT.fields[name][1] for name in ("position", "age"))  # type: ignore[index]
        port = Port._make(value if value.ndim else float(value) for value in fields)

        def current() -> Port:
            return port._replace(held=float(slot["held"])) if device.simulated else port

        def read() -> None:
            position, velocity, seconds = device.read(current())
            struct.pack_into("6d", memory, motion, *position, *velocity)
            struct.pack_into("d", memory, age, seconds)

        slot["read"] = self._callback(read)
        slot["write"] = self._callback(lambda: device.write(current()))

    def controller(self, index: int, controller: Controller) -> None:
        """Bind a started controller."""
        slot, kind = self.slots[index], cast(Any, type(controller))
        signals, message = list(signals_of(kind)), message_type(kind)
        compiled = controller.compiled and not self.plain
        state = self.states[index] = _state(controller, signals, compiled)
        slot["controller"] = state.ctypes.data
        if compiled:
            slot["step"] = _compiled(_step, kind, "step", state.dtype, message).address
            return
        neighbour = collections.namedtuple("Neighbour", message.names or ())  # type: ignore[misc]
        letters = self.inbox.view(message)[slot["inbox"] :, 0]
        seen = self.slots[["time", "elapsed", "position", "velocity", "master", "command", "heard"]]

        def step() -> None:
            # Copies, so that what a controller keeps or changes is its own.
            *own, heard = seen[index].copy().item()
            neighbours = [neighbour(*letter) for letter in letters[:heard].copy().tolist()]
            slot["control"] = _force(controller.step(Robot._make([*own, neighbours])))
            for name in signals:
                try:
                    state[name] = getattr(controller, name)
                except ValueError:
                    raise ValueError(f"{name} does not fit its signal(); declare it with the right size") from None

        slot["step"] = self._callback(step)
