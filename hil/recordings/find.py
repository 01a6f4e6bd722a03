"""Find time and position among a recording's columns, where their names make it plain."""

import json
import re
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from ..errors import Mistake
from ..vector import Array
from .columns import METRES, SECONDS, Columns, spellings, split_unit, unit_named

_TIME = {
    "t",
    "time",
    "times",
    "timestamp",
    "timestamps",
    "stamp",
    "ts",
    "tout",
    "elapsed",
    "zeit",
    "temps",
    "tiempo",
}
_POSITION = {"", "t", "p", "pos", "position", "positions", "translation", "point", "xyz", "loc", "location"}
_WRAPPERS = {"field", "pose", "transform"}  # which say nothing of whose position it is
_OTHER = re.compile(r"quat\w*|orientation|rot\w*|vel\w*|speed|twist|linear|acc\w*|force|torque|wrench|ang\w*|gyro?|mag")
_NO_LENGTH = re.compile(r".*[/^²].*|deg|rad|°|N|Nm|g")
_LETTERS = {*"qrvafw"}  # which stand for those, but may as well name a body or a side
SURE_STEP, LONGEST_STEP = 0.05, 0.5  # [s]: a time that moves in larger steps may well be in another unit
_BARE_WIDTHS = (4, 8)  # time and position, alone or before a quaternion


TimeUnit = Annotated[
    Literal["s", "ms", "us", "ns"],
    BeforeValidator(lambda given: (isinstance(given, str) and unit_named(given)) or given),
]


def time_columns(columns: Columns, given: str | int | None) -> list[int]:
    """The columns whose names are most plainly time's, or the one that was given."""
    if given is not None:
        return [columns.index(given, "time")]
    stems = [split_unit(name) for name in columns.names]
    ranks = [
        [i for i, (stem, _) in enumerate(stems) if stem[-2:] == ("header", "stamp")],  # when it was measured
        [i for i, (stem, unit) in enumerate(stems) if "".join(stem) in _TIME or (not stem and unit in SECONDS)],
        [i for i, (stem, _) in enumerate(stems) if _TIME & {*stem} - {"t"} or ("t" in stem and not {*stem} & {*"xyz"})],
    ]
    # Each structure of a MATLAB file may have a time of its own.
    return ranks[1] + [i for i in ranks[2] if i not in ranks[1]] if columns.lengths else next(filter(None, ranks), [])


def time_column(columns: Columns, given: str | int | None, position: int) -> int:
    """The column of the time that goes with a column of the position."""
    if given is None and columns.bare and len(columns.names) in _BARE_WIDTHS and position:
        return 0
    found = time_columns(columns, given)
    if given is None and columns.lengths:
        home = set(enumerate(columns.names[position].split(".")[:-1]))
        kin = {
            index: len(home & set(enumerate(columns.names[index].split("."))))
            for index in found
            if columns.lengths[index] == columns.lengths[position]
        }
        found = [index for index, shared in kin.items() if shared == max(kin.values())]
    if len(found) > 1:
        names = ", ".join(columns.names[index] for index in found)
        raise Mistake(f"is needed, as {columns.file} has several times. Set it to one of {names}.", "time")
    if not found:
        raise Mistake(f"or rate is needed, as no name in {columns.file} is time's. {columns.listed()}", "time")
    return found[0]


def seconds_per_unit(columns: Columns, index: int, stamps: Array, given: str | None) -> float:
    """The unit of time: as given, as named, as the epoch shows, or seconds if they are short."""
    named = split_unit(columns.names[index])[1]
    if given and named in SECONDS and named != given:
        raise Mistake(f"is {given}, but {columns.file} says {named}. Remove it, or mend the header.", "time_unit")
    if given or named in SECONDS:
        return SECONDS[given or named or "s"]
    for unit, factor in SECONDS.items():
        if 8e8 < stamps[0] * factor < 4e9 and np.ptp(stamps) * factor > 1e-3:  # the years 1995 to 2096
            if unit != "s":
                columns.notes.append(f"{columns.file}: its times were read as {unit} since 1970.")
            return factor
    usual = float(np.median(rises)) if len(rises := (steps := np.diff(stamps))[steps > 0]) else 0.0
    if named:
        raise Mistake(f"cannot be {named}, as {columns.file} has it. Convert that column to s.", "time_unit")
    if (3e4 < stamps[0] < 7e4 or 7e5 < stamps[0] < 8e5) and usual < 2e-5:
        cause = f"time in {columns.file} looks like MATLAB's or a spreadsheet's days"
        raise Mistake(f"is needed: {cause}. Convert it to s.", "time_unit")
    if usual > 1e4 and any(name.startswith("field.") for name in columns.names):
        columns.notes.append(f"{columns.file}: its times were read as ns, as rostopic writes them.")
        return SECONDS["ns"]
    if usual > LONGEST_STEP:
        likely = "ms" if usual < 500 else "us" if usual < 5e5 else "ns"
        raise Mistake(
            f"is needed: time in {columns.file} goes in steps of {usual:g}, so it may be in {likely}. "
            "Set it to s, ms, us or ns.",
            "time_unit",
        )
    if usual >= SURE_STEP:
        columns.notes.append(
            f"{columns.file}: its steps of {usual:g} in time were read as s; set time_unit to be sure."
        )
    return 1.0


def _axis(name: str) -> tuple[tuple[str, ...], str] | None:
    """A name without its axis, and that axis: pos_x, x_pos, tx and pos(1) all have one."""
    stem = split_unit(name)[0]
    if element := re.search(r"(?:\((\d+)\)|\[(\d+)\])$", name):
        return stem[:-1], element[1] or str(int(element[2]) + 1)
    for index in (len(stem) - 1, 0) if stem else ():
        if axis := re.fullmatch(r"([xyz])(\d*)", stem[index]):
            return (*stem[:index], *stem[index + 1 :], *filter(None, [axis[2]])), axis[1]
    if stem and stem[-1][-1] in "xyz":
        return (*stem[:-1], stem[-1][:-1]), stem[-1][-1]
    return ((*stem[:-1], stem[-1][1:]), stem[-1][0]) if stem and stem[-1][0] in "xyz" else None


def _triples(columns: Columns) -> dict[tuple[str, ...], list[int]]:
    groups: dict[tuple[str, ...], list[tuple[str, int]]] = {}
    for index, name in enumerate(columns.names):
        if found := _axis(name):
            groups.setdefault(found[0], []).append((found[1], index))
    whole = {stem: sorted(axes) for stem, axes in groups.items()}
    return {
        stem: [index for _, index in axes]
        for stem, axes in whole.items()
        if "".join(axis for axis, _ in axes) in ("xyz", "123")
    }


def _plain(columns: Columns, triples: dict[tuple[str, ...], list[int]]) -> list[int]:
    """The one triple that can be the position; or, with a note, the one that is called nothing else; or none."""
    units = {stem: split_unit(columns.names[found[0]])[1] for stem, found in triples.items()}
    lengths = [stem for stem, unit in units.items() if not _NO_LENGTH.fullmatch(unit or "")]
    possible = [stem for stem in lengths if not any(map(_OTHER.fullmatch, stem[-2:]))]
    last = {stem: next((word for word in reversed(stem) if not word.isdigit()), "") for stem in possible}
    sure = [stem for stem in possible if units[stem] or last[stem] in _POSITION]
    rivals = [stem for stem in possible if stem in sure or not _LETTERS & {*stem}]
    letterless = {tuple(word for word in stem if word not in _LETTERS) for stem in possible}
    if len(rivals) == 1 and (sure or letterless == {*rivals}):
        return triples[rivals[0]]
    if len(unowned := [stem for stem in rivals if {*stem} <= _POSITION | _WRAPPERS]) != 1:
        return []
    taken, *others = (columns.names[triples[stem][0]] for stem in dict.fromkeys(unowned + rivals))
    columns.notes.append(f"{columns.file}: the position begins at {taken}, not {', '.join(others[:6])}. Set position.")
    return triples[unowned[0]]


def position_columns(columns: Columns, given: str | int | Sequence[str | int] | None) -> list[int]:
    """The one to three columns of the position. `given` lists them, or names what their names share."""
    triples = _triples(columns)
    for wanted in spellings(given) if isinstance(given, str) else ():
        wanted = wanted[:-1] if wanted not in triples and wanted[-1:] and wanted[-1] in METRES else wanted  # pos_mm
        fitting = [found for stem, found in triples.items() if stem[-len(wanted) :] == wanted]
        if wanted in triples or len(fitting) == 1:
            return triples.get(wanted) or fitting[0]
    if given is not None:
        return [columns.index(one, "position") for one in ([given] if isinstance(given, str | int) else given)]
    if columns.bare and len(columns.names) in (3, *_BARE_WIDTHS):
        first = int(len(columns.names) > 3)
        columns.notes.append(f"{columns.file} names no columns, so it was read as {'time, ' * first}x, y, z.")
        return [first, first + 1, first + 2]
    if plain := _plain(columns, triples):
        return plain
    if [split_unit(name)[0] for name in columns.names][1:] == [("x",), ("y",)]:  # after the time, in a plane
        return [1, 2]
    options = [json.dumps([columns.names[index] for index in found], ensure_ascii=False) for found in triples.values()]
    mend = f"Set it to {' or '.join(options[:12])}." if options else f"List its columns. {columns.listed()}"
    raise Mistake(f"is needed, as the names in {columns.file} do not make it plain. {mend}{columns.hint}", "position")
