"""Fixed springs and damping: the control experiment for the paper's dynamic gain."""

from typing import Any

from hil.controller import Controller, Robot
from hil.plugin import parameter
from hil.vector import Vector, add, scale, sub


def springs(law: Any, robot: Robot) -> Vector:
    """k Σ_j (x_j − x_i − o_ij) − b ẋ_i, with o_ij the formation's offset, [N]."""
    force = scale(-law.damping, robot.velocity)
    for neighbour in robot.neighbours:
        error = sub(sub(neighbour.position, robot.position), neighbour.offset)
        force = add(force, scale(law.stiffness, error))
    return force


class PPlusD(Controller):
    """Proportional plus damping, with fixed gains of about the size of the paper's.

    u_i = k Σ_j (x_j − x_i − o_ij) − b ẋ_i. The spring is linear up to r, and vanishes when the link breaks.
    """

    compiled = True

    stiffness: float = parameter(60.0, "N/m", "k, of each link", ge=0, tune=(0.5, 1000))
    damping: float = parameter(3.5, "N s/m", "b", ge=0, tune=(0.01, 20))

    def step(self, robot: Robot) -> Vector:
        return springs(self, robot)
