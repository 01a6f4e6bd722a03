"""`operator: {kind: recording}`: a recorded motion, read and made ready to play."""

import contextlib
import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError, Mistake
from ..section import Section
from ..vector import Array
from .columns import METRES, Columns, split_unit, unit_named, words
from .find import TimeUnit, position_columns, seconds_per_unit, time_column
from .formats import read_columns, version_of

WIDEST = 10.0  # [m]: no hand moves so far, unless the swarm is as large as 100 radii say
FIT_MARGIN = 0.95  # of the workspace, which leaves room for the hand's overshoot


def _length_unit(given: Any) -> Any:
    if isinstance(given, str) and unit_named(given) not in METRES:
        raise Mistake(f"cannot be {given!r}. Use m, cm, mm, or a number of metres per unit.")
    if isinstance(given, int | float) and not 0 < given < 1e9:
        raise Mistake(f"must be a number of metres above 0, not {given}.")
    return unit_named(given) if isinstance(given, str) else given


Axis = Annotated[Literal["x", "y", "z", "-x", "-y", "-z", "0"], BeforeValidator(lambda given: str(given).lower())]


class MotionRecording(Section):
    """A motion from a file. It is moved to begin at the informed robot's start."""

    kind: Literal["recording"]
    file: str
    unit: Annotated[Literal["m", "cm", "mm"] | float, BeforeValidator(_length_unit)] | None = None
    time: str | int | None = None
    time_unit: TimeUnit | None = None
    position: Annotated[list[str | int], Field(min_length=1, max_length=3)] | str | int | None = None
    rate: float | None = Field(default=None, ge=1e-3, le=1e9)
    topic: str | None = None
    trial: int | None = Field(default=None, ge=0)
    start: float = Field(default=0.0, ge=0)
    end: float | None = Field(default=None, gt=0)
    axes: Annotated[list[Axis], Field(min_length=3, max_length=3)] = Field(default=["x", "y", "z"])
    speed: float = Field(default=1.0, ge=1e-3, le=1e3)
    fit: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        used = [axis[-1] for axis in self.axes if axis != "0"]
        if len(set(used)) < len(used):
            raise Mistake("uses an axis twice. Give each once, as in [x, z, -y].", "axes")
        if self.rate and self.time is not None:
            raise Mistake("and time both give the times. Remove one.", "rate")
        return self


@dataclass(frozen=True)
class Motion:
    """A recording as it was understood.

    Attributes:
        time: Rising from 0, shape (n,), [s].
        position: From the first sample, shape (n, 3), [m].
        facts: Samples, duration, span and path length as recorded, before any mending or fitting.
        notes: What was assumed or mended.
    """

    time: Array
    position: Array
    facts: dict[str, Any]
    notes: tuple[str, ...]


def read_motion(spec: MotionRecording, radius: float, room: tuple[Array, Array] | None) -> Motion:
    """The motion that `spec` names, shrunk if need be to stay in `room`, the box about its first sample [m]."""
    path = Path(spec.file)
    motion = _read(spec.model_dump_json(), max(WIDEST, 100 * radius), version_of(path))
    if room is None:
        return motion
    reach = np.array([-motion.position.min(axis=0), motion.position.max(axis=0)])
    allowed = FIT_MARGIN * np.nan_to_num([-room[0], room[1]], posinf=radius)  # r stands in where no device has a wall
    share = float(np.min(allowed[reach > 0] / reach[reach > 0], initial=1.0))
    if not share > 0:
        raise Mistake("finds no room: the informed robot starts at a wall. Scale the motion with unit.", "fit")
    notes = [f"{path.name} was scaled by {share:.4g} to fit the workspace."] * (share < 1)
    return replace(motion, position=share * motion.position, notes=(*motion.notes, *notes))


@functools.lru_cache(maxsize=4)
def _read(settings: str, widest: float, _version: tuple[int, ...]) -> Motion:
    spec = MotionRecording.model_validate_json(settings)
    columns = read_columns(Path(spec.file), spec.topic, spec.trial)
    time, position, used = _samples(spec, columns, widest)
    facts = {
        **used,
        "samples": len(time),
        "duration": float(np.ptp(time)),
        "span": np.ptp(position, axis=0).tolist(),
        "path_length": float(np.linalg.norm(np.diff(position, axis=0), axis=1).sum()),
    }
    time, position = _mend(time, position, columns)
    turn = np.array([[(axis[-1] == own) * (-1 if axis[0] == "-" else 1) for axis in spec.axes] for own in "xyz"])
    return Motion(time - time[0], (position - position[0]) @ turn, facts, tuple(columns.notes))


def _one_trial(spec: MotionRecording, columns: Columns, time: Array, labels: Array | None) -> Any:
    """The rows of the trial that was asked for. A column named trial marks them, or else time starting again."""
    steps = np.diff(time)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0.0
    stretch = np.r_[1, 1 + np.cumsum(steps < -10 * usual)]
    labels = stretch if labels is None else labels
    if spec.trial is None or columns.of_trial:
        if stretch[-1] > 1:
            raise Mistake(
                f"is needed: time in {columns.file} goes back after sample {np.argmax(stretch > 1)}, so it holds "
                f"several. Set it from {labels.min():g} to {labels.max():g}.",
                "trial",
            )
        return slice(None)
    if spec.trial not in labels:
        raise Mistake(f"cannot be {spec.trial}: {columns.file} has {labels.min():g} to {labels.max():g}.", "trial")
    return labels == spec.trial


def _frames(columns: Columns, count: int) -> Array:
    """The number of each sample at a fixed rate. A column of rising frame numbers shows those that were dropped."""
    for index, name in enumerate(columns.names):
        if words(name)[:1] == ("frame",) and {*words(name)} <= {"frame", "number", "no", "nr", "index"}:
            with contextlib.suppress(InputError):  # it names a frame of reference
                frames = columns.read([index])[:, 0]
                if len(frames) == count > 1 and np.diff(frames).min() == 1:
                    return np.asarray(frames - frames[0])
    return np.arange(count, dtype=float)


def _samples(spec: MotionRecording, columns: Columns, widest: float) -> tuple[Array, Array, dict[str, Any]]:
    """Time [s] and position [m] of the chosen rows, and which columns gave them."""
    axes = position_columns(columns, spec.position)
    clocks = [] if spec.rate else [time_column(columns, spec.time, axes[0])]
    if len({*clocks, *axes}) < len(clocks + axes):
        raise Mistake("uses a column twice, or the column of time. Columns count from 1.", "position")
    marks = [index for index, name in enumerate(columns.names) if name.lower() == "trial" and spec.trial is not None]
    values = columns.read([*clocks, *axes, *marks[:1]])
    if clocks and spec.time is None and "stamp" in columns.names[clocks[0]] and not values[:, 0].any():
        columns.notes.append(f"{columns.file}: {columns.names[clocks[0]]} is always 0, and was passed over.")
        columns.names[clocks[0]] = ""
        return _samples(spec, columns, widest)
    if spec.rate:
        values = np.column_stack([_frames(columns, len(values)) / spec.rate, values])
    whole = np.isfinite(values).all(axis=1)
    if not whole.all():
        columns.notes.append(f"{columns.file}: {np.sum(~whole)} rows lack a value, and were left out.")
        values = values[whole]
    if len(values) < 2:
        raise InputError(f"{columns.file}: has fewer than two samples. Record a longer motion.")
    if (np.diff(values[:, 0]) <= 0).all() and values[-1, 0] < values[0, 0]:
        columns.notes.append(f"{columns.file}: it has the newest sample first, and was turned round.")
        values = values[::-1]
    values = values[_one_trial(spec, columns, values[:, 0], values[:, -1] if marks else None)]
    time = values[:, 0] - values[0, 0]
    time *= seconds_per_unit(columns, clocks[0], values[:, 0], spec.time_unit) if clocks else 1
    if spec.start or spec.end:
        if (inside := (time >= spec.start - 1e-9) & (time <= (spec.end or np.inf) + 1e-9)).sum() < 2:
            raise Mistake(f"and end leave no motion of the {time.max():.6g} s in {columns.file}. Widen them.", "start")
        time, values = time[inside], values[inside]
    position = np.zeros((len(time), 3))
    position[:, : len(axes)] = values[:, 1 : 1 + len(axes)] * _metres(spec, columns, axes)
    if not (span := np.ptp(position, axis=0).max()) <= (1e12 if spec.fit else widest):
        said = "is needed" if spec.unit is None else "looks wrong"
        raise Mistake(
            f"{said}: {columns.file} would span {span:.4g} m. If it is in millimetres, set unit: mm. "
            "Otherwise give the metres per unit, or set fit: true.",
            "unit",
        )
    labels = [columns.names[index] or index + 1 for index in axes + clocks]
    return time, position, {"position": labels[: len(axes)], "time": labels[-1] if clocks else None}


def _metres(spec: MotionRecording, columns: Columns, axes: list[int]) -> Array:
    """Metres per unit of each axis."""
    named = [split_unit(columns.names[index])[1] for index in axes]
    if isinstance(spec.unit, float):
        return np.array(spec.unit)
    if clash := next(
        (unit for unit in named if unit and unit != spec.unit and (spec.unit or unit not in METRES)), None
    ):
        raise Mistake(f"must fit {columns.file}, which says {clash}. Give the metres per unit.", "unit")
    usual = next(unit for unit in (spec.unit, *named, "m") if unit)
    if not spec.unit and not all(named):
        which = " for some axes" * any(named)
        columns.notes.append(f"{columns.file} names no unit{which}, so it was read in {usual}. Set operator.unit.")
    return np.array([METRES[unit or usual] for unit in named])


def _mend(time: Array, position: Array, columns: Columns) -> tuple[Array, Array]:
    """Put the samples in order, one to a stamp, and report gaps and jumps."""

    def report(count: Any, what: str) -> None:
        if count:
            columns.notes.append(f"{columns.file}: {count} {what}.")

    steps = np.diff(time)
    if np.sum(steps > 0) < max(1, 0.1 * len(steps)):
        raise InputError(
            f"{columns.file}: its time hardly ever advances. Check operator.time, and that no spreadsheet "
            "has rounded the stamps."
        )
    usual = float(np.median(steps[steps > 0]))
    report(np.sum(steps < 0), "samples were out of order, and were sorted")
    report(np.sum(steps == 0), "steps do not advance in time; the first sample of each stamp is played")
    if steps.min() <= 0:
        time, kept = np.unique(time, return_index=True)
        position, steps = position[kept], np.diff(time)
    report(np.sum(steps > 5 * usual), f"gaps of up to {steps.max():.3g} s are bridged by straight lines")
    moves = np.linalg.norm(np.diff(position, axis=0), axis=1)
    jumps = moves > max(5 * np.percentile(moves, 95), 0.05 * np.ptp(position, axis=0).max())
    report(np.sum(jumps), f"jumps of up to {moves.max():.3g} m are played as they are")
    if len(moves) > 20 and np.median(moves) > 0.25 * np.ptp(position, axis=0).max():
        columns.notes.append(f"{columns.file}: it jumps at almost every sample. Does it mix several bodies?")
    return time, position
