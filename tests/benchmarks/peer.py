"""Three point masses under `dynamic`, in python-control: the peer that speeds are measured beside."""

import time

import control
import numpy as np

DT, MASS, R = 1e-3, 0.1, 1.01
INCIDENCE = np.array([[1.0, -1, 0], [1, 0, -1]])


def update(_, state, master, __):
    x, v = state.reshape(2, 3, 3)
    offsets = INCIDENCE @ x
    squared = (offsets**2).sum(axis=1)
    gap = (R - squared) ** 2
    theta = INCIDENCE.T @ ((40 * R / gap)[:, None] * offsets)
    gain = np.abs(INCIDENCE.T) @ ((20 * R / gap) ** 2 * 1e-3 * (16 * squared**2 / gap + 1 + squared / 2))
    gain = (gain + np.array([0.255, 0.005, 0.005]))[:, None]
    force = -(gain + 1) * theta - (gain + 3) * v
    pull = 10 * (master - x[0])
    force[0] += pull / max(1.0, np.sqrt(pull @ pull))
    return np.concatenate([x + DT * v + DT**2 / 2 / MASS * force, v + DT / MASS * force], axis=None)


def simulate(master):
    """Positions (T, 3, 3) under the master's path (T, 3)."""
    system = control.nlsys(update, None, inputs=3, states=18, dt=DT)
    start = np.r_[0, 0, 0, 0, 0.005, 0, 0, -0.005, 0, np.zeros(9)]
    states = control.input_output_response(system, DT * np.arange(len(master)), master.T, start).states
    return states[:9].T.reshape(-1, 3, 3)


def best(work, rounds=3):
    """The shortest of some runs, [s]."""
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def seconds_per_tick():
    return best(lambda: simulate(np.full((5000, 3), 0.05))) / 5000
