"""The equations of docs/laws.md, copied into NumPy and held against single steps on random states.

The paper's two laws are in test_laws.py, and `algebraic` is in test_algebraic.py.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.optimize import nnls

import hil
from hil.controllers import barrier

r, dt, K0, f_bar = 0.1, 1e-3, 10.0, 1.0
pytestmark = pytest.mark.parametrize("seed", range(5))


def shorten(vector, length):
    return vector * length / norm(vector) if norm(vector) > length else vector


def scene(random):
    """A robot at the origin, with three late neighbours in a formation, and an obstacle."""

    def vector(shortest, longest):
        way = random.normal(size=3)
        return way / norm(way) * random.uniform(shortest, longest)

    neighbours = [
        SimpleNamespace(
            position=vector(0.03, 0.09),
            point=vector(length, length + 0.01),
            velocity=vector(0, 0.2),
            offset=vector(0, 0.099),
            age=random.uniform(0, 0.01),
        )
        for length in (0.025, 0.05, 0.08)
    ]
    normal = vector(1, 1)
    obstacle = hil.Obstacle(1, 0.015, -0.015 * normal, normal)
    return hil.Robot(0.0, dt, np.zeros(3), vector(0, 0.3), np.zeros(3), vector(0, 1), neighbours, random, [obstacle])


def controller(kind, start=(0, 0, 0), **parameters):
    law = hil.plugins("controllers")[kind](**parameters)
    law.start(hil.Setup(1, True, np.array(start, float), r, dt, (), max_neighbours=3, max_obstacles=1))
    return law


def errors(robot):
    return [j.position - robot.position - j.offset for j in robot.neighbours]


def test_p_plus_d_and_edge_tension(seed):
    robot = scene(np.random.default_rng(seed))
    e = np.array(errors(robot))
    assert controller("p_plus_d").step(robot) == pytest.approx(60 * e.sum(axis=0) - 3.5 * robot.velocity)

    robot.neighbours[0].offset = 0.6 * robot.neighbours[0].position  # so that one link is short of the cap
    e = np.array(errors(robot))
    a = np.minimum(norm(e, axis=1) / [r - norm(j.offset) for j in robot.neighbours], 0.8)
    assert a.min() < 0.8 == a.max()
    u = 40 * ((2 - a) / (2 * (1 - a) ** 2)) @ e - 3.5 * robot.velocity
    assert controller("edge_tension").step(robot) == pytest.approx(u)


def test_virtual_point(seed):
    robot = scene(np.random.default_rng(seed))
    before = np.array([0.001, -0.002, 0.001])
    law = controller("virtual_point", before, mobility=0.5, separation=0.02, clearance=0.01, repulsion=2, avoidance=3)
    assert law.step(robot) == pytest.approx(50 * (before - robot.position) - 3 * robot.velocity)

    def k(s):
        return 40 * (1 + 0.1 * s**2 / (r**2 - s**2))

    def phi(a):
        z = max(np.pi * a / (2 * 0.02), 0.02)
        return 1 / np.tan(z) + z - np.pi / 2 if a < 0.02 else 0

    p = law.point  # a backward Euler step has the slope of where it ends
    (obstacle,) = robot.obstacles
    pull = robot.command + 3 * phi(obstacle.normal @ (p - obstacle.point) - 0.01) * obstacle.normal
    for j in robot.neighbours:
        s = norm(p - j.point)
        pull -= k(s) * (p - j.point) + k(min(norm(j.offset), 0.9 * r)) * j.offset
        pull += 2 * phi(s - 0.02) * (p - j.point) / s
    assert (p - before) / dt == pytest.approx(0.5 * pull, abs=1e-5)


def test_barrier(seed, monkeypatch):
    monkeypatch.setattr(barrier, "SWEEPS", 10_000)  # the page's program is the limit of the sweeps
    robot = scene(np.random.default_rng(seed))
    robot = robot._replace(neighbours=robot.neighbours[:1])  # whose constraints cannot conflict with one obstacle's
    law = controller("barrier", separation=0.02, clearance=0.01, damping_ratio=1.5)
    F = law.step(robot) + robot.command
    M, omega, zeta = 0.1, 20, 1.5

    (obstacle,) = robot.obstacles
    n = obstacle.normal
    rows = [(-n, M * (omega**2 * (obstacle.distance - 0.01) + 2 * zeta * omega * n @ robot.velocity))]
    for j in robot.neighbours:
        y = robot.position - (j.position + j.age * j.velocity)
        v = robot.velocity - j.velocity
        far, near = (M / 4 * (omega**2 * (L**2 - y @ y) - 4 * zeta * omega * y @ v - 2 * v @ v) for L in (0.08, 0.02))
        rows += [(y, far), (-y, -near)]
    normals, bounds = map(np.array, zip(*rows, strict=True))

    # The conditions of Karush, Kuhn and Tucker: F is feasible, and only the constraints that it touches have moved it.
    slack = bounds - normals @ F
    change = 60 * sum(errors(robot)) - 3.5 * robot.velocity + robot.command - F
    assert slack.min() > -1e-6
    assert nnls(normals.T * (slack < 1e-6), change)[1] < 1e-6


def half(kind, is_master=True):
    law = hil.plugins("couplings")[kind]()
    law.start(hil.EndSetup(is_master, np.zeros(3), dt, None))
    return law


def ends(seed):
    """An end that wanders for half a second. The caller fills in the force that acted, and what the other half shares."""
    random = np.random.default_rng(seed)
    size, pace = random.uniform(-0.06, 0.06, (2, 2, 3)) * [[[1]], [[300]]]
    for time in dt * np.arange(500):
        x, x_other = size * np.sin(pace * time)
        v, v_other = size * pace * np.cos(pace * time)
        other = SimpleNamespace(position=x_other, velocity=v_other, age=0.05)
        yield hil.End(time, dt, K0, f_bar, x, v, v * dt, np.zeros(3), other, 0.0, random)


def test_velocity(seed):
    master, robot = half("velocity"), half("velocity", False)
    E, F, g = 0.0, np.zeros(3), np.zeros(3)
    for end in ends(seed):
        g = end.position + shorten(g + 2 * end.other.position * dt - end.position, f_bar / K0)
        assert robot.robot(end) == pytest.approx(K0 * (g - end.position))

        q = end.position
        E -= F @ end.moved
        c = shorten(end.other.velocity / 2 - q, min(f_bar / K0, np.sqrt(max(0, 2 * E - 5 * q @ q) / K0)))
        E = min(E, (5 * q @ q + K0 * c @ c) / 2 + 0.05)
        found = master.master(end._replace(applied=F))
        F = K0 * c - 5 * q - end.velocity
        assert found == pytest.approx(F, abs=1e-6)


def test_wave(seed):
    law, b = half("wave"), 2
    F, played, spent, dropped, work = np.zeros(3), np.zeros(3), 0.0, 0.0, 0.0
    for end in ends(seed):
        end.other.wave, end.other.energy = 2 * end.other.position, 0.01 * end.time
        found = law.master(end._replace(applied=F))
        work -= F @ end.moved
        assert law.energy == pytest.approx(spent + work)

        dU, dE = end.other.wave - played, end.other.energy - spent - dropped
        w = dU / max(dt, b / K0 - end.other.age, dU @ dU / (2 * dE)) if dE > 0 else np.zeros(3)
        dropped += max(0, dE - dU @ dU / (2 * dt))
        played = played + w * dt
        spent += w @ w / 2 * dt
        F = shorten(np.sqrt(2 * b) * w - b * end.velocity, f_bar)
        assert found == pytest.approx(F, abs=1e-6)
        assert law.wave == pytest.approx(np.sqrt(2 * b) * end.position - played, abs=1e-9)


def test_passivity(seed):
    law = half("passivity")
    F, work, G = np.zeros(3), 0.0, 0.0
    for end in ends(seed):
        end.other.given = 0.001 * end.time
        found = law.master(end._replace(applied=F))
        work -= F @ end.moved
        G += 20 * max(work + end.other.given - G, 0) * dt
        E, v = work + end.other.given - G, end.velocity
        spring = shorten(K0 * (end.other.position - end.position), f_bar)
        alpha = max(0, spring @ v - E / 0.01) / (v @ v) + 2 * max(0, 1 - E / 0.002)
        F = shorten(spring - alpha * v if E >= 0 else -2 * v, f_bar)
        assert found == pytest.approx(F, abs=1e-6)
        assert law.given == pytest.approx(G)
