"""The baseline: virtual points after Lee et al. (2013), as the paper runs them."""

import math
from typing import Any

from hil.controller import Controller, Robot, Setup, signal
from hil.plugin import parameter
from hil.vector import Array, Vector, add, assign, dot, norm, scale, solve, sub

# Past this share of r² the barrier's potential goes on as a parabola in s², so that it has a value
# wherever late or lost messages put two points. It is then about 10⁴ w times as stiff as the spring.
EDGE = 0.9999
WIDEST = 0.9  # the share of r up to which a formation's offset is held exactly
STEEPEST = 0.02  # the z below which a repulsion grows no more: it is then 48 times its gain
SIZES = ("separation", "clearance")


def _link(law: Any, squared: float) -> tuple[float, float, float]:
    """At s²: a link's potential, its rate k = g (1 + w s²/(r² − s²)) [1/s], and dk/d(s²)."""
    inside = min(squared, EDGE * law.range_squared)
    gap, past = law.range_squared - inside, squared - inside
    rate = law.coupling * (1 + law.barrier * inside / gap)
    slope = law.coupling * law.barrier * law.range_squared / gap**2
    wall = -law.range_squared * math.log1p(-inside / law.range_squared) - inside
    potential = law.coupling * (inside + law.barrier * wall) + rate * past + slope * past**2 / 2
    return potential / 2, rate + slope * past, slope


def _repel(gap: float, onset: float) -> tuple[float, float, float]:
    """Within the onset: a potential, its push cot z + z − π/2 with z = π gap / (2 onset), and its stiffness."""
    per_metre = math.pi / (2 * onset)
    z = max(per_metre * gap, STEEPEST)
    push = 1 / math.tan(z) + z - math.pi / 2
    potential = -math.log(math.sin(z)) - (z - math.pi / 2) ** 2 / 2 + push * (z - per_metre * gap)
    return potential / per_metre, push, per_metre / math.tan(z) ** 2 if z > STEEPEST else 0.0


def _repeller(law: Any, robot: Robot, point: Vector, index: int) -> tuple[float, float, Vector]:
    """Of the neighbours' points and then the obstacles: the gain, the gap to the limit, and the way out."""
    if index < len(robot.neighbours):
        away = sub(point, robot.neighbours[index].point)
        distance = norm(away)
        if distance < 1e-6 * law.separation:  # two points in one place give no direction
            return 0.0, math.inf, away
        return law.repulsion, distance - law.separation, scale(1 / distance, away)
    obstacle = robot.obstacles[index - len(robot.neighbours)]
    # The robot senses it, so the point is held off the tangent plane. No convex obstacle is nearer than that.
    distance = dot(sub(point, obstacle.point), obstacle.normal)
    return law.avoidance, distance - law.clearance, scale(1.0, obstacle.normal)


def _newton(law: Any, robot: Robot, free: Vector, point: Vector) -> tuple[float, Vector, Vector]:
    """At `point`: the cost ‖p − free‖²/2 + μ dt Σ potential, its gradient, and Newton's step."""
    stride = law.mobility * robot.dt
    gradient = sub(point, free)
    cost = dot(gradient, gradient) / 2
    x: Vector = (1.0, 0.0, 0.0)
    y: Vector = (0.0, 1.0, 0.0)
    z: Vector = (0.0, 0.0, 1.0)
    for neighbour in robot.neighbours:
        offset = sub(point, neighbour.point)
        potential, rate, slope = _link(law, dot(offset, offset))
        cost += stride * potential
        rate *= stride
        bend = scale(2 * stride * slope, offset)
        gradient = add(gradient, scale(rate, offset))
        x = add(add(x, (rate, 0.0, 0.0)), scale(offset[0], bend))
        y = add(add(y, (0.0, rate, 0.0)), scale(offset[1], bend))
        z = add(add(z, (0.0, 0.0, rate)), scale(offset[2], bend))
    first = 0 if law.separation > 0 else len(robot.neighbours)
    for index in range(first, len(robot.neighbours) + (len(robot.obstacles) if law.clearance > 0 else 0)):
        gain, gap, way = _repeller(law, robot, point, index)
        if gap < law.onset:
            potential, push, stiffness = _repel(gap, law.onset)
            cost += stride * gain * potential
            gradient = sub(gradient, scale(stride * gain * push, way))
            bend = scale(stride * gain * stiffness, way)  # only along the way, so that the step leads downhill
            x = add(x, scale(way[0], bend))
            y = add(y, scale(way[1], bend))
            z = add(z, scale(way[2], bend))
    return cost, gradient, solve((x, y, z), gradient)


def _drive(law: Any, robot: Robot) -> Vector:
    """f, less the pull that each link has when both its points are in their places in the formation."""
    drive = scale(1.0, robot.command)
    for neighbour in robot.neighbours:
        squared = dot(neighbour.offset, neighbour.offset)
        if squared > 0:
            rate = _link(law, min(squared, WIDEST**2 * law.range_squared))[1]
            drive = sub(drive, scale(rate, neighbour.offset))
    return drive


def _implicit_step(law: Any, robot: Robot) -> Vector:
    """Backward Euler, with the neighbours' points as received. That step minimises `_newton`'s cost."""
    free = add(law.point, scale(law.mobility * robot.dt, _drive(law, robot)))
    point = scale(1.0, law.point)
    cost, gradient, move = _newton(law, robot, free, point)
    for _ in range(200):
        tried = sub(point, move)
        if norm(move) < 1e-9 * math.sqrt(law.range_squared):
            return tried
        new_cost, new_gradient, new_move = _newton(law, robot, free, tried)
        # Near the minimum the cost is flat to rounding, and only the gradient shows progress.
        if new_cost < cost or norm(new_gradient) < norm(gradient) / 2:
            point, cost, gradient, move = tried, new_cost, new_gradient, new_move
        else:
            move = scale(0.5, move)
    return point


class VirtualPoint(Controller):
    """Each robot follows a massless point, and only the points are kept together.

    ṗ_i = μ (f − Σ_j g (1 + w s²/(r² − s²)) (p_i − p_j)), with s = ‖p_i − p_j‖, and u_i = K (p_i − x_i) − d ẋ_i.
    1/μ is a point's drag in N s/m.

    Lee's terms for spacing and obstacles add to f a push of gain × (cot z + z − π/2) away from each point and obstacle,
    where z falls from π/2 to 0 over the last `onset` before `separation` or `clearance`. In a formation, the pull
    that a link has at its offset is taken off. docs/laws.md has these terms in full.
    """

    compiled = True
    steered = "point"

    K: float = parameter(50.0, "N/m", "Stiffness from a robot to its point", gt=0, tune=(0.5, 1000))
    d: float = parameter(3.0, "N s/m", "Damping", ge=0, tune=(0.01, 20))
    coupling: float = parameter(40.0, "1/s", "g, the rate of the spring between points", ge=0, tune=(0.5, 1000))
    barrier: float = parameter(0.1, "", "w, the weight of the barrier at r", ge=0, tune=(0.01, 10))
    mobility: float = parameter(1.0, "", "μ: a point's speed in m/s under a command of 1 N", gt=0, tune=(0.05, 500))
    separation: float = parameter(0.0, "m", "To keep between points; 0 for none", ge=0)
    clearance: float = parameter(0.0, "m", "To keep from obstacles; 0 for none", ge=0)
    onset: float = parameter(0.02, "m", "How far before those a push begins", gt=0, tune=(0.002, 0.05), tune_if=SIZES)
    repulsion: float = parameter(1.0, "m/s", "Gain between points", ge=0, tune=(0.01, 100), tune_if=("separation",))
    avoidance: float = parameter(1.0, "m/s", "Gain from obstacles", ge=0, tune=(0.01, 100), tune_if=("clearance",))

    point: Array = signal("m", 3, shared=True)

    def start(self, setup: Setup) -> None:
        self.point = setup.position
        self.range_squared = setup.radius**2

    def step(self, robot: Robot) -> Vector:
        force = sub(scale(self.K, sub(self.point, robot.position)), scale(self.d, robot.velocity))
        assign(self.point, _implicit_step(self, robot))
        return force
