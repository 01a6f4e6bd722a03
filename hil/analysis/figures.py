"""The pens that all figures share, and the paths and the tracking error on axes that the caller owns."""

import math
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.colors import to_rgb
from matplotlib.ticker import FuncFormatter, LogLocator

from .curves import Curves
from .instants import Instant, has_scene, obstacles, offsets
from .log import Log
from .shapes import dot_size, draw_links, draw_places, draw_solids, view

# Okabe and Ito's colours, which stay apart for colour-blind readers; the dashes do it in black and white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
NAMED = 6  # more lines than this share one entry in a legend
UPRIGHT = [0, 2, 1]  # the coordinates on 3D axes, so that y is up
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "text.hinting": "no_hinting",  # as in the PDF, and quicker
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def plain(text: Any) -> str:
    """A user's text, so that Matplotlib neither typesets it nor hides it from a legend."""
    text = "".join(char if char.isprintable() else " " for char in str(text)).replace("$", r"\$")
    return f"\u200b{text}" if text.startswith("_") else text


def colour(index: int) -> Any:
    """The index-th of the style's own colours if it has any, and else of COLOURS."""
    cycle = rcParams["axes.prop_cycle"]
    own = cycle.by_key().get("color") if cycle != rcParamsDefault["axes.prop_cycle"] else None
    colours = own or COLOURS
    return colours[index % len(colours)]


def grey(ink: float) -> tuple[float, float, float]:
    """From the style's background at 0 to the colour of its text at 1."""
    face = rcParams["axes.facecolor"]
    paper, text = to_rgb("white" if face == "none" else face), to_rgb(rcParams["text.color"])
    red, green, blue = ((1 - ink) * behind + ink * front for behind, front in zip(paper, text, strict=True))
    return red, green, blue


def pen(index: int) -> dict[str, Any]:
    """The colour and dashes of the index-th line."""
    return {"color": colour(index), "linestyle": DASHES[index % len(DASHES)]}


def guide() -> dict[str, Any]:
    """The pen of a line that marks a level."""
    return {"color": grey(0.65), "linewidth": 0.9, "linestyle": (0, (6, 3))}


def log_scale(axes: Any, low: float, high: float) -> None:
    """A logarithmic y axis. Its ticks are plain text, since typesetting them would take as long as all the rest."""
    axes.set_ylim(low, high)
    axes.set_yscale("log")
    axes.minorticks_off()
    axes.yaxis.set_major_locator(LogLocator(numticks=6))
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: "10" + str(round(math.log10(value))).translate(SUPERSCRIPTS))
    )


def legend(axes: Any) -> None:
    """A legend to the right of the axes, where it covers nothing."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0))


def leader(log: Log) -> str:
    return "master" if log.sources.commanded == "master/position" else "commanded point"


def _draw_end(axes: Any, log: Log, curves: Curves, end: Instant) -> None:
    """The links and the formation's places at the end, the robots that have no path drawn, and the obstacles."""
    draw_links(axes, end, UPRIGHT, "last links")
    draw_places(axes, end, offsets(log), UPRIGHT)
    if len(curves.traced) < len(end.positions):
        style = {"markersize": dot_size(len(end.positions)), "markeredgewidth": 0, "rasterized": True}
        axes.plot(*end.positions[:, UPRIGHT].T, "o", color=colour(0), alpha=0.5, **style)
    if scene := obstacles(log.experiment):
        box = view(np.vstack([curves.paths.reshape(-1, 3), end.positions]), scene, log.experiment["swarm"]["radius"])
        draw_solids(axes, scene, box, UPRIGHT)
        axes.auto_scale_xyz(*box[:, UPRIGHT].T, had_data=True)


def draw_scene(axes: Any, log: Log, curves: Curves) -> None:
    """The paths of master and robots on 3D axes, y up, with the waypoints named. Of many robots, a sample's."""
    paths = curves.paths[..., UPRIGHT]
    robots = len(log.experiment["swarm"]["robots"])
    is_sample = len(curves.traced) < robots
    others = f"{len(curves.traced)} of {robots} paths" if is_sample else "other robots"
    axes.plot(*paths[:, 0].T, color=grey(1), linewidth=1.6, label=leader(log))
    for column, robot in enumerate(curves.traced.tolist(), 1):
        style = pen(robot - 1) | {"label": f"robot {robot}"}
        if paths.shape[1] > NAMED + 1:
            informed = robot == log.experiment["swarm"]["informed"]
            label = "informed robot" if informed else others
            fresh = label not in axes.get_legend_handles_labels()[1]
            style = {
                "color": colour(informed),
                "linewidth": 0.5 + informed,
                "label": label if fresh else None,
            }
        last = [-1] if len(paths) else None
        axes.plot(*paths[:, column].T, marker="o", markersize=dot_size(robots), markevery=last, **style)
    if curves.end and (curves.graph or is_sample or has_scene(log)):
        _draw_end(axes, log, curves, curves.end)
    names: dict[tuple[float, ...], list[str]] = {}
    is_whole = len(curves.rows) == log.ticks
    for point in log.path_section.get("points", []):
        row = round(point["time"] / log.path_section.get("speed", 1) * log.rate)
        if point.get("name") and (is_whole or row in curves.rows):
            names.setdefault(tuple(point["position"]), []).append(plain(point["name"]))
    for (x, y, z), named in names.items():
        axes.plot([x], [z], [y], marker="s", markersize=3.5, color=grey(1))
        axes.text(x, z, y, f"  {', '.join(dict.fromkeys(named))}", fontsize="large", va="bottom", zorder=10)
    # Equal scales, and no side so thin that its ticks collide.
    limits = np.array([axes.get_xlim(), axes.get_ylim(), axes.get_zlim()])
    sides = np.maximum(np.ptp(limits, axis=1), 0.6 * np.ptp(limits, axis=1).max())
    x, z, y = limits.mean(axis=1, keepdims=True) + np.outer(sides, [-0.5, 0.5])
    axes.set(xlim=x, ylim=z[::-1], zlim=y, xlabel="x [m]", ylabel="z [m]", zlabel="y [m]")  # z toward the reader
    axes.set_box_aspect(sides, zoom=0.92)
    axes.locator_params(nbins=4, steps=[1, 2, 5, 10])
    axes.locator_params("y", nbins=3)  # the depth is foreshortened
    axes.view_init(elev=18, azim=-68)


def draw_paths(axes: Any, log: Log, curves: Curves) -> None:
    """`draw_scene`, with a legend."""
    draw_scene(axes, log, curves)
    axes.legend(loc="upper center", ncols=4)


def draw_tracking(axes: Any, log: Log, curves: Curves) -> None:
    """The distance from the master to the swarm's centroid over time."""
    axes.plot(curves.time, curves.error, label=plain(log.label))
    axes.set(xlabel="time [s]", ylabel="tracking error [m]", xmargin=0)
