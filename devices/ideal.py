"""An exact master."""

from hil.device import Device, Port
from hil.vector import Vector


class Ideal(Device):
    """A master that is exactly on the operator's path, whatever force it is given."""

    compiled = True
    simulated = True
    roles = ("master",)

    def read(self, port: Port) -> tuple[Vector, Vector, float]:
        return port.hand_position, port.hand_velocity, 0.0

    def write(self, port: Port) -> None:
        pass
