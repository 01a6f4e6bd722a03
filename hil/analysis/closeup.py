"""Which part of a run deserves a close-up."""

import math
from collections.abc import Mapping

import numpy as np

from .curves import Curves
from .log import Log
from .look import log_rows

BRIEF = 0.3  # of the time shown: a longer close-up would show little more than the whole does
AT_REST = 0.1  # of the greatest speed
BEFORE, AFTER = 0.75, 3.0  # what is shown on each side of a stroke, in its own lengths
ABOUT_A_LOSS = 0.04  # of the time shown, on each side of a loss that no stroke explains
FEWEST_ROWS = 20


def _stroke(curves: Curves) -> tuple[float, float] | None:
    """When the commanded point's fastest move starts and ends [s]; None if it never moves."""
    speed = np.nan_to_num(np.linalg.norm(np.diff(curves.paths[:, 0], axis=0), axis=1))
    if not speed.any():
        return None
    fastest = speed.argmax()
    slow = np.flatnonzero(speed < AT_REST * speed[fastest])
    first = slow[slow < fastest].max(initial=-1) + 1
    last = slow[slow > fastest].min(initial=len(speed))
    return float(curves.path_time[first]), float(curves.path_time[last])


def close_up(logs: Mapping[str, Log], drawn: Mapping[str, Curves]) -> tuple[float, float] | None:
    """The start and end [s] of the fastest stroke and what follows, or of the time about a first loss outside that.

    None if that is not brief beside all that is shown.
    """
    shown = {name: curves for name, curves in drawn.items() if len(curves.time)}
    if not shown:
        return None
    first = min(float(curves.time[0]) for curves in shown.values())
    last = max(float(curves.time[-1]) for curves in shown.values())
    losses = [(loss.time, name) for name, curves in shown.items() for loss in curves.losses.values()]
    lost, name = min(losses, default=(None, max(shown, key=lambda name: shown[name].time[-1])))
    start = end = math.nan
    if stroke := _stroke(shown[name]):
        start = stroke[0] - BEFORE * (stroke[1] - stroke[0])
        end = stroke[1] + AFTER * (stroke[1] - stroke[0])
    if lost is not None and not start <= lost <= end:
        start = lost - ABOUT_A_LOSS * (last - first)
        end = lost + ABOUT_A_LOSS * (last - first)
    if not 0 < end - start <= BRIEF * (last - first):
        return None
    digits = 1 - math.floor(math.log10(end - start))
    start, end = max(first, round(start, digits)), min(last, round(end, digits))
    return (start, end) if len(log_rows(logs[name], start, end)) >= FEWEST_ROWS else None
