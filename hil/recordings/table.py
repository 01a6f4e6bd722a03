"""Delimited text, as programs and spreadsheets in any locale write it."""

import collections
import itertools
import math
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from ..errors import InputError
from ..vector import Array
from .cells import COMMENT, EMPTY, GROUPED, TRUTH, is_blank, is_comment, number, split
from .columns import Columns, unit_named

SEPARATORS = (";", "\t", "|", ",", " ")  # of two that fit equally, the first wins
SAMPLE_LINES = 400
PIECE = 1 << 20  # characters parsed at a time
_OTHER_UNIT = re.compile(r"n|nm|in|ft|deg|°|rad|hz|%|\w{1,3}/\w{1,3}(\^?2|²)?", re.IGNORECASE)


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
        filled = (n for n, line in enumerate(lines) if not is_blank(line) and not is_comment(line))
        sample = {n: lines[n] for n in itertools.islice(filled, SAMPLE_LINES)}
        self.separator = self._separator(lines, sample)
        rows = {n: split(line, self.separator) for n, line in sample.items()}
        numeric = {n: _kinds(cells) for n, cells in rows.items()}
        shapes = collections.Counter((len(kinds), sum(kinds)) for kinds in reversed(numeric.values()) if any(kinds))
        if not shapes:
            raise InputError(f"{file}: holds no rows of numbers. Save it as CSV, with one sample a row.")
        self.width, numbers = shapes.most_common(1)[0][0]
        usual = next(kinds for kinds in numeric.values() if (len(kinds), sum(kinds)) == (self.width, numbers))
        self.first = next(n for n, cells in rows.items() if self._is_data(cells, usual))
        above = rows.get(self.first - 1, [])
        if len(above) == self.width and 2 * sum(_kinds(above)) >= numbers:
            self.first -= 1  # a damaged first sample, which must not pass for a title
        data = [cells for n, cells in rows.items() if n >= self.first]
        numbered = [cell for cell in data[0] if cell] == [*map(str, range(sum(map(bool, data[0]))))]
        if numbered and len(data) > 1 and all(re.search(r"[.,]", row[-1]) for row in data[1:] if row[-1]):
            self.notes.append(
                f"{file}:{self.first + 1}: this row numbers the columns, as pandas does, and was left out."
            )
            self.first, data = self.first + 1, data[1:]
        self.start = sum(len(line) + 1 for line in lines[: self.first])
        self.sample = [
            [row[k] for row in data if k < len(row) and number(row[k]) is not None] for k in range(self.width)
        ]
        cells = [cell for column in self.sample for cell in column]
        # "1,234" alone could be either. It is a thousand if the file has decimal points and no other comma.
        self.proven = {mark for mark in ".," if any(mark in cell and not GROUPED.fullmatch(cell) for cell in cells)}
        self.comma = "," in self.proven or not any("." in cell for cell in cells)
        self.header: list[str] = []
        self.names = self._names(lines[: self.first], numbers)

    def _separator(self, lines: list[str], sample: dict[int, str]) -> str:
        """The one that fits best. Rows such as "16,25" fit two ways, and the header must then decide."""
        best = max(SEPARATORS, key=lambda separator: self._fit(list(sample.values()), separator))
        single = {n: line for n, line in sample.items() if number(line.strip()) is not None}
        if best != SEPARATORS[0] or not single or not all("," in line for line in single.values()):
            return best
        above = [line for line in lines[: min(single)] if line.strip() and line.strip().lower() not in EMPTY]
        heading, wholes = (
            split(above[-1], ",") if above else [],
            [number(v.partition(",")[0]) or 0 for v in single.values()],
        )
        if len(heading) == 2 and not unit_named(heading[1]):
            return ","
        if not heading and len(wholes) > 2 and wholes == sorted(wholes) and wholes[0] < wholes[-1]:
            raise InputError(
                f"{self.file}:{min(single) + 1}: the comma may be a decimal mark or may part two columns. "
                "Add a header with a name for each column."
            )
        self.notes += [f"{self.file} was read as one column with decimal commas."] * (not heading)
        return best

    @staticmethod
    def _fit(lines: list[str], separator: str) -> float:
        """How much of the sample, by characters, this separator turns into numbers."""
        cells = [cell for line in lines[-len(lines) // 2 :][-40:] for cell in split(line, separator)]
        return sum(sum(map(str.isdigit, cell)) for cell in cells if number(cell) is not None)

    def _is_data(self, cells: list[str], usual: list[bool]) -> bool:
        """Whether a row above the usual ones is a sample, be it a damaged one, rather than a title or header."""
        kinds = _kinds(cells)
        hits = sum(is_number and wanted for is_number, wanted in zip(kinds, usual, strict=False))
        text = any(w and not k and c.lower() not in EMPTY for c, k, w in zip(cells, kinds, usual, strict=False))
        if self.width == 1 and cells[0].lower() in EMPTY:
            return True
        if len(cells) != self.width:
            return all(kinds) and hits > max(1, sum(usual) / 2)
        return hits > sum(usual) / 2 if text else hits > 0

    def _names(self, above: list[str], numbers: int) -> list[str]:
        """The header is the nearest line above the data that has a name for most columns."""
        units: list[str] = []
        for line in reversed([line for line in above if not is_blank(line)]):
            line = line.lstrip("#%/ ")
            if self.separator == " ":
                line = re.sub(r"\s+(?=[(\[])|,(?=\s)", "", line)
            names = split(line, self.separator)
            if len(names) == 1 < self.width and line.strip():
                names = re.split(r"[\s,;]+", line.strip())
            bare = [name.strip("()[]") for name in names]
            bare = [name * (name not in ("-", "–")) for name in bare]
            known = sum(bool(unit_named(name) or _OTHER_UNIT.fullmatch(name)) for name in bare)
            if not units and (any(map(unit_named, bare)) or not any(bare)) and 2 * known >= sum(map(bool, bare)):
                units = bare
            elif numbers / 2 < sum(map(bool, names)) + (len(names) == self.width) / 2 <= self.width + 0.5 and not any(
                _kinds(names)
            ):
                self.header = names
                break
        names, first = [*self.header, *[""] * self.width][: self.width], self.sample[0]
        if (
            self.header
            and len(self.header) == self.width - 1
            and self.sample[-1]
            and first == [*map(str, range(1, len(first) + 1))]
        ):
            self.notes.append(f"{self.file}: its first column has no name and numbers the rows, as R does.")
            names = ["", *self.header]
        elif self.header and any(self.sample[len(self.header) :]):
            self.notes.append(
                f"{self.file} has {len(self.header)} names for {self.width} columns; they name the first ones."
            )
        units += [""] * self.width
        for index, column in enumerate(self.sample):  # dates and clock times are read in seconds
            if self.header and column and ":" in column[0]:
                names[index], units[index] = names[index] or "time", "s"
        return [f"{name} ({unit})".strip() if unit else name for name, unit in zip(names, units, strict=False)]

    def _thousands(self, index: int) -> str:
        """The mark that groups a column's thousands, if "1.200" in it is twelve hundred; else ""."""
        marked = [cell for cell in self.sample[index] if re.search(r"[.,]", cell)]
        found = [GROUPED.fullmatch(cell) for cell in marked]
        if not marked or not all(one and not one[3] and one[1] == found[0][1] for one in found):  # type: ignore[index]
            return ""
        mark, plain = found[0][1], [number(cell) or 0 for cell in self.sample[index] if cell not in marked]  # type: ignore[index]
        if mark not in self.proven and self.proven:
            return mark
        if not self.proven and plain and min(map(abs, plain)) >= 100:
            raise InputError(
                f"{self.file}: in {marked[0]!r}, the mark may be a decimal one or may group thousands. "
                "Save the file without thousands separators."
            )
        return ""

    def _pieces(self) -> Iterator[tuple[int, str]]:
        start, line = self.start, self.first + 1
        while start < len(self.text):
            end = self.text.find("\n", start + PIECE) + 1 or len(self.text)
            yield line, (piece := self.text[start:end])
            start, line = end, line + piece.count("\n")

    def read(self, indices: Sequence[int]) -> Array:
        parts, self.grouping = [], {index: self._thousands(index) for index in indices}
        for line, piece in self._pieces():
            quick = None if any(self.grouping.values()) else self._quick(piece, indices)
            parts.append(self._careful(piece, line, indices) if quick is None else quick)
        return np.concatenate(parts)

    def _quick(self, piece: str, indices: Sequence[int]) -> Array | None:
        """NumPy's parser, for a piece that has nothing odd in it."""
        spaced = self.separator == " "
        if self.separator != "," and self.comma:
            piece = piece.replace(",", ".")
        if '"' in piece:
            piece = re.sub(r'"([\w.+-]+)"', r"\1", piece)
        if any(mark in piece for mark in ('"', *COMMENT)):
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
            if (is_blank(line) and not (self.width == 1 and line == '""')) or is_comment(line):
                continue
            cells, place = split(line, self.separator), f"{self.file}:{at}"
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
        cell = cell.replace(mark, "") if (mark := self.grouping[index]) else cell
        value = math.nan if cell.lower() in EMPTY else TRUTH.get(cell.lower(), number(cell, self.comma))
        if value is None or math.isinf(value):
            column = self.names[index] or f"column {index + 1}"
            raise InputError(f"{place}: {column} is {cell[:40]!r}, which is no number. Mend or remove the row.")
        return value


def read_table(text: str, file: str) -> Columns:
    """The columns of delimited text. Separator, decimal mark, title and header are recognised."""
    table = _Table(text, file)
    return Columns(file, table.names, table.read, table.notes)
