"""The series of the report's panels, thinned so that every peak keeps its value and its tick."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..geometry.cells import Indices, squared_distance
from ..logs.links import Replay
from ..logs.rows import EVENTS, Block
from ..vector import Array
from .instants import offsets
from .log import Log
from .metrics import TARGET
from .ranged import Work, _bottleneck, _work_for


class Line(NamedTuple):
    """A series at some of the loop's ticks, which are in order. Both have shape (n,)."""

    ticks: NDArray[np.int64]
    values: Array

    def peak(self) -> int:
        """The index of the greatest finite value, or 0 if there is none."""
        return int(np.where(np.isfinite(self.values), self.values, -np.inf).argmax())

    def joined(self, other: "Line") -> "Line":
        """With the points of another line of the same series."""
        ticks, first = np.unique(np.concatenate([self.ticks, other.ticks]), return_index=True)
        return Line(ticks, np.concatenate([self.values, other.values])[first])


class Timeline(NamedTuple):
    """What the panels show of a trial.

    Attributes:
        link: The length that `link_margin` takes from r, [m]. Of listed links it is the longest, true or as
            received. By range it is the critical link, which is infinite while the graph is split.
        error: From the operator's target if there is one, and else from the commanded point, to the centroid, [m].
        felt: The force on the hand, [N].
        applied: The greatest force on any robot, [N].
    """

    link: Line
    error: Line
    felt: Line
    applied: Line


def ticks_a_row(log: Log) -> int:
    """More than 1 if `log.every` thinned the log."""
    return int(log.experiment.get("log", {}).get("every", 1))


def goal(log: Log) -> str:
    """The dataset of the point that the swarm is judged against."""
    return TARGET if TARGET in log else log.sources.commanded


def _longest(vectors: Array) -> Array:
    """The greatest known length in each row, from shape (rows, n, 3); NaN if there is none."""
    squares = np.einsum("rnk,rnk->nr", vectors, vectors, order="C", dtype=float)
    return np.asarray(np.sqrt(np.fmax.reduce(squares, initial=np.nan)))


def _critical_links(work: Work, positions: Array, squares: Array) -> None:
    for row in range(len(positions)):
        for edge in range(len(work.ends)):
            length = squared_distance(positions[row], work.ends[edge, 0], work.ends[edge, 1])
            work.lengths[edge] = length if length >= 0 else 0.0  # as in the metric, where a log lacks a robot
        squares[row] = _bottleneck(work, len(work.ends), 0.0)


class _Links:
    """Gives `Timeline.link` for blocks of rows that come in order."""

    def __init__(self, log: Log) -> None:
        self._by_range = EVENTS in log
        self.reads = [] if self._by_range else ["links/position"]
        if self._by_range:
            events = log[EVENTS]
            self._replay = Replay(events)
            self._changes = np.unique(events[:, 0])
        else:
            self._receivers, self._senders = log["links/pairs"].T - 1

    def lengths(self, block: Block, ticks: Indices) -> Array:
        positions = np.asarray(block["robots/position"], float)
        if self._by_range:
            return self._critical(positions, ticks)
        own = positions.take(self._receivers, axis=1)
        true = own[:, ::2] - own[:, 1::2]  # an edge's two directions stand side by side
        return np.asarray(np.fmax(_longest(true), _longest(own - block["links/position"])))

    def _critical(self, positions: Array, ticks: Indices) -> Array:
        from ..native.jit import run_kernel

        squares = np.empty(len(ticks))
        cuts = np.union1d(np.searchsorted(ticks, self._changes), [0, len(ticks)])
        for start, stop in itertools.pairwise(cuts.tolist()):
            edges, up = self._replay.at(int(ticks[start]))
            work = _work_for(positions.shape[1], int(up.sum()))
            work.ends[:] = edges[up] - 1
            run_kernel(_critical_links, work, positions[start:stop], squares[start:stop])
        return np.sqrt(squares)


def _series(log: Log, rows: range) -> Iterator[Array]:
    """The Timeline's series in these rows, in blocks of shape (4, rows)."""
    links = _Links(log)
    mean_offset = offsets(log).mean(axis=0)
    wanted = goal(log)
    first = 0
    for whole in log.blocks([wanted, "master/force", "robots/position", "robots/applied", *links.reads]):
        numbers = first + np.arange(len(whole[wanted]))
        part = slice(max(0, rows.start - first), rows.stop - first)
        first += len(numbers)
        if first <= rows.start:
            continue
        block = {name: values[part] for name, values in whole.items()}
        positions = block["robots/position"]
        with np.errstate(invalid="ignore", over="ignore"):  # of a run that blew up
            centroid = np.einsum("rnk->rk", positions) / positions.shape[1] - mean_offset
            link = links.lengths(block, numbers[part] * ticks_a_row(log))
            error = _longest((block[wanted] - centroid)[:, None])
            felt = _longest(block["master/force"][:, None])
            applied = _longest(block["robots/applied"])
        yield np.stack([link, error, felt, applied])
        if first >= rows.stop:
            return


def _whole_buckets(blocks: Iterable[Array], size: int) -> Iterator[Array]:
    """Blocks of shape (series, rows), cut anew to shape (series, buckets, size). The last bucket may be smaller."""
    rest: Array | None = None
    for block in blocks:
        rows = block if rest is None else np.hstack([rest, block])
        count = rows.shape[1] // size
        yield rows[:, : count * size].reshape(len(rows), count, size)
        rest = rows[:, count * size :]
    if rest is not None and rest.size:
        yield rest[:, None]


def _extremes(buckets: Array) -> NDArray[np.bool_]:
    """Marks the least and the greatest finite value along the last axis, and one that is not finite, for the gap."""
    finite = np.isfinite(buckets)
    kept = np.zeros(buckets.shape, bool)
    np.put_along_axis(kept, finite.argmin(axis=-1, keepdims=True), ~finite.all(axis=-1, keepdims=True), axis=-1)
    np.put_along_axis(kept, np.where(finite, buckets, np.inf).argmin(axis=-1, keepdims=True), True, axis=-1)
    np.put_along_axis(kept, np.where(finite, buckets, -np.inf).argmax(axis=-1, keepdims=True), True, axis=-1)
    return kept


def timeline(log: Log, buckets: int, rows: range | None = None) -> Timeline:
    """Of some rows, by default all: the first, the last, and the extremes in each of at most `buckets` equal spans.

    Memory does not grow with the log's length, beyond one span.
    """
    rows = range(log.ticks) if rows is None else rows
    size = max(1, math.ceil(len(rows) / buckets))
    parts: list[list[Line]] = [[Line(np.zeros(0, np.int64), np.zeros(0))] for _ in Timeline._fields]
    first = rows.start
    for cut in _whole_buckets(_series(log, rows) if rows else (), size):
        numbers = first + np.arange(cut[0].size).reshape(cut[0].shape)
        first += numbers.size
        marks = _extremes(cut) | (numbers == rows[0]) | (numbers == rows[-1])
        for found, values, kept in zip(parts, cut, marks, strict=True):
            found.append(Line(numbers[kept] * ticks_a_row(log), values[kept]))
    lines = Timeline._make(Line(*map(np.concatenate, zip(*found, strict=True))) for found in parts)
    return lines._replace(link=lines.link.joined(_between_rows(log)))


def _between_rows(log: Log) -> Line:
    """The critical link's peak and first split, which a log by range has even if it dropped their ticks."""
    points = []
    if EVENTS in log and ticks_a_row(log) > 1:
        points += [(loss.time, math.inf) for loss in log.losses.values()]
        if (peak := log.json("critical_link")) and peak[1]:
            points.append(peak)
    times, lengths = np.array(points, float).reshape(-1, 2).T
    return Line(np.round(times * log.experiment["rate"]).astype(np.int64), lengths)
