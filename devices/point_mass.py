"""An exact robot."""

import math
from typing import Any

import numpy as np

from hil.device import Device, Dynamics, Limits, Place, Port
from hil.plugin import parameter
from hil.vector import ZERO, Vector, add, assign, scale

from .latency import delayed, open_line


def _normal(mock: Any) -> float:
    """A standard normal draw, by Box and Muller from Lehmer's generator, which compiles as it is."""
    first = mock.draw * 48271 % 2147483647
    mock.draw = first * 48271 % 2147483647
    return math.sqrt(-2 * math.log(first / 2147483647)) * math.cos(2 * math.pi * mock.draw / 2147483647)


class PointMass(Device):
    """m ẍ + b ẋ = F, solved exactly over each tick. By default it has no flaw at all."""

    compiled = True
    simulated = True
    roles = ("robot",)

    mass: float = parameter(0.1, "kg", "m", ge=1e-9, le=1e9)
    friction: float = parameter(0.0, "N s/m", "b, viscous", ge=0, le=1e9)
    noise: float = parameter(0.0, "m", "Standard deviation of the measured position", ge=0, le=1e3)
    latency: float = parameter(0.0, "s", "From a command to the motors", ge=0, le=1)
    max_force: float | None = parameter(None, "N", "Force limit; none if left out", gt=0)

    def limits(self) -> Limits:
        return Limits(force=self.max_force or math.inf)

    def dynamics(self) -> Dynamics:
        flaws = tuple(flaw for flaw in ("friction", "noise") if getattr(self, flaw))
        return Dynamics(self.mass, self.mass, 0.0, self.latency, flaws)

    def open(self, place: Place) -> None:
        self.position, self.velocity = place.start, np.zeros(3)
        self.draw = place.random.integers(1, 2147483647)
        open_line(self, self.latency, place.dt)
        # ∫e^(−bt/m) over a tick, once and twice. The series avoids cancellation at low friction.
        z = self.friction * place.dt / self.mass
        second = 1 / 2 - z / 6 + z**2 / 24 - z**3 / 120 if z < 1e-3 else (z + math.expm1(-z)) / z**2
        self.decay, self.once, self.twice = math.exp(-z), place.dt * (1 - z * second), place.dt**2 * second

    def read(self, port: Port) -> tuple[Vector, Vector, float]:
        error = scale(self.noise, (_normal(self), _normal(self), _normal(self))) if self.noise else ZERO
        return add(self.position, error), self.velocity, 0.0

    def write(self, port: Port) -> None:
        acceleration = scale(1 / self.mass, add(delayed(self, port.force), port.push))
        if port.held:
            assign(self.velocity, ZERO)
            return
        moved = add(scale(self.once, self.velocity), scale(self.twice, acceleration))
        assign(self.position, add(self.position, moved))
        assign(self.velocity, add(scale(self.decay, self.velocity), scale(self.once, acceleration)))
