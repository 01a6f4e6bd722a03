"""`hil plot LOG --live`: play logs back on the live page."""

import logging
import math
import time
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.log import Log
from ..analysis.result import find_logs
from ..analysis.table import labels
from ..logs.rows import EVENTS, NO_EVENTS
from ..support.errors import InputError
from .frames import FRAME_RATE, REDRAW, Camera, Frames, history, joined
from .panel import PLAYING, Panel
from .scene import Scene
from .server import open_server

SPEEDS = (0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0)
FINE_RATE = 200  # [Hz] of the frames, for slow motion
FINE_FRAMES = 10_000  # a log that would have more falls toward FRAME_RATE


def _frames(log: Log) -> Frames:
    camera = Camera(log.experiment)
    names = ["time", "master/position", "master/force", "robots/position"]
    names += [name for name in log if name.startswith("timing/")]
    if camera.by_range:
        camera.replay.add(log[EVENTS])
        links = int(log["graph/links"].max())
    else:
        names += "links/position", "links/up"
        links = len(camera.edges)
    size = len(log.experiment["swarm"]["robots"]) + links
    fine = max(round(log.rate / FINE_RATE), log.ticks // FINE_FRAMES)
    stride = max(1, min(fine, round(log.rate / FRAME_RATE)), log.ticks * size // 4_000_000)
    no_more = {EVENTS: NO_EVENTS} if camera.by_range else {}
    return joined([camera.take({**block, **no_more}, stride) for block in log.blocks(names)])


class Playhead:
    """The time that is shown, and the controls that move it.

    It keeps its own time, since slow motion takes steps that are finer than the slider's.
    """

    def __init__(self, gui: Any, speed: float) -> None:
        self.speeds = {f"{value:g}×": value for value in sorted({*SPEEDS, speed})}
        self.playing = gui.add_checkbox("Play", False)
        self.speed = gui.add_dropdown("Speed", list(self.speeds), initial_value=f"{speed:g}×")
        self.slider = gui.add_slider("Time [s]", 0.0, 1.0, 0.01, 0.0)
        self.time = 0.0

    def advance(self, passed: float) -> float:
        """The log's time after `passed` on the clock, both in seconds. From the end it starts again."""
        if self.slider.value != round(self.time, 2):  # the user has moved it
            self.time = self.slider.value
        if self.playing.value:
            later = self.time + passed * self.speeds[self.speed.value]
            self.time = min(later, self.slider.max) if self.time < self.slider.max else 0.0
            self.slider.value = round(self.time, 2)
        return self.time

    def end_at(self, end: float) -> None:
        """Keep the time, [s], so that trials can be compared at one moment, unless it is past this end."""
        end = max(1, math.ceil(round(100 * end, 6))) / 100  # upward, so that the last tick can be reached
        self.slider.value = min(self.slider.value, end)
        self.slider.max = end


def play(*sources: str | Path, port: int = 8080, speed: float = 1.0) -> None:
    """Serve a page on loopback that plays logs, until interrupted.

    Args:
        sources: Logs, and folders of logs.
        port: Of the page.
        speed: The log's seconds in each second of playing, until it is changed on the page.
    """
    if not (isinstance(speed, Real) and 0 < speed < math.inf):
        raise InputError(
            f"The speed must be a number above 0, not {speed!r}. Give 1 for real time, or 0.1 for a tenth."
        )
    if not (found := {name: log for name, log in find_logs([*map(Path, sources)]).items() if log.ticks}):
        raise InputError("There is nothing to play: no log has a row. Give one of a trial that ran.")
    logs = {label: found[name] for name, label in labels(found).items()}
    server = open_server(port)
    try:
        chosen = server.gui.add_dropdown("Trial", list(logs))
        playhead = Playhead(server.gui, float(speed))
        follow = server.gui.add_checkbox("Follow swarm", False)
        logging.getLogger("hil").warning(f"The playback is at http://127.0.0.1:{server.get_port()} until Ctrl-C.")
        while True:
            label = chosen.value
            log = logs[label]
            frames = _frames(log)
            scene = Scene(server, log.experiment, frames.positions)
            panel = Panel(server, label, log.experiment, PLAYING)
            playhead.end_at(float(frames.time[-1]))
            shown = None
            before = time.monotonic()
            while chosen.value == label:
                now = time.monotonic()
                at = min(int(np.searchsorted(frames.time, playhead.advance(now - before))), len(frames.time) - 1)
                before = now
                if shown != (wanted := (at, follow.value)):
                    shown = wanted
                    window = history(frames, at)
                    with server.atomic():
                        scene.show(window, follow.value)
                        panel.show(window, f"{log.status}. {log.reason}", frames.timing[: at + 1, 2].sum())
                time.sleep(REDRAW)
            scene.remove()
            panel.remove()
    finally:
        server.stop()
