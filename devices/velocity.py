"""Velocity from positions, as a driver must estimate it."""

import math

from hil.vector import Vector, add, scale, sub


def estimate(velocity: Vector, position: Vector, before: Vector, dt: float, cutoff: float) -> Vector:
    """The next estimate [m/s]: the difference over `dt` [s] through a first-order low-pass at `cutoff` [Hz]."""
    share = -math.expm1(-2 * math.pi * cutoff * dt)
    return add(scale(1 - share, velocity), scale(share / dt, sub(position, before)))
