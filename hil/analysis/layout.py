"""Lay out a figure of a given width, with room for its text at its point size.

Matplotlib's own layout draws a figure three times to find that room, and moves no legend. Lengths are in inches.
"""

import functools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from .figures import plain

NARROW = 44  # a figure under this many times its font size wide has its legends above and its panels in one column
TALLEST = 300.0  # Matplotlib draws at most 65,536 pixels a side
EDGE = 0.04  # left free all round
PAD = 0.05  # between pieces of text
LINE = 1.3  # the height of a line of text, in font sizes
MOST_LINES = 3  # of a text that is wrapped
HANDLE, HANDLE_PAD, COLUMN_PAD, KEY_PAD = 2.0, 0.5, 1.2, 0.25  # in a legend, in font sizes


@dataclass(frozen=True)
class Row:
    """Axes side by side.

    Attributes:
        axes: Each has x labels only if it has an `xlabel`, and y labels only if it has a `ylabel` or is the first.
        height: At a font size of 9 pt.
        keys: The labelled artists for its legend; by default those of its axes.
        aspect: Height over width, for axes of equal scales, in place of `height`.
    """

    axes: Sequence[Any]
    height: float = 1.25
    keys: Sequence[Any] | None = None
    aspect: float | None = None


def _size(setting: str = "font.size") -> float:
    return float(FontProperties(size=rcParams[setting]).get_size_in_points()) / 72  # type: ignore[index]


def width() -> float:
    """Of the figures that are being drawn."""
    return float(rcParams["figure.figsize"][0])


def is_narrow() -> bool:
    return width() < NARROW * _size()


def new_axes(count: int) -> list[Any]:
    """On a new figure, for `arrange` to place."""
    figure = Figure()
    return [figure.add_axes((0, 0, 1, 1)) for _ in range(count)]


@functools.lru_cache(maxsize=1024)
def _line_width(line: str, font: FontProperties) -> float:
    return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]) / 72


def _text_width(text: str, size: float) -> float:
    font = FontProperties(size=72 * size)
    return 1.04 * max(_line_width(line, font) for line in text.split("\n"))  # hinting widens it a little


def wrapped(text: str, size: float, room: float) -> str:
    """On as few lines as fit the room. What passes MOST_LINES is cut short."""
    lines = text
    letters = min(len(text), math.ceil(4 * room / size))
    while _text_width(lines, size) > room and letters > 4:
        letters = min(letters - 1, math.ceil(1.1 * letters * room / _text_width(lines, size)))
        lines = textwrap.fill(text, max(letters, 4), max_lines=MOST_LINES, placeholder="…")
    return lines


def _lines(text: str) -> int:
    return text.count("\n") + 1 if text else 0


def keys_of(*panels: Any) -> list[Any]:
    """The labelled artists of these axes, one for each label."""
    found = {key.get_label(): key for axes in panels for key in axes.get_legend_handles_labels()[0]}
    return list(found.values())


class _Legend:
    """In as many columns as fit the `room`, up to `most`."""

    def __init__(self, keys: Sequence[Any], room: float, most: int = 8) -> None:
        size = _size("legend.fontsize")
        handle = (HANDLE + HANDLE_PAD) * size
        self.keys = keys
        self.labels = [wrapped(key.get_label(), size, room - handle) for key in keys]
        self.width = self.height = 0.0
        for self.columns in range(min(most, len(keys)), 0, -1):
            short, longer = divmod(len(keys), self.columns)  # as Matplotlib deals them out
            starts = [short * column + min(column, longer) for column in range(self.columns + 1)]
            dealt = [self.labels[starts[column] : starts[column + 1]] for column in range(self.columns)]
            widths = [handle + max(_text_width(label, size) for label in column) for column in dealt]
            self.width = sum(widths) + COLUMN_PAD * size * (self.columns - 1)
            self.height = size * max(sum(1.15 * _lines(label) + KEY_PAD for label in column) for column in dealt)
            if self.width <= room:
                break

    def place(self, figure: Figure, x: float, y: float, corner: Literal["upper left", "upper center"]) -> None:
        if self.keys:
            figure.legend(
                self.keys,
                self.labels,
                loc=corner,
                bbox_to_anchor=(x, y),
                bbox_transform=figure.dpi_scale_trans,
                ncols=self.columns,
                borderpad=0,
                borderaxespad=0,
                handlelength=HANDLE,
                handletextpad=HANDLE_PAD,
                columnspacing=COLUMN_PAD,
                labelspacing=KEY_PAD,
            )


def _tick_room(axis: str) -> float:
    """From an axis to its ticks' labels."""
    settings: Any = rcParams
    outside = {"out": 1.0, "inout": 0.5, "in": 0.0}[settings[f"{axis}tick.direction"]]
    return float(outside * settings[f"{axis}tick.major.size"] + settings[f"{axis}tick.major.pad"]) / 72


def _tick_width(axes: Any) -> float:
    """From the y axis to the far side of its ticks' labels."""
    low, high = sorted(axes.get_ylim())
    ticks = axes.yaxis.get_majorticklocs()
    labels = axes.yaxis.get_major_formatter().format_ticks(ticks)
    shown = [label for tick, label in zip(ticks, labels, strict=True) if low <= tick <= high]
    return _tick_room("y") + max((_text_width(label, _size("ytick.labelsize")) for label in shown), default=0.0)


def _set_ticks(axis: Any, bins: int) -> None:
    if type(locator := axis.get_major_locator()) is not MaxNLocator and isinstance(locator, MaxNLocator):
        locator.set_params(nbins=bins, steps=[1, 2, 5, 10])


def _put_label(label: Any, axes: Any, at: tuple[float, float], shift: tuple[float, float]) -> None:
    label.set_label_coords(*at, transform=axes.transAxes + ScaledTranslation(*shift, axes.figure.dpi_scale_trans))


def _head(axes: Any, room: float) -> float:
    """The height of what stands on the axes: a title, a note such as a signal's name, or its ticks' offset."""
    size = axes.title.get_fontsize() / 72
    axes.title.set_text(wrapped(axes.get_title(), size, room))
    if axes.get_title():
        return float(LINE * size * _lines(axes.get_title()) + PAD)
    has_note = axes.texts or axes.yaxis.get_major_formatter().get_offset()
    return LINE * _size() + PAD if has_note else 0.5 * _size()


def _foot(row: Row) -> float:
    if not any(axes.get_xlabel() for axes in row.axes):
        return _tick_room("x")
    return _tick_room("x") + LINE * (_size("xtick.labelsize") + _size("axes.labelsize")) + PAD


def _margins(rows: Sequence[Row]) -> list[tuple[float, float]]:
    """On the left of each column: the width of its ticks, and of its axis labels."""
    margins = []
    size = _size("axes.labelsize")
    for column in range(max(len(row.axes) for row in rows)):
        ticks, label = _tick_room("y"), 0.0
        for row in (row for row in rows if column < len(row.axes)):
            axes = row.axes[column]
            _set_ticks(axes.yaxis, 3 if row.aspect else 5 if row.height < 1.5 else 6)
            if column and not axes.get_ylabel():
                axes.tick_params(labelleft=False)
                continue
            if not row.aspect:
                axes.yaxis.label.set_text(wrapped(axes.get_ylabel(), size, 1.15 * row.height * _size() / 0.125))
            ticks = max(ticks, _tick_width(axes))
            label = max(label, LINE * size * _lines(axes.get_ylabel()))
        margins.append((ticks + PAD, label))
    return margins


def _title(title: str) -> tuple[str, float]:
    """Its lines and their height."""
    size = _size("axes.titlesize")
    lines = wrapped(plain(title), size, width() - 2 * EDGE)
    return lines, LINE * size * _lines(lines)


def _put_title(figure: Figure, lines: str, x: float) -> None:
    if lines:
        half = _text_width(lines, _size("axes.titlesize")) / 2
        centre = min(max(x, half), width() - half)
        figure.suptitle(lines, x=centre / width(), y=1 - EDGE / figure.get_figheight(), size=rcParams["axes.titlesize"])


def arrange(rows: Sequence[Row], title: str = "", above: bool = False) -> Figure:
    """Place the rows one under another, and give the figure the height that they need.

    Args:
        rows: From the top down.
        title: A user's text.
        above: Put each legend above its row, as in a narrow figure, and not on its right.
    """
    figure: Figure = rows[0].axes[0].figure
    above = above or is_narrow()
    room = width() - 2 * EDGE
    keys = [keys_of(*row.axes) if row.keys is None else row.keys for row in rows]
    legends = [_Legend(own, room) if above else _Legend(own, 0.28 * room, 1 + (len(own) > 9)) for own in keys]
    right = EDGE + 1.2 * _size("xtick.labelsize")  # for half of the last tick's label
    if not above:
        right = max(right, EDGE + 2 * PAD + max(legend.width for legend in legends))
    margins = _margins(rows)
    gap = 0.8 * _size()
    free = width() - EDGE - right - sum(map(sum, margins)) - gap * (len(margins) - 1)
    wide = max(free, 0.1) / len(margins)
    lefts = [EDGE + sum(map(sum, margins[: n + 1])) + (wide + gap) * n for n in range(len(margins))]

    lines, down = _title(title)
    down += EDGE
    spans = []  # from the figure's top to each row's legend and to its axes, and their height
    for row, legend in zip(rows, legends, strict=True):
        head = max(_head(axes, wide + gap) for axes in row.axes)
        height = wide * row.aspect if row.aspect else row.height * _size() / 0.125
        if above:
            top = down + head + (legend.height + PAD if legend.keys else 0)
            spans.append((down + PAD, top, height))
        else:
            top = down + head
            height = max(height, legend.height)
            spans.append((top, top, height))
        down = top + height + _foot(row) + PAD
    figure.set_size_inches(width(), tall := min(down, TALLEST))

    middle = (lefts[0] + width() - right) / 2
    for row, legend, (legend_top, top, height) in zip(rows, legends, spans, strict=True):
        for axes, left, (ticks, _) in zip(row.axes, lefts, margins, strict=False):
            axes.set_position((left / width(), 1 - (top + height) / down, wide / width(), height / down))
            _set_ticks(axes.xaxis, max(3, min(8, round(wide / (4 * _size("xtick.labelsize"))))))
            if isinstance(formatter := axes.xaxis.get_major_formatter(), ScalarFormatter):
                formatter.set_useOffset(False)
            if not axes.get_xlabel():
                axes.tick_params(labelbottom=False)
            _put_label(axes.xaxis, axes, (0.5, 0), (0, -_tick_room("x") - LINE * _size("xtick.labelsize") - PAD / 2))
            _put_label(axes.yaxis, axes, (0, 0.5), (-ticks, 0))
        y = tall * (1 - legend_top / down)
        if above:
            legend.place(figure, min(middle, width() - EDGE - legend.width / 2), y, "upper center")
        else:
            legend.place(figure, width() - right + 2 * PAD, y, "upper left")
    _put_title(figure, lines, middle)
    return figure


def arrange_3d(axes: Any, title: str) -> Figure:
    """Place one set of 3D axes, whose labels stand outside its square, under its legend."""
    figure: Figure = axes.figure
    legend = _Legend(keys_of(axes), width() - 2 * EDGE)
    lines, head = _title(title)
    labels = 4.5 * _size()
    side = min(width() - labels - 2 * EDGE, 4.2 * _size() / 0.125)
    foot = 1.8 * _size()
    tall = EDGE + head + PAD + legend.height + 0.93 * side + foot  # the square's top is empty
    figure.set_size_inches(width(), tall)
    axes.set_position(((width() - side - labels) / 2 / width(), foot / tall, side / width(), side / tall))
    axes.patch.set_visible(False)
    if is_narrow():
        axes.locator_params("y", nbins=2)
    legend.place(figure, width() / 2, tall - EDGE - head - PAD, "upper center")
    _put_title(figure, lines, width() / 2)
    return figure


def over_time(rows: Sequence[Row], title: str) -> Figure:
    """Rows of one axes each, over one time axis."""
    column = [row.axes[0] for row in rows]
    spans = [axes.dataLim.intervalx for axes in column if axes.dataLim.x0 < axes.dataLim.x1]
    for axes in column if spans else ():
        axes.set_xlim(min(span[0] for span in spans), max(span[1] for span in spans))
    column[-1].set_xlabel("time [s]")
    return arrange(rows, title)
