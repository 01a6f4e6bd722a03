"""What the report's panels and animation are given. templates/explorer.js draws it."""

import base64
import importlib.util
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..geometry.obstacles import solids_of
from ..logs.rows import EVENTS
from ..support.errors import InputError
from .animation import animation
from .figures import COLOURS, leader
from .instants import obstacles, spread
from .log import Log
from .metrics import TARGET
from .moment import CloseUp, close_up
from .timeline import Line, Timeline, ticks_a_row, timeline

# The trials share these, so that the page's size does not grow with a run's length, and little with its trials.
BUCKETS = 20_000  # of a series, over the whole run and again over the close-up
POSITIONS = 300_000  # of robots in frames, likewise
SPANS = 200_000  # of links in frames
# One trial's share is held between these.
FEWEST_BUCKETS, MOST_BUCKETS = 800, 2500
FEWEST_FRAMES, MOST_FRAMES = 8, 300

SCRIPTS = ("panels.js", "swarm.js", "explorer.js")
_TEMPLATES = Path(__file__).parent / "templates"


def _plotly() -> str:
    """plotly.js, as Plotly's package ships it. The package is not imported, which would take time."""
    spec = importlib.util.find_spec("plotly")
    script = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if script is None or not script.is_file():
        raise InputError("The report needs Plotly, which is missing. Run `pip install plotly`, and then `hil plot`.")
    return script.read_text("utf-8")


def _packed(values: ArrayLike, kind: str = "<f4") -> str:
    """In base 64, which is shorter than JSON's numbers and has NaN."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype(kind).tobytes()).decode()


def _rows(log: Log, close: CloseUp) -> range:
    """Those of the close-up, with one beyond each end."""
    return range(math.floor(close.start * log.rate), min(math.ceil(close.end * log.rate) + 1, log.ticks))


def _frame_rows(log: Log, close: CloseUp, count: int) -> NDArray[np.int64]:
    """`count` over the run and as many over the close-up; and those about the moment and the first losses."""
    near = _rows(log, close)
    times = np.array([close.time, *np.unique([loss.time for loss in log.losses.values()])[: count // 4]])
    events = np.ceil(times * log.rate - 1e-6).astype(np.int64)
    rows = np.concatenate([spread(log.ticks, count), near.start + spread(len(near), count), events - 1, events])
    return np.unique(rows.clip(0, log.ticks - 1))


def _swarm(log: Log, close: CloseUp, trials: int) -> dict[str, Any]:
    swarm = log.experiment["swarm"]
    frames = min(max(POSITIONS // (trials * len(swarm["robots"])), FEWEST_FRAMES), MOST_FRAMES)
    film = animation(log, _frame_rows(log, close, frames), SPANS // trials)
    solids = solids_of(obstacles(log.experiment))
    return {
        "time": _packed(film.time, "<f8"),
        "robots": _packed(film.robots),
        "leaders": _packed(film.leaders),
        "spans": _packed(film.spans, "<u4"),
        "counts": _packed(film.counts, "<u4"),
        "isSample": film.is_sample,
        "informed": swarm["informed"] - 1,
        "solids": [{key: solid[key].tolist() for key in ("lower", "upper", "radius")} for solid in solids],
    }


def _losses(log: Log, most: int) -> list[dict[str, Any]]:
    found = []
    for edge, loss in sorted(log.losses.items(), key=lambda item: item[1])[:most]:
        what = "split" if EVENTS in log else "link {}–{} lost".format(*log.experiment["swarm"]["edges"][edge])
        found.append({"time": loss.time, "what": what + (" by silence" if loss.silent else "")})
    return found


def _trial(log: Log, whole: Timeline, close: CloseUp, buckets: int, trials: int) -> dict[str, Any]:
    detail = timeline(log, buckets, _rows(log, close))
    lines = zip(Timeline._fields, map(Line.joined, whole, detail), strict=True)
    return {
        "rate": log.experiment["rate"],
        "end": log.ticks / log.rate,
        "status": log.status,
        "radius": log.experiment["swarm"]["radius"],
        "byRange": EVENTS in log,
        "hasTarget": TARGET in log,
        "losses": _losses(log, buckets // 10),
        "lines": {name: {"ticks": _packed(ticks, "<u4"), "values": _packed(values)} for name, (ticks, values) in lines},
        "swarm": _swarm(log, close, trials),
    }


def explorer(logs: Mapping[str, Log], window: tuple[float, float] | None = None) -> dict[str, Any] | None:
    """The content of templates/explorer.html; None if no log has a row.

    Args:
        logs: By the names to call them.
        window: From when to when the close-up is [s]; by default about the critical moment.
    """
    shown = {name: log for name, log in logs.items() if log.ticks}
    if not shown:
        return None
    buckets = min(max(BUCKETS // len(shown), FEWEST_BUCKETS), MOST_BUCKETS)
    lines = {name: timeline(log, buckets) for name, log in shown.items()}
    close = close_up(shown, lines, window)
    trials = []
    for index, (name, log) in enumerate(logs.items()):
        if name in shown:
            pen = {"label": name, "colour": COLOURS[index % len(COLOURS)], "dash": index // len(COLOURS)}
            trials.append(pen | _trial(log, lines[name], close, buckets, len(shown)))
    return {
        "data": {"closeUp": close._asdict(), "trials": trials},
        "leaders": list(dict.fromkeys(map(leader, shown.values()))),
        "has_obstacles": any(obstacles(log.experiment) for log in shown.values()),
        "every": max(map(ticks_a_row, shown.values())),
        "scripts": [_plotly(), *((_TEMPLATES / name).read_text("utf-8") for name in SCRIPTS)],
    }
