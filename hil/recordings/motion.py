"""`operator: {kind: recording}`: a recorded motion, read and made ready to play."""

import functools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError, Mistake
from ..section import Section
from ..text import check_file
from ..vector import Array
from .columns import MAX_BYTES, METRES, Columns, split_unit, unit_named
from .find import position_columns, seconds_per_unit, time_column
from .formats import read_columns

WIDEST = 10.0  # [m]: no hand moves so far, unless the swarm is as large as 100 radii say
FIT_MARGIN = 0.95  # of the workspace, which leaves room for the hand's overshoot


def _length_unit(given: Any) -> Any:
    if isinstance(given, str) and unit_named(given) not in METRES:
        raise Mistake(f"cannot be {given!r}. Use m, cm, mm, or a number of metres per unit.")
    if isinstance(given, int | float) and not 0 < given < 1e9:
        raise Mistake(f"must be a number of metres above 0, not {given}.")
    return unit_named(given) if isinstance(given, str) else given


Axis = Annotated[Literal["x", "y", "z", "-x", "-y", "-z", "0"], BeforeValidator(lambda given: str(given).lower())]
TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns"],
    BeforeValidator(lambda given: (isinstance(given, str) and unit_named(given)) or given),
]


class MotionRecording(Section):
    """A motion from a file. It is moved to begin at the informed robot's start."""

    kind: Literal["recording"]
    file: str
    unit: Annotated[Literal["m", "cm", "mm"] | float, BeforeValidator(_length_unit)] | None = None
    time: str | int | None = None
    time_unit: TimeUnit | None = None
    position: Annotated[list[str | int], Field(min_length=1, max_length=3)] | str | int | None = None
    axes: Annotated[list[Axis], Field(min_length=3, max_length=3)] = Field(default=["x", "y", "z"])
    speed: float = Field(default=1.0, ge=1e-3, le=1e3)
    fit: bool = False

    @model_validator(mode="after")
    def _each_axis_once(self) -> Self:
        used = [axis[-1] for axis in self.axes if axis != "0"]
        if len(set(used)) < len(used):
            raise Mistake("uses an axis twice. Give each once, as in [x, z, -y].", "axes")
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
    check_file(path := Path(spec.file), MAX_BYTES)
    motion = _read(spec.model_dump_json(), max(WIDEST, 100 * radius), path.stat().st_mtime_ns, path.stat().st_size)
    if room is None:
        return motion
    reach = np.array([-motion.position.min(axis=0), motion.position.max(axis=0)])
    allowed = FIT_MARGIN * np.array([-room[0], room[1]])
    share = float(np.min(allowed[reach > 0] / reach[reach > 0], initial=np.inf))
    if not 0 < share < np.inf:
        cause = "the devices have no bounds" if share > 0 else "the informed robot starts at its edge"
        raise Mistake(f"finds no workspace to fit: {cause}. Scale the motion with unit.", "fit")
    note = f"{path.name} was scaled by {min(share, 1):.4g} to fit the workspace."
    return replace(motion, position=min(share, 1) * motion.position, notes=(*motion.notes, note))


@functools.lru_cache(maxsize=4)
def _read(settings: str, widest: float, *_version: int) -> Motion:
    spec = MotionRecording.model_validate_json(settings)
    columns = read_columns(Path(spec.file))
    time, position = _samples(spec, columns, widest)
    facts = {
        "samples": len(time),
        "duration": float(np.ptp(time)),
        "span": np.ptp(position, axis=0).tolist(),
        "path_length": float(np.linalg.norm(np.diff(position, axis=0), axis=1).sum()),
    }
    time, position = _mend(time, position, columns)
    turn = np.array([[(axis[-1] == own) * (-1 if axis[0] == "-" else 1) for axis in spec.axes] for own in "xyz"])
    return Motion(time - time[0], (position - position[0]) @ turn, facts, tuple(columns.notes))


def _samples(spec: MotionRecording, columns: Columns, widest: float) -> tuple[Array, Array]:
    """Time [s] and position [m] of the rows that have both."""
    axes, clock = position_columns(columns, spec.position), time_column(columns, spec.time)
    if clock is None:
        raise Mistake(f"is needed, as no name in {columns.file} is time's. {columns.listed()}", "time")
    if len({clock, *axes}) <= len(axes):
        raise Mistake("uses a column twice, or the column of time. Columns count from 1.", "position")
    values = columns.read([clock, *axes])
    whole = np.isfinite(values).all(axis=1)
    if not whole.all():
        columns.notes.append(f"{columns.file}: {np.sum(~whole)} rows lack a value, and were left out.")
        values = values[whole]
    if len(values) < 2:
        raise InputError(f"{columns.file}: has fewer than two samples. Record a longer motion.")
    time = (values[:, 0] - values[0, 0]) * seconds_per_unit(columns, clock, values[:, 0], spec.time_unit)
    position = np.zeros((len(time), 3))
    position[:, : len(axes)] = values[:, 1:] * _metres(spec, columns, axes)
    if not (span := np.ptp(position, axis=0).max()) <= (1e12 if spec.fit else widest):
        said = "is needed" if spec.unit is None else "looks wrong"
        raise Mistake(
            f"{said}: {columns.file} would span {span:.4g} m. If it is in millimetres, set unit: mm. "
            "Otherwise give the metres per unit, or set fit: true.",
            "unit",
        )
    return time, position


def _metres(spec: MotionRecording, columns: Columns, axes: list[int]) -> Array:
    """Metres per unit of each axis."""
    named = [split_unit(columns.names[index])[1] for index in axes]
    if isinstance(spec.unit, float):
        return np.array(spec.unit)
    if clash := next(
        (unit for unit in named if unit and unit != spec.unit and (spec.unit or unit not in METRES)), None
    ):
        raise Mistake(f"must fit {columns.file}, which says {clash}. Give the metres per unit.", "unit")
    if not spec.unit and not all(named):
        columns.notes.append(f"{columns.file} names no unit, so it was read as metres. Set operator.unit.")
    return np.array([METRES[spec.unit or unit or "m"] for unit in named])


def _mend(time: Array, position: Array, columns: Columns) -> tuple[Array, Array]:
    """Put the samples in order, one to a stamp, and report gaps and jumps."""

    def report(count: Any, what: str) -> None:
        if count:
            columns.notes.append(f"{columns.file}: {count} {what}.")

    steps = np.diff(time)
    if np.mean(steps > 0) < 0.1:
        raise InputError(
            f"{columns.file}: its time hardly ever advances. Check operator.time, and that no spreadsheet "
            "has rounded the stamps."
        )
    usual = float(np.median(steps[steps > 0]))
    if steps.min() < -10 * usual:
        raise InputError(
            f"{columns.file}: time goes back by {-steps.min():.4g} s after sample {steps.argmin() + 1}. "
            "Keep one trial in the file."
        )
    report(np.sum(steps < 0), "samples were out of order, and were sorted")
    report(np.sum(steps == 0), "steps do not advance in time; the first sample of each stamp is played")
    if steps.min() <= 0:
        time, kept = np.unique(time, return_index=True)
        position, steps = position[kept], np.diff(time)
    report(np.sum(steps > 5 * usual), f"gaps of up to {steps.max():.3g} s are bridged by straight lines")
    moves = np.linalg.norm(np.diff(position, axis=0), axis=1)
    jumps = moves > max(5 * np.percentile(moves, 95), 0.05 * np.ptp(position, axis=0).max())
    report(np.sum(jumps), f"jumps of up to {moves.max():.3g} m are played as they are")
    return time, position
