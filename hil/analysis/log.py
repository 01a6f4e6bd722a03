"""A log as users meet it: its arrays, and its metrics and figures."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..logs.columns import data_frame, event_frame
from ..logs.reader import LogReader
from ..logs.rows import EVENTS
from ..support.errors import InputError, choices
from .connectivity import Loss
from .metrics import (
    METRICS,
    OF_LINKS_BY_RANGE,
    OF_LISTED_LINKS,
    READS,
    TARGET,
    TIMING,
    Meter,
    Sources,
    meter_of,
    outcome,
)

if TYPE_CHECKING:  # these are slow to import
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Log(LogReader):
    """One trial's log: a mapping from dataset names to arrays, which are read when asked for.

    Attributes:
        path: The file.
        name: The trial's.
        label: What figures and tables call it: its `label`, or else its name.
        status: "complete", "interrupted", "fault", or "running" if the writer died or is still at work.
        reason: Why it is not complete.
        experiment: The resolved settings, with the trial's own sections among the rest.
        attributes: All root attributes.
        units: By dataset name.
        shapes: Of one row, for each dataset that runs over time.
        ticks: The number of rows.
        rate: Of the rows, which is the loop's unless `log.every` thinned them, [Hz].
    """

    def __getstate__(self) -> dict[str, Any]:
        """Without the meter, which can be made again."""
        return {name: value for name, value in vars(self).items() if name != "_meter"}

    @functools.cached_property
    def label(self) -> str:
        return str(self.experiment.get("label") or self.name)

    @property
    def sources(self) -> Sources:
        """The datasets that tracking and the link's energy are measured from."""
        if stored := self.json("sources"):
            return Sources(str(stored["commanded"]), str(stored["coupled"]))
        return Sources() if self.units["command"] == "N" else Sources(coupled="")

    @property
    def path_section(self) -> dict[str, Any]:
        """The operator's section if that is a path, and else its target."""
        operator = self.experiment.get("operator", {})
        return dict(operator.get("target", operator))

    @functools.cached_property
    def _meter(self) -> Meter:
        """For a log whose writer stored no metrics, as it died first or was of an earlier release."""
        meter = meter_of(self.experiment, self.devices, self.sources, round(self.experiment["rate"] / self.rate))
        timing = [name for name in self if name.startswith("timing/")]
        wanted = {"time", *READS, *OF_LISTED_LINKS, *OF_LINKS_BY_RANGE, *self.sources, TARGET, *timing}
        events = {EVENTS: self[EVENTS]} if EVENTS in self else {}
        for block in self.blocks(list(wanted & self.keys())):
            meter.feed({**block, **events})
            events = {}
        return meter

    @functools.cached_property
    def metrics(self) -> dict[str, Any]:
        """The trial's metrics, as in summary.json."""
        return outcome(self.status, self.reason, self.json("metrics") or self._meter.result())

    @property
    def headings(self) -> dict[str, tuple[str, str]]:
        """The unit and the title of each metric, the experiment's own among them."""
        own = {name: (str(unit), str(title)) for name, (unit, title) in (self.json("headings") or {}).items()}
        return {name: (metric.unit, metric.title) for name, metric in (METRICS | TIMING).items()} | own

    @property
    def losses(self) -> dict[int, Loss]:
        """When each edge that went did so [s], and whether by silence, by its index in `swarm.edges`.

        With links by range it holds the graph's first split, under 0.
        """
        if (stored := self.json("losses")) is None:
            return self._meter.graph.losses
        return {int(edge): Loss(*loss) for edge, loss in stored.items()}

    def to_pandas(self, *, events: bool = False) -> "pandas.DataFrame":
        """A row a tick, indexed by `time` [s]. Columns are named as in the CSV export, without the units.

        Args:
            events: Give a row for each event of links by range instead: its `tick`, robots `i` and `j`, and `kind`.
        """
        return event_frame(self) if events else data_frame(self)

    def plot_paths(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the paths of master and robots on axes made with projection="3d", or on a new pyplot figure."""
        if axes is None:
            axes = _new_figure(5.2, 4.4).add_subplot(projection="3d")
        if getattr(axes, "name", "") != "3d":
            raise InputError('The paths need 3D axes. Make them with add_subplot(projection="3d").')
        return self._draw("draw_paths", axes)

    def plot_distances(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the link distances, or the critical link, with r and any loss, on these axes or a new pyplot figure."""
        return self._draw("draw_distances", axes)

    def plot_tracking(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the distance from the master to the centroid over time, on these axes or on a new pyplot figure."""
        return self._draw("draw_tracking", axes)

    def plot_signals(self, axes: "Axes | Iterable[Axes] | None" = None, names: Iterable[str] = ()) -> "list[Axes]":
        """Draw the signals that plug-ins declare.

        Args:
            axes: One for each signal. Without them a new pyplot figure is made.
            names: Of their datasets, such as "controller/gain"; by default all.
        """
        from .signals import draw_signals
        from .subject import signal_names

        if not (known := signal_names(self)):
            raise InputError(f"{self.name} has no signals. A plug-in declares one with hil.signal().")
        chosen = [names] if isinstance(names, str) else list(names) or known
        for name in chosen:
            if name not in known:
                raise InputError(f"{name} is not a signal of {self.name}. {choices(name, known)}")
        if axes is None:
            figure = _new_figure(7, 0.7 + 1.8 * len(chosen))
            figure.subplots(len(chosen), sharex=True)
            axes = figure.axes
        column = list(axes) if isinstance(axes, Iterable) else [axes]
        if len(column) != len(chosen):
            raise InputError(f"{len(column)} axes cannot take {', '.join(chosen)}. Give one for each, or fewer names.")
        draw_signals(column, self, chosen)
        return column

    def _draw(self, name: str, axes: "Axes | None") -> "Axes":
        from . import curves, distances, figures

        if axes is None:
            axes = _new_figure(7, 2.9).add_subplot()
        getattr(distances if name == "draw_distances" else figures, name)(axes, self, curves.curves(self))
        return axes

    def _repr_html_(self) -> str:
        """For Jupyter: how the trial ended, its metrics and its datasets."""
        from .page import render
        from .table import cell

        values = self.metrics.get("partial", self.metrics)
        rows = [
            (name, title, cell(values[name]), unit) for name, (unit, title) in self.headings.items() if name in values
        ]
        return render("log.html", log=self, metrics=rows)


def _new_figure(width: float, height: float) -> "Figure":
    """One of pyplot's, which a notebook shows as its cell ends, and a script on `pyplot.show()`. Sizes in inches."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def load_log(path: str | Path) -> Log:
    """Open a trial's log. Raises InputError if it is missing, damaged or of a newer format."""
    return Log(path)
