"""The side of the page: what to do, the trial's numbers, and its distances against r."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np

from .frames import Camera, Frames
from .scene import BREAKING, COLOURS, FORCE, LOST, SAFE, TIGHT

LATELY = 1.0  # [s] over which the worst timing is taken

DRIVING = "Press <b>Start</b>, then <b>drag the grey ball</b>. Hold <b>Shift</b> and drag up or down for depth."
WATCHING = "Press <b>Start</b> and watch. The operator moves the master, which is the grey ball."
PLAYING = "Tick <b>Play</b>, or drag the time slider. The grey ball is the master."
LOOKING = "Drag the background to turn, right-drag to pan, and scroll to zoom."


def _block(*lines: str) -> str:
    return f'<div style="padding: 0 .9em .5em; font-size: 13px; line-height: 1.4">{"<br>".join(lines)}</div>'


def _mark(sign: str, colour: tuple[int, int, int]) -> str:
    return f'<b style="color: rgb{colour}">{sign}</b>'


class Panel:
    """One trial's text and plot. `label` is the user's text, and `advice` is HTML of ours."""

    def __init__(self, server: Any, label: str, settings: Mapping[str, Any], advice: str) -> None:
        camera = Camera(settings)
        self.label = label
        self.radius = settings["swarm"]["radius"]
        self.rate = settings["rate"]
        self.by_range = camera.by_range
        self.advice = server.gui.add_html(_block(f"{advice} {LOOKING}"))
        self.text = server.gui.add_html("")
        strains = {"slack": SAFE, "half of r": TIGHT, "breaking": BREAKING, "lost": LOST}
        key = " &ensp;".join(f"{_mark('▬', colour)} {strain}" for strain, colour in strains.items())
        self.key = server.gui.add_html(_block(f"Links: {key}"))
        lines = [{"label": name, "stroke": f"rgb{COLOURS[n]}", "width": 2} for n, name in enumerate(camera.labels)]
        self.plot = server.gui.add_uplot(
            (np.arange(2.0), *np.zeros((len(lines) + 1, 2))),
            ({"label": "t [s]"}, {"label": "r", "stroke": "grey", "dash": (6, 4)}, *lines),
            title="Link distance [m]",
            scales={"x": {"time": False}, "y": {"range": (0, 1.4 * self.radius)}},
            aspect=1.7,
        )
        self.start = camera.start
        self.show(self.start, "Getting ready")

    def show(self, frames: Frames, status: str, missed: float = 0) -> None:
        """Tell of the last of `frames`, and plot them all."""
        distances = np.where(np.isinf(frames.lines), 2 * self.radius, frames.lines)  # a split goes off the top
        self.plot.data = (frames.time, np.full(len(frames.time), self.radius), *distances.T)
        x, y, z = 1e3 * frames.positions[-1, 0]
        lines = [
            f"<b>{html.escape(self.label)}</b>: {html.escape(status)}",
            f"t = {frames.time[-1]:.2f} s, master at ({x:z.0f}, {y:z.0f}, {z:z.0f}) mm",
            f"{_mark('→', FORCE)} Force felt {np.linalg.norm(frames.force[-1]):.2f} N",
            self._links(frames),
        ]
        late, compute = 1e6 * frames.timing[frames.time > frames.time[-1] - LATELY, :2].max(axis=0)
        if compute:
            lines += [
                f"Loop at {self.rate:g} Hz, ticks missed: {missed:.0f}",
                f"Lately at worst: {late:.0f} µs late, {compute:.0f} µs compute",
            ]
        self.text.content = _block(*lines)

    def _links(self, frames: Frames) -> str:
        margin = self.radius - frames.lines[-1].max(initial=0)
        up = frames.links[-1, 0].up
        state = "The graph is split" if margin == -np.inf else f"Link margin {1e3 * margin:.1f} mm"
        count = f"{up.sum()} link{'s' * int(up.sum() != 1)}" if self.by_range else f"{np.sum(~up)} lost"
        return f"{state}, {count}"

    def remove(self) -> None:
        for handle in (self.advice, self.text, self.key, self.plot):
            handle.remove()
