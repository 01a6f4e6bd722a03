"""The figure of a run's monitors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..vector import Array
from .figures import NAMED, grey, log_scale, pen, plain
from .layout import Row, new_axes, over_time
from .monitors import Monitors

DWARFED = 10.0  # a curve that is mostly this many times below its panel's top needs a logarithmic axis
BOUND_DASHES = ("-", (0, (6, 3)), (0, (1, 2)))


def _scale(axes: Any, series: Sequence[Array]) -> None:
    """From zero if nothing is negative; over five decades or more if a curve would else lie on the time axis."""
    known = [np.nan_to_num(values, posinf=0, neginf=0) for values in series]
    positive = [values[values > 0] for values in known if (values > 0).any()]
    if not positive or any((values < 0).any() for values in known):
        return
    top = max(values.max() for values in positive)
    axes.set_ylim(0, 1.08 * top)
    if top > DWARFED * min(np.median(values) for values in positive):
        lowest_peak = min(values.max() for values in positive)
        log_scale(axes, np.clip(lowest_peak / 100, 1e-8 * top, 1e-5 * top), 2 * top)


def energy_figure(watched: Monitors, title: str = "", start: float = 0.0, end: float = np.inf) -> Figure:
    """A panel for each that the controller named, with its bounds in black, from `start` to `end` [s]."""
    # The points are thinned, so one on each side is needed to carry a line to the edges.
    first, last = np.searchsorted(watched.time, [start, end])
    shown = slice(max(first - 1, 0), last + 1)
    time = watched.time[shown]
    column = new_axes(len(watched.panels))
    for axes, (quantity, labels) in zip(column, watched.panels.items(), strict=True):
        curves = bounds = 0
        for name, label in labels.items():
            values = watched.series[name][shown]
            if name.rpartition("_")[2] == "bound":
                dashes = BOUND_DASHES[bounds % len(BOUND_DASHES)]
                axes.plot(time, values, label=plain(label), color=grey(1), linewidth=0.9, linestyle=dashes)
                bounds += 1
                continue
            for index, line in enumerate(values.reshape(len(values), -1).T[:200]):
                named = plain(f"{label} {index + 1}" if values.ndim > 1 else label)
                axes.plot(time, line, label=named if index < NAMED else None, **pen(curves))
                curves += 1
        _scale(axes, [watched.series[name][shown] for name in labels])
        axes.set_ylabel(plain(quantity))
    figure = over_time([Row([axes]) for axes in column], title)
    for axes in column if time[0] < start or end < time[-1] else ():
        axes.set_xlim(max(start, time[0]), min(end, time[-1]))
    return figure
