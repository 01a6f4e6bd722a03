"""The potential between linked robots, and the bounds on it that the paper's two laws share.

The paper is "Connectivity-Preserving Swarm Teleoperation Over A Tree Network With Time-Varying Delays",
arXiv 1907.07668. Equation numbers are its own. `g` is anything with the gains as attributes, and R = r² + Q.
"""

from typing import Any

from hil.controller import Controller, Setup
from hil.plugin import parameter


def stiffness(g: Any, squared: float) -> float:
    """‖∇ψ‖ / d at the squared distance d² [m²], from (8)."""
    return float(2 * g.P * g.R / (g.R - squared) ** 2)


def mismatch(g: Any, squared: float) -> float:
    """Λ(d) of (19) at the squared distance d² [m²]. It bounds what the robot's dynamics add to V̇."""
    gap = (g.R - squared) ** 2
    inertial = g.inertia_max**2 * (16 * squared**2 / (g.eta * gap) + 1 / g.gamma)
    return float((g.P * g.R / gap) ** 2 * (inertial + g.coriolis_max**2 * squared / (2 * g.zeta)))


class PotentialController(Controller):
    """The parameters that both laws have, with the same defaults."""

    compiled = True
    needs_tree = True

    Q: float = parameter(1.0, "m²", "Softness of the potential (2) near r", gt=0)
    B: float = parameter(1.0, "", "Fixed coupling gain", gt=0)
    eta: float = parameter(0.1, "", "η of (17)", gt=0)
    gamma: float = parameter(0.1, "", "γ of (17)", gt=0)
    zeta: float = parameter(0.1, "", "ζ of (18)", gt=0)
    inertia_max: float = parameter(0.01, "kg", "λ, the bound on inertia in P.1", gt=0)
    coriolis_max: float = parameter(0.01, "kg/m", "c, the bound on Coriolis terms in P.3", ge=0)
    epsilon: float | None = parameter(None, "m", "ε: links start shorter than r − ε; 0.8 r if left out", gt=0)

    def start(self, setup: Setup) -> None:
        if self.epsilon is None:
            self.epsilon = 0.8 * setup.radius
        if not self.epsilon < setup.radius:
            raise ValueError(f"epsilon must be below the radius, {setup.radius:g} m. Lower it.")
        self.R = setup.radius**2 + self.Q
        self.informed = float(setup.informed)
