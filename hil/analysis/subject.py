"""A trial as the subject of figures, and which figures it gets. Nothing here loads Matplotlib."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ..logs.reader import LogReader
from ..logs.rows import SIGNAL_GROUPS
from . import table
from .curves import Curves, curves
from .instants import has_scene
from .log import Log
from .look import Look

# The slowest come first, so that the processes that share them finish together.
KINDS = ("snapshots", "room", "energy", "distances", "paths", "forces", "signals", "timing")


def signal_names(log: LogReader) -> list[str]:
    """The datasets that hold signals, group by group."""
    held = [name for name, shape in log.shapes.items() if math.prod(shape)]
    return [name for group in SIGNAL_GROUPS for name in held if name.startswith(f"{group}/")]


class Subject(NamedTuple):
    """A trial, with what its figures share."""

    log: Log
    label: str
    curves: Curves

    def may_have(self, kind: str) -> bool:
        """A figure of this kind. Only reading its monitors tells whether there is any to draw."""
        if not self.curves.rows:
            return kind in ("paths", "distances")
        if kind in ("snapshots", "room"):
            return has_scene(self.log)
        if kind == "signals":
            return bool(signal_names(self.log))
        return kind != "timing" or "timing/compute" in self.log


def subjects(logs: Mapping[str, Log], look: Look) -> dict[str, Subject]:
    """By the trials' names."""
    labels = table.labels(logs)
    return {name: Subject(log, labels[name], curves(log, look.rows(log))) for name, log in logs.items()}
