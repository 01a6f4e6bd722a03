"""One trial that can be stepped. Simulated runs, paced runs, nodes and studies all go through it."""

import bdb
import contextlib
import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..analysis.log import Log
from ..analysis.metrics import compile_scan, scan
from ..controller import Controller, Robot
from ..device import Device, Place
from ..experiment.load import Experiment, Source, tell
from ..experiment.trial import Trial, slot_name, slot_path, under
from ..logs.rows import COUPLING_GROUPS, NO_EVENTS, Block, Rows, datasets
from ..native.jit import compile_ahead, native
from ..native.provenance import plugin_code
from ..plugin import Plugin, signals_of
from ..support.errors import Fault, InputError, Mistake, describe, user_frames
from ..support.records import Records
from ..support.streams import stream
from ..vector import Array
from .bind import Binder, catching
from .ending import Ending
from .inputs import Inputs
from .memory import Memory
from .peer import Peer
from .recorder import Identity, Recorder
from .state import METHODS, REASONS
from .tick import ticks


def place(trial: Trial, slot: int, start: Array) -> Place:
    """What the device in a slot is told as it opens."""
    return Place(start.copy(), 1 / trial.settings.rate, stream(trial.settings.seed, "device", slot))


class Simulation:
    """One trial on mocks, a tick at a time. It opens their devices and closes them, so use it in a `with`.

    Its public members are `reset`, `step`, `done`, `log` and `close`. The others serve the harness's own loops.

    Args:
        experiment: A file, or a dict of the same keys. A real device is replaced by its mock, with a note.
        trial: Its name, which may be left out if there is only one.
        controller: A name, a class or an instance, in place of the trial's own.
        overrides: Values by dotted key, as in {"master.gain": 20}.

    Raises:
        InputError: If the experiment is wrong.
    """

    def __init__(
        self,
        experiment: Source,
        trial: str | None = None,
        controller: str | type[Controller] | Controller | None = None,
        overrides: Mapping[str, object] | None = None,
    ) -> None:
        source = Experiment(experiment, overrides, controller)
        chosen = source.trial(source.only(trial))
        if real := ", ".join(map(slot_name, chosen.real_slots())):
            logging.getLogger("hil").warning(f"A simulation moves no motors, so mocks stand in for {real}.")
        tell([chosen := chosen.mocked()])
        try:
            self._open(chosen, {}, paced=False)
        except Mistake as mistake:
            raise source.locate(chosen.name, mistake) from None

    @classmethod
    def of(cls, trial: Trial, lent: Mapping[int, Device] = {}, paced: bool = False) -> Self:
        """For a checked trial. The devices that are `lent`, by slot, are opened and closed by their owner."""
        simulation = cls.__new__(cls)
        simulation._open(trial, lent, paced)
        return simulation

    def _open(self, trial: Trial, lent: Mapping[int, Device], paced: bool) -> None:
        self.trial = trial
        self.devices = [lent.get(slot, device) for slot, device in enumerate(trial.devices())]
        self._end = trial.settings.ticks
        self._mocks: list[Device] = []
        self._controllers: list[Controller] = []
        self._recorder: Recorder | None = None
        self._log: Log | None = None
        self._ending: Ending | None = None
        self._taken = 0
        compile_ahead(ticks, {scan: compile_scan})  # while the plug-ins are compiled here
        try:
            self._memory = Memory(trial, self.devices, paced)
            self._world = self._memory.world
            self._inputs = Inputs(trial, self._memory)
            self._binder = Binder(self._memory, trial.settings.plain)
            self._bind_devices(lent)
            self._bind_controllers()
            self._bind_coupling()
            self._bind_operator()
        except BaseException:
            self.close()
            raise
        self._address = self._memory.publish()
        self._ticks = native(ticks)
        self._given = self._memory.slots["given"][1:]

    def _bind_devices(self, lent: Mapping[int, Device]) -> None:
        for slot, (device, start) in enumerate(zip(self.devices, self.trial.starts(), strict=True)):
            where = place(self.trial, slot, start)
            with under(*slot_path(slot), "device"):
                if device.simulated and slot not in lent:
                    self._mocks.append(device)
                    try:
                        device.open(where)
                    except Exception as error:
                        raise Mistake(f"cannot be opened: {describe(error)}{user_frames(error)}") from None
                state = self._binder.device(slot, device, where.random)
            group, column = ("device", slot - 1) if slot else ("master_device", 0)
            self._memory.tap(group, column, state, list(signals_of(type(device.unwrapped))))

    def _bind_controllers(self) -> None:
        setups = self.trial.setups()
        controllers = self.trial.controllers(setups)
        self._controllers += controllers.values()
        for slot, controller in controllers.items():
            with under("controller"):
                state = self._binder.controller(slot, controller, setups[slot].random)
            self._tap("controller", slot - 1, state, controller)
            self._law = type(controller)
        if self._law.steered:
            self._memory.steer(self._binder.states[self._world.informed], self._law.steered)

    def _bind_coupling(self) -> None:
        for end, (group, setup) in enumerate(zip(COUPLING_GROUPS, self.trial.end_setups(), strict=True)):
            half = self.trial.coupling(setup)
            with under("master", "coupling"):
                self._tap(group, 0, self._binder.coupling(end, half, setup.random), half)
            if self.trial.settings.master.network:
                self._memory.tap(group, 0, self._memory.halves[end:], ["age"])

    def _bind_operator(self) -> None:
        if not self.trial.operator_class() or self._memory.slots["remote"][0]:
            return
        setup = self.trial.operator_setup(self._practise)
        operator = self.trial.operator(setup)
        with under("operator"):
            self._tap("operator", 0, self._binder.operator(operator, setup.random), operator)
        self._memory.tap("operator", 0, self._memory.person, ["target"])

    def _tap(self, group: str, column: int, state: Records, plugin: Plugin) -> None:
        for name, signal in signals_of(type(plugin)).items():
            self._memory.tap(group, column, state, [name], as_sent=signal.shared)

    def _practise(self, hand: Array) -> Array:
        """As `OperatorSetup.practise`. If that run fails the swarm stays where it was, and the trial will say why."""
        swarm = self.trial.settings.swarm
        centres = [swarm.starts.mean(axis=0, keepdims=True)]
        with Simulation.of(self.trial.practice(hand)) as simulation:
            simulation.run(lambda block: centres.append(block["robots/position"].mean(axis=1)))
        seen = np.concatenate(centres) - swarm.offsets.mean(axis=0)
        return np.pad(seen, ((0, len(hand) + 1 - len(seen)), (0, 0)), "edge")[1:]

    def reset(self, seed: int | None = None) -> list[Robot]:
        """Begin the trial afresh, with `seed` in place of the last one.

        Returns:
            What each controller would see in the first tick, robot 1 first.
        """
        trial = self.trial if seed is None else self.trial.with_seed(seed)
        if self._recorder or self._ending or trial.settings.seed != self.trial.settings.seed:
            self.close()
            self._open(trial, {}, paced=False)
        self._recorder = Recorder(self.trial, self.identities())
        return self._sense()

    def step(self, forces: ArrayLike | None = None) -> list[Robot]:
        """Run one tick.

        Args:
            forces: u_i in place of the controllers', shape (N, 3), [N]. The command f is added and the limits are
                applied as ever. None runs the controllers.

        Returns:
            What each controller would see in the next tick.

        Raises:
            Fault: If a plug-in fails or a guard stops the trial. `log` then holds the ticks before.
        """
        if self._recorder is None or self._ending:
            raise InputError(f"The trial has {'ended' if self._ending else 'not begun'}. Call reset() to begin it.")
        self._world.overridden = forces is not None
        if forces is not None:
            self._given[:] = self._checked(forces)
        if not self.advance(1):
            raise self._fault()
        if self.is_ring_full:
            self._recorder.append(datasets(*self.take_rows()))
        if self._world.tick == self._end:
            self._ending = Ending("complete")
        return self._sense()

    def _checked(self, forces: ArrayLike) -> Array:
        try:
            values = np.asarray(forces, float)
            if values.shape == self._given.shape:
                return values
            wrong = f"the shape {values.shape}"
        except (TypeError, ValueError):
            wrong = f"{forces!r:.60}"
        raise InputError(f"forces must have the shape {self._given.shape}, a row for each robot, not {wrong}.")

    def _sense(self) -> list[Robot]:
        if self._world.tick >= self._inputs.ready:
            self._inputs.prepare()
        if not self._call(self._world.tick, then_sense=True) and not self._ending:
            raise self._fault()
        return self._binder.robots()

    def _fault(self) -> BaseException:
        self._ending = self.ending()
        return self.exception(self.log)

    @property
    def done(self) -> bool:
        """Whether the trial has ended: at its `duration`, in a fault or by `close`."""
        return self._ending is not None

    @property
    def log(self) -> Log:
        """The ticks since `reset`, in memory. Until the trial is complete, its metrics are under `partial`."""
        if self._recorder is None:
            raise InputError("The trial has not begun, so it has no log. Call reset() to begin it.")
        ending = self._ending or Ending("interrupted", "It has not been stepped to its end.")
        if self.waiting_rows or self._log is None or self._log.status != ending.status:
            self._recorder.append(datasets(*self.take_rows()))
            self._log = self._recorder.close(ending)
        return self._log

    def close(self) -> None:
        """Close the devices. The log stays."""
        self._ending = self._ending or Ending("interrupted", "It was closed before its end.")
        with contextlib.ExitStack() as closing:  # each one, whatever another raises
            while self._mocks:
                closing.callback(self._mocks.pop().close)
            while self._controllers:
                closing.callback(self._controllers.pop().shut_down)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    # What follows is for the harness's own loops.

    @property
    def tick(self) -> int:
        """The next tick, which is also the number of rows so far."""
        return self._world.tick

    def _call(self, until: int, then_sense: bool = False) -> bool:
        catching(self._binder.errors)
        return bool(self._ticks(self._address, until, then_sense))

    def prepare(self) -> None:
        """Make some inputs of the coming ticks. A paced loop calls this each tick, which spreads the work out."""
        self._inputs.prepare()

    def advance(self, most: int) -> bool:
        """Run up to `most` ticks, never past the end of the trial or of the ring of rows. False after a fault."""
        now = self._world.tick
        if now >= self._inputs.ready:
            self._inputs.prepare()
        block = self._memory.block
        return self._call(min(now + most, self._inputs.ready, now - now % block + block, self._end))

    def coast(self) -> bool:
        """Pass a tick that a paced loop missed: every force is held. False after a fault."""
        self._world.coasting = True
        healthy = self.advance(1)
        self._world.coasting = False
        if healthy:
            self.time_tick(0.0, 0.0, 1)
        return healthy

    def time_tick(self, lateness: float, compute: float, missed: int) -> None:
        """Give the last row of a paced run its timing, [s]."""
        self._memory.rows["timing"][(self._world.tick - 1) % self._memory.block] = lateness, compute, missed

    @property
    def waiting_rows(self) -> int:
        """How many have not been taken."""
        return self._world.tick - self._taken

    @property
    def is_ring_full(self) -> bool:
        """Whether the rows must be taken before the next tick."""
        return self._world.tick % self._memory.block == 0 or self._world.paused

    def take_rows(self) -> tuple[Rows, NDArray[np.int32]]:
        """Those since the last call, as a view that later ticks overwrite; and the events of their links."""
        rows = self._memory.rows[self._taken % self._memory.block :][: self.waiting_rows]
        self._taken = self._world.tick
        self._world.paused = False
        return rows, self._memory.ranged.take_events(self._taken) if self._memory.ranged else NO_EVENTS

    def run(self, sink: Callable[[Block], None], stop: Callable[[], str] = lambda: "") -> Ending:
        """Tick to the end, handing each block of rows to `sink`. `stop` gives a reason to end early, or ""."""
        stride = first = min(256, self._memory.block)
        while self.tick < self._end:
            if reason := stop():
                return Ending("interrupted", reason)
            began = time.monotonic()
            healthy = self.advance(stride)
            # Slow controllers get short strides, so that progress shows and Ctrl-C is heard.
            stride = min(self._memory.block, stride * 64) if time.monotonic() - began < 0.02 else min(stride, first)
            if self.waiting_rows:
                sink(datasets(*self.take_rows()))
            if not healthy:
                return self.ending()
        return Ending("complete")

    def ending(self) -> Ending:
        """After a fault: who and when, and the plug-in's traceback. This runs its code, so zero the motors first."""
        world = self._world
        error = self._binder.trace(world.culprit, METHODS.get(world.fault, ""))
        if isinstance(error, KeyboardInterrupt):
            return Ending("interrupted", "Stopped by Ctrl-C.")
        if isinstance(error, bdb.BdbQuit):
            return Ending("interrupted", "Stopped in the debugger.")
        said = f"{REASONS[world.fault].format(who=slot_name(world.culprit))} at t = {world.tick / world.rate:.6g} s"
        return Ending("fault", f"{said}: {describe(error).rstrip('.')}.{user_frames(error)}" if error else f"{said}.")

    def exception(self, log: Log) -> BaseException:
        """What to raise for the log of a trial that did not complete."""
        if log.status == "interrupted":
            return KeyboardInterrupt(log.reason)
        fault = Fault(log.reason, log)
        fault.__cause__ = self._binder.errors[-1] if self._binder.errors else None
        return fault

    def identities(self) -> list[Identity]:
        """What each slot's device is, the force to which its commands are shortened [N], and the code that runs."""
        found = []
        limits = self._memory.slots["max_force"]
        codes = {kind: plugin_code(kind) for kind in {self._law, *(type(device.unwrapped) for device in self.devices)}}
        for spec, device, limit in zip(self.trial.device_specs(), self.devices, limits, strict=True):
            identity: Identity = {"kind": spec.kind, "simulated": device.simulated}
            identity["max_force"] = float(limit) if math.isfinite(limit) else None
            found.append(identity | device.identity() | {"code": codes[type(device.unwrapped)]})
        for identity in found[1:]:
            identity["controller_code"] = codes[self._law]
        found[0]["coupling_code"] = plugin_code(self.trial.coupling_class())
        if operator := self.trial.operator_class():
            found[0]["operator_code"] = plugin_code(operator)
        return found

    def position(self, slot: int) -> Array:
        """A device's last reading, [m]."""
        return np.array(self._memory.slots["position"][slot])

    def drag(self, position: Array) -> None:
        """From now on the hand is at `position` in the swarm frame [m], and not on the operator's path."""
        self._world.dragged = True
        self._memory.slots["hand_position"][0] = (position - self.trial.anchor) / self._world.scale

    def open_workspace(self) -> None:
        """Let the guards allow any position."""
        self._memory.slots["lower"] = -np.inf
        self._memory.slots["upper"] = np.inf

    def peer(self, slot: int) -> Peer:
        """A slot, as nodes tell each other of it."""
        return Peer(self._memory, slot, self._binder.states.get(slot), self._binder.couplings)
