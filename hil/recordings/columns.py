"""What every kind of recording is read as: named columns of numbers. And finding things among the names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..errors import Mistake, choices
from ..vector import Array

MAX_BYTES = 1_000_000_000

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_FOREIGN = {"min", "minutes", "hours", "days", "in", "inch", "ft", "um", "px", "deg", "rad"}  # never to pass for SI
_SPELLINGS = {
    r"s|secs?|seconds?": "s",
    r"ms|msecs?|millis|milliseconds?": "ms",
    r"[uµμ]s|[uµμ]secs?|micros|microseconds?": "us",
    r"ns|nsecs?|nanos|nanoseconds?": "ns",
    r"m|met(er|re)s?": "m",
    r"cm|centimet(er|re)s?": "cm",
    r"mm|millimet(er|re)s?": "mm",
}


@dataclass
class Columns:
    """Columns that are read when asked for.

    Attributes:
        file: Its name, for messages.
        names: One for each column; "" where it has none.
        read: From column indices to their values, shape (rows, len(indices)), NaN where a cell is empty.
        notes: What the user should know of how it was read.
        lengths: Of the columns, if they may differ.
        hint: A further mend, for when the position is not plain.
        of_trial: Whether the format has trials of its own, and has already picked the one asked for.
        round_trip: Whether its delays are round trips for certain.
    """

    file: str
    names: list[str]
    read: Callable[[Sequence[int]], Array]
    notes: list[str] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    hint: str = ""
    of_trial: bool = False
    round_trip: bool = False

    @property
    def bare(self) -> bool:
        """Whether only their order tells the columns apart, as in a file without a header or a lone matrix."""
        return len({re.sub(r"\(\d+\)$", "", name) for name in self.names}) == 1

    def listed(self) -> str:
        """The columns, for a message."""
        if not any(self.names):
            return f"It has {len(self.names)} columns without names, which count from 1."
        return f"It has {', '.join(filter(None, self.names[:40]))}{', …' * (len(self.names) > 40)}."

    def index(self, column: str | int, key: str) -> int:
        """The column that the user gave for `key`, by name or by its number from 1."""
        if isinstance(column, int):
            if not 1 <= column <= len(self.names):
                raise Mistake(f"cannot be {column}: {self.file} has columns 1 to {len(self.names)}.", key)
            return column - 1
        wanted, lone = spellings(column)
        tests: list[Callable[[str], Any]] = [
            lambda name: name == column,
            lambda name: name.lower() == column.lower(),
            lambda name: words(name) == wanted,
            lambda name: split_unit(name)[0] == wanted,
            lambda name: split_unit(name)[0][-len(wanted) :] == wanted,
            lambda name: words(name) == lone,
        ]
        for test in tests:
            found = [index for index, name in enumerate(self.names) if name and test(name)]
            if len(found) == 1:
                return found[0]
            if found:
                which = ", ".join(f"{index + 1} ({self.names[index]})" for index in found)
                raise Mistake(f"fits several columns of {self.file}: {which}. Give one's number.", key)
        known = choices(column, filter(None, self.names[:40])) if any(self.names) else self.listed()
        raise Mistake(f"names {column}, which is not in {self.file}. {known}", key)


def join_stamps(columns: Columns) -> Columns:
    """Where a stamp is split into seconds and nanoseconds, as in ROS 2, make the first column hold all of it."""
    stems, names, pairs = [words(name) for name in columns.names], list(columns.names), {}
    for whole, stem in enumerate(stems):
        parts = [
            k
            for k, own in enumerate(stems)
            if own[:-1] == stem[:-1] and own[-1:] in (("nanosec",), ("nsec",), ("nsecs",))
        ]
        if stem[-1:] in (("sec",), ("secs",)) and parts:
            pairs[whole], names[whole], names[parts[0]] = parts[0], f"{'.'.join(stem[:-1]) or 'time'} (s)", ""

    def read(indices: Sequence[int]) -> Array:
        values = columns.read([*indices, *(pairs.get(index, index) for index in indices)])
        return values[:, : len(indices)] + 1e-9 * values[:, len(indices) :] * [index in pairs for index in indices]

    return replace(columns, names=names, read=read) if pairs else columns


def words(name: str) -> tuple[str, ...]:
    """A name's words, in lower case."""
    return tuple(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))


def spellings(given: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The words of a name that a user gave; and those without "(1)", which a lone structure's name lacks.

    Square brackets count from 0, as in ROS and Python, and round ones from 1, as in MATLAB.
    """
    given = re.sub(r"\[(\d+)\]", lambda item: f"({int(item[1]) + 1})", given)
    return words(given), words(given.replace("(1).", "."))


def unit_named(word: str) -> str | None:
    """The symbol of the unit of time or length that a word spells."""
    return next((unit for spelt, unit in _SPELLINGS.items() if re.fullmatch(spelt, word.lower())), None)


def split_unit(name: str) -> tuple[tuple[str, ...], str | None]:
    """A name's words without its unit, and that unit: "Time (ms)", "time_ms" and "x in mm" all have one."""
    if bracket := re.fullmatch(r"(.*?)\s*[(\[]([^\d()\[\]][^()\[\]]*)[)\]]", name):
        return words(bracket[1]), unit_named(bracket[2].strip()) or bracket[2]
    if element := re.fullmatch(r"(.+)_([mc]?m)(\(\d+\))", name):  # as in pos_mm(1)
        return words(element[1] + element[3]), element[2]
    parts = words(name)
    if parts and (unit := unit_named(parts[-1])):
        return (parts[:-2] if parts[-2:-1] == ("in",) else parts[:-1]), unit
    return (parts[:-1], parts[-1]) if len(parts) > 1 and parts[-1] in _FOREIGN else (parts, None)
