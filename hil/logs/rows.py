"""One tick as a row in memory, and the datasets that its fields become."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1

Rows: TypeAlias = NDArray[Any]
Block: TypeAlias = Mapping[str, NDArray[Any]]

_VECTOR = ("f8", (3,))
HEAD = np.dtype([("time", "f8"), ("position", *_VECTOR), ("force", *_VECTOR), ("command", *_VECTOR)])
ROBOT = np.dtype([(name, *_VECTOR) for name in ("position", "velocity", "control", "applied")])
LINK = np.dtype([("position", *_VECTOR), ("age", "f8"), ("up", "?")], align=True)
TIMING = np.dtype([("lateness", "f8"), ("compute", "f8"), ("missed", "i8")])

UNITS = {
    "time": "s",
    "master/position": "m",
    "master/force": "N",
    "command": "N",
    "robots/position": "m",
    "robots/velocity": "m/s",
    "robots/control": "N",
    "robots/applied": "N",
    "links/pairs": "",
    "links/position": "m",
    "links/age": "s",
    "links/up": "",
    "timing/lateness": "s",
    "timing/compute": "s",
    "timing/missed": "",
}


def row_type(robots: int, links: int, signals: Mapping[str, tuple[int, ...]], paced: bool = False) -> np.dtype[Any]:
    """The row of a swarm whose controller has signals of these shapes."""
    own = np.dtype([(name, "f8", shape) for name, shape in signals.items()])
    fields = [("head", HEAD), ("robots", ROBOT, (robots,)), ("links", LINK, (links,))]
    return np.dtype([*fields, ("controller", own, (robots,)), *([("timing", TIMING)] if paced else [])])


def datasets(rows: Rows) -> dict[str, NDArray[Any]]:
    """Views of the rows, by dataset name."""
    head = rows["head"]
    found = {"time": head["time"], "command": head["command"]}
    found |= {"master/position": head["position"], "master/force": head["force"]}
    for group in (rows.dtype.names or ())[1:]:
        found |= {f"{group}/{name}": rows[group][name] for name in rows[group].dtype.names or ()}
    return found
