"""A controller to edit. One instance runs each robot."""

from hil import Controller, Robot, parameter
from hil.vector import Vector


class MyController(Controller):
    """A spring to each neighbour, and damping. Add `compiled = True` to run it at native speed."""

    stiffness: float = parameter(40.0, "N/m", gt=0)
    damping: float = parameter(2.0, "N s/m", ge=0)

    def step(self, robot: Robot) -> Vector:
        force = -self.damping * robot.velocity
        for neighbour in robot.neighbours:
            force += self.stiffness * (neighbour.position - robot.position)
        return force
