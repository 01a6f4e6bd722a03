"""The safety layer, between the controllers and each guarded device. It is compiled into the tick."""

import math
from typing import Any

from ..vector import Vector, add, assign, clamp, dot, norm, scale, sub
from .state import BUZZING, FROZEN, OUTSIDE, STALE, TOO_FAST

BUZZ_CUTOFF, BUZZ_MEMORY = 10.0, 0.5  # [Hz], [s]


def soften(world: Any, slot: Any, force: Vector) -> Vector:
    """`force` [N] under the ramp at the start, and no further from the last one than the slew limit lets it."""
    ramped = scale(min(1.0, world.tick / world.rate / world.ramp), force)
    return add(slot.force, clamp(sub(ramped, slot.force), world.max_slew * slot.dt))


def watch(world: Any, slot: Any, force: Vector, is_master: bool) -> int:
    """The reason to stop before `force` is sent, or 0. Each test is phrased so that NaN fails it."""
    if not slot.age <= world.stale:
        return STALE
    if not norm(slot.velocity) <= world.max_speed:
        return TOO_FAST
    for axis in range(3):
        if not slot.lower[axis] <= slot.position[axis] <= slot.upper[axis]:
            return OUTSIDE
    if _frozen_for(world, slot, force, is_master) > world.frozen:
        return FROZEN
    return BUZZING if _shaking(world, slot, force) > world.buzz**2 else 0


def _frozen_for(world: Any, slot: Any, force: Vector, is_master: bool) -> float:
    """How long the reading has been the same to the last bit, under a force that should have moved it, [s]."""
    if slot.held or norm(sub(slot.position, slot.was_at)) > 0:
        slot.still = 0.0
        assign(slot.was_at, slot.position)
        # A hand can hold a steady force still, so on the master only a change of force counts.
        assign(slot.was_force, scale(1.0 if is_master else 0.0, force))
    elif norm(sub(force, slot.was_force)) > world.frozen_force:
        slot.still += slot.elapsed
    return float(slot.still)


def _shaking(world: Any, slot: Any, force: Vector) -> float:
    """The recent mean square of the force above BUZZ_CUTOFF, [N²]."""
    fast = sub(force, slot.smooth)
    assign(slot.smooth, add(slot.smooth, scale(-math.expm1(-2 * math.pi * BUZZ_CUTOFF * slot.dt), fast)))
    # Capped, so that no single jolt trips it: the buzz must last 0.14 s at the very least.
    slot.shaking += (min(dot(fast, fast), 4 * world.buzz**2) - slot.shaking) * min(1.0, slot.dt / BUZZ_MEMORY)
    return float(slot.shaking)
