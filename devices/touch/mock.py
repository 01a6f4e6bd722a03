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
from .constants import NOMINAL
from .friction import rates_after

STOP_STIFFNESS, STOP_DAMPING = 50.0, 0.1  # [N m/rad], [N m s]: 3.3 N presses a stop in by under 1°
STEP, HAND_STEP = 1e-3, 2e-4  # [s]: the longest, and the longest in a hand, which may be far stiffer than the arm


def _passive(arm: Any, joint: int, q: float, rate: float) -> float:
    """The torque of one joint's viscous friction and stops, [N m]."""
    torque = -arm.viscous[joint] * rate
    if q < model.LOWEST[joint]:
        torque += max(0.0, STOP_STIFFNESS * (model.LOWEST[joint] - q) - STOP_DAMPING * rate)
    elif q > model.HIGHEST[joint]:
        torque += min(0.0, STOP_STIFFNESS * (model.HIGHEST[joint] - q) - STOP_DAMPING * rate)
    return float(torque)


def _net_torque(arm: Any, port: Port, p: model.Pose, q: Vector, rate: Vector, motors: Vector) -> Vector:
    """τ − C q̇ − D q̇ − G [N m], where τ is that of the motors, the stops and the world in `port`."""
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
    return sub(sub(torque, model.gravity(p, arm.moments)), model.times(model.coriolis(p, rate, arm.inertias), rate))


def _runge_kutta(arm: Any, port: Port, motors: Vector, h: float) -> None:
    """One classical step of M q̈ + C q̇ + D q̇ + G = τ."""
    slope, bend, moved, sped = ZERO, ZERO, ZERO, ZERO
    for ahead, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
        q, slope = add(arm.q, scale(ahead * h, slope)), add(arm.rate, scale(ahead * h, bend))
        p = model.pose(q)
        bend = solve(model.inertia(p, arm.inertias), _net_torque(arm, port, p, q, slope, motors))
        moved, sped = add(moved, scale(weight, slope)), add(sped, scale(weight, bend))
    assign(arm.q, add(arm.q, scale(h / 6, moved)))
    assign(arm.rate, add(arm.rate, scale(h / 6, sped)))


def _implicit(arm: Any, joint: int, q: float, h: float) -> float:
    """What a joint's damping and stop add to its inertia [kg m²], so that a step is stable however light the arm is."""
    is_free = model.LOWEST[joint] <= q <= model.HIGHEST[joint]
    return float(h / 2 * (arm.viscous[joint] + (0.0 if is_free else STOP_DAMPING + h * STOP_STIFFNESS)))


def _moreau(arm: Any, port: Port, motors: Vector, h: float) -> None:
    """One midpoint step, with dry friction as an impulse."""
    rate = scale(1.0, arm.rate)  # a tuple, as in `_runge_kutta`, so that the torque is compiled once
    q = add(arm.q, scale(h / 2, rate))
    p = model.pose(q)
    m = model.inertia(p, arm.inertias)
    a = (
        (m[0][0] + _implicit(arm, 0, q[0], h), 0.0, 0.0),
        (0.0, m[1][1] + _implicit(arm, 1, q[1], h), m[1][2]),
        (0.0, m[1][2], m[2][2] + _implicit(arm, 2, q[2], h)),
    )
    momentum = add(model.times(a, rate), scale(h, _net_torque(arm, port, p, q, rate, motors)))
    assign(arm.rate, rates_after(a, momentum, scale(h, arm.dry)))
    assign(arm.q, add(q, scale(h / 2, arm.rate)))


def integrate(arm: Any, port: Port, motors: Vector) -> None:
    """Move `arm.q` and `arm.rate` on by `port.dt`, under the motors' torque [N m]."""
    steps = math.ceil(port.dt / (HAND_STEP if port.hand_stiffness else STEP) - 1e-9)
    for _ in range(steps):
        if arm.is_nominal:
            _runge_kutta(arm, port, motors, port.dt / steps)
        else:
            _moreau(arm, port, motors, port.dt / steps)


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
    dry_friction: float = parameter(
        0.0, "N", "More than the model's: at each joint, this at one link's length", ge=0, le=0.5
    )

    def dynamics(self) -> Dynamics:
        flaws = {"friction": True, "encoder steps": self.encoder_step, "gravity error": self.gravity_error}
        latency = self.latency + 1 / (2 * math.pi * self.velocity_cutoff)
        return Dynamics(
            *bounds(tuple(self.constants.inertia)), latency, tuple(flaw for flaw, there in flaws.items() if there)
        )

    def identity(self) -> dict[str, Any]:
        """With the share of its weight that it carries, from which a log gives the motors' torque."""
        return super().identity() | {"compensation": getattr(self, "compensation", 1.0)}

    def open(self, place: Place) -> None:
        self.inertias = np.array(self.constants.inertia)
        self.moments = np.array(self.constants.gravity)
        self.viscous = np.array(self.constants.viscous_friction)
        self.dry = np.array(self.constants.dry_friction) + self.dry_friction * model.LINK
        self.is_nominal = self.constants == NOMINAL and not self.dry_friction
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
        holding = scale(self.compensation, model.holding_force(p, self.moments))
        force = add(inward(self, delayed(self, port.force)), holding)
        if port.held:
            assign(self.rate, ZERO)
        else:
            integrate(self, port, model.times(model.levers(p), clamp(force, model.MAX_FORCE)))
