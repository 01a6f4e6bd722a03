"""`delay: {kind: recording}`: recorded delays, played again and again."""

import functools
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ..errors import InputError, Mistake
from ..section import Section
from ..vector import Array
from .columns import SECONDS, Columns, split_unit
from .find import TimeUnit, seconds_per_unit, time_columns
from .formats import read_columns, version_of

MAX_DELAY = 60.0  # [s]
DEFAULT_RATE = 1000.0  # [Hz], for samples that have no times
_ROUND_TRIP = {"rtt", "roundtrip", "trip", "ping"}
_DELAY = {"delay", "delays", "latency", "latenz", "lag", "owd", "verzögerung", *_ROUND_TRIP}
_COUNTER = re.compile(r"(icmp)?seq(uence)?(number|num|no|nr|id)?")
_FLAGS = {"lost": ("lost", "dropped", "timeout"), "arrived": ("received", "delivered", "success", "ok")}


@dataclass(frozen=True)
class Delays:
    """A recording as it was understood.

    Attributes:
        time: When each sample begins, and at last when the recording ends, shape (n + 1,), [s].
        one_way: NaN where the message was lost, shape (n,), [s].
        silence: The longest run of losses, [s].
        facts: Counts, duration and percentiles as recorded, before any halving.
        notes: What was assumed.
    """

    time: Array
    one_way: Array
    silence: float
    facts: dict[str, Any]
    notes: tuple[str, ...]


class DelayRecording(Section):
    """A message takes the delay that was recorded at its time. With `stagger`, each direction starts elsewhere."""

    kind: Literal["recording"]
    file: str
    column: str | int | None = None
    unit: TimeUnit | None = None
    round_trip: bool | None = None
    time: str | int | None = None
    time_unit: TimeUnit | None = None
    rate: float | None = Field(default=None, ge=1e-3, le=1e9)
    topic: str | None = None
    stagger: bool = False

    def read(self) -> Delays:
        return _read(self.model_dump_json(), version_of(Path(self.file)))

    def longest(self) -> float:
        return float(np.nanmax(self.read().one_way))

    def sample(self, time: Array, phase: float, random: np.random.Generator) -> Array:
        played = self.read()
        within = (time + self.stagger * phase * played.time[-1] + 1e-9) % played.time[-1]
        return np.asarray(played.one_way[np.searchsorted(played.time[1:-1], within, side="right")])


def _delay_column(columns: Columns, given: str | int | None) -> int:
    if given is not None:
        return columns.index(given, "column")
    named = [index for index, name in enumerate(columns.names) if _DELAY & set(split_unit(name)[0])]
    rest = {*range(len(columns.names))} - {*time_columns(columns, None)}
    if len(named) == 1 or len(columns.names) == 1 or len(rest) == 1:
        return (named or [*rest] or [0])[0]
    mend = f"Set it to one of {', '.join(columns.names[index] for index in named)}." if named else columns.listed()
    raise Mistake(f"is needed, as the names in {columns.file} do not show which is the delay. {mend}", "column")


def _seconds(spec: DelayRecording, columns: Columns, index: int, median: float) -> float:
    named = split_unit(columns.names[index])[1]
    if spec.unit and named in SECONDS and named != spec.unit:
        raise Mistake(f"is {spec.unit}, but {columns.file} says {named}. Remove it, or mend the header.", "unit")
    if spec.unit or named in SECONDS:
        return SECONDS[spec.unit or named or "s"]
    if not 1 <= median < 500 or named:
        raise Mistake(
            f"is needed: {columns.file} names none, and its median is {median:g}. Set s, ms, us or ns.", "unit"
        )
    columns.notes.append(
        f"{columns.file} names no unit. Its median of {median:.4g} was read as ms; set unit to be sure."
    )
    return SECONDS["ms"]


def _table(spec: DelayRecording, columns: Columns, index: int) -> dict[str, Array]:
    """The column "delay" and, of "time", "counter", "lost" and "arrived", those that there are."""
    stems = ["".join(split_unit(name)[0]) for name in columns.names]
    found = {
        "delay": [index],
        "time": [] if spec.rate else [own for own in time_columns(columns, spec.time) if own != index],
        "counter": [own for own, stem in enumerate(stems) if _COUNTER.fullmatch(stem)],
        **{flag: [own for own, name in enumerate(columns.names) if name.lower() in _FLAGS[flag]] for flag in _FLAGS},
    }
    wanted = {role: own[0] for role, own in found.items() if own}
    table = dict(zip(wanted, columns.read(list(wanted.values())).T, strict=True))
    if "time" not in table or (timed := np.isfinite(stamps := table["time"])).sum() < 2:
        return {role: values for role, values in table.items() if role != "time"}
    table["time"] = (stamps - stamps[timed][0]) * seconds_per_unit(
        columns, wanted["time"], stamps[timed], spec.time_unit
    )
    first, last = np.flatnonzero(timed | np.isfinite(table.get("counter", stamps)))[[0, -1]]
    if spare := len(stamps) - (last + 1 - first):  # such as a spreadsheet's total, or a logger's greeting
        columns.notes.append(f"{columns.file}: {spare} rows at its ends have no time, and were left out.")
    return {role: values[first : last + 1] for role, values in table.items()}


def _times(columns: Columns, stamps: Array, place: Any) -> Array:
    """The time [s] of each place in the sequence, from those of the rows at `place`, which may be NaN."""
    place, last, stamps = place[known := np.isfinite(stamps)], place[-1], stamps[known] - stamps[known][0]
    steps = np.diff(stamps)
    back = np.flatnonzero(steps < 0) + 1
    if stamps[-1] <= 0 or (stamps[back] <= 0.1 * stamps[back - 1]).any():
        raise InputError(f"{columns.file}: its time starts again or stands still. Keep one run in it, or set rate.")
    periods = steps / np.diff(place)
    found = {
        "samples are out of order, and are passed over": len(back),
        "stamps repeat, as if it mixed several links, and the last sample of each is played": np.sum(steps == 0),
        f"gaps of up to {periods.max():.3g} s keep the delay before them, and are no loss": np.sum(
            periods > 5 * np.median(periods[periods > 0])
        ),
    }
    columns.notes += [f"{columns.file}: {n} {what}." for what, n in found.items() if n]
    return np.maximum.accumulate(np.interp(np.arange(last + 1), place, stamps))


def _samples(spec: DelayRecording, columns: Columns, index: int) -> tuple[Array | None, Array]:
    """Times [s] if there are any, and delays as recorded. What a flag or a missing sequence number marks is lost."""
    table = _table(spec, columns, index)
    place = np.arange(len(table["delay"]))
    if (counted := table.get("counter")) is not None:
        if np.isfinite(counted).all() and len(np.unique(counted.round())) == len(counted) > np.ptp(counted) / 100:
            table = {role: values[counted.argsort()] for role, values in table.items()}
            place = (table["counter"] - counted.min()).round().astype(int)
        else:
            columns.notes.append(f"{columns.file}: its sequence numbers repeat or leap, so gaps are not taken as loss.")
    for flag, lost in (("lost", 1), ("arrived", 0)):
        if flag in table and np.isin(np.nan_to_num(table[flag]), (0, 1)).all():  # a count or a setting is no flag
            table["delay"] = np.where(table[flag] == lost, np.nan, table["delay"])
    if zeros := np.sum(table["delay"] == 0):
        columns.notes.append(
            f"{columns.file}: {zeros} delays are 0. If these mark lost messages, leave their cells empty."
        )
    delay = np.full(place[-1] + 1 if len(place) else 0, np.nan)
    delay[place] = table["delay"]
    return _times(columns, table["time"], place) if "time" in table else None, delay


@functools.lru_cache(maxsize=16)
def _read(settings: str, _version: tuple[int, ...]) -> Delays:
    spec = DelayRecording.model_validate_json(settings)
    columns = read_columns(Path(spec.file), spec.topic)
    time, delay = _samples(spec, columns, index := _delay_column(columns, spec.column))
    if not (arrived := ~np.isnan(delay)).any():
        raise InputError(f"{columns.file}: holds no delay. Check the column, and that some replies came.")
    if (negative := delay < 0).any():
        raise InputError(
            f"{columns.file}: {negative.sum()} delays are negative, down to {np.nanmin(delay):g}. One-way delays "
            "need the two computers' clocks to agree: synchronise them, take off their offset, or record round "
            "trips. If these mark lost messages, leave their cells empty."
        )
    delay = delay * _seconds(spec, columns, index, float(np.median(delay[arrived])))
    halved = columns.round_trip or bool(spec.round_trip)
    if not np.nanmax(delay) <= MAX_DELAY * (1 + halved):
        raise Mistake(f"looks wrong: {columns.file} would reach {np.nanmax(delay):.4g} s. Is it in ms?", "unit")
    if (
        spec.round_trip is None
        and not halved
        and _ROUND_TRIP & {*split_unit(columns.names[index])[0], *split_unit(columns.file)[0]}
    ):
        columns.notes.append(f"{columns.file} may hold round trips. Set round_trip: true to halve them, or false.")
    duration = None if time is None else float(time[-1])
    if time is None:
        time = np.arange(len(delay)) / (spec.rate or DEFAULT_RATE)
        columns.notes = [note for note in columns.notes if "Set rate" not in note]
        columns.notes += [f"{columns.file} has no times, so a sample is played each ms. Set rate."] * (not spec.rate)
    time = np.r_[time, time[-1] + (time[-1] / (len(time) - 1) if time[-1] else 1.0)]
    resumed = time[:-1][arrived]  # a run of losses may wrap round the end
    silence = float((np.r_[resumed[1:], resumed[0] + time[-1]] - time[1:][arrived]).max())
    levels = zip(("min", "median", "p99", "max"), np.percentile(delay[arrived], [0, 50, 99, 100]).tolist(), strict=True)
    facts: dict[str, Any] = {
        "column": columns.names[index] or index + 1,
        "samples": int(arrived.sum()),
        "lost": int((~arrived).sum()),
    }
    facts |= {"duration": duration, "round_trip": halved, "mean": float(delay[arrived].mean()), **dict(levels)}
    return Delays(time, delay / (1 + halved), max(0.0, silence), facts, tuple(columns.notes))
