"""Delimited text, as programs and spreadsheets in any locale write it."""

import collections
import contextlib
import csv
import datetime
import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError
from ..vector import Array
from .columns import Columns, unit_named

SEPARATORS = (";", "\t", "|", ",", " ")  # of two that fit equally, the first wins
SAMPLE_LINES = 400
PIECE = 1 << 20  # characters parsed at a time
_EMPTY = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "lost", "timeout"}
_TRUTH = {"true": 1.0, "false": 0.0}
_COMMENT = ("#", "%", "//")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' in line:
        with contextlib.suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def number(cell: str, comma: bool = True) -> float | None:
    """A cell's value, with dates and clock times in seconds; None if it is text. `comma` is the decimal mark."""
    cell = cell.replace("−", "-")
    if (grouped := _GROUPED.fullmatch(cell)) and (
        grouped[2] or grouped[3] or grouped[1] not in ".," or (grouped[1] == "," and not comma)
    ):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    try:
        return None if "_" in cell or cell.isalpha() else float(cell)
    except ValueError:
        if clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)", cell):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:]+(\.\d+)?(Z|[+-][\d:]+)?$", cell):
        with contextlib.suppress(ValueError):
            moment = datetime.datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    return None


def _is_blank(line: str) -> bool:
    return not line.strip(' \t;,|"')


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(_COMMENT) and not line.upper().startswith("#N/A")


def _kinds(cells: Sequence[str]) -> list[bool]:
    return [number(cell) is not None for cell in cells]


class _Table:
    """The layout of a file, worked out from its first lines, and then its numbers."""

    def __init__(self, text: str, file: str) -> None:
        if '"' in text[:PIECE]:  # a quoted cell may run over two lines
            text = re.sub(r'(?<=[,;\t]")([^"\n,;\t]+)\n([^"\n]*"(?=[,;\t\n])[^\n]*)', r"\1 \2\n", text)
        self.text, self.file = text, file
        self.notes: list[str] = []
        lines = text[:PIECE].split("\n")[: -1 if len(text) > PIECE else None]
        filled = (n for n, line in enumerate(lines) if not _is_blank(line) and not _is_comment(line))
        sample = {n: lines[n] for n in itertools.islice(filled, SAMPLE_LINES)}
        self.separator = max(SEPARATORS, key=lambda separator: self._fit(list(sample.values()), separator))
        rows = {n: _cells(line, self.separator) for n, line in sample.items()}
        numeric = {n: _kinds(cells) for n, cells in rows.items()}
        shapes = collections.Counter((len(kinds), sum(kinds)) for kinds in reversed(numeric.values()) if any(kinds))
        if not shapes:
            raise InputError(f"{file}: holds no rows of numbers. Save it as CSV, with one sample a row.")
        self.width, numbers = shapes.most_common(1)[0][0]
        usual = next(kinds for kinds in numeric.values() if (len(kinds), sum(kinds)) == (self.width, numbers))
        self.first = next(n for n, cells in rows.items() if self._is_data(cells, usual))
        self.start = sum(len(line) + 1 for line in lines[: self.first])
        cells = [cell for n, row in rows.items() if n >= self.first for cell in row if number(cell) is not None]
        # "1,234" alone could be either. It is a thousand if the file has decimal points and no other comma.
        self.comma = any("," in c and not _GROUPED.fullmatch(c) for c in cells) or not any("." in c for c in cells)
        self.header: list[str] = []
        self.names = self._names(lines[: self.first], numbers)
        if self.width == 1 and self.separator != "," and all(re.fullmatch(r"\d+,\d+", c) for c in cells):
            self._one_column_or_two(lines[: self.first], [int(cell.partition(",")[0]) for cell in cells])

    @staticmethod
    def _fit(lines: list[str], separator: str) -> float:
        """How much of the sample, by characters, this separator turns into numbers."""
        cells = [cell for line in lines[-len(lines) // 2 :][-40:] for cell in _cells(line, separator)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if number(cell) is not None)

    def _is_data(self, cells: list[str], usual: list[bool]) -> bool:
        """Whether a row above the usual ones is a sample, be it a damaged one, rather than a title or header."""
        kinds = _kinds(cells)
        hits = sum(is_number and wanted for is_number, wanted in zip(kinds, usual, strict=False))
        text = any(w and not k and c.lower() not in _EMPTY for c, k, w in zip(cells, kinds, usual, strict=False))
        if len(cells) != self.width:
            return all(kinds) and hits > max(1, sum(usual) / 2)
        return hits > sum(usual) / 2 if text else hits > 0

    def _names(self, above: list[str], numbers: int) -> list[str]:
        """The header is the nearest line above the data that has a name for most columns."""
        units: list[str] = []
        for line in reversed([line for line in above if not _is_blank(line)]):
            line = line.lstrip("#%/ ")
            if self.separator == " ":
                line = re.sub(r"\s+(?=[(\[])|,(?=\s)", "", line)
            names = _cells(line, self.separator)
            if len(names) == 1 < self.width and line.strip():
                names = re.split(r"[\s,;]+", line.strip())
            bare = [name.strip("()[]") for name in names]
            bare = [name * (name not in ("-", "–")) for name in bare]
            if not units and 2 * sum(bool(unit_named(name)) for name in bare) >= sum(map(bool, bare)):
                units = bare
            elif numbers / 2 < sum(map(bool, names)) <= self.width and not any(_kinds(names)):
                self.header = names
                break
        names = [*self.header, *[""] * self.width][: self.width]
        if self.header and len(self.header) < self.width - (self.separator != " "):
            self.notes.append(
                f"{self.file} has {len(self.header)} names for {self.width} columns; they name the first ones."
            )
        units += [""] * self.width
        return [f"{name} ({unit})".strip() if unit else name for name, unit in zip(names, units, strict=False)]

    def _one_column_or_two(self, above: list[str], wholes: list[int]) -> None:
        """Rows such as "16,25" are one number with a decimal comma, or two whole ones."""
        heading = _cells(self.header[0], ",") if self.header else []
        if len(heading) == 2 and not unit_named(heading[1]):
            self.separator, self.width = ",", 2
            self.names = self._names(above, 2)
        elif not heading and len(wholes) > 2 and all(a < b for a, b in itertools.pairwise(wholes)):
            raise InputError(
                f"{self.file}:{self.first + 1}: the comma may be a decimal mark or may part two columns. "
                "Add a header with a name for each column."
            )

    def _pieces(self) -> Iterator[tuple[int, str]]:
        start, line = self.start, self.first + 1
        while start < len(self.text):
            end = self.text.find("\n", start + PIECE) + 1 or len(self.text)
            yield line, (piece := self.text[start:end])
            start, line = end, line + piece.count("\n")

    def read(self, indices: Sequence[int]) -> Array:
        parts = []
        for line, piece in self._pieces():
            quick = self._quick(piece, indices)
            parts.append(self._careful(piece, line, indices) if quick is None else quick)
        return np.concatenate(parts)

    def _quick(self, piece: str, indices: Sequence[int]) -> Array | None:
        """NumPy's parser, for a piece that has nothing odd in it."""
        spaced = self.separator == " "
        if self.separator != "," and self.comma:
            piece = piece.replace(",", ".")
        if '"' in piece:
            piece = re.sub(r'"([\w.+-]+)"', r"\1", piece)
        if any(mark in piece for mark in ('"', *_COMMENT)):
            return None
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(
                    piece.split("\n"), delimiter=None if spaced else self.separator, usecols=indices, ndmin=2
                )
        except ValueError:
            return None
        cells = len(piece.split()) if spaced else piece.count(self.separator) + len(values)
        return values if cells == len(values) * self.width and not np.isinf(values).any() else None

    def _careful(self, piece: str, first: int, indices: Sequence[int]) -> Array:
        rows = []
        for at, line in enumerate(piece.split("\n"), first):
            if _is_blank(line) or _is_comment(line):
                continue
            cells, place = _cells(line, self.separator), f"{self.file}:{at}"
            if cells == self.header:
                continue
            if len(cells) < self.width and self.text[-4096:].rstrip().endswith("\n" + line.rstrip()):
                self.notes.append(f"{place}: the last row is cut short, and was left out.")
                continue
            if any(cells[self.width :]) or (
                len(cells) < self.width and (self.separator == " " or len(cells) <= max(indices))
            ):
                raise InputError(
                    f"{place}: has {len(cells)} cells where the other rows have {self.width}. "
                    "Mend or remove the row, and use one separator and one decimal mark throughout."
                )
            rows.append([self._value(cells[index], index, place) for index in indices])
        return np.array(rows, float).reshape(-1, len(indices))

    def _value(self, cell: str, index: int, place: str) -> float:
        value = math.nan if cell.lower() in _EMPTY else _TRUTH.get(cell.lower(), number(cell, self.comma))
        if value is None or math.isinf(value):
            column = self.names[index] or f"column {index + 1}"
            raise InputError(f"{place}: {column} is {cell[:40]!r}, which is no number. Mend or remove the row.")
        return value


def read_table(text: str, file: str) -> Columns:
    """The columns of delimited text. Separator, decimal mark, title and header are recognised."""
    table = _Table(text, file)
    return Columns(file, table.names, table.read, table.notes)
