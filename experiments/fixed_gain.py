"""The paper's law with its changing gain held still, to show what the change buys."""

import hil
from hil.controllers.dynamic import Dynamic
from hil.controllers.paper.potential import mismatch, stiffness
from hil.vector import ZERO, Vector, add, dot, scale, sub


class FixedGain(Dynamic):
    """`dynamic`, with K_i as it would be if each of the robot's links were `held_at` r long.

    0 gives the gain of a swarm at rest. 1 gives the largest, which meets the paper's (24) at every length.
    """

    held_at: float = hil.parameter(0.0, "", "The share of r at which Λ is taken", ge=0, le=1)

    def start(self, setup: hil.Setup) -> None:
        super().start(setup)
        self.held = mismatch(self, (self.held_at * setup.radius) ** 2)

    def step(self, robot: hil.Robot) -> Vector:
        theta = ZERO
        total = 0.0
        for neighbour in robot.neighbours:
            offset = sub(robot.position, neighbour.position)
            theta = add(theta, scale(stiffness(self, dot(offset, offset)), offset))
            total += self.held
        self.gain = self.sigma * total + self.informed / 4 + self.rho * self.inertia_max / 2
        return sub(scale(-(self.sigma * self.gain + self.B), theta), scale(self.gain + self.D, robot.velocity))


@hil.metric("", "largest gain over least")
def gain_ratio(log: hil.Log) -> float | None:
    """How far K_i(t) moved, on the robot where it moved most. A lost link would move it too."""
    if not log.metrics["connected"]:
        return None
    gain = log["controller/gain"]
    return float((gain.max(axis=0) / gain.min(axis=0)).max())
