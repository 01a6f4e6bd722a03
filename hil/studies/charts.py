"""The figures and the report of a sweep."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..analysis.figures import COLOURS, legend, pen, plain
from ..analysis.page import house_style, save, write_page
from ..support.output import writing
from .changes import Tuning
from .tally import Tally, mean, wilson

MARKERS = "osD^vPX"


def _ticks(axis: Any, values: Any) -> None:
    step = -(-len(values) // 12)
    names = [plain(value if isinstance(value, str) else json.dumps(value))[:24] for value in values]
    slant = {"rotation": 40, "ha": "right"} if axis.axis_name == "x" and sum(map(len, names[::step])) > 20 else {}
    axis.set_ticks(range(0, len(names), step), names[::step], **slant)


def trade_off(tally: Tally) -> Figure:
    """Link margin against tracking error: a mark for each trial at each point of the grid."""
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.add_subplot()
    points = mean(tally.sums, tally.counts).reshape(-1, len(tally.trials), len(tally.measures))
    for index, name in enumerate(tally.trials):
        margin, error = points[:: 1 + len(points) // 2000, index, 1:3].T
        style: dict[str, Any] = {
            "color": COLOURS[index % len(COLOURS)],
            "marker": MARKERS[index % len(MARKERS)],
            "fillstyle": "none",
        }
        axes.plot(error, margin, linestyle="none", label=plain(name), **style)
    axes.axhline(0, color="0.35", linewidth=0.9, linestyle="--", label="links break")
    axes.set(xlabel=tally.titles[2], ylabel=tally.titles[1], xlim=(0, None), title="Up and to the left is better")
    legend(axes)
    return figure


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def along(tally: Tally, key: str) -> Figure:
    """Each measure against one key, pooled over the others.

    Numbers stand at their values, and are joined. Other values have no order, so their marks stand side by side.
    """
    figure = Figure(figsize=(7, 2 * len(tally.measures)), layout="constrained")
    rows = figure.subplots(len(tally.measures), sharex=True)
    values = tally.axes[key]
    numeric = all(map(_is_number, values))
    order = np.argsort(values, kind="stable") if numeric else np.arange(len(values))
    sums, counts = (part[order] for part in tally.over(key))
    for index, name in enumerate(tally.trials):
        style = pen(index) | {"marker": MARKERS[index % len(MARKERS)], "markersize": 5, "fillstyle": "none"}
        if numeric:
            at = np.array(values, float)[order]
        else:
            at = order + 0.4 * ((index + 0.5) / len(tally.trials) - 0.5)
            style["linestyle"] = "none"
        low, high = wilson(sums[:, index, 0], counts[:, index, 0])
        rows[0].vlines(at, low, high, color=style["color"], linewidth=0.8)
        rows[0].scatter([*at, *at], [*low, *high], color=style["color"], marker="_", linewidth=0.8)
        for axes, line, title in zip(rows, mean(sums, counts)[:, index].T, tally.titles, strict=True):
            axes.plot(at, line, label=plain(name), **style)
            axes.set_ylabel(plain(title))
    rows[0].set_ylim(-0.05, 1.05)
    rows[-1].set_xlabel(plain(key))
    if not numeric:
        _ticks(rows[-1].xaxis, values)
    elif 0 < 50 * min(values) <= max(values):
        rows[-1].set_xscale("log")
    legend(rows[0])
    return figure


def maps(tally: Tally, across: str, up: str) -> Figure:
    """Each measure over two keys, with a column for each trial and one colour scale for each measure."""
    values, count = mean(*tally.over(across, up)), min(len(tally.trials), 12)
    figure = Figure(figsize=(2 + 2.1 * count, 0.4 + 2 * len(tally.measures)), layout="constrained")
    grid = figure.subplots(len(tally.measures), count, sharex=True, sharey=True, squeeze=False)
    for measure, (row, title) in enumerate(zip(grid, tally.titles, strict=True)):
        known = np.nan_to_num(values[..., measure])
        top = np.abs(known).max() or 1.0
        scales = {"connected": (0, 1, "RdBu"), "link_margin": (-top, top, "RdBu")}
        least = min(0.0, known.min())
        low, high, colours = scales.get(tally.measures[measure], (least, known.max() or least + top, "viridis_r"))
        for index, axes in enumerate(row):
            image = axes.imshow(
                values[..., index, measure].T, colours, vmin=low, vmax=high, origin="lower", aspect="auto"
            )
        figure.colorbar(image, ax=row, label=plain(title))
        row[0].set_ylabel(plain(up))
        _ticks(row[0].yaxis, tally.axes[up])
    for top_axes, bottom_axes, name in zip(grid[0], grid[-1], tally.trials, strict=False):
        top_axes.set_title(plain(name))
        bottom_axes.set_xlabel(plain(across))
        _ticks(bottom_axes.xaxis, tally.axes[across])
    return figure


def write_report(tally: Tally, folder: Path, description: str, note: str = "", tuning: Tuning | None = None) -> None:
    """Write figures/ and report.html."""
    keys = [key for key, values in tally.axes.items() if len(values) > 1]
    with house_style(), writing(folder):
        pictures = [save(trade_off(tally), folder, "trade_off")]
        for number, (across, up) in enumerate(itertools.islice(itertools.combinations(keys, 2), 6), 1):
            pictures.append(save(maps(tally, across, up), folder, f"map_{number}"))
        pictures += [save(along(tally, key), folder, f"along_{number}") for number, key in enumerate(keys[:6], 1)]
        content = {"description": description, "note": note, "tally": tally, "tuning": tuning, "pictures": pictures}
        write_page(folder, "sweep.html", **content)
