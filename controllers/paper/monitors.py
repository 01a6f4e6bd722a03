"""The paper's Lyapunov functions and invariants along a run, from its log and the constants stored in it."""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from hil.certificate import Monitor
from hil.logs.reader import LogReader
from hil.logs.rows import Block
from hil.support.graph import spectrum
from hil.vector import Array

from .potential import potential, stiffness

AT_REST = 0.01  # of r per second
ROUNDING = 1e-9
CONSTANTS = {
    "P",
    "R",
    "B",
    "D",
    "sigma",
    "r_bar",
    "r_hat",
    "slack",
    "rho",
    "psi_max",
    "Omega",
    "Upsilon",
    "delay",
    "inertia_max",
}
_READS = [
    "time",
    "command",
    "links/age",
    "links/up",
    *(f"robots/{n}" for n in ("position", "velocity", "control", "applied")),
]


def _squared(vectors: Array) -> Array:
    """‖v‖² along the last axis. Here and below, NumPy's own reduction over a short axis is several times slower."""
    return vectors[..., 0] ** 2 + vectors[..., 1] ** 2 + vectors[..., 2] ** 2


def _greatest(values: Array) -> Array:
    """Of each row, over all its axes."""
    greatest: Array = np.ascontiguousarray(values.reshape(len(values), -1).T).max(axis=0)
    return greatest


class _Watcher:
    def __init__(self, log: LogReader) -> None:
        self.settings, rig = log.experiment, log.certificate["rig"]
        self.g = g = SimpleNamespace(**log.certificate["energy"])
        self.rate, self.scale = self.settings["rate"], g.B + g.sigma * g.D
        self.inertia = np.array([rig["inertia_min"], rig["inertia_max"]])
        self.box = np.array([rig["lower"], rig["upper"]], float)  # NaN where there is no wall
        edges = tuple((i, j) for i, j in self.settings["swarm"]["edges"])
        self.i, self.j = np.array(edges).T - 1
        self.degree = np.bincount([*self.i, *self.j])
        # V_c and V_s of (31) are both sums over the last T̄ of Σ_j degree_j ‖ẋ_j‖².
        age = np.arange(min(round(g.delay * self.rate), log.ticks) + 1) / self.rate
        self.memory = g.delay * np.exp(-g.rho * age) * (g.Omega + g.Upsilon * (g.delay - age)) / self.rate
        self.memory[[0, -1]] /= 2
        self.speeds = np.zeros(len(age) - 1)
        self.trail: Array | None = None
        # Corollary 1, with a constant that bounds Σ θᵀθ from above; the paper's holds at d = 0 only.
        steepest = 4 * spectrum(edges)[1] * g.P * g.R**2 / (g.R - g.r_bar**2) ** 3
        self.a1 = min(self.inertia.min() / (8 * self.scale), 1 / (4 * g.sigma**2 * steepest), g.P / (2 * g.R))
        self.first = self.strongest = 0.0

    def series(self, block: Block) -> dict[str, Array]:
        g, x, v, time = self.g, block["robots/position"], block["robots/velocity"], block["time"]
        offsets = x[:, self.i] - x[:, self.j]
        squared = _squared(offsets)
        inside = np.minimum(squared, self.settings["swarm"]["radius"] ** 2)  # ψ is defined up to r
        pulls, surface = g.sigma * stiffness(g, inside)[..., None] * offsets, v.copy()
        for edge, (i, j) in enumerate(zip(self.i, self.j, strict=True)):
            surface[:, i] += pulls[:, edge]
            surface[:, j] -= pulls[:, edge]
        v_p, speed = potential(g, inside).sum(axis=1), _squared(v)
        least, v_1 = v_p + self.inertia @ _squared(surface).T / (2 * self.scale)
        lags, speeds = len(self.speeds), np.r_[self.speeds, speed @ self.degree]
        stored = np.convolve(speeds, self.memory, "valid") / self.scale
        trail = np.concatenate([x[:1].repeat(lags, axis=0) if self.trail is None else self.trail, x])
        self.speeds, self.trail = speeds[len(speeds) - lags :], trail[len(trail) - lags :]
        drift = np.zeros(len(x))
        for back in np.unique(np.linspace(0, lags, 32).astype(int))[1:]:
            drift = np.maximum(drift, _greatest(_squared(x - trail[lags - back : -back])))
        if time[0] == 0:
            self.first = v_1[0] + stored[0]
        forces = np.maximum.accumulate(np.maximum(_squared(block["command"]), self.strongest))
        self.strongest, decayed = forces[-1], self.first * np.exp(-g.rho * time)
        return {
            "V_p": v_p,
            "V_1": v_1,
            "V_2": v_1 + stored,
            "V_least": least + stored,
            "bound": decayed + self.settings["master"]["max_force"] ** 2 / (g.rho * self.scale),
            "distance": np.sqrt(_greatest(squared)),
            "drift": np.sqrt(drift),
            "state": np.sqrt(speed.sum(axis=1) + squared.sum(axis=1)),
            "state_bound": np.sqrt((decayed + forces / (g.rho * self.scale)) / self.a1),
        }

    def departures(self, block: Block, s: dict[str, Array]) -> dict[str, Any]:
        g, time, x, swarm = self.g, block["time"], block["robots/position"], self.settings["swarm"]
        unmet = block["robots/applied"] - block["robots/control"]
        unmet[:, swarm["informed"] - 1] -= block["command"]
        moving = _greatest(np.abs(block["robots/velocity"])) > AT_REST * swarm["radius"]
        pushed = min((event["time"] for event in self.settings.get("events", [])), default=math.inf)
        return {
            "a link began longer than r − ε (Assumption 1)": (time == 0) & (s["distance"] >= g.r_hat),
            "the robots are heavier than inertia_max (P.1)": (time == 0) & (self.inertia.max() > g.inertia_max),
            "a robot did not begin at rest (Assumption 4)": (time == 0) & moving,
            "an event pushed or held a robot (Assumption 2)": time >= pushed,
            "a message was older than the delay bound (Assumption 3)": _greatest(block["links/age"]) > g.delay + 1e-9,
            "a force was limited, which (1) does not allow for": _greatest(np.abs(unmet)) > 1e-9,
            "a robot left the workspace that P.1 and P.3 cover": ((x < self.box[0]) | (x > self.box[1])).any(
                axis=(1, 2)
            ),
        }

    def breaches(self, block: Block, s: dict[str, Array]) -> dict[str, Any]:
        floor = ROUNDING * self.settings["swarm"]["radius"]  # [m]: without a command the bounds decay to nothing
        return {
            f"V{'₂' if self.g.delay else '₁'} passed the bound (26)": s["V_least"]
            > s["bound"] * (1 + ROUNDING) + floor**2 * self.g.P,
            "V_p reached ψ_max": s["V_p"] >= self.g.psi_max * (1 - 1e-12),
            "a robot moved more than κε within the delay bound (28)": s["drift"] > self.g.slack,
            "the state passed the bound of Corollary 1": s["state"] > s["state_bound"] * (1 + ROUNDING) + floor,
            "a link was lost": ~block["links/up"].all(axis=1),
        }


def _curves(g: Any, s: dict[str, Array], block: Block, most_gain: float) -> Iterator[Monitor]:
    level = np.ones(len(block["time"]))
    yield Monitor("V_p", s["V_p"], panel="energy")
    yield Monitor("V_1", s["V_1"], label="V₁", panel="energy")
    yield Monitor("V_2", s["V_2"], label="V₂", panel="energy" if g.delay else None)
    yield Monitor("V_least", s["V_least"], panel=None)
    yield Monitor("bound", s["bound"], label="bound (26)", panel="energy")
    yield Monitor("V_p_bound", g.psi_max * level, label="ψ_max", panel="energy")
    invariants = "invariants (28)"
    yield Monitor("distance", s["distance"], "m", label="longest link", panel=invariants)
    yield Monitor("distance_bound", g.r_bar * level, "m", label="r − κε" if g.delay else "r", panel=invariants)
    yield Monitor("drift", s["drift"], "m", label="motion in a delay", panel=invariants if g.delay else None)
    if g.delay:
        yield Monitor("drift_bound", g.slack * level, "m", label="κε", panel=invariants)
    if "controller/gain" in block:
        yield Monitor("gain", _greatest(block["controller/gain"]), "N s/m", label="largest K_i", panel="gain")
        yield Monitor("gain_bound", most_gain * level, "N s/m", label="K_max", panel="gain")
    yield Monitor("state", s["state"], label="‖φ‖", panel="state")
    yield Monitor("state_bound", s["state_bound"], label="Corollary 1", panel="state")


def watch(log: LogReader) -> Iterator[Monitor]:
    """V_p (3), V_1 (14), V_2 (31) and their bound (26); the invariants of (28); and the state against Corollary 1.

    V_1 and V_2 take each robot's largest inertia, and V_least, which is judged, its smallest. They integrate over
    every tick, so a thinned log has none. Nor has one of links by range, which lacks each message's age.
    """
    constants = log.certificate.get("energy") or {}
    if not constants.keys() >= CONSTANTS or None in constants.values() or log.rate != log.experiment["rate"]:
        return
    if "links/age" not in log:
        return
    watcher = _Watcher(log)
    for block in log.blocks([*_READS, *{"controller/gain"} & log.keys()]):
        series = watcher.series(block)
        yield from _curves(watcher.g, series, block, log.certificate["values"].get("K_max") or math.nan)
        for what, rows in watcher.departures(block, series).items():
            yield Monitor(what, rows, assumption=True)
        for what, rows in watcher.breaches(block, series).items():
            yield Monitor(what, rows)
