"""The swarm in 3D: the master and the force on it, the robots, their links, and the obstacles."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull, KDTree

from ..analysis.instants import obstacles, places, spread
from ..geometry.layout import listed, offsets_of
from ..geometry.obstacles import solids_of
from ..support.records import Records
from ..vector import Array
from .frames import Camera, Frames

COLOURS = ((0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233))
SAFE, TIGHT, BREAKING, LOST = (0, 158, 115), (240, 200, 0), (213, 30, 0), (190, 190, 190)
MASTER, FORCE, ROCK, PLACE, FLOOR = (70, 70, 70), (150, 40, 200), (140, 123, 107), (60, 60, 60), (222, 222, 222)
# Each number stands on a side of its own, so that robots in one spot can still be counted.
SIDES = ("center-left", "bottom-center", "top-center", "center-right", "bottom-left", "top-right")

TRAIL = 3.0  # [s]
TRAIL_POINTS = 3000  # in all the trails together
BALLS = 40  # the most robots that get a ball and a trail each; more are a cloud of points
MOST_LINKS = 20_000  # that are drawn
ASTRAY = 12  # times the start's own extent: the first view does not widen for what flew further

# In the scene's units, of which the first view takes in one on each side of its middle, and a margin.
LEAST_MASTER, LEAST_ROBOT = 0.07, 0.02  # their radii
ARROW = 0.7  # the force's length at `master.max_force`
ARROW_HEAD = 0.1
FLOOR_DEPTH = 1.1


def link_colours(distances: Array, up: NDArray[np.bool_], radius: float) -> NDArray[np.uint8]:
    """Green with all the margin left, yellow with half, red with none, and grey once lost. Shape (E, 3)."""
    ramp = [np.interp(distances / radius, (0, 0.5, 1), channel) for channel in zip(SAFE, TIGHT, BREAKING, strict=True)]
    return np.where(up[:, None], np.transpose(ramp), LOST).astype(np.uint8)


def linear(colours: ArrayLike) -> NDArray[np.uint8]:
    """sRGB colours as viser's batches take them, without the gamma."""
    return np.asarray(np.round(255 * (np.asarray(colours) / 255) ** 2.2), np.uint8)


def sphere(count: int = 400) -> tuple[Array, NDArray[np.int32]]:
    """The corners of a unit sphere, on a Fibonacci spiral, and its triangles, anticlockwise from outside."""
    height = (2 * np.arange(count) + 1) / count - 1
    around = np.sqrt(1 - height**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(count))
    corners = np.column_stack([around.real, around.imag, height])
    faces = ConvexHull(corners).simplices
    return corners, np.where(np.linalg.det(corners[faces])[:, None] > 0, faces, faces[:, ::-1])


def first_view(start: Array, solids: Records, radius: float, visited: Array | None) -> tuple[Array, float]:
    """The middle and the half-width of a cube that holds what there is to see, [m].

    Args:
        start: Of the master and then the robots, shape (N + 1, 3), [m].
        solids: The obstacles, of which the nearest parts are taken in, up to 3 r away.
        radius: r, which is the least half-width, [m].
        visited: The later positions if they are known, shape (..., 3), [m].
    """
    to_cores = np.clip(start[0], solids["lower"], solids["upper"]) - start[0]
    near = start[0] + np.clip(to_cores, -3 * radius, 3 * radius)
    points = np.vstack([start, near])
    if visited is not None:
        reach = ASTRAY * max(radius, np.abs(points - start[0]).max())
        points = np.vstack([points, visited[np.abs(visited - start[0]).max(axis=-1) < reach]])
    lower, upper = points.min(axis=0), points.max(axis=0)
    return (lower + upper) / 2, max(radius, float(np.max(upper - lower)) / 2)


def cropped(solids: Records, visited: Array, margin: float) -> Records:
    """The obstacles without what reaches more than `margin` [m] past all the positions, shape (..., 3).

    A wall without end fills the picture, and cannot be made out.
    """
    points = visited.reshape(-1, 3)
    lower = np.fmax(solids["lower"], np.fmin.reduce(points) - margin)
    upper = np.fmin(solids["upper"], np.fmax.reduce(points) + margin)
    cut = solids.copy()
    cut["lower"] = np.where(lower < upper, lower, solids["lower"])  # what lies wholly to one side stays there
    cut["upper"] = np.where(lower < upper, upper, solids["upper"])
    return cut


class Scene:
    """One trial in 3D. It is drawn about `middle` and in units of `unit` [m], so that one camera fits all trials.

    The browser applies a new pose one picture sooner than new points, which would part the robots from their links. So
    the balls are batches, whose places are points. A label hangs from a frame, and then keeps step with those too.

    Args:
        visited: All the trial's positions, if they are known, shape (..., 3), [m].
    """

    def __init__(self, server: Any, settings: Mapping[str, Any], visited: Array | None = None) -> None:
        swarm = settings["swarm"]
        camera = Camera(settings)
        start = camera.start.positions[0]
        solids = solids_of(obstacles(settings))
        self.server = server
        self.radius = swarm["radius"]
        self.full_force = settings["master"]["max_force"] or 1.0
        self.offsets = offsets_of(listed(swarm["robots"]), swarm["informed"])
        self.home, self.unit = first_view(start, solids, self.radius, visited)
        self.middle = self.home
        self.root = server.scene.add_frame("/swarm", show_axes=False)
        self.ground = server.scene.add_frame("/swarm/ground", show_axes=False)
        self._add_floor()
        self._add_obstacles(solids if visited is None else cropped(solids, visited, 2 * self.radius))
        self._add_master()
        self._add_robots(start[1:], swarm["informed"])
        self.links = self._add_lines("links", 1 if self.cloud else 2 if camera.by_range else 4)
        self.trails = self._add_lines("trails", 1.5)
        self.places = self._add_lines("places", 1, PLACE) if self.offsets.any() else None
        self.show(camera.start)

    def _placed(self, points: Array) -> NDArray[np.float32]:
        return ((points - self.middle) / self.unit).astype(np.float32)

    def _add_lines(self, name: str, pixels: float, colour: tuple[int, int, int] = MASTER) -> Any:
        look = {"thickness": pixels, "thickness_units": "screen"}
        return self.server.scene.add_line_segments(f"/swarm/{name}", np.zeros((1, 2, 3)), colour, **look)

    def _add_balls(self, name: str, radius: float, colours: NDArray[np.uint8], opacity: float | None = None) -> Any:
        return self.server.scene.add_batched_meshes_simple(
            f"/swarm/{name}",
            *sphere(),
            batched_wxyzs=np.tile([1.0, 0, 0, 0], (len(colours), 1)),
            batched_positions=np.zeros((len(colours), 3)),
            batched_scales=np.full(len(colours), radius),
            batched_colors=linear(colours),
            opacity=opacity,
            lod="off",
        )

    def _add_floor(self) -> None:
        cell = self.radius / self.unit
        look = {"cell_size": cell, "section_size": cell, "cell_color": FLOOR, "section_color": FLOOR}
        self.server.scene.add_grid(
            "/swarm/ground/floor", 40, 40, plane="xz", position=(0, -FLOOR_DEPTH, 0), fade_distance=16, **look
        )

    def _add_obstacles(self, solids: Records) -> None:
        scene = self.server.scene
        for number, solid in enumerate(solids, 1):
            name = f"/swarm/ground/{number}"
            middle = self._placed((solid["lower"] + solid["upper"]) / 2)
            look = {"color": ROCK, "opacity": 0.3, "position": middle}
            if solid["radius"]:
                scene.add_icosphere(name, radius=float(solid["radius"] / self.unit), **look)
            else:
                scene.add_box(name, dimensions=(solid["upper"] - solid["lower"]) / self.unit, **look)

    def _add_master(self) -> None:
        """A ball of glass, large enough to take hold of, with a plumb line to show its depth."""
        scene = self.server.scene
        size = max(LEAST_MASTER, 0.15 * self.radius / self.unit)
        self.master = self._add_balls("master", size, np.array([MASTER], np.uint8), opacity=0.22)
        self.plumb = self._add_lines("plumb", 1, LOST)
        look = {"shaft_radius": 0.014, "head_radius": 0.04, "head_length": ARROW_HEAD}
        self.arrow = scene.add_arrows("/swarm/arrow", np.zeros((1, 2, 3)), linear(FORCE), visible=False, **look)
        self.tag = scene.add_frame("/swarm/tag", show_axes=False)
        self.newtons = scene.add_label("/swarm/tag/newtons", "", position=(0, 0.06, 0), anchor="bottom-center")

    def _add_robots(self, starts: Array, informed: int) -> None:
        """Balls that do not touch at the start, if the first view can show ones so small."""
        scene = self.server.scene
        gap = np.min(KDTree(starts).query(starts, k=[2])[0])
        size = max(LEAST_ROBOT, min(0.05 * self.radius, 0.4 * float(gap)) / self.unit)
        self.cloud = None
        numbers = list(range(1, len(starts) + 1))
        colours = [COLOURS[(number - 1) % len(COLOURS)] for number in numbers]
        if len(starts) > BALLS:
            dot = 0.14 * self.radius / self.unit
            look = {"point_size": dot, "point_shape": "circle", "precision": "float32"}
            self.cloud = scene.add_point_cloud("/swarm/robots", self._placed(starts), COLOURS[0], **look)
            numbers, colours, size = [informed], [COLOURS[1]], 0.04
        self.slots = np.array([0, *numbers])
        self.colours = np.array([MASTER, *colours], np.uint8)
        self.balls = self._add_balls("balls", size, self.colours[1:])
        self.names = []
        if len(starts) <= len(SIDES):
            for number, side in zip(numbers, SIDES, strict=False):
                beside = [("left" in side) - ("right" in side), ("bottom" in side) - ("top" in side), 0]
                position = (size + 0.02) * np.array(beside)
                self.names.append(scene.add_frame(f"/swarm/{number}", show_axes=False))
                scene.add_label(f"/swarm/{number}/name", str(number), position=position, anchor=side)

    def show(self, frames: Frames, follow: bool = False) -> None:
        """Draw the last of `frames`, with the others as its past. To `follow` keeps the swarm in the middle."""
        centre = np.median(frames.positions[-1, 1:], axis=0)
        self.middle = centre if follow and np.isfinite(centre).all() else self.home
        self.ground.position = self._placed(self.home)
        now = self._placed(frames.positions[-1])
        self._show_master(now[0], frames.force[-1])
        self.balls.batched_positions = now[self.slots[1:]]
        for name, place in zip(self.names, now[1:], strict=False):
            name.position = place
        if self.cloud:
            self.cloud.points = now[1:]
        if self.places:  # a cross at each
            arms = 0.08 * self.radius / self.unit * np.stack([-np.eye(3), np.eye(3)], axis=1)
            middles = self._placed(places(frames.positions[-1, 1:], self.offsets))
            self.places.points = (middles[:, None, None] + arms).reshape(-1, 2, 3).astype(np.float32)
        links, distances = frames.links[-1]
        self.links.visible = bool(len(distances))
        if len(distances):
            drawn = spread(len(distances), MOST_LINKS)
            self.links.points = now[links.edges[drawn]]
            self.links.colors = link_colours(distances[drawn], links.up[drawn], self.radius)[:, None].repeat(2, 1)
        self._show_trails(frames)

    def _show_master(self, place: NDArray[np.float32], force: Array) -> None:
        self.master.batched_positions = place[None]
        foot = place[0], self.ground.position[1] - FLOOR_DEPTH, place[2]
        self.plumb.points = np.array([[place, foot]], np.float32)
        newtons = float(np.linalg.norm(force))
        self.arrow.visible = self.tag.visible = felt = newtons >= 0.005  # less would read 0.00 N
        if felt:
            # It pushes on the ball from outside. Drawn from the centre, it would hide the robots that pull.
            length = ARROW_HEAD + (ARROW - ARROW_HEAD) * min(1.0, newtons / self.full_force)
            tip = place - self.master.batched_scales[0] * force / newtons
            tail = tip - length * force / newtons
            self.arrow.points = np.array([[tail, tip]], np.float32)
            self.tag.position = tip - 2 * ARROW_HEAD * force / newtons
            self.newtons.text = f"{newtons:.2f} N"

    def _show_trails(self, frames: Frames) -> None:
        recent = np.flatnonzero(frames.time > frames.time[-1] - TRAIL)
        recent = recent[spread(len(recent), TRAIL_POINTS // len(self.slots))]
        trail = self._placed(frames.positions[recent[:, None], self.slots])
        self.trails.visible = len(trail) > 1
        if len(trail) > 1:
            self.trails.points = np.stack([trail[:-1], trail[1:]], axis=2).reshape(-1, 2, 3)
            self.trails.colors = np.tile(128 + self.colours[:, None] // 2, (len(trail) - 1, 2, 1))  # paler

    def remove(self) -> None:
        self.root.remove()
