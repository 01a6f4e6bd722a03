"""A video of the trials side by side. What stands still is drawn once, and each frame only adds what moves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ..geometry.obstacles import solids_of
from ..vector import Array
from .closeup import close_up
from .curves import Curves
from .ffmpeg import FRAME_RATE, shown_time, write_mp4
from .figures import colour, grey, leader, plain
from .instants import Instant, instants, obstacles, spread
from .layout import wrapped
from .log import Log
from .look import Look
from .page import house_style
from .passage import draw_section, plane
from .ranged import critical_link
from .shapes import FEW, MOST_LINKS, dot_size, view
from .subject import Subject, subjects

WIDTH = 8.0  # [in]
DPI = 160
HEAD, FOOT, TITLE, GAUGE, GAP = 0.42, 0.32, 0.3, 0.62, 0.12  # [in]: of the frame, then of each trial
LENS = 0.95  # [in] a side
TINY = 0.12  # of the scene's width: a swarm that is mostly smaller gets a lens
LENGTH, SLOW_LENGTH, HOLD = 8.0, 5.0, 1.0  # [s] of video: for the run, for its close-up, and on its last frame
TRAIL = 12  # frames
LOST = "#D7191C"
STRAIN = LinearSegmentedColormap.from_list("strain", ["#009E73", "#E69F00", LOST])  # from no length to r


def timetable(first: float, last: float, slow: tuple[float, float] | None, speed: float | None) -> tuple[Array, Array]:
    """The run's time in each frame [s], and the speed there. Without a `speed`, the span `slow` is in slow motion."""

    def pace(duration: float, length: float) -> float:
        return float(f"{duration / length:.1g}") or 1.0

    parts = [(first, last, speed or pace(last - first, LENGTH))]
    if slow and not speed:
        usual = parts[0][2]
        parts = [(first, slow[0], usual), (*slow, pace(slow[1] - slow[0], SLOW_LENGTH)), (slow[1], last, usual)]
    times = [np.arange(start, end - 1e-9, factor / FRAME_RATE) for start, end, factor in parts]
    speeds = [np.full(len(own), factor) for own, (_, _, factor) in zip(times, parts, strict=True)]
    return np.concatenate([*times, [last]]), np.concatenate([*speeds, [parts[-1][2]]])


def _at_rows(log: Log, name: str, rows: Any) -> Array:
    picked, first = [np.zeros((0, 3))], 0
    for block in log.blocks([name]):
        picked.append(block[name][rows[(rows >= first) & (rows < first + len(block[name]))] - first])
        first += len(block[name])
    return np.concatenate(picked)


def _reach(log: Log, curves: Curves, shown: Sequence[int]) -> float:
    """How far the swarm mostly reaches from its informed robot while it is whole, [m]."""
    lost = min((loss.time for loss in curves.losses.values()), default=math.inf)
    robots = curves.paths[curves.path_time <= lost][:, 1:, shown]
    informed = robots[:, curves.traced == log.experiment["swarm"]["informed"]]
    reach = np.nan_to_num(np.abs(robots - informed)).max(axis=(1, 2))
    return float(np.percentile(reach, 95)) if len(reach) else 0.0


class _Sign:
    """A text that changes. Setting type is most of a frame's cost, so each wording is kept as pixels."""

    def __init__(self, text: Any) -> None:
        self.text = text
        self._pixels: dict[str, Any] = {}

    def show(self, words: str, ink: Any = None) -> None:
        figure = self.text.figure
        if words in self._pixels:
            figure.canvas.restore_region(self._pixels[words])
            return
        self.text.set(text=words, color=ink or self.text.get_color())
        figure.draw_artist(self.text)
        self._pixels[words] = figure.canvas.copy_from_bbox(self.text.get_window_extent().padded(2))


class _Swarm:
    """What moves in one view of a trial."""

    def __init__(self, axes: Any, robots: int, scale: float) -> None:
        size = scale * dot_size(robots)
        edge = {"markeredgecolor": grey(0), "markeredgewidth": 0.5 if robots <= FEW else 0}
        (self.trail,) = axes.plot([], [], color=grey(0.3), linewidth=1.5)
        (self.tether,) = axes.plot([], [], color=grey(0.55), linewidth=1, linestyle=":")
        self.lost = axes.add_collection(LineCollection([], colors=LOST, linewidths=1.2, linestyles=[(0, (3, 3))]))
        self.links = axes.add_collection(LineCollection([], linewidths=2.2 if robots <= 6 else size / 6))
        (self.master,) = axes.plot([], [], **_master_mark())
        (self.robots,) = axes.plot([], [], "o", color=colour(0), markersize=size, **edge)
        (self.informed,) = axes.plot([], [], "o", color=grey(1), markersize=max(size, 4), **edge)

    def draw(self, flat: Array, informed: int, trail: Array, edges: Any, up: Any, strain: Array) -> None:
        """At these places of the robots, shape (N, 2), and the master's last few, shape (k, 2), [m]."""
        self.trail.set_data(*trail.T)
        self.tether.set_data(*np.transpose([trail[-1], flat[informed]]))
        self.master.set_data(*trail[-1:].T)
        self.robots.set_data(*flat.T)
        self.informed.set_data(*flat[[informed]].T)
        self.lost.set_segments(flat[edges[~up]])
        self.links.set_segments(flat[edges[up]])
        self.links.set_color(STRAIN(strain[up]))
        lost = () if up.all() else (self.lost,)
        for artist in (self.trail, self.tether, *lost, self.links, self.master, self.robots, self.informed):
            artist.axes.draw_artist(artist)


def _master_mark() -> dict[str, Any]:
    return {"marker": "o", "linestyle": "", "color": grey(1), "markersize": 13, "fillstyle": "none", "mew": 1.4}


class _Panel:
    """A trial's scene, with its lens and its gauge, in the box (left, bottom, width, height) [in]."""

    def __init__(
        self, figure: Figure, box: Sequence[float], subject: Subject, times: Array, stage: "_Stage", has_lens: bool
    ) -> None:
        log, label, curves = subject
        left, bottom, width, height = box
        self.log, self.shown = log, stage.shown
        self.radius = log.experiment["swarm"]["radius"]
        self.loss = min(log.losses.values(), default=None)
        rows = np.minimum(np.floor(times * log.rate + 1e-6), log.ticks - 1).astype(np.int64)
        self.instants = instants(log, rows)
        self.master = _at_rows(log, log.sources.commanded, rows)[:, self.shown]

        def canvas(*inches: float) -> Any:
            axes = figure.add_axes(tuple(np.divide(inches, np.tile(figure.get_size_inches(), 2))))
            axes.set(xticks=[], yticks=[])
            axes.spines[:].set(visible=True, color=grey(0.25), linewidth=0.8)
            return axes

        def text(x: float, y: float, words: str = "", **style: Any) -> Any:
            return figure.text(x, y, words, transform=figure.dpi_scale_trans, **style)

        lines = wrapped(plain(label), 12 / 72, width)
        size = 12 if "\n" not in lines else 8
        text(
            left + width / 2,
            bottom + height - TITLE / 2,
            wrapped(plain(label), size / 72, width),
            size=size,
            ha="center",
            va="center",
        )
        below = LENS + GAP / 2 if has_lens else GAUGE
        scene = canvas(left, bottom + below, width, height - TITLE - below)
        stage.draw(scene, log, curves)
        robots = len(log.experiment["swarm"]["robots"])
        self.scene = _Swarm(scene, robots, 1.5 if robots <= 6 else 1.1)
        self.lens = None
        if has_lens:
            lens = canvas(left, bottom, LENS, LENS)
            lens.set(xlim=(-stage.reach, stage.reach), ylim=(-stage.reach, stage.reach))
            self.lens = _Swarm(lens, robots, 1.9)
            power = LENS / (2 * stage.reach) * np.ptp(stage.limits[0]) / width
            lens.text(0.04, 0.04, f"×{power:.2g}", transform=lens.transAxes, size=8, color=grey(0.6))
            left, width = left + LENS + GAP, width - LENS - GAP

        top = bottom + below - 0.24
        gauge = canvas(left, top - 0.2, width, 0.11)
        gauge.set(xlim=(0, 1), ylim=(0, 1))
        self.bar = gauge.add_patch(Rectangle((0, 0), 0, 1, linewidth=0))
        text(left, top, "critical link" if curves.graph else "longest link", size=9, color=grey(0.7))
        text(left + width, top - 0.35, f"r = {1e3 * self.radius:g} mm", size=8, color=grey(0.6), ha="right")
        self.length = _Sign(text(left + width, top, size=9, ha="right"))
        self.fate = _Sign(text(left, top - (0.64 if has_lens else 0.36), size=10 if has_lens else 9))
        self.by_range = bool(curves.graph)

    def _tell(self, time: float, instant: Instant, lengths: Array) -> None:
        longest = lengths.max(initial=0)
        if self.by_range and np.isfinite(instant.positions).all():
            longest = critical_link(instant.positions, instant.links.edges[instant.links.up])
        share = min(float(np.nan_to_num(longest / self.radius)), 1.0)
        self.bar.set(width=share, color=STRAIN(share))
        self.bar.axes.draw_artist(self.bar)
        self.length.show(f"{1e3 * longest:.0f} mm" if np.isfinite(longest) else "–")
        is_complete = self.log.status == "complete"
        end = (self.log.ticks - 1) / self.log.rate
        if self.loss and time >= self.loss.time:
            self.fate.show(f"{'split' if self.by_range else 'link lost'} at {self.loss.time:.2f} s", LOST)
        elif time >= end + is_complete / self.log.rate:
            self.fate.show(f"{'ended' if is_complete else self.log.status} at {end:.2f} s", grey(1))
        else:
            self.fate.show("connected", STRAIN(0.0))

    def draw(self, frame: int, time: float) -> None:
        """What moves, in the next frame."""
        if (instant := next(self.instants, None)) is None:
            self.fate.show(f"{self.log.status}: no rows")
            return
        edges, up = instant.links.edges - 1, instant.links.up
        lengths = np.linalg.norm(instant.positions[edges[:, 0]] - instant.positions[edges[:, 1]], axis=1)
        self._tell(time, instant, lengths)
        some = spread(len(edges), MOST_LINKS)
        links = edges[some], up[some], lengths[some] / self.radius
        flat, informed = instant.positions[:, self.shown], self.log.experiment["swarm"]["informed"] - 1
        trail = self.master[max(0, frame - TRAIL) : frame + 1]
        self.scene.draw(flat, informed, trail, *links)
        if self.lens:
            self.lens.draw(flat - flat[informed], informed, trail[-1:] - flat[informed], *links)


class _Stage:
    """The view that all trials share.

    Attributes:
        shown: Two of the axes x, y and z.
        limits: Of each, shape (2, 2), [m].
        reach: Half of the side of a lens, [m].
    """

    def __init__(self, trials: Sequence[Subject]) -> None:
        paths = [np.nan_to_num(subject.curves.paths) for subject in trials if len(subject.curves.paths)]
        points = np.vstack([path.reshape(-1, 3) for path in paths])
        scene = [one for subject in trials for one in obstacles(subject.log.experiment)]
        radius = max(subject.log.experiment["swarm"]["radius"] for subject in trials)
        self.shown = sorted(np.argsort(-np.ptp(points, axis=0), kind="stable")[:2].tolist())
        if scene:
            self.shown = plane(max(paths, key=len)[:, 1:], solids_of(scene))
        box = view(points, scene, radius)[:, self.shown]
        sides = np.maximum(np.ptp(box, axis=0), 0.3 * radius)
        sides += 0.16 * sides.max()
        sides = np.maximum(sides, [sides[1], 0.35 * sides[0]])
        self.limits = box.mean(axis=0)[:, None] + np.outer(sides, [-0.5, 0.5])
        self.aspect = float(sides[1] / sides[0])
        self.reach = 1.3 * float(np.median([_reach(log, curves, self.shown) for log, _, curves in trials]))

    def draw(self, axes: Any, log: Log, curves: Curves) -> None:
        """The obstacles, the master's whole path, and a scale."""
        (unseen,) = {0, 1, 2} - set(self.shown)
        depth = float(np.nan_to_num(curves.paths[:, 1:, unseen]).mean()) if curves.rows else 0.0
        draw_section(axes, solids_of(obstacles(log.experiment)), self.shown, depth)
        axes.plot(*curves.paths[:, 0, self.shown].T, color=grey(0.13), linewidth=1)
        axes.set(xlim=self.limits[0], ylim=self.limits[1])
        side = np.ptp(self.limits[0])
        scale = float(f"{0.2 * side:.1g}")
        bar = {"transform": axes.transAxes, "color": grey(0.6)}
        backing = {"facecolor": grey(0), "linewidth": 0, "pad": 1}  # it may stand on an obstacle
        axes.plot([0.04, 0.04 + scale / side], [0.05, 0.05], linewidth=1.2, **bar)
        axes.text(0.06 + scale / side, 0.05, f"{1e3 * scale:g} mm", size=8, va="center", bbox=backing, **bar)


def _legend(figure: Figure, trials: Sequence[Subject]) -> None:
    keys = [
        Line2D([], [], label=" or ".join(sorted({leader(subject.log) for subject in trials})), **_master_mark()),
        Line2D([], [], label="informed robot", marker="o", linestyle="", color=grey(1)),
        Line2D([], [], label="robot", marker="o", linestyle="", color=colour(0)),
        Line2D([], [], label="short link", color=STRAIN(0.0), linewidth=2.2),
        Line2D([], [], label="near r", color=STRAIN(0.85), linewidth=2.2),
        Line2D([], [], label="lost", color=LOST, linewidth=1.2, linestyle=(0, (3, 3))),
    ]
    spacing = {"columnspacing": 1.2, "handletextpad": 0.4, "handlelength": 1.6, "borderaxespad": 0.3}
    figure.legend(handles=keys, loc="lower center", ncols=len(keys), fontsize=9, frameon=False, **spacing)


def _set(trials: Sequence[Subject], times: Array) -> tuple[Figure, list[_Panel]]:
    """The figure, with all that stands still."""
    stage = _Stage(trials)
    most = 2 if len(trials) == 4 or (stage.aspect < 0.45 and len(trials) <= 6) else 3
    columns = min(len(trials), most)
    rows = math.ceil(len(trials) / columns)
    width = min((WIDTH - GAP * (columns + 1)) / columns, 3.4 / stage.aspect)
    has_lens = 0 < stage.reach < TINY * np.ptp(stage.limits[0])
    height = TITLE + width * stage.aspect + (LENS + GAP / 2 if has_lens else GAUGE)
    pixels = 2 * math.ceil(DPI * (HEAD + rows * (height + GAP) + FOOT) / 2)  # H.264 halves the colours' resolution
    figure = Figure(figsize=(WIDTH, (pixels + 0.01) / DPI), dpi=DPI)
    margin = (WIDTH - columns * width - (columns - 1) * GAP) / 2
    panels = []
    for index, subject in enumerate(trials):
        row, column = divmod(index, columns)
        box = margin + column * (width + GAP), FOOT + GAP + (rows - 1 - row) * (height + GAP), width, height
        panels.append(_Panel(figure, box, subject, times, stage, has_lens))
    _legend(figure, trials)
    seen = "{} right, {} up".format(*("xyz"[axis] for axis in stage.shown))
    corner = WIDTH - GAP, figure.get_figheight() - 0.28
    figure.text(*corner, seen, transform=figure.dpi_scale_trans, size=9, ha="right", color=grey(0.6))
    return figure, panels


def _frames(figure: Figure, panels: Sequence[_Panel], times: Array, speeds: Array) -> Iterator[memoryview]:
    canvas: Any = FigureCanvasAgg(figure)
    place: dict[str, Any] = {"y": figure.get_figheight() - 0.28, "s": "", "transform": figure.dpi_scale_trans}
    clock = figure.text(x=GAP, size=13, **place)
    pace = _Sign(figure.text(x=WIDTH / 2, size=11, ha="center", color=grey(0.7), **place))
    canvas.draw()
    still = canvas.copy_from_bbox(figure.bbox)
    digits = 2 if speeds.min() >= 0.1 else 3
    for frame, (time, speed) in enumerate(zip(times, speeds, strict=True)):
        canvas.restore_region(still)
        clock.set_text(f"t = {time:.{digits}f} s")
        figure.draw_artist(clock)
        pace.show(f"{'slow motion' if speed < 1 else 'speed'} ×{speed:g}")
        for panel in panels:
            panel.draw(frame, time)
        yield canvas.buffer_rgba()
    for _ in range(round(HOLD * FRAME_RATE)):
        yield canvas.buffer_rgba()


def write_video(logs: Mapping[str, Log], path: Path, look: Look, speed: float | None) -> None:
    """At this `speed`, or else in a few seconds, with the figures' close-up in slow motion."""
    trials = subjects(logs, look)
    slow = close_up(logs, {name: subject.curves for name, subject in trials.items()})
    times, speeds = timetable(*shown_time(logs, look), slow, speed)
    with house_style(look.style):
        figure, panels = _set(list(trials.values()), times)
        size = int(figure.bbox.width), int(figure.bbox.height)
        write_mp4(_frames(figure, panels, times, speeds), size, path)
