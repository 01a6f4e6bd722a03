"""The built-in metrics, and the meter that gathers what they need from every tick of a trial.

To add one, declare a function of the Meter below. If it needs another running sum, add that to Sums and to the scan.
It then reaches summary.json, the tables, `expect`, the schema, sweeps and tuning.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..geometry.cells import squared_distance
from ..geometry.layout import listed, offsets_of
from ..geometry.obstacles import Solid, clearance, solids_of
from ..logs.rows import EVENTS, NO_EVENTS, Block, datasets, row_type
from ..metrics import Metric, Value
from ..support.records import Record, Records, Vector3, record
from ..vector import ZERO, Array, add, assign, dot, scale, sub
from .connectivity import Connectivity
from .motion import ends_at_rest, lag
from .ranged import RangedConnectivity
from .separation import Separation

MAX_SILENCE = 2.0  # [s] without a new message, by default, after which a link does not count as kept
VIBRATION_CUTOFF = 20.0  # [Hz], above what a hand does on purpose
SETTLED = 0.1  # of r: the band about the master
AT_REST = 0.01  # of r: the master's own stillness
FEW = 40  # robots, up to which every pair's distance is simply taken
COARSE_RATE = 50.0  # [Hz], of the paths that are kept

Flags: TypeAlias = NDArray[np.bool_]


@record
class Sums(Record):
    """What the scan has found so far, and its constants. Lengths and forces are held squared."""

    rows: int
    distance: float  # the longest link
    received: float  # the same, to the neighbour as received
    age: float  # of the oldest message
    error: float  # from the master to the centroid, in the last row
    error_sum: float
    error_max: float
    unsettled: int  # the rows up to the last one with an error outside `band`
    effort: float
    force: float  # the greatest
    saturated: int  # robot-ticks
    shaking: float  # the sum of the high-passed forces
    miss_sum: float  # from the operator's target to the centroid
    miss_max: float
    felt_sum: float
    felt_max: float
    intake: float  # of the master's link, [J]
    least_intake: float
    separation: float  # the least, between any two robots
    clearance: float  # the least, to an obstacle; not squared
    disorder: float  # the sum of each robot's error in the formation

    # The last row's, at each end of the master's link.
    hand: Vector3
    hand_force: Vector3
    coupled: Vector3
    command: Vector3

    band: float
    rate: float
    silence: float  # the longest that is allowed, [ticks]
    b0: float  # the high-pass filter's coefficients
    a1: float
    a2: float


class Swarm(NamedTuple):
    """What the scan knows of each robot and link, and remembers from block to block."""

    limits: Array  # (N,): the squared force that counts as saturated
    filters: Array  # (N, 3, 2)
    offsets: Array  # (N, 3)
    solids: Records  # the obstacles
    pairs: NDArray[np.int64]  # (2E, 2): receiver and sender, from 0
    was_kept: Flags  # (2E,)
    heard_at: Array  # (2E,): the row that last brought a new message
    newest: Array  # (2E,): the row that sent it


class Sources(NamedTuple):
    """The datasets that say where the swarm is told to be, and what the master is coupled to ("" if not known)."""

    commanded: str = "master/position"
    coupled: str = "robots/position"


class Rows(NamedTuple):
    """A block of READS, OF_LISTED_LINKS, the Sources and the target, and what the scan finds for each row."""

    master: Array
    felt: Array
    command: Array
    position: Array
    applied: Array
    received: Array
    age: Array
    up: Flags
    commanded: Array
    coupled: Array
    target: Array
    kept: Flags
    changed: Flags
    centroid: Array


_USUAL = Sources()
TARGET = "operator/target"
READS = ("master/position", "master/force", "command", "robots/position", "robots/applied")
OF_LISTED_LINKS = ("links/position", "links/age", "links/up")
OF_LINKS_BY_RANGE = ("graph/age", "graph/crowded")


def scan(records: Sequence[Sums], swarm: Swarm, rows: Rows) -> None:
    """Add some rows to the sums. It is compiled."""
    sums = records[0]
    for row in range(len(rows.master)):
        _scan_forces(sums, swarm, rows, row)
        _scan_master_link(sums, rows, row)
        sums.rows += 1
        _scan_tracking(sums, swarm, rows, row)
        _scan_room(sums, swarm, rows.position[row])
        _scan_links(sums, swarm, rows, row)


def _scan_forces(sums: Sums, swarm: Swarm, rows: Rows, row: int) -> None:
    for robot in range(rows.applied.shape[1]):
        force = rows.applied[row, robot]
        squared = dot(force, force)
        sums.effort += squared
        sums.force = max(sums.force, squared)
        if squared >= swarm.limits[robot]:
            sums.saturated += 1
        for axis in range(3):  # a Butterworth high-pass in transposed direct form II, started at rest
            memory = swarm.filters[robot, axis]
            x = sums.b0 * force[axis]
            if sums.rows == 0:
                memory[0] = -x
                memory[1] = x
            y = x + memory[0]
            memory[0] = memory[1] - 2 * x - sums.a1 * y
            memory[1] = x - sums.a2 * y
            sums.shaking += y * y


def _scan_master_link(sums: Sums, rows: Rows, row: int) -> None:
    felt = dot(rows.felt[row], rows.felt[row])
    sums.felt_sum += felt
    sums.felt_max = max(sums.felt_max, felt)
    if sums.rows:  # a force is held for a tick, so this is its work exactly
        sums.intake -= dot(sums.hand_force, sub(rows.master[row], sums.hand))
        sums.intake -= dot(sums.command, sub(rows.coupled[row], sums.coupled))
        sums.least_intake = min(sums.least_intake, sums.intake)
    assign(sums.hand, rows.master[row])
    assign(sums.hand_force, rows.felt[row])
    assign(sums.coupled, rows.coupled[row])
    assign(sums.command, rows.command[row])


def _scan_tracking(sums: Sums, swarm: Swarm, rows: Rows, row: int) -> None:
    total = ZERO
    for robot in range(rows.position.shape[1]):
        total = add(total, sub(rows.position[row, robot], swarm.offsets[robot]))
    assign(rows.centroid[row], scale(1 / rows.position.shape[1], total))
    for robot in range(rows.position.shape[1]):
        astray = sub(sub(rows.position[row, robot], swarm.offsets[robot]), rows.centroid[row])
        sums.disorder += dot(astray, astray)
    miss = sub(rows.target[row], rows.centroid[row])
    sums.miss_sum += dot(miss, miss)
    sums.miss_max = max(sums.miss_max, dot(miss, miss))
    error = sub(rows.commanded[row], rows.centroid[row])
    sums.error = dot(error, error)
    sums.error_sum += sums.error
    sums.error_max = max(sums.error_max, sums.error)
    if sums.error > sums.band:
        sums.unsettled = sums.rows


def _scan_room(sums: Sums, swarm: Swarm, positions: Array) -> None:
    solids: Sequence[Solid] = swarm.solids  # type: ignore[assignment]
    for robot in range(len(positions)):
        for index in range(len(solids)):
            sums.clearance = min(sums.clearance, clearance(solids[index], positions[robot])[0])
        for other in range(robot if len(positions) <= FEW else 0):
            sums.separation = min(sums.separation, squared_distance(positions, robot, other))


def _scan_links(sums: Sums, swarm: Swarm, rows: Rows, row: int) -> None:
    for link in range(len(swarm.pairs)):
        own = rows.position[row, swarm.pairs[link, 0]]
        true = sub(own, rows.position[row, swarm.pairs[link, 1]])
        heard = sub(own, rows.received[row, link])
        sums.distance = max(sums.distance, dot(true, true))
        sums.received = max(sums.received, dot(heard, heard))
        if rows.up[row, link]:
            sums.age = max(sums.age, rows.age[row, link])
        sent_at = sums.rows - rows.age[row, link] * sums.rate
        if sent_at > swarm.newest[link] + 0.5:
            swarm.newest[link] = sent_at
            swarm.heard_at[link] = sums.rows
        kept = rows.up[row, link] and sums.rows - swarm.heard_at[link] <= sums.silence
        rows.kept[row, link] = kept
        if kept != swarm.was_kept[link]:
            swarm.was_kept[link] = kept
            rows.changed[row] = True


class Meter:
    """Takes a trial's rows in blocks of any size, and gives its metrics.

    Args:
        edges: The listed ones, or "range".
        limits: Each robot's force limit, [N].
        radius: r, [m].
        rate: Of the rows, [Hz].
        max_silence: A link that brings no new message for longer does not count as up, [s].
        informed: That robot's number.
        offsets: Each robot's place in the formation, shape (N, 3), [m].
        obstacles: The items of `scene.obstacles`.
        every: How many ticks each row stands for.
    """

    def __init__(
        self,
        edges: Sequence[Sequence[int]] | str,
        limits: Sequence[float],
        radius: float,
        rate: float,
        max_silence: float = MAX_SILENCE,
        informed: int = 1,
        sources: Sources = _USUAL,
        offsets: Array | None = None,
        obstacles: Sequence[Mapping[str, Any]] = (),
        every: int = 1,
    ) -> None:
        self.informed = informed
        self.sources = sources
        self.radius = radius
        self.rate = rate
        self.robots = len(limits)
        own = () if isinstance(edges, str) else tuple((i, j) for i, j in edges)
        self.ranged = RangedConnectivity(self.robots, rate * every) if isinstance(edges, str) else None
        self._listed = Connectivity(own, self.robots)
        self.graph = self.ranged or self._listed
        self.crowded_rows = 0
        self._separation: Separation | None = None
        self.stride = max(1, round(rate / COARSE_RATE))
        self._coarse: list[Array] = []
        self._timing: dict[str, list[Array]] = {}

        self._records: Records = np.zeros(1, Sums.dtype)
        self.sums = sums = Sums.at(self._records)
        sums.band = (SETTLED * radius) ** 2
        sums.rate = rate
        sums.separation = sums.clearance = math.inf
        sums.silence = max_silence * rate + 1e-6
        k = math.tan(math.pi * min(VIBRATION_CUTOFF / rate, 0.49))
        sums.b0 = 1 / (1 + math.sqrt(2) * k + k * k)
        sums.a1 = 2 * (k * k - 1) * sums.b0
        sums.a2 = (1 - math.sqrt(2) * k + k * k) * sums.b0

        pairs = np.array([pair for i, j in own for pair in ((i, j), (j, i))], np.int64).reshape(-1, 2) - 1
        self._swarm = Swarm(
            limits=np.square(np.array(limits, float)) * (1 - 1e-9),
            filters=np.zeros((self.robots, 3, 2)),
            offsets=np.zeros((self.robots, 3)) if offsets is None else offsets,
            solids=solids_of(obstacles),
            pairs=pairs,
            was_kept=np.ones(len(pairs), bool),
            heard_at=np.ones(len(pairs)),
            newest=np.full(len(pairs), -np.inf),
        )

    def feed(self, block: Block) -> None:
        """Take the next rows."""
        from ..native.jit import run_kernel  # Numba is slow to import, and the names of the metrics need none of it

        first = self.sums.rows
        count = len(block["time"])
        if not count:
            return
        given = [np.asarray(block[name], float) for name in READS]
        if self.ranged:
            given += np.zeros((count, 0, 3)), np.zeros((count, 0)), np.zeros((count, 0), bool)
        else:
            given += [np.asarray(block[name], bool if name == "links/up" else float) for name in OF_LISTED_LINKS]
        unknown = np.full((count, 3), np.nan)
        coupled = block[self.sources.coupled][:, self.informed - 1] if self.sources.coupled else unknown
        given += block[self.sources.commanded], coupled, block.get(TARGET, unknown)
        found = np.empty((count, len(self._swarm.pairs)), bool), np.zeros(count, bool), np.empty((count, 3))
        rows = Rows._make([*given, *found])
        run_kernel(scan, self._records, self._swarm, rows)
        picked = slice(-first % self.stride, None, self.stride)
        self._coarse.append(np.hstack([rows.commanded[picked], rows.centroid[picked]]))
        for row in np.flatnonzero(rows.changed).tolist():
            kept, in_range = (flags[row].reshape(-1, 2).all(axis=1) for flags in (rows.kept, rows.up))
            self._listed.change(first + row, float(block["time"][row]), kept, in_range)
        if self.ranged:
            self.ranged.feed(block["time"], rows.position, block.get(EVENTS, NO_EVENTS))
            self.sums.distance = self.ranged.extremes.longest
            self.sums.age = np.fmax.reduce(block["graph/age"], initial=self.sums.age)
            self.crowded_rows += int(np.count_nonzero(block["graph/crowded"]))
        if self.robots > FEW and np.isfinite(rows.position[-1]).all():
            self._separation = self._separation or Separation(rows.position[0])
            self.sums.separation = self._separation.feed(rows.position) ** 2
        for name in block:
            if name.startswith("timing/"):
                self._timing.setdefault(name.removeprefix("timing/"), []).append(np.array(block[name]))

    def paths(self) -> list[Array]:
        """Of the commanded point and of the centroid, at every `stride`-th row, each of shape (n, 3), [m]."""
        self._coarse = [np.concatenate(self._coarse)]
        return np.hsplit(self._coarse[0], 2)

    def rest(self) -> int:
        """The first row of `paths` from which the master stays near its last position."""
        master = self.paths()[0]
        moving = np.flatnonzero(np.linalg.norm(master - master[-1], axis=1) > AT_REST * self.radius)
        return int(moving[-1]) + 1 if len(moving) else 0

    def timing(self, name: str, every: bool = False) -> Array:
        """A paced run's "lateness", "compute" or "missed", in the ticks that ran or in `every` one."""
        values = np.concatenate(self._timing[name])
        return values if every else values[np.concatenate(self._timing["compute"]) > 0]

    def result(self) -> dict[str, Value]:
        """Every metric, None where it has no value."""
        if not self.sums.rows:
            return {**dict.fromkeys(METRICS), "duration": 0.0}
        values = {name: metric(self) for name, metric in (METRICS | (TIMING if self._timing else {})).items()}
        return {name: value if value is not None and math.isfinite(value) else None for name, value in values.items()}


@functools.cache
def compile_scan() -> None:
    """Have the scan compiled or loaded now, by running it on one row."""
    Meter((), [1.0], 1.0, 1.0).feed(datasets(np.zeros(1, row_type(1, 0, {}))))


def meter_of(
    settings: Mapping[str, Any], devices: Sequence[Mapping[str, Any]], sources: Sources, every: int = 1
) -> Meter:
    """A meter for a trial's sections and the identities of its devices, which is fed each `every`-th tick."""
    swarm = settings["swarm"]
    robots = listed(swarm["robots"])
    return Meter(
        edges=swarm["edges"],
        limits=[device.get("max_force") or math.inf for device in devices[1:]] or [math.inf] * len(robots),
        radius=swarm["radius"],
        rate=settings["rate"] / every,
        max_silence=swarm.get("max_silence", MAX_SILENCE),
        informed=swarm["informed"],
        sources=sources,
        offsets=offsets_of(robots, swarm["informed"]),
        obstacles=(settings.get("scene") or {}).get("obstacles", ()),
        every=every,
    )


def outcome(status: str, reason: str, metrics: Mapping[str, Value]) -> dict[str, Any]:
    """A trial's entry in summary.json.

    One that stopped early met less than its rivals did, so it has no score. What it reached is under `partial`.
    """
    if status == "complete":
        return {"status": status, **metrics}
    partial = dict(metrics)
    if partial["connected"]:
        partial["connected"] = None
    return {"status": status, "reason": reason, **dict.fromkeys(metrics), "partial": partial}


Formula: TypeAlias = Callable[[Meter], Value]
METRICS: dict[str, Metric[Meter]] = {}
TIMING: dict[str, Metric[Meter]] = {}  # of paced runs only
OF_THE_MOTION: set[str] = set()  # those that cannot be compared between trials whose hands moved differently
OCCASIONAL: set[str] = set()  # those that a table leaves out if no trial has a value


def _built_in(
    unit: str, title: str, paced: bool = False, of_the_motion: bool = False, occasional: bool = False
) -> Callable[[Formula], Formula]:
    def declare(formula: Formula) -> Formula:
        (TIMING if paced else METRICS)[formula.__name__] = Metric(formula, unit, title)
        if of_the_motion:
            OF_THE_MOTION.add(formula.__name__)
        if occasional:
            OCCASIONAL.add(formula.__name__)
        return formula

    return declare


@_built_in("", "links kept")
def connected(meter: Meter) -> Value:
    return not meter.graph.losses


@_built_in("s", "first loss")
def first_link_loss(meter: Meter) -> Value:
    return min((loss.time for loss in meter.graph.losses.values()), default=None)


@_built_in("m", "link margin")
def link_margin(meter: Meter) -> Value:
    if meter.ranged:
        return 0.0 if meter.ranged.losses else meter.radius - meter.ranged.peak[1]
    return meter.radius - math.sqrt(max(meter.sums.distance, meter.sums.received))


@_built_in("m", "max distance")
def max_distance(meter: Meter) -> Value:
    return math.sqrt(meter.sums.distance)


@_built_in("m", "max mismatched distance", occasional=True)
def max_received_distance(meter: Meter) -> Value:
    return None if meter.ranged else math.sqrt(meter.sums.received)


@_built_in("", "least λ₂")
def algebraic_connectivity(meter: Meter) -> Value:
    return meter.graph.spectrum.least()


@_built_in("s", "time disconnected")
def disconnected_time(meter: Meter) -> Value:
    return meter.graph.split_rows(meter.sums.rows) / meter.rate


@_built_in("", "link changes", occasional=True)
def link_changes(meter: Meter) -> Value:
    return meter.ranged.changes if meter.ranged else None


@_built_in("s", "time at max_neighbours", occasional=True)
def crowded_time(meter: Meter) -> Value:
    return meter.crowded_rows / meter.rate if meter.ranged else None


@_built_in("m", "least separation")
def least_separation(meter: Meter) -> Value:
    return math.sqrt(meter.sums.separation)


@_built_in("m", "least clearance", occasional=True)
def least_clearance(meter: Meter) -> Value:
    return meter.sums.clearance


@_built_in("m", "formation RMS", of_the_motion=True)
def formation_rms(meter: Meter) -> Value:
    return math.sqrt(meter.sums.disorder / meter.sums.rows / meter.robots)


@_built_in("m", "tracking RMS", of_the_motion=True)
def tracking_rms(meter: Meter) -> Value:
    return math.sqrt(meter.sums.error_sum / meter.sums.rows)


@_built_in("m", "tracking peak", of_the_motion=True)
def tracking_max(meter: Meter) -> Value:
    return math.sqrt(meter.sums.error_max)


@_built_in("m", "final error", of_the_motion=True)
def tracking_final(meter: Meter) -> Value:
    return math.sqrt(meter.sums.error)


@_built_in("s", "lag", of_the_motion=True)
def tracking_lag(meter: Meter) -> Value:
    master, centroid = meter.paths()
    return lag(master, centroid, meter.stride / meter.rate) if meter.rest() else None


@_built_in("s", "settling", of_the_motion=True)
def settling_time(meter: Meter) -> Value:
    paths = meter.paths()
    rest = meter.rest()
    if meter.sums.unsettled == meter.sums.rows or not np.isfinite(paths).all():
        return None
    if rest and not ends_at_rest(paths[0][rest:], meter.radius, meter.stride / meter.rate):
        return None
    return max(0, meter.sums.unsettled - rest * meter.stride) / meter.rate


@_built_in("m", "off target, RMS", of_the_motion=True, occasional=True)
def target_rms(meter: Meter) -> Value:
    return math.sqrt(meter.sums.miss_sum / meter.sums.rows)


@_built_in("m", "off target, peak", of_the_motion=True, occasional=True)
def target_max(meter: Meter) -> Value:
    return None if math.isnan(meter.sums.miss_sum) else math.sqrt(meter.sums.miss_max)


@_built_in("N", "felt RMS", of_the_motion=True)
def felt_rms(meter: Meter) -> Value:
    return math.sqrt(meter.sums.felt_sum / meter.sums.rows)


@_built_in("N", "felt peak", of_the_motion=True)
def felt_peak(meter: Meter) -> Value:
    return math.sqrt(meter.sums.felt_max)


@_built_in("J", "least link energy", of_the_motion=True)
def link_energy(meter: Meter) -> Value:
    return None if math.isnan(meter.sums.intake) or not meter.sources.coupled else meter.sums.least_intake


@_built_in("N² s", "effort", of_the_motion=True)
def effort(meter: Meter) -> Value:
    return meter.sums.effort / meter.rate


@_built_in("N", "peak force", of_the_motion=True)
def peak_force(meter: Meter) -> Value:
    return math.sqrt(meter.sums.force)


@_built_in("", "share saturated", of_the_motion=True)
def saturation(meter: Meter) -> Value:
    return meter.sums.saturated / meter.sums.rows / meter.robots


@_built_in("N", "vibration", of_the_motion=True)
def vibration(meter: Meter) -> Value:
    if meter.rate <= 2.5 * VIBRATION_CUTOFF:
        return None
    return math.sqrt(meter.sums.shaking / meter.sums.rows / meter.robots)


@_built_in("s", "oldest message")
def max_age(meter: Meter) -> Value:
    return meter.sums.age


@_built_in("s", "duration")
def duration(meter: Meter) -> Value:
    return meter.sums.rows / meter.rate


def _percentile(values: Array, share: float) -> Value:
    return float(np.percentile(values, share)) if len(values) else None


@_built_in("Hz", "rate held", paced=True)
def rate_held(meter: Meter) -> Value:
    ran = len(meter.timing("compute"))
    return meter.rate * ran / max(1, ran + int(meter.timing("missed", every=True).sum()))


@_built_in("", "missed ticks", paced=True)
def missed_ticks(meter: Meter) -> Value:
    return int(meter.timing("missed", every=True).sum())


@_built_in("s", "lateness, 99 %", paced=True)
def lateness_p99(meter: Meter) -> Value:
    return _percentile(meter.timing("lateness"), 99)


@_built_in("s", "lateness, worst", paced=True)
def lateness_max(meter: Meter) -> Value:
    return _percentile(meter.timing("lateness"), 100)


@_built_in("s", "compute, 99 %", paced=True)
def compute_p99(meter: Meter) -> Value:
    return _percentile(meter.timing("compute"), 99)


@_built_in("s", "compute, worst", paced=True)
def compute_max(meter: Meter) -> Value:
    return _percentile(meter.timing("compute"), 100)
