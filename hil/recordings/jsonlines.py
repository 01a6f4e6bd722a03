"""JSON lines, or one JSON list, with a sample to an item."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..vector import Array
from .columns import Columns
from .table import number


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{\s*"|\[\s*(\{|\[|-?[\d.]+\s*,))', text[:4096]))


def _leaves(item: Any, name: str = "") -> Iterator[tuple[str, float]]:
    if isinstance(item, dict):
        for key, inner in item.items():
            yield from _leaves(inner, f"{name}.{key}" if name else key)
    elif isinstance(item, list):
        for index, inner in enumerate(item[:64], 1):
            yield from _leaves(inner, f"{name}({index})")
    elif (value := number(item) if isinstance(item, str) else math.nan if item is None else item) is not None:
        yield name, float(value)


def read_json(text: str, file: str) -> Columns:
    """A column for each number in the first items. A null, or a key that an item lacks, is NaN."""

    def items() -> Iterator[dict[str, float]]:
        at, decoder, filled = 0, json.JSONDecoder(), re.compile(r"\S")
        while found := filled.search(text, at):
            at = found.start()
            try:
                item, end = decoder.raw_decode(text, at)
                whole = isinstance(item, list) and not text[:at].strip() and not text[end:].strip()
                yield from (dict(_leaves(one)) for one in (item if whole else [item]))
                at = end
            except (ValueError, RecursionError, OverflowError):
                line = text.count("\n", 0, at) + 1
                raise InputError(f"{file}:{line}: is not valid JSON. Mend or remove the line.") from None

    names = list(dict.fromkeys(name for _, item in zip(range(400), items(), strict=False) for name in item))

    def read(indices: Sequence[int]) -> Array:
        values = (item.get(names[index], math.nan) for item in items() for index in indices)
        return np.fromiter(values, float).reshape(-1, len(indices))

    return Columns(file, names, read)
