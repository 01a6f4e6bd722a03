"""The paper's potential between linked robots.

`g` has the gains as attributes, with R = r² + Q.
`squared` is d² [m²], a number or an array.
"""

from typing import Any

__all__ = ["mismatch", "stiffness"]  # the example fixed_gain.py, which users copy, is written on these


def potential(g: Any, squared: Any) -> Any:
    """ψ(d) = P d² / (R − d²), of (2)."""
    return g.P * squared / (g.R - squared)


def stiffness(g: Any, squared: Any) -> Any:
    """‖∇ψ‖ / d = 2 P R / (R − d²)², from (8)."""
    return 2 * g.P * g.R / (g.R - squared) ** 2


def mismatch(g: Any, squared: Any) -> Any:
    """Λ(d) of (19), which bounds what the robot's dynamics add to V̇.

    Λ(d) = P² R² / (R − d²)⁴ (16 λ² d⁴ / (η (R − d²)²) + λ²/γ + c² d² / (2ζ))
    """
    gap = (g.R - squared) ** 2
    inertial = g.inertia_max**2 * (16 * squared**2 / (g.eta * gap) + 1 / g.gamma)
    return (g.P * g.R / gap) ** 2 * (inertial + g.coriolis_max**2 * squared / (2 * g.zeta))
