"""What the standard figures draw of a log."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ..logs.reader import LogReader
from ..logs.rows import EVENTS, Block
from ..vector import Array
from .connectivity import Loss
from .envelope import Envelope
from .instants import Instant, instants, offsets, sample, spread
from .log import Log
from .metrics import TARGET
from .ranged import critical_link

TRACED = 50  # the most robots whose paths are kept, besides the informed one
KEPT_LINKS = 400  # the most directions of listed links whose distances are kept one by one

Rows = TypeVar("Rows")


def _parts(
    log: LogReader, blocks: Iterable[Rows], length: Callable[[Rows], int], rows: range
) -> Iterator[tuple[Rows, slice]]:
    first = 0
    for block in blocks:
        count = length(block)
        if max(first, rows.start) < min(first + count, rows.stop):
            yield block, slice(max(rows.start - first, 0), rows.stop - first)
        first += count
        if rows.stop <= first < log.ticks:  # a log that is read to its end has its checksums tested
            return


def blocks_in(log: LogReader, names: Sequence[str], rows: range) -> Iterator[Block]:
    """These rows of the named datasets, a block at a time."""
    for block, part in _parts(log, log.blocks(names), lambda block: len(block[names[0]]), rows):
        yield {name: values[part] for name, values in block.items()}


def thin(log: Log, blocks: Iterable[Array], count: int, rows: range) -> tuple[Array, Array]:
    """The envelope in these rows, as a line, of `count` series that come in blocks from the log's first row on."""
    envelope = Envelope(len(rows), count)
    for block, part in _parts(log, blocks, len, rows):
        envelope.feed(block[part])
    return envelope.line(log.rate, rows.start)


def sample_in(log: Log, rows: range) -> NDArray[np.int64]:
    """As many of these rows as a figure can show, or fewer of a large swarm."""
    return rows.start + spread(len(rows), len(sample(log)))


def _is_in(log: Log, rows: range, time: float) -> bool:
    """Whether a tick's time [s] is that of one of the rows, or among those that `log.every` left out after it."""
    return rows.start <= time * log.rate + 1e-6 < rows.stop or len(rows) == log.ticks


@dataclass(frozen=True)
class Graph:
    """What is drawn of links by range.

    Attributes:
        time: Of some rows, and of the peak, shape (k,), [s].
        critical: The longest link that the graph could not do without; infinite while it is split. Shape (k,), [m].
        peak: When that was longest in any tick [s], and its length [m]; None if the log does not say.
        links: How many there are, at the times of the Curves.
    """

    time: Array
    critical: Array
    peak: tuple[float, float] | None
    links: Array


@dataclass(frozen=True)
class Curves:
    """What the standard figures draw.

    Attributes:
        rows: Of the log, which all else is about.
        time: Shape (n,), [s].
        distance: Of each listed link from its receiver to the sender's position as received, shape (n, 2E), [m].
            Past KEPT_LINKS, one last column has the longest of the rest.
        error: From the commanded point, which is mostly the master, to the centroid less the mean offset,
            shape (n,), [m].
        miss: From the operator's target to the same, if there is one, shape (n,), [m].
        traced: The numbers of all robots, or of a sample of many.
        paths: Of the commanded point and then of those robots, shape (m, traced + 1, 3), [m].
        path_time: Shape (m,), [s].
        losses: Of each edge that went, by its index; by range, the first split.
        delayed: Whether any message on a listed link came late.
        graph: If the links are by range.
        end: The last row, if there is any.
    """

    rows: range
    time: Array
    distance: Array
    error: Array
    miss: Array | None
    traced: NDArray[np.int64]
    paths: Array
    path_time: Array
    losses: dict[int, Loss]
    delayed: bool
    graph: Graph | None
    end: Instant | None


def _graph(log: Log, rows: range, links: Array) -> tuple[Graph, Instant | None]:
    points = []
    instant = None
    for instant in instants(log, sample_in(log, rows)):
        points.append((instant.time, critical_link(instant.positions, instant.links.edges[instant.links.up])))
    stored = log.json("critical_link")
    peak = (float(stored[0]), float(stored[1])) if stored and stored[1] and _is_in(log, rows, stored[0]) else None
    if peak:
        points.append(peak)
    if log.losses and _is_in(log, rows, log.losses[0].time):  # a short split may fall between the rows
        points.append((log.losses[0].time, np.inf))
    time, critical = np.reshape(sorted(points), (-1, 2)).T
    return Graph(time, critical, peak, links), instant


def _distances(block: Block, receivers: NDArray[np.int64]) -> Array:
    distances = np.linalg.norm(block["robots/position"][:, receivers] - block["links/position"], axis=2)
    if len(receivers) <= KEPT_LINKS:
        return np.asarray(distances)
    return np.column_stack([distances[:, :KEPT_LINKS], distances[:, KEPT_LINKS:].max(axis=1)])


def curves(log: Log, rows: range | None = None) -> Curves:
    """Read a log, or these rows of it, for all of its standard figures."""
    rows = range(log.ticks) if rows is None else rows
    swarm = log.experiment["swarm"]
    by_range = EVENTS in log
    receivers = np.zeros(0, np.int64) if by_range else log["links/pairs"][:, 0] - 1
    traced = np.union1d(spread(len(swarm["robots"]), TRACED) + 1, [swarm["informed"]])
    mean_offset = offsets(log).mean(axis=0)
    envelope = Envelope(len(rows), (1 if by_range else min(len(receivers), KEPT_LINKS + 1)) + 2)
    stride = max(1, len(rows) * (len(traced) + 1) // 40_000)
    paths = [np.zeros((0, len(traced) + 1, 3))]
    delayed = False
    commanded = log.sources.commanded
    target = TARGET if TARGET in log else commanded
    of_links = ["graph/links"] if by_range else ["links/position", "links/age"]
    for block in blocks_in(log, [commanded, target, "robots/position", *of_links], rows):
        master, position = block[commanded][:, None], block["robots/position"]
        errors = np.hstack([master, block[target][:, None]]) - (position.mean(axis=1, keepdims=True) - mean_offset)
        picked = slice(-envelope.rows % stride, None, stride)
        paths.append(np.hstack([master[picked], position[picked][:, traced - 1]]))
        links = block["graph/links"] if by_range else _distances(block, receivers)
        envelope.feed(np.column_stack([links, np.linalg.norm(errors, axis=2)]))
        delayed |= not by_range and bool(block["links/age"].any())
    time, values = envelope.line(log.rate, rows.start)
    graph = None
    if by_range:
        graph, end = _graph(log, rows, values[:, 0])
    else:
        end = next(instants(log, np.array(rows[-1:], np.int64)), None)
    return Curves(
        rows=rows,
        time=time,
        distance=values[:, : 0 if by_range else -2],
        error=values[:, -2],
        miss=values[:, -1] if TARGET in log else None,
        traced=traced,
        paths=np.concatenate(paths),
        path_time=np.arange(rows.start, rows.stop, stride) / log.rate,
        losses={edge: loss for edge, loss in log.losses.items() if _is_in(log, rows, loss.time)},
        delayed=delayed,
        graph=graph,
        end=end,
    )
