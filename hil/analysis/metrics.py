"""The metrics of one trial, gathered block by block from its rows. docs/logs.md defines each."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..graph import is_connected, spectrum
from ..jit import kernel
from ..logs.reader import Log
from ..logs.rows import Block
from ..vector import ZERO, Array, add, assign, dot, scale, sub
from .expect import METRICS

VIBRATION_CUTOFF = 20.0  # [Hz], above what a hand does on purpose
SETTLED, AT_REST = 0.1, 0.01  # shares of r: the band about the master, and the master's own stillness
COARSE_RATE, MAX_LAG = 50.0, 5.0  # [Hz], [s]

_READS = ("master/position", "robots/position", "robots/applied", "links/position", "links/age", "links/up")
# Lengths and forces are held squared.
_REALS = "distance received age error_sum error_max error effort force shaking band b0 a1 a2"
_SUMS = np.dtype(
    [(name, "f8") for name in _REALS.split()] + [(name, "i8") for name in ("rows", "saturated", "unsettled")]
)


def _scan(
    sums: Any, pairs: Any, limits: Any, memory: Any, was_up: Any, changed: Any, centroids: Any,
    master: Any, position: Any, applied: Any, received: Any, age: Any, up: Any,
) -> None:  # fmt: skip
    s = sums[0]
    for t in range(len(master)):
        total = ZERO
        for i in range(position.shape[1]):
            total = add(total, position[t, i])
            squared = dot(applied[t, i], applied[t, i])
            s.effort, s.force = s.effort + squared, max(s.force, squared)
            s.saturated += squared >= limits[i]
            for axis in range(3):  # a Butterworth high-pass in transposed direct form II, started at rest
                x = s.b0 * applied[t, i, axis]
                if s.rows == 0:
                    memory[i, axis, 0], memory[i, axis, 1] = -x, x
                y = x + memory[i, axis, 0]
                memory[i, axis, 0], memory[i, axis, 1] = memory[i, axis, 1] - 2 * x - s.a1 * y, x - s.a2 * y
                s.shaking += y * y
        assign(centroids[t], scale(1 / position.shape[1], total))
        error = sub(master[t], centroids[t])
        s.error = dot(error, error)
        s.error_sum, s.error_max = s.error_sum + s.error, max(s.error_max, s.error)
        s.rows += 1
        if s.error > s.band:
            s.unsettled = s.rows
        for k in range(len(pairs)):
            own = position[t, pairs[k, 0] - 1]
            true, heard = sub(own, position[t, pairs[k, 1] - 1]), sub(own, received[t, k])
            s.distance, s.received = max(s.distance, dot(true, true)), max(s.received, dot(heard, heard))
            if up[t, k]:
                s.age = max(s.age, age[t, k])
            if up[t, k] != was_up[k]:
                was_up[k], changed[t] = up[t, k], True


def _lag(master: Array, centroid: Array, step: float) -> float | None:
    """The delay [s] of the master's path that fits the centroid's best, by least squares."""
    most = min(round(MAX_LAG / step), len(master) // 2)
    centroid = centroid - master[0]
    master = master - master[0]  # so that it is zero before the start
    size = 1 << (len(master) + most + 1).bit_length()
    spectra = np.fft.rfft(centroid.T, size) * np.fft.rfft(master.T, size).conj()
    overlap = np.fft.irfft(spectra.sum(axis=0), size)[: most + 1]
    cost = np.cumsum((master**2).sum(axis=1))[::-1][: most + 1] - 2 * overlap
    best = int(cost.argmin())
    if best == most:
        return None
    near = max(best, 1)  # between samples, by the parabola through three of them
    if most < 2 or not (bend := cost[near - 1] - 2 * cost[near] + cost[near + 1]) > 0:
        return best * step
    return max(0.0, float(near + (cost[near - 1] - cost[near + 1]) / (2 * bend)) * step)


class Meter:
    """Takes a trial's rows in blocks of any size, and gives its metrics.

    Args:
        edges: The initial ones.
        limits: Each robot's force limit, [N].
        radius: r, [m].
        rate: Of the rows, [Hz].
    """

    def __init__(self, edges: Sequence[Sequence[int]], limits: Sequence[float], radius: float, rate: float) -> None:
        self.edges, self.radius, self.rate = tuple((i, j) for i, j in edges), radius, rate
        self.robots = len(limits)
        self.sums = np.zeros(1, _SUMS)
        k = math.tan(math.pi * min(VIBRATION_CUTOFF / rate, 0.49))
        b0 = 1 / (1 + math.sqrt(2) * k + k * k)
        self.sums[["band", "b0", "a1", "a2"]] = (
            (SETTLED * radius) ** 2,
            b0,
            2 * (k * k - 1) * b0,
            (1 - math.sqrt(2) * k + k * k) * b0,
        )
        pairs = np.array([pair for i, j in edges for pair in ((i, j), (j, i))], np.int64).reshape(-1, 2)
        reached = np.square(np.array(limits, float)) * (1 - 1e-9)
        self._state = (self.sums, pairs, reached, np.zeros((self.robots, 3, 2)), np.ones(len(pairs), bool))
        self.stride = max(1, round(rate / COARSE_RATE))
        self.coarse: list[Array] = []
        self.first_loss: float | None = None
        self.connectivity = spectrum(self.edges)[0]
        self.split_since: int | None = None
        self.split_rows = 0

    def feed(self, block: Block) -> None:
        """Take the next rows."""
        first, count = int(self.sums["rows"][0]), len(block["time"])
        own = (*self._state, changed := np.zeros(count, bool), centroids := np.empty((count, 3)))
        given = [np.asarray(block[name], bool if name == "links/up" else float) for name in _READS]
        kernel(_scan, *((a.dtype, a.ndim, "C") for a in own), *((a.dtype, a.ndim, "A") for a in given))(*own, *given)
        picked = slice(-first % self.stride, None, self.stride)
        self.coarse.append(np.hstack([given[0][picked], centroids[picked]]))
        for row in np.flatnonzero(changed):
            if self.first_loss is None:
                self.first_loss = float(block["time"][row])
            self._regroup(first + int(row), given[-1][row].reshape(-1, 2).all(axis=1))

    def _regroup(self, row: int, up: Any) -> None:
        edges = tuple(edge for edge, kept in zip(self.edges, up, strict=True) if kept)
        if self.split_since is not None:
            self.split_rows, self.split_since = self.split_rows + row - self.split_since, None
        if not is_connected(edges, self.robots):
            self.connectivity, self.split_since = 0.0, row
        elif self.connectivity:
            self.connectivity = min(self.connectivity, spectrum(edges)[0])

    def result(self) -> dict[str, Any]:
        """Every metric, None where it has no value."""
        s = dict(zip(_SUMS.names or (), self.sums[0].item(), strict=True))
        rows, found = s["rows"], dict.fromkeys(METRICS)
        if not rows:
            return found | {"duration": 0.0}
        master, centroid = np.hsplit(np.concatenate(self.coarse), 2)
        moving = np.flatnonzero(np.linalg.norm(master - master[-1], axis=1) > AT_REST * self.radius)
        rest = (int(moving[-1]) + 1) * self.stride if len(moving) else 0
        split = self.split_rows + (0 if self.split_since is None else rows - self.split_since)
        found |= {
            "connected": self.first_loss is None,
            "first_link_loss": self.first_loss,
            "link_margin": self.radius - math.sqrt(max(s["distance"], s["received"])),
            "max_distance": math.sqrt(s["distance"]),
            "max_received_distance": math.sqrt(s["received"]),
            "algebraic_connectivity": self.connectivity,
            "disconnected_time": split / self.rate,
            "tracking_rms": math.sqrt(s["error_sum"] / rows),
            "tracking_max": math.sqrt(s["error_max"]),
            "tracking_final": math.sqrt(s["error"]),
            "tracking_lag": _lag(master, centroid, self.stride / self.rate) if len(moving) else None,
            "settling_time": max(0, s["unsettled"] - rest) / self.rate if s["unsettled"] < rows else None,
            "effort": s["effort"] / self.rate,
            "peak_force": math.sqrt(s["force"]),
            "saturation": s["saturated"] / rows / self.robots,
            "vibration": math.sqrt(s["shaking"] / rows / self.robots) if self.rate > 2.5 * VIBRATION_CUTOFF else None,
            "max_age": s["age"],
            "duration": rows / self.rate,
        }
        return {name: None if value is None or not math.isfinite(value) else value for name, value in found.items()}


def meter_of(settings: Mapping[str, Any], devices: Sequence[Mapping[str, Any]]) -> Meter:
    """A meter for a trial's sections and the identities of its devices."""
    swarm = settings["swarm"]
    limits = [device.get("max_force") or math.inf for device in devices[1:]] or [math.inf] * len(swarm["robots"])
    return Meter(swarm["edges"], limits, swarm["radius"], settings["rate"])


def measure(log: Log) -> dict[str, Any]:
    """The status and the metrics of a log."""
    meter = meter_of(log.experiment, log.devices)
    for block in log.blocks(["time", *_READS]):
        meter.feed(block)
    return {"status": log.status} | meter.result() | _timing(log)


def _timing(log: Log) -> dict[str, Any]:
    if "timing/compute" not in log or not log.ticks:
        return {}
    ran, found = log["timing/compute"] > 0, {"missed_ticks": log["timing/missed"].sum().item()}
    found["rate_held"] = log.experiment["rate"] * int(ran.sum()) / max(1, int(ran.sum()) + found["missed_ticks"])
    for name in ("lateness", "compute") if ran.any() else ():
        values = log[f"timing/{name}"][ran]
        found |= {f"{name}_p99": float(np.percentile(values, 99)), f"{name}_max": float(values.max())}
    return found
