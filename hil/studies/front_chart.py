"""The figure and the report of `hil front`."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..analysis.figures import plain
from ..analysis.page import house_style, save, write_page
from ..support.output import writing
from .attainment import LEAD, Attainment, coverage
from .verdict import Verdict

# Okabe and Ito's colours, with grey for their yellow. The marks tell the laws apart in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
MARKERS = "osD^vPX*<"
MOST_PANELS = 48


def _pen(index: int) -> dict[str, Any]:
    marks = {"marker": MARKERS[index % len(MARKERS)], "markersize": 3.5, "fillstyle": "none", "markeredgewidth": 0.8}
    return {"color": COLOURS[index % len(COLOURS)], "linewidth": 1.0} | marks


def _draw(axes: Any, front: Attainment, laws: list[str]) -> None:
    """Each law's median staircase, in mm. It is dotted, and has no band, where some search found no gains."""
    for law, searches in front.points.items():
        margins = np.unique([0.0, *(point.margin for found in searches for point in found)])
        best, median, worst = 1e3 * np.array([front.spread(law, margin) for margin in margins]).T
        pen = _pen(laws.index(law))
        by_all = np.isfinite(worst)
        band = 1e3 * margins[by_all], best[by_all], worst[by_all]
        axes.fill_between(*band, step="pre", color=pen["color"], alpha=0.14, linewidth=0)
        corners = np.isfinite(median) & (median < np.append(median[1:], math.inf))
        axes.plot(1e3 * margins, median, drawstyle="steps-pre", linestyle=":", markevery=corners.tolist(), **pen)
        axes.plot(1e3 * margins[by_all], median[by_all], drawstyle="steps-pre", **pen | {"marker": ""})
    axes.set(xlim=(0, 1e3 * front.radius), ylim=(max(0, axes.get_ylim()[0]), None))
    axes.locator_params(nbins=5)
    if all(math.isinf(front.spread(law, 0).median) for law in front.points):
        axes.set_yticks([])
        axes.text(0.5, 0.5, "no law's median search\nfound gains", ha="center", va="center", transform=axes.transAxes)


def fronts_figure(verdict: Verdict) -> Figure:
    """A panel for each scenario."""
    scenarios = list(verdict.fronts)[:MOST_PANELS]
    columns = min(len(scenarios), 3)
    rows = math.ceil(len(scenarios) / columns)
    figure = Figure(figsize=(max(4.5, 7.16 * columns / 3), 0.9 + 1.9 * rows), layout="constrained")
    for axes, scenario in itertools.zip_longest(figure.subplots(rows, columns, squeeze=False).flat, scenarios):
        if scenario is None:
            axes.remove()
            continue
        _draw(axes, verdict.fronts[scenario], list(verdict.labels))
        axes.set_title(plain(verdict.title(scenario)))
    figure.supxlabel("link margin [mm]", fontsize="medium")
    figure.supylabel("least tracking error at that margin, RMS [mm]", fontsize="medium")
    lines = [Line2D([], [], label=plain(label), **_pen(index)) for index, label in enumerate(verdict.labels.values())]
    figure.legend(handles=lines, loc="outside upper center", ncols=columns + 1)
    return figure


def write_report(verdict: Verdict, folder: Path, description: str) -> None:
    """Write figures/fronts and report.html."""
    with house_style(), writing(folder):
        write_page(
            folder,
            "front.html",
            description=description,
            verdict=verdict,
            picture=save(fronts_figure(verdict), folder, "fronts"),
            lead=LEAD,
            coverage=coverage(verdict.settings.searches),
        )
