"""The figures of a swarm among obstacles or in a formation: the room that it kept, and a few flat views of it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from numpy.typing import NDArray

from ..geometry.obstacles import Solid, clearance, solids_of
from ..support.records import Records
from ..vector import Array
from .curves import Curves, sample_in
from .figures import colour, grey, guide, leader, pen
from .instants import Instant, instants, obstacles, offsets, places
from .layout import Row, arrange, is_narrow, keys_of, new_axes, over_time
from .log import Log
from .shapes import FEW, ROCK, dot_size, draw_links, draw_places, view

SNAPSHOTS = 6


def _clearances(solids: Sequence[Solid], positions: Array, least: Array) -> None:
    for robot in range(len(positions)):
        for index in range(len(solids)):
            least[robot] = min(least[robot], clearance(solids[index], positions[robot])[0])


def room(log: Log, shown: range | None = None) -> Array:
    """Rows of the time [s], and the least separation, least clearance and RMS error of the formation then, [m]."""
    from scipy.spatial import KDTree

    from ..native.jit import run_kernel

    solids, formation = solids_of(obstacles(log.experiment)), offsets(log)
    rows = []
    for time, positions, _ in instants(log, sample_in(log, range(log.ticks) if shown is None else shown)):
        if not np.isfinite(positions).all():  # a gathered log may lack a robot
            rows.append([time, math.nan, math.nan, math.nan])
            continue
        least = np.full(len(positions), math.inf)
        if len(solids):
            run_kernel(_clearances, solids, positions, least)
        separation = np.min(KDTree(positions).query(positions, [2])[0])
        error = math.sqrt(np.square(positions - places(positions, formation)).sum(axis=1).mean())
        rows.append([time, separation, least.min(), error])
    return np.array(rows)


def room_figure(log: Log, title: str, rows: range) -> Figure:
    """The curves are of some rows. The least of each, which is marked, is of every tick of the whole run."""
    time, separation, clear, error = room(log, rows).T
    metrics = log.metrics.get("partial", log.metrics)
    has_formation = bool(offsets(log).any())
    column = new_axes(1 + has_formation)
    axes = column[0]
    for index, (name, values) in enumerate({"separation": separation, "clearance": clear}.items()):
        if (least := metrics.get(f"least_{name}")) is not None:
            axes.plot(time, values, label=name, **pen(index))
            axes.axhline(least, color=colour(index), linewidth=0.7, linestyle=":", label=f"least {1e3 * least:.3g} mm")
    axes.axhline(0, label="touching", **guide())
    axes.set_ylabel("distance [m]")
    if has_formation:
        column[1].plot(time, error, color=colour(2))
        column[1].set(ylabel="formation error [m]", ylim=(0, None))
    return over_time([Row([axes], 1.4) for axes in column], title)


def plane(paths: Array, solids: Records) -> list[int]:
    """Two axes to draw: that of the swarm's travel, and the one with which obstacles hide least of its paths."""
    points = paths.reshape(-1, 3)
    along = int(np.ptp(paths.mean(axis=1), axis=0).argmax())

    def hidden(across: int) -> tuple[int, float]:
        flat = points[:, [along, across]]
        covered = np.zeros(len(points), bool)
        for solid in solids:
            nearest = np.clip(flat, solid["lower"][[along, across]], solid["upper"][[along, across]])
            covered |= np.linalg.norm(flat - nearest, axis=1) <= solid["radius"]
        return int(covered.sum()), -round(float(np.ptp(points[:, across])), 3)

    return sorted([along, min({0, 1, 2} - {along}, key=hidden)])


def _moments(log: Log, curves: Curves) -> NDArray[np.int64]:
    """Rows that are evenly apart, mostly by the way that the centroid has gone. One is that of the first loss."""
    steps = np.nan_to_num(np.linalg.norm(np.diff(curves.paths[:, 1:].mean(axis=1), axis=0), axis=1))
    progress = np.cumsum([0, *(steps + 0.25 * steps.sum() / max(1, len(steps)) + 1e-12)])
    shares = np.interp(np.linspace(0, progress[-1], SNAPSHOTS), progress, np.linspace(0, 1, len(progress)))
    rows = curves.rows.start + np.round(shares * (len(curves.rows) - 1)).astype(np.int64)
    if curves.losses:
        lost = min(math.ceil(min(curves.losses.values()).time * log.rate - 1e-6), curves.rows[-1])
        rows[1 + np.abs(rows[1:-1] - lost).argmin()] = lost
    return np.unique(rows)


def draw_section(axes: Any, solids: Records, shown: list[int], depth: float) -> None:
    """Each obstacle's outline, filled where the plane at `depth` cuts it."""
    (unseen,) = {0, 1, 2} - set(shown)
    for solid in solids:
        lower, upper, radius = solid["lower"], solid["upper"], solid["radius"]
        away = max(lower[unseen] - depth, depth - upper[unseen], 0)
        is_cut = away <= radius
        corner = tuple(lower[shown])
        label = "obstacles" if is_cut else "obstacles off the plane"
        style: dict[str, Any] = {"facecolor": ROCK, "linewidth": 0, "zorder": 0}
        if radius:
            axes.add_artist(Circle(corner, radius, alpha=0.15, label=None if is_cut else label, **style))
            if is_cut:
                axes.add_artist(Circle(corner, math.sqrt(radius**2 - away**2), alpha=0.7, label=label, **style))
        else:
            width, height = (upper - lower)[shown]
            axes.add_artist(Rectangle(corner, width, height, alpha=0.7 if is_cut else 0.15, label=label, **style))


def _draw_swarm(axes: Any, instant: Instant, informed: int, shown: list[int]) -> None:
    flat, size = instant.positions[:, shown], dot_size(len(instant.positions))
    style = {"markersize": size, "markeredgewidth": 0, "rasterized": len(flat) > FEW}
    axes.plot(*flat.T, "o", color=colour(0), label="robots", **style)
    axes.plot(*flat[informed - 1], "o", color=colour(1), markersize=4.5, label="informed robot")


def snapshots_figure(log: Log, curves: Curves, title: str = "") -> Figure:
    """Robots and links at a few times, seen along one axis, with the obstacles cut through the swarm's centroid."""
    swarm, scene = log.experiment["swarm"], obstacles(log.experiment)
    solids, formation = solids_of(scene), offsets(log)
    moments = list(instants(log, _moments(log, curves)))
    shown = plane(np.nan_to_num(curves.paths[:, 1:]), solids)
    (unseen,) = {0, 1, 2} - set(shown)
    seen = [np.vstack([moment.positions, places(moment.positions, formation)]) for moment in moments]
    points = np.vstack([curves.paths.reshape(-1, 3), *seen])
    box = view(points, scene, swarm["radius"])[:, shown]
    sides = 1.08 * np.maximum(np.ptp(box, axis=0), max(0.25 * np.ptp(box, axis=0).max(), 0.2 * swarm["radius"]))
    sides[0] = max(sides[0], 0.7 * sides[1])  # or a panel would be taller than a page
    limits = box.mean(axis=0)[:, None] + np.outer(sides, [-0.5, 0.5])
    aspect = sides[1] / sides[0]
    columns = (1 if aspect < 0.4 else 2) if is_narrow() else (2 if aspect < 0.77 else 3)
    grid = new_axes(len(moments))
    for index, (axes, moment) in enumerate(zip(grid, moments, strict=True)):
        draw_section(axes, solids, shown, float(np.nan_to_num(moment.positions[:, unseen].mean())))
        axes.plot(*curves.paths[:, 0, shown].T, color=grey(1), linewidth=0.7, linestyle=":", label=leader(log))
        draw_links(axes, moment, shown)
        draw_places(axes, moment, formation, shown)
        _draw_swarm(axes, moment, swarm["informed"], shown)
        axes.set(xlim=limits[0], ylim=limits[1], aspect="equal")
        axes.set_xlabel(f"{'xyz'[shown[0]]} [m]" if index + columns >= len(grid) else "")
        axes.set_ylabel("" if index % columns else f"{'xyz'[shown[1]]} [m]")
        axes.set_title(f"{round(moment.time, 3):g} s, {moment.links.up.sum()} links", fontsize="small")
    rows = [
        Row(grid[first : first + columns], keys=[] if first else keys_of(*grid), aspect=aspect)
        for first in range(0, len(grid), columns)
    ]
    return arrange(rows, title, above=True)
