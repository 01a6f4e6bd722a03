"""The paper's dynamic control under time-varying delays (section III-C)."""

from hil.controller import Robot, Setup, signal
from hil.plugin import parameter
from hil.vector import ZERO, Vector, add, norm, scale, sub

from .base import PotentialController
from .potential import mismatch, stiffness
from .theorems import rho_bar


class DynamicDelayed(PotentialController):
    """The paper's law (30), whose gain K_i(t) follows (47) with Λ of (19).

    u_i = −(σ K_i + B) θ_i − (K_i + D) ẋ_i
    K_i = σ̄/(σ̄ − σ) (σ Σ_j Λ(χ_ij) + ϱ_i/4 + ρ λ/2 + B/σ̄)
    χ_ij = min(r − κε, d_ij + κε)

    θ_i, Λ and ϱ_i are those of `Dynamic`, and d_ij is the distance to the neighbour's position as received.
    """

    P: float = parameter(15.0, "", "Height of the potential (2)", gt=0, tune=(1e-3, 200))
    D: float = parameter(10.0, "N s/m", "Fixed damping", ge=0, tune=(0.01, 20))
    sigma: float = parameter(0.1268, "", "σ, the slope of the surface (6)", gt=0, tune=(1e-3, 0.9))
    rho: float | None = parameter(None, "1/s", "ρ in (47); the swarm's largest ρ̄_i if left out", gt=0, tune=(0.1, 200))
    sigma_bar: float = parameter(1.0, "", "σ̄, above σ", gt=0, tune=(1, 100))
    kappa: float = parameter(0.5, "", "κ: the share of ε kept for motion during a delay", gt=0, lt=1, tune=(0.02, 0.98))
    max_delay: float = parameter(0.01, "s", "T̄, the bound on the age of a message", gt=0)

    gain: float = signal("N s/m")

    def start(self, setup: Setup) -> None:
        super().start(setup)
        if not self.sigma < self.sigma_bar:
            raise ValueError(f"sigma must be below sigma_bar, {self.sigma_bar:g}, for (47). Lower it.")
        self.slack = self.kappa * (self.epsilon or 0.0)  # κε
        self.r_bar = setup.radius - self.slack
        self.rho_bar = rho_bar(self, setup.edges)
        self.floor = (self.rho or self.rho_bar) * self.inertia_max / 2 + self.B / self.sigma_bar

    def step(self, robot: Robot) -> Vector:
        theta, total = ZERO, 0.0
        for neighbour in robot.neighbours:
            offset = sub(robot.position, neighbour.position)
            distance = norm(offset)
            theta = add(theta, scale(stiffness(self, distance**2), offset))
            total += mismatch(self, min(self.r_bar, distance + self.slack) ** 2)  # at χ of (42)
        boost = self.sigma_bar / (self.sigma_bar - self.sigma)
        self.gain = boost * (self.sigma * total + self.informed / 4 + self.floor)
        return sub(scale(-(self.sigma * self.gain + self.B), theta), scale(self.gain + self.D, robot.velocity))
