"""Robots, links, a formation's places and obstacles, each as one artist however many there are."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..geometry.obstacles import solids_of
from ..vector import Array
from .instants import Instant, places

MOST_LINKS = 4000  # that are drawn; more would only blacken the picture
FEW = 50  # robots, up to which each is drawn at full size
ROCK = "#8C7B6B"
PLACES = "#009E73"


def dot_size(robots: int) -> float:
    """Of a robot's marker, [pt]."""
    return max(0.8, 4 * min(1.0, float((FEW / robots) ** 0.3)))


def draw_links(axes: Any, instant: Instant, shown: Sequence[int], label: str = "links") -> None:
    """Those that are up, in the coordinates `shown`: two or three of x, y and z."""
    edges = instant.links.edges[instant.links.up]
    if not len(edges):
        return
    if len(edges) > MOST_LINKS:
        edges = np.random.default_rng(0).choice(edges, MOST_LINKS, replace=False)  # an even stride would draw a pattern
        label += " (a sample)"
    many = len(instant.positions) > FEW
    style: dict[str, Any] = {"colors": "0.6" if many else "0.35", "linewidths": 0.25 if many else 0.6}
    kind: Any = Line3DCollection if len(shown) == 3 else LineCollection
    lines = kind(instant.positions[:, shown][edges - 1], label=label, zorder=1.5, rasterized=many, **style)
    axes.add_collection(lines, autolim=False)


def draw_places(axes: Any, instant: Instant, offsets: Array, shown: Sequence[int]) -> None:
    """A ring at each place of the formation, if there is one."""
    if offsets.any():
        many = len(offsets) > FEW
        style = {"markersize": 1.9 * dot_size(len(offsets)), "markeredgewidth": 0.2 if many else 0.7}
        points = places(instant.positions, offsets)[:, shown]
        axes.plot(*points.T, "o", fillstyle="none", color=PLACES, label="places", rasterized=many, **style)


def view(points: Array, obstacles: Sequence[Mapping[str, Any]], reach: float) -> Array:
    """The corners of a box about the points and what is within `reach` of them of the obstacles. Shape (2, 3), [m]."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        points = np.zeros((1, 3))
    lower, upper = points.min(axis=0), points.max(axis=0)
    solids = solids_of(obstacles)
    starts = np.maximum(solids["lower"] - solids["radius"][:, None], lower - reach)
    ends = np.minimum(solids["upper"] + solids["radius"][:, None], upper + reach)
    near = (starts <= ends).all(axis=1)
    corners = np.vstack([lower, upper, starts[near], ends[near]])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def _box_faces(lower: Array, upper: Array) -> Array:
    corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
    return corners[[[0, 1, 3, 2], [4, 5, 7, 6], [0, 1, 5, 4], [2, 3, 7, 6], [0, 2, 6, 4], [1, 3, 7, 5]]]


def _sphere_faces(centre: Array, radius: float) -> Array:
    turn, tilt = np.meshgrid(np.linspace(0, 2 * np.pi, 17), np.linspace(0, np.pi, 11))
    net = centre + radius * np.stack([np.sin(tilt) * np.cos(turn), np.cos(tilt), np.sin(tilt) * np.sin(turn)], axis=2)
    return np.stack([net[:-1, :-1], net[:-1, 1:], net[1:, 1:], net[1:, :-1]], axis=2).reshape(-1, 4, 3)


def draw_solids(axes: Any, obstacles: Sequence[Mapping[str, Any]], box: Array, shown: Sequence[int]) -> None:
    """On 3D axes, cut down to a `view`, since a wall may be far larger than the swarm."""
    faces = []
    for solid in solids_of(obstacles):
        lower, upper, radius = solid["lower"], solid["upper"], solid["radius"]
        if (lower - radius <= box[1]).all() and (upper + radius >= box[0]).all():
            faces.append(_sphere_faces(lower, radius) if radius else _box_faces(lower, upper))
    if faces:
        cut = np.clip(np.concatenate(faces), *box)[..., shown]
        style = {"facecolors": ROCK, "edgecolors": ROCK, "linewidths": 0.3, "alpha": 0.2}
        axes.add_collection(Poly3DCollection(cut, label="obstacles", **style), autolim=False)
