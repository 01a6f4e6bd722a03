"""The little of a run that the page shows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..analysis.ranged import critical_link
from ..experiment.swarm import MAX_NEIGHBOURS
from ..geometry.layout import links_within, listed
from ..logs.links import Links, Replay
from ..logs.rows import EVENTS, Block
from ..vector import Array

FRAME_RATE = 50  # [Hz]
HISTORY = 10  # [s] that are plotted
REDRAW = 1 / 30  # [s] at least between two pictures
LINES = 6  # the most edges that are plotted one by one


class Frames(NamedTuple):
    """Some ticks, thinned.

    Attributes:
        time: Shape (n,), [s].
        positions: Of the master and then the robots, shape (n, N + 1, 3), [m].
        force: That is fed back to the hand, shape (n, 3), [N].
        links: For each frame its Links, and the distance of each at its worse end [m]; shape (n, 2).
        lines: What is plotted: each edge's distance, the longest, or the critical link's. Shape (n, k), [m].
        timing: The worst lateness and compute time [s], and the missed ticks, since the frame before; shape (n, 3).
    """

    time: Array
    positions: Array
    force: Array
    links: NDArray[np.object_]
    lines: Array
    timing: Array


class Camera:
    """Takes the frames of one trial from its blocks, which come in order.

    Attributes:
        labels: Of the frames' `lines`.
        start: The frame before the first tick.
    """

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.swarm = swarm = settings["swarm"]
        self.rate = settings["rate"]
        self.by_range = swarm["edges"] == "range"
        self.edges = np.array([] if self.by_range else swarm["edges"], np.int64).reshape(-1, 2)
        self.labels = [f"{i}–{j}" for i, j in self.edges] if len(self.edges) <= LINES else ["longest"]
        if self.by_range:
            self.labels = ["critical link"]
        self.replay = Replay()
        starts = np.array([robot["start"] for robot in listed(swarm["robots"])], float)
        at_rest = {
            "time": np.zeros(1),
            "master/position": starts[None, swarm["informed"] - 1],
            "master/force": np.zeros((1, 3)),
            "robots/position": starts[None],
            "links/position": starts[None, self.edges[:, ::-1].ravel() - 1],
            "links/up": np.ones((1, self.edges.size), bool),
        }
        self.start = self.take(at_rest, 1)

    def _in_range(self, positions: Array) -> Links:
        """For rows that come without events, as the newest of a run on nodes do."""
        most = self.swarm.get("max_neighbours") or MAX_NEIGHBOURS
        pairs = links_within(positions, self.swarm["radius"], most) if np.isfinite(positions).all() else ()
        return Links(np.array(pairs, np.int64).reshape(-1, 2), np.ones(len(pairs), bool))

    def _links(self, block: Block, row: int) -> tuple[Links, Array, Array]:
        """The links of a row, their distances, and what is plotted of those."""
        positions = np.array(block["robots/position"][row], float)
        if self.by_range:
            tick = round(block["time"][row] * self.rate)
            links = self.replay.at(tick) if EVENTS in block else self._in_range(positions)
            distances = np.linalg.norm(positions[links.edges[:, 0] - 1] - positions[links.edges[:, 1] - 1], axis=1)
            return links, distances.astype(np.float32), np.array([critical_link(positions, links.edges[links.up])])
        offsets = positions[self.edges.ravel() - 1] - block["links/position"][row]
        distances = np.linalg.norm(offsets, axis=1).reshape(-1, 2).max(axis=1)
        links = Links(self.edges, block["links/up"][row].reshape(-1, 2).all(axis=1))
        return links, distances, distances if len(distances) <= LINES else distances.max(keepdims=True)

    def take(self, block: Block, stride: int) -> Frames:
        """Every `stride`-th row of a block, and its last."""
        starts = np.arange(0, len(block["time"]), stride)
        picked = np.minimum(starts + stride, len(block["time"])) - 1
        if EVENTS in block:
            self.replay.add(block[EVENTS])
        links = np.empty((len(picked), 2), object)
        lines = np.empty((len(picked), len(self.labels)))
        for frame, row in enumerate(picked):
            links[frame, 0], links[frame, 1], lines[frame] = self._links(block, row)
        timing = np.zeros((len(picked), 3))
        if "timing/compute" in block:
            worst = np.column_stack([block["timing/lateness"], block["timing/compute"]])
            timing[:, :2] = np.maximum.reduceat(worst, starts)
            timing[:, 2] = np.add.reduceat(block["timing/missed"], starts)
        positions = np.hstack([block["master/position"][picked, None], block["robots/position"][picked]])
        return Frames(block["time"][picked], positions, block["master/force"][picked], links, lines, timing)


def joined(parts: list[Frames]) -> Frames:
    """The parts end to end."""
    return Frames(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def history(frames: Frames, last: int) -> Frames:
    """The frame of this index, after those of the HISTORY before it."""
    first = np.searchsorted(frames.time, frames.time[last] - HISTORY)
    return Frames._make(field[first : last + 1] for field in frames)
