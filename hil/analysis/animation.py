"""The frames of the report's animation of a trial."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..logs.links import BASE, Keys, Links
from ..logs.rows import EVENTS
from ..vector import Array
from .instants import Instant, instants
from .log import Log
from .metrics import TARGET


class Animation(NamedTuple):
    """The swarm in F rows of a log.

    Attributes:
        time: Shape (F,), [s].
        robots: Shape (F, N, 3), [m].
        leaders: The commanded point, and the operator's target if there is one, shape (F, 1 or 2, 3), [m].
        spans: For each stretch of frames in which a link is drawn: its two robots from 0, its first and last frame,
            and 1 if it is lost. Shape (S, 5).
        counts: Of the links that are up and of those that are lost, shape (F, 2).
        is_sample: Whether there were more spans than are kept.
    """

    time: Array
    robots: NDArray[np.float32]
    leaders: Array
    spans: NDArray[np.int64]
    counts: NDArray[np.int64]
    is_sample: bool


def _at_rows(log: Log, names: list[str], rows: NDArray[np.int64]) -> Array:
    """Datasets of points, shape (rows, names, 3)."""
    found = []
    first = 0
    for block in log.blocks(names):
        points = np.stack([block[name] for name in names], axis=1)
        found.append(points[rows[(rows >= first) & (rows < first + len(points))] - first])
        first += len(points)
    return np.concatenate(found)


def _with_cuts(links: Links, known: Keys, robots: int) -> Links:
    """Also, as lost, those of the `known` links that would join the pieces of a split graph."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    i, j = links.edges[links.up].T
    _, piece = connected_components(coo_array((np.ones(len(i)), (i, j)), shape=(robots + 1, robots + 1)), False)
    edges = np.column_stack(np.divmod(np.setdiff1d(known, links.edges @ [BASE, 1], assume_unique=True), BASE))
    cuts = edges[piece[edges[:, 0]] != piece[edges[:, 1]]]
    return Links(np.vstack([links.edges, cuts]), np.append(links.up, np.zeros(len(cuts), bool)))


class _Drawn:
    """Says which links to draw at instants that come in order, and which of them as lost."""

    def __init__(self, log: Log) -> None:
        losses = log.losses
        self._by_range = EVENTS in log
        self._first_loss = min((loss.time for loss in losses.values()), default=np.inf)
        self._known: Keys = np.zeros(0, np.int64)  # by range: every link so far
        self._last = Links(np.zeros((0, 2), np.int64), np.zeros(0, bool))
        self._drawn = self._last
        if not self._by_range:
            self._silent_from = np.full(len(log.experiment["swarm"]["edges"]), np.inf)
            for edge, loss in losses.items():
                if loss.silent:  # which `links/up` does not show
                    self._silent_from[edge] = loss.time

    def links(self, instant: Instant) -> Links:
        links = instant.links
        if not self._by_range:
            return Links(links.edges, links.up & (instant.time < self._silent_from - 1e-9))
        if links is not self._last:  # a replay gives the same object while nothing changes
            self._last = self._drawn = links
            if self._first_loss < np.inf:
                self._known = np.union1d(self._known, links.edges @ [BASE, 1])
            if instant.time >= self._first_loss - 1e-9:
                self._drawn = _with_cuts(links, self._known, len(instant.positions))
        return self._drawn


def _spans(frames: list[Links]) -> NDArray[np.int64]:
    """As in Animation."""
    i, j = np.concatenate([links.edges for links in frames]).T - 1
    lost = ~np.concatenate([links.up for links in frames])
    frame = np.repeat(np.arange(len(frames)), [len(links.up) for links in frames])
    keys = 2 * (i * BASE + j) + lost
    order = np.argsort(keys, kind="stable")
    goes_on = (np.diff(keys[order]) == 0) & (np.diff(frame[order]) == 1)
    first = order[np.append(True, ~goes_on)[: len(order)]]
    last = order[np.append(~goes_on, True)[: len(order)]]
    return np.column_stack([i[first], j[first], frame[first], frame[last], lost[first]])


def animation(log: Log, rows: NDArray[np.int64], most_spans: int) -> Animation:
    """In these rows, which are in order. There must be one at least."""
    drawn = _Drawn(log)
    robots = np.empty((len(rows), len(log.experiment["swarm"]["robots"]), 3), np.float32)
    frames = []
    with np.errstate(over="ignore"):  # of a run that blew up
        for frame, instant in enumerate(instants(log, rows)):
            robots[frame] = instant.positions
            frames.append(drawn.links(instant))
    up = np.array([np.count_nonzero(links.up) for links in frames])
    lost = np.array([len(links.up) for links in frames]) - up
    spans = _spans(frames)
    is_sample = len(spans) > most_spans
    if is_sample:  # lost links first, and the others at random, since an even stride would draw a pattern
        rank = np.random.default_rng(0).random(len(spans)) - spans[:, 4]
        spans = spans[np.argsort(rank)[:most_spans]]
    leaders = _at_rows(log, [log.sources.commanded, *([TARGET] if TARGET in log else [])], rows)
    return Animation(rows / log.rate, robots, leaders, spans, np.column_stack([up, lost]), is_sample)
