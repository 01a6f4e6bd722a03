"""The figures of link distances: each trial's own, and the comparison of all."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..vector import Array
from .closeup import close_up
from .connectivity import Loss
from .curves import Curves, Graph, curves
from .figures import COLOURS, NAMED, colour, grey, guide, leader, legend, log_scale, pen, plain
from .layout import Row, arrange, is_narrow, keys_of, new_axes
from .log import Log
from .look import log_rows

SMALL = 0.2  # of r: a longest link that is mostly below this is hard to read beside r
DWARFED = 6.0  # a peak of this many times a trial's usual link hides that trial
OVERLAID = len(COLOURS)  # the most trials on one set of axes
SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

Span = tuple[float, float]  # [s]


class Shown(NamedTuple):
    """A trial in a figure: all that is shown of it, and its close-up."""

    label: str
    log: Log
    whole: Curves
    near: Curves


def _highest(values: Array, floor: float = 0.0) -> float:
    """The greatest of those that are known."""
    return float(np.fmax.reduce(values, axis=None, initial=floor))


def _longest(curves: Curves) -> tuple[Array, Array]:
    """Times [s] and the longest link, or by range the critical one, which is NaN while the graph is split [m]."""
    if curves.graph:
        return curves.graph.time, np.where(np.isinf(curves.graph.critical), np.nan, curves.graph.critical)
    return curves.time, curves.distance.max(axis=1, initial=0)


def _usual(drawn: Iterable[Curves]) -> float:
    """The least of the medians of the trials' longest links [m]; infinite if none has a length."""
    lengths = [_longest(curves)[1] for curves in drawn]
    return min((float(np.median(one[one > 0])) for one in lengths if (one > 0).any()), default=np.inf)


def _radius(log: Log) -> float:
    return float(log.experiment["swarm"]["radius"])


def _mark_radius(axes: Any, radius: float) -> None:
    axes.axhline(radius, label=f"r = {radius:g} m", **guide())


def _fate(loss: Loss, by_range: bool = False) -> str:
    if by_range:
        return "split by silence" if loss.silent else "split"
    return "silent too long" if loss.silent else "lost"


def _mark_loss(axes: Any, time: float | Array, radius: float, label: str | None, fill: Any = None) -> None:
    style = {"color": fill or grey(1), "markersize": 8, "markeredgecolor": grey(0), "zorder": 5}
    axes.plot(time, np.full_like(time, radius, float), "X", label=label, **style)


def _draw_critical(axes: Any, curves: Curves, graph: Graph, style: Mapping[str, Any], label: str) -> None:
    axes.plot(*_longest(curves), label=label, **style)
    if graph.peak:
        axes.plot(*graph.peak, "o", color=style["color"], markersize=3.5, clip_on=False)


def _scale_count(axes: Any, most: float) -> None:
    axes.set(ylim=(0, 1.08 * max(most, 1)), ylabel="links")
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True, steps=[1, 2, 5, 10]))


def _draw_graph(axes: Any, curves: Curves, graph: Graph, radius: float) -> None:
    _draw_critical(axes, curves, graph, pen(0), "critical link")
    if graph.peak:
        axes.lines[-1].set_label(f"peak {1e3 * graph.peak[1]:.1f} mm")
    if (split := np.isinf(graph.critical)).any():
        shade = {"color": colour(1), "alpha": 0.12, "linewidth": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(graph.time, 0, 1, where=split, label="in pieces", zorder=0, **shade)
    _mark_radius(axes, radius)
    for loss in curves.losses.values():
        _mark_loss(axes, loss.time, radius, f"{_fate(loss, True)} at {loss.time:.3f} s")


def _link_name(i: int, j: int, delayed: bool) -> str:
    delay = f"{j}{i}" if max(i, j) < 10 else f"{j},{i}"
    late = f"(t − T{delay})" if delayed else ""
    return f"‖x{i} − x{j}{late}‖".translate(SUBSCRIPTS)


def _draw_links(axes: Any, log: Log, curves: Curves) -> None:
    radius = _radius(log)
    if curves.graph:
        _draw_graph(axes, curves, curves.graph, radius)
        return
    pairs = log["links/pairs"]
    shown = range(0, len(pairs), 1 if curves.delayed else 2)
    if len(shown) > NAMED:
        axes.plot(curves.time, curves.distance[:, shown[:200]], color=grey(0.25), linewidth=0.4, rasterized=True)
        axes.plot(*_longest(curves), **pen(0), label=f"longest of {len(pairs) // 2} links")
    else:
        for order, link in enumerate(shown):
            name = _link_name(pairs[link, 0], pairs[link, 1], curves.delayed)
            axes.plot(curves.time, curves.distance[:, link], **pen(order), label=name)
    _mark_radius(axes, radius)
    losses = sorted(curves.losses.items(), key=lambda loss: loss[1])
    for edge, loss in losses[:4]:
        _mark_loss(axes, loss.time, radius, "{}–{} {} at {:.3f} s".format(*pairs[2 * edge], _fate(loss), loss.time))
    if later := [loss.time for _, loss in losses[4:]]:
        _mark_loss(axes, np.unique(later), radius, None)


def _scale_whole(axes: Any, name: str, radius: float, drawn: Iterable[Curves]) -> None:
    peak = max(_highest(_longest(curves)[1], radius) for curves in drawn)
    axes.set(ylim=(0, 1.08 * peak), ylabel=f"{name} [m]")


def _scale_near(axes: Any, name: str, radius: float, drawn: Sequence[Curves]) -> None:
    """To the curves, with ticks in millimetres. It is logarithmic if a long link would still hide the short ones."""
    peak = max(_highest(_longest(curves)[1], 1e-6) for curves in drawn)
    usual = _usual(drawn)
    if peak > max(SMALL * radius, DWARFED * usual):
        log_scale(axes, max(usual / 5, 1e-4 * peak), 1.4 * peak)
    else:
        axes.set_ylim(0, 1.08 * peak)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda metres, _: f"{1e3 * metres:g}"))
    axes.set_ylabel(f"{name} [mm]")


def _distance_name(curves: Curves) -> str:
    return f"{'mismatched ' * curves.delayed}distance"


def draw_distances(axes: Any, log: Log, curves: Curves) -> None:
    """Link distances over time, with r and each loss. Under delay, the mismatched distance at both ends.

    By range: the critical link, and the number of links.
    """
    _draw_links(axes, log, curves)
    _scale_whole(axes, _distance_name(curves), _radius(log), [curves])
    axes.set(xlabel="time [s]", xmargin=0)
    if not curves.graph:
        legend(axes)
        return
    count = axes.twinx()
    count.plot(curves.time, curves.graph.links, color=grey(0.45), linewidth=0.8)
    _scale_count(count, 2 * _highest(curves.graph.links))  # in the lower half, clear of r
    count.set_xmargin(0)
    count.spines["right"].set_visible(True)
    axes.plot([], [], color=grey(0.45), linewidth=0.8, label="links (right)")
    axes.legend(loc="upper left", bbox_to_anchor=(1.14, 1.0))


def _zoomed(
    logs: Mapping[str, Log], drawn: Mapping[str, Curves], labels: Mapping[str, str]
) -> tuple[list[Shown], Span | None]:
    """The trials, and the time of their close-up. Without one, `near` is the whole."""
    span = close_up(logs, drawn)
    near = {name: curves(log, log_rows(log, *span)) for name, log in logs.items()} if span else drawn
    return [Shown(labels[name], log, drawn[name], near[name]) for name, log in logs.items()], span


def _is_small(trials: Sequence[Shown]) -> bool:
    return any(_usual([trial.whole]) < SMALL * _radius(trial.log) for trial in trials)


def _set_time(column: Sequence[Any], span: Span | None) -> None:
    for axes in column if span and span[0] < span[1] else ():
        axes.set_xlim(span)
    column[-1].set_xlabel("time [s]")


def _rows(
    whole: Sequence[Any], near: Sequence[Any], trials: Sequence[Shown], span: Span | None, keys: Sequence[Any]
) -> list[Row]:
    """A column of the whole, with the close-up of a span beside or under it. One of all the time joins the column."""
    times = np.concatenate([trial.whole.time for trial in trials])
    if not span:
        whole, near = [whole[0], *near, *whole[1:]], []
    _set_time(whole, (times.min(), times.max()) if len(times) else None)
    if span:
        _set_time(near, span)
        near[0].set_title("close-up of the shaded time", fontsize="medium")
        for axes in whole:
            axes.axvspan(*span, color=grey(0.13), linewidth=0, zorder=0)
    groups = [[axes] for axes in (*whole, *near)]
    if span and not is_narrow():
        groups = [[axes, *near[index : index + 1]] for index, axes in enumerate(whole)]
    height = 1.2 if is_narrow() else 1.5
    return [
        Row(group, height / (2 if group[0].get_ylabel() == "links" else 1), [] if index else keys)
        for index, group in enumerate(groups)
    ]


def _own_rows(figure: Figure, trial: Shown, span: Span | None) -> list[Row]:
    def panel(curves: Curves) -> Any:
        _draw_links(axes := figure.add_axes((0, 0, 1, 1)), trial.log, curves)
        return axes

    def count(curves: Curves) -> list[Any]:
        if not curves.graph:
            return []
        axes = figure.add_axes((0, 0, 1, 1))
        axes.plot(curves.time, curves.graph.links, **pen(0))
        _scale_count(axes, _highest(curves.graph.links))
        return [axes]

    name = _distance_name(trial.whole)
    whole, near = [panel(trial.whole), *count(trial.whole)], []
    _scale_whole(whole[0], name, _radius(trial.log), [trial.whole])
    if span or _is_small([trial]):
        near = [panel(trial.near), *(count(trial.near) if span else [])]
        _scale_near(near[0], name if span else "close-up", _radius(trial.log), [trial.near])
    return _rows(whole, near, [trial], span, keys_of(whole[0]))


def distances_figure(log: Log, drawn: Curves, label: str) -> Figure:
    """One trial's links, with a close-up if the critical time is brief or the links are short beside r."""
    (trial,), span = _zoomed({label: log}, {label: drawn}, {label: label})
    return arrange(_own_rows(Figure(), trial, span), label, above=bool(span))


def links_alone(logs: Mapping[str, Log], drawn: Mapping[str, Curves], labels: Mapping[str, str]) -> Figure:
    """Each trial's links, on a time axis of its own."""
    rows = []
    for axes, (name, log) in zip(new_axes(len(logs)), logs.items(), strict=True):
        _draw_links(axes, log, drawn[name])
        _scale_whole(axes, _distance_name(drawn[name]), _radius(log), [drawn[name]])
        axes.set(title=plain(labels[name]), xlabel="time [s]", xmargin=0)
        rows.append(Row([axes], 1.4))
    return arrange(rows)


def _overlay_links(axes: Any, trials: Sequence[Shown], drawn: Sequence[Curves]) -> None:
    for index, (trial, one) in enumerate(zip(trials, drawn, strict=True)):
        if one.graph:
            _draw_critical(axes, one, one.graph, pen(index), "")
        else:
            axes.plot(*_longest(one), **pen(index))
        if one.losses:
            _mark_loss(axes, min(one.losses.values()).time, _radius(trial.log), None, colour(index))
    for radius in {_radius(trial.log) for trial in trials}:
        _mark_radius(axes, radius)


def _overlay(figure: Figure, drawn: Sequence[Curves], series: Callable[[Curves], Array | None]) -> tuple[Any, float]:
    """New axes with each trial that has the series, and its greatest value."""
    axes = figure.add_axes((0, 0, 1, 1))
    peak = 1e-6
    for index, one in enumerate(drawn):
        if (values := series(one)) is not None:
            axes.plot(one.time, values, **pen(index))
            peak = _highest(values, peak)
    return axes, peak


def _overlay_rest(figure: Figure, trials: Sequence[Shown], drawn: Sequence[Curves]) -> list[Any]:
    """The number of links by range, the tracking error, and the error from an operator's target."""
    column = []
    if any(one.graph for one in drawn):
        axes, peak = _overlay(figure, drawn, lambda one: one.graph.links if one.graph else None)
        _scale_count(axes, peak)
        column.append(axes)
    errors: dict[str, Callable[[Curves], Array | None]] = {"tracking error": lambda one: one.error}
    if any(one.miss is not None for one in drawn):
        leaders = {leader(trial.log) for trial in trials}
        errors = {"error to target": lambda one: one.miss}
        errors[f"error to {'master' if leaders == {'master'} else 'command'}"] = lambda one: one.error
    for name, series in errors.items():
        axes, peak = _overlay(figure, drawn, series)
        axes.set(ylim=(0, 1.08 * peak), ylabel=f"{name} [m]")
        column.append(axes)
    return column


def _key(index: int, trial: Shown) -> Line2D:
    notes = [] if trial.log.status == "complete" else [trial.log.status]
    if trial.whole.losses:
        first = min(trial.whole.losses.values())
        notes.append(f"{_fate(first, bool(trial.whole.graph))} at {first.time:.2f} s")
    mark: dict[str, Any] = {"marker": "X", "markersize": 8, "markeredgecolor": grey(0)} if trial.whole.losses else {}
    return Line2D([], [], label=plain(trial.label) + f" ({', '.join(notes)})" * bool(notes), **pen(index), **mark)


def _overlaid_rows(figure: Figure, trials: Sequence[Shown], span: Span | None) -> list[Row]:
    wholes, nears = [trial.whole for trial in trials], [trial.near for trial in trials]
    name = " or ".join(sorted({"critical" if one.graph else "longest" for one in wholes})) + " link"
    whole, near = [figure.add_axes((0, 0, 1, 1)), *_overlay_rest(figure, trials, wholes)], []
    _overlay_links(whole[0], trials, wholes)
    radius = max(_radius(trial.log) for trial in trials)
    _scale_whole(whole[0], name, radius, wholes)
    if span or _is_small(trials):
        near = [figure.add_axes((0, 0, 1, 1)), *(_overlay_rest(figure, trials, nears) if span else [])]
        _overlay_links(near[0], trials, nears)
        _scale_near(near[0], name if span else "close-up", radius, nears)
    keys = [_key(index, trial) for index, trial in enumerate(trials)]
    return _rows(whole, near, trials, span, [*keys, *keys_of(whole[0])])


def comparison(logs: Mapping[str, Log], drawn: Mapping[str, Curves], labels: Mapping[str, str]) -> Figure:
    """The trials overlaid: the longest link, or by range the critical one, above the tracking error."""
    trials, span = _zoomed(logs, drawn, labels)
    figure = Figure()
    groups = [trials[first : first + OVERLAID] for first in range(0, len(trials), OVERLAID)]
    return arrange([row for group in groups for row in _overlaid_rows(figure, group, span)], above=True)
