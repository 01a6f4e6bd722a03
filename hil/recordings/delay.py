"""`delay: {kind: recording}`: recorded delays, played again and again."""

import functools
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
    if len(named) == 1 or len(columns.names) == 1:
        return (named or [0])[0]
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


def _samples(spec: DelayRecording, columns: Columns, index: int) -> tuple[Array | None, Array]:
    """Times [s] if there are any, and delays as recorded. What a flag or a missing sequence number marks is lost."""
    stems = ["".join(split_unit(name)[0]) for name in columns.names]
    clocks = [] if spec.rate else [own for own in time_columns(columns, spec.time) if own != index][:1]
    counters = [own for own, stem in enumerate(stems) if stem in ("seq", "sequence", "icmpseq")][:1]
    flags = [own for own, name in enumerate(columns.names) if name.lower() in ("lost", "dropped", "timeout")][:1]
    table = columns.read(wanted := [index, *clocks, *counters, *flags])
    place = np.arange(len(table))
    if counters:
        counted = table[:, wanted.index(counters[0])]
        if np.isfinite(counted).all() and len(np.unique(counted.round())) == len(table) > np.ptp(counted) / 100:
            table, place = table[counted.argsort()], np.sort(counted - counted.min()).round().astype(int)
        else:
            columns.notes.append(f"{columns.file}: its sequence numbers repeat or leap, so gaps are not taken as loss.")
    values = dict(zip(wanted, table.T, strict=True))
    delay, time = values[index], None
    if flags and np.nanmax(values[flags[0]], initial=0) <= 1:  # a count or a setting is no flag
        delay = np.where(values[flags[0]] > 0, np.nan, delay)
    if clocks and (known := np.isfinite(stamps := values[clocks[0]])).sum() > 1:
        unit = seconds_per_unit(columns, clocks[0], stamps[known], spec.time_unit)
        stamps = (stamps[known] - stamps[known][0]) * unit
        back = np.flatnonzero(np.diff(stamps) < 0) + 1
        if stamps[-1] <= 0 or (stamps[back] <= 0.1 * stamps[back - 1]).any():
            raise InputError(f"{columns.file}: its time starts again or stands still. Keep one run in it, or set rate.")
        columns.notes += [f"{columns.file}: {len(back)} samples are out of order, and are passed over."] * bool(
            len(back)
        )
        time = np.maximum.accumulate(np.interp(np.arange(place[-1] + 1), place[known], stamps))
    spread = np.full(place[-1] + 1 if len(place) else 0, np.nan)
    spread[place] = delay
    return time, spread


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
