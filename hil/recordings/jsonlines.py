"""JSON lines, or one JSON list, with a sample to an item."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..vector import Array
from .cells import EMPTY, number
from .columns import Columns

_GAP = re.compile(r"(?:\s+|(?:#|//).*)*+")  # what may stand between items: space and comments


def _next(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def is_json(text: str) -> bool:
    start = _next(text, 0)
    return bool(re.match(r'\{\s*"|\[\s*(\{|\[|-?[\d.]+\s*,)', text[start : start + 4096]))


def _leaves(item: Any, name: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(item, dict):
        for key, inner in item.items():
            yield from _leaves(inner, f"{name}.{key}" if name else key)
    elif isinstance(item, list):
        for index, inner in enumerate(item[:64], 1):
            yield from _leaves(inner, f"{name}({index})")
    elif isinstance(item, str):  # infinity stands for text, which is refused only if its column is read
        yield name, math.nan if item.lower() in EMPTY else math.inf if (value := number(item)) is None else value
    else:
        yield name, math.nan if item is None else float(item)


def _samples(document: Any) -> Any:
    """The samples of a file that is one value: a list of them, or a list or mapping for each column."""
    if isinstance(document, dict) and all(isinstance(column, list | dict) for column in document.values()):
        columns = (column.values() if isinstance(column, dict) else column for column in document.values())
        return (dict(zip(document, row, strict=True)) for row in zip(*columns, strict=True))
    return document if isinstance(document, list) else [document]


def read_json(text: str, file: str) -> Columns:
    """A column for each key of the first items. A null, or a key that an item lacks, is NaN."""
    notes: list[str] = []

    def items() -> Iterator[dict[str, float]]:
        at, decoder = 0, json.JSONDecoder()
        while (start := _next(text, at)) < len(text):
            try:
                item, end = decoder.raw_decode(text, start)
                whole = not at and _next(text, end) == len(text)
                yield from (dict(_leaves(one)) for one in (_samples(item) if whole else [item]))
                at = end
            except (ValueError, RecursionError, OverflowError):
                line = text.count("\n", 0, start) + 1
                if not at or "\n" in text[start:].rstrip():
                    raise InputError(f"{file}:{line}: is not valid JSON, or not a table. Mend or remove it.") from None
                notes[:0] = [f"{file}:{line}: the last line is cut short, and was left out."] * (not notes)
                return

    names = list(dict.fromkeys(name for item in itertools.islice(items(), 400) for name in item))

    def read(indices: Sequence[int]) -> Array:
        values = np.fromiter((item.get(names[k], math.nan) for item in items() for k in indices), float)
        if (text_at := np.flatnonzero(np.isinf(values))).size:
            row, column = divmod(int(text_at[0]), len(indices))
            raise InputError(f"{file}: {names[indices[column]]} of sample {row + 1} is no number. Write it as one.")
        return values.reshape(-1, len(indices))

    return Columns(file, names, read, notes)
