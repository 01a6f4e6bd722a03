"""A master for those who have no haptic device."""

import numpy as np

from hil.device import Device, Place, Port
from hil.plugin import parameter
from hil.vector import Vector, add, assign, scale, sub


class Mouse(Device):
    """A handle that is dragged in the live view, which shows the force on it. Until then it follows the operator."""

    compiled = True
    simulated = True
    dragged = True
    roles = ("master",)

    smoothing: float = parameter(0.03, "s", "The time constant that joins the browser's coarse samples", gt=0, le=10)

    def open(self, place: Place) -> None:
        self.position, self.velocity = place.start, np.zeros(3)

    def read(self, port: Port) -> tuple[Vector, Vector, float]:
        return self.position, self.velocity, 0.0

    def write(self, port: Port) -> None:
        assign(self.velocity, scale(1 / (self.smoothing + port.dt), sub(port.hand_position, self.position)))
        assign(self.position, add(self.position, scale(port.dt, self.velocity)))
