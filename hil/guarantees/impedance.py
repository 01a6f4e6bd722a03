"""The stiffness and damping that a trial asks of its devices, measured on its laws' own code."""

import copy
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from ..controller import Controller, Robot, neighbour_type
from ..coupling import End, EndSetup
from ..experiment.trial import Trial, slot_name
from ..plugin import Plugin, signals_of
from ..support.errors import InputError, describe
from ..vector import Array

NUDGE = 1e-6  # of r, in position and per second in velocity

Law = TypeVar("Law", bound=Plugin)


class Impedance(NamedTuple):
    """The largest gains from a device's own position [N/m] and velocity [N s/m] to its force."""

    stiffness: float
    damping: float


def _copy(law: Law) -> Law:
    """One that a step may change. A tuning makes millions, and most of a law is plain numbers."""
    own = copy.copy(law)
    vars(own).update(copy.deepcopy({name: value for name, value in vars(law).items() if type(value) is not float}))
    return own


def _probe(controller: Controller, numbers: list[int], at: Array, distance: float, trial: Trial) -> Impedance:
    shared = {name: getattr(controller, name) for name, own in signals_of(type(controller)).items() if own.shared}
    neighbour = neighbour_type(type(controller))
    step = NUDGE * trial.settings.swarm.radius
    random = np.random.default_rng(0)
    unused = random.bit_generator.state

    def force(nudge: Array) -> Array:
        fields = copy.deepcopy(shared) | {"offset": np.zeros(3)}
        neighbours = [neighbour(number, 0.0, at - [distance, 0, 0], np.zeros(3), **fields) for number in numbers]
        motion = at + nudge[:3], nudge[3:]
        random.bit_generator.state = unused  # so that a law's noise is the same on both sides of a difference
        robot = Robot(0.0, 1 / trial.settings.rate, *motion, at.copy(), np.zeros(3), neighbours, random)
        return np.array(_copy(controller).step(robot), float)

    return _slopes(force, step)


def _slopes(force: Callable[[Array], Array], step: float) -> Impedance:
    """Of a force that takes a change of position and velocity, shape (6,), by central differences."""
    slopes = np.array([force(nudge) - force(-nudge) for nudge in step * np.eye(6)]) / (2 * step)
    return Impedance(*(float(np.linalg.norm(part, 2)) for part in (slopes[:3], slopes[3:])))


def _probe_half(trial: Trial, setup: EndSetup) -> Impedance:
    """In the swarm frame, and at least K₀, which a law that has yet to hear of a motion does not show."""
    half, master = trial.coupling(setup), trial.settings.master
    shared = {name: getattr(half, name) for name, own in signals_of(type(half)).items() if own.shared}
    message = neighbour_type(type(half))
    unused = setup.random.bit_generator.state

    def force(nudge: Array) -> Array:
        other = message(0, 0.0, setup.anchor.copy(), np.zeros(3), offset=np.zeros(3), **copy.deepcopy(shared))
        motion = setup.anchor + nudge[:3], nudge[3:], np.zeros(3), np.zeros(3)
        setup.random.bit_generator.state = unused
        end = End(0.0, setup.dt, master.gain, master.max_force, *motion, other, 0.0, setup.random)
        own = _copy(half)
        return np.array((own.master if setup.is_master else own.robot)(end), float)

    try:
        stiffness, damping = _slopes(force, NUDGE * trial.settings.swarm.radius)
    except Exception as error:
        raise _unmeasurable(trial, "coupling", error) from None
    return Impedance(max(stiffness, master.gain), damping)


def _unmeasurable(trial: Trial, what: str, error: Exception) -> InputError:
    return InputError(
        f"The stiffness and damping of {trial.name} cannot be measured: {describe(error)}. "
        f"That needs a {what} which can be copied, and stepped once at rest."
    )


def impedances(trial: Trial, longest: float) -> list[Impedance]:
    """Of each slot, at rest, with all its links stretched alike by up to `longest` [m]. The coupling is included."""
    settings, starts = trial.settings, trial.starts()
    around: dict[int, list[int]] = {number: [] for number in range(1, len(starts))}
    for i, j in trial.edges:
        around[i].append(j)
        around[j].append(i)
    at_master, at_robot = (_probe_half(trial, setup) for setup in trial.end_setups())
    found = [Impedance(*(settings.master.scale * value for value in at_master))]
    for number, controller in trial.controllers(trial.setups()).items():
        distances = np.linspace(0, min(longest, 0.999 * settings.swarm.radius), 3)
        try:
            probed = [_probe(controller, around[number], starts[number], d, trial) for d in distances]
        except Exception as error:
            raise _unmeasurable(trial, "controller", error) from None
        asked = np.max(probed, axis=0)
        if number == settings.swarm.informed and not controller.steered:
            asked += at_robot
        found.append(Impedance(*asked.tolist()))
    return found


def excesses(trial: Trial, asked: list[Impedance], slots: list[int]) -> list[str]:
    """A sentence for each limit of the devices in `slots` that the trial goes past."""
    devices, found = trial.devices(), []
    for name, unit in (("stiffness", "N/m"), ("damping", "N s/m")):
        pairs = {slot: (getattr(asked[slot], name), getattr(devices[slot].limits(), name)) for slot in slots}
        if over := [slot for slot, (value, limit) in pairs.items() if not value <= limit * (1 + 1e-6)]:
            worst = max(over, key=lambda slot: pairs[slot][0] / pairs[slot][1])
            others = f" (and of {len(over) - 1} more)" * (len(over) > 1)
            found.append(
                f"The {name} of {slot_name(worst)}, {pairs[worst][0]:.3g} {unit}, is above its device's limit of "
                f"{pairs[worst][1]:g}{others}. It may buzz; lower the gains."
            )
    return found
