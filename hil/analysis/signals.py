"""The figure of the signals that plug-ins declare: a panel for each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from ..logs.columns import entries
from ..logs.reader import LogReader
from ..logs.rows import SIGNAL_GROUPS
from ..vector import Array
from .curves import blocks_in
from .envelope import Envelope
from .figures import DASHES, NAMED, colour, grey, pen, plain
from .layout import Row, new_axes, over_time

NAMED_ENTRIES = 12  # of one value; a legend has room for no more
MOST_ENTRIES = 64  # a larger value is drawn as the range of its entries
LARGEST = 1e150  # Matplotlib overflows in scaling an axis to much more


def _envelope(log: LogReader, name: str, shape: tuple[int, int], folded: tuple[int, ...], rows: range) -> Envelope:
    """Of rows of shape (robots, entries). If any axes are `folded`: of the least along them, and then the greatest."""
    kept = math.prod(length for axis, length in enumerate(shape, 1) if axis not in folded)
    envelope = Envelope(len(rows), 2 * kept if folded else kept, skip_nan=True)
    for block in blocks_in(log, [name], rows):
        values = block[name].reshape(-1, *shape)
        values = np.where(np.abs(values) < LARGEST, values, np.nan)
        if folded:
            values = np.stack([np.fmin.reduce(values, folded), np.fmax.reduce(values, folded)], axis=1)
        envelope.feed(values.reshape(len(values), -1))
    return envelope


def _styles(robots: Sequence[str], parts: Sequence[str]) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """What tells the robots' lines apart, and what tells the entries'."""
    if len(parts) == 1:
        return [pen(index) for index in range(len(robots))], [{}]
    colours = [{"color": colour(index)} for index in range(len(robots))]
    if len(robots) > 1 and len(parts) <= len(DASHES):
        return colours, [{"linestyle": dashes} for dashes in DASHES[: len(parts)]]
    widths = [{"linewidth": width} for width in np.linspace(1.8, 0.7, len(robots))] if len(robots) > 1 else [{}]
    return widths, [pen(index) for index in range(len(parts))]


def _alone(line: Array) -> NDArray[np.bool_]:
    """Which points of an envelope's line, two to a span, have gaps on both sides. A line alone would not show them."""
    known: NDArray[np.bool_] = np.pad(~np.isnan(line), 2)
    return known[2:-2] & ~known[:-4] & ~known[4:]


def _draw_signal(axes: Any, log: LogReader, name: str, rows: range) -> list[Line2D]:
    """A line for each robot and entry, or where those are too many a band over their range. Returns a legend's keys."""
    shape = log.shapes[name]
    robots = [""]
    if SIGNAL_GROUPS[name.partition("/")[0]]:
        robots = [f"robot {n + 1}" for n in range(shape[0])]
        shape = shape[1:]
    parts = [part.replace("_", ",") for part in entries(shape)]
    size = len(robots), len(parts)
    folded: tuple[int, ...] = ()
    if len(robots) > NAMED:
        folded += (1,)
        robots = ["range of robots"]
    if len(parts) > MOST_ENTRIES:
        folded += (2,)
        parts = ["range of entries"]
    envelope = _envelope(log, name, size, folded, rows)
    time, values = envelope.line(log.rate, rows.start)
    drawn: Array = values.reshape(len(time), 2 if folded else 1, len(robots), len(parts))
    has_values = ~np.isnan(drawn).all(axis=(0, 1, 3))  # a robot whose device lacks the signal has none
    by_robot, by_part = _styles(robots, parts)
    for robot in np.flatnonzero(has_values):
        for part, own in enumerate(by_part):
            style = by_robot[robot] | own
            lines = drawn[:, :, robot, part]
            alone = _alone(lines[:, 0])
            dots = {"marker": ".", "markevery": alone} if alone.any() else {}
            axes.plot(time, lines, **style, **dots)
            if folded:
                axes.fill_between(time, *lines.T, color=style["color"], alpha=0.2, linewidth=0, rasterized=True)
    keys = [(robots[robot], by_robot[robot]) for robot in np.flatnonzero(has_values)]
    keys += list(zip(parts, by_part, strict=True))[:NAMED_ENTRIES]
    if len(parts) > NAMED_ENTRIES:
        keys[-1] = f"{len(parts) - NAMED_ENTRIES + 1} more", {"linestyle": ""}
    axes.annotate(plain(name), (0, 1), xycoords="axes fraction", xytext=(0, 4), textcoords="offset points")
    axes.yaxis.get_offset_text().set(x=-0.01, horizontalalignment="right")  # clear of the name
    axes.set(ylabel=plain(f"[{log.units[name]}]" if log.units[name] else ""), xmargin=0)
    line: dict[str, Any] = {"color": grey(0.65)}
    band: dict[str, Any] = {"color": grey(0.2), "linewidth": 6, "solid_capstyle": "butt"}
    return [
        Line2D([], [], label=label, **line | style | (band if label.startswith("range") else {}))
        for label, style in keys
        if label
    ]


def _legend(axes: Any, keys: Sequence[Line2D]) -> None:
    if keys:
        crowded = {"ncols": 2, "fontsize": 7, "columnspacing": 0.6, "handlelength": 1.6, "handletextpad": 0.4}
        more = crowded if len(keys) > 9 else {}
        axes.legend(
            handles=keys,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            borderpad=0,
            labelspacing=0.2,
            **more,
        )


def draw_signals(column: Sequence[Any], log: LogReader, names: Sequence[str]) -> None:
    """Each signal on its own axes."""
    for axes, name in zip(column, names, strict=True):
        _legend(axes, _draw_signal(axes, log, name, range(log.ticks)))
    column[-1].set_xlabel("time [s]")


def signals_figure(log: LogReader, names: Sequence[str], title: str, rows: range) -> Figure:
    """A panel for each of these signals."""
    column = zip(new_axes(len(names)), names, strict=True)
    return over_time([Row([axes], keys=_draw_signal(axes, log, name, rows)) for axes, name in column], title)
