"""Which figures a set of logs gets."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from . import figures, table
from .curves import Curves, curves
from .energy import energy_figure
from .forces import forces_figure
from .instants import has_scene
from .log import Log
from .monitors import monitors
from .page import house_style, save
from .passage import room_figure, snapshots_figure
from .signals import signal_names, signals_figure


class Pictures(NamedTuple):
    """The figures as data URLs: the comparison, and each trial's by its name and then by their kind."""

    comparison: str
    trials: dict[str, dict[str, str]]


def _trial(name: str, log: Log, drawn: Curves, folder: Path) -> dict[str, str]:
    paths = Figure(figsize=(5.2, 4.4))
    figures.draw_paths(paths.add_axes((0, 0.04, 0.95, 0.9), projection="3d"), log, drawn)
    distances = Figure(figsize=(7, 2.9), layout="constrained")
    figures.draw_distances(distances.add_subplot(), log, drawn)
    made, pictures = {"paths": paths, "distances": distances}, {}
    if log.ticks:
        made["forces"] = forces_figure(log)
    if log.ticks and has_scene(log):
        made["snapshots"] = snapshots_figure(log, drawn)
        made["room"] = room_figure(log)
    if "timing/compute" in log and log.ticks:
        made["timing"] = Figure(figsize=(7, 2.4), layout="constrained")
        figures.draw_timing(made["timing"].add_subplot(), log)
    if (watched := monitors(log)) and watched.panels:
        made["energy"] = energy_figure(watched)
    if log.ticks and (names := signal_names(log)):
        made["signals"] = signals_figure(log, names)
    for kind, figure in made.items():
        if kind == "snapshots":
            figure.suptitle(figures.plain(name), fontsize=10)
        else:
            figure.axes[0].set_title(figures.plain(name), pad={"paths": 2, "signals": 18}.get(kind))
        pictures[kind] = save(figure, folder, f"{name}_{kind}")
    return pictures


def _links_alone(logs: Mapping[str, Log], drawn: Mapping[str, Curves]) -> Figure:
    """Each trial's links, on a time axis of its own."""
    figure = Figure(figsize=(7, 2.1 * len(logs)), layout="constrained")
    for axes, name in zip(figure.subplots(len(logs), squeeze=False)[:, 0], logs, strict=True):
        figures.draw_distances(axes, logs[name], drawn[name])
        axes.set_title(figures.plain(name))
    return figure


def draw(logs: Mapping[str, Log], folder: Path) -> Pictures:
    """Write figures/ into `folder`."""
    drawn = {name: curves(log) for name, log in logs.items()}
    lead = figures.comparison if table.same_motion(logs.values()) else _links_alone
    with house_style():
        comparison = save(lead(logs, drawn), folder, "comparison")
        return Pictures(comparison, {name: _trial(name, log, drawn[name], folder) for name, log in logs.items()})
