"""A simulated Touch."""

import math
from typing import Any

import numpy as np

from hil.device import Dynamics, Place, Port
from hil.plugin import parameter
from hil.vector import ZERO, Vector, add, assign, clamp, scale, solve, sub

from ..latency import delayed, open_line
from ..velocity import estimate
from . import model
from .arm import Arm, inward, outward, to_arm, to_swarm
from .bounds import bounds

STOP_STIFFNESS, STOP_DAMPING = 50.0, 0.1  # [N m/rad], [N m s]: 3.3 N presses a stop in by under 1°
SLIP = 0.05  # [rad/s], below which dry friction fades to zero


def _passive(arm: Any, joint: int, q: float, rate: float) -> float:
    """The torque of one joint's friction and stops, [N m]."""
    torque = -model.FRICTION[joint] * rate
    if arm.dry_friction:
        torque -= arm.dry_friction * model.LINK * math.tanh(rate / SLIP)
    if q < model.LOWEST[joint]:
        torque += max(0.0, STOP_STIFFNESS * (model.LOWEST[joint] - q) - STOP_DAMPING * rate)
    elif q > model.HIGHEST[joint]:
        torque += min(0.0, STOP_STIFFNESS * (model.HIGHEST[joint] - q) - STOP_DAMPING * rate)
    return float(torque)


def acceleration(arm: Any, port: Port, q: Vector, rate: Vector, motors: Vector) -> Vector:
    """q̈ [rad/s²] from M q̈ + C q̇ + D q̇ + G = τ, under the motors' torque [N m] and the world in `port`."""
    p = model.pose(q)
    outside = inward(arm, port.push)
    if port.hand_stiffness:
        outside = add(outside, scale(port.hand_stiffness, sub(to_arm(arm, port.hand_position), model.tip(p))))
        outside = add(
            outside, scale(port.hand_damping, sub(inward(arm, port.hand_velocity), model.tip_velocity(p, rate)))
        )
    passive = (
        _passive(arm, 0, q[0], rate[0]),
        _passive(arm, 1, q[1], rate[1]),
        _passive(arm, 2, q[2], rate[2]),
    )
    torque = add(add(motors, passive), model.times(model.levers(p), outside))
    return solve(model.inertia(p), sub(sub(torque, model.gravity(p)), model.times(model.coriolis(p, rate), rate)))


def integrate(arm: Any, port: Port, motors: Vector) -> None:
    """Move `arm.q` and `arm.rate` on by `port.dt`, by the classical Runge-Kutta rule."""
    steps = math.ceil(port.dt / (2e-4 if arm.dry_friction or port.hand_stiffness else 1e-3) - 1e-9)
    h = port.dt / steps
    for _ in range(steps):
        slope, bend, moved, sped = ZERO, ZERO, ZERO, ZERO
        for ahead, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
            q, slope = add(arm.q, scale(ahead * h, slope)), add(arm.rate, scale(ahead * h, bend))
            bend = acceleration(arm, port, q, slope, motors)
            moved, sped = add(moved, scale(weight, slope)), add(sped, scale(weight, bend))
        assign(arm.q, add(arm.q, scale(h / 6, moved)))
        assign(arm.rate, add(arm.rate, scale(h / 6, sped)))


def encoders(arm: Any) -> model.Pose:
    """The pose that the encoders report. The third one measures q₂ + q₃."""
    q, step = arm.q, arm.encoder_step
    if not step:
        return model.pose(q)
    shoulder = step * np.rint(q[1] / step)
    return model.pose((step * np.rint(q[0] / step), shoulder, step * np.rint((q[1] + q[2]) / step) - shoulder))


class MockTouch(Arm):
    """The three-joint arm of a Geomagic Touch, with its encoders, its driver's filter and its limits."""

    compiled = True
    simulated = True

    encoder_step: float = parameter(4e-4, "rad", "About 0.055 mm at the tip; 0 is exact", ge=0, le=0.1)
    latency: float = parameter(0.001, "s", "From a command to the motors", ge=0, le=1)
    gravity_error: float = parameter(0.05, "", "Compensation is off by a seeded share up to this", ge=0, le=1)
    dry_friction: float = parameter(0.0, "N", "At the tip; the model's source has none", ge=0, le=0.5)

    def dynamics(self) -> Dynamics:
        flaws = {"friction": True, "encoder steps": self.encoder_step, "gravity error": self.gravity_error}
        latency = self.latency + 1 / (2 * math.pi * self.velocity_cutoff)
        return Dynamics(*bounds(), latency, tuple(flaw for flaw, there in flaws.items() if there))

    def open(self, place: Place) -> None:
        self.q, self.rate = np.array(model.joints(to_arm(self, place.start))), np.zeros(3)
        self.position, self.velocity = np.array(model.tip(encoders(self))), np.zeros(3)
        self.compensation = 1 + self.gravity_error * place.random.uniform(-1, 1)
        open_line(self, self.latency, place.dt)

    def read(self, port: Port) -> tuple[Vector, Vector, float]:
        position = model.tip(encoders(self))
        assign(self.velocity, estimate(self.velocity, position, self.position, port.dt, self.velocity_cutoff))
        assign(self.position, position)
        return to_swarm(self, position), outward(self, self.velocity), 0.0

    def write(self, port: Port) -> None:
        p = encoders(self)
        force = add(inward(self, delayed(self, port.force)), scale(self.compensation, model.holding_force(p)))
        if port.held:
            assign(self.rate, ZERO)
        else:
            integrate(self, port, model.times(model.levers(p), clamp(force, model.MAX_FORCE)))
