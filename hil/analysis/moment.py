"""The critical moment of a run, on which its report opens."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .log import Log
from .timeline import Line, Timeline

STRAINED = 0.1  # of a trial's first link margin: a link that takes less of it is no event
RISES = 6  # a close-up is this many times as long as its curve took to rise,
SHORTEST = 1.5  # but at least this, [s],
LONGEST = 5.0  # and at most this, [s], and half of the run
BEFORE = 0.45  # the share of a close-up that comes before its moment


class CloseUp(NamedTuple):
    """From `start` to `end` about the moment `time`, all [s]; and what happens then."""

    start: float
    end: float
    time: float
    title: str


class _Event(NamedTuple):
    trial: str
    time: float  # [s]
    what: str
    line: Line  # that shows it


def _first_loss(logs: Mapping[str, Log], lines: Mapping[str, Timeline]) -> _Event | None:
    losses = [(loss.time, name) for name, log in logs.items() for loss in log.losses.values()]
    if not losses:
        return None
    time, name = min(losses)
    what = "first split" if logs[name].experiment["swarm"]["edges"] == "range" else "first loss of a link"
    return _Event(name, time, what, lines[name].link)


def _first_fault(logs: Mapping[str, Log], lines: Mapping[str, Timeline]) -> _Event | None:
    faults = [((log.ticks - 1) / log.rate, name) for name, log in logs.items() if log.status == "fault"]
    if not faults:
        return None
    time, name = min(faults)
    return _Event(name, time, "last row before the fault", lines[name].error)


def _least_margin(logs: Mapping[str, Log], lines: Mapping[str, Timeline]) -> _Event | None:
    found = []
    for name, log in logs.items():
        link = lines[name].link
        margins = log.experiment["swarm"]["radius"] - link.values
        if margins[link.peak()] < (1 - STRAINED) * margins[0]:
            found.append((margins[link.peak()], name, link.ticks[link.peak()] / log.experiment["rate"]))
    if not found:
        return None
    _, name, time = min(found)
    return _Event(name, float(time), "least link margin", lines[name].link)


def _greatest_error(logs: Mapping[str, Log], lines: Mapping[str, Timeline]) -> _Event:
    name = max(logs, key=lambda name: np.nan_to_num(lines[name].error.values[lines[name].error.peak()]))
    error = lines[name].error
    time = error.ticks[error.peak()] / logs[name].experiment["rate"]
    return _Event(name, float(time), "greatest tracking error", error)


def _rise_time(line: Line, time: float, rate: float) -> float:
    """For how long before `time` the line has been in the upper half of its rise, [s]."""
    earlier = (line.ticks <= round(time * rate)) & np.isfinite(line.values)
    if not earlier.any():
        return 0.0
    values = line.values[earlier]
    low = values <= (values.min() + values[-1]) / 2
    return time - float(line.ticks[earlier][low][-1] / rate)


def _width(event: _Event, log: Log, duration: float) -> float:
    width = RISES * _rise_time(event.line, event.time, log.experiment["rate"])
    width = min(max(width, SHORTEST), LONGEST, duration / 2)
    return min(max(width, 10 / log.rate), duration)  # a thinned log must still show a curve


def close_up(logs: Mapping[str, Log], lines: Mapping[str, Timeline], window: tuple[float, float] | None) -> CloseUp:
    """About the first loss; else the first fault, the least margin of a strained link, or the greatest error.

    Args:
        logs: By the names to call them. Each must have rows.
        lines: Of the whole of each.
        window: From when to when, if the user has chosen that, [s].
    """
    event = _first_loss(logs, lines) or _first_fault(logs, lines) or _least_margin(logs, lines)
    event = event or _greatest_error(logs, lines)
    duration = max(log.ticks / log.rate for log in logs.values())
    if window:
        start = max(window[0], 0.0)
        end = min(window[1], duration)
        time = event.time if start <= event.time <= end else start
        return CloseUp(start, end, time, f"From {start:g} s to {end:g} s")
    width = _width(event, logs[event.trial], duration)
    start = max(0.0, min(event.time - BEFORE * width, duration - width))
    where = f", in {event.trial}" if len(logs) > 1 else ""
    return CloseUp(start, start + width, event.time, f"The {event.what}, at {event.time:.3f} s{where}")
