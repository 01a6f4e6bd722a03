"""Draw any one of the figures of a set of logs."""

from collections.abc import Mapping
from typing import NamedTuple

from matplotlib.figure import Figure

from ..vector import Array
from . import figures, table
from .curves import thin
from .distances import comparison, distances_figure, links_alone
from .energy import energy_figure
from .forces import forces_figure
from .layout import Row, arrange_3d, new_axes, over_time
from .look import Look
from .monitors import monitors
from .page import encode, house_style
from .passage import room_figure, snapshots_figure
from .signals import signals_figure
from .subject import Subject, signal_names


class Pictures(NamedTuple):
    """The figures as data URLs: the comparison, and each trial's by its name and then by their kind."""

    comparison: str
    trials: dict[str, dict[str, str]]


def _paths(subject: Subject) -> Figure:
    axes = Figure().add_axes((0, 0, 1, 1), projection="3d")
    figures.draw_scene(axes, subject.log, subject.curves)
    return arrange_3d(axes, subject.label)


def _timing(subject: Subject) -> Figure:
    log, rows = subject.log, subject.curves.rows
    names = {"timing/lateness": "lateness", "timing/compute": "compute"}
    (axes,) = new_axes(1)
    peak = period = 1e6 / log.experiment["rate"]
    for index, (name, label) in enumerate(names.items()):
        time, values = thin(log, (block[name][:, None] for block in log.blocks([name])), 1, rows)
        worst: Array = (1e6 * values.reshape(-1, 2).max(axis=1)).clip(min=1)
        axes.plot(time[::2], worst, color=figures.colour(index), linewidth=0.7, label=label)
        peak = max(peak, worst.max())
    axes.axhline(period, label="period", **figures.guide())
    figures.log_scale(axes, 0.8, 1.5 * peak)
    axes.set_ylabel("worst of nearby ticks [µs]")
    return over_time([Row([axes], 1.6)], subject.label)


def _comparison(trials: Mapping[str, Subject]) -> Figure:
    logs = {name: subject.log for name, subject in trials.items()}
    drawn = {name: subject.curves for name, subject in trials.items()}
    labels = {name: subject.label for name, subject in trials.items()}
    return (comparison if table.same_motion(logs.values()) else links_alone)(logs, drawn, labels)


def figure_of(kind: str, trials: Mapping[str, Subject], look: Look) -> Figure | None:
    """The comparison of the trials, or one of the KINDS of the only one. Call it in the house style."""
    if kind == "comparison":
        return _comparison(trials)
    (subject,) = trials.values()
    log, label, drawn = subject
    match kind:
        case "paths":
            return _paths(subject)
        case "distances":
            return distances_figure(log, drawn, label)
        case "forces":
            return forces_figure(log, label, drawn.rows)
        case "snapshots":
            return snapshots_figure(log, drawn, label)
        case "room":
            return room_figure(log, label, drawn.rows)
        case "signals":
            return signals_figure(log, signal_names(log), label, drawn.rows)
        case "timing":
            return _timing(subject)
        case "energy":
            watched = monitors(log)
            return energy_figure(watched, label, look.start, look.end) if watched and watched.panels else None
    raise ValueError(f"{kind} is no kind of figure")


def draw(kind: str, trials: Mapping[str, Subject], look: Look) -> tuple[bytes, bytes] | None:
    """`figure_of` as PNG and PDF."""
    with house_style(look.style, look.width):
        figure = figure_of(kind, trials, look)
        return encode(figure) if figure else None


def warm_up() -> None:
    """Pay now for what the first figure would load."""
    with house_style(width=Look().width):
        encode(over_time([Row(new_axes(1))], ""))
