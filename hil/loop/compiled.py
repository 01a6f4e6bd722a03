"""A plug-in's methods as native functions of three addresses: its state, its slot and its inbox.

Each hands the method copies, so that nothing it does to its inputs reaches the guards, the log or another robot.
"""

import functools
import re
import types
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ..controller import Robot
from ..coupling import End
from ..device import Port
from ..native.faithful import Replaces, Truncates
from ..native.fingerprint import fingerprint, reach
from ..native.jit import entry
from ..native.memory import array_at, copied, generator_at, stack
from ..native.provenance import plugin_code
from ..operator import Sight
from ..plugin import Plugin
from ..support.errors import Mistake
from ..vector import assign
from .state import HALF, PERSON, SENSED, SLOT, Half, Person, Slot

Native: TypeAlias = Callable[[int, int, int], int]
Method: TypeAlias = Callable[..., Any]
Layout: TypeAlias = np.dtype[np.void]


class NeedsPython(Exception):
    """The class is sound, but would not do the same if it were compiled. The message says why."""


def _port(slot: Slot, room: int) -> Port:
    return Port(
        slot.dt,
        slot.held,
        slot.hand_stiffness,
        slot.hand_damping,
        copied(room, 0, slot.force),
        copied(room, 1, slot.push),
        copied(room, 2, slot.hand_position),
        copied(room, 3, slot.hand_velocity),
        generator_at(slot.device_random),
    )


def _step(method: Method, layout: Layout, message: Layout | None) -> Native:
    def step(state: int, address: int, inbox: int) -> int:
        slot: Slot = array_at(address, 1, SLOT)[0]
        room = stack()
        robot = Robot(
            slot.time,
            slot.elapsed,
            copied(room, 0, slot.position),
            copied(room, 1, slot.velocity),
            copied(room, 2, slot.master),
            copied(room, 3, slot.command),
            array_at(inbox, slot.heard, message),  # this robot's alone, and written afresh each tick
            generator_at(slot.controller_random),
            array_at(slot.obstacles, slot.sensed, SENSED),  # likewise
        )
        force = method(array_at(state, 1, layout)[0], robot)
        if len(force) != 3:
            raise ValueError("step must return a force of three numbers")
        assign(slot.control, force)
        return 1

    return step


def _read(method: Method, layout: Layout, _: Layout | None) -> Native:
    def read(state: int, address: int, _: int) -> int:
        slot: Slot = array_at(address, 1, SLOT)[0]
        position, velocity, slot.age = method(array_at(state, 1, layout)[0], _port(slot, stack()))
        if len(position) != 3 or len(velocity) != 3:
            raise ValueError("read must return a position and a velocity of three numbers each, and an age")
        assign(slot.position, position)
        assign(slot.velocity, velocity)
        return 1

    return read


def _write(method: Method, layout: Layout, _: Layout | None) -> Native:
    def write(state: int, address: int, _: int) -> int:
        method(array_at(state, 1, layout)[0], _port(array_at(address, 1, SLOT)[0], stack()))
        return 1

    return write


def _half(method: Method, layout: Layout, message: Layout | None) -> Native:
    def half(state: int, address: int, letter: int) -> int:
        own: Half = array_at(address, 1, HALF)[0]
        room = stack()
        end = End(
            own.time,
            own.elapsed,
            own.gain,
            own.max_force,
            copied(room, 0, own.position),
            copied(room, 1, own.velocity),
            copied(room, 2, own.moved),
            copied(room, 3, own.applied),
            array_at(letter, 1, message)[0],  # this half's alone, and written afresh each tick
            own.silence,
            generator_at(own.coupling_random),
        )
        force = method(array_at(state, 1, layout)[0], end)
        if len(force) != 3:
            raise ValueError("a coupling must return a force of three numbers")
        assign(own.force, force)
        return 1

    return half


def _aim(method: Method, layout: Layout, _: Layout | None) -> Native:
    def aim(state: int, address: int, _: int) -> int:
        person: Person = array_at(address, 1, PERSON)[0]
        room = stack()
        sight = Sight(
            person.time,
            person.dt,
            copied(room, 0, person.target),
            copied(room, 1, person.centre),
            copied(room, 2, person.master),
            copied(room, 3, person.felt),
            array_at(person.robots, (person.robot_count, 3), np.float64),  # written afresh each tick
            generator_at(person.operator_random),
        )
        position = method(array_at(state, 1, layout)[0], sight)
        if len(position) != 3:
            raise ValueError("aim must return a position of three numbers")
        assign(person.hand, position)
        return 1

    return aim


_WRAPPERS = {"step": _step, "read": _read, "write": _write, "master": _half, "robot": _half, "aim": _aim}
RETURNS = {
    **dict.fromkeys(("step", "master", "robot"), "a force of three numbers"),
    "read": "a position and a velocity of three numbers each, and an age",
    "aim": "a position of three numbers",
}
_VAGUE = ("Failed in", "No implement", "There are", "Of which", "Overload", "With arg", ">>>", "Rejected")


def _cause(error: Exception, name: str) -> str:
    """Numba's complaint in the user's terms, with its place."""
    said = re.sub(r"\x1b\[\d*m", "", str(error))
    lines = [line.strip() for line in said.splitlines()]
    place = next((f" ({line.rstrip(':')})" for line in lines if line.startswith("File ")), "")
    if isinstance(error, KeyError):
        return f"self.{error.args[0]} is a method, or once it has started is no number or array with rows of one length"
    if isinstance(error, AssertionError) and not said:
        return "one name may hold either an array of self or another array. Copy them, as with vector.scale(1.0, a)"
    if "yield in a closure" in said:
        return f"it has a generator expression. Put that in square brackets, or write a loop{place}"
    if re.search(r"[gs]etitem>?\)?.*\n*.*array\(.*\), (Tuple\(.*)?float64", said):
        return (
            f"an index is a float, as whole numbers in self are unless the class declares them, as in `_n: int`{place}"
        )
    if __file__ in place or "loop/compiled.py" in place:
        return f"it does not return {RETURNS.get(name)}"
    causes = [line for line in lines if line and not any(word in line for word in _VAGUE)]
    return re.split(r" of type \w+\(|\. Raised from", (causes or lines or [type(error).__name__])[0])[0][:200] + place


@functools.cache
def _compile(kind: type[Plugin], name: str, layout: Layout, message: Layout | None, _: str) -> Any:
    """The native function, or why the class needs Python."""
    method = getattr(kind, name)
    if any(isinstance(part, types.CodeType) and "breakpoint" in part.co_names for part in reach(method)):
        return "it calls breakpoint()."
    try:
        return entry(_WRAPPERS[name](method, layout, message), plugin_code(kind))
    except Truncates as error:
        return str(error)
    except Replaces as error:
        raise Mistake(f"cannot be compiled: {error}") from None
    except Exception as error:  # Numba raises all kinds
        raise Mistake(
            f"cannot be compiled: {_cause(error, name)}. "
            f"Keep {kind.__name__}.{name} to numbers, arrays and plain functions, or remove `compiled = True`."
        ) from None


def address(kind: type[Plugin], name: str, layout: Layout, message: Layout | None = None) -> int:
    """Of the method `name`, compiled for a state of this `layout` and for neighbours of the type `message`.

    Raises:
        Mistake: If it cannot be compiled.
        NeedsPython: If it must not be.
    """
    # A user's globals may have changed since the last run in this process. Ours do not, and the look takes time.
    version = "" if kind.__module__.startswith("hil.") else fingerprint(getattr(kind, name))[0]
    native = _compile(kind, name, layout, message, version)  # type: ignore[arg-type]
    if isinstance(native, str):
        raise NeedsPython(native)
    return int(native.address)
