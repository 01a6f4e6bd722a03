"""The little of a run that the page shows."""

from typing import Any, NamedTuple

import numpy as np

from ..logs.rows import Block
from ..vector import Array


class Frames(NamedTuple):
    """Some ticks, thinned.

    Attributes:
        time: Shape (n,), [s].
        positions: Of the master and then the robots, shape (n, N + 1, 3), [m].
        distances: Of each edge, at its worse end, shape (n, E), [m].
        up: Shape (n, E).
        timing: The worst lateness and compute time [s], and the missed ticks, since the frame before; shape (n, 3).
    """

    time: Array
    positions: Array
    distances: Array
    up: Any
    timing: Array


def frames_of(block: Block, edges: Any, stride: int) -> Frames:
    """Every `stride`-th row of a block, and its last."""
    starts = np.arange(0, len(block["time"]), stride)
    picked, robots = np.minimum(starts + stride, len(block["time"])) - 1, block["robots/position"]
    offsets = robots[picked][:, np.array(edges, int).ravel() - 1] - block["links/position"][picked]
    shape, timing = (len(picked), len(edges), 2), np.zeros((len(picked), 3))
    if "timing/compute" in block:
        timing[:, :2] = np.maximum.reduceat(
            np.column_stack([block["timing/lateness"], block["timing/compute"]]), starts
        )
        timing[:, 2] = np.add.reduceat(block["timing/missed"], starts)
    return Frames(
        block["time"][picked],
        np.hstack([block["master/position"][picked, None], robots[picked]]),
        np.linalg.norm(offsets, axis=2).reshape(shape).max(axis=2),
        block["links/up"][picked].reshape(shape).all(axis=2),
        timing,
    )


def joined(parts: list[Frames], last: int | None = None) -> Frames:
    """The parts end to end, or the `last` frames of that."""
    return Frames(*(np.concatenate(field)[-(last or 0) :] for field in zip(*parts, strict=True)))
