"""The hand on a dragged master, which the cursor moves."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..vector import Array
from .scene import Scene


def into_depth(step: Array, camera: Array) -> Array:
    """A step across the screen, with its upward part turned away from the viewer.

    Args:
        step: In the scene's axes, shape (3,).
        camera: Its orientation as a quaternion w, x, y, z. Its own x is right, y down and z ahead.
    """
    right, down, ahead = Rotation.from_quat(camera, scalar_first=True).as_matrix().T
    return np.asarray((step @ right) * right - (step @ down) * ahead)


class Hand:
    """Makes the master's ball follow the cursor, in the plane of the screen, or in depth while Shift is held.

    Only the cursor's steps move the hand. So it does not jump when the ball is taken off its centre or Shift is
    pressed, and it stays where it is when the button is let go or the page is lost.

    Args:
        move: Is given each new position, in the swarm frame, [m].
    """

    def __init__(self, scene: Scene, move: Callable[[Array], None]) -> None:
        self.scene = scene
        self.move = move
        self.position: Array | None = None  # until the first drag, the hand is the operator's
        self.cursors: dict[int, Array] = {}  # of each page that holds the ball, in the scene's units
        for modifier in (None, "shift"):
            scene.master.on_drag("left", modifier=modifier)(self.follow)

    async def follow(self, event: Any) -> None:
        """A coroutine, since viser keeps the events' order only for those."""
        cursor = np.array(event.end_position)
        if event.phase == "start":
            self.cursors[event.client_id] = cursor
        if event.client_id not in self.cursors:  # the page connected again in mid-drag
            return
        step = cursor - self.cursors.pop(event.client_id)
        if event.phase != "end":
            self.cursors[event.client_id] = cursor
        if event.modifier:
            step = into_depth(step, event.client.camera.wxyz)
        if self.position is None:
            self.position = self.scene.middle + self.scene.unit * self.scene.master.batched_positions[0]
        self.position = self.position + self.scene.unit * step
        self.move(self.position)

    def remove(self) -> None:
        """End every drag, so that what is left of one cannot move the next trial's master."""
        self.scene.master.remove_drag_callback()
