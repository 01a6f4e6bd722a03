"""One line of delimited text, and one cell of it."""

import contextlib
import csv
import datetime
import re
import unicodedata

EMPTY = {"", "nan", "-nan", "na", "n/a", "#n/a", "#div/0!", "#value!", "#num!", "null", "none", "-", "lost", "timeout"}
TRUTH = dict.fromkeys(("true", "yes", "wahr"), 1.0) | dict.fromkeys(("false", "no", "falsch"), 0.0)
COMMENT = ("#", "%", "//")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")


def split(line: str, separator: str) -> list[str]:
    """The cells of a line. The separator " " is any run of white space."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' in line:
        with contextlib.suppress(csv.Error):
            return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    return [cell.strip() for cell in line.split(separator)]


def number(cell: str, comma: bool = True) -> float | None:
    """A cell's value, with dates and clock times in seconds; None if it is text. `comma` is the decimal mark."""
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    if (grouped := GROUPED.fullmatch(cell)) and (
        grouped[2] or grouped[3] or grouped[1] not in ".," or (grouped[1] == "," and not comma)
    ):
        cell = cell.replace(grouped[1], "")
    cell = cell.replace(",", ".")
    try:
        return None if "_" in cell or cell.isalpha() else float(cell)
    except ValueError:
        if clock := re.fullmatch(r"(?:0 days )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?)", cell):
            return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:[\d:]+(\.\d+)?(Z|[+-][\d:]+)?$", cell):
        with contextlib.suppress(ValueError):
            moment = datetime.datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    return None


def is_blank(line: str) -> bool:
    return not line.strip(' \t;,|"')


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT) and re.split(r"[\s,;|]", line.strip('" \t'))[0].lower() not in EMPTY
