"""A simulated Falcon."""

import math

import numpy as np

from hil.device import Device, Limits, Place, Port
from hil.plugin import parameter
from hil.vector import Vector

HALF_WIDTH = 0.05  # [m]
LIMITS = Limits(force=8.0, lower=(-HALF_WIDTH,) * 3, upper=(HALF_WIDTH,) * 3, stiffness=3000.0, damping=20.0)


class MockFalcon(Device):
    """A Novint Falcon's grip in a 0.1 m cube, held by the simulated hand, which feels the force fed back."""

    compiled = True
    simulated = True
    roles = ("master",)

    mass: float = parameter(0.25, "kg", "Of grip and hand; assumed, as no model is published", ge=1e-3, le=1e3)

    def limits(self) -> Limits:
        return LIMITS

    def open(self, place: Place) -> None:
        self.position, self.velocity = place.start, np.zeros(3)

    def read(self, port: Port) -> tuple[Vector, Vector, float]:
        return self.position, self.velocity, 0.0

    def write(self, port: Port) -> None:
        steps = math.ceil(port.dt / 1e-3 - 1e-9)
        h, k, b = port.dt / steps, port.hand_stiffness, port.hand_damping
        for axis in range(3):
            x, v, speed = self.position[axis], self.velocity[axis], port.hand_velocity[axis]
            for step in range(steps):
                # The implicit midpoint rule: stable for any hand, and it adds no damping of its own.
                aim = port.hand_position[axis] + (step + 0.5) * h * speed
                pull = port.force[axis] + k * (aim - x) + b * speed
                middle = (2 * self.mass * v + h * pull) / (2 * self.mass + h * b + h * h * k / 2)
                x, v = x + h * middle, 2 * middle - v
                if abs(x) > HALF_WIDTH:
                    x, v = math.copysign(HALF_WIDTH, x), 0.0
            self.position[axis], self.velocity[axis] = x, v
