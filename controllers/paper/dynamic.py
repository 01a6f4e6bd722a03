"""The paper's dynamic coupling and damping injection, without delay (section III-B)."""

from hil.controller import Robot, signal
from hil.plugin import parameter
from hil.vector import ZERO, Vector, add, dot, scale, sub

from .base import PotentialController
from .potential import mismatch, stiffness


class Dynamic(PotentialController):
    """The paper's law (13), whose gain K_i(t) meets (24) with equality.

    u_i = −(σ K_i + B) θ_i − (K_i + D) ẋ_i
    K_i = σ Σ_j Λ(d_ij) + ϱ_i/4 + ρ λ/2

    θ_i = Σ_j ∇ψ(d_ij), where d_ij is a link's length and ψ and Λ are in `potential`. ϱ_i is 1 on the informed robot,
    and else 0.
    """

    P: float = parameter(20.0, "", "Height of the potential (2)", gt=0, tune=(1e-3, 200))
    D: float = parameter(3.0, "N s/m", "Fixed damping", ge=0, tune=(0.01, 20))
    sigma: float = parameter(1.0, "", "σ, the slope of the surface (6)", gt=0, tune=(1e-3, 1))
    rho: float = parameter(1.0, "1/s", "ρ, the rate at which V₁ decays", gt=0, tune=(0.1, 200))

    gain: float = signal("N s/m")

    def step(self, robot: Robot) -> Vector:
        theta, total = ZERO, 0.0
        for neighbour in robot.neighbours:
            offset = sub(robot.position, neighbour.position)
            theta = add(theta, scale(stiffness(self, dot(offset, offset)), offset))
            total += mismatch(self, dot(offset, offset))
        self.gain = self.sigma * total + self.informed / 4 + self.rho * self.inertia_max / 2
        return sub(scale(-(self.sigma * self.gain + self.B), theta), scale(self.gain + self.D, robot.velocity))
